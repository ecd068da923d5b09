"""Distributions of the readout: computed densities and the histograms of samples, alone or overlaid."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from cvqpe.core.arrays import Floats
from cvqpe.plotting.labels import truncation_warning
from cvqpe.plotting.readouts import bar_edges, readout_shares
from cvqpe.plotting.spectrum import DrawnSpectrum, bulk
from cvqpe.plotting.style import RULE, caution, eigenvalue_axis, legend_below, next_color
from cvqpe.sums.density import ReadoutDensity
from cvqpe.sums.sampling import Sample

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Tuning:
_MOST_STEPS = 1024  # outcomes drawn one by one
_STRIP = 0.16  # the height of the spectrum's strip, as a share of the highest peak
_SPECTRUM_BARS = 100


class _Curve(NamedTuple):
    """A density over readouts in A's units.

    Attributes:
        points: where it is known. For steps they are the edges, so there is one more of them than of `density`.
        slope, offset: the raw readout is slope·point + offset, and `readout` names it.
    """

    points: Floats
    density: Floats
    span: tuple[float, float]
    slope: float
    offset: float
    readout: str
    spectrum: DrawnSpectrum | None

    def raw(self, points: Floats) -> Floats:
        return self.slope * points + self.offset


def _continuous(result: ReadoutDensity) -> _Curve:
    (points, spectrum), x = result._record, result.x
    slope = (x[-1] - x[0]) / (points[-1] - points[0])
    seen = np.flatnonzero(result.density > 1e-4 * result.density.max())
    span = points[max(seen[0] - 2, 0)], points[min(seen[-1] + 2, len(x) - 1)]
    raw = slope, x[0] - slope * points[0], "homodyne readout x (ħ = 1)"
    return _Curve(points, slope * result.density, span, *raw, DrawnSpectrum.of(spectrum, result.engine))


def _outcomes(result: ReadoutDensity) -> _Curve:
    """The digital pointer's outcomes, in the order of the eigenvalues that they stand for."""
    (points, spectrum), scale, count = result._record, result.encoding.scale, len(result.x)
    group = max(1, count // _MOST_STEPS)
    density = scale * result.density[np.argsort(points)].reshape(-1, group).mean(axis=1)
    edges = points.min() + (np.arange(0, count + 1, group) - 0.5) / (count * scale)
    first, last = bulk(density)
    span = edges[max(first - 1, 0)], edges[min(last + 2, len(density))]
    raw = scale, result.encoding.shift, f"phase k/{count}, unwrapped"
    return _Curve(edges, density, span, *raw, DrawnSpectrum.of(spectrum, result.engine))


def _sampled(sample: Sample) -> _Curve:
    histogram, slope, offset, spectrum = sample._record
    first, last = histogram.readouts[bulk(histogram.counts)] + np.array([-2, 2]) * histogram.bin_width
    edges = bar_edges(histogram, first, last)
    units = str(sample.units).replace("hbar=", "ħ = ")
    readout = "phase, unwrapped" if sample.pointer.bits else f"homodyne readout ({units})"
    density = readout_shares(histogram, edges) / np.diff(edges)
    return _Curve(edges, density, (first, last), slope, offset, readout, DrawnSpectrum.of(spectrum, sample.engine))


def _curve(result: ReadoutDensity | Sample) -> _Curve:
    if isinstance(result, Sample):
        return _sampled(result)
    return _continuous(result) if result.probability is None else _outcomes(result)


def _draw_curve(axes: "Axes", result: ReadoutDensity | Sample, points: Floats, density: Floats, label: str) -> None:
    color = next_color(axes)
    if isinstance(result, Sample):
        drawn = result._record[0].counts.sum()
        label += f", {'the first ' * bool(drawn < result.shots)}{drawn:,} readouts"
        axes.stairs(density, points, fill=True, color=color, alpha=0.55, label=label, gid="result")
    elif len(points) > len(density):
        axes.stairs(density, points, color=color, linewidth=2, label=label, gid="result", zorder=2)
    else:
        axes.plot(points, density, color=color, linewidth=2, label=label, gid="result")


def draw_densities(axes: "Axes", results: Sequence[ReadoutDensity | Sample], labels: Sequence[str]) -> None:
    """One result is drawn over its raw readout. Several may differ in coupling, so they are drawn in A's units."""
    curves, is_fresh = [_curve(result) for result in results], not axes.has_data()
    scale = curves[0] if len(curves) == 1 else curves[0]._replace(slope=1.0, offset=0.0)
    for result, curve, label in zip(results, curves, labels, strict=True):
        _draw_curve(axes, result, scale.raw(curve.points), curve.density / scale.slope, label)
    spectrum = _shared_spectrum(curves)
    ends = _ends(curves, spectrum)
    (left, right), top = scale.raw(ends), 1.06 * max(curve.density.max() for curve in curves) / scale.slope
    if is_fresh:
        axes.set(xlim=(left, right), ylim=(0, top), ylabel="probability density")
        axes.set_xlabel(scale.readout if len(curves) == 1 else "readout, in the eigenvalues' units")
        if spectrum is not None:
            _draw_strip(axes, spectrum._replace(nodes=scale.raw(spectrum.nodes)))
        if len(curves) == 1 and not (isinstance(results[0], Sample) and results[0].settings.get("coupling") == 0):
            eigenvalue_axis(axes, (left, right), ends.tolist())
    else:  # the axes hold an earlier result, or the user's own data
        (low, high), (bottom, old_top) = axes.get_xlim(), axes.get_ylim()
        axes.set(xlim=(min(low, left), max(high, right)), ylim=(bottom, max(top, old_top)))
    if warnings := [warning for result in results if (warning := truncation_warning(result.pointer))]:
        caution(axes, "\n".join(dict.fromkeys(warnings)))
    legend_below(axes)


def _ends(curves: Sequence[_Curve], spectrum: DrawnSpectrum | None) -> Floats:
    """Those of an axis that holds every curve and every eigenvalue, with no peak hidden by the frame."""
    places = [end for curve in curves for end in curve.span]
    if spectrum is not None and not spectrum.is_smooth:
        places += [spectrum.nodes[0], spectrum.nodes[-1]]
    return np.array([min(places), max(places)]) + np.array([-0.02, 0.02]) * np.ptp(places)


def _shared_spectrum(curves: Sequence[_Curve]) -> DrawnSpectrum | None:
    """The spectrum of all the curves, if they have the same one, as far as its first few moments show."""
    spectra = [curve.spectrum for curve in curves if curve.spectrum is not None]
    if not spectra:
        return None
    low, width = spectra[0].nodes[0], np.ptp(spectra[0].nodes) or 1.0
    moments = np.array([each.weights @ np.vander((each.nodes - low) / width, 5) for each in spectra])
    allowed = 0.02 if any(each.is_smooth for each in spectra) else 1e-9  # a smooth one is estimated, from probes
    return spectra[0] if np.ptp(moments, axis=0).max() <= allowed else None


def _draw_strip(axes: "Axes", spectrum: DrawnSpectrum) -> None:
    """Below the axis of the density, whose ticks stay above it."""
    top = axes.get_ylim()[1]
    axes.set_yticks([tick for tick in axes.get_yticks() if 0 <= tick <= top])
    spectrum.draw(axes, np.linspace(*axes.get_xlim(), _SPECTRUM_BARS + 1), -_STRIP * top, 0.85 * _STRIP * top)
    axes.axhline(0, color=RULE, linewidth=1, zorder=0)
    axes.set_ylim(-_STRIP * top, top)
