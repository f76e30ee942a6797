"""Each kind of PDU that a target sends (RFC 7143, 11), built from named fields.

Data-In and SCSI Response are returned, so that one write can carry several. The others are sent.
"""

import struct

from ..scsi.layout import Buffer, prefixed
from . import pdu as codes
from .channel import Channel
from .pdu import FINAL, HAS_STATUS, NO_TAG, Pdu, RejectReason

# Each has the task's tag at byte 16, and StatSN, ExpCmdSN and MaxCmdSN from byte 24.
_GOOD = struct.Struct(">BB2xI8xII3I12x")
_SCSI_RESPONSE = struct.Struct(">BBxBI8xI4x3II4xI")
_DATA_IN = struct.Struct(">BB2xI8xII3IIII")
_R2T = struct.Struct(">BB6xQII3IIII")
_OUTCOME = struct.Struct(">BBBxI8xI4x3I12x")
_WITH_TRANSFER_TAG = struct.Struct(">BB2xIQII3I12x")
_LOGIN_RESPONSE = struct.Struct(">BB2xIQI4x3IH10x")
_ASYNC_MESSAGE = struct.Struct(">BB2xIQI4x3IBxHHH4x")


def good(channel: Channel, *, tag: int, data: Buffer) -> None:
    """GOOD with no residual. It is a SCSI Response, or with `data` the command's only Data-In."""
    stat_sn, exp_cmd_sn, max_cmd_sn = channel.numbers()
    if data:
        header = _GOOD.pack(
            codes.DATA_IN, FINAL | HAS_STATUS, len(data), tag, NO_TAG, stat_sn, exp_cmd_sn, max_cmd_sn
        )
    else:
        header = _GOOD.pack(codes.SCSI_RESPONSE, FINAL, 0, tag, 0, stat_sn, exp_cmd_sn, max_cmd_sn)
    channel.wire.send(channel.framer.frame(header, data))


def scsi_response(
    channel: Channel, *, tag: int, flags: int, status: int, sense: Buffer, exp_data_sn: int, residual: int
) -> list[Buffer]:
    data = prefixed(sense, 2) if sense else b""
    header = _SCSI_RESPONSE.pack(
        codes.SCSI_RESPONSE, flags, status, len(data), tag, *channel.numbers(), exp_data_sn, residual
    )
    return channel.framer.frame(header, data)


def data_in(
    channel: Channel, *, tag: int, flags: int, data: Buffer, data_sn: int, offset: int, residual: int = 0
) -> list[Buffer]:
    """With HAS_STATUS among the flags, it also says GOOD. Without, its StatSN is reserved."""
    if flags & HAS_STATUS:
        numbers = channel.numbers()
    else:
        _, exp_cmd_sn, max_cmd_sn = channel.numbers(advance=False)
        numbers = 0, exp_cmd_sn, max_cmd_sn
    header = _DATA_IN.pack(codes.DATA_IN, flags, len(data), tag, NO_TAG, *numbers, data_sn, offset, residual)
    return channel.framer.frame(header, data)


def r2t(
    channel: Channel, *, lun: int, tag: int, transfer_tag: int, r2t_sn: int, offset: int, length: int
) -> None:
    numbers = channel.numbers(advance=False)
    channel.send(_R2T.pack(codes.R2T, FINAL, lun, tag, transfer_tag, *numbers, r2t_sn, offset, length))


def task_response(channel: Channel, *, tag: int, response: int) -> None:
    channel.send(_OUTCOME.pack(codes.TASK_RESPONSE, FINAL, response, 0, tag, *channel.numbers()))


def logout_response(channel: Channel, *, tag: int, response: int) -> None:
    channel.send(_OUTCOME.pack(codes.LOGOUT_RESPONSE, FINAL, response, 0, tag, *channel.numbers()))


def reject(channel: Channel, rejected: Pdu, reason: RejectReason) -> None:
    """A command that is rejected does not count as received (RFC 7143, 7.3)."""
    if rejected.code in codes.NUMBERED and rejected.sn + 1 & codes.SERIAL_MASK == channel.exp_cmd_sn:
        channel.exp_cmd_sn = rejected.sn
    send_reject(channel, rejected, reason)


def send_reject(channel: Channel, rejected: Pdu, reason: RejectReason) -> None:
    """For a PDU whose CmdSN was never taken."""
    data = rejected.header()
    channel.send(_OUTCOME.pack(codes.REJECT, FINAL, reason, len(data), NO_TAG, *channel.numbers()), data)


def nop_in(
    channel: Channel, *, tag: int = NO_TAG, transfer_tag: int = NO_TAG, lun: int = 0, data: Buffer = b""
) -> None:
    """With a `tag` it answers a ping, and with a `transfer_tag` it is one. Else it gives the window."""
    numbers = channel.numbers(advance=tag != NO_TAG)
    channel.send(
        _WITH_TRANSFER_TAG.pack(codes.NOP_IN, FINAL, len(data), lun, tag, transfer_tag, *numbers), data
    )


def text_response(channel: Channel, *, tag: int, flags: int, transfer_tag: int, data: Buffer) -> None:
    numbers = channel.numbers()
    channel.send(
        _WITH_TRANSFER_TAG.pack(codes.TEXT_RESPONSE, flags, len(data), 0, tag, transfer_tag, *numbers), data
    )


def login_response(
    channel: Channel, *, tag: int, isid_and_tsih: int, flags: int = 0, status: int = 0, data: Buffer = b""
) -> None:
    numbers = channel.numbers()
    channel.send(
        _LOGIN_RESPONSE.pack(codes.LOGIN_RESPONSE, flags, len(data), isid_and_tsih, tag, *numbers, status),
        data,
    )


def async_message(
    channel: Channel,
    *,
    event: int,
    cid: int = 0,
    time_to_wait: int = 0,
    time_to_retain: int = 0,
    lun: int = 0,
    sense: Buffer = b"",
) -> None:
    numbers, data = channel.numbers(), prefixed(sense, 2) if sense else b""
    channel.send(
        _ASYNC_MESSAGE.pack(
            codes.ASYNC_MESSAGE,
            FINAL,
            len(data),
            lun,
            NO_TAG,
            *numbers,
            event,
            cid,
            time_to_wait,
            time_to_retain,
        ),
        data,
    )
