"""Solve a problem on a mesh: local operators, face system, linear solver, recovery."""

from typing import TextIO

import numpy as np

from parskel.errors import ConvergenceError
from parskel.mesh.distributed import Mesh
from parskel.methods.catalogue import method as named_method
from parskel.methods.method import Method
from parskel.post.balance import conservation, outflows
from parskel.post.norms import error_norms
from parskel.problem.materials import exact_solution, materials
from parskel.problem.problem import Problem
from parskel.progress import Progress
from parskel.runtime import one_thread
from parskel.solution import Solution
from parskel.solvers.choice import choose, solve_faces
from parskel.solvers.settings import Solver
from parskel.system.assembly import assemble
from parskel.system.boundary import boundary_data
from parskel.system.local import Discretization
from parskel.system.recovery import recover
from partition import collective, global_sum


def solve(
    mesh: Mesh,
    problem: Problem,
    method: Method | str = "hho",
    solver: Solver = Solver(),
    *,
    log: TextIO | None = None,
) -> Solution:
    """Solve `problem` on the ranks of `mesh`. Rank 0 writes the progress of long phases to `log`. Collective.

    Raises `InputError` or `ConvergenceError`, on all ranks.
    """
    comm, progress = mesh.comm, Progress(log if mesh.comm.rank == 0 else None)
    method = named_method(method) if isinstance(method, str) else method
    choose(comm, solver)
    with one_thread():
        with progress.phase("assemble"):
            with collective(comm):
                method.check(mesh.local)
                cells = Discretization(mesh.local, method, *materials(mesh, problem))
                exact = exact_solution(mesh.local, problem)
            boundary = boundary_data(mesh, problem, method.k, cells.degree)
            system, assembly = assemble(mesh, cells, boundary, progress)
        with progress.phase("solve"):
            values, report = solve_faces(comm, system, solver, progress)
            if not report.converged:
                raise ConvergenceError(f"the solver did not converge: {report.reason}")
            assembly.face_values[assembly.rows >= 0] = values[assembly.rows[assembly.rows >= 0]]
            unknowns = system.unknowns
            del system, values
        with progress.phase("recover"):
            with collective(comm):
                fields = recover(cells, assembly, progress)
            sums = np.array([fields.energies.sum(), fields.means @ mesh.local.geometry.volumes])
            energy, integral = global_sum(comm, sums).tolist()
            flows, imbalance = outflows(mesh, fields), conservation(mesh, fields)
        with progress.phase("errors"):
            errors = error_norms(comm, cells, fields, exact) if exact else None
    return Solution(
        mesh=mesh,
        fields=fields,
        method=method.describe(),
        unknowns=unknowns,
        energy=energy,
        integral=integral,
        outflow=flows,
        conservation=imbalance,
        errors=errors,
        solver=report,
        notices=mesh.notices,
        timings=mesh.timings | progress.timings,
    )
