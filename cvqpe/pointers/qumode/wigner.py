"""The Wigner function of a state in the Fock basis."""

import math

import numpy as np

from cvqpe.core import machine
from cvqpe.core.arrays import Floats, Numbers
from cvqpe.pointers.qumode.hermite import hermite_functions, reach

# Tuning: the grid of a picture.
_UNSEEN = 3e-3  # of a marginal's peak; the grid ends where the marginal is lower
_FEWEST_POINTS, _MOST_POINTS = 201, 1201


def covering_grid(matrix: Numbers) -> tuple[Floats, Floats]:
    """Axes x and p that hold the state, and are fine enough for its fringes."""
    half = reach(len(matrix))
    grid = np.linspace(-half, half, max(2 * math.ceil(half**2) + 1, _FEWEST_POINTS))
    waves, turn = hermite_functions(len(matrix), grid), (-1j) ** (np.arange(len(matrix)) % 4)
    ends = []
    for state in (matrix, turn[:, None] * matrix * turn.conj()):  # a quarter turn makes p the position
        marginal = np.sum(waves * (state.real @ waves), axis=0)
        low, high = grid[np.flatnonzero(marginal > _UNSEEN * marginal.max())[[0, -1]]]
        margin = 0.06 * (high - low) + grid[1] - grid[0]
        ends.append((low - margin, high + margin))
    # A state that is L long in one quadrature has no fringes shorter than 2π/L in the other.
    area = (ends[0][1] - ends[0][0]) * (ends[1][1] - ends[1][0])
    x, p = (np.linspace(*each, min(max(math.ceil(2 * area), _FEWEST_POINTS), _MOST_POINTS)) for each in ends)
    return x, p


def wigner(matrix: Numbers, x: Floats, p: Floats) -> Floats:
    """W[j, i] at (x[i], p[j]), from W(x, p) = ∫ ⟨x+y|ρ|x−y⟩·exp(−2ipy) dy/π with ħ = 1.

    Sums of Laguerre polynomials overflow at a pointer's cutoffs. The integrand is band-limited, though, so a
    uniform grid gives the integral exactly, and sinc interpolation carries it to any x.
    """
    half = reach(len(matrix))
    step = math.pi / (2 * half)
    count = math.ceil(half / step)
    size = 2 * count + 1
    machine.require(
        f"The Wigner function on {len(matrix)} levels at {len(x)} × {len(p)} points",
        "Use a lower cutoff, or fewer points.",
        memory=32.0 * (size * (len(matrix) + size / 2 + len(x) + len(p)) + len(x) * len(p)),
    )
    grid = step * np.arange(-count, count + 1)
    waves = hermite_functions(len(matrix), grid)
    kernel = waves.T @ matrix.real @ waves + 1j * (waves.T @ matrix.imag @ waves)
    chords = np.zeros((count + 1, size), dtype=complex)
    for k in range(count + 1):
        chords[k, k : size - k] = np.diagonal(kernel, -2 * k)
    chords[1:] *= 2  # y and −y give complex conjugates
    on_grid = (np.exp(-2j * np.outer(p, grid[count:])) @ chords).real * (step / math.pi)
    on_grid[np.abs(p) > half] = 0  # there the sum would alias
    return on_grid @ np.sinc((x - grid[:, None]) / step)
