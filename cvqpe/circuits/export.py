"""One shot of the algorithm as a circuit that other software can load."""

import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Annotated, Any, NamedTuple, Unpack

from cvqpe.circuits import programs
from cvqpe.circuits.blackbird_script import blackbird_text
from cvqpe.circuits.calibration_notes import calibration_notes, homodyne_reading, outcome_reading
from cvqpe.circuits.mode_gates import blackbird_preparation, hybrid_preparation
from cvqpe.circuits.openqasm import digital_text, hybrid_text, purification
from cvqpe.circuits.trotter_error import assessed
from cvqpe.core.atomic import atomic_text
from cvqpe.core.bounds import Bounds
from cvqpe.core.errors import InputError
from cvqpe.core.table import table
from cvqpe.devices.saved_plan import SavedPlan, SavedPlanOptions, load_plan
from cvqpe.estimation.target import DEFAULT_CONFIDENCE
from cvqpe.estimation.trotter_report import TrotterReport
from cvqpe.formats.inputs import as_operator
from cvqpe.operators.domains import ANYWHERE
from cvqpe.operators.operator import Operator
from cvqpe.operators.pauli.gates import RepeatedGates, displacement_gates
from cvqpe.operators.pauli.operator import PauliOperator
from cvqpe.operators.pauli.product_formula import Trotter
from cvqpe.operators.spectral_bounds import checked_bounds, padded
from cvqpe.options.boundary import public
from cvqpe.options.declaration import Option, declared, panel, with_defaults
from cvqpe.pointers.catalog import POINTER_SETTINGS, PointerOptions, as_pointer
from cvqpe.pointers.digital.pointer import DigitalResponse
from cvqpe.pointers.encoding import Encoding
from cvqpe.pointers.qumode.fock_response import needed_cutoff
from cvqpe.pointers.qumode.response import QumodeResponse
from cvqpe.pointers.report import PointerReport
from cvqpe.simulation.engines.trotter import NOTABLE_DISTANCE
from cvqpe.simulation.setup import EncodingOptions, Matrix, SimulationSetup, TrotterOptions
from cvqpe.sums.density import RESOLVED_PARTS
from cvqpe.sums.described import DescribedShot, checked_output

# Tuning:
_SEARCHED_QUBITS = 20  # beyond them, a Pauli sum's bounds come from its terms alone


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Circuit(DescribedShot):
    """One shot, in one format. It prints as a short table.

    Attributes:
        text: the file's contents, with the settings that calibrate the readout in its comments.
        trotter: the product formula's steps, its gate counts and its error. None for Blackbird, which has no qubits.

    The other attributes are as in `Estimate`.
    """

    format: str
    text: str
    trotter: TrotterReport | None
    _program: Callable[[], Any] = field(compare=False)

    def program(self) -> Any:
        """The circuit as its library's object: a hybridlane QNode, an sf.Program or a Qiskit QuantumCircuit."""
        return self._program()

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write `text` to a file, whole or not at all."""
        with atomic_text(path) as file:
            file.write(self.text)

    def to_dict(self) -> dict[str, Any]:
        """Plain values that `json.dumps` accepts, without the text."""
        return {
            "format": self.format,
            **({} if self.trotter is None else {"trotter": self.trotter.to_dict()}),
            **self._plain(),
        }

    def __repr__(self) -> str:
        return table(
            [
                ("circuit", f"{self.format}, {self.text.count(chr(10)):,} lines"),
                *(self.trotter.rows() if self.trotter else []),
                *self._rows(),
            ]
        )


def _bounded(source: Any, options: Mapping[str, Any], notes: list[str]) -> tuple[Operator, Bounds]:
    """The operator, and the bounds that a simulation would have if one is within reach."""
    given = None if options["bounds"] is None else checked_bounds(options["bounds"], ANYWHERE)
    operator = as_operator(source, notes)
    if not isinstance(operator, PauliOperator) or operator.paulis.qubits <= _SEARCHED_QUBITS or options["precondition"]:
        setup = SimulationSetup(operator, options, confidence=DEFAULT_CONFIDENCE)
        notes += [warning for warning in setup.warnings() if warning not in notes]
        return setup.operator, setup.register.bounds
    certain = operator.gershgorin()
    if given is not None and (given.low > certain.low or given.high < certain.high):
        notes.append(
            f"The bounds were not checked: the terms alone show only that the spectrum is within "
            f"[{certain.low:.6g}, {certain.high:.6g}]."
        )
    return operator, given or padded(certain, ANYWHERE)


class _Shot(NamedTuple):
    operator: Operator
    name: str
    pointer: Any
    trotter: Trotter


class _Compiled(NamedTuple):
    text: str
    trotter: TrotterReport | None
    pointer: PointerReport
    program: Callable[[], Any]


def _qumode_report(response: QumodeResponse) -> PointerReport:
    """The spectrum is not sampled, so the mean photon number is not known."""
    return replace(response.report(response.bounds.center, 0.0), kind="qumode", mean_photons=None)


def _hybridlane(shot: _Shot, response: QumodeResponse) -> _Compiled:
    preparation = hybrid_preparation(response.state)
    formula, report = assessed(shot.operator, response, shot.trotter)
    qubits = formula.paulis.qubits
    coupling = displacement_gates(formula, report.steps, response.gain, response.displacement(0.0))
    runs = [RepeatedGates(purification(qubits) + preparation, 1), *coupling]
    notes = calibration_notes(shot.name, shot.operator.n, response, homodyne_reading(response), report)
    program = partial(programs.hybridlane_program, runs, qubits, needed_cutoff(response))
    return _Compiled(hybrid_text(runs, qubits, notes), report, _qumode_report(response), program)


def _blackbird(shot: _Shot, response: QumodeResponse) -> _Compiled:
    notes = calibration_notes(shot.name, shot.operator.n, response, homodyne_reading(response), None)
    text = blackbird_text(blackbird_preparation(response.state, shot.pointer.state), response, notes)
    return _Compiled(text, None, _qumode_report(response), partial(programs.strawberryfields_program, text))


def _qasm3(shot: _Shot, response: DigitalResponse) -> _Compiled:
    formula, report = assessed(shot.operator, response, shot.trotter)
    notes = calibration_notes(shot.name, shot.operator.n, response, outcome_reading(response), report)
    text = digital_text(formula, report.steps, response, notes)
    return _Compiled(text, report, response.report(0.0, 0.0), partial(programs.qiskit_program, text))


# For each format: the pointer that "auto" stands for, and the compiler. A pointer says which formats can hold it.
FORMATS: dict[str, tuple[str, Callable[[_Shot, Any], _Compiled]]] = {
    "hybridlane": ("gaussian", _hybridlane),
    "blackbird": ("gaussian", _blackbird),
    "qasm3": ("digital", _qasm3),
}


@panel("Plan")
class CircuitOptions(PointerOptions, EncodingOptions, TrotterOptions, SavedPlanOptions, total=False):
    stage: Annotated[
        int | None, Option("Which stage of --plan, from 1 for the coarsest.", "K", shown="the finest", within=(1, 100))
    ]


@public()
def circuit(
    A: Matrix,
    format: Annotated[
        str, Option("For qubits and a qumode, the qumode alone, or digital QPE.", "F", choices=FORMATS, required=True)
    ] = "hybridlane",
    *,
    output: Annotated[str | os.PathLike[str] | None, Option("The file to write.", "FILE", required=True)] = None,
    **options: Unpack[CircuitOptions],
) -> Circuit:
    """Compile one shot as a circuit, with its gate counts and Trotter bias.

    A is a Pauli sum, or a Hermitian matrix whose size is a power of two up to 1024. Blackbird takes any operator.
    The pointer "auto" is the kind that the format needs, and settings left open are chosen as in `readout_density`.
    Trotter steps left open keep the readout distribution within 0.001 of the ideal coupling's.

    The Pauli matrix Z needs one conditional displacement:

    >>> import cvqpe
    >>> shot = cvqpe.circuit([[1, 0], [0, -1]], "hybridlane", coupling=2)
    >>> shot.trotter.gates
    {'cv_cd': 1}
    """
    if output is None:
        return _compile(A, format, options)
    with atomic_text(checked_output(output, A, options.get("pointer_state"), options.get("plan"))) as file:
        result = _compile(A, format, options)
        file.write(result.text)
    return result


def _planned(plan: SavedPlan, format: str, options: Mapping[str, Any]) -> dict[str, Any]:
    """The options, with those of one of the plan's stages under them."""
    if format == "qasm3":
        raise InputError("A plan is for a qumode, and qasm3 for digital QPE.\nUse --format hybridlane or blackbird.")
    if (stage := options.get("stage", len(plan.stages))) > len(plan.stages):
        raise InputError(f"{plan.name} has no stage {stage}.\nGive --stage from 1 to {len(plan.stages)}.")
    return plan.under(options, plan.shot_settings(options) | {"coupling": plan.stages[stage - 1].coupling})


