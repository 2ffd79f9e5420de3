import numpy as np
import pytest
from support import TIGHT

import parskel
from parskel import Dirichlet, Neumann, Problem


def disc(facets):
    """A regular polygon, of which four facets lie on the sides of the bounding box."""
    angles = 2 * np.pi * (np.arange(facets) + 0.5) / facets
    points = [*zip(np.cos(angles), np.sin(angles), strict=True), (0, 0)]
    return parskel.mesh_from_arrays(points, [[i, (i + 1) % facets, facets] for i in range(facets)])


@pytest.mark.mpi
def test_the_sides_of_a_box_add_up():
    solution = parskel.solve("quad:4", Problem(source=2, boundary={"xmin": Neumann(1)}), solver=TIGHT)
    assert list(solution.outflow) == ["xmin", "xmax", "ymin", "ymax"]
    assert sum(solution.outflow.values()) == pytest.approx(2)
    assert solution.outflow_by_condition == pytest.approx({"xmin": -1, "default": 3})


@pytest.mark.mpi
def test_default_is_listed_where_names_leave_a_gap():
    solution = parskel.solve("lshape:2", Problem(source=1, boundary={"xmin": Neumann(1)}), solver=TIGHT)
    assert solution.outflow["default"] == pytest.approx(5)
    assert solution.outflow_by_condition == pytest.approx({"xmin": -2, "default": 5})


@pytest.mark.mpi
def test_a_face_with_two_conditions_counts_for_the_later():
    problem = Problem(boundary={"xmin": Neumann(1), "heater": Neumann(10, where="x == 0 and y < 0.5")})
    solution = parskel.solve("quad:4", problem, solver=TIGHT)
    assert solution.outflow["xmin"] == pytest.approx(-5.5)
    assert solution.outflow_by_condition == pytest.approx({"xmin": -0.5, "heater": -5, "default": 5.5})


@pytest.mark.mpi
def test_the_facets_of_a_circle_are_listed_only_if_they_have_a_condition():
    mesh = disc(16)
    area = 8 * np.sin(np.pi / 8)
    assert parskel.solve(mesh, Problem(source=1)).outflow == pytest.approx({"default": area})
    solution = parskel.solve(mesh, Problem(source=1, boundary={"ymin": Dirichlet(0), "default": Neumann(0)}))
    assert solution.outflow == pytest.approx({"ymin": area, "default": 0}, abs=1e-6)


@pytest.mark.parametrize(("facets", "sides"), [(4, 4), (8, 4), (12, 0), (400, 0), (10_000, 0)])
def test_sides_between_sharp_corners_are_kept(facets, sides):
    assert len(disc(facets).boundary_names) == sides


@pytest.mark.mpi
def test_inner_faces_in_a_boundary_get_a_notice():
    points = [[x, y] for y in (0, 1) for x in range(4)]
    cells = [[x, x + 1, x + 5, x + 4] for x in range(3)]
    mesh = parskel.mesh_from_arrays(points, cells, boundaries={"heater": [[1, 5], [2, 6], [3, 7]]})
    solution = parskel.solve(mesh, parskel.Problem(boundary={"heater": parskel.Neumann(100)}))
    assert "boundary.heater does not hold on the 2 of its faces that lie inside" in "".join(solution.notices)
