"""Curved cells in mesh files, saved solutions and ParaView's files, and the values at their points."""

import h5py
import numpy as np
import pytest
from curved_samples import SECTOR_VOLUME, SHAPES, elements, gmsh_file, sector, shell
from support import DIRECT, read_grid, vtk_array, vtk_measures

import parskel
from parskel.io import hdf5
from parskel.io.hdf5 import writer
from parskel.io.mesh_writer import write_vtu
from parskel.mesh.curved.measures import cell_measures
from parskel.mesh.curved.node_orders import ABAQUS, EXODUS, VTK
from parskel.mesh.curved.reference import CORNERS
from parskel.mesh.prepare.importing import import_mesh
from parskel.post.probes import locate_probes
from partition import global_sum

PIPE = parskel.Problem(exact="log(hypot(x, y))")


def volume(path, **geometry):
    mesh = parskel.load_mesh(path, **geometry)
    return global_sum(mesh.comm, cell_measures(mesh.local)[0].sum())


def solve(path, problem=PIPE, k=2):
    return parskel.solve(parskel.load_mesh(path), problem, parskel.method("hho", k), DIRECT)


@pytest.fixture
def ring(world, shared_path):
    """Of its three rings of cells, the middle one is straight."""

    def bend(r, angle):
        along = np.floor(6 * angle)
        ends = [np.array(sector(r, (along + step) / 6)) for step in (0, 1)]
        straight = ends[0] + (6 * angle - along) * (ends[1] - ends[0])
        return straight + np.maximum(0, 3 * np.abs(r - 0.5) - 0.5) * (sector(r, angle) - straight)

    return world.bcast(gmsh_file(shared_path, "quadrilateral", 3, (3, 6), bend) if world.rank == 0 else None)


@pytest.mark.parametrize("order", [2, 3])
@pytest.mark.parametrize("name", [name for name in SHAPES if name != "pyramid"])
def test_vtk_reads_and_writes_the_same_cells(cli, tmp_path, name, order):
    pyvista = pytest.importorskip("pyvista")
    path = gmsh_file(tmp_path, name, order)
    assert f"of order {order}" in cli("mesh", path, "-o", "ours.vtu").output
    pyvista.read(tmp_path / "ours.vtu").save(tmp_path / "theirs.vtk")
    parskel.load_mesh(path).to_pyvista().save(tmp_path / "theirs.vtu")
    for copy in "ours.vtu", "theirs.vtk", "theirs.vtu":
        assert volume(tmp_path / copy) == pytest.approx(volume(path), rel=1e-10)
    cell = read_grid(tmp_path / "ours.vtu").GetCell(0)
    place = np.zeros(3)
    reference = pytest.importorskip("vtkmodules.vtkCommonCore").reference
    cell.EvaluateLocation(reference(0), [0.2, 0.3, 0.1], place, np.zeros(cell.GetNumberOfPoints()))
    assert solve(path, parskel.Problem(source=1)).evaluate(place[: parskel.load_mesh(path).dimension]).cell == [0]


def test_hexahedra_in_the_order_of_vtk_8(tmp_path):
    raw_mesh = elements("hexahedron", 3, (1, 3, 1), convention=VTK)
    rows = raw_mesh.corners.values.reshape(3, 64)[:, np.r_[:28, 30, 31, 28, 29, 32:64]]
    lines = ["# vtk DataFile Version 4.2", "", "ASCII", "DATASET UNSTRUCTURED_GRID", "POINTS 160 double"]
    lines += [*map(repr, raw_mesh.points.ravel().tolist()), "CELLS 3 195"]
    lines += [*(" ".join(map(str, [64, *row])) for row in rows), "CELL_TYPES 3", "72 72 72", ""]
    (tmp_path / "old.vtk").write_text("\n".join(lines))
    assert volume(tmp_path / "old.vtk") == pytest.approx(SECTOR_VOLUME, rel=3e-5)


@pytest.mark.parametrize("convention", [ABAQUS, EXODUS])
def test_decks_of_second_order(tmp_path, convention):
    raw_mesh = elements("wedge", 2, (1, 3, 1), serendipity=True, convention=convention)
    points = list(enumerate(raw_mesh.points.tolist(), 1))
    rows = list(enumerate((raw_mesh.corners.values.reshape(-1, 15) + 1).astype(str), 1))
    if convention == ABAQUS:
        path = tmp_path / "pipe.inp"
        lines = ["*Node", *(f"{i}, {x}, {y}, {z}" for i, (x, y, z) in points), "*Element, type=DC3D15"]
        lines += [f"{i}, {', '.join(row)}" for i, row in rows]
    else:
        path = tmp_path / "pipe.bdf"
        lines = ["BEGIN BULK", *(f"GRID,{i},,{x:.9f},{y:.9f},{z:.9f}" for i, (x, y, z) in points)]
        lines += [f"CPENTA,{i},1,{','.join(row[:6])}\n,{','.join(row[6:14])}\n,{row[14]}" for i, row in rows]
        lines += ["ENDDATA"]
    path.write_text("\n".join(lines) + "\n")
    assert volume(path) == pytest.approx(SECTOR_VOLUME, rel=2e-4)


