"""Settling a plan's shots by running the estimator itself, on the planned pointer and the plan's spectra."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from cvqpe.estimation.backend import Backend, SourceError
from cvqpe.estimation.bracket import Bracket
from cvqpe.estimation.corrected.method import corrected
from cvqpe.estimation.risk import RiskLedger
from cvqpe.planning.blur import closed_form
from cvqpe.planning.frontier import Setting, rounded
from cvqpe.planning.problem import Case, Problem
from cvqpe.pointers.encoding import Encoding
from cvqpe.pointers.noise import Conditions, has_register_noise
from cvqpe.pointers.qumode.gaussian import GaussianPointer
from cvqpe.pointers.response import Response
from cvqpe.simulation.backend import SimulatedExperiment, SimulatedStage
from cvqpe.simulation.engines.chebyshev.sizing import LARGEST_SHARE
from cvqpe.simulation.engines.exact import ExactMeasure

# Tuning: a plan only forecasts, and no run's interval rests on it.
FEWEST_SHOTS = 400  # with fewer, the half-width scatters too widely from run to run
# The mean half-width must be this many standard deviations within the target. A few runs may understate those, so
# they are taken to be at least a share of the mean, and where the runs scatter by more than that, more are made.
_DEVIATIONS, _LEAST_SCATTER = 3.0, 0.02
_FIRST_RUNS, _TRIAL_RUNS = 2, 6
_FINAL_RUNS = ((_LEAST_SCATTER, 24), (0.15, 60))  # a wide scatter has a long tail, which only many runs show
_CONTENDER = 0.9  # of the worst case's miss: any other that reaches this gets as many runs
_AIM, _CLOSE_ENOUGH, _MOST_TRIALS = 0.96, 0.88, 5  # of the target


def planned_response(problem: Problem, setting: Setting) -> Response:
    centered = Encoding.named("centered", problem.bounds)
    noise = closed_form(setting.noise, float(setting.blur(problem.focus).kerr[0]))
    tuner = GaussianPointer(squeezing_db=setting.squeezing_db, coupling=setting.coupling).on(Conditions(noise, noise))
    return tuner.response(replace(centered, shift=centered.shift + setting.shift), problem.bounds, 0.0)


class _Experiment(SimulatedExperiment):
    """With the errors that the plan forecasts, in place of an engine's own."""

    forecast_error = 0.0

    def error(self, bracket: Bracket) -> SourceError:
        return SourceError(self.forecast_error, self.forecast_error)


class _Backend(Backend):
    """One response, on one case's spectrum."""

    tunable = False

    def __init__(self, case: Case, response: Response, register_bias: float) -> None:
        self.bounds, self.case, self.register_bias, self._response = case.problem.bounds, case, register_bias, response
        stage = SimulatedStage(ExactMeasure(case.eigenvalues, case.spectrum.weights, 0.0), response)
        self._experiment = _Experiment([stage], np.random.default_rng(0))

    def preview(self, resolution: float) -> Response:
        return self._response

    def prepare(self, resolutions: Sequence[float], tolerance: float, *, is_pilot: bool = False) -> _Experiment:
        self._experiment.forecast_error = self.register_bias
        if self.case.problem.probed is not None:
            self._experiment.forecast_error += LARGEST_SHARE * tolerance
        return self._experiment

    def charged(self, risks: RiskLedger) -> RiskLedger:
        return risks if self.case.problem.probed is None else risks.with_probes()


class Rehearsed(NamedTuple):
    """The average run on the worst `case`. Errors are in the mean of f.

    Attributes:
        miss: the half-width that hardly any run passes, as a multiple of the target.
        scatter: the half-width's standard deviation from run to run, as a share of its mean.
        gap: the bracket's, from its middle.
    """

    shots: int
    miss: float
    scatter: float
    case: Case
    shot_noise: float
    gap: float
    register_bias: float
    simulation_error: float


