"""The base of all qumode pointers, and the Gaussian pointer, which has no cutoff."""

import os
from dataclasses import dataclass, field, fields, replace
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Any, ClassVar

from cvqpe.core import checks
from cvqpe.core.bounds import Bounds
from cvqpe.core.errors import InputError
from cvqpe.options.spelling import flag
from cvqpe.pointers.encoding import Encoding
from cvqpe.pointers.noise import Conditions, Noise, fock_noise, has_register_noise, pointer_part
from cvqpe.pointers.pointer import Pointer, RecordedSettings, Tuner, beyond_precision
from cvqpe.pointers.qumode.ceiling import CouplingRange
from cvqpe.pointers.qumode.detector import level_spacing
from cvqpe.pointers.qumode.fock_response import TRUNCATION_TARGET, truncate
from cvqpe.pointers.qumode.measured_squeezing import source_squeezing
from cvqpe.pointers.qumode.preparation import prepare
from cvqpe.pointers.qumode.recorded_state import STATE_KEYS, checked_squeezing, recorded_state
from cvqpe.pointers.qumode.response import QumodeResponse
from cvqpe.pointers.qumode.signal import Signal
from cvqpe.pointers.qumode.states import ModeState, SqueezedVacuum
from cvqpe.pointers.qumode.truncated import MAX_CUTOFF
from cvqpe.pointers.report import PointerReport
from cvqpe.pointers.response import Response

DEFAULT_SQUEEZING_DB = 10.0
UNCERTAINTIES = ("gain_uncertainty", "width_uncertainty", "offset_uncertainty")

# Validity: below this share of the bounds' size, double precision cannot tell readout bins apart.
_FINEST = 2.0**-50
# Tuning: the largest ratio of the pointer's width to a digitiser's range, or of its levels to that width.
_MISFIT = 100.0


