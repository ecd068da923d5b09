"""Operators known only by their products: SciPy's LinearOperator.

(A + Aᴴ)/2 cannot be applied without Aᴴ, so a slight asymmetry is counted as error in the products.
"""

import math
import time
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from cvqpe.core import machine, progress
from cvqpe.core.arrays import Floats, Numbers
from cvqpe.core.errors import InputError
from cvqpe.operators.asymmetry import ROUNDING, Asymmetry, asymmetry_of
from cvqpe.operators.operator import Operator, check_scale, check_shape
from cvqpe.operators.precision import DOUBLE, SINGLE
from cvqpe.operators.products import Products, mismatch, trial_vectors

# Validity: a relative departure from linearity above this is refused. A smaller one is counted as rounding error.
_NOT_LINEAR = 0.03
# Tuning: array elements in a block of basis vectors.
_BLOCK = 2**22


class MatrixFreeOperator(Operator):
    has_entries = False

    def __init__(self, product: Callable[[Numbers], Any], n: int, is_complex: bool, name: str) -> None:
        self._product, self.n, self.is_complex, self.name = product, n, is_complex, name

    @classmethod
    def scaling(cls, operator: Operator, factors: Floats) -> "MatrixFreeOperator":
        """D·A·D with D = diag(factors), for any operator A."""
        column = factors[:, None]
        scaled = cls(lambda v: column * operator.apply(column * v), operator.n, operator.is_complex, operator.name)
        scaled.seconds_per_product = operator.seconds_per_product + 4e-9 * operator.n
        scaled.sparsity = operator.sparsity
        return scaled.derived_from(operator)

    @classmethod
    def checked(cls, linear: Any, name: str) -> "MatrixFreeOperator":
        """Check with a few random vectors that the operator is finite, linear and Hermitian, and find its precision."""
        n = check_shape(name, tuple(linear.shape))
        machine.require(f"An operator with {n} rows", "Use a smaller one, or a larger machine.", memory=128.0 * n)
        products = Products(linear, name)
        operator = cls(products, n, products.is_complex, name)
        operator.product_epsilon = products.epsilon
        operator._measure()
        operator.judge_asymmetry()
        if not products.try_matmat(operator._rounding) <= max(operator._rounding, 64 * SINGLE):
            operator.note(f"{name} has a matmat that disagrees with its matvec. The result is for its matvec.")
        return operator

    @property
    def _rounding(self) -> float:
        """The largest relative error in one product that `product_epsilon` explains."""
        return max(256 * DOUBLE, 8 * self.product_epsilon)

    def _measure(self) -> None:
        """Estimate the products' precision and the asymmetry, from A·u, A·v and A·(a·u + b·v) for random u and v."""
        vectors = trial_vectors(self.n, 2, self.is_complex)
        weights = np.array([[0.6], [0.8j if self.is_complex else 0.8]])
        images = self.apply(vectors)
        check_scale(self.name, np.abs(images).max())
        noise = mismatch(self.apply(vectors @ weights), images @ weights, images)
        if not noise <= max(_NOT_LINEAR, 4 * self.product_epsilon):
            raise InputError(
                f"{self.name} is not linear: for random u and v, A·(u + v) and A·u + A·v differ by {noise:.2g} of "
                "their size.\nCheck its matvec for an added constant, a random draw, or a cast to integers or reals."
            )
        if noise > self._rounding:  # it computes in a coarser type inside, or solves iteratively
            self.product_epsilon = SINGLE if SINGLE / 16 < noise < 4 * SINGLE else _power_of_two_above(4 * noise)
        self.entry_epsilon = max(self.entry_epsilon, self.product_epsilon)

        # For random u and v, ⟨u, M·v⟩ is about the Frobenius norm of M, and so is the length of M·v.
        gap = float(abs((vectors[:, 0].conj() * images[:, 1] - images[:, 0].conj() * vectors[:, 1]).sum()))
        norm = float(np.linalg.norm(images)) / math.sqrt(2)
        if gap > 16 * self.product_epsilon * norm:
            self.asymmetry = Asymmetry(gap / norm, gap / 2, "⟨u, A·v⟩ and ⟨A·u, v⟩ differ for random u and v")
        if gap > max(ROUNDING, 16 * self.product_epsilon) * norm:
            # (A + Aᴴ)/2 cannot be applied without Aᴴ, so the asymmetry is counted as error in the products.
            self.product_epsilon = _power_of_two_above(gap / norm)

    def apply(self, vectors: Numbers) -> Numbers:
        if vectors.dtype.kind == "c" and not self.is_complex:
            return self.apply(vectors.real) + 1j * self.apply(vectors.imag)
        return self._product(vectors.astype(self.dtype, copy=False))

    def _column_blocks(self, purpose: str) -> Iterator[tuple[int, Numbers]]:
        width = max(1, min(256, _BLOCK // self.n))
        with progress.task(purpose, self.n) as task:
            for start in range(0, self.n, width):
                began = time.perf_counter()
                columns = self.apply(np.eye(self.n, min(width, self.n - start), -start))
                machine.require(
                    f"{purpose}, which takes {self.n} products,",
                    "Give the matrix itself, or use --engine chebyshev without --precondition.",
                    seconds=(time.perf_counter() - began) * (self.n - start) / width,
                )
                yield start, columns
                task.done += columns.shape[1]

    def dense(self) -> Numbers:
        matrix = np.hstack([block for _, block in self._column_blocks("Forming the operator's matrix")])
        check_scale(self.name, np.abs(matrix).max())
        adjoint = matrix.conj().T
        if (asymmetry := asymmetry_of(matrix, adjoint)).is_too_large(4 * self.entry_epsilon):  # `_measure` can miss it
            raise asymmetry.refusal(self.name, self.is_complex)
        return (matrix + adjoint) / 2

    def diagonal(self) -> Floats:
        blocks = self._column_blocks("Finding the operator's diagonal")
        return np.concatenate([block.diagonal(-start).real.copy() for start, block in blocks])

    def scaled(self, factors: Floats) -> Operator:
        scaled = self.scaling(self, factors)
        scaled.product_epsilon = self.entry_epsilon  # without the asymmetry, which is measured afresh
        scaled._measure()
        return scaled


def _power_of_two_above(value: float) -> float:
    """Measured figures are rounded up so that a seeded result hardly ever depends on their last digits."""
    return 2.0 ** math.ceil(math.log2(value))
