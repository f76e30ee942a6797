"""What a lab can tell a test about a command that went wrong."""

from ..initiator.reasons import Sender
from ..lab.assembly import Assembly


def explain_refusal(lab: Assembly, port: int, host: Sender, cdb: bytes) -> str:
    """The gate's own reason, or else the unit's latest hazard, which may be why the data is not there."""
    name = (host.target or "").lower()
    refused, why = _last_refusal(lab, name, port, host)
    if why and refused.startswith(cdb):
        return why
    hazards = [each for each in list(lab.events.hazards) if (each["target"], each["lun"]) == (name, host.lun)]
    return f"earlier, {hazards[-1]['message']}" if hazards else ""


def _last_refusal(lab: Assembly, target: str, port: int, host: Sender) -> tuple[bytes, str]:
    """The CDB that this host was last refused on its LUN, and why."""
    if target in lab.targets:
        session = lab.targets[target].nexuses.get((host.name.lower(), host.isid, port))
        if session and host.lun in session.luns:
            return session.luns[host.lun].refusal
    return b"", ""
