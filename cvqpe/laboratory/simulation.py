"""The simulator's own error, as a file states it: in terms that serve any function, and show no eigenvalue.

Version 1 of the header has these keys for it:

    engine, seed, function: how the file was made.
    eigenvalue_error: how far rounding can move an eigenvalue.
    probability_error, truncation_error: distances in total variation. Below a truncation error of 1e-6, the Gaussian
        limit is analysed.
    probes, probe_share, weight_error: the random vectors, their share of the risk, and their weights' error.
    probe_error: their error per eigenvalue for `function`, up to 99.9% confidence. Other sums, and several settings,
        get a looser bound.
    degree, degree_error, step_error, moment_error: the Chebyshev polynomial, and its rounding.
"""

import numpy as np

from cvqpe.core import machine
from cvqpe.core.bounds import Bounds
from cvqpe.core.errors import InputError
from cvqpe.estimation.backend import SourceError
from cvqpe.estimation.bracket import Bracket, Score, Side
from cvqpe.estimation.functions import SpectralFunction
from cvqpe.estimation.risk import ENGINE_SHARE, RiskLedger
from cvqpe.laboratory.settings import Settings
from cvqpe.operators.lanczos import USUAL_RISK
from cvqpe.simulation.engines.chebyshev.envelopes import chebyshev_nodes
from cvqpe.simulation.engines.chebyshev.measure import STATED_RISK, ChebyshevMeasure, RecurrencePlan
from cvqpe.simulation.engines.chebyshev.probes import probe_error


class SimulationError:
    """The error that a header states, which is 0 for a laboratory's readouts.

    `is_same` says whether f is the function that the engine was sized for. `risk` is this recording's share.
    """

    def __init__(self, settings: Settings, bounds: Bounds, n: int, risk: float, *, is_same: bool) -> None:
        self._n, self._probes = n, settings.whole("probes", 1) or n
        self._risk = risk * settings.number("probe_share", 1e-12, ENGINE_SHARE, ENGINE_SHARE)
        is_stated = is_same and risk >= STATED_RISK * (1 - 1e-9)
        self._stated = settings.number("probe_error", default=1e300) if is_stated else 1e300
        self.is_same = is_same
        self._slip, self._shift = settings.number("weight_error"), settings.number("eigenvalue_error")
        self._distance = settings.number("probability_error", 0, 1) + settings.truncation_error
        self.has_probes, self._has_own_bounds = "degree" in settings.values, "bounds" not in settings.given
        self._measure: ChebyshevMeasure | None = None  # with no weights: those are the spectrum
        if degree := settings.whole("degree", 1, 10**12):
            machine.require(f"A degree of {degree}", "Check the file's header.", memory=400.0 * degree)
            bounds, plan = (
                settings.own_bounds or bounds,
                RecurrencePlan(degree, self._probes, settings.number("step_error")),
            )
            nodes = chebyshev_nodes(bounds, degree)
            tail, moments = settings.number("degree_error"), settings.number("moment_error", default=1e100)
            self._measure = ChebyshevMeasure(nodes, 0 * nodes, bounds, n, plan, 0.0, tail, moment_error=moments)

    def require_true_traces(self) -> None:
        if self._probes < self._n:
            raise InputError(
                "These readouts were simulated with random probes, whose traces are not quite the matrix's.\n"
                "Leave out --traces, or sample with --engine exact."
            )

    def charged(self, risks: RiskLedger) -> RiskLedger:
        """The Chebyshev engine's bounds may have come from Lanczos, whose risk was fixed when it ran."""
        if not self.has_probes:
            return risks
        if self._has_own_bounds and risks.shots < 1.5 * USUAL_RISK:
            raise InputError(
                f"The simulator's bounds on the spectrum may fail with a probability of {USUAL_RISK:g}, which leaves "
                f"no room for this confidence.\nGive a --confidence of at most {1 - 2 * USUAL_RISK}, or --bounds of "
                "your own."
            )
        return risks.with_probes(USUAL_RISK * self._has_own_bounds)

    def in_probability(self, resolution: float) -> float:
        """How far any probability can be from one that some spectrum within the bounds gives."""
        return self._distance + self._shift / resolution + (self._measure.series_error if self._measure else 0.0)

    def in_mean(self, bracket: Bracket) -> SourceError:
        """How far the error can move each side of a bracket with one stage."""
        return SourceError(*(self._in_side(bracket.function, side) for side in bracket.sides))

    def in_score(self, score: Score) -> float:
        """How far the error can move one stage's mean score, where each stage was simulated by itself.

        Each then has its own probes, so their error is needed for the score, and not for f.
        """
        span, distance = score.span, self._distance + self._shift / score.response.resolution
        error = span * (min(distance, 1) + self._slip) + probe_error(
            self._n, self._probes, span**2, span, self._risk / 2
        )
        return error + (self._measure.polynomial_error(score.expected) if self._measure else 0.0)

    def _in_side(self, function: SpectralFunction, side: Side) -> float:
        (score,) = side.scores
        error = 0.0
        bounds = score.response.bounds
        points = function.samples(bounds)
        for move in (-self._shift, self._shift) if self._shift else ():
            moved = (points + move).clip(*bounds)
            change = (
                function.continuous(moved) - function.continuous(points) - side.control(moved) + side.control(points)
            )
            error = max(error, float(np.abs(change).max()))
        error += self._distance * score.span
        error += sum(abs(size) for _, size in function.jumps) * min(self._shift / score.response.resolution, 1)
        span = function.extremes(bounds).width
        error += min(self._stated, probe_error(self._n, self._probes, span**2, span, self._risk) + self._slip * span)
        return error + (self._measure.polynomial_error(side.expected) if self._measure else 0.0)
