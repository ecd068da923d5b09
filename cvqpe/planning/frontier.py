"""The finest pointer that a device gives at each coupling. B's bounds are ±1/4, so it holds for any matrix."""

import bisect
import math
from dataclasses import dataclass, field
from functools import reduce
from typing import NamedTuple

import numpy as np

from cvqpe.core.errors import InputError
from cvqpe.devices.device import Device
from cvqpe.planning.blur import BlurBudget
from cvqpe.pointers.noise import Noise
from cvqpe.pointers.qumode.ceiling import LEAST_RETURN

# Tuning: a plan only forecasts, and no run's interval rests on it.
FINEST = 1e-12  # of the bounds' width; double precision ends soon after
_WEAKEST, _OCTAVES = 2.0**-6, 6  # the first coupling, and the octaves of couplings that are tried at once
_PER_OCTAVE = 32
_MOST_SQUEEZINGS = 48
_LIMITS = ("max_photons", "max_coupling")
# Radians rms. Beyond it, the tails of far eigenvalues reach a shifted bound's readouts, and no score is fitted there.
_WIDEST_SHIFTED_ANGLE = 0.15
_SHIFT_GAIN = 1.02  # a shift must sharpen the pointer by this much to be worth one more setting


class Setting(NamedTuple):
    """A pointer's settings, rounded as they are printed. `resolution` is `BlurBudget`'s."""

    coupling: float
    squeezing_db: float
    shift: float
    resolution: float
    noise: Noise

    def blur(self, focus: float) -> BlurBudget:
        return BlurBudget([self.noise], self.coupling, self.squeezing_db, self.shift, focus)


def rounded(value: float, digits: int, up: bool = False) -> float:
    """Round down to this many significant digits, or up if `up`."""
    exponent = math.floor(math.log10(value)) - digits + 1
    scaled = value / 10.0**exponent
    return float(f"{math.ceil(scaled - 1e-9) if up else math.floor(scaled + 1e-9)}e{exponent}")


@dataclass
class Frontier:
    """`coupling`, `shift` and `squeezing_db` are kept if they are given.

    Attributes:
        settings: in order of rising coupling, each finer than the last.
        wall: the limit that ends them.
        per_octave: the couplings tried. Few are quicker, and the finest setting is then still sought with care.
    """

    device: Device
    focus: float
    coupling: float | None = None
    shift: float | None = None
    squeezing_db: float | None = None
    per_octave: int = _PER_OCTAVE
    settings: list[Setting] = field(init=False, default_factory=list)
    wall: str = field(init=False, default="coupling")

    def __post_init__(self) -> None:
        most = self.device.values["squeezing_db"]
        step = 0.25 * math.ceil(max(most, 1) / 0.25 / _MOST_SQUEEZINGS)
        self._squeezings = np.unique(np.append(np.arange(0, most, step), math.floor(most * 100 + 1e-9) / 100))[::-1]
        if self.squeezing_db is not None:
            self._squeezings = np.array([self.squeezing_db])
        may_shift = 0 < self.device.at(0).phase_noise <= _WIDEST_SHIFTED_ANGLE
        shifts = np.round(-self.focus * np.linspace(0, 1, 6), 4) + 0.0 if may_shift else [0.0]
        self._shifts = np.array(shifts if self.shift is None else [self.shift])
        self._photons, strongest = (self.device.values.get(key, math.inf) for key in _LIMITS)
        if self.coupling is not None:
            if self.coupling <= strongest:
                self._extend([self.coupling])
        else:
            start = min(_WEAKEST, strongest)
            while self._extend(_couplings(start, strongest, self.per_octave, _OCTAVES)):
                if (start := start * 2**_OCTAVES) > strongest:
                    break
            if self.settings and self.per_octave < _PER_OCTAVE and self.wall != "precision":
                self._extend(_couplings(self.settings[-1].coupling, strongest, _PER_OCTAVE, 1 / self.per_octave))
        if not self.settings:
            if self.coupling is None:
                raise InputError(f"The pointer passes the limit on {self.wall} even at rest.\nEase that limit.")
            raise InputError(
                f"A coupling of {self.coupling:g} is beyond the device's limit on {self.wall}.\n"
                "Leave out --coupling, and it is chosen."
            )

    def _extend(self, couplings: list[float]) -> bool:
        """Add the best setting at each coupling, and return whether stronger ones could be finer still."""
        noises, shifts = [self.device.at(coupling) for coupling in couplings], self._shifts[:, None, None]
        blur = BlurBudget(noises, np.array(couplings), self._squeezings[:, None], shifts, self.focus)
        excesses, resolutions = blur.excesses(self._photons), blur.resolution
        excesses = {name: np.broadcast_to(excess, resolutions.shape) for name, excess in excesses.items()}
        merits = np.where(reduce(np.logical_or, excesses.values()), np.inf, resolutions)
        merits = merits * np.where(shifts == 0, 1, _SHIFT_GAIN)
        for k, (coupling, noise) in enumerate(zip(couplings, noises, strict=True)):
            i, j = np.unravel_index(np.argmin(merits[:, :, k]), merits.shape[:2])
            if merits[i, j, k] == np.inf:
                self._name_wall(coupling, next(name for name, excess in excesses.items() if excess[0, -1, k]))
                return False
            found = Setting(
                coupling, float(self._squeezings[j]), float(shifts[i, 0, 0]), float(resolutions[i, j, k]), noise
            )
            last = self.settings[-1] if self.settings else None
            if last and coupling == last.coupling:  # each ladder starts where the one before ended
                continue
            if last is None or found.resolution < last.resolution * (last.coupling / coupling) ** LEAST_RETURN:
                self.settings.append(found)
            elif coupling > 2 * last.coupling or coupling >= self.device.values.get("max_coupling", math.inf):
                self._name_wall(coupling, self._growing_noise(found))
                return False
            if found.resolution < FINEST:
                self.wall = "precision"
                return False
        return True

    def _growing_noise(self, setting: Setting) -> str:
        """Which of the noises that grow with the coupling blurs this setting most."""
        sources = setting.blur(self.focus).sources
        sizes = {"loss": sources["heating"] + sources["coupling loss"]}
        sizes |= {name: sources[name] for name in ("kerr", "mode dephasing", "phase noise")}
        return max(sizes, key=lambda name: float(np.ravel(sizes[name])[0]))

    def _name_wall(self, coupling: float, otherwise: str) -> None:
        """The limit that the finest setting meets first, as its coupling grows to this."""
        self.wall = otherwise
        if self.settings:
            last = self.settings[-1]
            stronger = min(coupling, 1.15 * last.coupling)
            blur = last._replace(coupling=stronger, noise=self.device.at(stronger)).blur(self.focus)
            self.wall = next((name for name, excess in blur.excesses(self._photons).items() if excess), otherwise)

    @property
    def is_unlimited(self) -> bool:
        """Whether only the estimator stops the coupling, and not the device."""
        return self.wall in ("precision", "phase noise") and self.device.values.keys().isdisjoint(_LIMITS)

    def weakest(self, resolution: float) -> Setting:
        """The first setting that has this resolution, or else the finest."""
        place = bisect.bisect_left(self.settings, -resolution, key=lambda setting: -setting.resolution)
        return self.settings[min(place, len(self.settings) - 1)]


def _couplings(start: float, strongest: float, per_octave: int, octaves: float) -> list[float]:
    ladder = start * 2 ** (np.arange(octaves * per_octave + 1) / per_octave)
    return sorted({min(rounded(min(coupling, strongest), 3), strongest) for coupling in ladder.tolist()})
