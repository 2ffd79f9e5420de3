"""The bound is never below the error, and not far above it."""

from dataclasses import replace

import numpy as np
import pytest
from support import EXAMPLES, SINES, TENSOR

import parskel
from parskel import Convection, Dirichlet, Interface, Neumann, Periodic, Problem, Region, Robin, Solver
from parskel.mesh.submesh import simplex_count, submesh

ENDS = {"xmin": Dirichlet(1), "xmax": Dirichlet(0), "default": Neumann(0)}
HALVES = {"left": Region(where="x < 0.5"), "right": Region(where="x > 0.5")}
MESHES = {
    2: ["tri:3", "quad:2", "voronoi2d:4", "nonconvex2d:2", "hanging2d:3", "kershaw2d:6", "jittered-tri:5", "quad:9x1"],
    3: ["tet:2", "hex:2", "voronoi3d:2", "nonconvex3d:1", "hanging3d:2"],
}
METHODS = ["hho", "hdg", "ncvem", "mho", "mvem", "mvem-bfm"]


def effectivity(mesh, problem, method="hho", solver=None, is_resolved=True):
    """Even where the mesh is too coarse for a guarantee, these tests want a number above the error."""
    solution = parskel.solve(mesh, problem, method, solver or Solver(), estimate=True)
    assert solution.estimate.guaranteed or not is_resolved, solution.notices
    return solution.estimate.bound / solution.errors.gradient


def random_problem(rng, d):
    """A wave with a random tensor and reaction, and a random kind of condition on each side."""
    root = rng.normal(size=(d, d)) * 10 ** rng.uniform(-1, 1, d)
    K = root @ root.T + 0.01 * np.eye(d)
    wave = rng.uniform(-5, 5, d)
    phase = " + ".join(f"{a}*{x}" for a, x in zip(wave, "xyz", strict=False)) + f" + {rng.uniform(0, 6)}"
    factor = rng.choice(["1", "(1 + x*y)"])
    u = f"sin({phase})"
    boundary = {}
    for axis in range(d):
        for end, sign in ("min", -1), ("max", 1):
            inflow = f"{sign * (K @ wave)[axis]}*{factor}*cos({phase})"
            alpha = 10 ** rng.uniform(-3, 5)
            kinds = [Dirichlet(u), Neumann(inflow), Robin(alpha, f"{inflow} + {alpha}*{u}")]
            boundary["xyz"[axis] + end] = kinds[rng.integers(3) if boundary else 2 * rng.integers(2)]
    reaction = rng.choice([0, 1, 1e4]) * 1.0
    diffusion = [[f"{entry}*{factor}" for entry in row] for row in K]
    return Problem(diffusion=diffusion, reaction=f"{reaction}*{factor}", exact=u, boundary=boundary)


@pytest.mark.parametrize("seed", range(60))
def test_the_bound_is_never_below_the_error(seed):
    rng = np.random.default_rng(seed)
    d = 2 if seed % 3 else 3
    k = int(rng.integers(6 - d))
    name = rng.choice(METHODS) if k else rng.choice(["hho", "mfd", "mho"])
    solver = Solver(rtol=rng.choice([1e-8, 0.1]))
    mesh = rng.choice(MESHES[d])
    assert effectivity(mesh, random_problem(rng, d), parskel.method(name, k), solver, mesh != "nonconvex3d:1") >= 1


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("mesh", "k"), [("tri:6", 0), ("quad:4", 3), ("voronoi2d:6", 1), ("tet:3", 0), ("voronoi3d:3", 1), ("hex:1", 2)]
)
def test_the_bound_is_about_twice_the_error_on_any_ranks(mesh, k, alone):
    mesh = parskel.load_mesh(mesh)
    problem = Problem(exact="exp(x + y)*cos(2*y)" + "*cos(x + 2*z)" * (mesh.dimension == 3))
    keys = {"method": parskel.method("hho", k), "is_resolved": mesh.cell_count > 1}
    found = effectivity(mesh, problem, **keys)
    assert 1 <= found < 2.2
    assert found == pytest.approx(effectivity(parskel.load_mesh(mesh.name, alone), problem, **keys), 1e-3)


@pytest.mark.parametrize("name", ["cr", "rt0", "hfv", "dga", "mfd", "hdg", "mvem"])
def test_every_method_has_a_sharp_bound(name):
    assert 1 <= effectivity("tri:8", Problem(exact=SINES[2], diffusion=TENSOR[2]), name) < 2.2


def test_tiny_faces_do_not_spoil_the_bound():
    assert 1 <= effectivity("voronoi3d:4", Problem(exact=SINES[3]), "ncvem") < 2


@pytest.mark.parametrize("d", [2, 3])
def test_dirichlet_data_that_vanish_at_the_nodes_count(d):
    """The discrete solution and the interpolant of the data are both zero."""
    u = "sin(2*pi*x)^2*cos(pi*x)*exp(-6*y)" if d == 2 else "sin(2*pi*x)*exp(-2*pi*y)"
    mesh = "tri:1" if d == 2 else "tet:1"
    assert 1 <= effectivity(mesh, Problem(exact=u), parskel.method("hho", 0), is_resolved=False) < 10


