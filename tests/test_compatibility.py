"""What has been released keeps working. Add to the lists, `stored` and `released`, but never change what is there.

`test_examples.py` runs the examples in `released`. `plugin/ramdisk.py` is as the first release had it, and stays so.
"""

import gzip
import inspect
import json
import shutil

import pytest
import yaml

import scsi_target
from scsi_target import RESERVATION_CONFLICT, plugin
from scsi_target.configuration.load import shipped_labs
from scsi_target.configuration.registry import model_names
from scsi_target.configuration.schema import json_schema
from scsi_target.control.requests import REQUESTS
from scsi_target.linux.fixture import LinuxLab
from scsi_target.linux.machines.machine import Machine
from scsi_target.reporting.events import KINDS
from scsi_target.testing.runner import play
from scsi_target.testing.scenario import Scenario
from tests.cli.verbs import COMMANDS
from tests.support import ROOT, TARGET, alone, config, drive, messages, slot, unit_status
from tests.tapes import read_all

ISID = "800000000001"
LAB = config(
    {
        0: {
            "model": "dx-series",
            "slots": 4,
            "mailslots": 1,
            "drives": [1],
            "cartridges": {1: {"barcode": "V1..V2"}},
        },
        1: {"model": "sdlt600", "reservations": "spc3"},
    }
)
SECOND_LAB = config(
    {
        0: {"model": "dx-series", "slots": 4, "cartridges": {1: {"barcode": "V1"}}},
        1: {"model": "disk", "size": "1KiB"},
        2: {"model": "dr706s", "demo_disc": True},
    },
    listen=["127.0.0.1:3260", "127.0.0.1:3270"],
)
NAMES = """AsyncHost CHECK_CONDITION Chap CommandError ConfigError ControlClient ControlError GOOD Host Lab LoginError
    ManualClock MediaError RESERVATION_CONFLICT Result ScsiTargetError Sense Status StorageError TaskFunction
    TaskResponse TransportError Exploration ExploreError Failure GuestError HazardError explore"""
PLUGIN_NAMES = """Access CheckCondition Command Device DeviceType Identity Layout LunConfig MODE_10 MODE_6 ModeHeader
    ModePage Model QuickLayout Request ReservationRules ReservationType SPC3_RULES Sense bits command flag log_sense
    naa_designator prevent_allow report_supported_opcodes serial_page sint uint vendor_designator
    Fields Aspect Effect"""
ROUTES = """add-cartridge add-fault clear-faults drop eject-disc export-cartridge hold import-cartridge insert-disc
    power-cycle release reset trace pause resume port-down port-up
    power-cut silence unsilence port-state add-lun remove-lun resize ask-logout"""
