"""What the estimator's own design says of stages on a known spectrum, before any shot is taken.

A noisy pointer is forecast as the ideal one of the same resolution. Resolutions are shares of the bounds' width, and
half-widths are in the mean of f.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from cvqpe.core.bounds import Bounds
from cvqpe.estimation.backend import Backend, Experiment
from cvqpe.estimation.brackets.design import Designer
from cvqpe.estimation.brackets.guess import GivenSpectrum
from cvqpe.estimation.corrected.ladder import Ladder
from cvqpe.laboratory.combination import leading_shots, shots_to_record
from cvqpe.planning.problem import Case
from cvqpe.pointers.encoding import Encoding
from cvqpe.pointers.qumode.gaussian import GaussianPointer
from cvqpe.pointers.response import Response

# Tuning: a plan only forecasts, and no run's interval rests on it.
_PRECISION_SHARE = 0.1  # of the target: a finer mesh takes twice as long, and narrows a forecast by a tenth at most
_HOPELESS = 1e6  # times the shots of a perfect pointer


class StageShots(NamedTuple):
    """The resolution of each stage, from coarse to fine, and the shots to record at it."""

    resolutions: tuple[float, ...]
    shots: tuple[int, ...]


@lru_cache(maxsize=256)
def _ideal(bounds: Bounds, resolution: float) -> Response:
    width = min(max(resolution * bounds.width, 1e-14 * bounds.norm), 1e9 * bounds.norm)
    return GaussianPointer().on().response(Encoding.named("centered", bounds), bounds, width)


def _given(case: Case, shots: float) -> GivenSpectrum:
    return GivenSpectrum(eigenvalues=case.eigenvalues, masses=case.spectrum.weights, shots=shots)


def _designer(case: Case, shots: float) -> Designer:
    """As a run of about this many shots would have it after its leading part."""
    relative = case.allowed / (case.level + 1e-150)
    precision = max(0.3 / math.sqrt(shots), _PRECISION_SHARE * min(relative, 0.01))
    guess = _given(case, leading_shots(math.ceil(min(shots, 1e18))))
    return Designer(case.problem.function, case.problem.risks.shots, precision, guess=guess, level=case.level)


class _IdealBackend(Backend):
    """It only previews, which is all that a choice of stages needs."""

    def __init__(self, bounds: Bounds, finest: float, coarsest: float) -> None:
        self.bounds, self.finest_resolution, self._coarsest = bounds, finest * bounds.width, coarsest

    def preview(self, resolution: float) -> Response:
        return _ideal(self.bounds, min(resolution / self.bounds.width, self._coarsest))

    def prepare(self, resolutions: Sequence[float], tolerance: float, *, is_pilot: bool = False) -> Experiment:
        raise AssertionError("A forecast takes no shots.")


@lru_cache(maxsize=256)
def shots_for(case: Case, resolution: float, half_width: float) -> float:
    """The shots of one stage that give this half-width, or infinity if that is hopeless."""
    perfect = max(case.perfect_shots(half_width), 1.0)
    designer = _designer(case, 2 * perfect)
    fit = designer.fit([_ideal(case.problem.bounds, resolution)], math.inf)
    design = designer.quickest(fit, half_width, _HOPELESS * perfect)
    return shots_to_record(float(design.shots[0])) if design.is_enough else math.inf


def cheapest_stages(
    case: Case, half_width: float, within: tuple[float, float], cost: Callable[[float], float], most: int, stages: float
) -> StageShots | None:
    """Those that a sum would choose for this half-width, or None if `most` shots do not reach it.

    Args:
        within: the finest and the coarsest resolution allowed.
        cost: that of one shot at a resolution.
        stages: the most that there may be.
    """
    bounds, perfect = case.problem.bounds, max(case.perfect_shots(half_width), 1.0)
    designer = replace(_designer(case, 2 * perfect), cost=lambda response: cost(response.nominal_width / bounds.width))
    choice = Ladder(_IdealBackend(bounds, *within), designer).chosen(half_width, min(most, _HOPELESS * perfect), stages)
    if not choice.design.is_enough:
        return None
    resolutions = (choice.design.fit.responses[stage].nominal_width / bounds.width for stage in choice.rungs)
    return StageShots(tuple(resolutions), tuple(map(shots_to_record, choice.shots.tolist())))


@lru_cache(maxsize=256)
def half_width_with(case: Case, stages: StageShots) -> float:
    designer = _designer(case, sum(stages.shots))
    fit = designer.fit([_ideal(case.problem.bounds, each) for each in stages.resolutions], math.inf)
    design = designer.narrowest(fit, np.array([1.0 * shots - leading_shots(shots) for shots in stages.shots]))
    on_the_truth = fit.forecast(
        design.solution.coefficients, design.solution.shots, _given(case, 1e30).weights(fit.mesh)
    )
    return on_the_truth.price + design.evidence / design.stake
