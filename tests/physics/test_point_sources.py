import numpy as np
import pytest

import parskel
from parskel import Neumann, Problem, Solver, Source
from parskel.methods.catalogue import CATALOGUE

INSULATED = {"default": Neumann(0)}


def green(x, y, at):
    """Return the Green's function of the unit square below its source, as a sine series."""
    n = np.pi * np.arange(1, 60)
    return (2 * np.sin(n * x) * np.sin(n * at[0]) * np.sinh(n * y) * np.sinh(n * (1 - at[1])) / (n * np.sinh(n))).sum()


@pytest.mark.mpi
@pytest.mark.parametrize("at", [(0.5, 0.5), (0.5, 0.55), (0.61, 0.73)])
def test_a_point_on_a_corner_or_a_face_counts_once(at):
    solution = parskel.solve("quad:12", Problem(sources={"well": Source(at=at, rate=3)}), parskel.method("hho", 2))
    assert sum(solution.outflow.values()) == pytest.approx(3, rel=1e-7)
    assert solution.probe({"p": [0.2, 0.1]})["p"] == pytest.approx(3 * green(0.2, 0.1, at), rel=2e-3)


@pytest.mark.parametrize("name", CATALOGUE)
def test_a_wire_across_the_body_gives_a_hat(name):
    wire = Source(along=[[0.5, 0], [0.5, 0.3], [0.5, 1]], rate=4)
    problem = Problem(sources={"wire": wire}, boundary={"ymin": Neumann(0), "ymax": Neumann(0)})
    solution = parskel.solve("tri:8", problem, name)
    assert (solution.outflow["xmin"], solution.outflow["xmax"]) == pytest.approx((2, 2), rel=1e-3)
    assert solution.probe({"p": [0.2, 0.4]})["p"] == pytest.approx(0.4, rel=5e-3)


@pytest.mark.mpi
@pytest.mark.parametrize("mesh", ["tet:3", "voronoi3d:3"])
def test_a_bent_line_is_integrated_exactly(mesh):
    # The flow out of x = 1 is the mean of x along the line, since x solves the adjoint problem.
    corners = np.array([[0, 0, 0], [1 / 3, 1 / 3, 1 / 3], [0.9, 0.4, 1]])
    lengths = np.linalg.norm(np.diff(corners, axis=0), axis=1)
    walls = {"xmin": parskel.Dirichlet(0), "xmax": parskel.Dirichlet(0), **INSULATED}
    solution = parskel.solve(mesh, Problem(sources={"wire": Source(along=corners, rate=1)}, boundary=walls))
    assert solution.outflow["xmax"] == pytest.approx(lengths @ (corners[1:, 0] + corners[:-1, 0]) / 2 / lengths.sum())


@pytest.mark.mpi
@pytest.mark.parametrize("place", [{"at": [0, 0.3]}, {"at": [1, 1]}, {"along": [[1, 0], [1, 0.6]]}])
def test_a_source_on_a_periodic_face_feeds_both_sides(place):
    boundary = {"xmin": parskel.Periodic("xmax"), "ymin": parskel.Periodic("ymax")}
    solution = parskel.solve("quad:4", Problem(reaction=1, sources={"s": Source(rate=1, **place)}, boundary=boundary))
    values = solution.probe({"left": [0.1, 0.1], "right": [0.9, 0.1]})
    assert (values["left"], solution.integral) == pytest.approx((values["right"], 1), rel=1e-6)


def test_a_doublet_balances_in_a_closed_reservoir():
    def doublet(rate):
        wells = {"in": Source(at=[0, 0], rate=1), "out": Source(at=[1, 1], rate=rate)}
        return parskel.solve("quad:4", Problem(sources=wells, boundary=INSULATED))

    values = doublet(-1).probe({"a": [0.3, 0.2], "b": [0.7, 0.8]})
    assert values["a"] == pytest.approx(-values["b"])
    assert values["a"] > 0.1
    with pytest.raises(parskel.InputError, match="must add up to zero"):
        doublet(-0.9)


def test_a_pump_follows_its_table():
    pump = Source(at=[0.5, 0.5], rate=parskel.Table([[0, 0], [50, 0], [50, -2], [51, -2], [51, 0]], "t"))
    time = parskel.Time(100, tolerance=1e-2)
    solution = parskel.solve("quad:2", Problem(sources={"pump": pump}, boundary=INSULATED), time=time)
    assert (solution.integral, solution.time.supplied) == pytest.approx((-2, -2))


def test_the_saddle_point_formulation_agrees():
    problem = Problem(sources={"well": Source(at=[0.3, 0.6], rate=1)})
    condensed = parskel.solve("tri:3", problem, "mho")
    assert parskel.solve("tri:3", problem, "mho", Solver(formulation="mixed")).energy == pytest.approx(condensed.energy)


@pytest.mark.parametrize(
    ("source", "words"),
    [
        (Source(at=[2, 2], rate=1), r"sources.stray is at \(2, 2\), outside"),
        (Source(along=[[0.5, 0.5], [0.5, 2.5]], rate=1), "75.00% of its length"),
        (Source(at=[0.5, 0.5, 0], rate=1), "2 finite numbers"),
        (Source(along=[[0.5, 0.5]], rate=1), "two or more different points"),
        (Source(rate=1), "either a point"),
        (Source(at=[0.5, 0.5], rate="x"), "not on the position"),
        (Source(at=[0.5, 0.5], rate="t"), "the run is steady"),
    ],
)
def test_refusals(source, words):
    with pytest.raises(parskel.InputError, match=words):
        parskel.solve("quad:2", Problem(sources={"stray": source}))
