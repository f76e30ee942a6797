"""What a search finds, and what it then says that it has covered."""

import json
import signal
import subprocess
import threading
import time
from functools import partial
from random import Random

import pytest

from benchmarks.depth import orders_explored, runs_for_hosts_that_share_no_block, share_reached
from benchmarks.planted import SHARED, acquire, fences_on_after_losing, lab_of, reserves_in_opposite_orders
from scsi_target import Host, explore
from scsi_target.exploration.schedulers import Pct
from scsi_target.media.tape.cartridge import Cartridge
from tests.exploration.test_programs import python
from tests.processes import started
from tests.support import CLI, alone, config, drive, sense, slot, wait_until

DISK, DISKS, TAPE = lab_of("disk"), lab_of("disk", "disk"), lab_of("dlt8000")


def increment(host):
    host.write_blocks(0, bytes([host.read_blocks(0).data[0] + 1]))


def counted_twice(host):
    return host.read_blocks(0).data[0] == 2


def outcomes(hosts, **options):
    """What the hosts returned in each run of a search that must be complete."""
    seen, found = {}, set()

    def job(name, host):
        seen[name] = hosts[name](host)

    def check(host):
        found.add(tuple(seen[name] for name in hosts))

    report = explore({name: partial(job, name) for name in hosts}, check=check, **options)
    assert (report.complete, report.failure) == (True, None), report
    return found


@pytest.mark.parametrize("polls", [5, 8, 40])
def test_polls_hide_no_race_that_comes_after_them(polls):
    def job(host):
        for _ in range(polls):
            host.test_unit_ready()
        increment(host)

    assert explore({"a": job, "b": job}, lab=DISK, check=counted_twice).failure.kind == "check"


def test_a_command_that_changes_something_is_no_poll():
    def setup(host):
        return host.write_filemarks(8) and host.rewind()

    def walk(host):
        return all(host.space(1, over="filemarks") for _ in range(8))

    found = outcomes({"a": walk, "b": lambda host: host.read_position().value}, lab=TAPE, setup=setup)

    assert found == {(True, position) for position in range(9)}


def test_a_host_that_counts_its_tries_is_followed_until_it_gives_up():
    def hold(host):
        return bool(host.reserve() and host.release())

    def try_ten_times(host):
        return next((number for number in range(10) if host.test_unit_ready()), "gave up")

    found = outcomes({"a": hold, "b": try_ten_times}, lab=DISK)

    assert {tries for _, tries in found} == {*range(10), "gave up"}


def test_an_endless_wait_is_a_bound_that_the_last_line_names():
    def wait(host):
        while not host.read_blocks(0).data[0]:
            host.test_unit_ready()
            host.test_unit_ready()

    found = explore({"a": wait, "b": lambda host: host.write_blocks(0, b"x")}, lab=DISK)

    assert found.complete and found.runs <= 6 and "where a kept polling" in found.covered


def test_a_host_that_goes_round_in_circles_gives_way():
    def read_until_it_is_there(host):
        while host.rewind() and host.read().data != b"new.":
            pass

    def overwrite(host):
        return host.rewind() and host.write(b"new.")

    found = explore(
        {"a": read_until_it_is_there, "b": overwrite},
        lab=TAPE,
        setup=lambda host: host.write(b"old."),
        runs=1,
    )

    assert (found.failure, found.complete, found.outcomes[0]["statuses"]) == (None, False, {"a": 0, "b": 0})


def test_a_host_that_has_been_held_for_long_gets_a_turn():
    def heartbeat(host):
        beats = 0
        while not host.read_blocks(9).data[0]:
            host.write_blocks(0, str(beats := beats + 1).encode())
            time.sleep(0.01)

    found = explore(
        {"a": heartbeat, "b": lambda host: host.write_blocks(9, b"x")}, lab=DISK, runs=1, timeout=4
    )

    assert found.failure is None


def test_an_injection_moves_past_the_commands_of_other_hosts():
    def reserve_and_look(host):
        return bool(host.reserve()), bool(host.test_unit_ready())

    found = explore(
        {"a": reserve_and_look, "b": lambda host: host.test_unit_ready()}, lab=DISK, inject="crash"
    )

    assert found.complete and {"a": 1, "b": 1} in [each["statuses"] for each in found.outcomes]


def test_what_a_hazard_watches_is_shared_state(tmp_path):
    def fence_and_release(host):
        return host.preempt(1, 2, SHARED) and host.persistent_release(1, SHARED)

    hosts = {"a": fence_and_release, "b": lambda host: host.at(1).preempt(2, 1, SHARED)}

    assert explore(**fences_on_after_losing(False, tmp_path) | {"hosts": hosts}).failure.kind == "split-brain"


