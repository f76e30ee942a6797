"""Setting the search against the oracle. `python -m tests.exploration.comparison FIRST LAST` tries many seeds."""

import argparse
import logging
import sys
from collections import Counter
from functools import partial
from unittest.mock import patch

from scsi_target import Host, TransportError, explore
from tests.exploration.brute_force import every_outcome
from tests.exploration.random_programs import ERROR, KILLED, LOST, random_program

INJECTIONS = ("crash", "reset", "error", "lost-reply", "power", "kill")


class Actor:
    """It does over iSCSI what a program's generator yields."""

    def __init__(self, host):
        self.host = host

    def act(self, generator):
        answer = None
        try:
            while True:
                answer = self.do(*generator.send(answer))
        except StopIteration as end:
            return end.value
        finally:
            self.host.logout()

    def do(self, verb, lun=0, call=None):
        old = self.host
        try:
            if call:
                result = old.at(lun).command(call.cdb, data=call.data, read=call.read)
                if result.sense and result.sense.key in (3, 4):
                    return ERROR
                return int(result.status), result.sense_data, result.data
            if verb == "login":
                self.host = Host(
                    old.portal, old.target, name=old.name, isid=old.isid, clear_attentions=False
                ).login()
            elif verb in ("logout", "disconnect", "lun_reset"):
                getattr(old.at(lun), verb)()
            else:
                old.target_reset(cold=verb == "cold_reset")
        except TransportError:
            return verb if verb in ("logout", "disconnect") else LOST
        return LOST if verb == "cold_reset" else verb


def search(program, runs=100_000, shard=None):
    """What `explore` says, and the outcomes that it met."""
    seen, outcomes = {}, set()

    def setup(host):
        for name, command in program.setup():
            with Host(host.portal, host.target, name=name) as each:
                assert Actor(each).do(*command)[0] == 0

    def job(name, host):
        seen[name] = Actor(host).act(program.host(name))

    def check(host, statuses):
        seen.update({name: KILLED for name, status in statuses.items() if status == 137})
        outcomes.add((tuple(sorted(seen.items())), Actor(host).act(program.check())))

    hosts = {name: partial(job, name) for name in program.scripts}
    found = explore(
        hosts,
        lab=program.lab,
        setup=setup,
        check=check,
        inject=program.inject,
        runs=runs,
        patience=20,
        shard=shard,
    )
    return found, outcomes


def hazards_hidden():
    """A hazard would end the search, so for the outcomes it is not told of any."""
    return patch("scsi_target.exploration.interceptor.Interceptor.hazard", None)


def compare(program):
    """Gives what it has checked, for counting."""
    expected, has_hazard = every_outcome(program)
    if has_hazard:
        found, _ = search(program)
        assert found.failure and found.failure.hazard, (program, found)
    with hazards_hidden():
        found, met = search(program)
        assert (found.complete, found.failure) == (True, None), (program, found)
        assert not expected.keys() - met, (program, "it missed outcomes")
        # The oracle tries only some of the parts that a power cut can lose.
        assert met == expected.keys() or program.inject == "power", (program, "it made outcomes up")
        if found.runs > 3:
            part, met = search(program, runs=min(found.runs // 2, 8))
            claimed = -1 if part.all_switches is None else part.all_switches
            assert not part.complete, program
            assert {each for each, switches in expected.items() if switches <= claimed} <= met, program
    return Counter(programs=1, hazards=has_hazard, outcomes=len(expected), runs=found.runs)


def compare_shards(program, shards):
    """Each shard must be complete, and together they must miss nothing."""
    expected, has_hazard = every_outcome(program)
    names = [f"{number}/{shards}" for number in range(1, shards + 1)]
    if has_hazard:
        assert any(search(program, shard=name)[0].failure for name in names), program
    with hazards_hidden():
        reports, met = zip(*(search(program, shard=name) for name in names), strict=True)
    assert all(each.complete and not each.failure for each in reports), (program, reports)
    assert not expected.keys() - set().union(*met), (program, "the shards missed outcomes")
    return Counter(programs=1, outcomes=len(expected), runs=sum(each.runs for each in reports))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("first", type=int)
    parser.add_argument("last", type=int)
    parser.add_argument("--small", action="store_true")
    parser.add_argument("--shards", type=int)
    options = parser.parse_args()
    logging.disable(logging.WARNING)
    total = Counter()
    for seed in range(options.first, options.last + 1):
        program = random_program(seed, INJECTIONS, small=options.small)
        try:
            total += compare_shards(program, options.shards) if options.shards else compare(program)
        except AssertionError as error:
            total["wrong"] += 1
            print(f"seed {seed}: {error}", flush=True)
    print(dict(total))
    sys.exit(bool(total["wrong"]))
