import json
import os
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

import pytest

from parskel.base.launcher import OVERSUBSCRIBED, launched, prepare_process

prepare_process()
ENVIRONMENT = OVERSUBSCRIBED | dict(os.environ)


def pytest_sessionstart(session):
    if launched()[1] > 1:
        import rank_comparison

        rank_comparison.start(session.config)


def pytest_runtest_logreport(report):
    """End all ranks at the first failure, as the others may be waiting for this one."""
    from parskel.base.runtime import world

    if report.failed and world().size > 1:
        print(f"\nFAILED {report.nodeid}\n{report.longreprtext}", flush=True)
        world().Abort(1)


@pytest.fixture
def world():
    from parskel.base.runtime import world

    return world()


@pytest.fixture
def alone(world):
    from mpi4py import MPI

    return MPI.COMM_SELF


@pytest.fixture
def shared_path(world, tmp_path):
    """One temporary folder for all ranks."""
    yield world.bcast(tmp_path)
    world.barrier()


@dataclass
class Finished:
    status: int
    printed: str
    folder: Path

    @property
    def summary(self):
        assert self.status == 0, self.printed
        return json.loads((self.folder / "results/summary.json").read_text())

    @property
    def output(self):
        """What a command printed, which must have succeeded."""
        assert self.status == 0, self.printed
        return self.printed

    def refused(self, *words, status=2):
        assert self.status == status, self.printed
        assert self.printed.count("parskel: error:") == 1 and "Traceback" not in self.printed, self.printed
        assert all(word in self.printed for word in words), self.printed


@pytest.fixture
def launch(tmp_path):
    """Run Python in new processes, in an empty folder."""

    def launch(*words, ranks=1, **variables):
        command = ["mpiexec", "-n", str(ranks)] * (ranks > 1) + [sys.executable, *map(str, words)]
        streams = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
        done = subprocess.run(
            command, cwd=tmp_path, env=ENVIRONMENT | variables, encoding="utf-8", timeout=300, **streams
        )
        # Where colorama is installed, Numba has it reset the colours of a compiling rank's terminal at exit.
        return Finished(done.returncode, done.stdout.replace("\x1b[0m", ""), tmp_path)

    return launch


@pytest.fixture
def cli(tmp_path, monkeypatch, capfd):
    """Run the command line in this process, which is much faster, in an empty folder."""
    from parskel.cli.main import main

    monkeypatch.chdir(tmp_path)

    def cli(*words):
        status = main([str(word) for word in words])
        return Finished(status, "".join(capfd.readouterr()), tmp_path)

    return cli
