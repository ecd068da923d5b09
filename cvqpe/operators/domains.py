"""The domain of a function f: where the spectrum may lie, and how tight the spectral bounds must be."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from cvqpe.core.bounds import Bounds
from cvqpe.core.errors import InputError
from cvqpe.core.evaluation import values_of
from cvqpe.operators.definiteness import check_small_eigenvalue, eigenvalue_error, require_positive
from cvqpe.operators.operator import Operator

# Validity: an eigenvalue this share of the norm below 0 counts as 0. Single precision or six digits can leave that.
_ROUNDING_NEGATIVE = 1e-5


@dataclass(frozen=True)
class Domain:
    """The whole real line. Subclasses restrict it."""

    is_steep: ClassVar[bool] = True  # whether bounds looser than `room` would ruin the estimate
    is_lenient: ClassVar[bool] = False  # whether any lower bound above 0 will do

    def check(self, operator: Operator, reached: Bounds, *, exact: bool) -> None:
        """Refuse a spectrum that leaves the domain. It spans at least `reached`, and exactly that if `exact`."""

    def check_bounds(self, bounds: Bounds) -> None:
        """Refuse the user's bounds if they leave the domain."""

    def room(self, known: Bounds) -> tuple[float, float]:
        """The distances below and above `known` at which f becomes undefined, or grows by a large factor."""
        return math.inf, math.inf


ANYWHERE = Domain()


@dataclass(frozen=True)
class Positive(Domain):
    def check(self, operator: Operator, reached: Bounds, *, exact: bool) -> None:
        require_positive(operator, *reached, exact=exact)

    def check_bounds(self, bounds: Bounds) -> None:
        if bounds.low <= 0:
            raise InputError(
                f"The lower bound is {bounds.low:g}, and this sum needs one above 0.\n"
                "Give a positive lower bound, or leave out --bounds to have them found."
            )

    def room(self, known: Bounds) -> tuple[float, float]:
        return known.low, math.inf


@dataclass(frozen=True)
class Logarithmic(Positive):
    """For log, when it is bracketed in stages: a lower bound that is far too low then costs only its logarithm."""

    is_lenient = True


@dataclass(frozen=True)
class NonNegative(Domain):
    """Eigenvalues at or above 0. One that rounding left slightly negative counts as 0."""

    is_steep = False

    def check(self, operator: Operator, reached: Bounds, *, exact: bool) -> None:
        if reached.low < -_ROUNDING_NEGATIVE * reached.norm:
            raise InputError(
                f"{operator.name} is not positive semidefinite: its smallest eigenvalue is "
                f"{'' if exact else 'at most '}{reached.low:.4g}.\nThis sum needs every eigenvalue at or above 0. If "
                "the matrix was measured or rounded, set its negative eigenvalues to 0 first."
            )

    def room(self, known: Bounds) -> tuple[float, float]:
        return abs(known.low), math.inf


@dataclass(frozen=True)
class Definite(Domain):
    """f has a pole at 0, and the spectrum may be on either side of it."""

    _REMEDY: ClassVar[str] = "This function has a pole at 0, which no blurred readout can be averaged across."

    def check(self, operator: Operator, reached: Bounds, *, exact: bool) -> None:
        noise = 4 * eigenvalue_error(operator, reached.norm)
        if reached.low <= noise and reached.high >= -noise:
            raise InputError(
                f"{operator.name} is singular or indefinite: its spectrum reaches from {reached.low:.4g} to "
                f"{reached.high:.4g}.\n{self._REMEDY} Shift the matrix by a multiple of I."
            )
        check_small_eigenvalue(operator, min(map(abs, reached)), reached.norm)

    def check_bounds(self, bounds: Bounds) -> None:
        if bounds.low <= 0 <= bounds.high:
            raise InputError(f"The bounds include 0.\n{self._REMEDY} Give bounds on one side, or leave them out.")

    def room(self, known: Bounds) -> tuple[float, float]:
        return (known.low, math.inf) if known.low > 0 else (math.inf, -known.high)


@dataclass(frozen=True)
class Growing(Domain):
    """f goes as exp(rate·x), so a loose bound inflates the score's range by the exponential of the slack."""

    rate: float

    def room(self, known: Bounds) -> tuple[float, float]:
        return -1 / self.rate if self.rate < 0 else math.inf, 1 / self.rate if self.rate > 0 else math.inf


@dataclass(frozen=True)
class Probed(Domain):
    """The domain of a user's own function, found by evaluating it. `base` is what its values around 0 imply."""

    function: Callable[[Any], Any]
    base: Domain

    def check(self, operator: Operator, reached: Bounds, *, exact: bool) -> None:
        self.base.check(operator, reached, exact=exact)
        together = values_of(self.function, np.linspace(*reached, 9))
        for end, among_others in zip(reached, together[[0, -1]], strict=True):
            if not np.isfinite(alone := values_of(self.function, np.array([end]))[0]):
                raise InputError(
                    f"The function is not a finite real number at {end:.6g}, which the spectrum of {operator.mention} "
                    "reaches.\nGive it a value there."
                )
            if abs(alone - among_others) > 1e-4 * np.abs(together[np.isfinite(together)]).max(initial=0):
                raise InputError(
                    f"The function does not act on each eigenvalue by itself: at {end:.6g} it gives {alone:.6g} alone, "
                    f"and {among_others:.6g} within an array.\nIf it was written for one number, pass "
                    "numpy.vectorize(f, otypes=[float]). If it normalises over the spectrum, estimate each sum apart."
                )

    def check_bounds(self, bounds: Bounds) -> None:
        self.base.check_bounds(bounds)

    def room(self, known: Bounds) -> tuple[float, float]:
        inside = np.abs(values_of(self.function, np.linspace(*known, 257)))
        distances = (known.width or known.norm or 1.0) * np.geomspace(1e-15, 1, 200)

        def reach(points: Any) -> float:
            is_moderate = np.abs(values_of(self.function, points)) <= 3 * np.nanmax(inside) + np.where(
                inside.any(), 0, 1
            )
            return math.inf if is_moderate.all() else float(distances[max(int(np.argmin(is_moderate)) - 1, 0)])

        below = known.low if isinstance(self.base, Positive) else math.inf
        return min(below, reach(known.low - distances)), reach(known.high + distances)
