"""Ranks read slices of a large file, and no rank parses all of it. `rank_comparison.py` covers the small samples."""

import h5py
import meshio
import numpy as np
import pytest
from rank_comparison import contents
from scipy.io import netcdf_file

from parskel.io.meshes import reading, sliced_stream
from parskel.mesh.generate.generators import generate
from parskel.mesh.prepare.mending import Mending
from partition import SerialComm, from_root

pytestmark = pytest.mark.mpi


def cube():
    """Return the points of `tet:5`, its cells in a random order, their regions, and the triangles on x = 0."""
    mesh = generate("tet:5")
    cells = np.random.default_rng(0).permutation(mesh.cell_points.values.reshape(-1, 4))
    triangles = mesh.faces.values.reshape(-1, 3)
    regions = 1 + (mesh.points[cells, 1].mean(axis=1) > 0.4)
    return mesh.points, cells, regions, triangles[(mesh.points[triangles, 0] == 0).all(axis=1)]


def by_meshio(name, form, **options):
    def write(folder):
        points, cells, regions, triangles = cube()
        tags = [np.full(len(triangles), 3), regions]
        data = {"gmsh:physical": tags, "gmsh:geometrical": tags, "k": [0.5 + tag for tag in tags]}
        meshio.write(
            folder / name,
            meshio.Mesh(points, [("triangle", triangles), ("tetra", cells)], cell_data=data),
            form,
            **options,
        )
        return folder / name

    return write


def gmsh_4(folder, layout="{}\n"):
    """Scattered tags, several blocks, and lines that are laid out as `layout` says."""
    points, cells, regions, triangles = cube()
    tags = 7 * np.random.default_rng(1).permutation(len(points)) + 1
    rows = ["$MeshFormat", "4.1 0 8", "$EndMeshFormat", "$Entities", "0 0 1 2"]
    rows += [f"{tag} 0 0 0 1 1 1 1 {tag} 0" for tag in (3, 1, 2)]
    rows += ["$EndEntities", "$Nodes", f"2 {len(points)} 1 {tags.max()}"]
    for block in np.split(np.arange(len(points)), [50]):
        rows += [f"3 1 0 {len(block)}", *tags[block], *(" ".join(map(str, point)) for point in points[block])]
    rows += ["$EndNodes", "$Elements", f"3 {len(cells) + len(triangles)} 1 9"]
    for header, block in ("2 3 2", triangles), ("3 1 4", cells[regions == 1]), ("3 2 4", cells[regions == 2]):
        rows += [f"{header} {len(block)}", *(" ".join(map(str, [1, *tags[nodes]])) for nodes in block)]
    (folder / "a.msh").write_bytes("".join(map(layout.format, [*rows, "$EndElements"])).encode())
    return folder / "a.msh"


def gmsh_2_loosely(folder):
    path = by_meshio("a.msh", "gmsh22", binary=False)(folder)
    head, elements = path.read_text().split("$Elements\n")
    elements, tail = elements.split("$EndElements")
    path.write_text(head + "$Elements\n" + elements.replace("\n", " \r\n\n  ") + "$EndElements" + tail)
    return path


def gmsh_2_by_element(folder):
    """As Gmsh itself writes it: a header for each element, and a second copy of those that are in two groups."""
    points, cells, regions, triangles = cube()
    nodes = np.rec.fromarrays([1 + np.arange(len(points)), *points.T], "i4,f8,f8,f8").tobytes()
    rows = [[2, 1, 2, 1, 3, 1, *(1 + corners)] for corners in triangles]
    for corners, region in zip(cells, regions, strict=True):
        rows += [[4, 1, 2, 1, tag, 1, *(1 + corners)] for tag in (region, 9)[:region]]
    layout = b"$MeshFormat\n2.2 1 8\n\1\0\0\0\n$EndMeshFormat\n"
    layout += b"$Nodes\n%d\n%b\n$EndNodes\n$Elements\n%d\n%b\n$EndElements\n"
    (folder / "a.msh").write_bytes(
        layout % (len(points), nodes, len(rows), np.concatenate(rows).astype("i4").tobytes())
    )
    return folder / "a.msh"


def exodus(folder):
    points, cells, regions, triangles = cube()
    variables = {"coord": points.T, "connect1": 1 + cells, "node_ns1": 1 + np.unique(triangles), "ns_prop1": [3]}
    variables |= {f"elem_els{n}": 1 + np.flatnonzero(regions == n) for n in (1, 2)} | {"eb_prop1": [9]}
    variables |= {"elem_ss1": [700, 3, 400], "side_ss1": [1, 2, 3], "ss_prop1": [4]}
    sizes = {"num_dim": 3, "num_el_blk": 1, "num_el_in_blk1": len(cells), "num_elem_sets": 2}
    with netcdf_file(folder / "a.e", "w") as file:
        variables = {name: np.asarray(values) for name, values in variables.items()}
        lengths = {f"n{n}": n for values in variables.values() for n in values.shape}
        for name, size in (sizes | {"num_node_sets": 1, "num_side_sets": 1} | lengths).items():
            file.createDimension(name, size)
        for name, values in variables.items():
            file.createVariable(name, "di"[name != "coord"], [f"n{n}" for n in values.shape])[:] = values
        file.variables["connect1"].elem_type = "TETRA"
    return folder / "a.e"


