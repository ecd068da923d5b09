"""The truncated model: a pointer state cut to d levels and renormalised, moved by exp(−iθP) with P cut too.

The truncated P has the roots ±p_k of the d-th Hermite polynomial as its eigenvalues. The two eigenvectors
of a pair combine into one real vector on the even levels and one on the odd levels, and exp(−iθP) rotates
the plane that they span by the angle θ·p_k. So the evolution is exact, real and elementwise, and the rest
is matrix products of half the size.
"""

import math
from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from cvqpe.core import machine, progress
from cvqpe.core.arrays import Floats, Integers, Numbers
from cvqpe.core.errors import InputError
from cvqpe.pointers.qumode.hermite import hermite_functions, momentum_nodes, reach
from cvqpe.pointers.qumode.states import ModeState

# Validity: this is checked on every block, and the whole line is evaluated if it fails.
_UNSEEN = 1e-11  # probability that may lie outside the window on which a wavefunction is evaluated

# Tuning:
MAX_CUTOFF = 16384
_BLOCK = 2**22  # array elements handled at a time
_SECONDS_PER_PRODUCT = 3e-11  # for one multiplication and addition within a matrix product
_REMEDY = "Lower --cutoff, or use --pointer gaussian, its infinite-cutoff limit."


class TruncatedMode:
    """A pointer state at one cutoff, with the tables that move it and read it.

    Densities are sampled at x = i·step for |i| ≤ half_points, which is finer than Nyquist's rate for any
    state of the mode. Readout bin k is centred on the sample i = k·refinement.
    """

    def __init__(self, state: ModeState, cutoff: int) -> None:
        self.state, self.cutoff = state, cutoff
        nyquist = math.pi / (2 * reach(cutoff))
        self.bin_width = max(state.marginal.feature, nyquist) / 2
        self.refinement = max(2, math.ceil(self.bin_width / nyquist))
        self.step = self.bin_width / self.refinement
        self.half_bins = math.ceil(reach(cutoff) / self.bin_width)
        self.half_points = self.half_bins * self.refinement

        kets = state.kets(cutoff)
        norm = np.linalg.norm(kets)
        if norm < 1e-6:
            raise InputError(
                f"The pointer state has no amplitude on the {cutoff} levels that the cutoff keeps.\n"
                f"Raise --cutoff above its {state.photons:.3g} mean photons, or leave the cutoff out."
            )
        self.kets = kets / norm
        roots = momentum_nodes(cutoff)
        self.momenta: Floats = roots[roots <= reach(len(kets))]  # the state has no weight on the others
        seconds = _SECONDS_PER_PRODUCT * len(self.momenta) * self.half_points * cutoff
        machine.require(
            f"A Fock pointer with cutoff {cutoff}",
            _REMEDY,
            memory=16.0 * len(self.momenta) * (self.half_points + cutoff) + 24 * _BLOCK * (cutoff > 512),
            seconds=seconds,
        )
        with progress.task(f"Diagonalising P on {cutoff} levels", seconds=seconds), machine.serial_blas(cutoff < 1024):
            self._diagonalise()

    def _diagonalise(self) -> None:
        cutoff, count = self.cutoff, len(self.momenta)
        x = self.step * np.arange(self.half_points + 1)
        pieces = np.array_split(x, 1 + len(x) * cutoff // (2 * _BLOCK))
        table = hermite_functions(cutoff, np.concatenate((self.momenta, pieces[0])))
        vectors = table[:, :count].copy()
        vectors *= np.sqrt(2 / np.einsum("mk,mk->k", vectors, vectors))
        if cutoff % 2:
            vectors[:, 0] /= math.sqrt(2)  # p = 0 has no partner
        vectors[2::4] *= -1
        vectors[3::4] *= -1
        self._even, self._odd = vectors[0::2], vectors[1::2]
        self._even_waves, self._odd_waves = np.empty((2, len(x), count))
        start = 0
        for piece in pieces:
            waves = hermite_functions(cutoff, piece) if start else table[:, count:]
            np.matmul(waves[0::2].T, self._even, out=self._even_waves[start : start + len(piece)])
            np.matmul(waves[1::2].T, self._odd, out=self._odd_waves[start : start + len(piece)])
            start += len(piece)

        even, odd = self.kets[0::2], self.kets[1::2]
        self._start = np.stack((self._even[: len(even)].T @ even, self._odd[: len(odd)].T @ odd))
        # Wavefunctions of Fock states are real, so a ket's real and imaginary parts add in probability.
        parts = np.concatenate((self._start.real, self._start.imag), axis=2)
        self._parts = parts[:, :, np.sum(parts**2, axis=(0, 1)) > 1e-26]

    def densities(self, displacements: Floats, *, local: bool) -> Iterator[tuple[slice, int, Floats]]:
        """Homodyne densities after each of the ascending `displacements`, a block at a time.

        Yields (the block, its first readout bin, densities[j, i] from that bin's centre on). If `local`, a
        block is evaluated only near where its pointers should be. The evolution is unitary, so the
        probability found there shows whether any went elsewhere, and if so the whole line is evaluated.
        """
        marginal = self.state.marginal
        low, high = (marginal.mean + edge for edge in marginal.extent)
        spread = 2 * (high - low) if local else math.inf  # of the displacements in one block
        pairs, parts = self._parts.shape[1:]
        machine.require(
            f"A Fock pointer with cutoff {self.cutoff} in a mixture of {parts} states",
            _REMEDY,
            seconds=len(displacements) * parts * pairs * min(self.half_points, spread / self.step) / 5e9,
        )
        most = max(1, _BLOCK // (parts * self.half_points))
        whole = -self.half_bins, self.half_bins
        start = 0
        with progress.task("Moving the pointer", len(displacements)) as task:
            while start < len(displacements):
                near = np.searchsorted(displacements, displacements[start] + spread, side="right")
                block = slice(start, min(int(near), start + most))
                moved = displacements[block]
                ends = (moved[0] + low) / self.bin_width - 1, (moved[-1] + high) / self.bin_width + 2
                first, last = np.floor(ends).clip(*whole).astype(int).tolist() if local else whole
                with machine.serial_blas(self.cutoff < 1024):
                    density = self._evaluate(moved, first, last)
                    if local and np.max(np.abs(1 - self.step * density.sum(axis=1))) > _UNSEEN:
                        first, density = whole[0], self._evaluate(moved, *whole)
                yield block, first, density
                start = task.done = block.stop

    def _evaluate(self, displacements: Floats, first_bin: int, last_bin: int) -> Floats:
        angles = np.multiply.outer(displacements, self.momenta)[:, None, :]
        cos, sin = np.cos(angles), np.sin(angles)
        even, odd = self._parts[0].T, self._parts[1].T
        first, last = first_bin * self.refinement, last_bin * self.refinement
        rows = slice(max(first, -last, 0), max(-first, last) + 1)
        pairs = len(self.momenta)
        symmetric = (even * cos - odd * sin).reshape(-1, pairs) @ self._even_waves[rows].T
        antisymmetric = (odd * cos + even * sin).reshape(-1, pairs) @ self._odd_waves[rows].T
        waves = np.empty((len(symmetric), last - first + 1))
        left = min(max(-first, 0), waves.shape[1])  # samples at x < 0, which mirror those at x > 0
        mirror = np.s_[:, int(last >= 0) : int(last >= 0) + left]
        np.subtract(symmetric[mirror], antisymmetric[mirror], out=waves[:, :left][:, ::-1])
        right = np.s_[:, : waves.shape[1] - left]
        np.add(symmetric[right], antisymmetric[right], out=waves[:, left:])
        np.square(waves, out=waves)
        return waves if len(even) == 1 else waves.reshape(len(displacements), len(even), -1).sum(axis=1)

    def binned(self, density: Floats) -> Floats:
        """Probabilities of the readout bins, from densities that start at a bin's centre.

        The density is band-limited, so its integral over a bin is exactly a filter on its samples.
        """
        size = density.shape[-1]
        padded = 1 << (size + self.refinement).bit_length()
        box = np.sinc(self.refinement * np.fft.rfftfreq(padded))
        smoothed = np.fft.irfft(np.fft.rfft(density, padded) * box, padded)
        probabilities = smoothed[..., : size : self.refinement].clip(0)
        return probabilities / probabilities.sum(axis=-1, keepdims=True)

    def truncation_error(self, displacements: Floats) -> float:
        """The largest total variation distance between the truncated readout and the untruncated one.

        The norm cannot show this error, because the truncated evolution is unitary.
        """
        marginal, x = self.state.marginal, self.step * self.points
        density = self._evaluate(displacements, -self.half_bins, self.half_bins)
        centers = (marginal.mean + displacements)[:, None]
        if marginal.feature >= self.step:
            ideal = self.step * marginal.density(x - centers)
        else:  # the untruncated readout is narrower than the grid
            ideal = np.diff(marginal.cumulative(np.append(x, x[-1] + self.step) - self.step / 2 - centers))
        beyond = np.abs(1 - ideal.sum(axis=1))  # what it has outside the truncated mode's reach
        return min(1.0, float(np.max(np.abs(self.step * density - ideal).sum(axis=1) + beyond)) / 2)

    @property
    def signed_momenta(self) -> Floats:
        """The eigenvalues of P on which the state has weight: each p_k, then each −p_k."""
        return np.concatenate((self.momenta, -self.momenta))

    def density_matrix(self, coherence: Numbers) -> Numbers:
        """The mode's state in the Fock basis, once the register has dephased it in P's eigenbasis.

        coherence[k, l] = tr[exp(−i t p_k B)·exp(+i t p_l B)]/n, over `signed_momenta`.
        """
        seconds = 4 * _SECONDS_PER_PRODUCT * self.cutoff * len(coherence) * (self.cutoff + len(coherence))
        machine.require(f"The state on {self.cutoff} levels", _REMEDY, memory=80.0 * self.cutoff**2, seconds=seconds)
        even, odd = self._start
        amplitudes = np.concatenate((even - 1j * odd, even + 1j * odd))
        vectors = np.empty((self.cutoff, len(amplitudes)), dtype=complex)
        vectors[0::2] = np.hstack((self._even, self._even)) / 2
        vectors[1::2] = np.hstack((self._odd, -self._odd)) * 0.5j
        with progress.task(f"Forming the state on {self.cutoff} levels", seconds=seconds):
            return vectors @ (amplitudes @ amplitudes.conj().T * coherence) @ vectors.conj().T

    def mixture(self, displacements: Floats, weights: Floats) -> Numbers:
        """The mode's state after a displacement drawn from these."""
        momenta = self.signed_momenta
        coherence = np.zeros((len(momenta), len(momenta)), dtype=complex)
        for start in range(0, len(weights), 1024):
            phases = np.exp(-1j * np.outer(momenta, displacements[start : start + 1024]))
            coherence += (phases * weights[start : start + 1024]) @ phases.conj().T
        return self.density_matrix(coherence)

    @property
    def start(self) -> Numbers:
        """The density matrix before the coupling."""
        return np.pad(self.kets @ self.kets.conj().T, (0, self.cutoff - len(self.kets)))

    def homodyne(self, matrices: Numbers) -> Floats:
        """The density of x on the whole grid, in each of the states `matrices`. Parity gives x < 0 from x > 0."""
        x, real = self.step * np.arange(self.half_points + 1), matrices.real.reshape(-1, self.cutoff, self.cutoff)
        blocks = [np.ascontiguousarray(real[:, a::2, b::2]) for a, b in ((0, 0), (1, 1), (0, 1))]
        halves = np.empty((2, len(real), len(x)))
        pieces = np.array_split(np.arange(len(x)), 1 + len(x) * self.cutoff // _BLOCK)
        for piece in progress.each(f"Reading the state on {self.cutoff} levels", pieces):
            table = hermite_functions(self.cutoff, x[piece])
            even, odd = table[0::2].copy(), table[1::2].copy()
            for j, (evens, odds, mixed) in enumerate(zip(*blocks, strict=True)):
                symmetric = np.einsum("mx,mx->x", even, evens @ even) + np.einsum("mx,mx->x", odd, odds @ odd)
                antisymmetric = 2 * np.einsum("mx,mx->x", even, mixed @ odd)
                halves[0, j, piece], halves[1, j, piece] = symmetric - antisymmetric, symmetric + antisymmetric
        return np.hstack((halves[0, :, :0:-1], halves[1])).reshape(*matrices.shape[:-2], -1).clip(0)

    @property
    def points(self) -> Integers:
        return np.arange(-self.half_points, self.half_points + 1)


_small_modes, _large_modes = lru_cache(maxsize=32)(TruncatedMode), lru_cache(maxsize=2)(TruncatedMode)


def truncated_mode(state: ModeState, cutoff: int) -> TruncatedMode:
    """The mode's tables do not depend on the matrix or the coupling, so they are kept for reuse.

    The small ones are kept apart, or a run's coarse stages would push out the one that was dear to make.
    """
    return (_small_modes if cutoff <= 1024 else _large_modes)(state, cutoff)
