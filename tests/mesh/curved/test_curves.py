"""The maps of curved cells, and what is measured and found with them."""

import numpy as np
import pytest
from curved_samples import SECTOR_VOLUME, SHAPES, elements, gmsh_file, sector, shell

import parskel
from parskel.mesh.curved.locating import locate_in_body
from parskel.mesh.curved.measures import cell_measures, face_measures
from parskel.mesh.prepare.importing import import_mesh
from partition import global_sum


def sheared(x, y, *z):
    return [1e5 + x + 0.3 * y, 0.7 * y, *(level + 0.1 * x for level in z)]


@pytest.mark.parametrize("order, error", [(2, 2e-4), (3, 3e-5), (4, 2e-7)])
@pytest.mark.parametrize("serendipity", [False, True])
@pytest.mark.parametrize("name", SHAPES)
def test_every_element_has_the_true_volume(tmp_path, name, serendipity, order, error):
    mesh = parskel.load_mesh(gmsh_file(tmp_path, name, order, serendipity=serendipity))
    if serendipity and name in ("tetrahedron", "pyramid"):  # Their triangles on the walls have no inner nodes.
        error = max(error, 1e-4)
    elif name == "pyramid":  # No quadrature is exact for its rational map.
        error = max(error, 1e-5)
    assert ["are pyramids" in notice for notice in mesh.notices] == [True] * (name == "pyramid")
    assert cell_measures(mesh.local)[0].sum() == pytest.approx(SECTOR_VOLUME, rel=error)


@pytest.mark.parametrize("serendipity", [False, True])
@pytest.mark.parametrize("name", SHAPES)
def test_the_map_is_continuous_and_has_its_jacobian(name, serendipity):
    mesh, _ = import_mesh(elements(name, 3, (2, 2, 2), serendipity=serendipity))
    faces = np.flatnonzero(mesh.face_cells[1] >= 0)
    shifts = np.random.default_rng(0).uniform(-0.5, 0.5, (mesh.dimension - 1, 5, len(faces)))
    geometry = mesh.geometry
    points = geometry.face_centers[:, None, faces] + np.einsum("ijf,jpf->ipf", geometry.tangents[..., faces], shifts)
    one, other = mesh.face_cells[:, faces]
    positions, jacobians = mesh.curves.map(one, points)
    assert np.abs(positions - points).max() > 0.01
    assert mesh.curves.map(other, points)[0] == pytest.approx(positions, abs=1e-11)
    for axis, step in enumerate(1e-5 * np.eye(mesh.dimension)[:, :, None, None]):
        difference = mesh.curves.map(one, points + step)[0] - mesh.curves.map(one, points - step)[0]
        assert difference / 2e-5 == pytest.approx(jacobians[:, axis], abs=1e-7)


@pytest.mark.parametrize("name", SHAPES)
def test_the_map_keeps_the_corners(name):
    mesh, _ = import_mesh(elements(name, 2, (1, 2, 1)))
    corners = mesh.points[mesh.cell_points.values].T[:, None]
    positions, jacobians = mesh.curves.map(mesh.cell_points.rows(), corners)
    assert positions == pytest.approx(corners, abs=1e-10)
    assert np.abs(jacobians).max() < 3


@pytest.mark.parametrize("name", SHAPES)
def test_nodes_in_their_straight_places_make_no_curves(name):
    raw_mesh = elements(name, 3, (1, 2, 1), sheared)
    assert import_mesh(raw_mesh)[0].curves is None
    raw_mesh.points = (raw_mesh.points - raw_mesh.points[0]).astype(np.float32)
    assert import_mesh(raw_mesh)[0].curves is None


def test_only_the_cells_on_the_wall_are_curved():
    def bulging(x, y):
        return [x + (x == 1) * 0.1 * np.sin(2 * np.pi * y) ** 2, y]

    mesh, _ = import_mesh(elements("quadrilateral", 2, (2, 2), bulging))
    mesh = mesh.take(np.argsort(mesh.cell_ids))
    assert mesh.curves.is_curved.tolist() == [False, False, True, True]
    assert cell_measures(mesh)[0] == pytest.approx(0.25 + np.array([0, 0, 1, 1]) * 2 / 3 * 0.1 * 0.5)
    assert mesh.take(np.array([3, 0])).curves.is_curved.tolist() == [True, False]


def test_warped_faces_get_a_notice_and_keep_the_volume():
    mesh, notices = import_mesh(elements("hexahedron", 3, (2, 2, 2), shell))
    assert "8 curved cells have a face whose four corners are not in one plane" in notices[-1]
    assert cell_measures(mesh)[0].sum() == pytest.approx(7 * np.pi / 18, rel=2e-5)


def test_an_edge_may_be_collapsed():
    raw_mesh = elements("quadrilateral", 2, (1, 4), lambda r, angle: sector(r - 1, angle))
    at_center = np.flatnonzero(~raw_mesh.points.any(axis=1))
    nodes = raw_mesh.corners.values
    nodes[np.isin(nodes, at_center)] = at_center[0]
    mesh, _ = import_mesh(raw_mesh)
    assert cell_measures(mesh)[0].sum() == pytest.approx(np.pi / 4, rel=3e-4)
    assert locate_in_body(mesh, np.zeros((1, 2)))[1] > 0


@pytest.mark.parametrize("name", SHAPES)
def test_points_are_found_in_the_bulge_and_on_the_wall(name):
    mesh, _ = import_mesh(elements(name, 2, (1, 3, 1)))
    r = np.repeat([0, 0.4, 0.999, 1, -0.01, 1.01], 20)
    points = np.transpose(sector(r, *np.random.default_rng(0).random((mesh.dimension - 1, len(r)))))
    cells, scores, places = locate_in_body(mesh, points)
    assert (scores > 0).tolist() == [True] * 80 + [False] * 40
    assert pytest.approx(points[:80], abs=1e-10) == mesh.true_points(cells[:80], places[:80].T).T


@pytest.mark.mpi
def test_the_box_and_its_sides_are_those_of_the_true_body(world, shared_path):
    """Half a ring, whose top is in the middle of a face, is stretched onto the unit square and then scaled."""
    half = (shared_path, "triangle", 4, (1, 5), lambda r, angle: sector(r, 2 * angle))
    path = world.bcast(gmsh_file(*half) if world.rank == 0 else None)
    mesh = parskel.load_mesh(path)
    assert mesh.box == pytest.approx(np.array([[-2, 0], [2, 2]]), abs=1e-6)
    assert mesh.boundary_names == ("ymin",)
    perimeter = global_sum(world, face_measures(mesh.local)[0][mesh.on_boundary].sum())
    assert perimeter == pytest.approx(3 * np.pi + 2, rel=1e-6)
    placed = parskel.load_mesh(path, box=[[0, 0], [1, 1]], scale=2)
    assert global_sum(world, cell_measures(placed.local)[0].sum()) == pytest.approx(SECTOR_VOLUME, rel=1e-6)


def test_a_chord_on_the_box_is_no_side_if_its_face_is_hollow(tmp_path):
    def hollow(x, y):
        return [x + 0.4 * (1 - x) * y * (1 - y), y]

    mesh = parskel.load_mesh(gmsh_file(tmp_path, "quadrilateral", 2, (1, 1), hollow))
    assert mesh.boundary_names == ("xmax", "ymin", "ymax")
