"""The default is right on flat cells, on narrow faces and under strong anisotropy, and is the paper's elsewhere."""

import numpy as np
import pytest
from support import DIRECT, EXAMPLES, patch_error

import parskel
from parskel import CellData, Dirichlet, Neumann, Problem, Region, Time

ENDS = {"xmin": Dirichlet(1), "xmax": Dirichlet(0), "default": Neumann(0)}
FREE = [("hho", 0), ("hho", 1), ("hdg", 1), ("mfd", 0), ("mho", 1), ("ncvem", 2), ("mvem", 1), ("mvem-bfm", 2)]
ACROSS = Problem(exact="sin(pi*x)*sin(pi*y)*sin(100*pi*z)")
ALONG = Problem(exact="sin(pi*x)*sin(pi*y)", boundary={"zmin": Neumann(0), "zmax": Neumann(0)})
DRAINING = Problem(
    diffusion=1e-3,
    capacity=1e-3,
    initial=1,
    boundary={"zmin": Dirichlet(0), "zmax": Dirichlet(0), "default": Neumann(0)},
)
DRAINED = sum(8 / (n * np.pi) ** 2 * np.exp(-((n * np.pi) ** 2) / 20) for n in range(1, 20, 2))  # 0.496, at t = 5


def plate(name):
    return parskel.load_mesh(name, box=[[0, 0, 0], [1, 1, 0.01]])


def clay(name):
    return parskel.load_mesh(name, box=[[0, 0, 0], [100, 100, 10]])


def error_across(solution):
    return solution.errors.l2 / (0.01 / 8) ** 0.5


@pytest.mark.mpi
@pytest.mark.parametrize(("name", "k"), FREE)
def test_flow_across_a_fault(name, k):
    """The flows at faults and in the offset sand are those of plane sections on fine matching squares."""
    problem = Problem(diffusion=CellData("PERMX"), boundary=ENDS)
    solution = parskel.solve(EXAMPLES / "fault.grdecl", problem, parskel.method(name, k))
    assert solution.outflow["xmax"] == pytest.approx(523.5, rel=0.02)
    assert solution.accuracy.reweighted_cells == 36


def test_flow_through_the_last_metre_of_a_fault(tmp_path):
    deck = (EXAMPLES / "fault.grdecl").read_text()
    for depth in 2044, 2034, 2024, 2014:
        deck = deck.replace(str(depth), str(depth + 15))
    (tmp_path / "thrown.grdecl").write_text(deck)
    solution = parskel.solve(tmp_path / "thrown.grdecl", Problem(diffusion=100, boundary=ENDS))
    assert solution.outflow["xmax"] == pytest.approx(418.8, rel=0.08)


@pytest.mark.parametrize("name", ["hex:10x1x9", "quad:10x9"])
def test_a_sand_that_is_offset_along_matching_faces(name):
    box, z, K, width = ([1000, 100, 36], "z", [100, 100, 10], 1) if "hex" in name else ([1000, 36], "y", [100, 10], 100)
    sand = Region(where=f"(x < 500 and {z} < 20) or (x > 500 and {z} > 16)", diffusion=K)
    mesh = parskel.load_mesh(name, box=[[0] * len(box), box])
    solution = parskel.solve(mesh, Problem(diffusion=1e-6, regions={"sand": sand}, boundary=ENDS))
    assert width * solution.outflow["xmax"] == pytest.approx(181.5, rel=0.025)


@pytest.mark.parametrize(
    ("name", "k", "rel"), [("hex:1x1x5", 0, 0.06), ("hex:1x1x5", 1, 0.005), ("tet:1x1x5", 1, 0.005)]
)
def test_a_clay_layer_drains(name, k, rel):
    solution = parskel.solve(clay(name), DRAINING, parskel.method("hho", k), time=Time(5))
    assert solution.integral / 1e5 == pytest.approx(DRAINED, rel=rel)


@pytest.mark.mpi
@pytest.mark.parametrize(("name", "k"), [("hho", 1), ("hdg", 1), ("mho", 1), ("mvem", 1), ("hho", 2)])
@pytest.mark.parametrize("mesh", ["hex:6x6x2", "tet:6x6x2"])
def test_a_heated_plate(mesh, name, k):
    """Conforming elements of degree 2 have an error of 4% on these cells."""
    solution = parskel.solve(plate(mesh), ACROSS, parskel.method(name, k))
    assert error_across(solution) < (0.045 if k == 1 else 0.008)
    assert solution.accuracy.reweighted_cells + solution.accuracy.tied_cells == solution.mesh.cell_count


def test_a_cell_degree_above_k_does_as_well_in_time_and_as_a_saddle_point():
    mesh, higher = plate("hex:4x4x2"), parskel.method("hho", 1, cell_degree=2)
    cooling = Problem(initial=ACROSS.exact, capacity="1 + x*y")
    usual, other = (parskel.solve(mesh, cooling, method, DIRECT, time=Time(1e-5)) for method in ("hho", higher))
    assert other.range.max == pytest.approx(usual.range.max, rel=0.01) and other.time.balance < 1e-12
    mixed = parskel.solve(mesh, ACROSS, higher, parskel.Solver(formulation="mixed"))
    assert mixed.errors.l2 == pytest.approx(parskel.solve(mesh, ACROSS).errors.l2, rel=0.01)