def med(folder):
    points, cells, regions, triangles = cube()
    with h5py.File(folder / "a.med", "w") as file:
        mesh = file.create_group("ENS_MAA/body")
        mesh.update({"NOE/COO": points.T.ravel(), "MAI/TE4/NOD": 1 + cells.T.ravel(), "MAI/TE4/FAM": regions})
        mesh.update({"MAI/POG/NOD": 1 + triangles.ravel(), "MAI/POG/INN": 1 + 3 * np.arange(len(triangles) + 1)})
        mesh["MAI/POG/FAM"] = np.full(len(triangles), 3)
        mesh["NOE/COO"].attrs["NBR"] = len(points)
    return folder / "a.med"


WRITERS = {
    "Gmsh 2 text": by_meshio("a.msh", "gmsh22", binary=False),
    "Gmsh 2 with blank lines": gmsh_2_loosely,
    "Gmsh 2 binary": by_meshio("a.msh", "gmsh22", binary=True),
    "Gmsh 2 by element": gmsh_2_by_element,
    "Gmsh 4 text": gmsh_4,
    "Gmsh 4 from Windows": lambda folder: gmsh_4(folder, " {}\r\n"),
    "Exodus": exodus,
    "MED": med,
    "XDMF in HDF5": by_meshio("a.xdmf", "xdmf"),
    "XDMF binary": by_meshio("a.xdmf", "xdmf", data_format="Binary"),
}


@pytest.mark.parametrize("name", WRITERS)
def test_each_rank_reads_its_share_and_the_mesh_is_the_same(world, shared_path, monkeypatch, name):
    path = from_root(world, lambda: WRITERS[name](shared_path))
    alone = contents(SerialComm(), lambda: reading.read_mesh(path))
    _, cells, _, (regions, boundaries), *_ = alone
    assert cells == 750 and {"1", "2"} <= set(dict(regions[0])) and "3" in dict(boundaries[0])
    monkeypatch.setattr(reading, "_parse", None)
    monkeypatch.setattr(sliced_stream, "_PAGE", 256)
    assert contents(world, lambda: reading.read_mesh(path, Mending(), world)) == alone
    elements = reading._read_elements(world, path)
    assert len(elements.points) <= 216 / world.size + 1
    assert len(elements.types) < 1.4 * world.allreduce(len(elements.types)) / world.size


@pytest.mark.parametrize("name", ["Exodus", "MED", "XDMF binary"])
def test_a_number_that_is_damaged_in_any_slice_has_the_same_effect(world, shared_path, name):
    path = from_root(world, lambda: WRITERS[name](shared_path))
    victim = from_root(world, lambda: max(shared_path.iterdir(), key=lambda file: file.stat().st_size))
    raw = from_root(world, victim.read_bytes)
    width = 4 if name == "Exodus" else 8
    nodes = (cube()[1] + (name != "XDMF binary")).astype(">i4" if name == "Exodus" else "i8")
    first = raw.index((nodes.T if name == "MED" else nodes).tobytes()[: 4 * width])
    for place, value in (5, 9999), (1400, -3), (2900, 100), (2000, nodes.flat[2001]):
        start = first + width * (place + place // 4 * (name == "XDMF binary"))  # There each cell has a type too.
        damaged = raw[:start] + np.array(value, nodes.dtype).tobytes() + raw[start + width :]
        from_root(world, lambda content=damaged: victim.write_bytes(content))
        alone = contents(SerialComm(), lambda: reading.read_mesh(path))
        assert isinstance(alone, str) and contents(world, lambda: reading.read_mesh(path, Mending(), world)) == alone


def test_a_file_too_large_for_one_rank_is_refused_by_the_rank_that_finds_the_fault(world, shared_path, monkeypatch):
    def write():
        path = gmsh_4(shared_path)
        text = path.read_text()
        path.write_text(text[:-30] + "x" + text[-29:])
        return path

    path = from_root(world, write)
    assert "line " in contents(world, lambda: reading.read_mesh(path, Mending(), world))
    monkeypatch.setattr(reading, "node_memory", lambda: 1000)
    monkeypatch.setattr(reading, "_parse", None)
    assert ": byte " in contents(world, lambda: reading.read_mesh(path, Mending(), world))
