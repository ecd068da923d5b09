"""The noise of one shot, and a device's limits. These are only figures: each response says what they do to it."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, fields, replace
from functools import partial
from typing import Annotated, Any, Protocol, TypedDict, runtime_checkable

from cvqpe.core import checks
from cvqpe.core.errors import InputError
from cvqpe.options.declaration import ANY_NUMBER, POSITIVE, Option, declared, panel

REGISTER_FIELDS = ("register_dephasing", "register_depolarizing")
_FOCK_NOISE = {"kerr": "Kerr", "mode_dephasing": "mode dephasing"}
FOCK_FIELDS = tuple(_FOCK_NOISE)  # their readouts have no closed form, so they are simulated on Fock levels
_figure = partial(Option, within=POSITIVE, deferred=True)
_fraction = partial(_figure, within=(1e-6, 1), hint="a fraction, not a percentage")


@panel("Noise (totals over one shot)")
class NoiseOptions(TypedDict, total=False):
    """The figures of a `Noise` that describe a calibrated device."""

    prep_efficiency: Annotated[float | None, _fraction("Transmission between the source and the coupling.", "ETA")]
    coupling_loss: Annotated[float | None, _figure("The mode's energy decay during the coupling.", "GAMMA")]
    thermal_photons: Annotated[float | None, _figure("Mean photons of the bath that the mode decays into.", "N")]
    kerr: Annotated[float | None, _figure("χ in H = t·B⊗P + χ·a†²a².", "CHI", within=ANY_NUMBER)]
    mode_dephasing: Annotated[float | None, _figure("G, for the Lindblad operator √G·a†a during the coupling.", "G")]
    register_dephasing: Annotated[float | None, _figure("γ, for Lindblad operators √γ·Z on each qubit.", "GAMMA")]
    register_depolarizing: Annotated[float | None, _figure("Rate at which the register is reset to I/n.", "GAMMA")]
    phase_noise: Annotated[
        float | None,
        _figure("The local oscillator's rms angle, in radians.", "THETA", within=(0, 1), hint="radians rms"),
    ]
    efficiency: Annotated[float | None, _fraction("The detector's efficiency.", "ETA")]
    clearance_db: Annotated[float | None, _figure("Electronic noise, in dB below the vacuum.", "C", within=(-60, 300))]
    digitizer_range: Annotated[float | None, _figure("Readouts saturate at ± this value.", "R", within=(1e-6, 1e15))]
    digitizer_bits: Annotated[int | None, _figure("Readouts are rounded to 2^bits levels.", "B", within=(1, 32))]


@panel("Noise (totals over one shot)")
class CalibrationOptions(TypedDict, total=False):
    """The other figures of a `Noise`."""

    squeezing_error_db: Annotated[float | None, _figure("Further squeezing along x, in dB.", "S", within=(-30, 30))]
    readout_gain: Annotated[float | None, _figure("A readout is gain·x + offset.", "G", within=(1e-6, 1e6))]
    readout_offset: Annotated[float | None, _figure("The offset in gain·x + offset.", "X", within=ANY_NUMBER)]


NOISE_OPTIONS = declared(NoiseOptions) | declared(CalibrationOptions)


@dataclass(frozen=True, kw_only=True, repr=False)
class Noise:
    """The imperfections of one shot, in the order in which they act. ħ = 1, and the defaults are ideal.

    Rates are totals over the coupling, which is taken to last unit time.
    """

    squeezing_error_db: float = 0.0
    prep_efficiency: float = 1.0
    coupling_loss: float = 0.0
    thermal_photons: float = 0.0
    kerr: float = 0.0
    mode_dephasing: float = 0.0
    register_dephasing: float = 0.0
    register_depolarizing: float = 0.0
    phase_noise: float = 0.0
    efficiency: float = 1.0
    clearance_db: float | None = None
    readout_gain: float = 1.0
    readout_offset: float = 0.0
    digitizer_range: float | None = None
    digitizer_bits: int | None = None

    def __post_init__(self) -> None:
        for name, value in self.to_dict(every=True).items():
            if value is not None or getattr(Noise, name) is not None:
                object.__setattr__(self, name, NOISE_OPTIONS[name].check(name, value))
        if abs(self.readout_offset) > 1e6 * self.readout_gain:
            raise InputError(
                f"readout_offset is {self.readout_offset:g}, over a million times readout_gain, so the signal would be "
                "lost in its rounding.\nSubtract most of the offset first."
            )
        if self.digitizer_bits is not None and self.digitizer_range is None:
            raise InputError(
                "digitizer_bits is given without digitizer_range.\n"
                "Give the readout at which the digitiser saturates, in units where the vacuum's variance is 1/2."
            )

    def at(self, coupling: float) -> "Noise":
        """These totals, whatever the coupling."""
        return self

    def to_dict(self, *, every: bool = False) -> dict[str, Any]:
        """The fields that are not ideal, or `every` field."""
        values = ((item, getattr(self, item.name)) for item in fields(self))
        return {item.name: value for item, value in values if every or value != item.default}

    def __repr__(self) -> str:
        return f"Noise({', '.join(f'{name}={value!r}' for name, value in self.to_dict().items())})"


@runtime_checkable
class NoiseModel(Protocol):
    """Anything whose totals depend on the coupling, such as a device with rates."""

    def at(self, coupling: float) -> Noise: ...


Noise.__doc__ = f"{Noise.__doc__}\n    Args:" + "".join(
    f"\n        {name}: {each.help}" for name, each in NOISE_OPTIONS.items()
)
IDEAL = Noise()


def has_register_noise(noise: Noise) -> bool:
    return any(getattr(noise, name) for name in REGISTER_FIELDS)


def fock_noise(*noises: Noise) -> dict[str, str]:
    """Those of the `FOCK_FIELDS` that any of the `noises` has, each with its name in a sentence."""
    return {key: name for key, name in _FOCK_NOISE.items() if any(getattr(noise, key) for noise in noises)}


def pointer_part(noise: Noise) -> Noise:
    """Without the register's noise. That changes the eigenvalue during a shot, so no K(x|λ) describes it."""
    return replace(noise, register_dephasing=0.0, register_depolarizing=0.0) if has_register_noise(noise) else noise


