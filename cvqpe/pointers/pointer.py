"""A pointer in three parts: its settings (`Pointer`), those on a device (`Tuner`), and the result (`Response`).

A new pointer is one file with a subclass of each, and one line in `catalog.py`.

- The `Pointer` is a frozen dataclass that defines `tunable` and `_tuner`. Each field takes the option of the same name,
  and any other pointer option is refused. A `coupling` is checked already; check other numbers in `__post_init__`.
- The `Tuner` defines `_ideal_response`.
- The `Response` defines `kind`, `resolution`, `lattice`, `channel`, `density`, `calibrated`, `bandwidth` and
  `shift_invariant`, and lists the noise that it models in `modelled_noise`. `channel`, `density` and `bandwidth` use
  `self.noise`, which the readouts have. `lattice`, `calibrated`, `slope` and `resolution` use `self.calibration`, which
  the laboratory assumes.

Three further things are optional:

- `Response.knobs` names the flags that fix the resolution. Without it, the advice after a miss names `--coupling`.
- `Response._report` gives `rms_momentum`. Without it, the resource counts use the least time that the uncertainty
  principle allows at that resolution.
- `sample` and `analyze` need `Response.settings`, and the tuner's `recorded`, `header_keys` and `required_keys`.

`compare` and `plan` have their own fixed pointers. Nothing outside this package tests a pointer's type.
"""

import math
from abc import ABC, abstractmethod
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any, ClassVar, Protocol

from cvqpe.core import checks
from cvqpe.core.bounds import Bounds
from cvqpe.core.errors import InputError, TooFineError
from cvqpe.pointers.encoding import Encoding
from cvqpe.pointers.noise import PERFECT, Conditions, Noise
from cvqpe.pointers.report import PointerReport
from cvqpe.pointers.response import Response


def beyond_precision(cause: str, forced_by: str | None) -> InputError:
    """The refusal of a resolution that doubles cannot hold. `forced_by` is the flag that set it, if one did."""
    cause = f"{cause} is beyond double precision."
    if forced_by:
        return InputError(f"{cause}\nLeave out {forced_by} to have it chosen.")
    return TooFineError(f"{cause}\nTake a gentler function, or add a multiple of I.")


class RecordedSettings(Protocol):
    """A recording's header. Its methods refuse a bad value, and name the line that holds it."""

    name: str
    values: dict[str, Any]
    noise: Noise

    def number(self, key: str, low: float = ..., high: float = ..., default: float = ...) -> float: ...

    def whole(self, key: str, low: int, high: float = ...) -> int | None: ...

    def naming(self, key: str) -> AbstractContextManager[None]: ...


