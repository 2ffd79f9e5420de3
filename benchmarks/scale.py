"""Measure for docs/scaling.md, and the levels of BDDC for docs/solvers.md. It takes twenty minutes and 16 GB.

Usage: python benchmarks/scale.py [weak] [levels] [large]
"""

import subprocess
import sys
import tempfile
import time

from runs import ENVIRONMENT, hardware, heading, parskel, show

WEAK = {8: "tet:16", 64: "tet:32"}
POLYHEDRA = {8: "voronoi3d:16", 64: "voronoi3d:32"}
LARGE = "tet:30", "tet:66"
ONE_SIDE = ("boundary.xmin.dirichlet=0", "boundary.default.neumann=0")
PROBLEMS = {
    "u given on all sides": ("tet:24",),
    "u given on one side": ("voronoi3d:24", *ONE_SIDE),
    "stripes of K = 1e6, one side": ("tri:160", "problem.diffusion=where(floor(5*x) % 2 == 0, 1e6, 1)", *ONE_SIDE),
}


def weak() -> None:
    idle = parskel("--mesh", "tet:4", ranks=8)["memory_mb"]
    heading(
        "Mesh", "Preconditioner", "Iterations", "Largest rank above idle, MB", "Coarse size", "Imbalance", "Edge cut"
    )
    with tempfile.TemporaryDirectory() as folder:
        files = {ranks: f"{folder}/{ranks}.h5" for ranks in WEAK}
        for ranks, file in files.items():
            subprocess.check_output([sys.executable, "-m", "parskel", "mesh", WEAK[ranks], "-o", file], env=ENVIRONMENT)
        for kind, meshes in ("generated", WEAK), ("HDF5", files), ("Voronoi", POLYHEDRA):
            for name in "auto", "bddc":
                runs = [
                    parskel("--mesh", mesh, "--preconditioner", name, ranks=ranks) for ranks, mesh in meshes.items()
                ]
                measures = [
                    (
                        run["solver"]["iterations"],
                        round(run["memory_mb"] - idle),
                        run["solver"]["coarse_size"] or "-",
                        round(run["partition"]["imbalance"], 2),
                        run["partition"]["edge_cut"],
                    )
                    for run in runs
                ]
                show(kind, name, *(f"{few} → {many}" for few, many in zip(*measures, strict=True)))


def levels() -> None:
    """Above 128 ranks BDDC has three levels by default."""
    heading("Problem on 144 ranks", "Coarse size", "Two levels", "Three levels")
    for title, (mesh, *settings) in PROBLEMS.items():
        words = ["--mesh", mesh, "--preconditioner", "bddc", "--set", "problem.source=1", "output.vtk=false", *settings]
        two, three = (parskel(*words, *more, ranks=144)["solver"] for more in (["--", "-pc_bddc_levels", 0], []))
        assert "2 levels" in two["detail"] and "3 levels" in three["detail"]
        show(f"`{mesh}`, {title}", two["coarse_size"], two["iterations"], three["iterations"])


def large() -> None:
    """The small run comes before and after the large one, and the two are averaged."""

    def rested(mesh: str) -> dict:
        time.sleep(30)  # A virtual machine gets memory faster just after a run has freed it, which favours small runs.
        return parskel("--mesh", mesh)

    base = parskel("--mesh", "tet:2")["memory_mb"]
    before, big, after = map(rested, (*LARGE, LARGE[0]))
    heading(
        "Mesh",
        "Unknowns",
        "Iterations",
        "Whole run, µs each",
        "Assemble + solve + recover, µs each",
        "Bytes each",
        "Above start-up",
    )
    for runs in (before, after), (big,):
        n = runs[0]["unknowns"]
        total, core = (
            1e6 * sum(times) / len(times) / n
            for times in zip(*((r["timings"]["total"], r["seconds"]) for r in runs), strict=True)
        )
        memory = (f"{1e6 * (runs[0]['memory_mb'] - less) / n:.0f}" for less in (0, base))
        show(f"`{runs[0]['mesh']}`", f"{n:,}", runs[0]["solver"]["iterations"], f"{total:.1f}", f"{core:.1f}", *memory)
    print("\nOne iteration, ns for an unknown:", round(1e9 * big["solver"]["iteration_seconds"] / big["unknowns"]))


if __name__ == "__main__":
    print(hardware())
    for part in sys.argv[1:] or ("weak", "levels", "large"):
        {"weak": weak, "levels": levels, "large": large}[part]()
