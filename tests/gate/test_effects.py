"""The declared effects, against the devices: two steps whose footprints do not conflict must commute.

Two equal labs are sent the same pairs of commands. Where the footprints say that the order does not matter,
the second lab gets them the other way round. The labs must still give the same answers, and be in the same state.
"""

import random
from contextlib import AsyncExitStack
from functools import partial
from itertools import product

import pytest

from scsi_target import ManualClock
from scsi_target.configuration.load import load_config
from scsi_target.gate.action import ActionKind
from scsi_target.gate.footprint import Observation
from scsi_target.initiator.commands import Call, CdbBuilder
from scsi_target.lab.assembly import Assembly
from scsi_target.scsi.port_state import PortGroup
from scsi_target.storage.data_folder import DataFolder
from tests.discs import MixedDisc
from tests.gate.test_random_commands import noise
from tests.support import config, drive, slot

BUILD = CdbBuilder()
KEYS = {"a": 1, "b": 2}
SHARED = "write_exclusive_registrants_only"
ACTIONS = (ActionKind.LOGIN, ActionKind.LOGOUT, ActionKind.LUN_RESET)


def raw(cdb, data=""):
    return Call(bytes.fromhex(cdb), bytes.fromhex(data))


def meaningful(host):
    """Commands that do something, which noise would seldom hit on. Each device takes those that it has."""
    mark, key = host.encode(), KEYS[host]
    return [
        BUILD.register(key, ignore_existing=True),
        BUILD.persistent_reserve(key, SHARED),
        BUILD.preempt(key, 3 - key, SHARED, abort=True),
        BUILD.register_and_move(key, f"iqn.2026-12.test:{'ab'[key % 2]}", 3 - key),
        BUILD.clear(key),
        BUILD.reserve(elements=[slot(key)]),
        BUILD.prevent_removal(),
        BUILD.allow_removal(),
        BUILD.mode_sense(),
        BUILD.request_sense(),
        BUILD.read_keys(),
        *(BUILD.log_sense(page) for page in (0x02, 0x03, 0x2E, 0x30, 0x31)),
        BUILD.set_block_length(512 * key),
        BUILD.write(mark * 5000),
        BUILD.write_filemarks(),
        BUILD.write_filemarks(0),
        BUILD.read(8192),
        BUILD.space(-1),
        BUILD.read_position(),
        BUILD.load(),
        BUILD.unload(),
        BUILD.read_element_status(),
        BUILD.move_medium(drive(0), slot(1)),
        BUILD.move_medium(slot(1), drive(0)),
        BUILD.move_medium(slot(2), slot(3)),
        BUILD.move_medium(slot(3), slot(2)),
        *(BUILD.write_blocks(lba, mark * 1024) for lba in (0, 1, 8)),
        *(BUILD.read_blocks(lba, 2) for lba in (0, 2, 7, 255)),
        BUILD.write_blocks(255, mark),
        BUILD.write_blocks(1, mark, fua=True),
        BUILD.synchronize_cache(),
        raw("28 08 00 00 00 00 00 00 01 00"),  # READ with FUA.
        raw("2F 00 00 00 00 08 00 00 01 00"),  # VERIFY.
        BUILD.write_same(2, 7, mark),
        BUILD.unmap(0, 8),
        BUILD.compare_and_write(1, b"", mark),
        BUILD.open_tray(),
        BUILD.close_tray(),
        BUILD.play_audio(400, 50),
        raw("08 00 00 00 00 00"),  # On a disk, 256 blocks.
        raw("9E 12 00 00 00 00 00 00 00 00 00 00 01 00 00 00"),  # GET LBA STATUS.
        raw("42 00 40 01 00 00 00 00 30 00"),  # READ SUB-CHANNEL.
        raw("4C 02 00 00 00 00 00 00 00 00"),  # LOG SELECT.
        raw("3B 02 00 00 00 00 00 00 01 00", mark.hex()),  # WRITE BUFFER.
        raw("3C 02 00 00 00 00 00 00 04 00"),
        raw("A4 06 00 00 00 00 00 00 00 01 00 00", mark.hex()),  # SET DEVICE IDENTIFIER.
        # SET TARGET PORT GROUPS, each state on either port, and REPORT TARGET PORT GROUPS.
        *(raw("A4 0A 00 00 00 00 00 00 00 08 00 00", f"00000000 0{state}00 000{key}") for state in range(4)),
        raw("A3 0A 00 00 00 00 00 00 00 40 00 00"),
        raw("A3 05 00 00 00 00 00 00 00 40 00 00"),
        raw("8D 00 00 00 00 00 00 00 00 00 00 00 00 0A 00 00", "00000006 1400 00 0001" + mark.hex()),
        raw("8C 00 00 00 00 00 00 00 00 00 00 00 10 00 00 00"),  # READ ATTRIBUTE.
        raw("B6 00 00 00 00 05 00 00 00 28 00 00", "2A" + "00" * 39),  # SEND VOLUME TAG.
    ]


