import numpy as np
import pytest
from corner_point_grids import listed

import parskel
from parskel.base.errors import InputError
from parskel.io.meshes.eclipse import reader as grdecl
from parskel.io.meshes.eclipse.numbers import read_runs


def level_depths(levels=(1000, 1002, 1005)):
    """Return ZCORN `(k, 2, j, 2, i, 2)` of 2 × 1 columns."""
    pairs = np.column_stack([levels[:-1], levels[1:]])
    return pairs.reshape(-1, 2, 1, 1, 1, 1) + np.zeros((1, 2, 2, 2))


def grid(depths=None, lean=0.0, ends=(1000, 1010), xs=(0, 10, 30)):
    depths = level_depths() if depths is None else depths
    pillars = [[x, y, ends[0], x + lean, y, ends[1]] for y in (0, 4) for x in xs]
    return f"SPECGRID\n2 1 {len(depths)} 1 F /\n" + listed("COORD", pillars) + listed("ZCORN", depths)


@pytest.fixture
def load(tmp_path):
    def load(text):
        (tmp_path / "grid.txt").write_bytes(text.encode())
        return parskel.load_mesh(tmp_path / "grid.txt")

    return load


@pytest.fixture
def read(tmp_path):
    return lambda text: grdecl.read(text.encode(), tmp_path / "grid.grdecl")


def volumes(mesh):
    return mesh.local.geometry.volumes[np.argsort(mesh.local.cell_ids)]


def inner_faces(mesh):
    return np.count_nonzero(~mesh.on_boundary)


@pytest.mark.parametrize("style", [str, str.lower, lambda text: text.replace("\n", "\r\n")])
def test_an_exported_grid_with_properties(load, style):
    header = (
        "-- it's 1/2\nNOECHO -- by a tool\nMAPUNITS\n METRES /\nGRIDUNIT\n'METRES ' ' ' /\nCOORDSYS\n1 2 INCOMP /\n"
    )
    header += "RPTGRID\nPERMX COORD /\nFAULTS\nF1 1 1 1 1 1 2 X /\n'F 2' 1 1 1 1 1 2 'X' /\n/\n"
    rock = "PERMX -- mD\n-- a / b\n2*1.5D2 -- 7\n.5 +3e-1/ PORO\nPERMY 4*2 /\nPERMZ\n4*3\n/\nSATNUM\n4*9 /\n"
    mesh = load(style(header + grid() + rock + "FIPNUM\n1 2* 7 /\nACTNUM\n1 0 2*1 /\nMY_OWN\n1 2 3 4 /\nECHO"))
    assert volumes(mesh) == pytest.approx([80, 120, 240])
    assert inner_faces(mesh) == 2
    assert mesh.local.cell_data["PERM"].tolist() == [[150, 2, 3], [0.5, 2, 3], [0.3, 2, 3]]
    assert mesh.local.cell_data["MY_OWN"].ravel().tolist() == [1, 3, 4]
    assert mesh.region("7").tolist() == [2]
    assert not mesh.notices


def test_numbers_are_read_as_python_reads_them():
    values = np.random.default_rng(0).normal(size=300_000) * 1e3
    words = [f"{value:.9e}" for value in values]
    runs, _ = read_runs(" ".join(words).encode(), 0)
    assert runs.values.tolist() == list(map(float, words))


def test_faulted_corners_lie_on_their_slanted_pillars(read):
    depths = level_depths()
    depths[..., 1, :] += 2
    elements = read(grid(depths, lean=7))
    x, _, z = elements.points.T
    assert elements.exact
    assert len(x) == 2 * (3 + 5 + 3)
    assert np.unique(np.round(x - 0.7 * (z - 1000), 12)).tolist() == [0, 10, 30]
    assert len(np.intersect1d(elements.corners[1], elements.corners[2])) == 2


def test_pillars_without_height_are_vertical(load):
    assert volumes(load(grid(ends=(0, 0)))) == pytest.approx([80, 160, 120, 240])


def test_z_may_point_up(load):
    assert volumes(load(grid(-level_depths()))) == pytest.approx([80, 160, 120, 240])