def test_where_the_mesh_command_cannot_keep_the_curves_it_says_so(cli, tmp_path):
    assert "need an .h5 file" in cli("mesh", gmsh_file(tmp_path, "pyramid", 2), "-o", "a.vtu").output
    warped = gmsh_file(tmp_path, "hexahedron", 2, (1, 1, 1), shell)
    assert "only the corners" in cli("mesh", warped, "-o", "a.vtu").output
    assert "curved" not in cli("mesh", warped, "-o", "a.vtu", "--straight").output.replace(str(tmp_path), "")
    pytest.importorskip("pymetis")
    assert "cannot be agglomerated" in cli("mesh", warped, "--agglomerate", 1).output


@pytest.mark.mpi
def test_the_hdf5_mesh_keeps_the_curves_and_has_a_version_of_its_own(ring, shared_path, monkeypatch):
    monkeypatch.setattr(writer, "_BLOCK_CELLS", 1)
    for curved, version in (True, 2), (False, 1):
        path = shared_path / f"{version}.h5"
        hdf5.write(path, parskel.load_mesh(ring, curved=curved))
        assert volume(path) == pytest.approx(volume(ring, curved=curved), rel=1e-13)
        assert volume(path, curved=False) == pytest.approx(9 * np.sin(np.pi / 12))
        with h5py.File(path, locking=False) as file:
            assert file.attrs["version"] == version


def test_damaged_curves_are_refused(ring, tmp_path):
    hdf5.write(tmp_path / "a.h5", parskel.load_mesh(ring))
    with h5py.File(tmp_path / "a.h5", "r+") as file:
        file["curves/shapes"][:] = 9
    with pytest.raises(parskel.InputError, match="inconsistent"):
        parskel.load_mesh(tmp_path / "a.h5")


@pytest.mark.mpi
def test_values_in_the_bulge_and_on_the_walls_survive_saving(ring, shared_path):
    solution = solve(ring, k=3)
    r = np.array([0, 0.5, 0.995, 1, -0.005])
    points = np.transpose(sector(r, np.array([0.1, 0.3, 0.42, 0.77, 0.25])))
    probes = {str(i): point for i, point in enumerate(points[:4])}
    solution.write(shared_path / "out", parskel.Output(probes=probes, save=True))
    stored = parskel.load_solution(shared_path / "out/solution.h5")
    for values in solution.evaluate(points), stored.evaluate(points):
        assert values.potential[:4] == pytest.approx(np.log(1 + r[:4]), abs=2e-4)
        assert values.flux[:4] == pytest.approx(-points[:4] / (1 + r[:4, None]) ** 2, abs=5e-3)
        assert values.cell[4] == -1


@pytest.mark.mpi
def test_probes_and_sets_on_the_walls(ring):
    inner = parskel.Dirichlet(0, where="hypot(x, y) == 1")
    outer = parskel.Dirichlet(1, where="x^2 + y^2 >= 4")
    solution = solve(ring, parskel.Problem(boundary={"in": inner, "out": outer, "default": parskel.Neumann(0)}), k=3)
    assert solution.outflow["in"] == pytest.approx(np.pi / 2 / np.log(2), rel=1e-5)
    probes = locate_probes(solution.mesh, {"wall": (1.2, 1.6), "core": (0.9, 1.2), "corner": (2.0, 0.0)})
    assert probes.evaluate(solution.fields) == pytest.approx({"wall": 1, "core": np.log2(1.5), "corner": 1}, abs=2e-4)
    with pytest.raises(parskel.InputError, match=r"output.probes.bore .* outside the mesh"):
        locate_probes(solution.mesh, {"bore": tuple(sector(-0.005, 0.25))})


