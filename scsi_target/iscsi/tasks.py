"""A session's SCSI commands: their Data-Out, and their order on each LUN.

A command that has all its data and nothing before it runs at once, on a view of the receive
buffer. Any other becomes a Task in its LUN's queue. Only the head of a queue is asked for data.
"""

from collections import deque
from dataclasses import dataclass, field

from ..gate.command import MAX_TRANSFER, Request
from ..gate.gate import Gate
from ..gate.nexus import ItlNexus, ItNexus
from ..gate.target import Target
from ..scsi.layout import Fields
from ..scsi.sense import CheckCondition, Sense
from ..scsi.status import Status
from .channel import Channel
from .network_entity import NetworkEntity
from .pdu import FINAL, IMMEDIATE, NO_TAG, WRITES, Pdu, ProtocolError, RejectReason, lun_number
from .replies import send_reply
from .target_pdus import r2t, reject

MAX_IMMEDIATE = 16
# One session's share of the entity's buffer limit.
MAX_SESSION_BUFFERED = 2 * MAX_TRANSFER


@dataclass(frozen=True, slots=True)
class Route:
    gate: Gate
    nexus: ItlNexus


@dataclass(eq=False, slots=True)
class Task:
    request: Request[Fields]
    gate: Gate
    tag: int
    flags: int
    lun: int
    expected: int
    numbered: bool
    claimed: int = 0
    data: bytearray = field(default_factory=bytearray)
    running: bool = False
    # The burst that is on its way: its tag, its bounds and its next DataSN.
    transfer_tag: int | None = None
    burst_start: int = 0
    burst_end: int = 0
    data_sn: int = 0
    r2ts: int = 0
    # It has its status and will never run. The reply waits for the end of the burst (RFC 7143, 11.4.2).
    failed: bool = False

    def expect(self, transfer_tag: int, end: int) -> None:
        self.transfer_tag, self.data_sn = transfer_tag, 0
        self.burst_start, self.burst_end = len(self.data), end

    def fail(self, sense: Sense) -> None:
        """The first cause is the one that is reported."""
        if not self.failed:
            self.failed = True
            self.gate.refuse(self.request, CheckCondition(sense))


