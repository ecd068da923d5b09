"""What the engines need of a Hermitian operator."""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any, Self

import numpy as np

from cvqpe.core.arrays import Floats, Numbers
from cvqpe.core.bounds import Bounds
from cvqpe.core.errors import InputError
from cvqpe.operators.advice import refusal
from cvqpe.operators.asymmetry import ROUNDING, Asymmetry
from cvqpe.operators.precision import DOUBLE
from cvqpe.operators.shared_work import SharedWork

# Validity: if the largest entry is in this range, its square neither overflows nor underflows.
_SCALES = 1e-140, 1e140


class Operator(ABC):
    """A Hermitian n × n operator of float64 or complex128.

    Attributes:
        name: what messages call it.
        product_epsilon: the machine epsilon of its products.
        entry_epsilon: the machine epsilon of the type in which its entries were given.
        has_entries: whether its entries or Pauli terms are known without any product.
        asymmetry: what was averaged away to make it Hermitian, if anything.
    """

    name: str
    n: int
    is_complex: bool
    has_entries = True
    product_epsilon = DOUBLE
    entry_epsilon = DOUBLE
    asymmetry: Asymmetry | None = None
    shared = SharedWork()

    @property
    def mention(self) -> str:
        """The name as it stands in the middle of a sentence."""
        return self.name.replace("The ", "the ", 1) if self.name.startswith("The ") else self.name

    @cached_property
    def notes(self) -> list[str]:
        """Warnings about the operator. `as_operator` sets this to its caller's list, and scaled copies share it."""
        return []

    def note(self, warning: str) -> None:
        if warning not in self.notes:
            self.notes.append(warning)

    def judge_asymmetry(self) -> None:
        """Refuse a large asymmetry, and warn of a smaller one that is above rounding."""
        if self.asymmetry is None or self.asymmetry.size <= ROUNDING:
            return
        if self.asymmetry.is_too_large(self.entry_epsilon):
            raise self.asymmetry.refusal(self.name, self.is_complex)
        self.note(self.asymmetry.warning(self.name))

    def derived_from(self, origin: "Operator") -> Self:
        """Take the precision and the notes of `origin`, of which this is a scaled copy, and return self."""
        self.product_epsilon, self.entry_epsilon = origin.product_epsilon, origin.entry_epsilon
        self.notes = origin.notes
        return self

    @property
    def dtype(self) -> Any:
        return np.complex128 if self.is_complex else np.float64

    @cached_property
    def seconds_per_product(self) -> float:
        """A nominal cost for forecasts. It is never timed, since it chooses the engine and so a seeded result."""
        return 1e-8 * self.n + 1e-5

    @abstractmethod
    def apply(self, vectors: Numbers) -> Numbers:
        """A·vectors, for vectors of shape (n, k), as a new array."""

    @abstractmethod
    def dense(self) -> Numbers:
        """The matrix, which the caller must not change."""

    @abstractmethod
    def diagonal(self) -> Floats: ...

    @abstractmethod
    def scaled(self, factors: Floats) -> "Operator":
        """D·A·D with D = diag(factors)."""

    @property
    def is_diagonal(self) -> bool:
        """Whether it is known to be diagonal without computing any product."""
        return False

    @cached_property
    def sparsity(self) -> int | None:
        """The most entries in a row, if that is known."""
        return None

    def mean_and_variance(self) -> tuple[float, float]:
        """Those of the spectrum, from tr A and tr A²."""
        matrix = self.dense()
        mean = float(matrix.diagonal().real.mean())
        return mean, float(np.linalg.norm(matrix - mean * np.eye(self.n))) ** 2 / self.n

    def gershgorin(self) -> Bounds | None:
        """Rigorous spectral bounds from the entries or Pauli terms, or None without those. Their width may be 0."""
        return None


def check_shape(name: str, shape: tuple[int, ...]) -> int:
    """Return n, for a shape that is n × n with n ≥ 1."""
    if len(shape) != 2:
        raise InputError(f"{name} is not a matrix: its shape is {shape}.\nGive a square two-dimensional array.")
    if shape[0] != shape[1]:
        gram = "AᴴA" if shape[0] > shape[1] else "AAᴴ"  # the other is singular
        raise InputError(
            f"{name} is not square: it is {shape[0]} × {shape[1]}.\n"
            f"Only a square matrix has eigenvalues. For its squared singular values, pass {gram}."
        )
    if shape[0] == 0:
        raise InputError(f"{name} is empty: it is 0 × 0.\nGive a matrix with at least one row.")
    return int(shape[0])


def check_scale(name: str, largest: float) -> None:
    """Refuse entries that are not finite, or too extreme to compute with."""
    if not np.isfinite(largest):
        raise InputError(f"{name} holds NaN or infinite values.\nEvery entry must be a finite number.")
    if largest and not _SCALES[0] < float(largest) < _SCALES[1]:
        raise refusal(
            f"{name} has entries of size {largest:.3g}, too extreme for double precision.\n"
            "Multiply it by a constant c, which multiplies every eigenvalue by c.",
            for_logdet="That adds n·log c to log det.",
        )
