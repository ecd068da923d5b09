"""A matrix's spectrum as weighted nodes. A plan may look at it, since no run's interval rests on a plan."""

import math
from typing import NamedTuple

import numpy as np

from cvqpe.core.arrays import Floats
from cvqpe.core.randomness import fixed_generator
from cvqpe.estimation.functions import SpectralFunction
from cvqpe.simulation.engines.chebyshev.measure import RecurrencePlan, chebyshev_measure
from cvqpe.simulation.setup import SimulationSetup

# Tuning: the work spent on a matrix that is too large to diagonalise.
_PROBE_ENTRIES, _MOST_DEGREE = 2**19, 2048  # n·probes, and Chebyshev moments


class WeightedNodes(NamedTuple):
    """The nodes ascend. `doubt` is about how far their mean of f may be from the matrix's own."""

    nodes: Floats
    weights: Floats
    doubt: float


def spectrum_of(setup: SimulationSetup, function: SpectralFunction) -> WeightedNodes:
    """The eigenvalues of a small matrix, and otherwise an estimate that is fine where f bends."""
    operator, register, bounds = setup.operator, setup.register, setup.register.bounds
    if register.is_small:
        return WeightedNodes(*register.exact.spectrum(), 0.0)
    # Chebyshev nodes crowd at the bounds, so the square root of κ resolves the smallest eigenvalues.
    degree = min(128 + 12 * math.ceil(math.sqrt(bounds.width / function.length(bounds))), _MOST_DEGREE)
    size = RecurrencePlan(degree, min(math.ceil(_PROBE_ENTRIES / operator.n), 64), rounding=1e-6)
    measure = chebyshev_measure(operator, bounds, size, risk=0.01, tail=1, rng=fixed_generator("plan"))
    (nodes, weights), values = measure.spectrum(), function.evaluate(measure.nodes)
    smoothing = abs(np.average(values, weights=weights.clip(0)) - measure.weights @ values)
    scatter = math.sqrt(2 * measure.variance(function) / (operator.n * size.probes))
    return WeightedNodes(nodes, weights, float(smoothing) + 3 * scatter)
