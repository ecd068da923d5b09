"""The Chebyshev recurrence T_(k+1) = 2Ã·T_k − T_(k−1) on blocks of vectors, with Ã = (A − center)/radius."""

import math
import threading
from abc import ABC, abstractmethod
from collections.abc import Generator, Iterator
from concurrent.futures import Executor
from functools import cache, partial
from itertools import islice, pairwise
from typing import Any

import numpy as np

from cvqpe.core.aligned import CACHE_LINE, aligned_zeros
from cvqpe.core.arrays import Floats, Numbers
from cvqpe.core.bounds import Bounds
from cvqpe.operators.definiteness import eigenvalue_error
from cvqpe.operators.matrices import SparseOperator
from cvqpe.operators.operator import Operator
from cvqpe.operators.pauli.operator import CACHED, PauliOperator
from cvqpe.operators.pauli.tiles import Tiles
from cvqpe.simulation.engines.chebyshev.wavefront import Wavefront

Steps = Generator[Floats, None, Any]


def chebyshev_vectors(operator: Operator, bounds: Bounds, start: Any) -> Iterator[Numbers]:
    """T_0·start, T_1·start, … for any operator."""
    current = np.asarray(start, dtype=operator.dtype)
    yield current
    previous, current = current, (operator.apply(current) - bounds.center * current) / bounds.radius
    while True:
        yield current
        following: Any = operator.apply(current)
        following -= bounds.center * current
        following *= 2 / bounds.radius
        following -= previous
        previous, current = current, following


class Recurrence(ABC):
    """Runs the recurrence on one operator, for blocks of at most `widest` vectors."""

    widest: int
    rounding: float  # a bound on the error that one step adds, relative to the vectors' norm
    is_threaded = False  # whether it releases the GIL, and is safe to run on several threads
    is_light = False  # whether a block is so small that each thread had best take its own

    @abstractmethod
    def overlaps(self, start: Any, steps: int, pool: Executor, threads: int) -> Steps:
        """Rows (⟨T_k·v, T_(k−1)·v⟩, ⟨T_k·v, T_k·v⟩) for k = 1 … steps, a few at a time.

        Each is summed over the columns v of `start`. The work may be shared with `threads` − 1 of `pool`'s.
        The generator returns the last vectors.
        """

    def last_vectors(self, start: Any, steps: int, pool: Executor, threads: int) -> Any:
        """T_steps·start."""
        rows = self.overlaps(start, steps, pool, threads)
        try:
            while True:
                next(rows)
        except StopIteration as end:
            return end.value


class GeneralRecurrence(Recurrence):
    """Through the operator's own product: dense matrices and LinearOperators."""

    def __init__(self, operator: Operator, bounds: Bounds) -> None:
        self._operator, self._bounds = operator, bounds
        self.widest = 2 ** min(7, max(0, int(math.log2(2**23 / operator.n))))
        self.rounding = 4 * eigenvalue_error(operator, bounds.norm) / bounds.radius

    def overlaps(self, start: Any, steps: int, pool: Executor, threads: int) -> Steps:
        vectors = chebyshev_vectors(self._operator, self._bounds, start)
        for previous, current in islice(pairwise(vectors), steps):
            yield np.array([[np.vdot(current, previous).real, np.vdot(current, current).real]])
        return current


