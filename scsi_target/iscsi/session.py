"""The full feature phase of a session and its one connection."""

from collections.abc import Callable
from functools import partial

from ..gate.action import Action, ActionKind
from ..gate.nexus import ItNexus
from ..gate.target import Target
from ..scsi.sense import CheckCondition, Sense
from .channel import Channel
from .login import Admission
from .management import TaskManager
from .network_entity import NetworkEntity
from .pdu import (
    DATA_OUT,
    LOGIN_REQUEST,
    LOGOUT_REQUEST,
    NO_TAG,
    NOP_OUT,
    NUMBERED,
    OPCODE_MASK,
    SCSI_COMMAND,
    SNACK,
    TASK_REQUEST,
    TEXT_REQUEST,
    AsyncEvent,
    Pdu,
    RejectReason,
)
from .target_pdus import async_message, logout_response, nop_in, reject, send_reject
from .tasks import TaskSet
from .text_requests import TextRequests

_PING_TAG = 1
_CLOSE_SESSION, _CLOSE_CONNECTION, _RECOVER_CONNECTION = range(3)
_LOGGED_OUT, _NO_SUCH_CONNECTION, _NO_RECOVERY = range(3)
_SECONDS_BEFORE_RECONNECTING = 2

_REJECTIONS = dict.fromkeys(
    (NOP_OUT, SCSI_COMMAND, TASK_REQUEST, DATA_OUT, LOGIN_REQUEST), RejectReason.PROTOCOL_ERROR
)
_REJECTIONS[SNACK] = RejectReason.SNACK_REJECT


