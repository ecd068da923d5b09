"""Sizing a run of the Chebyshev engine: its degree, its probes and its precision."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from cvqpe.core.arrays import Floats
from cvqpe.core.bounds import Bounds
from cvqpe.estimation.functions import SpectralFunction
from cvqpe.operators.operator import Operator
from cvqpe.operators.precision import DOUBLE
from cvqpe.simulation.engines.chebyshev.controls import Remainder, Traces, remainders
from cvqpe.simulation.engines.chebyshev.deflation import Deflation, deflated_error
from cvqpe.simulation.engines.chebyshev.measure import ChebyshevMeasure, RecurrencePlan, degree_for
from cvqpe.simulation.engines.chebyshev.probes import probe_error, probes_for

# Tuning: whatever size a run has, its errors are bounded afterwards and reported.
PROBE_SHARE, _DEGREE_SHARE, _TAIL_SHARE, _ROUNDING_SHARE = 0.22, 0.05, 0.02, 0.03  # of the tolerance
_LONG_SECONDS, _LONG_PRODUCT = 3.5, 3e-3  # a run counts as long if it, or one product, takes so many seconds
LONG_SHARE = 0.34  # for the probes of a longer run: they go as 1/share², and the shots only as 1/(1 − share)²
LARGEST_SHARE = 1.1 * LONG_SHARE + _DEGREE_SHARE  # that the engine's whole error is expected to take
_PILOT_SHARE, _PILOT_PROBES = 0.8, 32  # those few show the size of any sum that cannot be 0
_VARIANCE_SLACK = 0.15  # the share of the variance that the degree may add to it
_DEFLATED_VARIANCE = 0.05  # the share of it that deflation may leave
_DEFLATED = (8, 16, 32, 64, 128, 256)
_MOST_DEFLATED_BYTES = 2**31
DENSITY_TAIL = 1e-12
_TINY = 1e-300  # keeps a ratio defined where f is constant
_DENSITY_PROBE_ENTRIES = 2**22  # n·probes


def density_plan(n: int, frequency: float, bounds: Bounds) -> RecurrencePlan:
    """A density has no target. Up to 2048 rows its probes are the whole basis, which leaves no error."""
    return RecurrencePlan(degree_for(frequency, bounds) + 8, min(n, 16 * math.ceil(_DENSITY_PROBE_ENTRIES / n / 16)))


def _length(plan: RecurrencePlan, operator: Operator) -> float:
    """Above 1 for a long run."""
    return max(plan.seconds(operator) / _LONG_SECONDS, operator.seconds_per_product / _LONG_PRODUCT)


@dataclass(frozen=True)
class Accuracy:
    """The mean of `function` over a spectrum within `bounds` is wanted to `tolerance`, all errors together.

    Attributes:
        by_rule: whether the readouts may come from a quadrature rule. Otherwise they need their true distribution.
        is_pilot: whether they will only choose settings. A finer request is then likely to follow.
        traces: for a rule, if the entries are known.
    """

    function: SpectralFunction
    tolerance: float
    bounds: Bounds
    by_rule: bool = False
    is_pilot: bool = False
    traces: Traces | None = None

    @cached_property
    def _samples(self) -> tuple[Floats, Floats]:
        points = self.function.samples(self.bounds)
        return points, self.function.evaluate(points)

    @property
    def span(self) -> float:
        return float(np.ptp(self._samples[1])) + _TINY

    @property
    def tail(self) -> float:
        """How much of the response's Fourier content may be left out."""
        return min(1e-3, max(DENSITY_TAIL, _TAIL_SHARE * self.tolerance / self.span))

    @property
    def _remainders(self) -> tuple[Remainder, ...]:
        return remainders(self.function, self.bounds, self.traces)

    def excess(self, measure: ChebyshevMeasure) -> float:
        """How many times too wide this degree leaves the limits on the mean of f, or on its variance.

        No degree helps with what rounding leaves.
        """
        whole = self._remainders[0]
        (mean, rounding), (square, square_rounding) = measure.mean_of(whole), measure.mean_of(whole, squared=True)
        variance = max(square.low, 0) * (_DEFLATED_VARIANCE if self.function.is_peaked else 1)
        allowed = _VARIANCE_SLACK * (variance + self.tolerance * self.span)
        widths = (mean.radius, _DEGREE_SHARE * self.tolerance, rounding), (square.width, allowed, square_rounding)
        return max(width / max(*room, _TINY) for width, *room in widths)

    def probes(self, n: int, seen: ChebyshevMeasure, risk: float, share: float) -> int:
        """As many as keep their error within this share, judging by a measure already made."""
        return min(
            probes_for(
                n,
                1.1 * seen.variance(each),
                each.extremes(self.bounds).width,
                risk / len(self._remainders),
                share * self.tolerance,
            )
            for each in self._remainders
        )

    def probe_error(self, n: int, probes: int, seen: ChebyshevMeasure, risk: float) -> float:
        """A forecast of the error of so many probes, judging by a measure already made."""
        return min(
            probe_error(n, probes, seen.variance(each), each.extremes(self.bounds).width, risk)
            for each in self._remainders
        )

    def best_plan(
        self, operator: Operator, degree: int, seen: ChebyshevMeasure, risk: float, keep: bool = False
    ) -> RecurrencePlan:
        """The quickest, judging by a measure already made. With `keep`, that measure's deflation stays."""
        # Rounding acts like a small change of the matrix, so its effect goes with the steepest slope of f that the
        # degree can see.
        (points, values), radius = self._samples, self.bounds.radius
        slope = float(np.abs(np.diff(values) / np.diff(points)).max())
        rise = min(slope * radius, self.span * degree ** (1 + self.by_rule)) + self.span

        def plan_for(share: float) -> RecurrencePlan:
            probes = self.probes(operator.n, seen, risk, share)
            return RecurrencePlan(degree, probes, _ROUNDING_SHARE * self.tolerance / rise, makes_rule=self.by_rule)

        if self.is_pilot:
            plan = plan_for(_PILOT_SHARE)
            return replace(plan, probes=min(plan.probes, _PILOT_PROBES)) if self.function.is_positive else plan
        if _length(plan := plan_for(PROBE_SHARE), operator) < 1:
            return plan
        plan = plan_for(LONG_SHARE)
        others = (
            each
            for each in self._deflated(operator, plan, seen, risk)
            if not keep or each.deflation == seen.plan.deflation
        )
        return min(
            [plan, *others],
            key=lambda each: replace(each, deflation=None if keep else each.deflation).seconds(operator),
        )

    def _deflated(
        self, operator: Operator, plan: RecurrencePlan, held: ChebyshevMeasure, risk: float
    ) -> Iterator[RecurrencePlan]:
        if not self.function.is_peaked:
            return
        n, (nodes, weights), values = (
            operator.n,
            (self.by_rule and held.rule) or held.spectrum(),
            self.function.evaluate,
        )
        ends = np.abs(values(np.array(self.bounds)))
        inward = slice(None, None, 1 if ends[0] > ends[1] else -1)
        nodes, counts = nodes[inward], np.maximum.accumulate(np.cumsum(n * weights[inward]))
        squares = np.diff(counts, prepend=0) * values(nodes) ** 2
        left = np.cumsum(squares[::-1])[::-1]
        row_bytes = n * (8 if operator.is_complex else 4)
        sizes = (size for size in _DEFLATED if 32 * size <= n and size * row_bytes <= _MOST_DEFLATED_BYTES)
        for size in sizes:
            last, cut = np.interp([size, 4 * size], counts, nodes).tolist()
            damped = Bounds(cut, self.bounds.high) if ends[0] > ends[1] else Bounds(self.bounds.low, cut)
            deflation = Deflation.reaching(n, size, damped, last, float(nodes[0]), n * self.tolerance / self.span / 100)
            remaining = float(np.interp(0.6 * size, counts, left))
            if held.plan.deflation and held.plan.deflation.size == size:
                deflation, remaining = held.plan.deflation, 1.1 * held.undeflated(self.function)
            probes = 64
            while deflated_error(probes, remaining, risk) > n * LONG_SHARE * self.tolerance and probes < plan.probes:
                probes = 16 * math.ceil(probes * 1.1 / 16)
            if probes < plan.probes:
                yield replace(plan, probes=probes, deflation=deflation)

    def bears(self, measure: ChebyshevMeasure) -> bool:
        """Whether the measure's rounding error fits within its share of the tolerance."""
        return measure.rounding_error(self.function.evaluate) <= 2 * _ROUNDING_SHARE * self.tolerance

    def is_served(self, held: ChebyshevMeasure, plan: RecurrencePlan, operator: Operator) -> bool:
        """Whether a measure already made is close enough to the plan. Its errors are reported either way."""
        share = 1.1 * LONG_SHARE if _length(plan, operator) > 0.5 else 1.4 * PROBE_SHARE
        error = 0 if held.plan.probes >= plan.probes and self.is_pilot else min(map(held.probe_error, self._remainders))
        return (
            held.plan.degree >= 0.9 * plan.degree
            and error <= (1.5 * _PILOT_SHARE if self.is_pilot else share) * self.tolerance
            and (self.bears(held) or held.plan.rounding <= 1e-10 or operator.product_epsilon > DOUBLE)
        )
