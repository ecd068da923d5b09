"""One run of the Chebyshev engine: the probes' spectral measure, from products with the operator alone.

M moments determine weights on the M Chebyshev nodes that integrate every polynomial of degree below M exactly. At a
degree that resolves the pointer, K(x|λ) is such a polynomial in λ to high accuracy, and the weights give the true
readout distribution. They may be negative where it is not.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from cvqpe.core import machine
from cvqpe.core.arrays import Floats
from cvqpe.core.bounds import Bounds
from cvqpe.core.errors import TooFineError
from cvqpe.core.randomness import fixed_generator
from cvqpe.estimation.functions import SpectralFunction
from cvqpe.estimation.risk import ENGINE_SHARE
from cvqpe.operators.matrices import SparseOperator
from cvqpe.operators.operator import Operator
from cvqpe.operators.pauli.operator import PauliOperator
from cvqpe.simulation.engines.chebyshev.deflation import ORTHOGONALITY, Deflation, deflated_error, subspace
from cvqpe.simulation.engines.chebyshev.envelopes import chebyshev_nodes, envelopes
from cvqpe.simulation.engines.chebyshev.moments import Starts, chebyshev_moments
from cvqpe.simulation.engines.chebyshev.probes import probe_error
from cvqpe.simulation.engines.chebyshev.recurrence import (
    FusedRecurrence,
    GeneralRecurrence,
    PauliRecurrence,
    Recurrence,
)
from cvqpe.simulation.engines.chebyshev.rule import gauss_rule, reflections
from cvqpe.simulation.engines.exact import exact_seconds
from cvqpe.simulation.engines.simulation import Function, Measure

# Validity: the effect of single precision is measured on two probes, and taken to be this many times as large.
TRIAL_MARGIN = 4
# Validity: a recording's `probe_error` is computed at this risk, so it serves any confidence up to 99.9%.
STATED_RISK = 1e-3

# Tuning:
_TRIAL_FROM = 8  # blocks of probes, from which it pays to try one in both precisions
START_SECONDS = 0.7  # to import numba and load the kernel


def degree_for(frequency: float, bounds: Bounds) -> int:
    """The degree that resolves a function whose Fourier content fades out at this angular frequency."""
    turns = frequency * bounds.radius
    return math.ceil(turns + 2 * turns ** (1 / 3)) + 8


@dataclass(frozen=True)
class RecurrencePlan:
    """The size of one run of the recurrence."""

    degree: int
    probes: int
    rounding: float = 0.0  # the error per step that can be borne; single precision is used if within it
    deflation: Deflation | None = None
    makes_rule: bool = False  # whether a quadrature rule is to be made from the moments

    @property
    def vectors(self) -> int:
        return self.probes + (self.deflation.size if self.deflation else 0)

    @property
    def steps(self) -> int:
        return math.ceil(self.degree / 2)

    def seconds(self, operator: Operator) -> float:
        """The forecast time. It is nominal, so that the choice of engine is the same on every machine."""
        if isinstance(operator, SparseOperator):
            step = max(0.3, self.vectors / 16) * operator.seconds_per_product + 1e-5 * math.ceil(self.vectors / 16)
        elif isinstance(operator, PauliOperator):
            # Drawing a probe and laying it out costs about as much as one cheap step.
            step = self.vectors * (operator.kernel_seconds + 3e-9 * operator.n / self.steps) + 1e-5
        else:
            step = self.vectors * operator.seconds_per_product + 1e-5
        finding = self.deflation.seconds(operator, step / self.vectors, self.probes) if self.deflation else 0
        return (
            START_SECONDS + finding + self.steps * step + self.degree * (1e-5 + 1.5e-8 * self.degree * self.makes_rule)
        )


@dataclass(frozen=True, eq=False)
class ChebyshevMeasure(Measure):
    engine = "chebyshev"

    bounds: Bounds
    n: int
    plan: RecurrencePlan  # as run: its rounding is the recurrence's own
    risk: float  # the probability with which the bound on the probes' error may fail
    tail: float  # the size of the response's Fourier content that the degree leaves out
    trial: Floats | None = None  # what rounding does to the moments, if that was measured on a few probes
    probed: Floats | None = None  # with deflation, the probes' own part of the weights
    moment_error: float = math.inf  # a bound on the norm of the moments' rounding error, from a recording's header
    rows: Any = None  # the deflated vectors

    @classmethod
    def of(cls, moments: Floats, bounds: Bounds, n: int, plan: RecurrencePlan, risk: float) -> "ChebyshevMeasure":
        return cls(chebyshev_nodes(bounds, len(moments)), _weights(moments), bounds, n, plan, risk, 1.0)

    @cached_property
    def moments(self) -> Floats:
        return _moments(self.weights)

    @cached_property
    def rule(self) -> tuple[Floats, Floats] | None:
        """Nodes and positive weights with these moments, or None if no spectrum within the bounds has them."""
        count = len(self.moments)
        found = reflections(self.moments, count * (1e-13 + self.plan.rounding * count**2))
        return None if found is None else gauss_rule(found, self.bounds)

    def _coefficients(self, function: Function) -> Floats:
        from scipy.fft import dct, next_fast_len

        count = next_fast_len(2 * len(self.nodes) + 64, real=True)
        return dct(function(chebyshev_nodes(self.bounds, count))[::-1]) / count

    def polynomial_error(self, function: Function) -> float:
        """How far the weights' sum of `function` can be from the probes' own mean of it.

        Interpolation errs by at most twice the sum of the Chebyshev coefficients beyond the degree.
        """
        kept, dropped = np.split(self._coefficients(function), [len(self.nodes)])
        return float(2 * np.abs(dropped).sum()) + self._rounding_error(kept)

    def rounding_error(self, function: Function) -> float:
        return self._rounding_error(self._coefficients(function)[: len(self.nodes)])

    def _rounding_error(self, coefficients: Floats) -> float:
        """A rounding error r in each step moves moment k by at most r·k². That is far more than it really does."""
        if self.trial is None:
            worst = float(self.plan.rounding * np.abs(coefficients) @ (np.arange(len(coefficients)) + 2.0) ** 2)
            return min(worst, self.moment_error * float(np.linalg.norm(coefficients)))
        # The second term stands in where the first happens to cancel.
        scatter = np.linalg.norm(self.trial) * np.linalg.norm(coefficients) / math.sqrt(len(coefficients))
        return TRIAL_MARGIN * float(abs(self.trial @ coefficients) + scatter)

    def _between(self, function: Function, samples: Floats, moments: Floats) -> tuple[Bounds, float]:
        sides = envelopes(function, samples, self.bounds, len(moments) - 1)
        below, above = sides[0, (sides[0] @ moments).argmax()], sides[1, (sides[1] @ moments).argmin()]
        return Bounds(float(below @ moments), float(above @ moments)), max(map(self._rounding_error, (below, above)))

    @cached_property
    def _means(self) -> dict[tuple[SpectralFunction, bool], tuple[Bounds, float]]:
        return {}

    def mean_of(self, function: SpectralFunction, *, squared: bool = False) -> tuple[Bounds, float]:
        """Limits on the mean of `function` as the probes see it, and how far rounding may have moved them.

        With `squared`, they are on the mean of its square about the middle of those limits.
        """
        if (function, squared) not in self._means:
            center = self.mean_of(function)[0].center if squared else 0.0
            self._means[function, squared] = self._between(
                lambda x: (function.evaluate(x) - center) ** (1 + squared), function.samples(self.bounds), self.moments
            )
        return self._means[function, squared]

    def variance(self, function: SpectralFunction) -> float:
        """An upper bound on the variance of `function` as the probes see it."""
        limits, rounding = self.mean_of(function, squared=True)
        return max(0.0, limits.high + rounding)

    def undeflated(self, function: SpectralFunction) -> float:
        """An upper bound on the sum of `function`² over what deflation left, as the probes see it."""
        moments = self.moments if self.probed is None else _moments(self.probed)
        limits, rounding = self._between(lambda x: function.evaluate(x) ** 2, function.samples(self.bounds), moments)
        return self.n * max(0.0, limits.high + rounding)

    def probe_error(self, function: SpectralFunction) -> float:
        risk = self.risk / function.candidates
        if self.probed is None:
            span = function.extremes(self.bounds).width
            return probe_error(self.n, self.plan.probes, self.variance(function), span, risk)
        # The weights add up to 1 only on average, and the sampler rescales them.
        slip = abs(self.weights.sum() - 1) + ORTHOGONALITY
        rescaling = 2 * slip * abs(self.weights @ np.abs(function.evaluate(self.nodes)))
        return float(rescaling) + deflated_error(self.plan.probes, self.undeflated(function), risk) / self.n

    def error(self, function: SpectralFunction, expected: Function) -> float:
        # The bias bound holds for any spectrum, the probes' included. So the probes' error is needed only for
        # `function`, which unlike the score is fixed, or one of a few fixed candidates, before they are drawn.
        return self.probe_error(function) + self.polynomial_error(expected)

    def spectrum(self) -> tuple[Floats, Floats]:
        """Smoothed by a Hann window on the moments, which takes out most of the weights' ringing."""
        return self.nodes, np.convolve(np.pad(self.weights, 1, mode="edge"), [0.25, 0.5, 0.25], mode="valid")

    def probability_error(self, resolution: float) -> float:
        probes = probe_error(self.n, self.plan.probes, 0.25, 1.0, self.risk)
        return min(1.0, probes + self.series_error)

    @property
    def series_error(self) -> float:
        """The error in any probability from the finite degree and from rounding."""
        return self.tail + min(self.plan.rounding * self.plan.degree**2 / 8, 2 * self.moment_error)

    def settings(self, function: SpectralFunction, risk: float) -> dict[str, Any]:
        share = min(round(self.risk / risk, 12), ENGINE_SHARE)  # a second run of the engine has a smaller share
        settings = {
            "probes": self.plan.probes,
            "probe_share": share,
            "probe_error": replace(self, risk=share * STATED_RISK).probe_error(function),
            "weight_error": abs(float(self.weights.sum()) - 1),
            "degree": len(self.nodes),
            "degree_error": self.tail,
            "step_error": self.plan.rounding,
        }
        if self.trial is not None:
            settings["moment_error"] = 2 * TRIAL_MARGIN * float(np.linalg.norm(self.trial))
        return settings


