"""What the first run must show, since a search that can test nothing must not pass."""

from ..errors import ExploreError
from .trial import Trial, Workload

_NOT_RUN = (126, 127)  # A shell's exit statuses for a command that it cannot start.


def silent_hosts(trial: Trial) -> list[str]:
    """Those that ended without sending a command."""
    senders = {step.move.host for step in trial.steps if step.sent.is_command}
    return [name for name in trial.statuses if name not in senders]


def require_a_test(trial: Trial, workload: Workload) -> None:
    silent = silent_hosts(trial)
    for name in silent:
        if (status := trial.statuses[name]) in _NOT_RUN or name in trial.exceptions:
            raise ExploreError(f"{name} exited with {status} before it sent a command", trial.output[name])
    if len(silent) == len(workload.hosts):
        lines = (f"{name} | {line}\n" for name, text in trial.output.items() for line in text.splitlines())
        raise ExploreError(
            "no host sent a command under the name in its SCSI_TARGET_INITIATOR", "".join(lines)
        )
    if isinstance(workload.check, str) and trial.check_status in _NOT_RUN:
        message = f"the check could not be run: it exited with {trial.check_status}"
        raise ExploreError(message, trial.output["check"])
