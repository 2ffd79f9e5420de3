"""The benchmarks are too long to run here, so their parts are tried on tiny meshes."""

import os
from importlib import import_module

import pytest
from support import EXAMPLES

import parskel

# The environment is copied before MPI starts in this process, since a new process fails on the variables that MPI adds.
ENVIRONMENT = dict(os.environ)


@pytest.fixture
def script(monkeypatch):
    """Import a script of `benchmarks` by its name."""
    monkeypatch.syspath_prepend(EXAMPLES.parent / "benchmarks")
    return import_module


def test_the_meshes_whose_loading_is_timed(script, tmp_path):
    for name, write in script("loading").WRITERS.values():
        write(tmp_path / name, 3)
        assert parskel.load_mesh(tmp_path / name).cell_count == 27
    script("loading").gmsh(tmp_path / "a.msh", 2)
    assert parskel.load_mesh(tmp_path / "a.msh").cell_count == 48


def test_assembly_is_timed_for_each_varying_tensor(script):
    varying = script("varying")
    ratios = varying.ratios(parskel.load_mesh("tet:1"), parskel.method("hho"), rounds=1)
    assert list(ratios) == list(varying.TENSORS) and min(ratios.values()) > 0


def test_the_jobs_with_several_fields(script):
    fields = script("fields")
    assert fields.job(next(iter(fields.JOBS)), 2, "tet:1")[0] > 0
    assert fields.counts(1, ["tri:4"])["`tri:4`, `gamg`"].endswith(" in 2")


def test_the_case_with_random_discs(script, tmp_path):
    case = parskel.load_case(script("sheets").case(tmp_path, "hex:3", 4, 1e4))
    assert 0 < parskel.solve(case.mesh, case.problem).sheets["discs"].measure < 4 * 3.15 * 0.12**2


def test_the_tables_are_made_from_real_summaries(script, monkeypatch, capsys):
    runs = script("runs")
    monkeypatch.setattr(runs, "ENVIRONMENT", ENVIRONMENT)
    summary = runs.parskel("--mesh", "tet:2")
    monkeypatch.setattr("time.sleep", lambda seconds: None)
    for name in "hard", "scale", "speed":
        monkeypatch.setattr(script(name), "parskel", lambda *words, **options: summary)
    peer = {"seconds": 3 * summary["seconds"], "l2": summary["l2"] / 2}
    stand_ins = {"read_bandwidth": 1e10, "gmsh_box": "box.msh", "ngsolve": peer, "dolfinx": peer}
    for name, value in stand_ins.items():
        monkeypatch.setattr(script("speed"), name, lambda *words, value=value: value)

    script("hard").row("thin", script("hard").thin_triangles(2))
    script("scale").large()
    script("speed").own()
    script("speed").conforming()
    printed = capsys.readouterr().out
    assert "| thin | 48 |" in printed
    assert "| `tet:2` | 216 |" in printed
    assert "| `mho` over `hho`, `tet:24`, k = 1 | 1.00" in printed
    assert "| 1.5 | 1.5 |" in printed  # At k = 1 in 3D, half the error is worth twice the time.
