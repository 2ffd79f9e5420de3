from dataclasses import replace

import numpy as np
import pytest
from curved_samples import gmsh_file
from scipy.special import exp1
from support import read_grid, vtk_array
from well_references import layered_well, rectangle_green, rectangle_level, slab_level

import parskel
from parskel import Coupled, Dirichlet, FluxOf, Neumann, Problem, Sheet, Solver, Table, Time, Well
from parskel.io.history import read_history
from parskel.methods.catalogue import CATALOGUE

AT, RADIUS = (0.337, 0.61), 1e-3
LEVEL = rectangle_level(AT, RADIUS)
WALL = Neumann(0)
SLAB = {"zmin": WALL, "zmax": WALL}
UPRIGHT = [[*AT, 0.1], [*AT, 0.9]]
TILTED = [[0, 0, 0.2], [1, 0, 0.7], [1, 1, 0.7], [0, 1, 0.2]]


def well(**keys):
    place = {} if "along" in keys else {"at": AT}
    return {"w": Well(**{"radius": RADIUS, **place, **({} if "level" in keys else {"rate": 1}), **keys})}


def solved(mesh, wells, k=1, time=None, **keys):
    return parskel.solve(mesh, Problem(wells=wells, **keys), parskel.method("hho", k), time=time)


def level(*arguments, **keys):
    return solved(*arguments, **keys).wells["w"].level


def has_notice(solution, words):
    return any("wells.w" in notice and words in notice for notice in solution.notices)


def fracture(corners, conductance=1.0):
    return Sheet(along=corners, thickness=1e-6, diffusion=1e6 * conductance, across=1e6)


def square(z, left=0.0):
    return [[left, 0, z], [1, 0, z], [1, 1, z], [left, 1, z]]


@pytest.mark.mpi
@pytest.mark.parametrize(
    "mesh, k, at, radius",
    [
        ("quad:10", 0, (0.5, 0.5), 1e-4),
        ("tri:10", 1, (0.43, 0.5), 1e-4),
        ("voronoi2d:10", 2, (0.002, 0.003), 1e-4),
        ("nonconvex2d:8", 3, AT, 1e-3),
        ("kershaw2d:12", 1, (0.5, 0.5), 0.15),
    ],
)
def test_the_level_on_any_cells(mesh, k, at, radius):
    assert level(mesh, well(at=at, radius=radius), k) == pytest.approx(rectangle_level(at, radius), rel=2e-3)


@pytest.mark.parametrize("name", CATALOGUE)
def test_every_method(name):
    assert parskel.solve("tri:10", Problem(wells=well()), name).wells["w"].level == pytest.approx(LEVEL, rel=5e-3)


@pytest.mark.mpi
@pytest.mark.parametrize("mesh", ["voronoi2d:10", "jittered-tri:10"])
def test_anisotropy_also_where_the_cells_get_ties(mesh):
    assert level(mesh, well(), 2, diffusion=[1, 100]) == pytest.approx(
        rectangle_level(AT, RADIUS, K=(1, 100)), rel=2e-3
    )


@pytest.mark.parametrize("skin", [5, -3])
def test_a_skin_adds_to_the_logarithm(skin):
    assert level("quad:8", well(skin=skin)) == pytest.approx(LEVEL + skin / (2 * np.pi), rel=2e-3)


def test_real_units_far_from_the_origin():
    mesh = parskel.load_mesh("voronoi2d:8", box=[[1e6, 1e6], [1e6 + 100, 1e6 + 100]])
    wells = well(at=1e6 + 100 * np.array(AT), radius=100 * RADIUS, level=1e6 + 1)
    solution = solved(mesh, wells, diffusion=1e-12, boundary={"default": Dirichlet(1e6)})
    assert 1e12 * solution.wells["w"].rate == pytest.approx(1 / LEVEL, rel=2e-3)


@pytest.mark.parametrize("x, law, sign", [(0, WALL, 1), (0.01, WALL, 1), (0.01, parskel.Robin(1e6, 0), -1)])
def test_at_a_boundary(x, law, sign):
    expected = rectangle_level((x, 0.43), 1e-4, signs=(sign, -1))
    found = level("voronoi2d:10", well(at=(x, 0.43), radius=1e-4), boundary={"xmin": law})
    assert found == pytest.approx(expected, rel=2e-3)


