"""A quadrature rule from Chebyshev moments: nodes within the bounds, with positive weights that have those moments.

In the angle θ, the moments are the autocorrelations of a spectrum. Of all spectra that have them, the rule follows the
one of greatest entropy (Burg's), whose further reflection coefficients are 0. Its Gauss rule can have any number of
nodes, so a fine pointer sees a smooth spectrum, and not the comb that the moments' own Gauss rule would show.
"""

import numpy as np
from scipy.linalg import eigvalsh_tridiagonal

from cvqpe.core.arrays import Floats
from cvqpe.core.bounds import Bounds

# Tuning: the rule's error is measured afterwards.
FEWEST_NODES = 512
_FIRST_FLOOR, _RAISE = 1e-15, 16  # the floor starts at this much for each moment, and rises by this factor


def reflections(moments: Floats, rounding: float) -> Floats | None:
    """The reflection coefficients, or None if no spectrum within the bounds comes this near to the moments.

    `rounding` bounds the sum of the moments' errors. They can make the density slightly negative where the spectrum
    has a gap, so an even floor is laid under it, as low as will do.
    """
    floor = _FIRST_FLOOR * len(moments)
    while (found := _schur(np.append(moments[0] + floor, moments[1:]))) is None and floor < 4 * rounding:
        floor *= _RAISE
    return found


def _schur(moments: Floats) -> Floats | None:
    found, forward, backward = np.empty(len(moments) - 1), moments[:-1], moments[1:]
    for order in range(len(found)):
        if not abs(backward[0]) < forward[0]:
            return None
        found[order] = ratio = backward[0] / forward[0]
        forward, backward = forward[:-1] - ratio * backward[:-1], backward[1:] - ratio * forward[1:]
    return found


def gauss_rule(coefficients: Floats, bounds: Bounds, fewest: int = FEWEST_NODES) -> tuple[Floats, Floats]:
    """Ascending nodes, and weights that add up to 1, for the spectrum with these reflection coefficients."""
    count = max(len(coefficients) // 2 + 1, fewest)
    padded = np.concatenate(([0, -1], coefficients, np.zeros(2 * count - len(coefficients))))
    # Geronimus's relations give the three-term recurrence (Simon, Orthogonal Polynomials on the Unit Circle, 13.1).
    earlier, odd, even, later = padded[:-2:2], padded[1:-1:2], padded[2::2], padded[3::2]
    diagonal = ((1 - odd) * even - (1 + odd) * earlier) / 2
    beside = np.sqrt((1 - odd) * (1 - even**2) * (1 + later))[:-1] / 2
    nodes = eigvalsh_tridiagonal(diagonal, beside, lapack_driver="sterf")
    # Each weight is one over the sum of the squared orthonormal polynomials, which needs no n × n eigenvectors.
    previous, current, squares = np.zeros(count), np.ones(count), np.ones(count)
    for middle, below, above in zip(diagonal, np.append(0, beside), beside, strict=False):
        previous, current = current, ((nodes - middle) * current - below * previous) / above
        squares += current**2
    return (bounds.center + bounds.radius * nodes).clip(*bounds), 1 / squares / (1 / squares).sum()
