"""The truncated model with noise during the coupling, for one eigenvalue at a time:

    dρ/dτ = −i[d·P + χ·a†²a², ρ] + Γ(1 + n̄)·D[a]ρ + Γn̄·D[a†]ρ + G·D[a†a]ρ

for τ from 0 to 1, where d is the eigenvalue's displacement and every operator is cut to the mode's levels.
"""

import math
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.linalg import eigh_tridiagonal

from cvqpe.core import machine, progress
from cvqpe.core.arrays import Floats, Numbers
from cvqpe.pointers.propagator import Series
from cvqpe.pointers.qumode.states import ModeState
from cvqpe.pointers.qumode.truncated import TruncatedMode, truncated_mode

_REMEDY = "Use --pointer gaussian, which is exact without Kerr and mode dephasing, or lower --coupling or --cutoff."

# Tuning:
_BATCH = 2**21  # elements of density matrices held at a time
_THREADS_FROM = 0.02  # seconds


@dataclass(frozen=True)
class OpenMode:
    """`state` is the pointer's at the start of the coupling. `phase_noise` acts only on the readout."""

    state: ModeState
    cutoff: int
    loss: float
    thermal_photons: float
    kerr: float
    dephasing: float
    phase_noise: float

    @property
    def mode(self) -> TruncatedMode:
        return truncated_mode(self.state, self.cutoff)

    @property
    def _has_jumps(self) -> bool:
        return bool(self.loss or self.dephasing)

    @property
    def has_own_dynamics(self) -> bool:
        """Whether anything but the coupling acts on the mode while it is coupled."""
        return self._has_jumps or bool(self.kerr)

    @property
    def only_moves(self) -> bool:
        return not (self.has_own_dynamics or self.phase_noise)

    @property
    def bandwidth(self) -> float:
        """The highest frequency in the displacement that the state can have: the width of P's spectrum."""
        return 2 * math.sqrt(2 * self.cutoff)

    @property
    def roots(self) -> Floats:
        """√m for m from 0 to the cutoff, where the truncated ladder ends."""
        return np.sqrt(np.arange(self.cutoff + 1) % self.cutoff)

    @property
    def energies(self) -> Floats:
        return self.kerr * np.arange(self.cutoff) * np.arange(-1.0, self.cutoff - 1)

    @property
    def jump_rates(self) -> tuple[float, float]:
        """The rates of D[a] and of D[a†]."""
        return self.loss * (1 + self.thermal_photons), self.loss * self.thermal_photons

    @property
    def damping(self) -> Floats:
        """The rate at which each level's amplitude decays, through loss and heating."""
        (down, up), squares = self.jump_rates, self.roots**2
        return (down * squares[:-1] + up * squares[1:]) / 2

    def extent(self, displacement: float) -> tuple[float, float]:
        """The frequency and the decay that bound the generator."""
        frequency = abs(displacement) * self.bandwidth + (abs(self.kerr) * self.cutoff + self.loss) * self.cutoff
        return frequency, (2 * sum(self.jump_rates) + self.dephasing * self.cutoff / 2) * self.cutoff

    def seconds(self, count: int, farthest: float) -> float:
        """The nominal time for the densities after `count` displacements up to this size."""
        size = float(self.cutoff) ** 2
        if self.only_moves:
            return count * 2e-9 * size
        products = Series.products(*self.extent(farthest))
        evolving = 6e-10 * (2 if self.kerr else 1) * products if self._has_jumps else 1e-7
        return count * size * (evolving + 2e-10 * self.cutoff)

    def require(self, count: int, farthest: float) -> None:
        machine.require(
            f"A noisy Fock pointer with cutoff {self.cutoff}",
            _REMEDY,
            memory=(0 if self.only_moves else 100.0 * machine.threads() * self.cutoff**2) + 200.0 * count * self.cutoff,
            seconds=self.seconds(count, farthest),
        )

    def _unitary(self, displacement: float) -> Numbers:
        """With the phases i^m taken out of the levels, the Hamiltonian is real and tridiagonal."""
        kets = self.mode.kets
        phases = 1j ** (np.arange(self.cutoff) % 4)[:, None]
        values, vectors = eigh_tridiagonal(self.energies, displacement / math.sqrt(2) * self.roots[1:-1])
        amplitudes = np.exp(-1j * values)[:, None] * (vectors[: len(kets)].T @ (kets / phases[: len(kets)]))
        final = phases * (vectors @ amplitudes)
        return final @ final.conj().T

    def _lossy(self, start: Floats, displacement: float) -> Numbers:
        from cvqpe.pointers.qumode.lindblad_kernel import evolve  # numba is slow to import

        series, state = Series.covering(*self.extent(displacement)), start.copy()
        own = np.pad(series.offset / 2 - series.factor * self.damping, 1)
        rates = series.factor * np.array([displacement / math.sqrt(2), *self.jump_rates, self.dephasing / 2])
        energies = np.pad(series.factor * self.energies, 1)
        evolve(state, np.pad(self.roots, (1, 0)), own, energies, rates, series.coefficients, series.steps)
        lower = np.tril(state[0, 1:-1, 1:-1] if len(state) == 1 else state[0, 1:-1, 1:-1] + 1j * state[1, 1:-1, 1:-1])
        return lower + np.tril(lower, -1).conj().T

    def states(self, displacements: Floats, *, real: bool = False) -> Iterator[Numbers]:
        """The density matrices after these displacements, in batches. If `real`, only that part need be right."""
        farthest = float(np.abs(displacements).max())
        self.require(len(displacements), farthest)
        matrix = self.mode.start
        # Only Kerr mixes the real and imaginary parts.
        is_real = not self.kerr and (real or not matrix.imag.any())
        start = np.pad([matrix.real] if is_real else [matrix.real, matrix.imag], ((0, 0), (1, 1), (1, 1)))
        is_slow = self._has_jumps and self.seconds(len(displacements), farthest) > _THREADS_FROM
        threads = machine.threads() if is_slow else 1
        batch = max(threads, _BATCH // self.cutoff**2)

        def evolved(displacement: float) -> Numbers:
            return self._lossy(start, displacement) if self._has_jumps else self._unitary(displacement)

        with (
            progress.task("Evolving the noisy pointer", len(displacements)) as task,
            ThreadPoolExecutor(threads) as pool,
        ):
            for first in range(0, len(displacements), batch):
                part = displacements[first : first + batch].tolist()
                with machine.serial_blas(self.cutoff < 512):
                    matrices = np.array(list((pool.map if threads > 1 else map)(evolved, part)))
                task.done += len(part)
                yield matrices

    def homodyne(self, matrices: Numbers) -> Floats:
        """Densities on the mode's grid. Averaging over the oscillator's angle damps the coherence between levels."""
        levels = np.arange(self.cutoff)
        kept = np.exp(-((self.phase_noise * (levels - levels[:, None])) ** 2) / 2)
        with machine.serial_blas(self.cutoff < 1024):
            return self.mode.homodyne(matrices.real * kept)

    def densities(self, displacements: Floats) -> Floats:
        if self.only_moves:
            self.require(len(displacements), 0.0)
            return np.concatenate([density for _, _, density in self.mode.densities(displacements, local=False)])
        return np.concatenate([self.homodyne(matrices) for matrices in self.states(displacements, real=True)])

    def table_size(self, low: float, high: float) -> int:
        """The number of Chebyshev points that give the density at every displacement between these, to rounding."""
        turns = self.bandwidth * (high - low) / 2
        return math.ceil(turns + 8 * turns ** (1 / 3)) + 6

    def interpolated(self, low: float, high: float, displacements: Floats) -> Floats:
        """`densities` at any number of displacements from `low` to `high`, for the cost of the table."""
        coefficients = _table(self, low, high)
        angles = np.arccos(((2 * displacements - low - high) / (high - low)).clip(-1, 1))
        return np.cos(np.outer(angles, np.arange(len(coefficients)))) @ coefficients


@lru_cache(maxsize=12)
def _table(mode: OpenMode, low: float, high: float) -> Floats:
    """The densities' Chebyshev coefficients in the displacement."""
    from scipy.fft import dct

    count = mode.table_size(low, high)
    nodes = (low + high) / 2 - (high - low) / 2 * np.cos((np.arange(count) + 0.5) * (np.pi / count))
    coefficients = dct(mode.densities(nodes)[::-1], axis=0) / count
    coefficients[0] /= 2
    return coefficients
