"""Start-up, memory, long tapes, large libraries and crowds. It needs cc and libiscsi-dev."""

import argparse
import asyncio
import itertools
import json
import logging
import random
import resource
import statistics
import sys
import time
import timeit
from functools import partial
from typing import NamedTuple

from benchmarks.common import (
    compile_c,
    descriptors,
    heading,
    json_from,
    paired,
    paired_row,
    resident_mib,
    row,
    scratch,
    spread,
    timed,
)
from scsi_target import GOOD, AsyncHost, Lab, explore
from scsi_target.gate.instrument import Instrument
from tests.support import DLT, SDLT, TARGET, Server, alone, config
from tests.tapes import MARK, record

BLOCKS = 10_000_000
FILE_BLOCKS = 1000
CROWD = 1000


class Figure(NamedTuple):
    title: str
    values: list
    unit: str
    form: str = ".2f"


def seconds(action):
    start = time.perf_counter()
    action()
    return time.perf_counter() - start


def start(folder, lab=None):
    """The seconds until it is ready, and its memory then."""
    began = time.perf_counter()
    with Server(folder, lab) as server:
        return time.perf_counter() - began, resident_mib(server)


def start_up():
    starts = {"new": [], "existing": []}
    for _ in range(3):
        with scratch() as folder:
            for each in starts.values():
                each.append(start(folder))
    for kind, each in starts.items():
        times, sizes = zip(*each, strict=True)
        yield Figure(f"To the `ready` line, {kind} data folder", times, "s")
        yield Figure(f"Resident memory when idle, {kind} data folder", sizes, "MiB", ".1f")


def fixture():
    Lab().start().stop()
    labs = [Lab() for _ in range(30)]
    times = [(seconds(lab.start) * 1000, seconds(lab.stop) * 1000) for lab in labs]
    starts, stops = zip(*times, strict=True)
    yield Figure("A fresh `scsi_lab`, once imported", starts, "ms", ".1f")
    yield Figure("Stopping it", stops, "ms", ".1f")


def search():
    """Both releases are held to one number of runs, whatever each would need."""

    def append(host):
        if host.reserve():
            host.write(b"data").check()
            host.write_filemarks().check()
            host.release().check()

    def run(runs):
        return explore({"a": append, "b": append}, lab=alone("sdlt600"), runs=runs).runs

    logging.disable(logging.WARNING)
    run(1)  # It does the importing.
    began = time.perf_counter()
    runs = sum(run(6) for _ in range(8))
    each_run = (time.perf_counter() - began) * 1000 / runs
    yield Figure("One run of a search of two Python functions", [each_run], "ms", ".0f")


def library():
    drives = {lun: {"model": "sdlt600"} for lun in range(1, 31)}
    changer = {"model": "dx-series", "version": 3, "slots": 1280, "drives": list(drives)}
    listed = {slot: {"barcode": f"V{slot:04}", "drive": slot} for slot in drives} | {
        31: {"barcode": "V0031..V1280"}
    }
    lab = config({0: changer | {"cartridges": listed}} | drives)
    with scratch() as folder:
        times = [start(folder, lab)[0] for _ in range(5)]
    yield Figure("To `ready` with 1,280 cartridges and 30 loaded drives", times, "s")


