"""The strongest coupling that is worth giving a qumode, under a device's noise and limits."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from cvqpe.core.bounds import Bounds
from cvqpe.core.errors import InputError
from cvqpe.pointers.encoding import Encoding
from cvqpe.pointers.noise import Conditions
from cvqpe.pointers.qumode.signal import Signal
from cvqpe.pointers.qumode.states import GaussianState, ModeState

# Tuning: these limit the coupling, and so the cost. The interval holds at any coupling.
LEAST_RETURN = 0.05  # d log(resolution)/d log(coupling), below which a stronger coupling is pointless
WIDEST_SPREAD, _WIDEST_TABULATED_SPREAD = 20.0, 2.0  # pointer widths; the response's cost grows with them
_KERR_FOLD = 2.0  # χ·displacement², near which Kerr turns the pointer back
_WIDEST_DEPHASING_SPREAD = 2.0  # pointer widths; it grows as fast as the signal, so more coupling gains little
_OCTAVES = 56  # of coupling that are searched each way; double precision ends sooner


class Ceiling(NamedTuple):
    """The strongest coupling worth having. `name` says in a word what sets it, and `reason` in sentences."""

    coupling: float
    name: str
    reason: str


@dataclass(frozen=True)
class CouplingRange:
    """The couplings that one pointer state may use, for eigenvalues within `bounds`."""

    state: ModeState
    conditions: Conditions
    encoding: Encoding
    bounds: Bounds
    cutoff: int | None

    def _signal(self, coupling: float) -> Signal:
        return Signal(self.state, self.conditions.noise.at(coupling))

    def _displacements(self, coupling: float) -> list[float]:
        return [coupling * (self.encoding.scale * bound + self.encoding.shift) for bound in self.bounds]

    def nominal_width(self, coupling: float) -> float:
        signal = self._signal(coupling)
        return signal.readout_width / (signal.readout_slope * coupling * self.encoding.scale)

    def beyond_device(self, coupling: float) -> Ceiling | None:
        if coupling > self.conditions.max_coupling:
            return Ceiling(coupling, "coupling", self.conditions.coupling_limit)
        signal = self._signal(coupling)
        if max(map(signal.peak_photons, self._displacements(coupling))) > self.conditions.max_photons:
            return Ceiling(coupling, "photons", f"The device allows at most {self.conditions.max_photons:.4g} photons.")
        return None

    def _blocked(self, coupling: float) -> Ceiling | None:
        """The reason not to use this coupling, if there is one."""
        if beyond := self.beyond_device(coupling):
            return beyond
        signal = self._signal(coupling)
        noise, ends = signal.noise, self._displacements(coupling)
        farthest, cutoff = signal.drag * max(map(abs, ends)), self.cutoff
        highest = max(abs(noise.readout_gain * signal.mean(end) + noise.readout_offset) for end in ends)
        full = noise.digitizer_range or math.inf
        widest = WIDEST_SPREAD if isinstance(signal.source, GaussianState) else _WIDEST_TABULATED_SPREAD
        stronger = self.nominal_width(1.01 * coupling) / self.nominal_width(coupling)
        obstacles = {
            "digitizer": (
                highest + min(2 * signal.readout_width, full / 2) > full,
                "A stronger coupling would saturate the digitiser. Raise --digitizer-range.",
            ),
            "kerr": (
                abs(noise.kerr) * farthest**2 > _KERR_FOLD,
                "At a stronger coupling Kerr would turn the pointer back. Lower --kerr.",
            ),
            "mode dephasing": (
                noise.mode_dephasing > 0
                and max(map(signal.dephasing_spread, ends)) > _WIDEST_DEPHASING_SPREAD * signal.width,
                "Mode dephasing spreads the farthest readout as fast as a stronger coupling moves it. "
                "Lower --mode-dephasing.",
            ),
            "phase noise": (
                max(map(signal.spread, ends)) > widest * signal.width,
                f"Phase noise spreads the farthest readout over {widest:g} times the pointer's own width, and cvqpe "
                "does not follow the response beyond that. Lower --phase-noise, or the condition number.",
            ),
            "cutoff": (
                cutoff is not None and farthest > math.sqrt(2 * cutoff),
                "A stronger coupling would push the pointer past its cutoff. Leave out --cutoff.",
            ),
            "loss": (
                stronger > 1.01**-LEAST_RETURN,
                "A stronger coupling takes longer, and loses what it gains. The device needs less loss or heating.",
            ),
        }
        return next((Ceiling(coupling, name, why) for name, (blocks, why) in obstacles.items() if blocks), None)

    @cached_property
    def ceiling(self) -> Ceiling | None:
        """None if nothing limits the coupling."""
        blocked = self._blocked
        start = 1 / (self.encoding.scale * self.bounds.norm)
        free = next((start / 2**k for k in range(0, _OCTAVES, 4) if not blocked(start / 2**k)), None)
        if free is None:
            cause = blocked(start / 2**_OCTAVES) or blocked(start)
            assert cause is not None
            raise InputError(
                f"No coupling is weak enough for the limit on {cause.name}: the pointer exceeds it at rest.\n"
                "Use less squeezing or another pointer state, or ease that limit."
            )
        over = next((free * 2**k for k in range(1, 2 * _OCTAVES) if blocked(free * 2**k)), None)
        if over is None or over > start * 2**_OCTAVES:
            return None
        free, over = _bisect(lambda coupling: blocked(coupling) is not None, over / 2, over)
        cause = blocked(over)
        assert cause is not None
        finest = f"The resolution cannot be finer than {self.nominal_width(free):.3g}."
        return Ceiling(free, cause.name, f"{finest} {cause.reason}")

    @property
    def finest(self) -> float:
        return 0.0 if self.ceiling is None else self.nominal_width(self.ceiling.coupling)

    def coupling_for(self, resolution: float, guess: float) -> float:
        """The weakest coupling that gives `resolution`, or else the strongest allowed. `guess` is a rough one."""
        if self.ceiling is not None and resolution <= self.finest:
            return self.ceiling.coupling
        strong = guess * 2**64 if self.ceiling is None else self.ceiling.coupling
        return _bisect(lambda coupling: self.nominal_width(coupling) <= resolution, guess / 2**40, strong)[1]


def _bisect(holds: Callable[[float], bool], low: float, high: float) -> tuple[float, float]:
    """The last value for which `holds` is False and the first for which it is True, to eleven digits."""
    while high > low * (1 + 1e-11):
        middle = math.sqrt(low * high)
        low, high = (low, middle) if holds(middle) else (middle, high)
    return low, high
