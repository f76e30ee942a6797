"""Making the guest one of several machines: its names, its address, and the ways in which it can stop."""

import os

from .system import BUSYBOX, call, read_hosts, replace, write

# The usual programs ask an init system, and the guest has none.
_STOPPERS = {"reboot": "reboot", "poweroff": "poweroff", "halt": "poweroff"}


def join(name: str, addresses: dict[str, str]) -> None:
    """`addresses` has each machine's, by its name."""
    address = addresses[name]
    number = int(address.rpartition(".")[2])
    write("/proc/sys/kernel/hostname", name)
    replace("/etc/hostname", name + "\n")
    replace("/etc/machine-id", f"5c51{number:028x}\n")
    name_machines(addresses)
    # All machines come from one saved guest, so their cards start with one address.
    call(BUSYBOX, "ip", "link", "set", "eth0", "address", f"02:00:00:00:00:{number:02x}", "up")
    call(BUSYBOX, "ip", "address", "add", f"{address}/24", "dev", "eth0")
    for program, applet in _STOPPERS.items():
        replace(f"/sbin/{program}", f"#!/bin/sh\nexec {BUSYBOX} {applet} -f\n", 0o755)


def name_machines(addresses: dict[str, str]) -> None:
    """A machine's name must not also stand for what it does outside."""
    lines = [f"{address} {name}" for name, address in addresses.items()]
    names = {name.lower() for name in addresses}
    for line in read_hosts().splitlines():
        words = [word for word in line.partition("#")[0].split() if word.lower() not in names]
        if len(words) > 1:
            lines.append(" ".join(words))
    write("/etc/hosts.new", "".join(f"{line}\n" for line in lines))
    os.rename("/etc/hosts.new", "/etc/hosts")
