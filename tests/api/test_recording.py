"""The files that a transient run writes as it goes."""

import gc
import json
import tracemalloc

import numpy as np
import pytest
from support import TIGHT, read_frames, vtk_array, vtk_measures

import parskel
from parskel import Output, Problem, Time, Transient
from parskel.io.history import read_history

LINEAR = Problem(exact="(1 + x + 2*y)*(1 + t)")  # Every step is exact for it.


def run(folder, end=1, mesh="quad:2", restart=False, **keys):
    output = Output(**keys)
    with Transient(
        mesh, LINEAR, Time(end, step=0.25), solver=TIGHT, output=output, folder=folder, restart=restart
    ) as it:
        it.finish()
    return it.summary


@pytest.mark.mpi
@pytest.mark.parametrize("mesh", ["tri:1", "voronoi2d:3", "tet:1", "hex:2", "voronoi3d:2"])
def test_vtk_reads_the_frames_at_the_chosen_times(shared_path, mesh):
    run(shared_path, mesh=mesh, times=[0.1], every=0.4, series="vtkhdf")
    frames = read_frames(shared_path / "series.vtkhdf")
    assert list(frames) == [0, 0.1, 0.4, 0.8, 1]
    for time, grid in frames.items():
        x, y, _ = vtk_array(grid.GetPoints()).T
        assert vtk_array(grid.GetPointData(), "potential") == pytest.approx((1 + x + 2 * y) * (1 + time))
        assert np.allclose(vtk_array(grid.GetCellData(), "flux"), np.array([-1, -2, 0]) * (1 + time))
        sizes = vtk_measures(grid, "Area" if mesh in ("tri:1", "voronoi2d:3") else "Volume")
        assert sizes @ vtk_array(grid.GetCellData(), "potential") == pytest.approx(2.5 * (1 + time))
        assert sorted(vtk_array(grid.GetCellData(), "cell")) == list(range(len(sizes)))


@pytest.mark.mpi
@pytest.mark.parametrize("mesh, name", [("voronoi2d:2", "vtkhdf"), ("hex:1", "vtkhdf"), ("voronoi3d:2", "pvd")])
def test_the_default_series_has_no_polyhedra_in_vtkhdf(shared_path, mesh, name):
    """They crash ParaView 6.0."""
    assert f"series.{name}" in run(shared_path, mesh=mesh)["files"]
    assert [path.name for path in shared_path.glob("*series.*")] == [f"series.{name}"]


@pytest.mark.mpi
@pytest.mark.parametrize("mesh, name", [("voronoi3d:2", "vtkhdf"), ("quad:2", "pvd")])
def test_a_restart_keeps_the_format_of_its_series(shared_path, mesh, name):
    run(shared_path, mesh=mesh, every=1, series=name)
    summary = run(shared_path, end=2, mesh=mesh, every=1, restart=True)
    (path,) = shared_path.glob("series.*")
    assert path.name == f"series.{name}" and path.name in summary["files"]
    assert (path.read_text().count("timestep") if name == "pvd" else len(read_frames(path))) == 3


def test_the_default_frames_change_no_step(tmp_path):
    problem = Problem(initial=1)
    with Transient("quad:2", problem, Time(0.3), folder=tmp_path) as recorded:
        times = [step.time for step in recorded]
    with Transient("quad:2", problem, Time(0.3)) as plain:
        assert [step.time for step in plain] == times
    frames = list(read_frames(tmp_path / "series.vtkhdf"))
    assert len(frames) == 11 and frames[0] == 0 and frames[-1] == 0.3 and set(frames[1:]) <= set(times)


