"""Find, for each face of one boundary, its translate on another.

Rank 0 does the search, on a few numbers for each of these faces.
"""

from dataclasses import dataclass, fields, replace
from typing import NamedTuple

import numpy as np

from parskel.base.errors import PairingError
from parskel.mesh.boxes import BoxTree
from parskel.mesh.distributed import Mesh
from parskel.mesh.geometry import Geometry, measure
from parskel.mesh.local import RADIAL_COORDINATE, LocalMesh, describe_point
from parskel.mesh.pairs import FacePairs
from partition import Links, collective, find_links

_TOLERANCE = 1e-5  # of the mesh's extent: files often hold six digits
_PART_OF_FACE = 1e-3  # of a face's diameter: however fine the faces, they must match this well
_OPPOSED = 0.999  # the least cosine between one outward normal and the other reversed
_SAME_MEASURE = 1e-4


@dataclass(frozen=True)
class _Outlines:
    """What tells faces apart. The face index is first."""

    areas: np.ndarray
    tolerances: np.ndarray  # of a coordinate
    centers: np.ndarray
    normals: np.ndarray  # outward
    tangents: np.ndarray  # (faces, d, d - 1)
    low: np.ndarray  # the corners of the bounding boxes
    high: np.ndarray

    @property
    def centroid(self) -> np.ndarray:
        return self.centers[0] + np.average(self.centers - self.centers[0], axis=0, weights=self.areas)


class _Gathered(NamedTuple):
    """The faces of a boundary on all ranks, one rank after another."""

    outlines: _Outlines
    stops: np.ndarray  # where each rank's faces end

    def shares(self, values: np.ndarray) -> list[np.ndarray]:
        return np.split(values, self.stops[:-1])


def with_pairs(mesh: Mesh, names: tuple[tuple[str, str], ...]) -> Mesh:
    """Return the mesh with the faces of these boundaries paired with their partners', and no others. Collective.

    Raises:
        InputError: A partner is not a translate of its boundary, face for face.
    """
    if names == (mesh.pairs.names if mesh.pairs else ()):
        return mesh
    local = mesh.local
    geometry = measure(local.points, local.faces, local.cells, local.signs)
    if not names:
        return replace(mesh, local=_with_geometry(local, geometry), pairs=None)
    faces = []
    keys = []
    for index, (name, partner) in enumerate(names):
        own_numbers, partner_numbers, tangents = _match(mesh, geometry, name, partner)
        geometry.tangents[:, :, mesh.boundary(partner)] = tangents.transpose(1, 2, 0)
        numbers = np.append(own_numbers, partner_numbers)
        faces += [mesh.boundary(name), mesh.boundary(partner)]
        keys.append(np.column_stack([np.full(len(numbers), index), numbers]))
    pairs = _connect(mesh, names, np.concatenate(faces), np.concatenate(keys))
    paired = replace(mesh, local=_with_geometry(local, geometry), pairs=pairs)
    for name, partner in names:
        _check_curves(paired, name, partner)
    return paired


def facing_matter(mesh: Mesh, faces: np.ndarray, opposite: np.ndarray, shift: np.ndarray) -> list[np.ndarray]:
    """Return those of two sets of local faces that lie on the other set, if the first is moved by `shift`. Collective.

    The shift is along one axis. The other faces have a hole opposite them.
    """
    own, theirs = (_gather(mesh, mesh.local.geometry, each) for each in (faces, opposite))
    shares = None
    if own and theirs:
        hits = _overlapping(own.outlines, theirs.outlines, shift)
        own_marks = np.bincount(hits[0], minlength=own.stops[-1]) > 0
        their_marks = np.bincount(hits[1], minlength=theirs.stops[-1]) > 0
        shares = list(zip(own.shares(own_marks), theirs.shares(their_marks), strict=True))
    return [each[marks] for each, marks in zip((faces, opposite), mesh.comm.scatter(shares), strict=True)]


