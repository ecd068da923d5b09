"""A laboratory's readouts, each histogram under the curve that the model predicts for it."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
from scipy.sparse import csr_array

from cvqpe.core.arrays import Floats
from cvqpe.estimation.readouts import Readouts
from cvqpe.laboratory.calibration import Correction, Reference
from cvqpe.plotting.readouts import Lane, draw_lanes
from cvqpe.pointers.response import Response, mixture
from cvqpe.sums.recorded import RecordedEstimate
from cvqpe.sums.result import Histogram

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Tuning: the fit of the spectrum, which is for the eye alone.
_PLACES, _GROUPS, _STEPS = 300, 400, 500  # for each stage: eigenvalues tried, and groups of bins; then iterations


def lane_count(estimate: RecordedEstimate) -> int:
    return len(estimate._record.readouts) + len(estimate._record.correction.references)


def draw_recordings(axes: "Axes", estimate: RecordedEstimate) -> None:
    """A lane for each counted setting, and one for each reference.

    A reference's curve is its eigenvalue's response. The others are those of the one spectrum that fits them all best,
    so a histogram that departs from its curve shows a fault in the settings or the calibration.
    """
    readouts, correction = estimate._record.readouts, estimate._record.correction
    spectrum = fitted_spectrum(readouts)
    responses = sorted(readouts, key=lambda response: -response.nominal_width)
    pointers = [stage.pointer for stage in estimate.stages if not stage.pilot_only]
    lanes = [
        Lane(histogram, " ".join(next(iter(pointer.stage_figures().items()))), _predicted(response, *spectrum))
        for histogram, pointer, response in zip(estimate._record.histograms, pointers, responses, strict=True)
    ]
    lanes += [_reference_lane(each, correction) for each in correction.references]
    draw_lanes(axes, estimate.bounds, lanes)
    axes.set_title("readouts, and the model's curves")


def fitted_spectrum(readouts: dict[Response, Readouts]) -> tuple[Floats, Floats]:
    """The eigenvalues and weights of greatest likelihood, by expectation-maximisation on groups of bins."""
    places = [np.array(next(iter(readouts)).bounds)]
    for response, seen in readouts.items():
        centers = response.lattice.centers(seen.bins)
        places.append(np.quantile(centers, np.linspace(0, 1, min(_PLACES, 4 * len(centers)))).clip(*response.bounds))
    eigenvalues, channels, counts = np.unique(np.concatenate(places)), [], []
    for response, seen in readouts.items():
        bins, matrix = response.channel(eigenvalues)
        cuts = seen.bins[:: -(-len(seen.bins) // _GROUPS)][1:]
        groups = np.searchsorted(cuts, bins, side="right")[matrix.indices]
        channels.append(csr_array((matrix.data, groups, matrix.indptr), (len(eigenvalues), len(cuts) + 1)).toarray())
        counts.append(np.bincount(np.searchsorted(cuts, seen.bins, side="right"), seen.counts))
    channel, totals, weights = np.hstack(channels), np.concatenate(counts), np.ones(len(eigenvalues))
    for _ in range(_STEPS):
        weights = weights * (channel @ (totals / (weights @ channel + 1e-100))) + 1e-30
        weights /= weights.sum()
    return eigenvalues, weights


def _predicted(response: Response, eigenvalues: Floats, weights: Floats) -> Histogram:
    bins, chances = mixture(response.channel, eigenvalues, weights)
    return Histogram(response.lattice.centers(bins), chances, response.lattice.step, response.resolution)


def _reference_lane(reference: Reference, correction: Correction) -> Lane:
    """Its readouts are counted in the bins of its corrected response, as those of a recording are."""
    response, peak = correction.applied(reference.response), reference.peak
    predicted = _predicted(response, np.array([reference.eigenvalue]), np.ones(1))
    middles = np.concatenate((peak.edges[:1], (peak.edges[:-1] + peak.edges[1:]) / 2, peak.edges[-1:]))
    is_seen = peak.counts > 0
    bins = response.lattice.bins(response.calibrated(middles[is_seen] / (correction.factor or 1.0)))
    seen = Readouts() + Readouts(bins, peak.counts[is_seen])
    histogram = replace(predicted, readouts=response.lattice.centers(seen.bins), counts=seen.counts)
    return Lane(histogram, f"reference at {reference.eigenvalue:.4g}", predicted)
