"""The tools that backup software is built on."""

import os
import re
from pathlib import Path

import pytest

from tests.support import AIT, CHANGER, DRIVES, alone, config, messages, need
from tests.tapes import read_all

# With its usual blocks btape takes minutes for each model, so one gets those unless more are named here.
BTAPE_MODELS = os.environ.get("BTAPE_MODELS", "dlt8000").split()
BTAPE_CONFIG = """
Storage {{ Name = sd; WorkingDirectory = /tmp; Pid Directory = /tmp }}
Director {{ Name = director; Password = "unused" }}
Messages {{ Name = Standard; console = all }}
Device {{
  Name = drive; Media Type = tape; Archive Device = {device}
  AutomaticMount = yes; AlwaysOpen = yes; RemovableMedia = yes; RandomAccess = no
  {more}
}}
"""


@pytest.mark.parametrize(
    ("model", "facts"),
    [
        (
            "dlt8000",
            ["'DLT8000", "MinBlock: 2", "MaxBlock: 16777214", "Density Code: 0x41", "Medium Type: 0x85"],
        ),
        ("sdlt600", ["'SDLT600", "MaxBlock: 16777212", "Density Code: 0x4a", "Medium Type: 0x87"]),
        ("ait3", ["'SDX-800V", "MinBlock: 2", "MaxBlock: 8388608", "Density Code: 0xb3"]),
    ],
)
def test_tapeinfo_and_sg_logs_describe_the_drive(guest, connect, model, facts):
    lab, nodes = connect(alone(model))
    guest.run(f"mt -f {nodes[0]} rewind; dd if=/dev/zero of={nodes[0]} bs=1000 count=7 status=none")
    lab.add_fault(tape_alert=20, times=1)

    info = guest.run(f"sg_turs {nodes[0].sg}; tapeinfo -f {nodes[0].sg}")
    logs = guest.run(f"sg_logs --all {nodes[0].sg}")

    for fact in (*facts, "Ready: yes", "DataCompEnabled: yes", "Block Position: 8", "TapeAlert[20]"):
        assert fact in info
    assert re.search(r"(?s)Write error counter page.*?Total bytes processed = 7000\n", logs)
    assert "Tape alert page" in logs and not re.search(r"(?i)illegal|short|bad ", logs), logs


def test_loaderinfo_and_mtx_describe_the_library(guest, connect):
    _, nodes = connect()

    info = guest.run(f"loaderinfo -f {nodes[CHANGER].sg}; mtx -f {nodes[CHANGER].sg} inventory status")

    for fact in (
        "Product Type: Medium Changer",
        "Number of Storage Elements: 16",
        "Number of Data Transfer Elements: 3",
        "Number of Import/Export Elements: 0",
        "Data Transfer Element 2:Full (Storage Element 3 Loaded):VolumeTag = AIT001",
        "Storage Element 9:Full :VolumeTag=AIT003",
        "Storage Element 16:Empty",
    ):
        assert fact in info


@pytest.mark.parametrize("model", DRIVES)
def test_every_mt_verb_that_the_drive_has(guest, connect, model):
    _, nodes = connect(alone(model))
    # Three files of four blocks, so the filemarks are blocks 4, 9 and 14.
    moves = [
        ("rewind", 0), ("fsf 2", 10), ("bsf 1", 9), ("bsr 2", 7), ("fsr 1", 8), ("fsfm 2", 14), ("bsfm 1", 10),
        ("asf 1", 5), ("seek 12", 12), ("eod", 15), ("weof 2", 17), ("eof", 18), ("weof", 19), ("retension", 0),
        ("seod", 19), ("lock", 19), ("unlock", 19), ("compression 0", 19), ("compression 1", 19),
        ("setblk 512", 19), ("setblk 0", 19), ("setdensity 0", 19), ("drvbuffer 1", 19), ("seek 5", 5),
    ]  # fmt: skip
    if model == "ait3":
        moves += [("wset 2", 7), ("bss 1", 6), ("rewind", 0), ("fss 2", 7)]

    told = guest.run(f"""
        export TAPE={nodes[0]}; mt rewind
        for file in 1 2 3; do dd if=/dev/zero of=$TAPE bs=512 count=4 status=none; done
        {"; ".join(f"mt {verb}; mt tell" for verb, _ in moves)}
    """)

    assert (
        list(zip([verb for verb, _ in moves], map(int, re.findall(r"At block (\d+)", told)), strict=True))
        == moves
    )
    assert "DR_OPEN" in guest.run(f"export TAPE={nodes[0]}; mt offline; mt status")
    assert "BOT ONLINE" in guest.run(f"export TAPE={nodes[0]}; mt load; mt status")
    assert "At block 0" in guest.run(f"export TAPE={nodes[0]}; mt erase; mt eod; mt tell")


