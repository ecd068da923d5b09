"""Finding the spectral bounds, or checking the user's."""

import math
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from cvqpe.core import checks, machine, progress
from cvqpe.core.bounds import Bounds
from cvqpe.core.errors import InputError, TooFineError
from cvqpe.operators.definiteness import eigenvalue_error
from cvqpe.operators.domains import ANYWHERE, Domain
from cvqpe.operators.dominance import path_bound
from cvqpe.operators.factorisation import Factoriser
from cvqpe.operators.lanczos import USUAL_RISK, LanczosBounds, brackets, smooth_ritz_values
from cvqpe.operators.matrices import DenseOperator, SparseOperator
from cvqpe.operators.operator import Operator
from cvqpe.operators.products import trial_vectors

# Tuning: looser bounds cost more shots, but still hold.
_PADDING = 0.01  # a share of the spectrum's width
_CHEAP_SECONDS = 0.3  # time that Lanczos may spend on tightening bounds that are already usable
_LOOSE, _TIGHTENING_SECONDS = 8, 2.0  # a usable bound that may be this many times too low is worth that much time
_KINK_MARGIN = 3e-3  # of the mean eigenvalue: how far below a kink at 0 the bounds may reach
_STEPS = 11  # of Lanczos, times √(width/margin), to prove a margin


class Found(NamedTuple):
    """Bounds, and whether they are only assumed: given by the user, and neither proved nor disproved.

    `support` is where the spectrum lies within them. It is narrower only if the user's proved to be far too wide.
    """

    bounds: Bounds
    support: Bounds
    is_assumed: bool = False


def padded(known: Bounds, domain: Domain) -> Bounds:
    """Bounds a little wider than those `known`, so that the estimator is never handed an eigenvalue."""
    width = known.width if known.width > 1e-10 * known.norm else known.norm or 1.0
    below, above = (_PADDING * min(width, room) for room in domain.room(known))
    return Bounds(known.low - below, known.high + above if below or above else known.high + _PADDING * width)


def checked_bounds(given: Any, domain: Domain) -> Bounds:
    try:
        low, high = given
    except (TypeError, ValueError):
        raise InputError(f"bounds must be a pair (low, high); got {given!r}.") from None
    bounds = Bounds(*(checks.number("Each bound", value, -1e145, 1e145) for value in (low, high)))
    if bounds.low > bounds.high:
        raise InputError(f"The lower bound {bounds.low:g} is above the upper bound {bounds.high:g}.\nSwap them.")
    domain.check_bounds(bounds)
    return bounds if bounds.width > 1e-10 * bounds.norm else padded(bounds, domain)


def broken_bounds(operator: Operator, bounds: Bounds, evidence: str) -> InputError:
    """The error to raise wherever an eigenvalue is found outside the bounds."""
    return InputError(
        f"The bounds [{bounds.low:.9g}, {bounds.high:.9g}] do not hold the spectrum of {operator.mention}: "
        f"{evidence}. The error bar would not be valid.\nWiden --bounds, or leave them out to have them found."
    )


def _holds(operator: Operator, bounds: Bounds, reached: Bounds) -> bool:
    """Whether `bounds` contain `reached`, to within rounding."""
    slack = 4 * eigenvalue_error(operator, bounds.norm if math.isinf(reached.norm) else reached.norm)
    return bounds.low - slack <= reached.low and reached.high <= bounds.high + slack


def require_within(operator: Operator, bounds: Bounds, reached: Bounds) -> None:
    """Refuse the bounds if the spectrum is known to have `reached` beyond them."""
    if not _holds(operator, bounds, reached):
        raise broken_bounds(operator, bounds, f"it reaches from {reached.low:.9g} to {reached.high:.9g}")