def memory():
    with scratch() as folder, Server(folder) as server:
        client = compile_c("client", folder)
        for title, lun, count in (("the first few writes", DLT, 10), ("5 GB more", SDLT, 5 * 10**9 // 65536)):
            timed([client, f"iscsi://{server.portal}/{TARGET}/{lun}", "tape-write", 65536, count])
            yield Figure(f"Resident memory after {title}", [resident_mib(server)], "MiB", ".1f")


def digests():
    block = random.randbytes(65536)
    with scratch() as folder, Server(folder) as server:
        for lun, digest in ((DLT, "None"), (SDLT, "CRC32C")):
            host = server.host(lun=lun, offers={"HeaderDigest": digest, "DataDigest": digest})
            times = [seconds(lambda host=host: host.write(block).check()) * 1e6 for _ in range(5000)]
            title = f"A 64 KiB write from our Python initiator, both digests {digest}"
            yield Figure(title, [statistics.median(times)], "µs", ".0f")


def watching():
    """What the tape's hazard watcher adds to each command of a stream, which is too little to time in one."""
    with Lab(alone("sdlt600")) as lab:
        gate, seen = lab.assembly.targets[TARGET].gates[0], []
        gate.attach(type("Last", (Instrument,), {"after": lambda self, request: seen.append(request)})())
        assert all(host.write(bytes(10240)) for host in [lab.host()] * 3)
        times = timeit.repeat(partial(gate.device.watch.after, seen[-1]), number=10**5, repeat=9)
    yield Figure("Watching one block of a stream for hazards", [each * 10 for each in times], "µs")


def long_tape():
    with scratch() as folder:
        with (folder / "long.tap").open("wb") as file:
            file.writelines(
                itertools.repeat(record(bytes(16)) * (FILE_BLOCKS - 1) + MARK, BLOCKS // FILE_BLOCKS)
            )
        lab = config({0: {"model": "sdlt600", "cartridge": {"image": "long.tap"}}, 1: {"model": "ait3"}})
        with Server(folder, alone("sdlt600")) as server:
            server.host().rewind().check()
            empty = resident_mib(server)
        started = time.perf_counter()
        with Server(folder, lab) as server:
            tape, waits = server.host(), []
            while not server.control.status()["targets"][0]["luns"][0]["ready"]:
                waits += [seconds(tape.at(1).test_unit_ready) * 1000 for _ in range(200)]
            yield Figure("First scan of a tape of 10 million blocks", [time.perf_counter() - started], "s")
            yield Figure("A command to another drive meanwhile", waits, "ms")
            each_block = (resident_mib(server) - empty) * 2**20 / BLOCKS
            yield Figure("Memory for each block", [each_block], "bytes", ".1f")
            yield from movements(tape)
            tape.unload().check()
            yield Figure("Loading it again", [seconds(tape.load)], "s")


def movements(tape):
    rng, each_way = random.Random(1), itertools.cycle([2, -2])
    moves = {
        "LOCATE": lambda: tape.locate(rng.randrange(BLOCKS)),
        "SPACE over blocks": lambda: tape.space(rng.randrange(-(2**23), 2**23)),
        "SPACE over filemarks": lambda: tape.space(rng.randrange(-9000, 9000), "filemarks"),
        "SPACE to sequential filemarks, past 10,000 single ones": lambda: tape.space(
            next(each_way), "sequential_filemarks"
        ),
    }
    for name, move in moves.items():
        yield Figure(f"{name}, round trip", [seconds(move) * 1000 for _ in range(500)], "ms")


async def contend(server):
    async def host_loop(host):
        for _ in range(20):
            if await host.reserve() == GOOD:
                await host.release()

    hosts = [await AsyncHost(server.portal, TARGET, name=f"h{n}", lun=DLT).login() for n in range(CROWD)]
    began = time.perf_counter()
    await asyncio.gather(*map(host_loop, hosts))
    each_attempt, size = (time.perf_counter() - began) * 1e6 / (20 * CROWD), resident_mib(server)
    await asyncio.gather(*(host.logout() for host in hosts))
    return [
        Figure(f"One RESERVE, while {CROWD:,} hosts contend", [each_attempt], "µs", ".0f"),
        Figure("Resident memory then", [size], "MiB", ".1f"),
    ]


async def come_and_go(server, count):
    for n in range(count):
        async with AsyncHost(server.portal, TARGET, name=f"h{n % 100}", clear_attentions=False):
            pass
    await asyncio.sleep(0.2)


def crowd():
    hard = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    resource.setrlimit(resource.RLIMIT_NOFILE, (min(hard, 8192), hard))
    with scratch() as folder, Server(folder) as server:
        yield from asyncio.run(contend(server))


def churn():
    with scratch() as folder, Server(folder) as server:
        for title, count in (("5,000 logins and logouts", 5000), ("15,000 more", 15_000)):
            asyncio.run(come_and_go(server, count))
            yield Figure(f"Resident memory after {title}", [resident_mib(server)], "MiB", ".1f")
        yield Figure("Open files then", [descriptors(server)], "descriptors", ".0f")


PARTS = {
    each.__name__: each
    for each in (start_up, fixture, search, library, memory, digests, watching, long_tape, crowd, churn)
}


def figures_of(part, program):
    return [Figure(*each) for each in json_from(program, "scale", "--only", part)]


def compare(part, other, rounds):
    ours, theirs = paired(partial(figures_of, part), other, rounds)
    for place, (title, _, unit, form) in enumerate(ours[0]):
        medians = ([statistics.median(each[place].values) for each in side] for side in (ours, theirs))
        paired_row(f"{title}, in {unit}", *medians, form)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=PARTS, action="append")
    parser.add_argument("--against", metavar="PROGRAM", help="another release's scsi-target, to compare with")
    parser.add_argument("--rounds", type=int, default=7, help="of each release, with --against")
    parser.add_argument("--json", action="store_true", help="print every value")
    options = parser.parse_args()
    parts = options.only or PARTS
    figures = (figure for part in parts for figure in PARTS[part]())
    if options.against:
        heading("Measure", "This release", "The other", "Ratio", "95% interval")
        for part in parts:
            compare(part, options.against, options.rounds)
    elif options.json:
        json.dump(list(figures), sys.stdout)
    else:
        heading("Measure", "Result")
        for title, values, unit, form in figures:
            row(title, f"{spread(values, form) if len(values) > 1 else format(values[0], form)} {unit}")


if __name__ == "__main__":
    main()