def test_each_read_returns_one_record_at_its_written_size(guest, connect):
    _, nodes = connect()
    sizes = [80, 81, 32760, 262144, 1048576]

    read = guest.run(f"""
        export TAPE={nodes[AIT]}; mt rewind; mt setblk 0
        for size in {" ".join(map(str, sizes))}; do
            head -c $size /dev/urandom >record$size; dd if=record$size of=$TAPE bs=$size status=none
        done
        mt rewind
        for size in {" ".join(map(str, sizes))}; do dd if=$TAPE bs=1M of=back 2>&1 | tail -1; cmp back record$size; done
    """)

    assert [int(line.split()[0]) for line in read.splitlines()] == sizes


@pytest.mark.parametrize(
    ("capacity", "record", "size", "tapes"),
    [(2 * 2**20, 10240, 5_000_000, 3), (10 * 2**20, 2 * 2**20, 9_000_000, 2)],
    ids=["small records", "large records"],
)
def test_tar_spans_small_cartridges_that_mtx_changes(guest, connect, capacity, record, size, tapes):
    """`st` reports a large record as written before the drive has answered."""
    cartridges = {1: {"barcode": "S1..S4", "capacity": capacity}}
    lab, nodes = connect(
        config(
            {
                0: {"model": "dx-series", "slots": 4, "drives": [1], "cartridges": cartridges},
                1: {"model": "sdlt600"},
            }
        )
    )

    guest.run(f"""
        export TAPE={nodes[1]} CHANGER={nodes[0].sg}
        cd $(mktemp -d); mkdir big restored; head -c {size} /dev/urandom >big/file
        mtx load 1; mt rewind; tar -c -M -F 'mtx next' --record-size={record} big
        mtx unload; mtx load 1; mt rewind; tar -x -M -F 'mtx next' --record-size={record} -C restored
        cmp big/file restored/big/file
    """)

    used = [image.stat().st_size for image in Path(lab.data_dir).glob("cartridges/*.tap")]
    assert len(used) == tapes and all(1_000_000 < each <= capacity for each in used)


@pytest.mark.parametrize(
    ("size", "complaint"),
    [(100_000, "Cannot close"), (10_000_000, "Cannot write")],
    ids=["at close", "later"],
)
def test_tar_fails_on_a_deferred_error(guest, connect, size, complaint):
    lab, nodes = connect(alone("dlt8000", volatile_cache=True))
    guest.run(f"head -c {size} /dev/urandom >file; mt -f {nodes[0]} rewind")
    lab.add_fault(medium_error=3)

    said = guest.run(f"tar -cf {nodes[0]} file", fails=True)

    assert f"{complaint}: Input/output error" in said
    assert re.search(r"Medium Error \[deferred\]", guest.kernel_log())
    assert [len(each) for each in read_all(lab.host()) if each != "mark"] == [10240] * 3