class TaskSet:
    def __init__(self, entity: NetworkEntity, channel: Channel, target: Target, nexus: ItNexus) -> None:
        self._entity = entity
        self._channel = channel
        self._target, self._nexus = target, nexus
        self._routes = self._current_routes()
        self._absent = Route(target.absent, ItlNexus(nexus, target.absent.unit.lun))
        self._tasks: dict[int, Task] = {}
        self._queues: dict[ItlNexus, deque[Task]] = {}
        self._claimed = 0
        self._transfer_tag = 0

    def _current_routes(self) -> dict[int, Route]:
        """By the usual form of each LUN field."""
        return {lun << 48: Route(self._target.gates[lun], each) for lun, each in self._nexus.luns.items()}

    def follow_luns(self) -> None:
        """The unfinished commands of a LUN that has gone get what any later one will."""
        self._routes = self._current_routes()
        present = {self._absent.nexus, *self._nexus.luns.values()}
        for task in [each for each in self._tasks.values() if each.request.nexus not in present]:
            if task.running:  # An instrument keeps it, or its reply, back.
                self._abort(task, notify=False)
                task.fail(Sense.LOGICAL_UNIT_NOT_SUPPORTED)
                send_reply(self._channel, task.request, task.tag, task.flags, task.expected)
            else:
                task.fail(Sense.LOGICAL_UNIT_NOT_SUPPORTED)
                if task.transfer_tag is None:
                    self._retire(task, reply=True)

    def route(self, lun: int) -> Route | None:
        """Where a PDU's LUN field leads."""
        return self._routes.get(lun_number(lun) << 48)

    def busy_units(self) -> list[ItlNexus]:
        """Those with unfinished commands."""
        return list(self._queues)

    def command(self, pdu: Pdu) -> None:
        code, flags, _, _, _, lun, tag, expected, _, _, cdb, data = pdu[:]  # A plain tuple unpacks faster.
        channel = self._channel
        route = self._routes.get(lun) or self.route(lun) or self._absent
        gate, nexus = route.gate, route.nexus
        owed = expected if flags & WRITES else 0
        fault = None
        if data:
            parameters = channel.parameters
            if len(data) > owed:
                raise ProtocolError("a command has more immediate data than it says it will write")
            if len(data) > parameters.first_burst or not parameters.immediate_data:
                fault = Sense.UNEXPECTED_UNSOLICITED_DATA
        request: Request[Fields] = Request(nexus, cdb, data)
        if self._tasks:
            if overlapped := self._tasks.get(tag):
                self.abort_all(overlapped.request.nexus.lun, notify=False)
                fault = Sense.OVERLAPPED_COMMANDS_ATTEMPTED
            elif code & IMMEDIATE and len(self._tasks) - channel.queued >= MAX_IMMEDIATE:
                reject(channel, pdu, RejectReason.TOO_MANY_IMMEDIATE_COMMANDS)
                return
        running = len(data) == owed and nexus not in self._queues and fault is None
        if running and gate.execute(request):
            send_reply(channel, request, tag, flags, expected)
        elif not channel.closed:
            task = Task(request, gate, tag, flags, lun, expected, not code & IMMEDIATE, running=running)
            if not running:
                self._prepare(task, owed, fault)
            self._enqueue(task)

    def _prepare(self, task: Task, owed: int, fault: Sense | None) -> None:
        """Take room for all of a command's data, and see whether more of it comes unasked."""
        request, parameters = task.request, self._channel.parameters
        immediate, unsolicited = request.data, min(owed, parameters.first_burst)
        if fault:
            task.fail(fault)
        elif owed > MAX_TRANSFER:
            task.fail(Sense.INVALID_FIELD_IN_CDB)
        elif self._claimed + owed > MAX_SESSION_BUFFERED or not self._entity.claim(owed):
            task.failed, request.status = True, Status.TASK_SET_FULL
        else:
            task.claimed = owed
            self._claimed += owed
            task.data += immediate
        request.data = task.data
        if not task.flags & FINAL and not parameters.initial_r2t and len(immediate) < unsolicited:
            task.expect(NO_TAG, unsolicited)

    def _enqueue(self, task: Task) -> None:
        task.request.on_done = lambda _: self._finished(task)
        self._tasks[task.tag] = task
        self._queues.setdefault(task.request.nexus, deque()).append(task)
        if task.numbered:
            self._channel.queued += 1
        self._proceed(task)

    def data_out(self, pdu: Pdu, *, damaged: bool = False) -> None:
        task = self._tasks.get(pdu.tag)
        if task is None or task.running:  # Aborted while this was on its way, or in need of nothing.
            return
        if pdu.transfer_tag == task.transfer_tag:
            self._take(task, pdu, damaged)
        elif pdu.transfer_tag != NO_TAG:
            raise ProtocolError("Data-Out has a transfer tag that is not in use")
        elif pdu.data:
            task.fail(Sense.UNEXPECTED_UNSOLICITED_DATA)
            if task.transfer_tag is None and not pdu.flags & FINAL:
                task.transfer_tag = NO_TAG
        self._proceed(task)

    def _take(self, task: Task, pdu: Pdu, damaged: bool) -> None:
        """One PDU of the burst that is due. Only the final bit ends a burst (RFC 7143, 11.7.1)."""
        data = task.data
        if damaged or pdu.data_sn != task.data_sn or (pdu.data and pdu.buffer_offset != len(data)):
            task.fail(Sense.PROTOCOL_SERVICE_CRC_ERROR)  # RFC 7143, 7.8 and 7.9.
        elif len(data) + len(pdu.data) > task.burst_end:
            task.fail(Sense.INCORRECT_AMOUNT_OF_DATA)
        elif not task.failed:
            data += pdu.data
        task.data_sn += 1
        if pdu.flags & FINAL:
            # RFC 7143 11.4.7.2: an unsolicited burst may fall short only if it is empty, or is the only one.
            exact = task.transfer_tag != NO_TAG or (
                task.burst_start < len(data) and task.burst_end < task.claimed
            )
            if exact and len(data) < task.burst_end:
                task.fail(Sense.INCORRECT_AMOUNT_OF_DATA)
            task.transfer_tag = None

    def _proceed(self, task: Task) -> None:
        """A task that has failed need not wait for its turn."""
        if task.failed and task.transfer_tag is None:
            self._retire(task, reply=True)
        self._advance(task.request.nexus)

    def resume(self) -> None:
        """The wire takes data again."""
        for nexus in list(self._queues):
            self._advance(nexus)

    def _advance(self, nexus: ItlNexus) -> None:
        while nexus in self._queues and not self._channel.wire.blocked:
            task = self._queues[nexus][0]
            if task.running or task.transfer_tag is not None:
                return
            if len(task.data) < task.claimed:
                self._solicit(task)
                return
            task.running, task.request.data = True, memoryview(task.data)
            if not task.gate.execute(task.request):
                return
            self._retire(task, reply=True)

    def _solicit(self, task: Task) -> None:
        channel, offset = self._channel, len(task.data)
        length = min(task.claimed - offset, channel.parameters.max_burst)
        self._transfer_tag = (self._transfer_tag + 1) % NO_TAG
        task.expect(self._transfer_tag, offset + length)
        r2t(
            channel,
            lun=task.lun,
            tag=task.tag,
            transfer_tag=self._transfer_tag,
            r2t_sn=task.r2ts,
            offset=offset,
            length=length,
        )
        task.r2ts += 1

    def _finished(self, task: Task) -> None:
        self._retire(task, reply=True)
        self._advance(task.request.nexus)

    def _retire(self, task: Task, *, reply: bool) -> None:
        request = task.request
        del self._tasks[task.tag], request.on_done  # The second breaks a cycle that holds the data.
        queue = self._queues[request.nexus]
        queue.remove(task)
        if not queue:
            del self._queues[request.nexus]
        if task.numbered:
            self._channel.queued -= 1
        self._claimed -= task.claimed
        self._entity.buffered -= task.claimed
        if reply:
            send_reply(self._channel, request, task.tag, task.flags, task.expected)

    def _abort(self, task: Task, *, notify: bool) -> None:
        task.request.aborted = True
        task.request.status = Status.TASK_ABORTED
        task.request.sense = task.request.reply = b""  # It may have run, with its reply kept back.
        self._retire(task, reply=notify)
        if task.request.on_abort:
            task.request.on_abort()

    def abort(self, tag: int) -> bool:
        """End one task in silence. False if there is none with this tag."""
        task = self._tasks.get(tag)
        if task:
            self._abort(task, notify=False)
            self._advance(task.request.nexus)
        return task is not None

    def abort_all(self, lun: int | None, *, notify: bool) -> None:
        """End the tasks on one LUN, or on all."""
        for task in list(self._tasks.values()):
            nexus = task.request.nexus
            if lun in (None, nexus.lun) and (not notify or self._queues[nexus][0].request.delivered):
                self._abort(task, notify=notify)
