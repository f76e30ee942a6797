"""A host for blocking code. It answers the target's pings in the background."""

import copy
from collections.abc import Callable, Coroutine, Mapping
from functools import update_wrapper
from typing import Concatenate, Generic, ParamSpec, Self, TypeVar, cast

from ..network.credentials import Chap
from ..network.event_loop import run
from .async_host import AsyncHost
from .commands import Call, Commands
from .result import Result

P = ParamSpec("P")
T = TypeVar("T")


def _blocking(
    method: Callable[Concatenate[AsyncHost, P], Coroutine[object, None, T]],
) -> Callable[Concatenate["Host", P], T]:
    """A method of AsyncHost, with the same arguments and documentation, that waits for its result."""

    def wait(host: "Host", /, *arguments: P.args, **keywords: P.kwargs) -> T:
        return run(method(host._async, *arguments, **keywords))

    update_wrapper(wait, method)
    return wait


class _Forwarded(Generic[T]):
    """An attribute that is read and set on the host's AsyncHost."""

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, host: "Host | None", owner: type) -> T:
        if host is None:  # It was looked up on the class, as `help` does.
            return cast(T, self)
        return cast(T, getattr(host._async, self._name))

    def __set__(self, host: "Host", value: T) -> None:
        setattr(host._async, self._name, value)


class Host(Commands[Result]):
    """AsyncHost without `await`. Use it with `with`, or call `login`."""

    portal = _Forwarded[str]()
    target = _Forwarded[str | None]()
    name = _Forwarded[str]()
    lun = _Forwarded[int]()
    isid = _Forwarded[str]()

    def __init__(
        self,
        portal: str,
        target: str | None = None,
        *,
        name: str = "host",
        lun: int = 0,
        isid: str | None = None,
        chap: Chap | None = None,
        offers: Mapping[str, str] | None = None,
        clear_attentions: bool = True,
        timeout: float = 60.0,
    ) -> None:
        """The arguments are those of AsyncHost."""
        self._async = AsyncHost(
            portal,
            target,
            name=name,
            lun=lun,
            isid=isid,
            chap=chap,
            offers=offers,
            clear_attentions=clear_attentions,
            timeout=timeout,
        )

    def at(self, lun: int) -> Self:
        """The same session, with commands going to another LUN."""
        view = copy.copy(self)
        view.lun = lun
        return view

    def __copy__(self) -> Self:
        """It shares the session, but has its own attributes."""
        view = object.__new__(type(self))
        vars(view).update(vars(self), _async=copy.copy(self._async))
        return view

    @property
    def connected(self) -> bool:
        return self._async.connected

    def __repr__(self) -> str:
        return repr(self._async)

    discover = _blocking(AsyncHost.discover)
    clear_attentions = _blocking(AsyncHost.clear_attentions)
    logout = _blocking(AsyncHost.logout)
    disconnect = _blocking(AsyncHost.disconnect)
    ping = _blocking(AsyncHost.ping)
    task_management = _blocking(AsyncHost.task_management)
    lun_reset = _blocking(AsyncHost.lun_reset)
    target_reset = _blocking(AsyncHost.target_reset)

    def login(self) -> Self:
        """Log in, or in again with the same ISID."""
        run(self._async.login())
        return self

    def __enter__(self) -> Self:
        return self if self.connected else self.login()

    def __exit__(self, *exception: object) -> None:
        self.logout()

    def _send(self, call: Call) -> Result:
        return run(self._async._send(call))
