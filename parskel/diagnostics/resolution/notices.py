"""Notices about data that the mesh cannot see, or that a derived source leaves out."""

from collections.abc import Mapping, Sequence

import numpy as np

from parskel.diagnostics.resolution.jumps import find_jump
from parskel.diagnostics.resolution.narrow import MissedFeature, missed_features
from parskel.diagnostics.resolution.support import LocalCoefficient, Support
from parskel.diagnostics.resolution.traces import Jump, MaterialData
from parskel.diagnostics.resolution.vanishing import is_zero, vanishing_sources
from parskel.mesh.distributed import Mesh
from parskel.mesh.local import describe_point
from parskel.problem.coefficient import Coefficient
from partition import global_max

_EXACT = "problem.exact"


def unresolved_data(
    mesh: Mesh,
    exact: Coefficient | None,
    codes: np.ndarray,
    materials: Mapping[int, MaterialData],
    boundary: Sequence[tuple[Coefficient, np.ndarray]],
    degree: int,
    contacts: np.ndarray,
) -> list[str]:
    """Look for data that the discrete problem misses. Collective, and all ranks get the same notices.

    Args:
        mesh: The mesh that the problem is solved on.
        exact: The exact solution, if there is one. All data have passed assembly's checks, and are free of t.
        codes: The code of each local cell's material.
        materials: The material of each code.
        boundary: Each boundary value or Robin coefficient, with the local faces on which it holds.
        degree: The degree of the quadrature that integrates the data.
        contacts: Marks the local faces that have a contact resistance.

    Returns:
        At most one notice for each coefficient, and one about a jump of the exact solution.
    """
    comm = mesh.comm
    fields = [field for material in materials.values() for field in material.coefficients]
    sources = [source for material in materials.values() for source in material.sources]
    derived = [code for code, material in materials.items() if material.is_derived]
    data = {field.key: _in_cells(mesh, field, codes, materials, degree) for field in fields + sources if field.varies}
    for field, faces in boundary:
        if field.varies and len(faces):
            data[field.key] = LocalCoefficient(
                field.program.roots, Support(mesh.local, faces, degree, on_boundary=True)
            )
    jump = None
    with np.errstate(all="ignore"):
        if exact is not None and global_max(comm, len(derived)):
            u = exact.program.roots[0]
            jump = find_jump(mesh, u, codes, materials, contacts)
            data.pop(_EXACT, None)  # Its cells are checked in place of its boundary faces.
            if derived:
                data[_EXACT] = LocalCoefficient(
                    [u], Support(mesh.local, np.flatnonzero(np.isin(codes, derived)), degree)
                )
        missed = missed_features(comm, data)
        varying = {source.key: data[source.key] for source in sources if source.varies and source.key not in missed}
        vanishing = vanishing_sources(comm, varying)
    if vanishing:
        vanishing -= _zero_on_purpose(mesh, materials, varying, vanishing)
    notices = [_describe_missed(key, missed[key]) for key in sorted(missed)]
    notices += [_describe_vanishing(key) for key in sorted(vanishing)]
    return notices if jump is None else [*notices, _describe_jump(jump)]


def unresolved_initial(
    mesh: Mesh, codes: np.ndarray, initial: Mapping[int, Coefficient | None], degree: int
) -> list[str]:
    """Return notices about features of the `initial` values of each code that the quadrature misses. Collective."""
    data = {}
    for u in initial.values():
        if u is not None and u.varies:
            sharing = [code for code, other in initial.items() if other is not None and other.key == u.key]
            cells = np.flatnonzero(np.isin(codes, sharing))
            data[u.key] = LocalCoefficient(u.program.roots, Support(mesh.local, cells, degree))
    missed = missed_features(mesh.comm, data)
    return [_describe_missed(key, missed[key]) for key in sorted(missed)]


def _in_cells(
    mesh: Mesh, field: Coefficient, codes: np.ndarray, materials: Mapping[int, MaterialData], degree: int
) -> LocalCoefficient:
    """Return a field on the cells of all the materials that share its key."""
    sharing = [
        code
        for code, material in materials.items()
        if any(field.key == own.key for own in (*material.coefficients, *material.sources))
    ]
    return LocalCoefficient(field.program.roots, Support(mesh.local, np.flatnonzero(np.isin(codes, sharing)), degree))


def _zero_on_purpose(
    mesh: Mesh, materials: Mapping[int, MaterialData], sources: Mapping[str, LocalCoefficient], vanishing: set[str]
) -> set[str]:
    """Return the sources that are exactly zero in their cells, if other cells have other sources. Collective."""
    keys = {tuple(source.key for source in material.sources) for material in materials.values()}
    if len(mesh.comm.allreduce(keys, op=set.union)) == 1:
        return set()
    nonzero = {key for key, source in sources.items() if key in vanishing and not is_zero(source)}
    return vanishing - mesh.comm.allreduce(nonzero, op=set.union)


def _describe_missed(key: str, missed: MissedFeature) -> str:
    place = describe_point(np.array(missed.point))
    if missed.kind == "peak":
        return (
            f"{key} has a peak near {place} that is too narrow for the quadrature points, so the solution misses "
            "it. Refine the mesh there, or widen the peak"
        )
    remedy = "Refine the mesh there, or mesh that part as a region of its own"
    if missed.on_boundary:
        remedy = (
            "Refine the mesh there, or make that part a boundary of its own with `where`; "
            "formulas are read just inside the boundary, so a test such as x == 0 never holds"
        )
    return f"{key} has a branch that holds near {place} but at no quadrature point, so the solution misses it. {remedy}"


def _describe_vanishing(key: str) -> str:
    return (
        f"{key} integrates to nothing in every cell, or to far less than its values suggest. "
        "If it is narrow, refine the mesh there; otherwise check its position and units against the mesh's"
    )


def _describe_jump(jump: Jump) -> str:
    quantity = _EXACT if jump.quantity == "u" else f"the normal flux K grad u · n of {_EXACT}"
    return (
        f"{quantity} jumps near {describe_point(np.array(jump.point))}. The source derived from it lacks the surface "
        "term of that jump, so the errors are measured against the solution of another problem. "
        "Choose an exact solution whose value and normal flux are continuous"
    )
