"""Bodies of revolution and curved cells."""

from functools import partial

import numpy as np
import pytest
from support import DIRECT, read_grid, vtk_array

import parskel
from parskel import Convection, Dirichlet, InputError, Neumann, Problem, Region
from parskel.mesh.curved.node_orders import GMSH, find_nodes
from parskel.mesh.shapes import QUADRILATERAL, TETRAHEDRON, TRIANGLE
from parskel.physics.scalar.equation import discretize
from parskel.polynomials.quadrature import CellRule
from partition import SerialComm

PI = np.pi
# For each kind of element: the generator, the shape, the number of nodes, and Gmsh's number for it.
ELEMENTS = {
    "tri6": ("tri", TRIANGLE, 6, 9),
    "tri10": ("tri", TRIANGLE, 10, 21),
    "quad9": ("quad", QUADRILATERAL, 9, 10),
    "tet10": ("tet", TETRAHEDRON, 10, 11),
}


def sector(r, angle, *z):
    """Bend the unit square or cube into a quarter of a ring, with radii from 1 to 2."""
    return [(1 + r) * np.cos(PI / 2 * angle), (1 + r) * np.sin(PI / 2 * angle), *z]


def curved_mesh(folder, kind, n, bend=sector, **geometry):
    """Load a Gmsh file whose nodes are those of a grid on the unit square or cube, moved by `bend`."""
    generator, shape, count, number = ELEMENTS[kind]
    grid = parskel.load_mesh(f"{generator}:{n}", SerialComm())
    d = grid.dimension
    order, indices = find_nodes(GMSH, shape, count)
    corners = grid.points[np.array(grid.cells)]
    edges = corners[:, [1, 3] if shape == QUADRILATERAL else slice(1, None)] - corners[:, :1]
    lattice = np.rint(n * (order * corners[:, :1] + indices @ edges)).reshape(-1, d)
    lattice, nodes = np.unique(lattice, axis=0, return_inverse=True)
    points = np.zeros((len(lattice), 3))
    points[:, :d] = np.transpose(bend(*lattice.T / (n * order)))
    lines = ["$MeshFormat", "2.2 0 8", "$EndMeshFormat", "$Nodes", str(len(points))]
    lines += [f"{i} {x!r} {y!r} {z!r}" for i, (x, y, z) in enumerate(points.tolist(), 1)]
    lines += ["$EndNodes", "$Elements", str(len(corners))]
    lines += [f"{i} {number} 0 {' '.join(map(str, row))}" for i, row in enumerate(nodes.reshape(-1, count) + 1, 1)]
    path = folder / f"{kind}-{n}.msh"
    path.write_text("\n".join([*lines, "$EndElements", ""]))
    return parskel.load_mesh(path, **geometry)


def slopes(meshes, problem, method):
    """The orders of the potential and of the gradient, between two meshes of which the second has half the size."""
    coarse, fine = (parskel.solve(mesh, problem, method, DIRECT).errors for mesh in meshes)
    return np.log2(coarse.l2 / fine.l2), np.log2(coarse.gradient / fine.gradient)


def cylinder(name="quad:3", axis="y"):
    return parskel.load_mesh(name, axis=axis)


@pytest.mark.parametrize(
    "name, k", [("hho", 0), ("cr", 0), ("rt0", 0), ("hho", 2), ("hdg", 1), ("ncvem", 2), ("mho", 2), ("mvem", 1)]
)
def test_the_orders_on_a_mesh_that_touches_the_axis(name, k):
    problem = Problem(exact="cos(2*x^2)*exp(y)", diffusion=[2, "1 + y"], reaction=3)
    l2, gradient = slopes([cylinder("tri:8"), cylinder("tri:16")], problem, parskel.method(name, k))
    assert l2 > k + 1.8 and gradient > k + 0.85