def _weights(moments: Floats) -> Floats:
    from scipy.fft import dct

    return dct(moments, type=3)[::-1] / len(moments)


def _moments(weights: Floats) -> Floats:
    from scipy.fft import dct

    return dct(weights[::-1]) / 2


def recurrence_for(operator: Operator, bounds: Bounds, plan: RecurrencePlan) -> Recurrence:
    if isinstance(operator, SparseOperator):
        single = FusedRecurrence.rounding_in(operator, bounds, np.float32) <= plan.rounding
        return FusedRecurrence(operator, bounds, np.float32 if single else np.float64)
    is_short = plan.steps * plan.probes * operator.seconds_per_product < START_SECONDS / 2
    if isinstance(operator, PauliOperator) and not (operator.is_small and is_short):
        single = PauliRecurrence.rounding_in(operator, bounds, np.float32) <= plan.rounding
        return PauliRecurrence(operator, bounds, np.float32 if single else np.float64)
    return GeneralRecurrence(operator, bounds)


def other_ways(operator: Operator) -> str:
    """The remedy when the spectrum's width over the resolution is what makes this engine too dear."""
    if exact_seconds(operator) <= machine.time_limit():
        return "Use --engine exact, whose cost does not depend on the resolution."
    return "Take a gentler function or a looser target, or add a multiple of I."


