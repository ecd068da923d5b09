"""The table of pointers. A new one needs a line in `POINTERS`, and no change anywhere else."""

from collections.abc import Collection
from dataclasses import fields, replace
from pathlib import Path
from typing import Annotated, Any, TypedDict

from cvqpe.core import checks
from cvqpe.core.errors import InputError
from cvqpe.options.declaration import Option, declared, panel
from cvqpe.options.spelling import flag
from cvqpe.pointers.digital.pointer import DigitalPointer
from cvqpe.pointers.digital.windows import WINDOWS
from cvqpe.pointers.pointer import Pointer
from cvqpe.pointers.qumode.bosonic import StrawberryFieldsPointer
from cvqpe.pointers.qumode.fock import AutoPointer, FockPointer
from cvqpe.pointers.qumode.gaussian import GaussianPointer

POINTERS: dict[str, Any] = {
    "auto": AutoPointer,
    "fock": FockPointer,
    "gaussian": GaussianPointer,
    "digital": DigitalPointer,
    "strawberryfields": StrawberryFieldsPointer,
}

MEASURED_SQUEEZING = Option("In place of that: the squeezing in dB that the detector saw, with no coupling.", "S")
_PREPARATION = ("state", "squeezing_db", "measured_squeezing_db")  # each says how the mode is prepared


@panel("Pointer")
class PointerOptions(TypedDict, total=False):
    """Each pointer checks its own settings. A keyword overrides that of a pointer object."""

    pointer: Annotated[
        Pointer | str,
        Option("auto is fock up to 4096 levels.", "NAME", default="auto", choices=POINTERS, deferred=True),
    ]
    squeezing_db: Annotated[float | None, Option("The source's squeezing in dB, before any loss.", "S", shown="10")]
    measured_squeezing_db: Annotated[float | None, MEASURED_SQUEEZING]
    coupling: Annotated[float | None, Option("t in exp(-i t B⊗P), with ħ = 1.", "T", shown="chosen")]
    cutoff: Annotated[int | None, Option("Fock levels.", "D", shown="chosen")]
    pointer_state: Annotated[Any, Option("A Blackbird file that prepares the mode.", "FILE", flag_type=Path)]
    bits: Annotated[int | None, Option("The digital pointer's qubits.", "M", shown="chosen")]
    window: Annotated[str | None, Option("The digital pointer's window.", "NAME", shown="sine", choices=WINDOWS)]


POINTER_SETTINGS = tuple(name for name in declared(PointerOptions) if name != "pointer")


def has_setting(kind: Any, option: str) -> bool:
    """Whether this class of pointer takes the option."""
    return option.removeprefix("pointer_") in {field.name for field in fields(kind)}


def as_pointer(pointer: Any, **settings: Any) -> Pointer:
    """From a pointer or its name, with these `POINTER_SETTINGS` in place of its own."""
    is_object = isinstance(pointer, Pointer)
    kind: Any = type(pointer) if is_object else POINTERS[checks.choice("pointer", pointer, POINTERS)]
    for key in sorted(key for key in settings if not has_setting(kind, key)):
        name = flat_settings(pointer).get("pointer", pointer)
        owners = " or ".join(other for other, cls in POINTERS.items() if has_setting(cls, key))
        raise InputError(f"{flag(key)} does not apply to the {name} pointer.\nLeave it out, or use --pointer {owners}.")
    given = {key.removeprefix("pointer_"): value for key, value in settings.items()}
    if not is_object:
        return kind(**given)
    if given.keys() & set(_PREPARATION):
        given = {key: None for key in _PREPARATION if has_setting(kind, key)} | given
    return replace(pointer, **given) if given else pointer


def flat_settings(pointer: object) -> dict[str, Any]:
    """A pointer object's name and settings, under the names of their options. Anything else has none."""
    if not isinstance(pointer, Pointer):
        return {}
    name = next((name for name, kind in POINTERS.items() if kind is type(pointer)), type(pointer).__name__)
    settings = {"pointer_state" if key == "state" else key: value for key, value in vars(pointer).items()}
    return {key: value for key, value in settings.items() if value is not None} | {"pointer": name}


def recorded_pointer(settings: Collection[str]) -> str:
    """The name of the pointer that these settings imply, for a recording that names none."""
    return next((name for name, kind in POINTERS.items() if kind._tuner.identifying_key in settings), "auto")


def header_keys() -> set[str]:
    """The settings in a recording that belong to one pointer or another."""
    return {key for kind in POINTERS.values() for key in kind._tuner.header_keys}
