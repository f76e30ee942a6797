"""Each kind of PDU that an initiator sends (RFC 7143, 11), built from named fields."""

import struct
from collections.abc import Callable

from ..iscsi import pdu as codes
from ..iscsi.pdu import FINAL, IMMEDIATE, NO_TAG, SERIAL_MASK
from ..scsi.layout import Buffer

# Each has the task's tag at byte 16, and ExpStatSN at byte 28.
_SCSI_COMMAND = struct.Struct(">BB2xIQIIII16s")
_DATA_OUT = struct.Struct(">BB2xIQII4xI4xII4x")
_TASK_REQUEST = struct.Struct(">BB6xQIIIII12x")
_WITH_TRANSFER_TAG = struct.Struct(">BB2xIQIIII16x")
_LOGIN_REQUEST = struct.Struct(">BB2xIQI4xII16x")
_LOGOUT_REQUEST = struct.Struct(">BB14xI4xII16x")


class PduSender:
    """It numbers what it sends. All but SCSI commands go as immediate, and so use up no CmdSN."""

    def __init__(self, send: Callable[[bytes, Buffer], None]) -> None:
        self.cmd_sn = 1  # The next one.
        self.exp_stat_sn = 0
        self._send = send

    @property
    def _numbers(self) -> tuple[int, int]:
        return self.cmd_sn, self.exp_stat_sn

    def scsi_command(
        self, *, lun: int, tag: int, flags: int, expected_length: int, cdb: bytes, data: Buffer
    ) -> None:
        header = _SCSI_COMMAND.pack(
            codes.SCSI_COMMAND, flags, len(data), lun, tag, expected_length, *self._numbers, cdb
        )
        self.cmd_sn = self.cmd_sn + 1 & SERIAL_MASK
        self._send(header, data)

    def data_out(
        self, *, lun: int, tag: int, transfer_tag: int, final: bool, data_sn: int, offset: int, data: Buffer
    ) -> None:
        header = _DATA_OUT.pack(
            codes.DATA_OUT,
            FINAL if final else 0,
            len(data),
            lun,
            tag,
            transfer_tag,
            self.exp_stat_sn,
            data_sn,
            offset,
        )
        self._send(header, data)

    def task_request(
        self, *, function: int, lun: int, tag: int, referenced_tag: int, ref_cmd_sn: int
    ) -> None:
        code = codes.TASK_REQUEST | IMMEDIATE
        self._send(
            _TASK_REQUEST.pack(code, FINAL | function, lun, tag, referenced_tag, *self._numbers, ref_cmd_sn),
            b"",
        )

    def nop_out(
        self, *, tag: int = NO_TAG, transfer_tag: int = NO_TAG, lun: int = 0, data: Buffer = b""
    ) -> None:
        """With a `tag` it is a ping, and with a `transfer_tag` it answers one."""
        code = codes.NOP_OUT | IMMEDIATE
        self._send(
            _WITH_TRANSFER_TAG.pack(code, FINAL, len(data), lun, tag, transfer_tag, *self._numbers), data
        )

    def text_request(self, *, tag: int, flags: int, transfer_tag: int, lun: int, data: Buffer) -> None:
        code = codes.TEXT_REQUEST | IMMEDIATE
        self._send(
            _WITH_TRANSFER_TAG.pack(code, flags, len(data), lun, tag, transfer_tag, *self._numbers), data
        )

    def login_request(self, *, tag: int, flags: int, isid_and_tsih: int, data: Buffer) -> None:
        code = codes.LOGIN_REQUEST | IMMEDIATE
        self._send(_LOGIN_REQUEST.pack(code, flags, len(data), isid_and_tsih, tag, *self._numbers), data)

    def logout_request(self, *, tag: int) -> None:
        """It closes the session."""
        self._send(_LOGOUT_REQUEST.pack(codes.LOGOUT_REQUEST | IMMEDIATE, FINAL, tag, *self._numbers), b"")