VERBS = {
    "serve": "--listen --control --data-dir --advertise --control-hosts --trace --media-dir",
    "check": "--data-dir",
    "schema": "",
    "health": "--listen --data-dir",
    "status": "--json --control",
    "events": "--json --control --follow --kind --after",
    "run": "--junit --portal --target --lun --chap-user --control --allow-writes",
    "demo": "",
    "explore": "--lab --host --setup --check --inject --linux --runs --seed --replay --json --junit --patience --stuck-after --timeout --kernel --accel --memory --cpus --network --time-limit --max-hold --shard --machines",
    "linux": "--lab --portal --host --kernel --timeout --accel --allow-port --chap-user --control --cpus --data-dir --memory --network --target --machines",
    "pause add": "--lun --opcode --after --target --port --phase",
    "pause wait": "--timeout",
    "pause resume": "",
    "hold": "--initiator --type --key --third-party --element --target --register-only",
    "release": "--initiator --target",
    "reset": "--target",
    "power-cycle": "--target",
    "drop": "",
    "trace": "",
    "disc insert": "--force",
    "disc eject": "--force",
    "cartridge add": "--type --capacity --image --read-only --slot",
    "cartridge import": "--type --capacity --image --read-only --mailslot",
    "cartridge export": "",
    "fault add": "--lun --initiator --opcode --after --times --sense --status --delay --drop --medium-error --tape-alert --jam --target --port --phase --refuse-login --redirect",
    "fault clear": "",
    "tape create": "--type --barcode --capacity --read-only --block-size",
    "tape list": "--blocks --json --partition",
    "tape extract": "--output --partition",
    "tape verify": "--partition",
    "cartridge list": "--json --target",
    "fault list": "--json",
    "pause list": "",
    "port down": "",
    "port up": "",
    "power-cut": "--seed --target",
    "silence": "--port --initiator",
    "unsilence": "--port --initiator",
    "port-state": "--lun --target",
    "add-lun": "--announce --target",
    "remove-lun": "--announce --target",
    "resize": "--target",
    "ask-logout": "",
    "machine crash": "",
    "machine boot": "",
    "machine isolate": "",
    "machine rejoin": "",
    "machine status": "--json",
}
KEYWORDS = {
    scsi_target.explore: """hosts lab setup check inject runs seed replay patience stuck_after timeout linux
        time_limit on_interrupt max_hold shard machines""",
    scsi_target.Lab: "config data_dir media_dirs clock fail_on_hazard",
    scsi_target.Host: "portal target name lun isid chap offers clear_attentions timeout",
    scsi_target.Exploration: "runs complete failure covered notes outcomes all_switches timeline times max_hold longest_hold shard",
    scsi_target.Failure: "reason replay timeline kind switches hazard statuses output times longest_hold",
    plugin.command: "access needs_medium service_action effect",
    plugin.Effect: "reads changes blocks transfers flushes",
}
ATTRIBUTES = {
    scsi_target.Result: "information filemark eom ili value check why deferred",
    scsi_target.Lab: ROUTES.replace("-", "_"),
    scsi_target.ControlClient: ROUTES.replace("-", "_"),
    scsi_target.Host: "select_partitions format_medium allow_overwrite set_encryption",
    LinuxLab: "host machine",
    Machine: "device sg start run crash boot isolate rejoin wait",
    plugin.Aspect: "DATA POSITION CONDITION INVENTORY MEMORY LOGS",
}
KEYS = "alua volatile_cache timing format physical_block_size t10_name phase port refuse_login redirect"
EVENT_KINDS = (
    "conflict hazard reservation reset login logout port media fault pause warning command loss path lun"
)
MODELS = "ait3 dlt8000 sdlt600 dx-series dr706s sdx700c disk lto8"
LABS = "lab cluster small-tapes lto"
RELEASED = ROOT / "tests/released"


def test_the_released_names_routes_and_flags_are_there():
    assert [name for name in NAMES.split() if not hasattr(scsi_target, name)] == []
    assert [name for name in PLUGIN_NAMES.split() if not hasattr(plugin, name)] == []
    assert set(ROUTES.split()) <= set(REQUESTS)
    for verb, flags in VERBS.items():
        assert set(flags.split()) <= {flag for each in COMMANDS[verb].params for flag in each.opts}, verb


def test_the_released_keywords_attributes_keys_and_kinds_are_there():
    for function, names in KEYWORDS.items():
        assert set(names.split()) <= set(inspect.signature(function).parameters), function
    for owner, names in ATTRIBUTES.items():
        assert set(names.split()) <= set(dir(owner)), owner
    keys = {key for definition in json_schema()["$defs"].values() for key in definition["properties"]}
    assert set(KEYS.split()) <= keys
    assert set(MODELS.split()) <= set(model_names()) and set(LABS.split()) <= set(shipped_labs())
    assert set(EVENT_KINDS.split()) <= set(KINDS)


def released(pattern):
    return [pytest.param(path, id=str(path.relative_to(RELEASED))) for path in sorted(RELEASED.glob(pattern))]


@pytest.mark.parametrize("path", released("*/*.yaml"))
def test_a_released_lab_starts_with_all_its_luns(start_lab, path):
    luns = yaml.safe_load(path.read_text())["targets"][0]["luns"]

    assert list(start_lab(path).host().report_luns().value) == list(luns)


