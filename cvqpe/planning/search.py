"""The cheapest stages for a problem, and the largest κ within reach, by forecasts.

Each forecast costs one of the estimator's designs, so the searches are made to need few.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

from cvqpe.devices.device import Device
from cvqpe.planning.calibration import CALIBRATION_SHARE, uncertainty_error
from cvqpe.planning.forecast import StageShots, cheapest_stages, half_width_with, shots_for
from cvqpe.planning.frontier import FINEST, Frontier, Setting, rounded
from cvqpe.planning.problem import Case, Problem
from cvqpe.planning.rehearsal import FEWEST_SHOTS, Schedule
from cvqpe.pointers.noise import REGISTER_FIELDS, has_register_noise

# Tuning: a plan only forecasts, and no run's interval rests on it.
_MARGIN = 1.05  # of the half-width, which differs from run to run
# Powers of the coupling, by which a stronger one is handicapped: twice the coupling must save 6% of the cost, or if
# the target is missed, 2% of the error.
_COST_HANDICAP, _ERROR_HANDICAP = 0.09, 0.03
_COARSEST, _LIKELY, _AMPLE = 16.0, 3.0, 0.5  # resolutions, in units of the length over which f bends
_AMPLE_SHOTS = 1000  # times those of a perfect pointer
_STAGE_STEP, _MOST_COARSER = 8.0, 4  # the least ratio of two stages' resolutions, and how many share a time limit
_OFFSET_SHARE = 0.15  # of the target, that an uncertain offset and width may cost at a coarse stage
_LEAST_KAPPA, _KAPPA_STEP = 1.1, 1.06
_CLOSE_ENOUGH, _CLOSE_IF_GUESSED = 0.03, 0.05  # log of the error over the target, at the largest κ


@dataclass(frozen=True)
class Allowance:
    """What a run may spend."""

    shots: int
    seconds: float
    stages: float = math.inf

    def most_shots(self, device: Device, coupling: float) -> int:
        """At this coupling, or at several whose mean over the shots it is."""
        each = device.shot_seconds(coupling)
        return max(1, int(min(self.shots, self.seconds / each))) if each else self.shots


def unit_cost(device: Device, coupling: float) -> float:
    """One shot's seconds if the device gives its timing, or else its coupling."""
    return device.shot_seconds(coupling) or coupling


