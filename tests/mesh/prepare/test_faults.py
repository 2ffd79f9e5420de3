"""Corner-point grids with pinch-outs, and with faults on pillars that lean and twist."""

import numpy as np
import pytest
from corner_point_grids import Grid, random_grid

import parskel


@pytest.fixture
def load(tmp_path):
    def load(grid, **options):
        (tmp_path / "grid.grdecl").write_text(grid.deck())
        return parskel.load_mesh(tmp_path / "grid.grdecl", **options)

    return load


def connections(mesh):
    sides = mesh.local.face_cells[:, mesh.local.face_cells[1] >= 0].T
    pairs = (sorted(map(tuple, pair)) for pair in (mesh.local.cell_data["IJK"][sides].astype(int) - 1).tolist())
    return {(one, other) for one, other in pairs if one[:2] != other[:2]}


@pytest.mark.parametrize("seed", range(40))
def test_the_cells_keep_their_volume_and_meet_where_a_simulator_connects_them(load, seed):
    grid = random_grid(seed)
    mesh = load(grid)
    assert connections(mesh) == grid.connections()
    assert mesh.local.geometry.volumes.sum() == pytest.approx(grid.volumes().sum(), rel=0.01)
    assert not any("crack" in notice for notice in mesh.notices)


@pytest.mark.parametrize("seed", range(6))
def test_a_linear_potential_is_exact(load, seed):
    mesh = load(random_grid(seed))
    problem = parskel.Problem(exact="(x - {}) + 2*(y - {}) - (z - {})".format(*mesh.box[0]))
    solution = parskel.solve(mesh, problem, solver=parskel.Solver(rtol=1e-12))
    assert solution.errors.gradient < 1e-6 * solution.energy**0.5


@pytest.mark.parametrize("seed", [0, 1, 2, 23, 263, 275])
def test_a_fault_may_have_a_column_of_no_width(load, seed):
    grid = random_grid(seed)
    mesh = load(grid.with_empty_column())
    assert len(connections(mesh)) == len(grid.connections())
    assert not any("crack" in notice or "hanging" in notice for notice in mesh.notices)


def test_layers_that_are_thick_at_one_corner(load):
    feet = np.array([[[0, 0], [60, -10]], [[-5, 40], [60, 45]]])
    pillars = np.stack([np.dstack([feet, np.full((2, 2), depth)]) for depth in (0, 200)], axis=2)
    levels = np.array([[130, 160], [115, 125]]) + np.multiply.outer([0, 0.5, 4], [[0, 0], [0, 1]])
    grid = Grid(pillars, np.stack([levels[:-1], levels[1:]], axis=1).reshape(2, 2, 1, 2, 1, 2), np.ones((2, 1, 1)))
    assert np.sort(load(grid).local.geometry.volumes) == pytest.approx(grid.volumes().ravel())


def test_a_finer_grid_that_is_set_against_the_first_is_joined_to_it(load):
    """The last two rows lie beside the first one, and have two of its pillars."""
    corners = [((0, 0), (1, 0)), ((0, 2), (1, 2)), ((1, 0), (2, 0)), ((1, 1), (2, 1)), ((1, 2), (2, 2))]
    pillars = np.array([[[[*foot, 0], [*foot, 1]] for foot in row] for row in corners], float)
    depths = np.arange(2.0).reshape(1, 2, 1, 1, 1, 1) + np.zeros((4, 2, 1, 2))
    mesh = load(Grid(pillars, depths, np.array([1, 0, 1, 1]).reshape(1, 4, 1)))
    assert len(connections(mesh)) == 3


def test_faults_may_be_left_open(load):
    grid = random_grid(2)
    assert connections(load(grid, join=False)) < grid.connections()
