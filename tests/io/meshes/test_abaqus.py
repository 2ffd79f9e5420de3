import numpy as np
import pytest

import parskel
from parskel.io.meshes.abaqus import reader as abaqus
from parskel.io.meshes.reading import read_mesh

CORNERS = [(0, 0, 0), (1, 0, 0), (1, 2, 0), (0, 2, 0), (0, 0, 3), (1, 0, 3), (1, 2, 3), (0, 2, 3)]
NODES = "".join(f"{label}, {x}., {y}., {z}.\n" for label, (x, y, z) in enumerate(CORNERS, 1))
BRICK = f"*Node\n{NODES}*Element, type=DC3D8, elset=Body\n1, 1, 2, 3, 4,\n5, 6, 7, 8\n"
PLANE = """*NODE, NSET=all
10, 0, 0
20, 1, 0
30, 1, 1
40, , 1
50, 3.D0, 0
*ELEMENT, TYPE=DC2D4, ELSET=left
** a comment
700, 10, 20, 30, 40,
*element,
 type=cps3
9, 20, 50, 30
"""


def load(folder, text):
    (folder / "a.inp").write_bytes(text.encode())
    return read_mesh(folder / "a.inp")


def volume(mesh, name):
    return pytest.approx(mesh.geometry.volumes[mesh.regions.members(name)].sum())


def centers(mesh, name):
    return np.array(sorted(mesh.geometry.face_centers.T[mesh.boundaries.members(name)].tolist()))


@pytest.mark.parametrize(
    "saved", [str, lambda text: text.replace("\n", "\r\n"), lambda text: text.replace(" ,", "\t,")]
)
def test_sets_and_edges(tmp_path, saved):
    sets = """*Elset, elset="Tip, sharp", generate
1, 999999999, 8
*Elset, elset=both
LEFT,
*ELSET, ELSET=BOTH
"tip, sharp"
*Solid Section, elset=both, material=Steel
*Solid Section, elset=both, material=left
*Nset, nset=floor
10, 20, 50
*Surface, name=slope
9, s2
*Surface, name=wall, type=NODE
10, 1.
40
*Surface, name=free
left
"""
    mesh, notices = load(tmp_path, saved(PLANE + sets))
    assert [volume(mesh, name) for name in ("left", "Tip, sharp", "both", "Steel")] == [1, 1, 2, 2]
    assert np.allclose(centers(mesh, "floor"), [[0.5, 0], [2, 0]])
    assert np.allclose(centers(mesh, "slope"), [[2, 0.5]])
    assert np.allclose(centers(mesh, "wall"), [[0, 0.5]])
    assert len(centers(mesh, "free")) == 3 and len(centers(mesh, "all")) == 5
    assert not notices


@pytest.mark.parametrize(
    ("kind", "nodes", "faces"),
    [
        ("C3D8R", "12345678", "1234 5678 1256 2367 3478 1458"),
        ("C3D4", "1245", "124 125 245 145"),
        ("DC3D6", "124568", "124 568 1256 2468 1458"),
        ("C3D5", "12345", "1234 125 235 345 145"),
    ],
)
def test_numbering_of_faces(tmp_path, kind, nodes, faces):
    surfaces = "".join(f"*Surface, name={face}\n1, S{side}\n" for side, face in enumerate(faces.split(), 1))
    mesh, _ = load(tmp_path, f"*Node\n{NODES}*Element, type={kind}\n1, {', '.join(nodes)}\n{surfaces}")
    for face in faces.split():
        assert np.allclose(centers(mesh, face), np.mean([CORNERS[int(node) - 1] for node in face], axis=0))


ASSEMBLY = f"""*Part, name=P\n{BRICK}*Surface, name=end\nBody, S4\n*End Part
*Assembly, name=A
*Instance, name=One, part=p
*End Instance
*Instance, name=Two, part=P
1, 0, 0
1, 0, 0, 1, 0, 5, -90
*End Instance
*Elset, elset=second, instance=two
1
*Surface, name=start
Two.1, S6
*Tie, name=joint
one.end, start
*End Assembly
"""


def test_instances_are_translated_and_then_turned(tmp_path):
    mesh, _ = load(tmp_path, ASSEMBLY.replace("1, 0, 0\n1, 0, 0, 1, 0, 5", "9, 0, 0\n1, 0, 0, 1, 0, 5"))
    assert [volume(mesh, name) for name in ("Body", "One.Body", "Two", "second")] == [12, 6, 6, 6]
    assert np.allclose(mesh.geometry.centers.T[mesh.regions.members("second")], [2, -8.5, 1.5])
    assert np.allclose(centers(mesh, "Two.end"), [2, -9, 1.5])


