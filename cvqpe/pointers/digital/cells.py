"""One phase's distribution over 2^m outcomes, in a row whose length hardly grows with m.

Outcomes near the phase are held one by one. Farther ones are merged into cells of about equal probability, each
with its exact mass on its middle outcome. No cumulative probability is then off by more than `cdf_error`, so the mean
of a score is off by at most `cdf_error` times the score's total variation (Koksma's inequality).

At least the 256 nearest outcomes are held singly, and 1,024 for the uniform window, so up to 8 bits all are.
`cdf_error` is at most 1.3e-6 for the uniform window, and 4e-10 for the others.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.polynomial.chebyshev import chebpts1, chebvander

from cvqpe.core.arrays import Floats
from cvqpe.pointers.digital.windows import Window, summation_rule

# Tuning: the error that merging leaves is reported as `cdf_error`.
_SINGLES, _MOST_SINGLES = 128, 512  # on each side of the phase
_NEGLIGIBLE = 1e-8  # the probability of an outcome at which cells may begin early

# Validity:
_TERMS = 22  # a probability turns at most once as the phase crosses an outcome, so this many reach rounding
_FRACTIONS = chebpts1(_TERMS) / 2
_TO_SERIES = chebvander(2 * _FRACTIONS, _TERMS - 1).T * np.append(1, np.full(_TERMS - 1, 2))[:, None] / _TERMS
_MEANS = np.array([0 if k % 2 else 1 / (1 - k * k) for k in range(_TERMS)])  # of the Chebyshev polynomials


@dataclass(frozen=True, eq=False)
class Cells:
    """The row, as a Chebyshev series in the phase's fraction of an outcome, from −1/2 to 1/2.

    Attributes:
        middles: each cell's middle outcome, counted from the outcome nearest to the phase.
        width: the rms distance round the circle from the phase to the outcome, over all phases, in outcomes.
    """

    middles: Floats
    series: Floats
    cdf_error: float
    width: float

    def rows(self, fractions: Floats) -> Floats:
        rows = chebvander(2 * fractions, _TERMS - 1) @ self.series
        return rows.clip(0, out=rows)


def _edges(window: Window) -> Floats:
    """Where each cell begins, and where the last ends, over one turn from −M/2."""
    half, singles = window.size // 2, _SINGLES
    if half > singles and window.probabilities(np.array(float(singles)), _FRACTIONS).max() > _NEGLIGIBLE:
        singles = _MOST_SINGLES
    edges = list(range(min(singles, half) + 1))
    while (last := edges[-1]) < half:
        # Every window's tail falls at least as 1/offset². A cell stays short beside its distance, to be smooth.
        edges.append(min(half, last + min(last // 4, 2 * last**2 // singles**2)))
    above = np.array(edges, dtype=float)
    return np.concatenate((-above[:0:-1], above))


@lru_cache(maxsize=64)
def cells(window: Window) -> Cells:
    edges = _edges(window)
    first, counts = edges[:-1], np.diff(edges)
    column, merged = _FRACTIONS[:, None], counts > 1
    masses = window.probabilities(first, column)
    squares = masses * (first - column) ** 2
    cdf_error = 0.0
    if merged.any():
        nodes, weights = summation_rule(first[merged], counts[merged])
        parts = weights * window.probabilities(nodes, column[..., None])
        masses[:, merged] = parts.sum(axis=2)
        squares[:, merged] = (parts * (nodes - column[..., None]) ** 2).sum(axis=2)
        cdf_error = 0.7 * float(masses[:, merged].max())  # under two thirds of a cell lies on either side of its middle
    variance = _MEANS @ (_TO_SERIES @ squares.sum(axis=1))
    return Cells(first + counts // 2, _TO_SERIES @ masses, cdf_error, float(variance**0.5))
