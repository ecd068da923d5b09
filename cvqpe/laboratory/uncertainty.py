"""A response that is known only within limits. The estimator's bracket holds for every response within them."""

import itertools
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from cvqpe.core.arrays import Floats
from cvqpe.pointers.response import Response


@lru_cache(maxsize=64)
def rest_position(response: Response) -> float:
    """The mean raw readout at zero coupling."""
    return response.at_rest()[0]


@dataclass(frozen=True)
class ErrorLimits:
    """The estimator's `Uncertainty` for a homodyne detector. Each of the three limits that is above 0 is an axis.

    Attributes:
        gain: the largest relative error in a peak's distance from the pivot.
        width: the largest relative error in a peak's rms width.
        offset: the largest error in the place of a peak at the pivot, with ħ = 1.
        pivot: the raw readout that a wrong gain leaves in place, counted from the rest position. References pin the
            scale best midway between them.
    """

    gain: float = 0.0
    width: float = 0.0
    offset: float = 0.0
    pivot: float = 0.0

    @property
    def _limits(self) -> tuple[float, float, float]:
        return self.gain, self.width, self.offset

    @property
    def axes(self) -> int:
        return sum(map(bool, self._limits))

    def __add__(self, other: "ErrorLimits") -> "ErrorLimits":
        """Limits that hold when both errors act. The pivot moves towards that of the larger gain error."""
        first, second = self.gain * (1 + other.gain), other.gain
        share, apart = second / (first + second or 1), other.pivot - self.pivot
        offset = self.offset + other.offset + 2 * first * share * abs(apart)
        width = self.width + other.width + self.width * other.width
        return ErrorLimits(first + second, width, offset, self.pivot + share * apart)

    def member(self, response: Response, errors: tuple[float, ...]) -> Response:
        shares = iter(errors)
        gain, width, offset = (limit and limit * next(shares) for limit in self._limits)
        return response.varied(rest_position(response), gain, width, offset - gain * self.pivot, same_bins=True)

    def corners(self, response: Response) -> list[Response]:
        """The responses with every error at one of its limits."""
        return [self.member(response, errors) for errors in itertools.product((-1.0, 1.0), repeat=self.axes)]

    def error_at(self, displacement: Any) -> Any:
        """The most that a peak is out of place, at this raw distance from the rest position."""
        return self.gain * np.abs(displacement - self.pivot) + self.offset

    def shift(self, response: Response, eigenvalues: Floats) -> Floats:
        displacements = (eigenvalues - response.calibrated(rest_position(response))) * response.slope
        return self.error_at(displacements) / response.slope
