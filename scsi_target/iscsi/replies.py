"""A finished command as Data-In and SCSI Response PDUs."""

from ..gate.command import Request
from ..scsi.layout import Buffer, Fields
from .channel import Channel
from .pdu import (
    FINAL,
    HAS_STATUS,
    NO_TAG,
    OVERFLOW,
    READS,
    UNDERFLOW,
    WRITES,
)
from .target_pdus import data_in, good, scsi_response


def send_reply(channel: Channel, request: Request[Fields], tag: int, flags: int, expected: int) -> None:
    """`flags` and `expected` are the command's own: its direction and its transfer length."""
    data, parameters = request.reply, channel.parameters
    if data:
        moved = len(data)
        allowed = expected if flags & (READS | WRITES) == READS else 0
        one_pdu = moved <= parameters.peer_segment and moved <= parameters.max_burst
    else:
        moved, one_pdu = request.taken, True
        allowed = expected if flags & WRITES else 0
    if one_pdu and moved == allowed == expected and not request.status:
        good(channel, tag=tag, data=data)
    else:
        _send_in_full(channel, request, tag, moved, allowed, expected)
    if request.after_reply:
        request.after_reply()


def _send_in_full(
    channel: Channel, request: Request[Fields], tag: int, moved: int, allowed: int, expected: int
) -> None:
    """A reply that has a residual, another status than GOOD, or more data than one PDU holds."""
    data = request.reply
    if moved > allowed:
        ending, residual = FINAL | OVERFLOW, min(moved - allowed, NO_TAG)
        data = data[:allowed]
    else:
        residual = expected - moved
        ending = FINAL | UNDERFLOW if residual else FINAL
    status, sense = request.status, request.sense
    pieces: list[Buffer] = []
    count = 0  # Of Data-In PDUs. R2Ts do not count (RFC 7143, 11.4.8).
    if data:
        data = memoryview(data)
        count, offset = _all_but_last(channel, pieces, tag, data)
        data = data[offset:]
        if status:  # Sense needs a response of its own.
            pieces += data_in(channel, tag=tag, flags=FINAL, data=data, data_sn=count, offset=offset)
            count += 1
        else:
            pieces += data_in(
                channel,
                tag=tag,
                flags=ending | HAS_STATUS,
                data=data,
                data_sn=count,
                offset=offset,
                residual=residual,
            )
    if status or not data:
        pieces += scsi_response(
            channel, tag=tag, flags=ending, status=status, sense=sense, exp_data_sn=count, residual=residual
        )
    channel.wire.send(pieces)


def _all_but_last(channel: Channel, pieces: list[Buffer], tag: int, data: memoryview) -> tuple[int, int]:
    """Frame the Data-In PDUs before the last. Returns how many they are, and where the last starts."""
    segment, burst = channel.parameters.peer_segment, channel.parameters.max_burst
    count = offset = 0
    while (end := min(offset + segment, offset - offset % burst + burst)) < len(data):
        flags = 0 if end % burst else FINAL
        pieces += data_in(channel, tag=tag, flags=flags, data=data[offset:end], data_sn=count, offset=offset)
        count, offset = count + 1, end
    return count, offset
