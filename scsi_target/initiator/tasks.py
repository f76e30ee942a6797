"""SCSI commands with their data, and the functions that manage them (RFC 7143, 11.3 to 11.8)."""

import asyncio

from ..errors import TransportError
from ..iscsi import pdu as codes
from ..iscsi.pdu import FINAL, NO_TAG, SERIAL_MASK, Pdu, ProtocolError, TaskFunction, TaskResponse
from ..scsi.status import Status
from .commands import Call
from .connection import Connection, Exchange
from .result import Result

_SIMPLE = 0x01
_ON_THE_TARGET = (TaskFunction.TARGET_WARM_RESET, TaskFunction.TARGET_COLD_RESET)


def lun_field(lun: int) -> int:
    return (lun if lun < 256 else 0x4000 | lun) << 48


class _Task:
    def __init__(self, connection: Connection, exchange: Exchange, lun: int, call: Call) -> None:
        self._connection = connection
        self._exchange = exchange
        self._lun = lun_field(lun)
        self._call = call
        self._data = memoryview(call.data)
        self._received = bytearray()
        self._data_sn = 0  # Of the next Data-In.

    def send(self) -> None:
        call, data, parameters = self._call, self._data, self._connection.parameters
        first_burst = min(len(data), parameters.first_burst)
        immediate = min(first_burst, parameters.peer_segment) if parameters.immediate_data else 0
        unsolicited = immediate if parameters.initial_r2t else first_burst
        flags = _SIMPLE
        if data:
            flags |= codes.WRITES
        if call.read:
            flags |= codes.READS
        if unsolicited == immediate:  # No Data-Out follows unasked.
            flags |= FINAL
        self._connection.send.scsi_command(
            lun=self._lun,
            tag=self._exchange.tag,
            flags=flags,
            expected_length=len(data) or call.read,
            cdb=call.cdb,
            data=data[:immediate],
        )
        self._send_burst(NO_TAG, immediate, unsolicited)

    async def ending(self) -> Pdu:
        """Move the data, up to the PDU that has the status."""
        while True:
            pdu = await self._exchange.next()
            if pdu.opcode == codes.R2T:
                start, end = pdu.buffer_offset, pdu.buffer_offset + pdu.desired_length
                if not start < end <= len(self._data):
                    raise ProtocolError("an R2T asks for data that the command does not have")
                self._send_burst(pdu.transfer_tag, start, end)
            elif pdu.opcode == codes.DATA_IN:
                self._take(pdu)
                if pdu.flags & codes.HAS_STATUS:
                    return pdu
            elif pdu.opcode != codes.SCSI_RESPONSE:
                raise ProtocolError(f"it answered a command with opcode {pdu.opcode:02X}h")
            elif not (self._data or pdu.response) and pdu.exp_data_sn > self._data_sn:  # RFC 7143, 7.9.
                raise ProtocolError("a Data-In PDU is missing")
            else:
                return pdu

    def _take(self, pdu: Pdu) -> None:
        start, end = pdu.buffer_offset, pdu.buffer_offset + len(pdu.data)
        if pdu.data_sn > self._data_sn:
            raise ProtocolError("a Data-In PDU is missing")
        if pdu.data_sn < self._data_sn:  # A duplicate is discarded (RFC 7143, 7.9).
            return
        self._data_sn += 1
        if pdu.data:
            if end > self._call.read:
                raise ProtocolError("it sent more data than the command allows")
            self._received += bytes(max(0, start - len(self._received)))  # Data may come out of order.
            self._received[start:end] = pdu.data

    def _send_burst(self, transfer_tag: int, start: int, end: int) -> None:
        step = self._connection.parameters.peer_segment
        for data_sn, offset in enumerate(range(start, end, step)):
            self._connection.send.data_out(
                lun=self._lun,
                tag=self._exchange.tag,
                transfer_tag=transfer_tag,
                final=offset + step >= end,
                data_sn=data_sn,
                offset=offset,
                data=self._data[offset : min(offset + step, end)],
            )

    def result(self, pdu: Pdu) -> Result:
        sense = b""
        if pdu.opcode == codes.SCSI_RESPONSE:
            if pdu.response:
                portal = self._connection.portal
                raise TransportError(f"{portal} failed the command with iSCSI response {pdu.response:02X}h")
            sense = bytes(pdu.data[2 : 2 + int.from_bytes(pdu.data[:2])])
        return Result(Status(pdu.status), sense, bytes(self._received), _residual(pdu), self._call.decode)


def _residual(pdu: Pdu) -> int:
    if pdu.flags & codes.UNDERFLOW:
        return pdu.residual
    return -pdu.residual if pdu.flags & codes.OVERFLOW else 0


async def execute(connection: Connection, lun: int, call: Call) -> Result:
    async with connection.exchange(numbered=True) as exchange:
        task, cmd_sn = _Task(connection, exchange, lun, call), connection.send.cmd_sn
        connection.commands[exchange.tag] = lun, cmd_sn
        try:
            task.send()
            ending = await task.ending()
        except (asyncio.CancelledError, TransportError):
            # A command that timed out (RFC 7143, 7.11) or was rejected (7.3) must not hold up the rest.
            if not connection.ending:
                connection.send.task_request(
                    function=TaskFunction.ABORT_TASK,
                    lun=lun_field(lun),
                    tag=connection.new_tag(),
                    referenced_tag=exchange.tag,
                    ref_cmd_sn=cmd_sn,
                )
            raise
        finally:
            del connection.commands[exchange.tag]
    return task.result(ending)


async def manage(connection: Connection, lun: int, function: int) -> TaskResponse:
    on_target = function in _ON_THE_TARGET
    tags = [tag for tag, (each, _) in connection.commands.items() if on_target or each == lun]
    referenced, serial = NO_TAG, 0
    if function == TaskFunction.ABORT_TASK:
        tags = tags[:1]
        if tags:
            referenced = tags[0]
            _, serial = connection.commands[referenced]
        else:  # With no command to abort, it names one that has ended.
            referenced, serial = 0, connection.send.cmd_sn - 1 & SERIAL_MASK
    async with connection.exchange() as exchange:
        connection.send.task_request(
            function=function,
            lun=0 if on_target else lun_field(lun),
            tag=exchange.tag,
            referenced_tag=referenced,
            ref_cmd_sn=serial,
        )
        code = (await exchange.next()).response
    if code not in set(TaskResponse):
        raise TransportError(f"{connection.portal} gave the unknown task management response {code:02X}h")
    if code == TaskResponse.FUNCTION_COMPLETE and function != TaskFunction.CLEAR_ACA:
        connection.forget(tags)
    return TaskResponse(code)
