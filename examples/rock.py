"""Flow through a heterogeneous rock, and its effective permeability.

mpiexec -n 4 python examples/rock.py
"""

import numpy as np
from scipy.ndimage import gaussian_filter

import parskel

LENGTH, CELLS = 100.0, 96  # metres, and cells along a side
VISCOSITY, PRESSURE_DROP = 1e-3, 1e6  # Pa s, Pa

# A log-normal permeability about 1e-13 m², in beds that are longer than they are thick.
noise = gaussian_filter(np.random.default_rng(7).normal(size=(CELLS, CELLS)), sigma=(2, 6))
permeability = 1e-13 * np.exp(2 * noise / noise.std()).ravel()

y, x = np.indices((CELLS + 1, CELLS + 1)) * LENGTH / CELLS
corner = np.arange(x.size).reshape(x.shape)[:-1, :-1].reshape(-1, 1)
mesh = parskel.mesh_from_arrays(
    np.column_stack([x.ravel(), y.ravel()]),
    corner + np.array([0, 1, CELLS + 2, CELLS + 1]),
    cell_data={"mobility": permeability / VISCOSITY},
)
problem = parskel.Problem(
    diffusion=parskel.CellData("mobility"),
    boundary={"xmin": parskel.Dirichlet(PRESSURE_DROP), "xmax": parskel.Dirichlet(0), "default": parskel.Neumann(0)},
)
solution = parskel.solve(mesh, problem, parskel.method("mho", degree=1), parskel.Solver(rtol=1e-10))
solution.write("results", parskel.Output(plot=True))

effective = solution.outflow["xmax"] * VISCOSITY / PRESSURE_DROP  # Darcy's law, for a square
harmonic, arithmetic = 1 / np.mean(1 / permeability), np.mean(permeability)
if mesh.comm.rank == 0:
    print(f"effective permeability {effective:.3e} m², between the means {harmonic:.3e} and {arithmetic:.3e}")
