"""The first few probes. Their recurrence is continued, never repeated, when a higher degree is needed.

They show what degree and how many probes a sum needs. On a large matrix they are often enough themselves.
"""

import math
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np

from cvqpe.core import machine, progress
from cvqpe.core.arrays import Floats
from cvqpe.core.bounds import Bounds
from cvqpe.operators.operator import Operator
from cvqpe.simulation.engines.chebyshev.measure import ChebyshevMeasure, RecurrencePlan, recurrence_for, require_plan
from cvqpe.simulation.engines.chebyshev.moments import Starts, as_moments, checked_overlaps, shares_rows
from cvqpe.simulation.engines.chebyshev.recurrence import Recurrence

# Tuning:
_ENTRIES, _MOST_PROBES = 2**22, 8  # n·probes, and probes
_FIRST_DEGREE = 16


class Scout:
    """`measure` holds the moments so far. `risk` is the probability that the bound on these probes' error fails."""

    def __init__(self, operator: Operator, bounds: Bounds, risk: float, rng: np.random.Generator) -> None:
        probes = min(2 ** max(0, int(math.log2(_ENTRIES / operator.n))), _MOST_PROBES, operator.n)
        require_plan(operator, RecurrencePlan(_FIRST_DEGREE, probes))
        recurrence = recurrence_for(operator, bounds, RecurrencePlan(8 * _FIRST_DEGREE, probes))
        self._plan = RecurrencePlan(0, min(probes, recurrence.widest), recurrence.rounding)
        self._n, self._bounds, self._risk, seed = operator.n, bounds, risk, int(rng.integers(2**63))
        starts = Starts.probes(operator.n, self._plan.probes)
        self._steps = operator.shared.replayed(
            f"scout {bounds} {seed}", _steps(operator, bounds, recurrence, starts, seed)
        )
        self._rows: list[Floats] = []
        self.extend(_FIRST_DEGREE)

    def extend(self, degree: int, task: progress.Task | None = None) -> ChebyshevMeasure:
        """To at least this degree. The `task` counts steps."""
        while 2 * (len(self._rows) - 1) < degree:
            self._rows.append(next(self._steps))
            if task is not None:
                task.done += 1
        moments = as_moments(np.array(self._rows))
        plan = replace(self._plan, degree=len(moments) - 1)
        self.measure = ChebyshevMeasure.of(moments, self._bounds, self._n, plan, self._risk)
        return self.measure


def _steps(operator: Operator, bounds: Bounds, recurrence: Recurrence, starts: Starts, seed: int) -> Iterator[Floats]:
    threads = machine.threads() if recurrence.is_threaded and shares_rows(operator) else 1
    start = starts.block(0, starts.count, seed)
    with ThreadPoolExecutor(threads) as pool:
        for rows in checked_overlaps(operator, bounds, recurrence, start, 2**62, pool, threads):
            yield from rows / starts.divisor