def search(
    operator: Operator,
    given: Bounds | None,
    domain: Domain,
    give_up: Callable[[float], bool],
    risk: float = USUAL_RISK,
) -> Found | None:
    """Bounds by the cheapest proof, or None if `give_up` is true of the seconds that it is forecast to take.

    Bounds that are `given` are checked with a limited number of Lanczos steps. Unless the result `is_assumed`, it fails
    with a probability of at most `risk`.
    """
    sequence = operator.shared.replayed(f"bracket {risk}", brackets(operator, risk))
    with progress.task("Bounding the spectrum") as task:
        if given is not None:
            return _checked(operator, given, domain, sequence)
        outer = _Search(operator, domain, give_up, task).outer(sequence)
    return None if outer is None else Found(padded(outer, domain), padded(outer, domain))


def _step_seconds(operator: Operator) -> float:
    """The nominal time of a Lanczos step. A single vector makes poor use of a dense matrix's trip through memory."""
    if isinstance(operator, SparseOperator):
        return 0.6 * operator.seconds_per_product + 2e-5
    return operator.seconds_per_product * (4 if isinstance(operator, DenseOperator) else 1) + 3e-9 * operator.n + 2e-5


def _has_time(operator: Operator, bracket: LanczosBounds) -> bool:
    return (bracket.products + 8) * operator.seconds_per_product * 4 < _CHEAP_SECONDS


def _checked(operator: Operator, given: Bounds, domain: Domain, sequence: Iterator[LanczosBounds]) -> Found:
    for bracket in sequence:
        domain.check(operator, bracket.inner, exact=False)
        require_within(operator, given, bracket.inner)
        if _holds(operator, given, bracket.outer) or bracket.products >= (300 if _has_time(operator, bracket) else 16):
            break
    if is_assumed := not _holds(operator, given, bracket.outer):
        reached = operator.shared.once(
            ("smooth start", bracket.products), lambda: smooth_ritz_values(operator, 2 * bracket.products)
        )
        domain.check(operator, Bounds(reached.low, bracket.inner.high), exact=False)
        require_within(operator, given, reached)
    proved = padded(bracket.outer, ANYWHERE) if math.isfinite(bracket.outer.width) else given
    both = Bounds(max(given.low, proved.low), min(given.high, proved.high))
    return Found(given, both if 0 < both.width < given.width / 2 else given, is_assumed)


