"""The command set that the tape drives share, in the groups from which a model picks."""

from dataclasses import dataclass

from scsi_target.commands import diagnostics, mode, spc
from scsi_target.gate.model import Model

from . import attributes, capabilities, loading, logs, motion, reading, writing
from .drive import TapeDrive
from .model import TapePersonality

BASIC = (
    *mode.MODE_6,
    *mode.MODE_10,
    capabilities.read_block_limits,
    capabilities.report_density_support,
    diagnostics.read_buffer,
    diagnostics.receive_diagnostic_results,
    diagnostics.send_diagnostic,
    diagnostics.write_buffer,
    loading.load_unload,
    logs.log_select,
    logs.log_sense,
    motion.locate,
    motion.read_position,
    motion.rewind,
    motion.space,
    spc.prevent_allow,
    writing.erase,
    reading.read,
    writing.write,
    writing.write_filemarks,
)
DEVICE_IDENTIFIER = (spc.report_device_identifier, spc.set_device_identifier)
BLOCK_ADDRESSES = (motion.request_block_address, motion.seek_block)
VERIFY = (reading.verify,)
ATTRIBUTES = (attributes.read_attribute, attributes.write_attribute)


@dataclass(frozen=True, kw_only=True)
class TapeModel(TapePersonality, Model[TapeDrive]):
    """A tape drive's data, with its pick of these commands."""
