"""Get a mesh onto the ranks."""

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple, TextIO

import numpy as np

from parskel.base.errors import InputError
from parskel.base.imports import shared_imports
from parskel.base.limits import check_size
from parskel.base.progress import Progress
from parskel.base.runtime import communicator
from parskel.io import hdf5
from parskel.io.case_hints import unescaped_path
from parskel.mesh.distributed import Mesh, distribute
from parskel.mesh.generate.generators import find_generator, generate, is_generator
from parskel.mesh.local import LocalMesh
from parskel.mesh.prepare.mending import Join, Mending
from parskel.mesh.prepare.placement import Placement
from parskel.mesh.prepare.raw import RawMesh
from parskel.mesh.prepare.revolution import revolved
from partition import Comm, collective, from_root


class Share(NamedTuple):
    """Some cells of a mesh, and the notices about the whole of it."""

    cells: LocalMesh
    notices: list[str]
    is_ordered: bool = False  # as `distribute` would order them


def load_mesh(
    source: str | os.PathLike[str],
    comm: Comm = None,
    *,
    box: Any = None,
    scale: float = 1.0,
    axis: str | None = None,
    merge_points: bool = False,
    join: Join = None,
    curved: bool = True,
    log: TextIO | None = None,
) -> Mesh:
    """Read a mesh file, or generate a mesh such as `"voronoi3d:16"`, and partition it. Collective.

    Args:
        source: The path of a mesh file, or a generator with one count or a count for each axis, as in `"quad:24x40"`.
        comm: An mpi4py communicator. The default is that of all ranks.
        box: The lowest and the highest corner of a box, onto which the mesh's bounding box is stretched.
        scale: A factor on all coordinates, which is applied after `box`.
        axis: `"x"` or `"y"`, to turn a 2D mesh about that axis. All results are then those of the whole body.
        merge_points: Whether to join the points of a file that are at one place.
        join: Whether to join faces that lie against each other, or up to which distance, in the file's own units.
            By default that depends on how well the faces fit.
        curved: Whether elements of higher order keep their curves. If not, only their corners are used.
        log: A stream to which rank 0 writes the progress of long phases.

    Returns:
        The mesh, of which each rank holds its own cells.

    Raises:
        InputError: The mesh cannot be read, is not valid or is too large, or an argument is not valid.

    Example:
        >>> mesh = parskel.load_mesh("quad:3x5", box=[[0, 0], [600, 1000]], scale=0.001)
        >>> mesh.cell_count
        15
        >>> mesh.box.tolist()
        [[0.0, 0.0], [0.6, 1.0]]
    """
    comm = communicator(comm)
    name = str(source)
    mending = Mending(merge_points, join, curved)
    return _spread(comm, name, lambda: load_share(comm, name, mending), Placement(box, scale), axis, log)


def mesh_from_arrays(
    points: Any,
    cells: Sequence[Any],
    comm: Comm = None,
    *,
    regions: Mapping[Any, Any] = {},
    boundaries: Mapping[Any, Any] = {},
    cell_data: Mapping[str, Any] = {},
    box: Any = None,
    scale: float = 1.0,
    axis: str | None = None,
    merge_points: bool = False,
    join: Join = None,
) -> Mesh:
    """Make a mesh of rank 0's arrays, and partition it. Collective.

    Args:
        points: The coordinates, with the shape `(points, 2)` or `(points, 3)`.
        cells: In 2D a cell lists its points. In 3D it lists the corners of a standard solid, in VTK's order, or else
            its faces, each as a list of points.
        comm: An mpi4py communicator. The default is that of all ranks.
        regions: The cells of each named region.
        boundaries: The faces of each named boundary, each as a list of points.
        cell_data: Named arrays with one row for each cell.
        box: As for `load_mesh`.
        scale: As for `load_mesh`.
        axis: As for `load_mesh`.
        merge_points: As for `load_mesh`.
        join: As for `load_mesh`.

    Returns:
        The mesh, of which each rank holds its own cells.

    Raises:
        InputError: The arrays do not describe a valid mesh.

    Example:
        >>> mesh = parskel.mesh_from_arrays([[0, 0], [1, 0], [1, 1], [0, 1]], [[0, 1, 2], [0, 2, 3]])
        >>> mesh.face_count
        5
    """
    from parskel.mesh.prepare.arrays import array_elements
    from parskel.mesh.prepare.importing import import_mesh
    from parskel.mesh.prepare.spreading import handed_out

    def elements() -> RawMesh:
        try:
            return array_elements(points, cells, regions, boundaries, cell_data)
        except (ValueError, IndexError, TypeError) as error:
            raise InputError(f"mesh from arrays: {error}") from None

    def load() -> Share:
        mending = from_root(comm, lambda: Mending(merge_points, join))
        return Share(*import_mesh(handed_out(comm, elements), mending), is_ordered=True)

    comm = communicator(comm)
    return _spread(comm, "from arrays", load, Placement(box, scale), axis)


