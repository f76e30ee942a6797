"""Dividing a search among jobs. test_against_brute_force.py sets the shards of random programs against the oracle."""

import json
import shlex
import threading
from functools import partial
from itertools import permutations

import pytest
import yaml

from scsi_target import ExploreError, explore
from tests.exploration.test_claims import DISK, counted_twice, increment
from tests.exploration.test_programs import python
from tests.support import cli


def orders_of_writers(writes, **options):
    """Each host writes one block so many times, so that every order differs."""
    orders, order = [], []

    def job(name, host):
        for number in range(writes[name]):
            host.write_blocks(0, f"{name}{number}".encode()).check()
            order.append(name)

    def check(host):
        orders.append("".join(order))
        order.clear()

    return explore({name: partial(job, name) for name in writes}, lab=DISK, check=check, **options), orders


def test_every_order_but_the_first_is_run_by_exactly_one_shard():
    writes = {"a": 5, "b": 1}
    first = "".join(name * count for name, count in writes.items())
    later = []

    for shard in ("1/3", "2/3", "3/3"):
        found, orders = orders_of_writers(writes, shard=shard)
        assert (found.complete, found.shard, orders[0]) == (True, shard, first)
        assert f"covered every order of shard {shard}" in found.covered
        later += orders[1:]

    assert sorted([first, *later]) == sorted({"".join(each) for each in permutations(first)})


def test_a_shard_finds_a_conflict_that_only_a_race_between_two_other_hosts_brings_about():
    """c writes a's block only if it has got ahead of b. In the first run nothing conflicts with a."""
    endings = set()

    def c(host):
        return not host.read_blocks(1).data[0] and host.write_blocks(0, b"c")

    def check(host, statuses):
        endings.add((statuses["c"], host.read_blocks(0).data[:1]))

    hosts = {
        "a": lambda host: host.write_blocks(0, b"a"),
        "b": lambda host: host.write_blocks(1, b"b"),
        "c": c,
    }

    assert all(explore(hosts, lab=DISK, check=check, shard=f"{k}/4").complete for k in (1, 2, 3, 4))
    assert endings == {(1, b"a"), (0, b"c"), (0, b"a")}


@pytest.mark.system
def test_shards_that_cannot_finish_spend_their_runs_on_different_orders():
    found = [orders_of_writers({"a": 12, "b": 12}, shard=f"{k}/2", runs=20) for k in (1, 2)]

    assert [(each.complete, each.runs) for each, _ in found] == [(False, 20)] * 2
    assert len({order for _, orders in found for order in orders}) == 39


def test_a_race_is_found_by_the_shard_that_has_it():
    hosts = dict.fromkeys("ab", increment)

    first, second = (explore(hosts, lab=DISK, check=counted_twice, shard=f"{k}/2") for k in (1, 2))

    assert first.complete and second.failure.kind == "check"


def test_a_shard_whose_first_run_went_by_the_clock_is_not_complete():
    b_has_written = threading.Event()

    def a(host):
        b_has_written.wait(30)
        return host.read_blocks(1)

    def b(host):
        host.write_blocks(0, b"b")
        b_has_written.set()

    found = explore({"a": a, "b": b}, lab=DISK, patience=0.05, shard="1/2")

    assert not found.complete and "the clock decided who went next in the first run" in str(found)


@pytest.mark.parametrize("shard", ["0/2", "3/2", "1/0", "1", "-1/2", "1/2/3", "", "a/b", (1, 2)])
def test_a_shard_that_does_not_exist_is_an_error(shard):
    with pytest.raises(ExploreError, match="is not a shard; write K/N"):
        explore({"a": increment}, lab=DISK, shard=shard)


def test_a_replay_has_no_shards():
    with pytest.raises(ExploreError, match="cannot be divided"):
        explore({"a": increment}, lab=DISK, shard="1/2", replay="v1/a=1")


@pytest.mark.system
def test_a_job_of_the_manuals_matrix_names_its_shard_in_json_and_junit(example, tmp_path):
    job = yaml.safe_load(example)["jobs"]["explore"]
    shards = job["strategy"]["matrix"]["shard"]
    _, *arguments = shlex.split(job["steps"][-1]["run"].replace("${{ matrix.shard }}", str(shards[1])))
    for name, line in {"job.sh": python("h.rewind()"), "verify.sh": "true"}.items():
        (tmp_path / name).write_text(f"#!/bin/sh\n{line}\n")
        (tmp_path / name).chmod(0o755)

    done = cli(*arguments, "--runs", 1, "--json", "--junit", "junit.xml", cwd=tmp_path)

    assert json.loads(done.stdout)["shard"] == f"2/{len(shards)}"
    assert f"a and b, shard 2/{len(shards)}" in (tmp_path / "junit.xml").read_text()
