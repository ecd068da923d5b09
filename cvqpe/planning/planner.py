"""`plan`: from the user's question to a checked answer."""

import re
from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from copy import copy
from dataclasses import replace
from decimal import Decimal
from typing import Annotated, Any, TypedDict, Unpack

import numpy as np

from cvqpe.core import checks, progress
from cvqpe.core.bounds import Bounds
from cvqpe.core.errors import InputError, TooLargeError
from cvqpe.devices.device import FIGURES, Device, Figure
from cvqpe.devices.equipment import DeviceOptions, LimitOptions, device_of, totals_of
from cvqpe.estimation.interval import half_width_after
from cvqpe.estimation.target import DEFAULT_CONFIDENCE, DEFAULT_EPSILON, StageOptions, Target, TargetOptions
from cvqpe.laboratory.uncertainty import ErrorLimits
from cvqpe.operators.advice import advising_on_logdet
from cvqpe.operators.domains import Logarithmic, Positive
from cvqpe.operators.operator import Operator
from cvqpe.operators.spectral_bounds import checked_bounds, padded
from cvqpe.options.boundary import public
from cvqpe.options.declaration import POSITIVE, Option, declared, panel, with_defaults
from cvqpe.planning import advice
from cvqpe.planning.calibration import planned_calibration
from cvqpe.planning.command import command_line, run_options
from cvqpe.planning.frontier import Frontier, Setting
from cvqpe.planning.gates import circuit_of
from cvqpe.planning.problem import Problem, of_matrix, of_numbers
from cvqpe.planning.resources import staged_resources
from cvqpe.planning.result import Plan, PlannedStage
from cvqpe.planning.search import Allowance, Search
from cvqpe.planning.verdict import Verdict
from cvqpe.pointers.noise import NOISE_OPTIONS, CalibrationOptions
from cvqpe.pointers.qumode.gaussian import DEFAULT_SQUEEZING_DB, UNCERTAINTIES
from cvqpe.pointers.response import Response
from cvqpe.simulation.setup import MatrixOptions, SimulationSetup
from cvqpe.sums.quantities import LOG_DETERMINANT, Function, Quantity, quantity_of

DEFAULT_MAX_TIME = 86400.0  # seconds
_MOST_QUBITS = 400


@panel("Calibration (as for analyze, with ħ = 1)")
class UncertaintyOptions(TypedDict, total=False):
    gain_uncertainty: Annotated[
        float | None, Option("The most that the gain is off: 0.01 is 1%.", "G", within=(0, 0.4))
    ]
    width_uncertainty: Annotated[
        float | None, Option("The most that a peak's rms width is off, likewise.", "W", within=(0, 0.3))
    ]
    offset_uncertainty: Annotated[float | None, Option("The most that the zero is off.", "X", within=(0, 1e3))]


@panel("Plan")
class PlanOptions(
    TargetOptions, StageOptions, UncertaintyOptions, MatrixOptions, DeviceOptions, LimitOptions, total=False
):
    size: Annotated[int | float | str | None, Option("Without INPUT: its rows, as 1000, 1e15 or '2^50'.", "N")]
    kappa: Annotated[
        float | None, Option("Without INPUT: its condition number.", "K", within=(1, 1e30), hint="the condition number")
    ]
    sparsity: Annotated[int | None, Option("The most entries in a row. It only enters the gate counts.", "S")]
    squeezing_db: Annotated[float | None, replace(FIGURES["squeezing_db"], shown="the device's, or 10")]
    measured_squeezing_db: Annotated[float | None, FIGURES["measured_squeezing_db"]]
    coupling: Annotated[
        float | None, Option("Keep this coupling, in one stage.", "T", shown="chosen", within=(1e-6, 1e13))
    ]
    shift: Annotated[float | None, Option("Keep this shift of B.", "S", shown="chosen", within=(-1e6, 1e6))]
    max_time: Annotated[
        float | None,
        Option("The longest run allowed.", "SECONDS", shown="a day", within=POSITIVE, exclusive=True, hint="seconds"),
    ]