@pytest.mark.parametrize("other", [1e-6, 0.5, 10])
def test_beside_another_material(other):
    at, image = (0.497, 0.43), (0.503, 0.43)
    expected = rectangle_level(at, 1e-4) + (1 - other) / (1 + other) * rectangle_green(at, image)
    found = level("quad:10", well(at=at, radius=1e-4), 3, diffusion=f"where(x < 0.5, 1, {other})")
    assert found == pytest.approx(expected, rel=0.01)


def test_two_wells_add_up_and_get_a_notice_in_one_cell():
    far, near = (solved("quad:10", well() | {"v": Well(at=(x, 0.61), radius=RADIUS, rate=2)}) for x in (0.537, 0.35))
    assert far.wells["w"].level == pytest.approx(LEVEL + 2 * rectangle_green(AT, (0.537, 0.61)), rel=5e-3)
    assert has_notice(near, "less than a cell apart") and not far.notices


@pytest.mark.mpi
@pytest.mark.parametrize(
    "mesh, sides, corners, K",
    [
        ("hex:6x6x2", [100, 100, 20], [[50, 50, 11], [50, 50, 20]], [1, 1, 1]),
        ("tet:5x5x2", [100, 100, 20], [[40, 45, 2], [58, 55, 17]], [1, 2, 0.3]),
        ("voronoi3d:5x5x2", [100, 100, 20], [[30, 48, 8], [70, 53, 8]], [1, 1, 1]),
        ("hex:8x8x2", [1e4, 1e4, 2], [[4300, 5600, 1], [4300, 5600, 2]], [1, 1, 0.1]),
    ],
)
def test_partial_slanted_and_horizontal_screens(mesh, sides, corners, K):
    mesh = parskel.load_mesh(mesh, box=[[0, 0, 0], sides])
    found = level(mesh, well(along=corners, radius=0.1), diffusion=K, boundary=SLAB)
    assert found == pytest.approx(slab_level(corners, 0.1, sides, K), rel=6e-3)


@pytest.mark.mpi
@pytest.mark.parametrize("lower, upper, top, tolerance", [(1, 1e-6, 20, 1e-3), (1, 9, 4, 0.01), (9, 1, 4, 0.01)])
def test_layers(lower, upper, top, tolerance):
    """Without the column of layers, the partial screens would be off by 10% or more."""
    mesh, K = parskel.load_mesh("hex:7x7x4", box=[[0, 0, 0], [1000, 1000, 20]]), f"where(z < 5, {lower}, {upper})"
    wells = well(along=[[500, 500, 0], [500, 500, top]], radius=0.1)
    solution = solved(mesh, wells, diffusion=[K, K, f"{K}/10"], boundary=SLAB)
    # To a well at its centre, a square is like a circle of 0.5394 times its side.
    expected = layered_well([[5, lower, lower / 10, 0], [15, upper, upper / 10, 0]], (0, top), 0.1, 539.4)
    assert solution.wells["w"].level == pytest.approx(expected, rel=tolerance)
    assert has_notice(solution, "other layers") == (top < 20)


def test_a_step_test_follows_theis():
    wells = well(at=(0.5, 0.5), rate=Table([[0, 1], [0.005, 1], [0.005, 3]], of="t"))
    expected = exp1(RADIUS**2 / (4 * np.array([0.01, 0.005]))) @ [1, 2] / (4 * np.pi)
    assert level("quad:9", wells, time=Time(0.01, tolerance=1e-2)) == pytest.approx(expected, rel=5e-3)


def test_a_water_table_follows_dupuit():
    solution = solved("quad:10", well(level=0.1), diffusion="u", boundary={"default": Dirichlet(1)})
    assert solution.wells["w"].rate == pytest.approx((0.1**2 - 1) / (2 * LEVEL), rel=0.01)


