"""`analyze`: a spectral sum from recorded readouts alone."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import asdict, astuple, dataclass, replace
from pathlib import Path
from typing import Annotated, Any, Unpack

from cvqpe.core.errors import InputError
from cvqpe.core.progress import task
from cvqpe.core.table import columns
from cvqpe.devices.equipment import LimitOptions
from cvqpe.devices.saved_plan import SavedPlan, SavedPlanOptions, load_plan
from cvqpe.estimation.functions import LOG
from cvqpe.estimation.outcome import Outcome
from cvqpe.estimation.paper import paper
from cvqpe.estimation.risk import RiskLedger
from cvqpe.estimation.target import IntervalOptions, Target
from cvqpe.laboratory import sources, verdict
from cvqpe.laboratory.calibration import Stated, correction_for
from cvqpe.laboratory.calibration_files import CalibrationFileOptions, CalibrationFiles
from cvqpe.laboratory.combination import look_share
from cvqpe.laboratory.follow_up import FollowUp, NextRecording
from cvqpe.laboratory.header import KEYS, Header, function_name
from cvqpe.laboratory.planned import departures, planned_function, planned_options, usual_reference_coupling
from cvqpe.laboratory.playback import Described, RecordedBackend
from cvqpe.laboratory.reading import Recording
from cvqpe.laboratory.settings import RecordingOptions, Settings
from cvqpe.laboratory.simulation import SimulationError
from cvqpe.laboratory.traces import Traces
from cvqpe.laboratory.uncertainty import ErrorLimits
from cvqpe.operators.domains import Domain
from cvqpe.options.boundary import public
from cvqpe.options.declaration import Option, declared
from cvqpe.pointers.noise import IDEAL, has_register_noise
from cvqpe.pointers.report import PointerReport
from cvqpe.pointers.response import Response
from cvqpe.sums.job import Method
from cvqpe.sums.quantities import quantity_of
from cvqpe.sums.recorded import REGISTER_NOISE, CheckedRun, PlannedFunction, RecordedEstimate, WantedSum

# Tuning: the most recordings that a table lists.
_MOST_LISTED = 8

_PROBES = (
    "The simulator's random probes were sized for another function, or for one setting alone, and the bound on their "
    "error fills most of the interval. Sample again with this --function, at a finer --epsilon."
)


@dataclass(frozen=True)
class RecordingReport:
    """One recording, as it was understood.

    Attributes:
        name: its path, or its place in the list. A single recording needs none.
        stage: its place in the estimate's `stages`.
        intercept, slope: eigenvalue λ reads as intercept + slope·λ on average, in the readouts' own units.
    """

    name: str | None
    shots: int
    stage: int
    intercept: float | None
    slope: float | None


@dataclass(frozen=True, kw_only=True, repr=False)
class AnalyzedEstimate(RecordedEstimate):
    """An estimate from recordings. `engine` and `seed` are the first file's, or "recorded" and None.

    Attributes:
        look: which analysis of a growing set of recordings this is. It is None if it kept no risk for a later one.
        record_next: what should meet a target that was missed, if any recordings would.
    """

    recordings: tuple[RecordingReport, ...]
    look: int | None
    record_next: tuple[NextRecording, ...] | None

    def _setting_rows(self) -> list[tuple[str, str]]:
        look = self.look and f"{self.look}, which uses {100 * look_share(self.look):.3g}% of the failure probability"
        rows = [*super()._setting_rows(), ("lengths", "taken to have been fixed beforehand")]
        rows += [("look", look)] if look else []
        if len(self.recordings) == 1 and not (self.calibration and self.calibration.gain_error):
            return rows
        lines = []
        for each in self.recordings[:_MOST_LISTED]:
            name, figure = next(iter(self.stages[each.stage].pointer.stage_figures().items()))
            line = "" if each.slope is None else f"λ reads as {each.intercept:.5g} {each.slope:+.5g}·λ"
            lines.append([*filter(None, [each.name]), f"{each.shots:,} shots", f"{name} {figure}", line])
        more = len(self.recordings) - len(lines)
        listed = [*columns(lines).splitlines(), *[f"and {more} more"] * bool(more)]
        return [*rows, *(("" if place else "recordings", line) for place, line in enumerate(listed))]


class AnalysisOptions(SavedPlanOptions, IntervalOptions, CalibrationFileOptions, RecordingOptions, LimitOptions):
    pass


@public(header=KEYS)
def analyze(
    readouts: Annotated[
        Any, Option("CSV files of readouts, all of one matrix, or a folder of them.", "FILE", flag_type=list[Path])
    ],
    function: PlannedFunction = None,
    *,
    method: Method = "corrected",
    traces: Traces = None,
    column: Annotated[str | int | None, Option("The readouts' column: a heading, or a number from 1.", "NAME")] = None,
    couplings: Annotated[
        Sequence[float] | str | None, Option("Each recording's coupling, in their order.", "T1,T2,...")
    ] = None,
    look: Annotated[
        int | None,
        Option("2 if a missed target made you record more, 3 the next time, and so on.", "K", within=(1, 10)),
    ] = None,
    **options: Unpack[AnalysisOptions],
) -> AnalyzedEstimate:
    """Estimate tr f(A) from recorded readouts alone. There is a target only if one is given, or a plan.

    A recording is a path, a `Sample`, or an array or a data frame with the shots in the order taken. `readouts` is one
    recording, a list of them or a folder. Each calibration is a recording too. Any other setting of a file's header is
    also a keyword, and a setting that is given replaces the file's, which replaces the plan's.

    Here an oscilloscope reads the eigenvalues 1 and 3 in volts, and two references calibrate it:

    >>> import numpy as np
    >>> import cvqpe
    >>> rng = np.random.default_rng(0)
    >>> def volts(eigenvalues):
    ...     return 0.2 - 0.05 * rng.choice(eigenvalues, 50_000) + rng.normal(0, 0.005, 50_000)
    >>> references = {1: volts([1]), 3: volts([3])}
    >>> estimate = cvqpe.analyze(volts([1, 3]), "log", size=2, bounds=(1, 3), reference=references)
    >>> round(estimate.value, 1)  # log 3
    1.1
    """
    plan = load_plan(options["plan"]) if "plan" in options else None
    given, function = planned_options(plan, options), planned_function(plan, function)
    if "shots" in given:
        raise InputError("analyze uses every readout, so it takes no shots.\nLeave that out.")
    target, quantity = Target.of({**given, "shots": 1}), quantity_of(function)
    others = declared(IntervalOptions) | declared(CalibrationFileOptions)
    settings = {name: value for name, value in given.items() if name not in others}
    look = look or (1 if target.wanted else None)  # only a target can be missed, and call for another look
    share = look_share(look) if look else 1.0
    risks = RiskLedger.at(target.confidence).part(share)

    with sources.recordings(readouts, column, CalibrationFiles.of(given).paths) as recorded:
        files = CalibrationFiles.of(given, column, recorded[0].choice)
        drafts = sources.drafts(recorded, settings, couplings, files, plan)
        stated = _stated(drafts, quantity.domain, files.reference_coupling, None if "coupling" in given else plan)
        correction = correction_for(files, stated, risks)
        known, risk = [each.scaled(correction.factor) for each in drafts], correction.charged(risks).shots / len(drafts)
        described = [_described(*each, quantity.domain, function, risk) for each in zip(recorded, known, strict=True)]
        wanted = WantedSum.of(quantity, known[0], traces, method)
        for each in described if wanted.moments else ():
            each.simulation.require_true_traces()
        total = sum(each.count for each in recorded)
        with task(f"Reading {recorded[0].name if len(recorded) == 1 else 'the recordings'}", total) as reading:
            backend = RecordedBackend(described, correction, share, reading)
            outcome, follow_up = _run(backend, wanted, replace(target, shots=total), method, look or 1)
        checked = CheckedRun(outcome, wanted.moments, correction, backend.findings())

    missed, transform = verdict.Miss([], []), wanted.transform
    # The calibration's faults come first, since they can cause the others.
    notes = [*correction.misfits, *correction.notes, *checked.alarms, *(plan.warnings if plan else ())]
    for own in known:
        notes += departures(plan, own.values, own.device, given, is_calibrated=own.is_calibrated) if plan else []
    notes = _once_each([*notes, *_notes(described)])
    if target.wanted and not checked.alarms:  # after a failed check, no number of readouts would help
        missed = verdict.missed(backend, checked.forecast, transform, target, follow_up)
    elif not checked.alarms:
        notes += verdict.doubts(checked.forecast, transform) + _about_the_probes(described, outcome)
    if outcome.clipped_readouts and wanted.function == LOG:
        notes.append(f"{outcome.clipped_readouts} readouts fell below half the lower bound, and count as that value.")

    fields = checked.fields(
        transform,
        backend.sources[backend.responses[-1]].known,
        lambda response: backend.sources[response].stated,
        lambda response, report: _as_stated(report, backend.sources[response].known),
    )
    fields["converged"] &= not missed.warnings
    return AnalyzedEstimate(
        **fields,
        quantity=quantity.label,
        confidence=target.confidence,
        method=method,
        engine=str(known[0].values.get("engine", "recorded")),
        seed=known[0].whole("seed", 0),  # type: ignore[arg-type]
        warnings=(*notes, *missed.warnings),
        precondition=known[0].values.get("precondition"),
        recordings=tuple(_report(*each, backend) for each in zip(described, backend.lengths, strict=True)),
        look=look,
        record_next=tuple(missed.record_next) or None,
    )


def _stated(
    drafts: Sequence[Settings], domain: Domain, reference_coupling: float | None, plan: SavedPlan | None
) -> Stated:
    """Of the recordings' uncertainties, the largest count for all."""
    responses = [each.response(domain) for each in drafts]
    known, coarsest = max(zip(drafts, responses, strict=True), key=lambda each: each[1].nominal_width)
    couplings, encodings = {each.coupling for each in responses}, {each.encoding for each in responses}
    coupling = reference_coupling or usual_reference_coupling(plan, couplings)

    def limits(factor: float | None) -> ErrorLimits:
        stated = (each.scaled(factor).limits(response) for each, response in zip(drafts, responses, strict=True))
        return ErrorLimits(*map(max, zip(*map(astuple, stated), strict=True)))

    def response_for(header: Header) -> Response:
        own, encoding = sources.reference_setting(
            header, known, coupling, coarsest.encoding if len(encodings) == 1 else None
        )
        return known.at(coupling=own, **asdict(encoding)).response(domain)

    return Stated(known, responses, limits, response_for)


