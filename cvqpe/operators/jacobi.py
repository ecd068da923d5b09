"""Jacobi scaling of a positive definite matrix, and a forecast of what it would save."""

from dataclasses import replace

import numpy as np

from cvqpe.operators.definiteness import require_positive_diagonal
from cvqpe.operators.operator import Operator
from cvqpe.operators.products import trial_vectors

# Tuning:
_WORTH_SAYING = 6  # times the cost, by a forecast that tends to be high
_NEGLIGIBLE_ROWS = 0.003  # a share of the rows that no stage needs to resolve
_POWER_STEPS = 12


def jacobi(operator: Operator) -> tuple[Operator, float]:
    """Return S = D^(−1/2)·A·D^(−1/2), with D the diagonal of A, and log det D = log det A − log det S."""
    diagonal = operator.diagonal()
    require_positive_diagonal(operator, diagonal)
    scaled = operator.scaled(diagonal**-0.5)
    scaled.name = f"{operator.name} (after Jacobi scaling)"
    scaled.shared = replace(operator.shared, form="jacobi")
    if (before := operator.asymmetry) is not None:
        if (warning := before.warning(operator.name)) in operator.notes:
            operator.notes.remove(warning)
        bounded = replace(before, removed=before.removed / diagonal.min())
        scaled.asymmetry = scaled.asymmetry or before.scaled or bounded
    scaled.judge_asymmetry()
    return scaled, float(np.log(diagonal).sum())


def jacobi_advice(operator: Operator, largest: float) -> list[str]:
    """A warning, if scaling looks to cut the cost of log det severalfold. `largest` is about the largest eigenvalue.

    The evolution time goes roughly as the largest eigenvalue times the mean of 1/λ. Scaling divides the eigenvalues by
    about the diagonal's entries.
    """
    if not operator.has_entries or (diagonal := operator.diagonal()).max() < 2 * diagonal.min():
        return []
    before = largest * float(np.mean(1 / diagonal.clip(np.quantile(diagonal, _NEGLIGIBLE_ROWS))))
    if before < _WORTH_SAYING:
        return []
    factors, vector = diagonal[:, None] ** -0.5, trial_vectors(operator.n, 1, operator.is_complex)
    for _ in range(_POWER_STEPS):
        vector = factors * operator.apply(factors * vector / np.linalg.norm(vector))
    # Only a diagonal matrix scales to I. It stands for a spectrum, and scaling would leave nothing to measure.
    if not 1 + 1e-6 < np.linalg.norm(vector) <= before / _WORTH_SAYING:
        return []
    return [
        "The diagonal's entries differ widely, so --precondition jacobi would probably cut the cost severalfold or "
        "more. It gives the same log det."
    ]
