"""A stand-in spectrum that has the probes' moments, from which the readouts for a sum are drawn.

A bracket holds for any spectrum within the bounds, and so for this one. The engine's error is therefore only the
difference in the mean of f, and the degree need not resolve the pointer.
"""

from dataclasses import dataclass

from cvqpe.estimation.functions import SpectralFunction
from cvqpe.operators.operator import Operator
from cvqpe.operators.spectral_bounds import broken_bounds
from cvqpe.simulation.engines.chebyshev.controls import Traces, remainders, tilted
from cvqpe.simulation.engines.chebyshev.measure import ChebyshevMeasure
from cvqpe.simulation.engines.simulation import Function, Measure


@dataclass(frozen=True, eq=False)
class Quadrature(Measure):
    engine = "chebyshev"

    source: ChebyshevMeasure
    traces: Traces | None

    @classmethod
    def of(
        cls, source: ChebyshevMeasure, operator: Operator, function: SpectralFunction, traces: Traces | None
    ) -> "Quadrature":
        if source.rule is None:
            raise broken_bounds(operator, source.bounds, "no spectrum within them has its Chebyshev moments")
        bounds, (nodes, weights) = source.bounds, source.rule
        if traces is not None and len(remainders(function, bounds, traces)) > 1:
            weights = tilted(nodes, weights, traces)
        return cls(nodes, weights, source, traces)

    def error(self, function: SpectralFunction, expected: Function) -> float:
        mean, errors = float(self.weights @ function.evaluate(self.nodes)), []
        for remainder in remainders(function, self.source.bounds, self.traces):
            (low, high), rounding = self.source.mean_of(remainder)
            distance = max(high + remainder.known - mean, mean - remainder.known - low)
            errors.append(distance + rounding + self.source.probe_error(remainder))
        return min(errors)

    def probability_error(self, resolution: float) -> float:
        """Nothing is promised of any one readout's probability."""
        return 1.0
