"""A run that goes on from a checkpoint ends where an unbroken one does."""

import gzip
import signal
from dataclasses import replace
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
from support import TIGHT, read_frames, read_grid, vtk_array

import parskel
from parskel import Output, Problem, Time, Transient
from parskel.base.runtime import world
from parskel.io.history import read_history
from partition import from_root

PROBLEM = Problem(
    initial="x*y",
    source=parskel.Table([[0, 0], [0.05, 9], [0.05, 0]], "t"),
    capacity=parskel.CellData(np.linspace(1, 2, 9)),
    boundary={"xmin": parskel.Dirichlet("sin(9*t)"), "default": parskel.Neumann(0)},
)
TIME = Time(0.2, tolerance=1e-3)
OUTPUT = Output(probes={"a": [0.3, 0.4]}, every=0.04, subdivisions=0)


def start(folder, problem=PROBLEM, time=TIME, method="hho", mesh="voronoi2d:3", output=OUTPUT, restart=False):
    return Transient(mesh, problem, time, method, TIGHT, output=output, folder=folder, restart=restart)


def run_until(moment, folder, **keys):
    with start(folder, **keys) as run:
        return next(step for step in run if step.time >= moment)


def potentials(folder):
    """The means in each frame by the cells' numbers, and the sorted values at the corners."""
    rows = []
    for time, grid in read_frames(folder / "series.vtkhdf").items():
        means = vtk_array(grid.GetCellData(), "potential")[np.argsort(vtk_array(grid.GetCellData(), "cell"))]
        weighted = vtk_array(grid.GetPointData(), "potential") + vtk_array(grid.GetPoints())[:, 0]
        rows.append([time, *means, *np.sort(weighted)])
    return np.array(rows)


def assert_same_files(folder, reference):
    history = read_history(folder / "history.csv")
    for name, values in read_history(reference / "history.csv").items():
        assert history[name] == pytest.approx(values, abs=1e-7, nan_ok=True), name
    assert potentials(folder) == pytest.approx(potentials(reference), abs=1e-7)


@pytest.mark.mpi
@pytest.mark.parametrize("method, scheme", [("hho", "esdirk3"), ("ncvem", "euler")])
def test_a_run_goes_on_between_other_ranks(world, alone, shared_path, method, scheme):
    keys = {"method": method, "time": replace(TIME, scheme=scheme, tolerance=1e-2 if scheme == "euler" else 1e-3)}
    with start(shared_path / "whole", **keys) as run:
        whole = run.finish()
    folder = shared_path / "parts"
    run_until(0.02, folder, **keys)
    if world.rank == 0:
        at_jump = run_until(0.05, folder, mesh=parskel.load_mesh("voronoi2d:3", alone), restart=True, **keys)
        assert at_jump.time == 0.05
    world.barrier()
    with start(folder, restart=True, **keys) as run:
        resumed = run.finish()
    assert resumed.time.resumed_from == 0.05 and resumed.notices == whole.notices
    for name in "steps", "rejected", "stages", "gained", "supplied", "outflow":
        assert getattr(resumed.time, name) == pytest.approx(getattr(whole.time, name), abs=1e-8)
    assert_same_files(folder, shared_path / "whole")


def test_what_followed_the_checkpoint_is_dropped(tmp_path):
    start(tmp_path / "whole").finish()
    folder = tmp_path / "parts"
    with pytest.raises(ZeroDivisionError), start(folder) as run:
        for step in run:
            _ = 1 / (step.time < 0.1)
    del run  # and with it, its lock
    with (folder / "history.csv").open("a") as file:
        file.write("0.13,9")
    (folder / ".checkpoint.h5.0123abcd.partial").touch()
    assert parskel.load_solution(folder / "checkpoint.h5").time.steps == 1
    start(folder, restart=True).finish()
    assert_same_files(folder, tmp_path / "whole")
    assert not list(folder.glob(".*"))


