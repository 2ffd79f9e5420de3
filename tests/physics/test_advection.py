from dataclasses import replace

import numpy as np
import pytest
from curved_samples import gmsh_file
from scipy.special import erfc, erfcx

import parskel
from parskel import Dirichlet, Neumann, Problem, Solver, Time
from parskel.methods.catalogue import CATALOGUE

TIGHT = Solver(rtol=1e-12)
INLET = {"xmin": Dirichlet(1), "default": Neumann(0)}
ENDS = INLET | {"xmax": Dirichlet(0)}


@pytest.fixture(scope="module")
def darcy():
    """A flow through four decades of permeability, which vary inside the cells."""
    return parskel.solve("voronoi2d:8", Problem(diffusion="10^(2*sin(12*x)*cos(9*y + 5*x))", boundary=ENDS))


@pytest.mark.mpi
@pytest.mark.parametrize(("mesh", "name"), [("nonconvex2d:3", "hho"), ("voronoi3d:2", "hdg"), ("quad:16", "mho")])
def test_a_polynomial_is_exact(mesh, name):
    velocity = [1, -2, 0.5][: 3 if "3d" in mesh else 2]
    problem = Problem(diffusion=0.01, velocity=velocity, exact="x^2 - 3*x*y + y")
    solution = parskel.solve(mesh, problem, parskel.method(name, 2), TIGHT)
    assert solution.errors.l2 < 1e-9
    assert solution.conservation < 1e-9
    assert solution.energy == pytest.approx(0.07 / 3)


@pytest.mark.parametrize("name", CATALOGUE)
@pytest.mark.parametrize("diffusion", [1, 0])
def test_the_order_is_at_least_k_plus_one(name, diffusion):
    problem = Problem(diffusion=diffusion, velocity=["1 + y", "0.5 - x"], reaction=1, exact="sin(2*x + y)")
    coarse, fine = (parskel.solve(f"tri:{n}", problem, name, Solver("direct")) for n in (12, 24))
    assert np.log2(coarse.errors.l2 / fine.errors.l2) > fine.method["degree"] + 0.8


def test_a_law_states_the_diffusive_flux_and_the_outflow_is_the_total():
    solution = parskel.solve("quad:3", Problem(velocity=[2, 0], exact="1 + x", boundary={"xmax": Neumann(1)}))
    assert solution.errors.l2 < 1e-7
    assert solution.outflow["xmax"] == pytest.approx(2 * 2 - 1)


def test_a_velocity_by_region_and_from_cell_data():
    regions = {"fast": parskel.Region(where="y > 0.5", velocity=[3, 0])}
    by_region = Problem(diffusion=0, velocity=[1, 0], regions=regions, boundary=INLET)
    by_cell = Problem(diffusion=0, velocity=parskel.CellData([[1, 0], [3, 0]]), boundary=INLET)
    for problem in by_region, by_cell:
        assert parskel.solve("quad:1x2", problem).outflow["xmax"] == pytest.approx(2)


def test_a_front_follows_ogata_and_banks():
    mesh = parskel.load_mesh("quad:20x1")
    problem = Problem(diffusion=0.02, velocity=[1, 0], boundary=INLET)
    solution = parskel.solve(mesh, problem, parskel.method("hho", 2), time=Time(0.4, step=0.02))
    behind, ahead = (0.47 + np.array([-0.4, 0.4])) / np.sqrt(4 * 0.02 * 0.4)
    expected = (erfc(behind) + np.exp(-(behind**2)) * erfcx(ahead)) / 2
    assert solution.probe({"front": [0.47, 0.5]})["front"] == pytest.approx(expected, rel=2e-3)
    assert solution.time.balance < 1e-8
    assert not solution.notices


@pytest.mark.mpi
@pytest.mark.parametrize("degree", [0, 2])
def test_a_darcy_flux_keeps_a_constant(darcy, degree):
    problem = Problem(diffusion=1e-5, velocity=darcy, capacity=0.2, initial=1, boundary=INLET)
    solution = parskel.solve(darcy.mesh, problem, parskel.method("hho", degree), TIGHT, time=Time(1, step=0.5))
    assert (solution.range.min, solution.range.max) == pytest.approx((1, 1), abs=1e-10)
    assert solution.outflow["xmax"] == pytest.approx(darcy.outflow["xmax"], rel=1e-6)


def test_a_saved_flux_in_a_case_file(darcy, cli, tmp_path):
    darcy.save(tmp_path / "flow.h5")
    keys = 'problem = { diffusion = 0, velocity = { flux_of = "flow.h5" } }\nboundary.xmin.dirichlet = 2\n'
    (tmp_path / "tracer.toml").write_text(f'mesh = "voronoi2d:8"\n{keys}boundary.default.neumann = 0\n')
    assert cli("run", "tracer.toml").summary["outflow"]["xmax"] == pytest.approx(2 * darcy.outflow["xmax"], rel=1e-6)
    assert "another mesh" in cli("run", "tracer.toml", "--mesh", "quad:8").printed


