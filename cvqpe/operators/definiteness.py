"""The refusal of matrices that are not positive definite."""

import math

import numpy as np

from cvqpe.core.arrays import Floats
from cvqpe.core.errors import InputError
from cvqpe.operators.advice import refusal
from cvqpe.operators.operator import Operator
from cvqpe.operators.precision import DOUBLE, precision_name

_NEEDS = "This sum needs every eigenvalue above 0."
_SQUARE = "For log|det A|, pass A² and halve the result."
_LAPLACIAN = (
    "If it is the Laplacian of a connected graph, drop its last row and column: log det of the rest is the log of the "
    "number of spanning trees (Kirchhoff), and adding log n gives the log of the pseudo-determinant, the product of "
    "the nonzero eigenvalues. Take a disconnected graph one component at a time."
)
# Validity: an asymmetry below this share of the smallest eigenvalue changes log det by under 5e-7.
_NEGLIGIBLE_ASYMMETRY = 1e-3
_REFUSED_WHEN_SCALED = 1e-2  # an asymmetry above this share of the diagonal changes log det, whatever the norm


def eigenvalue_error(operator: Operator, norm: float) -> float:
    """How far a computed eigenvalue may be off: by rounding, or by the error of the operator's own products."""
    own = 8 * operator.product_epsilon if operator.product_epsilon > DOUBLE else 0.0
    return max(2 * math.sqrt(operator.n) * DOUBLE, own) * norm


def require_positive(operator: Operator, low: float, high: float, *, exact: bool) -> None:
    """Refuse the operator unless `low` is safely above 0.

    `low` and `high` are its extreme eigenvalues if `exact`, and otherwise values that lie between those.

    Safely means by 8·√n·2^−52 of the largest, or by 32 times the precision of an imprecise LinearOperator.
    """
    norm = max(abs(low), abs(high))
    noise = 4 * eigenvalue_error(operator, norm)
    entry_noise = max(noise, 2 * operator.entry_epsilon * norm)
    if low > noise:
        check_small_eigenvalue(operator, low, norm)
        return
    smallest = f"its smallest eigenvalue is {'' if exact else 'at most '}{low:.4g}"
    if low >= -entry_noise:
        precision = f"in {precision_name(operator.entry_epsilon)}"
        if low >= -noise and operator.product_epsilon == DOUBLE:
            precision = "to working precision"
        is_scaled, shift = operator.shared.form == "jacobi", max(1e-6 * norm, 10 * entry_noise) or 1
        scaling = "" if is_scaled else "If the rows differ widely in scale, try --precondition jacobi. "
        raise refusal(
            f"{operator.name} is singular {precision}, so not positive definite: {smallest}, which "
            f"rounding cannot tell from 0 beside {high:.4g}.\n"
            f"{_NEEDS} Add a small multiple of {'its diagonal D' if is_scaled else 'I'}, such as "
            f"{shift:.1g}·{'D' if is_scaled else 'I'}.",
            for_logdet=scaling + _LAPLACIAN,
        )
    remedy = "It is negative definite: pass −A for log|det A|." if exact and high < 0 else _SQUARE
    raise refusal(
        f"{operator.name} is not positive definite: {smallest}.\n{_NEEDS} Check its sign, or add a multiple of I.",
        for_logdet=remedy,
    )


def check_small_eigenvalue(operator: Operator, low: float, norm: float) -> None:
    """Warn or refuse if the entries' rounding or asymmetry is large compared with `low`, the smallest |eigenvalue|."""
    # A diagonal matrix's entries are its eigenvalues, so it loses nothing to their rounding.
    if low <= 2 * operator.entry_epsilon * norm and operator.sparsity != 1:
        operator.note(
            f"{operator.name} may be singular: its entries came in {precision_name(operator.entry_epsilon)}, whose "
            "rounding is as large as its smallest eigenvalue. The result is for the entries as they stand. Compute "
            "them in double precision."
        )
    if (asymmetry := operator.asymmetry) is None:
        return
    if asymmetry.scaled and asymmetry.scaled.size > max(_REFUSED_WHEN_SCALED, 4 * operator.entry_epsilon):
        raise asymmetry.scaled.refusal(operator.name, operator.is_complex)
    if asymmetry.removed > _NEGLIGIBLE_ASYMMETRY * low:
        operator.note(
            f"{operator.name} has an asymmetry, {asymmetry.size:.2g} of its norm, that is not negligible beside its "
            "smallest eigenvalue. Averaging it away may have changed the sum by more than the interval allows for."
        )


def require_positive_diagonal(operator: Operator, diagonal: Floats) -> None:
    if diagonal.min() < np.finfo(float).tiny:  # one over anything smaller overflows
        i = int(diagonal.argmin())
        raise InputError(
            f"{operator.name} is not positive definite: its diagonal entry {i + 1} is {diagonal[i]:.4g}.\n"
            f"{_NEEDS} {_SQUARE if diagonal[i] else f'{_SQUARE} {_LAPLACIAN}'}"
        )
