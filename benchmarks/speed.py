"""This target against tgt or another release, in turn, through one libiscsi client.

It needs cc, libiscsi-dev and tgt.
"""

import argparse
import os
import statistics
from collections import defaultdict
from contextlib import contextmanager
from functools import partial
from itertools import chain, product
from typing import NamedTuple

from benchmarks.common import (
    await_freeing,
    compile_c,
    heading,
    in_turn,
    installed,
    interval,
    processor_seconds,
    row,
    scratch,
    spread,
    telling_stolen_time,
    timed,
)
from tests.support import CLI, TARGET, Server, config
from tests.system.tgt import CDROM, DISK, FIRST_TAPE, TGT, tgt

KIB = 1024
STREAMS = 8
DISC_SECTORS = 100_000
DISK_MIB = 128
SETTINGS = {}


class Workload(NamedTuple):
    name: str
    size: int
    count: int  # Of commands from each host. They take about half a second.
    luns: tuple
    option: object = ""
    remark: str = ""
    over_used_tapes: bool = False  # It is first run once untimed, which fills them.

    def __str__(self):
        return (f"{self.name}, {self.size // KIB} KiB" if self.size else "TEST UNIT READY") + self.remark


def on_tape(kib, count, luns, *more):
    """A read follows the write that it reads back."""
    luns = tuple(FIRST_TAPE + lun for lun in luns)
    return [Workload(f"tape-{way}", kib * KIB, count, luns, *more) for way in ("write", "read")]


TAPE = [*on_tape(10, 6000, [0]), *on_tape(64, 4000, [1]), *on_tape(256, 1500, [2])]
DATA = [*TAPE, Workload("cd-read", 2 * KIB, 8000, (CDROM,)), Workload("cd-read", 128 * KIB, 3000, (CDROM,))]
PARTS = {
    "one_at_a_time": [*DATA, Workload("ready", 0, 8000, (FIRST_TAPE,))],
    # Apart, since a round that writes still more gets memory that a hypervisor has yet to provide.
    "digests": on_tape(64, 3000, [3], "digest", ", header digests"),
    "streams": on_tape(64, 1500, range(STREAMS), "", ", eight hosts on eight drives"),
    "used_tape": on_tape(64, 4000, [0], "", ", over a used tape", True)[:1],
    "used_tapes": [
        on_tape(64, 1500, range(STREAMS), option, f", eight hosts over used tapes{remark}", True)[0]
        for option, remark in (("", ""), ("flush", ", until all is synced"))
    ],
    "disk": [
        Workload(f"disk-{way}", 4 * KIB, count, (DISK,), depth, f", random, {depth} at a time")
        for depth, count in ((1, 5000), (32, 25000))
        for way in ("read", "write")
    ],
}


def fill_disk(folder, wanted):
    with (folder / "disk").open("wb") as file:
        for _ in range(DISK_MIB * 256 if wanted else 256):
            file.write(b"x" * 4096)
        os.fsync(file.fileno())


@contextmanager
def ours(iso, disk, program=CLI, model="sdlt600"):
    tapes = range(FIRST_TAPE, FIRST_TAPE + STREAMS)
    luns = {lun: {"model": model, "cartridge": {"barcode": f"T{lun}"}} for lun in tapes}
    luns |= {CDROM: {"model": "dr706s", "disc": str(iso)}, DISK: {"model": "disk", "image": "disk"}}
    with scratch() as folder:
        fill_disk(folder, disk)
        with Server(folder, config(luns, **SETTINGS), program=program) as server:
            yield f"iscsi://{server.portal}/{TARGET}", server


@contextmanager
def theirs(iso, disk):
    with scratch() as folder:
        fill_disk(folder, disk)
        with tgt(folder, iso, STREAMS) as (portal, admin):
            yield f"iscsi://{portal}/{TGT}", admin