@pytest.mark.mpi
def test_a_finished_run_can_be_repeated_and_extended(shared_path):
    problem = Problem(exact="(x + z)*(1 + t)")
    keys = {"problem": problem, "mesh": "voronoi3d:2", "output": Output(every=1, series="vtkhdf")}
    first = start(shared_path, time=Time(2, step=0.5), **keys).finish()
    again = start(shared_path, time=Time(2, step=0.5), restart=True, **keys).finish()
    assert (again.time.steps, again.errors, again.integral) == (4, first.errors, first.integral)
    assert "no step was left" in again.notices[0]

    keys["output"] = Output(every=1, probes={"late": [0.5, 0.5, 0.5]})
    longer = start(shared_path, time=Time(4, step=1), restart=True, **keys).finish()
    assert (longer.time.steps, longer.time.resumed_from, longer.notices) == (6, 2, ())
    assert longer.time.gained == pytest.approx(4)
    history = read_history(shared_path / "history.csv")
    assert history["probes.late"] == pytest.approx([np.nan] * 5 + [4, 5], nan_ok=True)
    frames = read_frames(shared_path / "series.vtkhdf")
    assert list(frames) == [0, 1, 2, 3, 4]
    for time, grid in frames.items():
        x, _, z = vtk_array(grid.GetPoints()).T
        assert vtk_array(grid.GetPointData(), "potential") == pytest.approx((x + z) * (1 + time), abs=1e-8)


@pytest.mark.parametrize(
    "before, after",
    [(2, 5), (lambda t: 2, lambda t: 5), (parskel.CellData([2] * 9), parskel.CellData([5] * 9))],
    ids=["number", "function", "cell data"],
)
def test_other_data_hold_from_the_checkpoint_on(tmp_path, before, after):
    problem = Problem(source=before, boundary={"default": parskel.Neumann(0)})
    start(tmp_path, problem, Time(1, step=1)).finish()
    solution = start(tmp_path, replace(problem, source=after), Time(2, step=1), restart=True).finish()
    assert solution.integral == pytest.approx(7, rel=1e-9)
    assert any("not those of the checkpoint" in notice for notice in solution.notices) != callable(after)


def test_a_step_that_fails_leaves_a_checkpoint_of_the_one_before(tmp_path):
    insulated = {"default": parskel.Neumann(0)}
    faulty = Problem(source=lambda t: 1.0 if t <= 2 else np.nan, boundary=insulated)
    keys = {"time": Time(4, step=1), "output": Output()}
    with pytest.raises(parskel.InputError, match=r"not finite.*holds t = 2,"):
        start(tmp_path, faulty, **keys).finish()
    solution = start(tmp_path, Problem(source=1, boundary=insulated), restart=True, **keys).finish()
    assert solution.time.steps == 4 and solution.integral == pytest.approx(4)


def test_a_run_that_cannot_converge_goes_on_with_steps_of_the_old_size(tmp_path):
    keys = {"time": Time(4, step=1), "output": Output(), "problem": Problem(source="exp(t*x)")}
    run_until(1, tmp_path, **keys)
    starved = parskel.Solver(options=["-ksp_type", "richardson", "-ksp_richardson_scale", "1e-9"], max_iterations=1)
    run = Transient("voronoi2d:3", keys["problem"], keys["time"], solver=starved, folder=tmp_path, restart=True)
    with pytest.raises(parskel.ConvergenceError, match="holds t = 1,"):
        run.finish()
    assert start(tmp_path, restart=True, **keys).finish().time.steps == 4


@pytest.mark.mpi
@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGUSR1])
def test_a_signal_to_one_rank_stops_all_at_a_checkpoint(world, shared_path, number):
    handler = signal.getsignal(number)
    with pytest.raises(parskel.StoppedError, match=number.name), start(shared_path) as run:
        for step in run:
            if step.number == 3 and world.rank == world.size - 1:
                signal.raise_signal(number)
    assert parskel.load_solution(shared_path / "checkpoint.h5").time.steps == 4
    assert signal.getsignal(number) == handler


