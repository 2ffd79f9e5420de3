import numpy as np
import pytest
from matplotlib.image import imread
from support import TIGHT, read_grid, vtk_array, vtk_measures

import parskel
from parskel.post.picture import picture


def cubic(name):
    return parskel.solve(
        parskel.load_mesh(name), parskel.Problem(diffusion=2, exact="x**3 + y"), parskel.method("hho", 2), TIGHT
    )


def check_values(name):
    solution = cubic(name)
    d = solution.mesh.dimension
    points = np.vstack([np.random.default_rng(0).random((300, d)), np.indices((5,) * d).reshape(d, -1).T / 4])
    values, (x, y) = solution.evaluate(points), points.T[:2]
    assert np.allclose(values.potential, x**3 + y) and np.allclose(values.flux[:, 0], -6 * x**2)
    outside = solution.evaluate([1.001] * d)
    assert np.isnan(outside.potential).all() and outside.cell.tolist() == [-1]


@pytest.mark.parametrize("name", ["quad:4", "nonconvex2d:2", "voronoi3d:3", "nonconvex3d:2"])
def test_values_at_points_faces_and_corners(name):
    check_values(name)


@pytest.mark.mpi
@pytest.mark.parametrize("name", ["quad:1", "hex:4"])
def test_values_across_ranks(name):
    check_values(name)


def test_a_point_in_the_notch_belongs_to_the_small_cell():
    assert cubic("nonconvex2d:1").evaluate([[0.6, 0.6], [0.4, 0.9], [0.7, 0.7]]).cell.tolist() == [3, 0, 3]


@pytest.mark.parametrize("name", ["nonconvex2d:2", "voronoi3d:2"])
def test_the_detail_file_shows_the_polynomial(tmp_path, name):
    solution = cubic(name)
    solution.write(tmp_path)
    grid = read_grid(tmp_path / "detail.pvtu")
    (x, y, _), measures = vtk_array(grid.GetPoints()).T, vtk_measures(grid, "Area" if "2d" in name else "Volume")
    assert np.allclose(vtk_array(grid.GetPointData(), "potential"), x**3 + y) and len(x) > 10 * len(
        solution.mesh.local.points
    )
    assert measures.min() > 0 and measures.sum() == pytest.approx(1)
    solution.write(tmp_path, parskel.Output(subdivisions=0))
    assert not (tmp_path / "detail.pvtu").exists()


def test_the_picture_shows_the_slice():
    solution = cubic("hex:2")
    image = picture(solution.mesh, solution.fields, "x=0.5").axes[0].images[0].get_array()
    assert np.allclose(image[7], 0.125 + (np.arange(600) + 0.5) / 600)


@pytest.mark.mpi
def test_ranks_draw_one_picture(shared_path):
    cubic("lshape:1").write(shared_path, parskel.Output(plot=True))
    assert imread(shared_path / "solution.png").std() > 0.1
