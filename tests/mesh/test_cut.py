"""Cutting meshes along lines and flat polygons."""

from dataclasses import replace

import numpy as np
import pytest
from corner_point_grids import random_grid
from curved_samples import gmsh_file
from cut_checks import (
    assert_valid,
    contents,
    covered_measures,
    cut_along,
    disc,
    hanging_points,
    measure_in_unit_box,
    random_shapes,
)
from support import as_lists, patch_error

import parskel
from parskel.mesh.cut import search

HHO = parskel.method("hho", degree=1)
MESHES = [
    *("quad:4", "tri:4", "voronoi2d:4", "nonconvex2d:2", "hanging2d:2"),
    *("hex:4", "tet:2", "voronoi3d:3", "nonconvex3d:2", "hanging3d:2"),
]


def level(z, low=-1.0, high=2.0):
    return np.array([[low, low, z], [high, low, z], [high, high, z], [low, high, z]])


def upright(line, low=-1.0, high=2.0):
    return np.array([[*line[0], low], [*line[1], low], [*line[1], high], [*line[0], high]])


LINES = {
    "T": [[[0.1, 0.3], [0.9, 0.3]], [[0.4, 0.3], [0.7, 0.8]]],
    "star": [[[0.1, 0.3], [0.7, 0.3]], [[0.1, 0], [0.7, 0.6]], [[0.4, -1], [0.4, 0.9]]],
    "inside a cell": [[[0.03, 0.01], [0.09, 0.02]]],
    "through points": [[[0, 0], [1, 1]], [[0, 1], [1, 0]], [[0, 0.25], [0.5, 0.5]]],
    "on faces": [[[0.5, 0.1], [0.5, 0.8]], [[0.25, 0.25], [2, 0.25]], [[-1, 0.75], [2, 0.75]]],
    "on the boundary": [[[0, 0.1], [0, 0.8]], [[0, 0.3], [0.6, 1]]],
    "outside": [[[2, 2], [3, 2]], [[1, 1], [2, 1]]],
}


def assert_cut(mesh, shapes, tolerance=1e-12):
    """Cut the unit square or cube along shapes that do not overlap, and check all that needs no solve."""
    result, covering = cut_along(mesh, shapes)
    assert_valid(mesh, result)
    expected = [measure_in_unit_box(shape) for shape in shapes]
    assert np.allclose(covered_measures(result, covering, len(shapes)), expected, rtol=0, atol=tolerance)
    if mesh.dimension == 3 and (covering >= 0).any():
        assert not hanging_points(result.local, np.flatnonzero(covering >= 0))
    return result, covering


@pytest.mark.parametrize("name", MESHES)
def test_random_shapes_are_covered_and_keep_the_method_exact(name):
    mesh = parskel.load_mesh(name)
    shapes = random_shapes(np.random.default_rng(1), mesh.dimension, 3)
    result, covering = assert_cut(mesh, shapes)
    assert patch_error(result, HHO) < 1e-9
    uncached = replace(result, local=replace(result.local))
    for each in result, uncached:
        again, same = cut_along(each, shapes)
        assert again is each and np.array_equal(same, covering)


@pytest.mark.parametrize("name", ["quad:4", "tri:4", "nonconvex2d:2", "hex:4", "tet:2", "nonconvex3d:2"])
def test_shapes_in_special_positions(name):
    mesh = parskel.load_mesh(name)
    for lines in LINES.values():
        assert_cut(mesh, lines if mesh.dimension == 2 else [upright(line, 0.25, 0.9) for line in lines])


def test_the_last_of_overlapping_shapes_covers():
    mesh, covering = cut_along(parskel.load_mesh("tet:2"), [level(0.3, 0.1, 0.6), level(0.3 + 1e-7, 0.4, 0.8)])
    assert np.allclose(covered_measures(mesh, covering, 2), [0.21, 0.16])
    assert not hanging_points(mesh.local, np.flatnonzero(covering >= 0))


@pytest.mark.parametrize("name", ["tri:2", "hex:2", "tet:2"])
def test_shapes_that_graze_faces(name):
    mesh = parskel.load_mesh(name)
    for offset in 1e-3, 1e-5, 4e-6, 2e-6, 1e-9, 1e-15:
        shape = level(0.5) if mesh.dimension == 3 else np.array([[-1, 0.5], [2, 0.5]])
        shape[:, -1] += offset * shape[:, :-1].sum(axis=1)
        result, _ = assert_cut(mesh, [shape], 1e-5)
        assert patch_error(result, HHO) < 1e-8
    assert result is mesh


@pytest.mark.parametrize("name", ["hex:3", "jittered-tet:2", "nonconvex3d:2"])
def test_pieces_stay_valid_where_many_points_snap(name, monkeypatch):
    monkeypatch.setattr(search, "_OF_MESH", 3e-3)
    monkeypatch.setattr(search, "_OF_CELL", 1)
    mesh = parskel.load_mesh(name)
    for seed in range(3):
        random = np.random.default_rng(seed)
        center = random.random(3)
        shapes = [disc(center + 0.01 * random.normal(size=3), random.normal(size=3), 0.5, 5) for _ in range(6)]
        result, _ = cut_along(mesh, shapes)
        assert_valid(mesh, result)


