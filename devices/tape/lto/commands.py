"""The command set of an LTO drive."""

from dataclasses import dataclass, replace

from scsi_target.commands import diagnostics, spc
from scsi_target.gate.command import Reply, Request
from scsi_target.gate.device import Device
from scsi_target.gate.model import Model

from .. import commands
from ..model import TapePersonality
from . import formatting, motion, security, writing
from .drive import LtoDrive

_FORCE_DUMP = bytes.fromhex("80 00 0004 0160")  # The page, its length and the number of the test.


def _send_diagnostic(device: Device, request: Request[diagnostics.SendDiagnostic]) -> Reply:
    """LTFS asks for a dump after most errors, and keeps trying if that is refused. Ours is empty."""
    if request.cdb.page_format and request.take(request.cdb.length)[: len(_FORCE_DUMP)] == _FORCE_DUMP:
        return None
    return diagnostics.send_diagnostic.handler(device, request)


# A later command takes the place of an earlier one with its opcode.
ALL = (
    *commands.BASIC,
    *commands.VERIFY,
    *commands.ATTRIBUTES,
    replace(diagnostics.send_diagnostic, handler=_send_diagnostic),
    formatting.format_medium,
    formatting.set_capacity,
    motion.locate,
    motion.read_position,
    motion.space,
    security.security_protocol_in,
    security.security_protocol_out,
    spc.report_supported_opcodes,
    writing.allow_overwrite,
    writing.write,
)


@dataclass(frozen=True, kw_only=True)
class LtoModel(TapePersonality, Model[LtoDrive]):
    """An LTO drive's data, with these commands."""