@pytest.mark.mpi
@pytest.mark.parametrize("axis, r, z", [("y", "x", "y"), ("x", "y", "x")])
@pytest.mark.parametrize("name, formulation", [("hho", "condensed"), ("mho", "condensed"), ("mho", "mixed")])
def test_all_results_are_those_of_the_whole_body(axis, r, z, name, formulation):
    """u = r² + z in a cylinder of radius 1 and height 1, with K = 3."""
    laws = {f"{r}max": Convection(coefficient=2, ambient=f"4 + {z}"), f"{z}max": Neumann(3)}
    core = {"core": Region(where=f"{r} < 0.5")}
    problem = Problem(diffusion=3, reaction=1, exact=f"{r}^2 + {z}", boundary=laws, regions=core)
    solver = DIRECT if formulation == "condensed" else parskel.Solver(formulation=formulation)
    solution = parskel.solve(cylinder("quad:2", axis), problem, parskel.method(name, 2), solver)
    summary = solution.summary()
    assert summary["axis"] == axis and not solution.notices
    assert max(vars(solution.errors).values()) < 1e-10 and solution.conservation < 1e-10
    assert [summary["volume"], summary["boundary_measure"]] == pytest.approx([PI, 4 * PI])
    assert [solution.integral, solution.energy] == pytest.approx([PI, 9 * PI])
    flows = {f"{r}min": 0, f"{r}max": -12 * PI, f"{z}min": 3 * PI, f"{z}max": -3 * PI}
    assert solution.outflow == pytest.approx(flows, abs=1e-9)
    assert [solution.regions["core"].mean, solution.regions["core"].volume] == pytest.approx([5 / 8, PI / 4])
    assert vars(solution.boundaries[f"{z}max"]) == pytest.approx({"mean": 1.5, "min": 1, "max": 2, "measure": PI})
    assert f"{r}min" not in solution.boundaries
    on_axis, off_axis = solution.evaluate([[0, 0], [0.3, 0.3]]).flux[:, ["xy".index(r), "xy".index(z)]]
    assert [*on_axis, *off_axis] == pytest.approx([0, -3, -1.8, -3], abs=1e-9)


def test_files_hold_the_axis_and_the_true_fields(tmp_path):
    solution = parskel.solve(cylinder("quad:1"), Problem(diffusion=3, exact="x^2"), parskel.method("hho", 2), DIRECT)
    solution.write(tmp_path, parskel.Output(save=True))
    cells = read_grid(tmp_path / "solution.pvtu").GetCellData()
    assert vtk_array(cells, "potential") == pytest.approx([1 / 2])
    assert vtk_array(cells, "flux")[0] == pytest.approx([-4, 0, 0], abs=1e-9)
    assert vtk_array(cells, "diffusion")[0, :2] == pytest.approx([3, 3])
    areas = vtk_array(read_grid(tmp_path / "faces.pvtu").GetCellData(), "area")
    assert sorted(areas) == pytest.approx([0, PI, PI, 2 * PI])
    loaded = parskel.load_solution(tmp_path / "solution.h5")
    assert loaded.summary()["volume"] == pytest.approx(PI)
    assert loaded.evaluate([0.5, 0.5]).flux[0] == pytest.approx([-3, 0], abs=1e-9)
    assert loaded.face_fluxes().area.sum() == pytest.approx(4 * PI)
    assert parskel.load_mesh(tmp_path / "solution.h5").axis == "y"


@pytest.mark.mpi
def test_a_condition_on_the_axis_has_no_effect():
    problem = Problem(source=4, boundary={"xmin": Dirichlet("log(x)"), "xmax": Dirichlet(0), "default": Neumann(0)})
    solution = parskel.solve(cylinder(), problem, parskel.method("hho", 2), DIRECT)
    assert solution.probe({"center": [0, 0.5]})["center"] == pytest.approx(1)
    assert solution.notices == ("boundary.xmin has no effect: its faces lie on the axis, and have no area",)


def test_a_hanging_node_on_the_axis():
    points = [[0, 0], [1, 0], [1, 1], [0, 1], [0, 0.7], [0, 0.3]]
    for shift in range(6):
        mesh = parskel.mesh_from_arrays(np.roll(points, shift, axis=0), [np.arange(6)], axis="y")
        assert parskel.solve(mesh, Problem(exact="x^2 + y"), parskel.method("mho", 2), DIRECT).errors.l2 < 1e-10


