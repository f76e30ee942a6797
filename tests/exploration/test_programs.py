"""Programs that sleep, poll, hang and stray, and what is said about them."""

import itertools
import json
import os
import shlex
import signal
import subprocess
import sys
import tempfile
import time
from xml.etree import ElementTree

import pytest

from benchmarks.planted import acquire, lab_of
from scsi_target import ExploreError, explore
from tests.processes import has_ended, started
from tests.support import CLI, cli, config, wait_until

DISK, TAPES = lab_of("disk"), lab_of("dlt8000", "dlt8000")
HOST = (
    "import os; from scsi_target import Host; e = os.environ; "
    "h = Host(e['SCSI_TARGET_PORTAL'], e['SCSI_TARGET_TARGET'], name=e['SCSI_TARGET_INITIATOR'], lun=1).login(); "
)


def python(code):
    return shlex.join([sys.executable, "-c", HOST + code])


def summary(found):
    return found.runs, found.complete, found.failure, found.notes


def test_status_reads_and_unrelated_luns_take_one_run():
    def work(lun):
        return lambda host: all(
            [host.at(lun).write(b"data"), host.at(1 - lun).test_unit_ready(), host.at(lun).rewind()]
        )

    assert summary(explore({"a": work(0), "b": work(1)}, lab=TAPES)) == (1, True, None, [])


def test_a_long_stream_is_not_interrupted_at_every_block():
    def stream(host):
        return all(host.write(b"data") for _ in range(100))

    found = explore({"a": stream, "b": lambda host: host.read_position()}, lab=TAPES)

    assert summary(found) == (4, True, None, []) and "not a proof" in found.covered


def test_a_host_that_sleeps_past_the_patience_is_still_tried_first():
    def late(host):
        time.sleep(0.3)
        host.write_blocks(0, b"late")

    found = explore(
        {"late": late, "early": lambda host: host.write_blocks(0, b"soon")},
        lab=DISK,
        check=lambda host: host.read_blocks(0).data[:4] == b"late",
        patience=0.1,
    )

    assert [entry["host"] for entry in found.failure.timeline] == ["late", "early"]


def test_polling_for_another_host_and_logging_in_again_do_not_hang():
    def waiter(host):
        while not host.read_blocks(0).data[0]:
            host.logout()
            host.login()

    found = explore({"waiter": waiter, "setter": lambda host: host.write_blocks(0, b"x")}, lab=DISK)

    assert (found.complete, found.failure) == (True, None)


def test_retries_that_end_are_no_deadlock():
    def holder(host):
        acquire(host)
        time.sleep(0.5)  # Longer than it takes to be stuck.
        host.release()

    def quitter(host):
        return any(host.reserve() for _ in range(50))

    found = explore(
        {"holder": holder, "patient": acquire, "quitter": quitter},
        lab=DISK,
        runs=1,
        stuck_after=0.2,
        patience=0.05,
    )

    assert (found.runs, found.failure) == (1, None)


def test_a_program_that_does_not_repeat_itself_is_reported():
    starts = itertools.count()

    def moody(host):
        return host.rewind() if next(starts) % 2 else host.read_position()

    found = explore({"moody": moody}, lab=TAPES, runs=4)

    assert not found.complete and "does not repeat itself" in found.notes[0]


def test_too_many_orders_go_on_at_random_and_the_seed_decides_which():
    def orders(seed):
        def job(host):
            for lba in (0, 2, 4):
                host.write_blocks(lba, b"x")
                order.append(host.name)

        order = []
        found = explore(dict.fromkeys("abc", job), lab=DISK, runs=8, seed=seed)
        assert (found.runs, found.complete) == (8, False) and f"4 at random with seed {seed}" in found.covered
        return order

    assert orders(1) == orders(1) != orders(2)


