"""What a lab can tell a test about a command that went wrong."""

from ..initiator.reasons import Sender
from ..lab.assembly import Assembly


def explain_refusal(lab: Assembly, port: int, host: Sender, cdb: bytes) -> str:
    """The gate's own reason, or else the unit's latest hazard, which may be why the data is not there."""
    name = (host.target or "").lower()
    it = lab.targets[name].nexuses.get((host.name.lower(), host.isid, port)) if name in lab.targets else None
    nexus = it.luns.get(host.lun) if it else None
    refused, why = nexus.refusal if nexus else (b"", "")
    if why and refused.startswith(cdb):
        return why
    hazards = [each for each in list(lab.events.hazards) if (each["target"], each["lun"]) == (name, host.lun)]
    return f"earlier, {hazards[-1]['message']}" if hazards else ""
