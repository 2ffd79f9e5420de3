"""Draw the README's picture: a solution on a Voronoi mesh, with one octant taken away."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.colors import Normalize
from mpl_toolkits.mplot3d.art3d import Poly3DCollection

import parskel

mesh = parskel.load_mesh("voronoi3d:14")
solution = parskel.solve(mesh, parskel.Problem(exact="sin(pi*x)*sin(pi*y)*sin(pi*z)"))
kept = np.flatnonzero((mesh.local.geometry.centers < 0.5).any(axis=0))
part = mesh.local.take(kept)
skin = np.flatnonzero(part.face_cells[1] < 0)
values = solution.fields.potential.at(kept[part.face_cells[0, skin]], part.geometry.face_centers[:, None, skin])[0, 0]

figure = plt.figure(figsize=(5.4, 4.2))
axes = figure.add_axes((-0.05, -0.03, 0.95, 1.08), projection="3d")
polygons = Poly3DCollection([part.points[part.faces[face]] for face in skin], array=values, norm=Normalize(0, 1))
polygons.set(edgecolor="white", linewidth=0.25)
axes.add_collection3d(polygons)
axes.set(xlim=(0, 1), ylim=(0, 1), zlim=(0, 1), box_aspect=(1, 1, 1))
axes.view_init(26, 40)
axes.set_axis_off()
figure.colorbar(polygons, figure.add_axes((0.85, 0.2, 0.03, 0.6)), label="u")
figure.savefig(Path(__file__).with_suffix(".png"), dpi=110)
