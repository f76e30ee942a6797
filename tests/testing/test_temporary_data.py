"""What a lab syncs, when its data folder is temporary and when it is the user's."""

import os

import pytest

from scsi_target import Lab
from tests.support import config


@pytest.fixture
def synced(monkeypatch):
    paths = set()
    for call in ("fsync", "fdatasync"):
        monkeypatch.setattr(os, call, lambda fd: paths.add(os.readlink(f"/proc/self/fd/{fd}")))
    return paths


@pytest.mark.parametrize("temporary", [True, False], ids=["temporary", "kept"])
def test_the_users_images_are_synced_and_the_data_folder_only_if_it_is_kept(tmp_path, synced, temporary):
    tape, disk = tmp_path / "mine.tap", tmp_path / "mine.raw"
    tape.touch()
    disk.write_bytes(bytes(4096))
    luns = {
        0: {"model": "sdlt600", "cartridge": {"barcode": "MINE", "image": str(tape)}},
        1: {"model": "sdlt600", "cartridge": {"barcode": "OWN"}},
        2: {"model": "disk", "image": str(disk)},
        3: {"model": "disk"},
    }

    with Lab(config(luns), data_dir=None if temporary else tmp_path / "data") as lab:
        hosts, folder = [lab.host(f"h{lun}", lun=lun) for lun in luns], os.path.realpath(lab.data_dir)
        for host in hosts[:2]:
            host.write(b"data").check()
            host.write_filemarks().check()
        for host in hosts[2:]:
            host.write_blocks(0, b"data", fua=True).check()
        in_folder = {os.path.basename(path) for path in synced if path.startswith(folder)}

        assert {str(tape), str(disk)} <= synced
        assert in_folder == set() if temporary else {"OWN.tap", "disk.img"} <= in_folder