class _Search:
    """Lanczos, helped at the lower end by a quicker proof where one is at hand."""

    def __init__(
        self, operator: Operator, domain: Domain, give_up: Callable[[float], bool], task: progress.Task
    ) -> None:
        self._operator, self._domain, self._give_up, self._task = operator, domain, give_up, task
        self._lowest = -math.inf, math.inf  # where the other proofs have placed the smallest eigenvalue
        self._has_paths = isinstance(operator, SparseOperator)
        self._factoriser = Factoriser(operator) if isinstance(operator, SparseOperator | DenseOperator) else None

    def outer(self, sequence: Iterator[LanczosBounds]) -> Bounds | None:
        operator, last = self._operator, None
        for found in sequence:
            bracket = self._merged(found)
            while self._proves_more(bracket, seconds := self._seconds(bracket)):
                bracket = self._merged(found)
            if not seconds and (not _has_time(operator, bracket) or self._is_within(bracket, 0.05, 0.02)):
                if self._domain.is_lenient:  # the smallest eigenvalue may be as low as this
                    self._domain.check(operator, bracket.outer, exact=False)
                return bracket.outer
            if seconds and self._give_up(min(seconds, machine.time_limit())):
                return None
            if seconds and last is not None and not _is_converging(last, bracket):
                self._require(bracket, seconds)
            last, self._task.done = bracket, bracket.products
            self._task.total = max(seconds / _step_seconds(operator), 1.15 * bracket.products)
        self._domain.check(operator, bracket.outer, exact=False)  # Lanczos has converged to rounding
        return bracket.outer

    def _merged(self, bracket: LanczosBounds) -> LanczosBounds:
        inner = Bounds(min(bracket.inner.low, self._lowest[1]), bracket.inner.high)
        self._domain.check(self._operator, inner, exact=False)
        outer = Bounds(min(max(bracket.outer.low, self._lowest[0]), inner.low), bracket.outer.high)
        return LanczosBounds(inner, outer, bracket.products)

    @cached_property
    def _mean(self) -> float:
        vector = trial_vectors(self._operator.n, 1, self._operator.is_complex)
        return abs(float(np.vdot(vector, self._operator.apply(vector)).real)) / self._operator.n

    def _margins(self, inner: Bounds, steep: float, gentle: float) -> tuple[float, float]:
        """How far each outer bound may be from the inner one: `steep`·room, or `gentle`·width if room is infinite."""
        below, above = (steep * room if room < math.inf else gentle * inner.width for room in self._domain.room(inner))
        if not self._domain.is_steep:  # f has a kink at 0, which costs least at the very edge of the bounds
            below = min(max(inner.low, 0) + _KINK_MARGIN * self._mean, above)
        return below, above

    def _is_within(self, bracket: LanczosBounds, steep: float, gentle: float) -> bool:
        (inner, outer, _), (below, above) = bracket, self._margins(bracket.inner, steep, gentle)
        return inner.low - outer.low <= below and outer.high - inner.high <= above

    def _seconds(self, bracket: LanczosBounds) -> float:
        """The forecast time for Lanczos to make the bounds usable, or 0 if they are."""
        (inner, outer, products), (below, above) = bracket, self._margins(bracket.inner, 0.25, 1.0)
        if self._domain.is_lenient:
            below = max(inner.low - 8 * eigenvalue_error(self._operator, outer.norm), below)
        wanted = [
            each for each, gap in ((below, inner.low - outer.low), (above, outer.high - inner.high)) if gap > each
        ]
        if not wanted:
            return 0.0
        steps = _STEPS * math.sqrt(inner.width / max(min(wanted), 1e-16 * inner.width, 1e-300))
        return max(steps, products + 1) * _step_seconds(self._operator)

    def _proves_more(self, bracket: LanczosBounds, seconds: float) -> bool:
        """Try the next proof of positive definiteness that looks quicker than Lanczos. False if there is none."""
        operator, (inner, outer, _) = self._operator, bracket
        if not (self._domain.is_steep and outer.low < 0.75 * inner.low and self._domain.room(inner)[0] == inner.low):
            return False
        if seconds and self._has_paths and self._domain.is_lenient and isinstance(operator, SparseOperator):
            self._has_paths = False
            if operator.gershgorin().low > -min(inner.low, 1e-4 * inner.high):
                self._lowest = operator.shared.once(("paths",), lambda: path_bound(operator)), math.inf
                return True
        factoriser = self._factoriser
        if not seconds and outer.low < inner.low / _LOOSE and operator.n < 1e5 * _TIGHTENING_SECONDS:
            seconds = 0 if _has_time(operator, bracket) else _TIGHTENING_SECONDS
        elif seconds < 200 * _step_seconds(operator) + _CHEAP_SECONDS:
            return False
        if factoriser is None or not seconds:
            return False
        if factoriser.proof_seconds > min(seconds, machine.time_limit()) or self._give_up(factoriser.proof_seconds):
            return False
        self._factoriser = None
        low, high = operator.shared.once(("smallest",), lambda: factoriser.smallest_eigenvalue(inner.norm))
        self._lowest = max(low, self._lowest[0]), high
        return True

    def _require(self, bracket: LanczosBounds, seconds: float) -> None:
        operator, room = self._operator, min(self._domain.room(bracket.inner))
        if bracket.products >= 100:
            machine.require(
                f"{operator.name} has {operator.n} rows, and a spectrum at least "
                f"{bracket.inner.width / max(room, 1e-300):.2g} times as wide as f's sharpest feature. Bounding it",
                "Give --bounds if you know them, or add a multiple of I.",
                seconds=seconds,
                refusal=TooFineError,
            )


def _is_converging(before: LanczosBounds, after: LanczosBounds) -> bool:
    """Whether Lanczos is closing in on an isolated eigenvalue, which it does far sooner than any forecast says."""
    margins = [each.outer.width - each.inner.width for each in (before, after)]
    return margins[1] < margins[0] / 2 or 0 < after.inner.low < before.inner.low / 2
