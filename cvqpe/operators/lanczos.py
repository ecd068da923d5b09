"""Spectral bounds for operators too large to diagonalise.

After k Lanczos steps from a unit vector v, the next vector is p(A)·v, with p(t) = det(t·I − T)/(β_1 ⋯ β_k) for the
tridiagonal matrix T and the norms β. It has length 1. So an eigenvalue λ whose eigenvector has the overlap c with v
obeys |p(λ)| ≤ 1/|c|. Beyond T's own eigenvalues |p| only grows, so the spectrum ends before |p| reaches 1/δ, unless
|c| < δ. For a random v that has a probability below δ·√n, or δ²·n if v is complex. That event does not depend on k,
so the bounds hold after every step (van Dorsselaer, Hochstenbach and van der Vorst, "Computing probabilistic
bounds for extreme eigenvalues of symmetric matrices with the Lanczos method", CWI, 1999).
"""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import eigvalsh_tridiagonal
from scipy.linalg.lapack import dpttrf

from cvqpe.core import machine
from cvqpe.core.arrays import Floats
from cvqpe.core.bounds import Bounds
from cvqpe.core.randomness import fixed_generator
from cvqpe.operators.definiteness import eigenvalue_error
from cvqpe.operators.matrices import SparseOperator
from cvqpe.operators.operator import Operator

# Tuning: the default probability that the bounds fail, which is counted within 1 − confidence.
USUAL_RISK = 1e-6
_COMPILED_FROM = 10**5  # entries of a sparse matrix
_RESTART_WITHIN = 16  # steps; a Krylov space that closes this early is confirmed from a second starting vector


class LanczosBounds(NamedTuple):
    """The spectrum reaches at least as far as `inner`, and no farther than `outer`."""

    inner: Bounds
    outer: Bounds
    products: int


def brackets(operator: Operator, risk: float = USUAL_RISK) -> Iterator[LanczosBounds]:
    """Ever tighter brackets on the ends of the spectrum, which all hold with probability at least 1 − risk.

    If the entries are known, the first costs one product. Its outer bounds are Gershgorin's. Its inner ones are the
    Rayleigh quotients of the basis vectors and of the constant vector, which is close to a Laplacian's lowest mode.
    The rest come from Lanczos, and the sequence ends if they become exact to rounding.
    """
    n = operator.n
    machine.require(
        f"{operator.name} has {n:.4g} rows. Working with vectors of that length",
        "Use a smaller operator (each qubit doubles the rows), or a larger machine.",
        memory=5.0 * n * np.dtype(operator.dtype).itemsize,
    )
    inner, certain = Bounds(math.inf, -math.inf), Bounds(-math.inf, math.inf)
    if (discs := operator.gershgorin()) is not None:
        diagonal = operator.diagonal()
        constant = float(operator.apply(np.ones((n, 1))).real.mean())
        inner, certain = Bounds(min(float(diagonal.min()), constant), max(float(diagonal.max()), constant)), discs
        yield LanczosBounds(inner, certain, 1)

    each = risk / 4  # for two ends of the spectrum, and two starting vectors
    least_overlap = math.sqrt(each / n) if operator.is_complex else each / math.sqrt(n)
    rng, products = fixed_generator("lanczos"), 0  # fixed, so that a matrix has the same bounds in every run
    for is_first in (True, False):
        outer, earlier = certain, products
        start = rng.standard_normal((n, 2 if operator.is_complex else 1)).view(operator.dtype)
        for diagonal, norms, is_closed in _lanczos(operator, start):
            ritz, products = _ritz_values(diagonal, norms), earlier + len(diagonal)
            inner = Bounds(min(inner.low, ritz.low), max(inner.high, ritz.high))
            if is_closed and is_first and len(diagonal) <= _RESTART_WITHIN:
                # A has few distinct eigenvalues, or the start lay in an invariant subspace. A second tells which.
                yield LanczosBounds(inner, certain, products)
                break
            least = 2 * eigenvalue_error(operator, inner.norm)
            below = _margin(-diagonal, norms, -ritz.low, least_overlap, least)
            above = _margin(diagonal, norms, ritz.high, least_overlap, least)
            low = max(outer.low, ritz.low - below - least)
            high = min(outer.high, ritz.high + above + least)
            outer = Bounds(min(low, inner.low), max(high, inner.high))
            yield LanczosBounds(inner, outer, products)
            if max(below, above) <= least:
                return


def smooth_ritz_values(operator: Operator, steps: int) -> Bounds:
    """How far the spectrum reaches at least. The constant start finds a Laplacian's low modes far sooner."""
    states = _lanczos(operator, np.ones((operator.n, 1), operator.dtype))
    return next(
        _ritz_values(diagonal, norms) for diagonal, norms, is_closed in states if is_closed or len(norms) >= steps
    )


def _lanczos(operator: Operator, start: Any) -> Iterator[tuple[Floats, Floats, bool]]:
    """Yield, at growing intervals, T's diagonal, the norms β, and whether the Krylov space has closed."""
    start /= np.linalg.norm(start)
    if isinstance(operator, SparseOperator) and operator.matrix.nnz > _COMPILED_FROM:
        from cvqpe.operators.lanczos_kernel import sparse_steps  # numba is slow to import

        steps = sparse_steps(operator.matrix, start.ravel())
    else:
        steps = _steps(operator, start)
    taken, next_yield, size = [], 3, 0.0
    for step in steps:
        taken.append(step)
        size = max(size, abs(step[0]), step[1])
        is_closed = step[1] <= 4 * eigenvalue_error(operator, size)
        if is_closed or len(taken) >= next_yield:
            diagonal, norms = np.array(taken).T
            yield diagonal, norms, is_closed
            next_yield = math.ceil(1.15 * len(taken)) + 2


def _steps(operator: Operator, current: Any) -> Iterator[tuple[float, float]]:
    """Each step's α and β, through the operator's own product."""
    previous, norm = np.zeros_like(current), 0.0
    while True:
        following = operator.apply(current)
        previous *= norm
        following -= previous
        diagonal = float(np.vdot(current, following).real)
        following -= np.multiply(current, diagonal, out=previous)
        yield diagonal, (norm := float(np.linalg.norm(following)))
        following /= norm
        previous, current = current, following


def _ritz_values(diagonal: Floats, norms: Floats) -> Bounds:
    """The extreme eigenvalues of T."""
    ends = (eigvalsh_tridiagonal(diagonal, norms[:-1], select="i", select_range=(i, i)) for i in (0, len(diagonal) - 1))
    return Bounds(*(float(end[0]) for end in ends))


def _margin(diagonal: Floats, norms: Floats, largest: float, overlap: float, least: float) -> float:
    """A distance above T's `largest` eigenvalue at which p exceeds 1/overlap, by bisection. It is at least `least`."""
    if not norms[-1]:
        return least
    needed = float(np.log(norms).sum()) - math.log(overlap)  # of log det(t·I − T)
    near, far = least, math.exp(needed / len(diagonal))  # at that distance, no factor of the determinant is smaller
    while len(diagonal) > 1 and far > 1.01 * near > 0:
        middle = math.sqrt(near) * math.sqrt(far)
        pivots, _, failure = dpttrf(largest + middle - diagonal, norms[:-1])
        near, far = (near, middle) if not failure and np.log(pivots).sum() >= needed else (middle, far)
    return far if far > 1.02 * least else least
