"""From a recording's settings, and the options that override them, to the response that its readouts had."""

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import asdict
from typing import Annotated, Any

from cvqpe.core import checks
from cvqpe.core.bounds import Bounds
from cvqpe.core.errors import InputError
from cvqpe.devices.device import Device
from cvqpe.devices.equipment import DeviceOptions
from cvqpe.devices.files import load_device
from cvqpe.laboratory.header import KEYS, NOISE, UNCERTAINTIES, Header
from cvqpe.laboratory.uncertainty import ErrorLimits
from cvqpe.operators.domains import ANYWHERE, Domain
from cvqpe.operators.spectral_bounds import checked_bounds
from cvqpe.options.declaration import Option, declared, panel
from cvqpe.options.spelling import flag
from cvqpe.pointers.catalog import POINTERS, PointerOptions, as_pointer, flat_settings, header_keys, recorded_pointer
from cvqpe.pointers.encoding import ENCODINGS, Encoding
from cvqpe.pointers.noise import REGISTER_FIELDS, CalibrationOptions, Noise, fock_noise
from cvqpe.pointers.qumode.recorded_state import STATE_KEYS
from cvqpe.pointers.response import Response

UNITS = {"hbar=1": 1.0, "hbar=2": math.sqrt(2), "shot-noise": math.sqrt(2)}  # a readout of 1 at ħ = 1, in each
_SPELLINGS = {"hbar1": "hbar=1", "hbar2": "hbar=2", "shotnoise": "shot-noise", "snu": "shot-noise"}
_IN_UNITS = ("readout_offset", "digitizer_range", "offset_uncertainty")
DIGITISER, AMPLIFIER = ("digitizer_range", "digitizer_bits"), ("readout_gain", "readout_offset")
OWN_UNITS = "instrument units"  # the name of those that a calibration measures, unless the user gives one
OWN_DIGITISER = "The device's digitiser was left out. State it in the readouts' own units, with --digitizer-range."
_ENCODING_KEYS = ("encoding", "scale", "shift")
_ALWAYS_WRITTEN = {"size", "bounds", "scale", "shift", "pointer"}  # by `sample` and `measure`
_ALWAYS_REQUIRED = (("size",), ("bounds",), ("encoding", "scale"))

# Validity: the largest relative error for which a bracket is checked.
MOST_UNCERTAINTY = 0.5


@panel("Experiment (in place of the file's settings)")
class RecordingOptions(PointerOptions, DeviceOptions, CalibrationOptions, total=False):
    """`Settings` checks these together with those of the file."""

    size: Annotated[int | None, Option("n, the matrix's rows.", "N")]
    bounds: Annotated[Sequence[float] | None, Option("Known bounds on the spectrum.", "LO HI")]
    encoding: Annotated[str | None, Option("How A became B.", "NAME", choices=ENCODINGS)]
    scale: Annotated[float | None, Option("The scale in B = scale·A + shift·I.", "S")]
    shift: Annotated[float | None, Option("The shift in B; or what is added to that of --encoding.", "S")]
    units: Annotated[
        str, Option("Of readouts, offsets and ranges: hbar=1, hbar=2, shot-noise; if calibrated, any.", "NAME")
    ]
    gain_uncertainty: Annotated[float | None, Option("The most that the gain is off: 0.01 is 1%.", "G")]
    width_uncertainty: Annotated[float | None, Option("The most that a peak's rms width is off, likewise.", "W")]
    offset_uncertainty: Annotated[float | None, Option("The most that the zero is off, as a readout.", "X")]


def unit_name(name: object) -> str:
    """One of `UNITS`, however it is spelt, or else the name as it is."""
    plain = "".join(filter(str.isalnum, str(name).lower().replace("ħ", "hbar"))).removesuffix("units")
    return _SPELLINGS.get(plain, str(name))


def checked_units(name: object) -> str:
    return checks.choice("units", unit_name(name), UNITS)


def rescaled_noise(figures: Mapping[str, Any], factor: float) -> dict[str, Any]:
    """With those that are measured in readouts multiplied by `factor`."""
    scaled = (key for key in _IN_UNITS if figures.get(key) is not None)
    return {**figures, **{key: checks.number(key, figures[key]) * factor for key in scaled}}


