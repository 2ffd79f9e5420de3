"""Abaqus input files, as CalculiX and Gmsh also write them: the instances of parts, with their sets and surfaces."""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from parskel.base.errors import InputError
from parskel.io.meshes.abaqus.keywords import Keyword, read_keywords
from parskel.io.meshes.abaqus.parts import PartMesh, element_type, place, read_part
from parskel.io.meshes.abaqus.sets import NOTHING, LabelIndex, Sets, qualified
from parskel.io.meshes.abaqus.surfaces import Surfaces
from parskel.io.meshes.decks.files import DeckFile
from parskel.mesh import shapes
from parskel.mesh.prepare.raw import Group, RawMesh
from parskel.mesh.ragged import Ragged

_KEYWORD = re.compile(rb"^[ \t]*\*(heading|node|element|part|include|preprint)[ \t]*(,|$)", re.I | re.M)
_GENERATORS = {"ngen", "nfill", "ncopy", "nmap", "elgen", "elcopy", "import", "symmetricmodelgeneration"}
# Keywords that connect, remove or move parts of the mesh.
_LEFT_OUT = {
    *("contact", "contactpair", "gapconductance", "gapradiation", "equation", "mpc", "coupling", "kinematiccoupling"),
    *("distributingcoupling", "embeddedelement", "shelltosolidcoupling", "cyclicsymmetrymodel", "rigidbody"),
    *("modelchange", "imperfection", "adjust", "fastener"),
}
_SECTIONS = ("solidsection", "shellsection", "membranesection", "cohesivesection")


class Scope(NamedTuple):
    """An instance with the keywords of its part, or the rest of the model, whose name is empty."""

    name: str
    keywords: list[Keyword]
    placement: Keyword | None = None


def recognizes(head: bytes, path: Path) -> bool:
    head = head.replace(b"\r", b"\n").lstrip()
    is_named = path.name.lower().endswith((".inp", ".inp.gz"))
    is_starred = head.startswith(b"*")
    return (is_named and is_starred) or ((is_named or is_starred) and bool(_KEYWORD.search(head)))


def read(raw: bytes, path: Path) -> RawMesh:
    keywords = read_keywords(DeckFile.from_bytes(raw, path))
    for keyword in keywords:
        if keyword.name in _GENERATORS or (keyword.name == "instance" and "instance" in keyword.parameters):
            keyword.fail(
                f"{keyword.title} makes or moves nodes or elements that the file does not list, which is not supported;"
                " import the file into Abaqus/CAE and write it again"
            )
    notices: list[str] = []
    model = _AbaqusModel(_scopes(keywords, notices))
    for scope in model.scopes:
        model.read_sets(scope)
    for scope in model.scopes:
        model.read_surfaces(scope)
    model.label()
    model.mesh.notices += notices + _omissions(keywords, model.surfaces.dimension)
    return model.mesh


def _scopes(keywords: list[Keyword], notices: list[str]) -> list[Scope]:
    """Return the instances, and then the rest of the model."""
    parts: dict[str, Scope] = {}
    instances: dict[str, Scope] = {}
    rest = Scope("", [])
    current = rest
    unclosed: list[Keyword] = []
    for keyword in keywords:
        if keyword.name in ("part", "instance", "assembly"):
            unclosed.append(keyword)
        if keyword.name in ("part", "instance"):
            defined = parts if keyword.name == "part" else instances
            name = keyword.required("name")
            if name.lower() in defined:
                keyword.fail(f"the {keyword.name} '{name}' is defined twice")
            current = Scope(name, [], keyword if keyword.name == "instance" else None)
            defined[name.lower()] = current
        elif keyword.name in ("endpart", "endinstance", "endassembly"):
            if not unclosed or f"end{unclosed.pop().name}" != keyword.name:
                keyword.fail(f"{keyword.title} does not match the last part, instance or assembly that was opened")
            current = rest
        else:
            current.keywords.append(keyword)
    if unclosed:
        unclosed[-1].fail(f"{unclosed[-1].title} has no *End {unclosed[-1].name.title()}; is the file cut short?")
    for instance in instances.values():
        assert instance.placement is not None
        name = instance.placement.required("part")
        if name.lower() not in parts:
            instance.placement.fail(f"the part '{name}' is not defined")
        instance.keywords[:0] = parts[name.lower()].keywords
    if parts and not instances:
        if len(parts) > 1:
            raise InputError("it has several parts, but no *Instance that places them; is the file cut short?")
        notices.append("the mesh file has a part but no *Instance, so it may be cut short; the part is used as it lies")
        instances = parts
    return [*instances.values(), rest]


