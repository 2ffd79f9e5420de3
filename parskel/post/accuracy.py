"""A cheap estimate of the error of u in L², which every run reports. It is an indicator, and no bound.

The exact solution is continuous, and has one value where the method has three: u_T, u_F and p_T. So the error is about
as large as they disagree, within each cell and between the cells at their corners. That needs no second solve.
"""

from dataclasses import dataclass

import numpy as np

from parskel.kernels.dense import diagonal
from parskel.mesh.distributed import Mesh
from parskel.mesh.local import describe_point
from parskel.polynomials.measures import true_volumes
from parskel.post.flatness import energies_across, stretches
from parskel.post.statistics import Place
from parskel.system.context import global_range
from parskel.system.equation import Equation
from parskel.system.faces.difficulty import FLAT
from parskel.system.fields import Fields, Treatment
from partition import find_links, first_rank, global_max, global_sum

_TOO_COARSE = 0.1
_ROUGH = 0.25  # of the energy
_STIFFENING = 3.0  # the error of a flow along treated cells, over the stabilisation's share of its energy
_LEAST_RANGE = 1e-8  # of the size of u: a smaller range is taken for noise


@dataclass(frozen=True)
class Accuracy:
    """How well the mesh resolves u, and how many cells have got another stabilisation than the paper's.

    Attributes:
        relative: An estimate of ‖p_T − u‖ over ‖u − its mean‖, both in L². It leaves out the error of time steps.
        worst_at: The centre of the cell in which the estimated error is largest.
        reweighted_cells: The number of cells with broad or narrow faces, whose weight has been raised.
        tied_cells: The number of flat simplices, whose polynomials have been tied to their faces.
    """

    relative: float
    worst_at: Place
    reweighted_cells: int
    tied_cells: int


def measure_accuracy(
    equation: Equation, fields: Fields, energy: float, corner_values: np.ndarray, least_range: float
) -> tuple[Accuracy, np.ndarray, list[str]]:
    """Return the accuracy, each cell's root mean square error in the same unit, and at most one notice. Collective.

    The `corner_values` are those of p_T, beside `mesh.local.cell_points.values`. A u whose range has faded below the
    `least_range` is measured as if it had that range.
    """
    mesh = equation.mesh
    volumes = true_volumes(mesh.local)
    # The stabilisation does not grow with the degree, so it lets u_T and u_F stray ever farther from p_T.
    # With ties u_T and u_F differ even where p_T is exact.
    excess = (1 + 1.5 * equation.cells.method.k) * np.where(fields.treatments == Treatment.TIED, 2, 1)
    jumps = corner_jumps(equation, fields, corner_values)
    squares = fields.misfits / excess**2 + jumps
    squares /= variation(mesh, fields, corner_values, least_range) ** 2
    _, reweighted, tied = global_sum(mesh.comm, np.bincount(fields.treatments, minlength=len(Treatment))).tolist()
    if reweighted or tied:
        squares += _stiffening(mesh, fields) ** 2 * (fields.treatments != Treatment.OWN)
    total, volume = global_sum(mesh.comm, np.array([volumes @ squares, volumes.sum()])).tolist()
    errors = np.sqrt(squares)
    accuracy = Accuracy((total / volume) ** 0.5, _worst_place(mesh, errors), reweighted, tied)
    if accuracy.relative > _TOO_COARSE:
        return accuracy, errors, [_describe_coarseness(mesh, fields, accuracy, volumes * squares)]
    return accuracy, errors, _flow_notices(equation, fields, jumps, energy)


def _flow_notices(equation: Equation, fields: Fields, jumps: np.ndarray, energy: float) -> list[str]:
    """Return a notice if the `corner_jumps` of steady diffusion have much of its `energy`. Collective.

    At a singularity, as where four materials meet, the flows can be far off though u is right nearly everywhere.
    """
    terms = equation.stated
    local = equation.mesh.local
    is_plain = terms.is_symmetric and not terms.is_nonlinear and all(kind.has_finite_energy for kind in terms.kinds)
    if equation.context.step or not (is_plain and energy > 0):
        return []
    # A cell is taken for a cube of its volume, with the least of K's diagonal.
    stiffness = diagonal(fields.diffusion).min(axis=0) / local.geometry.volumes ** (2 / local.dimension)
    squares = np.maximum(4 * fields.potential.degree * jumps - (_LEAST_RANGE * fields.means) ** 2, 0)
    share = global_sum(equation.mesh.comm, float(true_volumes(local) * stiffness @ squares)) / energy
    if share <= _ROUGH:
        return []
    place = describe_point(np.array(_worst_place(equation.mesh, true_volumes(local) * stiffness * squares)))
    return [
        f"the mesh is too coarse for the flows, which may be far off: the cells disagree by {share:.0%} of the energy, "
        f"most of all near {place}. Set output.estimate = true for a bound on the error, or add [adapt] to refine"
    ]