@dataclass(frozen=True)
class Conditions:
    """What a pointer runs under.

    Attributes:
        noise: as the laboratory has calibrated it. Only this steers the pointer's open settings.
        device: the noise that the simulated device really has.
        shot_seconds: the time of a shot at each coupling, overhead included, if the device gives its coupling rate.
    """

    noise: NoiseModel = IDEAL
    device: NoiseModel = IDEAL
    max_coupling: float = math.inf
    max_photons: float = math.inf
    shot_seconds: Callable[[float], Any] | None = field(default=None, compare=False)

    @classmethod
    def checked(
        cls, noise: NoiseModel | None = None, actual_noise: NoiseModel | None = None, **limits: Any
    ) -> "Conditions":
        """From a user's values, of which any may be None."""
        for name, model in (("noise", noise), ("actual_noise", actual_noise)):
            if model is not None and (isinstance(model, type) or not isinstance(model, NoiseModel)):
                raise InputError(
                    f"{name} must be a cvqpe.Noise; got {model!r}.\nWrite {name}=cvqpe.Noise(efficiency=0.9)."
                )
        noise = IDEAL if noise is None else noise
        given: dict[str, Any] = {
            key: checks.number(key, value, 0, exclusive=True) for key, value in limits.items() if value is not None
        }
        return cls(noise, noise if actual_noise is None else actual_noise, **given)

    @property
    def has_register_noise(self) -> bool:
        return has_register_noise(self.device.at(1.0))

    @property
    def coupling_limit(self) -> str:
        return f"The device allows a coupling of at most {self.max_coupling:.4g}."

    def totals(self, coupling: float) -> tuple[Noise, Noise]:
        """The calibrated noise of the pointer, and all the noise of the device, at this coupling."""
        device = self.device.at(coupling)
        if has_register_noise(device) and not self.has_register_noise:
            raise InputError(
                f"The noise model has register noise at a coupling of {coupling:.3g}, and none at 1.\n"
                "Give it some at every coupling, so that the joint engine is chosen."
            )
        return pointer_part(self.noise.at(coupling)), device


PERFECT = Conditions()
