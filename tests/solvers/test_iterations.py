import numpy as np
import pytest
from support import skip_without

import parskel
from partition import SerialComm

JUMPS = "10**(6*((floor(4*x) + floor(4*y) + floor(4*z)) % 2))"
ROUGH = parskel.CellData("rough")


def report(name, preconditioner, diffusion=1, k=1, comm=None, options=""):
    skip_without(preconditioner)
    mesh = parskel.load_mesh(name, comm)
    mesh.local.cell_data["rough"] = (
        10 ** np.random.default_rng(0).uniform(-3, 3, (mesh.cell_count, 1))[mesh.local.cell_ids]
    )
    solver = parskel.Solver(preconditioner, options=options)
    solution = parskel.solve(mesh, parskel.Problem(diffusion=diffusion, source=1), parskel.method("hho", k), solver)
    assert solution.conservation < 1e-3
    return solution.solver


@pytest.mark.parametrize("preconditioner, most", [("hypre", 20), ("gamg", 26)])
@pytest.mark.parametrize(
    "meshes, k",
    [
        (("tet:8", "tet:16"), 1),
        (("hex:8", "hex:20"), 0),
        (("hex:8", "hex:20"), 1),
        (("voronoi2d:20", "voronoi2d:80"), 3),
    ],
)
def test_iterations_stay_flat_under_refinement(preconditioner, most, meshes, k):
    coarse, fine = (report(name, preconditioner, k=k).iterations for name in meshes)
    assert fine <= min(most, coarse + 5)


@pytest.mark.parametrize(
    "preconditioner, diffusion, most",
    [("hypre", JUMPS, 20), ("hypre", ROUGH, 22), ("hypre", [1, 1, 1000], 45), ("gamg", JUMPS, 25), ("gamg", ROUGH, 40)],
)
def test_hard_coefficients(preconditioner, diffusion, most):
    done = report("tet:12", preconditioner, diffusion)
    assert done.iterations <= most and "face means" in done.detail


def test_auto_says_what_it_picked():
    picked = report("tri:8", "auto")
    assert picked.preconditioner in ("hypre", "gamg") and "vertex values" in picked.detail


@pytest.mark.mpi
@pytest.mark.parametrize("name", ["tet:8", "voronoi3d:7"])
def test_more_ranks_cost_few_iterations(alone, name):
    assert report(name, "auto").iterations <= report(name, "auto", comm=alone).iterations + 3


@pytest.mark.mpi
@pytest.mark.parametrize("diffusion", [1, ROUGH])
def test_bddcs_coarse_space_does_not_follow_the_interface(world, diffusion):
    skip_without("mumps" if diffusion is ROUGH else None)
    for name in "voronoi2d:16", "voronoi2d:48":
        done = report(name, "bddc", diffusion)
        assert 1 <= done.coarse_size <= 6 * world.size and 1 < done.iterations <= 22


@pytest.mark.mpi
def test_bddc_on_subdomains_that_float_or_fall_apart(world):
    from parskel.mesh.distributed import link
    from parskel.mesh.generate.generators import generate

    whole = generate("quad:12")
    x, y = (whole.geometry.centers * 4).astype(int)
    mesh = link(world, whole.take(np.flatnonzero((x + 2 * y) % min(world.size, 4) == world.rank)), "patches")
    solution = parskel.solve(mesh, parskel.Problem(exact="x*y + y**2"), "hho", parskel.Solver("bddc", rtol=1e-12))
    assert solution.errors.l2 < 1e-10


@pytest.mark.mpi(min_size=2)
def test_a_patch_stays_whole_beside_a_higher_rank(world):
    """A layer of slivers is on rank 0, and one of its sides borders on rank 1."""
    from parskel.mesh.distributed import link
    from parskel.solvers.patches import Patches

    x, y = np.meshgrid(np.arange(5.0), [0, 1, 1.001, 2], indexing="ij")
    cells = [[4 * i + j, 4 * i + j + 4, 4 * i + j + 5, 4 * i + j + 1] for i in range(4) for j in range(3)]
    whole = parskel.mesh_from_arrays(np.column_stack([x.ravel(), y.ravel()]), cells, SerialComm()).local
    mesh = link(world, whole.take(np.flatnonzero((whole.geometry.centers[1] > 1.1) == world.rank)), "layer")
    with parskel.System(mesh, parskel.Problem()) as system:
        halo = Patches(system._steady.assembly.system).halo
    assert halo.total and halo.owned == halo.total * (world.rank == 1)


LEVELS = """
import parskel
from parskel.base.runtime import world

comm = world()
from parskel.solvers import bddc

mesh = parskel.load_mesh("voronoi2d:24")
one_side = {"xmin": parskel.Dirichlet(0), "default": parskel.Neumann(0)}
for keys in {}, {"diffusion": "where(floor(5*x) % 2 == 0, 1e6, 1)"}, {"velocity": [9, 0]}:
    energies = []
    for bddc._MOST_COARSE_SUBDOMAINS, bddc._COARSENING in (128, 16), (4, 3), (3, 2):
        solver = parskel.Solver("bddc", options="" if keys else "-ksp_view")
        solution = parskel.solve(mesh, parskel.Problem(source=1, boundary=one_side, **keys), solver=solver)
        energies.append(solution.energy)
        assert solution.solver.iterations <= 25 and abs(energies[-1] / energies[0] - 1) < 1e-6, solution.solver
        if comm.rank == 0:
            print("RAN", solution.solver.detail, flush=True)
"""


def test_bddc_takes_more_levels_by_default_where_subdomains_float(launch):
    """The threshold is lowered, so that twelve ranks take the paths of hundreds and of thousands."""
    views = launch("-c", LEVELS, ranks=12).output.split("RAN")
    assert [view.split(" levels")[0][-1] for view in views[1:]] == list("234") * 3
    assert [view.count("type: bddc") for view in views[:3]] == [1, 2, 3]


def test_no_convergence_gives_the_reason_and_advice(launch):
    done = launch("-m", "parskel", "run", "--preconditioner", "gamg", "--set", "solver.max_iterations=2", ranks=2)
    done.refused("DIVERGED_MAX_IT", "after 2 iterations", "solver.max_iterations", status=3)


@pytest.mark.parametrize("preconditioner", ["hypre", "gamg"])
@pytest.mark.parametrize("name", ["voronoi2d:20", "voronoi2d:60", "tet:10"])
def test_jumps_that_pass_through_cells(preconditioner, name):
    done = report(name, preconditioner, JUMPS if "tet" in name else JUMPS.replace(" + floor(4*z)", ""), k=2)
    assert done.iterations <= 35 and "cut cells" in done.detail


@pytest.mark.mpi
def test_cut_cells_that_some_ranks_lack():
    done = report("voronoi2d:24", "auto", "where(x + y < 0.4, 1e6, 1)", k=2)
    assert done.iterations <= 25 and "cut cells" in done.detail


@pytest.mark.mpi
@pytest.mark.parametrize("k", [0, 1])
def test_a_preconditioner_of_petscs_gets_the_whole_face_matrix(alone, k):
    def energy(comm, options):
        mesh, solver = parskel.load_mesh("voronoi2d:7", comm), parskel.Solver(rtol=1e-12, options=options)
        return parskel.solve(mesh, parskel.Problem(source="1 + x"), parskel.method("hho", k), solver).energy

    assert energy(None, "-pc_type jacobi") == pytest.approx(energy(alone, ""), rel=1e-9)