def test_linux_waits_for_a_drive_that_is_loading(guest, connect):
    """On the real clock, at a twentieth of the real times."""
    changer = {"model": "dx-series", "drives": [1], "cartridges": {1: {"barcode": "T1"}}, "timing": 0.05}
    lab, nodes = connect(config({0: changer, 1: {"model": "dlt8000", "timing": 0.05}}))
    lab.trace()

    listed = guest.run(f"""
        export TAPE={nodes[1]} CHANGER={nodes[0].sg}; echo data >file
        mtx load 1; tar -c file; mt rewind; tar -t; mt offline; mtx unload
    """)

    assert "file\n" in listed
    assert any("2/04/01" in each for each in messages(lab, "command"))


@pytest.mark.parametrize(
    ("model", "more"), [*((model, "") for model in BTAPE_MODELS), ("lto8", "Maximum Block Size = 2048")]
)
def test_bacula_btape_passes(guest, connect, model, more, tmp_path):
    need("btape")
    _, nodes = connect(alone(model))
    (tmp_path / "sd.conf").write_text(BTAPE_CONFIG.format(device=nodes[0], more=more))

    report = guest.run(
        f"mt -f {nodes[0]} rewind; printf 'test\\nquit\\n' | btape -c {tmp_path}/sd.conf drive", seconds=800
    )

    assert "Test Succeeded. End Write, rewind, and re-read test" in report, report
    assert report.count("This is correct!") >= 6 and "End Forward space files test" in report, report
    assert not re.search(r"(?i)not correct|failed|ERR=", report), report


def test_bacula_btape_fills_two_volumes_and_reads_across_them(guest, connect, tmp_path):
    """btape takes it that the first volume holds more than 10,000 records of 32 KiB."""
    need("btape")
    changer = {
        "model": "dx-series",
        "slots": 2,
        "drives": [1],
        "cartridges": {1: {"barcode": "F1", "capacity": "360MiB"}, 2: {"barcode": "F2"}},
    }
    _, nodes = connect(config({0: changer, 1: {"model": "dlt8000"}}))
    (tmp_path / "sd.conf").write_text(BTAPE_CONFIG.format(device=nodes[1], more=""))
    operator = f"""
        export CHANGER={nodes[0].sg}; mtx load 1; mt -f {nodes[1]} rewind
        coproc stdbuf -o0 btape -c {tmp_path}/sd.conf drive 2>&1
        exec 3<&${{COPROC[0]}} 4>&${{COPROC[1]}}; printf 'fill\\nm\\n' >&4
        while IFS= read -r -N 1 -u 3 letter; do
            printf %s "$letter"; said+=$letter
            case $said in
                *"when ready: ") mtx unload; mtx load $((asked++ % 2 + 1)); echo >&4; said=;;
                *"Test succeeded"*$'\\n' | *"do_unfill failed") echo quit >&4; said=;;
                *$'\\n') said=;;
            esac
        done
    """

    report = guest.run(operator, seconds=400)

    assert "The first block on the second tape matches" in report and "Test succeeded" in report, report


def test_bacula_labels_a_library_backs_up_across_cartridges_and_restores(guest, connect):
    need("bacula-dir", "bacula-fd", "bacula-sd", "bconsole")
    changer = {
        "model": "dx-series",
        "slots": 4,
        "drives": [1, 2],
        "cartridges": {1: {"barcode": "B1..B4", "capacity": "10MiB"}},
    }
    lab, nodes = connect(config({0: changer, 1: {"model": "sdlt600"}, 2: {"model": "sdlt600"}}))

    report = guest.run(
        f"bash {Path(__file__).with_name('bacula.sh')} {nodes[0].sg} {nodes[1]} {nodes[2]}", seconds=400
    )

    assert "restored the same" in report, report
    sizes = [os.path.getsize(f"{lab.data_dir}/cartridges/B{n}.tap") for n in (1, 2, 3, 4)]
    assert all(sizes) and sum(size > 5 * 10**6 for size in sizes) == 2
