"""What an operator does to the paths between hosts and ports."""

from ..errors import ControlError, suggest
from ..iscsi.network_entity import SessionKey
from ..iscsi.server import IscsiServer
from ..iscsi.silence import MAX_SILENCES, Silence
from ..iscsi.target_port import TargetPort
from ..network.names import names_host
from ..reporting.events import Details
from ..reservations.terms import Initiator
from .records import StatusRecord
from .requests import OnPath


class Paths:
    def __init__(self, iscsi: IscsiServer) -> None:
        self._iscsi, self._entity = iscsi, iscsi.entity

    def port(self, number: int) -> TargetPort:
        ports = self._iscsi.ports
        if not 1 <= number <= len(ports):
            listed = ", ".join(f"{each.tag} is {each.address}" for each in ports)
            raise ControlError(f"there is no port {number}; ports count from 1, and {listed}")
        return ports[number - 1]

    def take_down(self, number: int) -> None:
        port = self.port(number)
        if port.up:
            self._entity.events.emit(
                "port", f"an operator took port {number} ({port.address}) down", port=number
            )
            self._iscsi.take_down(port)

    async def bring_up(self, number: int) -> None:
        port = self.port(number)
        if not port.up:
            await self._iscsi.bring_up(port)
            self._entity.events.emit(
                "port", f"an operator brought port {number} ({port.address}) up", port=number
            )

    def _named(self, request: OnPath) -> Silence:
        if request.port is not None:
            self.port(request.port)
        return Silence(request.port, request.initiator and request.initiator.lower())

    def silence(self, request: OnPath) -> None:
        new, silences = self._named(request), self._entity.silences
        if any(new.includes(each) and each.includes(new) for each in silences):
            return
        if len(silences) >= MAX_SILENCES:
            raise ControlError(f"there are {MAX_SILENCES} silences already")
        self._report(f"an operator silenced {new}", new, "silenced")
        self._iscsi.set_silences([*silences, new])

    def unsilence(self, request: OnPath) -> None:
        named, silences = self._named(request), self._entity.silences
        ended = [each for each in silences if named.includes(each)]
        if silences and not ended:
            raise ControlError(
                f"{named} has no silence of its own; there is one for {', '.join(map(str, silences))}"
            )
        for each in ended:
            self._report(f"an operator ended the silence of {each}", each, "unsilenced")
        self._iscsi.set_silences([each for each in silences if each not in ended])

    def _report(self, message: str, silence: Silence, outcome: str) -> None:
        details: Details = {"outcome": outcome}
        if silence.port is not None:
            details["port"] = silence.port
        if silence.initiator is not None:
            details["initiator"] = silence.initiator
        self._entity.events.emit("path", message, **details)

    def ask_logout(self, name: str) -> int:
        """Returns the number of sessions that were asked."""
        sessions = self._iscsi.sessions()
        chosen = {key: each for key, each in sessions.items() if names_host(name, key.initiator)}
        if not chosen:
            raise ControlError(
                f"{name} is not logged in; {suggest(name, {key.initiator for key in sessions})}"
            )
        for key, each in chosen.items():
            self._entity.events.emit(
                "path",
                f"an operator asked {Initiator(key.initiator, key.isid, key.portal_group)} to log out",
                target=str(key.target),
                initiator=key.initiator,
                isid=key.isid,
                port=key.portal_group,
                outcome="asked",
            )
            each.watchdog.ask_logout()
        return len(chosen)

    def add_to_status(self, status: StatusRecord) -> None:
        silent = [each for each in self._iscsi.sockets if each.silent]
        for silence in self._entity.silences:
            count = sum(silence.covers(each.port.tag, each.connection.initiator) for each in silent)
            status.setdefault("silences", []).append(
                {"port": silence.port, "initiator": silence.initiator, "connections": count}
            )
        sessions = self._iscsi.sessions()
        for target in status["targets"]:
            for host in target["hosts"]:
                key = SessionKey(host["initiator"], host["isid"], target["name"], host["port"])
                socket = sessions.get(key)
                if socket and socket.silent:
                    host["silent"] = True
                if socket and socket.watchdog.asked_to_log_out:
                    host["asked_to_log_out"] = True
