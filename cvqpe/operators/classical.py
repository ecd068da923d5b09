"""The exact log det to compare with, and a check of bounds that it contradicts. No estimate depends on them."""

import numpy as np

from cvqpe.core import machine
from cvqpe.core.arrays import Floats
from cvqpe.core.bounds import Bounds
from cvqpe.core.errors import InputError
from cvqpe.operators.definiteness import eigenvalue_error
from cvqpe.operators.factorisation import Factoriser
from cvqpe.operators.operator import Operator


def classical_logdet(operator: Operator) -> float:
    """log det of a positive definite operator. One that turns out not to be is refused."""
    pivots = operator.shared.once(("pivots",), lambda: _pivots(operator, 1, 0))
    if pivots is None:
        raise InputError(
            f"{operator.name} is not positive definite: its factorisation has a pivot at or below 0.\n"
            "This sum needs every eigenvalue above 0. Leave out any --bounds to have the smallest one found."
        )
    return float(np.log(pivots).sum())


def holds_spectrum(operator: Operator, bounds: Bounds) -> bool:
    """Whether A − low·I and high·I − A are both positive definite, to within rounding."""
    slack = 4 * eigenvalue_error(operator, bounds.norm)
    shifts = (1, slack - bounds.low), (-1, slack + bounds.high)
    return all(_pivots(operator, sign, shift) is not None for sign, shift in shifts)


def _pivots(operator: Operator, sign: int, shift: float) -> Floats | None:
    """D in sign·A + shift·I = L·D·Lᴴ, or None if that matrix is not positive definite."""
    factoriser = Factoriser(operator)
    machine.require("The classical answer", "Leave out --exact.", memory=factoriser.cost[0], seconds=factoriser.cost[1])
    factors = factoriser.factors(sign, shift)
    return None if factors is None else factors.pivots
