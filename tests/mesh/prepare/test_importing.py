import numpy as np
import pytest
import samples
from scipy.spatial import Delaunay
from scipy.stats import ortho_group
from support import DIRECT, TENSOR, as_lists, boundary_measure, other_notices, patch_error, polynomial

import parskel
from parskel.mesh.agglomerate import merge_cells
from parskel.mesh.generate.generators import generate
from parskel.mesh.prepare.coarsening import agglomerate

HHO = parskel.method("hho")
CORNERS = {2: [(0, 0), (1, 0), (1, 1), (0, 1)]}
CORNERS[3] = [(x, y, z) for z in (0, 1) for x, y in CORNERS[2]]


def shuffled(points, cells, random):
    """Renumber points and cells, add an unused point, and start and turn every loop at random."""
    new = random.permutation(len(points) + 1)

    def loop(corners):
        return np.roll(new[corners], random.integers(5))[:: random.choice([1, -1])].tolist()

    cells = [loop(cell) if points.shape[1] == 2 else [loop(face) for face in cell] for cell in cells]
    return np.vstack([points, np.full(points.shape[1], np.nan)])[np.argsort(new)], [
        cells[i] for i in random.permutation(len(cells))
    ]


def boxes(d, *spans):
    """Squares or cubes from (corner, size), which list their own corners only."""
    corners = np.array([np.add(low, np.multiply(size, CORNERS[d])) for low, size in spans], float)
    points, cells = np.unique(corners.reshape(-1, d), axis=0, return_inverse=True)
    return points, cells.reshape(len(spans), -1)


@pytest.mark.parametrize("d", [2, 3])
@pytest.mark.parametrize("seed", range(4))
def test_random_polytopes_keep_the_patch_test(d, seed):
    random = np.random.default_rng(seed)
    points = np.vstack([CORNERS[d], random.uniform(0.05, 0.95, (60, d))])
    fine = parskel.mesh_from_arrays(points, Delaunay(points).simplices).local
    coarse = agglomerate(fine, 12)
    mesh = parskel.mesh_from_arrays(*shuffled(coarse.points, as_lists(coarse), random))
    assert len(mesh.local.not_star_shaped()) and mesh.local.geometry.volumes.sum() == pytest.approx(1)
    assert max(patch_error(mesh, parskel.method(name, 2)) for name in ("hho", "mvem")) < 1e-8


@pytest.mark.parametrize("name", ["voronoi2d:5", "nonconvex3d:2", "voronoi3d:3"])
@pytest.mark.parametrize("method", ["hho", "mvem"])
@pytest.mark.parametrize("scale, distance, conductivity", [(1, 0, 1), (1e-6, 0, 1e-16), (1e3, 4e3, 1e12)])
def test_numbering_motion_and_units_do_not_matter(name, method, scale, distance, conductivity):
    random = np.random.default_rng(1)
    original = parskel.load_mesh(name)
    d = original.dimension
    turn = ortho_group.rvs(d, random_state=random)
    points = scale * (original.local.points @ turn.T + distance)
    moved = parskel.mesh_from_arrays(*shuffled(points, as_lists(original.local), random))
    assert moved.face_count == original.face_count
    expected = parskel.solve(original, parskel.Problem(diffusion=TENSOR[d], source=1), method, DIRECT)
    problem = parskel.Problem(diffusion=conductivity * turn @ TENSOR[d] @ turn.T, source=conductivity / scale**2)
    for preconditioner in "auto", "gamg", "direct":
        solution = parskel.solve(moved, problem, method, parskel.Solver(preconditioner, rtol=1e-11))
        assert solution.integral / scale**d == pytest.approx(expected.integral, rel=1e-8)
        assert solution.energy / (conductivity * scale ** (d - 2)) == pytest.approx(expected.energy, rel=1e-8)


@pytest.mark.parametrize("d", [2, 3])
@pytest.mark.parametrize("precision", [np.float64, np.float32])
def test_hanging_nodes_are_joined(d, precision):
    small = [((2 + corner[0], *corner[1:]), 1) for corner in CORNERS[d]]
    points, cells = boxes(d, ((0,) * d, 2), *small, ((0, 2, 0)[:d], 2))
    turned = (points @ ortho_group.rvs(d, random_state=0)).astype(precision)
    mesh = parskel.mesh_from_arrays(turned, cells)
    assert boundary_measure(mesh) == pytest.approx({2: 16, 3: 56}[d]) and "hanging nodes" in mesh.notices[0]
    assert patch_error(mesh, HHO) < 1e-10


def test_staggered_bricks_are_joined():
    mesh = parskel.mesh_from_arrays(*boxes(2, ((0, 0), (2, 1)), ((2, 0), (1, 1)), ((0, 1), (1, 1)), ((1, 1), (2, 1))))
    assert boundary_measure(mesh) == pytest.approx(10)


@pytest.mark.parametrize("amount", [1e-7, 0.06])
def test_warped_faces_are_split(amount):
    grid = generate("hex:3")
    points = grid.points + amount * np.random.default_rng(0).uniform(-1, 1, grid.points.shape)
    mesh = parskel.mesh_from_arrays(points, as_lists(grid))
    assert "108 warped faces" in mesh.notices[0] and patch_error(mesh, parskel.method("hho", 2)) < 1e-10