def test_cells_between_coinciding_pillars_are_left_out(load):
    mesh = load(grid(xs=(0, 10, 10)))
    assert volumes(mesh) == pytest.approx([80, 120])
    assert "2 cells of zero width" in mesh.notices[0]


def test_a_pinched_edge_has_one_point_and_a_flat_cell_goes(read, load):
    depths = level_depths((1000, 1002, 1002, 1005))
    depths[0, 0, :, :, 0, 0] = 1002
    text = grid(depths) + listed("PERMX", range(6))
    assert len(set(read(text).corners[0])) == 6
    mesh = load(text)
    assert volumes(mesh) == pytest.approx([40, 160, 120, 240])
    assert inner_faces(mesh) == 4
    assert read(text).data["PERMX"].ravel().tolist() == [0, 1, 4, 5]
    assert "2 cells of zero thickness" in mesh.notices[0]


@pytest.mark.parametrize("misfit", [-0.001, 0.001])
def test_rounding_between_layers_is_mended(load, misfit):
    depths = level_depths()
    depths[1, 0] += misfit
    mesh = load(grid(depths))
    assert inner_faces(mesh) == 4
    assert "rounding" in mesh.notices[0]


def test_a_real_gap_stays(read):
    depths = level_depths()
    depths[1, 0] += 1
    elements = read(grid(depths))
    assert len(elements.points) == 24
    assert "no flow crosses" in elements.notices[0]


@pytest.mark.parametrize(("side", "words"), [(1, "has the thickness -1"), (0, "reaches 1 into cell .2, 1, 1")])
def test_crossing_layers_are_refused_unless_inactive(load, side, words):
    depths = level_depths()
    depths[1, side, 0, 0, 1, 1] = 1001
    with pytest.raises(InputError, match=rf"\(2, 1, 2\) {words}"):
        load(grid(depths))
    assert load(grid(depths) + "ACTNUM\n3*1 0 /").cell_count == 3


def test_edits_in_boxes(read):
    edits = """EQUALS\n'PERMX' 10 /\nPORO 0.25 /\nPERMX 20 2 2 2* 1 1 / text\nPORO 0.5 /\n/
    BOX\n1 2 1 1 2 2 /\nPERMX\n30 1* /\nADD\nPERMX 1 /\n/\nENDBOX
    COPY\nPERMX PERMY /\nPERMX PERMZ /\n/\nMULTIPLY\nPERMZ 0.5 /\n/\nMAXVALUE\nPERMY 25 /\n/
    CARFIN\n'L' 1 1 1 1 1 1 2 1 1 /\nPERMX\n2*99 /\nENDFIN\n"""
    data = read(grid() + edits).data
    assert data["PERM"].T.tolist() == [[10, 20, 31, 11], [10, 20, 25, 11], [5, 10, 15.5, 5.5]]
    assert data["PORO"].ravel().tolist() == [0.25, 0.5, 0.25, 0.25]


def test_nested_includes(tmp_path, load):
    (tmp_path / "in c").mkdir()
    (tmp_path / "in c/grid.inc").write_text(grid() + "INCLUDE\n rock.inc/\n")
    (tmp_path / "in c/rock.inc").write_text("PORO\n4*0.2 /")
    mesh = load("RUNSPEC\nTITLE\nPORO\nMETRIC\nGRID\nINCLUDE\n'in c/grid.inc' /\nSCHEDULE\nINCLUDE\n'absent' /")
    assert mesh.local.cell_data["PORO"].ravel().tolist() == [0.2] * 4


def test_level_blocks(load):
    blocks = "DIMENS 2 1 2 /\nMETRIC\nDX 10 20 10 20 /\nDYV\n4 /\nDZ\n2*2 2*3 /\nTOPS\n"
    mesh = load(blocks + "2*1000 /")
    assert volumes(mesh) == pytest.approx([80, 160, 120, 240])
    assert mesh.local.geometry.face_centers[2].max() == pytest.approx(1005)
    with pytest.raises(InputError, match="level layers"):
        load(blocks + "1000 1001 /")