def test_runs_write_to_copies_of_the_users_images(tmp_path):
    (image := tmp_path / "disk.raw").write_bytes(b"\1" * 1024)
    lab = {
        "targets": [{"name": "iqn.2026-12.test:mine", "luns": {0: {"model": "disk", "image": str(image)}}}]
    }

    def add_one(host):
        acquire(host)
        host.write_blocks(0, bytes([host.read_blocks(0).data[0] + 1]))

    found = explore(
        dict.fromkeys("ab", add_one), lab=lab, check=lambda host: host.read_blocks(0).data[0] == 3, runs=3
    )

    assert (found.failure, image.read_bytes()) == (None, b"\1" * 1024)


def test_the_copy_of_a_sparse_image_has_its_data_and_its_holes(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    written = {0: b"a" * 512, 2**27: b"b" * (2**20 + 512)}
    with (image := tmp_path / "disk.raw").open("wb") as file:
        for offset, data in written.items():
            file.seek(offset)
            file.write(data)
        file.truncate(2**28)
    seen = []

    def look(host):
        (copy,) = tmp_path.glob("*/*/disk.raw")
        read = {at: host.read_blocks(at // 512, len(data) // 512).data for at, data in written.items()}
        seen.append((read == written, copy.stat().st_size, copy.stat().st_blocks * 512 < 2**24))

    lab = config({0: {"model": "disk", "image": str(image)}})
    explore(dict.fromkeys("ab", look), lab=lab, runs=1)

    assert seen == [(True, 2**28, True)] * 2


@pytest.mark.parametrize("verb", ["add_cartridge", "import_cartridge"])
def test_an_image_that_comes_through_the_control_api_is_copied_too(tmp_path, monkeypatch, verb):
    monkeypatch.chdir(tmp_path)
    record = (4).to_bytes(4, "little") + b"mine" + (4).to_bytes(4, "little")
    (tmp_path / "mine.tap").write_bytes(record)
    library = {"model": "dx-series", "slots": 1, "mailslots": 1, "drives": [1]}
    place, read = "slot 1" if verb == "add_cartridge" else "mailslot 1", []

    def job(host):
        host.move_medium(place, "drive 1").check()
        host.at(1).clear_attentions()
        while not host.at(1).test_unit_ready():
            pass
        read.append(host.at(1).read().data)
        return host.at(1).rewind() and host.at(1).write(b"over") and host.at(1).write_filemarks()

    setup = shlex.join([*CLI, "cartridge", verb.partition("_")[0], "0", "MINE", "--image", "mine.tap"])
    found = explore({"a": job}, lab=config({0: library, 1: {"model": "dlt8000"}}), setup=setup, runs=1)

    assert (found.outcomes, read) == ([{"statuses": {"a": 0}, "runs": 1}], [b"mine"])
    assert {path.name: path.read_bytes() for path in tmp_path.iterdir()} == {"mine.tap": record}


async def never_run(host):
    raise AssertionError


def never_stepped(host):
    yield


def look(host):
    return host.test_unit_ready()


@pytest.mark.parametrize(
    ("hosts", "options", "says"),
    [
        ({"a": "no-such-program"}, {}, "a exited with 127 before it sent a command:\n.*not found"),
        ({"a": "true"}, {}, "no host sent a command"),
        ({"a": lambda host: host.rewnid()}, {}, "no attribute 'rewnid'"),
        ({"a": "sleep 100"}, {"timeout": 0.2}, "a had not ended after 0.2 s"),
        ({"a": "true"}, {"setup": "echo oops; exit 3"}, "the setup exited with 3:\noops"),
        ({"a": "true"}, {"inject": "rest"}, "did you mean 'reset'"),
        ({"a": "true"}, {"replay": "v1/b=2"}, "for a host named 'b'"),
        ({"a": "true"}, {"replay": "v1/a=99999999"}, "not a replay token"),
        ({"a": look}, {"replay": "v1/a=999999"}, r"(?s)that order was not run.*TEST UNIT READY"),
        ({"a": look}, {"replay": "v1/a=1/a=reset"}, "that order was not run"),
        (
            {"a": look},
            {"check": "./missing.sh"},
            "the check could not be run: it exited with 127:\n.*not found",
        ),
        ({"a": look}, {"check": never_run}, "the check is an async function"),
        ({"a": look}, {"setup": never_run}, "the setup is an async function"),
        ({"a": look}, {"check": never_stepped}, "the check is a generator"),
        ({"a": look}, {"check": lambda host: never_run(host)}, "the check returned a coroutine"),
        ({"a": look, "b": lambda host: never_run(host)}, {}, "b returned a coroutine"),
        ({"a": look}, {"check": lambda: True}, "the check cannot be called with a Host"),
        ({"a": "sleep 100"}, {"time_limit": 0.2}, "not one run had ended"),
        ({"check": "true"}, {}, "cannot be named 'check'"),
        ({"a b": "true"}, {}, "will not do"),
        ({"a": "echo \0"}, {}, "the command of a has a NUL character"),
    ],
)
def test_what_cannot_be_explored_is_an_error(hosts, options, says):
    with pytest.raises(ExploreError, match=says):
        explore(hosts, lab=DISK, **options)


@pytest.mark.system
def test_the_command_gives_json_junit_a_timeline_and_a_token_that_replays(tmp_path):
    hosts = [
        "--host",
        "a=" + python("h.write(b'one.'); h.write(b'two.')"),
        "--host",
        "b=" + python("h.rewind(); exit(7)"),
    ]

    report = json.loads(cli("explore", *hosts, "--json", "--junit", tmp_path / "report.xml", status=1).stdout)

    failure = report["failure"]
    assert (report["complete"], failure["statuses"]["b"]) == (False, 7) and "HAZARD overwrite" in failure[
        "reason"
    ]
    assert "HAZARD overwrite" in ElementTree.parse(tmp_path / "report.xml").find(".//failure").get("message")
    lines = cli("explore", *hosts, "--replay", failure["replay"], status=1).stdout.splitlines()
    assert next(line for line in lines if "REWIND" in line).index("REWIND") == lines[0].index(" b ") + 1


def test_the_check_is_told_the_exit_statuses():
    check = 'test "$SCSI_TARGET_STATUSES,$SCSI_TARGET_STATUS_NODE_1" = node-1=3,3'

    done = cli("explore", "--host", "node-1=" + python("exit(3)"), "--check", check, "--runs", 1)

    assert done.stdout.startswith("PASSED 1 run covered every order")


@pytest.mark.parametrize("ending", ["by itself", "by Ctrl-C"])
def test_no_child_and_no_file_is_left(tmp_path, ending):
    (temporary := tmp_path / "tmp").mkdir()
    children = "sleep 300 & echo $! >>pids; env -i setsid sleep 300 & echo $! >>pids; "
    host = "a=" + children + (python("pass") if ending == "by itself" else "echo $$ >>pids; sleep 300")
    command = ["env", f"TMPDIR={temporary}", *CLI, "explore", "--runs=1", "--host", host]

    with started(command, cwd=tmp_path, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE) as process:
        if ending == "by Ctrl-C":
            wait_until(
                lambda: (tmp_path / "pids").exists() and len((tmp_path / "pids").read_text().split()) == 3
            )
            process.send_signal(signal.SIGINT)
        assert (process.stderr.read(), process.wait()) == (b"", 130 * (ending == "by Ctrl-C"))

    wait_until(lambda: all(map(has_ended, (tmp_path / "pids").read_text().split())))
    assert list(temporary.iterdir()) == []


@pytest.mark.durable
def test_a_runs_data_is_not_synced_but_that_of_another_lab_still_is(monkeypatch, start_lab):
    lab, synced = start_lab(TAPES), []
    other = lab.host()
    # Other threads of this process may sync too, so each sync is known by its file.
    monkeypatch.setattr(
        "os.fsync", lambda descriptor: synced.append(os.readlink(f"/proc/self/fd/{descriptor}"))
    )

    def job(host):
        return all(each.write(b"data") and each.write_filemarks() for each in (host, other))

    found = explore({"a": job}, lab=TAPES, check=lambda host, statuses: statuses["a"])

    assert found.failure is None
    assert {path for path in synced if path.endswith("T0.tap")} == {f"{lab.data_dir}/cartridges/T0.tap"}
