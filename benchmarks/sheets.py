"""Measure what random discs add to a solve, for docs/sheets.md.

Usage: python benchmarks/sheets.py [MESH ...]

The default meshes have about 100,000 cells. Each run is a process of its own, and the times are the least of two
rounds. 1,000 discs need about 8 GB of memory.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
from runs import hardware, heading, parskel, show

PHASES = "mesh", "partition", "assemble", "solve", "recover"  # The first has the cutting.
PLAIN = "problem.source = 1\nboundary = { xmin.dirichlet = 1, xmax.dirichlet = 0, default.neumann = 0 }\n"
NETWORKS = [(0, 1), (100, 1e4), (100, 1e-4), (1000, 1e4), (1000, 1e-4)]  # the number of discs, and their K


def case(folder: Path, mesh: str, discs: int, diffusion: float) -> Path:
    """Write a case with discs of radius 0.12 anywhere in the unit cube, and turned any way."""
    rng = np.random.default_rng(1)
    rows = np.column_stack([rng.uniform(size=(discs, 3)), np.full(discs, 0.12), rng.normal(size=(discs, 3))])
    np.savetxt(folder / "discs.csv", rows, delimiter=",", header="x,y,z,radius,nx,ny,nz", comments="")
    sheets = f'sheets.discs = {{ file = "discs.csv", thickness = 1e-4, diffusion = {diffusion} }}\n' * bool(discs)
    (folder / "case.toml").write_text(f'mesh = "{mesh}"\noutput.vtk = false\n{PLAIN}{sheets}')
    return folder / "case.toml"


def run(mesh: str, discs: int, diffusion: float, ranks: int = 1) -> dict:
    with tempfile.TemporaryDirectory() as folder:
        summary = parskel(case(Path(folder), mesh, discs, diffusion), ranks=ranks)
    return summary | {"seconds": sum(summary["timings"][phase] for phase in PHASES)}


def table(mesh: str) -> None:
    rounds = [[run(mesh, *network) for network in NETWORKS] for _ in range(2)]
    seconds, walls = (np.min([[each[key] for each in runs] for runs in rounds], axis=0) for key in ("seconds", "wall"))
    for (discs, diffusion), first, time, wall in zip(NETWORKS, rounds[0], seconds, walls, strict=True):
        iterations = [each["solver"]["iterations"] for each in (first, run(mesh, discs, diffusion, ranks=16))]
        title = f"`{mesh}`" + f", {discs:,} discs of K = {diffusion:.0e}" * bool(discs)
        ratios = f"{time / seconds[0]:.1f}", f"{wall / walls[0]:.1f}"
        show(title, f"{first['cells']:,}", f"{first['unknowns']:,}", *ratios, *iterations)


if __name__ == "__main__":
    print(hardware())
    heading("Mesh", "Cells", "Unknowns", "Time", "Whole process", "Iterations", "On 16 ranks")
    for name in sys.argv[1:] or ["hex:47", "tet:26"]:
        table(name)