@dataclass
class Rehearsal:
    problem: Problem
    setting: Setting

    def __post_init__(self) -> None:
        self.response, noise = planned_response(self.problem, self.setting), self.setting.noise
        cases = self.problem.cases(self.setting.resolution, has_register_noise(noise))
        self._backends = [_Backend(case, self.response, case.register_bias(noise)) for case in cases]
        self._rows: dict[tuple[_Backend, int], list[tuple[float, ...]]] = {}

    def _runs(self, backend: _Backend, shots: int, count: int) -> Rehearsed:
        """Earlier runs with the same shots count too. After the first few, a run that misses the target is the last."""
        problem, case, rows = self.problem, backend.case, self._rows.setdefault((backend, shots), [])
        target, transform = replace(problem.target, shots=shots, fixed=True, wanted=False), problem.transform
        while len(rows) < count and (len(rows) < _TRIAL_RUNS or max(rows)[0] <= 1):
            run = corrected(backend, problem.function, transform, target).run
            value, low, high = transform.result(*run.history[-1][1:])
            miss = max(value - low, high - value) / max(transform.goal(target, value), 1e-100)
            noise = max(run.half_width - run.systematic, 0)
            rows.append((miss, noise, run.bias, max(run.error.largest - backend.register_bias, 0)))
        misses, (mean, noise, gap, simulation) = np.array(rows)[:, 0], np.mean(rows, axis=0).tolist()
        scatter = float(misses.std(ddof=1)) / (mean + 1e-300)
        doubt = max(transform.allowed(target, case.mean) / case.allowed, 1.0)
        miss = doubt * max(float(misses.max()), mean * (1 + _DEVIATIONS * max(scatter, _LEAST_SCATTER)))
        simulation *= problem.probed is not None  # or else it is rounding
        return Rehearsed(shots, miss, scatter, case, noise, gap, backend.register_bias, simulation)

    def at(self, shots: int, count: int = _FIRST_RUNS) -> Rehearsed:
        """Only the cases that could be the worst get `count` runs."""
        trials = {backend: self._runs(backend, shots, _FIRST_RUNS) for backend in self._backends}
        least = _CONTENDER * min(max(trial.miss for trial in trials.values()), 1)
        contenders = (backend for backend, trial in trials.items() if trial.miss >= least)
        return max((self._runs(backend, shots, count) for backend in contenders), key=lambda trial: trial.miss)

    def _confirmed(self, shots: int) -> Rehearsed:
        trial = self.at(shots, _TRIAL_RUNS)
        for scatter, count in _FINAL_RUNS:
            if trial.miss <= 1 and trial.scatter > scatter:
                trial = self.at(shots, count)
        return trial

    def settled(self, guess: float, most: int) -> Rehearsed:
        """About the fewest shots that meet the target, or else the `most`."""

        def neat(shots: float) -> int:
            return min(int(rounded(min(max(shots, FEWEST_SHOTS), most), 2, up=True)), most)

        trial, slope, enough = self.at(neat(guess), _TRIAL_RUNS), 0.5, most
        for _ in range(_MOST_TRIALS):
            enough = min(enough, trial.shots) if trial.miss <= 1 else enough
            factor = min(max(max(trial.miss, 1e-3) / _AIM, 0.1), 10) ** (1 / slope)
            shots = min(neat(trial.shots * factor), enough)
            if _CLOSE_ENOUGH <= trial.miss <= 1 or shots == trial.shots:
                break
            last, trial = trial, self.at(shots, _TRIAL_RUNS)
            if last.miss > 0 < trial.miss:
                slope = min(max(math.log(last.miss / trial.miss) / math.log(trial.shots / last.shots), 0.1), 1)
        shots, growth = trial.shots if trial.miss <= 1.1 else enough, 1.12
        while (trial := self._confirmed(shots)).miss > 1 and shots < most:
            # A wide scatter comes from pilots that missed a rare eigenvalue, and a few more shots soon end that.
            shots, growth = neat(shots * max(growth, min(trial.miss, 1.2) ** 2)), growth**1.5
        return trial
