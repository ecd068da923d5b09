"""A calibration file holds one peak. Here are its measured mean and width, their errors, and a check of its shape."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.special import betainc, gammaincinv, ndtr, stdtrit

from cvqpe.core.arrays import Floats, Integers
from cvqpe.core.errors import InputError
from cvqpe.laboratory.header import Header
from cvqpe.laboratory.order import OrderCheck
from cvqpe.laboratory.reading import Recording, announced
from cvqpe.pointers.noise import Noise
from cvqpe.pointers.qumode.detector import level_spacing
from cvqpe.pointers.response import Response

# Validity: beyond these, the limits on the errors could not be trusted.
FEWEST_READOUTS = 100  # with fewer, the kurtosis that widens the limits is too poorly known
_NARROWEST = 0.8  # levels of the digitiser; from here on, Sheppard's correction for rounding is exact to 1e-4
_NEGLECTED = 1e-10  # the probability that a response may leave out of its tails

# Tuning: these change only which faults are detected.
_CELLS, _REACH = 2**14, 16
_WILD = 0.15  # the kurtosis over the count; k wild readouts give about 1/k, and a normal peak of 100 gives 0.03
_WILD_SPREAD = 20  # interquartile ranges; phase noise can give a short peak that kurtosis, but not this spread too


class PeakShape(NamedTuple):
    """The peak that the settings predict, with ħ = 1 and before any digitiser.

    Attributes:
        cuts, below: levels, in rms widths from the mean, and the probability of a readout below each.
    """

    mean: float
    width: float
    kurtosis: float
    cuts: Floats
    below: Floats

    @classmethod
    def of_vacuum(cls, noise: Noise) -> "PeakShape":
        """Loss leaves the vacuum as it is, so only electronic noise adds to its variance of 1/2."""
        electronic = 0.0 if noise.clearance_db is None else 10 ** (-noise.clearance_db / 10)
        cuts = np.arange(-7, 7.1, 0.5)
        return cls(0.0, math.sqrt((1 + electronic) / 2), 3.0, cuts, ndtr(cuts))

    @classmethod
    def of(cls, response: Response, eigenvalue: float | None) -> "PeakShape":
        """That of one eigenvalue, or with None that of the pointer at zero coupling."""
        if response.noise.digitizer_range is not None:
            analog = replace(response.noise, digitizer_range=None, digitizer_bits=None)
            response = response.under(analog, analog)
        if eigenvalue is None:
            response, eigenvalue = response.uncoupled(), 0.0
        bins, matrix = response.channel(np.array([eigenvalue]))
        chances, step = matrix.toarray()[0], response.lattice.step
        places = (bins - bins[0]).astype(float)
        middle = float(chances @ places)
        variance = float(chances @ (places - middle) ** 2) - 1 / 12  # with Sheppard's corrections
        kurtosis = (float(chances @ (places - middle) ** 4) - variance / 2 - 1 / 80) / variance**2
        mean = (response.lattice.centers(bins[0]) + step * middle - response.calibrated(0.0)) * response.slope
        width, cuts = math.sqrt(variance) * step * response.slope, (places + 0.5 - middle) / math.sqrt(variance)
        return cls(float(mean), width, kurtosis, cuts, chances.cumsum())


def mean_limit(count: float, risk: float) -> float:
    """Student's limit on a mean's error, in standard errors. It fails with probability `risk`."""
    return -float(stdtrit(count - 1, risk / 2))


def width_limit(count: float, kurtosis: float, risk: float) -> float:
    """The χ² limit on a width's relative error. It is exact for a normal peak, and fails with probability `risk`.

    Heavier tails lower the degrees of freedom, which is right for many readouts. The limit is the larger of the two
    sides, which is the upper one.
    """
    freedom = 2 * (count - 1) / (max(kurtosis, 3) - 1)
    return math.sqrt(freedom / float(2 * gammaincinv(freedom / 2, risk / 2))) - 1


@dataclass(frozen=True)
class Peak:
    """The statistics of a calibration's readouts, in their own units.

    Attributes:
        spread: their standard deviation.
        spacing: that of the digitiser's levels, or 0.
    """

    count: int
    mean: float
    spread: float
    kurtosis: float
    spacing: float = 0.0

    @property
    def width(self) -> float:
        """The rms width, without the digitiser's rounding."""
        return math.sqrt(max(self.spread**2 - self.spacing**2 / 12, 0))

    def mean_error(self, risk: float) -> float:
        return mean_limit(self.count, risk) * self.spread / math.sqrt(self.count)

    def width_error(self, risk: float, shape: PeakShape) -> float:
        """Relative. The predicted kurtosis counts too: a run that missed the tails shows too little of its own."""
        widest = self.spread * (1 + width_limit(self.count, max(self.kurtosis, shape.kurtosis), risk))
        return replace(self, spread=widest).width / self.width - 1


