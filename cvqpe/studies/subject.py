"""One sum of one matrix, made ready to be estimated many times."""

import math
import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.sparse import diags_array

from cvqpe.core.errors import CvqpeWarning
from cvqpe.estimation.estimate import Estimate
from cvqpe.options.declaration import with_defaults
from cvqpe.pointers.response import Response
from cvqpe.simulation.engines.chebyshev.measure import RecurrencePlan, degree_for
from cvqpe.simulation.engines.exact import exact_seconds
from cvqpe.simulation.setup import SimulationOptions
from cvqpe.sums.general import spectral_sum
from cvqpe.sums.job import Job
from cvqpe.sums.quantities import Function, quantity_of

# Tuning: these change how long a comparison takes, never an error bar.
_WORTH_DIAGONALISING = 60.0  # seconds, once, for hundreds of runs
_SECONDS_PER_ENTRY, _GRID_POINTS = 1e-7, 2000  # of the response's channel
_RULE_DEGREE = 6  # a quadrature rule needs about this times the root of the degree that would resolve the pointer
_PROBE_ENTRIES_PER_SHOT = 32  # about what keeps the probes' error at a quarter of the shots'


class Subject:
    """If the matrix can be diagonalised, the runs use its diagonal form, which gives the same readouts.

    Attributes:
        function, transform: the f that shots average, and what turns its mean into the sum.
    """

    def __init__(self, source: Any, function: Function, options: Mapping[str, Any]) -> None:
        job = Job(source, quantity_of(function), options)
        setup, self.function, self.transform = job.setup, job.function, job.transform
        given = with_defaults(SimulationOptions, options)
        self.operator, self.bounds = setup.operator, setup.register.bounds
        self.seed, self.sparsity = setup.seed, self.operator.sparsity
        self._precondition, engine = given.precondition, given.engine
        self._common: dict[str, Any] = {
            "function": function,
            "confidence": job.target.confidence,
            "bounds": self.bounds,
        }
        is_quick = engine == "auto" and exact_seconds(self.operator) < _WORTH_DIAGONALISING
        self._levels: int | None = None  # distinct eigenvalues, once they are known
        if is_quick or engine == "exact":
            measure = setup.register.exact
            self._levels = len(measure.nodes)
            counts = np.rint(measure.weights * self.operator.n).astype(int)
            self._source, self._offset = diags_array(np.repeat(measure.nodes, counts)).tocsr(), setup.offset
        else:
            self._source, self._offset = source, 0.0
            self._common |= {"engine": engine, "bounds": given.bounds, "precondition": given.precondition}
        self.notes = setup.warnings()

    def run(self, **options: Any) -> Estimate:
        """An estimate, which carries its warnings and does not raise them. Give `atol`: an offset is added after."""
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", CvqpeWarning)
            found = spectral_sum(self._source, **(self._common | options))
        offset, (low, high) = self._offset, found.interval
        history = found._record.history + np.array([0, offset, offset, offset])
        return replace(
            found,
            value=found.value + offset,
            interval=(low + offset, high + offset),
            exact=None if found.exact is None else found.exact + offset,
            precondition=self._precondition,
            _record=replace(found._record, history=history, sparsity=self.sparsity),
        )

    def seconds(self, response: Response, shots: float) -> float:
        """The nominal time of one run, once the libraries are loaded. It is the same on every machine."""
        per_eigenvalue = _SECONDS_PER_ENTRY * response.channel(np.array([self.bounds.center])).matrix.nnz
        if self._levels is not None:
            return per_eigenvalue * (self._levels + _GRID_POINTS)
        n, degree = self.operator.n, degree_for(response.bandwidth(1e-4), self.bounds)
        if not self.function.jumps:
            degree = min(degree, math.ceil(_RULE_DEGREE * math.sqrt(degree)))
        plan = RecurrencePlan(degree, min(n, math.ceil(_PROBE_ENTRIES_PER_SHOT * shots / n)))
        moments = plan.seconds(self.operator) - RecurrencePlan(0, 1).seconds(self.operator)
        return 2 * moments + per_eigenvalue * (2 * degree + _GRID_POINTS)
