import gzip

import pytest

import parskel

NODES = """10 0 0 0
20 1 0 0
30 1 1 0
40 0 1 0
50 0 0 1
60 1 0 1
70 1 1 1
80 0 1 1
91 .5 .5 4.D0
92 2 0 0
93 2 1 0
94 0.5 -1 1
"""
CELLS = """7 1 hex 50 60 70 80 10 20 30 40
5 2 pyr 91 50 60 70 80
6 3 prism 30 93 70 20 92 60
8 4 tet 50 60 91 94
9 5 quad 10 20 30 40
"""
DATA = "2 1 2\nrock type, none\nK, m2\n5 2 20 21\n6 3 30 31\n7 1 10 11\n8 4 40 41\n9 0 0 0\n"
ON_NODES = "1 1\nimt1, integer\n" + "".join(f"{line.split()[0]} 1\n" for line in NODES.splitlines())
CLASSIC = f"# a comment\n12 5 1 3 0\n{NODES}{CELLS}{ON_NODES}{DATA}"
STEPS = f"1\ndata\nstep1 a title\n12 5\n{NODES}{CELLS}0 3\n{DATA}"


def load(path, raw):
    path.write_bytes(raw)
    return parskel.load_mesh(path)


@pytest.mark.parametrize(
    ("name", "raw"),
    [
        ("a.inp", CLASSIC.encode()),
        ("a.inp", STEPS.encode()),
        ("A.INP", CLASSIC.replace("\n", " \r\n\r\n  ").replace("hex", "HEX").encode("utf-16")),
        ("a.inp.gz", gzip.compress(CLASSIC.encode(), mtime=0)),
        ("a.txt", CLASSIC.replace(" ", "\t").replace("rock\t", "rock ").encode()),
    ],
    ids=["classic", "steps", "windows", "zipped", "tabs"],
)
def test_cells_materials_and_data(tmp_path, name, raw):
    mesh = load(tmp_path / name, raw)
    cells = [mesh.region(material).item() for material in "1234"]
    assert mesh.local.geometry.volumes[cells] == pytest.approx([1, 1, 0.5, 0.5])
    assert mesh.local.cell_data["K"][cells].tolist() == [[10, 11], [20, 21], [30, 31], [40, 41]]
    assert mesh.local.cell_data["rock_type"][cells].ravel().tolist() == [1, 2, 3, 4]
    assert mesh.local.geometry.face_centers[:, mesh.boundary("5")].ravel() == pytest.approx([0.5, 0.5, 0])
    assert not mesh.notices


def test_what_is_left_out_has_a_notice(tmp_path):
    text = f"2\ngeom\nstep1\n12 1\n{NODES}1 1 tri2 10 92 93 20 70 30\n1 0\n{ON_NODES}step2\n"
    notices = " ".join(load(tmp_path / "a.inp", text.encode()).notices)
    assert all(words in notices for words in ("corners", "'imt1'", "2 steps"))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (CLASSIC[:200], "cut short"),
        (CLASSIC.replace("pyr", "cone"), "line 16: .*'cone'"),
        (CLASSIC.replace(" 91 94", " 91"), "line 18: .*too few numbers"),
        (CLASSIC.replace(" 91 94", " 91 95"), "node 95 is used but not defined"),
        (CLASSIC.replace("40 41", "40"), "line 40: expected a cell's number and 3 values"),
    ],
)
def test_refusals(tmp_path, text, words):
    with pytest.raises(parskel.InputError, match=words):
        load(tmp_path / "a.inp", text.encode())