def test_overshoots_get_a_notice_and_the_lowest_order_keeps_the_means_in_bounds(darcy):
    problem = Problem(diffusion=0, velocity=darcy, boundary=INLET)
    high = parskel.solve(darcy.mesh, problem, parskel.method("hho", 2), time=Time(0.3, step=0.1))
    assert "though the data allow only 0 to 1" in high.notices[0]
    low = parskel.solve(darcy.mesh, problem, parskel.method("hho", 0), time=Time(0.3, step=0.1, scheme="euler"))
    assert -1e-7 < low.cell_mean_range.min < low.cell_mean_range.max < 1 + 1e-7


def test_a_well_pumps_out_what_the_flow_brings():
    mesh = parskel.load_mesh("quad:5")
    flow = parskel.solve(mesh, Problem(sources={"pump": parskel.Source(at=[0.5, 0.5], rate=-2)}))
    tracer = Problem(diffusion=0.01, velocity=flow, boundary={"default": Dirichlet(1)})
    assert "piles up" in parskel.solve(mesh, tracer).notices[-1]
    pumped = replace(tracer, sources={"pump": parskel.Source(at=[0.5, 0.5], rate="-2*u")})
    means = parskel.solve(mesh, pumped).cell_mean_range
    assert (means.min, means.max) == pytest.approx((1, 1))


@pytest.mark.mpi
@pytest.mark.parametrize(("inlet", "outlet"), [([0.31, 0.51], [0.69, 0.45]), ([0.25, 0.5], [0.75, 0.5])])
def test_a_tracer_between_two_wells_keeps_its_concentration(inlet, outlet, shared_path):
    def doublet(pumped, **keys):
        sources = {"in": parskel.Source(at=inlet, rate=1), "out": parskel.Source(at=outlet, rate=pumped)}
        return Problem(sources=sources, boundary={"default": Neumann(0)}, **keys)

    parskel.solve("quad:4", doublet(-1), solver=TIGHT).save(shared_path / "flow.h5")
    tracer = doublet("-u", diffusion=1e-4, initial=1, velocity=parskel.load_solution(shared_path / "flow.h5"))
    found = parskel.solve("quad:4", tracer, parskel.method("hho", 2), TIGHT, time=Time(0.05, step=0.05)).range
    assert (found.min, found.max) == pytest.approx((1, 1), abs=1e-7)


def vortex(x, y):
    return np.sin(np.pi * x) * np.cos(np.pi * y), -np.cos(np.pi * x) * np.sin(np.pi * y)


@pytest.mark.parametrize("velocity", [["sin(pi*x)*cos(pi*y)", "-cos(pi*x)*sin(pi*y)"], vortex], ids=["text", "python"])
@pytest.mark.parametrize(("mesh", "degree"), [("tri:4", 0), ("voronoi2d:4", 1), ("curved", 1)])
def test_an_offset_passes_through_a_vortex(mesh, degree, velocity, tmp_path):
    if mesh == "curved":
        mesh = gmsh_file(tmp_path, "quadrilateral", 2, (3, 3), lambda x, y: [x + 0.3 * x * y * (1 - y), y])

    def means(level):
        problem = Problem(diffusion=0.01, velocity=velocity, boundary={"default": Dirichlet(f"{level} + x")})
        return parskel.solve(mesh, problem, parskel.method("hho", degree), Solver("direct")).cell_means - level

    assert means(1e5) == pytest.approx(means(0), abs=1e-7)


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("speed", "time", "inlets"),
    [("1", None, []), ("-1", None, ["default"]), ("1 - t", Time(2, step=1), ["default"]), ("1", Time(1, step=1), [])],
)
def test_a_flow_that_enters_without_a_value_gets_a_notice(speed, time, inlets):
    notices = parskel.solve("quad:4", Problem(velocity=[speed, 0], boundary=INLET), time=time).notices
    found = [notice.split(",")[0] for notice in notices if "enters" in notice]
    assert found == [f"the flow enters through boundary.{name}" for name in inlets]


def test_a_kept_system_solves_for_another_inlet_from_a_guess():
    with parskel.System("quad:6", Problem(diffusion=0.1, velocity=[1, 0], boundary=ENDS)) as system:
        first = system.solve()
        second = system.solve(boundary={"xmin": Dirichlet(3)}, guess=first)
        assert abs(system.matrix() - system.matrix().T).max() > 0.01
    assert second.integral == pytest.approx(3 * first.integral)


HALVES = {"left": parskel.Region(where="x < 0.5"), "right": parskel.Region(where="x > 0.5")}
GLUE = {"glue": parskel.Interface(between=("left", "right"), resistance=1)}


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"velocity": [1, 2, 3]}, "problem.velocity needs 2 entries"),
        ({"velocity": ["u", 0]}, "problem.velocity cannot depend on the unknown u"),
        ({"boundary": {"default": Neumann(0)}}, "steady and has a velocity, but nothing fixes the level of u"),
        ({"diffusion": 0, "velocity": ["where(x < 0.5, 1, 0)", 0]}, "nothing determines u in cell"),
        ({"regions": HALVES, "interfaces": GLUE}, "the velocity crosses interfaces.glue"),
        ({"boundary": {"xmin": parskel.Periodic("xmax", jump=1)}}, "periodic faces that have a jump"),
    ],
)
def test_refusals(keys, words):
    with pytest.raises(parskel.InputError, match=words):
        parskel.solve("quad:2", Problem(**{"velocity": [1, 0], "source": 1} | keys))
