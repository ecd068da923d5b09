"""A device: figures in physical units, each with its source, and the noise that they add up to in one shot."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

from cvqpe.core.errors import InputError
from cvqpe.options.declaration import Option
from cvqpe.pointers.noise import NOISE_OPTIONS, Noise
from cvqpe.pointers.qumode.measured_squeezing import source_squeezing

_squeezing = partial(Option, metavar="S", within=(0, 100), hint="decibels, positive")
_lifetime = partial(Option, within=(1e-18, 1e12), hint="seconds")
_AS_IN_NOISE = ("prep_efficiency", "phase_noise", "efficiency", "clearance_db", "digitizer_range", "digitizer_bits")
FIGURES = {  # the keys of a device file
    "squeezing_db": _squeezing("The most squeezing that the source makes, before any loss."),
    "measured_squeezing_db": _squeezing("The squeezing that the detector saw, with no coupling."),
    "coupling_rate_hz": Option("g/2π in H = g·B⊗P, so that a coupling t lasts t/g.", within=(1e-6, 1e18), hint="hertz"),
    "max_coupling": Option("The largest coupling t.", "T", within=(1e-6, 1e18)),
    "max_photons": Option("The largest mean photon number that the mode can hold.", "N", within=(1e-3, 1e30)),
    "coupling_loss": Option("The coupler's loss Γ = −log(transmission), however long it acts.", within=(0, 30)),
    "mode_lifetime_s": _lifetime("The mode's energy decay time T1."),
    "mode_t2_s": _lifetime("The mode's coherence time T2, which is at most twice its T1."),
    "thermal_photons": replace(NOISE_OPTIONS["thermal_photons"], within=(0, 1e9)),
    "heating_rate_hz": Option("Further quanta that the mode gains each second.", within=(0, 1e18)),
    "kerr_hz": Option("χ/2π in H = χ·a†²a².", within=(-1e18, 1e18), hint="hertz"),
    "register_t2_s": _lifetime("Each register qubit's coherence time T2."),
    "register_lifetime_s": _lifetime("The mean time until the register is reset to I/n."),
    **{name: NOISE_OPTIONS[name] for name in _AS_IN_NOISE},
    "shot_overhead_s": Option("The time to prepare, read and reset, for each shot.", within=(0, 1e6), hint="seconds"),
}
# The values that real devices have, and the slip that one outside them suggests.
_MICROSECONDS = "It is in seconds: write 50 µs as 50e-6."
_LOSS = "It is the share that gets through: write a loss of 5% as 0.95."
_USUAL = {
    "squeezing_db": (0, 40, "It is in decibels: write a variance 100 times below the vacuum's as 20."),
    "prep_efficiency": (0.1, 1, _LOSS),
    "efficiency": (0.1, 1, _LOSS),
    "coupling_loss": (0, 2, "It is −log of the transmission: write a loss of 5% as 0.051, and one of 3 dB as 0.69."),
    "phase_noise": (0, 0.3, "It is in radians: write 1° as 0.0175."),
    "clearance_db": (1, 300, "Check its sign and unit: write electronic noise 15 dB below the vacuum's as 15."),
    "coupling_rate_hz": (100, math.inf, "It is in hertz: write 2 MHz as 2e6."),
    "mode_lifetime_s": (0, 10, _MICROSECONDS),
    "mode_t2_s": (0, 10, _MICROSECONDS),
    "register_t2_s": (0, 10, _MICROSECONDS),
    "register_lifetime_s": (0, 10, _MICROSECONDS),
    "shot_overhead_s": (0, 1, _MICROSECONDS),
}
RATES = ("mode_lifetime_s", "mode_t2_s", "heating_rate_hz", "kerr_hz", "register_t2_s", "register_lifetime_s")
# The figures behind each total of `Noise`, where they have other names. Giving the total replaces them.
_BEHIND = {
    "coupling_loss": ("coupling_loss", "mode_lifetime_s"),
    "thermal_photons": ("thermal_photons", "heating_rate_hz"),
    "kerr": ("kerr_hz",),
    "mode_dephasing": ("mode_t2_s",),
    "register_dephasing": ("register_t2_s",),
    "register_depolarizing": ("register_lifetime_s",),
}
_HOT_BATH = 1e6  # n̄ that stands for heating with no damping


class Figure(NamedTuple):
    """`note` is the source, or if the figure is `assumed`, the grounds for it."""

    key: str
    value: float
    assumed: bool = False
    note: str = ""


@dataclass(frozen=True, repr=False)
class Device:
    """A `NoiseModel` with limits. A figure that it lacks is ideal.

    Its figures have the names in `FIGURES`, or those of `Noise`'s totals. `places` has the file and line of those
    that were read from one.
    """

    name: str
    figures: tuple[Figure, ...] = ()
    description: str = ""
    places: Mapping[Figure, str] = field(default_factory=dict, compare=False)

    @cached_property
    def values(self) -> dict[str, float]:
        return {figure.key: figure.value for figure in self.figures}

    @cached_property
    def _fixed(self) -> Noise:
        totals: dict[str, Any] = {key: value for key, value in self.values.items() if key in NOISE_OPTIONS}
        return Noise(**totals)

    def duration(self, coupling: float) -> float:
        """The seconds that this coupling lasts; 0 if the rate is not known."""
        return coupling / (2 * math.pi * self.values.get("coupling_rate_hz", math.inf))

    def shot_seconds(self, coupling: float) -> float | None:
        if self.values.keys().isdisjoint(("coupling_rate_hz", "shot_overhead_s")):
            return None
        return self.duration(coupling) + self.values.get("shot_overhead_s", 0.0)

    @property
    def pure_dephasing_rate(self) -> float:
        """1/T2 − 1/(2·T1) of the mode, per second. It is negative only if the two figures contradict each other."""
        if "mode_t2_s" not in self.values:
            return 0.0
        return 1 / self.values["mode_t2_s"] - 1 / (2 * self.values.get("mode_lifetime_s", math.inf))

    def at(self, coupling: float) -> Noise:
        fixed, figure, seconds = self._fixed, self.values.get, self.duration(coupling)
        if self.values.keys().isdisjoint(RATES):
            return fixed
        heating = seconds * figure("heating_rate_hz", 0.0)
        loss = fixed.coupling_loss + seconds / figure("mode_lifetime_s", math.inf)
        loss = max(loss, heating / _HOT_BATH)
        return replace(
            fixed,
            coupling_loss=loss,
            thermal_photons=fixed.thermal_photons + (heating / loss if loss else 0.0),
            kerr=fixed.kerr + 2 * math.pi * figure("kerr_hz", 0.0) * seconds,
            # √G·a†a damps the coherence of neighbouring levels at the rate G/2.
            mode_dephasing=fixed.mode_dephasing + 2 * seconds * max(self.pure_dephasing_rate, 0.0),
            # √γ·Z damps a qubit's coherence at the rate 2γ.
            register_dephasing=fixed.register_dephasing + seconds / (2 * figure("register_t2_s", math.inf)),
            register_depolarizing=fixed.register_depolarizing + seconds / figure("register_lifetime_s", math.inf),
        )

    def warnings(self) -> list[str]:
        """About the figures from a file that are allowed, but are more likely slips than meant."""
        found = []
        for figure in filter(self.places.__contains__, self.figures):
            key, value, place = figure.key, figure.value, self.places[figure]
            low, high, slip = _USUAL.get(key, (-math.inf, math.inf, ""))
            if not low <= value <= high:
                found.append(f"{place}: {key} = {value:g} is unusual, and was used as it stands. {slip}")
            if key == "thermal_photons" and value and not any(map(self.values.get, _BEHIND["coupling_loss"])):
                found.append(
                    f"{place}: {key} = {value:g} has no effect, since the mode does not decay into that bath. "
                    "Give mode_lifetime_s or coupling_loss too."
                )
        return found

    def without(self, *keys: str) -> "Device":
        """With these figures ideal. Without its T1 the mode keeps its pure dephasing, so its T2 grows."""
        device = self
        if "mode_lifetime_s" in keys and {"mode_t2_s", "mode_lifetime_s"} <= self.values.keys():
            rate = self.pure_dephasing_rate
            device = self.having(mode_t2_s=1 / rate) if rate > 0 else self.without("mode_t2_s")
        return replace(device, figures=tuple(figure for figure in device.figures if figure.key not in keys))

    def having(self, **values: float) -> "Device":
        """With these figures in place of its own of the same names. A measured squeezing replaces the source's."""
        given = tuple(Figure(key, value, note="as given") for key, value in values.items())
        replaced = (*values, "squeezing_db") if "measured_squeezing_db" in values else values
        kept = tuple(figure for figure in self.figures if figure.key not in replaced)
        return replace(self, figures=kept + given).with_source_squeezing()

    def with_source_squeezing(self) -> "Device":
        """With any measured squeezing traced back to the source, so that its loss is applied once."""
        measured = next((figure for figure in self.figures if figure.key == "measured_squeezing_db"), None)
        if measured is None:
            return self
        inferred = source_squeezing(measured.value, self.at(0.0), self.values.get("squeezing_db"))
        device = self.without(measured.key)
        if "squeezing_db" in self.values:
            return device
        note = f"inferred from {measured.value:g} dB measured: {measured.note}"
        return replace(device, figures=(Figure("squeezing_db", inferred, measured.assumed, note), *device.figures))

    def overridden(self, totals: Mapping[str, Any]) -> "Device":
        """With these fields of `Noise`, ideal or not, in place of whatever figures would have given them."""
        given = {key: value for key, value in totals.items() if value is not None}
        if unknown := sorted(given.keys() - NOISE_OPTIONS.keys()):
            raise InputError(f"There is no noise figure {unknown[0]}.\nThey are {', '.join(sorted(NOISE_OPTIONS))}.")
        device = self.without(*(name for key in given for name in _BEHIND.get(key, (key,))))
        if given.get("clearance_db") == math.inf:
            del given["clearance_db"]
        device = device.having(**given)
        device.at(1.0)  # checks the values
        return device

    def to_dict(self) -> dict[str, Any]:
        figures = {
            key: {"value": value, "assumed" if assumed else "source": note}
            for key, value, assumed, note in self.figures
        }
        return {"name": self.name, "description": self.description, "figures": figures}

    def __repr__(self) -> str:
        return f"Device({self.name!r}, {self.values})"
