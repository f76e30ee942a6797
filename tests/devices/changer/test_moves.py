"""MOVE MEDIUM, the mail slots and the stored inventory."""

import json
import os
from pathlib import Path

import pytest

from scsi_target import GOOD, ControlError, StorageError
from tests.support import (
    DLT,
    ROBOT,
    TARGET,
    config,
    drive,
    mailslot,
    messages,
    open_files,
    sense,
    slot,
    unit_status,
)


def inventory(changer):
    changer.clear_attentions()
    return {each.barcode: each.address for each in changer.read_element_status().value if each.full}


def library(slots=4, cartridges=None, drive_model="dlt8000", **options):
    cartridges = {1: {"barcode": "T1..T3", "type": "dlttape-iv"}} if cartridges is None else cartridges
    changer = {"model": "dx-series", "slots": slots, "drives": [1], "cartridges": cartridges, **options}
    return config({0: changer, 1: {"model": drive_model}})


def test_the_default_lab(scsi_lab):
    spares = ["DLT002", "DLT003", "SDL002", "SDL003", "AIT002", "AIT003"]
    elements = scsi_lab.host().read_element_status().value

    assert [(e.barcode, e.source) for e in elements if e.kind == "drive"] == [
        ("DLT001", slot(1)),
        ("SDL001", slot(2)),
        ("AIT001", slot(3)),
    ]
    assert [e.barcode for e in elements if e.kind == "slot"] == [None] * 3 + spares + [None] * 7


@pytest.mark.system
def test_200_loads_and_unloads_back_to_back_and_each_load_is_ready_at_once(start_lab):
    changer = start_lab(library()).host()
    tape = changer.at(1)

    for _ in range(200):
        assert changer.move_medium(slot(1), drive(0)) == GOOD
        assert [tape.test_unit_ready(), tape.test_unit_ready()] == [sense("6/28/00"), GOOD]
        assert changer.move_medium(drive(0), slot(1)) == GOOD
        assert tape.test_unit_ready() == sense("2/3A/00")


@pytest.mark.parametrize(
    ("cdb", "expected"),
    [
        (f"0000 {slot(16):04x} {slot(15):04x} 0000 00", "5/3B/0E"),
        (f"0000 {slot(4):04x} {slot(5):04x} 0000 00", "5/3B/0D"),
        (f"0000 {slot(4):04x} {drive(0):04x} 0000 00", "5/3B/0D"),
        (f"0000 {slot(17):04x} {slot(15):04x} 0000 00", "5/21/01"),
        (f"0000 {slot(4):04x} {mailslot(1):04x} 0000 00", "5/21/01"),
        (f"0002 {slot(4):04x} {slot(15):04x} 0000 00", "5/21/01"),
        (f"0000 {slot(4):04x} {slot(15):04x} 0000 01", "5/24/00"),
    ],
)
def test_a_move_that_cannot_be_made_changes_nothing(scsi_lab, cdb, expected):
    changer = scsi_lab.host()
    before = inventory(changer)

    assert changer.command(f"A5 00 {cdb} 00") == sense(expected)
    assert inventory(changer) == before


def test_the_wrong_cartridge_for_a_drive_stays_where_it_is_and_the_log_says_why(scsi_lab):
    changer = scsi_lab.host()
    changer.move_medium(drive(0), slot(1)).check()

    assert changer.move_medium(slot(8), drive(0)) == sense("5/30/00")
    assert inventory(changer)["AIT002"] == slot(8)
    assert "AIT002 was not moved to the drive at LUN 1: it is a ait-3" in messages(scsi_lab, "warning")[0]


def test_a_move_unloads_a_drive_unless_a_host_prevents_it_and_every_host_hears_of_a_load(scsi_lab):
    changer, tape = scsi_lab.host("a"), scsi_lab.host("b", lun=DLT)
    tape.write(b"travels").check()
    tape.prevent_removal().check()

    assert changer.move_medium(drive(0), ROBOT) == sense("5/53/02")
    tape.allow_removal().check()
    assert changer.move_medium(drive(0), ROBOT) == GOOD
    assert changer.move_medium(slot(4), slot(16)) == sense("5/3B/0D")  # The gripper is full.
    assert changer.move_medium(ROBOT, drive(0)) == GOOD

    assert [tape.read(), changer.at(DLT).read()] == [sense("6/28/00")] * 2
    assert tape.read().data == b"travels"


