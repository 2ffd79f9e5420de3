import numpy as np
import pytest
from support import TIGHT

import parskel
from parskel import CellData, Convection, Dirichlet, Neumann, Problem, Region
from parskel.physics.scalar.binding import bind
from partition import global_sum

WALLS = {"xmin": Dirichlet(1), "xmax": Dirichlet(0), "default": Neumann(0)}


def count_faces(mesh, where):
    bound, _ = bind(mesh, Problem(boundary={"part": Neumann(1, where=where)}))
    return global_sum(mesh.comm, len(bound.boundary("part")))


def test_nothing_to_attach_returns_the_same_objects():
    mesh = parskel.load_mesh("quad:2")
    problem = Problem(diffusion=[[1, 0], [0, "x"]], boundary=WALLS, source=CellData("f"))
    bound_mesh, bound_problem = bind(mesh, problem)
    assert bound_mesh is mesh and bound_problem is problem


def test_binding_leaves_the_mesh_alone_and_can_be_repeated():
    mesh = parskel.load_mesh("quad:4")
    problem = Problem(regions={"left": Region(where="x < 0.5")}, boundary={"lid": Neumann(1, where="y == 1")})
    bound, rewritten = bind(mesh, problem)
    assert not mesh.local.regions.groups and not mesh.local.regions.codes.any() and "lid" not in mesh.boundaries()
    assert bound.local.geometry is mesh.local.geometry
    assert bind(bound, problem)[0] is bound and bind(bound, rewritten)[0] is bound


@pytest.mark.mpi
def test_overlapping_regions_have_the_same_codes_on_all_ranks(world):
    regions = {"low": Region(where="y < 0.5"), "right": Region(where=lambda x, y: x > 0.5, diffusion=4)}
    solution = parskel.solve(parskel.load_mesh("quad:6"), Problem(regions=regions, boundary=WALLS), solver=TIGHT)
    assert solution.outflow["xmax"] == pytest.approx(1 / (0.5 + 0.5 / 4))
    groups = solution.mesh.local.regions.groups
    assert groups == world.bcast(groups)
    assert [global_sum(world, len(solution.mesh.region(name))) for name in regions] == [18, 18]


@pytest.mark.mpi
def test_a_patch_on_one_rank_takes_laws_that_add_up():
    heater = [Neumann(4, where="x == 0 and 0.25 < y < 0.5"), Neumann(6)]
    problem = Problem(boundary={"heater": heater, "xmax": Dirichlet(0), "default": Neumann(0)})
    solution = parskel.solve(parskel.load_mesh("quad:8"), problem, solver=TIGHT)
    assert solution.outflow["heater"] == pytest.approx(-2.5)


@pytest.mark.parametrize("scale", [1e-9, 1, 1e9])
def test_comparisons_allow_for_round_off_in_any_unit(scale):
    mesh = parskel.load_mesh("quad:3x5", box=[[0, 0], [0.1 + 0.2, 1]], scale=scale)
    assert count_faces(mesh, f"x/{scale} == 0.3") == 5
    assert count_faces(mesh, f"x <= 0.3*{scale} and x != 0") == 11
    assert count_faces(mesh, f"x < 0.3*{scale}") == 11
    assert count_faces(mesh, f"sqrt(x/{scale}) == 0 or x + y == 0.4*{scale}") == 6


def test_a_test_tells_very_fine_faces_apart():
    points = [[0, 0], [1e-7, 0], [1, 0], [1, 1], [1e-7, 1], [0, 1]]
    mesh = parskel.mesh_from_arrays(points, [[0, 1, 4, 5], [1, 2, 3, 4]])
    assert count_faces(mesh, "x == 0") == 1


@pytest.mark.mpi
@pytest.mark.parametrize("name", ["quad:4", "hanging2d:4"])
@pytest.mark.parametrize("shape", [1, np.ones(2), np.eye(2)])
def test_an_array_follows_the_order_of_the_cell_numbers(name, shape, alone):
    whole = parskel.load_mesh(name, alone).local
    x = whole.geometry.centers[0, np.argsort(whole.cell_ids)]
    diffusion = CellData(np.multiply.outer(np.where(x > 0.5, 4, 1), shape))
    solution = parskel.solve(parskel.load_mesh(name), Problem(diffusion=diffusion, boundary=WALLS), solver=TIGHT)
    assert solution.outflow["xmax"] == pytest.approx(1.6)


def test_arrays_serve_in_regions_and_conditions():
    regions = {"all": Region(where="x > 0", diffusion=[CellData([2, 2]), 1])}
    boundary = WALLS | {"xmax": [Convection(CellData([9, 2]), 0)]}
    solution = parskel.solve(parskel.load_mesh("quad:2x1"), Problem(regions=regions, boundary=boundary), solver=TIGHT)
    assert solution.outflow["xmax"] == pytest.approx(1)


@pytest.mark.mpi
@pytest.mark.parametrize(
    "keys, words",
    [
        ({"regions": {"nowhere": Region(where="x > 2")}}, "regions.nowhere.where .* empty"),
        ({"regions": {"a": Region(where="z > 0")}}, "uses z"),
        ({"regions": {"a": Region(where="max(x + y - 1.5, 0)")}}, "true or false"),
        ({"regions": {"a": Region(where=3)}}, "must be a test"),
        ({"regions": {"a": Region(where="x = 0")}}, "x == 0"),
        ({"boundary": {"cut": Neumann(0, where="x == 0.5")}}, "boundary.cut.where .* empty"),
        ({"boundary": {"xmin": Neumann(0, where="x == 0 and y > 0.75")}}, "already has a boundary 'xmin'"),
        ({"boundary": {"default": Neumann(0, where="x == 0")}}, "another name"),
        ({"boundary": {"Default": Neumann(0)}}, r"\[boundary.default\]"),
        ({"boundary": {"a": [Neumann(0, where="x == 0"), Neumann(0, where="x == 1")]}}, "differ in `where`"),
        ({"source": CellData(np.ones(15))}, "problem.source.* 16 cells"),
        ({"source": CellData(np.ones(16) * 1j)}, "real numbers"),
    ],
)
def test_bad_sets_and_arrays_are_refused(keys, words):
    with pytest.raises(parskel.InputError, match=words):
        bind(parskel.load_mesh("quad:4"), Problem(**keys))