def _compile(A: Any, format: str, options: Mapping[str, Any]) -> Circuit:
    if (plan := load_plan(options["plan"]) if "plan" in options else None) is not None:
        options = _planned(plan, format, options)
    elif "stage" in options:
        raise InputError("--stage picks one stage of a plan.\nGive --plan, or leave it out.")
    given, (default, compiled) = with_defaults(CircuitOptions, options), FORMATS[format]
    trotter, notes = Trotter.checked(given.trotter_steps, given.trotter_order), list[str]()
    chosen = {name: options[name] for name in POINTER_SETTINGS if name in options}
    automatic = "digital" if chosen.keys() & {"bits", "window"} else "auto" if chosen else default
    tuner = as_pointer(automatic if given.pointer == "auto" else given.pointer, **chosen).on().exported(format, notes)
    if format == "blackbird" and options.keys() & declared(TrotterOptions):
        raise InputError(
            "A Blackbird program has no qubits, and so no Trotter steps.\n"
            "Leave out --trotter-steps and --trotter-order, or use --format hybridlane."
        )
    operator, limits = _bounded(
        A, {"pointer": tuner.pointer, "bounds": given.bounds, "precondition": given.precondition, "seed": 0}, notes
    )
    notes += [] if plan is None else [*plan.warnings, *plan.mismatches(operator.n)]
    encoded = Encoding.named(given.encoding or "centered", limits, given.shift or 0.0)
    response = tuner.response(encoded, limits, limits.width / RESOLVED_PARTS)
    name = Path(operator.name).name if isinstance(A, str | os.PathLike) else operator.name
    text, report, settings, program = compiled(_Shot(operator, name, tuner.pointer, trotter), response)
    if report is not None and report.distance > NOTABLE_DISTANCE:
        notes.append(
            f"The circuit's readouts {'differ' if report.measured else 'may differ'} from the ideal coupling's by "
            f"{report.distance:.2g} in probability. Raise --trotter-steps, or leave them out to have them chosen."
        )
    return Circuit(
        format=format,
        text=text,
        trotter=report,
        pointer=settings,
        encoding=encoded,
        n=operator.n,
        bounds=(limits.low, limits.high),
        warnings=(*notes, *response.warnings()),
        _program=program,
    )