def test_a_heated_plate_whose_diffusion_depends_on_u():
    problem = Problem(diffusion="exp(4*u)", exact=ACROSS.exact)
    solution = parskel.solve(plate("tet:3x3x4"), problem, solver=parskel.Solver("direct"))
    assert solution.accuracy.tied_cells and error_across(solution) < 0.3


def test_a_plate_of_warped_hexahedra():
    local = parskel.load_mesh("hex:8x8x3", comm=pytest.importorskip("mpi4py.MPI").COMM_SELF).local
    x, y, z = local.points.T
    dome = "3*sin(pi*x)*sin(pi*y)"
    points = np.column_stack([x, y, 0.01 * (z + 3 * np.sin(np.pi * x) * np.sin(np.pi * y))])
    cells = [[local.faces[face].tolist() for face in local.cells[cell]] for cell in range(len(local.cells))]
    problem = Problem(exact=f"sin(pi*x)*sin(pi*y)*sin(pi*(100*z - {dome}))")
    assert error_across(parskel.solve(parskel.mesh_from_arrays(points, cells), problem)) < 0.04


def test_strong_anisotropy_on_triangles_in_kelvin():
    problem = Problem(diffusion=[1, 1e-4], exact="1e5 + sin(pi*x)*sin(pi*y)")
    assert parskel.solve("jittered-tri:16", problem).errors.l2 < 0.005


def test_a_flow_along_flat_simplices_is_not_tied():
    mesh = plate("jittered-tet:6x6x2")
    steady = parskel.solve(mesh, ALONG)
    assert steady.accuracy.tied_cells == 0 and steady.errors.l2 < 1e-4
    heated = parskel.solve(mesh, Problem(boundary=ENDS), time=Time(0.05, tolerance=1e-3))
    assert heated.accuracy.tied_cells == 0 and heated.integral == pytest.approx(0.01 * (1 - DRAINED) / 2, rel=0.005)


@pytest.mark.parametrize("name", ["hanging3d:8", "voronoi3d:8"])
def test_a_flow_along_flat_polyhedra_does_not_lock(name):
    auto, face = (
        parskel.solve(plate(name), ALONG, parskel.method("hho", 0, scaling=each)) for each in ("auto", "face")
    )
    assert auto.errors.l2 < 3.5 * face.errors.l2


@pytest.mark.parametrize("name", ["hex:2", "tet:2", "voronoi3d:2"])
def test_polynomials_stay_exact_and_the_theorems_hold(name):
    method = parskel.method("hho", 1)
    assert patch_error(plate(name), method) < 1e-7
    assert all(check.holds for check in parskel.verify(plate(name), method))


@pytest.mark.parametrize("name", ["quad:3", "voronoi2d:6", "hanging2d:4", "hex:2", "voronoi3d:4", "jittered-tet:2"])
def test_shapely_cells_keep_the_form_of_the_paper(name):
    mesh = parskel.load_mesh(name)
    for method in ("hho", 0), ("mho", 1), ("ncvem", 1), ("mvem", 0):
        auto, face = (
            parskel.solve(mesh, Problem(source=1), parskel.method(*method, scaling=scaling), DIRECT)
            for scaling in ("auto", "face")
        )
        assert auto.energy == pytest.approx(face.energy, rel=1e-11) and auto.accuracy.reweighted_cells == 0


@pytest.mark.parametrize("scaling", ["face", "cell"])
@pytest.mark.parametrize("name", ["hex:6x6x2", "tet:6x6x2"])
def test_the_other_scalings_treat_no_cell_and_say_that_the_cells_are_too_coarse(name, scaling):
    solution = parskel.solve(plate(name), ACROSS, parskel.method(scaling=scaling))
    assert solution.accuracy.reweighted_cells == solution.accuracy.tied_cells == 0
    assert error_across(solution) > 0.9 and "too coarse" in solution.notices[0]


def test_a_system_ties_for_the_loads_that_need_it():
    with parskel.System(plate("tet:6x6x2"), ACROSS) as system:
        for _ in range(2):
            assert error_across(system.solve()) < 0.04
            assert system.solve(Problem(exact="x*x + y*z")).errors.l2 < 1e-7


@pytest.mark.parametrize("name", ["hex:6x6x2", "tet:6x6x2"])
def test_the_bound_stays_guaranteed(name):
    solution = parskel.solve(plate(name), ACROSS, estimate=True)
    assert solution.estimate.guaranteed and solution.errors.gradient <= solution.estimate.bound


@pytest.mark.mpi
def test_a_run_with_ties_goes_on_from_its_checkpoint(shared_path):
    mesh = clay("tet:1x1x5")
    with parskel.Transient(mesh, DRAINING, Time(5, step=0.25), folder=shared_path) as run:
        next(step for step in run if step.time > 2)
    with parskel.Transient(mesh, DRAINING, Time(5, step=0.25), folder=shared_path, restart=True) as run:
        resumed = run.finish()
    assert resumed.accuracy.tied_cells == 30
    assert resumed.integral == pytest.approx(parskel.solve(mesh, DRAINING, time=Time(5, step=0.25)).integral, rel=1e-7)


def test_a_checkpoint_with_the_former_default_goes_on(tmp_path):
    mesh = clay("hex:1x1x5")
    parskel.Transient(mesh, DRAINING, Time(1, step=0.5), parskel.method(scaling="face"), folder=tmp_path).finish()
    resumed = parskel.Transient(mesh, DRAINING, Time(2, step=0.5), folder=tmp_path, restart=True).finish()
    assert resumed.time.resumed_from == 1 and resumed.method["scaling"] == "auto"
