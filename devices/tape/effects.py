"""What a tape drive's commands read and change."""

from scsi_target.gate.effects import Aspect, Effect

_TAPE = Aspect.DATA | Aspect.BUFFER
_ALL = _TAPE | Aspect.POSITION | Aspect.LOGS | Aspect.MEMORY

READS_POSITION = Effect(reads=_TAPE | Aspect.POSITION)
READS_ALL = Effect(reads=_ALL)
READS_AND_CLEARS_ALERTS = Effect(reads=_ALL, changes=Aspect.LOGS)
POSITIONS = Effect(reads=Aspect.DATA, changes=Aspect.POSITION, flushes=True)
READS_BLOCKS = Effect(reads=Aspect.DATA, changes=Aspect.POSITION | Aspect.LOGS, transfers=True, flushes=True)
WRITES_BLOCKS = Effect(changes=Aspect.DATA | Aspect.POSITION | Aspect.LOGS, transfers=True)
# WRITE FILEMARKS flushes by itself, after its marks, unless it has Immed.
WRITES_MARKS = Effect(reads=Aspect.BUFFER, changes=Aspect.DATA | Aspect.POSITION | Aspect.LOGS)
WRITES_NO_MARKS = Effect(reads=Aspect.BUFFER)
ERASES = Effect(changes=Aspect.DATA | Aspect.POSITION | Aspect.LOGS, flushes=True)
WRITES_ATTRIBUTES = Effect(reads=_ALL, changes=Aspect.MEMORY)
LOADS = Effect(reads=_ALL, changes=Aspect.CONDITION | Aspect.POSITION | Aspect.LOGS, flushes=True)