def test_a_login_races_with_a_reset():
    def come_back(host):
        with Host(host.portal, host.target, name="b", clear_attentions=False) as again:
            return str(again.test_unit_ready().sense)[-9:]

    found = outcomes(
        {"a": lambda host: bool(host.lun_reset()) or None, "b": come_back},
        lab=config({0: {"model": "disk", "power_on_attention": False}}),
    )

    assert found == {(None, "None"), (None, "(6/29/03)")}


def test_another_host_gets_in_before_a_logout_and_the_token_says_so():
    options = {
        "hosts": {"a": lambda host: host.reserve(), "b": lambda host: host.test_unit_ready()},
        "lab": DISK,
        "check": lambda host, statuses: statuses["b"],
    }

    failure = explore(**options).failure

    assert failure.replay.startswith("v2/")
    assert [entry["command"] for entry in failure.timeline] == ["RESERVE(6)", "TEST UNIT READY", "a logout"]
    assert explore(**options, replay=failure.replay).failure == failure
    assert explore(**options, replay="v1/a=1/b=1").failure is None


def test_a_cold_reset_races_with_a_host_that_has_yet_to_start():
    hosts = {
        "a": lambda host: host.target_reset(cold=True) and None,
        "b": lambda host: host.test_unit_ready(),
    }

    found = explore(hosts, lab=DISK)

    assert (found.complete, {each["statuses"]["b"] for each in found.outcomes}) == (True, {0, 1})


def test_a_plug_in_that_declares_nothing_has_its_races_and_its_hazards_found():
    assert explore({"a": increment, "b": increment}, lab=alone("ramdisk"), check=counted_twice).failure
    assert (
        explore(dict.fromkeys("ab", counted_twice), lab=alone("ramdisk")).runs == 2
    )  # Its READ may do anything.

    def job(host):
        return host.reserve() and (host.write_blocks(0, b"x") or host.write_blocks(0, b"x"))

    assert explore({"a": job}, lab=alone("ramdisk"), inject="reset").failure.kind == "reservation-lost"


def test_the_counts_of_faults_are_shared_state():
    lab = {**DISKS, "faults": [{"status": "busy", "times": 1, "opcode": 0x28}]}
    hosts = {"a": lambda host: bool(host.read_blocks(0)), "b": lambda host: bool(host.at(1).read_blocks(0))}

    assert outcomes(hosts, lab=lab) == {(False, True), (True, False)}


def test_two_locks_that_are_taken_with_compare_and_write_can_deadlock():
    def job(locks, host):
        for lock in locks:
            while not host.compare_and_write(lock, b"", host.name.encode()):
                pass
        return all(host.write_blocks(lock, b"\0") for lock in locks)

    options = {
        "hosts": {"a": partial(job, (0, 8)), "b": partial(job, (8, 0))},
        "lab": DISK,
        "stuck_after": 0.1,
    }

    failure = explore(**options).failure

    assert failure.kind == "deadlock" and "a is refused COMPARE AND WRITE" in failure.reason
    assert explore(**options, replay=failure.replay).failure.timeline == failure.timeline


def test_hosts_that_move_on_between_refusals_are_in_no_deadlock():
    def setup(host):
        return all(host.at(lun).write_filemarks(15) and host.at(lun).rewind() for lun in (0, 1))

    def job(lun, host):
        host.at(lun).reserve()
        for _ in range(15):
            host.at(lun).space(1, over="filemarks")
            host.at(1 - lun).test_unit_ready()

    hosts, lab = {"a": partial(job, 0), "b": partial(job, 1)}, lab_of("dlt8000", "dlt8000")

    assert (
        explore(hosts, lab=lab, setup=setup, stuck_after=1e-6, replay="v1" + "/a=2/b=2" * 15).failure is None
    )


def test_a_hang_is_a_failure_with_a_timeline_and_a_token():
    def wait_for_a(host):
        if not host.read_blocks(0).data[0]:  # It has missed its chance, and waits for ever.
            while not host.read_blocks(8).data[0]:
                time.sleep(0.001)

    options = {
        "hosts": {"a": lambda host: host.write_blocks(0, b"x"), "b": wait_for_a},
        "lab": DISK,
        "timeout": 1.5,
    }

    found = explore(**options, stuck_after=0.1)

    assert (found.failure.kind, found.complete, found.failure.statuses) == ("hang", False, {"a": 0})
    assert "READ(10) at 8" in str(found)
    assert explore(**options, replay=found.failure.replay).failure.kind == "hang"