def test_collapsed_and_collinear_corners():
    wedge = parskel.mesh_from_arrays(CORNERS[3], [[0, 1, 2, 2, 4, 5, 6, 6]])
    assert wedge.face_count == 5 and wedge.local.geometry.volumes == pytest.approx([0.5])
    square = parskel.mesh_from_arrays([*CORNERS[2], (0.5, 0), (1, 0)], [[0, 4, 1, 5, 2, 2, 3]])
    assert square.face_count == 5 and patch_error(square, HHO) < 1e-12


@pytest.mark.parametrize(
    "axes, notice",
    [([[1, 0, 0], [0, 1, 0]], ""), ([[1, 0, 0], [0, 0, 1]], "xz-plane"), ([[1, 0, 0], [0, 0.6, 0.8]], "tilted")],
)
def test_a_plane_mesh_with_three_coordinates_is_2d(axes, notice):
    mesh = parskel.mesh_from_arrays(samples.POINTS[:8, :2] @ axes + 5, samples.POLYGONS)
    assert mesh.dimension == 2 and np.ptp(mesh.box, axis=0) == pytest.approx([3, 1])
    assert notice in mesh.notices[0] if notice else not mesh.notices


def test_a_crack_is_reported_and_left_open():
    points = np.vstack([samples.POINTS[:8, :2], [[1, 0]]])
    mesh = parskel.mesh_from_arrays(points, [[0, 8, 5, 4], *samples.POLYGONS[1:]])
    assert "suspected crack: 2 boundary faces" in mesh.notices[0] and boundary_measure(mesh) == pytest.approx(10)


def test_a_thin_plate_is_no_crack():
    assert not parskel.mesh_from_arrays(*boxes(3, ((0, 0, 0), (1, 1, 1e-5)), ((1, 0, 0), (1, 1, 1e-5)))).notices


def test_a_jump_along_the_faces_of_a_horseshoe_stays_outside_it():
    cells = merge_cells(generate("quad:3"), np.array([0, 0, 0, 0, 4, 0, 0, 7, 0]))
    mesh = parskel.mesh_from_arrays(cells.points, as_lists(cells))
    problem = parskel.Problem(diffusion="where(1/3 < x < 2/3 and y > 1/3, 1000, 1)", source=1)
    solution = parskel.solve(mesh, problem)
    assert solution.fields.diffusion[0, 0, solution.mesh.file_order].tolist() == [1, 1000, 1000]
    assert not other_notices(solution)


@pytest.mark.parametrize(
    "points, cells, words",
    [
        (samples.POINTS, [samples.POLYHEDRA[0][:-1], *samples.POLYHEDRA[1:]], r"cell 0 near \(0.5, 0.5, 0.5\) is open"),
        (samples.POINTS, [samples.HEX, [0, 1, 2, 4]], "cell 1 .* has no volume"),
        (samples.POINTS[:8], [[0, 1, 5, 4], [0, 1, 2]], "cell 1 .* has no area"),
        (samples.POINTS[:8], [[0, 1, 5, 4], [1, 1, 2]], "cell 1 has no area"),
        (samples.POINTS[:8], [[0, 1, 5], [1, 2, 5], [1, 6, 5]], r"has 3 cells \(0, 1, 2\)"),
        (samples.POINTS[:8], [[0, 1, 5], [5, 1, 0]], "overlap"),
        (samples.POINTS[:8], [[0, 1, 8]], "uses point 8"),
        (samples.POINTS[:8], [[0, 1, 4.5]], "whole numbers"),
        ([(0, 0), (1, 0), (0, np.inf)], [[0, 1, 2]], "point 2"),
        (samples.POINTS, [[0, 1, 4], [0, 1, 8]], "do not lie in one plane"),
        (samples.POINTS, [range(7)], "cell 0 as a list of its faces"),
    ],
)
def test_faulty_meshes_are_refused(points, cells, words):
    with pytest.raises(parskel.InputError, match=words):
        parskel.mesh_from_arrays(points, cells)


def check_pieces():
    mesh = parskel.mesh_from_arrays(*boxes(2, *(((x, y), 1) for x in (0, 1, 3, 4) for y in (0, 1))))
    assert patch_error(mesh, HHO, exact=polynomial(2, 2)) < 1e-11
    one_end = {"xmin": parskel.Dirichlet(0), "default": parskel.Neumann(0)}
    with pytest.raises(parskel.InputError, match=r"2 pieces.* piece of 4 cells that has cell \d near \([34].5"):
        parskel.solve(mesh, parskel.Problem(boundary=one_end))
    solution = parskel.solve(mesh, parskel.Problem(boundary=one_end, reaction="x > 2", source="3*(x > 2)"), HHO, DIRECT)
    assert solution.integral == pytest.approx(3 * 4)  # u = f / c = 3 on the far piece, of area 4, and 0 on the other


def test_a_mesh_in_pieces():
    check_pieces()


@pytest.mark.mpi
def test_a_mesh_in_pieces_on_several_ranks():
    check_pieces()
