"""The source f, which is spread over the cells."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from parskel.base.errors import InputError
from parskel.mesh.local import RADIAL_COORDINATE, LocalMesh
from parskel.physics.term import StrongForm, Term, internal
from parskel.problem.coefficient import Coefficient
from parskel.problem.formulas.derivative import OpaqueError, derivative
from parskel.problem.formulas.expression import UNKNOWN, ZERO, Node, leaf, substitute
from parskel.problem.formulas.intervals import Interval, enclose
from parskel.system.local.batch import CellBatch
from parskel.system.local.condensation import Density
from parskel.system.local.terms import LocalTerm
from parskel.system.terms import Rates


@dataclass(frozen=True, eq=False)
class VolumeSource(Term):
    key = "source"
    f: Coefficient
    is_derived: bool = internal(default=False)  # from the exact solution

    @classmethod
    def derived(cls, terms: Sequence[Term], K: Sequence[Sequence[Node]], u: Node, mesh: LocalMesh) -> "VolumeSource":
        """Return the source that makes `u` the solution with these `terms`."""
        try:
            forms = [term.strong_form(u, K) for term in terms]
            f = sum((substitute(form.rest, {UNKNOWN: u}) for form in forms), ZERO)
            for axis, parts in enumerate(zip(*(form.flux for form in forms if form.flux), strict=True)):
                flux = substitute(sum(parts, ZERO), {UNKNOWN: u})
                f += derivative(flux, axis)
                if mesh.axis is not None and axis == RADIAL_COORDINATE[mesh.axis]:  # in cylindrical coordinates
                    f += flux / leaf("coordinate", axis)
        except OpaqueError:
            raise InputError(
                "problem.source is needed: it cannot be derived when exact, diffusion or velocity is a Python function"
            ) from None
        return cls(Coefficient("the source derived from problem.exact", [f], mesh.dimension), is_derived=True)

    @property
    def in_matrix(self) -> list[Coefficient]:
        return [] if self.is_affine else [self.f]

    @property
    def is_symmetric(self) -> bool:
        return self.is_affine

    @property
    def drives(self) -> bool:
        return not self.f.is_zero

    def load(self, batch: CellBatch) -> Density | None:
        return batch.density(self.f) if self.is_affine and self.drives else None

    def local(self, batch: CellBatch) -> Iterator[LocalTerm]:
        if not self.is_affine:
            slope = self.f.slope_at(batch.rule, batch.u)[0]
            yield batch.tangent(batch.moments(batch.at_iterate(self.f)), batch.mass(-slope))

    def rates(self, batch: CellBatch) -> Rates:
        return Rates() if self.is_affine else Rates(supplied=batch.integrals(batch.at_iterate(self.f)))

    def reach(self, box: np.ndarray) -> list[float]:
        return reach_of_source(self.f, box)

    def strong_form(self, u: Node, K: Sequence[Sequence[Node]]) -> StrongForm:
        return StrongForm(-self.f.expression)


def reach_of_source(source: Coefficient, box: np.ndarray) -> list[float]:
    """List the infinite values towards which a source within a `box` can take u."""
    low, high = (-1, 1) if source.uses_unknown else enclose(source.expression, Interval(*box[:, :, None]))
    return [-np.inf] * bool(low < 0) + [np.inf] * bool(high > 0)
