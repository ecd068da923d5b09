"""An estimate's readouts: a lane for each stage's histogram, and one for the spectrum."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from cvqpe.core.arrays import Floats
from cvqpe.estimation.estimate import Estimate
from cvqpe.plotting.labels import pointer_name, truncation_warning
from cvqpe.plotting.spectrum import DrawnSpectrum, bulk, shares
from cvqpe.plotting.style import PALETTE, READOUT, RULE, caution
from cvqpe.sums.result import Histogram

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Tuning:
_SPECTRUM_BARS, _FEWEST_BARS, _MOST_BARS = 70, 40, 400
_BARS_PER_ROOT = 1.5  # a histogram of N readouts gets this many bars for each √N
_LOGARITHMIC_FROM = 300  # the upper bound over the smallest eigenvalue resolved; a linear axis would hide that one
_FILLED = 0.88  # of a lane's height


class Lane(NamedTuple):
    """`name` stands beside the histogram, in place of its resolution. `predicted` is drawn as a curve over it."""

    histogram: Histogram
    name: str = ""
    predicted: Histogram | None = None


class _ReadoutAxis(NamedTuple):
    """From `first` to `last`. If it has a `knee`, it is linear below that and logarithmic above."""

    first: float
    last: float
    knee: float | None

    @classmethod
    def fitted(cls, bounds: tuple[float, float], histograms: Sequence[Histogram]) -> "_ReadoutAxis":
        (low, high), finest = bounds, min(histograms, key=lambda each: each.bin_width)
        spans = np.array([each.readouts[bulk(each.counts)] for each in histograms])
        knee, last = max(low, 2 * finest.bin_width), max(high, spans.max()) + finest.bin_width
        if low > 0 and high / knee > _LOGARITHMIC_FROM:
            # A coarse stage's negative readouts would take up half of a logarithmic axis.
            return cls(min(low, finest.readouts[bulk(finest.counts)[0]]) - finest.bin_width, last, knee)
        first = min(low, spans.min()) - finest.bin_width
        margin = 0.02 * (last - first)
        return cls(first - margin, last + margin, None)

    def apply(self, axes: "Axes") -> None:
        axes.set(xlim=(self.first, self.last), xlabel="eigenvalue, and readout in the same units")
        if self.knee is not None:
            axes.set_xscale("asinh", linear_width=self.knee)
            decades = np.arange(np.ceil(np.log10(3 * self.knee)), np.log10(self.last))
            axes.set_xticks([0, *10 ** decades[:: 1 + len(decades) // 8]])
            axes.minorticks_off()

    def edges(self, bars: int) -> Floats:
        """Those of bars that look equally wide."""
        if self.knee is None:
            return np.linspace(self.first, self.last, bars + 1)
        low, high = np.arcsinh(self.first / self.knee), np.arcsinh(self.last / self.knee)
        return self.knee * np.sinh(np.linspace(low, high, bars + 1))


def bar_edges(histogram: Histogram, first: float, last: float) -> Floats:
    """Those of bars from `first` to `last`, each of whole bins, and as narrow as the number of readouts allows."""
    occupied = histogram.bin_width * len(histogram.readouts)
    bars = np.clip(_BARS_PER_ROOT * np.sqrt(histogram.counts.sum()), _FEWEST_BARS, _MOST_BARS)
    width = max(min(occupied, last - first) / bars, (last - first) / _MOST_BARS)
    width = histogram.bin_width * max(1, round(width / histogram.bin_width))
    origin = histogram.readouts[0] - histogram.bin_width / 2
    return origin + width * np.arange(np.floor((first - origin) / width), np.ceil((last - origin) / width) + 1)


def readout_shares(histogram: Histogram, edges: Floats) -> Floats:
    return shares(histogram.readouts, histogram.counts / histogram.counts.sum(), 0.999 * histogram.bin_width, edges)


def draw_lanes(
    axes: "Axes", bounds: tuple[float, float], lanes: Sequence[Lane], spectrum: DrawnSpectrum | None = None
) -> None:
    """The lanes run downwards, with any spectrum under them. Each is scaled to its own height."""
    axis = _ReadoutAxis.fitted(bounds, [lane.histogram for lane in lanes])
    axis.apply(axes)
    base, ticks = 0.0, {}
    if spectrum is not None:
        base = min(1.0, 0.3 * len(lanes))
        spectrum.draw(axes, axis.edges(_SPECTRUM_BARS), 0.0, _FILLED * base)
        ticks[0.4 * base] = "spectrum"
    for place, (histogram, name, predicted) in enumerate(reversed(lanes)):
        edges = axis.edges(_SPECTRUM_BARS) if axis.knee else bar_edges(histogram, axis.first, axis.last)
        bars, floor = readout_shares(histogram, edges), base + place
        unseen = f",\n{1 - bars.sum():.0%} off the axis" if bars.sum() < 0.99 else ""
        label = f"{name or f'resolution {histogram.resolution:.3g}'}\n{histogram.counts.sum():,} readouts{unseen}"
        curve = bars if predicted is None else readout_shares(predicted, edges)
        height = _FILLED / (max(bars.max(), curve.max()) or 1)
        axes.stairs(floor + height * bars, edges, baseline=floor, fill=True, color=READOUT, label=label)
        if predicted is not None:
            axes.plot((edges[:-1] + edges[1:]) / 2, floor + height * curve, color=PALETTE[1], gid="predicted")
        axes.axhline(floor, color=RULE, linewidth=0.8, zorder=0)
        ticks[floor + 0.4] = label
    axes.set_yticks(list(ticks), list(ticks.values()))
    axes.tick_params(axis="y", length=0)
    axes.set_ylim(0, base + len(lanes))


def draw_readouts(axes: "Axes", estimate: Estimate) -> None:
    """The counted stages, from coarse to fine."""
    record, counted = estimate._record, [stage.pointer for stage in estimate.stages if not stage.pilot_only]
    spectrum = DrawnSpectrum.of(record.spectrum, estimate.engine)
    draw_lanes(axes, estimate.bounds, [Lane(histogram) for histogram in record.histograms], spectrum)
    is_staged = len(counted) > 1
    summary = f"{len(counted)} stages" if is_staged else f"resolution {counted[0].resolution:.3g}"
    axes.set_title(f"{pointer_name(counted[-1], is_staged=is_staged)}, {summary}")
    if warning := truncation_warning(counted[-1]):
        caution(axes, warning)
