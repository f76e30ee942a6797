"""Start-up, memory, long tapes, large libraries and crowds. It needs cc and libiscsi-dev."""

import argparse
import asyncio
import itertools
import random
import resource
import statistics
import time
import timeit
from collections import defaultdict
from functools import partial

from benchmarks.common import (
    OURS,
    compile_c,
    descriptors,
    heading,
    installed,
    paired_row,
    resident_mib,
    row,
    scratch,
    spread,
    timed,
)
from scsi_target import GOOD, AsyncHost, Lab
from scsi_target.gate.instrument import Instrument
from tests.support import DLT, SDLT, TARGET, Server, alone, config
from tests.tapes import MARK, record

BLOCKS = 10_000_000
FILE_BLOCKS = 1000
PAIRS = 60


def seconds(action):
    start = time.perf_counter()
    action()
    return time.perf_counter() - start


def start_time(folder, lab=None):
    start = time.perf_counter()
    with Server(folder, lab):
        return time.perf_counter() - start


def start_up():
    firsts, laters = [], []
    for _ in range(9):
        with scratch() as folder:
            firsts.append(start_time(folder))
            laters.append(start_time(folder))
    row("To the `ready` line, new data folder", spread(firsts) + " s")
    row("To the `ready` line, existing data folder", spread(laters) + " s")
    Lab().start().stop()
    labs = [Lab() for _ in range(30)]
    times = [(seconds(lab.start) * 1000, seconds(lab.stop) * 1000) for lab in labs]
    row("A fresh `scsi_lab`, once imported", spread([start for start, _ in times], ".0f") + " ms")
    row("Stopping it", spread([stop for _, stop in times], ".0f") + " ms")
    drives = {lun: {"model": "sdlt600"} for lun in range(1, 31)}
    changer = {"model": "dx-series", "version": 3, "slots": 1280, "drives": list(drives)}
    listed = {slot: {"barcode": f"V{slot:04}", "drive": slot} for slot in drives} | {
        31: {"barcode": "V0031..V1280"}
    }
    library = config({0: changer | {"cartridges": listed}} | drives)
    with scratch() as folder:
        row(
            "To `ready` with 1,280 cartridges and 30 loaded drives",
            spread([start_time(folder, library) for _ in range(5)]) + " s",
        )


def start_up_beside(other):
    figures = defaultdict(lambda: {OURS: [], other: []})
    for number in range(PAIRS):
        for program in (OURS, other) if number % 2 else (other, OURS):
            with scratch() as folder:
                for kind in ("new", "existing"):
                    start = time.perf_counter()
                    with Server(folder, program=installed(program)) as server:
                        taken = time.perf_counter() - start
                        figures[f"Seconds to start, {kind} data folder"][program].append(taken)
                        figures[f"MiB when idle, {kind} data folder"][program].append(resident_mib(server))
    heading("Measure", "This release", "The other", "Ratio")
    for title, each in figures.items():
        paired_row(title, each[OURS], each[other])


def memory():
    with scratch() as folder, Server(folder) as server:
        row("Resident memory, idle", f"{resident_mib(server):.1f} MiB")
        client, blocks, sizes = compile_c("client", folder), 5 * 10**9 // 65536, []
        for lun, count in ((DLT, 10), (SDLT, blocks)):
            timed([client, f"iscsi://{server.portal}/{TARGET}/{lun}", "tape-write", 65536, count])
            sizes.append(resident_mib(server))
        row("After the first few writes", f"{sizes[0]:.1f} MiB")
        row(
            f"Growth over 5 GB more, whose index is {blocks * 8 / 2**20:.1f} MiB",
            f"{sizes[1] - sizes[0]:.1f} MiB",
        )


def digests():
    block = random.randbytes(65536)
    with scratch() as folder, Server(folder) as server:
        for lun, digest in ((DLT, "None"), (SDLT, "CRC32C")):
            host = server.host(lun=lun, offers={"HeaderDigest": digest, "DataDigest": digest})
            times = [seconds(lambda host=host: host.write(block).check()) for _ in range(5000)]
            row(
                f"A 64 KiB write from our Python initiator, both digests {digest}",
                f"{statistics.median(times) * 1e6:.0f} µs",
            )


def watching():
    """What the tape's hazard watcher adds to each command of a stream, which is too little to time in one."""
    with Lab(alone("sdlt600")) as lab:
        gate, seen = lab.assembly.targets[TARGET].gates[0], []
        gate.attach(type("Last", (Instrument,), {"after": lambda self, request: seen.append(request)})())
        assert all(host.write(bytes(10240)) for host in [lab.host()] * 3)
        times = timeit.repeat(partial(gate.device.watch.after, seen[-1]), number=10**5, repeat=9)
        row("Watching one block of a stream for hazards", spread([each * 10 for each in times]) + " µs")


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
            row("First scan of a tape of 10 million blocks", f"{time.perf_counter() - started:.1f} s")
            row("A command to another drive meanwhile", spread(waits, ".1f") + " ms")
            row("Memory for each block", f"{(resident_mib(server) - empty) * 2**20 / BLOCKS:.1f} bytes")
            rng = random.Random(1)
            moves = {
                "LOCATE": lambda: tape.locate(rng.randrange(BLOCKS)),
                "SPACE over blocks": lambda: tape.space(rng.randrange(-(2**23), 2**23)),
                "SPACE over filemarks": lambda: tape.space(rng.randrange(-9000, 9000), "filemarks"),
                "SPACE to sequential filemarks, past 10,000 single ones": lambda: tape.space(
                    rng.choice([-2, 2]), "sequential_filemarks"
                ),
            }
            for name, move in moves.items():
                row(f"{name}, round trip", spread([seconds(move) * 1000 for _ in range(500)], ".1f") + " ms")
            tape.unload().check()
            row("Loading it again", f"{seconds(tape.load):.2f} s")


async def contend(server, count):
    async def host_loop(host):
        wins = 0
        for _ in range(20):
            if await host.reserve() == GOOD:
                wins += 1
                await host.release()
        return wins

    hosts = [await AsyncHost(server.portal, TARGET, name=f"h{n}", lun=DLT).login() for n in range(count)]
    start = time.perf_counter()
    wins = sum(await asyncio.gather(*map(host_loop, hosts)))
    rate = 20 * count / (time.perf_counter() - start)
    row(
        f"{count:,} hosts contending ({wins} wins, {rate:,.0f} attempts a second)",
        f"{resident_mib(server):.0f} MiB",
    )
    await asyncio.gather(*(host.logout() for host in hosts))


async def churn(server):
    for batch in range(1, 5):
        for n in range(5000):
            async with AsyncHost(server.portal, TARGET, name=f"h{n % 100}", clear_attentions=False):
                pass
        await asyncio.sleep(0.2)
        row(
            f"After {batch * 5000:,} logins and logouts",
            f"{resident_mib(server):.1f} MiB, {descriptors(server)} descriptors",
        )


def crowd():
    hard = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    resource.setrlimit(resource.RLIMIT_NOFILE, (min(hard, 8192), hard))
    for work in (lambda server: contend(server, 1000), churn):
        with scratch() as folder, Server(folder) as server:
            asyncio.run(work(server))


def main():
    parts = {each.__name__: each for each in (start_up, memory, digests, watching, long_tape, crowd)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=parts)
    parser.add_argument("--against", metavar="PROGRAM", help="compare the start-up with another release's")
    options = parser.parse_args()
    if options.against:
        start_up_beside(options.against)
        return
    heading("Measure", "Result")
    for part in [parts[options.only]] if options.only else parts.values():
        part()


if __name__ == "__main__":
    main()
