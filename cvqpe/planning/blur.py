"""What makes a squeezed pointer's readout wide, source by source, in closed form and for many settings at once."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from cvqpe.pointers.noise import Noise, fock_noise, pointer_part
from cvqpe.pointers.qumode.ceiling import WIDEST_SPREAD
from cvqpe.pointers.qumode.detector import level_spacing
from cvqpe.pointers.qumode.signal import Signal, dephasing_variance
from cvqpe.pointers.qumode.states import SqueezedVacuum

_VACUUM = SqueezedVacuum.from_db(0)

# Tuning: a plan only forecasts, and no run's interval rests on it.
# Phase noise spreads a displaced readout to one side of a sharp edge. In rehearsals, a spread of up to 20 pointer
# widths does the harm of a normal blur that is this much as wide.
_SPREAD_WEIGHT = 0.55
_KERR_FOLD = 1.0  # χ·displacement², up to which Kerr acts as a small rotation


class BlurBudget:
    """The readout of a squeezed vacuum. The settings broadcast, with the axis of `noises` last.

    Args:
        focus: the eigenvalue of the centred B, before the shift, at which the width matters.
    """

    def __init__(self, noises: list[Noise], coupling: Any, squeezing_db: Any, shift: Any, focus: float) -> None:
        rows = {id(noise): _coefficients(noise) for noise in {id(noise): noise for noise in noises}.values()}
        table = np.array([rows[id(noise)] for noise in noises]).T
        self._survival, self._heat, self._drag, self._pull, self._kerr, self._kept, self._turn, self._kept_slope = table
        self._noise, self._coupling = noises[0], coupling  # all else is the same at every coupling
        self._narrow, self._wide = 10 ** (-squeezing_db / 10) / 2, 10 ** (squeezing_db / 10) / 2
        self._farthest, self._nearest = coupling * (0.25 + abs(shift)), coupling * abs(focus + shift)
        self.linear = self._linear()
        self._analog = sum(self.linear.values())
        self._width = np.sqrt(self._analog)

    def _linear(self) -> dict[str, Any]:
        noise = self._noise
        seen, sine_squared = noise.efficiency, -math.expm1(-2 * noise.phase_noise**2) / 2
        return {
            "squeezing": seen * self._survival * self._narrow * (1 - sine_squared),
            "preparation loss": seen * self._kept * (1 - noise.prep_efficiency) / 2,
            "coupling loss": seen * (1 - self._kept) / 2,
            "heating": seen * self._heat,
            "phase noise": seen * self._survival * self._wide * sine_squared,
            "detector loss": (1 - seen) / 2,
            "electronic noise": 0.0 if noise.clearance_db is None else 10 ** (-noise.clearance_db / 10) / 2,
        }

    def _spread(self, displacement: Any) -> Any:
        return self._pull * displacement * -math.expm1(-(self._noise.phase_noise**2)) / math.sqrt(2)

    @property
    def _fold(self) -> Any:
        return np.abs(self._kerr) * (self._drag * self._farthest) ** 2

    @property
    def kerr(self) -> Any:
        """The variance that would do as much harm as Kerr does to the farthest readout.

        On the way out to d, Kerr moves x by χ·(d²·p/3 + p³), and its rotation flattens the slope by 5·(χ·d²)²/28.
        """
        fold, chi = np.minimum(self._fold, _KERR_FOLD), np.abs(self._kerr)
        p = self._noise.prep_efficiency * (self._wide - 0.5) + 0.5 + self._heat
        added = self._noise.efficiency * (fold**2 * p / 9 + 2 * fold * chi * p**2 + 15 * chi**2 * p**3)
        return (self._analog + added) / (1 - 5 * fold**2 / 28) ** 2 - self._analog

    @property
    def dephasing(self) -> Any:
        """The variance that would do as much harm as the mode's dephasing does to the farthest readout."""
        narrow, wide = self._survival * self._narrow, self._survival * self._wide
        added = self._noise.efficiency * dephasing_variance(self._turn, narrow, wide, self._drag * self._farthest)
        return (self._analog + added) / self._kept_slope**2 - self._analog

    @property
    def sources(self) -> dict[str, Any]:
        """Variances of the raw readout."""
        step = level_spacing(self._noise)
        # Levels that the pointer's own width does not span leave a staircase, which no score can smooth.
        stairs = 200 * np.exp(-2 * math.pi**2 * self._analog / step**2) if step else 0.0
        phase = self.linear["phase noise"] + (_SPREAD_WEIGHT * self._spread(self._nearest)) ** 2
        others = {"digitizer": step**2 / 12 * (1 + stairs) ** 2, "kerr": self.kerr, "mode dephasing": self.dephasing}
        return self.linear | {"phase noise": phase} | others

    @property
    def slope(self) -> Any:
        """How far apart the raw readouts of the two bounds are."""
        return self._pull * math.exp(-(self._noise.phase_noise**2) / 2) * self._coupling / 2

    @property
    def resolution(self) -> Any:
        """That of the ideal pointer which would need as many shots, as a share of the bounds' width."""
        return np.sqrt(sum(self.sources.values())) / self.slope

    def excesses(self, max_photons: float) -> dict[str, Any]:
        """Whether each limit is passed."""
        resting, full = (self._narrow + self._wide - 1) / 2, self._noise.digitizer_range or math.inf
        moved = self._survival * resting + self._heat + (self._drag * self._farthest) ** 2 / 2
        return {
            "photons": np.maximum(self._noise.prep_efficiency * resting, moved) > max_photons * (1 - 1e-6),
            "digitizer": self._pull * self._farthest + np.minimum(2 * self._width, 0.5 * full) > full,
            "kerr": self._fold > _KERR_FOLD,
            "phase noise": self._spread(self._farthest) > WIDEST_SPREAD * self._width,
        }


def _coefficients(noise: Noise) -> tuple[float, ...]:
    signal = Signal(_VACUUM, noise)
    pull, kept = math.sqrt(noise.efficiency) * signal.drag, math.exp(-noise.coupling_loss)
    return signal.survival, signal.heat, signal.drag, pull, noise.kerr, kept, noise.mode_dephasing, signal.pull / pull


def closed_form(noise: Noise, blur: BlurBudget) -> Noise:
    """Without register noise, and with as much electronic noise as would do the harm of Kerr and mode dephasing."""
    if not fock_noise(noise):
        return pointer_part(noise)
    added = float(blur.kerr[0] + blur.dephasing[0])
    floor = 2 * added + (1e-30 if noise.clearance_db is None else 10 ** (-noise.clearance_db / 10))
    clearance = min(max(-10 * math.log10(max(floor, 1e-30)), -60), 300)
    return replace(pointer_part(noise), kerr=0.0, mode_dephasing=0.0, clearance_db=clearance)