def test_a_move_from_drive_to_drive(start_lab):
    two = library(drives=[1, 2])
    two["targets"][0]["luns"][2] = {"model": "dlt8000", "cartridge": {"barcode": "OWN"}}
    changer = start_lab(two).host()
    changer.at(2).write(b"data").check()

    changer.move_medium(drive(1), drive(0)).check()

    changer.at(1).clear_attentions()
    assert (changer.at(1).read().data, changer.at(2).test_unit_ready()) == (b"data", sense("2/3A/00"))
    assert [each.source for each in changer.read_element_status().value if each.barcode == "OWN"] == [slot(4)]


def test_a_move_that_cannot_be_stored_does_not_happen(start_lab):
    lab = start_lab(library(cartridges={1: {"barcode": "T1", "drive": 1}}))
    changer = lab.host()
    os.mkdir(f"{lab.data_dir}/units/{TARGET}/0/.inventory.json.scsi-target")

    assert changer.move_medium(drive(0), slot(2)) == sense("4/44/00")
    assert inventory(changer) == {"T1": drive(0)}
    assert changer.at(1).load() == GOOD


def test_only_loaded_cartridges_are_open(start_lab):
    lab = start_lab(library(slots=1280, cartridges={1: {"barcode": "V0001..V1280"}}))
    changer = lab.host()
    for move in ((slot(1), drive(0)), (drive(0), slot(1)), (slot(1280), drive(0))):
        changer.move_medium(*move).check()
    changer.at(1).test_unit_ready()

    opened = list(open_files())

    assert [Path(path).name for path in opened if path.startswith(f"{lab.data_dir}/cartridges")] == [
        "V1280.tap"
    ]
    assert len(inventory(changer)) == 1280


def test_the_mail_slots(start_lab):
    lab = start_lab(library(mailslots=2))
    changer = lab.host()
    changer.move_medium(slot(1), drive(0)).check()
    changer.at(1).clear_attentions()
    changer.at(1).write(b"off site").check()
    changer.move_medium(drive(0), mailslot(2)).check()

    changer.prevent_removal().check()
    assert changer.move_medium(slot(2), mailslot(1)) == sense("5/53/02")
    with pytest.raises(ControlError, match="locked"):
        lab.export_cartridge(0, 2)
    changer.allow_removal().check()
    assert lab.export_cartridge(0, 2) == "T1"
    assert changer.test_unit_ready() == sense("6/28/01")

    lab.restart()
    assert "T1" not in inventory(changer.login())
    assert lab.import_cartridge(0, "T1") == 1
    changer.clear_attentions()
    assert changer.command("B8 03 0000 0001 00 0000FF 00 00", read=255).data[18] == 0x3B
    changer.move_medium(mailslot(1), drive(0)).check()
    changer.at(1).clear_attentions()
    assert changer.at(1).read().data == b"off site"


@pytest.mark.parametrize(("home", "abroad"), [(0, 2), (2, 0)])
def test_a_cartridge_that_is_carried_to_another_library_stays_there(start_lab, home, abroad):
    empty = {"model": "dx-series", "slots": 2, "mailslots": 1}
    lab = start_lab(config({home: empty | {"cartridges": {1: {"barcode": "T1"}}}, abroad: empty}))
    lab.host(lun=home).move_medium(slot(1), mailslot(1)).check()

    lab.import_cartridge(abroad, lab.export_cartridge(home, 1))
    lab.restart()

    assert [inventory(lab.host(lun=lun)) for lun in (home, abroad)] == [{}, {"T1": mailslot(1)}]
    with pytest.raises(ControlError, match=f"already in LUN {abroad}"):
        lab.import_cartridge(home, "T1")


