"""A matrix's spectrum as weighted nodes. A plan may look at it, since no run's interval rests on a plan."""

from collections.abc import Callable
from typing import NamedTuple

from cvqpe.core.arrays import Floats
from cvqpe.estimation.functions import SpectralFunction
from cvqpe.pointers.qumode.gaussian import GaussianPointer
from cvqpe.simulation.engines.chebyshev.sizing import LARGEST_SHARE, Accuracy
from cvqpe.simulation.engines.engine import EngineRequest
from cvqpe.simulation.setup import SimulationSetup

# Tuning: tolerances on the mean of f, for a matrix that is too large to diagonalise.
_FIRST_TOLERANCE = 0.01  # of f's range
_FINEST_TOLERANCE = 2e-3  # of the mean of |f|: the shots follow from the spectrum's shape, which that shows well


class WeightedNodes(NamedTuple):
    """The nodes ascend. `doubt` is about how far their mean of f may be from the matrix's own."""

    nodes: Floats
    weights: Floats
    doubt: float


def spectrum_of(setup: SimulationSetup, function: SpectralFunction, allowed: Callable[[float], float]) -> WeightedNodes:
    """The eigenvalues of a small matrix, and otherwise the engine's quadrature rule.

    `allowed` gives the error that meets the target, from the mean of f.
    """
    register, bounds = setup.register, setup.register.bounds
    if register.is_small:
        return WeightedNodes(*register.exact.spectrum(), 0.0)
    response = GaussianPointer().on().response(setup.encoding, bounds, bounds.width)

    def rule(tolerance: float) -> WeightedNodes:
        accuracy = Accuracy(function, tolerance, bounds, by_rule=True, is_pilot=True)
        spectrum = setup.engine.simulate(EngineRequest(response, accuracy)).spectrum()
        assert spectrum is not None
        return WeightedNodes(*spectrum, LARGEST_SHARE * tolerance)

    nodes, weights, _ = rule(_FIRST_TOLERANCE * function.extremes(bounds).width + 1e-100)
    values = function.evaluate(nodes.clip(*bounds))
    return rule(max(allowed(float(weights @ values)), _FINEST_TOLERANCE * float(weights @ abs(values)), 1e-100))
