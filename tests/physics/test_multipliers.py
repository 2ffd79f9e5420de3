"""A deck's multipliers, against flows that resistances in series give by hand."""

from dataclasses import replace

import numpy as np
import pytest
from corner_point_grids import Grid, listed, random_grid
from support import DIRECT

import parskel
from parskel import CellData, Dirichlet, InputError, Neumann, Problem, Region, Time
from parskel.api.fingerprint import fingerprint
from parskel.mesh.reservoir import grid_sides
from parskel.physics.scalar.binding import bind

ROCK = CellData("PERM", multipliers=True)
FAULTS = "FAULTS\n'F1' 1 1 1 1 1 1 X /\nF2 3 3 1 1 1 1 I- /\n'G' 3 3 1 1 1 1 'X+' /\n/\n"


def blocks(shape=(4, 1, 1), keywords="", permeability=1):
    """Blocks of 10 × 5 × 2. With K = 1, one resists the flow along x by 1, along y by 1/4, and along z by 1/25."""
    count = np.prod(shape)
    sizes = "".join(f"{name}\n{count}*{size} /\n" for name, size in {"DX": 10, "DY": 5, "DZ": 2}.items())
    rock = listed("PERMX", np.broadcast_to(permeability, count)) + "COPY\nPERMX PERMY /\nPERMX PERMZ /\n/\n"
    return f"RUNSPEC\nDIMENS\n{' '.join(map(str, shape))} /\nGRID\n{sizes}{rock}{keywords}"


def columns(levels, keywords=""):
    """Columns of 10 × 5 in a row, each with the depths between its layers, and K = 1."""
    levels = np.array(levels, float).T
    layers, count = len(levels) - 1, levels.shape[1]
    pillars = np.array([[[[10 * i, y, 0], [10 * i, y, 99]] for i in range(count + 1)] for y in (0, 5)])
    depths = np.stack([levels[:-1], levels[1:]], axis=1)[:, :, None, None, :, None] + np.zeros((2, 1, 2))
    rock = "EQUALS\nPERMX 1 /\nPERMY 1 /\nPERMZ 1 /\n/\n"
    return Grid(pillars, depths, np.ones((layers, 1, count), bool)).deck() + rock + keywords


@pytest.fixture
def load(world, shared_path):
    def load(text, **options):
        if world.rank == 0:
            (shared_path / "rock.data").write_text(text)
        return parskel.load_mesh(shared_path / "rock.data", **options)

    return load


def between(inlet="xmin", outlet="xmax", **keys):
    walls = {inlet: Dirichlet(1), outlet: Dirichlet(0), "default": Neumann(0)}
    return Problem(**{"diffusion": ROCK, "boundary": walls} | keys)


def resistance(mesh, inlet="xmin", outlet="xmax", method="hho", **keys):
    return 1 / parskel.solve(mesh, between(inlet, outlet, **keys), method, DIRECT).outflow[outlet]


