"""A boundary at one unknown level, with a given total."""

import numpy as np
import pytest
from support import TIGHT

import parskel
from parskel import Dirichlet, InputError, Neumann, Problem, Table, Terminal, Time


@pytest.mark.mpi
@pytest.mark.parametrize(("mesh", "name", "preconditioner"), [("tri:6", "rt0", "bddc"), ("voronoi3d:3", "hho", "gamg")])
def test_a_terminal_has_the_level_that_drives_its_total(mesh, name, preconditioner):
    """The flow is uneven, so a Neumann condition would give another answer."""
    keys = {"diffusion": "1e-9*(1 + 9*y)"}
    boundary = {"ymin": Dirichlet(1e5), "xmax": Dirichlet(1e5 + 2, where="x == 1"), "default": Neumann(0)}
    solver = parskel.Solver(preconditioner, rtol=1e-10)
    held = parskel.solve(mesh, Problem(boundary=boundary, **keys), name, solver)
    free = parskel.solve(
        mesh, Problem(boundary=boundary | {"xmax": Terminal(-held.outflow["xmax"])}, **keys), name, solver
    )
    assert free.boundaries["xmax"].mean - 1e5 == pytest.approx(2, rel=1e-7)
    assert free.outflow == pytest.approx(held.outflow, rel=1e-7, abs=1e-18)
    assert np.allclose(free.cell_means, held.cell_means, rtol=0, atol=1e-7)


@pytest.mark.mpi
def test_two_terminals_alone_and_one_behind_a_resistor():
    boundary = {"xmin": Terminal(3), "xmax": Terminal(-3), "default": Neumann(0)}
    solution = parskel.solve("quad:3", Problem(diffusion=2, boundary=boundary), solver=TIGHT)
    assert [solution.boundaries[name].mean for name in ("xmin", "xmax")] == pytest.approx([0.75, -0.75])
    solution = parskel.solve("quad:3", Problem(diffusion=2, boundary=boundary | {"xmax": Terminal("(5 - u)/4")}))
    assert solution.boundaries["xmin"].mean == pytest.approx(5 + 12 + 1.5)
    with pytest.raises(InputError, match=r"balance|compatible|flows"):
        parskel.solve("quad:3", Problem(boundary=boundary | {"xmax": Terminal(-2)}))


@pytest.mark.mpi
def test_newtons_steps_are_limited_on_a_terminal_too():
    boundary = {"xmin": Terminal((np.exp(5) - 1) / 5), "xmax": Dirichlet(0), "default": Neumann(0)}
    solution = parskel.solve("quad:8", Problem(diffusion="exp(5*u)", boundary=boundary))
    assert solution.boundaries["xmin"].mean == pytest.approx(1)


def test_a_total_in_time_about_an_axis():
    mesh = parskel.load_mesh("quad:4", axis="y")
    boundary = {"ymax": Terminal(Table([(0, 0), (1, 4), (2, 0), (3, 0)], "t")), "default": Neumann(0)}
    solution = parskel.solve(mesh, Problem(diffusion=30, boundary=boundary), time=Time(3))
    assert solution.integral == pytest.approx(4, rel=1e-6)
    assert solution.boundaries["ymax"].mean == pytest.approx(4 / np.pi, rel=1e-3)


@pytest.mark.parametrize(
    ("conditions", "message"),
    [(Terminal("x"), "one number at a time"), ([Terminal(1), Neumann(1)], "Terminal condition and another")],
)
def test_a_faulty_terminal_is_refused(conditions, message):
    with pytest.raises(InputError, match=f"boundary.xmax.*{message}"):
        parskel.solve("quad:2", Problem(boundary={"xmax": conditions}))