@public()
def plan(
    A: Annotated[Any, Option("A matrix, as for logdet. Or give --size, and --kappa or --bounds.", "INPUT")] = None,
    *,
    function: Function = "log",
    **options: Unpack[PlanOptions],
) -> Plan:
    """Find whether a device can do a sum, with what settings and at what cost. Infeasible is an answer, not an error.

    Each stage says what to set, how many shots to record and what should be seen. The shots allow for a calibration,
    whose length the plan gives too. The sums, `analyze`, `measure` and `circuit` take the result as `plan`.

    Without a matrix, the plan is for the worst spectrum within the bounds, which for `kappa` are [1/(2κ), 1/2], and the
    function must be monotone. A count cannot be planned. Without `hardware`, the device is ideal but for the figures
    given.

    >>> import numpy as np
    >>> import cvqpe
    >>> A = np.diag(np.geomspace(1, 100, 8))
    >>> cvqpe.plan(A, squeezing_db=8, efficiency=0.85, max_photons=1000, epsilon=0.05).feasible
    True
    >>> weak = cvqpe.plan(A, squeezing_db=8, efficiency=0.85, max_coupling=1, epsilon=0.05)
    >>> weak.feasible, weak.limited_by, list(weak.requirements)
    (False, 'coupling', ['max_coupling'])
    """
    given, target, quantity = with_defaults(PlanOptions, options), Target.of(options), quantity_of(function)
    hardware, bounds, precondition = given.hardware, given.bounds, given.precondition
    totals = {**totals_of(given.noise), **{key: value for key, value in options.items() if key in NOISE_OPTIONS}}
    limits = {key: value for key, value in options.items() if key in declared(LimitOptions)}
    squeezing = {key: value for key, value in options.items() if key in ("squeezing_db", "measured_squeezing_db")}
    device = _device(hardware, totals, limits | squeezing)
    if given.max_time is not None and device.shot_seconds(1.0) is None:
        raise InputError(
            "--max-time needs a device that gives its timing.\nGive --hardware with shot_overhead_s, or --max-shots."
        )
    if precondition is not None and (A is None or quantity is not LOG_DETERMINANT):
        raise InputError("Preconditioning needs the matrix, and only log det can undo it.\nLeave out --precondition.")
    if A is None:
        problem, setup = _described(given.size, given.kappa, given.sparsity, bounds, quantity, target), None
    elif given.size is not None or given.kappa is not None:
        raise InputError("Both a matrix and its --size or --kappa are given.\nGive the matrix alone, or those alone.")
    else:
        setup = _loaded(A, {"bounds": bounds, "precondition": precondition, "seed": 0}, quantity, target)
        problem = of_matrix(setup, quantity, target, dephasing=device.at(1.0).register_dephasing > 0)
        if given.sparsity is not None:
            problem = replace(problem, sparsity=_sparsity(given.sparsity, problem.transform.n))
    uncertainties = {key: getattr(given, key) for key in UNCERTAINTIES if getattr(given, key)}
    problem = replace(problem, uncertainties=ErrorLimits(*(uncertainties.get(key, 0.0) for key in UNCERTAINTIES)))

    with progress.task("Planning"):
        frontier = Frontier(device, problem.focus, given.coupling, given.shift)
        allowance = Allowance(target.shots, given.max_time or DEFAULT_MAX_TIME, target.stages)
        verdict = Verdict.of(Search(problem, frontier, allowance))
        costs = _costs(verdict, setup.operator if setup else None)

    run, dropped = run_options(verdict.rehearsal, [stage.shots for stage in costs["stages"]], totals)
    flat = {"hardware": copy(hardware), **(limits if hardware else {}), **run}
    flat |= {"epsilon": target.epsilon, "atol": target.atol or None}
    flat |= {"confidence": None if target.confidence == DEFAULT_CONFIDENCE else target.confidence}
    flat |= {"bounds": None if bounds is None else tuple(map(float, bounds)), "precondition": precondition}
    flat = {key: value for key, value in flat.items() if value is not None}
    function, is_feasible = "log" if quantity is LOG_DETERMINANT else function, verdict.feasible
    return Plan(
        feasible=is_feasible,
        **costs,
        function=function if isinstance(function, str) else None,
        hardware=None if hardware is None else device.name,
        device=dict(device.values),
        uncertainties=uncertainties,
        precondition=precondition,
        logdet_offset=float(setup.offset) if setup else 0.0,
        assumptions=advice.assumptions(problem, frontier) + _about_the_gates(costs["stages"]),
        command=command_line(A, function, flat) if is_feasible else None,
        warnings=(*device.warnings(), *(setup.warnings() if setup else ()), *_doubts(problem), *dropped * is_feasible),
        _flat=flat,
        _verdict=verdict,
    )


