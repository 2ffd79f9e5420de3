"""A sample for homogenisation: its conducting cells, the sides of its box, and the conditions on these sides."""

from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np

from parskel.base.errors import InputError, PairingError
from parskel.mesh.batches import batches
from parskel.mesh.distributed import Mesh, distribute
from parskel.mesh.labels import Labels
from parskel.mesh.translates import facing_matter
from parskel.physics.scalar.binding import bind
from parskel.physics.scalar.laws.neumann import Neumann
from parskel.physics.scalar.materials import diffusions, kinds_of
from parskel.physics.scalar.problem import Problem, Region
from parskel.physics.scalar.sheets.placing import checked_sheets
from parskel.physics.scalar.terms import BUILT_IN, TABLES
from parskel.polynomials.quadrature import CellRule
from parskel.problem.conditions import Condition, Dirichlet
from parskel.problem.periodic import Periodic, pair_faces
from partition import collective, global_sum

SIDES = ("periodic", "fixed")

_ENTRIES_PER_FACE = 64  # for the size of a batch


@dataclass(frozen=True)
class Sample:
    """The mesh's only named boundaries are the parts of its box's sides that take a condition."""

    mesh: Mesh
    problem: Problem  # has the diffusion, the contacts and the sheets, and nothing else
    sides: str
    notices: list[str]

    def under_gradient(self, gradient: np.ndarray) -> Problem:
        """Return the problem in which u has this mean `gradient` `(d,)`. The holes are insulated."""
        boundary: dict[str, Condition] = {"default": Neumann(0)}
        low, high = self.mesh.box
        linear = " + ".join(f"{a}*({axis} - {b})" for a, axis, b in zip(gradient, "xyz", low.tolist(), strict=False))
        for axis, jump in zip("xyz", gradient * (high - low), strict=False):
            names = [name for name in (f"{axis}min", f"{axis}max") if name in self.mesh.boundary_names]
            if self.sides == "fixed":
                boundary |= dict.fromkeys(names, Dirichlet(linear))
            elif names:
                boundary[names[0]] = Periodic(names[1], float(jump))
        return replace(self.problem, boundary=boundary)


def prepare_sample(mesh: Mesh, problem: Problem, sides: str, degree: int) -> Sample:
    """Keep what conducts, judging by a quadrature of some `degree`, and find the sides. Collective."""
    if any(kind.is_transport for kind in kinds_of(problem)):
        raise InputError("homogenize finds the tensor of diffusion alone. Leave out the velocity")
    conducting = _conduction_only(problem)
    notices = []
    if unused := _unused_keys(problem):
        notices.append(
            f"an effective tensor depends only on the diffusion and the contacts, not on {', '.join(unused)}"
        )
    mesh, conducting = bind(mesh, conducting)
    mesh = _with_only(mesh, _box_sides(mesh))
    if not conducting.sheets:  # They need the cells beside them.
        mesh = _without_insulators(mesh, conducting, degree)
    if sides == "fixed":
        return Sample(mesh, conducting, sides, notices)
    mesh = _with_only(mesh, _facing_sides(mesh, notices))
    sample = Sample(mesh, conducting, sides, notices)
    try:
        return replace(sample, mesh=pair_faces(mesh, sample.under_gradient(np.zeros(mesh.dimension)).boundary))
    except PairingError as error:
        cause = error.args[1]
        raise InputError(f"the sample is not periodic: {cause}. With fixed sides, the faces need not match") from None


def _conduction_only(problem: Problem) -> Problem:
    regions = {
        name: Region(diffusion=region.diffusion, where=region.where) if isinstance(region, Region) else region
        for name, region in problem.regions.items()
    }
    sheets = {
        name: replace(sheet, capacity=None, reaction=None, source=None)
        for name, sheet in checked_sheets(problem.sheets or {}).items()
    }
    kept = Problem(diffusion=problem.diffusion, interfaces=problem.interfaces, parameters=problem.parameters)
    return replace(kept, regions=regions, sheets=sheets or None)