def _overlapping(own: _Outlines, theirs: _Outlines, shift: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """List the pairs of faces whose bounding boxes overlap by more than the tolerance, across the `shift`."""
    if not len(own.areas) or not len(theirs.areas):
        return np.empty(0, np.int64), np.empty(0, np.int64)
    margins = own.tolerances[:, None] * np.where(shift == 0, 2, -2)
    return BoxTree(theirs.low, theirs.high).overlapping(own.low + shift + margins, own.high + shift - margins)


def _match(mesh: Mesh, geometry: Geometry, name: str, partner: str) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Number the pairs. Returns the numbers of both boundaries' local faces, and the partner's tangents. Collective."""
    own, theirs = (_gather(mesh, geometry, mesh.boundary(each)) for each in (name, partner))
    shares = None
    with collective(mesh.comm):
        if own and theirs:
            numbers = _originals(own.outlines, theirs.outlines, name, partner)
            _check_along_axis(mesh.axis, own.outlines, theirs.outlines, name)
            parts = (
                own.shares(np.arange(len(numbers))),
                theirs.shares(numbers),
                theirs.shares(own.outlines.tangents[numbers]),
            )
            shares = list(zip(*parts, strict=True))
    return mesh.comm.scatter(shares)


def _gather(mesh: Mesh, geometry: Geometry, faces: np.ndarray) -> _Gathered | None:
    """Describe some local boundary `faces` of every rank to rank 0. The others get None. Collective."""
    local = mesh.local
    loops = local.faces.take(faces)
    corners = local.points[loops.values]
    outlines = _Outlines(
        areas=geometry.areas[faces],
        tolerances=_tolerances(mesh, faces),
        centers=geometry.face_centers[:, faces].T,
        normals=(geometry.normals[:, faces] * local.face_signs[faces]).T,
        tangents=geometry.tangents[:, :, faces].transpose(2, 0, 1),
        low=np.minimum.reduceat(corners, loops.offsets[:-1]),
        high=np.maximum.reduceat(corners, loops.offsets[:-1]),
    )
    parts = mesh.comm.gather(outlines)
    if mesh.comm.rank:
        return None
    whole = _Outlines(*(np.concatenate([getattr(part, field.name) for part in parts]) for field in fields(_Outlines)))
    return _Gathered(whole, np.cumsum([len(part.areas) for part in parts]))


def _tolerances(mesh: Mesh, faces: np.ndarray) -> np.ndarray:
    """Return how far a coordinate on each of these faces may be from its partner's."""
    diameters = mesh.local.geometry.face_diameters[faces]
    rounding = 16 * np.spacing(np.abs(mesh.box).max())
    return np.minimum(_TOLERANCE * np.ptp(mesh.box, axis=0).max(), _PART_OF_FACE * diameters) + rounding


def _check_along_axis(axis: str | None, own: _Outlines, theirs: _Outlines, name: str) -> None:
    """In a body of revolution, refuse a shift that changes the radius, and so the faces' true areas."""
    if axis is not None and abs((theirs.centroid - own.centroid)[RADIAL_COORDINATE[axis]]) > own.tolerances.min():
        raise PairingError(
            name,
            f'with geometry.axis = "{axis}" a period must run along the axis, but the partner is at another radius',
        )


def _check_curves(mesh: Mesh, name: str, partner: str) -> None:
    """Refuse paired faces that their curved cells do not move alike. Collective."""
    local = mesh.local
    if local.curves is None:
        return
    d = mesh.dimension
    # These points lie inside every triangle and quadrilateral, and determine a polynomial of the elements' order.
    grid = np.indices([local.curves.order + 1] * (d - 1)).reshape(d - 1, -1) * 2 / local.curves.order - 1
    mismatch = np.zeros((len(local.faces), d, grid.shape[1]))
    for side, sign in (name, 1), (partner, -1):
        faces = mesh.boundary(side)
        steps = np.einsum("dtf,tp->dpf", local.geometry.tangents[:, :, faces], grid)
        points = local.geometry.face_centers[:, None, faces] + steps
        mismatch[faces] = sign * (local.curves.map(local.face_cells[0, faces], points)[0] - points).transpose(2, 0, 1)
    distances = np.abs(mesh.add_over_sides(mismatch)[faces]).max(axis=(1, 2))
    with collective(mesh.comm):
        if len(bent := faces[distances > _tolerances(mesh, faces)]):
            raise PairingError(
                name,
                f"the corners of '{name}' and '{partner}' match, but the curved faces "
                f"between them are not translates, as near {describe_point(local.geometry.face_centers[:, bent[0]])}",
            )


def _originals(own: _Outlines, theirs: _Outlines, name: str, partner: str) -> np.ndarray:
    """Return, for each of the partner's faces, the face of which it is a translate."""
    from scipy.spatial import KDTree

    measures = own.areas.sum(), theirs.areas.sum()
    if abs(measures[0] - measures[1]) > _SAME_MEASURE * max(measures):
        raise PairingError(
            name,
            f"'{partner}' is not a translate of '{name}', since its measure is {measures[1]:.7g}, "
            f"and that of '{name}' is {measures[0]:.7g}",
        )
    shift = theirs.centroid - own.centroid
    nearest = KDTree(own.centers).query(theirs.centers - shift)[1]
    is_opposed = np.einsum("fd,fd->f", own.normals[nearest], theirs.normals) < -_OPPOSED
    if not is_opposed.any():
        raise PairingError(
            name,
            f"'{partner}' is not a translate of '{name}' on the opposite side of the mesh, as near "
            f"{describe_point(theirs.centers[0])}. Periodic faces cannot be turned or mirrored",
        )
    fits = is_opposed & (np.bincount(nearest)[nearest] == 1)
    for mine, other in (own.centers, theirs.centers), (own.low, theirs.low), (own.high, theirs.high):
        fits &= np.abs(mine[nearest] + shift - other).max(axis=1) <= theirs.tolerances
    is_matched = np.bincount(nearest[fits], minlength=len(own.areas)) > 0
    if fits.all() and is_matched.all():
        return nearest
    side, outlines, matched = (name, own, is_matched) if fits.all() else (partner, theirs, fits)
    unmatched = outlines.centers[~matched]
    rounded_shift = np.where(np.abs(shift) > theirs.tolerances.min(), shift, 0)
    raise PairingError(
        name,
        f"the faces of '{name}', moved by {describe_point(rounded_shift)}, do not match those of '{partner}'. "
        f"On '{side}', {len(unmatched):,} of {len(matched):,} faces have no partner, such as the one at "
        f"{describe_point(unmatched[np.lexsort(unmatched.T)[0]])}. Mesh the two sides alike; "
        "in Gmsh, Periodic Curve and Periodic Surface do that",
    )


def _connect(mesh: Mesh, names: tuple[tuple[str, str], ...], faces: np.ndarray, keys: np.ndarray) -> FacePairs:
    """Pair the local `faces` that have equal `keys` `(faces, 2)`, on this rank or across ranks. Collective."""
    order = np.lexsort(keys.T)  # It is stable, so a face comes before its partner.
    first = np.flatnonzero((keys[order[1:]] == keys[order[:-1]]).all(axis=1))
    within_rank = order[np.stack([first, first + 1])]
    alone = np.setdiff1d(np.arange(len(faces)), within_rank)
    across = find_links(mesh.comm, faces[alone], keys[alone]).items
    shared = mesh.links.items
    ranks = sorted(shared.keys() | across.keys())
    items = {rank: np.append(shared.get(rank, faces[:0]), across.get(rank, faces[:0])) for rank in ranks}
    face_cells = mesh.local.face_cells.copy()
    face_cells[1, faces[within_rank]] = face_cells[0, faces[within_rank[::-1]]]
    return FacePairs(
        names=names,
        partner_faces=tuple(mesh.boundary(partner) for _, partner in names),
        is_paired=np.bincount(faces, minlength=len(mesh.local.faces)) > 0,
        within_rank=faces[within_rank],
        links=Links(mesh.comm, items),
        face_cells=face_cells,
    )


def _with_geometry(local: LocalMesh, geometry: Geometry) -> LocalMesh:
    """Return a copy that shares all arrays but the geometry."""
    copy = local.relabelled()
    vars(copy)["geometry"] = geometry
    return copy