@pytest.mark.mpi
def test_a_pure_neumann_problem_has_mean_zero_in_the_body():
    problem = Problem(exact="x^2 - 1/2", boundary={"xmax": Neumann(2), "ymin": Neumann(0), "ymax": Neumann(0)})
    solution = parskel.solve(cylinder("voronoi2d:3"), problem, parskel.method("hho", 2), DIRECT)
    assert solution.errors.l2 < 1e-10 and "imbalance" not in solution.notices[0]
    with pytest.raises(InputError, match="must add up to zero"):  # These data balance in the plane.
        parskel.solve(cylinder(), Problem(source=-2, boundary=problem.boundary))


@pytest.mark.parametrize("name, k", [("hho", 0), ("cr", 0), ("hho", 1)])
def test_an_insulated_body_keeps_its_initial_heat(name, k):
    problem = Problem(capacity=2, initial="x", boundary={"default": Neumann(0)})
    solution = parskel.solve(cylinder("tri:2"), problem, parskel.method(name, k), time=parskel.Time(end=40, step=10))
    assert solution.time.stored == pytest.approx(4 * PI / 3, rel=1e-9)
    assert solution.cell_means == pytest.approx(np.full(8, 2 / 3), rel=1e-4)


@pytest.mark.mpi
def test_a_transient_run_and_a_kept_system_about_the_axis():
    method = parskel.method("hho", 2)
    problem = Problem(capacity="2 + y", exact="(1 + t)*x^2 + y")
    solution = parskel.solve(cylinder(), problem, method, DIRECT, time=parskel.Time(end=1, step=0.5))
    assert solution.errors.l2 < 1e-9 and solution.time.balance < 1e-9
    with parskel.System(cylinder(), Problem(source=1), method, DIRECT) as system:
        assert sum(system.solve(source="x").outflow.values()) == pytest.approx(2 * PI / 3)


def test_a_contact_and_a_period_about_the_axis():
    """Heat from a core of radius 1/2 crosses a gap of area π and resistance 3."""
    regions = {"core": Region(where="x < 0.5", source=4), "sleeve": Region(where="x > 0.5")}
    gap = {"gap": parskel.Interface(between=["core", "sleeve"], resistance=3)}
    problem = Problem(regions=regions, interfaces=gap, boundary={"ymin": parskel.Periodic("ymax")})
    solution = parskel.solve(cylinder("quad:8x1"), problem, parskel.method("hho", 3), DIRECT)
    assert solution.probe({"center": [0, 0.5]})["center"] == pytest.approx(np.log(2) / 2 + 3 + 1 / 4, rel=1e-6)


@pytest.mark.mpi
@pytest.mark.parametrize(
    "name, keys, words",
    [
        ("hex:1", {"axis": "y"}, "is 3D"),
        ("quad:2", {"axis": "z"}, 'must be "x" or "y"'),
        ("quad:2", {"axis": "x", "box": [[0, -1], [1, 1]]}, "reaches from y = -1 to 1"),
    ],
)
def test_a_mesh_that_cannot_be_turned_is_refused(name, keys, words):
    with pytest.raises(InputError, match=f"geometry.axis.*{words}"):
        parskel.load_mesh(name, **keys)


def test_a_method_is_verified_on_the_straight_cells():
    assert all(check.holds for check in parskel.verify(cylinder("quad:2"), parskel.method("hho")))


@pytest.mark.parametrize(
    "kind, n, name, k, axis",
    [
        ("tri6", 8, "hho", 1, None),
        ("tri6", 8, "mho", 2, None),
        ("tri6", 8, "rt0", 0, None),
        ("tri10", 8, "hho", 3, None),
        ("quad9", 8, "hho", 2, None),
        ("quad9", 8, "hdg", 1, "y"),
        ("tri10", 8, "ncvem", 2, None),
        ("tri10", 8, "hho", 2, "x"),
        ("tet10", 3, "hho", 1, None),
    ],
)
def test_the_orders_on_curved_cells(tmp_path, kind, n, name, k, axis):
    meshes = [curved_mesh(tmp_path, kind, count, axis=axis) for count in (n, 2 * n)]
    K = [[2, "x/4"], ["x/4", 1]] if kind == "tri6" else "1 + x^2"
    problem = Problem(exact="sin(x^2/2)*cos(y)", diffusion=K, reaction="1 + y^2")
    l2, gradient = slopes(meshes, problem, parskel.method(name, k))
    assert l2 > k + 1.75 and gradient > k + 0.8


