"""Pauses: one host's next matching command, or the reply to it, waits at the gate until it is let go."""

from dataclasses import dataclass
from functools import partial
from itertools import count

from ..configuration.fault import Phase
from ..configuration.fault_scope import Scope, command_scope, remaining_scope
from ..configuration.lab import LabConfig
from ..configuration.pause import Pause
from ..errors import ControlError
from ..gate.command import Request
from ..gate.gate import Gate
from ..gate.instrument import Instrument
from ..gate.nexus import host_record
from ..scsi.layout import Fields
from .faults import in_scope, what_was_caught
from .replies import ReplyInstrument

_MAX_PAUSES = 1000


@dataclass(eq=False)
class ArmedPause:
    id: int
    spec: Pause
    scope: Scope
    seen: int = 0
    held: tuple[Gate, Request[Fields]] | None = None


class _Barrier(Instrument):
    def __init__(self, board: "PauseBoard", gate: Gate) -> None:
        self._board, self.gate = board, gate

    def before(self, request: Request[Fields]) -> bool:
        return self._board.catch(self.gate, request, "command")


class _ReplyBarrier(ReplyInstrument):
    def __init__(self, board: "PauseBoard", gate: Gate) -> None:
        self._board, self.gate = board, gate

    def before_reply(self, request: Request[Fields]) -> bool:
        return not request.aborted and self._board.catch(self.gate, request, "reply")


class PauseBoard:
    """A gate has its barrier only while a pause waits for a command there."""

    def __init__(self, config: LabConfig) -> None:
        self._config = config
        self._barriers: dict[tuple[tuple[str, int], Phase], _Barrier | _ReplyBarrier] = {}
        self.armed: dict[int, ArmedPause] = {}
        self._ids = count(1)

    def add_unit(self, gate: Gate) -> None:
        """The pauses that wait apply to it too."""
        place = gate.unit.target_name, gate.unit.lun
        self._barriers[place, "command"] = _Barrier(self, gate)
        self._barriers[place, "reply"] = _ReplyBarrier(self, gate)
        if self.armed:
            for pause in self.armed.values():
                pause.scope = remaining_scope(pause.spec, self._config)
            self._place_barriers()

    def remove_unit(self, gate: Gate) -> None:
        place = gate.unit.target_name, gate.unit.lun
        del self._barriers[place, "command"], self._barriers[place, "reply"]

    def add(self, spec: Pause) -> int:
        scope = command_scope(spec, self._config)
        if len(self.armed) >= _MAX_PAUSES:
            raise ControlError(f"there are {_MAX_PAUSES} pauses already")
        pause = ArmedPause(next(self._ids), spec, scope)
        self.armed[pause.id] = pause
        self._place_barriers()
        return pause.id

    def resume(self, pause_id: int | None) -> int:
        """End one pause, or all, and let what they hold go on. Returns how many that was."""
        chosen = [each for each in self.armed.values() if pause_id in (None, each.id)]
        if pause_id is not None and not chosen:
            raise ControlError(
                f"there is no pause {pause_id}; it may have been resumed, or its command aborted"
            )
        for pause in chosen:
            self._end(pause, "let go")
        self._place_barriers()
        for pause in chosen:
            if pause.held:
                gate, request = pause.held
                go_on = gate.answer if pause.spec.phase == "reply" else gate.resume
                go_on(request)
        return len(chosen)

    def _place_barriers(self) -> None:
        waiting = [pause for pause in self.armed.values() if not pause.held]
        wanted = {(place, pause.spec.phase) for pause in waiting for place in pause.scope}
        for key, barrier in self._barriers.items():
            if key in wanted:
                barrier.gate.attach(barrier)
            else:
                barrier.gate.detach(barrier)

    def catch(self, gate: Gate, request: Request[Fields], phase: Phase) -> bool:
        if request.nexus.it.transport is None:  # A pretend host acts for the operator.
            return False
        place = gate.unit.target_name, gate.unit.lun
        due = []
        for pause in self.armed.values():
            waits_here = not pause.held and pause.spec.phase == phase and place in pause.scope
            if waits_here and in_scope(request, pause.scope[place], pause.spec):
                pause.seen += 1
                if pause.seen > pause.spec.after:
                    due.append(pause)
        if not due:
            return False
        pause = due[0]
        pause.held = gate, request
        request.on_abort = partial(self._end, pause, "aborted")
        self._report(pause, "held")
        self._place_barriers()
        return True

    def _end(self, pause: ArmedPause, how: str) -> None:
        del self.armed[pause.id]
        if pause.held:
            pause.held[1].on_abort = None
            self._report(pause, how)

    def _report(self, pause: ArmedPause, outcome: str) -> None:
        assert pause.held
        gate, request = pause.held
        who, command = request.nexus.initiator, request.command.name
        message = f"pause {pause.id}: {what_was_caught(request, pause.spec)} from {who} was {outcome}"
        gate.unit.report(
            "pause", message, **host_record(who), pause=pause.id, command=command, outcome=outcome
        )
