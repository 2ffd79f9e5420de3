"""Time the loading of meshes: from three formats for docs/meshes.md, and on several ranks for docs/scaling.md.

Usage: python benchmarks/loading.py [formats] [ranks]
"""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from runs import ENVIRONMENT, fastest, hardware, heading, show
from scipy.io import netcdf_file

from parskel.mesh.generate.generators import generate

TIMED = """
import json, sys
from parskel.base.launcher import prepare_process
prepare_process()
import parskel
from parskel.base.progress import peak_memory_mb
parskel.load_mesh("tet:4")
idle = peak_memory_mb()
mesh = parskel.load_mesh(sys.argv[1])
seconds, memory = zip(*mesh.comm.allgather((sum(mesh.timings.values()), peak_memory_mb() - idle)))
if mesh.comm.rank == 0:
    print(json.dumps({"cells": mesh.cell_count, "seconds": max(seconds), "memory": memory}))
"""


def lattice(n: int) -> tuple[np.ndarray, np.ndarray]:
    """Return points, and the corners of hexahedra counted from 1."""
    numbers = 1 + np.arange((n + 1) ** 3).reshape(n + 1, n + 1, n + 1)
    corners = [
        numbers[i : n + i, j : n + j, k : n + k].ravel() for k in (0, 1) for i, j in [(0, 0), (1, 0), (1, 1), (0, 1)]
    ]
    return np.indices(numbers.shape).reshape(3, -1).T / n, np.column_stack(corners)


def abaqus(path: Path, n: int) -> None:
    points, cells = lattice(n)
    with path.open("w") as file:
        np.savetxt(file, np.c_[1 : len(points) + 1, points], "%d, %.8g, %.8g, %.8g", header="*Node", comments="")
        np.savetxt(
            file, np.c_[1 : len(cells) + 1, cells], "%d", ", ", header="*Element, type=DC3D8, elset=all", comments=""
        )


def exodus(path: Path, n: int) -> None:
    points, cells = lattice(n)
    sizes = {"num_dim": 3, "num_nodes": len(points), "num_elem": len(cells), "num_el_blk": 1}
    with netcdf_file(path, "w", version=2) as file:
        for name, size in (sizes | {"num_el_in_blk1": len(cells), "num_nod_per_el1": 8}).items():
            file.createDimension(name, size)
        file.createVariable("coord", "d", ("num_dim", "num_nodes"))[:] = points.T
        file.createVariable("eb_prop1", "i", ("num_el_blk",))[:] = 1
        block = file.createVariable("connect1", "i", ("num_el_in_blk1", "num_nod_per_el1"))
        block[:] = cells
        block.elem_type = "HEX8"


def grdecl(path: Path, n: int, warp: float) -> None:
    """Layers of 2 m under cells of 100 m, with four faults through the whole grid whose throws vary along them."""
    x, y = np.meshgrid(100.0 * np.arange(n + 1), 100.0 * np.arange(n + 1))
    corner = (np.arange(2 * n) + 1) // 2
    block = np.arange(2 * n) // 2 * 3 // n
    top = 2000 + warp * np.sin(x / 300) * np.sin(y / 400)
    throws = block * (3.3 + warp * np.sin(corner / 7))[:, None] + 4.7 * block[:, None]
    depths = top[corner][:, corner] + throws + 2 * corner[:, None, None]
    with path.open("w") as file:
        pillars = np.stack([x, y, 0 * x, x, y, 0 * x + 3000], axis=2).reshape(-1, 6)
        np.savetxt(file, pillars, "%.2f", header=f"SPECGRID\n{n} {n} {n} 1 F /\nCOORD", footer="/", comments="")
        np.savetxt(file, depths.reshape(-1, 8), "%.2f", header="ZCORN", footer="/", comments="")


def gmsh(path: Path, n: int) -> None:
    """The tetrahedra of `tet:n` as text, in a random order, which is the worst that a mesher leaves them in."""
    mesh = generate(f"tet:{n}")
    cells = 1 + np.random.default_rng(0).permutation(mesh.cell_points.values.reshape(-1, 4))
    with path.open("w") as file:
        file.write("$MeshFormat\n2.2 0 8\n$EndMeshFormat\n")
        for name, rows, layout in ("Nodes", mesh.points, " %.16g" * 3), ("Elements", cells, " 4 2 1 1" + " %d" * 4):
            table = np.c_[1 : len(rows) + 1, rows]
            np.savetxt(file, table, "%d" + layout, header=f"${name}\n{len(rows)}", footer=f"$End{name}", comments="")


def measured(path: Path, ranks: int = 1) -> dict:
    """Return the best of three runs, since the first may compile."""
    command = ["mpiexec", "-n", str(ranks)] * (ranks > 1) + [sys.executable, "-c", TIMED, path]
    runs = [subprocess.check_output(command, env=ENVIRONMENT, text=True) for _ in range(3)]
    return fastest([json.loads(run[run.index("{") : run.index("}") + 1]) for run in runs])


WRITERS = {
    "Abaqus": ("a.inp", abaqus),
    "Exodus": ("a.exo", exodus),
    "GRDECL, four faults": ("a.grdecl", lambda path, n: grdecl(path, n, 0)),
    "the same, with every layer warped": ("a.grdecl", lambda path, n: grdecl(path, n, 5)),
}


def formats(folder: Path) -> None:
    heading("Seconds to load", "97,336 cells", "1,000,000 cells")
    for title, (name, write) in WRITERS.items():
        times = []
        for n in 46, 100:
            write(folder / name, n)
            times.append(f"{measured(folder / name)['seconds']:.1f}")
        show(title, *times)


def ranks(folder: Path) -> None:
    heading("Cells", "Ranks", "Seconds", "Largest rank above idle, MB", "Mean rank")
    for n in 44, 95:
        gmsh(folder / "a.msh", n)
        for count in 1, 2, 8:
            run = measured(folder / "a.msh", count)
            memory = (f"{measure(run['memory']):,.0f}" for measure in (max, np.mean))
            show(f"{run['cells']:,}", count, f"{run['seconds']:.1f}", *memory)


if __name__ == "__main__":
    print(hardware())
    with tempfile.TemporaryDirectory() as folder:
        for part in sys.argv[1:] or ("formats", "ranks"):
            {"formats": formats, "ranks": ranks}[part](Path(folder))
