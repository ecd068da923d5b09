"""Devices from TOML files, the presets among them."""

import os
import re
import tomllib
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from cvqpe.core import checks
from cvqpe.core.errors import InputError
from cvqpe.devices.device import FIGURES, RATES, Device, Figure
from cvqpe.formats.content import decoded, plain_text, read_bytes

VERSION = 1
PRESETS = ("bulk-opo", "waveguide-opa", "photonic-chip", "circuit-qed", "trapped-ion")

# Tuning: a larger file is refused.
_MOST_BYTES = 2**20

_HEADINGS = ("version", "name", "description")
_PARTS = ("value", "source", "assumed")
_EXAMPLE = f"`cvqpe devices {PRESETS[0]}` prints a file to start from."


def device_path(hardware: object) -> Path:
    """The file of a preset, or the path given. A preset's name wins over a file's."""
    if not isinstance(hardware, str | os.PathLike):
        raise InputError(
            f"hardware must be a preset's name, the path of a TOML file, or a dict of its keys; got {hardware!r}.\n"
            f"The presets are {', '.join(PRESETS)}."
        )
    if isinstance(hardware, str) and (name := re.sub(r"[_ ]", "-", hardware.strip().lower())) in PRESETS:
        return Path(__file__).with_name("presets") / f"{name}.toml"
    if re.fullmatch(r"[^./\\]{0,100}", str(hardware)) and not Path(hardware).is_file():
        raise InputError(
            f"There is no preset or file called {str(hardware)!r}.\nThe presets are {', '.join(PRESETS)}. {_EXAMPLE}"
        )
    return Path(hardware)


def device_text(path: Path) -> str:
    return decoded(plain_text(read_bytes(path, _MOST_BYTES), path))


def load_device(hardware: object) -> Device:
    """From a preset's name, a file's path, or a mapping of a file's keys. A `Device` is returned as it is."""
    if isinstance(hardware, Device):
        return hardware
    if isinstance(hardware, Mapping):
        return _Reader("", Path("hardware")).device({"name": "your device"} | {str(k): v for k, v in hardware.items()})
    path = device_path(hardware)
    reader = _Reader(device_text(path), path)
    return reader.device(reader.document())


class _Reader:
    def __init__(self, text: str, path: Path) -> None:
        self.text, self.path = text, path

    def place(self, key: str) -> str:
        """tomllib keeps no positions, so the key's line is searched for."""
        found = re.search(rf"""^[ \t]*\[*[ \t]*["']?{re.escape(key)}["']?[ \t]*[=.\]]""", self.text, re.MULTILINE)
        return f"{self.path}, line {self.text.count(chr(10), 0, found.start()) + 1}" if found else str(self.path)

    def fault(self, key: str, message: object) -> InputError:
        return InputError(f"{self.place(key)}: {message}")

    def document(self) -> dict[str, Any]:
        try:
            return tomllib.loads(self.text)
        except (ValueError, RecursionError) as error:
            cause, _, place = str(error).partition(" (at ")
            lines = self.text.rstrip().split("\n")
            number = min(int(found[1]) if (found := re.match(r"line (\d+)", place)) else len(lines), len(lines))
            raise InputError(
                f"{self.path}, line {number}: {lines[number - 1].strip()[:80]!r} is not TOML ({cause.lower()[:60]}).\n"
                'Write each key once, as key = 0.95 with a decimal point and no unit, and text in straight "quotes".'
                + ("" if self.text.isascii() else " Save the file as UTF-8.")
            ) from None

    def device(self, document: dict[str, Any]) -> Device:
        version = document.get("version", VERSION)
        if type(version) is not int or version != VERSION:
            message = f"version is {version!r}, and this cvqpe reads device files of version {VERSION}."
            raise self.fault("version", f"{message}\nWrite version = {VERSION}, or for a newer file upgrade cvqpe.")
        for key in document:
            if key not in (*_HEADINGS, *FIGURES):
                remedy = checks.suggestion(key, (*_HEADINGS, *FIGURES), "The keys, all outside any [table], are")
                raise self.fault(key, f"unknown key {key}.\n{remedy}")
        figures = tuple(self.figure(key, entry) for key, entry in document.items() if key in FIGURES)
        name, description = (self.words(key, key, document.get(key, "")) for key in ("name", "description"))
        places = {figure: self.place(figure.key) for figure in figures}
        return self.checked(Device(name or self.path.stem, figures, description, places))

    def words(self, key: str, label: str, value: object) -> str:
        if not isinstance(value, str):
            raise self.fault(key, f"{label} must be text; got {value!r}.\nPut words there, in quotes.")
        return " ".join(value.split())

    def figure(self, key: str, entry: Any) -> Figure:
        parts, kind = entry if isinstance(entry, dict) else {"value": entry}, FIGURES[key]
        for part in parts:
            if part not in _PARTS:
                remedy = f"{key} has only value, and source or assumed. Other keys go above any [table]."
                raise self.fault(key, f"unknown key {key}.{part}.\n{remedy}")
        if "value" not in parts or len(parts) > 2:
            forms = f'{key} = {{ value = ..., source = "..." }}, or with assumed = "why" in place of source'
            raise self.fault(key, f"{key} needs a value, with at most one of source and assumed.\nWrite {forms}.")
        try:
            value = replace(kind, hint="").check(key, parts["value"])
        except (InputError, OverflowError) as refusal:
            remedy = f"{kind.help} Give a bare number{kind.hint and f' ({kind.hint})'}, or leave it out if it is ideal."
            raise self.fault(key, f"{refusal}\n{remedy}") from None
        source, grounds = (self.words(key, f"{key}.{part}", parts.get(part, "")) for part in ("source", "assumed"))
        return Figure(key, value, not source, source or grounds or "no source given")

    def checked(self, device: Device) -> Device:
        """The device, if its figures agree with each other."""
        values = device.values
        if not values:
            raise self.fault("", f"there are no figures in it.\n{_EXAMPLE}")
        for key, needed in (*((rate, "coupling_rate_hz") for rate in RATES), ("digitizer_bits", "digitizer_range")):
            if key in values and needed not in values:
                raise self.fault(key, f"{key} means nothing without {needed}.\nAdd it: {FIGURES[needed].help}")
        if device.pure_dephasing_rate < 0:
            raise self.fault(
                "mode_t2_s",
                f"mode_t2_s is {values['mode_t2_s']:g}, and no mode's T2 is more than twice its T1, "
                f"mode_lifetime_s.\nGive at most {2 * values['mode_lifetime_s']:g}, or leave it out if the mode has no "
                "pure dephasing.",
            )
        try:
            return device.with_source_squeezing()
        except InputError as refusal:
            raise self.fault("measured_squeezing_db", refusal) from None
