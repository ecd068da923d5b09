"""The edge of the feasible region around a plan, as the squeezing and the shots allowed vary."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cvqpe.core import progress
from cvqpe.core.arrays import Floats
from cvqpe.core.errors import InputError
from cvqpe.planning.result import Plan
from cvqpe.planning.search import Search

# Tuning: a plan only forecasts, and no run's interval rests on it.
_SQUEEZINGS = 7


class Region(NamedTuple):
    """
    Attributes:
        edges: a row for each of the ascending `shots`, and NaN where nothing is feasible. If `is_kappa` they are the
            largest κ, and otherwise the least error as a multiple of the target.
    """

    squeezings: Floats
    available: float
    shots: list[int]
    edges: Floats
    is_kappa: bool


def feasible_region(plan: Plan, squeezings: Floats | None = None) -> Region:
    """Each point has exactly its squeezing, so that an optimum shows, and the best coupling and shift.

    With the squeezing available, the region's highest point is the plan's own `max_kappa`.
    """
    search, reach = plan._verdict.search, plan._verdict.reach
    frontier, allowance, available = search.frontier, search.allowance, plan.device["squeezing_db"]
    most = allowance.most_shots(frontier.device, 0.0)
    fewest = 10 ** math.ceil(math.log10(min(plan.shots, 1e5) if not plan.feasible else plan.shots))
    shots = [*(count for count in (fewest, 100 * fewest) if 3 * count < most), most]
    if squeezings is None:
        squeezings = np.union1d(np.linspace(0, min(max(available + 6, 18), 100), _SQUEEZINGS), [available])
    best = reach.forecast.setting.squeezing_db if reach else available
    squeezings = np.union1d(squeezings, [best])
    edges, finest = np.full((len(shots), len(squeezings)), np.nan), 1.0
    with progress.task("Mapping the feasible region", len(squeezings)) as task:
        for column, squeezing in enumerate(squeezings.tolist()):
            task.done = column
            try:
                fixed = replace(frontier, squeezing_db=squeezing)
            except InputError:  # this much squeezing passes a limit by itself
                continue
            for row, count in enumerate(shots):
                spend = replace(allowance, shots=count if count < most else allowance.shots)
                here, guess = Search(search.problem, fixed, spend), None
                if column and edges[row, column - 1] > 0:
                    guess = float(edges[row, column - 1]) * finest / fixed.settings[-1].resolution
                edges[row, column] = (here.reach(guess).kappa if reach else here.most_accurate().miss) or np.nan
            finest = fixed.settings[-1].resolution
    if reach:  # each search ends anywhere within its tolerance, and the plan's own has the last word
        largest = plan.max_kappa or np.nan
        edges[:, squeezings <= available] = np.minimum(edges[:, squeezings <= available], largest)
        edges[-1, squeezings == best] = largest
    return Region(squeezings, available, shots, edges, reach is not None)
