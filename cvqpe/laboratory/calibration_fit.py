"""The detector's gain, offset and width from the peaks of a calibration, with limits on their statistical errors.

A readout is factor·(x + offset), where x is what the settings predict with ħ = 1. Each figure has one source:

    given                     factor                  offset                  width
    two or more references    a line through them     the same line           theirs
    a zero-coupling run       as below                its mean                its own
    a vacuum trace            its width               its mean                follows the factor
    none of these             the units
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from cvqpe.laboratory.peaks import Peak, PeakShape, mean_limit
from cvqpe.laboratory.uncertainty import ErrorLimits, rest_position
from cvqpe.pointers.response import Response


class Standard(NamedTuple):
    """A measured peak beside the one that the settings predict."""

    peak: Peak
    shape: PeakShape


class DetectorFit(NamedTuple):
    """`widening` is the relative change of a peak's width, and `limits` are on what remains wrong after all three."""

    factor: float
    offset: float
    widening: float
    limits: ErrorLimits


@dataclass(frozen=True)
class Standards:
    """
    Attributes:
        rest: the pointer's predicted mean at zero coupling.
        factor: that of the units. Beside a vacuum trace only its sign counts, and beside two references nothing.
    """

    rest: float
    factor: float
    vacuum: Standard | None = None
    zero: Standard | None = None
    references: Sequence[Standard] = ()

    @property
    def has_line(self) -> bool:
        return len(self.references) > 1

    @property
    def of_the_pointer(self) -> list[Standard]:
        return [*self.references, *([self.zero] if self.zero else [])]

    def fit(self, risk: float) -> DetectorFit:
        """Its limits fail with probability `risk`, which the measured figures share equally."""
        if self.has_line:
            return self._line(risk / 3)
        factor, gain, risk = self.factor, 0.0, risk / (3 if self.vacuum and self.zero else 2)
        if self.vacuum:
            factor = math.copysign(self.vacuum.peak.width / self.vacuum.shape.width, factor)
            gain = self.vacuum.peak.width_error(risk, self.vacuum.shape)
        peak, shape = self.zero or self.vacuum  # type: ignore[misc]
        widening, width = 0.0, gain
        if self.zero:
            widening, width = peak.width / abs(factor) / shape.width - 1, peak.width_error(risk, shape)
        limits = ErrorLimits(gain, width, peak.mean_error(risk) / abs(factor), shape.mean - self.rest)
        return DetectorFit(factor, peak.mean / factor - shape.mean, widening, limits)

    def _line(self, risk: float) -> DetectorFit:
        """By weighted least squares, about the weighted mean of the places, where slope and level are independent."""
        peaks, shapes = zip(*self.of_the_pointer, strict=True)
        counts, means, spreads, kurtoses = np.array([(p.count, p.mean, p.spread, p.kurtosis) for p in peaks]).T
        places, widths = np.array([shape[:2] for shape in shapes]).T
        # The pooled peak is that of the readouts less their peak's mean, over their predicted width.
        pooled = Peak(
            int((counts - 1).sum()) + 1,
            0.0,
            math.sqrt(np.average((spreads / widths) ** 2, weights=counts - 1)),
            float(np.average(kurtoses, weights=counts)),
            peaks[0].spacing * math.sqrt(np.average(widths**-2.0, weights=counts - 1)),
        )
        weights = counts / widths**2
        center, level = (float(np.average(each, weights=weights)) for each in (places, means))
        leverage = float(weights @ (places - center) ** 2)
        factor = float(weights @ ((places - center) * (means - level))) / leverage or 1e-300
        error = mean_limit(pooled.count, risk) * pooled.spread / abs(factor)
        width = pooled.width_error(risk, max(shapes, key=lambda shape: shape.kurtosis))
        limits = ErrorLimits(error / math.sqrt(leverage), width, error / math.sqrt(weights.sum()), center - self.rest)
        return DetectorFit(factor, level / factor - center, pooled.width / abs(factor) - 1, limits)


def with_stated(stated: ErrorLimits, measured: ErrorLimits | None, response: Response) -> ErrorLimits:
    """All that is uncertain: what a user states, and the errors of a calibration if there is one.

    With none, a wrong gain may be the amplifier's, which also widens the peaks and moves a pointer at rest.
    """
    if measured is None:
        moved = stated.gain and stated.gain * abs(rest_position(response) - response.noise.readout_offset)
        measured = ErrorLimits(0.0, stated.gain, moved * (moved > 1e-9 * response.feature))
    return stated + measured


def expected_limits(
    response: Response,
    risk: float,
    stated: ErrorLimits | None = None,
    *,
    vacuum_shots: int = 0,
    zero_shots: int = 0,
    references: Sequence[tuple[float, int]] = (),
) -> ErrorLimits:
    """Those that `analyze` will find from calibrations of these lengths, for a plan.

    `references` are pairs of an eigenvalue and its shots, taken at this response.
    """

    def ideal(shape: PeakShape, shots: int) -> Standard:
        return Standard(Peak(shots, shape.mean, shape.width, shape.kurtosis), shape)

    measured = None
    if vacuum_shots or zero_shots or references:
        standards = Standards(rest_position(response), 1.0)
        if vacuum_shots:
            standards = replace(standards, vacuum=ideal(PeakShape.of_vacuum(response.noise), vacuum_shots))
        if zero_shots:
            standards = replace(standards, zero=ideal(PeakShape.of(response, None), zero_shots))
        eigenstates = [ideal(PeakShape.of(response, eigenvalue), shots) for eigenvalue, shots in references]
        measured = replace(standards, references=eigenstates).fit(risk).limits
    return with_stated(stated or ErrorLimits(), measured, response)
