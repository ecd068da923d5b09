"""Pilot rounds, which find the sum's size and where the eigenvalues are.

Each is half of a design for a loose tolerance, and the tolerance tightens from one to the next. Since the guess starts
out hopeful, a fine stage is tried only once the readouts show eigenvalues that need it.
"""

import math
from dataclasses import replace

import numpy as np

from cvqpe.core import progress
from cvqpe.estimation.backend import PATIENCE
from cvqpe.estimation.corrected.knowledge import Knowledge
from cvqpe.estimation.corrected.ladder import FIRST_RUNG, Choice
from cvqpe.estimation.interval import shots_needed
from cvqpe.estimation.target import DEFAULT_MAX_SHOTS

# Tuning.
_FIRST_SHOTS = 32
_BUDGET, _FIXED_BUDGET = 1 / 8, 1 / 16  # of the shots allowed
_LAST, _LAST_IF_FIXED = 3.5, 4.5  # the last pilot's tolerance over the final one
_SHARE = 0.5  # of its design's shots, that a pilot takes
_CUT, _FAR_CUT = 4, 16  # by which the tolerance tightens, and the same while it is a hundred times too loose
_SURPRISE = 0.5  # of the tolerance: a wider gap means that the pilot found eigenvalues that it could not resolve
_NEGLIGIBLE = 1e-4  # of f's range: a sum that is smaller, and might be 0, is taken to be
_MOST_PILOTS = 60


def run_pilots(known: Knowledge) -> None:
    target, backend = known.target, known.backend
    budget = int(target.shots * (_FIXED_BUDGET if target.fixed else _BUDGET))
    if budget < 2 * _FIRST_SHOTS or known.moments.span == 0:
        return
    # With the setting and the shots both given, only the scores are open, and one pilot chooses those.
    is_only = target.fixed and not backend.tunable
    experiment = known.prepare([FIRST_RUNG], known.tolerance if is_only else known.moments.span, is_pilot=True)
    shots = budget // 2 if is_only else _FIRST_SHOTS
    experiment.expect([target.shots if target.fixed else shots])
    known.heed([FIRST_RUNG], experiment, known.draw(experiment, [shots]))
    known.learn(known.designer.mesh(known.ladder.preview(FIRST_RUNG)))
    known.mean = known.moments.mean
    if not is_only:
        with progress.task("Finding where the eigenvalues are", 1) as task:
            _tighten(known, budget, task)


def _tighten(known: Knowledge, budget: int, task: progress.Task) -> None:
    tolerance = math.sqrt(known.moments.variance) / 2
    while task.done < _MOST_PILOTS and (room := budget - known.shots.total()) >= _FIRST_SHOTS:
        last = _LAST_IF_FIXED if known.target.fixed else _LAST if known.caution == 1 else known.caution
        rough = max(math.sqrt(known.moments.variance) / 2, known.tolerance)
        tolerance = max(tolerance, min(last * known.tolerance, rough))
        choice, gap = _pilot(known, tolerance, room // 2)
        _check_cost(known, choice, tolerance)
        ratio = tolerance / (last * known.tolerance)
        task.done += 1
        task.total = task.done + 1 + math.log(max(ratio, 1), _CUT)
        expected = min(2 * choice.design.solution.gap, 0.85 * tolerance if choice.design.is_enough else math.inf)
        if gap > max(_SURPRISE * tolerance, expected):
            _limit_the_search(known, choice.finest, tolerance)
        elif ratio < 1.5 or not choice.design.is_enough or _SHARE * choice.shots.sum() > room / 2:
            return
        elif _is_zero(known, choice, tolerance):
            known.enough = tolerance
            return
        else:
            tolerance /= ratio ** (1 / math.ceil(math.log(ratio / 1.4, _CUT if ratio < 100 else _FAR_CUT)))


def _pilot(known: Knowledge, tolerance: float, most: int) -> tuple[Choice, float]:
    """The stages that were played, and the gap that their readouts show."""
    _, variance, span, _ = known.moments
    perfect = float(shots_needed(tolerance, variance, span, known.designer.risk))
    # A pointer that is forced too coarse could spend any number of shots on a slightly smaller gap.
    choice = known.ladder.for_pilot(tolerance, 1e6 * perfect)
    design, rungs, planned = choice.design, list(choice.rungs.values()), _SHARE * choice.shots
    planned *= min(most, math.inf if design.is_enough else 16 * perfect, planned.sum()) / planned.sum()
    experiment = known.prepare(rungs, max(tolerance, design.solution.gap), is_pilot=True)
    experiment.expect(planned.tolist())
    drawn = known.draw(experiment, np.ceil(planned).astype(int).tolist())
    known.heed(rungs, experiment, drawn)
    fit, coefficients = design.fit, design.solution.coefficients
    known.learn(fit.mesh)
    weights = known.designer.guess.weights(fit.mesh)
    seen = dict(zip(choice.rungs, zip(experiment.responses, drawn, strict=True), strict=True))
    known.mean = float(np.clip(fit.middle(coefficients, weights, seen), fit.mesh.ranges.min(), fit.mesh.ranges.max()))
    return choice, fit.forecast(coefficients, design.solution.shots, weights).gap


def _check_cost(known: Knowledge, choice: Choice, error: float) -> None:
    """Once the sum is known not to be 0, a job that could not finish is refused before its longer pilots."""
    if known.target.fixed or known.function.is_positive or known.transform.size(known.mean) > 3 * error:
        loosest = max(known.transform.allowed_within(known.target, known.mean, error)[1], known.tolerance)
        known.backend.check_cost(lambda *_: (known.ladder.resolution(choice.finest), loosest))


def _limit_the_search(known: Knowledge, rung: float, tolerance: float) -> None:
    """Eigenvalues that no pilot has resolved may sit on a jump of f. Look for them only as far as is quick."""
    ladder = known.ladder
    if known.function.jumps:
        while rung < ladder.deepest and known.backend.within(PATIENCE, ladder.preview(rung + 1))[1] <= tolerance:
            rung += 1
        known.ladder = replace(ladder, deepest=min(rung, ladder.deepest))


def _is_zero(known: Knowledge, choice: Choice, error: float) -> bool:
    """Whether the sum is lost in this error, and a small fraction of so small a sum would be out of reach."""
    target, transform = known.target, known.transform
    if known.function.is_positive or target.fixed:
        return False
    if transform.size(known.mean) > 3 * error or transform.allowed(target, known.mean) > error / 10:
        return False
    shots, finest = known.backend.within(PATIENCE, known.ladder.preview(choice.finest))
    reachable = known.noise_after(max(target.shots, DEFAULT_MAX_SHOTS)) / max(target.epsilon, 1e-3)
    return error <= max(
        reachable, _NEGLIGIBLE * known.moments.span / transform.n, 2 * finest, 2 * known.noise_after(shots)
    )
