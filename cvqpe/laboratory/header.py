"""The settings of a recording, as the `# name: value` lines that head its file."""

import difflib
import re
from collections.abc import Mapping
from dataclasses import fields
from typing import Any

from cvqpe.formats.faults import at_line, shown
from cvqpe.formats.numerals import plain_real
from cvqpe.formats.skipped import Skipped
from cvqpe.pointers.noise import Noise

VERSION, VERSION_KEY = 1, "cvqpe_readouts"
NOISE = tuple(item.name for item in fields(Noise))
UNCERTAINTIES = ("gain_uncertainty", "width_uncertainty", "offset_uncertainty")
WORDS = ("units", "pointer", "window", "encoding", "precondition", "engine", "function")
LISTS = {"bounds": 2, "state_gaussian": 5, "state_ket": None}  # and how many numbers each holds
NUMBERS = (
    "shots", "size", "scale", "shift", "logdet_offset", "squeezing_db", "measured_squeezing_db", "coupling",
    "cutoff", "truncation_error", "bits", *NOISE, *UNCERTAINTIES,
    "seed", "eigenvalue_error", "probability_error", "probes", "probe_share", "probe_error", "weight_error", "degree",
    "degree_error", "step_error", "moment_error",
)  # fmt: skip
KEYS = (*WORDS, *LISTS, *NUMBERS)
_ALIASES = {"n": "size", "digitiser_range": "digitizer_range", "digitiser_bits": "digitizer_bits"}
_ENTRY = re.compile(r"#[\s\"']*([A-Za-z][\w -]{0,40}?)[\s\"']*(?:[:=]|[,;\t](?=[\s\"]*[-+.\w]))(.*)")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")


def entry(comment: str) -> tuple[str, str]:
    """The name and the value on a comment line, without what a spreadsheet adds. Both are empty for prose."""
    match = _ENTRY.match(comment.strip().lstrip('"'))
    if match is None:
        return "", ""
    key, text = re.sub("[ -]+", "_", match[1].lower()), match[2].partition("#")[0].replace('"', "").strip(" \t,;|")
    return ("units", f"hbar={text}") if key == "hbar" else (_ALIASES.get(key, key), text)


def _number(text: str) -> float | int | None:
    value = None if _GROUPED.fullmatch(text) else plain_real(text.replace(",", "."))
    return int(text) if value is not None and text.lstrip("+-").isdigit() and len(text) < 300 else value


def _numbers(text: str) -> list[float | int | None]:
    parts = re.split(r"\s*[;\t]\s*|,?\s+", text.strip("[]() "))
    return [_number(part) for part in (parts if len(parts) > 1 else parts[0].split(","))]


class Header:
    """Gathers the settings from a file's comments.

    Attributes:
        lines: where each was found.
        notes: doubts that fall short of a refusal. They are complete once the readouts have been read.
    """

    def __init__(self, name: str) -> None:
        self.name = name
        self.settings: dict[str, Any] = {}
        self.lines: dict[str, int] = {}
        self.notes: list[str] = []
        names = "|".join((*KEYS, *_ALIASES.keys() - {"n"}, "hbar")).replace("_", "[ _-]")
        remedy = "Write a setting as '# name: value' above the readouts, and begin a remark with ##."
        self.skipped = Skipped(name, "readouts or settings", rf"(?i)\b(?:{names})\b", remedy)

    def skip(self, line: int, text: str) -> None:
        """Note text that is not read. A remark, which begins with ##, is meant to be skipped and gets no warning."""
        if not text.lstrip(' \t"').startswith("##"):
            self.skipped.add(line, text)

    def read(self, comments: list[tuple[int, str]]) -> None:
        entries = [(line, *entry(comment), comment) for line, comment in comments]
        # The version goes first: a later one may have names that this one would refuse.
        for line, key, text, comment in sorted(entries, key=lambda each: each[1] != VERSION_KEY):
            if key == VERSION_KEY:
                self._check_version(line, text)
            elif key in KEYS:
                self._add(line, key, self._value(line, key, text))
            else:
                self._skip_unknown(line, key, text, comment)
                continue
            self.skip(line, "".join(comment.partition("#")[2].partition("#")[1:]))  # a comment after the value

    def _check_version(self, line: int, text: str) -> None:
        version = _number(text)
        if version is None or version < 1:
            raise at_line(self.name, line, f"{shown(text)} is no version", f"Write '# {VERSION_KEY}: {VERSION}'.")
        if version > VERSION:
            cause = f"the format's version is {text}, and this cvqpe reads up to version {VERSION}"
            raise at_line(self.name, line, cause, "Upgrade it: pip install --upgrade cvqpe.")

    def _value(self, line: int, key: str, text: str) -> Any:
        if key in WORDS:
            return text.lower()
        values = _numbers(text) if key in LISTS else [_number(text)]
        count = LISTS.get(key, 1)
        if None in values or len(values) != (count or len(values) // 2 * 2):
            wanted = "a number" if count == 1 else f"{count or 'pairs of'} numbers"
            remedy = "Write numbers with a decimal point, and without a unit or a thousands separator."
            raise at_line(self.name, line, f"{key} must be {wanted}, and is {shown(text)}", remedy)
        return tuple(values) if key in LISTS else values[0]

    def _add(self, line: int, key: str, value: Any) -> None:
        if key == "state_ket":
            self.settings.setdefault(key, []).append(value)
        elif self.settings.setdefault(key, value) != value:
            raise at_line(self.name, line, f"{key} is set otherwise on line {self.lines[key]}", "Keep one of the two.")
        self.lines.setdefault(key, line)

    def _skip_unknown(self, line: int, key: str, text: str, comment: str) -> None:
        """Refuse a comment that looks like a misspelt setting, and skip any other."""
        if close := difflib.get_close_matches(
            key, (*KEYS, VERSION_KEY) if re.match(r"[+-]?[.,]?[0-9]", text) else WORDS, 1, 0.8
        ):
            remedy = f"Did you mean {close[0]}? To keep the line as a remark, begin it with ##."
            raise at_line(self.name, line, f"there is no setting {key}", remedy)
        self.skip(line, comment)


def written(settings: Mapping[str, Any], remarks: list[str]) -> str:
    """The header's lines. They hold no comma, so that a spreadsheet leaves each in one cell."""
    lines = [f"# {VERSION_KEY}: {VERSION}", *(f"## {remark}" for remark in remarks)]
    for key, value in settings.items():
        for each in value if key == "state_ket" else [value]:
            lines.append(f"# {key}: {' '.join(map(str, each)) if key in LISTS else each}")
    return "\n".join(lines) + "\n"


def heading(is_discrete: bool) -> str:
    """The line between the header and the readouts."""
    return "outcome\n" if is_discrete else "readout\n"


def function_name(function: str) -> str:
    return "".join(function.lower().replace(",", ":").split())
