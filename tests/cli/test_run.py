import pytest
from support import TRANSCRIBED

CASE = """
mesh = "tri:4"
[problem]
diffusion = [[1.5, 0.5], [0.5, 3.0]]
source = "10 + 20*x"
[boundary.default]
dirichlet = "x - 0.5*y"
[solver]
rtol = 1e-12
"""
WITHOUT_PETSC = "import sys; sys.modules.update(petsc4py=None, mpi4py=None); import parskel.__main__"


@pytest.mark.parametrize("ranks", [1, 3])
def test_a_bare_run_solves_the_built_in_problem(launch, ranks):
    done = launch("-m", "parskel", "run", ranks=ranks)
    summary = done.summary
    assert (summary["ranks"], summary["cells"]) == (ranks, 512) and summary["errors"]["l2"] < 2e-3
    assert (summary["volume"], summary["boundary_measure"]) == pytest.approx((1, 6))
    assert summary["timings"]["total"] > summary["timings"]["assemble"] > 0
    assert summary["peak_memory_mb"]["sum"] >= summary["peak_memory_mb"]["max"] > 0
    assert done.printed.count("conservation") == 1


def test_flags_override_the_case(cli, tmp_path):
    (tmp_path / "case.toml").write_text(CASE)
    assert cli("run", "case.toml").summary["energy"] == pytest.approx(TRANSCRIBED["hho", "tri:4", 1].energy, rel=1e-7)
    changed = cli("run", "case.toml", "--mesh", "quad:4", "--degree", "0", "--preconditioner", "gamg").summary
    assert changed["energy"] == pytest.approx(TRANSCRIBED["hho", "quad:4", 0].energy, rel=1e-7)
    assert changed["solver"]["preconditioner"] == "gamg"
    settings = ["problem.source=0", "problem.diffusion=[2, 1]", "--set", "boundary.default.dirichlet=3*x"]
    assert cli("run", "--set", *settings, "case.toml").summary["energy"] == pytest.approx(2 * 3**2)  # K_xx |∇u|²


def test_petsc_options_override_ours_for_one_solve(cli, launch):
    assert cli("run", "--mesh", "quad:4", "--", "-pc_type", "jacobi").summary["solver"]["preconditioner"] == "jacobi"
    usual = cli("run", "--mesh", "quad:8").summary["solver"]
    loose = launch("-m", "parskel", "run", "--mesh", "quad:8", PETSC_OPTIONS="-ksp_rtol 1e-2").summary["solver"]
    assert usual["preconditioner"] != "jacobi" and loose["iterations"] < usual["iterations"] / 2


@pytest.mark.parametrize("ranks", [1, 2])
def test_options_that_petsc_reads_as_it_starts_work_after_the_dashes(launch, tmp_path, ranks):
    run = "-m", "parskel", "run", "--mesh", "quad:4", "--", "-log_view", "-options_file", "mine.txt"
    launch(*run, ranks=ranks).refused("no file 'mine.txt'")
    (tmp_path / "mine.txt").write_text("-pc_type jacobi\n")
    done = launch(*run, "-options_left", "-ksp_rtoll", "1", ranks=ranks)
    assert "Option left: name:-ksp_rtoll" in done.printed
    assert done.summary["solver"]["preconditioner"] == "jacobi" and done.printed.count("KSPSolve") == 1


@pytest.mark.parametrize(
    "words, says",
    [
        (["rum"], "Did you mean 'run'"),
        (["run", "--degree", "two"], "--degree"),
        (["run", "nowhere.toml"], "nowhere.toml"),
        (["run", "--set", "problem.difusion=2"], "Did you mean 'diffusion'"),
        (["run", "--set", "degree=2"], "belongs under [method]"),
        (["run", "--set", "solver=direct"], "must be a table"),
        (["run", "--set", "rtol"], "table.key=value"),
        (["run", "--set", "solver.rtol=2"], "solver.rtol"),
        (["run", "--set", "method.degree=1.5"], "method.degree"),
        (["run", "--set", "method.cell_degree=3"], "cell_degree"),
        (["run", "--preconditioner", "amg"], "Did you mean 'gamg'"),
        (["run", "--mesh", "quad:2", "--set", "problem.source=z"], "uses z"),
        (["run", "--mesh", "quad:2", "--", "-pc_type", "nonsense"], "nonsense"),
    ],
)
def test_bad_input_gets_one_message(cli, words, says):
    cli(*words).refused(says)


def test_a_failure_on_one_rank_gets_one_message(launch):
    done = launch("-m", "parskel", "run", "--mesh", "quad:8", "--set", "problem.source=sqrt(1.8 - x - y)", ranks=3)
    done.refused("problem.source", "not finite")


def test_a_bug_on_one_rank_ends_all(launch):
    script = "import sys, parskel.cli.main as m, parskel.cli.run as r, parskel.cli.failure as f;"
    script += "f._PATIENCE_SECONDS = 0.5;"
    script += "r.execute = lambda _, comm: comm.barrier() if comm.rank else 1 / 0; sys.exit(m.main(['run']))"
    done = launch("-c", script, ranks=2)
    assert done.status == 1 and done.printed.count("ZeroDivisionError") == 1


def test_without_petsc_one_rank_solves_and_two_refuse(launch):
    summary = launch("-c", WITHOUT_PETSC, "run", "--mesh", "voronoi2d:8").summary
    assert summary["solver"]["preconditioner"] == "direct" and summary["errors"]["l2"] < 1e-2
    launch("-c", WITHOUT_PETSC, "run", ranks=2).refused("started on 2 ranks", "petsc4py")
    assert "to mend" in launch("-c", WITHOUT_PETSC, "doctor").output


def test_a_launcher_from_another_mpi_is_noticed(launch):
    as_task = "import os; os.environ['SLURM_TASK_PID'] = str(os.getpid()); import parskel.__main__"
    done = launch("-c", as_task, "run", SLURM_PROCID="0", SLURM_STEP_NUM_TASKS="4")
    done.refused("sees only itself", "unset SLURM_STEP_NUM_TASKS")
    launch("-m", "parskel", "run", PMI_RANK="0", PMI_SIZE="4").refused("sees only itself")


def test_two_mpi_libraries_are_noticed(launch):
    script = "import parskel.base.runtime as r; r.mpi_libraries = lambda: ['/a/libmpi.so.40', '/b/libmpi.so.12'];"
    launch("-c", script + "import parskel.__main__", "run").refused("different MPIs", "libmpi.so.12")


def test_the_doctor_tries_the_launcher(launch):
    assert "starts two ranks that see each other" in launch("-m", "parskel", "doctor").output


def test_a_plain_run_imports_no_heavy_module_that_it_does_not_use(launch):
    printed = launch("-X", "importtime", "-m", "parskel", "run", "--mesh", "quad:4").output
    assert "scipy" in printed and not [name for name in ("matplotlib", "h5py", "meshio") if name in printed]
