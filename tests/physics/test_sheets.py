"""Sheets against solutions in closed form."""

from dataclasses import replace

import numpy as np
import pytest
from curved_samples import gmsh_file
from support import DIRECT, TIGHT, read_grid, vtk_array, vtk_measures

import parskel
from parskel import (
    CellData,
    Convection,
    Coupled,
    Dirichlet,
    FluxOf,
    InputError,
    Neumann,
    Output,
    Periodic,
    Problem,
    Sheet,
    Terminal,
    Time,
)

ENDS = {"xmin": Dirichlet(1), "xmax": Dirichlet(0), "default": Neumann(0)}
CLOSED = {"default": Neumann(0)}
LINE = [[-1, 0.1], [2, 0.7]]  # It rises from y = 0.3 to 0.5.
CROSS = [LINE, [[0.3, 0.1], [0.6, 0.9]]]


def manufactured(d):
    """u jumps and bends at a slanted plane, in which it is a cosine."""
    n, s = "(0.8*y - 0.6*x - 0.113)", "(2.4*x + 1.8*y" + " + 2*z" * (d == 3) + ")"
    thickness, along, across, above, below = 0.01, 200, 0.02, 1.5, -0.5
    half = thickness / across / 2
    u = f"cos{s}*where({n} > 0, 1 + {above}*({half} + {n}), 1 + {below}*({n} - {half}))"
    ends = [[x, (0.6 * x + 0.113) / 0.8] for x in (-1, 2)]
    shape = ends if d == 2 else [[*ends[end], z] for end, z in [(0, -1), (1, -1), (1, 2), (0, 2)]]
    source = f"cos{s}*({along * (9 + 4 * (d == 3))} + 3 - {(above - below) / thickness})"
    sheet = Sheet(along=shape, thickness=thickness, diffusion=along, across=across, reaction=3, source=source)
    rim = Dirichlet(f"where(abs{n} < 1e-9, cos{s}, {u})")
    return Problem(exact=u, sheets={"s": sheet}, boundary={"default": rim})


@pytest.mark.parametrize(
    ("meshes", "k"),
    [
        (["voronoi2d:8", "voronoi2d:24"], 0),
        (["tri:6", "tri:18"], 1),
        (["quad:4", "quad:12"], 3),
        (["hex:4", "hex:8"], 1),
        (["voronoi3d:3", "voronoi3d:6"], 2),
    ],
    ids=str,
)
def test_the_order_is_that_without_a_sheet(meshes, k):
    meshes = [parskel.load_mesh(name) for name in meshes]
    d = meshes[0].dimension
    coarse, fine = (parskel.solve(mesh, manufactured(d), parskel.method("hho", k), DIRECT).errors for mesh in meshes)
    refinement = np.log(meshes[1].cell_count / meshes[0].cell_count) / d
    assert np.log(coarse.gradient / fine.gradient) / refinement > k + 0.8
    assert np.log(coarse.l2 / fine.l2) / refinement > k + 1.7


@pytest.mark.mpi
@pytest.mark.parametrize("name", ["hho", "hdg", "ncvem", "mho", "mvem", "mfd", "hfv"])
def test_flat_cells_in_real_units_with_every_family(name):
    """A fracture along the flow, and a fault across it, in an aquifer at 300 bar."""
    mesh = parskel.load_mesh("hex:4x3x2", box=[[5e5, 0, 0], [5.01e5, 1000, 2]])
    ends = {"xmin": Dirichlet(3e7 + 1), "xmax": Dirichlet(3e7), "default": Neumann(0)}
    wall = [[0, 430, -1], [1e6, 430, -1], [1e6, 430, 3], [0, 430, 3]]
    fault = [[500370, y, z] for y, z in [(-1, -1), (1001, -1), (1001, 3), (-1, 3)]]
    for sheet, flow in [
        (Sheet(along=wall, thickness=1e-3, diffusion=1e-6), 2e-12 + 2e-12),
        (Sheet(along=fault, thickness=0.1, diffusion=1e-16), 2e-12 / 2),
    ]:
        solution = parskel.solve(mesh, Problem(diffusion=1e-12, boundary=ends, sheets={"s": sheet}), name)
        assert solution.outflow["xmax"] == pytest.approx(flow, rel=1e-6)
        assert solution.conservation < 5e-5 and not solution.notices
    assert solution.sheets["s"].across == pytest.approx(1e-12, rel=1e-6)
    assert solution.sheets["s"].measure == pytest.approx(2000)