def header_settings(response: Response, n: int, units: str, factor: float | None = None) -> dict[str, Any]:
    """Those from which `Settings` builds this response again. `factor` is the size of units that were measured."""
    settings: dict[str, Any] = {} if response.discrete else {"units": units}
    settings |= {"size": n, "bounds": tuple(map(float, response.bounds))}
    settings |= {key: float(value) for key, value in asdict(response.encoding).items()}
    settings |= {"pointer": response.kind, **response.settings()}
    register = {name: value for name, value in response.device.to_dict().items() if name in REGISTER_FIELDS}
    return settings | rescaled_noise(response.noise.to_dict(), factor or UNITS[units]) | register


def left_out_note(noise_name: str, remedy: str) -> str:
    return f"The device's {noise_name} was left out, and the interval does not cover the bias from that. {remedy}"


def _wanted(*keys: str) -> str:
    """What a missing setting is, and the options that can give it."""
    options = {key: option for key in keys if (option := declared(RecordingOptions).get(key))}
    return " Or: ".join(f"{option.help} Give {flag(key)} {option.metavar}." for key, option in options.items())


class Settings:
    """Those of `header`, with the `options` that are not None put over them, and `defaults` for any that both lack.

    Args:
        defaults: a plan's settings, with ħ = 1. Its `hardware` gives the noise.
        nominal: stand-ins for settings that references make needless, should nothing else give them.
        factor: a readout of 1 at ħ = 1, if a calibration measures the units. Their name is then only a label.

    Attributes:
        nominal: the names of the stand-ins that were used.
        sign: that of the stated gain, where the calibration replaces its size.
    """

    def __init__(
        self,
        header: Header,
        options: Mapping[str, Any],
        defaults: Mapping[str, Any] | None = None,
        nominal: Mapping[str, Any] | None = None,
        factor: float | None = None,
    ) -> None:
        self._header, self.name, self.values = header, header.name, dict(header.settings)
        self._options, self._defaults, self._nominal, self._factor = options, defaults or {}, nominal or {}, factor
        self.notes: list[str] = []
        self.given = {key: value for key, value in options.items() if value is not None}
        self.device: Device | None = None
        self.units = self._units()
        self.factor, self.sign, self.is_calibrated = factor or UNITS[self.units], 1.0, factor is not None
        self._expand()
        self._override()
        self._fill(rescaled_noise(self._defaults, self.factor))
        self.nominal = self._fill(self._nominal)
        if "hardware" in self._defaults and not (self.device or options.get("noise")):
            self._fill_noise(self._defaults["hardware"])
        self.is_sign_stated = "readout_gain" in self.values
        if self.is_calibrated:
            self.sign = math.copysign(1, self.number("readout_gain", -math.inf, default=1.0))
            self._drop(*AMPLIFIER)
        with self.naming("pointer"):
            self._pointer = checks.choice(
                "pointer", self.values.get("pointer", recorded_pointer(self.values)), POINTERS
            )
        self.tuner = as_pointer(self._pointer).on()
        self.noise = self._noise()

    def scaled(self, factor: float | None) -> "Settings":
        """The same, once a calibration has measured the units, if one has."""
        return Settings(self._header, self._options, self._defaults, self._nominal, abs(factor)) if factor else self

    def at(self, **changes: Any) -> "Settings":
        """The same, with another coupling, number of bits or encoding."""
        replaced = _ENCODING_KEYS if "scale" in changes else ()
        options = {key: value for key, value in self._options.items() if key not in replaced} | changes
        return Settings(self._header, options, self._defaults, self._nominal, self._factor)

    def _units(self) -> str:
        name = self.given.get("units", self.values.get("units"))
        if self._factor is not None:
            return OWN_UNITS if name is None else unit_name(name)
        with self.naming("units"):
            if name is not None and unit_name(name) not in UNITS:
                raise InputError(
                    f"units must be one of {', '.join(UNITS)}; got {name!r}.\nReadouts in any other units need a "
                    "calibration: give --vacuum, or two of --reference."
                )
        return "hbar=1" if name is None else unit_name(name)

    def _fill(self, defaults: Mapping[str, Any]) -> set[str]:
        """Add those that are missing, and return their names. The keys of an encoding or of a state go together."""
        stated = {*self.values, "hardware"}
        for group, deciding in (_ENCODING_KEYS, _ENCODING_KEYS[:2]), (STATE_KEYS, STATE_KEYS):
            stated |= set(group) if stated & set(deciding) else set()
        self.values |= (missing := {key: value for key, value in defaults.items() if key not in stated})
        return set(missing)

    def _fill_noise(self, device: Device) -> None:
        self.device, noise = device, device.at(self.number("coupling", default=1.0))
        left_out = {} if "cutoff" in self.values else fock_noise(noise)
        self.notes += [
            left_out_note(name, "--cutoff includes it, but can take minutes to compute.")
            for key, name in left_out.items()
            if key not in self.values
        ]
        if not self._header.settings.keys() >= _ALWAYS_WRITTEN:  # the noise that a complete file leaves out is ideal
            self._fill({key: value for key, value in self._in_units(noise).items() if key not in left_out})

    def _in_units(self, noise: Noise) -> dict[str, Any]:
        """A digitiser that is described with ħ = 1 has no known place in units that are still to be measured."""
        figures = noise.to_dict()
        if self.is_calibrated and figures.keys() & set(DIGITISER):
            figures = {key: value for key, value in figures.items() if key not in DIGITISER}
            self.notes += [OWN_DIGITISER] * ("digitizer_range" not in {*self.given, *self.values})
        return rescaled_noise(figures, self.factor)

    def _expand(self) -> None:
        """Objects stand for all of their settings."""
        given = self.given
        if settings := flat_settings(given.get("pointer")):
            del given["pointer"]
            for key in settings.keys() & {"pointer_state", *KEYS}:
                given.setdefault(key, settings[key])
        if (hardware := given.pop("hardware", None)) is not None:
            self._equip(hardware)
        if (noise := given.pop("noise", None)) is not None:
            if not isinstance(noise, Noise):
                raise InputError(f"noise must be a cvqpe.Noise; got {noise!r}.\nGive the totals over one shot.")
            figures = self._in_units(noise)
            self._replace_noise(figures)
            for key, value in figures.items():
                given.setdefault(key, value)

    def _equip(self, hardware: object) -> None:
        """A device's totals at the stated coupling, in place of the file's."""
        self.device = device = load_device(hardware)
        self.notes += device.without(*self.given).warnings()
        coupling = checks.number(
            "coupling", {"coupling": 1.0, **self._defaults, **self.values, **self.given}["coupling"], 0
        )
        stated = {key: self.values[key] for key in NOISE if key in self.values and key not in self.given}
        self._replace_noise(self._in_units(device.at(coupling)))
        if lost := [key for key, value in stated.items() if value != self.values.get(key)]:
            self.notes.append(f"The file's {', '.join(lost)} gave way to the figures of {device.name}.")
        if "squeezing_db" in device.values and not {*self.values, *self._defaults} & set(STATE_KEYS):
            self.values["squeezing_db"] = device.values["squeezing_db"]

    def _replace_noise(self, figures: Mapping[str, Any]) -> None:
        """The file's scale and digitiser stay unless `figures` has them, since they say what its numbers mean."""
        self._drop(*(key for key in NOISE if key not in AMPLIFIER + DIGITISER))
        self.values |= figures

    def _drop(self, *keys: str) -> None:
        for key in keys:
            self.values.pop(key, None)

    def _override(self) -> None:
        values, given = self.values, self.given
        if {"encoding", "scale"} <= given.keys() or {"encoding", "scale"} <= values.keys():
            raise InputError("Both encoding and scale say how A became B.\nKeep one of them.")
        if "encoding" in given:
            self._drop("scale", "shift")
        if "scale" in given:
            self._drop("encoding")
        if given.keys() & set(STATE_KEYS):
            self._drop(*STATE_KEYS)
        if given.get("pointer") == "gaussian":
            self._drop("cutoff", "truncation_error")
        if "cutoff" in given:
            self._drop("truncation_error")
        values |= given

    @contextmanager
    def naming(self, key: str) -> Iterator[None]:
        """Say where a setting that is refused stands in the file."""
        try:
            yield
        except InputError as refusal:
            if key in self.given or key not in self._header.lines:
                raise
            raise InputError(f"{self.name}, line {self._header.lines[key]}: {refusal}") from None

    def number(self, key: str, low: float = 0, high: float = math.inf, default: float = 0.0) -> float:
        with self.naming(key):
            return checks.number(key, self.values.get(key, default), low, high)

    def whole(self, key: str, low: int, high: float = math.inf) -> int | None:
        with self.naming(key):
            return checks.whole(key, self.values[key], low, high) if key in self.values else None

    def _noise(self) -> Noise:
        figures = {key: self.values[key] for key in NOISE if key in self.values}
        for key, value in figures.items():
            with self.naming(key):
                Noise(**{"digitizer_range": 1.0 if "digitizer_range" in figures else None, key: value})
        return Noise(**rescaled_noise(figures, 1 / self.factor))

    @property
    def digitiser(self) -> Noise:
        """The digitiser alone, in the readouts' own units."""
        return Noise(**{key: self.values[key] for key in DIGITISER if key in self.values})

    def limits(self, stated: Response) -> ErrorLimits:
        """The user's uncertainties."""
        gain, width = (self.number(f"{name}_uncertainty", 0, MOST_UNCERTAINTY) for name in ("gain", "width"))
        offset = self.number("offset_uncertainty", 0, 1e6 * self.factor * stated.feature)
        return ErrorLimits(gain, width, offset / self.factor)

    def figures(self) -> dict[str, float]:
        """The noise that is not ideal, and the uncertainties, in the readouts' own units."""
        noise = rescaled_noise(self.noise.to_dict(), self.factor)
        stated = {key: self.values[key] for key in _IN_UNITS if key in noise}  # free of the conversion's rounding
        return noise | stated | {key: value for key in UNCERTAINTIES if (value := self.number(key))}

    def _require_all(self) -> None:
        required = (*_ALWAYS_REQUIRED, *self.tuner.required_keys)
        missing = {keys[0]: keys for keys in required if not self.values.keys() & keys}
        if missing:
            lines = "".join(f"\n  {key}: {_wanted(*keys)}" for key, keys in missing.items())
            raise InputError(
                f"{self.name} cannot be analysed without {', '.join(missing)}.\n"
                f"Give each as an option, or as a line '# name: value' above the readouts:{lines}"
            )

    @property
    def own_bounds(self) -> Bounds | None:
        """The file's, whatever the options say."""
        bounds = self._header.settings.get("bounds")
        return bounds and checked_bounds(bounds, ANYWHERE)

    def bounds(self, domain: Domain) -> Bounds:
        with self.naming("bounds"):
            return checked_bounds(self.values["bounds"], domain)

    def encoding(self, bounds: Bounds) -> Encoding:
        if "scale" in self.values:
            return Encoding(self.number("scale", 1e-150, 1e150), self.number("shift", -1e150, 1e150))
        # The file's encoding is a fact of the experiment, which other bounds do not change.
        with self.naming("encoding"):
            named = Encoding.named(
                self.values["encoding"], ("encoding" not in self.given and self.own_bounds) or bounds
            )
        return Encoding(named.scale, named.shift + self.number("shift", -1e150, 1e150))

    def encoding_caution(self, response: Response) -> str:
        """A sentence to follow advice to widen the bounds, where that would also change how A is taken to become B."""
        is_fixed = "scale" in self.values or ("encoding" not in self.given and self.own_bounds)
        if is_fixed or "encoding" in self.nominal or self.values["encoding"] == "none":
            return ""
        return (
            " The encoding is worked out from the bounds, so with other bounds give "
            f"--scale {float(response.encoding.scale)} --shift {float(response.encoding.shift)} in place of --encoding."
        )

    def differences(self, zero: Header) -> list[str]:
        """Warnings about a zero-coupling run's header, where it describes another pointer."""
        units = unit_name(self.given.get("units", zero.settings.get("units", self.units)))
        factor = self._factor or UNITS[units]
        ours = rescaled_noise(asdict(self.noise), factor) | {"squeezing_db": self.values.get("squeezing_db")}
        return [
            f"{zero.name}{f', line {zero.lines[key]}' if key in zero.lines else ''}: '{key}: {value}' was ignored, and "
            "is not what the run's settings say. A calibration holds only for the same pointer and detector."
            for key, value in zero.settings.items()
            if key in (*ours, *UNCERTAINTIES)
            and not (self.is_calibrated and key in AMPLIFIER)
            and not math.isclose(value, ours.get(key) or self.values.get(key, 0))
        ]

    @property
    def truncation_error(self) -> float:
        """How far the response is from the one that the settings describe, in total variation."""
        return self.tuner.recorded_error(self)

    def response(self, domain: Domain) -> Response:
        self._require_all()
        bounds = self.bounds(domain)
        encoding = self.encoding(bounds)
        for key in self.values.keys() & header_keys() - set(self.tuner.header_keys):
            with self.naming(key):
                raise InputError(f"{key} does not apply to the {self._pointer} pointer.\nLeave it out.")
        return self.tuner.recorded(self, encoding, bounds)
