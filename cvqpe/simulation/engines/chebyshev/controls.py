"""Control variates: tr A and tr A² follow from the entries, so the probes need only what a quadratic leaves of f.

This brings the simulated register closer to I/n. The estimator learns nothing from it.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial.chebyshev import chebvander

from cvqpe.core.arrays import Floats
from cvqpe.core.bounds import Bounds
from cvqpe.estimation.functions import SpectralFunction
from cvqpe.simulation.engines.chebyshev.rule import gauss_rule, reflections

# Tuning:
_WORTH_IT = 0.5  # the largest share of f's variance that a quadratic may be expected to leave
_NODES = 48
_TILTS, _LEAST_FACTOR = 12, 0.01


class Traces(NamedTuple):
    """The spectrum's exact mean and variance."""

    mean: float
    variance: float

    def moments(self, bounds: Bounds) -> Floats:
        first = (self.mean - bounds.center) / bounds.radius
        return np.array([1, first, 2 * (first**2 + self.variance / bounds.radius**2) - 1])


def _quadratics(eigenvalues: Floats, bounds: Bounds) -> Floats:
    return chebvander((eigenvalues - bounds.center) / bounds.radius, 2)


@dataclass(frozen=True)
class Remainder(SpectralFunction):
    """`function` less a quadratic with these Chebyshev coefficients. The quadratic's exact mean is `known`."""

    function: SpectralFunction
    bounds: Bounds
    candidates: int
    coefficients: tuple[float, ...] = (0.0, 0.0, 0.0)
    known: float = 0.0

    def evaluate(self, x: Floats) -> Floats:
        return self.function.evaluate(x) - _quadratics(x, self.bounds) @ self.coefficients

    def samples(self, bounds: Bounds) -> Floats:
        return self.function.samples(bounds)


@lru_cache(maxsize=16)
def remainders(function: SpectralFunction, bounds: Bounds, traces: Traces | None) -> tuple[Remainder, ...]:
    """f itself, and what a quadratic leaves of it if that looks to be much less. The probes may be judged by either.

    The quadratic is fitted on a guess at the spectrum that uses the traces alone, and so does not depend on the probes.
    """
    whole = Remainder(function, bounds, function.candidates)
    if traces is None or (guess := reflections(traces.moments(bounds), 1e-9)) is None:
        return (whole,)
    nodes, weights = gauss_rule(guess, bounds, _NODES)
    values, basis, roots = function.evaluate(nodes), _quadratics(nodes, bounds), np.sqrt(weights)
    fit = np.linalg.lstsq(roots[:, None] * basis, roots * values, rcond=1e-6)[0]
    if weights @ (values - basis @ fit) ** 2 >= _WORTH_IT * weights @ (values - weights @ values) ** 2:
        return (whole,)
    both, known = 2 * function.candidates, float(fit @ traces.moments(bounds))
    return Remainder(function, bounds, both), Remainder(function, bounds, both, tuple(fit.tolist()), known)


def tilted(nodes: Floats, weights: Floats, traces: Traces) -> Floats:
    """The weights times a quadratic that gives them these traces.

    Where that would make a weight negative, its factor is clipped, and another quadratic makes up the difference.
    """
    if traces.variance <= 0:
        return weights
    basis = np.vander((nodes - traces.mean) / traces.variance**0.5, 3)
    for _ in range(_TILTS):
        factors = 1 + basis @ np.linalg.lstsq(basis.T * weights @ basis, [1, 0, 1] - weights @ basis, rcond=1e-9)[0]
        weights = weights * factors.clip(_LEAST_FACTOR)
        if factors.min() >= _LEAST_FACTOR:
            break
    return weights / weights.sum()
