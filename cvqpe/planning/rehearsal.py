"""Settling a plan's shots: recordings of its spectra are simulated, and analysed as `analyze` would."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from cvqpe.estimation.backend import SourceError
from cvqpe.estimation.brackets.design import Design, Designer
from cvqpe.estimation.run import Run
from cvqpe.laboratory.calibration_fit import with_stated
from cvqpe.laboratory.combination import designer_for, fixed_design, leading_shots, staked
from cvqpe.laboratory.uncertainty import ErrorLimits
from cvqpe.planning.blur import closed_form
from cvqpe.planning.calibration import CALIBRATION_SHARE
from cvqpe.planning.frontier import Setting, rounded
from cvqpe.planning.problem import Case, Problem
from cvqpe.pointers.encoding import Encoding
from cvqpe.pointers.noise import Conditions, has_register_noise
from cvqpe.pointers.qumode.gaussian import GaussianPointer
from cvqpe.pointers.response import Response
from cvqpe.simulation.backend import SimulatedStage
from cvqpe.simulation.engines.exact import ExactMeasure

# Tuning: a plan only forecasts, and no run's interval rests on it.
FEWEST_SHOTS = 400  # with fewer, the half-width scatters too widely from run to run
_FEWEST_OF_A_STAGE = 64
_TOGETHER = 1.1  # on the sum of the errors that the stated uncertainties leave one at a time
# The mean half-width must be this many standard deviations within the target. A few runs may understate those, so
# they are taken to be at least a share of the mean, and where the runs scatter by more than that, more are made.
_DEVIATIONS, _LEAST_SCATTER = 3.0, 0.02
_FIRST_RUNS, _TRIAL_RUNS = 2, 6
_FINAL_RUNS = ((_LEAST_SCATTER, 24), (0.15, 60))  # a wide scatter has a long tail, which only many runs show
_PLENTY = 300  # times a perfect pointer's shots: runs then hardly differ, and a finer mesh would gain little
_CONTENDER = 0.9  # of the worst case's miss: any other that reaches this gets as many runs
_AIM, _CLOSE_ENOUGH, _MOST_TRIALS = 0.96, 0.88, 5  # of the target


class Schedule(NamedTuple):
    """Settings from coarse to fine, and each one's share of the shots."""

    settings: tuple[Setting, ...]
    shares: tuple[float, ...]

    @property
    def mean_coupling(self) -> float:
        return sum(setting.coupling * share for setting, share in zip(*self, strict=True))

    def shots(self, total: int) -> tuple[int, ...]:
        """Each stage's. The largest takes what the others leave, once theirs are rounded to two digits."""
        fewest = min(_FEWEST_OF_A_STAGE, max(total // (2 * len(self.shares)), 1))
        shots = [int(rounded(max(share * total, fewest), 2)) for share in self.shares]
        shots[largest := self.shares.index(max(self.shares))] = 0
        shots[largest] = max(total - sum(shots), 1)
        return tuple(shots)


def planned_response(problem: Problem, setting: Setting) -> Response:
    noise = closed_form(setting.noise, setting.blur(problem.focus))
    tuner = GaussianPointer(squeezing_db=setting.squeezing_db, coupling=setting.coupling).on(Conditions(noise, noise))
    return tuner.response(Encoding.named("centered", problem.bounds, setting.shift), problem.bounds, 0.0)


class Rehearsed(NamedTuple):
    """The average run on the worst `case`. Errors are in the mean of f.

    Attributes:
        miss: the half-width that hardly any run passes, as a multiple of the target.
        scatter: the half-width's standard deviation from run to run, as a share of its mean.
        design: that of one of the runs.
        gap: the bracket's, from its middle.
        lasting: by source, the errors that the runs do not simulate.
    """

    shots: int
    miss: float
    scatter: float
    case: Case
    design: Design
    shot_noise: float
    gap: float
    lasting: dict[str, float]


class _Recordings:
    """Those of one spectrum, at each stage. Runs with the same shots are kept, and count towards later questions."""

    def __init__(self, case: Case, schedule: Schedule, responses: list[Response], calibration: float) -> None:
        self._calibration = calibration
        self.case, self._schedule, self._responses = case, schedule, responses
        spectrum, self._rng = ExactMeasure(case.eigenvalues, case.spectrum.weights, 0.0), np.random.default_rng(0)
        self._stages = [SimulatedStage(spectrum, response) for response in responses]
        self._runs: dict[int, list[tuple[float, float, float]]] = {}
        self._designs: dict[int, Design] = {}
        self._uncertain: dict[int, float] = {}
        self._plenty = max(int(min(_PLENTY * case.perfect_shots(case.allowed), 1e18)), 10**6)

    def _run(self, total: int) -> tuple[float, float, float]:
        """The half-width over the target, the shot noise and the gap."""
        problem, shots = self.case.problem, self._schedule.shots(total)
        counted = [each - leading_shots(each) for each in shots]
        seen = {
            stage.response: stage.draw(leading_shots(each), self._rng)
            for stage, each in zip(self._stages, shots, strict=True)
        }
        designer = designer_for(problem.function, problem.risks.shots, seen, min(total, 3 * self._plenty), None, None)
        design = self._designs[total] = fixed_design(designer, self._responses, counted)
        if _octaves(total) not in self._uncertain:
            self._uncertain[_octaves(total)] = self._uncertainty_error(designer, design, counted)
        run, lasting = Run(problem.risks), self._lasting(total)
        run.add(
            staked(design, SourceError(), [s.draw(n, self._rng) for s, n in zip(self._stages, counted, strict=True)])
        )
        (_, mean, low, high), more = run.history[-1], sum(lasting.values())
        value, low, high = problem.transform.result(mean, low - more, high + more)
        miss = max(value - low, high - value) / max(problem.transform.goal(problem.target, value), 1e-100)
        return miss, max(run.half_width - run.bias, 0), run.bias

    def _uncertainty_error(self, designer: Designer, exact: Design, counted: list[int]) -> float:
        """A design for all three uncertainties at once takes twenty times as long as one for each."""
        limits = with_stated(self.case.problem.uncertainties, None, self._responses[-1])
        singles = ErrorLimits(gain=limits.gain), ErrorLimits(width=limits.width), ErrorLimits(offset=limits.offset)
        designs = (
            fixed_design(replace(designer, uncertainty=each), self._responses, counted) for each in singles if each.axes
        )
        return _TOGETHER * sum(max(design.half_width - exact.half_width, 0) for design in designs)

    def _lasting(self, total: int) -> dict[str, float]:
        return {
            "register noise": self.case.register_bias(self._schedule.settings[-1].noise),
            "stated uncertainties": self._uncertain[_octaves(total)],
            "calibration": self._calibration * self.case.allowed,
        }

    def rehearsed(self, shots: int, count: int) -> Rehearsed:
        """From `count` runs. After the first few, a run that misses the target is the last."""
        case, runs = self.case, self._runs.setdefault(shots, [])
        count = _FIRST_RUNS if shots > self._plenty else count
        while len(runs) < count and (len(runs) < _TRIAL_RUNS or max(runs)[0] <= 1):
            runs.append(self._run(shots))
        misses, (mean, noise, gap) = np.array(runs)[:, 0], np.mean(runs, axis=0).tolist()
        scatter = float(misses.std(ddof=1)) / (mean + 1e-300)
        doubt = max(case.problem.transform.allowed(case.problem.target, case.mean) / case.allowed, 1.0)
        miss = doubt * max(float(misses.max()), mean * (1 + _DEVIATIONS * max(scatter, _LEAST_SCATTER)))
        return Rehearsed(shots, miss, scatter, case, self._designs[shots], noise, gap, self._lasting(shots))


def _octaves(shots: int) -> int:
    """The same for numbers of shots that are within a factor of about 8."""
    return shots.bit_length() // 3


@dataclass
class Rehearsal:
    """`calibration` is the share of the target that is left to a calibration's statistical errors."""

    problem: Problem
    schedule: Schedule
    calibration: float = CALIBRATION_SHARE

    def __post_init__(self) -> None:
        finest = self.schedule.settings[-1]
        self.responses = [planned_response(self.problem, setting) for setting in self.schedule.settings]
        cases = self.problem.cases(finest.resolution, has_register_noise(finest.noise))
        self._recordings = [_Recordings(case, self.schedule, self.responses, self.calibration) for case in cases]

    def at(self, shots: int, count: int = _FIRST_RUNS) -> Rehearsed:
        """Only the cases that could be the worst get `count` runs."""
        trials = {each: each.rehearsed(shots, _FIRST_RUNS) for each in self._recordings}
        least = _CONTENDER * min(max(trial.miss for trial in trials.values()), 1)
        contenders = (each for each, trial in trials.items() if trial.miss >= least)
        return max((each.rehearsed(shots, count) for each in contenders), key=lambda trial: trial.miss)

    def confirmed(self, shots: int) -> Rehearsed:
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
        while (trial := self.confirmed(shots)).miss > 1 and shots < most:
            # A wide scatter comes from leading parts that missed a rare eigenvalue, and a few more shots soon end that.
            shots, growth = neat(shots * max(growth, min(trial.miss, 1.2) ** 2)), growth**1.5
        return trial
