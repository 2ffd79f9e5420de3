"""MPI has room for a few thousand communicators, so a solve must give back all that it takes."""

import gc

import pytest
from support import skip_without

import parskel

REPEATS = 6


def communicators_in_use():
    """Count by the handles of new communicators: MPI hands out the lowest free ones, so leaks push them up."""
    from mpi4py import MPI

    gc.collect()
    probes = [MPI.COMM_SELF.Dup() for _ in range(200)]
    highest = max(probe.py2f() for probe in probes)
    for probe in probes:
        probe.Free()
    return highest


def leaked_by(work):
    work()
    before = communicators_in_use()
    for _ in range(REPEATS):
        work()
    return communicators_in_use() - before


@pytest.mark.mpi
def test_the_count_sees_a_leak(world):
    kept = []
    assert leaked_by(lambda: kept.append(world.Dup())) == REPEATS
    for comm in kept:
        comm.Free()


@pytest.mark.mpi
@pytest.mark.parametrize("preconditioner", ["hypre", "gamg", "bddc", "direct"])
def test_solves_leave_no_communicator_behind(preconditioner):
    """A PETSc object that is left over keeps its communicator, so this finds those too."""
    skip_without(preconditioner)
    mesh = parskel.load_mesh("quad:4")
    # One damped step falls short even with an exact preconditioner.
    failing = parskel.Solver(preconditioner, max_iterations=1, options="-ksp_type richardson -ksp_richardson_scale 0.5")

    def solve_smooth_rough_and_in_vain():
        for diffusion in 1, "where(x + y < 0.9, 1, 1e4)":
            parskel.solve(mesh, parskel.Problem(diffusion=diffusion, source=1), solver=parskel.Solver(preconditioner))
        with pytest.raises(parskel.ConvergenceError, match="DIVERGED_MAX_IT"):
            parskel.solve(mesh, parskel.Problem(source=1), solver=failing)

    assert leaked_by(solve_smooth_rough_and_in_vain) == 0


@pytest.mark.mpi
def test_our_copy_of_a_communicator_lasts_as_long_as_its_meshes(world):
    def solve_after_freeing():
        theirs = world.Split(world.rank % 2)
        mesh = parskel.load_mesh("quad:3", theirs)
        assert parskel.load_mesh("quad:2", mesh.comm).comm is mesh.comm
        theirs.Free()
        assert parskel.solve(mesh, parskel.Problem(exact="x")).integral == pytest.approx(0.5)

    assert leaked_by(solve_after_freeing) == 0
