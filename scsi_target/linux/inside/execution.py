"""Turning a forked process into a program, as a shell does."""

import os
from collections.abc import Mapping


def execute(words: list[str], environment: Mapping[str, str]) -> int:
    """It returns only if it fails, with the status that a shell would give."""
    try:
        try:
            os.execvpe(words[0], words, environment)
        except OSError as error:
            if error.errno != 8:  # ENOEXEC: a script with no #! line, which is the shell's to run.
                raise
            os.execve("/bin/sh", ["sh", "-c", 'exec "$0" "$@"', *words], environment)
    except FileNotFoundError:
        return complain(f"{words[0]}: command not found", 127)
    except OSError as error:
        return complain(f"{words[0]}: {error.strerror}", 126)


def complain(message: str, status: int) -> int:
    os.write(2, os.fsencode(message + "\n"))
    return status