@pytest.mark.parametrize(
    ("keywords", "expected"),
    [
        ("MULTX\n1 0.1 1 1 /", 4 + 9),
        ("MULTX\n1 0.1 1 1 /\nMULTX-\n1 1 0.5 0.25 /", 4 + 19 + 3),
        ("MULTX\n1 4 1 1 /\nMULTX-\n1 1 0.125 1 /", 4 + 1),
        ("MULTX\n1 1 1 0.1 /\nMULTX-\n0.5 3*1 /", 4 + 4.5 + 0.5),
        ("MULTX\n2 0.1 50 4 /", 0.5 + 1 / 2 + 10 + 1 / 50 + 0.5 / 4),
        ("NTG\n4*0.5 /\nMULTX\n4*2 /\nMULTX-\n2 3*1 /", 4),
        ("MULTY\n4*0 /\nMULTZ\n4*7 /", 4),
        ("NTG\n1 0.5 0.25 1 /\nMULTX\n1 0.1 1 1 /", 8 + 9 * 3),
        ("BOX\n2 2 1 1 1 1 /\nMULTX\n0.5 /\nENDBOX\nCOPY\nMULTX MULTX- /\n/\nMULTIPLY\nMULTX 0.5 2 2 /\n/", 4 + 1 + 3),
        ("MULTX\n1 0.1 1 1 /\nMULTX\n1 0.5 1 1 /\nEDIT\nEQUALS\nMULTX 0.25 2 2 /\n/", 4 + 7),
        (FAULTS + "MULTFLT\nF1 0.1 /\nF2 0.5 /\nF1 0.25 /\n/", 4 + 3 + 1),
        ("MULTFLT\n'F*' 0.5 /\n/\n" + FAULTS, 4 + 1 + 1),
        (FAULTS + "MULTFLT\n'*' 0.5 /\n'F*1' 0.25 /\n/", 4 + 3 + 3 + 1),
        (FAULTS + "MULTFLT\nG 0.5 /\n/\nEDIT\nMULTFLT\nG 0.1 /\n/\nMULTFLT\nG 0.25 /\n/", 4 + 7),
        (FAULTS + "FAULTS\nG 1 1 1 1 1 1 X /\n/\nMULTFLT\nG 0.5 /\nF1 0.5 /\n/\nMULTX\n0.5 3*1 /", 4 + 7 + 1),
    ],
)
def test_keywords_along_a_row(load, keywords, expected):
    mesh = load(blocks(keywords=keywords))
    assert resistance(mesh) == pytest.approx(expected)
    assert resistance(mesh, diffusion=CellData("PERM")) == pytest.approx(4)
    (notice,) = mesh.notices
    assert "multipliers = true" in notice


@pytest.mark.mpi
@pytest.mark.parametrize(("axis", "of_block"), [(0, 2), (1, 1 / 2), (2, 1 / 25)])
def test_each_axis_with_unequal_cells(load, axis, of_block):
    """NTG doubles the resistance along the layers only. The faces lie between ranks."""
    name = "xyz"[axis]
    keywords = f"NTG\n3*0.5 /\nMULT{name.upper()}\n0.1 1 1 /\nMULT{name.upper()}-\n1 1 0.5 /"
    mesh = load(blocks(np.roll([3, 1, 1], axis), keywords, [1, 0.5, 0.25]))
    found = resistance(mesh, f"{name}min", f"{name}max", ["hho", "mho", "hfv"][axis])
    assert found == pytest.approx(of_block * (7 + 9 * 1.5 + 3))


@pytest.mark.mpi
def test_a_fault_with_throw(load):
    """The lower left cell meets both right ones, over 1/4 and 3/4 of its side. The fault is most of the resistance."""
    mesh = load(columns([[0, 2, 4], [0.5, 2.5, 4.5]], "MULTX\n1e-6 1 2e-6 1 /\nMULTX-\n1 0.5 1 0.25 /"))
    assert 1 / resistance(mesh) == pytest.approx(1e-6 * (0.75 * 0.5 + 0.25 * 2 * 0.5 + 0.75 * 2 * 0.25), 1e-5)


def test_only_the_cells_that_touch_count_across_a_pinched_layer(load):
    mesh = load(columns([[0, 2, 2, 4]], "MULTZ\n0.5 0 1 /\nMULTZ-\n1 0 0.2 /\nPINCH\n4* ALL /"))
    assert resistance(mesh, "top", "base") == pytest.approx((2 + 9) / 25)
    assert any("PINCH" in notice and "multipliers" in notice for notice in mesh.notices)


def test_dipping_layers_beside_inactive_cells(load):
    """A row dips by 3 in 4, between pillars that are normal to it. Its cells are 10 long and 2 thick."""
    along, down = np.array([8, 0, 6]), np.array([-1.2, 0, 1.6])
    pillars = np.array([[[i * along + [0, y, 0] + k * down for k in (0, 2)] for i in range(3)] for y in (0, 5)])
    k, top, _, _, i, right = np.indices((2, 2, 1, 2, 2, 2))
    deck = Grid(pillars, 6 * (i + right) + 1.6 * (k + top), np.array([[[1, 1]], [[0, 0]]])).deck()
    mesh = load(deck + "EQUALS\nPERMX 1 /\nPERMY 3 /\nPERMZ 0.01 /\nNTG 0.5 /\nMULTZ 0.5 /\nMULTX 0.1 1 1 /\n/")
    along_layers = CellData("PERM_IJK", multipliers=True)
    assert resistance(mesh, "imin", "imax", diffusion=along_layers) == pytest.approx(2 * (2 + 9))
    assert resistance(mesh, "top", "base", diffusion=along_layers) == pytest.approx(100 / 50 * (1 + 0.5))


