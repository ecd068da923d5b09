"""The master equation of one driven, lossy Kerr mode, fused into one pass over the lower triangle of ρ.

ρ[i, m] is stored at [part, i + 1, m + 1], with a border of zeros. Part 0 is real, and any part 1 imaginary.
"""

from typing import Any

import numba
import numpy as np

from cvqpe.core.lanes import compiled


@compiled
def evolve(state: Any, roots: Any, own: Any, energies: Any, rates: Any, coefficients: Any, steps: Any) -> None:
    """Overwrite `state` by `steps` sums of the series, each by Clenshaw's rule.

    All the numbers are those of 2G. For level m at index m + 1: `roots` is √m, which is 0 beyond the cutoff; `own` is
    its half of the diagonal; `energies` is Kerr's. `rates` holds the drive, the decay, the heating and
    half the dephasing.
    """
    parts, side = state.shape[:2]
    drive, down, up, dephasing = rates
    one, two, start = numba.uintp(1), numba.uintp(2), state.reshape(-1)
    for _ in range(steps):
        source, target = np.zeros_like(start), np.zeros_like(start)
        for k in range(len(coefficients) - 1, -1, -1):
            weight, share = coefficients[k], 1.0 if k else 0.5
            for part in range(parts):
                sign, first = 1.0 - 2 * part, part * side * side
                for i in range(1, side - 1):
                    # Unsigned offsets into flat arrays let the inner loop be vectorised.
                    row, other = numba.uintp(first + i * side), numba.uintp(((parts - 1 - part) * side + i) * side)
                    above, below = row - numba.uintp(side), row + numba.uintp(side)
                    lower, upper, mine, energy = roots[i], roots[i + 1], own[i], energies[i]
                    for before in range(numba.uintp(i)):
                        m, after = before + one, before + two
                        gap = (lower - roots[m]) * (lower + roots[m])  # between the two levels
                        value = (mine + own[m] - dephasing * gap * gap) * source[row + m]
                        value += sign * (energy - energies[m]) * source[other + m]
                        value += drive * (lower * source[above + m] - upper * source[below + m])
                        value += roots[m] * (drive * source[row + before] + up * lower * source[above + before])
                        value += roots[after] * (down * upper * source[below + after] - drive * source[row + after])
                        target[row + m] += share * value + weight * start[row + m]
                for i in range(1, side - 2):  # the diagonal's neighbours in the upper triangle
                    target[first + i * side + i + 1] = sign * target[first + (i + 1) * side + i]
            source, target = target, source
        for index in range(len(start)):
            start[index] = source[index]
