"""Real shells and terminals with the variables that Slurm sets, but no Slurm."""

import json
import os
import pty
import shlex
import subprocess
import sys

import pytest

from parskel.base.launcher import OVERSUBSCRIBED

ENVIRONMENT = OVERSUBSCRIBED | dict(os.environ)
STEP = {
    "SLURM_JOBID": "7",
    "SLURM_JOB_ID": "7",
    "SLURM_NODELIST": "localhost",
    "SLURM_TASKS_PER_NODE": "4",
    "SLURM_STEP_ID": "0",
    "SLURM_STEP_NUM_TASKS": "4",
    "SLURM_PROCID": "0",
}
PTY = {"SLURM_PTY_PORT": "40000"}
PMI2 = {"PMI_RANK": "0", "PMI_SIZE": "4", "PMI_FD": "99"}
PYTHON = shlex.quote(sys.executable)
COUNT_RANKS = f"{PYTHON} -c 'from parskel.base.launcher import launched; print(launched()[1])'"


def run_task(folder, script, variables, terminal=False, interactive=False):
    """Run a bash script as a Slurm task. With `terminal` the task gets one, as task 0 does under `srun --pty`."""
    master, slave = pty.openpty()
    job_control = "set -m" if interactive else ""
    try:
        return subprocess.run(
            ["bash", "-c", f"export SLURM_TASK_PID=$$\n{job_control}\n{script}\nexit $?"],
            cwd=folder,
            env=ENVIRONMENT | STEP | variables,
            stdin=slave if terminal else subprocess.DEVNULL,
            capture_output=True,
            encoding="utf-8",
            timeout=120,
            start_new_session=True,
        )
    finally:
        os.close(master)
        os.close(slave)


@pytest.mark.parametrize(
    "script, variables, terminal, interactive, ranks",
    [
        pytest.param(COUNT_RANKS, PTY, True, True, 1, id="typed"),
        pytest.param(f"{COUNT_RANKS} </dev/null | cat", PTY | PMI2, True, True, 1, id="typed in a pipe, with PMI"),
        pytest.param(f"unset SLURM_TASK_PID; {COUNT_RANKS}", {}, False, False, 1, id="no task at all"),
        pytest.param(f"SLURM_TASK_PID=99999999 {COUNT_RANKS}", PTY, True, True, 1, id="typed in a container"),
        pytest.param(f"SLURM_TASK_PID=99999999 {COUNT_RANKS}", {}, False, False, 4, id="srun with a container"),
        pytest.param(f"exec {COUNT_RANKS}", {}, False, False, 4, id="srun"),
        pytest.param(COUNT_RANKS, {}, False, False, 4, id="srun with a wrapper"),
        pytest.param(COUNT_RANKS, PTY, False, False, 4, id="srun with a wrapper, from the shell"),
        pytest.param(COUNT_RANKS, PTY, True, False, 4, id="srun --pty with a wrapper"),
        pytest.param(f"exec {COUNT_RANKS}", PTY, True, False, 4, id="srun --pty python"),
        pytest.param(COUNT_RANKS, PTY | {"SLURM_PROCID": "2"}, True, True, 4, id="another task"),
        pytest.param(COUNT_RANKS, PTY | PMI2 | {"MPI_LOCALNRANKS": "4"}, True, True, 4, id="Hydra, from the shell"),
    ],
)
def test_a_typed_command_is_told_from_a_task(tmp_path, script, variables, terminal, interactive, ranks):
    done = run_task(tmp_path, script, variables, terminal, interactive)
    assert done.stdout.split() == [str(ranks)], done.stderr


def test_commands_work_in_an_interactive_shell(tmp_path):
    script = f"{PYTHON} -m parskel run --mesh quad:2 && {PYTHON} -m parskel scale --mesh quad:2 --ranks 2"
    done = run_task(tmp_path, script, PTY, terminal=True, interactive=True)
    assert done.returncode == 0, done.stderr
    assert json.loads((tmp_path / "results/summary.json").read_text())["ranks"] == 1
    assert [json.loads(path.read_text())["ranks"] for path in tmp_path.glob("scaling/*/summary.json")] == [2]


@pytest.mark.parametrize(
    "words, says", [("--help", "COMMAND"), ("--version", "parskel 0."), ("methods", "hho"), ("run -h", "--mesh")]
)
def test_commands_that_need_no_ranks_are_never_refused(tmp_path, words, says):
    done = run_task(tmp_path, f"exec {PYTHON} -m parskel {words}", {})
    assert done.returncode == 0 and says in done.stdout, done.stderr