@pytest.mark.mpi
@pytest.mark.parametrize(("preconditioner", "rock"), [("auto", 0), ("gamg", 0), ("bddc", 1e-9), ("direct", 0)])
def test_sheets_that_meet_are_joined(preconditioner, rock):
    """In tight rock, two lines in series carry the flow. A dead end and a lone line carry none."""
    sheets = {
        "first": Sheet(along=[[-0.4, 0], [0.4, 0.6]], thickness=0.01, diffusion=100),
        "second": Sheet(along=[[0.2, 0.75], [1.4, -0.15]], thickness=0.01, diffusion=300),
        "lone": Sheet(along=[[0.31, 0.12], [0.33, 0.15]], thickness=0.01, diffusion=100),
    }
    problem = Problem(diffusion=rock, boundary=ENDS, sheets=sheets)
    solution = parskel.solve("voronoi2d:7", problem, solver=parskel.Solver(preconditioner))
    flow = 1 / (0.5 / 1 + 0.75 / 3)
    assert solution.outflow["xmax"] == pytest.approx(flow, rel=1e-6)
    assert solution.sheets["first"].outflow == pytest.approx(-flow, rel=1e-6)
    assert solution.sheets["second"].along == pytest.approx(flow, rel=1e-6)
    assert solution.probe({"end": [0.2, 0.75]})["end"] == pytest.approx(1 / 3, rel=1e-6)


def test_a_barrier_ends_inside_cells():
    """Round a slit across a uniform gradient, u is the real part of sqrt(z² + a²)."""

    def slit(x, y):
        z = (x - 0.513) + 1j * (y - 0.5)
        return np.real(z * np.sqrt(1 + (0.23 / z) ** 2))

    sheets = {"slit": Sheet(along=[[0.513, 0.27], [0.513, 0.73]], thickness=1e-3, diffusion=0)}
    problem = Problem(boundary={"default": Dirichlet(slit)}, sheets=sheets)
    for cells in 12, 48:  # The gradient is infinite at the tips, so the order is 1.
        solution = parskel.solve(f"quad:{cells}", problem, parskel.method("hho", 2))
        assert solution.sheets["slit"].measure == pytest.approx(0.46)
        assert solution.probe({"a": [0.53, 0.5]})["a"] == pytest.approx(slit(0.53, 0.5), rel=0.6 / cells)


@pytest.mark.mpi
def test_a_coat_resists_and_its_rim_takes_the_law_of_the_boundary():
    film = Convection(coefficient=4, ambient=20)
    coat = Sheet(where="x == 1", thickness=0.1, diffusion=0.5)
    solution = parskel.solve("tet:2", Problem(boundary=ENDS | {"xmax": film}, sheets={"coat": coat}), solver=TIGHT)
    assert solution.outflow["xmin"] == pytest.approx(19 / (1 + 0.2 + 0.25))
    assert solution.sheets["coat"].across == pytest.approx(19 / 1.45)
    assert solution.boundaries["xmax"].mean == pytest.approx(20 - 19 / 1.45 / 4)
    fin = Sheet(where="y == 0.5", thickness=0.01, diffusion=2)
    solution = parskel.solve("tet:2", Problem(diffusion=1e-10, boundary=ENDS | {"xmax": film}, sheets={"fin": fin}))
    assert solution.outflow["xmin"] == pytest.approx(0.01 * 19 / (0.5 + 0.25), rel=1e-6)
    fin = replace(fin, diffusion=300)
    plain = Problem(boundary=ENDS | {"xmax": parskel.Seepage(0)})
    flows = [parskel.solve("quad:4", each).outflow["xmax"] for each in (plain, replace(plain, sheets={"fin": fin}))]
    assert flows[1] == pytest.approx(4 * flows[0])


def test_about_an_axis_and_on_curved_faces(tmp_path):
    ring = parskel.load_mesh("quad:8x3", box=[[1, 0], [2, 1]], axis="y")
    disc = Sheet(along=[[0, 0.4], [3, 0.4]], thickness=0.01, diffusion=300)
    solution = parskel.solve(ring, Problem(boundary=ENDS, sheets={"disc": disc}), parskel.method("hho", 2))
    assert solution.outflow["xmax"] == pytest.approx(4 * 2 * np.pi / np.log(2), rel=1e-6)

    def bend(x, y):
        return [(1 + x) * np.cos(np.pi * y / 2), (1 + x) * np.sin(np.pi * y / 2)]

    elbow = parskel.load_mesh(gmsh_file(tmp_path, "quadrilateral", 3, (4, 4), bend))
    ends = {"a": Dirichlet(1, where="y == 0"), "b": Dirichlet(0, where="x == 0"), "default": Neumann(0)}
    skin = Sheet(where="hypot(x, y) > 1.95", thickness=0.01, diffusion=300)
    solution = parskel.solve(elbow, Problem(boundary=ends, sheets={"skin": skin}), parskel.method("hho", 2))
    assert solution.outflow["b"] == pytest.approx((np.log(2) + 3 / 2) / (np.pi / 2), rel=1e-4)


