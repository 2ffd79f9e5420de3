"""Notices about data that lie between the quadrature points, and about jumps that a derived source leaves out."""

import re

import numpy as np
import pytest
from support import DIRECT, other_notices

import parskel
from parskel import CellData, Dirichlet, Neumann, Problem, Region, Robin
from parskel.problem.formulas.expression import FUNCTIONS, Program
from parskel.problem.formulas.intervals import Interval, enclose
from parskel.problem.formulas.parsing import parse

R = "hypot(x - 0.33, y - 0.41)"
KINKED = "where(x < 0.5, 10*x, 4.5 + x)"


def notices(mesh, degree=1, **keys):
    mesh = parskel.load_mesh(mesh) if isinstance(mesh, str) else mesh
    return other_notices(parskel.solve(mesh, Problem(**keys), parskel.method("hdg", degree)))


def place(notice):
    return np.array(re.search(r"near \((.*?)\)", notice)[1].split(","), float)


def squares(n, move=lambda points: points):
    """Squares with the regions `left` and `right`, and cell data K of 1 and 10 in them."""
    points = np.stack(np.meshgrid(*[np.linspace(0, 1, n + 1)] * 2, indexing="ij"), axis=-1).reshape(-1, 2)
    cells = [[p, p + n + 1, p + n + 2, p + 1] for i in range(n) for p in range(i * (n + 1), i * (n + 1) + n)]
    left, right = np.split(np.arange(n * n), 2)
    K = np.repeat([1.0, 10.0], n * n // 2)
    return parskel.mesh_from_arrays(move(points), cells, regions={"left": left, "right": right}, cell_data={"K": K})


@pytest.mark.parametrize(
    "source",
    [
        f"where({R} < 1e-3, 1e4, 0)",
        f"1 + where({R} > 1e-3, 0, 1e4)",
        f"1 + ({R} < 1e-3)*5",
        f"1 + max(0, 1e-3 - {R})",
        f"1 + where(x < 0.5, where({R} < 1e-3, 1, 2), 3)",
        f"1 + (x > 0.75 or {R} < 1e-3)",
        "1 + (0.329 < x < 0.331 and 0.409 < y < 0.411)",
        f"exp(-({R}/1e-3)^2)",
        f"1 + 1e9*exp(-({R}/1e-5)^2)",
        f"1 + 1/cosh({R}/1e-4)^2",
    ],
)
def test_a_narrow_source_is_located(source):
    (notice,) = notices("quad:8", source=source)
    assert notice.startswith("problem.source") and place(notice) == pytest.approx([0.33, 0.41], abs=2e-3)


@pytest.mark.parametrize(
    "strip",
    [
        "abs(x - 0.42) < 1e-5",
        "0.42 < x < 0.42001",
        "not (x < 0.42 or x > 0.42001)",
        "(x > 0.42) - (x > 0.42001)",
        "where(x > 0.42, where(x < 0.42001, 1, 0), 0)",
        "(1 + sign(x - 0.42))*(1 - sign(x - 0.42001))",
        "(x + 0.58) % 1 < 1e-5",
    ],
)
@pytest.mark.parametrize("mesh, degree", [("voronoi2d:4", 2), ("voronoi3d:2", 0)])
def test_a_narrow_seal_is_located(strip, mesh, degree):
    (notice,) = notices(mesh, degree, diffusion=f"where({strip}, 1e-6, 1)", source=1)
    assert notice.startswith("problem.diffusion") and place(notice)[0] == pytest.approx(0.42, abs=2e-5)


PATCH = "where(abs(y - 0.41) < 1e-4, 1, 0)"


@pytest.mark.parametrize(
    "keys, key",
    [
        ({"reaction": PATCH}, "problem.reaction"),
        ({"regions": {"left": Region(diffusion=[1, f"1 + {PATCH}"])}}, "regions.left.diffusion"),
        ({"boundary": {"xmin": Dirichlet(PATCH)}}, "boundary.xmin.dirichlet"),
        ({"boundary": {"xmin": Neumann(PATCH)}}, "boundary.xmin.neumann"),
        ({"boundary": {"xmin": Robin(PATCH, 1)}}, "boundary.xmin.robin.alpha"),
        ({"boundary": {"default": Dirichlet("where(x == 0, 1, 0)")}}, "boundary.default.dirichlet"),
        ({"exact": "max(0, 1e-8 - (y - 0.41)^2)^2"}, "problem.exact"),
        ({"source": lambda x, y: 1.0 * (np.hypot(x - 0.33, y - 0.41) < 1e-3)}, "problem.source"),
        ({"source": lambda x, y: np.exp(-((np.hypot(x - 0.33, y - 0.41) / 3e-3) ** 2))}, "problem.source"),
        ({"source": "tanh((x - 0.42)/1e-6) - tanh((x - 0.4201)/1e-6)"}, "problem.source"),
        ({"source": "where(x > 2, 1, 0)"}, "problem.source"),
    ],
)
def test_the_notice_names_the_key(keys, key):
    (notice,) = notices(squares(4), **keys)
    assert notice.startswith(key + " ")


@pytest.mark.parametrize(
    "keys",
    [
        {"source": "where(x > 2, 5, 1)", "diffusion": "where(0 <= x <= 1 and x + y < 2, 1, 2)"},
        {"source": "where(x < 0.5, 1, where(x < 0.3, 2, 3))"},
        {"source": "where(x == 0.3, 0, 1) + exp(-(x - 1.5)^2/1e-3) + 1/(1 + exp((x - 0.5)/0.01))"},
        {"source": f"exp(-({R}/0.1)^2) + max(0, 0.2 - {R})", "diffusion": "exp(10*x - 5)"},
        {"source": "1/hypot(x, y)"},
        {"source": lambda x, y: np.sin(2 * np.pi * x) * (y < 0.25)},
        {"source": "where(x < 0.5, 1, 0)", "regions": {"left": Region(source=2)}},
        {"source": 1, "regions": {"right": Region(diffusion="where(x <= 0.5, 1, 2)")}},
        {"boundary": {"xmin": Dirichlet("where(x > 0.5, 1, y)"), "ymin": Neumann("where(y > 0, y, 0)")}},
        {"exact": "sin(x)*sinh(y)"},
        {"exact": KINKED, "diffusion": "where(x < 0.5, 1, 10)"},
        {"exact": KINKED, "diffusion": CellData("K")},
        {"exact": KINKED + " + y", "regions": {"right": Region(diffusion=10)}},
        {"exact": "y^2", "diffusion": CellData("K")},
        {"exact": "abs(x - 0.43)^3 + max(0, y - 0.5)^2"},
        {"exact": "min(10*(x + y - 1), x + y - 1) + x - y", "diffusion": "where(x + y < 1, 1, 10)"},
        {"exact": f"where({R} < 0.3, {R}^2, ({R}^2 + 0.81)/10)", "diffusion": f"where({R} < 0.3, 1, 10)"},
        {"exact": "hypot(x, y)^(2/3) * sin(2/3*atan2(y, x))"},
    ],
)
def test_resolved_and_harmless_data_get_no_notice(keys):
    assert notices(squares(8), **keys) == ()


def test_faces_may_stand_for_a_curved_interface():
    def bend(points):
        radius, angle = 0.5 + points[:, 0], points[:, 1]
        return np.column_stack([radius * np.cos(angle), radius * np.sin(angle)])

    mesh = squares(8, bend)
    exact = "where(x^2 + y^2 < 1, x^2 + y^2, (x^2 + y^2 + 9)/10)"
    assert notices(mesh, exact=exact, diffusion=CellData("K")) == ()
    assert "normal flux" in notices(mesh, exact=exact, regions={"right": Region(diffusion=9)})[0]


def test_a_flux_that_is_zero_on_all_faces_and_on_the_interface_is_continuous():
    assert notices("quad:1", 2, exact="max(0, 0.16 - (x - 0.5)^2 - (y - 0.5)^2)^2") == ()


def test_coordinates_may_be_rounded():
    mesh = squares(4, lambda points: (0.2 * points).astype(np.float32).astype(float))
    regions = {"left": Region(diffusion="where(x < 0.1, 1, 7)"), "right": Region(diffusion=10)}
    assert notices(mesh, exact="where(x < 0.1, 10*x, 0.9 + x)", regions=regions) == ()


@pytest.mark.parametrize(
    "keys, x, in_flux",
    [
        ({"exact": "abs(x - 0.5)"}, 0.5, True),
        ({"exact": "max(x, 0.43) + 300"}, 0.43, True),
        ({"exact": "min(x, 0.375)"}, 0.375, True),
        ({"exact": "sign(x - 0.43)"}, 0.43, False),
        ({"exact": "x % 0.6"}, 0.6, False),
        ({"exact": "floor(2*x)"}, 0.5, False),
        ({"exact": "x", "diffusion": "where(x < 0.43, 1e-12, 2e-12)"}, 0.43, True),
        ({"exact": "x", "diffusion": CellData("K")}, 0.5, True),
        ({"exact": KINKED, "regions": {"right": Region(diffusion=9.9)}}, 0.5, True),
    ],
)
def test_a_jump_that_the_derived_source_lacks_is_located(keys, x, in_flux):
    (notice,) = notices(squares(4), **keys)
    assert "problem.exact" in notice and notice.startswith("the normal flux") == in_flux
    assert place(notice)[0] == pytest.approx(x)


def test_a_given_source_is_not_checked_against_the_exact_solution():
    assert notices("quad:4", exact="abs(x - 0.5)", source=0) == ()


def test_the_notice_goes_once_the_mesh_sees_the_source():
    problem = Problem(source=f"exp(-({R}/0.01)^2)")
    assert parskel.solve(parskel.load_mesh("quad:2"), problem, solver=DIRECT).notices
    fine = parskel.solve(parskel.load_mesh("quad:64"), problem, solver=DIRECT)
    assert not fine.notices and sum(fine.outflow.values()) == pytest.approx(np.pi * 1e-4, rel=1e-2)


@pytest.mark.mpi
def test_ranks_agree(world):
    mesh = parskel.load_mesh("quad:12")
    for keys, count in [
        ({"source": "where(x + y < 0.1, 1, 0)", "boundary": {"xmax": Dirichlet("y > 0.9")}}, 0),
        ({"source": f"{R} < 1e-4", "boundary": {"xmax": Neumann(PATCH)}}, 2),
        ({"source": lambda x, y: 1.0 * (x + y < 0.1)}, 0),
        ({"source": lambda x, y: 1.0 * (x + y < 1e-4)}, 1),
        ({"exact": KINKED, "diffusion": "where(x < 0.5, 1, 10)"}, 0),
        ({"exact": "abs(x - 0.5)"}, 1),
    ]:
        found = notices(mesh, **keys)
        assert len(found) == count and found == world.bcast(found)


@pytest.mark.parametrize(
    "formula",
    [f"{name}(x, y)" if name in ("atan2", "hypot", "min", "max") else f"{name}(x)" for name in FUNCTIONS]
    + ["x*y - x/y", "x^2", "x^-3", "x^y", "x % 0.7", "where(x < y, x, 2 - y)", "x <= y", "floor(x) != 1"],
)
def test_intervals_enclose_the_values(formula):
    random = np.random.default_rng(1)
    low = random.uniform(-4, 4, (2, 300))
    width = 10 ** random.uniform(-2, 0.7, low.shape)
    root = parse(formula, "f")
    bounds = enclose(root, Interval(low, low + width))
    (values,) = Program([root])(low[:, None] + width[:, None] * random.random((2, 40, 300)), None)
    assert not (values < bounds.low).any() and not (values > bounds.high).any()
    assert np.isfinite(bounds).all(axis=0).mean() > 0.1
