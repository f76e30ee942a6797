"""What many tests share."""

import os
import socket
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import pytest
import yaml

from scsi_target import ControlClient, Host, Sense
from scsi_target.linux.programs import look_for
from tests import forked

ROOT = Path(__file__).parent.parent
CLI = [sys.executable, "-m", "scsi_target"]
TARGET = "iqn.2026-12.test.scsi-target:lab"

# The default lab.
CHANGER, DLT, SDLT, AIT, CDROM = range(5)
DRIVES = {"dlt8000": DLT, "sdlt600": SDLT, "ait3": AIT}
LUNS = {"dx-series": CHANGER, **DRIVES, "dr706s": CDROM}
ROBOT = 0x0001


def slot(number):
    return 0x0100 + number - 1


def drive(position):
    return 0x0080 + position


def mailslot(number):
    return 0x0010 + number - 1


def sense(text):
    """By its numbers, so that no test leans on the package's names for them."""
    return Sense(int(text.replace("/", ""), 16))


def config(luns, **top):
    return {"targets": [{"name": TARGET, "luns": luns}], **top}


def alone(model, **options):
    """One device, with a medium, at LUN 0."""
    media = {
        "dx-series": {"slots": 8, "cartridges": {1: {"barcode": "T001..T004"}}},
        "dr706s": {} if "disc" in options else {"demo_disc": True},
        "ramdisk": {},
        "disk": {},
    }
    return config({0: {"model": model, **media.get(model, {"cartridge": {"barcode": "T001"}}), **options}})


def two_paths(**top):
    """A disk on two ports, with no unit attention in the way."""
    disk = {"model": "disk", "size": "1MiB", "power_on_attention": False}
    return config({0: disk}, listen=["127.0.0.1:3260", "127.0.0.1:3270"], **top)


def messages(lab, kind):
    return [event["message"] for event in lab.events() if event["kind"] == kind]


def unit_status(lab, lun):
    return next(each for each in lab.status()["targets"][0]["luns"] if each["lun"] == lun)


def wait_until(condition, seconds=20):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.005)
    return result


def open_files(process="self"):
    """Their names. One that is closed meanwhile is left out."""
    for link in Path(f"/proc/{process}/fd").iterdir():
        with suppress(FileNotFoundError):
            yield os.readlink(link)


def cli(*arguments, status=0, env=None, timeout=100, **options):
    if not env and forked.will_do(options):
        done = forked.run(arguments, timeout, **options)
    else:
        options = {"text": True, "timeout": timeout, "env": os.environ | (env or {})} | options
        done = subprocess.run([*CLI, *map(str, arguments)], capture_output=True, **options)
    assert "Traceback" not in str(done.stderr), done.stderr
    assert done.returncode == status, f"{done.stdout}\n{done.stderr}"
    return done


def free_address():
    """For a server that cannot be asked for port 0."""
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return f"127.0.0.1:{probe.getsockname()[1]}"


def need(*programs):
    """A machine may lack these. CI may not."""
    if missing := [name for name in programs if not look_for(name)]:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"needs {', '.join(missing)}")


class Server:
    """`scsi-target serve` in a process of its own."""

    def __init__(self, folder, lab=None, *, arguments=(), env=None, program=CLI, **options):
        self.data_dir, self._log = folder / "data", folder / "serve.log"
        if isinstance(lab, dict):
            (folder / "lab.yaml").write_text(yaml.safe_dump(lab))
            lab = folder / "lab.yaml"
        words = ["serve", *([lab] if lab else []), "--data-dir", self.data_dir, "--control", "127.0.0.1:0"]
        if "--listen" not in arguments:
            words += ["--listen", "127.0.0.1:0"]
        words += arguments
        with self._log.open("a") as log:
            streams = {"stdout": subprocess.PIPE, "stderr": log}
            if program is CLI and not env and forked.will_do(options):
                self.process = forked.Forked(words, **streams, **options)
            else:
                environment = os.environ | (env or {})
                self.process = subprocess.Popen(
                    [*program, *words], text=True, env=environment, **streams, **options
                )
        self.ready = self.process.stdout.readline()
        assert self.ready.startswith("ready "), self.log
        self.portal, self.control_url = (word.partition("=")[2] for word in self.ready.split()[1:3])
        self.control = ControlClient(self.control_url)

    @property
    def log(self):
        return self._log.read_text()

    def host(self, name="host", **options):
        return Host(self.portal, TARGET, name=name, **options).login()

    def kill(self):
        self.process.kill()
        self.process.wait()

    def __enter__(self):
        return self

    def __exit__(self, *exception):
        self.kill()
        self.process.stdout.close()
        assert "Traceback" not in self.log, self.log
