"""Real processes that are signalled or killed, and resumed."""

import os
import random
import signal
import subprocess
import sys
import time

import numpy as np
import pytest
from support import read_frames, vtk_array

import parskel
from parskel.base.launcher import OVERSUBSCRIBED
from parskel.io.history import read_history

CASE = """
mesh = "voronoi2d:4"
problem = { initial = "x*y", source = "9*sin(20*t)" }
time = { end = 0.75, tolerance = 1e-3 }
solver.rtol = 1e-12
output = { every = 0.02, checkpoint_seconds = 0.03, probes = { a = [0.3, 0.4] } }
"""
# Each rank leaves a file that names its process.
NAMED_RANK = """
import os, sys
from parskel.cli.main import main
open(f"{os.getpid()}.pid", "w").close()
sys.exit(main())
"""


def start_and_wait(folder, ranks, rows):
    """Start or resume the run, and return its launcher and its ranks' processes once the history has so many rows."""
    for path in folder.glob("*.pid"):
        path.unlink()
    command = ["mpiexec", "-n", str(ranks)] * (ranks > 1)
    command += [sys.executable, "-c", NAMED_RANK, "run", "case.toml", "--restart-if-possible"]
    variables = OVERSUBSCRIBED | dict(os.environ) | {"OMPI_MCA_odls_base_sigkill_timeout": "0"}
    streams = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    process = subprocess.Popen(command, cwd=folder, env=variables, encoding="utf-8", **streams)
    history = folder / "results/history.csv"
    while not history.exists() or history.read_text().count("\n") <= rows:
        assert process.poll() is None, process.stdout.read()
        time.sleep(0.002)
    return process, [int(path.stem) for path in folder.glob("*.pid")]


def means(folder):
    rows = []
    for moment, grid in read_frames(folder / "series.vtkhdf").items():
        order = np.argsort(vtk_array(grid.GetCellData(), "cell"))
        rows.append([moment, *vtk_array(grid.GetCellData(), "potential")[order]])
    return np.array(rows)


def test_a_run_that_is_killed_at_random_moments_ends_like_an_unbroken_one(cli, tmp_path):
    (tmp_path / "case.toml").write_text(CASE)
    assert "balance" in cli("run", "case.toml", "--output", "whole").output
    history = read_history(tmp_path / "whole/history.csv")
    frames = means(tmp_path / "whole")
    folder = tmp_path / "results"
    draw = random.Random(7)
    rows = 2
    for ranks in 2, 1, 3:
        process, members = start_and_wait(tmp_path, ranks, rows + draw.randint(2, 6))
        time.sleep(draw.uniform(0, 0.04))
        for member in members:
            os.kill(member, signal.SIGKILL)
        process.communicate(timeout=60)
        rows = len(read_history(folder / "history.csv")["step"])
        assert 1 <= parskel.load_solution(folder / "checkpoint.h5").time.steps < rows < len(history["step"])
        so_far = means(folder)
        assert so_far == pytest.approx(frames[: len(so_far)], abs=1e-8)

    assert cli("run", "case.toml", "--restart").summary["time"]["steps"] == history["step"][-1]
    for name, values in read_history(folder / "history.csv").items():
        assert values == pytest.approx(history[name], abs=1e-7, nan_ok=True), name
    assert means(folder) == pytest.approx(frames, abs=1e-8)


def test_a_warning_to_the_launcher_stops_the_run_with_its_own_status(tmp_path):
    (tmp_path / "case.toml").write_text(CASE.replace("end = 0.75,", "end = 100,"))
    process, _ = start_and_wait(tmp_path, 2, 3)
    process.send_signal(signal.SIGUSR1)
    printed, _ = process.communicate(timeout=60)
    assert process.returncode == 75 and printed.count("parskel: stopped by SIGUSR1") == 1, printed
    reached = parskel.load_solution(tmp_path / "results/checkpoint.h5").time.end
    assert read_history(tmp_path / "results/history.csv")["time"][-1] == reached


def test_a_steady_run_names_what_it_has_no_use_for(cli):
    cli("run", "--mesh", "quad:2", "--restart").refused("--restart", "[time]")
    done = cli("run", "--mesh", "quad:2", "--restart-if-possible", "--set", "output.times=[1]")
    assert "output.times is not used" in done.output
