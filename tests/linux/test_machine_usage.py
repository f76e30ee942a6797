"""What is refused before any machine is started."""

import pytest

from scsi_target import GuestError
from scsi_target.linux.machines.cluster import check_machine_names
from tests.support import cli


@pytest.mark.parametrize("name", ["1", "iqn.2026-12.test:a", "LocalHost", "a" * 64])
def test_a_machines_name_must_do_as_a_host_name(name):
    check_machine_names(["node-1.example", "a" * 63])

    with pytest.raises(GuestError, match="a machine's name starts with a letter"):
        check_machine_names(["b", name])


def test_the_machine_verbs_say_where_they_work():
    assert "linux --machines" in cli("machine", "crash", "a", status=1).stderr