@pytest.mark.parametrize("seed", range(4))
def test_the_sides_of_distorted_cells(load, seed):
    """The faces of a side across i or j are those that a simulator connects, and the two cells' sides are opposite."""
    grid = random_grid(seed)
    mesh = load(grid.deck())
    local, sides = mesh.local, grid_sides(mesh)
    inner = np.flatnonzero(~mesh.on_boundary[local.cells.values])
    pairs = inner[np.lexsort((sides[inner], local.cells.values[inner]))].reshape(-1, 2)
    assert (sides[pairs[:, 0]] ^ 1 == sides[pairs[:, 1]]).all()
    indices = local.cell_data["IJK"][local.cells.rows()[pairs[sides[pairs[:, 0]] < 4]]].astype(int) - 1
    assert {(tuple(before), tuple(after)) for after, before in indices.tolist()} == grid.connections()


@pytest.mark.mpi
def test_split_and_stretched_cells_keep_the_resistance(load):
    text = blocks((2, 1, 1), "MULTX\n0.1 0.5 /")
    assert resistance(parskel.refine(load(text))) == pytest.approx(2 + 9 + 0.5)
    assert resistance(load(text, box=[[0, 0, 0], [60, 5, 2]], scale=0.1)) == pytest.approx(30 * 11.5)


@pytest.mark.parametrize("name", ["rock.h5", "rock.vtu"])
def test_a_converted_mesh_in_a_case_file(cli, tmp_path, name):
    (tmp_path / "rock.data").write_text(blocks(keywords=FAULTS + "MULTFLT\nG 0.1 /\n/\nNTG\n4*0.5 /"))
    assert cli("mesh", "rock.data", "--refine", 1, "-o", name).output
    walls = "[boundary]\nimin.dirichlet = 1\nimax.dirichlet = 0\ndefault.neumann = 0"
    diffusion = '[problem]\ndiffusion = { cell_data = "PERM", multipliers = true }'
    (tmp_path / "case.toml").write_text(f'mesh = "{name}"\n{diffusion}\n{walls}')
    assert cli("run", "case.toml").summary["outflow"]["imax"] == pytest.approx(1 / 26)
    cli("run", "case.toml", "--set", "problem.diffusion.multipliers=1").refused("multipliers must be true or false")


def test_a_face_counts_if_either_cell_asks(load):
    mesh = load(blocks(keywords="MULTX\n0.5 0.1 0.25 1 /\nNTG\n4*0.5 /"))
    left = {"left": Region(where="x < 20", diffusion=4)}
    assert resistance(mesh, regions=left) == pytest.approx(4.5 + 9 * (1 / 8 + 1) + 3 * 2)
    own = {"left": Region(where="x < 20", diffusion=CellData(np.ones(4), multipliers=True))}
    assert resistance(mesh, diffusion=4, regions=own) == pytest.approx(4.5 + 2 + 9 * (1 + 1 / 8))


def test_in_series_with_a_contact_and_a_film(load):
    mesh = load(blocks(keywords="MULTX\n1 0.1 1 0.5 /"))
    halves = {"a": Region(where="x < 20"), "b": Region(where="x > 20")}
    glue = {"glue": parskel.Interface(between=list(halves), resistance=30)}
    walls = {"xmin": Dirichlet(1), "xmax": parskel.Convection(coefficient=0.05, ambient=0), "default": Neumann(0)}
    assert resistance(mesh, regions=halves, interfaces=glue, boundary=walls) == pytest.approx(4 + 9 + 3 + 0.5 + 2)


