"""How long the searches of the planted bugs take, beside another release. It needs what `races` does."""

import argparse
import json
import logging
import sys
import time
from functools import partial

from benchmarks.common import heading, json_from, paired, paired_row, scratch, telling_stolen_time
from benchmarks.planted import IN_PYTHON, WITH_OTHER_CLIENTS
from scsi_target import ExploreError, explore

CASES = {case.__name__: case for case in IN_PYTHON | WITH_OTHER_CLIENTS}
MEASURES = (
    "Milliseconds for one run of the twin",
    "Milliseconds to clear the twin",
    "Milliseconds to report the bug",
)
LEAST_SECONDS = 0.3


def timed_search(arguments, *, fails):
    """The milliseconds that it takes, and its runs. A short one is repeated."""
    began, runs = time.perf_counter(), []
    while time.perf_counter() - began < LEAST_SECONDS:
        found = explore(**arguments)
        assert bool(found.failure) == fails, found
        runs.append(found.runs)
    return (time.perf_counter() - began) * 1000 / len(runs), sum(runs) / len(runs)


def measure(case):
    """A figure for each of MEASURES, or None if this release lacks the case's injection."""
    with scratch() as folder:
        twin = case(True, folder)
        try:
            explore(**twin, runs=1)  # It does the importing.
        except ExploreError as error:
            if "cannot be injected" in str(error):
                return None
            raise
        clearing, runs = timed_search(twin, fails=False)
        finding, _ = timed_search(case(False, folder), fails=True)
    return clearing / runs, clearing, finding


def figures_of(name, program):
    return json_from(program, "searches", "--only", name)[name]


def compare(names, other, rounds):
    known_to_both = [name for name in names if figures_of(name, other)]
    results = {name: paired(partial(figures_of, name), other, rounds) for name in known_to_both}
    for place, title in enumerate(MEASURES):
        heading(title, "This release", "The other", "Ratio", "95% interval")
        for name, sides in results.items():
            paired_row(name.replace("_", " "), *([each[place] for each in side] for side in sides), ".1f")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=CASES, action="append")
    parser.add_argument("--rounds", type=int, default=7, help="of each release")
    what = parser.add_mutually_exclusive_group(required=True)
    what.add_argument("--against", metavar="PROGRAM", help="another release's scsi-target, to compare with")
    what.add_argument("--json", action="store_true", help="measure this release once, and print the values")
    options = parser.parse_args()
    names = options.only or CASES
    logging.disable(logging.WARNING)
    if options.json:
        json.dump({name: measure(CASES[name]) for name in names}, sys.stdout)
    else:
        with telling_stolen_time():
            compare(names, options.against, options.rounds)


if __name__ == "__main__":
    main()