@dataclass(frozen=True)
class CostForecast:
    """The forecast for stages that are no finer than one setting. Each figure is worked out when it is first read.

    Attributes:
        cases: the spectra on which the target must be met.
    """

    search: "Search"
    setting: Setting
    resolution: float
    cases: tuple[Case, ...]

    @property
    def most(self) -> int:
        """The shots allowed at this setting."""
        return self._most_at(self.resolution)

    def _coupling(self, resolution: float) -> float:
        is_coarser = resolution > self.resolution * (1 + 1e-9)
        return (self.search.frontier.weakest(resolution) if is_coarser else self.setting).coupling

    def _most_at(self, resolution: float) -> int:
        return self.search.allowance.most_shots(self.search.frontier.device, self._coupling(resolution))

    def _unit_cost(self, resolution: float) -> float:
        return unit_cost(self.search.frontier.device, self._coupling(resolution))

    @property
    def _coarsest(self) -> float:
        return max(self.search.coarsest, self.resolution)

    def _lasting(self, case: Case) -> float:
        """The error that no shots reduce. Every stage is charged the finest one's register noise."""
        coarsest = self.search.frontier.weakest(self._coarsest) if self._coarsest > self.resolution else self.setting
        return case.register_bias(self.setting.noise) + uncertainty_error(case, coarsest)

    @cached_property
    def whole_allowance(self) -> StageShots:
        """Where time is short, coarser stages share it equally, as long as each gets far more shots."""
        resolutions, step = [self.resolution], max(_STAGE_STEP, self.resolution ** (-1 / _MOST_COARSER))
        while len(resolutions) < self.search.stages and not self.has_ample_shots:
            coarser = min(step * resolutions[0], self._coarsest)
            if self._most_at(coarser) < 4 * self._most_at(resolutions[0]):
                break
            resolutions.insert(0, coarser)
        shots = (max(self._most_at(each) // len(resolutions), 1) for each in resolutions)
        return StageShots(tuple(resolutions), tuple(shots))

    def _miss(self, case: Case) -> float:
        resolutions, shots = self.whole_allowance
        if self.has_ample_shots:  # a few less make no difference, and like devices then share their forecasts
            shots = tuple(int(2 ** (math.floor(3 * math.log2(each)) / 3)) for each in shots)
        return float(half_width_with(case, StageShots(resolutions, shots)) + self._lasting(case)) / _room(case)

    @cached_property
    def _misses(self) -> list[float]:
        return list(map(self._miss, self.cases))

    def is_within(self, miss: float) -> bool:
        """Whether `miss` is at most this, with as few designs as will tell."""
        has_room = all(self._lasting(case) < miss * _room(case) for case in self.cases)
        return has_room and all(self._miss(case) <= miss for case in self.cases)

    @cached_property
    def _needs(self) -> list[float]:
        """Each case's shots, in one stage."""
        rooms = [_room(case) - self._lasting(case) for case in self.cases]
        return [
            shots_for(case, self.resolution, room)
            if room > 0 and case.perfect_shots(room) < 2 * self.most
            else math.inf
            for case, room in zip(self.cases, rooms, strict=True)
        ]

    @cached_property
    def _cheapest(self) -> StageShots | None:
        """None if the allowance does not cover it."""
        search = self.search
        if search.stages == 1:
            shots = max(*self._needs, min(FEWEST_SHOTS, self.most))
            return StageShots((self.resolution,), (int(shots),)) if shots <= self.most else None
        if self.miss > 1:
            return None
        (case,), within = self.cases, (self.resolution, self._coarsest)
        room, most = _room(case) - self._lasting(case), self._most_at(self._coarsest)
        found = cheapest_stages(case, room, within, self._unit_cost, most, search.stages)
        spent = found and sum(shots / self._most_at(each) for each, shots in zip(*found, strict=True))
        return found if spent and spent <= 1 else None

    @property
    def miss(self) -> float:
        """The half-width that the whole allowance gives, as a multiple of the target."""
        return float(max(self._misses))

    @property
    def feasible(self) -> bool:
        return self._cheapest is not None or self.miss <= 1

    @property
    def stages(self) -> StageShots:
        return self._cheapest or self.whole_allowance

    @property
    def cost(self) -> float:
        return sum(shots * self._unit_cost(each) for each, shots in zip(*self.stages, strict=True))

    def schedule(self, stages: StageShots, sharper: float = 1.0) -> Schedule:
        """These stages on the device, with the finest made `sharper`. They all have its squeezing and shift."""
        frontier, (resolutions, shots) = self.search.frontier, stages
        is_own = sharper == 1 and math.isclose(resolutions[-1], self.resolution)
        finest = self.setting if is_own else frontier.weakest(resolutions[-1] / sharper)
        shares = {finest: shots[-1] / sum(shots)}
        if len(resolutions) > 1:
            frontier = replace(frontier, squeezing_db=finest.squeezing_db, shift=finest.shift)
            for resolution, count in zip(resolutions[:-1], shots, strict=False):
                setting = frontier.weakest(resolution)
                setting = setting if setting.coupling < finest.coupling else finest
                shares[setting] = shares.get(setting, 0.0) + count / sum(shots)
        settings = tuple(sorted(shares, key=lambda setting: setting.coupling))
        return Schedule(settings, tuple(shares[setting] for setting in settings))

    @property
    def has_ample_shots(self) -> bool:
        """Whether the bracket's gap sets the error, so that a few times more or fewer shots change it little."""
        return all(self.most > _AMPLE_SHOTS * case.perfect_shots(case.allowed) for case in self.cases)

    def worst_case(self, *, by_shots: bool) -> int:
        """The place of the case that needs the most shots, or else of the one that misses most."""
        if len(self.cases) == 1:
            return 0
        figures = self._needs if by_shots else self._misses
        return figures.index(max(figures))


def _room(case: Case) -> float:
    return (1 - CALIBRATION_SHARE) * case.allowed / _MARGIN


def _by_error(forecast: CostForecast) -> tuple[bool, float]:
    return True, forecast.miss * forecast.setting.coupling**_ERROR_HANDICAP


def _by_cost(forecast: CostForecast) -> tuple[bool, float]:
    if not forecast.feasible:
        return _by_error(forecast)
    return False, forecast.cost * forecast.setting.coupling**_COST_HANDICAP


class Reach(NamedTuple):
    """The largest κ, or None if not even a well-conditioned matrix is within reach; and the last forecast near it."""

    kappa: float | None
    forecast: CostForecast


@dataclass(frozen=True)
class Search:
    """Rung k of its ladder is the weakest setting with a resolution of 2^(−k/2) of the bounds' width.

    Attributes:
        only: the place of the one case to forecast, if it is known which is the worst. A noisy register needs them
            all, since the best coupling then balances one case's bias against another's gap.
    """

    problem: Problem
    frontier: Frontier
    allowance: Allowance
    only: int | None = None

    @property
    def stages(self) -> float:
        """The most that there may be. The worst spectra sit at the lower bound, and gain nothing from a second."""
        return 1 if self.problem.spectrum is None or self.frontier.coupling else self.allowance.stages

    @cached_property
    def coarsest(self) -> float:
        """The resolution that no stage should exceed: a coarse one suffers most from an uncertain offset or width."""
        if self.stages == 1:
            return 0.0
        (case,), resolution, finest = self.problem.cases(0.0), 0.25, self.frontier.settings[-1]
        most = uncertainty_error(case, finest) + _OFFSET_SHARE * case.allowed
        while uncertainty_error(case, self.frontier.weakest(resolution)) > most:
            resolution /= 2
        return resolution

    def at_kappa(self, kappa: float) -> "Search":
        return replace(self, problem=self.problem.at_kappa(kappa))

    def on(self, device: Device) -> "Search":
        return replace(self, frontier=replace(self.frontier, device=device))

    def forecast(self, setting: Setting, resolution: float | None = None) -> CostForecast:
        resolution = resolution or setting.resolution
        cases = self.problem.cases(resolution, has_register_noise(setting.noise))
        if self.only is not None and not has_register_noise(setting.noise):
            cases = cases[: self.only + 1][-1:]
        return CostForecast(self, setting, resolution, cases)

    def _at(self, resolution: float) -> CostForecast:
        """A setting that is a little finer is forecast at this very resolution, so that devices share the work."""
        setting = self.frontier.weakest(resolution)
        is_close = (
            1 <= resolution / setting.resolution < 1.025 * 2 ** (1 / self.frontier.per_octave)
            and setting != self.frontier.settings[-1]
        )
        return self.forecast(setting, resolution if is_close else None)

    def _time_costs_accuracy(self, forecast: CostForecast) -> bool:
        """If it does not, a weaker coupling cannot narrow the interval."""
        device, noise = self.frontier.device, forecast.setting.noise
        if any(getattr(noise, name) > getattr(device.at(0.0), name) for name in REGISTER_FIELDS):
            return True
        return forecast.most < 0.8 * self.allowance.most_shots(device, 0.0) and not forecast.has_ample_shots

    def _walk(self, merit: Callable[[CostForecast], tuple[bool, float]], near: float | None) -> CostForecast:
        """The rung of least merit, by strides that shorten. They are short from the start `near` a given resolution."""
        start = max(near or _LIKELY * self.problem.bend, self.frontier.settings[-1].resolution)
        rung = math.ceil(-2 * math.log2(start) - 1e-9)
        found = self._at(2 ** (-rung / 2))
        for stride in (1,) if near else (3, 1):
            first = rung
            for step in (stride, -stride):
                if step < 0 and (rung != first or (merit(found)[0] and not self._time_costs_accuracy(found))):
                    break
                while (trial := self._at(2 ** (-(rung + step) / 2))).setting != found.setting:
                    if merit(trial) >= merit(found):
                        break
                    found, rung = trial, rung + step
        return found

    def best(self, near: float | None = None) -> CostForecast:
        """The cheapest feasible stages, or else those that miss least.

        The estimator chooses its finest stage by itself, but it knows neither the register's noise nor a time limit.
        """
        if self.stages == 1:
            return self._walk(_by_cost, near)
        accurate = self.most_accurate(near)
        if accurate.miss <= 1 and self._time_costs_accuracy(accurate):
            return self._walk(_by_cost, near or accurate.resolution)
        return accurate

    def most_accurate(self, near: float | None = None) -> CostForecast:
        """About the setting with which the allowance buys the narrowest interval."""
        fine = self._at(_AMPLE * self.problem.bend)
        return self._walk(_by_error, near) if self._time_costs_accuracy(fine) or self.problem.function.kinks else fine

    def within(self, miss: float, near: float | None) -> CostForecast | None:
        """A forecast that misses by no more than this, or None. The resolution `near` is tried first."""
        if near and self._time_costs_accuracy(same := self._at(near)) and same.is_within(miss):
            return same
        best = self.most_accurate(near)
        return best if best.is_within(miss) else None

    def reach(self, guess: float | None = None, near: float | None = None) -> Reach:
        """For log det. `near` is about the best resolution at the κ that is guessed."""
        tried: list[CostForecast] = []

        def excess(kappa: float) -> float:
            tried.append(self.at_kappa(kappa).most_accurate(tried[-1].resolution if tried else near))
            return math.log(tried[-1].miss)

        start = guess or _COARSEST / self.frontier.settings[-1].resolution
        if guess is None and has_register_noise(self.frontier.settings[-1].noise):
            start = min(start, self.problem.kappa or start)
        return Reach(_root(excess, start, _CLOSE_IF_GUESSED if guess else _CLOSE_ENOUGH), tried[-1])


def _root(excess: Callable[[float], float], start: float, tolerance: float) -> float | None:
    """The κ at which a rising `excess` passes 0, by secants in log κ. None if it is above 0 from the start."""

    def neat(kappa: float) -> float:
        return rounded(min(max(kappa, _LEAST_KAPPA), 1 / FINEST), 3)

    low, high, here, slope = 0.0, math.inf, neat(start), 1.0
    value = excess(here)
    while abs(value) > tolerance:
        low, high = (here, high) if value < 0 else (low, here)
        if high <= max(_KAPPA_STEP * low, _LEAST_KAPPA) or low >= 1 / FINEST:
            return low or None
        there = here * math.exp(-value / slope)
        if low and high < math.inf:  # keep away from the bracket's ends, so that it shrinks
            gap = (high / low) ** 0.15
            there = min(max(there, low * gap), high / gap)
        if (there := neat(there)) in (low, high):
            return low or None
        last, value = value, excess(there)
        here, slope = there, max((value - last) / math.log(there / here), slope / 8, 1e-3 * abs(value), 0.01)
    return here
