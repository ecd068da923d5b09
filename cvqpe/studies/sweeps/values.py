"""One value of a setting: how a run takes it, how it is shown, and what makes it the same as another."""

import json
import math
import numbers
import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from cvqpe.core import checks
from cvqpe.core.errors import InputError
from cvqpe.devices.files import PRESETS, load_device
from cvqpe.devices.saved_plan import load_plan
from cvqpe.formats.content import read_bytes
from cvqpe.studies.sweeps import fingerprints

_LARGEST_ATTACHMENT = 2**20  # bytes


@dataclass(frozen=True)
class Value:
    """`shown` and `identity` are plain JSON. A file's identity is its content, wherever it lies."""

    given: Any
    shown: Any
    identity: Any
    is_file: bool = False


@dataclass(frozen=True)
class Attachment:
    """A small file that travels with each point. `name` is its path as the study gives it."""

    name: str
    content: bytes


def option_value(name: str, given: Any, folder: Path) -> Value:
    """The value of the option `name`, in a study whose relative paths start from `folder`."""
    if name == "pointer_state":
        if not isinstance(given, str | os.PathLike):
            raise InputError(f"pointer_state is given as a {type(given).__name__}.\nGive a Blackbird file's path.")
        text = os.fsdecode(given)
        content = read_bytes(located(text, folder), _LARGEST_ATTACHMENT)
        return Value(Attachment(text, content), text, fingerprints.of_bytes(content), is_file=True)
    if name == "hardware" and isinstance(given, str | os.PathLike):
        return _device(os.fsdecode(given), folder)
    if name == "plan":
        is_file = isinstance(given, str | os.PathLike)
        plan = load_plan(located(os.fsdecode(given), folder) if is_file else given)
        identity = fingerprints.of_bytes(repr(replace(plan, name="")).encode())
        shown = os.fsdecode(given) if is_file else f"plan {identity[-8:]}"
        return Value(replace(plan, name=shown), shown, identity, is_file)
    if name == "function" and callable(given):
        identity = fingerprints.of_function(given)
        return Value(given, f"{getattr(given, '__name__', 'function')} {identity[-8:]}", identity)
    plain = _plain(name, given)
    if name in ("exact", "known_traces") and not isinstance(plain, bool):
        raise InputError(f"{name} is {given!r}.\nWrite true or false, without quotes.")
    return Value(plain, _for_json(plain, whole=False), _for_json(plain, whole=True))


def located(text: str, folder: Path) -> Path:
    return folder / os.path.expanduser(text)  # noqa: PTH111 - Path.expanduser raises on an unknown user


def _device(text: str, folder: Path) -> Value:
    """A device is identified by its figures: editing a comment keeps it the same, and revising a preset does not."""
    path = located(text, folder)
    is_file = text not in PRESETS and ("." in text or os.path.exists(path))  # noqa: PTH110 - this never raises
    device = load_device(path if is_file else text)
    figures = json.dumps(_for_json(dict(device.values), whole=True), sort_keys=True)
    return Value(device, text, fingerprints.of_bytes(figures.encode()), is_file)


def _plain(name: str, given: Any) -> Any:
    given = given.tolist() if hasattr(given, "tolist") else checks.scalar(given)
    if isinstance(given, bool | str):
        return given
    if isinstance(given, numbers.Real):
        if isinstance(given, numbers.Integral) and abs(int(given)) > 10**308:
            raise InputError(f"{name} is beyond double precision.\nGive a smaller number.")
        return int(given) if isinstance(given, numbers.Integral) else float(given)
    if isinstance(given, list | tuple):
        return [_plain(name, each) for each in given]
    if isinstance(given, Mapping):
        return {str(key): _plain(name, each) for key, each in given.items()}
    raise InputError(
        f"{name} is given as a {type(given).__name__}.\n"
        "A study's options are those of the command line: give a number, a name, true or false, or a list."
    )


def storable(whole: int | str) -> int | float:
    """pandas reads no JSON that has a whole number of more than 64 bits, and a count of gates can be one."""
    return int(whole) if abs(int(whole)) < 2**63 else float(whole)


def _for_json(plain: Any, *, whole: bool) -> Any:
    """With `whole`, 3.0 becomes 3, so that either spelling is the same point."""
    if isinstance(plain, list):
        return [_for_json(each, whole=whole) for each in plain]
    if isinstance(plain, dict):
        return {key: _for_json(each, whole=whole) for key, each in plain.items()}
    if isinstance(plain, float) and not math.isfinite(plain):
        return str(plain)
    if type(plain) is int and not whole:
        return storable(plain)
    return int(plain) if whole and isinstance(plain, float) and plain.is_integer() else plain