@pytest.mark.parametrize("name, order", [("triangle", 2), ("quadrilateral", 3), ("hexahedron", 3), ("pyramid", 2)])
def test_paraview_gets_the_curves(tmp_path, name, order):
    solve(gmsh_file(tmp_path, name, order, (2, 4, 1))).write(tmp_path / "out")
    grids = {path.stem: read_grid(path) for path in (tmp_path / "out").glob("*.pvtu")}
    assert len(grids) == 3
    for stem, grid in grids.items():
        points = vtk_array(grid.GetPoints())
        r = np.hypot(points[:, 0], points[:, 1])
        on_wall = points[np.abs(r - 2) < 5e-4]
        assert len(np.unique(on_wall[:, 0].round(6))) >= 4 * order + 1 and r.min() > 1 - 5e-4
        if stem != "faces":
            assert vtk_array(grid.GetPointData(), "potential") == pytest.approx(
                np.log(r), abs=0.02 if name == "pyramid" else 5e-3
            )


@pytest.mark.parametrize("order", [2, 3, 4, 5])
@pytest.mark.parametrize("name", SHAPES)
def test_cells_are_right_handed_and_have_their_nodes_where_vtk_expects_them(tmp_path, name, order):
    def bend(*axes):
        return [axis + 0.01 * axes[i - 1] ** 2 for i, axis in enumerate(axes)]

    mesh, _ = import_mesh(elements(name, order, (1, 1, 1), bend))
    write_vtu(tmp_path / "cells.vtu", mesh)
    grid = read_grid(tmp_path / "cells.vtu")
    count = len(mesh.cells)
    measures = vtk_measures(grid, "Area" if mesh.dimension == 2 else "Volume")
    assert measures[:count] == pytest.approx(cell_measures(mesh)[0], rel=0.02)
    for number in range(count):
        cell = grid.GetCell(number)
        # ParaView 5.11 finds no volume in a triquadratic hexahedron, and a sixth of it in a biquadratic wedge.
        assert not cell.IsLinear() and cell.GetCellType() not in (29, 32)
        nodes = vtk_array(cell.GetPoints())[:, : mesh.dimension]
        if name == "pyramid":  # Its parameters fill a cube, so compare with the middles of its edges.
            corners = CORNERS[SHAPES[name]]
            places = [*corners, *(corners[[0, 1, 2, 3, 0, 1, 2, 3]] + corners[[1, 2, 3, 0, 4, 4, 4, 4]]) / 2]
        else:
            places = np.reshape(cell.GetParametricCoords(), (-1, 3))[:, : mesh.dimension]
        affine = np.column_stack([places, np.ones(len(nodes))])
        fit = np.linalg.lstsq(affine, nodes, rcond=None)[0]
        assert np.abs(affine @ fit - nodes).max() < 0.01
        assert mesh.dimension == 2 or np.linalg.det(fit[:3]) > 0


@pytest.mark.mpi
@pytest.mark.parametrize("name", ["tetrahedron", "hexahedron", "wedge", "pyramid"])
def test_the_cells_and_their_detail_fill_a_body_with_warped_faces(world, shared_path, name):
    path = world.bcast(gmsh_file(shared_path, name, 2, (2, 3, 3), shell) if world.rank == 0 else None)
    solve(path, parskel.Problem(source=1), k=1).write(shared_path)
    for stem in "solution", "detail":
        volumes = vtk_measures(read_grid(shared_path / f"{stem}.pvtu"), "Volume")
        assert volumes.sum() == pytest.approx(7 * np.pi / 18, rel=0.02)
        assert np.abs(volumes).sum() == pytest.approx(volumes.sum(), rel=0.01)  # Slivers may flip as they bend.


def test_an_animation_keeps_the_curves_through_a_restart(cli, tmp_path):
    """One cell is a curved hexahedron, and the other a straight one."""

    def bend(x, y, z):
        return [x + 0.1 * np.maximum(0, 2 * x - 1) * np.sin(np.pi * y), y, z]

    path = gmsh_file(tmp_path, "hexahedron", 3, (2, 1, 1), bend)
    case = f'mesh = "{path.name}"\n[problem]\nexact = "y + t"\n[time]\nend = 1\nstep = 1\n[output]\nevery = 1\n'
    (tmp_path / "case.toml").write_text(case)
    assert cli("run", "case.toml", "--degree", 3).status == 0
    assert cli("run", "case.toml", "--degree", 3, "--set", "time.end=2", "--restart").status == 0
    reader = pytest.importorskip("vtkmodules.vtkIOHDF").vtkHDFReader()
    reader.SetFileName(str(tmp_path / "results/series.vtkhdf"))
    reader.UpdateTimeStep(2)
    grid = reader.GetOutput()
    points = vtk_array(grid.GetPoints())
    assert sorted(grid.GetCellType(cell) for cell in range(2)) == [12, 72]
    assert points[:, 0].max() == pytest.approx(1 + 0.1 * np.sin(np.pi / 3))
    assert vtk_array(grid.GetPointData(), "potential") == pytest.approx(points[:, 1] + 2, abs=1e-4)
