"""A diffusion that is zero in some cells or directions."""

import numpy as np
import pytest

import parskel
from parskel import CellData, Dirichlet, Neumann, Problem, Region

DROP = {"xmin": Dirichlet(300), "xmax": Dirichlet(200), "default": Neumann(0)}
TIGHT = parskel.Solver(rtol=1e-11)
LAYERS = np.array([100, 1, 500, 20]) * 1e-15


@pytest.fixture(scope="module")
def reservoir():
    """Four layers of 0.5 m under cells of 100 m, and the i and k of its cells."""
    mesh = parskel.load_mesh("hex:8x2x4", box=[[0, 0, 2000], [800, 200, 2002]])
    x, _, z = mesh.gather(mesh.local.geometry.centers.T[mesh.file_order]).T
    return mesh, (x // 100).astype(int), (2 * (z - 2000)).astype(int)


def flow(mesh, diffusion, method="hho", **keys):
    """Return the outflow in units of a layer's, for a unit permeability, and the notice."""
    solution = parskel.solve(mesh, Problem(diffusion=diffusion, boundary=DROP, **keys), method, TIGHT)
    (notice,) = (notice for notice in solution.notices if "diffusion is zero" in notice)
    return solution.outflow["xmax"] / 12.5, notice


@pytest.mark.mpi
@pytest.mark.parametrize("method", ["hho", "mho", "hdg"])
def test_a_shale_and_sealed_layers_carry_nothing(reservoir, method):
    mesh, i, k = reservoir
    horizontal = LAYERS[k] * ((k != 2) | (i != 3))
    found, notice = flow(mesh, [CellData(horizontal), CellData(horizontal), 0], method)
    assert found / (LAYERS.sum() - LAYERS[2]) == pytest.approx(1, abs=1e-4)
    assert all(words in notice for words in ("all directions in 2 cells", "some direction in 62 cells", "cell 0 near"))


@pytest.mark.mpi
def test_a_wall_stops_the_flow(reservoir):
    mesh, i, k = reservoir
    found, _ = flow(mesh, CellData(LAYERS[k] * ~np.isin(i, (2, 5))))
    assert abs(found) < 1e-10 * LAYERS.sum()


@pytest.mark.mpi
def test_many_sealed_lenses_do_not_stop_the_solver():
    mesh = parskel.load_mesh("hex:10x8x6", box=[[0, 0, 0], [1000, 800, 6]])
    random = np.random.default_rng(1)
    K = random.lognormal(3, 3, mesh.cell_count) * (random.random(mesh.cell_count) > 0.65)
    solution = parskel.solve(mesh, Problem(diffusion=CellData(K), boundary=DROP))
    assert np.abs(solution.cell_means - 250).max(initial=0) < 51


@pytest.mark.mpi
@pytest.mark.parametrize("conductor", [3, "3 + 0*x", lambda x, y, z: 3])
def test_a_region_may_insulate(reservoir, conductor):
    found, _ = flow(reservoir[0], conductor, regions={"shale": Region(diffusion=0, where="z < 2001")})
    assert found == pytest.approx(6)


def test_the_closed_direction_may_be_slanted():
    along = np.array([np.cos(0.3), np.sin(0.3)])
    problem = Problem(diffusion=np.outer(along, along).tolist(), exact="x + y")
    assert parskel.solve("quad:4", problem).outflow["xmin"] == pytest.approx(along[0] * along.sum())


def test_an_insulator_keeps_its_heat():
    regions = {"cold": Region(diffusion=0, initial=0, where="x > 0.5")}
    problem = Problem(initial=1, regions=regions, boundary={"default": Neumann(0)})
    solution = parskel.solve("quad:4", problem, time=parskel.Time(end=1, step=0.5))
    assert np.sort(solution.cell_means) == pytest.approx([0] * 8 + [1] * 8, abs=1e-8)


def test_another_problem_on_a_solutions_mesh_starts_afresh():
    first = parskel.solve("quad:2", Problem(diffusion=[1, 0], boundary=DROP))
    second = parskel.solve(first.mesh, Problem(diffusion=1e-20, boundary=DROP))
    assert second.outflow["xmax"] * 1e20 == pytest.approx(100)
    assert first.notices and not second.notices


@pytest.mark.mpi
@pytest.mark.parametrize("diffusion", [0, CellData([0, 0, 0, 0]), CellData([1, 0, -1e-20, 1]), [[0, 1e-3], [1e-3, 1]]])
def test_no_conductor_or_a_negative_one_is_refused(diffusion):
    with pytest.raises(parskel.InputError, match="diffusion is not positive definite"):
        parskel.solve("quad:2", Problem(diffusion=diffusion))
