"""`measure`: a spectral sum from a user's instrument, with the settings and the shots chosen as it goes."""

import os
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass
from typing import Annotated, Any, Unpack

from cvqpe.core.errors import InputError
from cvqpe.core.progress import task
from cvqpe.core.progress_display import showing_progress
from cvqpe.devices.equipment import LimitOptions, as_objects, device_of, equipped, totals_of
from cvqpe.devices.saved_plan import SavedPlan, SavedPlanOptions, load_plan
from cvqpe.estimation.corrected.method import corrected
from cvqpe.estimation.paper import paper
from cvqpe.estimation.risk import RiskLedger
from cvqpe.estimation.target import MOST_SHOTS, IntervalOptions, StageOptions, Target
from cvqpe.estimation.transforms import MeanTransform
from cvqpe.laboratory.calibration import Correction, Stated, correction_for
from cvqpe.laboratory.calibration_files import CalibrationFileOptions, CalibrationFiles
from cvqpe.laboratory.follow_up import calibration_times
from cvqpe.laboratory.header import UNCERTAINTIES, Header
from cvqpe.laboratory.instrument import Instrument, InstrumentBackend, InstrumentSetting
from cvqpe.laboratory.logbook import Logbook
from cvqpe.laboratory.planned import departures, planned_function, planned_matrix, planned_options
from cvqpe.laboratory.settings import (
    AMPLIFIER,
    DIGITISER,
    OWN_DIGITISER,
    RecordingOptions,
    Settings,
    header_settings,
    left_out_note,
    rescaled_noise,
)
from cvqpe.laboratory.sources import reference_setting
from cvqpe.laboratory.traces import Traces
from cvqpe.laboratory.verdict import UNCERTAIN
from cvqpe.operators.domains import ANYWHERE
from cvqpe.options.boundary import public
from cvqpe.options.declaration import Option
from cvqpe.pointers.catalog import as_pointer, flat_settings, recorded_pointer
from cvqpe.pointers.noise import REGISTER_FIELDS, fock_noise, has_register_noise
from cvqpe.pointers.pointer import Tuner
from cvqpe.pointers.response import Response
from cvqpe.sums.job import Method
from cvqpe.sums.quantities import quantity_of
from cvqpe.sums.recorded import REGISTER_NOISE, CheckedRun, PlannedFunction, RecordedEstimate, WantedSum
from cvqpe.sums.result import finest_response

# Tuning: real shots are not free. These are a quarter of an hour at a kilohertz, and what a digitiser easily holds.
DEFAULT_MAX_SHOTS = 10**6
DEFAULT_BATCH_SHOTS = 10**4
_BEYOND_THE_PLAN = 4  # times a plan's shots, that a run may take

_NAME = "The instrument"
_COUNT = 1, MOST_SHOTS
_OF_THE_READOUTS, _OF_OWN_UNITS = ("units", *UNCERTAINTIES), ("readout_gain", *DIGITISER)


@dataclass(frozen=True, kw_only=True, repr=False)
class MeasuredEstimate(RecordedEstimate):
    """An estimate from an instrument. `engine` is "instrument", and `seed` is None.

    Attributes:
        files: the readout files that were written, in the order in which their settings were first used.
    """

    files: tuple[str, ...]

    def _origin(self) -> str:
        return f"measured, and saved in {len(self.files)} files" if len(self.files) > 1 else "measured"


class MeasurementOptions(
    SavedPlanOptions, IntervalOptions, StageOptions, CalibrationFileOptions, RecordingOptions, LimitOptions, total=False
):
    shots: Annotated[int | None, Option("Take exactly this many shots.", "N", within=_COUNT)]
    max_shots: Annotated[int | None, Option("The most shots.", "N", shown="1e6", within=_COUNT)]


