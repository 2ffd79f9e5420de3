"""Two runs never write into one folder."""

import errno
import fcntl
import os
import signal
import subprocess
import sys
from contextlib import contextmanager, nullcontext

import pytest

import parskel
from parskel import Problem, Time, Transient
from parskel.io.history import read_history

CASE = 'mesh = "quad:2"\nproblem.source = 1\ntime = { end = 4, step = 1 }\n'
# A run that waits after its second step. It has forked a worker, which lives until its input is closed.
WAITING_RUN = """
import os, sys, parskel
run = parskel.Transient("quad:2", parskel.Problem(source=1), parskel.Time(4, step=1), folder=sys.argv[1])
for step in run:
    if step.number == 2:
        run.solution().write(sys.argv[1])
        if not os.fork():
            sys.stdin.read()
            os._exit(0)
        print("waiting", flush=True)
        sys.stdin.read()
run.finish()
"""
TRY_LOCK = "import pathlib, sys; from parskel.io.lock import lock_folder; lock_folder(pathlib.Path(sys.argv[1]))"


@contextmanager
def waiting_run(folder):
    command = [sys.executable, "-c", WAITING_RUN, str(folder)]
    streams = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    unlaunched = {name: value for name, value in os.environ.items() if not name.startswith(("OMPI_", "PMI", "PRTE_"))}
    with subprocess.Popen(command, env=unlaunched, encoding="utf-8", **streams) as process:
        assert process.stdout.readline() == "waiting\n"
        yield process


def is_locked(folder):
    done = subprocess.run([sys.executable, "-c", TRY_LOCK, folder], capture_output=True, encoding="utf-8")
    assert done.returncode == 0 or "in use" in done.stderr, done.stderr
    return done.returncode != 0


def start(folder, source=1, **keys):
    return Transient("quad:2", Problem(source=source), Time(4, step=1), folder=folder, **keys)


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def steps(folder):
    return read_history(folder / "history.csv")["step"].tolist()


def test_every_command_is_refused_while_a_run_goes_on(cli, launch, tmp_path):
    folder = tmp_path / "results"
    (tmp_path / "case.toml").write_text(CASE)
    (tmp_path / "link").symlink_to(folder)
    with waiting_run(folder) as first:
        before = contents(folder)
        words = "is in use by another run", f"process {first.pid} "
        for command in (
            "run case.toml",
            "run case.toml --restart",
            "run --mesh quad:2 --output link",
            "converge --mesh quad:1,2",
            "homogenize --mesh quad:2",
            "post results/checkpoint.h5 --output results",
            "scale --mesh quad:2 --ranks 1 --output results",
        ):
            cli(*command.split()).refused(*words)
        launch("-m", "parskel", "run", "case.toml", ranks=3).refused(*words)
        assert cli("post", "results/checkpoint.h5").status == 0
        assert contents(folder) == before
    assert first.returncode == 0 and steps(folder) == [0, 1, 2, 3, 4] and not list(folder.glob(".*"))


@pytest.mark.mpi
def test_python_is_refused_until_the_run_is_killed(world, shared_path):
    steady = parskel.solve("quad:2", Problem(source=1))
    with waiting_run(shared_path) if world.rank == 0 else nullcontext() as first:
        world.barrier()
        for second in start, lambda folder: start(folder, restart=True), steady.write:
            with pytest.raises(parskel.InputError, match="in use by another run"):
                second(shared_path)
        if first:
            first.kill()
            assert first.wait() == -signal.SIGKILL
        assert start(shared_path, restart=True).finish().time.resumed_from == 1
    world.barrier()
    assert steps(shared_path) == [0, 1, 2, 3, 4] and not list(shared_path.glob(".*"))


def test_a_steady_command_holds_its_folder_while_it_solves(cli, tmp_path, monkeypatch):
    seen = []
    solve = parskel.Case.solve

    def look_and_solve(case, log):
        seen.append(is_locked(tmp_path / "results"))
        return solve(case)

    monkeypatch.setattr(parskel.Case, "solve", look_and_solve)
    assert cli("run", "--mesh", "quad:2").status == 0
    assert seen == [True] and not is_locked(tmp_path / "results")


def test_a_run_frees_its_folder_at_its_end_and_when_it_is_deleted(tmp_path):
    run = start(tmp_path)
    assert is_locked(tmp_path)
    run.finish()
    assert not is_locked(tmp_path)
    run = start(tmp_path, restart=True)
    assert not is_locked(tmp_path)
    start(tmp_path)
    assert not is_locked(tmp_path)


@pytest.mark.mpi
@pytest.mark.parametrize("number", [errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP])
def test_without_locks_the_later_run_takes_over(shared_path, monkeypatch, number):
    def refuse(*_):
        raise OSError(number, os.strerror(number))

    monkeypatch.setattr(fcntl, "lockf", refuse)
    first = start(shared_path)
    next(iter(first))
    second = start(shared_path, source=2)
    next(iter(second))
    for action in first.finish, first.close:
        with pytest.raises(parskel.InputError, match=r"another run .* has changed"):
            action()
    assert parskel.load_solution(shared_path / "checkpoint.h5").integral == second.solution().integral
    second.finish()
    assert steps(shared_path) == [0, 1, 2, 3, 4]
    assert start(shared_path / "earlier-run", restart=True).finish().time.resumed_from == 1


def test_a_finished_run_does_not_write_its_results_over_a_later_one(tmp_path):
    first = start(tmp_path)
    list(first)
    start(tmp_path, source=2).finish()
    before = contents(tmp_path)
    with pytest.raises(parskel.InputError, match="another run"):
        first.finish()
    assert contents(tmp_path) == before
