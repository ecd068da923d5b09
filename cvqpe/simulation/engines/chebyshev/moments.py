"""Chebyshev moments of the spectral measure, from probe vectors."""

import math
from collections.abc import Callable, Hashable, Iterator
from concurrent.futures import CancelledError, Executor, ThreadPoolExecutor
from dataclasses import dataclass, replace
from threading import Event
from typing import Any

import numpy as np

from cvqpe.core import machine, progress
from cvqpe.core.arrays import Floats
from cvqpe.core.bounds import Bounds
from cvqpe.operators.operator import Operator
from cvqpe.operators.spectral_bounds import broken_bounds
from cvqpe.simulation.engines.chebyshev.recurrence import Recurrence

# Tuning:
_SHARE_ROWS_FROM = 4e-4  # seconds per product; below it, handing rows to another thread costs too much
_PROJECTED = 32  # probes that share one trip through the deflated vectors


@dataclass(frozen=True)
class Starts:
    """The vectors that the recurrence starts from. `name` tells one kind from another in shared work.

    `block(first, count, seed)` gives some of them as columns, and the sum over all is divided by `divisor`.
    """

    name: Hashable
    count: int
    divisor: float
    block: Callable[[int, int, int], Any]
    is_random: bool
    batch: int = 1  # the fewest that should be made at a time

    @classmethod
    def probes(cls, n: int, count: int) -> "Starts":
        """Random signs; or for n of them the basis, which makes the trace exact."""

        def signs(first: int, count: int, seed: int) -> Any:
            drawn = np.random.default_rng(seed).bytes(math.ceil(n * count / 8))
            return (2 * np.unpackbits(np.frombuffer(drawn, np.uint8), count=n * count).view(np.int8) - 1).reshape(n, -1)

        if count >= n:
            return cls("basis", n, n, lambda first, count, _: np.eye(n, count, -first, dtype=np.int8), False)
        return cls("signs", count, n * count, signs, True)

    @classmethod
    def rows(cls, name: Hashable, rows: Any) -> "Starts":
        return cls(
            ("rows", name), len(rows), rows.shape[1], lambda first, count, _: rows[first : first + count].T, False
        )

    def without(self, name: Hashable, rows: Any) -> "Starts":
        """With these orthonormal rows projected out."""

        def projected(first: int, count: int, seed: int) -> Any:
            vectors = np.ascontiguousarray(self.block(first, count, seed).T).astype(rows.dtype)
            vectors -= (vectors @ rows.T).conj() @ rows  # the probes are real
            return vectors.T

        return replace(self, name=(self.name, name), block=projected, batch=_PROJECTED)


def shares_rows(operator: Operator) -> bool:
    """Whether a product is long enough for threads to share its rows."""
    return operator.seconds_per_product > _SHARE_ROWS_FROM


def checked_overlaps(
    operator: Operator, bounds: Bounds, recurrence: Recurrence, start: Any, steps: int, pool: Executor, threads: int
) -> Iterator[Floats]:
    """The recurrence's `overlaps`, after a first row that holds the squared norm of `start`."""
    norm, done = np.count_nonzero(start) if start.dtype == np.int8 else np.square(np.abs(start), dtype=float).sum(), 0
    yield np.array([[0.0, norm]])
    for rows in recurrence.overlaps(start, steps, pool, threads):
        done += len(rows)
        # |T_k| ≤ 1 within the bounds, and it explodes outside them.
        if not rows[:, 1].max() <= norm * (1 + 1e-3 + (done + 2) ** 2 * recurrence.rounding):
            raise broken_bounds(operator, bounds, "the Chebyshev recurrence diverges")
        yield rows


def as_moments(overlaps: Floats) -> Floats:
    """Each product gives two moments, since T_2k = 2·T_k² − 1 and T_(2k−1) = 2·T_k·T_(k−1) − T_1."""
    return np.concatenate(([overlaps[0, 1]], (2 * overlaps[1:] - [overlaps[1, 0], overlaps[0, 1]]).ravel()))


def chebyshev_moments(
    operator: Operator,
    bounds: Bounds,
    recurrence: Recurrence,
    steps: int,
    probes: int | Starts,
    rng: np.random.Generator,
    seconds: float | None = None,
) -> Floats:
    """Estimates of tr T_k(Ã)/n for k ≤ 2·steps. They do not depend on the number of threads."""
    starts = probes if isinstance(probes, Starts) else Starts.probes(operator.n, probes)
    needed, steps = steps, operator.shared.rounded(steps)
    batch = max(recurrence.widest, starts.batch)
    firsts = range(0, starts.count, batch)
    seeds = rng.integers(2**63, size=len(firsts))
    threads = machine.threads() if recurrence.is_threaded else 1
    # A large matrix's rows are shared among the threads. A small one's blocks of probes are.
    share_rows = threads > 1 and shares_rows(operator)
    share_rows &= not (recurrence.is_light and len(firsts) >= 2 * threads)
    abandoned = Event()

    def block(first: int, seed: int) -> Floats:
        count = min(batch, starts.count - first)
        how = type(recurrence).__name__, recurrence.rounding, bounds, steps
        key = "moments", *how, starts.name, int(seed) if starts.is_random else first, count
        return operator.shared.once(key, lambda: run(first, count, seed))[: needed + 1]

    def run(first: int, count: int, seed: int) -> Floats:
        vectors, width = starts.block(first, count, seed), recurrence.widest
        return np.sum([overlaps(vectors[:, k : k + width]) for k in range(0, count, width)], axis=0)

    def overlaps(start: Any) -> Floats:
        sums: list[Floats] = []
        for rows in checked_overlaps(operator, bounds, recurrence, start, steps, pool, threads if share_rows else 1):
            if abandoned.is_set():
                raise CancelledError
            task.done += start.shape[1] * len(rows) * bool(sums)
            sums.append(rows)
        return np.concatenate(sums)

    label = f"Chebyshev moments: {steps} steps on {starts.count} vectors"
    with progress.task(label, steps * starts.count, seconds=seconds) as task, ThreadPoolExecutor(threads) as pool:
        try:
            blocks = (map if share_rows or threads == 1 else pool.map)(block, firsts, seeds)
            total = sum(blocks, np.zeros((needed + 1, 2))) / starts.divisor
        finally:
            abandoned.set()  # on an error or Ctrl-C, the other threads stop at their next step
            pool.shutdown(cancel_futures=True)
    return as_moments(total)