def require_plan(operator: Operator, plan: RecurrencePlan, allowance: float = 1.0) -> None:
    """Refuse a plan that is beyond the machine's memory, or beyond `allowance` times its time limit."""
    n, parts = operator.n, 2 if operator.is_complex else 1
    entries = operator.matrix.nnz if isinstance(operator, SparseOperator) else 0
    per_row = 20.0 if isinstance(operator, PauliOperator) else min(20.0 * plan.probes, 160)
    seconds, remedy = plan.seconds(operator), other_ways(operator)
    if 16 < plan.probes < n:
        remedy = f"The vectors needed go as 1/ε², so give a larger --epsilon or --atol. Or: {remedy}"
    machine.require(
        f"The Chebyshev engine, with {plan.steps:.3g} steps on {plan.vectors} vectors of {n} rows,",
        remedy,
        memory=parts * (8.0 * entries + n * per_row)
        + 400.0 * plan.degree
        + 4.0 * parts * n * (plan.vectors - plan.probes),
        seconds=seconds if seconds > allowance * machine.time_limit() else 0,
        refusal=TooFineError,
    )


def chebyshev_measure(
    operator: Operator,
    bounds: Bounds,
    plan: RecurrencePlan,
    *,
    risk: float,
    tail: float,
    rng: np.random.Generator,
    bears: Callable[[ChebyshevMeasure], bool] | None = None,
    earlier: ChebyshevMeasure | None = None,
) -> ChebyshevMeasure:
    """`bears` says whether a measure's rounding is acceptable. With it, a long run first tries single precision.

    An `earlier` run with this degree and deflation lends all but its probes.
    """

    def moments(recurrence: Recurrence, starts: Starts, rng: np.random.Generator) -> Floats:
        seconds = RecurrencePlan(plan.degree, starts.count).seconds(operator)
        return chebyshev_moments(operator, bounds, recurrence, plan.steps, starts, rng, seconds)

    n, nodes = operator.n, chebyshev_nodes(bounds, 2 * plan.steps + 1)
    probes = Starts.probes(n, plan.probes)
    if earlier is not None and earlier.probed is not None:
        plan = replace(earlier.plan, probes=plan.probes)
        probed = _weights(
            moments(recurrence_for(operator, bounds, plan), probes.without(plan.deflation, earlier.rows), rng)
        )
        return replace(earlier, weights=earlier.weights - earlier.probed + probed, probed=probed, plan=plan, risk=risk)
    recurrence = recurrence_for(operator, bounds, plan)
    result = ChebyshevMeasure(nodes, nodes, bounds, n, replace(plan, rounding=recurrence.rounding), risk, tail)
    if bears is not None and recurrence.rounding < 1e-9 and _TRIAL_FROM * max(recurrence.widest, 2) <= plan.vectors < n:
        single, few = recurrence_for(operator, bounds, replace(plan, rounding=math.inf)), Starts.probes(n, 2)
        if single.rounding > recurrence.rounding:
            rough, fine = (moments(each, few, fixed_generator("precision")) for each in (single, recurrence))
            if bears(tried := replace(result, plan=replace(plan, rounding=single.rounding), trial=rough - fine)):
                recurrence, result = single, tried
            else:  # double precision errs 2^29 times less, down to the last digit of a moment
                result = replace(result, trial=(rough - fine) * 2.0**-24 + 1e-15)
    if plan.deflation is None:
        return replace(result, weights=_weights(moments(recurrence, probes, rng)))
    filtering = recurrence_for(operator, plan.deflation.damped, replace(plan, rounding=math.inf))
    finding = plan.seconds(operator) - replace(plan, deflation=None).seconds(operator)
    rows = subspace(operator, plan.deflation, filtering, finding)
    exact = _weights(moments(recurrence, Starts.rows(plan.deflation, rows), rng))
    probed = _weights(moments(recurrence, probes.without(plan.deflation, rows), rng))
    return replace(result, weights=exact + probed, probed=probed, rows=rows)
