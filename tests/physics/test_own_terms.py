"""A user's terms do what the same physics does under the built-in keys, and are refused by name where they cannot."""

import re
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pytest
from support import DIRECT

import parskel
from parskel import CellData, InputError, Neumann, Problem, Region, Time

INSULATED = {"default": Neumann(0)}


@dataclass(frozen=True)
class Perfusion(parskel.Term):
    rate: float
    blood: float = 37
    reaction = "rate"
    source = "rate*blood"


@dataclass(frozen=True)
class Drift(parskel.Term):
    key = "settling"
    speed: float
    flux = ("speed*y", "-speed*x^2")


@dataclass(frozen=True)
class Sorbent(parskel.Term):
    capacity: float


@pytest.mark.mpi
@pytest.mark.parametrize("rate", [2, "1 + t*x", "1 + u^2/1000", CellData(np.arange(1.0, 17)), lambda x, y: 1 + y])
def test_formulas_add_to_the_built_in_keys(rate):
    time = Time(0.2, step=0.1)
    own = Problem(reaction=0, capacity=1, terms=[Perfusion(rate, 0), Sorbent("x")], source=3, boundary=INSULATED)
    plain = replace(own, reaction=rate, capacity="1 + x", terms=None)
    found, expected = (parskel.solve("quad:4", problem, solver=DIRECT, time=time) for problem in (own, plain))
    assert found.cell_means == pytest.approx(expected.cell_means, rel=1e-10)
    assert found.time.absorbed == pytest.approx(expected.time.absorbed, rel=1e-10)
    assert found.time.assemblies == expected.time.assemblies


def test_a_region_replaces_the_term_of_the_same_key():
    regions = {"dead": Region(where="x > 0.5", terms=[Perfusion(0)])}
    own = Problem(terms=[Perfusion(2), Perfusion(1, 10)], regions=regions)
    plain = Problem(reaction=3, source=84, regions={"dead": Region(where="x > 0.5", reaction=0, source=0)})
    found, expected = (parskel.solve("quad:4", problem, solver=DIRECT, estimate=True) for problem in (own, plain))
    assert found.cell_means == pytest.approx(expected.cell_means)
    assert found.estimate.bound == pytest.approx(expected.estimate.bound)


@pytest.mark.parametrize("name", ["hho", "mho", "ncvem"])
@pytest.mark.parametrize("speed", ["cos(3*y)", "u^2"])
def test_a_flux_keeps_the_order(name, speed):
    problem = Problem(exact="sin(3*x)*cos(2*y)", terms=[Drift(speed), Perfusion(1)])
    coarse, fine = (parskel.solve(f"quad:{n}", problem, parskel.method(name, 2), DIRECT).errors for n in (4, 8))
    assert np.log2(coarse.l2 / fine.l2) > 3.7


def test_a_flux_is_reported_and_stated_on_the_boundary():
    problem = Problem(terms=[Drift(2)], exact="x*y", boundary={"xmax": Neumann("-y")})
    solution = parskel.solve("tri:3", problem, parskel.method("hho", 2), DIRECT)
    assert solution.errors.l2 < 1e-11 and solution.energy == pytest.approx(2 / 3)
    assert solution.evaluate([[0.3, 0.6]]).flux[0] == pytest.approx([0.6, -0.48])
    assert solution.outflow["xmax"] == pytest.approx(0.5)


def test_a_system_keeps_its_matrix_for_another_source_only():
    with parskel.System("quad:2", Problem(terms=[Perfusion(2)], boundary=INSULATED)) as system:
        assert system.solve(Problem(terms=[Perfusion(2, 5)], boundary=INSULATED)).integral == pytest.approx(5)
        with pytest.raises(InputError, match=r"problem.perfusion.reaction is not what"):
            system.solve(Problem(terms=[Perfusion(3)], boundary=INSULATED))


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("terms", "keys", "words"),
    [
        ([Perfusion(-1)], {}, "problem.perfusion.reaction is negative"),
        ([Perfusion("q")], {}, "problem.perfusion.rate = 'q': unknown variable"),
        ([Perfusion], {}, "problem.terms must be a list of objects"),
        ([type("Idle", (parskel.Term,), {})()], {}, "problem.idle adds nothing"),
        ([Drift(1)], {"estimate": True}, "cannot be used with problem.settling.flux"),
        ([Drift(1)], {"solver": parskel.Solver(formulation="mixed")}, "problem.settling.flux needs solver.formulation"),
    ],
)
def test_refusals(terms, keys, words):
    with pytest.raises(InputError, match=words):
        parskel.solve("quad:2", Problem(terms=terms), **keys)


@pytest.mark.parametrize("name", ["x", "title"])
def test_a_field_cannot_hide_another_name(name):
    with pytest.raises(InputError, match=f"'{name}' has another meaning"):
        type("Clash", (parskel.Term,), {"__annotations__": {name: float}})


def test_a_formula_may_be_a_method_and_a_field_may_have_the_name_of_one():
    @dataclass(frozen=True)
    class Beam(parskel.Term):
        absorption: float
        power: float
        reaction = "absorption"

        def source(self, x, u):
            return self.power - u**2 + 0 * x

    assert parskel.solve("quad:2", Problem(terms=[Beam(1, 6)], boundary=INSULATED)).integral == pytest.approx(2)


def test_keys_in_a_case_file(cli):
    words = "run", "--mesh", "quad:2", "--set", "boundary.default.neumann=0"
    assert cli(*words, "problem.perfusion={rate=2}").summary["integral"] == pytest.approx(37)
    cli(*words, "problem.perfusion={blood=2}").refused("problem.perfusion needs rate")
    cli(*words, "problem.perfusion.rat=2").refused("rat", "rate")
    cli(*words, "--terms", "nowhere.py").refused("nowhere.py")


def test_the_core_and_the_writers_name_no_physics():
    root = Path(parskel.__file__).parent
    files = [path for folder in ("system", "drivers", "solvers", "io/hdf5") for path in (root / folder).rglob("*.py")]
    files += [root / "io" / f"{name}.py" for name in ("results", "views", "detail", "series", "pvd_series", "history")]
    named = re.compile(r"velocit|capacit|(?<![a-z])wells?(?![a-z])", re.IGNORECASE)
    assert not [path.name for path in files if named.search(path.read_text())]
