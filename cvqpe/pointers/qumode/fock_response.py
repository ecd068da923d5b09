"""The response of a qumode cut to finitely many Fock levels: its evolution, and then the detector."""

import math
from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from cvqpe.core import machine
from cvqpe.core.arrays import Floats, Integers, Numbers
from cvqpe.core.bounds import Bounds
from cvqpe.pointers.noise import fock_noise, pointer_part
from cvqpe.pointers.qumode.detector import Band, Blur, Ruler
from cvqpe.pointers.qumode.hermite import reach
from cvqpe.pointers.qumode.master import OpenMode
from cvqpe.pointers.qumode.response import QumodeResponse
from cvqpe.pointers.qumode.signal import degraded
from cvqpe.pointers.qumode.states import Ellipse
from cvqpe.pointers.qumode.truncated import TruncatedMode
from cvqpe.pointers.report import PointerReport
from cvqpe.pointers.response import Channel, FinalState, Response, total_variation

# Validity: a bin's probability below this is rounding.
_NEGLIGIBLE = 1e-14
# Validity: with a truncation error below this, the response counts as shift invariant. Chosen cutoffs keep within it.
TRUNCATION_TARGET = 1e-6

# Tuning: when to warn, and how much to hold in memory.
TRUNCATION_WARNING = 1e-4
_ROWS = 1024  # densities held at a time


def needed_cutoff(limit: QumodeResponse) -> int:
    """The number of levels that cover the pointer at the start of the coupling and at its end. Kerr is ignored."""
    levels, amplitude = 2, TRUNCATION_TARGET / 2
    for signal in {limit.signal, limit.actual.signal}:
        start = signal.source.support(amplitude)
        for kept, heat, drag in ((signal.noise.prep_efficiency, 0, 0), (signal.survival, signal.heat, signal.drag)):
            blur = -4 * math.log(amplitude) * ((1 - kept) / 2 + heat)
            halves = (math.sqrt(kept * half**2 + blur) for half in (start.half_x, start.half_p))
            ellipse = Ellipse(math.sqrt(kept) * start.x, math.sqrt(kept) * start.p, *halves)
            levels = max(levels, *map(ellipse.levels, {drag * limit.displacement(bound) for bound in limit.bounds}))
    return levels


@lru_cache(maxsize=16)
def truncate(limit: QumodeResponse, cutoff: int) -> "FockResponse":
    return FockResponse(**{item.name: getattr(limit, item.name) for item in fields(limit)}, cutoff=cutoff)


@dataclass(frozen=True, eq=False)
class ModeMatrix(FinalState):
    """The mode's density matrix in the Fock basis."""

    entries: Numbers

    def distribution(self, response: Any) -> tuple[Integers, Floats]:
        return response.counted(response.open_mode.homodyne(self.entries))

    def density(self, response: Any) -> tuple[Floats, Floats]:
        return response.detected(response.open_mode.homodyne(self.entries))

    def matrix(self, response: Response) -> Numbers:
        return self.entries


