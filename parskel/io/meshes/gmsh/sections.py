"""The sections of an MSH file."""

import re
from collections.abc import Iterator

import numpy as np

from parskel.base.errors import InputError
from parskel.io.meshes.gmsh import version2
from parskel.io.meshes.gmsh.file import ElementData, MshBlock, MshFile, NodeBlock
from parskel.io.meshes.slicing import NotSliceableError
from parskel.io.meshes.stream import Stream

_MOST_NAMES = 100  # of one $ElementData; a damaged count must not be followed for long


def read_sections(stream: Stream) -> MshFile:
    """Read this rank's part of the nodes, of the elements and of their data, and all else. Collective."""
    file = MshFile(stream)
    stream.seek(rb"\$MeshFormat\s", "$MeshFormat")
    _read_format(file)
    if not file.is_binary:
        stream.prepare_skipping()
    stream.position = 0
    while section := stream.word():
        if section.startswith("$"):
            stream.line()
            _read_section(file, section.removeprefix("$"))
    return file


def _read_section(file: MshFile, name: str) -> None:
    """Read or skip a section, and move past its end."""
    if name not in _READERS:
        if name == "Periodic" and _has_links(file):
            file.notices.append("its periodic links are not read: sides are periodic only where the problem says so")
        file.stream.seek(re.escape(f"$End{name}".encode()), f"$End{name[:39]}")
        return
    if name.endswith("Nodes") and file.nodes and file.stream.comm.size > 1:
        raise NotSliceableError("it has several sections of nodes")
    _READERS[name](file)
    found = file.stream.word()
    if found != f"$End{name}":
        instead = f"found '{found[:30]}'" if found else "the file is cut short"
        file.stream.fail(f"expected $End{name}, but {instead}")


def _has_links(file: MshFile) -> bool:
    if file.is_version_2:  # It writes $Periodic as text even in a binary file.
        return file.stream.count("periodic links") > 0
    return file.one("size", "the periodic links") > 0


def _read_format(file: MshFile) -> None:
    version, binary, size = file.stream.numbers(3, "$MeshFormat")
    if not (2 <= version < 3 or version == 4.1):
        raise InputError(f"MSH version {version:g} is not supported; save it from Gmsh with -format msh41 or msh22")
    file.is_version_2 = version < 3
    if binary:
        file.stream.line()
        order = "<" if file.stream.binary("<i4", 1, "$MeshFormat")[0] == 1 else ">"
        file.dtypes = {"int": f"{order}i4", "size": f"{order}u{4 if size == 4 else 8}", "real": f"{order}f8"}


def _read_names(file: MshFile) -> None:
    for _ in range(file.stream.count("physical names")):
        dimension, tag = file.stream.integers(2, "a physical name").tolist()
        file.names[dimension, tag] = file.stream.line().removeprefix('"').removesuffix('"')


def _read_entities(file: MshFile, partitioned: bool = False) -> None:
    """Keep the physical groups of each point, curve, surface and volume."""
    what = "the entities"
    if partitioned:
        _, ghost_count = file.read("size", 2, what).tolist()
        file.read("int", 2 * ghost_count, what)
    for dimension, count in enumerate(file.read("size", 4, what).tolist()):
        for _ in range(count):
            tag = file.one("int", what)
            parent_dimension = dimension
            if partitioned:
                parent_dimension = file.read("int", 2, what)[0]
                file.counted_tags(what)  # its partitions
            file.read("real", 6 if dimension else 3, what)  # its bounding box, or a point's place
            physicals = np.abs(file.counted_tags(what)).tolist()
            # A cut between partitions inherits the groups of the entity that it cuts, but is not in them.
            file.physicals[dimension, tag] = physicals if parent_dimension == dimension else []
            if dimension:
                file.counted_tags(what)  # the entities that bound it


def _read_nodes(file: MshFile) -> None:
    if file.is_version_2:
        version2.read_nodes(file)
        return
    what = "the nodes"
    for (dimension, _, is_parametric), count, rows in _blocks(file, what):
        tags = file.table("size", count, 1, rows, what)[:, 0]
        table = file.table("real", count, 3 + dimension if is_parametric else 3, rows, what)
        file.nodes.append(NodeBlock(tags, table[:, :3]))


def _read_elements(file: MshFile) -> None:
    if file.is_version_2:
        version2.read_elements(file)
        return
    what = "the elements"
    for (dimension, entity, number), count, rows in _blocks(file, what):
        shape, node_count = file.element_type(number)
        table = file.table("size", count, 1 + node_count, rows, what)
        numbers = file.next_elements(count, rows)
        file.blocks.append(MshBlock(shape, table[:, 0], table[:, 1:], numbers, entity=(dimension, entity)))


def _blocks(file: MshFile, what: str) -> Iterator[tuple[list[int], int, slice]]:
    """Yield the header of each block of a section, its number of rows, and this rank's rows, for the caller to read."""
    blocks, total, _lowest_tag, _highest_tag = file.read("size", 4, what).tolist()
    before = 0
    for _ in range(blocks):
        header = file.read("int", 3, what).tolist()
        count = file.one("size", what)
        yield header, count, file.own_rows(count, before, total)
        before += count


def _read_data(file: MshFile) -> None:
    stream = file.stream
    what = "the element data"
    name_count = stream.count(f"names of {what}")
    stream.line()
    names = [stream.line().strip('"') for _ in range(min(name_count, _MOST_NAMES))]
    stream.numbers(stream.count(f"times of {what}"), what)
    _, width, rows, *_ = stream.integers(stream.count(f"counts of {what}"), what).tolist()
    if not 0 < width <= 9:
        stream.fail(f"element data cannot have {width} components")
    stream.line()
    tags, values = file.tagged_reals(rows, width, what)
    file.data.append(ElementData(names[0] if names else "data", tags, values))


_READERS = {
    "PhysicalNames": _read_names,
    "Entities": _read_entities,
    "PartitionedEntities": lambda file: _read_entities(file, partitioned=True),
    "Nodes": _read_nodes,
    "ParametricNodes": version2.read_parametric_nodes,
    "Elements": _read_elements,
    "ElementData": _read_data,
}
