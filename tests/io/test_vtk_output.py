from base64 import b64decode
from xml.etree import ElementTree

import numpy as np
import pytest
from support import TIGHT, read_grid, vtk_array, vtk_measures

import parskel
from parskel.io import vtu_writer


def check_read_back(folder, name):
    mesh = parskel.load_mesh(name)
    problem = parskel.Problem(diffusion=[2, 3, 4][: mesh.dimension], exact="x**2 + y")
    parskel.solve(mesh, problem, solver=TIGHT).write(folder)
    grid = read_grid(folder / "solution.pvtu")
    cells = grid.GetCellData()
    x, y, _ = vtk_array(grid.GetPoints()).T
    measures = vtk_measures(grid, "Area" if mesh.dimension == 2 else "Volume")
    assert sorted(vtk_array(cells, "cell")) == list(range(mesh.cell_count))
    assert np.allclose(measures[vtk_array(cells, "rank") == mesh.comm.rank], mesh.local.geometry.volumes)
    assert np.allclose(vtk_array(grid.GetPointData(), "potential"), x**2 + y)
    assert measures @ vtk_array(cells, "potential") == pytest.approx(5 / 6)
    assert np.allclose(measures @ vtk_array(cells, "flux"), [-2, -3, 0])
    assert np.allclose(vtk_array(cells, "diffusion"), [2, 3, 4 * (mesh.dimension == 3), 0, 0, 0])
    faces = read_grid(folder / "faces.pvtu")
    flux, area, normal = (vtk_array(faces.GetCellData(), name) for name in ("flux", "area", "normal"))
    assert len(flux) == mesh.face_count and np.allclose(
        area, vtk_measures(faces, "Length" if mesh.dimension == 2 else "Area")
    )
    level = np.abs(normal[:, 0]) < 1e-12
    assert level.any() and np.allclose(flux[level], -3 * (area * normal[:, 1])[level])


@pytest.mark.parametrize("name", ["tri:2", "voronoi2d:4", "tet:2", "hex:2", "voronoi3d:3"])
def test_vtk_reads_the_solution(tmp_path, name):
    check_read_back(tmp_path, name)


@pytest.mark.mpi
@pytest.mark.parametrize("name", ["quad:1", "voronoi3d:3"])
def test_vtk_joins_the_pieces(shared_path, name):
    check_read_back(shared_path, name)


def test_a_run_replaces_the_one_before_and_nothing_else(tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    for name in "quad:3", "quad:2":
        parskel.solve(parskel.load_mesh(name), parskel.Problem(source=1)).write(tmp_path)
    assert read_grid(tmp_path / "solution.pvtu").GetNumberOfCells() == 4
    assert len(list(tmp_path.glob("pieces-*"))) == 1 and not list(tmp_path.glob(".*"))
    assert (tmp_path / "notes.txt").read_text() == "mine"


@pytest.mark.mpi
def test_every_file_for_paraview_is_well_formed_xml(shared_path):
    """Older versions of VTK give the whole file to expat, which refuses raw bytes."""
    output = parskel.Output(series="pvd")
    parskel.Transient(
        "voronoi3d:2", parskel.Problem(source=1), parskel.Time(1, step=1), output=output, folder=shared_path
    ).finish()
    paths = [path for suffix in ("vtu", "pvtu", "pvd") for path in shared_path.rglob(f"*.{suffix}")]
    assert len(paths) >= 11
    for path in paths:
        for array in ElementTree.parse(path).iter("DataArray"):
            data = b64decode(array.text.strip(), validate=True)
            assert int.from_bytes(data[:8], "little") == len(data) - 8


@pytest.mark.parametrize("block_bytes", [1, 20, 100])
def test_arrays_are_encoded_alike_in_blocks_of_any_size(tmp_path, monkeypatch, block_bytes):
    monkeypatch.setattr(vtu_writer, "_BLOCK_BYTES", block_bytes)
    check_read_back(tmp_path, "voronoi3d:2")