def test_the_last_line_says_when_no_host_ever_succeeded():
    def fail(host):
        return not host.test_unit_ready()

    assert "No host ever succeeded" in explore({"a": fail, "b": fail}, lab=DISK).covered
    assert "b never exited with 0" in explore({"a": increment, "b": fail}, lab=DISK).covered
    assert "never" not in explore({"a": increment}, lab=DISK).covered


def test_outcomes_count_the_runs_of_each_set_of_statuses():
    found = explore(
        {
            "a": lambda host: host.compare_and_write(0, b"", b"a"),
            "b": lambda host: host.compare_and_write(0, b"", b"b"),
        },
        lab=DISK,
    )

    assert found.as_json()["outcomes"] == [
        {"statuses": {"a": 0, "b": 1}, "runs": 1},
        {"statuses": {"a": 1, "b": 0}, "runs": 1},
    ]


def test_a_replay_that_passes_has_a_timeline_with_addresses_and_times():
    def job(host):
        host.write_blocks(4, bytes(1024))
        time.sleep(0.05)
        host.read_blocks(9)

    found = explore({"a": job}, lab=DISK, replay="v1/a=2")

    assert [(each["first_block"], each["last_block"]) for each in found.timeline] == [(4, 5), (9, 9)]
    assert found.times[1] - found.times[0] >= 0.049 and "WRITE(10) at 4-5" in str(found)


@pytest.mark.parametrize(
    ("lab", "name", "says"),
    [
        (DISK, "other", "the commands of iqn.2026-12.test:other"),
        (alone("dlt8000", timing=0.0001), "a", "`timing`"),
    ],
)
def test_what_is_not_ordered_keeps_a_search_from_being_complete(lab, name, says):
    def job(host):
        with Host(host.portal, host.target, name=name) as second:
            return host.test_unit_ready() and second.test_unit_ready()

    found = explore({"a": job}, lab=lab)

    assert (found.complete, found.all_switches) == (False, None) and says in found.notes[0]


@pytest.mark.parametrize("call", ["add_lun(5, {'model': 'disk'})", "remove_lun(0)"])
def test_a_lun_that_comes_or_goes_keeps_a_search_from_being_complete(call):
    operator = python(
        f"from scsi_target import ControlClient; ControlClient(e['SCSI_TARGET_CONTROL']).{call}; h.logout()"
    )
    hosts = {"a": operator, "b": lambda host: (host.test_unit_ready(), host.target_reset())}

    found = explore(hosts, lab=DISK, inject="reset,power,crash", runs=2)

    assert (found.failure, found.all_switches, found.outcomes[0]["statuses"]["a"]) == (None, None, 0)
    assert "a LUN that was added, removed or resized" in found.notes[-1]


def test_hosts_that_share_no_block_take_one_run():
    assert runs_for_hosts_that_share_no_block() == 1


def test_blocks_that_only_lie_side_by_side_are_not_shared():
    hosts = {
        "a": lambda host: host.write_blocks(0, bytes(1024)),
        "b": lambda host: host.write_blocks(2, b"x"),
    }

    assert explore(hosts, lab=DISK).runs == 1


def test_the_rest_of_a_stream_has_the_footprint_of_all_its_blocks():
    def stream(host):
        return all(host.write_blocks(lba, b"x") for lba in range(6))

    assert outcomes({"a": stream, "b": lambda host: host.read_blocks(3).data[0]}, lab=DISK) == {
        (True, 0),
        (True, ord("x")),
    }


def test_two_races_that_have_nothing_to_do_with_each_other_are_combined():
    def claim(lun):
        return lambda host: bool(host.at(lun).compare_and_write(0, b"", b"x"))

    assert len(outcomes({"a": claim(0), "b": claim(0), "c": claim(1), "d": claim(1)}, lab=DISKS)) == 4


def test_a_reset_races_with_a_command_whether_it_is_sent_or_injected():
    def look(host):
        return bool(host.test_unit_ready())

    sent = outcomes({"a": lambda host: host.lun_reset() and None, "b": look}, lab=DISK)
    injected = outcomes({"a": look, "b": look}, lab=DISK, inject="reset")

    assert {ready for _, ready in sent} == {False, True} and len(injected) == 4


def test_injections_reach_every_try_of_a_host_that_counts_them():
    def job(host):
        return next((number for number in range(8) if not host.test_unit_ready()), None)

    assert outcomes({"a": job}, lab=DISK, inject="reset") == {(number,) for number in (*range(8), None)}


def test_what_a_drive_adds_to_its_sense_data_is_shared_state():
    """A DLT8000 says there how much tape is left."""
    hosts = {
        "a": lambda host: bool(host.write(bytes(10240))),
        "b": lambda host: host.command("FF").sense_data,
    }

    assert len(outcomes(hosts, lab=TAPE)) == 2


