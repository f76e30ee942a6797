"""How much memory there is for machines. The files are in the kernel's formats."""

import pytest

from scsi_target import GuestError
from scsi_target.linux.machines import memory

MIB = 2**20
V2 = {"ci/job/memory.max": "max", "ci/job/memory.current": 5, "ci/job/memory.stat": "inactive_file 0"}
V2 |= {"ci/memory.max": 900 * MIB, "ci/memory.current": 300 * MIB}
V2 |= {"ci/memory.stat": f"active_file 7\ninactive_file {100 * MIB}"}
V1 = {"memory/memory.limit_in_bytes": 500 * MIB, "memory/memory.usage_in_bytes": 150 * MIB}
V1 |= {"memory/memory.stat": f"inactive_file 1\ntotal_inactive_file {50 * MIB}"}


@pytest.mark.parametrize(
    ("groups", "files", "mebibytes"),
    [("0::/", {}, 2000), ("0::/ci/job", V2, 700), ("5:cpu,cpuacct:/\n4:memory:/docker/unseen", V1, 400)],
    ids=["no limit", "a parent's limit", "version 1, in a container"],
)
def test_the_least_of_the_limits_counts_and_the_page_cache_is_free(
    tmp_path, monkeypatch, groups, files, mebibytes
):
    files = files | {"meminfo": f"MemFree:    10 kB\nMemAvailable:   {2000 * 1024} kB", "cgroup": groups}
    for name, content in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{content}\n")
    monkeypatch.setattr(memory, "MEMINFO", tmp_path / "meminfo")
    monkeypatch.setattr(memory, "OWN_CGROUPS", tmp_path / "cgroup")
    monkeypatch.setattr(memory, "CGROUPS", tmp_path)

    assert memory.available_memory() == mebibytes * MIB


def test_each_machine_counts_with_its_qemu():
    memory.check_memory(3, 512 * MIB, 2304 * MIB)

    with pytest.raises(GuestError, match=r"2304 MiB of memory \(3 times 512 MiB.* only 2303 MiB"):
        memory.check_memory(3, 512 * MIB, 2303 * MIB)
