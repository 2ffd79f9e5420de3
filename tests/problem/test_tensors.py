"""A tensor that varies inside cells."""

import numpy as np
import pytest
from support import DIRECT, orders, patch_error

import parskel
from parskel import Problem
from parskel.physics.scalar.equation import discretize

MATRIX = [["2 + sin(3*x)", "0.5*y"], ["0.5*y", "3 - x*y"]]
SCALAR = "1 + 5*x^2 + exp(2*y)"


def degrees_m(mesh, diffusion):
    """The m of `hho` with k = 2 in each of this rank's cells."""
    cells = discretize(mesh, Problem(diffusion=diffusion), parskel.method("hho", 2))
    m = np.full(len(mesh.local.cells), -1)
    for batch, system in cells:
        assert (m[batch.items] == -1).all()
        m[batch.items] = system.element.m
    return m


@pytest.mark.parametrize(
    "name, diffusion",
    [("hho", MATRIX), ("hdg", MATRIX), ("mho", MATRIX), ("mvem", SCALAR), ("ncvem", SCALAR), ("mvem-bfm", SCALAR)],
)
def test_a_varying_tensor_keeps_the_order(name, diffusion):
    slopes = orders(["hexagon:8", "hexagon:16"], parskel.method(name, 2), diffusion=diffusion)
    assert slopes["gradient"] > 2.85 and slopes["l2"] > 3.8


@pytest.mark.parametrize("family", ["primal", "mixed"])
def test_a_method_of_ones_own_is_consistent_for_a_varying_tensor(family):
    def stabilization(T):
        assert T.variation.values.shape[:2] == (2, 2)
        if family == "primal":
            return T.face_penalty(T.delta, T.kappa / T.h_T)
        return T.face_penalty(T.residual, T.h_T / T.kappa)

    mine = parskel.Method("mine", family, k=2, l=2, m=0, stabilization=stabilization)
    assert patch_error(parskel.load_mesh("voronoi2d:3"), mine, exact="x^2 - 3*x*y", diffusion="1 + x + 2*y") < 1e-11


@pytest.mark.parametrize("name", ["hho", "mho"])
def test_a_varying_matrix_is_consistent_in_3d(name):
    K = [["2 + x", "y/2", "z/3"], ["y/2", "3 - z", 0.2], ["z/3", 0.2, "1 + y"]]
    assert patch_error(parskel.load_mesh("tet:4"), parskel.method(name, 1), exact="x - 2*y + z", diffusion=K) < 1e-11


@pytest.mark.parametrize("formulation", ["mixed", "mixed-hybrid"])
def test_the_saddle_point_formulations_keep_the_order(formulation):
    problem = Problem(diffusion=SCALAR, exact="sin(pi*x)*sin(pi*y)")
    solver = parskel.Solver(formulation=formulation)
    coarse, fine = (parskel.solve(f"quad:{n}", problem, parskel.method("hho", 2), solver).errors for n in (4, 8))
    assert coarse.l2 / fine.l2 > 2**3.8


@pytest.mark.mpi
@pytest.mark.parametrize(
    "diffusion", ["where(x < 0.4, 1, 5 + y)", lambda x, y: np.where(x < 0.4, 1, 5 + y)], ids=["formula", "function"]
)
def test_only_the_cells_with_a_smooth_variation_get_the_full_gradient(diffusion):
    mesh = parskel.load_mesh("quad:4")
    assert degrees_m(mesh, diffusion).tolist() == (2 * (mesh.local.geometry.centers[0] > 0.5)).tolist()


def test_a_steep_formula_is_smooth_and_round_off_is_no_variation():
    mesh = parskel.load_mesh("tri:2")
    assert (degrees_m(mesh, "exp(20*x)") == 2).all()
    assert (degrees_m(mesh, "sin(x)^2 + cos(x)^2") == 0).all()


@pytest.mark.mpi
def test_the_result_does_not_depend_on_which_cells_share_a_batch():
    together = Problem(diffusion="where(x < 0.4, 1, 5 + y)", source=1)
    columns = {"left": parskel.Region(where="x < 0.25"), "right": parskel.Region(where="x > 0.5")}
    apart = Problem(diffusion=together.diffusion, source=1, regions=columns)
    first, second = (parskel.solve("quad:4", problem, "mho", DIRECT) for problem in (together, apart))
    assert first.energy == pytest.approx(second.energy, rel=1e-12)
    assert first.notices == ()
