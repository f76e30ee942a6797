"""Turning a forked process into a program, as a shell does."""

import os


def execute(words: list[str]) -> int:
    """It returns only if it fails, with the status that a shell would give."""
    try:
        try:
            os.execvp(words[0], words)
        except OSError as error:
            if error.errno != 8:  # ENOEXEC: a script with no #! line, which is the shell's to run.
                raise
            os.execv("/bin/sh", ["sh", "-c", 'exec "$0" "$@"', *words])
    except FileNotFoundError:
        return complain(f"{words[0]}: command not found", 127)
    except OSError as error:
        return complain(f"{words[0]}: {error.strerror}", 126)


def complain(message: str, status: int) -> int:
    os.write(2, os.fsencode(message + "\n"))
    return status