@pytest.mark.parametrize("name", ["voronoi2d:4", "hex:3", "tet:2"])
@pytest.mark.parametrize(("origin", "height"), [(0, 1e-4), (1e6, 1)])
def test_flat_and_distant_meshes(name, origin, height):
    d = 2 if "2d" in name else 3
    size = 100 * np.array([1, 1, height][-d:])
    mesh = parskel.load_mesh(name, box=[origin + 0 * size, origin + size])
    shapes = [origin + size * shape for shape in random_shapes(np.random.default_rng(2), d, 3)]
    result, covering = cut_along(mesh, shapes)
    assert_valid(mesh, result, 1e-10)
    assert set(covering) == {-1, 0, 1, 2}
    last = "xyz"[d - 1]
    assert patch_error(result, HHO, exact=f"(x - {origin} + 2*({last} - {origin})/{height})**2") < 1e-8


def test_a_layer_thinner_than_the_usual_tolerance_is_covered_on_one_side():
    grid = parskel.load_mesh("hex:2x2x3").local
    points = grid.points.copy()
    points[:, 2] = np.interp(points[:, 2], [0, 1 / 3, 2 / 3, 1], [0, 0.5, 0.5 + 1e-6, 1])
    assert_cut(parskel.mesh_from_arrays(points, as_lists(grid)), [level(0.5)])


@pytest.mark.parametrize("seed", [0, 1])
def test_corner_point_grids(seed, tmp_path):
    (tmp_path / "grid.grdecl").write_text(random_grid(seed).deck())
    mesh = parskel.load_mesh(tmp_path / "grid.grdecl")
    shapes = [mesh.box[0] + np.ptp(mesh.box, axis=0) * each for each in random_shapes(np.random.default_rng(3), 3, 3)]
    result, covering = cut_along(mesh, shapes)
    assert result.cell_count > mesh.cell_count and (covering >= 0).any()
    assert_valid(mesh, result, 1e-9)


@pytest.mark.mpi
@pytest.mark.parametrize("name", ["quad:4", "hex:4"])
def test_pieces_inherit_sets_and_data(name, world, alone):
    grid = parskel.load_mesh(name, alone).local
    geometry = grid.geometry
    sets = {
        key: [grid.faces[face].tolist() for face in np.flatnonzero(geometry.face_centers[0] == x)]
        for key, x in (("inlet", 0), ("middle", 0.5))
    }
    left = np.flatnonzero(geometry.centers[0] < 0.5)
    data = {"center": geometry.centers.T}
    mesh = parskel.mesh_from_arrays(
        grid.points, as_lists(grid), regions={"left": left}, boundaries=sets, cell_data=data
    )
    result, _ = cut_along(mesh, random_shapes(np.random.default_rng(4), mesh.dimension, 4))
    local = result.local
    centers = local.geometry.centers.T
    assert result.cell_count > mesh.cell_count
    assert np.abs(local.cell_data["center"] - centers).max(initial=0) < 0.125
    assert np.array_equal(result.region("left"), np.flatnonzero(centers[:, 0] < 0.5))
    for key, x in ("inlet", 0), ("middle", 0.5):
        assert np.array_equal(local.boundaries.members(key), np.flatnonzero(local.geometry.face_centers[0] == x))


@pytest.mark.mpi
@pytest.mark.parametrize("name", ["quad:1", "voronoi2d:5", "hex:1", "tet:3", "nonconvex3d:2"])
def test_the_result_does_not_depend_on_the_ranks(name, world, alone):
    meshes = [parskel.load_mesh(name, comm) for comm in (world, alone)]
    d = meshes[0].dimension
    lines = [*LINES["on faces"], *LINES["through points"], [[0, 1 / 3], [1, 1 / 3 + 5e-6]]]
    shapes = random_shapes(np.random.default_rng(5), d, 3) + (lines if d == 2 else list(map(upright, lines)))
    (shared, covering), whole = (cut_along(mesh, shapes) for mesh in meshes)
    assert contents(shared, covering) == contents(*whole)
    assert (shared.cell_count, shared.face_count) == (whole[0].cell_count, whole[0].face_count)
    assert cut_along(shared, shapes)[0] is shared


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("name", "shape", "words"),
    [
        ("quad:2", [[0, 0]], "needs at least 2 points"),
        ("quad:2", [[0, 0], [1, np.nan]], "finite"),
        ("quad:2", [[0, 0], [0, 0], [1, 1]], "repeats the point"),
        ("quad:2", [[0, 0], [1, 1], [1, 0], [0, 1]], "crosses or touches itself"),
        ("hex:2", [[0, 0], [1, 0], [1, 1]], "3 finite coordinates"),
        ("hex:2", [[0, 0, 0], [1, 1, 1], [2, 2, 2]], "has no area"),
        ("hex:2", [[0, 0, 0], [1, 0, 0], [1, 1, 0.1], [0, 1, 0]], "is not flat"),
        ("hex:2", [[0, 0, 0], [1, 1, 0], [1, 0, 0], [0, 1, 0]], "crosses or touches itself"),
    ],
)
def test_bad_shapes_are_refused_on_all_ranks(name, shape, words):
    with pytest.raises(parskel.InputError, match=f"shape 0 .*{words}"):
        cut_along(parskel.load_mesh(name), [shape])


def test_curved_cells_are_refused(tmp_path):
    mesh = parskel.load_mesh(gmsh_file(tmp_path, "quadrilateral", 2))
    with pytest.raises(parskel.InputError, match=r"shape 0 passes through cell .* curved"):
        cut_along(mesh, [[[0, 0], [2, 2]]])
