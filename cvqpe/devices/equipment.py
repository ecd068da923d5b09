"""A user's pointer on a device: the device's squeezing, noise and limits, under whatever the user gave."""

import math
import os
from collections.abc import Mapping
from dataclasses import replace
from typing import Annotated, Any, TypedDict

from cvqpe.core import checks
from cvqpe.core.errors import InputError
from cvqpe.devices.device import FIGURES, Device
from cvqpe.devices.files import load_device
from cvqpe.options.declaration import Option, declared, panel
from cvqpe.pointers.catalog import POINTER_SETTINGS, as_pointer
from cvqpe.pointers.noise import NOISE_OPTIONS, Conditions, Noise, NoiseModel, NoiseOptions
from cvqpe.pointers.pointer import Pointer, Tuner

Totals = Mapping[str, Any]
_FOCK_RATES = {"kerr_hz": "Kerr", "mode_t2_s": "mode dephasing"}
_REGISTER_RATES = ("register_t2_s", "register_lifetime_s")


@panel("Device")
class DeviceOptions(NoiseOptions, total=False):
    hardware: Annotated[
        str | os.PathLike[str] | Mapping[str, Any] | None,
        Option("A preset or a TOML file; in Python, also a dict. Other options override its figures.", "NAME|FILE"),
    ]
    noise: Annotated[
        NoiseModel | Totals | None,
        Option("A `Noise`: the device as it is calibrated. Keywords override its figures.", has_flag=False),
    ]


@panel("Device")
class LimitOptions(TypedDict, total=False):
    max_coupling: Annotated[float | None, FIGURES["max_coupling"]]
    max_photons: Annotated[float | None, FIGURES["max_photons"]]


def as_objects(options: Mapping[str, Any]) -> dict[str, Any]:
    """Fold the pointer's settings into `pointer`, the noise figures into `noise`, and `actual` into `actual_noise`."""
    rest = {name: value for name, value in options.items() if value is not None}
    if settings := {name: rest.pop(name) for name in POINTER_SETTINGS if name in rest}:
        rest["pointer"] = as_pointer(rest.get("pointer", "auto"), **settings)
    if figures := {name: rest.pop(name) for name in NOISE_OPTIONS if name in rest}:
        totals = {**totals_of(rest.get("noise")), **figures}  # only a mapping can override a device by ideal values
        rest["noise"] = totals if "hardware" in rest or isinstance(rest.get("noise"), Mapping) else Noise(**totals)
    if changes := actual_figures(rest.pop("actual", {})):
        whole = rest.get("actual_noise")
        rest["actual_noise"] = (
            replace(whole, **changes) if isinstance(whole, Noise) else {**totals_of(whole), **changes}
        )
    return rest


def actual_figures(actual: Any) -> dict[str, Any]:
    """How the device differs from its calibration: from a mapping, or NAME=VALUE once or in a list."""
    if not isinstance(actual, Mapping):
        entries, actual = actual if isinstance(actual, list | tuple) else [actual], {}
        for entry in entries:
            name, _, text = str(entry).partition("=")
            try:
                actual[name] = float(text)
            except ValueError:
                raise InputError(f"{entry!r} in --actual has no number.\nWrite it as 'readout-gain=1.01'.") from None
    named = {str(name).strip(" -").replace("-", "_"): value for name, value in actual.items()}
    for name, value in named.items():
        option = NOISE_OPTIONS[checks.choice("A name in --actual", name, NOISE_OPTIONS)]
        if value is not None and (name, value) != ("clearance_db", math.inf):  # that takes a device's noise away
            option.check(f"In --actual, {name}", value)
    return named


def totals_of(noise: object) -> Totals:
    """The figures that the user gave. Of a `Noise`, only those that are not ideal count."""
    if not isinstance(noise, Mapping | Noise | None):
        raise InputError(f"noise must be a cvqpe.Noise; got {noise!r}.\nWrite noise=cvqpe.Noise(efficiency=0.9).")
    return noise.to_dict() if isinstance(noise, Noise) else {k: v for k, v in (noise or {}).items() if v is not None}