def meaningful_on_lto(host):
    key = KEYS[host]
    return [
        *(BUILD.locate(block, partition=partition) for block in (0, 1) for partition in (0, 1)),
        raw("92 1A 00 01 0000000000000000 00 00 00 00"),  # LOCATE(16), to the end of partition 1.
        BUILD.select_partitions([key, 0]),
        BUILD.format_medium(),
        raw("0B 00 00 FFFF 00"),  # SET CAPACITY.
        *(BUILD.allow_overwrite(block) for block in (0, 1)),
        BUILD.mode_select(
            bytes.fromhex("00001000 5001 001C 00 12 0100").ljust(36, b"\0")
        ),  # Append-only, and a warning.
        BUILD.mode_select(
            bytes.fromhex("00001000 4AF0 001C 02 04 40").ljust(36, b"\0")
        ),  # A checksum on reading.
        BUILD.set_encryption(host.encode() * 32, mixed=True),
        BUILD.set_encryption(host.encode() * 32, local=True),
        *(raw(f"A2 20 {page} 0000 00000100 00 00") for page in ("0020", "0021")),
        BUILD.log_sense(0x17),
        BUILD.persistent_reserve(key, "exclusive_access_registrants_only"),
    ]


class Bench:
    """A lab with no sockets, and two hosts."""

    async def open(self, luns, path, stack, alua=False):
        folder = DataFolder(path, throwaway=True, copies_images=True)
        stack.callback(folder.close)
        top = {"alua": True, "listen": ["127.0.0.1:1", "127.0.0.1:2"]} if alua else {}
        lab = Assembly(load_config(config(luns, **top)), folder, ManualClock())
        self.ports = {"a": 1, "b": 2 if alua else 1}
        await lab.start()
        stack.push_async_callback(lab.close)
        (self.target,) = lab.targets.values()
        self.sessions = {}
        for host in KEYS:
            self.log_in(host)
        await self.settle()
        return self

    def log_in(self, host):
        self.log_out(host)
        self.sessions[host] = self.target.attach(f"iqn.2026-12.test:{host}", "1", self.ports[host], None, "")

    def log_out(self, host):
        if host in self.sessions:
            self.target.detach(self.sessions.pop(host), "", logout=True)

    async def settle(self):
        for gate in self.target.gates.values():
            if gate.unit.lock.busy:
                async with gate.unit.lock.held():
                    pass

    async def make_ready(self, lun):
        """So that most commands reach their handlers."""
        for host in KEYS.keys() - self.sessions.keys():
            self.log_in(host)
        for nexus in (each for session in self.sessions.values() for each in session.luns.values()):
            nexus.attentions.clear()
        gate = self.target.gates[lun]
        if gate.device.not_ready:
            for cdb in ("1B 00 00 00 01 00", "1B 00 00 00 03 00"):
                await gate.run(self.sessions["a"].luns[lun], bytes.fromhex(cdb))
            self.sessions["b"].luns[lun].attentions.clear()
        if gate.unit.config.model == "lto8" and gate.device.rewound_by_restart:
            divide = [BUILD.select_partitions([1, 0]), BUILD.format_medium()]
            for call in [BUILD.load(), *(divide if len(gate.device.images) == 1 else [])]:
                await gate.run(self.sessions["a"].luns[lun], call.cdb, call.data)
            self.sessions["b"].luns[lun].attentions.clear()

    async def do(self, host, lun, what):
        """Gives the answer and the footprint."""
        gates = self.target.gates
        if isinstance(what, ActionKind):
            reached = [gates[lun]] if what.resets else list(gates.values())
            effects = {gate: what.effect(gate.unit, f"iqn.2026-12.test:{host}") for gate in reached}
            observation = Observation(reached)
            happen = {ActionKind.LOGIN: self.log_in, ActionKind.LOGOUT: self.log_out}
            happen.get(what, partial(gates[lun].reset, sender=None))(host)
            await self.settle()
            return None, observation.of_action(effects)
        before = Observation(gates.values())
        request = await gates[lun].run(self.sessions[host].luns[lun], what.cdb, what.data)
        answer = request.command.name, request.status, bytes(request.sense), bytes(request.reply)
        await self.settle()
        return answer, before.of_command(
            gates[lun], request, request.command.effect_of(gates[lun].device, request)
        )

    def state(self):
        """Beside this, whatever differs shows in the answers that follow."""
        found = []
        for gate in self.target.gates.values():
            unit, persistent = gate.unit, gate.unit.engine.persistent
            gate.device.mode_header()
            found += [
                gate.device.describe(),
                gate.device.volatile_buffer and gate.device.volatile_buffer.writes,
                vars(getattr(gate.device, "health", self)).get("alerts"),
                unit.mode.current,
                unit.port_groups,
                [(each.maker, each.elements) for each in unit.engine.reservations],
                [(each.initiator, each.key) for each in persistent.registrations.values()],
                (persistent.type, persistent.key, persistent.generation),
                {
                    each.initiator.name: (each.attentions, each.prevents_removal)
                    for each in unit.nexuses.values()
                },
            ]
        return found