def _described(recording: Recording, known: Settings, domain: Domain, function: Any, risk: float) -> Described:
    stated, n = known.response(domain), known.whole("size", 1, 1e100) or 1
    is_same = isinstance(function, str) and function_name(function) == known.values.get("function")
    simulation = SimulationError(known, stated.bounds, n, risk, is_same=is_same and "bounds" not in known.given)
    return Described(recording, known, stated, simulation)


def _run(
    backend: RecordedBackend, wanted: WantedSum, target: Target, method: str, look: int
) -> tuple[Outcome, FollowUp | None]:
    if method == "paper":
        if len(backend.responses) > 1:
            raise InputError(
                f"The paper's method has one setting, and these recordings have {len(backend.responses)}.\n"
                "Leave out --method, or give the recordings of one setting."
            )
        # That method's own advice is on how to take shots, so it gets no target, and the verdict is made later.
        return paper(backend, wanted.function, wanted.transform, replace(target, wanted=False)), None
    outcome, designer = backend.combined(wanted.function, target.confidence, wanted.moments)
    counted = Counter({response: each.shots for response, each in outcome.run.readouts.items()})
    return outcome, FollowUp(designer, backend, counted, look + 1)


def _about_the_probes(described: Sequence[Described], outcome: Outcome) -> list[str]:
    is_unsized = len(outcome.shots) > 1 or not all(each.simulation.is_same for each in described)
    has_probes = any(each.simulation.has_probes for each in described)
    return [_PROBES] * (has_probes and is_unsized and outcome.run.error.largest > 0.75 * outcome.run.half_width)


