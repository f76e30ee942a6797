"""Running the user's script outside the machines, so that nothing that it starts outlasts them.

This module is also the program that stands between us and the script. It adopts the script's orphans, and
ends them all when the script ends or when its lifeline closes. So that works even if we are killed.
"""

import os
import signal
import subprocess
import threading
from collections.abc import Mapping, Sequence
from contextlib import suppress

from ..descendants import kill_descendants, orphan_adopter
from ..inside.execution import execute
from ..interpreter import command_for
from ..job import shell_status

_SECONDS_TO_TIDY_UP = 5.0
_STOP_SIGNALS = (signal.SIGHUP, signal.SIGINT, signal.SIGQUIT, signal.SIGTERM)


def run_script(words: Sequence[str], variables: Mapping[str, str]) -> int:
    """Gives its status as a shell would. It has our input, output and terminal."""
    theirs, lifeline = os.pipe()
    with open(lifeline, "wb") as held, open(theirs, "rb") as given:
        keeper = subprocess.Popen(
            [*command_for(__name__), str(theirs), *words],
            env=os.environ | variables,
            pass_fds=[theirs],
        )
        given.close()
        try:
            return shell_status(keeper.wait())
        finally:
            held.close()
            keeper.wait()


def main(arguments: list[str]) -> int:
    lifeline, words = int(arguments[0]), arguments[1:]
    os.set_inheritable(lifeline, False)
    adopt_orphans = orphan_adopter()
    adopt_orphans()
    heeded = [each for each in _STOP_SIGNALS if signal.getsignal(each) != signal.SIG_IGN]
    for each in heeded:
        signal.signal(each, lambda *_: None)  # Unlike SIG_IGN, the script does not inherit this.
    script = os.fork()
    if not script:
        for each in (signal.SIGPIPE, signal.SIGXFSZ):  # Python ignores these.
            signal.signal(each, signal.SIG_DFL)
        os._exit(execute(words, os.environ))
    signal.pthread_sigmask(signal.SIG_BLOCK, heeded)  # So one that comes stays pending.
    threading.Thread(target=_end_with_lifeline, args=(lifeline, script), daemon=True).start()
    while (ended := os.waitid(os.P_ALL, 0, os.WEXITED | os.WNOWAIT)) and ended.si_pid != script:
        os.waitpid(ended.si_pid, 0)
    kill_descendants(os.getpid())
    return shell_status(os.waitstatus_to_exitcode(os.waitpid(script, 0)[1]))


def _end_with_lifeline(lifeline: int, script: int) -> None:
    os.read(lifeline, 1)
    with suppress(ProcessLookupError):
        # Ctrl-C goes to the whole process group. A second signal would end the script as it tidies up.
        was_told = signal.sigpending() and os.getpgid(script) == os.getpgrp()
        if not was_told:
            os.kill(script, signal.SIGTERM)
    threading.Event().wait(_SECONDS_TO_TIDY_UP)
    kill_descendants(os.getpid())
