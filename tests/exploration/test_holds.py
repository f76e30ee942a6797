"""Time: `max_hold`, what a report says of holds, and hosts that sleep."""

import json
import threading
import time
from functools import partial

import pytest

from scsi_target import ExploreError, explore
from scsi_target.exploration import tokens
from scsi_target.exploration.steps import Move, Plan
from scsi_target.exploration.timetable import time_in_order
from tests.exploration.test_claims import DISK, DISKS, increment
from tests.exploration.test_programs import python
from tests.support import cli


def claim(seconds, host):
    """Fischer's lock. It is safe while no write takes as long as the sleep."""
    if host.read_blocks(0).data[0]:
        return False
    host.write_blocks(0, host.name[-1].encode())
    time.sleep(seconds)
    return host.read_blocks(0).data[:1] == host.name[-1].encode()


def one_winner(host, statuses):
    return sorted(statuses.values()) == [0, 1]


def lock(seconds):
    return {"hosts": dict.fromkeys("ab", partial(claim, seconds)), "lab": DISK, "check": one_winner}


def test_with_no_bound_a_failure_names_the_hold_that_it_took():
    found = explore(**lock(0.1))

    hold = found.as_json()["failure"]["longest_hold"]
    assert (hold["command"], hold["first_block"], hold["seconds"] >= 0.1) == ("WRITE(10)", 0, True)
    assert found.max_hold is None and found.longest_hold["seconds"] >= hold["seconds"]
    assert "With no --max-hold, the longest hold " in found.covered
    assert f"was {hold['seconds']:.3f} s, of WRITE(10) at 0 from {hold['host']}" in found.covered


@pytest.mark.system
def test_a_bound_that_the_lock_assumes_clears_it_but_the_search_is_not_complete():
    found = explore(**lock(2), max_hold=0.5)

    assert (found.failure, found.complete, found.max_hold) == (None, False, 0.5), found
    assert 0.45 <= found.longest_hold["seconds"] < 2
    assert "No other order was left to try. --max-hold cut" in found.covered
    assert found.all_switches < 2  # The order that breaks the lock has two.


def test_a_bound_that_rules_no_order_out_leaves_a_search_complete():
    hosts = dict.fromkeys("ab", increment)

    found = explore(hosts, lab=DISK, max_hold=60)

    assert (found.complete, found.runs) == (True, explore(hosts, lab=DISK).runs)
    assert "With --max-hold 60s, the longest hold was" in found.covered


def relay():
    """`a` is silent until `b` has been answered, so only the bound can end a hold of b's write."""
    answered = threading.Event()

    def a(host):
        host.write_blocks(0, b"a")
        answered.wait(30)
        host.write_blocks(0, b"a")

    def b(host):
        host.read_blocks(0)
        host.write_blocks(0, b"b")
        answered.set()

    return {"hosts": {"a": a, "b": b}, "lab": DISK, "setup": lambda host: answered.clear(), "patience": 30}


TOO_LONG = "v2/a=1~/b=1/a=1"  # b's write is to wait for a's second.


def test_a_token_that_needs_a_longer_hold_is_not_passed():
    with pytest.raises(ExploreError, match="needs a longer hold than --max-hold allows"):
        explore(**relay(), replay=TOO_LONG, max_hold=0.05)


def test_a_hold_that_the_bound_ended_is_in_the_token():
    options = relay() | {"check": lambda host: False}

    failure = explore(**options, replay=TOO_LONG, max_hold=0.05).failure
    again = explore(**options, replay=failure.replay)

    assert "+0.045s" in failure.replay
    assert again.failure.timeline == failure.timeline and again.longest_hold["seconds"] >= 0.045
    assert not again.notes