@pytest.mark.mpi
@pytest.mark.parametrize("mesh", ["quad:6", "hex:4x4x1", "tet:4"])
def test_periodic_faces_with_a_jump(mesh):
    sides = {"xmin": Periodic("xmax", 1), "ymin": Periodic("ymax")} | (
        {"zmin": Periodic("zmax")} if "quad" not in mesh else {}
    )
    assert 1 <= effectivity(mesh, Problem(exact="sin(2*pi*x)*cos(2*pi*y) + x", boundary=sides)) < 2.5


@pytest.mark.mpi
@pytest.mark.parametrize("resistance", [1e-14, 1e-5, 1, 1e4])
def test_the_flow_through_a_contact_lies_in_its_interval(resistance):
    glue = {"glue": Interface(between=["left", "right"], resistance=resistance)}
    boundary = ENDS | {"xmin": Dirichlet(303), "xmax": Convection(2, 300)}
    problem = Problem(diffusion="1 + x", regions=HALVES, interfaces=glue, boundary=boundary)
    estimate = parskel.solve("tri:4", problem, estimate=True).estimate
    true = 1 / (np.log(2) + resistance + 1 / 2)
    assert estimate.conductance.lower <= true <= estimate.conductance.upper < (1 + 1e-4) * estimate.conductance.lower
    assert estimate.flow.lower <= 3 * true <= estimate.flow.upper


@pytest.mark.parametrize("rtol", [1e-8, 0.3])
def test_the_interval_holds_a_checkerboards_conductance_which_the_method_misses(rtol):
    problem = Problem(diffusion="where((x - 0.5)*(y - 0.5) > 0, 100, 1)", boundary=ENDS)
    solution = parskel.solve("quad:16", problem, solver=Solver(rtol=rtol), estimate=True)
    assert solution.estimate.conductance.lower < 10 < solution.estimate.conductance.upper < 25


SLIVER = "where(abs({} - 0.37) < 1e-5, 1e5, 1)"


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("keys", "key"),
    [
        ({"diffusion": "x + 1e-3"}, "problem.diffusion"),
        ({"diffusion": "where(x < 0.2505, 1e6, 1)"}, "problem.diffusion"),
        ({"diffusion": [[1, 0], [0, SLIVER.format("x")]]}, "problem.diffusion"),
        ({"diffusion": lambda x, y: 1 + x}, "problem.diffusion"),
        ({"source": SLIVER.format("x")}, "problem.source"),
        ({"reaction": "1e5*exp(-((x - 0.37)/1e-5)^2)"}, "problem.reaction"),
        ({"boundary": ENDS | {"xmin": Dirichlet(SLIVER.format("y"))}}, "boundary.xmin.dirichlet"),
        ({"boundary": ENDS | {"xmin": Convection(SLIVER.format("y"), 1)}}, "boundary.xmin.convection"),
        ({"boundary": ENDS | {"ymin": Neumann(SLIVER.format("x"))}}, "boundary.ymin.neumann"),
        (
            {
                "regions": HALVES,
                "interfaces": {"glue": Interface(between=["left", "right"], resistance="1/" + SLIVER.format("y"))},
            },
            "interfaces.glue.resistance",
        ),
    ],
)
def test_data_that_the_quadrature_can_miss_void_the_guarantee(keys, key):
    solution = parskel.solve("quad:4", Problem(**{"boundary": ENDS} | keys), estimate=True)
    assert not solution.estimate.guaranteed and solution.estimate.flow is None
    assert f"the mesh does not resolve {key} near" in solution.notices[-1]


@pytest.mark.parametrize("mesh", ["quad:4", "tri:24", "hex:4x1x1"])
@pytest.mark.parametrize(
    ("diffusion", "resistance"),
    [
        ("exp(5*x)", (1 - np.exp(-5)) / 5),
        ("x + 0.2", np.log(6)),
        ("where(x < 0.25, 1e6, 1)", 0.75 + 0.25e-6),
        ("max(1, 2*x)", 0.5 + np.log(2) / 2),
    ],
)
def test_the_interval_holds_the_flow_through_a_varying_diffusion(mesh, diffusion, resistance):
    flow = parskel.solve(mesh, Problem(diffusion=f"1e-13*({diffusion})", boundary=ENDS), estimate=True).estimate.flow
    assert flow.lower <= 1e-13 / resistance <= flow.upper < 1.05 * flow.lower


