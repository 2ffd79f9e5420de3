"""What every term must do. A new file in `physics/scalar/terms` is tried here by itself, if it has no table."""

from dataclasses import dataclass, replace

import numpy as np
import pytest
from support import DIRECT

import parskel
from parskel import Convection, Dirichlet, Interface, Neumann, Problem, Region, Sheet, Source, Time, Well
from parskel.base.progress import Progress
from parskel.kernels.dense import apply
from parskel.physics.scalar.binding import bind
from parskel.physics.scalar.equation import discretize
from parskel.physics.scalar.terms import BUILT_IN
from parskel.problem.formulas.instants import Instant
from parskel.system.context import TimeStep
from parskel.system.faces.space import gather
from parskel.system.initial import project_initial
from parskel.system.local.terms import LocalTerm
from partition import SerialComm


@dataclass(frozen=True)
class Formulas(parskel.Term):
    a: str
    source = "1 - a"
    reaction = "a"
    capacity = "a"
    flux = ("a", "-x*a")


@dataclass(frozen=True, eq=False)
class LocalExchange(LocalTerm):
    conductances: np.ndarray

    def matrix(self, space):
        mean = np.eye(len(space.constant), 1)
        return mean[:, None] * mean * self.conductances

    def load(self, space):
        return 3 * self.matrix(space)[:, :1]


@dataclass(frozen=True, eq=False)
class Exchange(parskel.Term):
    """It states nothing but its local matrix and load, which draw each cell's mean towards 3."""

    rate: str

    def local(self, batch):
        yield LocalExchange(batch.integrals(self.rate.at(batch.rule)[0]))


@dataclass(frozen=True, eq=False)
class Decay(BUILT_IN["reaction"]):
    """A built-in term under another key, as a copy of its file would be."""


SCALARS = {"affine": "1 + x*y/2", "in u": "1 + x*u^2/4"}
HALVES = {"left": Region(where="x < 0.5"), "right": Region(where="x > 0.5")}
TABLES = {
    "interfaces": lambda a: {"regions": HALVES, "interfaces": {"glue": Interface(between=list(HALVES), resistance=a)}},
    "sources": lambda a: {"sources": {"well": Source(at=[0.3, 0.4], rate="1 - u^3" if "u" in a else 2)}},
    "sheets": lambda a: {"sheets": {"s": Sheet(where="x == 0.5", thickness=0.1, diffusion=a, reaction=a)}},
    "wells": lambda a: {"wells": {"w": Well(at=[0.3, 0.4], radius=0.01, rate="1 - u^3" if "u" in a else 2)}},
}
NEVER_IN_U = "velocity", "interfaces", "exchange"


def statement(key, a):
    if key in TABLES:
        return TABLES[key](a)
    if key == "dispersivity":
        return {key: {"longitudinal": a, "transverse": 0.1}, "velocity": [1, "x"]}
    if key not in BUILT_IN:
        return {"terms": [parskel.Term.by_key[key](a)]}
    return {key: [a, f"-({a})/2"] if BUILT_IN[key].vectors else a}


@pytest.fixture(
    params=[
        (key, name)
        for key in [*BUILT_IN, "formulas", "exchange", "decay"]
        for name in SCALARS
        if name == "affine" or key not in NEVER_IN_U
    ],
    ids=" ".join,
)
def problem(request):
    key, name = request.param
    boundary = {"xmin": Dirichlet("1 + y"), "xmax": Convection(2, 0), "default": Neumann(0)}
    return Problem(initial="x*y", boundary=boundary, **statement(key, SCALARS[name]))


MESH = "quad:4x3"
TIME = Time(0.2, step=0.1)


@pytest.mark.mpi
def test_the_balance_on_one_rank_and_on_all(problem):
    for time in None, TIME:
        alone = parskel.solve(parskel.load_mesh(MESH, SerialComm()), problem, solver=DIRECT, time=time)
        together = parskel.solve(MESH, problem, solver=DIRECT, time=time)
        assert together.mesh.gather(together.cell_means) == pytest.approx(alone.cell_means, rel=1e-8)
        assert together.outflow == pytest.approx(alone.outflow, rel=1e-8, abs=1e-9)
        assert together.conservation < 1e-9 and (time is None or together.time.balance < 1e-10)


