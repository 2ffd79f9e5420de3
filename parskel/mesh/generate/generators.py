"""The built-in meshes, by name."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from parskel.base.errors import InputError, unknown_name
from parskel.mesh.build import empty_mesh
from parskel.mesh.generate import families, structured
from parskel.mesh.generate.lattice import Box, share
from parskel.mesh.generate.voronoi import voronoi
from parskel.mesh.local import LocalMesh


@dataclass(frozen=True)
class Generator:
    """A family of meshes that is built on a lattice of squares or cubes, which are called its sites.

    Attributes:
        build: A function that makes the cells of some box of the lattice.
        dimension: 2 or 3.
        cells_per_site: The mean number of cells to a site, from which the memory is estimated beforehand.
        faces_per_cell: The mean number of faces of a cell, for the same purpose.
    """

    build: Callable[[Box], LocalMesh]
    dimension: int
    cells_per_site: float
    faces_per_cell: float


GENERATORS = {
    "quad": Generator(structured.quadrilaterals, 2, 1, 4),
    "tri": Generator(structured.triangles, 2, 2, 3),
    "hex": Generator(structured.hexahedra, 3, 1, 6),
    "tet": Generator(structured.tetrahedra, 3, 6, 4),
    "voronoi2d": Generator(voronoi, 2, 1, 6),
    "voronoi3d": Generator(voronoi, 3, 1, 15),
    "jittered-tri": Generator(families.jittered, 2, 2, 3),
    "jittered-tet": Generator(families.jittered, 3, 6, 4),
    "hexagon": Generator(families.hexagons, 2, 1, 6),
    "kershaw2d": Generator(families.kershaw, 2, 1, 4),
    "kershaw3d": Generator(families.kershaw, 3, 1, 6),
    "hanging2d": Generator(families.hanging, 2, 2.5, 4.8),
    "hanging3d": Generator(families.hanging, 3, 4.5, 8),
    "nonconvex2d": Generator(families.nonconvex, 2, 2, 6),
    "nonconvex3d": Generator(families.nonconvex, 3, 2, 15),
    "lshape": Generator(families.l_shape, 2, 3, 4),
}


def is_generator(name: str) -> bool:
    """Tell whether a mesh's name has the form of a generator's, known or not."""
    return re.fullmatch(r"[\w-]{2,}:[^/\\]*", name) is not None or name in GENERATORS


class MeshRecipe(NamedTuple):
    """What a name such as `quad:24x40` asks for."""

    generator: Generator
    counts: tuple[int, ...]  # of the lattice, along each axis

    @property
    def cells(self) -> float:
        """Estimate the number of cells."""
        return self.generator.cells_per_site * math.prod(map(float, self.counts))


def find_generator(name: str) -> MeshRecipe:
    """Read a name such as `tet:8` or `tet:2x3x8`."""
    kind, _, size = (word.strip() for word in name.partition(":"))
    if kind.lower() not in GENERATORS:
        raise unknown_name("mesh generator", kind, GENERATORS)
    generator = GENERATORS[kind.lower()]
    words = [word.strip() for word in re.split("[xX×]", size)]
    are_counts = all(re.fullmatch("0*[1-9][0-9]{0,17}", word) for word in words)
    if not are_counts or len(words) not in (1, generator.dimension):
        example = "24x40" if generator.dimension == 2 else "2x3x8"
        raise InputError(
            f"mesh '{name}': the size must be a whole number from 1 up, as in '{kind}:8', "
            f"or one for each of the {generator.dimension} axes, as in '{kind}:{example}'"
        )
    counts = tuple(int(word) for word in words)
    return MeshRecipe(generator, counts * generator.dimension if len(counts) == 1 else counts)


def generate(name: str, rank: int = 0, ranks: int = 1) -> LocalMesh:
    """Make the share of `rank` in a built-in mesh such as `tet:8` or `tet:2x3x8`, without any communication.

    The share may be empty, and has the global numbers of its cells and points. The whole mesh does not depend on
    `ranks`. Raises an `InputError` if the generator is not known, or the size does not suit it.
    """
    generator, counts = find_generator(name)
    box = share(np.array(counts, np.int64), rank, ranks)
    return generator.build(box) if (box.high > box.low).all() else empty_mesh(generator.dimension)