async def commands_that_work(bench, lun, rng):
    """By host. Every command of the unit is there, most of them in a form that gets GOOD."""
    gate, found = bench.target.gates[lun], {host: [] for host in KEYS}
    for host, calls in found.items():
        calls += [
            each for each in meaningful(host) if gate.unit.commands.find(each.cdb[0], each.cdb[1] & 0x1F)
        ]
        if gate.unit.config.model == "lto8":
            calls += meaningful_on_lto(host)
    covered = {gate.unit.commands.find(each.cdb[0], each.cdb[1] & 0x1F) for each in found["a"]}
    for command in gate.unit.commands.commands:
        assert command.effect is not None, command.name
        for _ in range(0 if command in covered and command.opcode != 0x08 else 40):
            cdb = bytearray([command.opcode, *noise(rng, command.layout.size - 2), 0])
            cdb[1] = command.service_action or cdb[1]
            call = Call(bytes(cdb), noise(rng, 1024))
            await bench.make_ready(lun)
            (_, status, *_), _ = await bench.do("a", lun, call)
            if not status:
                break
        if command not in covered:
            for calls in found.values():
                calls.append(call)
        gate.reset("")
    return found


LIBRARY = {
    "model": "dx-series",
    "slots": 3,
    "drives": [1],
    "cartridges": {1: {"barcode": "T1", "drive": 1}, 2: {"barcode": "T2"}},
}
TAPE = {"cartridge": {"barcode": "T1"}, "reservations": "spc3"}
CASES = {
    "disk": {0: {"model": "disk", "size": "256KiB"}},
    "disk with a cache": {0: {"model": "disk", "size": "256KiB", "volatile_cache": True}},
    "disk with alua": {0: {"model": "disk", "size": "256KiB"}},
    "dlt8000": {0: {"model": "dlt8000", **TAPE}},
    "sdlt600 with a buffer": {0: {"model": "sdlt600", "volatile_cache": True, **TAPE}},
    "sdx700c": {0: {"model": "sdx700c", **TAPE}},
    "lto8": {0: {"model": "lto8", "volatile_cache": True, "cartridge": {"barcode": "T1", "capacity": "9MB"}}},
    "dr706s": {0: {"model": "dr706s"}},
    "dx-series": {0: LIBRARY, 1: {"model": "dlt8000"}},
    "dx-series and its drive": {0: LIBRARY, 1: {"model": "sdlt600"}},
}


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("share", [0.12, pytest.param(1, marks=pytest.mark.system)], ids=["some", "all"])
async def test_independent_steps_commute(case, share, tmp_path):
    luns, rng = CASES[case], random.Random(case)
    if case == "dr706s":
        luns = {0: {**luns[0], "disc": MixedDisc(tmp_path).path}}
    b_lun = int("drive" in case)
    async with AsyncExitStack() as stack:
        scratch, one, other = [
            await Bench().open(luns, tmp_path / name, stack, "alua" in case) for name in "012"
        ]
        of_a = [*(await commands_that_work(scratch, 0, rng))["a"], *ACTIONS]
        of_b = [*(await commands_that_work(scratch, b_lun, rng))["b"], *ACTIONS]
        pairs = list(product(of_a, of_b))
        swapped = 0
        for number, (x, y) in enumerate(rng.sample(pairs, int(len(pairs) * share))):
            steps = rng.sample([("a", 0, x), ("b", b_lun, y)], 2)
            for bench in (one, other):
                if number % 8 == 0:
                    bench.target.gates[0].device.lose_buffer(number)
                    bench.target.reset("", power=True)
                    groups = bench.target.gates[0].unit.port_groups
                    groups.update(dict.fromkeys(groups, PortGroup()))
                await bench.make_ready(b_lun)
            results = [await one.do(*step) for step in steps]
            if results[0][1].conflicts(results[1][1]):
                again = [await other.do(*step) for step in steps]
            else:
                swapped += 1
                again = [await other.do(*step) for step in reversed(steps)][::-1]
            assert again == results, steps
            assert other.state() == one.state(), steps

    assert swapped > len(pairs) * share / 5


