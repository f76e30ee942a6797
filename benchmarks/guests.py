"""What users wait for in the guest, under software emulation. It needs what the guest does, and sg3-utils."""

import argparse
import json
import os
import re
import resource
import shlex
import subprocess
import time

from benchmarks.common import (
    OURS,
    heading,
    installed,
    paired,
    paired_row,
    row,
    scratch,
    spread,
    telling_stolen_time,
)

# It does next to nothing, but which of its commands get a conflict depends on the order.
PROGRAM = "d=$SCSI_TARGET_DEVICES/1.sg; sg_turs $d; sg_raw $d 16 0 0 0 0 0; sg_raw $d 17 0 0 0 0 0"
HOSTS = ("--host", f"a={PROGRAM}", "--host", f"b={PROGRAM}")
FEW_RUNS, MORE_RUNS = 2, 14


def processor_clock():
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])


class Bench:
    def __init__(self, folder, clock):
        self.folder, self.clock = folder, clock

    def run(self, program, verb, *arguments, cache=None):
        """Gives the seconds that it took, and what it printed."""
        environment = os.environ | ({"SCSI_TARGET_CACHE": cache} if cache else {})
        words, began = [*installed(program), verb, "--accel", "tcg", *arguments], self.clock()
        done = subprocess.run(words, cwd=self.folder, env=environment, input=b"", stdout=subprocess.PIPE)
        assert not done.returncode, f"{shlex.join(words)} failed"
        return self.clock() - began, done.stdout

    def start(self, program):
        return self.run(program, "linux", "true")[0]

    def order(self, program, where="--linux"):
        """From two searches of different lengths, so that the guest's start drops out."""
        times = []
        for runs in (FEW_RUNS, MORE_RUNS):
            seconds, printed = self.run(program, "explore", where, *HOSTS, "--json", "--runs", str(runs))
            assert json.loads(printed)["runs"] == runs
            times.append(seconds)
        return (times[1] - times[0]) / (MORE_RUNS - FEW_RUNS)

    def alone(self, title, measure, rounds):
        row(title, spread([measure() for _ in range(rounds)]))

    def two_machines(self, cache=None):
        from scsi_target.linux.kernel_choice import choose_kernel

        words = ["--kernel", str(choose_kernel().image), "--machines", "--host", "a", "--host", "b", "true"]
        return self.run(OURS, "linux", *words, cache=cache)[0]

    def machine_memory(self):
        """Idle, and after it has filled all its memory with files that it has read."""
        show = "grep -h VmHWM $(grep -ls qemu-system $(printf '/proc/%s/status ' $children))"
        fill = "tar -c /usr/lib /usr/share 2>/dev/null | head -c 600M | wc -c >/dev/null"
        script = f"""
            ours=$(sed -n 's/^PPid:\\s*//p' /proc/$PPID/status); children=$(cat /proc/$ours/task/*/children)
            {show}; as-host linux sh -c '{fill}'; {show}
        """
        printed = self.run(OURS, "linux", "--machines", "sh", "-c", script)[1]
        return [int(each) // 1024 for each in re.findall(rb"\d+", printed)]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--against", metavar="PROGRAM", help="another release's scsi-target, to compare with")
    parser.add_argument("--processor-time", action="store_true", help="for a machine that has other work")
    options = parser.parse_args()
    rounds, other = options.rounds, options.against
    with scratch() as folder, telling_stolen_time():
        bench = Bench(folder, processor_clock if options.processor_time else time.perf_counter)
        for program in filter(None, (OURS, other)):
            bench.start(program)  # It fills the cache.
        if other:
            heading("Seconds for", "This release", "The other", "Ratio", "95% interval")
            paired_row("`scsi-target linux -- true`", *paired(bench.start, other, rounds))
            paired_row("One order of `explore --linux`", *paired(bench.order, other, rounds))
            return
        bench.two_machines()
        heading("Measure", "Result")
        bench.alone("Two machines, restored", bench.two_machines, rounds)
        bench.alone(
            "Two machines, after one has been booted and saved",
            lambda: bench.two_machines(os.devnull),
            rounds,
        )
        bench.alone("One order of `explore --machines`", lambda: bench.order(OURS, "--machines"), rounds)
        row("A machine's resident memory, idle and full", "{} and {} MiB".format(*bench.machine_memory()))


if __name__ == "__main__":
    main()