def _unused_keys(problem: Problem) -> list[str]:
    """Name what a problem states that homogenisation leaves out."""
    tables = {"problem": problem} | {f"regions.{name}": region for name, region in problem.regions.items()}
    unused = [
        f"{title}.{key}"
        for title, table in tables.items()
        for key in [*BUILT_IN, "terms"]
        if key not in ("diffusion", "capacity", *TABLES) and _is_given(getattr(table, key, None))
    ]
    unused += [
        f"sheets.{name}.{key}"
        for name, sheet in (problem.sheets or {}).items()
        for key in ("reaction", "source")
        if _is_given(getattr(sheet, key))
    ]
    others = [key for key in ("boundary", *TABLES) if key not in ("interfaces", "sheets")]
    return unused + [f"[{key}]" for key in others if getattr(problem, key)]


def _is_given(value: Any) -> bool:
    return value is not None and not (isinstance(value, Real) and value == 0)


def _box_sides(mesh: Mesh) -> dict[str, np.ndarray]:
    """Return the local faces on each side of the box, whatever the mesh's own names mean. Collective."""
    sides = _with_only(mesh, {}).boundaries()
    for name in (axis + end for axis in "xyz"[: mesh.dimension] for end in ("min", "max")):
        if name not in sides:
            raise InputError(f"a sample must be a box along the axes, but the mesh {mesh.name} has no flat side {name}")
    return sides


def _with_only(mesh: Mesh, sets: dict[str, np.ndarray]) -> Mesh:
    """Return the mesh with these disjoint `sets` of faces in place of its own."""
    codes = np.zeros(len(mesh.local.faces), np.int32)
    for code, faces in enumerate(sets.values(), start=1):
        codes[faces] = code
    labels = Labels(codes, {name: (code,) for code, name in enumerate(sets, start=1)})
    return replace(mesh, local=mesh.local.relabelled(boundaries=labels))


def _without_insulators(mesh: Mesh, problem: Problem, degree: int) -> Mesh:
    """Take out the cells in which K is zero, and keep the box. Collective."""
    local = mesh.local
    conducts = np.ones(len(local.cells), bool)
    with collective(mesh.comm):
        codes, terms = diffusions(mesh, problem, "homogenize")
        for batch in batches(local.cells.counts, lambda faces: faces * _ENTRIES_PER_FACE, codes):
            K = terms.materials[codes[batch.items[0]]][0].coefficients[0].at(CellRule(local, batch.items, degree))
            conducts[batch.items] = K.any(axis=(0, 1))
    count = global_sum(mesh.comm, np.count_nonzero(conducts))
    if count == mesh.cell_count:
        return mesh
    if not count:
        raise InputError("the diffusion is zero in the whole sample")
    rest = distribute(mesh.comm, local.take(np.flatnonzero(conducts)), mesh.name, mesh.notices)
    return replace(rest, box=mesh.box, timings=mesh.timings)


def _facing_sides(mesh: Mesh, notices: list[str]) -> dict[str, np.ndarray]:
    """Return the faces of each side that have matter opposite them, and add `notices` about the rest. Collective."""
    whole = mesh.boundaries()
    facing: dict[str, np.ndarray] = {}
    for axis, shift in zip("xyz", np.diag(np.ptp(mesh.box, axis=0)), strict=False):
        names = f"{axis}min", f"{axis}max"
        faces = [whole.get(name, np.empty(0, np.int64)) for name in names]
        facing.update(zip(names, facing_matter(mesh, faces[0], faces[1], shift), strict=True))
        unpaired = [len(side) - len(facing[name]) for name, side in zip(names, faces, strict=True)]
        if count := global_sum(mesh.comm, sum(unpaired)):
            notices.append(f"on {' and '.join(names)}, faces with a hole opposite them are insulated: {count:,} in all")
    return facing