class Bench:
    """Each round has fresh targets."""

    def __init__(self, folder, rounds):
        self.client, self.iso, self.rounds = compile_c("client", folder), folder / "disc.iso", rounds
        with self.iso.open("wb") as file:
            file.write(os.urandom(DISC_SECTORS * 2048))
            os.fsync(file.fileno())

    def measure(self, url, server, workload):
        """Commands a second, and the server's processor time, which includes the sync after a write."""
        name, size, count, luns, option, *_ = workload
        before = processor_seconds(server)
        spans = timed(*([self.client, f"{url}/{lun}", name, size, count, option] for lun in luns))
        seconds = max(end for _, end in spans) - min(start for start, _ in spans)
        if workload.over_used_tapes:
            await_freeing(server)
        return count * len(luns) / seconds, processor_seconds(server) - before

    def versus(self, workloads, peer):
        rates, costs, ratios = defaultdict(list), defaultdict(list), {}
        disk = workloads[0].luns == (DISK,)
        for first, second in in_turn(ours, peer, self.rounds):
            # The two figures of a ratio are taken one right after the other, since the machine's pace drifts.
            with first(self.iso, disk) as one, second(self.iso, disk) as other:
                if workloads[0].over_used_tapes:
                    for running in (one, other):
                        self.measure(*running, workloads[0])
                for workload, (target, running) in product(workloads, ((first, one), (second, other))):
                    rate, cost = self.measure(*running, workload)
                    rates[target, workload].append(rate)
                    costs[target, workload].append(cost)
        for each in workloads:
            speed, cost = (
                [a / b for a, b in zip(figures[ours, each], figures[peer, each], strict=True)]
                for figures in (rates, costs)
            )
            ratios[each], gigabytes = (speed, cost), each.size * each.count * len(each.luns) / 1e9
            row(
                each,
                *(f"{statistics.median(rates[target, each]):,.0f}" for target in (ours, peer)),
                spread(speed),
                interval(speed),
                f"{statistics.median(costs[ours, each]) / gigabytes:.2f}" if gigabytes else "",
                f"{statistics.median(cost):.2f}",
            )
        if DATA[0] in ratios:
            speed, cost = (
                statistics.geometric_mean(statistics.median(ratios[w][n]) for w in DATA) for n in (0, 1)
            )
            row("Geometric mean of the first eight rows", "", "", f"{speed:.2f}", "", "", f"{cost:.2f}")

    def reserved(self):
        heading("Under Exclusive Access, with 64 keys", "Ratio to unreserved")
        rates = defaultdict(list)
        for holding in chain(*in_turn(False, True, self.rounds)):
            with ours(self.iso, disk=False) as (url, server):
                for key in range(1, 64 * holding):
                    with server.host(f"h{key}") as host:
                        for lun in range(FIRST_TAPE, FIRST_TAPE + 3):
                            host.at(lun).register(key).check()
                for each in TAPE:
                    rates[holding, each].append(
                        self.measure(url, server, each._replace(option="hold" * holding))[0]
                    )
        for each in TAPE:
            row(each, spread([a / b for a, b in zip(rates[True, each], rates[False, each], strict=True)]))

    def lto(self):
        heading("Workload", "Ratio of lto8 to sdlt600", "Ratio of processor time")
        figures = defaultdict(list)
        start = partial(ours, self.iso, disk=False)
        for first, second in in_turn("lto8", "sdlt600", self.rounds):
            with start(model=first) as one, start(model=second) as other:
                for each, (model, running) in product(TAPE, ((first, one), (second, other))):
                    figures[model, each].append(self.measure(*running, each))
        for each in TAPE:
            pairs = list(zip(figures["lto8", each], figures["sdlt600", each], strict=True))
            row(each, *(spread([new[n] / old[n] for new, old in pairs]) for n in (0, 1)))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--only", choices=[*PARTS, "reserved", "lto"], action="append")
    parser.add_argument("--no-polling", action="store_true")
    parser.add_argument("--against", metavar="PROGRAM", help="another release's scsi-target, in place of tgt")
    options = parser.parse_args()
    peer, name, parts = theirs, "tgt", [*PARTS, "reserved", "lto"]
    if options.against:
        peer, name, parts = partial(ours, program=installed(options.against)), "other", list(PARTS)
    if options.no_polling:
        SETTINGS["poll_microseconds"] = 0
    with scratch() as folder, telling_stolen_time():
        bench = Bench(folder, options.rounds)
        ratio = f"Ratio to {name}"
        heading("Workload", "Commands/s", name, ratio, "95% interval", "Processor s/GB", ratio)
        for part in options.only or parts:
            if part in PARTS:
                bench.versus(PARTS[part], peer)
            elif part == "lto":
                bench.lto()
            else:
                bench.reserved()


if __name__ == "__main__":
    main()