def test_the_interval_widens_by_what_the_quadrature_can_miss():
    """No point of the rules lies in the thin layer."""
    checkers = "where((x - 0.5)*(y - 0.5) > 0, 2, 1)"
    problem = Problem(diffusion=f"{checkers}*where(abs(x - 0.37) < 1e-7, 0.999, 1)", boundary=ENDS)
    plain, layered = (
        parskel.solve("quad:4", each, parskel.method("hho", 0), estimate=True).estimate
        for each in (replace(problem, diffusion=checkers), problem)
    )
    assert layered.guaranteed
    assert layered.flow.lower < 0.9999 * plain.flow.lower


@pytest.mark.parametrize(
    "keys",
    [
        {"source": 1},
        {"reaction": 1},
        {"boundary": ENDS | {"ymin": Neumann(1)}},
        {"boundary": ENDS | {"ymin": Convection(1, 0.5)}},
    ],
)
def test_there_is_no_interval_unless_two_potentials_drive_the_flow(keys):
    assert parskel.solve("quad:2", Problem(**{"boundary": ENDS} | keys), estimate=True).estimate.flow is None


def test_a_polygon_that_is_not_star_shaped():
    points = [[0, 0], [3, 0], [3, 3], [2, 3], [2, 1], [1, 1], [1, 3], [0, 3]]
    mesh = parskel.mesh_from_arrays(points, [range(8), [5, 4, 3, 6]])
    assert 1 <= effectivity(mesh, Problem(exact="sin(x)*cos(y)"), parskel.method("hho", 3)) < 4


@pytest.mark.parametrize(
    ("mesh", "problem", "cause"),
    [
        ({"source": "tri:8", "axis": "y"}, Problem(exact="cos(x)*sin(3*y)"), "body of revolution"),
        ({"source": "tri:4"}, Problem(boundary={"xmin": Dirichlet(1)}), "the Dirichlet values jump at (0, "),
    ],
)
def test_an_indicator_is_called_one(mesh, problem, cause):
    solution = parskel.solve(parskel.load_mesh(**mesh), problem, estimate=True)
    assert not solution.estimate.guaranteed and solution.estimate.flow is None
    assert "indicator" in solution.notices[-1] and cause in solution.notices[-1]
    assert solution.errors is None or 0.5 < solution.estimate.bound / solution.errors.gradient < 3


@pytest.mark.parametrize("asked", [{"estimate": True}, {"adapt": parskel.Adapt(0.1)}])
@pytest.mark.parametrize(
    ("keys", "time", "words"),
    [
        ({"velocity": [1, 0]}, None, "a velocity"),
        ({"source": "1 - u^3"}, None, "depend on u"),
        ({"sources": {"well": parskel.Source(at=[0.3, 0.3], rate=1)}}, None, "point or line sources"),
        ({}, parskel.Time(1), r"\[time\]"),
    ],
)
def test_what_has_no_estimate_is_refused_by_name(asked, keys, time, words):
    with pytest.raises(parskel.InputError, match=words):
        parskel.solve("quad:2", Problem(**keys), time=time, **asked)


@pytest.mark.parametrize("name", ["tet:2", "hex:2", "voronoi3d:2", "tri:3", "voronoi2d:4"])
def test_the_simplices_are_counted_beforehand(name):
    mesh = parskel.load_mesh(name)
    assert simplex_count(mesh.local) == len(submesh(mesh))


@pytest.mark.mpi
def test_an_estimate_without_room_is_refused_though_the_solve_has_it(monkeypatch):
    monkeypatch.setattr("parskel.base.limits.node_memory", lambda: 1e6)
    assert parskel.solve("hex:4", Problem(source=1)).energy > 0
    with pytest.raises(parskel.InputError, match=r"output.estimate on mesh hex:4 with degree 1 needs at least"):
        parskel.solve("hex:4", Problem(source=1), estimate=True)


def test_a_kept_system_and_a_saddle_point_have_the_same_bound():
    problem = Problem(source=1)
    bound = parskel.solve("quad:3", problem, "mho", estimate=True).estimate.bound
    assert parskel.System("quad:3", problem, "mho").solve(estimate=True).estimate.bound == pytest.approx(bound)
    mixed = parskel.solve("quad:3", problem, "mho", Solver(formulation="mixed"), estimate=True)
    assert mixed.estimate.bound == pytest.approx(bound)


def test_a_flow_outside_its_interval_is_overruled():
    ends = {"xmin": parskel.Dirichlet(1), "xmax": parskel.Dirichlet(0), "default": parskel.Neumann(0)}
    problem = parskel.Problem(diffusion=parskel.CellData("PERMX"), boundary=ends)
    weak, right = (
        parskel.solve(EXAMPLES / "fault.grdecl", problem, parskel.method(scaling=scaling), estimate=True)
        for scaling in ("face", "auto")
    )
    assert weak.outflow["xmax"] < weak.estimate.flow.lower < 523.5 < weak.estimate.flow.upper
    assert "Trust the interval" in weak.notices[-1] and f"{weak.outflow['xmax']:.4g}"[:3] in weak.notices[-1]
    assert not any("Trust" in notice for notice in right.notices)
