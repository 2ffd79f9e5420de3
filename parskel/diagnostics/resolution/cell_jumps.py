"""Find a surface inside a cell across which the exact solution, or its normal flux, jumps.

A switch is a step of a formula that is not continuous, such as a comparison or `floor`. Where one changes along the
segment from a cell's centre to one of its faces, bisection finds the place, and the two sides are compared there.
"""

import numpy as np

from parskel.diagnostics.resolution.support import evaluate, spread_rows
from parskel.diagnostics.resolution.traces import RELATIVE_JUMP, Jump, Sides, SmallestJumps
from parskel.problem.formulas.derivative import derivative
from parskel.problem.formulas.expression import Node, Program
from partition.exchange import groups

_MOST_SEGMENTS = 256  # that are bisected in one batch of sides
_BISECTIONS = 52  # as many as a double has bits of precision


def search_cells(sides: Sides, smallest: SmallestJumps) -> Jump | None:
    """Return a jump between the centres and the faces of these sides, if there is any."""
    switches = [step for step in Program(sides.solution).branches if _level_function(step) is not None]
    if not switches:
        return None
    geometry = sides.mesh.geometry
    start = geometry.centers[:, sides.cells]
    stop = sides.moved_inside(sides.test_points()[:, :1])[:, 0]
    is_in_sight = sides.signs * ((stop - start) * geometry.normals[:, sides.faces]).sum(axis=0) > 0
    at_start = evaluate(switches, sides.mesh, sides.cells, start)
    at_stop = evaluate(switches, sides.mesh, sides.cells, stop)
    crossed = np.flatnonzero(is_in_sight & _changed(switches, at_start, at_stop).any(axis=0))
    if not len(crossed):
        return None
    crossed = crossed[spread_rows(len(crossed), _MOST_SEGMENTS)]
    sides = sides.take(crossed)
    lengths = np.linalg.norm(stop - start, axis=0)[crossed]
    points, normals = _bisect(sides, switches, start[:, crossed], stop[:, crossed])
    return _first_jump(sides, points, normals, lengths, smallest)


def _first_jump(
    sides: Sides, points: np.ndarray, normals: np.ndarray, lengths: np.ndarray, smallest: SmallestJumps
) -> Jump | None:
    """Compare both sides of surfaces through `points` `(d, sides)`, which were found on segments of these `lengths`."""
    step = (1e-7 * lengths + 8 * np.spacing(np.abs(points).max(axis=0))) * normals
    behind = sides.trace(points, points - step, normals)
    ahead = sides.trace(points, points + step, normals)
    u_jumps = np.abs(ahead.u - behind.u) > ahead.u_tolerance(lengths) + behind.u_tolerance(lengths) + smallest.u
    # The flux may be 0 on the surface itself, so its size is also taken a little way off.
    flux_norm = ahead.flux_norm + behind.flux_norm
    for nearby in (points - lengths / 100 * normals, points + lengths / 100 * normals):
        flux_norm = np.fmax(flux_norm, sides.trace(nearby, nearby, normals).flux_norm)
    flux_jumps = np.abs(ahead.normal_flux - behind.normal_flux) > RELATIVE_JUMP * flux_norm + smallest.flux
    found = np.flatnonzero(u_jumps | flux_jumps)
    if not len(found):
        return None
    return Jump("u" if u_jumps[found[0]] else "flux", tuple(points[:, found[0]].tolist()))


def _bisect(sides: Sides, switches: list[Node], start: np.ndarray, stop: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return a point `(d, sides)` on each segment at which a switch changes, and the unit normal of the surface."""
    mesh = sides.mesh
    at_start = evaluate(switches, mesh, sides.cells, start)
    for _ in range(_BISECTIONS):
        middle = (start + stop) / 2
        at_middle = evaluate(switches, mesh, sides.cells, middle)
        in_first_half = _changed(switches, at_start, at_middle).any(axis=0)
        at_start = np.where(in_first_half, at_start, at_middle)
        start = np.where(in_first_half, start, middle)
        stop = np.where(in_first_half, middle, stop)
    # Switches are listed after their operands, so the first that changes is the cause of the others.
    causes = _changed(switches, at_start, evaluate(switches, mesh, sides.cells, stop)).argmax(axis=0)
    normals = np.empty_like(start)
    for cause, rows in groups(causes):
        level = _level_function(switches[cause])
        assert level is not None
        gradient = [derivative(level, axis) for axis in range(mesh.dimension)]
        normals[:, rows] = evaluate(gradient, mesh, sides.cells[rows], start[:, rows])
    return start, normals / np.linalg.norm(normals, axis=0)


def _level_function(switch: Node) -> Node | None:
    """Return the function on whose level sets a switch changes. `!=` has none: it changes only with another switch."""
    if switch.operation in ("<", "<="):
        return switch.operands[0] - switch.operands[1]
    return None if switch.operation == "!=" else switch.operands[0]


def _changed(switches: list[Node], before: np.ndarray, after: np.ndarray) -> np.ndarray:
    """Mark the values `(switches, sides)` that differ by a jump: an angle's is 2π, and any other's at least 1."""
    half_jumps = np.array([np.pi if switch.operation == "atan2" else 0.5 for switch in switches])
    return np.abs(after - before) > half_jumps[:, None]
