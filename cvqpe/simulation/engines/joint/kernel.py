"""The entrywise part of the joint master equation, fused into one pass. Indices run over register, then mode."""

from typing import Any

import numba

from cvqpe.core.lanes import compiled


@compiled
def add_generator(target: Any, source: Any, left: Any, right: Any, roots: Any, own: Any, rates: Any) -> None:
    """Add the commutator with a† − a, the diagonal and the jumps.

    `left` and `right` are `source` times the drive from that side. roots[i] is √m for row i, and so 0 between register
    states; it has one more 0 at the end. The diagonal is own[0][i] + own[1][j, k] for row i in register state j.
    """
    size, one = len(source), numba.uintp(1)
    levels, last = size // len(own[1]), numba.uintp(size - 1)
    down, up, dephasing = rates
    for i in range(size):
        before, after = max(i - 1, 0), min(i + 1, size - 1)
        out, row, above, below, beside = target[i], source[i], source[before], source[after], right[i]
        pushed, pulled, columns = left[before], left[after], own[1][i // levels]
        lower, upper, mine = roots[i], roots[i + 1], own[0][i]
        for k in range(last + one):
            gap = (lower - roots[k]) * (lower + roots[k])  # between the two levels
            out[k] += (mine + columns[k] - dephasing * gap * gap) * row[k] + lower * pushed[k] - upper * pulled[k]
        for k in range(last):
            out[k] += roots[k + one] * (down * upper * below[k + one] - beside[k + one])
        for k in range(last):
            out[k + one] += roots[k + one] * (up * lower * above[k] + beside[k])
