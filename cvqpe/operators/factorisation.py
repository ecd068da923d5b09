"""Factorisations of a shifted matrix. One that succeeds proves it positive definite, to within its own rounding."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import cho_solve
from scipy.sparse import diags_array, eye_array

from cvqpe.core import machine, progress
from cvqpe.core.arrays import Floats, Numbers
from cvqpe.operators.definiteness import eigenvalue_error
from cvqpe.operators.matrices import SparseOperator
from cvqpe.operators.operator import Operator
from cvqpe.operators.precision import DOUBLE
from cvqpe.operators.products import trial_vectors

# Tuning:
_DENSE_UP_TO = 1000  # rows
_INVERSE_STEPS = 12
_FIRST_TRY, _RETREAT = 0.8, 4  # of the smallest eigenvalue seen; and the factor by which a failed shift is lowered


class Factors(NamedTuple):
    """L·D·Lᴴ with the positive `pivots` D. `rounding` bounds the norm of its difference from the matrix."""

    pivots: Floats
    solve: Callable[[Numbers], Numbers]
    rounding: Callable[[], float]


class Factoriser:
    """Factorises sign·A + shift·I, for one operator A."""

    def __init__(self, operator: Operator) -> None:
        self._operator, self._weight = operator, 4 if operator.is_complex else 1
        self._sparse = operator.matrix if isinstance(operator, SparseOperator) and operator.n > _DENSE_UP_TO else None

    @cached_property
    def cost(self) -> tuple[float, float]:
        """The forecast bytes and seconds of one factorisation.

        The fill-in is not known beforehand, so the forecast uses that of a banded ordering, which is usually larger.
        """
        n, weight = self._operator.n, self._weight
        if self._sparse is None:
            return 32.0 * n * n * weight**0.5, 1e-11 * n**3 * weight
        from scipy.sparse.csgraph import reverse_cuthill_mckee

        matrix = abs(self._sparse) + eye_array(n, format="csr")
        place = np.argsort(reverse_cuthill_mckee(matrix, symmetric_mode=True))
        widths = (place - np.minimum.reduceat(place[matrix.indices], matrix.indptr[:-1])).astype(float)
        return 24 * float(widths.sum()) * weight**0.5, 3e-10 * float(widths @ widths) * weight + 1e-6 * n

    def factors(self, sign: int, shift: float) -> Factors | None:
        """None if that matrix is not positive definite."""
        with progress.task("Factorising the matrix", seconds=self.cost[1]):
            if self._sparse is None:
                return _cholesky(sign * self._operator.dense(), shift)
            return _sparse_lu(sign * self._sparse + shift * eye_array(self._operator.n, format="csr"))

    @property
    def proof_seconds(self) -> float:
        """The forecast time of `smallest_eigenvalue`, which is infinite if it does not fit in memory."""
        return 3 * self.cost[1] if machine.fits(2 * self.cost[0]) else math.inf

    def smallest_eigenvalue(self, norm: float) -> tuple[float, float]:
        """A lower and an upper bound on it. The lower is −∞ unless the matrix proves to be positive definite.

        Inverse iteration finds the upper bound, and a factorisation shifted nearly that far proves the lower.
        """
        operator = self._operator
        noise = 4 * eigenvalue_error(operator, norm)
        if (factors := self.factors(1, 4 * noise)) is None:
            return -math.inf, -2 * noise
        vector = trial_vectors(operator.n, 1, operator.is_complex)
        for _ in range(_INVERSE_STEPS):
            vector = factors.solve(vector)
            vector /= np.linalg.norm(vector)
        upper = float(np.vdot(vector, operator.apply(vector)).real)
        del factors
        shift = _FIRST_TRY * upper
        while shift > noise / _RETREAT:
            if (shifted := self.factors(1, -shift)) is not None:
                return shift - shifted.rounding() - DOUBLE * norm, upper
            shift /= _RETREAT
        return -math.inf, min(upper, noise)


def _cholesky(dense: Numbers, shift: float) -> Factors | None:
    dense[np.diag_indices(len(dense))] += shift
    try:
        lower = np.linalg.cholesky(dense)
    except np.linalg.LinAlgError:
        return None

    def rounding() -> float:
        """Higham, Accuracy and Stability of Numerical Algorithms, theorem 10.3."""
        sizes = np.abs(lower)
        return 2 * (len(lower) + 1) * DOUBLE * float((sizes @ sizes.sum(axis=0)).max())

    return Factors(lower.diagonal().real ** 2, lambda b: cho_solve((lower, True), b, check_finite=False), rounding)


def _sparse_lu(matrix: Any) -> Factors | None:
    from scipy.sparse.linalg import splu

    if matrix.diagonal().real.min() <= 0:
        return None
    try:
        factors = splu(matrix.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
    except RuntimeError:  # exactly singular
        return None
    pivots = factors.U.diagonal().real
    if not (pivots.min() > 0 and np.array_equal(factors.perm_r, factors.perm_c)):  # rows move only at a pivot of 0
        return None

    def rounding() -> float:
        """That of L·U (Higham, theorem 9.3), and of U's difference from D·Lᴴ."""
        lower, upper, ones = factors.L, factors.U, np.ones(len(pivots))
        terms = np.bincount(lower.indices) + 2  # in the sums behind each row's entries
        skew = abs(upper - diags_array(pivots) @ lower.conj().T) @ ones
        return float((2 * DOUBLE * terms * (abs(lower) @ (abs(upper) @ ones)) + abs(lower) @ skew).max())

    return Factors(pivots, factors.solve, rounding)