@pytest.mark.mpi
def test_coefficients_in_u_and_gravity():
    sheet = Sheet(along=[[0, 0.4], [1, 0.4]], thickness=0.01, diffusion="300*(1 + u^2)")
    solution = parskel.solve("quad:5", Problem(diffusion="1 + u^2", boundary=ENDS, sheets={"s": sheet}))
    assert solution.outflow["xmax"] == pytest.approx(4 * 4 / 3, rel=1e-4)
    assert solution.nonlinear.iterations < 8
    for place in "x == 0.5", "x == 1":  # Nearly all of the drop is in the sheet.
        seal = Sheet(where=place, thickness=0.01, diffusion="1e-4*exp(8*u)")
        solution = parskel.solve("quad:4", Problem(diffusion="exp(8*u)", boundary=ENDS, sheets={"s": seal}))
        assert solution.outflow["xmax"] == pytest.approx((np.exp(8) - 1) / 8 / 101, rel=1e-5)
    warm = {"xmin": Dirichlet(1e4 + 1), "xmax": Dirichlet(1e4), "default": Neumann(0)}
    seal = Sheet(where="x == 0.5", thickness=0.01, across=0)
    flat = parskel.load_mesh("quad:4", box=[[0, 0], [1, 1e3]])
    solution = parskel.solve(flat, Problem(diffusion="1 + (u - 1e4)^2", boundary=warm, sheets={"s": seal}))
    assert solution.outflow["xmax"] < 1e3 * 1e-8
    along = {"s": replace(seal, where="y == 0.5")}
    solution = parskel.solve("quad:4", Problem(diffusion="1 + (u - 1e4)^2", boundary=warm, sheets=along))
    assert solution.sheets["s"].along < 1e-9
    at_rest = Problem(
        gravity=[0, -9], boundary={"ymax": Dirichlet(0), **CLOSED}, sheets={"s": replace(sheet, along=CROSS)}
    )
    solution = parskel.solve("quad:5", at_rest, solver=TIGHT)
    assert solution.sheets["s"].along < 1e-8 and solution.sheets["s"].max == pytest.approx(8.1)


@pytest.mark.mpi
def test_a_current_heats_the_track_that_it_flows_in():
    """All of the heat leaves through the ends, so the track has the parabola's peak V² σ/(8 λ)."""
    ends = {"xmin": Dirichlet(0), "xmax": Terminal(6), "default": Neumann(0)}
    track = Sheet(along=[[0, 0.4], [1, 0.4]], thickness=1e-3, diffusion=3000)
    V = Problem(diffusion=1e-12, boundary=ends, sheets={"track": track})
    cold = {"xmin": Dirichlet(20), "xmax": Dirichlet(20), "default": Neumann(0)}
    T = Problem(diffusion=1e-9, boundary=cold, sheets={"track": Sheet(diffusion=500, source="dissipation(V)")})
    solution = parskel.solve("quad:4", Coupled(fields={"V": V, "T": T}), parskel.method("hho", 2))
    assert solution["T"].sheets["track"].max == pytest.approx(20 + 4 * 3000 / (8 * 500), rel=1e-6)
    in_cells = replace(T, diffusion=1, source="dissipation(V)", sheets=None)
    solution = parskel.solve("quad:4", Coupled(fields={"V": V, "T": in_cells}))
    assert sum(solution["T"].outflow.values()) == pytest.approx(12, rel=1e-6)


