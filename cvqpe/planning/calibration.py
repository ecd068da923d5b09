"""What calibration costs a plan: the error that stated uncertainties leave, and the shots that measure the rest."""

import math
from collections.abc import Callable
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from cvqpe.estimation.bracket import Bracket
from cvqpe.laboratory.calibration_fit import expected_limits
from cvqpe.laboratory.uncertainty import ErrorLimits
from cvqpe.planning.frontier import Setting, rounded
from cvqpe.planning.problem import Case

# Tuning: a plan only forecasts, and no run's interval rests on it.
# Shares of the target for a calibration's statistical errors. The larger takes a quarter of the calibration shots and
# 1.3 times the run's, so a plan uses it unless the device has little room to spare.
CALIBRATION_SHARE, ROOMY_CALIBRATION_SHARE = 0.1, 0.2
_SAFETY = 1.2  # on their effect, which is worked out to first order
_LARGEST_SHIFT = 0.25  # of the finest resolution: a readout that is less sure of its place needs coarser scores
_FEWEST_SHOTS, _TRIAL_SHOTS = 200, 10**6


@dataclass(frozen=True)
class PlannedCalibration:
    """Two ways to calibrate the detector. Either is enough, and neither is counted in the plan's shots or time.

    Attributes:
        vacuum_shots: the length of a shot-noise trace.
        reference_shots: that of each of two references, at the finest stage's setting.
        reference_eigenvalues: about those that the references should have. Two closer ones need more shots.
    """

    vacuum_shots: int
    reference_shots: int
    reference_eigenvalues: tuple[float, float]

    def to_dict(self) -> dict[str, Any]:
        return asdict(self) | {"reference_eigenvalues": list(self.reference_eigenvalues)}


def uncertainty_error(case: Case, setting: Setting) -> float:
    """About the error in the mean of f that the stated uncertainties leave at this setting, in closed form.

    An eigenvalue that may read δ off leaves half of f(λ + δ) − f(λ − δ) open. A wrong width acts through f's curvature.
    """
    problem, limits, eigenvalues = case.problem, case.problem.uncertainties, case.eigenvalues
    if not limits.axes:
        return 0.0
    bounds, slope = problem.bounds, float(np.ravel(setting.blur(problem.focus).slope)[0])

    def beside(distance: Any) -> list[Any]:
        moved = (eigenvalues + sign * distance * bounds.width for sign in (-1, 0, 1))
        return [problem.function.evaluate(each.clip(*bounds)) for each in moved]

    below, _, above = beside(
        limits.gain * np.abs(case.spectrum.places - 0.5 + 2 * setting.shift) + limits.offset / slope
    )
    left, middle, right = beside(setting.resolution)
    errors = np.abs(above - below) / 2 + limits.width * np.abs(left + right - 2 * middle)
    return float(case.spectrum.weights @ errors)


def _effect(limits: ErrorLimits, case: Case, bracket: Bracket) -> float:
    """How far these errors could move the bracket's sides at each eigenvalue, averaged over the spectrum."""
    moves = np.zeros(len(case.eigenvalues))
    nominal = [side.expected(case.eigenvalues) for side in bracket.sides]
    for errors in np.eye(limits.axes).tolist():
        members = [limits.member(response, tuple(errors)) for response in bracket.responses]
        for side, before in zip(bracket.sides, nominal, strict=True):
            scores = tuple(replace(score, response=each) for score, each in zip(side.scores, members, strict=True))
            moves += np.abs(replace(side, scores=scores).expected(case.eigenvalues) - before) / 2
    return float(case.spectrum.weights @ moves)


def planned_calibration(case: Case, bracket: Bracket, error: float) -> PlannedCalibration:
    """The shots whose statistical errors widen the interval of this bracket by no more than `error`."""
    problem, finest = case.problem, bracket.responses[-1]
    low, high = problem.bounds if problem.spectrum is None else case.eigenvalues[[0, -1]].tolist()
    if high - low < problem.bounds.width / 4:
        low, high = problem.bounds

    def shots_for(standards: Callable[[int], dict[str, Any]]) -> int:
        shots = _TRIAL_SHOTS
        for _ in range(2):  # the errors fall as 1/√shots, and their effect nearly so
            limits = expected_limits(finest, problem.risks.calibration, **standards(shots))
            shift = float(limits.shift(finest, np.array(problem.bounds)).max()) / finest.resolution
            excess = max(_SAFETY * _effect(limits, case, bracket) / error, shift / _LARGEST_SHIFT)
            shots = math.ceil(rounded(min(max(shots * min(excess, 1e15) ** 2, _FEWEST_SHOTS), 1e18), 2, up=True))
        return shots

    return PlannedCalibration(
        shots_for(lambda shots: {"vacuum_shots": shots}),
        shots_for(lambda shots: {"references": [(low, shots), (high, shots)]}),
        (low, high),
    )