@pytest.mark.mpi
def test_sealed_faces(load):
    mesh = load(blocks((3, 1, 2), "MULTZ\n6*0 /\nMULTX\n1 1 1 0 1 1 /", [1, 1, 1, 9, 9, 9]))
    solution = parskel.solve(mesh, between())
    assert solution.outflow["xmax"] == pytest.approx(1 / 3)
    assert mesh.gather(solution.cell_means)[3:] == pytest.approx([1, 0, 0], abs=1e-6)
    assert any("not 1 on 4 faces, and seals 4" in notice for notice in solution.notices)

    closed = between(boundary={"xmin": Dirichlet(0), "base": Dirichlet(0), "default": Neumann(0)}, source=1)
    with pytest.raises(InputError, match=r"seals faces, but nothing fixes the level of u in the piece of 2 cells"):
        parskel.solve(mesh, closed)
    filled = parskel.solve(mesh, closed, time=Time(end=3, step=3))
    assert mesh.gather(filled.cell_means)[4:] == pytest.approx([3, 3])


def well(x, y=2.5, **keys):
    return parskel.Well(along=[[x, y, -1], [x, y, 9]], radius=0.01, **keys)


@pytest.mark.mpi
def test_wells_in_a_sealed_block(load):
    """In SI units. Each cell resists by 2, and a well with a level is all that fixes u in the first two."""
    wells = {"in": well(5, level=3e7), "out": well(15, rate=-1e-15)}
    closed = Problem(diffusion=ROCK, boundary={"default": Neumann(0)}, wells=wells)
    mesh = load(blocks((4, 1, 1), "MULTX\n1 0 1 1 /\nNTG\n4*0.5 /", 1e-15))
    outside = {"imax": Dirichlet(3e7 - 1), "default": Neumann(0)}
    found = parskel.solve(mesh, replace(closed, boundary=outside)).wells
    assert found["in"].rate == pytest.approx(1e-15, rel=1e-6, abs=0)
    # Each well's images in the sides form a row, 5 apart.
    assert 3e7 - found["out"].level == pytest.approx(2 + np.log(5 / (2 * np.pi * 0.01)) / np.pi, 0.02)
    with pytest.raises(InputError, match="nothing fixes the level of u in the piece of 2 cells"):
        parskel.solve(mesh, replace(closed, boundary=outside, wells=wells | {"in": well(25, rate="1e-15 * (3e7 - u)")}))


@pytest.mark.parametrize(
    ("keywords", "x"),
    [
        ("MULTX\n18*0.999 /", 19.8),
        ("MULTX\n18*0.89 /\nMULTY\n18*0.89 /", 15),
        ("EQUALS\nPERMX 0.01 3 3 2 2 1 1 /\n/", 15),
    ],
)
def test_weak_barriers_beside_a_well(load, keywords, x):
    """Neither they, nor one tight cell, are walls that shut the well in."""
    tight = keywords + "\nCOPY\nPERMX PERMY /\nPERMX PERMZ /\n/\n"
    walls = {"flanks": Dirichlet(0), "default": Neumann(0)}
    problem = Problem(diffusion=ROCK, boundary=walls, wells={"w": well(x, 7.5, level=1)})
    plain, found = (parskel.solve(load(blocks((3, 3, 2), each)), problem).wells["w"].rate for each in ("", tight))
    assert 0.95 * plain < found < 1.001 * plain


def test_a_well_in_the_plane_of_a_fault(load):
    mesh = load(columns([[0, 2, 4], [0.5, 2.5, 4.5]]))
    walls = {"imin": Dirichlet(0), "imax": Dirichlet(0), "default": Neumann(0)}
    on, beside = (
        parskel.solve(mesh, Problem(boundary=walls, wells={"w": well(x, level=1)})).wells["w"].rate for x in (10, 9.5)
    )
    assert on == pytest.approx(beside, 0.1)


def test_two_cells_even_out_in_time(load):
    """Each stores 100, and the fault's resistance is 1e4. A step of 1e6/2 halves their difference."""
    mesh = load(blocks((2, 1, 1), "MULTX\n1e-4 1 /"))
    problem = Problem(diffusion=ROCK, initial="x < 10", boundary={"default": Neumann(0)})
    solution = parskel.solve(mesh, problem, time=Time(end=1e6, step=5e5, scheme="euler"))
    assert solution.cell_means == pytest.approx([0.625, 0.375], 1e-4)