def _notes(described: Sequence[Described]) -> list[str]:
    """The pointer's advice is on how to take shots. Followed here, it would misstate how these were taken."""
    caution = " That is advice for a new recording: the settings must say how these readouts were taken."
    notes = []
    for recording, known, stated, _ in described:
        notes += [*known.notes, *recording.header.notes, *[REGISTER_NOISE] * has_register_noise(known.noise)]
        notes += [each + caution * ("--encoding" in each or "--cutoff" in each) for each in stated.warnings()]
    return notes


def _once_each(notes: Sequence[str]) -> list[str]:
    """An instrument heads all its files alike, so a note on the same line of several names only the first."""
    alike: dict[str, list[str]] = {}
    for note in dict.fromkeys(notes):
        alike.setdefault(note.partition(", line ")[2] or note, []).append(note)
    return [
        first + f" The same goes for {len(others)} more file{'s' * (len(others) > 1)}." * bool(others)
        for first, *others in alike.values()
    ]


def _as_stated(report: PointerReport, known: Settings) -> PointerReport:
    """With all of the header's noise, and with nothing that rests on a stand-in."""
    report = known.tuner.recorded_report(known, replace(report, noise=None if known.noise == IDEAL else known.noise))
    if not known.nominal:
        return report
    squeezing = None if "squeezing_db" in known.nominal else report.squeezing_db
    coupling = None if "coupling" in known.nominal else report.coupling
    return PointerReport(report.kind, report.resolution, squeezing, coupling, noise=report.noise)


def _report(source: Described, shots: int, backend: RecordedBackend) -> RecordingReport:
    correction = backend.correction
    response, factor = correction.applied(source.stated), correction.factor or source.known.factor
    slope = None if response.discrete else float(factor * response.slope)
    intercept = slope and float(-slope * response.calibrated(0.0))
    name = source.recording.name if len(backend.lengths) > 1 else None
    return RecordingReport(name, shots, backend.responses.index(response), intercept, slope)