@pytest.mark.mpi
@pytest.mark.parametrize("mesh", ["voronoi2d:6", "tet:3"])
def test_a_network_carries_a_tracer_as_a_field_or_a_file_gives_its_flow(mesh, shared_path):
    along = CROSS if "2d" in mesh else [[[*a, -1], [*b, -1], [*b, 0.8], [*a, 0.6]] for a, b in CROSS]
    sheets = {"net": Sheet(along=along, thickness=1e-3, diffusion=1e4)}
    head = Problem(boundary=ENDS, sheets=sheets)
    tracer = Problem(diffusion=1e-4, velocity=FluxOf("h"), boundary={"xmin": Dirichlet(7), **CLOSED})
    solution = parskel.solve(mesh, Coupled(fields={"h": head, "c": tracer}), solver=DIRECT)
    found = solution["c"]
    assert [found.range.min, found.range.max, found.sheets["net"].mean] == pytest.approx([7, 7, 7])
    assert found.outflow["xmax"] == pytest.approx(7 * solution["h"].outflow["xmax"])
    decaying = replace(tracer, reaction=1, sheets={"net": Sheet(reaction=2000)})
    expected = parskel.solve(mesh, Coupled(fields={"h": head, "c": decaying}), solver=DIRECT)["c"]
    solution["h"].save(shared_path / "h.h5")
    placed = {"net": Sheet(along=along, thickness=1e-3, reaction=2000)}
    alone = replace(decaying, velocity=parskel.load_solution(shared_path / "h.h5"), sheets=placed)
    assert parskel.solve(mesh, alone, solver=DIRECT).outflow == pytest.approx(expected.outflow, rel=1e-7, abs=1e-9)


@pytest.mark.mpi
def test_fields_that_exchange_fast_act_as_one():
    """One has nodes that the other lacks."""
    sheets = {"s": Sheet(along=[[0, 0.4], [1, 0.4]], thickness=0.01, diffusion=300)}
    a = Problem(source="1e4*(b - a)", boundary=ENDS | {"xmin": Terminal(4)}, sheets=sheets)
    b = Problem(diffusion=2, source="1e4*(a - b)", boundary=ENDS)
    solution = parskel.solve("tri:4", Coupled(fields={"a": a, "b": b}), solver=TIGHT)
    assert [solution[name].outflow["xmax"] for name in "ab"] == pytest.approx([4, 2])
    assert solution.nonlinear.iterations <= 3


def test_a_capacity_does_not_fix_a_steady_level():
    sheets = {"s": Sheet(along=[[0, 0.4], [1, 0.4]], thickness=0.01, diffusion=100, capacity=5)}
    solution = parskel.solve(
        "quad:4", Problem(boundary={"xmin": Terminal(2), "xmax": Terminal(-2), **CLOSED}, sheets=sheets)
    )
    assert [solution.range.min, solution.range.max] == pytest.approx([-0.5, 0.5])


def heated(**keys):
    """The sheet stores as much as the body does, and is far hotter."""
    sheet = Sheet(along=CROSS, thickness=0.01, diffusion=5, across=1e-3, capacity=50, source=1000)
    return Problem(boundary={"xmin": Dirichlet(0), **CLOSED}, sheets={"s": sheet}, **keys)


@pytest.mark.mpi
def test_a_run_starts_and_restarts_with_what_its_sheets_hold(shared_path, world):
    output = Output(probes={"on": [0.5, 0.4]}, every=0.1)
    with parskel.Transient("voronoi2d:5", heated(), Time(0.4, step=0.05), solver=DIRECT, output=output) as run:
        *_, last = run
        whole = run.solution()
    assert whole.time.balance < 1e-9 and last.probes["on"] == pytest.approx(whole.probe(output.probes)["on"])
    assert last.probes["on"] > 2 * whole.range.max
    if world.rank == 0:
        mesh = parskel.load_mesh("voronoi2d:5", world.Split(0))
        parskel.Transient(
            mesh, heated(), Time(0.2, step=0.05), solver=DIRECT, output=output, folder=shared_path
        ).finish()
    else:
        world.Split(1)
    world.barrier()
    keys = {"solver": DIRECT, "output": output, "folder": shared_path, "restart": True}
    resumed = parskel.Transient("voronoi2d:5", heated(), Time(0.4, step=0.05), **keys).finish()
    assert resumed.sheets["s"].mean == pytest.approx(whole.sheets["s"].mean, rel=1e-10)
    assert resumed.time.balance < 1e-9
    assert (shared_path / "sheets.pvd").read_text().count("<DataSet") == 5
    steady = parskel.solve("voronoi2d:5", heated(), solver=DIRECT)
    for initial in "steady", steady:
        later = parskel.solve("voronoi2d:5", heated(initial=initial), solver=DIRECT, time=Time(0.1, step=0.1))
        assert later.sheets["s"].mean == pytest.approx(steady.sheets["s"].mean, rel=1e-9)