@dataclass(frozen=True, kw_only=True, eq=False)
class RecordedPeak(Peak):
    """
    Attributes:
        edges, counts: its histogram. There is one more count than edges, since the first and last cells are open.
    """

    header: Header
    order: OrderCheck
    edges: Floats
    counts: Integers

    @property
    def name(self) -> str:
        return self.header.name

    @classmethod
    def read(cls, recording: Recording, factor: float, noise: Noise) -> "RecordedPeak":
        """The readouts are multiplied by `factor`, which brings them to the units of the digitiser in `noise`."""
        spacing, limit = level_spacing(noise), noise.digitizer_range or math.inf
        sums, counts, saturated, order = np.zeros(5), np.zeros(_CELLS + 2, dtype=np.int64), 0, None
        for chunk in announced(recording):
            x = (chunk * factor).clip(-1e60, 1e60)
            if order is None:
                origin, unit = float(np.median(x)), float(x.std()) or 1.0
                edges = origin + unit * np.linspace(-_REACH, _REACH, _CELLS + 1)
                order = OrderCheck(recording.count, origin - _REACH * unit / 2, origin + _REACH * unit / 2)
            z = ((x - origin) / unit).clip(-1e60, 1e60)
            sums += len(z), z.sum(), (squares := z * z).sum(), squares @ z, squares @ squares
            cells = ((z + _REACH) * (_CELLS / 2 / _REACH) + 1).clip(0, _CELLS + 1).astype(np.int64)
            counts += np.bincount(cells, minlength=len(counts))
            saturated += int((np.abs(x) > limit - max(spacing, 1e-6 * limit)).sum()) if limit < math.inf else 0
            order.add(x)
        assert order is not None
        count, (_, first, second, third, fourth) = int(sums[0]), (sums / sums[0]).tolist()
        variance = max(second - first**2, 0) * count / max(count - 1, 1)
        kurtosis = (fourth - 4 * first * third + 6 * first**2 * second - 3 * first**4) / (variance**2 or 1)
        figures = count, origin + unit * first, unit * math.sqrt(variance), kurtosis, spacing
        peak = cls(*figures, header=recording.header, order=order, edges=edges, counts=counts)
        peak._require_usable(saturated)
        return peak

    def _require_usable(self, saturated: int) -> None:
        if self.count < FEWEST_READOUTS:
            raise InputError(
                f"{self.name} has {self.count} readouts, too few to calibrate on.\nRecord {FEWEST_READOUTS} or more."
            )
        quartiles = np.searchsorted(self.counts[:-2].cumsum(), [0.25 * self.count, 0.75 * self.count])
        if self.kurtosis > _WILD * self.count and self.spread > _WILD_SPREAD * np.ptp(self.edges[quartiles]):
            raise InputError(
                f"A few readouts of {self.name} are so far from the rest that they alone set its width.\n"
                "Look for a placeholder, such as the 9.9e37 that an oscilloscope writes beyond its range, and record "
                "it again."
            )
        if saturated or self.width < _NARROWEST * self.spacing:
            fault = f"saturate the digitiser {saturated:,} times" if saturated else "are narrower than its levels"
            raise InputError(
                f"The readouts of {self.name} {fault}, so their width cannot be measured.\n"
                "Record them on a range of the digitiser that fits, or leave them out and state --width-uncertainty "
                "and --offset-uncertainty."
            )
        if self.width <= 1e-12 * abs(self.mean):
            raise InputError(
                f"The readouts of {self.name} are all alike, and so 0 times as wide as a pointer.\n"
                "Check --calibration-column, and that they were saved with enough digits."
            )

    def misshapen(self, shape: PeakShape, sign: float, risk: float) -> list[str]:
        """A warning if no mean and width make `shape` fit. A sound peak gets it with probability at most `risk`.

        The count below each of the shape's cuts is binomial. The errors of the mean and the width leave a cut's place
        uncertain, so the count is taken wherever it agrees best.
        """
        own_shape = replace(self, kurtosis=shape.kurtosis)  # if the peak is sound, that is its kurtosis
        cuts, chances = sign * shape.cuts, shape.below if sign > 0 else 1 - shape.below
        play = self.mean_error(risk / 3) + np.abs(cuts) * self.width * own_shape.width_error(risk / 3, shape)
        levels, play, below = self.mean + self.width * cuts, play + self.spacing / 2, np.append(0, self.counts.cumsum())
        surely_below = below[np.searchsorted(self.edges, levels - play)]
        surely_above = self.count - below[np.searchsorted(self.edges, levels + play) + 1]
        counts = np.array([surely_below, surely_above])
        allowed = (np.array([chances, 1 - chances]).clip(0) + _NEGLECTED).clip(max=1)
        tails = np.where(counts > 0, betainc(counts.clip(1), self.count - counts + 1, allowed), 1)
        side, cut = np.unravel_index(tails.argmin(), tails.shape)
        if tails[side, cut] >= risk / 3 / tails.size:
            return []
        level = levels[cut] + (2 * side - 1) * play[cut]
        return [
            f"The peak in {self.name} does not have the shape that the settings predict: {counts[side, cut]:,} of its "
            f"{self.count:,} readouts lie {('below', 'above')[side]} {level:.4g}, where at most "
            f"{self.count * allowed[side, cut]:,.4g} are expected. The interval does not hold. Look for a second "
            "lobe, as from a state that decays or is badly prepared, for spikes, and for an unstated digitiser."
        ]