def _doubts(problem: Problem) -> list[str]:
    found = []
    if problem.source == "sketch" and problem.function.is_peaked:
        found.append("The spectrum is only estimated. If a few eigenvalues carry the sum, the run may need more shots.")
    if problem.is_zero:
        found.append(f"{problem.label} cannot be told from 0, so no run meets a relative target. Give --atol.")
    return found


def _about_the_gates(stages: Sequence[PlannedStage]) -> tuple[str, ...]:
    if all(stage.trotter is None or stage.trotter.measured or not stage.trotter.distance for stage in stages):
        return ()
    return ("The gates are those of the Trotter steps that a bound asks for. `cvqpe export` may find that fewer do.",)


def _device(hardware: object, noise: Mapping[str, Any], limits: Mapping[str, Any]) -> Device:
    device = device_of(hardware, noise)
    for key in device.at(1.0).to_dict().keys() & declared(CalibrationOptions):
        raise InputError(f"A plan is for a calibrated device, so it takes no {key}.\nSimulate that with --actual.")
    device = device.having(**limits)
    if "squeezing_db" in device.values:
        return device
    default = Figure("squeezing_db", DEFAULT_SQUEEZING_DB, assumed=True, note="the default")
    return replace(device, figures=(default, *device.figures))


def _rows(size: object) -> int:
    if isinstance(size, str):
        text = re.sub(r"[\s_]|,(?=\d{3}\b)", "", size)
        if power := re.fullmatch(r"(\d{1,9})(?:\^|\*\*)(\d{1,3})", text):
            size = int(power[1]) ** int(power[2])
        elif re.fullmatch(r"\d{1,200}|[\d.]{1,30}[eE]\+?\d{1,3}", text) and text.count(".") < 2 and text[0] != ".":
            exact = Decimal(text)
            size = int(exact) if exact == int(exact) else size
    if isinstance(size, int) and size > 2**_MOST_QUBITS:
        raise InputError(f"size is above 2^{_MOST_QUBITS}, beyond what double precision can sum.\nGive a smaller one.")
    try:
        return checks.whole("size", size, 1, 2.0**_MOST_QUBITS)
    except InputError as refusal:
        raise InputError(f"{refusal}\nWrite the number of rows as 1000, 1e15 or 2^50.") from None


def _sparsity(sparsity: object, n: int) -> int:
    return checks.whole("sparsity (the most entries in a row)", sparsity, 1, n)


def _described(
    size: object, kappa: float | None, sparsity: object, bounds: object, quantity: Quantity, target: Target
) -> Problem:
    if size is None or (kappa is None) == (bounds is None):
        raise InputError(
            "A plan needs a matrix, or else its size and one of its condition number and its bounds.\n"
            "Give INPUT, or for example --size 2^30 --kappa 100 --sparsity 5."
        )
    n = _rows(size)
    entries = None if sparsity is None else _sparsity(sparsity, n)
    if kappa is None:
        return of_numbers(n, checked_bounds(bounds, quantity.domain), entries, quantity, target)
    found = padded(Bounds(0.5 / kappa, 0.5), Positive())  # as a run would find them
    return replace(of_numbers(n, found, entries, quantity, target), padding=found.high / found.low / kappa)