def test_a_step_ends_only_when_the_drive_has_loaded_its_tape(monkeypatch):
    load = Cartridge.open
    monkeypatch.setattr(Cartridge, "open", lambda *arguments: time.sleep(0.05) or load(*arguments))
    library = {"model": "dx-series", "slots": 1, "drives": [1], "cartridges": {1: {"barcode": "T1"}}}

    def job(host):
        host.move_medium(slot(1), drive(0)).check()
        return host.at(1).request_sense().value

    assert outcomes({"a": job}, lab=config({0: library, 1: {"model": "dlt8000"}})) == {(sense("6/28/00"),)}


def test_what_a_host_does_through_the_control_api_races_with_everything():
    operator = python(
        "from scsi_target import ControlClient; ControlClient(e['SCSI_TARGET_CONTROL']).reset(0)"
    )

    found = explore({"a": operator, "b": lambda host: host.test_unit_ready()}, lab=DISKS, runs=4)

    assert {each["statuses"]["b"] for each in found.outcomes} == {0, 1}


def test_an_order_that_a_lock_makes_impossible_keeps_a_search_from_being_complete():
    lock = threading.Lock()

    def job(host):
        with lock:
            increment(host)

    found = explore({"a": job, "b": job}, lab=DISK, check=counted_twice, patience=0.2)

    assert (found.complete, found.failure) == (False, None) and "could not be run" in found.notes[-1]


def test_the_fewest_switches_come_first_and_no_order_comes_twice():
    found, orders = orders_explored(commands=5, runs=40)

    # With one switch there are 2 orders, with two there are 8, and with three 32.
    assert (found.runs, len(set(orders)), found.complete, found.all_switches) == (40, 40, False, 2)
    assert "Every order with up to 2 switches was run" in found.covered


def test_orders_that_differ_only_in_how_often_a_host_polled_wait_for_the_others():
    """In run 2, b polls until a lets go. The deadlock needs b's first RESERVE before a's second."""
    found = explore(**reserves_in_opposite_orders(False, None))

    assert (found.failure.kind, found.runs) == ("deadlock", 3)


def test_races_that_are_all_alike_do_not_keep_the_search_from_a_new_one():
    """Both take the lease only if the second read comes before the first write, 30 renewals back."""

    def lease(host):
        return not host.read_blocks(0).data[0] and all(host.write_blocks(0, bytes([n])) for n in range(1, 31))

    found = explore(
        {"a": lease, "b": lease}, lab=DISK, runs=20, check=lambda host, statuses: any(statuses.values())
    )

    assert found.failure and found.runs <= 8


@pytest.mark.system
def test_random_runs_reach_most_placements_of_a_bug_that_needs_three_switches():
    _, orders = orders_explored(commands=15, runs=150)

    assert share_reached(orders, 15, "abab") > 0.7 and len(set(orders)) == 150


def test_a_random_priority_drops():
    def order(seed):
        scheduler = Pct(Random(seed), {"a": 10, "b": 10})
        return "".join(scheduler.pick(["a", "b"], None) for _ in range(20))

    assert {order(seed).count("ab") + order(seed).count("ba") for seed in range(100)} >= {1, 2, 3, 4}


def slow(host):
    for lba in range(20):
        host.write_blocks(0, bytes([lba]))


def test_the_time_limit_ends_a_search_with_the_usual_report():
    found = explore({"a": slow, "b": slow}, lab=DISK, runs=10**6, time_limit=2)

    assert (found.complete, found.failure) == (
        False,
        None,
    ) and "The time limit ended the search" in found.covered
    assert sum(each["runs"] for each in found.outcomes) == found.runs


def test_ctrl_c_ends_a_search_with_the_usual_report(tmp_path):
    hosts = [f"--host={name}=" + python("h.rewind(); h.space(1)") for name in "ab"]
    command = [
        *CLI,
        "explore",
        "--json",
        *hosts,
        "--setup",
        "test ! -e ran || { touch again; sleep 300; }",
        "--check",
        "touch ran",
    ]

    with started(command, cwd=tmp_path, stdout=subprocess.PIPE) as process:
        wait_until((tmp_path / "again").exists, 60)
        process.send_signal(signal.SIGINT)
        report = json.load(process.stdout)

        assert (process.wait(), report["runs"], report["complete"]) == (130, 1, False)


def test_a_lock_that_is_waited_for_leaves_few_orders():
    def job(host):
        acquire(host)
        increment(host)
        host.release()

    found = explore({"a": job, "b": job}, lab=DISK, check=counted_twice)

    assert (found.complete, found.failure) == (True, None) and found.runs <= 14