@pytest.mark.parametrize(
    "text",
    [
        "MULTX-\n0 3*1 /",
        "NTG\n4*0.5 /",
        "MULTFLT\n'F' 0 /\n/",
        "NNC\n1 1 1 2 1 2 5 /\n/",
        "MINPV\n1 /",
        "MAPAXES\n0 1 0 0 1 0 /",
        "CARFIN\n'L' 6*1 3*2 /\nENDFIN",
        "PERMX\n3*1 1* /",
        "AQUANCON\n1 1 1 1 1 1 1 I- /\n/",
        "PINCHREG\n0.1 /\n/",
        "MULTREGH\n1 2 0 /\n/",
    ],
)
def test_what_is_left_out_has_a_notice(read, text):
    (notice,) = read(grid() + text).notices
    assert notice.startswith(text.split()[0])


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (grid()[:-20], "ZCORN at line 5: the file is cut short"),
        (grid() + "PERMX\n3*1 /", "3 numbers, but 4"),
        (grid() + "PERMX\n999999999999*1 /", "but 4 are needed"),
        (grid() + "PERMX\n1 2 3x 4 /", "found '3x'"),
        (grid() + "PERMX\n4*1\nPORO\n4*1 /", "found 'PORO'"),
        (grid() + "BOX\n1 3 1 1 1 1 /", "i from 1 to 3"),
        (grid() + "COPY\nPERMX PERMY /\n/", "before it has values"),
        (grid() + "OPERATE\nPERMX 6* MULTX PORO 2 /\n/", "not supported"),
        (grid() + "EQUALREG\nPERMX 2 1 /\n/", "FLUXNUM, which has no values"),
        (grid() + "PORO\n4*0 /", "all its active cells have no pore volume"),
        (grid() + "SKIP100\nPORO\n4*0 /", "SKIP100 at line 7: no ENDSKIP"),
        (grid() + "AQUNUM\n1 2 /\n/", "the i, j and k of a cell"),
        ("FIELD\nGRIDUNIT\nYARDS /\n" + grid(), "not 'YARDS'"),
        (grid() + "INCLUDE\n'grid.txt' /", "includes itself"),
        (grid() + "INCLUDE\n'absent' /", "no file 'absent'"),
        (grid() + "ACTNUM\n4*0 /", "no active cell"),
        (grid().replace(" F ", " T "), "radial"),
        ("PORO\n4*1 /", "neither SPECGRID nor DIMENS"),
    ],
)
def test_refusals(load, text, words):
    with pytest.raises(InputError, match=words):
        load(text)


ROCK = "PORO\n4*0.2 /\nPERMX\n4*100 /\nPERMY\n4*100 /\nPERMZ\n4*100 /\n"


