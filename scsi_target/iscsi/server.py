"""The asyncio shell around the protocol: sockets, their silences, and shutdown."""

import asyncio
import fcntl
import os
import socket
import sys
from collections.abc import Sequence
from contextlib import suppress
from typing import cast

from ..configuration.lab import Limits
from ..network.address import Address
from ..network.listening import socket_address
from ..reporting.events import log
from ..scsi.layout import Buffer
from .connection import Connection
from .network_entity import NetworkEntity, SessionKey
from .polling import Poller
from .silence import Silence
from .target_port import TargetPort
from .timer import Timer
from .watchdog import Watchdog

_MAX_PIECES = 1024  # IOV_MAX on Linux and the BSDs.
_MAX_BATCH = 64 * 1024
_LINGER_SECONDS = 2.0


class IscsiServer:
    def __init__(self, entity: NetworkEntity, limits: Limits, poller: Poller) -> None:
        self.poller = poller
        self.entity = entity
        self.limits = limits
        self.sockets: dict[_Socket, None] = {}  # In the order of their arrival.
        self._awaits_logins = False

    @property
    def ports(self) -> Sequence[TargetPort]:
        return self.entity.ports

    async def start(self) -> None:
        for port in self.ports:
            await self.bring_up(port)

    async def bring_up(self, port: TargetPort) -> None:
        await port.open(lambda: _Socket(self, port))

    def take_down(self, port: TargetPort) -> None:
        port.refuse()
        for each in [each for each in self.sockets if each.port is port]:
            each.cut()

    def sessions(self) -> dict[SessionKey, "_Socket"]:
        """All but those for discovery."""
        return {
            session.admission.key: each
            for each in self.sockets
            if (session := each.connection.session) and session.tasks and not each.connection.channel.closed
        }

    def set_silences(self, silences: list[Silence]) -> None:
        self.entity.silences = silences
        self._follow_silences()

    def _follow_silences(self) -> None:
        """Logins go on first, so that a session that is being replaced runs nothing (RFC 7143, 6.3.5)."""
        freed = []
        for each in self.sockets:
            if self.entity.is_silent(each.port.tag, each.connection.initiator):
                each.fall_silent()
            elif each.silent:
                freed.append(each)
        sessions = {each: each.connection.session for each in freed}
        for each in freed:
            if sessions[each] is None:
                each.end_silence()
        being_replaced = {each.connection.login_key for each in self.sockets}
        self._awaits_logins = False
        for each, session in sessions.items():
            if session and session.admission.key in being_replaced:
                self._awaits_logins = True
            elif session:
                each.end_silence()

    def forget(self, closed: "_Socket") -> None:
        self.sockets.pop(closed, None)
        if self._awaits_logins:
            self._follow_silences()

    async def stop(self) -> None:
        for port in self.ports:
            port.close()
        for each in list(self.sockets):
            each.shut_down()
        while self.sockets:
            await asyncio.sleep(0.001)