class QumodeTuner(Tuner):
    """Chooses the coupling of a qumode without a cutoff."""

    header_keys: ClassVar[tuple[str, ...]] = (*STATE_KEYS, "coupling", *UNCERTAINTIES)
    required_keys = (STATE_KEYS, ("coupling",))

    def __init__(self, pointer: "QumodePointer", conditions: Conditions) -> None:
        super().__init__(pointer, conditions)
        self._ranges: dict[tuple[Encoding, Bounds], CouplingRange] = {}
        if not self.is_ideal:
            self._check_noise(*conditions.totals(1.0))  # so that a slip is refused before any work

    @cached_property
    def state(self) -> ModeState:
        pointer = self.pointer
        if pointer.measured_squeezing_db is None:
            return pointer._prepared
        noise = self.conditions.noise.at(1.0)
        return SqueezedVacuum.from_db(source_squeezing(pointer.measured_squeezing_db, noise, pointer.squeezing_db))

    @property
    def _cutoff(self) -> int | None:
        return None

    @property
    def _ideal_width(self) -> float:
        return self.state.marginal.std

    def _check_noise(self, calibration: Noise, device: Noise) -> None:
        for name in ["register noise"] if has_register_noise(device) else fock_noise(calibration, device).values():
            raise InputError(
                f"{name.capitalize()} has no closed form, so it is simulated on the mode's Fock levels.\n"
                "Use --pointer fock or auto."
            )

    def couplings(self, encoding: Encoding, bounds: Bounds) -> CouplingRange:
        fresh = CouplingRange(self.state, self.conditions, encoding, bounds, self._cutoff)
        return self._ranges.setdefault((encoding, bounds), fresh)

    def finest(self, encoding: Encoding, bounds: Bounds) -> float:
        return 0.0 if self.is_ideal else self.couplings(encoding, bounds).finest

    def _require_limits(self, ideal: Response) -> None:
        """No check is needed, since `_coupling` keeps within the device's limits."""

    def _obstacle(self, encoding: Encoding, bounds: Bounds) -> str:
        ceiling = self.couplings(encoding, bounds).ceiling if self.tunable else None
        return ceiling.reason if ceiling else ""

    def _coupling(self, encoding: Encoding, bounds: Bounds, resolution: float) -> float:
        """The coupling as given, or the weakest that gives `resolution`, or else the strongest allowed."""
        given = self.pointer.coupling
        if self.is_ideal:
            width = self._ideal_width
            self._require_precision(resolution if given is None else width / given / encoding.scale, bounds)
            return given or width / (resolution * encoding.scale)
        couplings = self.couplings(encoding, bounds)
        if given is None:
            reached = max(resolution, couplings.finest)
            self._require_precision(reached, bounds)
            return couplings.coupling_for(resolution, 1 / (reached * encoding.scale))
        if beyond := couplings.beyond_device(given):
            raise InputError(f"{beyond.reason} A coupling of {given:.4g} is beyond that.\nLeave out --coupling.")
        self._require_precision(couplings.nominal_width(given), bounds)
        return given

    def _require_precision(self, resolution: float, bounds: Bounds) -> None:
        if not _FINEST * bounds.norm < resolution < bounds.norm / _FINEST:
            cause = f"A resolution of {resolution:.3g} on eigenvalues as large as {bounds.norm:.3g}"
            raise beyond_precision(cause, None if self.tunable else "--coupling")

    def _ideal_response(self, encoding: Encoding, bounds: Bounds, resolution: float) -> QumodeResponse:
        return QumodeResponse(encoding, bounds, self._coupling(encoding, bounds, resolution), self.state)

    def response(self, encoding: Encoding, bounds: Bounds, resolution: float) -> QumodeResponse:
        response = super().response(encoding, bounds, resolution)
        assert isinstance(response, QumodeResponse)
        if not self.is_ideal:
            self._check_noise(response.calibration, response.device)
            _check_digitizers(self.state, response.calibration, response.device)
        return _shared(response)

    def forecast(
        self, encoding: Encoding, bounds: Bounds, resolution: float, *moments: float
    ) -> tuple[Response, PointerReport]:
        response = QumodeResponse(encoding, bounds, self._ideal_width / (resolution * encoding.scale), self.state)
        return response, response.report(*moments)

    @property
    def state_file(self) -> Path | None:
        return Path(self.pointer.state) if isinstance(self.pointer.state, str | os.PathLike) else None

    def warnings(self) -> list[str]:
        if self.state_file is None:
            return []
        from cvqpe.pointers.qumode.blackbird_text import script_warnings

        return script_warnings(self.state_file)

    def with_squeezing(self, squeezing_db: float) -> Pointer:
        return replace(self.pointer, squeezing_db=squeezing_db) if self.pointer._squeezing_is_open else self.pointer

    def exported(self, format: str, notes: list[str]) -> Tuner:
        if format not in ("hybridlane", "blackbird"):
            return super().exported(format, notes)
        if self._cutoff is not None:
            notes.append("A circuit acts on a real mode, which has no cutoff, so --cutoff was not used.")
        return GaussianPointer(**{item.name: getattr(self.pointer, item.name) for item in fields(GaussianPointer)}).on()

    def recorded(self, header: RecordedSettings, encoding: Encoding, bounds: Bounds) -> Response:
        if (coupling := header.number("coupling")) == 0:
            raise InputError(
                f"{header.name} is a zero-coupling run, which says nothing about the matrix.\n"
                "Give it as --calibration, beside the run with the coupling on."
            )
        noise, cutoff = pointer_part(header.noise), header.whole("cutoff", 2, MAX_CUTOFF)
        limit = QumodeResponse(encoding, bounds, coupling, recorded_state(header)).under(noise, noise)
        if not limit.slope > 0 or not _FINEST < limit.nominal_width / bounds.norm < 1 / _FINEST:
            raise InputError(
                "With this coupling, encoding and loss the pointer's width is beyond double precision, beside "
                f"eigenvalues as large as {bounds.norm:.3g}.\nCheck those settings."
            )
        if (channels := fock_noise(noise)) and cutoff is None:
            raise InputError(
                f"With {' and '.join(channels.values())} the response has no closed form, so it is found on Fock "
                f"levels.\nGive --cutoff, or {' and '.join(f'{flag(key)} 0' for key in channels)}."
            )
        return limit if cutoff is None or self.recorded_error(header) else truncate(limit, cutoff)

    def recorded_error(self, header: RecordedSettings) -> float:
        """A Fock pointer with a small truncation error is analysed as its Gaussian limit, at a far lower cost."""
        error = header.number("truncation_error", 0, 1, default=1.0)
        return error if error <= TRUNCATION_TARGET and not fock_noise(header.noise) else 0.0

    def recorded_report(self, header: RecordedSettings, report: PointerReport) -> PointerReport:
        if error := self.recorded_error(header):
            return replace(report, kind="fock", cutoff=header.values.get("cutoff"), truncation_error=error)
        return report