def test_the_balance_with_a_load_on_the_faces_and_an_axis(problem):
    solution = parskel.solve(
        parskel.load_mesh("tri:2", axis=None if problem.wells else "y"), problem, "cr", DIRECT, time=TIME
    )
    assert solution.conservation < 1e-9 and solution.time.balance < 1e-10


@pytest.mark.parametrize("method", ["hho", "mho"])
def test_the_jacobian_by_taylors_test(problem, method):
    start = Instant(0, 0)
    equation = discretize(*bind(parskel.load_mesh(MESH), problem), parskel.method(method), None, start, transient=True)

    def linearized(size):
        def u(rule):
            x, y = rule.points
            return np.sin(3 * x + y) + size * np.cos(5 * x * y + rule.cells)

        state = project_initial(equation, u, Progress()).state
        past = np.full_like(state.stepped, 0.1)
        tangent = equation.at(start, TimeStep(3.0, past, past)).linearized(state)
        for form in tangent.forms():
            u = gather(state.faces.coefficients, state.faces.space.rows[form.places])
            yield form.matrix, u, -form.outflows(state.faces)
        for _, cells in tangent:
            system = cells.system()
            A, u, load = system.matrix(), system.iterate[:, 0], system.load()
            assert not equation.stated.is_symmetric or np.allclose(A, A.swapaxes(0, 1))
            yield A, u, apply(A, u) - (0 if load is None else load[:, 0])

    for (A, u, residual), *others in zip(linearized(0), linearized(1e-3), linearized(5e-4), strict=True):
        far, near = (np.abs(moved - residual - apply(A, v - u)).max() for _, v, moved in others)
        assert far < 1e-12 or far / near == pytest.approx(4, rel=0.05)


def test_the_null_space(problem):
    """With fluxes only, u gets mean zero if a constant changes no flow, and else is determined or refused."""
    flows = {"xmin": Neumann(1), "xmax": Neumann(-1), "default": Neumann(0)}
    sealed = replace(problem, boundary=flows, initial=None)
    held = discretize(*bind(parskel.load_mesh(MESH), problem), parskel.method("hho"))
    absorbs = any(form.absorption.any() for form in held.linearized(held.constant(1.0)).forms())
    for _, cells in held.linearized(held.constant(1.0)):
        system = cells.system()
        taken = (apply(system.matrix(), system.constant[:, 0] + 0 * system.iterate[:, 0]) * system.constant[:, 0]).sum(
            0
        )
        assert sum(term.absorption(cells) for term in cells.terms) == pytest.approx(taken, abs=1e-12)
        absorbs |= bool(np.abs(taken).max() > 1e-12)

    if not absorbs and (not held.stated.is_symmetric or problem.source or problem.sources or problem.wells):
        with pytest.raises(parskel.InputError, match=r"nothing fixes the level|must add up to zero"):
            parskel.solve(MESH, sealed)
    elif not (problem.source and held.stated.is_nonlinear):  # That source grows with u, and has no steady state.
        solution = parskel.solve(MESH, sealed, solver=DIRECT)
        assert solution.conservation < 1e-9
        assert any("mean zero" in notice for notice in solution.notices) != absorbs
        assert absorbs or abs(solution.integral) < 1e-12


def test_a_restart(problem, tmp_path):
    keys = {"solver": DIRECT, "output": parskel.Output(vtk=False), "folder": tmp_path}
    parskel.Transient(MESH, problem, replace(TIME, end=0.1), **keys).finish()
    resumed = parskel.Transient(MESH, problem, TIME, **keys, restart=True).finish()
    unbroken = parskel.solve(MESH, problem, solver=DIRECT, time=TIME)
    assert resumed.cell_means == pytest.approx(unbroken.cell_means, rel=1e-9)
    assert resumed.time.gained == pytest.approx(unbroken.time.gained, rel=1e-9) and resumed.time.balance < 1e-10
