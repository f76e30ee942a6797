"""One connection without its socket: bytes come in, and its Wire is told what to send."""

from collections.abc import Callable
from functools import partial

from ..gate.action import Action, ActionKind
from .channel import Channel, Wire
from .framing import DataDigestError
from .login import InjectedRefusal, Login
from .network_entity import NetworkEntity, SessionKey
from .pdu import LoginRefused, Pdu, ProtocolError
from .session import Session


class Connection:
    def __init__(self, entity: NetworkEntity, wire: Wire, on_login: Callable[[], None] | None = None) -> None:
        self.channel = Channel(wire)
        self.session: Session | None = None
        self._entity = entity
        self._on_login = on_login
        self._login: Login | None = Login(entity, self.channel)
        self._unanswered: Pdu | None = None  # The login request that gave the name of a silenced host.

    @property
    def initiator(self) -> str:
        """Empty until the host has given its name."""
        if self._login is None:
            return self.session.admission.key.initiator if self.session else ""
        return self._login.name_with(self._unanswered) if self._unanswered else self._login.initiator

    @property
    def login_key(self) -> SessionKey | None:
        """That of the session which it is about to begin."""
        return self._login.key if self._login and not self.channel.closed else None

    def received(self, count: int) -> None:
        """`count` more bytes are in `channel.framer.space()`."""
        channel = self.channel
        framer, wire = channel.framer, channel.wire
        framer.unread += count
        try:
            while framer.unread and not (wire.blocked or channel.closed):
                try:
                    pdu = framer.pop()
                except DataDigestError as error:
                    assert self.session  # Digests begin after login.
                    self.session.receive_damaged(error.pdu)
                    continue
                if pdu is None:
                    break
                if self.session:
                    self.session.receive(pdu)
                else:
                    self._log_in(pdu)
        except (LoginRefused, ProtocolError) as error:
            self._give_up(error)

    def _give_up(self, error: LoginRefused | ProtocolError) -> None:
        if isinstance(error, InjectedRefusal):
            self.channel.close()
        elif isinstance(error, LoginRefused):
            self.fail(f"login refused: {error}")
        else:
            self.fail(f"protocol error: {error}")

    def _log_in(self, pdu: Pdu) -> None:
        login, wire = self._login, self.channel.wire
        if login is None:
            return
        if self._entity.silences and self._entity.is_silent(wire.portal_group, login.name_with(pdu)):
            self._unanswered = pdu._replace(data=memoryview(bytes(pdu.data)))
            wire.fall_silent()
        elif login.receive(pdu):
            enter = partial(self._enter, login)
            if login.node:
                login.node.target.submit(Action(ActionKind.LOGIN, login.initiator, enter))
            else:
                enter()

    def _enter(self, login: Login) -> None:
        if self.channel.closed:
            return
        try:
            admission = login.finish()
        except LoginRefused as refusal:
            self._give_up(refusal)
            return
        self._login = None
        self.session = Session(self._entity, self.channel, admission)
        if self._on_login:
            self._on_login()

    def resume(self) -> None:
        """The wire is no longer blocked."""
        if self.session and self.session.tasks:
            self.session.tasks.resume()
        if self._unanswered and not self.channel.closed:
            request, self._unanswered = self._unanswered, None
            try:
                self._log_in(request)
            except (LoginRefused, ProtocolError) as error:
                self._give_up(error)
        self.received(0)

    def fail(self, reason: str) -> None:
        """Close, and say why in the log."""
        name = self.initiator
        who = f"{name} at {self.channel.wire.remote}" if name else self.channel.wire.remote
        self._entity.events.emit("warning", f"closed the connection of {who}: {reason}")
        self.close(reason)

    def lost(self) -> None:
        """The host has closed it, or it has broken."""
        if self.session:
            self.session.lose_connection("the connection was lost")
        else:
            self.channel.close()

    def close(self, reason: str) -> None:
        if self.session:
            self.session.drop(reason)
        else:
            self.channel.close()
