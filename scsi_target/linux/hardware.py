"""What a guest is made of, and how that is said to QEMU."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from ..errors import GuestError
from ..text.spelling import parse_size
from .inside.agent import PORT_NAME
from .kernel import Kernel

# With panic=-1 and -no-reboot, QEMU exits when the guest fails. Expedited RCU shortens logins and logouts.
_KERNEL_OPTIONS = (
    "console=ttyS0 quiet panic=-1 mitigations=off nokaslr cryptomgr.notests no_timer_check "
    "tsc=reliable init_on_alloc=0 audit=0 i8042.nokbd i8042.noaux rcupdate.rcu_expedited=1"
)
# QEMU translates code anew for each address at which it is loaded, so random ones slow every program's start.
_FIXED_ADDRESSES = "norandmaps"
# QEMU emulates `rep movsb` a byte at a time, and a fifth level of page tables lengthens every walk.
_EMULATED_PROCESSOR = "max,erms=off,fsrm=off,la57=off"
_MACHINE_CODE_MIB = 160  # Room for translated code. QEMU would take up to 1 GiB for each machine.


def parse_memory(text: str) -> int:
    memory = parse_size(text)
    if memory < 256 * 2**20:
        raise GuestError("the guest needs at least 256MiB")
    return memory


@dataclass(frozen=True, kw_only=True)
class Hardware:
    kernel: Kernel
    shared: Sequence[Path]  # The folders that it may change.
    memory: int = 2 * 2**30
    cpus: int = 1
    network: bool = False
    clustered: bool = False  # It has a watchdog, and a card for the machines' private network.

    def __post_init__(self) -> None:
        """What the guest replaces as it starts must lie in its memory, and not in a shared folder."""
        replaced = ["/etc/resolv.conf"] if self.network else []
        if self.clustered:
            replaced += ["/etc/hostname", "/sbin/reboot"]
        for file in map(Path, replaced):
            for folder in filter(file.parent.resolve().is_relative_to, self.shared):
                raise GuestError(
                    f"the guest writes its own {file}, and from {folder} it would overwrite yours; "
                    "go to another folder"
                )

    @property
    def more_modules(self) -> list[str]:
        if self.clustered:
            return ["virtio_net", "i6300esb"]
        return ["virtio_net"] if self.network else []

    @property
    def network_card(self) -> str | None:
        """The one that `network` adds."""
        if not self.network:
            return None
        return "eth1" if self.clustered else "eth0"

    def options(self, *, kvm: bool) -> list[str]:
        """All that a saved state depends on. It names the backends that `Qemu` adds."""
        words = ["-nodefaults", "-no-user-config", "-no-reboot", "-display", "none", "-serial", "stdio"]
        words += ["-m", f"{self.memory // 2**20}M", "-smp", str(self.cpus)]
        if kvm:
            words += ["-accel", "kvm", "-cpu", "host", "-append", _KERNEL_OPTIONS]
        else:
            words += ["-accel", f"tcg,tb-size={_MACHINE_CODE_MIB}" if self.clustered else "tcg"]
            words += ["-cpu", _EMULATED_PROCESSOR, "-append", f"{_KERNEL_OPTIONS} {_FIXED_ADDRESSES}"]
        devices = [
            "virtio-rng-pci",
            "virtio-serial-pci,max_ports=2",
            f"virtserialport,chardev=link,name={PORT_NAME}",
        ]
        if self.clustered:
            devices += ["virtio-net-pci,netdev=cable,romfile=", "i6300esb"]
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