def test_an_added_cartridge_is_announced_keeps_homes_free_and_survives_a_restart(scsi_lab):
    changer = scsi_lab.host()

    assert scsi_lab.add_cartridge(0, "NEW", type="SDLT-II", capacity="1MiB") == 10
    assert changer.test_unit_ready() == sense("6/28/00")
    scsi_lab.restart()
    assert inventory(changer.login())["NEW"] == slot(10)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"barcode": "dlt001"}, "already in LUN 0"),
        ({"barcode": "NEW", "slot": 4}, "slot 4 holds DLT002"),
        ({"barcode": "NEW", "slot": 17}, "no slot 17"),
        ({"barcode": "../NEW"}, "letters, digits"),
        ({"barcode": "NEW", "type": "sdlt-9"}, "choose from"),
        ({"barcode": "NEW", "image": "/etc/passwd"}, "inside the data folder"),
        ({"barcode": "NEW", "image": "lock"}, "not a .tap file"),
        ({"barcode": "NEW", "lun": 1}, "not a changer"),
    ],
)
def test_a_cartridge_that_cannot_be_added_changes_nothing(scsi_lab, options, cause):
    before = scsi_lab.status()

    with pytest.raises(ControlError, match=cause):
        scsi_lab.add_cartridge(**{"lun": 0} | options)
    assert scsi_lab.status() == before


class TestAnEditedConfiguration:
    """T1 has data and is in the drive, T2 was moved to slot 4, and T3 is in slot 3."""

    @pytest.fixture
    def edit(self, start_lab, tmp_path):
        self.lab = start_lab(library(), data_dir=tmp_path)
        changer = self.lab.host()
        changer.move_medium(slot(1), drive(0)).check()
        changer.move_medium(slot(2), slot(4)).check()
        changer.at(1).clear_attentions()
        changer.at(1).write(b"precious").check()

        def restart_with(edited):
            self.lab.stop()
            self.lab = start_lab(edited, data_dir=tmp_path)
            assert b"precious" in (tmp_path / "cartridges/T1.tap").read_bytes()
            return inventory(self.lab.host())

        return restart_with

    def test_that_lists_no_cartridges_keeps_them_all(self, edit):
        assert edit(library(cartridges={})) == {"T1": drive(0), "T2": slot(4), "T3": slot(3)}
        assert self.lab.host(lun=1).read().data == b"precious"

    def test_that_puts_a_new_cartridge_in_a_taken_slot_finds_it_another(self, edit):
        assert edit(library(cartridges={4: {"barcode": "NEW"}})) == {
            "T1": drive(0),
            "T2": slot(4),
            "T3": slot(3),
            "NEW": slot(2),
        }

    def test_with_too_few_slots_lets_cartridges_wait_until_there_is_room(self, edit):
        assert edit(library(slots=1, cartridges={})) == {"T1": drive(0), "T3": slot(1)}
        assert unit_status(self.lab, 0)["away"] == [{"barcode": "T2", "place": "waiting"}]
        assert sorted(edit(library(cartridges={}))) == ["T1", "T2", "T3"]

    def test_with_another_drive_sends_the_cartridge_home(self, edit):
        assert edit(library(drive_model="ait3"))["T1"] == slot(1)

    def test_that_changes_a_written_cartridges_type_is_overruled(self, edit):
        assert edit(library(cartridges={1: {"barcode": "t1", "type": "ait-3"}}))["T1"] == drive(0)
        assert "has data" in messages(self.lab, "warning")[0]

    def test_that_gives_a_cartridge_to_another_lun_leaves_it_in_one_place(self, edit):
        edited = library(cartridges={})
        edited["targets"][0]["luns"][2] = {"model": "dlt8000", "cartridge": {"barcode": "T1"}}

        assert sorted(edit(edited)) == ["T2", "T3"]
        assert self.lab.host(lun=2).read().data == b"precious"


def test_a_damaged_inventory_stops_the_start_and_is_not_overwritten(start_lab, tmp_path):
    start_lab(library(), data_dir=tmp_path).stop()
    path = tmp_path / "units" / TARGET / "0" / "inventory.json"
    assert json.loads(path.read_text())["version"] == 2
    path.write_text(path.read_text()[:50])

    with pytest.raises(StorageError, match=r"inventory\.json cannot be read"):
        start_lab(library(), data_dir=tmp_path)
    assert len(path.read_text()) == 50


def test_a_cartridge_in_a_slot_with_no_type_suits_the_first_drive(start_lab):
    changer = {"model": "dx-series", "drives": [2, 1], "cartridges": {1: {"barcode": "T1"}}}
    lab = start_lab(config({0: changer, 1: {"model": "dlt8000"}, 2: {"model": "ait3"}}))

    lab.host().move_medium("slot 1", "drive 1").check()

    assert lab.status()["targets"][0]["luns"][2]["cartridge"]["type"] == "ait-3ex"
