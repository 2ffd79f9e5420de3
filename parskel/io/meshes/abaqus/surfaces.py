"""The faces that Abaqus's surfaces and node sets stand for.

A face has the code `8 * element + side`, with sides counting from 0. An element that is itself a face has side 7.
"""

import functools
import re
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from parskel.io.meshes.abaqus.keywords import Keyword
from parskel.io.meshes.abaqus.sets import NOTHING, LabelIndex, Sets
from parskel.io.meshes.blocks import add_faces
from parskel.io.meshes.decks.sides import SideNumbering
from parskel.mesh import shapes
from parskel.mesh.prepare.raw import RawMesh
from parskel.mesh.ragged import Ragged

_SIDES = SideNumbering(
    {
        shapes.TRIANGLE: ((1, 2), (2, 3), (3, 1)),
        shapes.QUADRILATERAL: ((1, 2), (2, 3), (3, 4), (4, 1)),
        shapes.TETRAHEDRON: ((1, 2, 3), (1, 4, 2), (2, 4, 3), (3, 4, 1)),
        shapes.PYRAMID: ((1, 2, 3, 4), (1, 5, 2), (2, 5, 3), (3, 5, 4), (4, 5, 1)),
        shapes.WEDGE: ((1, 2, 3), (4, 6, 5), (1, 4, 5, 2), (2, 5, 6, 3), (3, 6, 4, 1)),
        shapes.HEXAHEDRON: ((1, 2, 3, 4), (5, 8, 7, 6), (1, 5, 6, 2), (2, 6, 7, 3), (3, 7, 8, 4), (4, 8, 5, 1)),
    }
)
_CODES = 8  # for each element
_ITSELF = 7
_COMBINATIONS: dict[str, Callable[..., np.ndarray]] = {
    "union": np.union1d,
    "intersection": np.intersect1d,
    "difference": np.setdiff1d,
}


class Exterior(NamedTuple):
    """The faces that only one cell has."""

    codes: np.ndarray  # ascending
    corner_counts: np.ndarray
    faces_at_node: Ragged