class Tuner(ABC):
    """A pointer under a device's noise and limits. It chooses the open settings, and gives the response.

    It holds no matrix and no resolution, so one tuner gives any number of responses.
    """

    has_mode: ClassVar[bool] = True  # if not, a device's figures for the mode and its detector do not apply
    runs_each_shot: ClassVar[bool] = False  # whether the time to simulate it grows with the shots
    header_keys: ClassVar[tuple[str, ...]] = ()  # of its own settings in a recording
    # Each setting that a recording must have, and then any that can stand in for it.
    required_keys: ClassVar[tuple[tuple[str, ...], ...]] = ()
    identifying_key: ClassVar[str] = ""  # a recording that has this setting and names no pointer is of this one

    def __init__(self, pointer: Any, conditions: Conditions) -> None:
        self.pointer, self.conditions, self.is_ideal = pointer, conditions, conditions == PERFECT
        self.tunable: bool = pointer.tunable

    @abstractmethod
    def _ideal_response(self, encoding: Encoding, bounds: Bounds, resolution: float) -> Response:
        """The response with the open settings chosen, before any noise is applied."""

    def response(self, encoding: Encoding, bounds: Bounds, resolution: float) -> Response:
        """The response with the open settings chosen. `resolution` is ignored unless the pointer is `tunable`."""
        ideal = self._ideal_response(encoding, bounds, resolution)
        if self.is_ideal:
            return ideal
        self._require_limits(ideal)
        return ideal.under(*self.conditions.totals(ideal.coupling), self._obstacle(encoding, bounds))

    def _require_limits(self, ideal: Response) -> None:
        """Refuse a response beyond the device's limits. A tuner that keeps within them by itself needs no check."""
        limits = self.conditions
        if ideal.coupling > limits.max_coupling * (1 + 1e-11):
            raise InputError(f"{limits.coupling_limit} This needs {ideal.coupling:.4g}.\nUse a weaker one.")
        if self.has_mode and (ideal.report(0.0, 0.0).peak_photons or math.inf) > limits.max_photons:
            raise InputError(
                f"The device allows at most {limits.max_photons:.4g} photons, and the {ideal.kind} pointer does not "
                "show that it keeps within them.\nUse --pointer auto."
            )

    def _obstacle(self, encoding: Encoding, bounds: Bounds) -> str:
        """Why noise or the device keeps the pointer from being finer, with the remedy. It is empty if nothing does."""
        return ""

    def preview(self, encoding: Encoding, bounds: Bounds, resolution: float) -> Response:
        """A response that is close to `response` and cheap to evaluate, for comparing resolutions."""
        return self.response(encoding, bounds, resolution)

    def forecast(
        self, encoding: Encoding, bounds: Bounds, resolution: float, *moments: float
    ) -> tuple[Response, PointerReport]:
        """The noiseless response at this resolution, and its report for a spectrum's mean and variance.

        A comparison counts resources from it, so where it can it answers even for a resolution too fine to simulate.
        """
        response = self._ideal_response(encoding, bounds, resolution)
        return response, response.report(*moments)

    def cost(self, response: Response) -> float:
        """What a run minimises, for one shot: its seconds on a device with rates, and else its evolution time."""
        seconds = self.conditions.shot_seconds
        return response.duration if seconds is None else seconds(response.coupling)

    def finest(self, encoding: Encoding, bounds: Bounds) -> float:
        """The finest resolution that the settings and the device allow, or 0 if they set no limit."""
        return 0.0

    def offers(self, encoding: Encoding, bounds: Bounds, resolution: float) -> bool:
        """Whether `response` can be computed at this resolution."""
        return True

    def smoothed(self, response: Response, tail: float) -> Response:
        """A response with the same coupling, whose numerical ripples in λ are below `tail` if that is cheap."""
        return response

    @property
    def state_file(self) -> Path | None:
        """The file that the pointer's state is read from."""
        return None

    def warnings(self) -> list[str]:
        """Warnings about the settings themselves."""
        return []

    def with_squeezing(self, squeezing_db: float) -> "Pointer":
        """The pointer with a device's squeezing, unless the user chose its state."""
        return self.pointer

    @property
    def needs_fock_levels(self) -> bool:
        """Whether the user has asked for Fock levels, on which Kerr and mode dephasing can be simulated too."""
        return False

    def fock_pointer(self) -> "Pointer":
        """The pointer, held to its Fock levels at any size."""
        raise InputError(
            "The reduced state and its Wigner function are computed on Fock levels.\nUse --pointer fock or auto."
        )

    def with_whole_state(self) -> "Tuner":
        """A tuner whose responses can `drive` the register, for an engine that evolves the joint state."""
        raise InputError(
            "The joint engine holds the pointer's whole state, so it needs the Fock or the digital pointer.\n"
            "Use --pointer fock, or leave out --engine, the register noise and the Trotter options."
        )

    def exported(self, format: str, notes: list[str]) -> "Tuner":
        """The tuner of the circuit in this format. Any setting that a circuit cannot have is added to `notes`."""
        raise InputError(
            f"The format {format} needs a {'digital' if format == 'qasm3' else 'qumode'} pointer.\n"
            "Use --format qasm3 with --bits and --window, and hybridlane or blackbird with a qumode's settings."
        )

    def recorded(self, header: RecordedSettings, encoding: Encoding, bounds: Bounds) -> Response:
        """The response that a recording's `header` describes. It is the inverse of `Response.settings`."""
        raise InputError(f"{header.name} is of a pointer whose header cannot be read.\nGive another --pointer.")

    def recorded_error(self, header: RecordedSettings) -> float:
        """The total variation distance between the `recorded` response and the one that the header describes."""
        return 0.0

    def recorded_report(self, header: RecordedSettings, report: PointerReport) -> PointerReport:
        """The `recorded` response's report, with whatever the header says that the response leaves out."""
        return report


class Pointer(ABC):
    """A pointer's settings. Those left open are chosen to give a resolution."""

    _tuner: ClassVar[type[Tuner]]

    @property
    @abstractmethod
    def tunable(self) -> bool:
        """Whether the resolution is still open."""

    def on(self, conditions: Conditions = PERFECT) -> Tuner:
        """This pointer under a device's noise and limits. The result is for cvqpe's own use, and may change."""
        if (coupling := getattr(self, "coupling", None)) is not None:
            checks.number("coupling", coupling, 0, exclusive=True)
        return self._tuner(self, conditions)
