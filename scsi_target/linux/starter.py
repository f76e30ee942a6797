"""Starting guests the quickest way that works: with KVM, from a saved state, or by an emulated boot."""

import socket
import threading
from contextlib import ExitStack
from functools import cached_property
from typing import BinaryIO

from ..errors import GuestError
from ..reporting.events import log
from . import saved_state
from .boot import Boot
from .hardware import Hardware
from .initrd import Initrd
from .kvm import Accelerator, should_try_kvm
from .qemu import Launch, nameless_file

_BOOT_SECONDS = 180
_KVM_BOOT_SECONDS = 20  # Nested virtualisation can offer a KVM that does not work.


class Starter(ExitStack):
    """It starts any number of guests of one kind. Leaving its `with` block closes only its own files."""

    def __init__(self, hardware: Hardware, accelerator: Accelerator = "auto") -> None:
        super().__init__()
        self.hardware = hardware
        self._accelerator = accelerator
        self._kvm = should_try_kvm(accelerator)
        self._state: BinaryIO | None = None
        self._can_restore = True
        self._lock = threading.Lock()
        self._cable: socket.socket | None = None  # Of the guest that is being started.

    def start(self, cable: socket.socket | None = None) -> Boot:
        """A guest whose agent answers."""
        with self._lock:
            self._cable = cable
            return self._start()

    def _start(self) -> Boot:
        if self._kvm:
            is_demanded = self._accelerator == "kvm"
            try:
                return self._boot(_BOOT_SECONDS if is_demanded else _KVM_BOOT_SECONDS)
            except GuestError:
                if is_demanded:
                    raise
            log.warning("the guest did not boot with KVM, so it is emulated; `--accel tcg` saves the attempt")
            self._kvm = False
        if self._can_restore:
            if boot := self._restore_cached() or self._restore_fresh():
                return boot
            self._can_restore = False
        return self._boot()

    @cached_property
    def _initrd(self) -> Initrd:
        return Initrd(self.hardware.kernel, self.hardware.more_modules)

    @cached_property
    def _initrd_file(self) -> BinaryIO:
        file = self.enter_context(nameless_file())
        file.write(self._initrd.content())
        file.flush()
        return file

    def _boot(self, seconds: float = _BOOT_SECONDS) -> Boot:
        launch = Launch(self.hardware, self._kvm, initrd=self._initrd_file, cable=self._cable)
        return _answering(Boot(launch), seconds)

    def _restore_cached(self) -> Boot | None:
        if not self._state:
            self._path = saved_state.path_for(self.hardware, self._initrd.sources())
            if not (state := saved_state.load(self._path)):
                return None
            self._state = self.enter_context(state)
        return self._restore()

    def _restore_fresh(self) -> Boot | None:
        state = self.enter_context(nameless_file())
        boot = self._boot()
        try:
            boot.save(state)
        except GuestError as error:
            log.warning(f"the guest has to boot each time, since it could not be saved: {error}")
            return None
        finally:
            boot.stop()
        saved_state.store(state, self._path)
        self._state = state
        return self._restore()

    def _restore(self) -> Boot | None:
        launch = Launch(self.hardware, kvm=False, state=self._state, cable=self._cable)
        try:
            return _answering(Boot(launch), _BOOT_SECONDS)
        except GuestError as error:
            log.warning(f"a saved guest could not be restored, so one is booted: {error}")
            return None


def _answering(boot: Boot, seconds: float) -> Boot:
    try:
        boot.ready.result(seconds)
    except TimeoutError:
        boot.stop()
        raise GuestError(
            f"the guest did not boot within {seconds} s. The end of its console follows", output=boot.console
        ) from None
    except BaseException:
        boot.stop()
        raise
    return boot