class Surfaces:
    """The surfaces of a model, each as a set of face codes."""

    def __init__(self, raw_mesh: RawMesh, is_shell: np.ndarray) -> None:
        self.raw_mesh = raw_mesh
        self.is_shell = is_shell
        self.dimensions = shapes.dimensions(raw_mesh.types)
        self.dimension = int(self.dimensions.max(initial=0))
        self.sets = Sets()

    def read(self, keyword: Keyword, instance: str, nodes: LabelIndex, elements: LabelIndex) -> None:
        """Define a *Surface. An analytical one has no faces."""
        kind = keyword.parameters.get("type", "element").lower()
        if "crop" in keyword.parameters:
            codes = NOTHING
        elif "combine" in keyword.parameters:
            codes = self._combine(keyword, instance)
        elif kind == "node":
            codes = self.within(nodes.resolve(keyword, instance, [line[0] for line in keyword.words()]))
        elif kind == "element":
            owners: dict[str, list[str]] = {}
            for owner, *side in keyword.words():
                owners.setdefault(side[0].upper() if side else "", []).append(owner)
            parts = [self._sides(keyword, elements.resolve(keyword, instance, owners[side]), side) for side in owners]
            codes = np.concatenate([NOTHING, *parts])
        else:
            codes = NOTHING
        self.sets.extend(instance, keyword.required("name"), codes)

    def named(self, keyword: Keyword, instance: str, name: str) -> np.ndarray:
        found = self.sets.find(instance, name)
        if found is None:
            keyword.fail(f"{keyword.title} uses the surface '{name}', which is not defined")
        return found.members()

    def within(self, nodes: np.ndarray) -> np.ndarray:
        """Return the boundary faces that have all their corners among some nodes."""
        if not 2 <= self.dimension <= len(nodes):
            return NOTHING
        exterior = self._exterior
        offsets = exterior.faces_at_node.offsets
        nodes = np.unique(nodes[offsets[nodes + 1] > offsets[nodes]])
        faces, counts = np.unique(exterior.faces_at_node.take(nodes).values, return_counts=True)
        return exterior.codes[faces[counts == exterior.corner_counts[faces]]]

    def add_elements(self, lists: list[np.ndarray]) -> list[np.ndarray]:
        """Add one element for each face in some lists of codes, and return the lists as indices of elements."""
        codes, inverse = np.unique(np.concatenate([NOTHING, *lists]), return_inverse=True)
        indices, sides = np.divmod(codes, _CODES)
        new = sides != _ITSELF
        indices[new] = add_faces(self.raw_mesh, _SIDES.loops(self.raw_mesh, indices[new], sides[new]))
        return np.split(indices[inverse], np.cumsum([len(faces) for faces in lists[:-1]], dtype=int))

    def _combine(self, keyword: Keyword, instance: str) -> np.ndarray:
        operation = _COMBINATIONS.get(keyword.parameters["combine"].lower() or "union")
        operands = [self.named(keyword, instance, name) for line in keyword.words() for name in line]
        if operation is None or not operands:
            keyword.fail("expected COMBINE=UNION, INTERSECTION or DIFFERENCE, and the names of surfaces")
        return functools.reduce(operation, operands)

    def _sides(self, keyword: Keyword, owners: np.ndarray, label: str) -> np.ndarray:
        """Return the faces that a label such as S2 picks from some elements. Without one, their free faces."""
        faces = _CODES * owners[self.dimensions[owners] == self.dimension - 1] + _ITSELF
        if label[:1] == "E" and label != "EDGE":  # The edge or the end of such an element bounds no cell.
            faces = NOTHING
        cells = owners[self.dimensions[owners] == self.dimension]
        if not len(cells) or self.dimension < 2 or label in ("SPOS", "SNEG", "SP", "SN"):
            return faces
        if label in ("", "EDGE"):
            codes = (_CODES * cells[:, None] + np.arange(6)).ravel()
            free = self._exterior.codes
            return np.concatenate([faces, codes[free.take(free.searchsorted(codes), mode="clip") == codes]])
        if not re.fullmatch("[SE][1-6]", label):
            keyword.fail(f"the face label '{label}' is not supported; name the faces as S1 to S6")
        sides = np.full(len(cells), int(label[1]) - 1)
        if label[0] == "S":
            # CalculiX counts the two flat sides of a shell before its edges.
            sides[self.is_shell[cells]] -= 2
        if (sides >= _SIDES.counts[self.raw_mesh.types[cells]]).any():
            keyword.fail(f"the surface uses the face {label} of an element that has fewer faces")
        return np.concatenate([faces, (_CODES * cells + sides)[sides >= 0]])

    @functools.cached_property
    def _exterior(self) -> Exterior:
        codes = self._unshared_faces()
        loops = _SIDES.loops(self.raw_mesh, *np.divmod(codes, _CODES))
        faces = loops.rows()[np.argsort(loops.values, kind="stable")]
        faces_at_node = Ragged.from_counts(np.bincount(loops.values, minlength=len(self.raw_mesh.points)), faces)
        return Exterior(codes, loops.counts, faces_at_node)

    def _unshared_faces(self) -> np.ndarray:
        """Compare faces by the sum of a random 64-bit key for each corner, which needs no sorting of corners."""
        corners = self.raw_mesh.corners
        node_keys = np.random.default_rng(0).integers(2**64, size=len(self.raw_mesh.points), dtype=np.uint64)
        codes = []
        keys = []
        for shape, sides in _SIDES.numbering.items():
            if shapes.SHAPES[shape].dimension != self.dimension:
                continue
            cells = np.flatnonzero(self.raw_mesh.types == shape)
            starts = corners.offsets[cells]
            corner_keys = [node_keys[corners.values[starts + corner]] for corner in range(shapes.SHAPES[shape].corners)]
            for side, face in enumerate(sides):
                key = np.zeros(len(cells), np.uint64)
                for place, corner in enumerate(face):
                    # A collapsed element repeats a corner, which must count once.
                    here = corner_keys[corner - 1]
                    np.add(key, here, out=key, where=here != corner_keys[face[place - 1] - 1])
                codes.append(_CODES * cells + side)
                keys.append(key)
        all_keys = np.concatenate(keys)
        order = np.argsort(all_keys)
        ascending = all_keys[order]
        differs = np.concatenate([[True], ascending[1:] != ascending[:-1], [True]])
        return np.sort(np.concatenate(codes)[order[differs[:-1] & differs[1:]]])