def _loaded(A: Any, options: Mapping[str, Any], quantity: Quantity, target: Target) -> SimulationSetup:
    domain = Logarithmic() if quantity is LOG_DETERMINANT else quantity.domain  # as in the run
    try:
        with advising_on_logdet() if quantity is LOG_DETERMINANT else nullcontext():
            return SimulationSetup(A, options, check=quantity.given, confidence=target.confidence, domain=domain)
    except TooLargeError as refusal:
        raise TooLargeError(f"{refusal} Or plan without the matrix, from --size and --kappa.") from None


def _stage(
    verdict: Verdict, setting: Setting, response: Response, shots: int, operator: Operator | None
) -> PlannedStage:
    device, case = verdict.search.frontier.device, verdict.run.case
    center = float(case.spectrum.weights @ case.eigenvalues)
    report = response.report(center, float(case.spectrum.weights @ (case.eigenvalues - center) ** 2))
    report = replace(report, squeezing_db=setting.squeezing_db, noise=report.noise and setting.noise)
    low, high = (float((bound - response.calibrated(0.0)) * response.slope) for bound in response.bounds)
    return PlannedStage(
        shots,
        report,
        response.encoding,
        duration=device.duration(setting.coupling) or None,
        readout_range=(low, high),
        peak_width=float(response.resolution * response.slope),
        trotter=circuit_of(operator, response),
    )


def _costs(verdict: Verdict, operator: Operator | None) -> dict[str, Any]:
    problem, run, rehearsal = verdict.search.problem, verdict.run, verdict.rehearsal
    schedule, responses = rehearsal.schedule, rehearsal.responses
    transform, target, setting, mean = problem.transform, problem.target, schedule.settings[-1], run.case.mean
    each_stage = zip(schedule.settings, responses, schedule.shots(run.shots), strict=True)
    stages = tuple(_stage(verdict, *each, operator) for each in each_stage)
    variances = {name: float(np.ravel(value)[0]) for name, value in setting.blur(problem.focus).sources.items()}
    blur = {name: value / sum(variances.values()) for name, value in variances.items() if value > 0}

    # The shot noise that a perfect pointer would leave, and then the pointer's own and the gap, shared out by variance.
    perfect = half_width_after(run.shots, run.case.variance, problem.span, problem.risks.shots)
    inherent = min(float(perfect), run.shot_noise)
    added = run.shot_noise - inherent + run.gap
    parts = {"sampling the spectrum": inherent, **{name: share * added for name, share in blur.items()}}
    parts |= {name: error for name, error in run.lasting.items() if error}
    whole = max(sum(parts.values()), 1e-300)
    error, goal = transform.effect(whole, mean), max(transform.goal(target, transform.of(mean)), 1e-100)
    budget = {name: error * part / whole for name, part in parts.items()}
    if not verdict.feasible and error <= goal:  # the average run would do, but with too little to spare
        budget["safety margin"] = goal * max(run.miss, verdict.found.miss) - error
        error += budget["safety margin"]
    seconds = [verdict.search.frontier.device.shot_seconds(each.coupling) for each in schedule.settings]
    simulated_to = min(target.epsilon or DEFAULT_EPSILON, 0.5)
    resources = staged_resources(stages, problem.bounds, transform.n, problem.sparsity, simulated_to)
    if gates := [stage.shots * stage.trotter.gates.get("cx", 0) for stage in stages if stage.trotter]:
        resources = replace(resources, two_qubit_gates=sum(gates), _has_counted_gates=True)
    return {
        "quantity": problem.label,
        "n": transform.n,
        "bounds": tuple(problem.bounds),
        "kappa": problem.kappa and float(f"{problem.kappa:.12g}"),
        "spectrum": problem.source,
        "shots": sum(stage.shots for stage in stages),
        "run_time": sum(stage.shots * (each or 0) for stage, each in zip(stages, seconds, strict=True)) or None,
        "stages": stages,
        "calibration": planned_calibration(run.case, run.design.bracket, run.lasting["calibration"]),
        "pointer": stages[-1].pointer,
        "shift": setting.shift,
        "encoding": stages[-1].encoding,
        "target": goal,
        "error": error,
        "epsilon": target.epsilon,
        "atol": target.atol,
        "confidence": target.confidence,
        "error_budget": budget,
        "blur": blur,
        "resources": resources,
    }
