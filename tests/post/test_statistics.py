import pickle
from dataclasses import astuple, replace

import numpy as np
import pytest
from support import TIGHT

import parskel
from parskel.post.statistics import at_cell_corners, measure_statistics


@pytest.mark.mpi
def test_two_layers_in_series():
    problem = parskel.Problem(
        regions={
            "left": parskel.Region(where="x < 0.5"),
            "right": parskel.Region(where="x > 0.5", diffusion=4),
            "low": parskel.Region(where="z < 0.25"),
        },
        boundary={"xmin": parskel.Dirichlet(1), "xmax": parskel.Dirichlet(0), "default": parskel.Neumann(0)},
    )
    solution = parskel.solve("hex:4", problem, solver=TIGHT)
    assert astuple(solution.range) == pytest.approx((0, 1), abs=1e-10)
    assert astuple(solution.cell_mean_range) == pytest.approx((0.05, 0.8))
    assert astuple(solution.regions["left"]) == pytest.approx((0.6, 0.2, 1, 0.5))
    assert astuple(solution.regions["low"]) == pytest.approx((0.35, 0, 1, 0.25), abs=1e-10)
    assert astuple(solution.boundaries["xmin"]) == pytest.approx((1, 1, 1, 1))
    assert astuple(solution.boundaries["default"]) == pytest.approx((0.35, 0, 1, 4), abs=1e-10)


@pytest.mark.mpi
@pytest.mark.parametrize("name", ["quad:1", "voronoi2d:3", "voronoi3d:2"])
def test_a_cubic_with_and_without_face_unknowns(name):
    problem = parskel.Problem(exact="1 + x**3 + y", regions={"all": parskel.Region(where="x > 0")})
    solution = parskel.solve(name, problem, parskel.method("hho", 2), TIGHT)
    mesh = solution.mesh
    fields = replace(solution.fields, face_means=None)
    from_traces = measure_statistics(mesh, fields, mesh.boundaries(), at_cell_corners(mesh, fields))
    for statistics in solution.statistics, from_traces:
        assert astuple(statistics.regions["all"]) == pytest.approx((1.75, 1, 3, 1))
        assert astuple(statistics.boundaries["ymax"]) == pytest.approx((2.25, 2, 3, 1))


def test_the_mean_on_a_dirichlet_boundary_is_that_of_its_data():
    solution = parskel.solve("tri:2", parskel.Problem(source=50, boundary={"ymin": parskel.Dirichlet(100)}), "rt0")
    assert solution.boundaries["ymin"].mean == pytest.approx(100, rel=1e-13)


@pytest.mark.mpi
def test_extremes_inside_cells_and_faces_are_found_with_their_places():
    top = {"all": parskel.Region(where="z > 0")}
    problem = parskel.Problem(exact="100 - (x - 0.41)^2 - 2*(y - 0.37)^2 - (z - 0.8)^2", regions=top)
    summary = parskel.solve("voronoi3d:2", problem, solver=TIGHT).summary()
    for values in summary["range"], summary["regions"]["all"]:
        assert values["max"] == pytest.approx(100, abs=1e-9) and values["min_at"] == pytest.approx([1, 1, 0])
        assert values["max_at"] == pytest.approx([0.41, 0.37, 0.8], abs=1e-4)
    assert summary["boundaries"]["xmin"]["max"] == pytest.approx(100 - 0.41**2, abs=1e-9)
    assert summary["boundaries"]["xmin"]["max_at"] == pytest.approx([0, 0.37, 0.8], abs=1e-4)


def test_the_places_of_extremes_survive_pickling_and_are_no_fields():
    extremes = pickle.loads(pickle.dumps(parskel.solve("quad:2", parskel.Problem(exact="x + y")).range))
    assert extremes.max_at == pytest.approx((1, 1)) and vars(extremes) == pytest.approx({"min": 0, "max": 2}, abs=1e-6)


@pytest.mark.parametrize("k", [0, 1, 2, 4])
@pytest.mark.parametrize("name", ["quad:3", "nonconvex2d:2", "tet:1", "voronoi3d:2"])
def test_nothing_lies_outside_the_range_of_an_unresolved_solution(name, k):
    problem = parskel.Problem(
        source="1e3*sin(17*x*y + 5*x)", reaction=1e3, regions={"left": parskel.Region(where="x < 0.6")}
    )
    solution = parskel.solve(name, problem, parskel.method("hho", k))
    whole = solution.range
    probed = solution.evaluate(np.random.default_rng(0).random((20_000, solution.mesh.dimension))).potential
    assert whole.min <= probed.min() and probed.max() <= whole.max
    for part in solution.cell_mean_range, *solution.regions.values(), *solution.boundaries.values():
        assert whole.min <= part.min <= getattr(part, "mean", part.min) <= part.max <= whole.max
