"""The last stages of a noisy readout: the detector's blur, and the bins in which readouts are counted.

With a digitiser, a density is each bin's probability over its width. Levels finer than half the pointer's width share a
bin.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from cvqpe.core import machine
from cvqpe.core.arrays import Floats, Integers, Numbers
from cvqpe.pointers.noise import Noise
from cvqpe.pointers.response import Channel

# Validity: both leave errors below rounding.
_TAIL = 8.5  # standard deviations, beyond which a normal distribution or its transform is below rounding
_ANALOG_BITS = 50  # for a digitiser that only saturates

Band = tuple[Integers, Floats]  # each row's first bin, and the rows


def level_spacing(noise: Noise) -> float:
    """The distance between the digitiser's levels, or 0 if there is none."""
    return 2 * (noise.digitizer_range or 0.0) / 2 ** (noise.digitizer_bits or _ANALOG_BITS)


def digitized(readouts: Floats, noise: Noise) -> Floats:
    """Each readout as the middle of the level that it falls in."""
    if (limit := noise.digitizer_range) is None:
        return readouts
    spacing = level_spacing(noise)
    return ((np.floor(readouts / spacing) + 0.5) * spacing).clip(spacing / 2 - limit, limit - spacing / 2)


@dataclass(frozen=True)
class Ruler:
    """Bin k is centred on the raw readout origin + k·step. A digitiser's `ends` take everything beyond them."""

    origin: float
    step: float
    ends: tuple[int, int] | None = None

    @classmethod
    def fitted(cls, noise: Noise, origin: float, widest: float) -> "Ruler":
        """Bins no wider than `widest`, unless one of the digitiser's levels is. Each holds a whole number of levels."""
        if (limit := noise.digitizer_range) is None:
            return cls(origin, widest)
        bits = min(max(math.ceil(math.log2(2 * limit / widest)), 1), noise.digitizer_bits or _ANALOG_BITS)
        step, half = 2 * limit / 2**bits, 2 ** (bits - 1)
        return cls(step / 2, step, (-half, half - 1))

    def channel(self, bands: list[Band]) -> Channel:
        """From the rows of each band in turn. Only the bins in use are kept."""
        first = np.concatenate([band[0] for band in bands])
        widths = np.concatenate([np.full(len(rows), rows.shape[1]) for _, rows in bands])
        order = np.argsort(first, kind="stable")
        reached = np.maximum.accumulate((first + widths)[order])
        skipped = np.empty_like(first)
        skipped[order] = np.cumsum(np.concatenate((first[order[:1]], (first[order[1:]] - reached[:-1]).clip(0))))
        starts = np.concatenate(([0], np.cumsum(widths)))
        every = np.arange(starts[-1]) + np.repeat(first - starts[:-1], widths)
        columns = every - np.repeat(skipped, widths)
        bins = np.empty(columns.max() + 1, dtype=np.int64)
        bins[columns] = every
        if self.ends is not None:
            bins, merged = np.unique(bins.clip(*self.ends), return_inverse=True)
            columns = merged[columns]
        data = np.concatenate([rows.ravel() for _, rows in bands])
        matrix = csr_array((data, columns, starts), shape=(len(first), len(bins)))
        matrix.sum_duplicates()
        return Channel(bins, matrix)


class Blur:
    """The distribution of scale·x + N(0, variance), from the density of x at i·step for |i| ≤ half_points.

    That density is band-limited and dies out within its grid, so its samples give its Fourier transform exactly.
    The result lies within ±`extent`.
    """

    def __init__(self, step: float, half_points: int, scale: float, variance: float) -> None:
        self._half_points, self._step = half_points, scale * step
        self.extent = self._step * (half_points + 1) + _TAIL * math.sqrt(variance)
        self._size = 2 * math.ceil(self.extent / self._step) if self.extent < 4 * self._step * half_points else 0
        self._period = self._size * self._step or 2 * self.extent
        bandwidth = 1 / max(self._step / math.pi, math.sqrt(variance) / _TAIL)
        self._k = 2 * math.pi / self._period * np.arange(1, math.ceil(bandwidth * self._period / (2 * math.pi)))
        self._damping = 2 * step / self._period * np.exp(-variance * self._k**2 / 2)
        self._mass = step

    @cached_property
    def _transform(self) -> Numbers:
        x = self._step * np.arange(-self._half_points, self._half_points + 1)
        return np.exp(-1j * np.outer(x, self._k))

    def _coefficients(self, densities: Floats) -> Numbers:
        if not self._size:  # the blur is much wider than the grid, and leaves few frequencies
            return densities @ self._transform * self._damping
        shift = np.exp(1j * self._k * (self._step * self._half_points))
        return np.fft.rfft(densities, self._size)[..., 1 : len(self._k) + 1] * (shift * self._damping)

    def density(self, density: Floats, oversampling: float) -> tuple[Floats, Floats]:
        """A uniform grid across the extent, this many times finer than Nyquist's, and the density on it."""
        half = math.ceil(oversampling * (len(self._k) + 1))
        series = np.concatenate(([2 * self._mass * density.sum() / self._period], self._coefficients(density)))
        return self._period / (2 * half) * np.arange(-half, half), np.fft.fftshift(
            half * np.fft.irfft(series, 2 * half)
        )

    def probabilities(self, densities: Floats, edges: Floats) -> Floats:
        """Those between successive `edges`, for each of the `densities` along the last axis."""
        size = len(self._k) * len(edges)
        machine.require("The detector's blur", "Lower --cutoff, or use --pointer gaussian.", memory=16.0 * size)
        edges, mass = edges.clip(-self.extent, self.extent), self._mass * densities.sum(axis=-1, keepdims=True)
        series, angles = self._coefficients(densities) / self._k, np.outer(self._k, edges)
        waves = series.real.copy() @ np.sin(angles) + series.imag.copy() @ np.cos(angles)
        return np.diff(mass * edges / self._period + waves)