def test_the_history_can_be_read_after_each_step(tmp_path):
    output = Output(probes={"a, b": [0.5, 0.25]})
    with Transient("quad:2", LINEAR, Time(1, step=0.25), solver=TIGHT, output=output, folder=tmp_path) as it:
        for step in it:
            history = read_history(tmp_path / "history.csv")
            assert history["step"].tolist() == list(range(step.number + 1))
            if step.number == 2:
                it.change(boundary={"corner": parskel.Dirichlet(LINEAR.exact, where="x == 1 and y > 0.5")})
    growth = 1 + history["time"]
    assert history["probes.a, b"] == pytest.approx(2 * growth)
    assert history["stored"] == pytest.approx(2.5 * growth)
    assert history["outflow.xmin"] == pytest.approx([np.nan, *growth[1:]], nan_ok=True)
    assert history["outflow.corner"] == pytest.approx([np.nan] * 3 + [-0.875, -1], nan_ok=True)


def test_the_summary_lists_the_files_and_a_saved_solution_keeps_its_time(tmp_path):
    summary = run(tmp_path, plot=True, save=True, vtk=False)
    assert summary == json.loads((tmp_path / "summary.json").read_text())
    assert sorted([*summary["files"], "summary.json"]) == sorted(path.name for path in tmp_path.iterdir())
    assert "history.png" in summary["files"]
    for name in "solution.h5", "checkpoint.h5":
        loaded = parskel.load_solution(tmp_path / name)
        assert loaded.summary()["time"] == summary["time"]
        assert loaded.time.gained == pytest.approx(2.5)
    loaded.write(tmp_path)
    assert not (tmp_path / "earlier-run").exists()


def test_a_folder_never_mixes_two_runs(tmp_path):
    run(tmp_path)
    steady = parskel.solve("quad:8", Problem(source=1)).write(tmp_path, Output(every=2))
    unused, moved = steady["notices"]
    assert "output.every" in unused and "--restart" in moved
    assert not {"history.csv", "series.vtkhdf", "checkpoint.h5"} & {path.name for path in tmp_path.iterdir()}
    assert run(tmp_path / "earlier-run", end=2, restart=True)["time"]["resumed_from"] == 1

    with Transient("quad:2", LINEAR, Time(1), folder=tmp_path) as unfinished:
        assert "its checkpoint, were deleted" in unfinished.notices[0]
    del unfinished  # and with it, its lock
    assert sorted(path.name for path in tmp_path.iterdir()) == ["earlier-run", "history.csv", "series.vtkhdf"]
    assert json.loads((tmp_path / "earlier-run/summary.json").read_text()) == steady


def test_a_table_named_like_the_history_is_left_alone(tmp_path):
    (tmp_path / "history.csv").write_text("t,level\n0,1\n")
    with pytest.raises(parskel.InputError, match="not a run's history"):
        run(tmp_path)
    parskel.solve("quad:2", Problem(source=1)).write(tmp_path)
    assert (tmp_path / "history.csv").read_text() == "t,level\n0,1\n"


@pytest.mark.parametrize(
    "key, value",
    [
        ("times", 3),
        ("times", "1"),
        ("times", [np.nan]),
        ("every", 0),
        ("series", "xdmf"),
        ("every", 1e-9),
        ("checkpoint_seconds", "1h"),
    ],
)
def test_faulty_keys_are_named(tmp_path, key, value):
    with pytest.raises(parskel.InputError, match=f"output.{key}"):
        run(tmp_path, **{key: value})


def test_times_outside_the_run_are_noticed(tmp_path):
    (notice,) = run(tmp_path, times=[0, 1, 7])["notices"]
    assert "output.times has 7," in notice


def test_memory_does_not_grow_with_the_steps(tmp_path):
    sizes = []
    with Transient("quad:16", LINEAR, Time(80, step=1), output=Output(every=10), folder=tmp_path) as it:
        for step in it:
            if step.number == 20:
                tracemalloc.start()
            if step.number in (55, 75):
                gc.collect()
                sizes.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    # Caches add some hundred bytes a step at first. The cells' values alone would add 6,000.
    assert sizes[1] - sizes[0] < 20 * 2000