def test_water_at_rest_stays_so(load):
    mesh = load(blocks((1, 1, 3), "MULTZ\n0.1 0.5 1 /"))
    assert resistance(mesh, "top", "base", gravity=[0, 0, 0.5]) == pytest.approx((3 + 9 + 1) / 25 / 4)


@pytest.mark.mpi
def test_a_tracer_passes_a_fault_but_not_a_seal(load, shared_path):
    """The flow in the upper layers bends round a barrier, beside a lower layer that is sealed off."""
    keywords = "EQUALS\nMULTZ 0 4* 2 2 /\nMULTX 0.01 2 2 1 1 1 1 /\n/"
    mesh = load(blocks((4, 2, 3), keywords, np.random.default_rng(0).uniform(1, 9, 24)))
    inlet = {"xmin": Dirichlet("z < 4"), "default": Neumann(0)}

    def carried(flow):
        return Problem(diffusion=0, velocity=parskel.FluxOf(flow), boundary=inlet)

    both = parskel.solve(mesh, parskel.Coupled(fields={"p": between(), "c": carried("p")}), solver=DIRECT)
    both["p"].save(shared_path / "flow.h5")
    later = parskel.solve(mesh, carried(parskel.load_solution(shared_path / "flow.h5")), solver=DIRECT)
    for tracer in both["c"], later:
        assert mesh.gather(tracer.cell_means) == pytest.approx([1] * 16 + [0] * 8, abs=1e-6)


def test_the_effective_tensor(load):
    """The last cell's multiplier acts on the periodic face."""
    mesh = load(blocks((2, 1, 1), "MULTX\n0.1 0.5 /\nMULTZ\n2*0.25 /\nNTG\n2*0.5 /"))
    assert parskel.homogenize(mesh, Problem(diffusion=ROCK)).tensor == pytest.approx(np.diag([1 / 12, 0.5, 0.25]))


@pytest.mark.parametrize("m", [0.1, 0])
def test_the_bound_on_the_error(load, m):
    """The flux is 1 along x. It crosses the fault, whose resistance is 10 (1/m − 1), or else it vanishes there."""
    mesh = load(blocks((2, 1, 1), f"MULTX\n{m} 1 /"))
    exact = f"sin(pi*x/20) * cos(pi*y/5) + {int(m > 0)} * (x + 90*(x > 10))"
    solution = parskel.solve(parskel.refine(mesh), Problem(diffusion=ROCK, exact=exact), estimate=True)
    assert solution.errors.gradient < solution.estimate.bound < 2 * solution.errors.gradient


def test_fingerprints(load):
    """The digest is that of a release which knew of no multipliers."""
    mesh = load(blocks(keywords="MULTX\n1 0.1 1 1 /"))
    assert fingerprint(mesh, Problem(diffusion=CellData("PERM"))).startswith("2a7eefc40ba3ef9b")
    other = load(blocks(keywords=FAULTS + "MULTX\n1 0.1 1 1 /\nMULTFLT\nG 0.5 /\n/"))
    assert fingerprint(*bind(mesh, between())) != fingerprint(*bind(other, between()))