@pytest.mark.mpi
def test_a_pvd_series_is_continued_and_moved_aside(world, shared_path):
    keys = {"problem": Problem(exact="x*(1 + t)"), "output": Output(every=1, series="pvd"), "mesh": "voronoi3d:2"}
    with pytest.raises(ZeroDivisionError), start(shared_path, time=Time(4, step=1), **keys) as run:
        for step in run:
            _ = 1 / (step.time < 3)
    start(shared_path, time=Time(1.5, step=1), restart=True, **keys).finish()
    start(shared_path)
    folder = shared_path / "earlier-run"
    frames = ElementTree.parse(folder / "series.pvd").findall("Collection/DataSet")
    assert [frame.get("timestep") for frame in frames] == ["0.0", "1.0", "1.5"]
    assert len(list(folder.glob("series-frames/*.pvtu"))) == 3
    for frame in frames:
        grid = read_grid(folder / frame.get("file"))
        exact = vtk_array(grid.GetPoints())[:, 0] * (1 + float(frame.get("timestep")))
        assert vtk_array(grid.GetPointData(), "potential") == pytest.approx(exact, abs=1e-8)


def test_a_checkpoint_alone_is_enough(tmp_path):
    reached = run_until(0.1, tmp_path).time
    (tmp_path / "history.csv").unlink()
    (tmp_path / "series.vtkhdf").unlink()
    assert len(start(tmp_path, restart=True).finish().notices) == 2
    assert read_history(tmp_path / "history.csv")["time"][0] == potentials(tmp_path)[0, 0] == reached


@pytest.mark.mpi
def test_what_cannot_be_continued_is_refused_and_left_as_it_was(world, shared_path):
    def refused(words, folder=shared_path, **keys):
        with pytest.raises(parskel.InputError, match=words):
            start(folder, restart=True, **keys)

    def contents():
        """Rank 0 alone takes and drops the lock's file, so the others must not look meanwhile."""
        return world.bcast({path: path.read_bytes() for path in shared_path.iterdir()} if world.rank == 0 else None)

    refused("there is no checkpoint")
    refused("needs the folder", folder=None)
    run_until(0.03, shared_path)
    files = contents()
    refused("another mesh", mesh="quad:3")
    refused("another mesh", mesh=parskel.load_mesh("voronoi2d:3", scale=2))
    refused("geometry.axis = none, not .* = y", mesh=parskel.load_mesh("voronoi2d:3", axis="y"))
    refused("method.name = hho, not hdg", method="hdg")
    refused("method.degree = 1, not 2", method=parskel.method("hho", 2))
    refused("time.start = 0, not 0.01", time=Time(1, start=0.01))
    refused("after time.end = 0.01", time=Time(0.01))
    assert files == contents()

    path = shared_path / "checkpoint.h5"
    world.barrier()
    if world.rank == 0:
        path.write_bytes(files[path][:5000])
    world.barrier()
    refused("cut short or damaged")
    parskel.solve("voronoi2d:3", Problem(source=1)).save(path)
    refused("not a checkpoint")


@pytest.mark.mpi
def test_a_checkpoint_of_the_first_version_goes_on(shared_path):
    """The stored file is never rewritten. It also pins the keys, which are the names of `History`'s fields."""
    problem = Problem(
        capacity="1 + u^2",
        source="x*t",
        reaction=2,
        initial="y",
        velocity=[1, 0],
        regions={"right": parskel.Region(where="x > 0.5", diffusion=3)},
        sources={"well": parskel.Source(at=[0.3, 0.4], rate=2)},
        boundary={"xmin": parskel.Dirichlet(1), "default": parskel.Convection(2, 0)},
    )
    stored = gzip.decompress(Path(__file__).with_name("checkpoint-version-1.h5.gz").read_bytes())
    from_root(world(), lambda: (shared_path / "checkpoint.h5").write_bytes(stored))
    solution = start(shared_path, problem, Time(1), mesh="quad:2", output=Output(vtk=False), restart=True).finish()
    assert solution.time.resumed_from == 0.1015625 and solution.time.steps == 56
    assert solution.integral == pytest.approx(0.6273790279, rel=1e-6) and solution.time.balance < 1e-8
    assert not any("not those of the checkpoint" in notice for notice in solution.notices)
