"""The `corrected` method: pilots find where the eigenvalues are, and counted rounds then bracket the sum.

The pilots' shots are counted as spent, but stay out of the interval, which their loose brackets would only widen. Every
choice here is made before the shots that it governs, so none can change the coverage.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np

from cvqpe.core.arrays import Floats
from cvqpe.estimation.backend import Backend, Experiment, SourceError
from cvqpe.estimation.bracket import Bracket
from cvqpe.estimation.brackets.design import SETTLE, Design, Designer
from cvqpe.estimation.brackets.traces import KnownMoments
from cvqpe.estimation.corrected.knowledge import Knowledge
from cvqpe.estimation.corrected.ladder import Choice
from cvqpe.estimation.corrected.pilots import run_pilots
from cvqpe.estimation.functions import SpectralFunction
from cvqpe.estimation.misses import doubts, explain_miss, obstacle_to_finer
from cvqpe.estimation.outcome import Outcome
from cvqpe.estimation.readouts import Readouts
from cvqpe.estimation.risk import RiskLedger
from cvqpe.estimation.run import Round, Run
from cvqpe.estimation.target import Target
from cvqpe.estimation.transforms import MeanTransform

# Tuning.
_MOST_PLANS, _CAUTION = 6, 0.85  # each new plan's stages are chosen for this much less than the last one's
_STALE = 0.15  # of the half-width: a plan whose forecast moves by more is made again
_DISAPPOINTING = 3  # times the cost that was forecast before the check
_FIRST_ROUND, _LEAST_ROUND = 1 / 64, 1 / 24  # of a plan's stake
_PLANNED_SHARE = 0.7  # of the shots allowed, since a run may need more than its forecast
_ADVICE_MARGIN = 1.7


class _Plan(NamedTuple):
    """A checked design on an experiment, and what it was made from."""

    designer: Designer
    design: Design
    rungs: list[float]
    experiment: Experiment
    error: SourceError

    @property
    def half_width(self) -> float:
        return self.design.half_width + self.error.largest


def corrected(
    backend: Backend,
    function: SpectralFunction,
    transform: MeanTransform,
    target: Target,
    moments: KnownMoments | None = None,
) -> Outcome:
    known = Knowledge(backend, function, transform, target, moments)
    run_pilots(known)
    guess, counted = known.designer.guess, _Counted(known)
    run = counted.finished()
    obstacle, shots_needed = obstacle_to_finer(backend, run), cache(counted.shots_needed)

    def explain(run: Run, transform: MeanTransform) -> str:
        return explain_miss(run, transform, target, obstacle, known.shots_left > run.shots, shots_needed)

    converged, warnings = not target.wanted or transform.is_met(target, *run.history[-1][1:]), []
    if not target.wanted:
        warnings = doubts(run, transform, obstacle)
    elif not converged:
        warnings = [explain(run, transform)]
    return Outcome(
        run=run,
        rounds=counted.rounds,
        experiment=counted.plan.experiment,
        shots=known.shots,
        converged=converged,
        warnings=warnings,
        rescored=counted.rescored,
        guess=guess,
        extend=counted.extend,
        explain=explain,
    )


class _Counted:
    """The rounds that make the interval."""

    def __init__(self, known: Knowledge) -> None:
        self.known, self.target = known, known.target
        self.rounds: list[Round] = []
        self._plans: dict[tuple[Bracket, SpectralFunction], _Plan] = {}  # for each function, on a bracket's shots
        self.plan = self._planned(0.0)
        if not self.target.fixed and (share := self.plan.error.largest / self.plan.design.half_width) > _STALE:
            self.plan = self._refitted() if share < 0.6 else self._planned(self.plan.error.largest)
        self.run = Run(self._risks)

    @property
    def _risks(self) -> RiskLedger:
        return self.known.backend.charged(RiskLedger.at(self.target.confidence))

    def _chosen(self, room: float, caution: float, stages: float) -> tuple[Choice, float]:
        """Stages that would reach `caution` times the room, and the room itself or what must be settled for."""
        ladder, left = self.known.ladder, self.known.shots_left
        if self.known.takes_all:
            return ladder.chosen(room, left, stages, is_fixed=True), room
        choice = ladder.chosen(caution * room, _PLANNED_SHARE * left, stages)
        if choice.design.is_enough or choice.design.solution.gap <= choice.design.half_width / 2:
            return choice, room
        if choice.design.half_width > room:
            room = SETTLE * choice.design.half_width
        return ladder.chosen(room, left, stages), room

    def _room(self, error: float) -> float:
        """The half-width that is left, once the source's own approximations have taken `error`."""
        return max(self.known.tolerance - error, (SETTLE - 1) * error)

    def _planned(self, error: float, caution: float = 1.0) -> _Plan:
        """The check can find more ripple than the choice of stages saw. Fewer stages then hide less of it."""
        known, stages, plans = self.known, self.target.stages, []
        while stages:
            choice, room = self._chosen(self._room(error), caution * known.caution, stages)
            rungs = list(choice.rungs.values())
            plans.append(self._on(rungs, known.prepare(rungs, max(known.tolerance, choice.design.half_width)), room))
            design = plans[-1].design
            can_change = choice.design.is_enough and design.fit.responses[-1].period
            if not can_change or design.merit < (False, _DISAPPOINTING * choice.design.merit[1]):
                break
            stages = min(len(rungs) - 1, 2)
        return min(plans, key=lambda plan: plan.design.merit)

    def _on(self, rungs: list[float], experiment: Experiment, room: float) -> _Plan:
        known = self.known
        known.revise(risk=self._risks.shots)
        fit = known.designer.fit(experiment.responses, room)
        design = known.designer.checked(fit, 0 if known.takes_all else room, known.shots_left)
        plan = _Plan(known.designer, design, rungs, experiment, experiment.error(design.bracket))
        return self._plans.setdefault((design.bracket, known.function), plan)

    def _refitted(self) -> _Plan:
        """On the same stages, with the room that the source's error leaves."""
        return self._on(self.plan.rungs, self.plan.experiment, self._room(self.plan.error.largest))

    def finished(self) -> Run:
        if self.target.fixed:
            self._take_all()
            return self.run
        for count in range(_MOST_PLANS):
            if self._pursue(is_last=False):
                return self.run
            if not self._replanned(_CAUTION**count):
                break
        self._pursue(is_last=True)
        return self.run

    def _replanned(self, caution: float) -> bool:
        """False if a new plan would be of no use."""
        known, run = self.known, self.run
        if known.shots_left < run.shots:
            return False
        known.mean = run.mean
        known.learn(self.plan.design.fit.mesh)
        # A limit on the stages holds for all the rounds together.
        plan = self._refitted() if self.target.stages < math.inf else self._planned(self.plan.error.largest, caution)
        if is_useful := plan.design.solution.price + plan.error.largest < run.half_width:
            self.plan = plan
        return is_useful

    def _play(self, shots: Floats) -> bool:
        """One round. False if it could not be had."""
        plan, known = self.plan, self.known
        if shots.min() < 1:
            return False
        drawn = known.draw(plan.experiment, [int(each) for each in shots])
        round_ = _round(plan, drawn)
        self.run.add(round_)
        self.rounds.append(round_)
        if not self.target.fixed:
            known.heed(plan.rungs, plan.experiment, drawn)
        return True

    def _take_all(self) -> None:
        """In rounds that double, so that a plot can show the convergence."""
        known = self.known
        self.plan.experiment.expect([known.shots_left])
        first = max(_FIRST_ROUND * known.shots_left, 32)
        while True:
            shots = min(max(self.run.shots, first), known.shots_left)
            if not self._play(np.array([int(shots)], dtype=object)):
                return

    def _shots_for(self, stake: float) -> Floats:
        """Whole numbers in the design's proportions, within the shots that are left."""
        each, left = self.plan.design.solution.shots, self.known.shots_left
        if stake * each.min() > 1:  # so that the rarest stage wastes no part of a shot
            stake = math.ceil(stake * each.min()) / each.min()
        shots = np.ceil(stake * each * (1 - 1e-12))
        if shots.sum() <= 0.97 * left:
            return shots
        if len(each) == 1:
            return np.array([left], dtype=object)  # a count may be too large for a double
        return np.floor(each / each.sum() * (left - len(each)) * (1 - 1e-15)) + 1

    def _pursue(self, *, is_last: bool) -> bool:
        """Rounds of the present plan, until the run is over (True) or the plan has gone stale (False)."""
        known, run, plan = self.known, self.run, self.plan
        whole, each, aim = plan.design.stake, plan.design.solution.shots, plan.half_width
        # A source's error that was too small to plan again for is made up by a few more rounds.
        is_within_reach = not known.takes_all and aim <= (SETTLE + _STALE * plan.design.is_enough) * known.tolerance
        price = plan.design.solution.price + plan.error.largest
        first = min(max(_FIRST_ROUND * whole, 8 / each.min()), whole / 4)
        start, reviewed, need = run.stake, run.stake, whole
        while True:
            plan.experiment.expect((each * min(need, known.shots_left / each.sum())).tolist())
            stake = min(max(0.7 * need, _LEAST_ROUND * whole), max(run.stake - start, first))
            if not self._play(self._shots_for(stake)):
                return True
            is_met = known.transform.is_met(self.target, *run.history[-1][1:]) or run.half_width <= known.enough
            if is_met or known.shots_left == 0:
                return True
            if (done := (run.stake - start) / whole) < 0.24:
                continue
            allowed = max(known.transform.allowed(self.target, run.mean), known.enough)
            goal = allowed if is_within_reach else aim
            need = max(run.stake * (run.half_width - goal) / max(goal - price, (aim - price) / 4), 0)
            if not is_last and run.stake >= 2.5 * reviewed and (need > whole / 3 or not is_within_reach):
                reviewed = run.stake
                if self._is_stale() or abs(goal - aim) > aim / 4:
                    return False
            if done >= (3 if is_within_reach else 0.999):
                return is_last or not is_within_reach

    def _is_stale(self) -> bool:
        design = self.plan.design
        weights = self.known.designer.guess.weights(design.fit.mesh)
        now = design.fit.forecast(design.solution.coefficients, design.solution.shots, weights)
        return abs(now.price - design.solution.price) > _STALE * self.plan.half_width

    def extend(self, share: float) -> bool:
        return not self.target.fixed and self._play(self._shots_for(share * self.run.stake))

    def _plan_for(self, function: SpectralFunction, bracket: Bracket) -> _Plan:
        """The best for a function on the shots of this bracket's plan, by the guess that the plan was made from."""
        if (bracket, function) in self._plans:
            return self._plans[bracket, function]
        plan = self._plans[bracket, bracket.function]
        designer = replace(plan.designer, function=function)
        designer = replace(designer, level=designer.guess.moments(designer.mesh(bracket.responses[-1])).level)
        design = designer.checked_for(designer.fit(bracket.responses, math.inf), plan.design.shots)
        error = plan.experiment.error(design.bracket)
        return self._plans.setdefault((bracket, function), _Plan(designer, design, plan.rungs, plan.experiment, error))

    def rescored(self, function: SpectralFunction, rounds: Sequence[Round]) -> Run:
        run = Run(self.run.risks)
        for each in rounds:
            run.add(_round(self._plan_for(function, each.bracket), each.readouts))
        return run

    def shots_needed(self) -> float | None:
        """About how many in all would meet the target, on the safe side. None if no number would."""
        known, run = self.known, self.run
        if self.target.fixed:  # its rounds steered nothing, and so were not heeded
            for response, readouts in run.readouts.items():
                known.revise(
                    guess=known.designer.guess.updated(response, readouts, known.ladder.preview(self.plan.rungs[0]))
                )
        known.learn(self.plan.design.fit.mesh)
        allowed = known.transform.allowed(self.target, run.mean)
        least = max(known.transform.allowed_within(self.target, run.mean, 2 * run.stderr + run.bias)[0], allowed / 4)
        # An engine's error shrinks with the target, but a circuit's or a device's does not.
        lasting = abs(run.error.unmodeled) + abs(run.error.circuit)
        room = least - lasting - min(run.error.largest - lasting, least / 2)
        if room <= 0 or not (choice := known.ladder.chosen(room, 1e18, 1)).design.is_enough:
            return None
        design = known.designer.checked(choice.design.fit, room, 1e18)
        return _ADVICE_MARGIN * float(design.shots.sum()) if design.is_enough else None


def _round(plan: _Plan, readouts: tuple[Readouts, ...]) -> Round:
    """With the largest stake that every stage's shots allow."""
    stake = min(each.shots / per_stake for each, per_stake in zip(readouts, plan.design.solution.shots, strict=True))
    return Round(plan.design.bracket, plan.error, float(stake), readouts)
