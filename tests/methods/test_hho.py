import pytest
from support import TIGHT, orders, patch_error, reference_problem

import parskel


def degrees(top):
    return [(k, l) for k in range(top + 1) for l in range(max(0, k - 1), k + 2)]


@pytest.mark.parametrize("name", ["tri:2", "voronoi2d:4"])
@pytest.mark.parametrize("k, l", [*degrees(6), (8, 8)])
def test_polynomials_are_exact_in_2d(name, k, l):
    assert patch_error(parskel.load_mesh(name), parskel.method("hho", k, l)) < 1e-9


@pytest.mark.parametrize("name", ["tet:1", "voronoi3d:2"])
@pytest.mark.parametrize("k, l", [*degrees(4), (6, 6)])
def test_polynomials_are_exact_in_3d(name, k, l):
    assert patch_error(parskel.load_mesh(name), parskel.method("hho", k, l)) < 1e-9


@pytest.mark.parametrize(
    "meshes, k",
    [(["voronoi2d:8", "voronoi2d:16", "voronoi2d:32"], k) for k in range(5)]
    + [(["voronoi3d:5", "voronoi3d:10"], k) for k in range(3)],
)
def test_orders_on_voronoi_meshes(meshes, k):
    slopes = orders(meshes, parskel.method("hho", k))
    assert slopes["gradient"] > k + 0.85 and slopes["l2"] > k + 1.8


@pytest.mark.parametrize(
    "name, k, energy, integral",
    [("quad:4", 0, 11.464733, 0.71116566), ("tri:4", 1, 8.3365814, 0.56803588), ("tet:2", 3, 4.7256573, 0.42752803)],
)
def test_reference_values(name, k, energy, integral):
    mesh = parskel.load_mesh(name)
    solution = parskel.solve(mesh, reference_problem(mesh.dimension), parskel.method("hho", k), TIGHT)
    assert (solution.energy, solution.integral) == pytest.approx((energy, integral), rel=1e-7)