@public()
def measure(
    acquire: Annotated[
        Callable[[InstrumentSetting, int], Any],
        Option("acquire(setting, shots) dials in the setting, and returns the readouts."),
    ],
    function: PlannedFunction = None,
    *,
    method: Method = "corrected",
    traces: Traces = None,
    output: Annotated[
        str | os.PathLike[str] | None, Option("A folder, which gets a readout file for each setting.")
    ] = None,
    batch_shots: Annotated[int, Option("The most shots in one call of acquire.", within=_COUNT)] = DEFAULT_BATCH_SHOTS,
    progress: Annotated[bool, Option("Show progress on stderr, if the run takes more than a moment.")] = True,
    **options: Unpack[MeasurementOptions],
) -> MeasuredEstimate:
    """Estimate tr f(A) on an instrument, choosing its settings and shots as the readouts come in.

    For each shot, `acquire` starts the register in a uniformly random basis state, squeezes the pointer by
    setting.squeezing_db, applies exp(−i·setting.coupling·B⊗P) with B = setting.scale·A + setting.shift·I, and reads x.
    It returns the readouts in the order taken. `size` and `bounds` are required, unless a plan gives them. Every
    readout passes through the checks of `analyze`.

    A run returns to each setting many times. Settings are hashable, so `acquire` can skip dialling one that has not
    changed. An answer of the wrong length, or one that is not finite, raises `InputError`, and is saved apart from the
    others. An exception in `acquire` reaches the caller unchanged, with a note of where the readouts are. With a plan,
    the stages are still chosen as the run goes, and `max_shots` is at least four times the plan's shots.

    >>> import numpy as np
    >>> import cvqpe
    >>> rng = np.random.default_rng(0)
    >>> def acquire(setting, shots):
    ...     b = setting.scale * rng.choice([1.0, 3.0], shots) + setting.shift
    ...     return rng.normal(setting.coupling * b, np.sqrt(10 ** (-setting.squeezing_db / 10) / 2))
    >>> round(cvqpe.measure(acquire, "log", size=2, bounds=(1, 4), squeezing_db=10).value, 1)
    1.1
    """
    if not callable(acquire):
        raise InputError(
            f"acquire must be a function of a setting and a number of shots; got {type(acquire).__name__}.\n"
            "For readouts that were taken already, use analyze."
        )
    plan = load_plan(options["plan"]) if "plan" in options else None
    given, quantity = _over_the_plan(plan, options), quantity_of(planned_function(plan, function))
    target, files = Target.of(given), CalibrationFiles.of(given)
    known = _matrix_settings(given, method, files, plan)
    summand, transform, moments = WantedSum.of(quantity, known, traces, method)
    encoding = known.encoding(bounds := known.bounds(quantity.domain))

    correction = correction_for(files, _stated(given, known, files), RiskLedger.at(target.confidence))
    if faults := correction.unsteady + correction.misfits:
        raise InputError(f"{' '.join(faults)}\nRecord the calibration again. No shot was taken.")
    known = known.scaled(correction.factor)
    tuner, notes = _tuner(given, known)
    if plan:
        device = device_of(given["hardware"], given.get("noise"))
        used = {*given, *known.values, *device.at(1.0).to_dict()}
        notes += departures(plan, used, device, options, is_calibrated=known.is_calibrated)

    remarks = ["Readouts taken by cvqpe.measure.", *["Analyse them with the same calibration."] * bool(files.sources)]
    with _saving(output, remarks) as logbook, showing_progress() if progress else nullcontext(), task(_NAME) as shots:
        instrument = Instrument(acquire, batch_shots, target.shots, logbook, shots)
        backend = InstrumentBackend(instrument, tuner, encoding, bounds, known, correction)
        job = backend, summand, transform, target
        outcome = paper(*job) if method == "paper" else corrected(*job, moments)
        checked = CheckedRun(outcome, moments, correction, backend.findings())
    finest = backend.stated[finest_response(outcome)]
    verdict = checked.alarms or _advice(checked, correction, transform, target)
    return MeasuredEstimate(
        **checked.fields(transform, _with_pointer(known, finest), backend.stated.__getitem__),
        quantity=quantity.label,
        confidence=target.confidence,
        method=method,
        engine="instrument",
        seed=None,  # type: ignore[arg-type]
        warnings=(*(plan.warnings if plan else ()), *notes, *correction.notes, *finest.warnings(), *verdict),
        files=tuple(map(str, logbook.files)) if logbook else (),
    )


def _over_the_plan(plan: SavedPlan | None, options: Mapping[str, Any]) -> dict[str, Any]:
    """The options with a limit on the shots, and the plan's pointer and device. References are at its finest stage."""
    planned = sum(stage.shots for stage in plan.stages) if plan else 0
    cap = (
        {} if "shots" in options else {"max_shots": max(DEFAULT_MAX_SHOTS, min(_BEYOND_THE_PLAN * planned, MOST_SHOTS))}
    )
    pointer = {"squeezing_db": plan.squeezing_db, "hardware": plan.device} if plan else {}
    if plan and options.get("reference") and "coupling" not in {*options, *flat_settings(options.get("pointer"))}:
        pointer["reference_coupling"] = plan.stages[-1].coupling
    return cap | planned_options(plan, options, **pointer)


def _matrix_settings(
    options: Mapping[str, Any], method: str, files: CalibrationFiles, plan: SavedPlan | None
) -> Settings:
    """Those that describe the matrix and the readouts, and not the pointer."""
    if not plan and (missing := [name for name in ("size", "bounds") if name not in options]):
        raise InputError(
            f"measure needs {' and '.join(missing)}, since it never sees the matrix.\n"
            "Give --size N, the matrix's rows, and --bounds LO HI, which hold every eigenvalue."
        )
    names = "size", "bounds", "encoding", "scale", "shift", *_OF_THE_READOUTS, *_OF_OWN_UNITS * files.sets_units
    usual = {} if plan or "scale" in options else {"encoding": "paper" if method == "paper" else "centered"}
    given = usual | {name: options[name] for name in names if name in options}
    return Settings(Header(_NAME), given, planned_matrix(plan), factor=1.0 if files.sets_units else None)