def _describe_coarseness(mesh: Mesh, fields: Fields, accuracy: Accuracy, shares: np.ndarray) -> str:
    """Say where the mesh is too coarse and what to try, given the cells' `shares` of the squared error. Collective."""
    local = mesh.local
    is_flat = stretches(fields, np.arange(len(shares))) > FLAT
    is_flat &= (fields.treatments != Treatment.REWEIGHTED) & (local.cells.counts != 2 * mesh.dimension)
    advice = "Refine the mesh there, or raise method.degree"
    if global_sum(mesh.comm, float(shares @ np.where(is_flat, 1, -1))) > 0:
        advice += ". The cells are flat for this K, and layers of boxes or prisms that follow it would do far better"
    return (
        f"the mesh is too coarse: the error of u is about {accuracy.relative:.0%} of its variation, and is largest "
        f"near {describe_point(np.array(accuracy.worst_at))}. {advice}"
    )


def corner_jumps(equation: Equation, fields: Fields, corner_values: np.ndarray) -> np.ndarray:
    """Return the mean square error `(cells,)` that shows in how the cells disagree at their corners. Collective."""
    mesh = equation.mesh
    local = mesh.local
    corners = local.cell_points
    count = len(local.points)
    # The better conductor is the more accurate, so it has the larger say in the value at a corner.
    weights = np.repeat(np.trace(fields.diffusion), corners.counts)
    sums = np.zeros((count, 3))
    sums[:, 0] = np.bincount(corners.values, weights, count)
    sums[:, 1] = np.bincount(corners.values, weights * corner_values, count)
    if equation.terms.jumps:  # There u has a jump of its own.
        sums[local.faces.take(np.flatnonzero(equation.jump_faces)).values, 2] = np.nan
    if mesh.comm.size > 1:
        rim = np.unique(local.faces.take(np.flatnonzero(local.face_cells[1] < 0)).values)
        find_links(mesh.comm, rim, local.point_ids[rim, None]).accumulate(sums)
    averages = (sums[:, 1] / sums[:, 0] + sums[:, 2])[corners.values]
    squares = np.fmax(np.square(corner_values - averages), 0)
    # A polynomial's error is largest at the corners, and the more so the higher its degree.
    return np.add.reduceat(squares, corners.offsets[:-1]) / (4 * fields.potential.degree * corners.counts)


def variation(mesh: Mesh, fields: Fields, corner_values: np.ndarray, least_range: float = 0.0) -> float:
    """Return the root mean square of p_T less its mean, or more if that is noise. Collective."""
    comm = mesh.comm
    volumes = true_volumes(mesh.local)
    integral, volume = global_sum(comm, np.array([volumes @ fields.means, volumes.sum()]))
    square = global_sum(comm, float(volumes @ (np.square(fields.means - integral / volume) + fields.variances)))
    lowest, highest = global_range(comm, corner_values)
    deviation = (square / volume) ** 0.5
    span = max(highest - lowest, deviation)
    least = max(least_range, _LEAST_RANGE * max(highest, -lowest))
    return float((deviation if span > least else least) or np.inf)


def _stiffening(mesh: Mesh, fields: Fields) -> float:
    """Return the relative error by which a strong stabilisation holds back a flow along flat cells. Collective.

    No jump shows it.
    """
    treated = np.flatnonzero(fields.treatments != Treatment.OWN)
    sums = [*energies_across(fields, treated, true_volumes(mesh.local)), fields.stiffenings.sum()]
    across, whole, stiffening = global_sum(mesh.comm, np.array(sums)).tolist()
    return _STIFFENING * max(1 - across / whole, 0) * stiffening / (whole + stiffening) if whole > 0 else 0.0


def _worst_place(mesh: Mesh, errors: np.ndarray) -> Place:
    """Return the centre of the cell with the largest error, or of the first of several, on any ranks. Collective."""
    comm = mesh.comm
    is_worst = errors >= (1 - 1e-4) * global_max(comm, errors.max(initial=0))
    numbers = np.where(is_worst, mesh.local.cell_ids, mesh.cell_count)
    first = -global_max(comm, -numbers.min(initial=mesh.cell_count))
    centers = mesh.local.geometry.centers[:, numbers == first]
    return comm.bcast(tuple(centers[:, :1].ravel().tolist()), first_rank(comm, centers.size > 0))
