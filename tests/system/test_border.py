"""A term may add unknowns that belong to no face. A terminal behind a film serves as the test."""

from dataclasses import dataclass, replace

import numpy as np
import pytest

import parskel
from parskel import Convection, Dirichlet, Neumann, Problem
from parskel.system.terms import Border


@dataclass(frozen=True, eq=False)
class Terminal(parskel.Term):
    """It turns the ambient of the film on xmax into an unknown, such that 7 flows in."""

    is_symmetric = True

    def local(self, batch):
        return ()

    @classmethod
    def border(cls, equation):
        film = equation.boundary.robin[:, 0]
        return Border(-film[None], film[:, :1].sum(axis=0)[None], np.array([7.0 * (equation.mesh.comm.rank == 0)]))


@pytest.mark.mpi
@pytest.mark.parametrize("time", [None, parskel.Time(0.2, step=0.1)], ids=["steady", "transient"])
@pytest.mark.parametrize("diffusion", ["1 + x*y", "1 + y*(u - 300)^2/100"])
def test_a_terminal_takes_its_total(diffusion, time):
    sides = {"xmin": Dirichlet(300), "xmax": Convection(5, 0), "default": Neumann(0)}
    problem = Problem(diffusion=diffusion, initial=300, boundary=sides, terms=[Terminal()])
    solution = parskel.solve("voronoi2d:6", problem, time=time)
    assert solution.outflow["xmax"] == pytest.approx(-7, rel=1e-6)
    (level,) = solution.state.border
    assert level == pytest.approx(solution.boundaries["xmax"].mean + 7 / 5, rel=1e-8)
    if time:
        assert solution.time.outflow["xmax"] == pytest.approx(-1.4, rel=1e-6) and solution.time.balance < 1e-8
    else:
        known = replace(problem, terms=None, boundary=sides | {"xmax": Convection(5, level)})
        assert solution.cell_means == pytest.approx(parskel.solve("voronoi2d:6", known).cell_means, rel=1e-8)