def _stated(options: Mapping[str, Any], known: Settings, files: CalibrationFiles) -> Stated:
    """Before the calibration has measured the units, a digitiser in those units can be no part of a response."""
    options = {name: value for name, value in options.items() if not (files.sets_units and name in DIGITISER)}
    bounds = known.bounds(ANYWHERE)
    encoding, tuner = known.encoding(bounds), _tuner(options, known)[0]
    # The coarsest setting stands for zero coupling. A second one shows whether the noise grows with the coupling.
    responses = [tuner.preview(encoding, bounds, share * bounds.width) for share in (1e3, 1 / 8)]
    whole = _with_pointer(known, responses[0])

    def response_for(header: Header) -> Response:
        usual = files.reference_coupling or (None if tuner.tunable else responses[0].coupling)
        coupling, own = reference_setting(header, known, usual, encoding)
        return _tuner({**options, "coupling": coupling}, known)[0].preview(own, bounds, 0.0)

    return Stated(whole, responses, lambda factor: known.scaled(factor).limits(responses[0]), response_for)


def _with_pointer(known: Settings, response: Response) -> Settings:
    """The settings that `analyze` would have for a file of this response, which it checks in the same way."""
    header = Header(_NAME)
    header.settings = header_settings(response, known.whole("size", 1) or 1, known.units, known.factor)
    given = {name: known.values.get(name) for name in (*_OF_THE_READOUTS, *DIGITISER)}
    given |= {"readout_gain": known.given.get("readout_gain")}
    whole = Settings(header, given, factor=known.factor if known.is_calibrated else None)
    whole.response(ANYWHERE)
    return whole


def _tuner(options: Mapping[str, Any], known: Settings) -> tuple[Tuner, list[str]]:
    """No response describes register noise, and one on Fock levels is slow, so a device's Kerr needs asking for."""
    figures = {name: value for name, value in options.items() if not (known.is_calibrated and name in AMPLIFIER)}
    given = as_objects({"pointer": recorded_pointer(options), **rescaled_noise(figures, 1 / known.factor)})
    pointer, hardware, totals = as_pointer(given["pointer"]), given.get("hardware"), {**totals_of(given.get("noise"))}
    notes: list[str] = []
    if known.is_calibrated:  # the calibration replaces whatever has ħ = 1 and describes the readouts' units
        hardware, is_own = device_of(hardware, None), "digitizer_range" in known.given
        is_lost = not is_own and "digitizer_range" in {*hardware.values, *totals}
        hardware, lost = hardware.without(*DIGITISER), AMPLIFIER + DIGITISER * (not is_own)
        totals = {name: value for name, value in totals.items() if name not in lost}
        notes += [OWN_DIGITISER] * is_lost
    noise, ideal = device_of(hardware, totals).at(1.0), pointer.on()
    if has_register_noise(noise):
        totals |= dict.fromkeys(REGISTER_FIELDS, 0.0)
        notes.append(REGISTER_NOISE)
    for key, name in fock_noise(noise).items():
        if key not in totals and ideal.has_mode and not ideal.needs_fock_levels:
            totals[key] = 0.0
            notes.append(left_out_note(name, "--pointer fock includes it, but can take minutes to compute."))
    tuner, warnings = equipped(hardware, pointer, totals or None, joint=True, limits=options)
    return tuner, warnings + notes


@contextmanager
def _saving(output: Any, remarks: list[str]) -> Iterator[Logbook | None]:
    """Whatever ends the run early is given a note of where its readouts are."""
    if output is None:
        yield None
        return
    if not isinstance(output, str | os.PathLike):
        raise InputError(f"output must be the path of a folder; got {output!r}.\nLeave it out to have nothing saved.")
    logbook = Logbook(output, remarks)
    try:
        yield logbook
    except BaseException as failure:
        if logbook.files:
            failure.add_note(f"The readouts received so far are saved in {logbook.folder}.")
        raise
    finally:
        logbook.close()


def _advice(checked: CheckedRun, correction: Correction, transform: MeanTransform, target: Target) -> list[str]:
    """The method's own, unless the calibration is what stands in the way, which the method cannot tell."""
    outcome, error = checked.outcome, checked.forecast.calibration_error
    if not outcome.warnings or error < outcome.run.half_width / 2:
        return outcome.warnings
    missed = "" if outcome.converged else "The target was not met. "
    times = calibration_times(correction, error, transform.allowed(target, outcome.run.mean))
    longer = f" A new calibration needs about {times:,} times the shots." if times and missed else ""
    return [missed + UNCERTAIN.format(transform.effect(error, outcome.run.mean)) + longer]
