"""A Lanczos step on a large sparse matrix, in two compiled passes whose rows the threads share.

The inner products are kept for each chunk of rows, so they do not depend on the number of threads.
"""

import math
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise
from typing import Any

import numpy as np
from numba import uintp

from cvqpe.core import machine
from cvqpe.core.lanes import compiled

# Tuning:
_CHUNK = 1024  # rows
_THREADS_FROM = 10**6  # entries


@compiled
def _multiply(matrix: Any, current: Any, previous: Any, factors: Any, sums: Any, first: int, last: int) -> None:
    (indptr, indices, data), (scale, back) = matrix, factors
    for chunk in range(first, last):
        overlap = 0.0
        for row in range(uintp(chunk * _CHUNK), uintp(min((chunk + 1) * _CHUNK, len(current)))):
            total = 0 * current[row]
            for entry in range(indptr[row], indptr[row + uintp(1)]):
                total += data[entry] * current[indices[entry]]
            previous[row] = total = scale * total - back * previous[row]
            overlap += (total * np.conj(current[row])).real
        sums[chunk] = overlap


@compiled
def _subtract(current: Any, following: Any, factor: float, sums: Any, first: int, last: int) -> None:
    for chunk in range(first, last):
        square = 0.0
        for row in range(uintp(chunk * _CHUNK), uintp(min((chunk + 1) * _CHUNK, len(current)))):
            following[row] = value = following[row] - factor * current[row]
            square += (value * np.conj(value)).real
        sums[chunk] = square


def sparse_steps(matrix: Any, start: Any) -> Iterator[tuple[float, float]]:
    """Each step's α and β, from a unit vector that is overwritten. A vector is stored as its β times itself."""
    arrays = (*(np.ascontiguousarray(a).view(f"u{a.itemsize}") for a in (matrix.indptr, matrix.indices)), matrix.data)
    sums, threads = np.zeros(math.ceil(len(start) / _CHUNK)), machine.threads() if matrix.nnz > _THREADS_FROM else 1
    own, *others = pairwise(len(sums) * k // threads for k in range(threads + 1))
    current, previous, norm, earlier = start, np.zeros_like(start), 1.0, 1.0

    def summed(kernel: Any, *arguments: Any) -> float:
        futures = [pool.submit(kernel, *arguments, sums, *span) for span in others]
        kernel(*arguments, sums, *own)
        for future in futures:
            future.result()
        return float(sums.sum())

    with ThreadPoolExecutor(threads) as pool:
        while True:
            diagonal = summed(_multiply, arrays, current, previous, (1 / norm, norm / earlier)) / norm
            earlier, norm = norm, math.sqrt(summed(_subtract, current, previous, diagonal / norm))
            yield diagonal, norm
            previous, current = current, previous
