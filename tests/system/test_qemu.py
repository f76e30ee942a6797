"""QEMU's own iSCSI driver, which needs Debian's qemu-utils and qemu-block-extra."""

import subprocess

import pytest

from scsi_target import ConfigError, Lab
from scsi_target.media.disc.mastering import demo_image
from tests.discs import noise
from tests.examples import aimed_at
from tests.support import alone, config, need


@pytest.fixture
def convert(start_lab, tmp_path):
    """Serve disc.iso with these settings, and run the manual's command, which copies it to copy.iso."""
    need("qemu-img")
    (tmp_path / "disc.iso").write_bytes(demo_image() + noise(3001, size=2048))

    def run(command, **options):
        lab = start_lab(config({4: {"model": "dr706s", "disc": tmp_path / "disc.iso", **options}}))
        words = aimed_at(lab, command).split()
        return subprocess.run(words, cwd=tmp_path, capture_output=True, text=True, timeout=120)

    return run


def test_qemu_img_copies_the_disc_byte_for_byte_but_only_with_vpd(example, convert, tmp_path):
    refused = convert(example)
    done = convert(example, vpd=True)

    assert refused.returncode == 1 and "Inquiry command failed" in refused.stderr, refused.stderr
    assert done.returncode == 0, done.stderr
    assert (tmp_path / "copy.iso").read_bytes() == (tmp_path / "disc.iso").read_bytes()


@pytest.mark.parametrize(
    ("options", "name"),
    [
        ("qcow", "a qcow image"),
        ("qcow2", "a qcow2 image"),
        ("qed", "a QED image"),
        ("vdi", "a VDI image"),
        ("vdi -o static=on", "a VDI image"),
        ("vhdx", "a VHDX image"),
        ("vmdk", "a VMDK image"),
        ("vmdk -o subformat=streamOptimized", "a VMDK image"),
        ("vmdk -o subformat=monolithicFlat", "a VMDK image"),
        ("vpc", "a VHD image"),
        ("vpc -o subformat=fixed", "a fixed VHD image"),
        ("parallels", "a Parallels image"),
    ],
)
def test_a_disk_refuses_every_container_that_qemu_makes(tmp_path, options, name):
    need("qemu-img")
    subprocess.run(["qemu-img", "create", "-q", "-f", *options.split(), tmp_path / "disk", "4M"], check=True)

    with pytest.raises(ConfigError, match=name):
        Lab(alone("disk", image=tmp_path / "disk"))
