"""The homodyne signal in closed form, under every kind of noise but Kerr and mode dephasing.

Loss, heating and a noisy detector only shrink phase space and blur it evenly. So for a pointer displaced by d and read
at the local oscillator's angle θ, the signal that reaches the amplifier is

    scale·(x·cos θ + p·sin θ) + pull·d·cos θ + N(0, added)

where x and p are the initial state's. The readout is readout_gain·signal + readout_offset.

Mode dephasing enters only the signal's mean and width, from which a coupling is chosen. Its shape needs Fock levels.
"""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from cvqpe.pointers.noise import Noise
from cvqpe.pointers.qumode.detector import level_spacing
from cvqpe.pointers.qumode.states import FockState, GaussianState, ModeState, factor


@lru_cache(maxsize=8)
def degraded(state: ModeState, squeezing_db: float, transmission: float = 1.0) -> ModeState:
    """The state after further squeezing along x, and then loss."""
    if squeezing_db == 0 and transmission == 1:
        return state
    r = squeezing_db * math.log(10) / 20
    if isinstance(state, GaussianState):
        x, p, vacuum = math.sqrt(transmission) * math.exp(-r), math.sqrt(transmission) * math.exp(r), 1 - transmission
        variances = x * x * state.var_x + vacuum / 2, p * p * state.var_p + vacuum / 2
        return GaussianState(*variances, x * p * state.cov_xp, x * state.x, p * state.p)
    from cvqpe.pointers.qumode.gates import Step, attenuate, run_steps

    kets = (run_steps(state, [Step("Sgate", [r, 0.0], False)], 1.0) if r else state).kets(2**62)
    return FockState(kets if transmission == 1 else factor(attenuate(kets @ kets.conj().T, transmission)))


def dephasing_variance(dephasing: Any, var_x: Any, var_p: Any, displacement: Any) -> Any:
    """The variance that mode dephasing G adds to x, for numbers or arrays.

    The mode turns by a random angle of variance G, which mixes p into x. That part is exact. The angle also wanders
    while the mode moves, which shortens the displacement by a random amount. That part is the leading order in G.
    """
    return -np.expm1(-2 * dephasing) / 2 * (var_p - var_x) + (dephasing * displacement) ** 2 / 12


def _mean_survival(decay: float) -> float:
    """The share of a steady push that is left at the end, if amplitudes decay by exp(−decay/2) in that time."""
    return -math.expm1(-decay / 2) / (decay / 2) if decay else 1.0


@dataclass(frozen=True)
class Signal:
    """The signal of a pointer that is meant to start in `state`."""

    state: ModeState
    noise: Noise

    @property
    def source(self) -> ModeState:
        """The state as the source really makes it."""
        return degraded(self.state, self.noise.squeezing_error_db)

    @property
    def survival(self) -> float:
        """The share of the source's energy that is left after the coupling."""
        return self.noise.prep_efficiency * math.exp(-self.noise.coupling_loss)

    @property
    def heat(self) -> float:
        """The thermal photons gained during the coupling."""
        return -math.expm1(-self.noise.coupling_loss) * self.noise.thermal_photons

    @property
    def drag(self) -> float:
        """The share of the displacement that survives loss during the coupling: (1 − exp(−Γ/2))/(Γ/2)."""
        return _mean_survival(self.noise.coupling_loss)

    @property
    def detector_variance(self) -> float:
        clearance = self.noise.clearance_db
        return (1 - self.noise.efficiency + (0 if clearance is None else 10 ** (-clearance / 10))) / 2

    @property
    def scale(self) -> float:
        return math.sqrt(self.noise.efficiency * self.survival)

    @property
    def pull(self) -> float:
        """The signal per unit of displacement."""
        return math.sqrt(self.noise.efficiency) * _mean_survival(self.noise.coupling_loss + self.noise.mode_dephasing)

    @property
    def added(self) -> float:
        """The variance that loss, heating and the detector add to the signal."""
        return self.noise.efficiency * ((1 - self.survival) / 2 + self.heat) + self.detector_variance

    @property
    def mean_cosine(self) -> float:
        return math.exp(-(self.noise.phase_noise**2) / 2)

    @cached_property
    def width(self) -> float:
        """The rms width without the part that grows with the displacement."""
        state, angle_variance = self.source.moments, self.noise.phase_noise**2 + self.noise.mode_dephasing
        sine_squared = -math.expm1(-2 * angle_variance) / 2
        variance = state.var_x * (1 - sine_squared) + (state.var_p + state.p**2) * sine_squared
        return math.sqrt(self.scale**2 * variance + self.added)

    @property
    def readout_width(self) -> float:
        """`width` for the raw readout, after the amplifier and the digitiser."""
        return math.hypot(self.noise.readout_gain * self.width, level_spacing(self.noise) / math.sqrt(12))

    @property
    def readout_slope(self) -> float:
        """The mean raw readout per unit of displacement."""
        return self.noise.readout_gain * self.pull * self.mean_cosine

    def in_phase(self, displacement: float) -> float:
        """The mean signal without phase noise."""
        return self.scale * math.exp(-self.noise.mode_dephasing / 2) * self.source.moments.x + self.pull * displacement

    def mean(self, displacement: float) -> float:
        return self.in_phase(displacement) * self.mean_cosine

    def spread(self, displacement: float) -> float:
        """The rms width that phase noise adds to a displaced pointer, through cos θ."""
        return abs(self.in_phase(displacement) * math.expm1(-(self.noise.phase_noise**2))) / math.sqrt(2)

    def dephasing_spread(self, displacement: float) -> float:
        """The rms width that mode dephasing adds to a displaced pointer."""
        return math.sqrt(dephasing_variance(self.noise.mode_dephasing, 0.0, 0.0, self.pull * displacement))

    def photons(self, displacement: float) -> float:
        """The mean photon number at the end of the coupling. Mode dephasing, which lowers it, is left out."""
        moved, start = self.drag * displacement, self.source.moments
        return self.survival * start.photons + self.heat + moved * (math.sqrt(self.survival) * start.x + moved / 2)

    def peak_photons(self, displacement: float) -> float:
        return max(self.noise.prep_efficiency * self.source.photons, self.photons(displacement))