@pytest.mark.system
def test_the_bound_interrupts_a_stream_and_the_token_says_where():
    answered = threading.Event()

    def stream(host):
        for block in range(999):
            if not answered.is_set():
                host.write_blocks(block, b"a")
                time.sleep(0.01)

    def look(host):
        host.read_blocks(999)
        host.read_blocks(999)
        answered.set()

    def blocks_before_the_look(failure):
        return next(each["last_block"] for each in failure.timeline if each["host"] == "a")

    options = {"hosts": {"a": stream, "b": look}, "lab": DISK, "check": lambda host: False}

    failure = explore(**options, replay="v1/b=1/a=1", max_hold=2).failure
    answered.clear()
    again = explore(**options, replay=failure.replay.partition("/b=1+")[0] + "/b=1").failure

    assert 3 < blocks_before_the_look(again) == blocks_before_the_look(failure) < 998


@pytest.mark.system
def test_a_slow_step_does_not_keep_another_hosts_command_waiting():
    lab = {**DISKS, "faults": [{"lun": 1, "opcode": 0x28, "delay": 4}]}
    ended = []

    def job(lun, host):
        host.test_unit_ready()
        host.at(lun).read_blocks(0)
        ended.append(lun)

    hosts = {"a": partial(job, 1), "b": partial(job, 0)}

    with pytest.raises(ExploreError, match="needs a longer hold"):
        explore(hosts, lab=lab, replay="v1/a=1/b=1/a=1/b=1", max_hold=2)

    assert ended == [0, 1]


@pytest.mark.system
def test_programs_that_are_slow_to_start_are_started_together_for_a_tight_race():
    """The first run shows how slow they are. In the second, neither goes on until both have been started."""
    both_started, ended_runs = threading.Barrier(2), []

    def late(host):
        if not ended_runs:
            time.sleep(2)
        elif len(ended_runs) == 1:
            both_started.wait(30)
        increment(host)

    found = explore(
        {"a": late, "b": late}, lab=DISK, check=ended_runs.append, max_hold=4, runs=3, patience=60
    )

    assert found.outcomes == [{"statuses": {"a": 0, "b": 0}, "runs": 3}]


def test_a_timetable_spreads_a_long_wait_over_several_commands():
    """b's three last commands must together wait for 1.5 s."""
    moves = tokens.decode("v2/b=1/a=1/b=2/a=1@1.5s/b=1", "ab").moves

    timed = time_in_order(Plan(moves), 1.0)

    assert [move[:2] for move in timed.moves] == [move[:2] for move in moves]
    assert [round(move.hold, 3) for move in timed.moves] == [0, 0, 0.5, 0.5, 0, 0]
    assert [move.no_wait for move in timed.moves] == [False, True, False, False, False, False]
    assert time_in_order(Plan(moves), 0.4) == Plan(moves)  # No timetable fits.


def test_a_timetable_starts_programs_so_that_they_meet():
    moves = [Move("a", silence=1), Move("a"), Move("b", silence=5), Move("a")]

    timed = time_in_order(Plan(moves), 0.6)

    assert timed.starts["b"] == 0 and 4 <= timed.starts["a"] <= 4.2
    assert not any(move.hold for move in timed.moves)


@pytest.mark.system
def test_once_a_sleep_is_known_the_others_go_on_meanwhile():
    """In the first run each sleeps alone. After that, each stays until the other is asleep too."""
    asleep, met = threading.Barrier(2), []

    def job(host):
        host.write_blocks(0, b"x")
        if len(met) < 2:
            time.sleep(0.55)
        else:
            asleep.wait(10)
        met.append(host.name)
        return host.test_unit_ready()

    found = explore({"a": job, "b": job}, lab=DISK, patience=30)

    assert (found.complete, found.outcomes) == (True, [{"statuses": {"a": 0, "b": 0}, "runs": 2}])


@pytest.mark.system
def test_the_command_takes_a_bound_and_its_json_states_it():
    host = "a=" + python("h.rewind()")

    report = json.loads(cli("explore", "--host", host, "--max-hold", "30s", "--runs", 1, "--json").stdout)

    assert (report["max_hold"], report["longest_hold"]["host"]) == (30, "a")


@pytest.mark.parametrize("max_hold", [0, -1, 0.001, float("nan")])
def test_a_bound_that_cannot_be_kept_is_an_error(max_hold):
    with pytest.raises(ExploreError, match=r"max_hold must be at least 0\.01 s"):
        explore({"a": increment}, lab=DISK, max_hold=max_hold)
