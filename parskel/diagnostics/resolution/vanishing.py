"""Find sources that the quadrature sees as nothing. Only samples are used, so this serves Python functions too."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from parskel.diagnostics.resolution.support import LocalCoefficient, evaluate, sample
from parskel.problem.formulas.intervals import enclose
from partition import Comm, collective

_CANCELLED = 1e-12  # of the integral of |f| over a cell
_NEGLIGIBLE = 1e-2  # of the largest value on a finer sampling; an integrable singularity stays above this
_REFINED = 4  # the number of cells, those with the largest samples, that are sampled finely
_FINE_POINTS = 4096


@dataclass(frozen=True)
class _Survey:
    """How large a source is at the quadrature points, and between them."""

    sampled: float = 0.0  # the largest |f| at a quadrature point of a cell in which f has an integral
    refined: float = 0.0  # the largest |f| on a finer sampling

    @property
    def vanishes(self) -> bool:
        return self.sampled <= _NEGLIGIBLE * self.refined


def vanishing_sources(comm: Comm, sources: Mapping[str, LocalCoefficient]) -> set[str]:
    """Return the keys of the sources that integrate to nothing in every cell. Collective."""
    # A few cells are enough to clear most sources.
    thinned = {key: replace(source, support=source.support.thinned()) for key, source in sources.items()}
    suspects = _vanishing(comm, thinned)
    return _vanishing(comm, {key: sources[key] for key in sources if key in suspects}) if suspects else set()


def is_zero(source: LocalCoefficient) -> bool:
    """Tell whether interval arithmetic shows a source to be zero on all its local cells."""
    (f,) = source.components
    return not any(np.any(enclose(f, chunk.simplices().boxes())) for chunk in source.support.chunks())


def _vanishing(comm: Comm, sources: Mapping[str, LocalCoefficient]) -> set[str]:
    """Return the keys of the sources that vanish on these supports. Collective."""
    with collective(comm):
        surveys = {key: _survey(source) for key, source in sources.items()}
    return {key for key, survey in comm.allreduce(surveys, op=_merge).items() if survey.vanishes}


def _survey(source: LocalCoefficient) -> _Survey:
    """Sample a source on all its local cells, and then finely on the few where it is largest."""
    support = source.support
    largest = np.concatenate([_largest(replace(source, support=chunk)) for chunk in support.chunks()])
    simplices = support.take(np.argsort(largest)[-_REFINED:]).simplices()
    while 2 * len(simplices.items) <= _FINE_POINTS:
        simplices = simplices.bisected()
    finer = np.abs(evaluate(source.components, support.mesh, simplices.items, simplices.centers[:, None]))
    return _Survey(largest.max(), finer[np.isfinite(finer)].max(initial=0))


def _largest(source: LocalCoefficient) -> np.ndarray:
    """Return the largest |f| at each cell's quadrature points, or 0 if f integrates to nothing there."""
    rule = source.support.rule()
    f = sample(source.components, rule)[0]
    terms = rule.weights * f
    return np.where(np.abs(terms.sum(axis=0)) > _CANCELLED * np.abs(terms).sum(axis=0), np.abs(f).max(axis=0), 0)


def _merge(a: dict[str, _Survey], b: dict[str, _Survey]) -> dict[str, _Survey]:
    """Keep the larger of two ranks' values for each source."""
    both = {
        key: _Survey(max(a[key].sampled, b[key].sampled), max(a[key].refined, b[key].refined)) for key in a.keys() & b
    }
    return a | b | both