class _AbaqusModel:
    """The instances joined into one mesh, which gains its sets, surfaces and ties step by step."""

    def __init__(self, scopes: list[Scope]) -> None:
        self.scopes = scopes
        self.nodes = LabelIndex("node")
        self.elements = LabelIndex("element")
        self.implied = Sets()  # the elements of each material and instance
        self.tied = [NOTHING]
        parts = [self._add_part(scope) for scope in scopes]
        self.mesh = RawMesh(
            np.concatenate([part.points for part in parts]),
            np.concatenate([part.types for part in parts]),
            Ragged.stack(part.corners for part in parts),
        )
        if overlong := sum(part.overlong for part in parts):
            self.mesh.notices.append(
                f"{overlong:,} elements list more nodes than their type has; as in CalculiX, the surplus is not used"
            )
        self.surfaces = Surfaces(self.mesh, np.concatenate([part.is_shell for part in parts]))

    def _add_part(self, scope: Scope) -> PartMesh:
        part = read_part(scope.keywords)
        if scope.placement:
            part.points = place(part.points, scope.placement)
        part.corners.values[:] += self.nodes.count
        if scope.name:
            self.implied.extend("", scope.name, self.elements.count + np.arange(len(part.types)))
        first = {"node": self.nodes.count, "element": self.elements.count}
        for keyword, count in part.blocks:
            owner = self.nodes if keyword.name == "node" else self.elements
            parameter = "nset" if keyword.name == "node" else "elset"
            if name := keyword.parameters.get(parameter):
                owner.sets.extend(scope.name, name, np.arange(first[keyword.name], first[keyword.name] + count))
            first[keyword.name] += count
        self.nodes.add_instance(scope.name, part.node_labels)
        self.elements.add_instance(scope.name, part.element_labels)
        return part

    def read_sets(self, scope: Scope) -> None:
        for keyword in scope.keywords:
            if keyword.name == "elset":
                members = self.elements.read_set(keyword, scope.name)
                self.elements.sets.extend(
                    scope.name, keyword.required("elset"), members, "internal" in keyword.parameters
                )
        for keyword in scope.keywords:
            if keyword.name == "nset":
                self.nodes.sets.extend(scope.name, keyword.required("nset"), self._node_set(keyword, scope.name))
            elif keyword.name in _SECTIONS and (material := keyword.parameters.get("material")):
                self.implied.extend("", material, self._element_set(keyword, scope.name))

    def _element_set(self, keyword: Keyword, instance: str) -> np.ndarray:
        name = keyword.required("elset")
        found = self.elements.sets.find(keyword.parameters.get("instance", instance), name)
        if found is None:
            keyword.fail(f"{keyword.title} uses the element set '{name}', which is not defined; is the file cut short?")
        return found.members()

    def _node_set(self, keyword: Keyword, instance: str) -> np.ndarray:
        if "elset" in keyword.parameters:
            return self.mesh.corners.take(self._element_set(keyword, instance)).values
        return self.nodes.read_set(keyword, instance)

    def read_surfaces(self, scope: Scope) -> None:
        for keyword in scope.keywords:
            if keyword.name == "surface":
                self.surfaces.read(keyword, scope.name, self.nodes, self.elements)
        for keyword in scope.keywords:
            if keyword.name == "tie":
                self._read_tie(keyword, scope.name)

    def _read_tie(self, keyword: Keyword, instance: str) -> None:
        pairs = keyword.words()
        if not pairs or any(len(pair) != 2 for pair in pairs):
            keyword.fail("expected the names of two surfaces on each data line of *Tie")
        for pair in pairs:
            sides = [self.surfaces.named(keyword, instance, name) for name in pair]
            is_partial = keyword.parameters.keys() & {"cyclicsymmetry", "multistage", "tiednset"}
            if is_partial or not all(map(len, sides)):
                self.mesh.notices.append(
                    f"the tie of '{pair[0]}' to '{pair[1]}' is left out: only plain ties of cells' faces are supported"
                )
            else:
                self.tied += sides

    def label(self) -> None:
        """Name regions and boundaries. Where names clash, element sets and surfaces come first."""
        listed = _by_name(self.elements.sets)
        boundaries = _by_name(self.surfaces.sets)
        self.mesh.groups = list((_by_name(self.implied) | listed).values())
        dimensions = self.surfaces.dimensions
        for key, nodes in _by_name(self.nodes.sets).items():
            has_faces = key in listed and (dimensions[listed[key].members] == self.surfaces.dimension - 1).any()
            if key not in boundaries and not has_faces:
                boundaries[key] = Group(self.surfaces.within(nodes.members), nodes.name)
        codes = [group.members for group in boundaries.values()]
        self.mesh.tied, *faces = self.surfaces.add_elements([np.unique(np.concatenate(self.tied)), *codes])
        self.mesh.groups += [Group(found, group.name) for found, group in zip(faces, boundaries.values(), strict=True)]
        for index in self.nodes, self.elements:
            if index.undefined:
                self.mesh.notices.append(
                    f"sets list {index.what}s that the mesh file does not define, such as {index.undefined[0]}"
                )


def _by_name(sets: Sets) -> dict[str, Group]:
    """Name each set. Those of instances also go together under their bare name, unless the assembly uses that."""
    groups = {}
    bare = Sets()
    for key, named in sets.items():
        if not named.is_internal:
            groups[key] = Group(named.members(), qualified(named.instance, named.name))
            if named.instance and named.name.lower() not in sets:
                bare.extend("", named.name, named.members())
    return groups | {key: Group(named.members(), named.name) for key, named in bare.items()}


def _omissions(keywords: list[Keyword], dimension: int) -> list[str]:
    """Describe what the file says about its mesh that the mesh does not keep."""
    notices = []
    if titles := {keyword.name: keyword.title for keyword in keywords if keyword.name in _LEFT_OUT}:
        notices.append(f"the mesh file's {', '.join(titles.values())} is left out, with any connection that it makes")
    names = sorted({keyword.parameters["type"].upper() for keyword in keywords if keyword.name == "element"})
    dimension_of = {name: shapes.SHAPES[kind.shape].dimension for name in names if (kind := element_type(name))}
    if lower := [name for name in names if dimension_of[name] < dimension]:
        notices.append(f"elements of type {', '.join(lower)} conduct nothing; those on cells' faces name boundaries")
    if dimension == 2:
        if turned := [name for name in names if "AX" in name and dimension_of[name] == 2]:
            notices.append(f"elements of type {', '.join(turned)} are axisymmetric about y, but are read as plane ones")
        if len({_thickness(keyword) for keyword in keywords if keyword.name in _SECTIONS}) > 1:
            notices.append("the sections differ in thickness, which is left out: every cell has thickness 1")
    return notices


def _thickness(section: Keyword) -> float:
    values = section.fields().values
    return float(values[0]) if len(values) and values[0] else 1.0