async def footprints(tmp_path, *steps, luns=None):
    async with AsyncExitStack() as stack:
        bench = await Bench().open(luns or {0: {"model": "disk"}, 1: {"model": "disk"}}, tmp_path, stack)
        await bench.make_ready(0)
        return [(await bench.do(*step))[1] for step in steps]


async def test_a_logout_races_with_the_reset_that_took_its_reservation(tmp_path):
    steps = ("a", 0, BUILD.reserve()), ("b", 0, ActionKind.LUN_RESET), ("a", 0, ActionKind.LOGOUT)

    _, reset, logout = await footprints(tmp_path, *steps)

    assert reset.conflicts(logout)


async def test_a_repeated_reserve_races_with_fencing_on_another_unit(tmp_path):
    """It makes the watch for a split brain look again."""
    reserve = "a", 0, BUILD.persistent_reserve(1, SHARED)
    steps = [(host, lun, BUILD.register(key)) for host, key in KEYS.items() for lun in (0, 1)]
    steps += [
        reserve,
        ("a", 1, BUILD.persistent_reserve(1, SHARED)),
        reserve,
        ("b", 1, BUILD.preempt(2, 1, SHARED)),
    ]

    *_, repeated, preempt = await footprints(tmp_path, *steps)

    assert not repeated.alters and repeated.conflicts(preempt)


@pytest.mark.parametrize(
    "other",
    [BUILD.write(b"block"), BUILD.read(5), raw("A2 20 0020 0000 00000100 00 00")],
    ids=["write", "read", "encryption status"],
)
async def test_a_key_for_all_hosts_races_with_what_another_host_does_under_it(tmp_path, other):
    steps = ("a", 0, BUILD.set_encryption(b"k" * 32)), ("b", 0, other)

    setting, using = await footprints(tmp_path, *steps, luns=CASES["lto8"])

    assert setting.conflicts(using)


async def test_setting_a_key_that_no_other_host_sees_is_not_a_poll(tmp_path):
    step = "a", 0, BUILD.set_encryption(b"k" * 32, local=True)

    (setting,) = await footprints(tmp_path, step, luns=CASES["lto8"])

    assert setting.alters
