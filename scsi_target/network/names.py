"""Short initiator names, for tests."""

# It logs in all the time, so it takes no SCSI ID from the hosts under test and stays out of the log.
HEALTH_CHECK = "iqn.2026-12.test.scsi-target:health"

_PREFIX = "iqn.2026-12.test:"


def initiator_name(name: str) -> str:
    """A short name such as `a` stands for iqn.2026-12.test:a."""
    return name if name[:4].lower() in ("iqn.", "eui.", "naa.") else _PREFIX + name


def spellings(given: str) -> tuple[str, str]:
    """The names that a host may log in with, if a user wrote this one, short or whole and in any case."""
    return given.lower(), initiator_name(given).lower()


def names_host(given: str, logged_in: str) -> bool:
    """Whether the name that a user gave is that of a host which has logged in."""
    return logged_in in spellings(given)
