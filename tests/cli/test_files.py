import pytest
import samples
from support import read_grid

from parskel.io.csv import write_csv

CASE = """# Two rocks in series.
mesh = 'meshes\\sample.msh'
[regions."Grès dur"]
diffusion = "5.0D0"
[boundary]
inlet.dirichlet = 1
xmax.robin = { alpha = 2 }
default.neumann = 0
"""


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_case_files_as_people_save_them(cli, tmp_path, encoding):
    samples.save(tmp_path, {"job/meshes/sample.msh": samples.gmsh("2.2", False)})
    (tmp_path / "job/case.toml").write_bytes(CASE.replace("\n", "\r\n").encode(encoding))
    resistance = 1 / 5 + 2 / 1 + 1 / 2  # length / K of each rock, and 1 / alpha
    assert cli("run", "job/case.toml").summary["outflow"]["xmax"] == pytest.approx(1 / resistance)


@pytest.mark.parametrize(
    "text, says",
    [
        ('mesh = "quad:2"\n[problem]\nsource = 1 + x', ["case.toml", "line 3", "1 + x"]),
        ('mesh = "quad:2"\n[boundary.xmin]\ndirichlet = 1\nneumann = 0', ["exactly one"]),
        ('mesh = "quad:2"\n[boundary.xmin]\nrobin = 2', ["boundary.xmin.robin must be a table"]),
        ('mesh = "quad:2"\n[problem]\ndiffusion = { celldata = "K" }', ["cell_data"]),
        ('mesh = "quad:2"\n[solvers]', ["Did you mean 'solver'"]),
        ('mesh = "quad:2"\nversion = 2', ["version 2"]),
        ("[problem]\nsource = 1", ["give a mesh"]),
        ('mesh = "nowhere.msh"', ["nowhere.msh", "no such file"]),
        ('mesh = "case.toml"', ["format is not known"]),
        ('mesh = "hex:100000"', ["hex:100000", "GB"]),
        ('mesh = "hex:150"\nmethod.degree = 6', ["with degree 6", "GB"]),
        ('mesh = "hex:2"\nmethod.degree = 7', ["at most 6 in 3D"]),
        ('mesh = "hex:2"\noutput.slice = "z=2"', ["misses the mesh"]),
    ],
)
def test_bad_cases_get_one_message(cli, tmp_path, text, says):
    (tmp_path / "case.toml").write_text(text)
    cli("run", "case.toml").refused(*says)


def test_a_case_that_poses_no_problem_gets_the_built_in_one(cli, tmp_path):
    (tmp_path / "case.toml").write_text('mesh = "quad:8"')
    assert 0 < cli("run", "case.toml").summary["errors"]["l2"] < 1e-2
    (tmp_path / "case.toml").write_text('mesh = "quad:8"\nproblem.diffusion = 2')
    assert cli("run", "case.toml").summary["energy"] == 0


def test_too_many_unknowns_for_petscs_integers(cli, monkeypatch):
    from parskel.base.runtime import petsc

    if petsc().IntType().itemsize > 4:
        pytest.skip("this PETSc has 64-bit indices")
    monkeypatch.setattr("parskel.base.limits.node_memory", lambda: 1e18)
    cli("run", "--mesh", "hex:1000").refused("64-bit-indices")


def test_a_truncated_mesh_stops_all_ranks(launch, tmp_path):
    path = samples.save(tmp_path, samples.gmsh("4.1", True)[:1500])
    launch("-m", "parskel", "run", "--mesh", path, ranks=3).refused("sample.msh", "cut short")


def test_a_folder_that_cannot_be_written_is_found_first(cli, tmp_path):
    (tmp_path / "file").touch()
    cli("run", "--mesh", "nowhere.msh", "--output", "file/out").refused("cannot write file/out")


def snapshot(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file() and ".partial" not in str(path)}


def test_failed_and_killed_runs_leave_earlier_results_whole(cli, launch, tmp_path, monkeypatch):
    assert cli("run", "--mesh", "quad:3").status == 0
    before = snapshot(tmp_path / "results")
    cli("run", "--mesh", "quad:30", "--set", "solver.max_iterations=1").refused("did not converge", status=3)
    killer = (
        "import os, parskel.io.views as v; v.face_view = lambda *_: os.kill(os.getpid(), 9); import parskel.__main__"
    )
    assert launch("-c", killer, "run", "--mesh", "quad:4").status == -9

    def full(*_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("parskel.io.vtu_writer.write_piece", full)
    cli("run", "--mesh", "quad:4").refused("No space left")
    assert (
        snapshot(tmp_path / "results") == before
        and read_grid(tmp_path / "results/solution.pvtu").GetNumberOfCells() == 9
    )


def test_names_stay_text_in_csv(tmp_path):
    write_csv(tmp_path / "a.csv", [{"name": '=1+1,"x"', "value": -1.5}])
    assert (tmp_path / "a.csv").read_text().splitlines()[1] == '"\'=1+1,""x""",-1.5'