@pytest.mark.parametrize(
    ("text", "is_left_out"),
    [
        ("EQUALS\nPORO 0 2 2 1 1 1 1 /\n/", True),
        ("NTG\n1 0 1 1 /", True),
        ("MULTPV\n1 0 1 1 /\nEDIT\nMULTPV\n4*5 /", True),
        ("EDIT\nPORV\n4*9 /\nMULTPV\n1 0 1 1 /", True),
        ("EDIT\nPORV\n9 0 9 9 /", True),
        ("EDIT\nMULTIPLY\nPORV 0 2 2 1 1 1 1 /\n/", True),
        ("FLUXNUM\n1 2 1 1 /\nEQUALREG\nPORO 0 2 /\n/", True),
        ("MULTNUM\n1 2 1 1 /\nMULTREGP\n2 0 /\n1 3 /\n/", True),
        ("AQUNUM\n1 2 1 1 1e4 500 0.3 50 /\n/", True),
        ("PORO\n1 0 1 1 /\nEDIT\nMULTIPLY\nPORV 2 /\n/", True),
        ("PORO\n1 0 1 1 /\nEDIT\nADD\nPORV 2 /\n/", False),
        ("MULTPV\n1 0 1 1 /\nEDIT\nPORV\n4*9 /", False),
    ],
)
def test_cells_that_a_simulator_makes_inactive_are_left_out(read, text, is_left_out):
    elements = read(grid() + ROCK + text)
    assert ([2, 1, 1] not in elements.data["IJK"].tolist()) == is_left_out
    assert len(elements.data["IJK"]) == 4 - is_left_out
    assert any("(i, j, k) = (2, 1, 1), are left out" in notice for notice in elements.notices) == is_left_out


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("SKIP100\nEQUALS\nPERMX 7 /\n/\nINCLUDE\nabsent /\nENDSKIP", [100] * 4),
        ("skip300\nEQUALS\nPERMX 7 /\n/\nendskip", [7] * 4),
        ("EQUALS\n SKIP -- not now\nPERMX 7 /\nENDSKIP\nPERMX 3 1 1 /\n/", [3, 100, 3, 100]),
        ("EQUALS\nPERMX 7 2 2 1 1 1 1 /\nPERMX 8 4* 2 2 /\n/", [100, 7, 8, 8]),
        ("EQUALS\nPERMX 7 2 2 1 1 1 1 /\nPERMX 8 6* /\n/", [100, 8, 100, 100]),
        ("BOX\n2 2 1 1 1 1 /\nMULTIPLY\nPERMX 2 4* 2 2 /\n/", [100, 100, 200, 200]),
        (
            "GRIDOPTS\nNO 2 /\nMULTNUM\n1 2 2 1 /\nMULTIREG\nPERMX 2 2 /\n/\nADDREG\nPERMX 1 1 M /\n/",
            [101, 200, 200, 101],
        ),
        ("OPERNUM\n1 2 2 1 /\nCOPYREG\nPORO PERMX 1 O /\n/", [0.2, 100, 100, 0.2]),
    ],
)
def test_skips_limits_and_regions_are_those_of_opm(read, text, expected):
    elements = read(grid() + ROCK + text)
    assert elements.data["PERMX"].ravel().tolist() == expected
    assert not elements.notices


@pytest.mark.parametrize(
    ("deck", "unit", "factor"),
    [
        ("RUNSPEC\nMETRIC\nGRID", "FEET", 0.3048),
        ("RUNSPEC\nGRID", "'CM ' 'MAP'", 0.01),
        ("RUNSPEC\nFIELD\nGRID", "", 1 / 0.3048),
        ("RUNSPEC\nFIELD\nGRID", "feet", 1),
        ("", "FEET", 1),
    ],
)
def test_the_grid_is_converted_to_the_units_of_its_deck(load, deck, unit, factor):
    mesh = load(f"{deck}\nGRIDUNIT\n{unit} /\n{grid()}")
    assert mesh.box == pytest.approx(factor * np.array([[0, 0, 1000], [30, 4, 1005]]))
    assert any("GRIDUNIT" in notice for notice in mesh.notices) == (factor != 1)


def test_entries_off_the_diagonal_are_part_of_the_tensor(load):
    mesh = load(grid() + ROCK + "PERMXY\n4*30 /\nEQUALS\nPERMZX 5 /\n/")
    solution = parskel.solve(mesh, parskel.Problem(diffusion=parskel.CellData("PERM"), exact="x"))
    assert [solution.outflow[side] for side in ("xmin", "ymin", "zmin")] == pytest.approx([2000, 4500, 600])
    assert "PERMXY, PERMZX" in mesh.notices[0]


def test_a_tensor_that_follows_dipping_layers(load):
    depths = level_depths() + 0.75 * np.array([[0, 10], [10, 30]])
    mesh = load(grid(depths) + ROCK + "PERMY\n4*50 /\nPERMZ\n4*1 /")
    tensor = mesh.local.cell_data["PERM_IJK"][0, [[0, 3, 5], [3, 1, 4], [5, 4, 2]]]
    axes = np.array([[0.8, 0, 0.6], [0, 1, 0], [-0.6, 0, 0.8]])
    assert axes @ tensor @ axes.T == pytest.approx(np.diag([100, 50, 1]))
    assert "4 cells dip" in mesh.notices[0]
    assert not load(grid(depths) + ROCK).notices


def test_messages_name_cells_by_their_indices(load):
    mesh = load(grid() + "ACTNUM\n0 3*1 /\nPERMX\n3*1 -1 /")
    with pytest.raises(InputError, match=r"in cell \(i, j, k\) = \(2, 1, 2\) near"):
        parskel.solve(mesh, parskel.Problem(diffusion=parskel.CellData("PERMX")))
