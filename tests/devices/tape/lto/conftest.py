import pytest

from tests.cli.conftest import run  # noqa: F401 (a fixture)
from tests.devices.tape.lto.support import lto


@pytest.fixture
def start(start_lab):
    """A lab of one LTO-8 drive with a cartridge of these keys, and two hosts."""

    def start(drive=None, data_dir=None, **cartridge):
        lab = start_lab(lto(drive, **cartridge), data_dir=data_dir)
        return lab, lab.host("a"), lab.host("b")

    return start


@pytest.fixture
def tape(start_lab):
    return start_lab(lto()).host()
