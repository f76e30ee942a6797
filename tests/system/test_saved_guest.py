"""A guest that is restored from the cache must be as good as one that has just booted."""

import os
import time
from concurrent.futures import ThreadPoolExecutor

from scsi_target.linux.kernel_choice import choose_kernel
from tests.support import cli, need
from tests.system.scripts import PROGRAMS

SCRIPT = """
    set -e; test ! -e /var/left; cat private >/var/left; test -n "$PASSWORD"
    date +%s; cat /proc/sys/kernel/random/boot_id; od -An -N16 -tx8 /dev/urandom
"""


def test_jobs_share_a_saved_guest_that_keeps_nothing_of_theirs_and_is_made_anew_if_damaged(tmp_path):
    need(*PROGRAMS)
    password, private = os.urandom(16).hex(), os.urandom(16).hex()
    (tmp_path / "private").write_text(private)
    environment = {"SCSI_TARGET_CACHE": str(tmp_path / "cache"), "PASSWORD": password}
    arguments = ["linux", "--accel", "tcg", "--kernel", choose_kernel().image, "sh", "-c", SCRIPT]
    randoms = []

    def run(_=None):
        began = time.time()
        done = cli(*arguments, env=environment, cwd=tmp_path, input="", timeout=600)
        clock, *random = done.stdout.splitlines()
        assert began - 2 <= int(clock) <= time.time() + 1 and done.stderr == ""
        randoms.extend(random)

    with ThreadPoolExecutor() as pool:
        list(pool.map(run, range(2)))
    (state,) = (tmp_path / "cache").glob("guest-*")
    saved, first = state.read_bytes(), state.stat().st_ino
    assert not any(secret.encode() in saved for secret in (password, private, tmp_path.name))

    run()
    run()
    assert state.stat().st_ino == first

    with state.open("r+b") as file:
        file.seek(len(saved) // 2)
        file.write(b"damage")
    run()
    assert state.stat().st_ino != first
    assert len(set(randoms)) == len(randoms) == 10