@dataclass(frozen=True)
class FockResponse(QumodeResponse):
    """The state is cut to `cutoff` levels after the preparation's loss, and the coupling's operators are cut too.

    This is the truncated model's own response, so a bias bound that rests on it covers the truncation. With no noise
    the detector adds no blur, so the mode's own grid gives the bins, and each peak is evaluated only where it lies.
    """

    kind = "fock"
    knobs = "--coupling and --cutoff"

    cutoff: int

    @cached_property
    def open_mode(self) -> OpenMode:
        noise = self.noise
        start = degraded(self.state, noise.squeezing_error_db, noise.prep_efficiency)
        during = noise.coupling_loss, noise.thermal_photons, noise.kerr, noise.mode_dephasing
        return OpenMode(start, self.cutoff, *during, noise.phase_noise)

    @property
    def mode(self) -> TruncatedMode:
        return self.open_mode.mode

    @property
    def _range(self) -> tuple[float, float]:
        return self.displacement(self.bounds.low), self.displacement(self.bounds.high)

    @property
    def seconds(self) -> float:
        """The nominal time to compute the whole response."""
        return self.open_mode.seconds(self.open_mode.table_size(*self._range), max(map(abs, self._range)))

    @property
    def feature(self) -> float:
        """No peak of a truncated mode is narrower than the mode's Nyquist spacing."""
        finest = self.noise.readout_gain * math.sqrt(self.noise.efficiency) * math.pi / (2 * reach(self.cutoff))
        return max(super().feature, finest)

    @cached_property
    def ruler(self) -> Ruler:
        return Ruler(0.0, self.mode.bin_width) if self.is_ideal else super().ruler

    @property
    def shift_invariant(self) -> bool:
        return self.is_ideal and self.truncation_error <= TRUNCATION_TARGET

    def bandwidth(self, tail: float) -> float:
        if not fock_noise(self.noise) and self.truncation_error <= tail:
            return super().bandwidth(tail)
        return self.coherence_bandwidth

    @property
    def coherence_bandwidth(self) -> float:
        """The beat frequency of the highest and the lowest momentum."""
        return (2 * float(self.mode.momenta[-1]) if self.is_ideal else self.open_mode.bandwidth) * self.gain

    def _blur(self, mode: TruncatedMode) -> Blur:
        return Blur(mode.step, mode.half_points, math.sqrt(self.noise.efficiency), self.signal.detector_variance)

    def _binned(self, mode: TruncatedMode, densities: Floats) -> Band:
        blur, ruler, gain = self._blur(mode), self.ruler, self.noise.readout_gain
        zero = (self.noise.readout_offset - ruler.origin) / ruler.step  # the bin in which no signal reads
        first, last = (math.floor(zero + side * (gain * blur.extent / ruler.step + 2)) for side in (-1, 1))
        rows = blur.probabilities(densities, (np.arange(first, last + 2) - 0.5 - zero) * (ruler.step / gain))
        rows[rows < _NEGLIGIBLE] = 0
        return np.full(len(rows), first), rows / rows.sum(axis=1, keepdims=True)

    def _densities(self, eigenvalues: Floats) -> Floats:
        if self.open_mode.only_moves:
            return self.open_mode.densities(self.displacement(eigenvalues))
        return self.open_mode.interpolated(*self._range, self.displacement(eigenvalues))

    def _ideal_channel(self, eigenvalues: Floats) -> Channel:
        mode = self.mode
        data, columns, widths = [], [], [np.zeros(1, dtype=np.int64)]
        for _, first, density in mode.densities(self.displacement(eigenvalues), local=self.shift_invariant):
            rows = mode.binned(density)
            data.append(rows.ravel())
            columns.append(np.tile(first + np.arange(rows.shape[1]), len(rows)))
            widths.append(np.full(len(rows), rows.shape[1]))
        bins = np.concatenate(columns)
        used = np.arange(bins.min(), bins.max() + 1)
        entries = (np.concatenate(data), bins - used[0], np.cumsum(np.concatenate(widths)))
        return Channel(used, csr_array(entries, shape=(len(eigenvalues), len(used))))

    def _ideal_density(self, eigenvalues: Floats, weights: Floats) -> tuple[Floats, Floats]:
        mode = self.mode
        total = np.zeros(2 * mode.half_points + 1)
        for block, first, density in mode.densities(self.displacement(eigenvalues), local=self.shift_invariant):
            start = mode.half_points + first * mode.refinement
            total[start : start + density.shape[1]] += weights[block] @ density
        return mode.step * mode.points, total

    def channel(self, eigenvalues: Floats) -> Channel:
        if self.is_ideal:
            return self._ideal_channel(eigenvalues)
        parts = np.array_split(eigenvalues, 1 + len(eigenvalues) // _ROWS)
        with machine.serial_blas(self.cutoff < 512):
            channel = self.ruler.channel([self._binned(self.mode, self._densities(part)) for part in parts])
        channel.matrix.eliminate_zeros()
        return channel

    def density(self, eigenvalues: Floats, weights: Floats) -> tuple[Floats, Floats]:
        if self.is_ideal:
            return self._ideal_density(eigenvalues, weights)
        if len(eigenvalues) < min(self.open_mode.table_size(*self._range), _ROWS):
            return self.detected(weights @ self.open_mode.densities(self.displacement(eigenvalues)))
        parts = np.array_split(np.arange(len(eigenvalues)), 1 + len(eigenvalues) // _ROWS)
        return self.detected(np.sum([weights[part] @ self._densities(eigenvalues[part]) for part in parts], axis=0))

    def counted(self, density: Floats) -> tuple[Integers, Floats]:
        """The readout's bins and their probabilities, from the density of the mode's quadrature."""
        if self.is_ideal:
            return np.arange(-self.mode.half_bins, self.mode.half_bins + 1), self.mode.binned(density)
        bins, matrix = self.ruler.channel([self._binned(self.mode, density[None])])
        return bins, matrix.toarray()[0]

    def detected(self, density: Floats) -> tuple[Floats, Floats]:
        """The readout's density, from that of the mode's quadrature."""
        if self.is_ideal:
            return self.mode.step * self.mode.points, density
        if self.ruler.ends is not None:
            return self._histogram(*self.counted(density))
        (x, blurred), gain = self._blur(self.mode).density(density, 1.5), self.noise.readout_gain
        return gain * x + self.noise.readout_offset, blurred.clip(0) / gain

    def dephased(self, coherence: Callable[[Floats, Floats], Numbers], span: Bounds, variance: float) -> FinalState:
        if not self.is_ideal:
            return super().dephased(coherence, span, variance)
        mode = self.mode
        momenta, sizes = mode.signed_momenta, np.tile(np.linalg.norm(mode._start, axis=(0, 2)), 2)
        first, second = np.nonzero(np.triu(np.outer(sizes, sizes) > 1e-11 * sizes.max() ** 2))
        table = np.zeros((len(momenta), len(momenta)), dtype=complex)
        table[first, second] = coherence(momenta[first], momenta[second])
        table[second, first] = table[first, second].conj()
        return ModeMatrix(mode.density_matrix(table))

    def pointer_state(self, eigenvalues: Floats, weights: Floats) -> Numbers:
        displacements = self.displacement(eigenvalues)
        if not self.open_mode.has_own_dynamics:
            return self.mode.mixture(displacements, weights)
        total, done = np.zeros((self.cutoff, self.cutoff), dtype=complex), 0
        for matrices in self.open_mode.states(displacements):
            total += np.tensordot(weights[done : done + len(matrices)], matrices, 1)
            done += len(matrices)
        return total

    @property
    def _probes(self) -> Floats:
        return np.linspace(*self.bounds, 3)

    def _probed(self, open_mode: OpenMode) -> Channel:
        densities = open_mode.densities(self.displacement(self._probes))
        return self.ruler.channel([self._binned(open_mode.mode, densities)])

    @cached_property
    def _own_probes(self) -> Channel:
        return self._probed(self.open_mode)

    @cached_property
    def _own_truncation_error(self) -> float:
        """The distance from the closed form, or where the noise has none, from 1.5 times the levels."""
        if self.is_ideal:
            return self.mode.truncation_error(self.displacement(self._probes))
        if fock_noise(self.noise):
            reference = self._probed(replace(self.open_mode, cutoff=max(self.cutoff * 3 // 2, self.cutoff + 16)))
        else:
            reference = QumodeResponse.channel(self, self._probes)
        ours = self._own_probes
        rows = zip(ours.matrix.toarray(), reference.matrix.toarray(), strict=True)
        return max(total_variation((ours.bins, own), (reference.bins, other)) for own, other in rows)

    @cached_property
    def truncation_error(self) -> float:
        """The largest total variation distance from the untruncated readout, at the bounds and between them."""
        differs = pointer_part(self.device) != pointer_part(self.noise)
        return max(self._own_truncation_error, self.actual._own_truncation_error if differs else 0.0)

    @property
    def resolution(self) -> float:
        if not fock_noise(self.noise):
            return super().resolution
        bins, weights = self._own_probes.bins, self._own_probes.matrix.toarray()[0]  # at the lower bound
        variance = float(weights @ (bins - weights @ bins) ** 2) - (self.period == 0) / 12
        return math.sqrt(max(variance, 1 / 12)) * self.lattice.step

    def _report(self, mean: float, variance: float) -> PointerReport:
        return replace(super()._report(mean, variance), cutoff=self.cutoff, truncation_error=self.truncation_error)

    def settings(self) -> dict[str, Any]:
        return super().settings() | {"cutoff": self.cutoff, "truncation_error": self.truncation_error}

    def warnings(self) -> list[str]:
        if self.truncation_error <= TRUNCATION_WARNING:
            return super().warnings()
        return [
            *super().warnings(),
            f"Cutoff {self.cutoff} is too low for this pointer: its truncation error is {self.truncation_error:.2g}, "
            f"and the results are the truncated model's. About {max(needed_cutoff(self), self.cutoff + 1)} levels "
            "would remove the truncation; leave out --cutoff to have them chosen.",
        ]