@pytest.mark.mpi
@pytest.mark.parametrize("preconditioner", ["auto", "gamg", "bddc", "direct"])
def test_a_level_alone_holds_a_closed_body(preconditioner):
    """The reference has Dietz's shape factor of a square."""
    problem = Problem(source=1, boundary={"default": WALL}, wells=well(at=(0.5, 0.5), level=3))
    solution = parskel.solve("quad:9", problem, solver=Solver(preconditioner))
    assert solution.wells["w"].rate == pytest.approx(-1, rel=1e-6)
    expected = np.log(4 / (np.exp(np.euler_gamma) * 30.88 * RADIUS**2)) / (4 * np.pi)
    assert solution.integral - 3 == pytest.approx(expected, rel=5e-3)


@pytest.mark.mpi
@pytest.mark.parametrize("mesh", ["hex:6x6x2", "tet:4x4x2"])
def test_a_bore_pierces_two_fractures_near_their_junction(mesh, alone):
    """The bore is hydrostatic from its first point, and cuts the tilted fracture in an ellipse."""
    sheets = {"tilted": fracture(TILTED), "flat": fracture(square(0.38), 3)}
    keys = {"diffusion": 1e-7, "gravity": [0, 0, -10], "boundary": SLAB | {"default": Dirichlet("-10*z")}}
    found, serial = (
        level(parskel.load_mesh(mesh, comm), well(along=UPRIGHT, skin=2), sheets=sheets, **keys) + 1
        for comm in (None, alone)
    )
    stretch, skin = np.hypot(1, 0.5), 2 / (2 * np.pi)
    tilted = rectangle_level((AT[0] * stretch, AT[1]), RADIUS * (1 + stretch) / 2, (stretch, 1))
    assert 1 / found == pytest.approx(1 / (tilted + skin) + 3 / (LEVEL + skin), rel=3e-3)
    assert found == pytest.approx(serial, rel=1e-6)


def test_a_fracture_that_closes_as_it_drains():
    sheets = {"f": replace(fracture(square(0.45)), diffusion="1e6*u")}
    keys = {"diffusion": 1e-7, "initial": 1, "boundary": SLAB | {"default": Dirichlet(1)}}
    found = level("hex:6x6x2", well(along=UPRIGHT, rate=-0.4), sheets=sheets, **keys)
    assert 1 - found**2 == pytest.approx(0.8 * LEVEL, rel=0.01)


def test_a_bore_pierces_a_fracture_near_its_rim():
    sheets = {"f": fracture(square(0.45, left=0.33))}
    found = level("hex:6x6x2", well(along=UPRIGHT), diffusion=1e-7, boundary=SLAB, sheets=sheets)
    assert found == pytest.approx(rectangle_level((0.007, AT[1]), RADIUS, (0.67, 1), (1, -1)), rel=3e-3)


@pytest.mark.mpi
@pytest.mark.parametrize("mesh", ["quad:5", "voronoi3d:5x5x3"])
def test_a_bore_lies_in_a_fracture(mesh):
    x, y = AT
    if mesh == "quad:5":
        wells, corners, boundary = well(), [[0, y], [1, y]], {}
    else:
        wells, boundary = well(along=[[x, y, 0], [x, y, 1]]), SLAB
        corners = [[0, y, 0], [1, y, 0], [1, y, 1], [0, y, 1]]
    solution = solved(mesh, wells, diffusion=1e-7, boundary=boundary, sheets={"f": fracture(corners)})
    assert solution.wells["w"].level == pytest.approx(x * (1 - x), rel=0.01)
    assert not has_notice(solution, "lies in a sheet")


@pytest.mark.parametrize("conductance, tolerance", [(1e-8, 2e-3), (0.03, 0.03)])
def test_a_well_on_a_poor_fracture(conductance, tolerance):
    n = np.pi * np.arange(1, 100_000)
    expected = (2 * np.sin(n * 0.437) ** 2 / ((conductance + RADIUS / 0.2807) * n**2 + 2 * n / np.tanh(n / 2))).sum()
    solution = solved("quad:10", well(at=(0.437, 0.5)), sheets={"f": fracture([[0, 0.5], [1, 0.5]], conductance)})
    assert solution.wells["w"].level == pytest.approx(expected, rel=tolerance)
    assert has_notice(solution, "lies in a sheet") == (tolerance > 0.01)