def test_a_kept_matrix_knows_of_the_multipliers(load):
    with parskel.System(load(blocks(keywords="MULTX\n1 0.1 1 1 /")), between()) as system:
        assert system.solve(between()).outflow["xmax"] == pytest.approx(1 / 13)
        with pytest.raises(InputError, match="multipliers"):
            system.solve(between(diffusion=CellData("PERM")))


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("keywords", "keys", "words"),
    [
        (
            "MULTX-\n1 1 2 1 /",
            {"regions": {"a": Region(where="x > 20", diffusion=1)}},
            r"is 2 on the side i−.*both sides",
        ),
        ("MULTX\n1 -1 1 1 /\nMULTX-\n1 1 -1 1 /", {}, "is -1 on the side"),
        ("NTG\n1 1 -1 1 /", {}, r"NTG is negative or has no value in cell \(i, j, k\) = \(3, 1, 1\)"),
        ("MULTX\n4*0.5 /", {"regions": {"a": Region(where="x > 30", diffusion="1 + u")}}, "cannot depend on u"),
        ("MULTX\n4*0.5 /", {"velocity": [1, 0, 0]}, "velocity crosses faces that have a resistance by"),
        ("MULTX\n1 0 1 1 /", {"sheets": {"s": parskel.Sheet(where="x == 20", thickness=1)}}, "neither a sheet"),
        ("MULTX-\n0 3*1 /", {"boundary": {"xmin": parskel.Terminal(total=1)}}, "boundary with a total"),
        ("", {"reaction": replace(ROCK, name="PERMX")}, "problem.reaction cannot have multipliers"),
    ],
)
def test_refusals(load, keywords, keys, words):
    with pytest.raises(InputError, match=words):
        resistance(load(blocks(keywords=keywords)), **keys)


def test_what_cannot_take_multipliers(load):
    mesh = load(blocks(keywords="MULTX\n4*0.5 /"))
    with pytest.raises(InputError, match="multipliers on the boundary"):
        parskel.solve(mesh, between(), estimate=True)
    with pytest.raises(InputError, match=r"multipliers.* needs the condensed formulation"):
        parskel.solve(mesh, between(), "mho", parskel.Solver(formulation="mixed"))
    with pytest.raises(InputError, match="needs the grid of a GRDECL file"):
        parskel.solve("hex:1", between(diffusion=CellData([1.0], multipliers=True)))


@pytest.mark.parametrize(
    ("record", "words"),
    [("1 2 1 1 1 1 X", "needs a single i"), ("1 1 1 1 1 1 W", "a face such as"), ("5 5 1 1 1 1 X", "within 1 to 4")],
)
def test_a_faulty_fault(load, record, words):
    with pytest.raises(InputError, match=f"FAULTS at line.*{words}"):
        load(blocks(keywords=f"FAULTS\nF {record} /\n/\nMULTFLT\nF 0.5 /\n/"))


def test_multipliers_without_effect_have_notices(load):
    unknown, scheduled = load(blocks(keywords=FAULTS + "MULTFLT\nf1 0 /\n/\nSCHEDULE\nMULTFLT\nF1 0 /\n/")).notices
    assert "no effect for 'f1'" in unknown
    assert "MULTFLT in the SCHEDULE section is not applied" in scheduled


@pytest.mark.mpi
def test_the_outline_of_a_grid(load):
    """The right column is thrown by 1, and lacks its upper cell. The fault's open parts belong to no name."""
    mesh = load(columns([[0, 2, 4], [1, 3, 5]], "ACTNUM\n1 0 1 1 /"))
    found = parskel.solve(mesh, Problem(exact="z")).boundaries
    areas = {"top": 100, "base": 100, "imin": 20, "imax": 10, "jmin": 60, "jmax": 60, "flanks": 150, "zmin": 50}
    assert {name: found[name].measure for name in areas} == pytest.approx(areas)
    assert [found["top"].mean, found["base"].mean] == pytest.approx([1.5, 4.5])


def test_the_outline_yields_to_a_problem(load):
    """The top dips, so no side of the box covers it, and it counts in `default` too."""
    depths = np.array([0, 1, 0, 1, 5, 5, 5, 5.0]).reshape(1, 2, 1, 2, 1, 2)
    pillars = np.array([[[[x, y, 0], [x, y, 9]] for x in (0, 1)] for y in (0, 1)])
    mesh = load(Grid(pillars, depths, np.ones((1, 1, 1))).deck())
    assert parskel.solve(mesh, Problem(exact="z")).outflow["top"] == pytest.approx(1)
    assert "default" in parskel.solve(mesh, Problem(exact="z")).outflow
    own = Problem(exact="z", boundary={"top": Dirichlet("z", where="z == 5")})
    assert parskel.solve(mesh, own).outflow["top"] == pytest.approx(-1)
