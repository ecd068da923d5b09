"""From a user's matrix and options to a register, its engine and a pointer on a device."""

import secrets
from collections.abc import Callable, Mapping, Sequence
from typing import Annotated, Any, TypedDict

import numpy as np

from cvqpe.devices.equipment import DeviceOptions, Totals, as_objects, equipped
from cvqpe.formats.inputs import as_operator
from cvqpe.operators.domains import ANYWHERE, Domain
from cvqpe.operators.jacobi import jacobi
from cvqpe.operators.operator import Operator
from cvqpe.operators.pauli.product_formula import Trotter
from cvqpe.operators.spectral_bounds import checked_bounds
from cvqpe.options.declaration import POSITIVE, Option, panel, with_defaults
from cvqpe.pointers.catalog import PointerOptions, as_pointer
from cvqpe.pointers.encoding import ENCODINGS, Encoding
from cvqpe.pointers.noise import CalibrationOptions, NoiseModel
from cvqpe.simulation.catalog import ENGINES, engine_for
from cvqpe.simulation.engines.engine import COPIES, REGISTER_NOISE, TROTTER, Coupling
from cvqpe.simulation.register import Register

_MATRIX = (
    "A file that holds a matrix or a Pauli sum (FILE:KEY picks one of several), or a model such as "
    "laplacian2d:side=100,shift=0.1. Python also takes an array, a sparse matrix, a LinearOperator or a Pauli sum."
)
Matrix = Annotated[Any, Option(_MATRIX, "INPUT")]
EncodingName = Annotated[
    str | None, Option("How A becomes B.", "NAME", shown="centered; paper for that method", choices=ENCODINGS)
]


@panel("Matrix")
class MatrixOptions(TypedDict, total=False):
    bounds: Annotated[
        Sequence[float] | None, Option("Bounds on the spectrum, after any scaling.", "LO HI", shown="found")
    ]
    precondition: Annotated[str | None, Option("For log det: scale A to a unit diagonal.", "NAME", choices=["jacobi"])]


@panel("Matrix")
class EncodingOptions(MatrixOptions, total=False):
    encoding: EncodingName
    shift: Annotated[float | None, Option("Add this multiple of I to B.", "S", within=(-1e6, 1e6))]


@panel("Simulation")
class EngineOptions(TypedDict, total=False):
    engine: Annotated[str, Option("How the register is simulated.", "NAME", default="auto", choices=ENGINES)]
    seed: Annotated[int | None, Option("Repeats a run.", "S", shown="drawn and reported", within=POSITIVE)]


@panel("Circuit")
class TrotterOptions(TypedDict, total=False):
    trotter_steps: Annotated[
        int | None, Option("Build the coupling from this many Trotter steps; for digital, each U.", "R")
    ]
    trotter_order: Annotated[int | None, Option("1 or 2. Given alone, it has the steps chosen.", "K", shown="2")]


@panel("Device")
class ShotOptions(PointerOptions, DeviceOptions, CalibrationOptions, EncodingOptions, EngineOptions, total=False):
    actual: Annotated[
        Totals | Sequence[str] | str | None,
        Option("A noise figure that differs from its calibration. Repeatable.", "NAME=VALUE", flag_type=list[str]),
    ]
    actual_noise: Annotated[
        NoiseModel | Totals | None,
        Option("The whole `Noise` of the device that is simulated. --actual overrides its figures.", has_flag=False),
    ]


class SimulationOptions(ShotOptions, TrotterOptions):
    pass


class SimulationSetup:
    """Builds the pointer and chooses the engine before it reads the matrix, so that a slip costs no waiting.

    `check` refuses an operator that the sum has no meaning for.

    Attributes:
        offset: the log-determinant that preconditioning took out.
        notes: doubts about the input.
    """

    def __init__(
        self,
        source: Any,
        keywords: Mapping[str, Any],
        *,
        confidence: float,
        domain: Domain = ANYWHERE,
        check: Callable[[Operator], object] | None = None,
    ) -> None:
        options, copies = with_defaults(SimulationOptions, as_objects(keywords)), keywords.get("copies")
        asked = options.trotter_steps, options.trotter_order
        trotter = None if asked == (None, None) else Trotter.checked(*asked)
        pointer, is_joint = as_pointer(options.pointer), ENGINES[options.engine][0].holds_pointer
        tuner, self.notes = equipped(
            options.hardware, pointer, options.noise, options.actual_noise, joint=is_joint, limits=keywords
        )
        needs = {REGISTER_NOISE: tuner.conditions.has_register_noise, TROTTER: trotter, COPIES: copies}
        engine = engine_for(options.engine, [name for name, is_needed in needs.items() if is_needed])
        self.tuner = tuner.with_whole_state() if engine.holds_pointer else tuner
        given = None if options.bounds is None else checked_bounds(options.bounds, domain)
        self.seed = secrets.randbits(32) if options.seed is None else options.seed
        probes, self.rng = np.random.default_rng(self.seed).spawn(2)

        self.operator, self.offset = as_operator(source, self.notes), 0.0
        if check is not None:
            check(self.operator)
        if options.precondition is not None:
            self.operator, self.offset = jacobi(self.operator)
        self.register = Register(self.operator, given, domain=domain, confidence=confidence, rng=probes)
        self.engine = engine(self.register, Coupling(trotter, copies))
        self.engine.find_bounds()
        self.encoding = Encoding.named(options.encoding or "centered", self.register.bounds, options.shift or 0.0)

    def warnings(self) -> list[str]:
        """The `notes`, and that the bounds are assumed, unless the work so far has proved them."""
        if not self.register.assumes_bounds:
            return list(self.notes)
        low, high = self.register.bounds
        return [
            *self.notes,
            f"The bounds [{low:.6g}, {high:.6g}] were assumed: no eigenvalue was seen outside them, but on a matrix "
            "this large that is no proof. The result holds only if they do. They are found and proved "
            "when neither --bounds nor a plan gives them.",
        ]
