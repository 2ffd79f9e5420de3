"""Make one run of a scaling study on this machine."""

import re
import shlex
import signal
import subprocess
import sys
from pathlib import Path

from parskel.base.errors import ConvergenceError, InputError
from parskel.base.launcher import OVERSUBSCRIBED, own_environment
from parskel.studies.scaling import Study, is_done


def launch_run(folder: Path, study: Study, ranks: int, launcher: str) -> None:
    """Start the run on `ranks` ranks, and wait for it. What it prints goes to `ranks-N.log`.

    `launcher` is the command that starts the ranks, with `{ranks}` in place of their number. Raises an `InputError` if
    it cannot be started or the run fails, and a `ConvergenceError` if the run's solver did not converge.
    """
    launcher_words = shlex.split(launcher.replace("{ranks}", str(ranks)))
    log = folder / f"ranks-{ranks}.log"
    try:
        status = _run_to_end([*launcher_words, sys.executable, *study.command(folder, ranks)], log)
    except OSError as error:
        raise InputError(f"cannot start {launcher_words[0]}: {error.strerror}") from None
    if status == 0 and is_done(folder, ranks):
        return
    own_message = re.search("parskel: error: (.*)", log.read_text(errors="replace"))
    reason = own_message[1] if own_message else f"status {status}; see {log}"
    error_class = ConvergenceError if status == 3 else InputError
    raise error_class(f"the run on {ranks} ranks failed: {reason}")


def _run_to_end(command: list[str], log: Path) -> int:
    """Run a command and return its status. If this process is interrupted or terminated, so is the command."""
    environment = OVERSUBSCRIBED | own_environment()
    previous_handler = signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    try:
        with (
            log.open("w") as file,
            subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=file, stderr=file, env=environment) as process,
        ):
            try:
                return process.wait()
            finally:
                process.terminate()
    finally:
        signal.signal(signal.SIGTERM, previous_handler)