def _check_digitizers(state: ModeState, calibration: Noise, device: Noise) -> None:
    if (calibration.digitizer_range, calibration.digitizer_bits) != (device.digitizer_range, device.digitizer_bits):
        raise InputError(
            "noise and actual_noise have different digitisers, and a laboratory always knows its own.\n"
            "Give both the same digitizer_range and digitizer_bits. Model a wrong scale by readout_gain."
        )
    for noise in (calibration, device):
        _require_fitting_digitizer(Signal(state, noise))


def _require_fitting_digitizer(signal: Signal) -> None:
    """Refuse a digitiser that is probably in the wrong units. It would need a vast number of bins."""
    width, full = signal.noise.readout_gain * signal.width, signal.noise.digitizer_range
    if full is not None and not (width < _MISFIT * full and level_spacing(signal.noise) < _MISFIT * width):
        raise InputError(
            f"The digitiser does not fit the pointer, whose readout is {width:.3g} wide: its range is ±{full:.3g}, and "
            f"its levels are {level_spacing(signal.noise):.3g} apart.\n"
            "Give --digitizer-range in the readout's units, in which the vacuum's variance is 1/2."
        )


@lru_cache(maxsize=32)
def _shared(response: QumodeResponse) -> QumodeResponse:
    """An equal response that was made earlier, if there is one, so that its cached work is reused."""
    return response


@dataclass(frozen=True, kw_only=True)
class QumodePointer(Pointer):
    """One mode, moved along x by exp(−i·coupling·B⊗P) and read by homodyne detection."""

    squeezing_db: float | None = None
    measured_squeezing_db: float | None = None
    coupling: float | None = None
    state: Any = field(default=None, hash=False)
    _squeezing_is_open: ClassVar[bool]  # set on each pointer: whether a device may supply the squeezing
    _tuner: ClassVar[type[Tuner]] = QumodeTuner

    def __post_init__(self) -> None:
        given = [name for name in ("squeezing_db", "measured_squeezing_db") if getattr(self, name) is not None]
        object.__setattr__(self, "_squeezing_is_open", not given and self.state is None)
        if given and self.state is not None:
            raise InputError(
                "Both the squeezing and a pointer state are given, and the state sets the squeezing.\n"
                f"Leave out {flag(given[0])}, or leave out --pointer-state."
            )
        for name in given:
            object.__setattr__(self, name, checked_squeezing(getattr(self, name), name))
        if self._squeezing_is_open:
            object.__setattr__(self, "squeezing_db", DEFAULT_SQUEEZING_DB)
        if self.coupling is not None:
            object.__setattr__(self, "coupling", checks.number("coupling", self.coupling, 0, exclusive=True))

    @property
    def tunable(self) -> bool:
        return self.coupling is None

    @cached_property
    def _prepared(self) -> ModeState:
        return prepare(self.state) if self.squeezing_db is None else SqueezedVacuum.from_db(self.squeezing_db)


@dataclass(frozen=True, kw_only=True)
class GaussianPointer(QumodePointer):
    """The infinite-cutoff limit of the Fock pointer: eigenvalue b of B reads as x ~ N(t·b, σ²), with ħ = 1.

    Args:
        squeezing_db: S, which gives σ² = 10^(−S/10)/2, before any loss. The default is 10.
        measured_squeezing_db: in its place, the squeezing that the detector saw with no coupling.
        coupling: t. If None, it is chosen to meet the target.
        state: another initial state, as for `FockPointer`. Its own distribution of x then replaces the
            normal one.
    """
