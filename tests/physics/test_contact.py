import numpy as np
import pytest

import parskel
from parskel import Dirichlet, Interface, Neumann, Problem, Region
from parskel.methods.catalogue import CATALOGUE

HALVES = {"left": Region(where="x < 0.5"), "right": Region(where="x > 0.5", diffusion=4)}
WALLS = {"xmin": Dirichlet(1), "xmax": Dirichlet(0), "default": Neumann(0)}
TIGHT = parskel.Solver(rtol=1e-12)


def slab(resistance, between=("left", "right"), **keys):
    glue = Interface(between=between, resistance=resistance)
    return Problem(**{"regions": HALVES, "boundary": WALLS, "interfaces": {"glue": glue}} | keys)


@pytest.mark.parametrize("name", CATALOGUE)
def test_resistances_in_series(name):
    solution = parskel.solve("tri:4", slab(0.25), name, TIGHT)
    assert solution.outflow["xmax"] == pytest.approx(1 / 0.875)
    assert solution.interfaces["glue"].flow == pytest.approx(1 / 0.875)
    assert solution.energy == pytest.approx(1 / 0.875)
    assert solution.regions["right"].max == pytest.approx(0.125 / 0.875)


@pytest.mark.mpi
@pytest.mark.parametrize("preconditioner", ["auto", "gamg", "bddc", "direct"])
@pytest.mark.parametrize("resistance", [0, 1e-9, 1e7])
def test_any_resistance_on_any_ranks(preconditioner, resistance):
    solution = parskel.solve("tet:4", slab(resistance, ("right", "left")), solver=parskel.Solver(preconditioner))
    glue = solution.interfaces["glue"]
    assert (glue.flow, glue.measure) == pytest.approx((-1 / (0.625 + resistance), 1), rel=1e-4)
    assert solution.outflow["xmax"] == pytest.approx(-glue.flow, rel=1e-4)


def test_a_resistance_that_varies_keeps_the_order():
    # The flux through x = 0.5 is −cos(y), and u jumps by the resistance times that.
    exact = "x*cos(y) + where(x > 0.5, (1 + y^2)*cos(y), 0)"
    regions = {name: Region(where=region.where) for name, region in HALVES.items()}
    problem = slab("1 + y^2", exact=exact, regions=regions, boundary={})
    coarse, fine = (parskel.solve(f"tri:{n}", problem, parskel.method("hho", 2), TIGHT) for n in (4, 8))
    assert np.log2(coarse.errors.l2 / fine.errors.l2) > 3.8
    assert not fine.notices


def test_a_long_contact_is_recorded():
    solution = parskel.solve("quad:2x200", slab(0.25, source=0, reaction=1e-9), solver=TIGHT)
    assert solution.interfaces["glue"].flow == pytest.approx(1 / 0.875)


def test_two_blocks_exchange_heat_through_a_contact_that_changes():
    regions = {"left": Region(where="x < 0.5", initial=1), "right": Region(where="x > 0.5")}
    problem = slab("1 + t", regions=regions, diffusion=1e6, boundary={"default": Neumann(0)})
    output = parskel.Output(probes={"beside": [0.45, 0.5]})
    with parskel.Transient("quad:2", problem, parskel.Time(1, step=1 / 32), output=output) as run:
        *_, last = run
    assert last.probes["beside"] == pytest.approx(0.5 + 0.5 / 2**4, rel=1e-4)


def test_a_region_inside_another_and_a_saved_solution(tmp_path):
    core = Region(where="abs(x - 0.5) < 0.25 and abs(y - 0.5) < 0.25", source=8)
    problem = slab(1, ("core", "all"), regions={"all": Region(where="x < 2"), "core": core})
    parskel.solve("quad:4", problem).save(tmp_path / "core.h5")
    glue = parskel.load_solution(tmp_path / "core.h5").interfaces["glue"]
    assert (glue.flow, glue.measure) == pytest.approx((2, 2))


@pytest.mark.parametrize(
    ("problem", "words"),
    [
        (slab(-1), "interfaces.glue.resistance is negative"),
        (slab(1e15), "more than double precision"),
        (slab(1, ("left", "rihgt")), "interfaces.glue.between: unknown region"),
        (slab(1, "left"), "must name two regions"),
        (slab(1, regions={"left": Region(where="x < 0.3"), "right": Region(where="x > 0.7")}), "no face in common"),
        (slab(1, regions={"left": Region(where="x < 0.7"), "right": Region(where="x > 0.3")}), "cells in common"),
    ],
)
def test_refusals(problem, words):
    with pytest.raises(parskel.InputError, match=words):
        parskel.solve("quad:4", problem)


def test_a_kept_system_refuses_another_resistance():
    with parskel.System("quad:4", slab(1)) as system:
        assert system.solve(boundary={"xmin": Dirichlet(13)}).outflow["xmax"] == pytest.approx(8)
        with pytest.raises(parskel.InputError, match=r"interfaces\.glue\.resistance"):
            system.solve(slab(2))


@pytest.mark.mpi
def test_regions_also_meet_across_periodic_faces():
    sides = {"xmin": parskel.Periodic("xmax", jump=-1), "default": Neumann(0)}
    solution = parskel.solve("quad:4", slab(0.25, boundary=sides))
    assert solution.outflow["xmax"] == pytest.approx(1 / (0.625 + 2 * 0.25))
    assert solution.interfaces["glue"].measure == pytest.approx(2)
