"""What every sum does: check the options, set up the simulator, run the estimator, and build the result."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from typing import Annotated, Any

import numpy as np

from cvqpe.core.errors import InputError, TooFineError, TooLargeError
from cvqpe.devices.equipment import LimitOptions
from cvqpe.devices.saved_plan import load_plan
from cvqpe.estimation.brackets.traces import KnownMoments
from cvqpe.estimation.corrected.method import corrected
from cvqpe.estimation.estimate import Estimate
from cvqpe.estimation.functions import LOG
from cvqpe.estimation.outcome import Outcome
from cvqpe.estimation.paper import paper
from cvqpe.estimation.run import Run
from cvqpe.estimation.target import MOST_SHOTS, StageOptions, Target, TargetOptions
from cvqpe.estimation.transforms import MeanTransform
from cvqpe.operators.classical import classical_logdet, holds_spectrum
from cvqpe.operators.domains import Logarithmic, NonNegative
from cvqpe.operators.jacobi import jacobi_advice
from cvqpe.operators.operator import Operator
from cvqpe.operators.spectral_bounds import broken_bounds, padded
from cvqpe.options.declaration import Option, panel, with_defaults
from cvqpe.simulation.backend import SimulatedBackend, SimulatedExperiment
from cvqpe.simulation.engines.simulation import Simulation
from cvqpe.simulation.setup import SimulationOptions, SimulationSetup
from cvqpe.sums.quantities import LOG_DETERMINANT, Quantity
from cvqpe.sums.result import finest_response, summary
from cvqpe.sums.scheduled import ScheduledRun, ScheduleOptions, checked_schedule, planned_options

METHODS: dict[str, Callable[..., Outcome]] = {"corrected": corrected, "paper": paper}

Method = Annotated[
    str, Option("With paper, --epsilon is the paper's own: an rms error.", "NAME", default="corrected", choices=METHODS)
]


@panel("Accuracy")
class SumOptions(TargetOptions, StageOptions, SimulationOptions, LimitOptions, ScheduleOptions, total=False):
    """The options that every sum takes."""

    shots: Annotated[int | None, Option("Take exactly this many shots.", "N", within=(1, MOST_SHOTS))]
    method: Method
    known_traces: Annotated[bool, Option("Also use tr A and tr A², which is classical help.", default=False)]
    exact: Annotated[bool, Option("Also compute the classical answer.", panel="Output", default=False)]


class Job:
    """One quantity on one matrix. The options have passed a public function's checks.

    With `true_readouts`, they have the matrix's own distribution, so that they can serve any other function too.
    """

    def __init__(
        self, source: Any, quantity: Quantity, options: Mapping[str, Any], *, true_readouts: bool = False
    ) -> None:
        self._true_readouts = true_readouts
        plan, notes = load_plan(options["plan"]) if "plan" in options else None, list[str]()
        if plan is not None:
            options, notes = planned_options(plan, options)
        self._schedule = checked_schedule(options)
        self.options, self.target = with_defaults(SumOptions, options), Target.of(options)
        self.quantity, self.method, self.wants_exact = quantity, self.options.method, bool(self.options.exact)
        if self.options.precondition and quantity is not LOG_DETERMINANT:
            raise InputError("Scaling changes the spectrum, and only log det can undo that.\nLeave out --precondition.")
        if self.options.known_traces and self.method == "paper":
            raise InputError("The paper's method has no use for the traces.\nLeave out --known-traces or --method.")
        given = {"encoding": "paper" if self.method == "paper" else None, **options}
        # Only stages can do with a loose lower bound: a single coupling may have to resolve it.
        is_staged = self.method == "corrected" and self.target.stages > 1 and not true_readouts
        domain = Logarithmic() if quantity is LOG_DETERMINANT and is_staged else quantity.domain
        with self._advising():
            self.setup = SimulationSetup(
                source, given, domain=domain, confidence=self.target.confidence, check=self._see
            )
        if plan is not None:
            self.setup.notes += notes + plan.mismatches(self.setup.operator.n)
        self.function, transform = self.quantity.within(self.setup.operator.n, self.setup.register.bounds)
        self.transform = replace(transform, offset=transform.offset + self.setup.offset)

    def _see(self, operator: Operator) -> None:
        if self.quantity.given is not None:
            self.quantity = self.quantity.given(operator)

    @contextmanager
    def _advising(self) -> Iterator[None]:
        """Add to the refusal of too fine a pointer those options, not yet in use, that would allow a coarser one."""
        try:
            yield
        except TooFineError as refusal:
            may_scale = self.quantity is LOG_DETERMINANT and self.options.precondition is None
            remedies = {
                "--method corrected needs a far coarser pointer.": self.method == "paper",
                "If your --bounds are loose, leave them out.": self.options.bounds is not None,
                "If the rows differ widely in scale, try --precondition jacobi.": may_scale,
            }
            refusal.args = (" ".join([str(refusal), *(text for text, applies in remedies.items() if applies)]),)
            raise

    def run(self) -> Outcome:
        setup, task = self.setup, (self.function, self.transform, self.target)
        bounds = setup.register.bounds
        moments = KnownMoments(*setup.operator.mean_and_variance(), bounds) if self.options.known_traces else None
        with self._advising():
            if self._schedule:
                return ScheduledRun(setup, self._schedule, task, moments, true_readouts=self._true_readouts).outcome()
            backend = SimulatedBackend(
                setup.engine, setup.tuner, setup.encoding, self.function, setup.rng, true_readouts=self._true_readouts
            )
            return METHODS[self.method](backend, *task) if moments is None else corrected(backend, *task, moments)

    def simulation(self, outcome: Outcome) -> Simulation:
        """That behind the last round of this job's `run`."""
        assert isinstance(outcome.experiment, SimulatedExperiment)
        return outcome.experiment.simulation

    def fields(self, outcome: Outcome, other: tuple[Quantity, Run, MeanTransform] | None = None) -> dict[str, Any]:
        """Those of the `Estimate`: for the job's own sum, or for an `other` from the same readouts."""
        quantity, run, transform = other or (self.quantity, outcome.run, self.transform)
        simulation, error, mean = self.simulation(outcome), run.error, run.mean
        moments = simulation.mean_and_variance()
        result = summary(outcome, run, transform, lambda response: response.report(*moments))
        warnings, unmodeled, exact = finest_response(outcome).warnings(), None, None
        if run.finest.actual is not run.finest:
            unmodeled = transform.of(mean) - transform.of(mean - error.unmodeled)
            warnings.append(result["pointer"].unmodeled_warning())
        trotter = simulation.circuit_report(transform.of(mean) - transform.of(mean - error.circuit))
        if self.quantity is LOG_DETERMINANT and not self.options.precondition:
            warnings += jacobi_advice(self.setup.operator, self.setup.register.support.high)
        warnings += [*outcome.warnings, *simulation.warnings()]
        if trotter is not None and not outcome.converged and abs(error.circuit) > run.half_width / 4:
            warnings.append(
                f"The circuit's Trotter bias is {trotter.bias:.3g}. Raise --trotter-steps, or give only "
                "--trotter-order to have them chosen."
            )
        if self.wants_exact:
            try:
                exact = self.classical(quantity, result["interval"])
            except TooLargeError as refusal:  # the estimate is still worth having
                warnings.append(f"There is no classical answer. {str(refusal).splitlines()[0]}")
        return result | {
            "_record": replace(
                result["_record"], spectrum=simulation.spectrum(), sparsity=self.setup.operator.sparsity
            ),
            "quantity": quantity.label,
            "confidence": self.target.confidence,
            "method": self.method,
            "engine": simulation.engine,
            "seed": self.setup.seed,
            "warnings": (*self.setup.warnings(), *warnings),
            "bounds_assumed": self.setup.register.assumes_bounds or None,
            "known_traces": bool(self.options.known_traces) or None,
            "unmodeled_bias": unmodeled,
            "precondition": self.options.precondition,
            "exact": exact,
            "trotter": trotter,
        }

    def classical(self, quantity: Quantity, interval: tuple[float, float]) -> float:
        """The exact value. If it is outside the `interval`, bounds that were only assumed are checked."""
        operator, register = self.setup.operator, self.setup.register
        if self.function == LOG:  # a factorisation reaches much larger sparse matrices
            value = self.transform.offset + classical_logdet(operator)
            is_suspect = register.assumes_bounds and not interval[0] <= value <= interval[1]
            if is_suspect and not holds_spectrum(operator, register.bounds):
                raise broken_bounds(operator, register.bounds, "a factorisation shows an eigenvalue outside them")
            return value
        measure = register.exact
        function, transform = quantity.within(operator.n, padded(measure.extremes, quantity.domain))
        nodes = np.where(
            np.abs(measure.nodes) > measure.rounding * isinstance(quantity.domain, NonNegative), measure.nodes, 0
        )
        value = transform.of(float(measure.weights @ function.evaluate(nodes)))
        return float(round(value)) if transform.whole else value

    def estimate(self) -> Estimate:
        return Estimate(**self.fields(self.run()))
