"""The response of a qumode without a cutoff, for any initial state and all noise but Kerr and mode dephasing."""

import math
from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from functools import cached_property
from itertools import pairwise
from typing import Any, Self, TypeVar

import numpy as np

from cvqpe.core import machine, progress
from cvqpe.core.arrays import Floats, Integers, Numbers
from cvqpe.core.bounds import Bounds
from cvqpe.pointers.noise import Noise
from cvqpe.pointers.qumode.dephasing import dephased_readouts
from cvqpe.pointers.qumode.detector import Band, Ruler, digitized, level_spacing
from cvqpe.pointers.qumode.marginals import Marginal
from cvqpe.pointers.qumode.phase_noise import Component, components
from cvqpe.pointers.qumode.recorded_state import state_settings
from cvqpe.pointers.qumode.signal import Signal
from cvqpe.pointers.qumode.states import GaussianState, ModeState
from cvqpe.pointers.report import PointerReport
from cvqpe.pointers.response import FARTHEST_BIN, Channel, FinalState, Lattice, Response, mixture
from cvqpe.pointers.shots import Source, continuous

T = TypeVar("T")

# Validity: the estimator's grid of eigenvalues follows a ripple of up to this many feature widths from a few of its
# periods. A longer one makes the response not shift invariant, and the grid then covers all of the bounds.
_LONGEST_RIPPLE = 4
# Validity: with digitiser levels finer than this share of a bin, it does not matter where in a level a readout lies.
_COARSE_LEVEL = 1 / 256

# Tuning: the grid of a density, and a forecast.
DENSITY_POINTS = 4  # per feature width
_WHOLE_GRID = 2**18  # points; past this, a density's grid skips the empty stretches between eigenvalues
_SECONDS_PER_VALUE = 3e-8


