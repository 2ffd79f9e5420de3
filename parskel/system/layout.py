"""How many unknowns a field has in a cell and on a face, and how they are ordered."""

from dataclasses import dataclass

from parskel.polynomials import monomials


@dataclass(frozen=True)
class Layout:
    """The unknowns are coefficients in orthonormal bases, whose first function is the constant.

    They are ordered by function and then by component, so a cell's or a face's first unknowns are its means.
    In a local system, the faces of a cell vary fastest of all.
    """

    dimension: int
    k: int  # the degree on faces
    l: int  # the degree in cells
    tested_degree: int  # of the polynomials in a cell that data are tested with
    components: int = 1

    @property
    def block(self) -> int:
        """The number of unknowns on a face."""
        return self.components * monomials.size(self.dimension - 1, self.k)

    @property
    def cell_size(self) -> int:
        """The number of unknowns in a cell."""
        return self.components * monomials.size(self.dimension, self.l)

    @property
    def tested_size(self) -> int:
        return self.components * monomials.size(self.dimension, self.tested_degree)
