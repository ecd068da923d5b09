"""What can be summed: each quantity's function, where that exists, and how its mean becomes the result.

To add a sum:

1. Subclass `SpectralFunction` as a frozen dataclass. Only `evaluate` is needed, and its values should be of order 1.
   List in `jumps` and `kinks` every place where f changes within a thousandth of the bounds.
2. Write a function here that checks its arguments with `checks.number`, and returns a `Quantity`. Its `Domain` is where
   the spectrum must lie, such as `ANYWHERE`. `MeanTransform(n)` turns the mean of f into the plain sum.
3. Add `"name": ("name:A,B", function)` to `_NAMED`. The numbers after the colon become the function's arguments.

A public function of its own is a few lines around `Job`, as in `general.py`. Export it in `cvqpe/__init__.py`, and list
it in `COMMANDS` in `cli/app.py` to make it a command.
"""

import inspect
import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Annotated, Any

import numpy as np

from cvqpe.core import checks
from cvqpe.core.arrays import Floats
from cvqpe.core.bounds import Bounds
from cvqpe.core.errors import InputError
from cvqpe.core.evaluation import values_of
from cvqpe.estimation.callables import Sampled
from cvqpe.estimation.functions import LOG, Exponential, Indicator, Magnitude, Power, SpectralFunction, Surprise
from cvqpe.estimation.thermal import boltzmann
from cvqpe.estimation.transforms import LogTransform, MeanTransform, RenyiTransform
from cvqpe.operators.domains import ANYWHERE, Definite, Domain, Growing, NonNegative, Positive, Probed
from cvqpe.operators.operator import Operator
from cvqpe.options.declaration import Option

UNITS = {"nats": 1.0, "bits": 1 / math.log(2)}
_TRACE_TOLERANCE = 1e-4  # more than single precision, or six printed digits, can explain
_NEAR_VON_NEUMANN = 0.2
_STEEPEST = 1e11  # |β| times the bounds' size, beyond which double precision cannot resolve 1/β

Summand = tuple[SpectralFunction, MeanTransform]


@dataclass(frozen=True)
class Quantity:
    """`within(n, bounds)` gives f and its transform, once the size and the spectral bounds are known.

    `given(operator)` refuses a matrix that the quantity has no meaning for, or gives a form that uses what it shows.
    """

    label: str
    domain: Domain
    within: Callable[[int, Bounds], Summand]
    given: Callable[[Operator], "Quantity"] | None = None


LOG_DETERMINANT = Quantity("log det", Positive(), lambda n, _: (LOG, MeanTransform(n)))


def _factor(logarithm: float, remedy: str) -> float:
    if abs(logarithm) > 600:
        raise InputError(f"The terms of this sum reach exp({logarithm:.4g}), beyond double precision.\n{remedy}")
    return math.exp(logarithm)


def power(exponent: float, label: str | None = None) -> Quantity:
    def within(n: int, bounds: Bounds) -> Summand:
        unit = min(bounds, key=abs) if exponent < 0 else bounds.norm  # so f > 0 on a negative definite spectrum too
        function = Power(exponent, unit)
        sign = -1 if unit < 0 and exponent % 2 else 1
        factor = sign * _factor(exponent * math.log(abs(unit)), "Rescale the matrix.")
        return function, MeanTransform(
            n, factor=factor, limits=(0 if function.is_peaked and exponent > 0 else -math.inf, math.inf)
        )

    checks.number("The power", exponent, -1000, 1000)
    fractional, whole = (Positive(), Definite()) if exponent < 0 else (NonNegative(), ANYWHERE)
    return Quantity(label or f"tr A^{exponent:g}", fractional if exponent % 1 else whole, within)


def exponential(rate: float = 1.0) -> Quantity:
    def within(n: int, bounds: Bounds) -> Summand:
        function = Exponential.within(bounds, rate)
        factor = _factor(rate * function.origin, f"Use partition with --beta {-rate:g}, which gives its logarithm.")
        return function, MeanTransform(n, factor=factor, limits=(0, math.inf))

    checks.number("The rate of exp", rate)
    return Quantity("tr exp(A)" if rate == 1 else f"tr exp({rate:g}·A)", Growing(rate), within)


def count(low: float, high: float) -> Quantity:
    def within(n: int, bounds: Bounds) -> Summand:
        return Indicator(low, high, bounds), MeanTransform(n, limits=(0, n), whole=True)

    if not low < high:
        raise InputError(
            f"The interval to count in runs from {low:g} to {high:g}.\n"
            "Give the lower end first, and leave room on both sides of the eigenvalues."
        )
    return Quantity(f"count in [{low:g}, {high:g}]", ANYWHERE, within)


def log_partition(beta: float) -> Quantity:
    def within(n: int, bounds: Bounds) -> Summand:
        if abs(beta) * bounds.norm > _STEEPEST:
            raise InputError(
                f"--beta is {beta:g}, and energies of size {bounds.norm:.3g} cannot be resolved to 1/beta in double "
                f"precision.\nUse a beta below {_STEEPEST / bounds.norm:.1g}."
            )
        return boltzmann(n, bounds, beta)

    return Quantity("log Z", Growing(-checks.number("beta", beta)), within)