class _Socket(asyncio.BufferedProtocol):
    """Replies go straight to the socket. The transport only ever gets copies of what would not fit."""

    def __init__(self, server: IscsiServer, port: TargetPort) -> None:
        self.port, self.portal_group = port, port.tag
        self._server = server
        self.connection = Connection(server.entity, self, self._logged_in)
        self._framer = self.connection.channel.framer
        self._poller = server.poller
        self.watchdog = Watchdog(self.connection, server.limits, self._shows_life)
        self._linger = Timer()
        self._closing = False
        self._batch = bytearray()
        self._heard = self._receiving = False
        self._backlog = 0
        self._undelivered = 0
        self._withheld = bytearray()  # What would have been sent during a silence.
        self.blocked = self.silent = False
        self.local = self.remote = Address("unknown", 0)

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)
        self._server.sockets[self] = None
        peer, limits = transport.get_extra_info("peername"), self._server.limits
        if peer is None or not self.port.up:  # It has gone already, or its port has.
            self._abort()
            return
        self.local, self.remote = socket_address(transport.get_extra_info("sockname")), socket_address(peer)
        sock = transport.get_extra_info("socket")
        sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._descriptor = sock.fileno()
        self._transport.set_write_buffer_limits(0)
        if len(self._server.sockets) > limits.connections:
            self.connection.fail(f"there are {limits.connections} connections already (limits.connections)")
        else:
            self.watchdog.start()
            if self._server.entity.is_silent(self.port.tag, ""):
                self.fall_silent()
                asyncio.get_running_loop().call_soon(self._stay_silent)

    def _stay_silent(self) -> None:
        """Some event loops start to read after `connection_made`, whatever it has asked for."""
        if self.silent and not self._closing:
            self._transport.resume_reading()
            self._transport.pause_reading()

    def get_buffer(self, sizehint: int) -> memoryview:
        return self._framer.space()

    def buffer_updated(self, nbytes: int) -> None:
        self._heard = self._receiving = True
        try:
            self.connection.received(nbytes)
        except Exception:
            log.exception("the connection from %s met a bug", self.remote)
            self.connection.close("the target met a bug")
        self._receiving = False
        if self._batch:
            self.send([])
        self._poller.note_activity(self._descriptor)

    def eof_received(self) -> None:
        self.connection.lost()

    def connection_lost(self, exc: Exception | None) -> None:
        self._closing = True
        self.watchdog.stop()
        self._linger.cancel()
        self._release_backlog()
        self.connection.lost()
        self._server.forget(self)
        # The receive buffer need not wait for the cycle collector.
        del self.connection, self.watchdog, self._framer

    def send(self, pieces: list[Buffer]) -> None:
        """Small replies to commands that came together go out together, which wakes the host only once."""
        unsent = len(self._batch)
        for piece in pieces:  # That is quicker than `sum` for the usual one or two.
            unsent += len(piece)
        if self._receiving and self._framer.unread and unsent <= _MAX_BATCH:
            self._batch += b"".join(pieces)
            return
        if self._batch:
            pieces, self._batch = [self._batch, *pieces], bytearray()
        if self._closing or self._transport.is_closing():
            return
        if not self.blocked:
            try:
                unsent -= os.writev(
                    self._descriptor, pieces if len(pieces) <= _MAX_PIECES else pieces[:_MAX_PIECES]
                )
            except BlockingIOError:
                pass
            except OSError:
                self._abort()
                return
        if unsent:
            self._hand_over(pieces, unsent)

    def _hand_over(self, pieces: list[Buffer], unsent: int) -> None:
        if not self._server.entity.claim(unsent):
            self._server.entity.events.emit(
                "warning", f"cut {self.remote} off: no room for its unread replies"
            )
            self._abort()
            return
        self._backlog += unsent
        copies = []
        while unsent:
            piece = memoryview(pieces.pop())[-unsent:]
            copies.append(piece)
            unsent -= len(piece)
        if self.silent:
            self._withheld += b"".join(reversed(copies))
        else:
            self._transport.write(b"".join(reversed(copies)))
        if not self.blocked:
            self._release_backlog()

    def _release_backlog(self) -> None:
        self._server.entity.buffered -= self._backlog
        self._backlog = 0

    def pause_writing(self) -> None:
        self.blocked = True
        self._transport.pause_reading()

    def resume_writing(self) -> None:
        self._heard = True
        # Not from inside the transport, which is still tidying up after its write.
        asyncio.get_running_loop().call_soon(self._unblock)

    def _unblock(self) -> None:
        if not self._closing and not self.silent and not self._transport.get_write_buffer_size():
            self._release_backlog()
            self.blocked = False
            self._transport.resume_reading()
            self.connection.resume()

    def fall_silent(self) -> None:
        """What the host sends stays in the kernel's buffers, so TCP itself sets the bound."""
        if not self.silent and not self._closing:
            self.silent = self.blocked = True
            self.watchdog.freeze()
            self._transport.pause_reading()

    def end_silence(self) -> None:
        if not self.silent or self._closing:
            return
        self.silent = False
        self.watchdog.thaw()
        if self._withheld:
            withheld, self._withheld = self._withheld, bytearray()
            self._transport.write(withheld)
        self._unblock()
        with suppress(OSError):  # The transport will come across it too.
            self._read_what_waits()

    def _read_what_waits(self) -> None:
        """At once, since the event loop would take the connections in any order."""
        import termios  # Few labs come here, and it takes 150 KiB.

        left = int.from_bytes(fcntl.ioctl(self._descriptor, termios.FIONREAD, bytes(4)), sys.byteorder)
        while left > 0 and not self.blocked and not self._closing:
            count = os.readv(self._descriptor, [self._framer.space()])
            if not count:
                return
            left -= count
            self.buffer_updated(count)

    def close(self) -> None:
        self._receiving = False
        if self._batch:
            self.send([])
        if not self._closing:
            self._closing, self.silent = True, False
            self._transport.close()
            self.watchdog.stop()
            self._linger.set(_LINGER_SECONDS, self._abort)

    def _abort(self) -> None:
        self._closing = self.blocked = True
        self._transport.abort()

    def cut(self) -> None:
        self.connection.close(f"port {self.port.tag} went down")

    def shut_down(self) -> None:
        if self.connection.session and self.connection.session.tasks:
            self.connection.session.announce_shutdown()
        self.connection.close("the target is shutting down")

    def _shows_life(self) -> bool:
        """Whether the host has sent or read anything since the last look."""
        undelivered = self._transport.get_write_buffer_size()
        alive = self._heard or undelivered < self._undelivered
        self._heard, self._undelivered = False, undelivered
        return alive

    def _logged_in(self) -> None:
        if not self._closing:
            self.watchdog.logged_in()
