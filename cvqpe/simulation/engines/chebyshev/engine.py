"""The Chebyshev engine: it sizes each run of the recurrence, and reuses the last one while that is accurate enough."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

from cvqpe.core import machine, progress
from cvqpe.core.bounds import Bounds
from cvqpe.simulation.engines.chebyshev.controls import Traces
from cvqpe.simulation.engines.chebyshev.measure import (
    START_SECONDS,
    ChebyshevMeasure,
    RecurrencePlan,
    chebyshev_measure,
    degree_for,
    require_plan,
)
from cvqpe.simulation.engines.chebyshev.quadrature import Quadrature
from cvqpe.simulation.engines.chebyshev.scout import Scout
from cvqpe.simulation.engines.chebyshev.sizing import DENSITY_TAIL, PROBE_SHARE, Accuracy, density_plan
from cvqpe.simulation.engines.engine import Coupling, Engine, EngineRequest
from cvqpe.simulation.engines.simulation import Simulation
from cvqpe.simulation.register import Register

# Tuning:
_UNNOTICED_SECONDS = 3.0  # until the scout has taken this long, its trend is not trusted to refuse a job
_FORECAST_SLACK = 4  # a job that has begun may overrun the time limit this many times, rather than be lost
_SCOUT_RISK, _PILOT_RISK, _RUN_RISK = 1 / 4, 1 / 16, 2 / 3  # of what is left
_GROWTH = 1.2  # of the scout's degree, between looks at its error
_SIZING_PROBES = 64  # that show what a deflation leaves
_STALE = 2.5  # the `excess` up to which a run's degree is kept


class ChebyshevEngine(Engine):
    """Needs only products with the matrix.

    For a sum, their number grows at most as √κ. The true readout distribution needs the spectrum's width over the
    pointer's.
    """

    smooths_spectrum = True

    def __init__(self, register: Register, coupling: Coupling) -> None:
        super().__init__(register, coupling)
        self._scouts: dict[Bounds, Scout] = {}
        self._held: ChebyshevMeasure | None = None
        self._served: Simulation | None = None
        self._allowance, self._risk_left = 1.0, register.probe_risk

    def _is_beaten(self, seconds: float) -> bool:
        """Whether another engine would take over a job on which this one needs so long."""
        return False

    @property
    def has_probes(self) -> bool:
        return self._held is not None

    def find_bounds(self) -> None:
        self.register.search(self._is_beaten)

    def _scout(self, bounds: Bounds) -> Scout:
        if bounds not in self._scouts:
            risk = _SCOUT_RISK * self._risk_left
            self._scouts[bounds] = Scout(self.register.operator, bounds, risk, self.register.rng)
            self._risk_left -= risk
        return self._scouts[bounds]

    @cached_property
    def _traces(self) -> Traces | None:
        operator = self.register.operator
        return Traces(*operator.mean_and_variance()) if operator.has_entries else None

    def _refined(self, accuracy: Accuracy) -> Accuracy:
        return replace(accuracy, bounds=self.register.support, traces=self._traces) if accuracy.by_rule else accuracy

    def _rule_degree(self, accuracy: Accuracy) -> int:
        """Extend the scout until its degree is enough, or return a forecast if another engine would be quicker."""
        operator, scout, bounds = self.register.operator, self._scout(accuracy.bounds), accuracy.bounds
        if self._held is not None and self._held.bounds == bounds and accuracy.excess(self._held) <= _STALE:
            return self._held.plan.degree
        edge, last = math.sqrt(bounds.width / accuracy.function.length(bounds)), math.inf
        with progress.task("Chebyshev moments, until their degree is enough", 1) as task:
            while (excess := accuracy.excess(scout.measure)) > 1:
                so_far = replace(scout.measure.plan, makes_rule=True)
                # The error falls as a power of the degree until that resolves f's edge, and exponentially after.
                power = min(max(math.log(last / excess, _GROWTH), 0.3), 2)
                degree = min(so_far.degree * min(excess, 1e30) ** (1 / power), so_far.degree + edge * math.log(excess))
                whole, step = (replace(so_far, degree=math.ceil(each)) for each in (degree, _GROWTH * so_far.degree))
                spent, last = so_far.seconds(operator) - START_SECONDS, excess
                if self._is_beaten(min(whole.seconds(operator), 8 * spent)):
                    return max(whole.degree, step.degree)
                if not self._is_beaten(machine.time_limit()):
                    require_plan(operator, whole if spent > _UNNOTICED_SECONDS else step, self._allowance)
                task.total = task.done + max(whole.steps, step.steps) - so_far.steps
                scout.extend(step.degree, task)
        return scout.measure.plan.degree

    def _resolving_degree(self, request: EngineRequest, accuracy: Accuracy) -> int:
        """The degree that resolves the pointer. The scout is taken that far unless the job is too dear."""
        operator, scout = self.register.operator, self._scout(accuracy.bounds)
        degree = degree_for(request.frequency_for(accuracy.tail), accuracy.bounds)
        plan = replace(scout.measure.plan, degree=degree)
        is_alone = self._held is None or self._held.plan.probes == plan.probes
        if is_alone and not self._is_beaten(min(plan.seconds(operator), machine.time_limit())):
            require_plan(operator, plan, self._allowance)
            steps = plan.steps - scout.measure.plan.steps
            with progress.task(f"Chebyshev moments: {plan.steps} steps", steps, seconds=plan.seconds(operator)) as task:
                if steps > 0:
                    scout.extend(degree, task)
        return degree

    def _next(self, request: EngineRequest, keep: bool = False) -> tuple[RecurrencePlan | ChebyshevMeasure, float]:
        """A measure at hand that serves this request, or else the plan of a run; and the risk that a run would take.

        New probes for each run, and a share of the remaining risk, keep the bound valid though the plan adapts.
        """
        operator, bounds = self.register.operator, self.register.bounds
        if request.accuracy is None:
            return density_plan(operator.n, request.frequency_for(DENSITY_TAIL), bounds), self._risk_left / 2
        accuracy = self._refined(request.accuracy)
        degree = self._rule_degree(accuracy) if accuracy.by_rule else self._resolving_degree(request, accuracy)
        risk = self._risk_left * (_PILOT_RISK if accuracy.is_pilot else _RUN_RISK)
        at_hand = [self._scout(accuracy.bounds).measure]
        if self._held is not None and self._held.bounds == accuracy.bounds:
            at_hand.insert(0, self._held)
        seen = max(at_hand, key=lambda each: (each.plan.degree >= 0.8 * degree, each.plan.vectors, each.plan.degree))
        plan = accuracy.best_plan(operator, degree, seen, risk, keep)
        if request.response.period and not accuracy.by_rule:
            plan = replace(plan, rounding=0.0)  # the mean score ripples at the highest degree, where rounding errs most
        return next((each for each in at_hand if accuracy.is_served(each, plan, operator)), plan), risk

    def seconds(self, request: EngineRequest) -> float:
        plan, _ = self._next(request)
        return plan.seconds(self.register.operator) if isinstance(plan, RecurrencePlan) else 0.0

    def check_cost(self, rough: Accuracy, need: Callable[[float, float], EngineRequest]) -> None:
        """The scout supplies the mean and the deviation. The estimator never learns them."""
        if self._is_beaten(machine.time_limit()):
            return
        function, seen = rough.function, self._scout(self._refined(rough).bounds).measure
        nodes, weights = (seen.nodes, seen.weights) if seen.plan.degree > 512 or seen.rule is None else seen.rule
        mean = float(weights @ function.evaluate(nodes))
        plan, _ = self._next(need(mean, math.sqrt(max(float(weights @ (function.evaluate(nodes) - mean) ** 2), 0))))
        if isinstance(plan, RecurrencePlan):
            require_plan(self.register.operator, plan, self._allowance)
        self._allowance = _FORECAST_SLACK

    def finest_tolerance(self, seconds: float, request: EngineRequest) -> float:
        if self._is_beaten(seconds):
            return 0.0
        assert request.accuracy is not None
        operator, accuracy = self.register.operator, self._refined(request.accuracy)
        seen = self._scout(accuracy.bounds).measure
        degree = 2 * seen.plan.degree if accuracy.by_rule else degree_for(request.frequency_for(1e-6), accuracy.bounds)
        if RecurrencePlan(degree, 1).seconds(operator) > seconds:
            return math.inf
        probes = max(1, int(2**16 * seconds / RecurrencePlan(degree, 2**16).seconds(operator)))
        return accuracy.probe_error(operator.n, probes, seen, self.register.probe_risk / 4) / PROBE_SHARE

    def simulate(self, request: EngineRequest) -> Simulation:
        accuracy, before = request.accuracy and self._refined(request.accuracy), self._held
        self._held = self._measured(request, accuracy)
        if self._held is not before and self._held.plan.deflation:
            self._held = self._measured(request, accuracy, keep=True)
        if accuracy is None or not accuracy.by_rule:
            return self._held
        if not isinstance(self._served, Quadrature) or self._served.source is not self._held:
            self._served = Quadrature.of(self._held, self.register.operator, accuracy.function, accuracy.traces)
        return self._served

    def _measured(self, request: EngineRequest, accuracy: Accuracy | None, *, keep: bool = False) -> ChebyshevMeasure:
        (plan, risk), register = self._next(request, keep), self.register
        tail = DENSITY_TAIL if accuracy is None else accuracy.tail
        if isinstance(plan, ChebyshevMeasure):
            return plan if plan is self._held or accuracy is None or accuracy.by_rule else replace(plan, tail=tail)
        require_plan(register.operator, plan, self._allowance)
        bears = accuracy.bears if accuracy is not None and plan.rounding else None
        bounds = register.bounds if accuracy is None else accuracy.bounds
        held = self._held
        is_same = held is not None and (held.plan.deflation, held.plan.degree) == (plan.deflation, plan.degree)
        if plan.deflation and not (is_same or keep):
            plan, risk = replace(plan, probes=_SIZING_PROBES), _PILOT_RISK * self._risk_left
        self._risk_left -= risk
        earlier = held if is_same and plan.deflation else None
        return chebyshev_measure(
            register.operator, bounds, plan, risk=risk, tail=tail, rng=register.rng, bears=bears, earlier=earlier
        )
