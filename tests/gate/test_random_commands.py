"""No CDB, parameter list or mismatch of direction or length may cause a bug or a hang."""

import random
import time
from itertools import count

import pytest

from scsi_target import GOOD, Lab
from tests import support
from tests.discs import MixedDisc
from tests.support import sense

pytestmark = pytest.mark.system  # For the time that it takes.

ROUNDS = 2500
LUNS = {**support.LUNS, "lto8": 5}


def noise(rng, size):
    """Mostly zeros and small numbers, which get past the first check that a handler makes."""
    density = rng.choice([0.1, 0.3, 0.9])
    return bytes(
        rng.choice([1, 1, 2, 8, 24, 0x80, 0xFF, rng.randrange(256)]) * (rng.random() < density)
        for _ in range(size)
    )


@pytest.mark.parametrize("model", LUNS)
@pytest.mark.parametrize("rules", ["model", "spc3", "unkind"])
def test_random_commands(model, rules, tmp_path):
    rng = random.Random(f"{model} {rules}")
    luns = {
        0: {
            "model": "dx-series",
            "slots": 4,
            "mailslots": 1,
            "drives": [1],
            "cartridges": {1: {"barcode": "C1..C2"}},
        },
        **{
            lun: {"model": name, "cartridge": {"barcode": name, "capacity": "2MiB"}}
            for name, lun in LUNS.items()
            if lun not in (0, 4)
        },
        4: {"model": "dr706s", "disc": MixedDisc(tmp_path).path},
    }
    faults, clock = [], time.monotonic
    if rules == "unkind":  # With a clock that leaps whenever it is read.
        faults, clock = [{"medium_error": 2}], count(0, 20).__next__
        for number, lun in luns.items():
            lun |= {"timing": 1} | ({"volatile_cache": True} if number not in (0, 4) else {})
    else:
        luns[LUNS[model]]["reservations"] = rules
    targets = [{"name": "iqn.2026-12.test:lab", "luns": luns}]
    with Lab({"targets": targets, "trace": True, "faults": faults}, clock=clock) as lab:
        hosts = [lab.host(name, lun=LUNS[model]) for name in "ab"]
        opcodes = [code for code in range(256) if hosts[0].command(bytes([code])) != sense("5/20/00")]
        good = set()
        for round_ in range(ROUNDS // 5 if faults else ROUNDS):
            host = hosts[rng.random() < 0.1]
            if round_ % 50 == 0:
                lab.power_cycle(host.lun)
                host.clear_attentions()
                host.command("1B 00 00 00 03 00")
            size = rng.choice([6, 10, 12, 16])
            cdb = bytearray([rng.choice(opcodes), *noise(rng, size - 2), 0])
            data = noise(rng, rng.choice([0, 8, 12, 24, 40, 300])) if rng.random() < 0.5 else b""
            if data and rng.random() < 0.7:  # Put its length where a command of this size has it.
                cdb[{6: 4, 10: 8, 12: 9, 16: 13}[size]] = len(data) & 0xFF
            result = host.command(bytes(cdb), data=data, read=0 if data else rng.choice([0, 4, 255, 70000]))
            assert result != sense("4/44/00"), (cdb.hex(" "), data.hex(" "))
            good.add(cdb[0] if result == GOOD else None)

    assert len(good) > len(opcodes) * 0.6  # The noise does reach the handlers.
