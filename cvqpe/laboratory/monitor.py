"""The way from one setting's raw readouts to the estimator: they are counted in bins, and pass through the checks."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from cvqpe.core.arrays import Floats
from cvqpe.estimation.readouts import Readouts
from cvqpe.laboratory.contradictions import ResponseCheck
from cvqpe.laboratory.order import OrderCheck
from cvqpe.laboratory.uncertainty import ErrorLimits
from cvqpe.pointers.response import Response


class Findings(NamedTuple):
    """For each assumption of the interval, the warnings that say how the readouts contradict it."""

    independent: list[str]
    within_bounds: list[str]
    peak_width: list[str]
    one_spectrum: list[str] | None = None  # only several settings can contradict each other


class Monitor:
    """
    Args:
        factor: a readout of 1 at ħ = 1, in the readouts' units. It is negative for an amplifier that inverts.
        count: about how many readouts there will be.
        slack: how far a simulator can be from the response, in any probability.
    """

    def __init__(
        self, response: Response, limits: ErrorLimits | None, factor: float, count: int, slack: float = 0.0
    ) -> None:
        self.response, self._factor, self.shots = response, factor, 0
        extremes = [response, *(limits.corners(response) if limits else [])]
        self._shape = ResponseCheck(response, extremes, slack, response.saturated_bins)
        low, high = np.array(response.bounds) + 4 * response.resolution * np.array([-1, 1])
        self._order = OrderCheck(count, low, high)

    def _raw(self, x: Floats) -> Floats:
        """With ħ = 1. A discrete pointer's outcomes are whole numbers in any units."""
        return x.clip(-1e150, 1e150) / (1.0 if self.response.discrete else self._factor)

    def impossible(self, x: Floats) -> tuple[int, str, str] | None:
        """The index of the first readout that the pointer cannot give, with the fault and a remedy."""
        is_bad, fault, remedy = self.response.impossible(self._raw(x), abs(self._factor))
        index = int(is_bad.argmax())
        return (index, f"{x[index]:.12g} {fault}", remedy) if is_bad[index] else None

    def add(self, x: Floats) -> Readouts:
        """Count the next readouts, of which none is `impossible`."""
        positions, lattice = self.response.positions(self._raw(x)), self.response.lattice
        readouts = Readouts(*np.unique(np.rint(positions).astype(np.int64), return_counts=True))
        self._order.add(lattice.origin + positions * lattice.step)
        self._shape.add(readouts)
        self.shots += len(x)
        return readouts

    def findings(self, name: str, share: float = 1.0) -> Findings:
        """Each check may use this `share` of its allowed rate of false alarms."""
        shape = self._shape
        return Findings(self._order.warnings(name, share), shape.beyond_bounds(share), shape.too_narrow(share))

    def mean_eigenvalue(self, share: float) -> tuple[float, float]:
        return self._shape.mean_eigenvalue(share)


def disagreement(monitors: Mapping[str, Monitor]) -> list[str] | None:
    """A warning if two settings, named by the keys, cannot have seen the same spectrum. None for a single setting."""
    if len(monitors) < 2:
        return None
    limits = {name: monitor.mean_eigenvalue(1 / len(monitors)) for name, monitor in monitors.items()}
    higher, lower = max(limits, key=lambda name: limits[name][0]), min(limits, key=lambda name: limits[name][1])
    if limits[higher][0] <= limits[lower][1]:
        return []
    return [
        f"The settings contradict each other: the mean eigenvalue is at least {limits[higher][0]:.5g} by {higher}, and "
        f"at most {limits[lower][1]:.5g} by {lower}. The interval does not hold. Check each one's coupling and "
        "encoding, the offset, and that the matrix is the same."
    ]
