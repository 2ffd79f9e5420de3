"""Curved elements that are repaired, refused or taken by their corners."""

import numpy as np
import pytest
from curved_samples import SECTOR_VOLUME, elements, gmsh_file, sector

import parskel
from parskel.io.meshes.blocks import join_pieces
from parskel.mesh.curved.measures import cell_measures
from parskel.mesh.curved.node_orders import GMSH, VTK
from parskel.mesh.prepare.importing import import_mesh
from parskel.mesh.prepare.mending import Mending


def volume(raw_mesh, **mending):
    return cell_measures(import_mesh(raw_mesh, Mending(**mending))[0])[0].sum()


def two_parts(first, second):
    raw_mesh = join_pieces([first, second])
    raw_mesh.repeats_points = False
    raw_mesh.node_order = GMSH
    return raw_mesh


def test_corners_alone_on_request(tmp_path):
    path = gmsh_file(tmp_path, "triangle", 2)
    mesh = parskel.load_mesh(path, curved=False)
    assert mesh.local.curves is None and not mesh.notices
    assert mesh.local.geometry.volumes.sum() == pytest.approx(2.25)
    with pytest.raises(parskel.InputError, match=r"geometry.curved must be true or false"):
        parskel.load_mesh(path, curved="no")


def test_an_unknown_order_of_nodes_gets_a_notice():
    raw_mesh = elements("triangle", 2, (1, 3))
    raw_mesh.node_order = None
    mesh, notices = import_mesh(raw_mesh)
    assert mesh.curves is None and "only their corners" in notices[0]


def test_gmshs_order_is_recognised_in_another_format():
    raw_mesh = elements("pyramid", 2, (1, 3, 1), serendipity=True)
    raw_mesh.node_order = VTK
    assert volume(raw_mesh) == pytest.approx(SECTOR_VOLUME, rel=2e-4)


def test_an_inverted_cell_is_refused_by_name():
    raw_mesh = elements("triangle", 2, (1, 1), lambda x, y: [x, y + 0.7 * (x == 0.5) * (y == 0)])
    with pytest.raises(parskel.InputError, match=r"cell 0 near \(0.666.* is curved and inverted.*curved = false"):
        import_mesh(raw_mesh)
    assert volume(raw_mesh, curved=False) == pytest.approx(1)


def test_a_tilted_plane_keeps_its_curves_and_a_bent_one_is_refused():
    raw_mesh = elements("quadrilateral", 4, (1, 3))
    raw_mesh.points = raw_mesh.points @ np.array([[0.6, 0, 0.8], [0, 1, 0]])
    assert volume(raw_mesh) == pytest.approx(SECTOR_VOLUME, rel=1e-6)
    raw_mesh.points[1, 2] += 0.1
    with pytest.raises(parskel.InputError, match="do not lie in one plane"):
        import_mesh(raw_mesh)


def test_parts_may_be_merged_or_cut_along_a_straight_interface():
    def halves(rings):
        first = elements("triangle", 3, (1, 3))
        return two_parts(first, elements("quadrilateral", 4, (rings, 3), lambda r, angle: sector(r, angle + 1)))

    for mesh, _ in import_mesh(halves(1), Mending(merge_points=True)), import_mesh(halves(3)):
        perimeter = mesh.geometry.areas[mesh.face_cells[1] < 0].sum()
        assert perimeter == pytest.approx(2 + 36 * np.sin(np.pi / 12))
        assert cell_measures(mesh)[0].sum() == pytest.approx(2 * SECTOR_VOLUME, rel=2e-5)


def test_a_curved_interface_that_was_meshed_twice_is_refused():
    outer = elements("quadrilateral", 2, (1, 9), lambda r, angle: sector(r + 1, angle))
    raw_mesh = two_parts(elements("quadrilateral", 2, (1, 6)), outer)
    with pytest.raises(parskel.InputError, match=r"curved differently.*meshed apart.*curved = false"):
        import_mesh(raw_mesh)
    assert volume(raw_mesh, curved=False) == pytest.approx(2 * np.pi, rel=0.02)
