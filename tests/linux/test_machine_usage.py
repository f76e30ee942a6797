"""What is refused before any machine is started."""

from pathlib import Path

import pytest

from scsi_target import GuestError
from scsi_target.linux.hardware import Hardware
from scsi_target.linux.machines.cluster import check_machine_names
from tests.support import cli


@pytest.mark.parametrize("name", ["1", "iqn.2026-12.test:a", "LocalHost", "a" * 64])
def test_a_machines_name_must_do_as_a_host_name(name):
    check_machine_names(["node-1.example", "a" * 63])

    with pytest.raises(GuestError, match="a machine's name starts with a letter"):
        check_machine_names(["b", name])


@pytest.mark.parametrize(
    ("folder", "option"), [("/etc", "network"), ("/etc", "clustered"), ("/sbin", "clustered")]
)
def test_a_guest_never_shares_a_folder_whose_files_it_replaces(folder, option):
    folder = Path(folder).resolve()
    Hardware(kernel=None, shared=[folder])
    Hardware(kernel=None, shared=[folder / "inner"], **{option: True})

    with pytest.raises(GuestError, match="it would overwrite yours"):
        Hardware(kernel=None, shared=[folder], **{option: True})


def test_the_machine_verbs_say_where_they_work():
    assert "linux --machines" in cli("machine", "crash", "a", status=1).stderr