class FusedRecurrence(Recurrence):
    """Through the compiled sparse kernel, in single or double precision."""

    is_threaded = True

    def __init__(self, operator: SparseOperator, bounds: Bounds, precision: Any) -> None:
        from cvqpe.simulation.engines.chebyshev import kernel  # numba is slow to import

        matrix = operator.matrix
        self._complex, self._precision = operator.is_complex, precision
        self._kernel = kernel.complex_steps if self._complex else kernel.real_steps
        values = matrix.data.view(float).reshape(-1, 2) if self._complex else matrix.data
        data = np.multiply(values, 2 / bounds.radius, out=np.empty(values.shape, precision))
        indptr, indices = (np.ascontiguousarray(a).view(f"u{a.itemsize}") for a in (matrix.indptr, matrix.indices))
        self._matrix = indptr, indices, data, precision(-2 * bounds.center / bounds.radius)
        self._matrix_bytes = indptr.nbytes + indices.nbytes + data.nbytes
        self._wavefront = Wavefront(matrix)
        self._phases = cache(self._wavefront.phases)
        self._last = threading.local()
        self.widest = CACHE_LINE // data.itemsize
        self.rounding = self.rounding_in(operator, bounds, precision)

    @staticmethod
    def rounding_in(operator: SparseOperator, bounds: Bounds, precision: Any) -> float:
        terms = int(np.diff(operator.matrix.indptr).max()) * (2 if operator.is_complex else 1) + 3
        size = 2 * (float(operator.row_sums.max()) + abs(bounds.center)) / bounds.radius + 1
        return terms * size * float(np.finfo(precision).eps) / 2

    def _zeros(self, shape: tuple[int, ...]) -> Any:
        """Two arrays. Each thread reuses its last pair, since new pages cost as much as several steps."""
        pair = getattr(self._last, "pair", None)
        if pair is not None and pair.shape[1:] == shape:
            pair.fill(0)
        else:
            self._last.pair = pair = None
            self._last.pair = pair = aligned_zeros((2, *shape), self._precision)
        return pair

    def overlaps(self, start: Any, steps: int, pool: Executor, threads: int) -> Steps:
        n, count = start.shape
        width = (0,) * (1 << (count - 1).bit_length())
        shape = (n, 2, len(width)) if self._complex else (n, len(width))
        even, odd = self._zeros(shape)
        (even[:, 0] if self._complex else even)[:, :count] = start.real
        if start.dtype.kind == "c":
            even[:, 1, :count] = start.imag
        chunks = self._wavefront.chunks
        deepest = self._wavefront.depth(threads, (self._matrix_bytes + 2 * even.nbytes) / chunks)
        done = 0
        while done < steps:
            depth = min(deepest, steps - done) if done else 1
            sums = np.zeros((depth, 2, chunks))
            run = partial(self._kernel, self._matrix, even, odd, sums)
            for own, *others in self._phases(threads, depth):
                futures = [pool.submit(run, order, width) for order in others]
                run(own, width)
                for future in futures:
                    future.result()
            if not done:  # from previous = 0 the step gave 2Ã·v, which is twice T_1·v
                odd *= 0.5
                sums *= [[0.5], [0.25]]
            if depth % 2:
                even, odd = odd, even
            done += depth
            yield sums.sum(axis=2)
        return even[:, 0, :count] + 1j * even[:, 1, :count] if self._complex else even[:, :count]


class PauliRecurrence(Recurrence):
    """Through the compiled Pauli kernel, in single or double precision."""

    is_threaded = True

    def __init__(self, operator: PauliOperator, bounds: Bounds, precision: Any) -> None:
        self._tiles = Tiles(operator.paulis, precision, 2 / bounds.radius, bounds.center)
        self._parts, self._seconds = 2 if operator.is_complex else 1, operator.kernel_seconds
        self.is_light = operator.n * self._parts <= CACHED
        self.widest = max(1, min(128, 2**15 // operator.n))  # several states only where one is too little work
        self.rounding = self.rounding_in(operator, bounds, precision)

    @staticmethod
    def rounding_in(operator: PauliOperator, bounds: Bounds, precision: Any) -> float:
        paulis = operator.paulis
        row_sum = float(np.abs(paulis.coefficients[(paulis.x | paulis.z) != 0]).sum())
        size = 2 * (row_sum + abs(paulis.identity - bounds.center)) / bounds.radius + 1
        return operator.additions * size * float(np.finfo(precision).eps) / 2

    def overlaps(self, start: Any, steps: int, pool: Executor, threads: int) -> Steps:
        n, count = start.shape
        size = n * count * self._parts
        even, odd = self._tiles.zeros(size), self._tiles.zeros(size)
        even[: size : self._parts].reshape(count, n)[:] = start.T.real
        if start.dtype.kind == "c":
            even[1:size:2].reshape(count, n)[:] = start.T.imag
        # From previous = 0 the step gives 2Ã·v, which is twice T_1·v.
        yield self._tiles.run(even, odd, 1, pool, threads) * [0.5, 0.25]
        odd *= 0.5
        # Few steps at a time: bounds that are too narrow must be noticed before the vectors overflow.
        depth = 2 * max(1, min(4, int(0.05 / (count * self._seconds))))
        for done in range(1, steps, depth):
            yield self._tiles.run(odd, even, min(depth, steps - done), pool, threads)
        last = (odd if steps % 2 else even)[:size]
        return last.view(np.result_type(last, 1j) if self._parts == 2 else last.dtype).reshape(count, n).T
