"""Look at a method's local operators on a mesh, and check them against the paper."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from parskel.api.common import computing
from parskel.api.solving import solve
from parskel.base.errors import ConvergenceError, InputError
from parskel.drivers.linear.steady import solve_once
from parskel.kernels.dense import diagonal, mul, transpose
from parskel.mesh.distributed import Mesh
from parskel.methods import checks
from parskel.methods.equivalence import equivalent_mixed, equivalent_primal, potential_to_flux
from parskel.methods.method import Method
from parskel.methods.mixed import Mixed
from parskel.methods.primal import Primal
from parskel.physics.scalar.binding import bind
from parskel.physics.scalar.equation import discretize
from parskel.physics.scalar.materials import diffusions
from parskel.physics.scalar.problem import Problem
from parskel.problem.conditions import Dirichlet
from parskel.problem.values import Tensor
from parskel.solvers.settings import Solver
from parskel.system.context import Context
from parskel.system.local.batch import CellBatch
from parskel.system.local.cells import Cells
from partition import collective, global_max

_ROUND_OFF = 1e-7
_SINGULAR = 1e-11
_MOST_SADDLE_UNKNOWNS = 30_000


@dataclass(frozen=True)
class Check:
    """The outcome of one check of a method.

    Attributes:
        name: The property that was checked.
        value: A stability constant, or a relative error that should be round-off.
        holds: Whether the value is acceptable.
        cell: The global number of the cell where the value is worst, or None for a check of a whole solution.
    """

    name: str
    value: float
    holds: bool
    cell: int | None = None


class _Worst(NamedTuple):
    """The worst value of a check so far. A lower constant is negated, so that larger is always worse."""

    badness: float
    cell: int


_Measurements = Iterator[tuple[str, np.ndarray]]  # The name of each check, and its value in each cell.


def elements(mesh: Mesh, method: Method, diffusion: Tensor = 1.0) -> Iterator[Primal | Mixed]:
    """Yield a method's local operators on this rank's cells, batch by batch.

    Call it on all ranks: each gets its own cells.

    Args:
        mesh: The mesh.
        method: The method.
        diffusion: The tensor, as in `Problem`. If it varies inside cells, it is replaced by its mean over each.

    Yields:
        A `Primal` or a `Mixed`, as the method's family says, for each batch of cells with equally many faces.

    Raises:
        InputError: If the method is not defined on the mesh, or the tensor is not valid.

    Example:
        >>> batches = parskel.elements(parskel.load_mesh("quad:2"), parskel.method("hho"))
        >>> [T.volume.tolist() for T in batches]
        [[0.25, 0.25, 0.25, 0.25]]
    """
    method.check(mesh.local)
    codes, terms = diffusions(mesh, Problem(diffusion=diffusion), "a check of the local operators")
    cells = Cells(_straight(mesh).local, method, codes, has_general_basis=True)
    for batch in cells.batches():
        T = CellBatch(cells, terms.materials[codes[batch.items[0]]], Context(), cells.rule(batch.items)).element
        yield method.element(T.basis, T.K)


def verify(mesh: Mesh, method: Method, diffusion: Tensor = 1.0) -> list[Check]:
    """Check a method's stability, consistency, commuting properties and equivalences on a mesh. This is collective.

    Args:
        mesh: The mesh.
        method: The method.
        diffusion: The tensor, as in `Problem`. If it varies inside cells, it is replaced by its mean over each.

    Returns:
        The checks, which are the same on all ranks. Each has a `name`, a `value`, whether it `holds`, and the `cell`
        where it is worst. A check that fails raises nothing.

    Raises:
        InputError: If the method is not defined on the mesh, or the tensor is not valid.

    Example:
        >>> checks = parskel.verify(parskel.load_mesh("quad:2"), parskel.method("hdg"))
        >>> all(check.holds for check in checks)
        True
    """
    with collective(mesh.comm), np.errstate(all="ignore"):
        worst = _worst_on_rank(mesh, method, diffusion)
    worst = mesh.comm.allreduce(worst, op=_worse_of)
    results = [Check(name, abs(badness), _holds(name, badness), cell) for name, (badness, cell) in worst.items()]
    if all(check.holds for check in results) and _has_mixed_form(method) and not method.tested:
        results += _compare_formulations(_straight(mesh), method)
    return results


def _straight(mesh: Mesh) -> Mesh:
    """Return the mesh without its curves and its axis, since the paper's results are for a K constant in each cell."""
    return mesh if mesh.local.is_plain else replace(mesh, local=replace(mesh.local, curves=None, axis=None))


def _worst_on_rank(mesh: Mesh, method: Method, diffusion: Tensor) -> dict[str, _Worst]:
    """Find the worst value of each check among this rank's cells."""
    worst: dict[str, _Worst] = {}
    for T in elements(mesh, method, diffusion):
        for name, values in _measure(method, T):
            badness = np.nan_to_num(-values if "lower" in name else values, nan=np.inf, posinf=np.inf)
            found = _Worst(float(badness.max()), int(T.cell_ids[badness.argmax()]))
            worst[name] = max(worst.get(name, found), found)
    return worst


