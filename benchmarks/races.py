"""How soon `explore` finds each planted bug, beside how often plain simultaneous starts hit it.

With --real it searches the real programs of examples/races instead, which needs all that the guest does.
"""

import argparse
import json
import logging
import os
import subprocess
import sys
import tempfile
import time
from concurrent.futures import wait
from contextlib import closing
from pathlib import Path

from benchmarks.planted import IN_PYTHON, WITH_OTHER_CLIENTS
from scsi_target import explore
from scsi_target.configuration.load import load_config
from scsi_target.exploration.harness import Harness
from scsi_target.exploration.processes import Keepers

REPLAYS = 10
HUNG_SECONDS = 2
REAL = {path.stem: path for path in sorted(Path(__file__).parent.parent.glob("examples/races/*.sh"))}


def plain_start_fails(hosts, lab=None, setup=None, check=None, **unused):
    """All hosts start at once, and nothing orders their commands."""
    with closing(Keepers()) as keepers, Harness() as harness:
        harness.open(load_config(lab), hosts, None, HUNG_SECONDS, keepers)
        if setup:
            harness.prepare("setup", setup)().ended.result()
        starts = {name: harness.prepare(name, program) for name, program in hosts.items()}
        ends = {name: start().ended for name, start in starts.items()}
        if wait(ends.values(), unused.get("stuck_after", HUNG_SECONDS)).not_done or harness.lab.hazards():
            return True
        statuses = {name: end.result() for name, end in ends.items()}
        return bool(check and harness.prepare("check", check, statuses)().ended.result())


def search_real(name, *flags):
    """Gives the report's JSON."""
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    done = subprocess.run(
        [REAL[name], "--json", *flags], stdout=subprocess.PIPE, env=os.environ | {"PATH": path}
    )
    if not done.stdout:
        raise RuntimeError(f"{REAL[name]} exited with {done.returncode} and gave no report")
    return json.loads(done.stdout)


def real_programs(names):
    print("| Program | Result | Runs | Switches | Longest hold | Seconds | Token, or outcomes |")
    for name in names:
        began = time.monotonic()
        found = search_real(name)
        seconds, failure = time.monotonic() - began, found["failure"]
        hold = f"{(failure or found)['longest_hold']['seconds']:.1f} s"
        if failure:
            row = failure["kind"], found["runs"], failure["switches"], hold, round(seconds), failure["replay"]
        else:
            row = "passed", found["runs"], "", hold, round(seconds), found["outcomes"]
        print(f"| {name} | " + " | ".join(map(str, row)) + " |", flush=True)


def planted_bugs(starts):
    logging.disable(logging.WARNING)
    print("| Bug | Found as | In run | Switches | Replays | Plain hits | Twin's runs | Runs a second |")
    for case in IN_PYTHON | WITH_OTHER_CLIENTS:
        with tempfile.TemporaryDirectory() as folder:
            planted, twin = case(False, folder), case(True, folder)
            found = explore(**planted)
            failure = found.failure
            replays = sum(bool(explore(**planted, replay=failure.replay).failure) for _ in range(REPLAYS))
            hits = sum(plain_start_fails(**planted) for _ in range(starts))
            began = time.monotonic()
            cleared = explore(**twin)
            rate = cleared.runs / (time.monotonic() - began)
        verdict = "FAILED" if cleared.failure else f"{cleared.runs}{'' if cleared.complete else ', not all'}"
        row = (
            case.__name__.replace("_", " "),
            failure.kind,
            found.runs,
            failure.switches,
            replays,
            hits,
            verdict,
        )
        print("| " + " | ".join(map(str, row)) + f" | {rate:.0f} |", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--starts", type=int, default=200)
    parser.add_argument("--real", nargs="*", choices=REAL, help="With no name, all of them.")
    options = parser.parse_args()
    if options.real is None:
        planted_bugs(options.starts)
    else:
        real_programs(options.real or REAL)


if __name__ == "__main__":
    main()
