import re
import runpy

import pytest
from support import EXAMPLES

ROOT = EXAMPLES.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def run(cli, name):
    return cli("run", EXAMPLES / f"{name}.toml", "--set", "output.vtk=false").summary


@pytest.mark.parametrize(
    "name, error",
    [("fvca5_anisotropy", 1e-6), ("fvca6_anisotropy", 5e-5), ("fvca6_heterogeneous", 1e-3), ("l_shape", 2e-3)],
)
def test_known_solutions(cli, name, error):
    summary = run(cli, name)
    assert summary["errors"]["l2"] < error and not summary["notices"]


def test_the_vertical_fault(cli):
    assert run(cli, "fvca5_vertical_fault")["energy"] == pytest.approx(42.936694, rel=1e-6)


def test_the_heat_sink_sheds_what_the_chip_gives(cli):
    summary = run(cli, "heat_sink")
    assert summary["outflow"]["chip"] == pytest.approx(-1e5 * 3.1416 * 0.008**2, rel=0.02)
    cooled = summary["boundary_measure"] - 0.04 * 0.03
    lumped = 25 - summary["outflow"]["chip"] / (80 * cooled)
    assert lumped < summary["integral"] / summary["volume"] < lumped + 1.5


def test_the_rock(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rock = runpy.run_path(EXAMPLES / "rock.py")
    assert rock["harmonic"] < rock["effective"] < rock["arithmetic"] and rock["solution"].conservation < 1e-6
    assert (tmp_path / "results/solution.png").exists()


def test_an_own_method():
    assert runpy.run_path(EXAMPLES / "own_method.py", run_name="__main__")["solution"].errors.l2 < 1e-6


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_docs_snippets_run_and_their_links_lead_somewhere(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text, names = page.read_text(), {}
    for snippet in re.findall(r"```python\n(.*?)```", text, re.DOTALL):
        exec(snippet, names)
    assert all((page.parent / link).exists() for link in re.findall(r'(?:\]\(|src=")([^)#"]+)', text))