def load_share(comm: Comm, name: str, mending: Mending) -> Share:
    """Return some share of a mesh on each rank, and its notices. Collective."""
    from_root(comm, lambda: _check_name(name))
    if is_generator(name):
        check_generated(comm, name)
        with collective(comm):
            return Share(generate(name, comm.rank, comm.size), [])
    if from_root(comm, lambda: hdf5.is_ours(Path(name))):
        if mending.merge_points or mending.join:
            raise InputError(
                f"mesh {name}: geometry.merge_points and geometry.join cannot change a mesh in parskel's own format. "
                "Give them to `parskel mesh` when it converts the original file"
            )
        share = _read_slices(comm, Path(name))
        return share if mending.curved else share._replace(cells=replace(share.cells, curves=None))
    with shared_imports(comm):
        from parskel.io.meshes.reading import read_mesh

    return Share(*read_mesh(Path(name), mending, comm), is_ordered=True)


def check_generated(comm: Comm, name: str, k: int | None = None) -> None:
    """Refuse a generated mesh, or a solve of degree `k` on it, that is too large, before any is made. Collective."""
    recipe = find_generator(name)
    check_size(comm, name, recipe.generator.dimension, recipe.cells / comm.size, recipe.generator.faces_per_cell, k)


def _check_name(name: str) -> None:
    """Refuse an empty name, and a Windows path whose backslashes Python has read as escapes."""
    if not name.strip():
        raise InputError("the name of the mesh is empty. Give a file, or a generator such as voronoi3d:16")
    if unescaped_path(name) != name and not os.path.exists(name):
        raise InputError(
            f"there is no mesh {name!r}. If this is a Windows path, write it as a raw string: r'{unescaped_path(name)}'"
        )


def on_root(comm: Comm, build: Callable[[], Share]) -> Share:
    """Build a mesh on rank 0, and give the other ranks empty shares of it. Collective."""
    with collective(comm):
        whole = build() if comm.rank == 0 else None
    if whole is None:
        return comm.bcast(None)
    comm.bcast(whole._replace(cells=whole.cells.take(np.empty(0, np.int64))))
    return whole


def _read_slices(comm: Comm, path: Path) -> Share:
    """Read each rank's slice of a mesh in parskel's own format. Collective."""

    def sizes() -> tuple[int, float, float]:
        with hdf5.reading(path) as file:
            return file.dimension, file.cells / comm.size, file.sides / file.cells

    check_size(comm, str(path), *from_root(comm, sizes))
    with collective(comm), hdf5.reading(path) as file:
        return Share(file.mesh(file.span(comm.rank, comm.size))[0], file.header["notices"])


def _spread(
    comm: Comm, name: str, load: Callable[[], Share], placement: Placement, axis: str | None, log: TextIO | None = None
) -> Mesh:
    """Load, partition and place a mesh, and time these phases. Collective."""
    progress = Progress(log if comm.rank == 0 else None)
    with progress.phase("mesh"):
        share = load()
    with progress.phase("partition"):
        mesh = distribute(comm, share.cells, name, tuple(share.notices), share.is_ordered)
        del share
    with progress.phase("mesh"):
        mesh = revolved(placement.apply(mesh), axis)
        mesh.boundaries()
    mesh.timings.update(progress.timings)
    return mesh
