"""The LTO-8 drive under Linux's own driver, and the programs that decode its pages."""

import re
from pathlib import Path

from tests.support import alone, need
from tests.tapes import MARK, record

CARTRIDGE = {"barcode": "T", "capacity": "104MB"}
KEYS = {"one": "1f" * 16 + "2e" * 16, "two": "3d" * 32}


def test_mt_makes_and_uses_partitions_and_the_tools_describe_them(guest, connect):
    lab, nodes = connect(alone("lto8", cartridge=CARTRIDGE))
    tape, folder = nodes[0], Path(lab.data_dir) / "cartridges"

    read = guest.run(f"""
        export TAPE={tape}; mt rewind; mt stsetoptions can-partitions scsi2logical; mt mkpartition 20
        mt setpartition 1; echo second > $TAPE; echo third > $TAPE
        mt setpartition 0; echo first > $TAPE
        mt rewind; dd if=$TAPE bs=1k status=none
        mt setpartition 1; mt seek 2; dd if=$TAPE bs=1k status=none
    """)
    info = guest.run(f"tapeinfo -f {tape.sg}")
    logs = guest.run(f"sg_logs --all {tape.sg}")
    attributes = guest.run(f"sg_read_attr --partition=1 {tape.sg}; sg_read_attr --sa=3 {tape.sg}")
    commands = guest.run(f"sg_opcodes --rctd {tape.sg}; sg_vpd --all {tape.sg}")

    assert read == "first\nthird\n"
    assert (folder / "T.p1.tap").read_bytes() == record(b"second\n") + MARK + record(b"third\n") + MARK
    for fact in (
        "'ULT3580-HH8",
        "MaxBlock: 8388608",
        "Density Code: 0x5e",
        "Medium Type: 0x88",
        "ActivePartition: 1",
        "NumPartitions: 1",
        "MaxPartitions: 3",
    ):
        assert fact in info
    assert re.search(r"Native capacity partition.*\n.*number: 0.*: 83\n.*number: 1.*: 20\n", logs), logs
    assert re.search(r"Alternate partition maximum capacity \(in MiB\): 19\n", logs), logs
    assert not re.search(r"(?i)illegal|short|bad |unable", logs + attributes + commands), (
        logs + attributes + commands
    )
    for fact in (
        r"Maximum capacity in partition \[MiB\]: 19\n",
        r"Volume change reference: \w+",
        "partitions available: 2",
    ):
        assert re.search(fact, attributes), attributes
    assert re.search(r"92 .* 2940 +Locate\(16\)", commands), commands

    guest.run(f"mt -f {tape} mkpartition 0")
    assert {path.name: path.stat().st_size for path in folder.glob("*.tap")} == {"T.tap": 0}


def test_stenc_sets_a_key_without_which_the_data_cannot_be_read(guest, connect, tmp_path):
    need("stenc")
    lab, nodes = connect(alone("lto8", cartridge=CARTRIDGE) | {"trace": True})
    tape = nodes[0]
    for name, key in KEYS.items():
        (tmp_path / name).write_text(f"{key}\nkey {name}\n")
    stenc, read = f"stenc -f {tape} -a 1", f"mt -f {tape} rewind; dd if={tape} bs=1k status=none"

    def last_read():
        return [each["outcome"] for each in lab.events() if each.get("command") == "READ"][-1]

    guest.run(f"mt -f {tape} rewind; {stenc} -e on -k {tmp_path}/one; echo secret > {tape}")
    assert guest.run(read) == "secret\n"
    status = guest.run(f"mt -f {tape} rewind; stenc -f {tape} --detail")
    assert re.search(r"Drive Encryption: +on\n", status) and "Encrypted and able to decrypt" in status, status
    assert re.search(r"Drive Key Desc.*: +key one\n", status), status

    assert "secret" not in guest.run(f"{stenc} -e off; {read}", fails=True) and "7/74/01" in last_read()
    assert "Encrypted, but unable to decrypt" in guest.run(f"stenc -f {tape} --detail")
    assert (
        "secret" not in guest.run(f"{stenc} -e on -k {tmp_path}/two; {read}", fails=True)
        and "7/74/03" in last_read()
    )
    assert guest.run(f"{stenc} -e mixed -k {tmp_path}/one >/dev/null; {read}") == "secret\n"