@pytest.mark.parametrize("path", released("*/scenarios/*.yaml"))
def test_a_released_scenario_passes_unless_it_expects_an_answer_that_was_corrected(path):
    report = play(Scenario(path))

    if path == RELEASED / "first/scenarios/sdlt600.yaml":  # docs/upgrading.md tells of its LOG SENSE.
        assert (len(report.rows), str(report.rows[-1][1][0])) == (3, "RESERVATION CONFLICT")
    else:
        assert report.failure is None


def write_two_blocks(host):
    host.write_blocks(0, b"one").check()
    host.write_blocks(1, b"two").check()
    host.synchronize_cache().check()
    host.logout()


@pytest.mark.parametrize(
    ("token", "status", "stored"),
    [
        ("v2/a=4", 0, [b"one", b"two"]),  # The logout counts.
        ("v1/a=1/a=error", 1, [b"one", bytes(3)]),
        ("v1/a=1/a=lost-reply", 1, [b"one", b"two"]),
        ("v1/a=1/a=kill", 137, [b"one", bytes(3)]),
        ("v1/a=2/a=power", 1, [bytes(3), bytes(3)]),
        ("v1/a=2/a=power:4", 1, [bytes(3), b"two"]),  # What this seed gave in release 2.0.0.
    ],
)
def test_a_token_of_each_form_keeps_its_meaning(token, status, stored):
    found = []

    def check(host):
        found[:] = [host.read_blocks(block).data[:3] for block in (0, 1)]

    replayed = scsi_target.explore({"a": write_two_blocks}, lab=alone("disk"), check=check, replay=token)

    assert (replayed.outcomes, found) == ([{"statuses": {"a": status}, "runs": 1}], stored)


def test_a_data_folder_of_format_version_1_opens_whole(start_lab, tmp_path):
    shutil.copytree(ROOT / "tests/stored/v1", tmp_path / "data")
    (tmp_path / "data/units/lab").rename(
        tmp_path / "data/units" / TARGET
    )  # A colon would not check out everywhere.

    lab = start_lab(LAB, data_dir=tmp_path / "data")

    changer = lab.host("a", isid=ISID)
    tape, elements = changer.at(1), changer.read_element_status().value
    assert [(e.barcode, e.address, e.source) for e in elements if e.full] == [
        ("V2", drive(0), slot(2)),
        ("ADDED", slot(4), None),
    ]
    assert unit_status(lab, 0)["away"] == [{"barcode": "V1", "place": "outside"}]
    assert changer.mode_sense(0x20).data[6] == 0
    assert read_all(tape) == [b"version one", "mark"]
    assert tape.command("8C 00 0000 00 00 00 00 0800 00000100 00 00", read=256).data[9:] == b"EXAMPLE "
    assert tape.command("A3 05 00000000 00000040 00 00", read=64).data[4:] == b"mine"
    assert (tape.read_reservation().value, lab.host("b", lun=1).rewind()) == (
        (0xA, "exclusive_access"),
        RESERVATION_CONFLICT,
    )


def test_a_data_folder_with_ports_a_disk_and_a_tray_opens_whole(start_lab, tmp_path):
    """Version 2 of the inventory, reservations and mode pages, and version 1 of disk and tray."""
    shutil.copytree(ROOT / "tests/stored/v2", tmp_path / "data")
    (tmp_path / "data/units/lab").rename(tmp_path / "data/units" / TARGET)

    lab = start_lab(SECOND_LAB, data_dir=tmp_path / "data")

    changer, disk = lab.host("a"), lab.host("a", isid=ISID, lun=1, port=2)
    assert [(e.barcode, e.address) for e in changer.read_element_status().value if e.full] == [
        ("V1", slot(3))
    ]
    assert changer.mode_sense(0x20).data[7] & 0x02 == 0
    assert (disk.read_blocks(1).data[:11], changer.at(1).read_blocks(1)) == (
        b"version two",
        RESERVATION_CONFLICT,
    )
    assert (unit_status(lab, 2)["disc"], messages(lab, "warning")) == (None, [])