class Session:
    def __init__(self, entity: NetworkEntity, channel: Channel, admission: Admission) -> None:
        self.admission = admission
        self.tsih, self.cid = admission.tsih, admission.cid
        self.parameters = parameters = channel.parameters
        self.tasks: TaskSet | None = None
        self._entity = entity
        self._channel = channel
        self._nexus: ItNexus | None = None
        self._manager: TaskManager | None = None
        self._leaving = False
        self._early: list[Pdu] = []  # The manager's list, at hand because every PDU looks at it.
        self._handlers: dict[int, Callable[[Pdu], None]] = {
            TEXT_REQUEST: TextRequests(entity, channel, admission).receive,
            LOGOUT_REQUEST: self._logout,
        }
        channel.framer.use_digests(
            header=parameters.header_digest != "None", data=parameters.data_digest != "None"
        )
        inherited = admission.continues.hand_over() if admission.continues else None
        if admission.node:
            self._enter(admission.node.target, inherited)
        entity.sessions[admission.key] = self

    def _enter(self, target: Target, nexus: ItNexus | None) -> None:
        """Take on all that a discovery session may not do (RFC 7143, 4.3)."""
        channel, key = self._channel, self.admission.key
        if nexus:
            nexus.transport, nexus.address = self, str(channel.wire.remote)
        else:
            nexus = target.attach(key.initiator, key.isid, key.portal_group, self, str(channel.wire.remote))
        self._nexus = nexus
        self.tasks = TaskSet(self._entity, channel, target, nexus)
        self._manager = TaskManager(channel, self.tasks, target, nexus)
        self._early = self._manager.early
        self._handlers |= {
            NOP_OUT: self._nop,
            SCSI_COMMAND: self.tasks.command,
            DATA_OUT: self.tasks.data_out,
            TASK_REQUEST: self._manager.request,
        }

    def receive(self, pdu: Pdu) -> None:
        code = pdu.code
        if code in NUMBERED and not self._channel.accept(pdu.sn):
            return
        handler = self._handlers.get(code & OPCODE_MASK)
        if handler is None:
            reject(self._channel, pdu, _REJECTIONS.get(pdu.opcode, RejectReason.COMMAND_NOT_SUPPORTED))
        elif self._early and self._manager:
            if not self._manager.covers(pdu):
                handler(pdu)
            if not self._channel.closed:
                self._manager.catch_up()
        else:
            handler(pdu)

    def receive_damaged(self, pdu: Pdu) -> None:
        """RFC 7143 7.8: the PDU is rejected, and if it carried a task's data that task fails."""
        send_reject(self._channel, pdu, RejectReason.DATA_DIGEST_ERROR)
        if self.tasks and pdu.opcode == DATA_OUT:
            self.tasks.data_out(pdu, damaged=True)

    def abort_tasks(self, lun: int, *, notify: bool) -> None:
        if self.tasks:
            self.tasks.abort_all(lun, notify=notify)

    def follow_luns(self, *, announce: bool) -> None:
        if self.tasks:
            self.tasks.follow_luns()
        if announce and self._nexus:
            sense = CheckCondition(Sense.REPORTED_LUNS_DATA_HAS_CHANGED).encode()
            lun = min(self._nexus.luns, default=0) << 48
            async_message(self._channel, event=AsyncEvent.SCSI, lun=lun, sense=sense)

    def drop(self, reason: str, *, logout: bool = False) -> None:
        """End the session. What it held is free by the time this returns."""
        node, nexus = self.admission.node, self._let_go()
        if node and nexus:
            node.target.detach(nexus, reason, logout=logout)

    def hand_over(self) -> ItNexus | None:
        """End the connection and its commands, but leave the nexus to a new one (RFC 7143, 6.3.4)."""
        if self.tasks:
            for each in self.tasks.busy_units():
                each.attend(Sense.SOME_COMMANDS_CLEARED_BY_ISCSI_PROTOCOL_EVENT)  # RFC 7143, 11.14.5.
        return self._let_go()

    def _let_go(self) -> ItNexus | None:
        nexus, self._nexus = self._nexus, None
        if self.tasks:
            self.tasks.abort_all(None, notify=False)
        if self._entity.sessions.get(self.admission.key) is self:
            del self._entity.sessions[self.admission.key]
        self._handlers.clear()
        self._channel.close()
        return nexus

    def ping(self) -> None:
        nop_in(self._channel, transfer_tag=_PING_TAG)

    def announce_shutdown(self) -> None:
        async_message(
            self._channel, event=AsyncEvent.DROPPING_SESSION, time_to_wait=_SECONDS_BEFORE_RECONNECTING
        )

    def request_logout(self, seconds: int) -> None:
        """RFC 7143, 11.9.1: Parameter3 is the time that the host has."""
        async_message(self._channel, event=AsyncEvent.LOG_OUT, time_to_retain=seconds)

    def _nop(self, pdu: Pdu) -> None:
        if pdu.tag != NO_TAG:
            echo = pdu.data[: self._channel.parameters.peer_segment]
            nop_in(self._channel, tag=pdu.tag, lun=pdu.lun, data=echo)

    def _logout(self, pdu: Pdu) -> None:
        reason, response = pdu.flags & 0x7F, _LOGGED_OUT
        highest_reason = _RECOVER_CONNECTION if self.tasks else _CLOSE_SESSION
        if reason > highest_reason:
            reject(self._channel, pdu, RejectReason.INVALID_PDU_FIELD)
            return
        if reason == _RECOVER_CONNECTION:
            response = _NO_RECOVERY
        elif reason == _CLOSE_CONNECTION and pdu.cid != self.cid:
            response = _NO_SUCH_CONNECTION
        if response == _LOGGED_OUT:
            self._leave(ActionKind.LOGOUT, partial(self._log_out, pdu.tag))
        else:
            logout_response(self._channel, tag=pdu.tag, response=response)

    def _log_out(self, tag: int) -> None:
        if not self._channel.closed:
            logout_response(self._channel, tag=tag, response=_LOGGED_OUT)
            self.drop("it logged out", logout=True)

    def lose_connection(self, reason: str) -> None:
        """The host has closed it."""
        self._leave(ActionKind.DISCONNECT, partial(self.drop, reason))

    def _leave(self, kind: ActionKind, carry_out: Callable[[], None]) -> None:
        """The host ends the session. It does so once, though its connection closes after a logout too."""
        node, leaving = self.admission.node, self._leaving
        self._leaving = True
        if node is None or self._nexus is None:
            carry_out()
        elif not leaving:
            node.target.submit(Action(kind, self.admission.key.initiator, carry_out))