def test_the_orders_where_only_the_wall_is_curved(tmp_path):
    """The nodes inside the triangles are left where they are in the straight ones, which gives no smooth map."""

    def bend_the_top(n, x, y):
        """The corners stay on the top of the square, and each edge between them becomes an arc of curvature 2."""
        along = n * x % 1
        return [x, y + (y == 1) * along * (1 - along) / n**2]

    meshes = [curved_mesh(tmp_path, "tri10", n, partial(bend_the_top, n)) for n in (4, 8)]
    assert meshes[1].local.curves.is_curved.sum() == 8
    l2, gradient = slopes(meshes, Problem(exact="sin(2*x)*exp(y)"), parskel.method("hho", 2))
    assert l2 > 3.8 and gradient > 2.85


def test_a_hollow_sphere_from_a_curved_section(tmp_path):
    """With a flux of 4 into the inner surface and a film outside, u = 4/r in a half sphere."""
    laws = {
        "inner": Neumann(4, where="hypot(x, y) < 1.01"),
        "ymin": Neumann(0),
        "default": Convection(coefficient="hypot(x, y)/4", ambient=0),
    }
    mesh = curved_mesh(tmp_path, "tri10", 6, axis="y")
    solution = parskel.solve(mesh, Problem(source=0, exact="4/hypot(x, y)", boundary=laws), parskel.method("hho", 3))
    assert solution.errors.l2 < 1e-4 and solution.conservation < 1e-7
    assert solution.summary()["volume"] == pytest.approx(14 * PI / 3, rel=1e-5)
    assert solution.outflow_by_condition["default"] == pytest.approx(8 * PI, rel=1e-5)
    assert solution.integral == pytest.approx(12 * PI, rel=1e-5)
    outer = solution.boundaries["default"]
    assert [outer.mean, outer.max, outer.measure] == pytest.approx([2, 2, 8 * PI], rel=1e-4)
    point = np.array([1.99 * np.cos(0.13), 1.99 * np.sin(0.13)])  # It lies outside the straight cells.
    assert solution.evaluate(point).flux[0] == pytest.approx(4 * point / 1.99**3, abs=1e-3)


def test_a_point_source_in_a_curved_cell_and_a_probe_are_reciprocal(tmp_path):
    """Green's function is symmetric. One of the points lies outside the straight cells."""
    mesh = curved_mesh(tmp_path, "quad9", 3)
    points = {"one": [1.97 * np.cos(0.26), 1.97 * np.sin(0.26)], "other": [0.5, 1.2]}
    values = []
    for source, probe in ("one", "other"), ("other", "one"):
        wire = {"wire": parskel.Source(at=points[source], rate=1)}
        problem = Problem(sources=wire, boundary={"default": Convection(coefficient=1, ambient=0)})
        values.append(parskel.solve(mesh, problem, parskel.method("hdg", 3), DIRECT).probe(points)[probe])
    assert values[0] == pytest.approx(values[1], rel=1e-3)


def test_only_curved_cells_pay(tmp_path):
    mesh = curved_mesh(tmp_path, "quad9", 3, lambda x, y: [x, y + np.maximum(y - 0.9, 0) * x * (1 - x)])
    cells = discretize(mesh, Problem(), parskel.method("hho"))
    found = {(batch.count, system.element.m, system.rule.factor is None) for batch, system in cells}
    assert found == {(6, 0, True), (3, 1, False)}
    assert CellRule(mesh.local, np.arange(9), 4).true_weights.sum() == pytest.approx(1 + 0.1 / 6)
