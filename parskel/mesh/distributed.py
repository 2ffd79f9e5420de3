"""A mesh spread over the ranks of a communicator."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from parskel.base.callbacks import require_all_ranks
from parskel.base.errors import InputError, unknown_name
from parskel.mesh.box_sides import BoxSide, box_sides
from parskel.mesh.curved.extent import widened_box
from parskel.mesh.curved.measures import cell_measures
from parskel.mesh.local import LocalMesh, merge
from parskel.mesh.matching import loop_keys
from parskel.mesh.pairs import FacePairs
from parskel.mesh.reservoir import OUTLINE_PREFIX, outline_names
from parskel.mesh.vtk_grid import mesh_piece, pyvista_grid
from partition import Comm, Graph, Links, collective, deliver, find_links, global_max, global_sum
from partition.balance import assign_ranks
from partition.comm import anywhere
from partition.curve import curve_order
from partition.exchange import groups

_TYPICAL_STRENGTH = 8  # METIS takes whole numbers as weights; a face of average size adds this much to its weight.
_NAMES_SHOWN = 8


@dataclass(frozen=True, eq=False, repr=False)
class Mesh:
    """A polygonal or polyhedral mesh, of which each rank holds only its own cells. `load_mesh` makes one.

    The counts, the box and the names are those of the whole mesh. The arrays describe this rank's cells, in the order
    of the mesh file, and `gather` joins such arrays from all ranks.

    Attributes:
        comm: The communicator over which the mesh is spread.
        name: The file or the generator.
        cell_count: The number of cells.
        face_count: The number of faces, which in 2D are edges.
        box: The lowest and the highest coordinates, with the shape `(2, dimension)`.
        notices: What was repaired or left out when the mesh was read.

    Example:
        >>> parskel.load_mesh("quad:2")
        <Mesh quad:2: 2D, 4 cells, 12 faces; boundaries xmin, xmax, ymin, ymax>
    """

    comm: Comm
    local: LocalMesh  # Its cells follow a space-filling curve, and not the file.
    links: Links  # the faces shared with each neighbouring rank
    name: str
    cell_count: int
    face_count: int
    box: np.ndarray
    notices: tuple[str, ...] = ()
    timings: dict[str, float] = field(default_factory=dict)
    pairs: FacePairs | None = None  # of a problem's periodic conditions
    sheets: dict[str, np.ndarray] = field(default_factory=dict)  # (2, faces): ascending faces, and the shape on each
    cuts: tuple[tuple[str, bytes], ...] = ()  # the name and the shapes of each sheet that it has been cut along

    def __repr__(self) -> str:
        text = f"Mesh {self.name}: {self.dimension}D, {self.cell_count:,} cells, {self.face_count:,} faces"
        if self.comm.size > 1:
            text += f" on {self.comm.size} ranks"
        # Loading finds the boundaries. Before that, finding them here would wait for the other ranks.
        boundary_names = self.boundary_names if "_boundaries" in vars(self) else ()
        for title, names in ("regions", self.region_names), ("boundaries", boundary_names):
            if names:
                text += f"; {title} {', '.join(names[:_NAMES_SHOWN])}"
            if len(names) > _NAMES_SHOWN:
                text += f" and {len(names) - _NAMES_SHOWN:,} more"
        return f"<{text}>"

    @property
    def dimension(self) -> int:
        """The number of coordinates, 2 or 3."""
        return self.local.dimension

    @property
    def axis(self) -> str | None:
        """The axis, `"x"` or `"y"`, if the mesh is the section of a body of revolution."""
        return self.local.axis

    @property
    def region_names(self) -> tuple[str, ...]:
        """The names that a problem's regions can refer to."""
        return tuple(self.local.regions.groups)

    @property
    def boundary_names(self) -> tuple[str, ...]:
        """The names that boundary conditions can refer to: the file's own, and the flat sides of the bounding box."""
        return tuple(self.boundaries())

    @property
    def points(self) -> np.ndarray:
        """The corners of this rank's cells, as a read-only array `(points, dimension)`."""
        points = self.local.points.view()
        points.flags.writeable = False
        return points

    @cached_property
    def cells(self) -> list[list[int]]:
        """For each of this rank's cells, its corners as rows of `points`. In 2D they go round counter-clockwise."""
        corners = self.local.cell_points
        return [corners[cell].tolist() for cell in self.file_order]

    @property
    def cell_ids(self) -> np.ndarray:
        """The numbers that this rank's cells have in the whole mesh, in ascending order."""
        return self.local.cell_ids[self.file_order]

    @property
    def cell_centers(self) -> np.ndarray:
        """The centroids `(cells, dimension)` of this rank's cells."""
        return cell_measures(self.local)[1].T[self.file_order]

    def gather(self, values: Any) -> np.ndarray:
        """Join the ranks' values for their cells into one array for the whole mesh. Collective.

        Args:
            values: A number or a row for each of this rank's cells, such as `Solution.cell_means`.

        Returns:
            On every rank, the values of all cells in the order of the mesh file, as `CellData` takes them.

        Raises:
            InputError: Some rank has not given one value for each of its cells.

        Example:
            >>> mesh = parskel.load_mesh("quad:2x1")
            >>> mesh.gather(mesh.cell_centers).tolist()
            [[0.25, 0.5], [0.75, 0.5]]
        """
        require_all_ranks(self.comm, "call gather")
        with collective(self.comm):
            values = np.asarray(values)
            if values.shape[:1] != (len(self.local.cells),):
                raise InputError(
                    f"gather needs one value or row for each of this rank's {len(self.local.cells):,} cells, "
                    f"but was given the shape {values.shape}"
                )
        shares = self.comm.bcast(self.comm.gather((self.cell_ids, values)))
        all_ids = np.concatenate([ids for ids, _ in shares])
        all_values = np.concatenate([share for _, share in shares if len(share)])
        return all_values[np.argsort(all_ids)]

    def to_pyvista(self) -> Any:
        """Copy this rank's cells into a PyVista grid. Not collective.

        Returns:
            A `pyvista.UnstructuredGrid` of the true cells, in the order of `cell_ids`. Its cell data
            are the mesh's own, `cell` for the cells' numbers, and `region NAME`, which is 1 inside each region.

        Raises:
            InputError: PyVista is not installed.

        Example:
            >>> parskel.load_mesh("voronoi3d:2").to_pyvista().n_cells
            8
        """
        local = self.local
        data = {name: values[:, 0] if values.shape[1] == 1 else values for name, values in local.cell_data.items()}
        data.setdefault("cell", local.cell_ids)
        for name, codes in local.regions.groups.items():
            data.setdefault(f"region {name}", np.isin(local.regions.codes, codes).astype(np.uint8))
        return pyvista_grid(replace(mesh_piece(local), cell_data=data).take(self.file_order))

    # The rest is for parskel's own use. It counts cells and faces as `local` does.

    @cached_property
    def file_order(self) -> np.ndarray:
        """The local cells, in the order that they have in the mesh file."""
        return np.argsort(self.local.cell_ids)

    @property
    def graph(self) -> Graph:
        """The local cells as vertices, and their faces as edges. A periodic face leads to its partner's cell."""
        if self.pairs is not None:
            return Graph(len(self.local.cells), self.pairs.face_cells, self.pairs.links)
        return Graph(len(self.local.cells), self.local.face_cells, self.links)

    @cached_property
    def on_boundary(self) -> np.ndarray:
        """Marks the local faces on the boundary of the domain."""
        return (self.local.face_cells[1] < 0) & ~self.links.shared(len(self.local.faces))

    def add_over_sides(self, values: np.ndarray) -> np.ndarray:
        """Sum `values` `(faces, ...)` over the ranks and over periodic pairs, in place. Collective among neighbours."""
        return self.pairs.add_up(values) if self.pairs else self.links.accumulate(values)

    def describe_partition(self) -> dict[str, float]:
        """Return the busiest rank's work over the mean, and the number of faces between ranks. Collective."""
        work = cell_work(self.local).sum()
        shared_faces = sum(map(len, self.links.items.values()))
        imbalance = global_max(self.comm, work) * self.comm.size / global_sum(self.comm, work)
        return {"imbalance": float(imbalance), "edge_cut": global_sum(self.comm, shared_faces) // 2}

    def region(self, name: str) -> np.ndarray:
        """Return the local cells of a named or numbered region."""
        labels = self.local.regions
        if name not in labels.groups and name not in labels.aliases:
            raise unknown_name("region", name, [*labels.groups, *labels.aliases])
        return labels.members(name)

    def boundaries(self) -> dict[str, np.ndarray]:
        """Return the local faces of each named boundary, and of each flat side of the bounding box. Collective."""
        return {name: faces for name, faces in self._boundaries.items() if not self._is_tangent(name)}

    def boundary(self, name: str) -> np.ndarray:
        """Return the local faces of a named or numbered boundary, or of any side of the bounding box. Collective."""
        labels = self.local.boundaries
        proper_name = labels.aliases.get(name, name)
        if proper_name in self._boundaries:
            return self._boundaries[proper_name]
        if proper_name in labels.groups:
            raise InputError(f"'{name}' has no face on the mesh's boundary, so it cannot take a condition")
        numbers = [alias for alias, target in labels.aliases.items() if target in self._boundaries]
        raise unknown_name("boundary", name, [*self.boundary_names, *numbers])

    def _is_tangent(self, name: str) -> bool:
        """Tell whether a boundary is only the facets in which a curved surface touches the bounding box."""
        return name not in self.local.boundaries.groups and name in self._box_sides and self._box_sides[name].is_tangent

    @cached_property
    def _box_sides(self) -> dict[str, BoxSide]:
        return box_sides(self.comm, self.local, np.flatnonzero(self.on_boundary), self.box)

    @cached_property
    def _boundaries(self) -> dict[str, np.ndarray]:
        """The local faces of every set that has a boundary face on some rank. The file's names come first."""
        faces = np.flatnonzero(self.on_boundary)
        labels = self.local.boundaries.take(faces)
        sets = {name: faces[labels.members(name)] for name in labels.groups if not name.startswith(OUTLINE_PREFIX)}
        for name, side in self._box_sides.items():
            sets.setdefault(name, side.faces)
        sets |= {plain: faces[labels.members(name)] for plain, name in outline_names(labels).items()}
        sizes = global_sum(self.comm, np.array([len(members) for members in sets.values()]))
        return {name: members for (name, members), size in zip(sets.items(), sizes, strict=True) if size}


def distribute(
    comm: Comm, share: LocalMesh, name: str, notices: tuple[str, ...] = (), is_ordered: bool = False
) -> Mesh:
    """Partition a mesh of which each rank brings any share, perhaps an empty one, and move the cells. Collective.

    A share `is_ordered` if it is `tidied`, and all ranks' cells in turn follow one space-filling curve already.
    """
    if comm.size > 1:
        targets = better_ranks(comm, share, is_ordered)
        if anywhere(comm, targets != comm.rank):
            arrived = deliver(comm, {rank: share.take(cells) for rank, cells in groups(targets)})
            share = merge([share.take(np.empty(0, np.int64)), *arrived.values()])
    return link(comm, share if is_ordered else share.take(curve_order(_positions(share))), name, notices)


def better_ranks(comm: Comm, share: LocalMesh, is_ordered: bool = False) -> np.ndarray:
    """Return the rank that each cell of a share belongs on. Collective."""
    graph = Graph(len(share.cells), share.face_cells, _link_faces(comm, share), _face_strengths(comm, share))
    return assign_ranks(graph, None if is_ordered else _positions(share), cell_work(share))


def link(comm: Comm, local: LocalMesh, name: str, notices: tuple[str, ...] = ()) -> Mesh:
    """Join the ranks' shares into a mesh, and leave their cells as they are. Collective."""
    links = _link_faces(comm, local)
    counted_elsewhere = sum(len(faces) for rank, faces in links.items.items() if rank > comm.rank)
    own_counts = np.array([len(local.cells), len(local.faces) - counted_elsewhere])
    cell_count, face_count = global_sum(comm, own_counts).tolist()
    negated_low, high = global_max(comm, np.stack([-local.points, local.points]).max(axis=1, initial=-np.inf))
    if local.curves is not None:
        low, high = widened_box(local.curves, np.stack([-negated_low, high]))
        negated_low, high = global_max(comm, np.stack([-low, high]))
    return Mesh(comm, local, links, name, cell_count, face_count, np.stack([-negated_low, high]), notices)


def cell_work(mesh: LocalMesh) -> np.ndarray:
    """Estimate each cell's cost from the size of its local matrix."""
    return (mesh.cells.counts + 1.0) ** 2


def _face_strengths(comm: Comm, mesh: LocalMesh) -> np.ndarray | None:
    """Weigh the faces of general polytopes by their share of a cell's surface. Collective.

    A cell that only tiny faces connect to the rest of its rank makes that rank's matrix nearly singular, which slows
    down BDDC and the smoother. With these weights the partitioner prefers to cut the tiny faces.
    """
    if global_max(comm, mesh.cells.counts.max(initial=0)) <= 2 * mesh.dimension:
        return None
    areas = mesh.geometry.areas
    mean_areas = np.bincount(mesh.cells.rows(), areas[mesh.cells.values]) / mesh.cells.counts
    return np.rint(1 + _TYPICAL_STRENGTH * areas / mean_areas[mesh.face_cells[0]]).astype(np.int64)


def _positions(mesh: LocalMesh) -> np.ndarray:
    """Return a point `(d, cells)` near each cell's middle, much more cheaply than its centroid."""
    first_faces = mesh.cells.values[mesh.cells.offsets[:-1]]
    last_faces = mesh.cells.values[mesh.cells.offsets[1:] - 1]
    starts = [mesh.faces.offsets[faces] for faces in (first_faces, last_faces)]
    corners = [mesh.faces.values[start + step] for start in starts for step in (0, 1)]
    return mesh.points.take(corners, axis=0).mean(axis=0).T


def _link_faces(comm: Comm, mesh: LocalMesh) -> Links:
    """Match the faces that have one local cell. Collective."""
    faces = np.flatnonzero(mesh.face_signs)
    return find_links(comm, faces, loop_keys(mesh.faces.take(faces), mesh.point_ids))
