"""What the benchmarks share."""

import json
import math
import os
import re
import statistics
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager
from itertools import accumulate, chain
from pathlib import Path

from tests import forked
from tests.support import open_files

HERE = Path(__file__).parent
OURS = str(Path(sys.executable).with_name("scsi-target"))
forked.enabled = False  # A user's target pays for its own imports, in time and in memory.


@contextmanager
def scratch():
    with tempfile.TemporaryDirectory(prefix="scsi-target-bench-") as folder:
        yield Path(folder)


def installed(program):
    """With this checkout on its path, another release would run our code."""
    return ["env", "--unset=PYTHONPATH", program]


def json_from(program, benchmark, *arguments):
    """Run a benchmark with the Python beside that program, so that it imports that release's package."""
    python = Path(program).absolute().with_name("python")
    words = [*installed(python), "-m", f"benchmarks.{benchmark}", *arguments, "--json"]
    with scratch() as folder:  # In the checkout, our own package would hide the other's.
        for name in ("benchmarks", "tests"):
            (folder / name).symlink_to(HERE.parent / name)
        return json.loads(subprocess.check_output(words, cwd=folder))


def compile_c(name, folder):
    subprocess.run(["cc", "-O2", "-o", folder / name, HERE / f"{name}.c", "-liscsi"], check=True)
    return folder / name


def timed(*commands):
    """Run clients at once. Gives the start and the end of each one's timed part."""
    clients = [subprocess.Popen([*map(str, each)], stdout=subprocess.PIPE) for each in commands]
    spans = [tuple(map(float, client.communicate(timeout=600)[0].split())) for client in clients]
    assert not any(client.returncode for client in clients), "a client failed"
    return spans


def resident_mib(server):
    return int(re.search(r"VmRSS:\s+(\d+)", Path(f"/proc/{server.process.pid}/status").read_text())[1]) / 1024


def processor_seconds(server):
    """Of all its threads, in the kernel and outside it."""
    return time.clock_gettime((~server.process.pid << 3) | 2)  # What clock_getcpuclockid gives on Linux.


def _ticks():
    """Those that a hypervisor took from this machine, and all."""
    ticks = [int(each) for each in Path("/proc/stat").read_text().split()[1:9]]
    return ticks[-1], sum(ticks)


@contextmanager
def telling_stolen_time():
    before = _ticks()
    yield
    stolen, passed = (now - then for now, then in zip(_ticks(), before, strict=True))
    print(f"\nThe hypervisor took {stolen / passed:.1%} of the machine's time.")


def descriptors(server):
    return len(os.listdir(f"/proc/{server.process.pid}/fd"))


def await_freeing(server):
    """A target frees the old file of a used tape later. That is its own cost, and must slow no other."""
    while any(each.endswith(".tap (deleted)") for each in open_files(server.process.pid)):
        time.sleep(0.1)
    time.sleep(0.5)  # The last descriptor is gone before its file is.


def in_turn(one, other, rounds):
    """The two in each round's order. They take turns at going first."""
    return [(one, other) if number % 2 else (other, one) for number in range(rounds)]


def paired(measure, other, rounds):
    """What `measure` gives in each round for this release's program, and for the other's."""
    results = {OURS: [], other: []}
    for program in chain(*in_turn(OURS, other, rounds)):
        results[program].append(measure(program))
    return results[OURS], results[other]


def spread(values, form=".2f"):
    """The median, with the least and the most."""
    return f"{statistics.median(values):{form}} ({min(values):{form}}-{max(values):{form}})"


def interval(values):
    """The sign test's 95% confidence interval for the median. Fewer than six values give none."""
    ordered, count = sorted(values), len(values)
    tails = accumulate(math.comb(count, below) / 2**count for below in range(count))
    rank = sum(tail <= 0.025 for tail in tails)
    return f"{ordered[rank - 1]:.2f}-{ordered[-rank]:.2f}" if rank else ""


def row(*cells):
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def paired_row(title, ours, theirs, form=".2f"):
    """Both sets of figures, and the ratios of those that were taken together."""
    ratios = [one / other for one, other in zip(ours, theirs, strict=True)]
    row(title, spread(ours, form), spread(theirs, form), spread(ratios), interval(ratios))


def heading(*cells):
    print()
    row(*cells)
    print("|---" * len(cells) + "|")