def test_both_sides_of_a_tie_are_listed(tmp_path):
    elements = abaqus.read(ASSEMBLY.encode(), tmp_path / "a.inp")
    found = [elements.points[elements.corners[face]].mean(axis=0) for face in elements.tied]
    assert np.allclose(found, [[1, 1, 1.5], [2, 0, 1.5]])


def test_local_and_cylindrical_nodes(tmp_path):
    text = "*System\n5,0,0, 5,1,0\n*Node, system=C\n1,2,0\n2,2,90\n*System\n*Node\n3,5,0\n*Element,type=CPE3\n1,1,2,3"
    mesh, _ = load(tmp_path, text)
    assert sorted(mesh.points.tolist()) == [[3, 0], [5, 0], [5, 2]]


def test_nested_includes(tmp_path):
    (tmp_path / "sub").mkdir()
    (tmp_path / "sub/mesh.inp").write_text("*Node\n*Include, input=NODES.txt\n*Element, type=C3D4, input=cells.txt")
    (tmp_path / "sub/nodes.txt").write_text(NODES)
    (tmp_path / "cells.txt").write_text("1, 1, 2, 4, 5")
    mesh, _ = load(tmp_path, '*Include, input="sub\\mesh.inp"\n*Elset, elset=a\n1')
    assert volume(mesh, "a") == 1


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (PLANE.replace("DC2D4", "DCAX4"), "DCAX4 are axisymmetric"),
        (BRICK + "*Element, type=DS4\n2, 1, 2, 3, 4", "DS4 conduct nothing"),
        (BRICK + "*Element, type=SPRINGA\n2, 1, 2", "SPRINGA conduct nothing"),
        (BRICK + "*Equation\n2\n1, 11, 1., 2, 11, -1.", "*Equation is left out"),
        (BRICK + "*Elset, elset=a\n1, 2", "does not define, such as 2"),
        (PLANE + "*Solid Section, elset=left\n2.\n*Solid Section, elset=left\n,", "differ in thickness"),
        (f"*Node\n{NODES}*Element, type=C3D10\n1, 1, 2, 4, 5, 3, 6, 7,\n8, 0, 0", "second or higher order"),
    ],
)
def test_notices(tmp_path, text, words):
    assert words in " ".join(load(tmp_path, text)[1])


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (BRICK[:-6], "line 11: element 1 does not have the 8 nodes.*cut short"),
        (BRICK.replace("2, 1., 0.", "2, <a>, 0."), "line 3: expected a number.*'<a>'"),
        (BRICK.replace("7, 8\n", "7, 9\n"), "node 9 is used but not defined"),
        (BRICK + BRICK[BRICK.index("*Element") :], "element 1 is defined twice"),
        (BRICK.replace("DC3D8", "U1"), "type U1 are not supported"),
        (BRICK + "*Elgen\n1, 5", r"line 13: \*Elgen.*not supported"),
        (BRICK + "*Elset, elset=a\nb", "set 'b', which is not defined"),
        (BRICK + "*Include, input=a.inp", "includes itself"),
        (BRICK + "*Include, input=b.inp", "'b.inp' is missing"),
        (PLANE + "*Surface, name=a\n9, S4", "fewer faces"),
        (ASSEMBLY.removesuffix("*End Assembly\n"), "cut short"),
    ],
)
def test_refusals(tmp_path, text, words):
    with pytest.raises(parskel.InputError, match=words):
        load(tmp_path, text)


@pytest.mark.parametrize(
    "lines", ["1, 1, 2, 3, 4, 5, 6, 7, 8, 91, 92,", "1, 1, 2, 3, 4, 5, 6,\n7, 8, 91", "1, 1, 2, 3, 4, 5, 6, 7, 8, 1"]
)
def test_surplus_nodes_are_not_used(tmp_path, lines):
    above = "".join(f"{label}, {x}., {y}., 4.\n" for label, (x, y, _) in enumerate(CORNERS[:4], 9))
    text = f"*NODE\n{NODES}{above}*ELEMENT, TYPE=C3D8\n{lines}\n2, 5, 6, 7, 8, 9, 10, 11, 12\n"
    mesh, notices = load(tmp_path, text)
    assert mesh.geometry.volumes == pytest.approx([6, 2])
    assert "1 elements list more nodes" in notices[0]


def test_an_element_that_lacks_a_node_does_not_swallow_the_next(tmp_path):
    with pytest.raises(parskel.InputError, match=r"line 11: element 1 does not have the 8 nodes of its type$"):
        load(tmp_path, f"*NODE\n{NODES}*ELEMENT, TYPE=C3D8\n1, 1, 2, 3, 4, 5, 6, 7\n8, 1, 2, 3, 4, 5, 6, 7, 8\n")
