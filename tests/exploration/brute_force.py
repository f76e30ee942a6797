"""The oracle: every order of a small program, one by one, straight on the devices.

It uses nothing of the search, and none of the declared effects.
"""

import asyncio
import tempfile
from pathlib import Path

from scsi_target.configuration.load import load_config
from scsi_target.instruments.power import power_cut
from scsi_target.lab.assembly import Assembly
from scsi_target.storage.data_folder import DataFolder
from tests.exploration.random_programs import ERROR, KILLED, LOST

CONFLICT = 0x18


def buffered_writes(device):
    return device.volatile_buffer.writes if device.volatile_buffer else 0


class Session:
    """It stands in for a connection."""

    def __init__(self, target, name):
        self.target = target
        self.nexus = target.attach(f"iqn.2026-12.test:{name}", "800000000001", 1, self, "nowhere")

    def abort_tasks(self, lun, *, notify):
        """Commands run one at a time, so there is never one to abort."""

    def drop(self, reason, *, logout=False):
        if self.nexus:
            nexus, self.nexus = self.nexus, None
            self.target.detach(nexus, reason, logout=logout)


class World:
    """One order, as far as it has come."""

    def __init__(self, program, lab):
        self.program, self.lab = program, lab
        (self.target,) = lab.targets.values()
        self.sessions, self.hosts, self.pending, self.seen = {}, {}, {}, {}
        self.injected = False
        self.failing = None  # The host and the command that have had the error.

    async def start(self):
        await self.settle()
        for name, command in self.program.setup():
            await self.log_in_afresh(name)
            assert (await self.do(name, command))[0] == 0
            self.sessions[name].drop("done", logout=True)
        for name in self.program.scripts:
            await self.log_in_afresh(name)
            self.hosts[name] = self.program.host(name)
            self.advance(name, None)

    async def log_in_afresh(self, name):
        session = self.sessions[name] = Session(self.target, name)
        for nexus in session.nexus.luns.values():
            nexus.attentions.clear()

    async def settle(self):
        for gate in self.target.gates.values():
            async with gate.unit.lock.held():
                pass

    def advance(self, name, answer):
        try:
            self.pending[name] = self.hosts[name].send(answer)
        except StopIteration as end:
            self.seen[name] = end.value
            self.pending[name] = ("end",)
            if not self.program.may_hold(name):  # Its logout could be anywhere, to no effect.
                self.sessions[name].drop("done", logout=True)
                del self.pending[name]

    def moves(self):
        moves, inject = [(name, "") for name in self.pending], "" if self.injected else self.program.inject
        if inject == "power" and not self.pending:
            buffered = [lun for lun, gate in self.target.gates.items() if buffered_writes(gate.device)]
            last = [("a", cut) for lun in buffered for cut in self.cuts(lun)]
            return [("a", "nothing"), *last] if last else []
        for name, (verb, *arguments) in self.pending.items():
            if not (inject and self.sessions[name].nexus) or verb in ("login", "logout", "disconnect", "end"):
                continue
            if inject == "power":
                moves += [(name, cut) for cut in self.cuts(arguments[0] if arguments else 0)]
            elif verb in ("command", "wait") or inject not in ("error", "lost-reply"):
                moves.append((name, inject))
        return moves

    def cuts(self, lun):
        """Each is a LUN and a seed. The search must try at least these."""
        device = self.target.gates[lun].device
        if device.volatile_buffer is None:
            return []
        return [(lun, seed) for seed in (None, *range(5 if buffered_writes(device) else 0))]

    async def make(self, name, inject):
        """False if it only waited, which is as if it had not tried."""
        action = self.pending.get(name)
        self.injected |= bool(inject)
        if isinstance(inject, tuple):
            await power_cut(self.target.gates[inject[0]], inject[1])
        elif inject:
            await getattr(self, f"inject_{inject.replace('-', '_')}")(name, action)
        elif self.failing == (name, action) and self.sessions[name].nexus:
            self.advance(name, ERROR)
        elif action[0] == "end":
            self.sessions[name].drop("done", logout=True)
            del self.pending[name]
        else:
            answer = await self.do(name, action)
            if action[0] == "wait" and answer != LOST and answer[0] == CONFLICT:
                return False
            self.advance(name, answer)
        await self.settle()
        return True

    async def inject_crash(self, name, action):
        self.sessions[name].drop("a crash")
        self.advance(name, LOST)

    async def inject_reset(self, name, action):
        self.target.gates[action[1] if len(action) > 1 else 0].reset("a reset")

    async def inject_error(self, name, action):
        self.failing = name, action
        self.advance(name, ERROR)

    async def inject_lost_reply(self, name, action):
        await self.do(name, action)
        await self.settle()
        await self.inject_crash(name, action)

    async def inject_kill(self, name, action):
        self.sessions[name].drop("a kill")
        self.seen[name] = KILLED
        del self.pending[name]

    async def inject_nothing(self, name, action):
        """The order that has no power cut after the last command."""

    async def do(self, name, action):
        verb, session = action[0], self.sessions[name]
        if verb in ("login", "logout", "disconnect"):
            session.drop(verb, logout=verb == "logout")
            if verb == "login":
                self.sessions[name] = Session(self.target, name)
            return verb
        if not session.nexus:
            return LOST
        if verb in ("command", "wait"):
            _, lun, call = action
            request = await self.target.gates[lun].run(session.nexus.luns[lun], call.cdb, call.data)
            return request.status, bytes(request.sense), bytes(request.reply)
        if verb == "lun_reset":
            self.target.gates[action[1]].reset(verb, sender=session.nexus)
        else:
            self.target.reset(verb, sender=session.nexus, power=verb == "cold_reset")
        if verb == "cold_reset":
            self.target.drop_all(verb)
            return LOST
        return verb

    async def outcome(self):
        hazard = bool(self.lab.events.hazards)
        await self.log_in_afresh("check")
        check, answer = self.program.check(), None
        try:
            while True:
                answer = await self.do("check", check.send(answer))
        except StopIteration as end:
            return (tuple(sorted(self.seen.items())), end.value), hazard


async def _every_order(program):
    """Depth first. Each order starts from a new lab, and takes the first move wherever it has a choice."""
    config, beginnings = load_config(program.lab), [[]]
    while beginnings:
        beginning, made, order = beginnings.pop(), [], []
        with tempfile.TemporaryDirectory() as path:
            folder = DataFolder(Path(path), throwaway=True, copies_images=True)
            lab = Assembly(config, folder)
            await lab.start()
            world = World(program, lab)
            await world.start()
            while moves := world.moves():
                if len(made) < len(beginning):
                    move = beginning[len(made)]
                else:
                    move = moves[0]
                    beginnings += [[*made, other] for other in moves[1:]]
                made.append(move)
                if world.pending:  # A cut after the last command needs its own switch, at most.
                    order.append(move[0])
                elif move[1] != "nothing":
                    order.append(None)
                if not await world.make(*move):
                    break
            else:
                yield order, *await world.outcome()
            await lab.close()
            folder.close()


def every_outcome(program):
    """Each outcome with the fewest switches that give it, and whether any order raises a hazard."""

    async def collect():
        outcomes, any_hazard = {}, False
        async for order, outcome, hazard in _every_order(program):
            switches = sum(order[n] != order[n + 1] for n in range(len(order) - 1))
            outcomes[outcome] = min(switches, outcomes.get(outcome, switches))
            any_hazard |= hazard
        return outcomes, any_hazard

    return asyncio.run(collect())
