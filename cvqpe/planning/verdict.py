"""Whether a plan is feasible, how far the device reaches, and why."""

import math
from dataclasses import dataclass
from functools import cached_property

from cvqpe.estimation.functions import LOG
from cvqpe.planning import advice
from cvqpe.planning.calibration import CALIBRATION_SHARE, ROOMY_CALIBRATION_SHARE
from cvqpe.planning.frontier import FINEST, rounded
from cvqpe.planning.rehearsal import Rehearsal, Rehearsed
from cvqpe.planning.requirements import best_conceivable, requirements
from cvqpe.planning.search import CostForecast, Reach, Search, unit_cost

# Tuning: if the real pointer needs this many times the shots forecast, up to so many stronger ones are tried.
_DISAPPOINTING, _STRONGER_TRIED = 2, 3
_ROOMY = 0.4  # of the target: a device whose whole allowance gives less has room to spare
_SURE = 0.98  # of the target: a device file may differ a little from its forecast, as by a measured squeezing


def _most_accurate(search: Search) -> Rehearsal:
    found = search.most_accurate()
    return Rehearsal(search.problem, found.schedule(found.whole_allowance))


def _is_feasible(search: Search) -> bool:
    """Whether a plan's last resort would meet the target: the most accurate stages, with all the shots allowed."""
    if search.most_accurate().miss > 1:
        return False
    rehearsal = _most_accurate(search)
    most = search.allowance.most_shots(search.frontier.device, rehearsal.schedule.mean_coupling)
    return rehearsal.confirmed(most).miss <= _SURE


@dataclass(frozen=True)
class Verdict:
    """All but `feasible` take several times as long as the plan itself, so each is worked out when it is first read.

    Attributes:
        found: the forecast for the best stages.
        rehearsal, run: the stages that were settled on, and what they gave.
    """

    search: Search
    found: CostForecast
    rehearsal: Rehearsal
    run: Rehearsed

    @classmethod
    def of(cls, search: Search) -> "Verdict":
        found, device = search.best(), search.frontier.device
        share = ROOMY_CALIBRATION_SHARE if found.feasible and found.miss < _ROOMY else CALIBRATION_SHARE
        forecast = math.ceil(sum(found.stages.shots) * ((1 - CALIBRATION_SHARE) / (1 - share)) ** 2)

        def rehearsed(rehearsal: Rehearsal) -> Verdict:
            most = search.allowance.most_shots(device, rehearsal.schedule.mean_coupling)
            run = rehearsal.settled(forecast, most) if found.feasible else rehearsal.at(min(forecast, most))
            return cls(search, found, rehearsal, run)

        best = rehearsed(Rehearsal(search.problem, found.schedule(found.stages), share))
        for step in range(1, 1 + _STRONGER_TRIED * found.feasible):
            if best.feasible and best.run.shots < _DISAPPOINTING * forecast:
                break
            if (stronger := found.schedule(found.stages, math.sqrt(2) ** step)) == best.rehearsal.schedule:
                break
            if (trial := rehearsed(Rehearsal(search.problem, stronger, share)))._merit >= best._merit:
                break
            best = trial
        if found.feasible and not best.feasible:
            last = _most_accurate(search)
            best = min(best, rehearsed(last), key=lambda verdict: verdict._merit)
        return best

    @property
    def _merit(self) -> tuple[float, float]:
        each = unit_cost(self.search.frontier.device, self.rehearsal.schedule.mean_coupling)
        return max(self.run.miss, 1), self.run.shots * each

    @property
    def feasible(self) -> bool:
        return bool(self.found.feasible and self.run.miss <= 1)

    @cached_property
    def reach(self) -> Reach | None:
        problem = self.search.problem
        return self.search.reach() if problem.function == LOG and not problem.is_zero else None

    @property
    def max_kappa(self) -> float | None:
        """The rehearsal has the last word on the problem's own κ."""
        largest, kappa = self.reach.kappa if self.reach else None, self.search.problem.kappa
        if self.reach is None or kappa is None:
            return largest
        if self.feasible:
            return max(largest or 0.0, rounded(kappa, 3, up=True))
        if largest is not None and largest >= kappa:
            return rounded(0.97 * kappa, 3) if kappa > 1.1 else None
        return largest

    @cached_property
    def limited_by(self) -> str | None:
        search, run, reach = self.search, self.run, self.reach
        if not self.feasible and run.lasting["stated uncertainties"] > run.case.allowed / 2:
            return "calibration"
        if (
            self.found.feasible
            and not self.feasible
            and run.gap > run.shot_noise
            and search.frontier.wall != "precision"
        ):
            return search.frontier.wall  # the real pointer is coarser than forecast
        below = 0.99 / FINEST if self.feasible else min(search.problem.kappa or 0, 0.99 / FINEST)
        if reach and reach.kappa and reach.kappa < below:
            return advice.limit(reach.forecast)  # several limits may be passed farther on; this is the first
        return None if self.feasible else advice.limit(self.found)

    @cached_property
    def requirements(self) -> dict[str, float] | None:
        if self.feasible or self.search.problem.is_zero:
            return None
        return requirements(self.search, _is_feasible)

    @cached_property
    def reason(self) -> str | None:
        """`limited_by` in a sentence, and what would still stand in the way of any device."""
        reason = advice.LIMITS.get(self.limited_by or "")
        if self.feasible or self.requirements:
            return reason
        if self.search.problem.is_zero:
            return "the sum cannot be told from 0, so no device would meet a relative target"
        last = self.limited_by
        if last not in ("shots", "calibration", "precision"):
            last = advice.limit(best_conceivable(self.search).most_accurate())
        return f"{reason}. No device would do" + ("" if last == self.limited_by else f": {advice.LIMITS[last]}")

    @cached_property
    def improvements(self) -> tuple[advice.Improvement, ...]:
        if self.search.problem.is_zero:
            return ()
        return advice.improvements(self.found, self.reach, self.max_kappa)
