"""kill -9 at any moment, during writes and moves, loses nothing that was acknowledged."""

import contextlib
import itertools
import random
import threading

import pytest

from scsi_target import TransportError
from tests.support import config, drive, slot
from tests.tapes import read_all

BARCODES = ["K1", "K2", "K3"]
LAB = config(
    {
        0: {"model": "dx-series", "slots": 4, "drives": [1], "cartridges": {1: {"barcode": "K1..K3"}}},
        1: {"model": "dlt8000"},
    }
)


def places(changer):
    full = [(each.barcode, each.address) for each in changer.read_element_status().value if each.full]
    assert sorted(barcode for barcode, _ in full) == BARCODES
    return dict(full)


class Backup:
    """Works until the target dies, and remembers all that was acknowledged and what was under way."""

    def __init__(self, rng):
        self.rng = rng
        self.tapes = {barcode: [] for barcode in BARCODES}
        self.where = {barcode: slot(n) for n, barcode in enumerate(BARCODES, 1)}
        self.unsure_move = self.unsure_write = None
        self.numbers = itertools.count()

    def move(self, changer, barcode, destination):
        self.unsure_move = {**self.where, barcode: destination}
        changer.move_medium(self.where[barcode], destination).check()
        self.where, self.unsure_move = self.unsure_move, None
        changer.at(1).clear_attentions()

    def load(self, changer, barcode):
        for loaded in [each for each, address in self.where.items() if address == drive(0)]:
            self.move(
                changer,
                loaded,
                self.rng.choice([slot(n) for n in range(1, 5) if slot(n) not in self.where.values()]),
            )
        self.move(changer, barcode, drive(0))

    def append(self, changer, count):
        tape, barcode = changer.at(1), self.rng.choice(BARCODES)
        self.load(changer, barcode)
        tape.space(over="end_of_data").check()
        for _ in range(count):
            block = (
                next(self.numbers).to_bytes(4) * self.rng.choice([1, 333, 60_000])
                if self.rng.random() < 0.9
                else "mark"
            )
            self.unsure_write = barcode, block
            (tape.write_filemarks(immediate=True) if block == "mark" else tape.write(block)).check()
            self.tapes[barcode].append(block)
            self.unsure_write = None

    def work(self, changer):
        for _ in range(10_000):
            self.append(changer, self.rng.randrange(12))

    def audit(self, changer):
        found = places(changer)
        assert found in (self.where, self.unsure_move)
        self.where, self.unsure_move = found, None
        for barcode, blocks in self.tapes.items():
            self.load(changer, barcode)
            on_tape = read_all(changer.at(1))
            if len(on_tape) > len(blocks):
                assert self.unsure_write[0] == barcode
                blocks.append(self.unsure_write[1])
            assert list(map(hash, on_tape)) == list(
                map(hash, blocks)
            )  # A diff of the data would take minutes.
            if len(blocks) > 30:  # Keep the audits short.
                changer.at(1).rewind().check()
                changer.at(1).erase(long=True).check()
                blocks.clear()
        self.unsure_write = None


@pytest.mark.parametrize(
    ("seed", "kills"),
    [
        (0, 5),
        *(
            pytest.param(seed, 50, marks=[pytest.mark.system, pytest.mark.timeout(600)])
            for seed in range(1, 5)
        ),
    ],
)
def test_kills_lose_nothing(serve, seed, kills):
    backup, timing = Backup(random.Random(seed)), random.Random(-seed)

    for _ in range(kills):
        server = serve(LAB)
        changer = server.host()
        backup.audit(changer)
        backup.append(changer, 2)  # However soon the kill comes, there is something to lose.
        killer = threading.Timer(timing.uniform(0, 0.08), server.kill)
        killer.start()
        with contextlib.suppress(TransportError):
            backup.work(changer)
        killer.join()

    backup.audit(serve(LAB).host())


@pytest.mark.parametrize("kills", [3, pytest.param(50, marks=[pytest.mark.system, pytest.mark.timeout(600)])])
def test_kills_lose_no_block_and_no_key_of_a_disk(serve, kills):
    rng, blocks, key = random.Random(kills), [bytes(512)] * 256, 0
    unsure_blocks, unsure_key = blocks, key

    for _ in range(kills + 1):
        server = serve(config({0: {"model": "disk", "size": "128KiB"}}))
        disk = server.host(isid="800000000001")
        for lba in range(256):
            found = disk.read_blocks(lba).data
            assert found in (blocks[lba], unsure_blocks[lba])
            blocks[lba] = found
        stored = sum(disk.read_keys().value)
        assert stored in (key, unsure_key)
        # However soon the kill comes, there is something to lose. The random writes end before this block.
        blocks[255], key = rng.randbytes(512), stored + 1
        disk.write_blocks(255, blocks[255]).check()
        disk.register(key, old_key=stored, aptpl=True).check()
        unsure_blocks, unsure_key = blocks, key
        killer = threading.Timer(rng.uniform(0.01, 0.08), server.kill)
        killer.start()
        with contextlib.suppress(TransportError):
            for _ in range(100_000):
                lba, count, data = (
                    rng.randrange(200),
                    rng.randint(1, 56),
                    rng.choice([rng.randbytes(512), b""]),
                )
                unsure_blocks = [*blocks[:lba], *[data or bytes(512)] * count, *blocks[lba + count :]]
                (disk.write_blocks(lba, data * count) if data else disk.unmap(lba, count)).check()
                blocks, unsure_key = unsure_blocks, key + 1
                disk.register(unsure_key, old_key=key, aptpl=True).check()
                key = unsure_key
        killer.join()