def state_entropy(order: float = 1.0, unit: str = "nats") -> Quantity:
    """Rényi's of this order, log(tr ρ^order)/(1 − order), whose limit at 1 is von Neumann's."""
    scale = UNITS[unit]
    order = checks.number("renyi (the entropy's order)", order, 0, 1000, exclusive=True)
    label, defect = f"{'entropy' if order == 1 else f'Rényi-{order:g} entropy'} ({unit})", 1 - order

    def within(trace: float | None, n: int, bounds: Bounds) -> Summand:
        """Recorded readouts come with no trace, so only their bounds can be checked."""
        if not n * bounds.low - _TRACE_TOLERANCE <= 1 <= n * bounds.high + _TRACE_TOLERANCE:
            raise InputError(
                f"{n} eigenvalues within [{bounds.low:.4g}, {bounds.high:.4g}] cannot have a trace of 1.\n"
                "An entropy needs a density matrix: check the size and the bounds."
            )
        loose = 1e4 * scale / abs(defect) if defect else math.inf
        limits = (0.0, scale * math.log(n)) if trace else (-loose, loose)
        if not defect:
            return Surprise(1, trace or 1), MeanTransform(n, factor=scale, limits=limits)
        if trace and abs(defect) <= _NEAR_VON_NEUMANN:
            return Surprise(order, trace), RenyiTransform(n, factor=scale, limits=limits, defect=defect)
        offset = scale / defect * order * math.log(bounds.norm / (trace or 1))
        return Power(order, bounds.norm), LogTransform(n, offset, scale / defect, limits)

    def given(operator: Operator) -> Quantity:
        trace = float(operator.diagonal().sum())
        if abs(trace - 1) > _TRACE_TOLERANCE:
            raise InputError(
                f"{operator.name} is not a density matrix: its trace is {trace:.6g}, not 1.\n"
                "Divide it by its trace. For a Hamiltonian's thermal entropy, use partition."
            )
        return Quantity(label, NonNegative(), partial(within, trace))

    return Quantity(label, NonNegative(), partial(within, None), given)


def from_callable(function: Callable[[Any], Any]) -> Quantity:
    """A function that has no value below 0 is taken to live on the positive numbers, with 0 if it has a limit there."""
    *below, at_zero, nearer, near = values_of(function, np.array([-1e3, -1, -0.5, -1e-9, 0, 1e-300, 1e-200]))
    base: Domain = ANYWHERE
    if not np.isfinite(below).any() and np.isfinite(near):
        base = NonNegative() if np.isfinite(at_zero) or math.isclose(nearer, near, abs_tol=1e-12) else Positive()
    if isinstance(base, NonNegative):
        function = partial(_from_zero, function)

    def within(n: int, bounds: Bounds) -> Summand:
        sampled = Sampled(function, bounds)
        return sampled, MeanTransform(n, factor=sampled.unit)

    return Quantity("tr f(A)", Probed(function, base), within)


def _from_zero(function: Callable[[Any], Any], x: Floats) -> Floats:
    return values_of(function, np.maximum(x, 1e-300))


_NAMED: dict[str, tuple[str, Callable[..., Quantity]]] = {
    "log": ("log", lambda: LOG_DETERMINANT),
    "inverse": ("inverse", lambda: power(-1, "tr A^-1")),
    "sqrt": ("sqrt", lambda: power(0.5, "tr √A")),
    "exp": ("exp, exp:RATE", exponential),
    "abs": ("abs", lambda: Quantity("tr |A|", ANYWHERE, _magnitude)),
    "power": ("power:P", lambda exponent: power(exponent)),
    "count": ("count:LOW,HIGH", count),
    "entropy": ("entropy, entropy:ORDER", lambda order=1.0: state_entropy(order)),
    "partition": ("partition:BETA", log_partition),
}
FUNCTIONS = ", ".join(usage for usage, _ in _NAMED.values())
Function = Annotated[
    str | Callable[[Any], Any], Option(f"f: one of {FUNCTIONS}. Python also takes a callable.", "F", examples=["log"])
]


def _magnitude(n: int, bounds: Bounds) -> Summand:
    return Magnitude(), MeanTransform(n, limits=(0, math.inf))


def quantity_of(function: object) -> Quantity:
    """From a callable, or from a name such as `power:3`."""
    if callable(function):
        return from_callable(function)
    name, _, arguments = str(function).strip().lower().partition(":")
    if not isinstance(function, str) or name not in _NAMED:
        raise InputError(f"function must be one of {FUNCTIONS}, or in Python a callable; got {function!r}.")
    usage, build = _NAMED[name]
    try:
        numbers = [float(part) for part in arguments.replace(":", ",").split(",")] if arguments else []
        inspect.signature(build).bind(*numbers)
    except (TypeError, ValueError):
        raise InputError(f"The function {function!r} is not understood.\nWrite it as {usage}, with numbers.") from None
    return build(*numbers)