def test_a_data_folder_with_partitions_and_a_raw_image_opens_whole(start_lab, tmp_path):
    """Version 2 of cartridge and disk, and version 1 of raw-image."""
    data = shutil.copytree(ROOT / "tests/stored/v3", tmp_path / "data")
    (data / "units/lab").rename(data / "units" / TARGET)
    luns = {
        0: {"model": "lto8", "cartridge": {"barcode": "V3"}},
        1: {"model": "disk"},
        2: {"model": "disk", "image": str(data / "own.img")},  # A host has made it look like a gzip file.
    }

    lab = start_lab(config(luns), data_dir=data)

    tape = lab.host("a")
    assert read_all(tape) == [b"index", "mark"]
    assert tape.mode_sense(0x11).data[20:24].hex() == "08102bdc"  # 16 and 87 steps of half of 256 MiB.
    assert tape.command("8C 00 0000 00 00 00 00 0009 0000000D 00 00", read=13).data[9:] == b"\0\0\0\4"
    assert tape.command("8C 00 0000 00 00 00 01 0800 00000100 00 00", read=256).data[9:] == b"EXAMPLE "
    tape.locate(0, partition=1).check()
    assert (tape.read().data, tape.read().sense) == (b"plain", 0x07_74_01)
    tape.set_encryption(bytes(32), mixed=True).check()
    assert tape.read().sense == 0x07_74_03
    tape.set_encryption(bytes(range(32)), mixed=True).check()
    assert read_all(tape) == [b"plain", b"secret", "mark"]
    assert tape.at(1).read_blocks(1).data[:13] == b"version three"
    assert b"SCSITGT" not in tape.at(1).inquiry(0x83).data
    assert gzip.decompress(tape.at(2).read_blocks(0).data) == b"packed by a host"
    assert messages(lab, "warning") == []


# Page 83h of the second lab's disk through port 2, as the second release answered it.
NAA_NAME = bytes.fromhex("01 03 00 08 30657535b014ea8c")
T10_NAME = b"\x02\x01\x00\x28SCSITGT SHARED DISK     6241875331480999"
OF_THE_PORT = (
    bytes.fromhex("51 94 00 04 00000002  53 98 00 2c")
    + b"iqn.2026-12.test.scsi-target:lab,t,0x0002\0\0\0"
    + bytes.fromhex("51 95 00 04 00000001")
)


@pytest.mark.parametrize(
    ("disk", "t10_name", "has_both"),
    [
        ("stored", None, True),
        ("stored", False, False),
        ("blanked", None, True),
        ("new", None, False),
        ("new", True, True),
        ("image", None, False),
        ("image", True, True),
    ],
)
def test_a_stored_disk_keeps_both_its_names(start_lab, tmp_path, disk, t10_name, has_both):
    folder, keys = tmp_path / "data/units" / TARGET / "1", {"model": "disk", "t10_name": t10_name}
    if disk != "new":
        shutil.copytree(ROOT / "tests/stored/v2/units/lab/1", folder)
    if disk == "blanked":
        (folder / "disk.img").unlink()
    if disk == "image":
        keys["image"] = str((folder / "disk.img").rename(tmp_path / "mine.img"))
    lab = start_lab(config({1: keys}, listen=SECOND_LAB["listen"]), data_dir=tmp_path / "data")
    names = (NAA_NAME + T10_NAME if has_both else NAA_NAME) + OF_THE_PORT

    for _ in range(2):
        assert lab.host(lun=1, port=2).inquiry(0x83).data == bytes([0, 0x83, 0, len(names)]) + names
        lab.restart()
    assert json.loads((folder / "disk.json").read_text())["version"] == (2 if disk == "new" else 1)


def test_a_stored_note_of_a_cartridges_last_image_is_understood(start_lab, tmp_path):
    """Version 1 of last-image."""
    shutil.copytree(ROOT / "tests/stored/v2", tmp_path / "data", ignore=shutil.ignore_patterns("units"))

    lab = start_lab(
        config({0: {"model": "sdlt600", "cartridge": {"barcode": "V1"}}}), data_dir=tmp_path / "data"
    )

    lab.host().rewind().check()
    (warning,) = messages(lab, "warning")
    assert f"Its data is in {tmp_path}/data/own.tap" in warning
