"""How far an input is from Hermitian, and whether that is accepted, warned of or refused.

With Jacobi scaling, it is the scaled matrix that is judged.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from cvqpe.core.arrays import Floats
from cvqpe.core.errors import InputError
from cvqpe.operators.advice import refusal
from cvqpe.operators.precision import SINGLE

# Validity: limits on ‖A − Aᴴ‖/‖A‖. Above ROUNDING, a warning says that the result is for (A + Aᴴ)/2.
ROUNDING = 1e-12
_REFUSED_IN_DOUBLE, _REFUSED_IN_SINGLE = 1e-4, 1e-3  # above what a computed inverse leaves at each precision


@dataclass(frozen=True)
class Asymmetry:
    """The anti-Hermitian part of an input A, which is dropped when A is replaced by (A + Aᴴ)/2.

    Attributes:
        size: ‖A − Aᴴ‖/‖A‖.
        removed: the Frobenius norm of (A − Aᴴ)/2.
        evidence: a phrase for messages, such as two entries that should be equal and are not.
        scaled: the asymmetry after Jacobi scaling, if the entries are stored and the diagonal is positive.
    """

    size: float
    removed: float
    evidence: str
    scaled: "Asymmetry | None" = None

    def is_too_large(self, epsilon: float) -> bool:
        """Whether it is too large to come from computing with numbers of this machine epsilon."""
        return self.size > max(_REFUSED_IN_DOUBLE if epsilon < SINGLE else _REFUSED_IN_SINGLE, 4 * epsilon)

    def refusal(self, name: str, is_complex: bool) -> InputError:
        return refusal(
            f"{name} is not {'Hermitian' if is_complex else 'symmetric (Hermitian)'}: {self.evidence}.\n"
            "The pointer couples only to a Hermitian operator. If the difference is only noise, pass (A + Aᴴ)/2.",
            for_logdet="For log|det A|, pass AᴴA and halve the result.",
        )

    def warning(self, name: str) -> str:
        return (
            f"{name} is not quite symmetric (Hermitian): its asymmetry is {self.size:.2g} of its norm. "
            "That was averaged away, and the result is for (A + Aᴴ)/2."
        )


def asymmetry_of(matrix: Any, adjoint: Any) -> Asymmetry:
    """The asymmetry of a dense or sparse matrix. The norm used is the largest Euclidean length of a row."""
    entries, differences = abs(matrix) ** 2, abs(matrix - adjoint) ** 2

    def measured(weights: Floats, scaled: Asymmetry | None) -> Asymmetry:
        """The asymmetry of W^(1/2)·A·W^(1/2), with W = diag(weights)."""
        rows = weights * (differences @ weights)
        i = int(rows.argmax())
        j = int((differences[[i]] * weights).argmax())
        mirror = "has an imaginary part" if i == j else f"entry ({j + 1}, {i + 1}) is {matrix[j, i]:.12g}"
        evidence = f"entry ({i + 1}, {j + 1}) is {matrix[i, j]:.12g} and {mirror}, counting from 1"
        size = np.sqrt(rows[i] / np.max(weights * (entries @ weights)))
        return Asymmetry(float(size), float(np.sqrt(rows.sum())) / 2, evidence, scaled)

    diagonal = matrix.diagonal().real
    with np.errstate(all="ignore"):
        return measured(np.ones(len(diagonal)), measured(1 / diagonal, None) if diagonal.min() > 0 else None)
