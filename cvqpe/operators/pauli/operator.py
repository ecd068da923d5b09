"""A Pauli sum as an operator. A large one is never stored as a matrix.

Up to 2^19 entries, products use a sparse matrix, so that short jobs never load the compiler. Beyond that, the kernel
reads the state once for all the strings that have X or Y on the same qubits. A sum whose strings each have an even
number of Ys is real, and costs half as much as a complex one. A sum of I and Z alone is diagonal, so the exact engine
takes it at any size that fits in memory.
"""

from concurrent.futures import ThreadPoolExecutor
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from cvqpe.core import machine
from cvqpe.core.arrays import Floats, Numbers
from cvqpe.core.bounds import Bounds
from cvqpe.operators.matrices import SparseOperator
from cvqpe.operators.matrix_free import MatrixFreeOperator
from cvqpe.operators.operator import Operator
from cvqpe.operators.pauli.bounds import certain_bounds
from cvqpe.operators.pauli.terms import PauliSum
from cvqpe.operators.pauli.tiles import Tiles, signs

# Tuning: these choose how a product is computed, not its value.
CACHED = 2**20  # real numbers in a state; two such states stay in a processor's last cache
_STORED_ENTRIES = 2**19  # up to here, building a sparse matrix costs far less than importing numba
_THREADS_FROM = 1e-3  # seconds of work from which starting threads pays off
_REMEDY = "Each qubit doubles that. Use fewer qubits, numbered from 0 without gaps."


class PauliOperator(Operator):
    """Row r has one entry for each distinct mask x of the sum, in column r XOR x."""

    def __init__(self, paulis: PauliSum, name: str) -> None:
        self.paulis, self.name, self.n = paulis, name, 1 << paulis.qubits
        self._values = paulis.phased_coefficients
        self.is_complex = bool(self._values.imag.any())
        self._flips, self._group_sizes = np.unique(paulis.x, return_counts=True)
        self.asymmetry = paulis.asymmetry
        self.judge_asymmetry()

    @property
    def is_small(self) -> bool:
        """Whether products go through a stored sparse matrix."""
        return self.n * max(1, len(self._flips)) <= _STORED_ENTRIES

    @property
    def is_diagonal(self) -> bool:
        return not self._flips.any()

    @property
    def additions(self) -> int:
        """The most floating-point operations behind one entry of the kernel's product, for its rounding bound."""
        return len(self._flips) * (2 if self.is_complex else 1) + int(self._group_sizes.max(initial=0)) + 3

    @cached_property
    def kernel_seconds(self) -> float:
        """The nominal cost of one product in the compiled kernel: double precision, on two cores."""
        per_number = 5e-10 + 7e-11 * len(self._flips) + 1.5e-11 * len(self.paulis.x)
        # A mask with high bits reads a distant part of the state, and the caches follow only a few of those.
        per_number += 3e-10 * max(0, len(np.unique(self._flips >> 14)) - 8)
        numbers = self.n * (2 if self.is_complex else 1)
        return numbers * per_number * (1 if numbers <= CACHED else 1.5)

    @cached_property
    def seconds_per_product(self) -> float:
        if self.is_small:
            return 1e-9 * self.n * (len(self._flips) + 1) * (2 if self.is_complex else 1)
        return self.kernel_seconds + 1e-9 * self.n * (2 if self.is_complex else 1)  # for a new array

    @cached_property
    def sparsity(self) -> int:
        """For a large sum this counts the distinct masks x, which is too many if terms cancel in every row."""
        return self._stored.sparsity if self.is_small else len(self._flips)

    def _entries(self, members: Any) -> Any:
        """Each row's entry from these terms, which share a mask x.

        A sign (−1)^|r∧z| is the product of those of r's high and low bits, which makes this a matrix product.
        """
        z, low = self.paulis.z[members], 1 << self.paulis.qubits // 2
        values = self._values[members] if self.is_complex else self._values.real[members]
        entries = np.zeros((self.n // low, low), self.dtype)
        for start in range(0, len(z), low):
            part = slice(start, start + low)
            entries += (signs(np.arange(0, self.n, low), z[part]) * values[part]) @ signs(np.arange(low), z[part]).T
        return entries.ravel()

    def _groups(self) -> list[tuple[int, Any]]:
        order = np.argsort(self.paulis.x, kind="stable")
        return list(zip(self._flips.tolist(), np.split(order, np.cumsum(self._group_sizes))[:-1], strict=True))

    @cached_property
    def _stored(self) -> SparseOperator:
        count = len(self._flips)
        data = np.empty((self.n, count), self.dtype)
        for k, (_, members) in enumerate(self._groups()):
            entries = self._entries(members)
            # Where the terms cancel, drop the rounding error that is left.
            noise = np.finfo(float).eps * np.abs(self.paulis.coefficients[members]).sum()
            data[:, k] = np.where(np.abs(entries) > noise, entries, 0)
        columns = np.arange(self.n)[:, None] ^ self._flips
        matrix = csr_array((data.ravel(), columns.ravel(), count * np.arange(self.n + 1)), shape=(self.n, self.n))
        matrix.eliminate_zeros()
        matrix.sort_indices()
        return SparseOperator(matrix, self.name)

    @cached_property
    def _tiles(self) -> Tiles:
        return Tiles(self.paulis, np.float64)

    def _require(self, what: str, memory: float) -> None:
        machine.require(f"{self.name} has {self.paulis.qubits} qubits. {what}", _REMEDY, memory=memory)

    def apply(self, vectors: Numbers) -> Numbers:
        if self.is_small:
            return self._stored.apply(vectors)
        if vectors.dtype.kind == "c" and not self.is_complex:
            return self.apply(vectors.real) + 1j * self.apply(vectors.imag)
        size, count = vectors.size, vectors.shape[1]
        self._require("A product with it", 2.0 * size * np.dtype(self.dtype).itemsize)
        result = self._tiles.zeros(size * (2 if self.is_complex else 1))
        # The kernel needs each state contiguous in memory. A single state already is, and is not copied.
        source = np.require(vectors.T, self.dtype, ("C", "A", "W", "E")).ravel().view(np.float64)
        if len(source) < len(result):
            source = np.pad(source, (0, len(result) - len(source)))
        threads = machine.threads() if count * self.kernel_seconds > _THREADS_FROM else 1
        with ThreadPoolExecutor(threads) as pool:
            self._tiles.run(source, result, 1, pool, threads)
        return result.view(self.dtype)[:size].reshape(count, self.n).T

    def dense(self) -> Numbers:
        self._require("Its dense matrix", float(self.n) ** 2 * np.dtype(self.dtype).itemsize)
        matrix, rows = np.zeros((self.n, self.n), self.dtype), np.arange(self.n)
        for flip, members in self._groups():
            matrix[rows, rows ^ flip] = self._entries(members)
        return matrix

    def diagonal(self) -> Floats:
        self._require("Its diagonal", 32.0 * self.n)
        return self._entries(np.flatnonzero(self.paulis.x == 0)).real

    @cached_property
    def _bounds(self) -> Bounds:
        return certain_bounds(self.paulis)

    def mean_and_variance(self) -> tuple[float, float]:
        others = self.paulis.coefficients[(self.paulis.x | self.paulis.z) != 0]
        return self.paulis.identity, float(others @ others)

    def gershgorin(self) -> Bounds:
        return self._bounds

    def scaled(self, factors: Floats) -> Operator:
        if self.is_small:
            return self._stored.scaled(factors).derived_from(self)
        return MatrixFreeOperator.scaling(self, factors)
