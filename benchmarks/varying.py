"""Measure what a tensor that varies inside cells adds to the CPU time of assembly, for docs/methods.md.

It takes about a minute. Usage: python benchmarks/varying.py [MESH]
"""

import sys
import time

from runs import hardware, heading, show

import parskel
from parskel.base.progress import Progress
from parskel.physics.scalar.equation import discretize
from parskel.system.assembly import Load, assemble

ROUNDS = 5
SOURCE = "sin(3*x)*y + z"
SCALAR = "1 + 5*x^2 + exp(2*y)"
TENSORS = {
    "a scalar formula": SCALAR,
    "a matrix of formulas": [[SCALAR, "x/2", 0], ["x/2", "2 + y", "z/2"], [0, "z/2", 3]],
}


def seconds(mesh: parskel.Mesh, method: parskel.Method, diffusion: object) -> float:
    """Return the CPU time in which the matrix and one load are assembled."""
    started = time.process_time()
    discrete = discretize(mesh, parskel.Problem(diffusion=diffusion, source=SOURCE), method)
    assemble(discrete, Progress(None), Load.empty(discrete))
    return time.process_time() - started


def ratios(mesh: parskel.Mesh, method: parskel.Method, rounds: int = ROUNDS) -> dict[str, float]:
    """Return the least time for each tensor over the least time for a constant one."""
    tensors = {"constant": 2.0} | TENSORS
    times = [{name: seconds(mesh, method, tensor) for name, tensor in tensors.items()} for _ in range(rounds)]
    least = {name: min(found[name] for found in times) for name in tensors}
    return {name: least[name] / least["constant"] for name in TENSORS}


if __name__ == "__main__":
    name = sys.argv[1] if len(sys.argv) > 1 else "tet:12"
    mesh = parskel.load_mesh(name)
    print(hardware())
    heading(f"`{name}`", f"Over constant K, best of {ROUNDS}")
    for method in (parskel.method(title, k) for title in ("hho", "mho") for k in (1, 2)):
        for tensor, ratio in ratios(mesh, method).items():
            show(f"`{method.name}`, k = {method.k}, {tensor}", f"{ratio:.2f}")