def test_a_kept_system_and_a_run_take_other_data_but_not_other_places():
    problem = heated(diffusion=CellData(np.full(25, 2.0)))
    moved = replace(problem, sheets={"s": replace(problem.sheets["s"], along=LINE)})
    with parskel.System("quad:5", problem) as system:
        first = system.solve()
        doubled = replace(problem, sheets={"s": replace(problem.sheets["s"], source=2000)})
        assert system.solve(doubled, guess=first).integral == pytest.approx(2 * first.integral)
        with pytest.raises(InputError, match="sheets do not lie"):
            system.solve(moved)
    with parskel.Transient("quad:5", problem, Time(1e3, step=50, scheme="euler")) as run:
        next(iter(run))
        run.change(doubled, boundary={"xmax": Terminal(0)})
        with pytest.raises(InputError, match="sheets do not lie"):
            run.change(moved)
        assert run.finish().outflow["xmin"] == pytest.approx(2 * first.outflow["xmin"], rel=1e-6)


@pytest.mark.mpi
def test_the_files_and_the_picture_show_the_sheets(shared_path, world):
    sheets = {"s": Sheet(along=[[0, 0.4], [1, 0.4]], thickness=0.01, diffusion=300)}
    solution = parskel.solve("tri:4", Problem(boundary=ENDS, sheets=sheets), solver=TIGHT)
    solution.save(shared_path / "s.h5")
    loaded = parskel.load_solution(shared_path / "s.h5")
    summary = loaded.write(shared_path, Output(probes={"on": [0.3, 0.4]}))
    assert summary["sheets"]["s"]["along"] == pytest.approx(3) and summary["probes"]["on"] == pytest.approx(0.7)
    grid = read_grid(shared_path / "sheets.pvtu")
    assert vtk_measures(grid, "Length").sum() == pytest.approx(1)
    assert np.allclose(vtk_array(grid.GetPointData(), "potential"), 1 - vtk_array(grid.GetPoints())[:, 0])
    assert np.allclose(vtk_array(grid.GetCellData(), "flow"), [3, 0, 0])
    figure = loaded.plot()
    assert world.rank or np.allclose(np.array(figure.axes[0].collections[0].get_segments())[..., 1], 0.4)


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"thickness": None}, "needs the key thickness"),
        ({"thickness": "x - 0.5"}, "thickness is not positive"),
        ({"thickness": "1 + t"}, "position only"),
        ({"diffusion": -1}, "diffusion is negative"),
        ({"diffusion": [1, 2, 3]}, "must be a scalar"),
        ({"along": [[0, 0, 0], [1, 1, 1]]}, "each of 2 finite numbers"),
        ({"along": [[2, 0], [2, 1]]}, "covers nothing"),
        ({"along": None}, "needs `where` or `along`"),
        ({"along": None, "where": "y == 0.4"}, "centre of no face"),
        ({"where": "y == 0.5"}, "Give its place once"),
    ],
    ids=str,
)
def test_a_faulty_sheet_is_refused_by_name(keys, message):
    sheet = Sheet(**{"along": LINE, "thickness": 0.01, "diffusion": 1} | keys)
    with pytest.raises(InputError, match=f"sheets.lost.*{message}"):
        parskel.solve("quad:4", Problem(sheets={"lost": sheet}))


@pytest.mark.mpi
def test_the_effective_tensor_of_cracked_rock():
    crack = Sheet(along=[[0, 0.2], [1, 0.95]], thickness=0.01, diffusion=400, source=7)
    found = parskel.homogenize("voronoi2d:5", Problem(sheets={"crack": crack}), sides="fixed")
    expected = np.eye(2) + 4 * 1.25 * np.outer([0.8, 0.6], [0.8, 0.6])
    assert found.tensor == pytest.approx(expected, rel=1e-4) and found.wiener_upper == pytest.approx(expected)


def test_what_cannot_have_sheets_names_them():
    problem = Problem(boundary=ENDS, sheets={"s": Sheet(along=LINE, thickness=0.01, diffusion=1)})
    for refused in [
        lambda: parskel.solve("quad:4", problem, estimate=True),
        lambda: parskel.solve("quad:4", problem, adapt=parskel.Adapt(tolerance=0.1)),
        lambda: parskel.solve("quad:4", problem, solver=parskel.Solver(formulation="mixed")),
        lambda: parskel.solve("tri:4", problem, "cr"),
    ]:
        with pytest.raises(InputError, match=r"sheets\.s"):
            refused()
    level = replace(problem.sheets["s"], along=[[0, 0.4], [1, 0.4]])
    with pytest.raises(InputError, match=r"sheets\.s reaches a periodic"):
        parskel.solve("quad:4", Problem(boundary={"xmin": Periodic("xmax")}, sheets={"s": level}))