def device_of(hardware: object, totals: Totals | NoiseModel | None) -> Device:
    """The hardware, or an ideal device, under the user's totals."""
    device = Device("the device") if hardware is None else load_device(hardware)
    return device.overridden(totals_of(totals))


def equipped(
    hardware: object,
    pointer: Pointer,
    totals: Totals | NoiseModel | None = None,
    actual: Totals | NoiseModel | None = None,
    *,
    joint: bool = False,
    limits: Mapping[str, Any] | None = None,
) -> tuple[Tuner, list[str]]:
    """The pointer with the device's noise and limits, and warnings about their files and what is left out.

    A device's Kerr and mode dephasing need Fock levels, and its register noise the joint engine. Only small jobs allow
    either, so they are simulated when the user has asked for that pointer or engine. Totals that the user gives always
    are.

    Args:
        hardware: whatever `load_device` takes, or None for an ideal device.
        totals: fields of `Noise` that override the device's figures.
        actual: how the simulated device differs from that calibration: more such fields, or its whole noise.
        joint: whether the user has asked for the joint engine.
        limits: options, of which the `LimitOptions` override the device's.
    """
    ideal = pointer.on()
    limits = {name: value for name, value in (limits or {}).items() if name in declared(LimitOptions) and value}
    if hardware is None and not isinstance(totals, Mapping) and not isinstance(actual, Mapping):
        return pointer.on(Conditions.checked(totals, actual, **limits)), ideal.warnings()
    device, left_out = device_of(hardware, None).having(**limits), {}
    if not ideal.has_mode:
        # Qubits have no mode and no homodyne detector.
        kept = (*_REGISTER_RATES, "coupling_rate_hz", "shot_overhead_s", "max_coupling")
        device = device.without(*(device.values.keys() - kept))
    device = device_of(device, totals)
    if "squeezing_db" in device.values:
        pointer = ideal.with_squeezing(device.values["squeezing_db"])
    rates = {"kerr_hz": device.values.get("kerr_hz"), "mode_t2_s": device.pure_dephasing_rate}
    for key, name in _FOCK_RATES.items():
        if rates[key] and not (joint or ideal.needs_fock_levels):
            device, left_out[name] = device.without(key), "--pointer fock"
    if device.values.keys() & set(_REGISTER_RATES) and not joint:
        device, left_out["register noise"] = device.without(*_REGISTER_RATES), "--engine joint"
    simulated = device.overridden(actual) if isinstance(actual, Mapping) else actual
    warnings = [*ideal.warnings(), *device.warnings(), *([_warning(device.name, left_out)] if left_out else [])]
    return on_device(pointer, device, simulated), warnings


def on_device(pointer: Pointer, device: Device, actual: NoiseModel | None = None) -> Tuner:
    """With all of the device's noise, and its limits."""
    models = [_plain(model) if isinstance(model, Device) else model for model in (device, actual)]
    limit = device.values.get
    conditions = Conditions.checked(*models, max_coupling=limit("max_coupling"), max_photons=limit("max_photons"))
    return pointer.on(replace(conditions, shot_seconds=device.shot_seconds if limit("coupling_rate_hz") else None))


def _plain(device: Device) -> NoiseModel:
    """The totals themselves, if they are the same at every coupling."""
    return device.at(0.0) if device.at(0.0) == device.at(1.0) else device


def _warning(name: str, left_out: Mapping[str, str]) -> str:
    *others, last = left_out
    channels = f"{', '.join(others)} and {last} of {name} are" if others else f"{last} of {name} is"
    return (
        f"The {channels} not simulated, so the result is that of a better device. `cvqpe plan` forecasts the effect at "
        f"any size, and chooses the coupling to suit it. On a small matrix, run that plan with {left_out[last]}."
    )
