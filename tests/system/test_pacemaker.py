"""The shipped example: Debian's Pacemaker and Corosync, with fence_scsi."""

import re
import shlex

from tests.support import ROOT, cli, need
from tests.system.scripts import PROGRAMS


def test_the_survivor_takes_over_and_the_lab_refuses_the_loser(example):
    need(*PROGRAMS, "pacemakerd", "cibadmin", "corosync", "fence_scsi", "mkfs.ext4")

    printed = cli(*shlex.split(example)[1:], cwd=ROOT, input="", timeout=850).stdout

    assert "node2 has taken the file system over." in printed
    assert re.search(r"RESERVATION CONFLICT for WRITE\S* from \S+:node1 .*\S+:node2 .* holds", printed)
