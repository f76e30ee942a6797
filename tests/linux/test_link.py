"""What a user is told when the guest cannot make hosts ready."""

from pathlib import Path
from types import SimpleNamespace

import pytest

from scsi_target import GuestError
from scsi_target.linux.hosts import Link, Reachable


@pytest.mark.parametrize(
    ("printed", "headline"),
    [
        ("iscsiadm: refused\nthe host b could not log in", "the host b could not log in"),
        ("mount: no room", "the host a and b could not be set up"),
    ],
)
def test_only_a_failed_login_is_called_one(scsi_lab, printed, headline):
    def do(task, **arguments):
        raise GuestError(f"{task} failed", output=printed)

    link = Link(SimpleNamespace(do=do), Reachable.of(scsi_lab), Path.cwd())

    with pytest.raises(GuestError) as failure:
        link.log_in(["a", "b"], None, apart=True)

    assert str(failure.value).startswith(f"{headline}:\n")
    assert failure.value.output == printed.splitlines()[0]