@pytest.mark.mpi
@pytest.mark.parametrize("mesh", ["voronoi2d:5", "hex:4x4x2"])
def test_a_tracer_passes_from_well_to_well_through_a_fracture(mesh):
    if mesh == "voronoi2d:5":
        places, corners = [{"at": (x, 0.45)} for x in (0.2, 0.83)], [[0.1, 0.45], [0.9, 0.45]]
    else:
        places, corners = [{"along": [[x, 0.45, 0.1], [x, 0.55, 0.9]]} for x in (0.2, 0.83)], square(0.45)
    wells = {"in": Well(radius=RADIUS, rate=2, **places[0]), "out": Well(radius=RADIUS, level=0, **places[1])}
    flow = Problem(boundary={"default": WALL}, wells=wells, sheets={"f": fracture(corners, 5)})
    tracer = Problem(
        diffusion=1e-3, velocity=FluxOf("h"), boundary={"default": WALL}, wells=dict.fromkeys(wells, Well(level=7))
    )
    found = parskel.solve(mesh, Coupled(fields={"h": flow, "c": tracer}), solver=Solver(rtol=1e-11))["c"]
    assert (found.wells["out"].level, found.wells["out"].rate) == pytest.approx((7, -14), rel=1e-6)
    assert (found.range.min, found.range.max) == pytest.approx((7, 7), rel=1e-5)
    assert not any("piles up" in notice for notice in found.notices)


@pytest.mark.mpi
def test_the_files_of_a_run_that_is_stopped_and_of_its_flow(shared_path):
    problem, output = Problem(wells=well(rate="1 + t")), parskel.Output(save=True)
    keys = {"output": output, "folder": shared_path}
    parskel.Transient("quad:5", problem, Time(1, step=0.5), **keys).finish()
    with parskel.Transient("quad:5", problem, Time(2, step=0.5), restart=True, **keys) as run:
        assert next(iter(run)).wells["w"].rate == pytest.approx(2.5)
        run.change(replace(problem, wells=well(rate=3) | {"idle": Well(at=(0.8, 0.2), radius=RADIUS, rate=0)}))
        solution = run.finish()
    history = read_history(shared_path / "history.csv")
    assert history["wells.w.rate"][1:] == pytest.approx([1.5, 2, 2.5, 3])
    assert history["wells.w.level"][-1] == pytest.approx(solution.wells["w"].level)
    grid = read_grid(shared_path / "wells.pvtu")
    assert vtk_array(grid.GetCellData(), "rate") == pytest.approx([3, 0], abs=1e-7)
    solved("quad:5", well(rate=3)).save(shared_path / "flow.h5")
    flow = parskel.load_solution(shared_path / "flow.h5")
    tracer = Problem(diffusion=0, velocity=flow, wells={"w": Well(level=7)}, boundary={"default": WALL})
    assert parskel.solve("quad:5", tracer).cell_mean_range.min == pytest.approx(7, rel=1e-6)


@pytest.mark.parametrize(
    "geometry, keys, words",
    [
        ({}, {"at": (0, 0.4)}, "lies on a boundary that holds u"),
        ({}, {"at": (1.5, 0.4)}, "outside the mesh"),
        ({}, {"skin": -8}, "of radius 2.98"),
        ({}, {"at": None, "along": [[0.2, 0.2], [0.3, 0.3]]}, "needs a point"),
        ({}, {"radius": None}, "needs the key radius"),
        ({}, {"level": 1}, "has both"),
        ({"axis": "y"}, {"at": None, "along": [[0, 0.2], [0, 0.6]]}, "body of revolution"),
    ],
)
def test_refusals(geometry, keys, words):
    with pytest.raises(parskel.InputError, match=f"wells.w.*{words}"):
        solved(parskel.load_mesh("quad:4", **geometry), {"w": replace(well()["w"], **keys)})


def test_curved_cells_may_lie_beside_a_bore_but_not_hold_it(tmp_path):
    def bulge(x, y):
        return [x + 1e-3 * (x > 0.99) * y * (1 - y), y]

    mesh = parskel.load_mesh(gmsh_file(tmp_path, "quadrilateral", 2, (6, 6), bulge))
    assert level(mesh, well(at=(0.75, 0.4)), 2) == pytest.approx(rectangle_level((0.75, 0.4), RADIUS), rel=2e-3)
    with pytest.raises(parskel.InputError, match=r"wells\.w passes through a curved cell"):
        level(mesh, well(at=(0.9, 0.4)))