@dataclass(frozen=True)
class QumodeResponse(Response):
    """Eigenvalue λ displaces `state` along x by coupling·(scale·λ + shift), and a homodyne detector reads x."""

    kind = "gaussian"
    modelled_noise = tuple(item.name for item in fields(Noise))  # the tuners leave FOCK_FIELDS to the Fock response

    state: ModeState

    @cached_property
    def marginal(self) -> Marginal:
        """The shape of one eigenvalue's readout, with no cutoff and no noise."""
        return self.state.marginal

    @cached_property
    def _nominal(self) -> Self:
        """The response that the laboratory assumes."""
        return self if self.noise is self.calibration else replace(self, noise=self.calibration)

    @cached_property
    def signal(self) -> Signal:
        return Signal(self.state, self.noise)

    @property
    def slope(self) -> float:
        return self.signal.readout_slope * self.gain

    @property
    def _lowest(self) -> float:
        """The mean raw readout at the lower bound. Counting from there keeps small eigenvalues' digits."""
        moved = self.displacement(self.bounds.low)
        if self.is_ideal:
            return self.marginal.mean + moved
        return self.noise.readout_gain * self.signal.mean(moved) + self.noise.readout_offset

    @cached_property
    def nominal_width(self) -> float:
        return (self.marginal.std if self.is_ideal else self.signal.readout_width) / self.slope

    @cached_property
    def _spread(self) -> float:
        return self.noise.readout_gain * self.signal.spread(self.displacement(self.bounds.low)) / self.slope

    @property
    def resolution(self) -> float:
        """Phase noise makes the width depend on the eigenvalue, so it is taken at the lower bound."""
        return math.hypot(self.nominal_width, self._spread)

    @property
    def blur(self) -> float:
        width = self.nominal_width if self.is_ideal else self.noise.readout_gain * self.signal.width / self.slope
        return width**2 + self._spread**2 + self.lattice.step**2 / 12

    @property
    def duration(self) -> float:
        return self.gain

    def _components(self, farthest: float) -> list[Component]:
        return [Component(1.0, 0.0, self.marginal)] if self.is_ideal else components(self.signal, farthest)

    @cached_property
    def _sharpest(self) -> Marginal:
        return min((component.marginal for component in self._components(0.0)), key=lambda shape: shape.feature)

    @property
    def feature(self) -> float:
        return self.noise.readout_gain * self._sharpest.feature

    @cached_property
    def ruler(self) -> Ruler:
        nominal = self._nominal
        return Ruler.fitted(self.calibration, nominal._lowest, nominal.feature / 2)

    def mode_position(self, eigenvalue: float) -> float:
        return self.signal.in_phase(self.displacement(eigenvalue)) / math.sqrt(self.noise.efficiency)

    def calibrated(self, x: Any) -> Any:
        return self.bounds.low + (x - self._nominal._lowest) / self._nominal.slope

    @cached_property
    def lattice(self) -> Lattice:
        return Lattice(self.calibrated(self.ruler.origin), self.ruler.step / self._nominal.slope)

    @property
    def shift_invariant(self) -> bool:
        """True under phase noise too, which only mixes shift-invariant responses of slightly different gains."""
        return self.ruler.step <= _LONGEST_RIPPLE * self.feature

    @property
    def period(self) -> float:
        return self.lattice.step if self.ruler.step > 0.6 * self.feature else 0.0

    def bandwidth(self, tail: float) -> float:
        return self._sharpest.bandwidth(tail) * self.signal.pull * self.gain

    def _band(self, eigenvalues: Floats, parts: list[Component], ruler: Ruler, binned: bool) -> Band:
        """Each eigenvalue's mixture of the `parts`: as probabilities if `binned`, and otherwise as a density."""
        signal, step = self.signal, ruler.step / self.noise.readout_gain  # in the signal's units
        moved = signal.pull * self.displacement(eigenvalues)
        in_phase = (self._lowest - ruler.origin + (eigenvalues - self.bounds.low) * self.slope) / ruler.step
        in_phase -= (moved * math.expm1(-(self.noise.phase_noise**2) / 2) + signal.mean(0.0)) / step
        means, versines, lows, highs = np.array([(s.mean, v, *s.extent) for _, v, s in parts]).T[:, :, None]
        centers = in_phase + (means - versines * moved) / step  # of each component in each row, in bins
        firsts = np.floor(centers + lows / step).astype(np.int64)
        widths = np.ceil((highs - lows) / step).astype(np.int64) + 3
        first = firsts.min(axis=0)
        width = int((firsts + widths - first).max())
        machine.require(
            "The response of a pointer with this much phase noise",
            "Lower --coupling or leave it out, or lower --squeezing-db or --phase-noise.",
            memory=64.0 * width * len(first),
            seconds=_SECONDS_PER_VALUE * len(first) * float(widths.sum()),
        )
        rows, starts = np.zeros(len(first) * width), np.arange(len(first)) * width - first
        for (weight, _, shape), center, start, (size,) in zip(parts, centers, firsts, widths, strict=True):
            offsets = (start - center)[:, None] + np.arange(size + binned)
            values = np.diff(shape.cumulative((offsets - 0.5) * step)) if binned else shape.density(offsets * step)
            rows[(starts + start)[:, None] + np.arange(size)] += weight * values
        table = rows.reshape(-1, width).clip(0)
        return first, table / (table.sum(axis=1, keepdims=True) if binned else self.noise.readout_gain)

    def _ideal_rows(self, eigenvalues: Floats, step: float, *, binned: bool) -> Channel:
        """With no noise every row is the same shape, displaced, so the rows form one band."""
        shape, position = self.marginal, (eigenvalues - self.bounds.low) * (self.gain / step)
        low, high = shape.extent
        first = np.floor(position + low / step)
        offsets = ((first - position)[:, None] + np.arange(math.ceil((high - low) / step) + 3)) * step
        rows = np.diff(shape.cumulative(offsets - step / 2)).clip(0) if binned else shape.density(offsets)
        return Channel.banded(first.astype(np.int64), rows / rows.sum(axis=1, keepdims=True) if binned else rows)

    def _rows(self, eigenvalues: Floats, ruler: Ruler, *, binned: bool) -> Channel:
        """Under phase noise a larger displacement needs more angles, so each octave of it has its own quadrature."""
        if self.is_ideal:
            return self._ideal_rows(eigenvalues, ruler.step, binned=binned)
        versine = self.noise.phase_noise**2 / 2
        unit = self._sharpest.feature / 16 / max(versine, 1e-100)
        octaves = np.ceil(np.log2(np.maximum(self.signal.pull * np.abs(self.displacement(eigenvalues)) / unit, 1)))
        cuts = [0, *(np.flatnonzero(np.diff(octaves)) + 1).tolist(), len(eigenvalues)]
        bands = []
        with progress.task("Computing the noisy response", len(eigenvalues)) as task:
            for start, stop in pairwise(cuts):
                parts = self._components(unit * 2 ** octaves[start] if versine else 0.0)
                bands.append(self._band(eigenvalues[start:stop], parts, ruler, binned))
                task.done = stop
        return ruler.channel(bands)

    def channel(self, eigenvalues: Floats) -> Channel:
        return self._rows(eigenvalues, self.ruler, binned=True)

    def density(self, eigenvalues: Floats, weights: Floats) -> tuple[Floats, Floats]:
        if self.ruler.ends is not None:
            return self._histogram(*mixture(self.channel, eigenvalues, weights))
        ruler = Ruler(self._lowest, self.feature / DENSITY_POINTS)
        return _on_grid(ruler, *mixture(lambda part: self._rows(part, ruler, binned=False), eigenvalues, weights))

    def _histogram(self, bins: Integers, probabilities: Floats) -> tuple[Floats, Floats]:
        """A digitised readout has no density of its own, so each bin's probability is spread over its width."""
        return _on_grid(self.ruler, bins, probabilities / self.ruler.step)

    def _report(self, mean: float, variance: float) -> PointerReport:
        signal = self.signal
        return PointerReport(
            kind=self.kind,
            resolution=self.resolution,
            squeezing_db=self.state.squeezing_db,
            coupling=self.coupling,
            mean_photons=signal.photons(self.displacement(mean))
            + (signal.drag * self.gain) ** 2 * max(variance, 0) / 2,
            rms_momentum=math.sqrt(self.noise.prep_efficiency * (signal.source.moments.var_p - 0.5) + 0.5),
            peak_photons=max(signal.peak_photons(self.displacement(bound)) for bound in self.bounds),
        )

    def warnings(self) -> list[str]:
        if any(noise.thermal_photons and not noise.coupling_loss for noise in (self.calibration, self.device)):
            return ["--thermal-photons has no effect without --coupling-loss, through which the bath heats the mode."]
        return []

    @property
    def saturated_bins(self) -> tuple[int, int] | None:
        return self.ruler.ends

    def positions(self, x: Floats) -> Floats:
        return ((x - self.ruler.origin) / self.ruler.step).clip(*self.ruler.ends or (-FARTHEST_BIN, FARTHEST_BIN))

    def impossible(self, x: Floats, factor: float) -> tuple[Any, str, str]:
        if (spacing := level_spacing(self.noise)) <= _COARSE_LEVEL * self.ruler.step:
            return super().impossible(x, factor)
        remedy = (
            f"Write each as the middle of its level, (k + 1/2)·{spacing * factor:.9g}, and check "
            "--digitizer-range, --digitizer-bits and --units."
        )
        return np.abs(digitized(x, self.noise) - x) > 0.4 * spacing, "is at none of the digitiser's levels", remedy

    def settings(self) -> dict[str, Any]:
        return {"coupling": float(self.coupling), **state_settings(self.state)}

    def _analog(self) -> Self:
        """The response before any digitiser."""
        if self.noise.digitizer_range is None:
            return self
        noise = replace(self.noise, digitizer_range=None, digitizer_bits=None)
        return self.under(noise, noise)

    def at_rest(self) -> tuple[float, float, float]:
        x, density = self._analog().uncoupled().density(np.zeros(1), np.ones(1))
        mean = float(np.average(x, weights=density))
        width = math.sqrt(np.average((x - mean) ** 2, weights=density))
        return mean, width, float(np.average(((x - mean) / width) ** 4, weights=density))

    def varied(self, rest: float, gain: float, width: float, offset: float, *, same_bins: bool = False) -> Self:
        """More amplification widens the peaks, and a weaker coupling then puts them back in their places."""
        moved = self.noise.readout_offset + offset - width * (rest - self.noise.readout_offset)
        noise = replace(self.noise, readout_gain=self.noise.readout_gain * (1 + width), readout_offset=moved)
        result = replace(self, coupling=self.coupling * (1 + gain) / (1 + width)).under(noise, noise)
        if same_bins:
            vars(result)["ruler"] = self.ruler
        return result

    def source(self, final: FinalState, shots: int) -> Source:
        analog = continuous(*final.density(self._analog()))
        return replace(analog, draw=lambda count, rng: digitized(analog.draw(count, rng), self.noise))

    @property
    def squared_time(self) -> float:
        start = self.state.moments
        return self.gain**2 * (start.var_p + start.p**2)

    def drive(self, *, by_momentum: Callable[[Any], T], by_powers: Callable[[Any], T]) -> T:
        return by_momentum(self)

    def dephased(self, coherence: Callable[[Floats, Floats], Numbers], span: Bounds, variance: float) -> FinalState:
        if not (self.is_ideal and isinstance(self.state, GaussianState) and self.state.cov_xp == 0):
            return super().dephased(coherence, span, variance)
        return dephased_readouts(self, self.state, coherence, span, variance)


def _on_grid(ruler: Ruler, points: Integers, values: Floats) -> tuple[Floats, Floats]:
    """Raw readouts and the values there. Gaps in the grid are filled with zeros, unless the grid is too long."""
    if points[-1] - points[0] < _WHOLE_GRID:
        values = np.bincount(points - points[0], values).astype(float, copy=False)
        points = np.arange(points[0], points[-1] + 1)
    return ruler.origin + ruler.step * points, values