def _worse_of(one: dict[str, _Worst], other: dict[str, _Worst]) -> dict[str, _Worst]:
    """Combine the findings of two ranks. A rank without cells has none."""
    return {name: max(found, one.get(name, found)) for name, found in (one | other).items()}


def _holds(name: str, badness: float) -> bool:
    """Tell whether a check's worst value is acceptable."""
    if "lower" in name:
        return badness < -_SINGULAR
    if "upper" in name:
        return badness < np.inf
    return badness < _ROUND_OFF


def _has_mixed_form(method: Method) -> bool:
    """Tell whether the method is mixed, or equivalent to a mixed one."""
    return method.family == "mixed" or method.m == 0


def _measure(method: Method, T: Primal | Mixed) -> _Measurements:
    """Measure all that applies to the method on a batch of cells, beginning with its own family."""
    potential = T.seen_as(Primal)
    flux = T.seen_as(Mixed)
    yield from _assumptions(method, T, "")
    if method.family == "mixed":
        yield from _assumptions(equivalent_primal(method), potential, " of the equivalent primal method")
    elif _has_mixed_form(method):
        yield from _assumptions(equivalent_mixed(method), flux, " of the equivalent mixed method")
    yield "G I v = projection of grad v", checks.gradient_commutes(potential)
    if _has_mixed_form(method):
        yield from _equivalences(method, T, potential, flux)


def _assumptions(method: Method, T: Primal | Mixed, suffix: str) -> _Measurements:
    """Measure symmetry, stability and consistency. The paper marks the primal family's assumptions with a prime."""
    prime = "'" if method.family == "primal" else ""
    s = method.s(T)
    form = T.form(s)
    constants = checks.stability(T, form)
    yield f"symmetry{suffix}", checks.difference(transpose(form), form)
    yield f"(S1{prime}) lower constant{suffix}", constants.lower
    yield f"(S1{prime}) upper constant{suffix}", constants.upper
    yield f"(S2{prime}) consistency{suffix}", checks.consistency(T, s)


def _equivalences(method: Method, T: Primal | Mixed, potential: Primal, flux: Mixed) -> _Measurements:
    """Measure the lemmas on the flux's operators, and on the map ς between the two families' views of `T`."""
    fluxes = checks.polynomial_fluxes(flux)
    sigma = potential_to_flux(method, T)
    m = equivalent_mixed(method).form(flux)
    a = equivalent_primal(method).form(potential)
    weight = np.sqrt(diagonal(m))[:, None]  # It puts the unknowns of large and of tiny faces on one scale.
    yield "D I tau = projection of div tau", checks.divergence_commutes(flux)
    yield "S I tau = tau for polynomials", checks.difference(mul(flux.S, flux.interpolate(fluxes)), fluxes)
    from_potential = weight * mul(sigma, potential.interpolate())
    from_gradient = weight * flux.interpolate(T.nabla)
    yield "sigma(I w) = I grad w", checks.difference(from_potential, from_gradient)
    yield "S sigma(v) = G v", checks.difference(mul(flux.S, sigma), potential.G)
    yield "m(sigma(u), sigma(v)) = a(u, v)", checks.difference(mul(transpose(sigma), mul(m, sigma)), a)


def _compare_formulations(mesh: Mesh, method: Method) -> list[Check]:
    """Solve one problem in the three formulations, if the mesh is small enough for the saddle-point ones."""
    if mesh.face_count * (method.k + 1) ** (mesh.dimension - 1) > _MOST_SADDLE_UNKNOWNS:
        return []
    problem = _smooth_problem(mesh)
    with computing(mesh, None) as progress:  # Unlike `solve`, this ties no cells: ties have no mixed form.
        equation = discretize(*bind(mesh, problem), equivalent_primal(method))
        equation = equation.with_cells(has_general_basis=True)
        primal = solve_once(equation, Solver("direct", rtol=1e-13), progress).fields
    results = []
    for formulation in "mixed", "mixed-hybrid":
        try:
            other = solve(mesh, problem, method, Solver(formulation=formulation)).fields
        except (InputError, ConvergenceError):
            error = np.inf
        else:
            errors = [
                _relative_error(mesh, other.cell_potential.coefficients, primal.cell_potential.coefficients),
                _relative_error(mesh, other.outflows, primal.outflows),
            ]
            error = float(np.max(errors))
        results.append(Check(f"{formulation} solution = primal solution", error, error < _ROUND_OFF))
    return results


def _smooth_problem(mesh: Mesh) -> Problem:
    """Return a problem whose solution is no polynomial, and is of order one wherever the mesh lies."""
    x, y = mesh.box[0, :2].tolist()
    width, height = np.ptp(mesh.box, axis=0)[:2].tolist()
    data = f"exp((x - {x!r})/{width!r}) * cos(2*(y - {y!r})/{height!r})"
    return Problem(source=1 / (width * height), boundary={"default": Dirichlet(data)})


def _relative_error(mesh: Mesh, values: np.ndarray, reference: np.ndarray) -> float:
    """Return the largest difference on any rank, over the largest entry of `reference`. This is collective."""
    local = np.array([np.abs(values - reference).max(initial=0), np.abs(reference).max(initial=0)])
    difference, size = global_max(mesh.comm, local)
    return float(difference / size)
