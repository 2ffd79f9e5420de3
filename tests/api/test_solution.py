import sys

import numpy as np
import pytest
from support import TIGHT

import parskel


def linear(name):
    return parskel.solve(name, parskel.Problem(exact="1 + x + 10*y"), solver=TIGHT)


def test_reprs_are_short_and_say_what_matters():
    solution = linear("quad:30")
    assert repr(solution) == "<Solution on quad:30: hho of degree 1, 3,480 unknowns, u from 1 to 12, energy 101>"
    assert repr(solution.mesh) == "<Mesh quad:30: 2D, 900 cells, 1,860 faces; boundaries xmin, xmax, ymin, ymax>"
    assert len(repr(next(iter(parskel.elements(solution.mesh, parskel.method("hho")))))) < 100
    assert len(repr(solution.face_fluxes())) < 100
    assert len(repr(solution.evaluate(solution.mesh.cell_centers[:400]))) < 400


def test_a_mesh_shows_what_it_was_made_from():
    points = np.array([(0, 0), (1, 0), (2, 0), (2, 1), (1, 1), (0, 1)])
    cells = [[1, 2, 3], [0, 1, 4, 5], [1, 3, 4]]
    mesh = parskel.mesh_from_arrays(points, cells, regions={"clay": [1]}, boundaries={"inlet": [(0, 5)]})
    assert np.array_equal(mesh.points, points)
    assert list(map(sorted, mesh.cells)) == cells
    assert mesh.region_names == ("clay",)
    assert mesh.boundary_names == ("inlet", "xmin", "xmax", "ymin", "ymax")
    grid = mesh.to_pyvista()
    assert grid.cell_data["region clay"].tolist() == [0, 1, 0]
    assert grid.compute_cell_sizes()["Area"].tolist() == pytest.approx([0.5, 1, 0.5])


@pytest.mark.mpi
@pytest.mark.parametrize("count", [1, 5])
def test_cell_means_are_gathered_in_the_order_of_the_file(count):
    solution = linear(f"quad:{count}")
    row, column = divmod(np.arange(count**2), count)
    expected = 1 + (column + 0.5) / count + 10 * (row + 0.5) / count
    assert np.allclose(solution.mesh.gather(solution.cell_means), expected)
    assert np.allclose(solution.cell_means, expected[solution.cell_ids])
    assert (np.diff(solution.cell_ids) > 0).all()
    with pytest.raises(parskel.InputError, match="one value or row for each"):
        solution.mesh.gather(np.zeros(99))


@pytest.mark.mpi
@pytest.mark.parametrize("name", ["quad:1", "voronoi2d:3", "tet:2", "voronoi3d:2"])
def test_pyvista_gets_the_cells_and_the_solution(world, name):
    solution = linear(name)
    grid = solution.to_pyvista()
    size = 0
    if len(solution.cell_ids):
        assert np.allclose(grid.point_data["potential"], 1 + grid.points @ [1, 10, 0])
        assert np.array_equal(grid.cell_data["potential"], solution.cell_means)
        sizes = grid.compute_cell_sizes()["Area" if solution.mesh.dimension == 2 else "Volume"]
        assert np.allclose(sizes, solution.mesh.local.geometry.volumes[solution.mesh.file_order])
        size = sizes.sum()
    assert world.allreduce(size) == pytest.approx(1)


def test_without_pyvista_the_message_says_how_to_get_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "pyvista", None)
    with pytest.raises(parskel.InputError, match="pip install pyvista"):
        parskel.load_mesh("quad:1").to_pyvista()


def reading(solution, name="potential"):
    def function(x, y):
        values = getattr(solution.evaluate(np.column_stack([x.ravel(), y.ravel()])), name)
        return values.T.reshape(*values.shape[1:], *x.shape)

    return function


@pytest.mark.mpi
def test_a_coefficient_evaluates_an_earlier_solution():
    first = linear("voronoi2d:7")
    by_formula = parskel.Problem(source="1 + x + 10*y", velocity=[-1, -10])
    by_solution = parskel.Problem(source=reading(first), velocity=reading(first, "flux"))
    expected, found = (parskel.solve("voronoi2d:7", each, solver=TIGHT) for each in (by_formula, by_solution))
    assert found.cell_means == pytest.approx(expected.cell_means, abs=1e-9)
    centers = first.mesh.cell_centers
    assert first.evaluate(1 - centers).potential == pytest.approx(12 - centers @ [1, 10])


@pytest.mark.mpi(min_size=2)
def test_a_coefficient_cannot_reach_other_ranks(shared_path, alone):
    first = linear("quad:6")
    for function, words in [
        (lambda x, y: reading(first)(1 - x, 1 - y), "evaluates a solution at"),
        (lambda x, y: first.probe({"p": [0.5, 0.5]})["p"], "cannot call probe"),
        (lambda x, y: first.mesh.gather(first.cell_means).mean(), "cannot call gather"),
    ]:
        with pytest.raises(parskel.InputError, match=f"problem.source: its function {words}"):
            parskel.solve(first.mesh, parskel.Problem(source=function))
    first.save(shared_path / "first.h5")
    whole = reading(parskel.load_solution(shared_path / "first.h5", alone))
    solution = parskel.solve("tri:5", parskel.Problem(source=lambda x, y: whole(1 - x, 1 - y)))
    assert sum(solution.outflow.values()) == pytest.approx(6.5)
