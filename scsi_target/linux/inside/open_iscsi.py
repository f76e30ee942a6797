"""Logging hosts in through open-iscsi, and giving each its own names for its devices."""

import os
import sys
import time
from collections.abc import Iterator, Mapping
from contextlib import suppress

from .system import BUSYBOX, call, end_programs, mount, read, unmount_devices, write

DEVICES = "/dev/lab"

_SESSIONS = "/sys/class/iscsi_session"
# Where a device's own node is listed in sysfs, by its SCSI type, and how that node's name starts.
_DRIVERS = {
    "0": ("block", "sd"),
    "1": ("scsi_tape", "nst"),
    "5": ("block", "sr"),
    "8": ("scsi_changer", "sch"),
}
_RECORDS = ("/etc/iscsi", "/var/lib/iscsi")  # Which of the two is used differs between systems.
_NODE_SECONDS = 60
_NO_RECORDS = 21  # An exit status of iscsiadm.
# An emulated processor on a busy machine can stall for longer than the usual 5 s that a ping may take.
_SETTINGS = """
node.startup = manual
node.conn[0].timeo.noop_out_interval = 10
node.conn[0].timeo.noop_out_timeout = 60
node.session.initial_login_retry_max = 2
"""


def start(initiator: str) -> None:
    """The machine's own settings and records are hidden, so that nothing else gets logged in."""
    for folder in _RECORDS:
        mount("tmpfs", "iscsi", folder)
    write("/etc/iscsi/initiatorname.iscsi", f"InitiatorName={initiator}\n")
    write("/etc/iscsi/iscsid.conf", _SETTINGS)
    call("iscsid")


def log_in(hosts: Mapping[str, str], portals: list[str], targets: Mapping[str, Mapping[str, str]]) -> None:
    """`hosts` has each one's initiator name, and `targets` each one's settings.

    The first target's devices are at the top of a host's folder.
    """
    for place, (host, initiator) in enumerate(hosts.items()):
        interface = _Interface(place, initiator)
        for number, (target, settings) in enumerate(targets.items()):
            top = f"{DEVICES}/{host}/{target}" if number else f"{DEVICES}/{host}"
            for port, portal in enumerate(portals, 1):
                try:
                    session = _start_session(interface, target, portal, settings)
                except SystemExit:
                    sys.exit(f"the host {host} could not log in")
                _link_devices(session, top if port == 1 else f"{top}/port{port}")


class _Interface:
    """An interface of open-iscsi's is what gives sessions an initiator name of their own."""

    def __init__(self, number: int, initiator: str) -> None:
        self.name = f"lab{os.getpid()}-{number}"
        values = {"iscsi_ifacename": self.name, "transport_name": "tcp", "initiatorname": initiator}
        self.record = "".join(f"iface.{key} = {value}\n" for key, value in values.items())
        _write_record("ifaces", self.name, self.record)


def _write_record(folder: str, name: str, text: str) -> None:
    for top in _RECORDS:
        os.makedirs(f"{top}/{folder}", exist_ok=True)
        write(f"{top}/{folder}/{name}", text)


def _start_session(interface: _Interface, target: str, portal: str, settings: Mapping[str, str]) -> str:
    node = ("iscsiadm", "--mode=node", f"--targetname={target}", f"--portal={portal}")
    node_of_host = (*node, f"--interface={interface.name}")
    before = set(os.listdir(_SESSIONS))
    if settings or not _log_in_directly(node_of_host, interface, target, portal):
        call(*node_of_host, "--op=new")
        if settings:
            changes = (word for key, value in settings.items() for word in ("-n", key, "-v", value))
            call(*node_of_host, "--op=update", *changes)
        call(*node_of_host, "--login")
    new = set(os.listdir(_SESSIONS)) - before
    return next(each for each in new if read(f"{_SESSIONS}/{each}/ifacename") == interface.name)


def _log_in_directly(command: tuple[str, ...], interface: _Interface, target: str, portal: str) -> bool:
    """With a node record of our own, which saves a start of iscsiadm. False if it looks for none there."""
    address, _, port = portal.rpartition(":")
    values = {"name": target, "tpgt": -1, "conn[0].address": address, "conn[0].port": port}
    record = "".join(f"node.{key} = {value}\n" for key, value in values.items())
    _write_record(f"nodes/{target}", f"{address},{port}", record + interface.record + _SETTINGS)
    status = call(*command, "--login", may_fail=True)
    if status not in (0, _NO_RECORDS):
        sys.exit(status)
    return not status


def _link_devices(session: str, folder: str) -> None:
    os.makedirs(folder, exist_ok=True)
    for device in _devices(session):
        lun = device.rpartition(":")[2]
        os.symlink(generic := _node(device, "scsi_generic", "sg"), f"{folder}/{lun}.sg")
        driver = _DRIVERS.get(read(f"{device}/type"))
        os.symlink(_node(device, *driver) if driver else generic, f"{folder}/{lun}")
        _await_probe(device)


def _devices(session: str) -> Iterator[str]:
    top = f"{_SESSIONS}/{session}/device"
    for target in (name for name in os.listdir(top) if name.startswith("target")):
        yield from (f"{top}/{target}/{name}" for name in os.listdir(f"{top}/{target}") if name[0].isdigit())


def _node(device: str, listed_in: str, prefix: str) -> str:
    """Drivers take their devices in the background, so this waits."""
    deadline = time.monotonic() + _NODE_SECONDS
    while time.monotonic() < deadline:
        with suppress(FileNotFoundError):
            for name in os.listdir(f"{device}/{listed_in}"):
                if (
                    name.startswith(prefix)
                    and (prefix == "sd" or name[-1].isdigit())
                    and os.path.exists(f"/dev/{name}")
                ):
                    return f"/dev/{name}"
        time.sleep(0.01)
    sys.exit(f"Linux made no {prefix} node for LUN {device.rpartition(':')[2]}")


def _await_probe(device: str) -> None:
    """A driver still sends commands after it has made the node. Binding it again waits, and is refused."""
    with suppress(OSError):
        write(f"{device}/driver/bind", os.path.basename(device))


def log_out() -> None:
    """Leave the guest as it was before any host logged in."""
    end_programs()
    unmount_devices()
    if any(name.startswith("dm-") for name in os.listdir("/sys/block")):
        call("dmsetup", "remove_all", "--force", "--noudevsync", may_fail=True)
    if os.listdir(_SESSIONS):
        call("iscsiadm", "--mode=session", "--logout", may_fail=True)
    records = [f"{top}/{kind}" for top in _RECORDS for kind in ("nodes", "ifaces", "send_targets", "static")]
    call(BUSYBOX, "rm", "-rf", DEVICES, *records)
