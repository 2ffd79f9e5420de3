"""The PBS jobs as plain scripts, with the variables that their own comments have `qsub` pass on."""

import re
import shlex
import subprocess
from pathlib import Path

import pytest

SOURCE = Path(__file__).parents[2]


def run_job(script, folder, variables):
    """A PBS job inherits nothing from the shell. In its environment here, the programs only print their arguments."""
    (folder / "bin").mkdir()
    (folder / "bin/activate").write_text('mpiexec() { echo "$@"; }\npython() { echo "$@"; }\n')
    (folder / "nodes").write_text("a\na\n")
    given = {"PATH": "/usr/bin:/bin", "PBS_O_WORKDIR": folder, "PBS_NODEFILE": "nodes", "PARSKEL_VENV": folder}
    return subprocess.run(["bash", script], env=given | variables, capture_output=True, encoding="utf-8")


@pytest.fixture(params=["pbs-run.sh", "pbs-study.sh"])
def script(request):
    return SOURCE / "launch" / request.param


def test_the_command_in_the_comment_works_outside_the_source_tree(script, tmp_path):
    listed = re.search(r" -v (.*?) \S*launch/pbs", script.read_text().replace("\\\n#", ""))[1]
    words = shlex.split(listed.replace("$HOME/parskel", shlex.quote(str(SOURCE))))
    variables = dict(each.split("=", 1) for each in words[0].split(","))
    done = run_job(script, tmp_path, variables)
    assert done.returncode == 0 and variables["ARGUMENTS"] in done.stdout, done.stderr


def test_a_job_that_cannot_find_the_source_tree_says_how_to_name_it(script, tmp_path):
    done = run_job(script, tmp_path, {})
    assert done.returncode == 2 and "qsub -v PARSKEL_HOME=" in done.stderr
