import csv
import json
import os
import signal
import subprocess
import sys
import time

import pytest
from support import EXAMPLES

from parskel.base.launcher import OVERSUBSCRIBED

STUDY = ["scale", "--weak", "--mesh", "quad:8", "--ranks"]


def rows(folder):
    return list(csv.DictReader((folder / "scaling/scaling.csv").read_text().splitlines()))


def test_a_weak_study_resumes(cli, tmp_path):
    assert cli(*STUDY, 1).status == 0
    done = cli(*STUDY, 1, 4)
    assert done.output.count("done before") == 1 and [row["cells"] for row in rows(tmp_path)] == ["64", "256"]
    assert ("no measure of speed" in done.printed) == (len(os.sched_getaffinity(0)) < 4)
    assert (tmp_path / "scaling/scaling.png").read_bytes().startswith(b"\x89PNG")
    cli(*STUDY, 1, "--degree", 2).refused("different study")


def test_a_study_shows_the_serial_share(cli, tmp_path):
    """Here the solver scales perfectly, and reading does not. The first run is of a release that kept no means."""
    assert cli("scale", "--mesh", "quad:4", "--ranks", 1, 2).status == 0
    for ranks in 1, 2:
        path = tmp_path / f"scaling/ranks-{ranks}/summary.json"
        summary = json.loads(path.read_text())
        assert all(0 < summary["mean_timings"][phase] <= summary["timings"][phase] for phase in ("mesh", "total"))
        assert (summary["mean_timings"] == summary["timings"]) == (ranks == 1)
        seconds = dict.fromkeys(summary.pop("mean_timings"), 0) | {
            "mesh": 4,
            "solve": 8 / ranks,
            "total": 4 + 8 / ranks,
        }
        means = {"mean_timings": seconds | {"mesh": 2}} if ranks == 2 else {}
        path.write_text(json.dumps(summary | {"timings": seconds, "oversubscribed": False} | means))
    printed = " ".join(cli("scale", "--collect").output.split())
    assert " 1.00 0.75 " in printed and " 1 4.00 / - " in printed and " 2 4.00 / 2.00 " in printed
    assert [(row["whole_efficiency"], row["mean_meshing"]) for row in rows(tmp_path)] == [("1.0", ""), ("0.75", "2")]


def test_a_failed_run_gives_its_own_message(cli):
    cli("scale", "--ranks", 1, "--mesh", "quad:2", "--set", "problem.diffusion=-1").refused(
        "on 1 ranks", "not positive"
    )
    cli("scale", "--weak", "--mesh", "a.msh").refused("generator")


@pytest.mark.parametrize(
    "batch, submit, header", [("slurm", "sbatch", "--nodes=2 --ntasks=2"), ("pbs", "qsub", "select=2:ncpus=1")]
)
def test_jobs_are_written_and_collected(cli, tmp_path, batch, submit, header):
    (tmp_path / submit).write_text('#!/bin/sh\nexec bash "$1"')
    (tmp_path / submit).chmod(0o755)
    words = "--batch", batch, "--ranks-per-node", 1, "--launcher", "mpiexec -n {ranks}", "--set", "problem.source=2 * x"
    assert cli("scale", "--mesh", "quad:4", "--ranks", 2, *words).status == 0
    assert header in (tmp_path / "scaling/ranks-2.job").read_text()
    cli("scale", "--collect").refused("has finished yet")
    subprocess.run(
        ["sh", "scaling/submit.sh"],
        env=OVERSUBSCRIBED | os.environ | {"PATH": f"{tmp_path}:{os.environ['PATH']}"},
        check=True,
    )
    assert cli("scale", "--collect").status == 0 and rows(tmp_path)[0]["ranks"] == "2"


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGKILL])
def test_a_signal_to_one_rank_ends_the_job(tmp_path, number):
    script = "import os; open(f'{os.getpid()}.pid', 'w').close(); import parskel.__main__"
    endless = (
        "run --set solver.max_iterations=999999999 -- -ksp_type richardson -ksp_richardson_scale 1e-9 -ksp_monitor"
    )
    command = ["mpiexec", "-n", "2", sys.executable, "-c", script, *endless.split()]
    with (tmp_path / "log").open("w") as log:
        job = subprocess.Popen(
            command, cwd=tmp_path, env=OVERSUBSCRIBED | os.environ, stdout=log, stderr=log, stdin=subprocess.DEVNULL
        )
    try:
        while "KSP" not in (tmp_path / "log").read_text() and job.poll() is None:
            time.sleep(0.1)
        assert job.poll() is None, (tmp_path / "log").read_text()
        os.kill(int(max(tmp_path.glob("*.pid")).stem), number)
        assert job.wait(timeout=60) != 0 and set(os.listdir(tmp_path / "results")) <= {".parskel-lock"}
    finally:
        job.terminate()


@pytest.mark.parametrize("script", sorted(EXAMPLES.parent.glob("launch/*.sh")), ids=lambda path: path.name)
def test_the_launch_scripts_parse(script):
    assert subprocess.run(["bash", "-n", script]).returncode == 0
