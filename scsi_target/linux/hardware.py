"""What a guest is made of, and how that is said to QEMU."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from .inside.agent import PORT_NAME
from .kernel import Kernel

# With panic=-1 and -no-reboot, QEMU exits when the guest fails.
_KERNEL_OPTIONS = (
    "console=ttyS0 quiet panic=-1 mitigations=off nokaslr cryptomgr.notests no_timer_check "
    "tsc=reliable init_on_alloc=0 audit=0 i8042.nokbd i8042.noaux"
)


@dataclass(frozen=True, kw_only=True)
class Hardware:
    kernel: Kernel
    shared: Sequence[Path]  # The folders that it may change.
    memory: int = 2 * 2**30
    cpus: int = 1
    network: bool = False

    @property
    def more_modules(self) -> list[str]:
        return ["virtio_net"] if self.network else []

    def options(self, *, kvm: bool) -> list[str]:
        """All that a saved state depends on. It names the backends that `Qemu` adds."""
        words = ["-nodefaults", "-no-user-config", "-no-reboot", "-display", "none", "-serial", "stdio"]
        words += ["-accel", "kvm", "-cpu", "host"] if kvm else ["-accel", "tcg", "-cpu", "max"]
        words += ["-m", f"{self.memory // 2**20}M", "-smp", str(self.cpus), "-append", _KERNEL_OPTIONS]
        devices = [
            "virtio-rng-pci",
            "virtio-serial-pci,max_ports=2",
            f"virtserialport,chardev=link,name={PORT_NAME}",
        ]
        if self.network:
            words += ["-netdev", "user,id=net"]
            devices.append("virtio-net-pci,netdev=net,romfile=")
        devices += [f"virtio-9p-pci,fsdev={tag},mount_tag={tag}" for tag in self._folders()]
        for device in devices:
            words += ["-device", device]
        return words

    def _folders(self) -> dict[str, Path]:
        return {"outside": Path("/")} | {f"shared{n}": folder for n, folder in enumerate(self.shared)}

    def folder_options(self) -> list[str]:
        words = []
        for tag, folder in self._folders().items():
            path = str(folder).replace(",", ",,")  # So QEMU's options spell a comma.
            access = "readonly=on" if tag == "outside" else "readonly=off"
            words += ["-fsdev", f"local,id={tag},path={path},security_model=none,multidevs=remap,{access}"]
        return words
