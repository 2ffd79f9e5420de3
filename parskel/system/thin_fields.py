"""The discrete solution in sheets and lines."""

from dataclasses import dataclass, fields, replace
from itertools import count

import numpy as np

from parskel.mesh.distributed import Mesh
from parskel.mesh.transfer import side_numbers, transfer_sides
from parskel.polynomials import monomials
from parskel.polynomials.piecewise import Piecewise


@dataclass(frozen=True)
class SheetFields:
    """The solution in the sheets. Each of their faces is listed once, as a side of one cell, and its index is last.

    Coefficients are in the face's own basis, and flows along a sheet are for a unit of its width.
    """

    names: tuple[str, ...]
    sides: np.ndarray  # ascending positions in `mesh.cells.values`
    members: np.ndarray  # the position of each one's sheet among the `names`
    thicknesses: np.ndarray
    values: np.ndarray  # (coefficients, faces): the unknowns
    monomials: np.ndarray  # (monomials, 1, faces): the reconstruction of degree k + 1
    centers: np.ndarray  # (d, faces)
    axes: np.ndarray  # (d - 1, d, faces)
    flows: np.ndarray  # (d - 1, coefficients, faces): in orthonormal directions on the flat face
    mean_flows: np.ndarray  # (d, faces)
    edge_flows: np.ndarray  # (most edges, coefficients, faces): the moments of the conservative flow out of each edge
    rim_flows: np.ndarray  # what each face lets out of the body through its edges
    supplies: np.ndarray  # ∫ f − c u
    energies: np.ndarray

    @property
    def potential(self) -> Piecewise:
        degree = next(k for k in count() if monomials.size(len(self.axes), k) == len(self.monomials))
        return Piecewise(degree, self.monomials, self.centers, self.axes)

    def arrays(self) -> dict[str, np.ndarray]:
        """Return all but the `names` and the `sides`."""
        return {each.name: getattr(self, each.name) for each in fields(self)[2:]}


@dataclass(frozen=True)
class LineFields:
    """Lines or points that have one level each, and exchange with cells and sheets. The connections are this rank's."""

    title: str  # what files call them
    names: tuple[str, ...]
    rates: np.ndarray  # (lines,): into the body
    levels: np.ndarray
    paths: tuple[np.ndarray, ...]  # the corners `(points, d)` of each
    members: np.ndarray  # the line of each connection
    sides: np.ndarray  # that of its sheet, or the first of its cell
    in_sheet: np.ndarray  # marks the first kind
    flows: np.ndarray  # out of the bore


def moved_sheets(source: Mesh, sheets: SheetFields | None, target: Mesh) -> SheetFields | None:
    """Bring the sheets to another partition of their mesh. Collective."""
    if sheets is None:
        return None
    arrays = sheets.arrays()
    sides, moved = transfer_sides(source, sheets.sides, list(arrays.values()), target)
    typed = {name: new.astype(old.dtype) for (name, old), new in zip(arrays.items(), moved, strict=True)}
    return SheetFields(sheets.names, sides, **typed)


def moved_lines(source: Mesh, lines: LineFields | None, target: Mesh) -> LineFields | None:
    """Do the same for lines, whose connections are few. Collective."""
    if lines is None:
        return None
    parts = source.comm.allgather([side_numbers(source.local, lines.sides), lines.members, lines.in_sheet, lines.flows])
    numbers, *arrays = map(np.concatenate, zip(*parts, strict=True))
    own = side_numbers(target.local, np.arange(len(target.local.signs)))
    here, order = np.isin(numbers, own), np.argsort(own)
    which, in_sheet, flows = (each[here] for each in arrays)
    sides = order[np.searchsorted(own, numbers[here], sorter=order)]
    return replace(lines, members=which, sides=sides, in_sheet=in_sheet, flows=flows)
