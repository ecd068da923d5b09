"""The qumode against digital phase estimation, at one accuracy.

What a pointer costs is the register's rms evolution time over all its stages, so that is what each is tuned for and
compared by. All rows have the same absolute target, bounds, estimator, limit on the stages, and seeds.

A row is only forecast if it needs over 4096 Fock levels, or more than a thirtieth of the time limit to simulate. A
`corrected` forecast borrows the Gaussian pointer's stages. A slow row has as few as 3 repeats, unless they are given.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from statistics import fmean
from typing import Annotated, Any, NamedTuple, Unpack

import numpy as np

from cvqpe.core import checks, machine, progress
from cvqpe.core.arrays import Floats
from cvqpe.core.bounds import Bounds
from cvqpe.core.errors import InputError, TooLargeError
from cvqpe.estimation.estimate import Estimate, Stage
from cvqpe.estimation.paper import SEED_SHOTS, resolution_rule, shots_rule
from cvqpe.estimation.target import DEFAULT_EPSILON, StageOptions, Target, TargetOptions
from cvqpe.options.boundary import public
from cvqpe.options.declaration import Option, panel, with_defaults
from cvqpe.planning.resources import Resources, staged_resources
from cvqpe.pointers.digital.pointer import DigitalPointer
from cvqpe.pointers.digital.windows import WINDOWS
from cvqpe.pointers.encoding import Encoding
from cvqpe.pointers.pointer import Pointer
from cvqpe.pointers.qumode.fock import PRACTICAL_CUTOFF, FockPointer
from cvqpe.pointers.qumode.gaussian import GaussianPointer, QumodePointer
from cvqpe.pointers.response import Response
from cvqpe.simulation.catalog import ENGINES
from cvqpe.simulation.setup import EncodingName, EngineOptions, Matrix, MatrixOptions
from cvqpe.studies.comparison import Comparison, ComparisonRow, Measured
from cvqpe.studies.subject import Subject
from cvqpe.sums.quantities import Function

# Tuning:
_REPEATS, _FEWEST_REPEATS = 20, 3
_ROW_SECONDS = 15.0  # nominal; a slower row has fewer repeats, unless they are given
_METHODS = {"corrected": "centered", "paper": "paper"}  # and the encoding that each takes by default
_ROW_SHARE = 1 / 30  # of the machine's time limit
_FIRST_SHOTS = 10**4
_DESIGN_SECONDS = 0.04  # nominal, for each setting of a corrected run


@panel("Comparison")
class ComparisonOptions(TargetOptions, StageOptions, MatrixOptions, EngineOptions, total=False):
    repeats: Annotated[
        int | None, Option("Runs of each row, to measure its error.", "R", shown="20; fewer if slow", within=(1, 10**5))
    ]
    squeezing_db: Annotated[float | None, Option("The qumode's squeezing in dB, before any loss.", "S", shown="10")]
    measured_squeezing_db: Annotated[float | None, Option("The same, since a comparison has no loss.", "S")]
    encoding: EncodingName


@public()
def compare(A: Matrix, function: Function = "log", **options: Unpack[ComparisonOptions]) -> Comparison:
    """Compare the qumode with digital phase estimation on tr f(A): costs and measured errors at one accuracy.

    The rows are the Fock and Gaussian pointers and each digital window, by both methods. Each has the target
    max(epsilon·|tr f(A)|, atol). `corrected` meets it as the interval's half-width, with as many stages as pay on
    that pointer. `paper` meets it as an rms error, and has no rows if f jumps.

    >>> import cvqpe
    >>> comparison = cvqpe.compare([[2, 1], [1, 2]], epsilon=0.1, stages=1, repeats=1, seed=0)
    >>> sorted({row.pointer.kind for row in comparison.rows})
    ['digital', 'fock', 'gaussian']

    Returns:
        The rows, each with its resources. A row too costly to simulate has forecast resources and a `reason`.
    """
    given, target = with_defaults(ComparisonOptions, options), Target.of(options)
    checks.choice("engine", given.engine, [name for name, kinds in ENGINES.items() if not kinds[0].holds_pointer])
    qumode = GaussianPointer(squeezing_db=given.squeezing_db, measured_squeezing_db=given.measured_squeezing_db)
    subject = Subject(A, function, {**options, "pointer": qumode})
    return Contest(subject, target, given.repeats, qumode, given.encoding).comparison()


@dataclass(frozen=True)
class _Entry:
    """A row before its errors are measured. With no runs, it is a forecast."""

    row: ComparisonRow
    runs: Sequence[Estimate] = ()


class _Entrant(NamedTuple):
    """A pointer in the comparison.

    Attributes:
        width: its nominal width under the corrected method, from the resolution of a stage of the guide and the
            paper's rule.
    """

    pointer: Pointer
    width: Callable[[float, float], float] = lambda guide, rule: guide


# The uniform window's tails leave a first-order bias, which puts it between the guide and the paper's rule. The wide
# windows match the guide's rms width at twice its size.
_WIDTHS = {"uniform": lambda guide, rule: math.sqrt(guide * min(guide, 2 * rule)), "sine": lambda guide, rule: guide}
_DIGITAL = [_Entrant(DigitalPointer(window=name), _WIDTHS.get(name, lambda guide, rule: 2 * guide)) for name in WINDOWS]


class Contest:
    """The rows of one comparison: each is forecast, and then run if it is within reach."""

    def __init__(
        self, subject: Subject, target: Target, repeats: int | None, qumode: QumodePointer, encoding: str | None
    ) -> None:
        self.subject, self.target, self.qumode, self.encoding = subject, target, qumode, encoding
        self.n, self.sparsity = subject.operator.n, subject.sparsity
        self.repeats, self.notes = repeats, list(subject.notes)
        self.first = subject.run(pointer=qumode, shots=_FIRST_SHOTS, seed=subject.seed, exact=True)
        self.tolerance = self._tolerance()
        # A run at the target, from which the rows are forecast.
        self.guide = self._run("corrected", qumode, subject.seed, encoding="centered")

    def _tolerance(self) -> float:
        first, target, transform = self.first, self.target, self.subject.transform
        goal = transform.goal(target, first.value if first.exact is None else first.exact)
        noise = first.stderr * math.sqrt(first.shots / max(target.shots, 10**12))
        is_zero = first.interval[0] <= 0 <= first.interval[1] and (first.exact is None or goal <= 3 * noise)
        if is_zero and not transform.goal(target, 0):
            raise InputError(
                f"The {first.quantity} is too near zero for a relative error to mean anything.\n"
                f"Give an absolute target, such as --atol {float(f'{first.interval[1] - first.value:.1g}'):g}."
            )
        return goal

    def _run(self, method: str, pointer: Pointer, seed: int, **options: Any) -> Estimate:
        target = {"epsilon": 0, "atol": self.tolerance, "max_shots": self.target.shots}
        if method == "corrected" and self.target.stages < math.inf:
            target["stages"] = self.target.stages
        options = {"encoding": self.encoding or _METHODS[method]} | options
        return self.subject.run(method=method, pointer=pointer, seed=seed, **target, **options)

    def _resources(self, stages: Sequence[Stage], bounds: Sequence[float]) -> Resources:
        return staged_resources(stages, Bounds(*bounds), self.n, self.sparsity, self.target.epsilon or DEFAULT_EPSILON)

    def _cost(self, run: Estimate) -> Resources:
        return self._resources(run.stages, run.bounds)

    def _moments(self, of: Callable[[Floats], Floats]) -> tuple[float, float]:
        """The mean and variance over the spectrum that the guide's simulation found. They serve only to forecast."""
        nodes, weights = self.guide._record.spectrum
        values = of(nodes.clip(*self.subject.bounds))
        mean = float(np.average(values, weights=weights))
        return mean, max(float(np.average((values - mean) ** 2, weights=weights)), 0)

    @cached_property
    def _paper_rules(self) -> tuple[float, int]:
        """The resolution and the shots that the paper asks for."""
        function, (mean, variance) = self.subject.function, self._moments(self.subject.function.evaluate)
        error = self.subject.transform.allowed(replace(self.target, epsilon=0, atol=self.tolerance), mean)
        shots = max(SEED_SHOTS, math.ceil(shots_rule(math.sqrt(variance), error)))
        return math.inf if function.jumps else resolution_rule(function, self.subject.bounds, error), shots

    def _forecast(self, method: str, entrant: _Entrant) -> tuple[ComparisonRow, Response]:
        """The row as the paper's rules or the guide's stages predict it, and its finest response without any cutoff."""
        bounds, (rule, shots), moments = self.subject.bounds, self._paper_rules, self._moments(np.asarray)
        encoding = Encoding.named(self.encoding or _METHODS[method], bounds)
        settings = [(rule, shots, False)]
        if method == "corrected":
            settings = [(entrant.width(s.pointer.resolution, rule), s.shots, s.pilot_only) for s in self.guide.stages]
        stages = []
        for nominal_width, shots, pilot_only in settings:
            response, report = entrant.pointer.on().forecast(encoding, bounds, nominal_width, *moments)
            stages.append(Stage(shots, report, encoding, pilot_only=pilot_only))
        return self._row(method, stages, bounds), response

    def _row(self, method: str, stages: Sequence[Stage], bounds: Sequence[float]) -> ComparisonRow:
        finest, resources = stages[-1], self._resources(stages, bounds)
        return ComparisonRow(
            method=method, pointer=finest.pointer, encoding=finest.encoding, stages=tuple(stages), resources=resources
        )

    def _seeds(self, forecast: ComparisonRow, pointer: Pointer, response: Response) -> range:
        """Those of the row's runs. A row that is out of reach is refused."""
        if (cutoff := forecast.pointer.cutoff or 0) > PRACTICAL_CUTOFF:
            raise TooLargeError(
                f"It needs about {cutoff:.3g} Fock levels, and {PRACTICAL_CUTOFF} are practical. The gaussian row is "
                "its limit."
            )
        preview = pointer.on().preview(response.encoding, response.bounds, response.nominal_width)
        seconds = self.subject.seconds(preview, forecast.resources.shots)
        seconds += _DESIGN_SECONDS * len(forecast.stages) * (forecast.method == "corrected")
        repeats = self.repeats or max(_FEWEST_REPEATS, min(_REPEATS, int(_ROW_SECONDS / seconds)))
        if repeats * seconds > _ROW_SHARE * machine.time_limit():
            raise TooLargeError(
                f"Simulating it {repeats} times would take about {repeats * seconds / 60:.3g} minutes. Lower "
                "--repeats, relax --epsilon, or raise the environment variable CVQPE_MAX_HOURS."
            )
        return range(self.subject.seed, self.subject.seed + repeats)

    def _entry(self, method: str, entrant: _Entrant) -> _Entry:
        pointer, (forecast, response) = entrant.pointer, self._forecast(method, entrant)
        try:
            seeds = self._seeds(forecast, pointer, response)
            runs = [self._run(method, pointer, seed) for seed in seeds]
        except InputError as refusal:
            return _Entry(replace(forecast, reason=str(refusal).replace("\n", " ")))
        median = sorted(runs, key=lambda run: self._cost(run).total_rms_time)[len(runs) // 2]
        return _Entry(replace(self._row(method, median.stages, median.bounds), estimate=median), runs)

    def _measured(self, runs: Sequence[Estimate], reference: float) -> Measured:
        return Measured(
            repeats=len(runs),
            rmse=math.sqrt(fmean((run.value - reference) ** 2 for run in runs)),
            covered=sum(run.interval[0] <= reference <= run.interval[1] for run in runs),
            converged=sum(run.converged for run in runs),
            half_width=fmean(max(run.value - run.interval[0], run.interval[1] - run.value) for run in runs),
            total_rms_time=fmean(self._cost(run).total_rms_time for run in runs),
        )

    def comparison(self) -> Comparison:
        fock = FockPointer(squeezing_db=self.first.pointer.squeezing_db)
        entrants = [_Entrant(fock), _Entrant(self.qumode), *_DIGITAL]
        entries, methods = [], list(_METHODS)
        if self.subject.function.jumps:
            methods.remove("paper")
            self.notes.append("The paper's error bound needs a continuous f, so its method has no rows.")
        with progress.task("Comparing the pointers", len(methods) * len(entrants)) as task:
            for method in methods:
                for entrant in entrants:
                    entries.append(self._entry(method, entrant))
                    task.done += 1
        reference = self.first.exact
        if reference is None:
            reference = fmean([self.guide.value, *(run.value for entry in entries for run in entry.runs)])
            self.notes.append("The classical answer is out of reach, so errors are measured from the runs' own mean.")
        rows = [replace(e.row, measured=self._measured(e.runs, reference)) if e.runs else e.row for e in entries]
        misses = [
            f"{entry.row.label}, {entry.row.method}: {' '.join(missed[0].warnings)}"
            for entry in entries
            if (missed := [run for run in entry.runs if not run.converged])
        ]
        return Comparison(
            quantity=self.first.quantity,
            rows=tuple(rows),
            reference=reference,
            exact=self.first.exact is not None,
            target=self.tolerance,
            confidence=self.target.confidence,
            converged=not misses,
            n=self.n,
            sparsity=self.sparsity,
            seed=self.subject.seed,
            warnings=(*self.notes, *misses),
        )
