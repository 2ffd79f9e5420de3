"""Put the sections of an MSH file together: elements, physical groups and element data."""

from dataclasses import replace

import numpy as np

from parskel.base.errors import InputError
from parskel.io.meshes.gmsh.file import MshFile
from parskel.io.meshes.gmsh.sections import read_sections
from parskel.io.meshes.integers import positions_on_ranks
from parskel.io.meshes.stream import Stream
from parskel.mesh import shapes
from parskel.mesh.matching import loop_hashes
from parskel.mesh.prepare.raw import Group, RawMesh, block_elements
from parskel.mesh.prepare.spreading import moved
from partition.comm import anywhere
from partition.exchange import groups
from partition.routes import Route, Slices


def read(stream: Stream) -> RawMesh:
    """Read this rank's part of the file. Collective over the stream's ranks."""
    file = read_sections(stream)
    if not file.nodes or not file.blocks:
        missing = "$Elements" if file.nodes else "$Nodes"
        raise InputError(f"it has no {missing}; is the file cut short?")
    tags = np.concatenate([block.tags for block in file.nodes])
    points = np.concatenate([block.points for block in file.nodes])
    elements = block_elements(points, [(block.shape, block.nodes) for block in file.blocks])
    raw_mesh = replace(
        elements,
        corners=elements.corners.with_values(positions_on_ranks(stream.comm, tags, elements.corners.values, "node")),
        groups=_physical_groups(file),
        data=_cell_data(file),
        notices=file.notices,
        node_order=file.node_order,
        comm=stream.comm,
        numbers=np.concatenate([block.numbers for block in file.blocks]),
    )
    return _without_copies(raw_mesh) if file.is_version_2 else raw_mesh


def _physical_groups(file: MshFile) -> list[Group]:
    """Return a group for each block and each physical tag that it has on any rank. Collective."""
    own: dict[tuple[int, int], np.ndarray] = {}
    start = 0
    for index, block in enumerate(file.blocks):
        if block.entity is not None:
            own |= {(index, tag): start + np.arange(len(block.tags)) for tag in file.physicals.get(block.entity, [])}
        elif block.physical is not None:
            own |= {(index, tag): start + rows for tag, rows in groups(block.physical) if tag != 0}
        start += len(block.tags)
    found = []
    for index, tag in sorted(file.stream.comm.allreduce(set(own), op=set.union)) if file.is_version_2 else own:
        name = file.names.get((shapes.SHAPES[file.blocks[index].shape].dimension, tag))
        found.append(Group(own.get((index, tag), np.empty(0, np.int64)), name, tag))
    return found


def _cell_data(file: MshFile) -> dict[str, np.ndarray]:
    """Return arrays `(elements, components)`, with NaN where the file gives no value. Collective."""
    comm = file.stream.comm
    arrays: dict[str, np.ndarray] = {}
    for name, tags, values in file.data:
        own_tags = np.concatenate([block.tags for block in file.blocks])
        route, rows = Slices(comm, len(own_tags)).route(positions_on_ranks(comm, own_tags, tags, "element"))
        if name not in arrays:
            arrays[name] = np.full((len(own_tags), values.shape[1]), np.nan)
        arrays[name][rows] = route.send(values.astype(float))
    return arrays


def _without_copies(raw_mesh: RawMesh) -> RawMesh:
    """Let an element's first copy stand for all. Version 2 repeats it for each physical group. Collective."""
    comm = raw_mesh.comm
    hashes = loop_hashes(raw_mesh.corners)
    route = Route(comm, hashes % comm.size)
    hashes = route.send(hashes)
    ordered = np.sort(hashes)
    repeated = ordered[1:][ordered[1:] == ordered[:-1]]
    if not anywhere(comm, len(repeated)):
        return raw_mesh
    raw_mesh = moved(raw_mesh, route.send)  # Copies have the same hash, and so now the same rank.
    first = _first_copies(raw_mesh, np.flatnonzero(np.isin(hashes, repeated)))
    copies = np.flatnonzero(first != np.arange(len(first)))
    copies = copies[np.argsort(raw_mesh.element_numbers[copies])]
    raw_mesh.types[copies] = shapes.EMPTY
    raw_mesh.groups = [group._replace(members=first[group.members]) for group in raw_mesh.groups]
    for values in raw_mesh.data.values():
        given = copies[~np.isnan(values[copies]).all(axis=1)]
        values[first[given]] = values[given]
    return raw_mesh


def _first_copies(raw_mesh: RawMesh, suspects: np.ndarray) -> np.ndarray:
    """Return each element's first copy. Only the `suspects` can have any other than themselves."""
    first = np.arange(len(raw_mesh.types))
    for _, alike in groups((raw_mesh.types * 256 + raw_mesh.corners.counts)[suspects]):
        members = suspects[alike]
        table = raw_mesh.corners.take(members).values.reshape(len(members), -1)
        # The corners come first, and no shape has more than eight.
        order = np.lexsort((raw_mesh.element_numbers[members], *table.T[:8]))
        is_new = np.append(True, (table[order[1:]] != table[order[:-1]]).any(axis=1))
        first[members[order]] = members[order[is_new]][np.cumsum(is_new) - 1]
    return first
