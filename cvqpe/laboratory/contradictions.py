"""Whether any spectrum within the bounds could have given the readouts, through the stated response.

Each check warns about sound readouts with probability at most its `share` of FALSE_ALARM, whatever the spectrum.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy.special import betainc

from cvqpe.core.arrays import Floats, Integers
from cvqpe.estimation.readouts import Readouts
from cvqpe.laboratory.order import FALSE_ALARM
from cvqpe.pointers.response import Channel, Response

_DISTANCES = np.array([0, 0.5, 1, 1.5, 2, 2.5, 3, 3.5, 4, 5, 6, 8, 12, 24, 100, 1e4])  # resolutions beyond a bound

# Tuning: these change what the checks can detect, and not their rate of false alarms.
_WINDOWS = ((1, 2), (2, 4), (4, 8))  # bins in a peak's core, and on each of its flanks
_STAKES = np.array([0.003, 0.01, 0.03, 0.1, 0.2, 0.4, 0.7, 0.95])  # of the way from the allowed share to 1
_MOST_BINS = 2**19
_WINDOW = 4  # resolutions beyond each bound, within which readouts count in full towards their mean

# Validity: the checks allow for this much probability missing from a channel's rows. A readout's bias is seen at a
# few eigenvalues, among them those where it is largest, and its range is widened for the rest.
_NEGLECTED = 1e-10
_BIAS_MARGIN = 1.5


class ResponseCheck:
    """
    Args:
        extremes: the responses that the true one lies between, on the bins of `response`.
        slack: how far the simulator can be from them in any probability.
        ends: the bins in which a digitiser saturates.
    """

    def __init__(
        self, response: Response, extremes: Sequence[Response], slack: float, ends: tuple[int, int] | None
    ) -> None:
        self._response, self._ends = response, ends
        self._slack = slack + _NEGLECTED + 4 * response.cdf_error
        low, high = response.bounds
        distances = _DISTANCES * response.resolution
        self._cuts = response.lattice.bins(np.array([low - distances, high + distances]))
        self._channels = [each.channel(_eigenvalues(response)) for each in extremes]
        self._window = np.array([low, high]) + _WINDOW * response.resolution * np.array([-1, 1])
        self._sums = np.zeros(2)
        self._beyond, self._shots, self._readouts = np.zeros(self._cuts.shape), 0, Readouts()

    def _outside(self, bins: Integers) -> Floats:
        return np.hstack((bins[:, None] < self._cuts[0], bins[:, None] > self._cuts[1])).astype(float)

    def add(self, readouts: Readouts) -> None:
        below = np.concatenate(([0], readouts.counts.cumsum()))
        self._beyond[0] += below[np.searchsorted(readouts.bins, self._cuts[0])]
        self._beyond[1] += below[-1] - below[np.searchsorted(readouts.bins, self._cuts[1], side="right")]
        self._shots += readouts.shots
        self._sums += readouts.counts @ self._clipped(readouts.bins)[:, None] ** np.array([1, 2])
        if len(self._readouts.bins) < _MOST_BINS:  # a bet may be stopped at any time
            self._readouts += readouts

    def _clipped(self, bins: Integers) -> Floats:
        """Readouts in A's units, held within a window about the bounds, and counted from the lower bound."""
        return self._response.lattice.centers(bins).clip(*self._window) - self._response.bounds.low

    def mean_eigenvalue(self, share: float) -> tuple[float, float]:
        """Limits on it, from the readouts' worst bias and Maurer and Pontil's empirical Bernstein bound."""
        count, span, low = self._shots, float(np.ptp(self._window)), self._response.bounds.low
        if count < 2:
            return -math.inf, math.inf
        eigenvalues = _eigenvalues(self._response) - low
        biases = np.array([matrix @ self._clipped(bins) - eigenvalues for bins, matrix in self._channels])
        mean, rate = self._sums[0] / count, math.log(4 / (share * FALSE_ALARM)) / (count - 1)
        noise = math.sqrt(2 * rate * max(self._sums[1] / count - mean**2, 0)) + span * (7 * rate / 3 + self._slack)
        middle, bias = low + mean - (biases.max() + biases.min()) / 2, _BIAS_MARGIN * np.ptp(biases) / 2
        return middle - bias - noise, middle + bias + noise

    def beyond_bounds(self, share: float = 1.0) -> list[str]:
        """The count beyond each cut is at most binomial, with the chance that the worst eigenvalue has."""
        tails = np.max([(matrix @ self._outside(bins)).max(axis=0) for bins, matrix in self._channels], axis=0)
        tails = (1.001 * tails.reshape(2, -1) + self._slack).clip(max=1)
        chances = np.where(self._beyond > 0, betainc(self._beyond.clip(1), self._shots - self._beyond + 1, tails), 1)
        warnings = []
        for side, (word, bound) in enumerate((("below", "lower"), ("above", "upper"))):
            if chances[side].min() < share * FALSE_ALARM / chances.size:
                cut = len(_DISTANCES) - 1 - int(chances[side, ::-1].argmin())
                level = self._response.lattice.centers(self._cuts[side, cut] + side - 0.5)
                warnings.append(
                    f"The readouts contradict the {bound} bound {self._response.bounds[side]:.6g}: "
                    f"{self._beyond[side, cut]:,.0f} read {word} {level:.6g}, where at most "
                    f"{self._shots * tails[side, cut]:.3g} are expected. The interval does not hold. Widen --bounds, "
                    "or check --units, the coupling, the offset, the gain's sign and the noise."
                )
        return warnings

    def _windows(self, bins: Integers, weights: Floats, core: int, flank: int) -> tuple[Floats, Floats]:
        """The weight in the core that starts at each bin, and in that with its flanks, along the last axis."""
        below = np.cumsum(np.insert(weights, 0, 0, axis=-1), axis=-1)
        edges = np.searchsorted(bins, bins + np.array([[-flank], [0], [core], [core + flank]]))
        start, inner_start, inner_end, end = (below[..., edge] for edge in edges)
        is_clear = self._ends is None or (bins > self._ends[0]) & (bins + core <= self._ends[1])
        return (inner_end - inner_start) * is_clear, end - start

    def _sharpest(self, channel: Channel, core: int, flank: int) -> float:
        """The least r with P(core) ≤ r·P(core and flanks) + slack, for every eigenvalue and every window."""
        bins, matrix = channel
        share = 0.0
        for rows in np.array_split(np.arange(matrix.shape[0]), 1 + matrix.shape[0] // 32):
            used = np.unique(matrix[rows].indices)
            inner, outer = self._windows(bins[used], matrix[rows][:, used].toarray(), core, flank)
            share = max(share, float(((inner - self._slack) / (outer + 1e-300)).max()))
        return share

    def too_narrow(self, share: float = 1.0) -> list[str]:
        """A mixture has no peak sharper than its sharpest part. In each window, bet on the core against the flanks."""
        bins, counts, shots = self._readouts.bins, self._readouts.counts, self._readouts.shots
        first, last = self._cuts[:, -2]
        is_tried = (bins >= first) & (bins <= last)
        needed = math.log(float(last - first + 1) * len(_WINDOWS) * len(_STAKES) / (share * FALSE_ALARM))
        best, message = needed, []
        for core, flank in _WINDOWS:
            allowed = 1.005 * max(self._sharpest(channel, core, flank) for channel in self._channels)
            if not (0 < allowed < 1 and is_tried.any()):
                continue
            inner, outer = (each[is_tried] for each in self._windows(bins, 1.0 * counts, core, flank))
            for stake in _STAKES:
                wealth = inner * math.log1p(stake * (1 / allowed - 1)) + (outer - inner) * math.log1p(-stake)
                if (most := wealth.max() - shots * self._slack * stake / allowed) > best:
                    best, at = most, int(wealth.argmax())
                    place = self._response.lattice.centers(bins[is_tried][at] + (core - 1) / 2)
                    message = [
                        f"The peak at {place:.6g} is narrower than the response allows: {inner[at] / outer[at]:.1%} of "
                        f"the {outer[at]:,.0f} readouts around it are in its core, where {allowed:.1%} can be. The "
                        "interval does not hold. If the readouts were rounded, write more digits, or state the "
                        "digitiser. Otherwise check --units, the squeezing and the noise. Readouts in volts need "
                        "--vacuum or --reference."
                    ]
        return message


def _eigenvalues(response: Response) -> Floats:
    """Where the tails reach farthest and the peaks are sharpest: at the bounds and at rest, at each place in a bin."""
    bounds, encoding = response.bounds, response.encoding
    anchors = np.array([*bounds, -encoding.shift / encoding.scale])
    near = anchors[:, None] + response.lattice.step * np.linspace(-1, 1, 33)
    between = 9 if response.shift_invariant else min(math.ceil(8 * bounds.width * response.bandwidth(1e-3)), 4096) + 9
    return np.unique(np.concatenate((near.ravel(), np.linspace(*bounds, between))).clip(*bounds))
