"""The primary commands, where a disk after SPC-4 differs from the vendors' older models."""

from dataclasses import replace

from scsi_target.commands import diagnostics, mode, port_groups, spc
from scsi_target.gate.command import AnyCommand, Reply, Request, zero_fields
from scsi_target.reservations.terms import Access
from scsi_target.scsi.layout import Fields, Layout, bits, flag, uint

from .drive import Disk


def _as_read(command: AnyCommand) -> AnyCommand:
    """It passes the Write Exclusive types (SPC-4, table 65).

    Linux asks about the write cache once, and never flushes if MODE SENSE conflicts then.
    """
    return replace(command, access=Access.READ)


def _flushing(mode_select: AnyCommand) -> AnyCommand:
    """Setting SWP writes out what is cached (SPC-4, 7.5.8). So does clearing WCE, after which none would."""

    def select(disk: Disk, request: Request[Fields]) -> Reply:
        was_protected, was_caching = disk.write_protected, disk.caches_writes
        mode_select.handler(disk, request)  # It waits only to save pages, and a disk saves none.
        disk.follow_mode_pages()
        swp_set = disk.write_protected and not was_protected
        wce_cleared = was_caching and not disk.caches_writes
        if not swp_set and not wce_cleared:
            return None
        disk.flush(request)
        return disk.sync()

    return replace(mode_select, handler=select)


class SendDiagnostic(diagnostics.SendDiagnostic):
    self_test_code = bits(1, 7, 5)  # Where a SCSI-2 host puts the LUN.


_SENSE_6, _SELECT_6 = mode.MODE_6
_SENSE_10, _SELECT_10 = mode.MODE_10
_LONG_MODE_SENSE = Layout(10, mode.ModeSense, long_lba=flag(1, 4), allocation_length=uint(7, 2))

COMMANDS = (
    _as_read(_SENSE_6),
    _as_read(replace(_SENSE_10, layout=_LONG_MODE_SENSE)),
    _flushing(_SELECT_6),
    _flushing(_SELECT_10),
    # It has the default self-test only, and must not pass off another as run (SPC-4, 6.42).
    replace(
        diagnostics.send_diagnostic,
        layout=Layout(6, SendDiagnostic),
        validate=zero_fields(SendDiagnostic.self_test_code),
    ),
    _as_read(diagnostics.receive_diagnostic_results),
    _as_read(spc.report_supported_opcodes),
    port_groups.report_target_port_groups,
)
