"""The truncated-Fock pointer, and the choice of its cutoff."""

import math
from dataclasses import dataclass, fields, replace
from typing import ClassVar

from cvqpe.core import checks
from cvqpe.core.bounds import Bounds
from cvqpe.core.errors import TooFineError
from cvqpe.pointers.encoding import Encoding
from cvqpe.pointers.noise import Noise, fock_noise
from cvqpe.pointers.pointer import Pointer, Tuner
from cvqpe.pointers.qumode.fock_response import TRUNCATION_TARGET, FockResponse, needed_cutoff, truncate
from cvqpe.pointers.qumode.gaussian import QumodePointer, QumodeTuner
from cvqpe.pointers.qumode.response import QumodeResponse
from cvqpe.pointers.qumode.truncated import MAX_CUTOFF
from cvqpe.pointers.report import PointerReport
from cvqpe.pointers.response import Response

# Tuning: beyond this cutoff, or this time for a noisy response, `auto` takes the Gaussian limit.
PRACTICAL_CUTOFF, _PRACTICAL_SECONDS = 4096, 1.0


class FockTuner(QumodeTuner):
    """Chooses the coupling as for the Gaussian limit, and then the cutoff."""

    header_keys = (*QumodeTuner.header_keys, "cutoff")

    @property
    def _cutoff(self) -> int | None:
        return self.pointer.cutoff

    def _check_noise(self, calibration: Noise, device: Noise) -> None:
        """Every kind of noise can be simulated on Fock levels."""

    def _limit(self, encoding: Encoding, bounds: Bounds, resolution: float) -> QumodeResponse:
        return super().response(encoding, bounds, resolution)

    def _has_closed_form(self, limit: QumodeResponse) -> bool:
        return not (fock_noise(limit.calibration, limit.device) or self.conditions.has_register_noise)

    def _prefers_limit(self, limit: QumodeResponse, cutoff: int) -> bool:
        return False

    def response(self, encoding: Encoding, bounds: Bounds, resolution: float) -> QumodeResponse:
        limit = self._limit(encoding, bounds, resolution)
        if self._cutoff is not None:
            return truncate(limit, self._cutoff)
        cutoff = needed_cutoff(limit)
        if self._prefers_limit(limit, cutoff):
            return limit
        while cutoff <= MAX_CUTOFF:
            response = truncate(limit, cutoff)
            if response.truncation_error <= TRUNCATION_TARGET:
                return response
            cutoff = math.ceil(1.2 * cutoff)
        raise _too_many_levels(limit, cutoff, has_limit=self._has_closed_form(limit))

    def preview(self, encoding: Encoding, bounds: Bounds, resolution: float) -> Response:
        limit = self._limit(encoding, bounds, resolution)
        if fock_noise(limit.calibration) or (self._cutoff is not None and self._cutoff < needed_cutoff(limit)):
            return self.response(encoding, bounds, resolution)
        return limit

    def forecast(
        self, encoding: Encoding, bounds: Bounds, resolution: float, *moments: float
    ) -> tuple[Response, PointerReport]:
        limit, report = super().forecast(encoding, bounds, resolution, *moments)
        assert isinstance(limit, QumodeResponse)
        return limit, replace(report, kind="fock", cutoff=needed_cutoff(limit))

    def finest(self, encoding: Encoding, bounds: Bounds) -> float:
        """A given cutoff sets a limit: past x = √(2·cutoff) the pointer wraps round, and reads as another value."""
        if self._cutoff is None or not self.is_ideal:
            return super().finest(encoding, bounds)
        farthest = max(abs(bound + encoding.shift / encoding.scale) for bound in bounds)
        return self._ideal_width * farthest / math.sqrt(2 * self._cutoff)

    def offers(self, encoding: Encoding, bounds: Bounds, resolution: float) -> bool:
        return self._cutoff is not None or needed_cutoff(self._limit(encoding, bounds, resolution)) <= MAX_CUTOFF

    def smoothed(self, response: Response, tail: float) -> Response:
        """Raise a chosen cutoff, since the ripples from truncation would double the Chebyshev engine's degree."""
        is_open = self._cutoff is None and self.is_ideal
        if is_open and isinstance(response, FockResponse) and response.truncation_error > tail:
            return replace(response, cutoff=min(math.ceil(1.6 * response.cutoff), MAX_CUTOFF))
        return response

    @property
    def needs_fock_levels(self) -> bool:
        return True

    def fock_pointer(self) -> Pointer:
        return self.pointer

    def with_whole_state(self) -> Tuner:
        return FockTuner(self.pointer, self.conditions)


class AutoTuner(FockTuner):
    """Takes the Gaussian limit where Fock levels would be slow, and the noise allows it."""

    def _prefers_limit(self, limit: QumodeResponse, cutoff: int) -> bool:
        if not self._has_closed_form(limit):
            return False
        if cutoff > PRACTICAL_CUTOFF or self.is_ideal:
            return cutoff > PRACTICAL_CUTOFF
        response = truncate(limit, cutoff)
        return max(response.seconds, response.actual.seconds) > _PRACTICAL_SECONDS

    def offers(self, encoding: Encoding, bounds: Bounds, resolution: float) -> bool:
        return True

    @property
    def needs_fock_levels(self) -> bool:
        return self._cutoff is not None

    def fock_pointer(self) -> Pointer:
        return FockPointer(**{item.name: getattr(self.pointer, item.name) for item in fields(self.pointer)})


@dataclass(frozen=True, kw_only=True)
class FockPointer(QumodePointer):
    """One mode on `cutoff` Fock levels, moved by exp(−i t B⊗P) with P truncated too. ħ = 1.

    Args:
        squeezing_db: S, for a squeezed vacuum of x-variance 10^(−S/10)/2, before any loss. The default is 10.
        measured_squeezing_db: in its place, the squeezing that the detector saw with no coupling.
        coupling: t. If None, it is chosen to meet the target.
        cutoff: the number of levels. If None, it is chosen to keep the truncation error below 1e-6.
        state: another initial state in place of the squeezed vacuum: the path of a Blackbird file, a
            Strawberry Fields program, or a ket or density matrix in the Fock basis.
    """

    cutoff: int | None = None
    _tuner: ClassVar[type[Tuner]] = FockTuner

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.cutoff is not None:
            object.__setattr__(self, "cutoff", checks.whole("cutoff", self.cutoff, 2, MAX_CUTOFF))


@dataclass(frozen=True, kw_only=True)
class AutoPointer(FockPointer):
    """The Fock pointer wherever it needs at most 4096 levels, and its Gaussian limit elsewhere.

    The arguments are `FockPointer`'s. Giving a cutoff selects the Fock pointer.
    """

    _tuner = AutoTuner


def _too_many_levels(limit: QumodeResponse, cutoff: int, *, has_limit: bool) -> TooFineError:
    """`has_limit` says whether the Gaussian pointer could stand in."""
    low, high = limit.bounds
    remedy = (
        "Use --pointer gaussian, the infinite-cutoff limit, with the exact or chebyshev engine."
        if has_limit
        else "Kerr, mode dephasing and register noise need Fock levels: leave them out, or give a weaker --coupling."
    )
    if abs(limit.displacement(limit.bounds.center)) > 0.1 * limit.gain * limit.bounds.radius:
        remedy += " --encoding centered, with no --shift, needs fewer levels."
    return TooFineError(
        f"A resolution of {limit.nominal_width:.3g} over the bounds [{low:.3g}, {high:.3g}] needs a Fock cutoff "
        f"of about {cutoff:.3g}, and the largest is {MAX_CUTOFF}.\n{remedy}"
    )
