"""Taking the few eigenvectors that dominate a sum out of the probes' way, as Hutch++ does (arXiv:2010.09649).

For any orthonormal vectors Q and the projector P onto the rest, tr f = Σ_q ⟨q, f·q⟩ + E⟨Pz, f·Pz⟩. The first part has
no sampling error, and the second has little if Q nearly spans the eigenvectors at which f is large. So Q need not be
accurate: a poor one costs probes, but the error bound still holds.
"""

import math
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any

import numpy as np

from cvqpe.core import machine, progress
from cvqpe.core.bounds import Bounds
from cvqpe.core.randomness import fixed_generator
from cvqpe.operators.operator import Operator
from cvqpe.simulation.engines.chebyshev.recurrence import Recurrence

# Validity: this is added to the error. It is over 30 times the rounding of single precision.
ORTHOGONALITY = 2e-6  # how far the rows, kept in single precision, may be from orthonormal

# Tuning:
_GROWTH = 8.0  # the logarithm of the most by which one pass of the filter may amplify
_COLUMNS = 2**15  # of Q, handled at a time


@dataclass(frozen=True)
class Deflation:
    """`size` vectors, filtered by `passes` Chebyshev polynomials of this `degree` that stay small on `damped`."""

    size: int
    damped: Bounds
    degree: int
    passes: int

    @classmethod
    def reaching(cls, n: int, size: int, damped: Bounds, last: float, extreme: float, leak: float) -> "Deflation":
        """A filter that makes the eigenvalues from `extreme` to `last` outweigh all the damped ones together.

        `leak` is the amplitude of the extreme eigenvector that may be left outside the subspace.
        """
        slow, fast = (math.acosh(max(abs(x - damped.center) / damped.radius, 1.0005)) for x in (last, extreme))
        total = max(math.log(20 * math.sqrt(n)) / slow, math.log(size * math.sqrt(n) / min(leak, 1)) / fast)
        passes = math.ceil(total * fast / _GROWTH)
        return cls(size, damped, math.ceil(total / passes), passes)

    def seconds(self, operator: Operator, step_seconds: float, probes: int) -> float:
        """The forecast time to find the vectors, and to project them out of the probes. A step is on one vector."""
        one_pass = self.degree * step_seconds + 1e-10 * self.size * operator.n
        return self.size * (self.passes * one_pass + 3e-10 * operator.n * probes)


def subspace(operator: Operator, deflation: Deflation, recurrence: Recurrence, seconds: float) -> Any:
    """Q, by a `recurrence` on the damped interval. It is the same in every run."""
    n, size, dtype = operator.n, deflation.size, np.complex64 if operator.is_complex else np.float32
    rows = fixed_generator("deflation").standard_normal((size, n), dtype=np.float32).astype(dtype, copy=False)
    threads = machine.threads() if recurrence.is_threaded else 1
    width, label = recurrence.widest, f"Finding the {size} eigenvectors that dominate the sum"

    def filter_block(first: int) -> None:
        block = rows[first : first + width]
        block[:] = recurrence.last_vectors(block.T, deflation.degree, pool, 1).T
        task.done += len(block)

    with (
        progress.task(label, deflation.passes * size, seconds=seconds) as task,
        ThreadPoolExecutor(threads) as pool,
    ):
        for _ in range(deflation.passes):
            list((pool.map if threads > 1 else map)(filter_block, range(0, size, width)))
            _orthonormalise(rows)
    _orthonormalise(rows)
    return rows


def _orthonormalise(rows: Any) -> None:
    parts = [rows[:, first : first + _COLUMNS] for first in range(0, rows.shape[1], _COLUMNS)]
    blocks = (part.astype(np.result_type(rows, float)) for part in parts)
    strengths, modes = np.linalg.eigh(sum(block @ block.conj().T for block in blocks))
    mixing = (modes / np.sqrt(strengths.clip(1e-15 * strengths[-1]))).conj().T
    for part in parts:
        part[:] = mixing @ part


def deflated_error(probes: int, squares: float, risk: float) -> float:
    """A bound on the error of the mean of ⟨Pz, f·Pz⟩, from the observed mean `squares` of ⟨Pz, f²·Pz⟩.

    V = tr P·f²·P bounds the squares of both norms in the inequality of `probes`. Each probe's estimate of V is
    nonnegative, with a mean square of at most 3V², so the mean of R of them is below (1 − δ)·V with probability at
    most exp(−R·δ²/6) (Maurer, J. Inequal. Pure Appl. Math. 4, 2003).
    """
    rate = math.log(3 / risk) / probes
    if 6 * rate >= 1:
        return math.inf
    return math.sqrt(squares / (1 - math.sqrt(6 * rate))) * (4 * rate + math.sqrt(16 * rate**2 + 8 * rate))
