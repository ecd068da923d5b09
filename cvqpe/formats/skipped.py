"""The rule of every reader: what it skips, and could be data, is named in a warning.

A line could be data if it holds a number, or one of the reader's keywords, such as a Pauli term.

So words, comments, a line with the matrix's size and labels that count from 0 or 1 get no warning. Beyond 40 lines with
a keyword, or 40 without, the rest are only counted.
"""

import re
from collections.abc import Iterable

from cvqpe.formats.faults import shown

_NUMBER = r"(?<!\w)\d|[¼-¾⅐-⅞√π]"  # the 2 of H2 or x_2 is part of a name
_TERM = r"\b(?:[XYZ]|(?i:[IXYZ]{2,}|(?:[IXYZ]\d+)+))\b"
_MOST_NAMED = 40  # lines with a keyword, and as many without


def holds_number(text: str) -> bool:
    return re.search(_NUMBER, text) is not None


class Skipped:
    """Gathers skipped lines for one warning, which says that they are not read as `what`. `keywords` is a pattern."""

    def __init__(self, name: str, what: str, keywords: str, remedy: str) -> None:
        self._name, self._verdict, self._keywords = name, f"not read as {what}. {remedy}".strip(), re.compile(keywords)
        # Lines with a keyword are counted apart, so that a long log of numbers cannot crowd them out.
        self._named: dict[bool, dict[tuple[int, str], None]] = {True: {}, False: {}}
        self._unnamed, self._last = 0, 0

    def add(self, line: int, text: str) -> None:
        has_keyword = self._keywords.search(text) is not None
        if not (has_keyword or holds_number(text)):
            return
        if len(named := self._named[has_keyword]) < _MOST_NAMED:
            named[line, shown(text.strip(), 200)] = None
        else:
            self._unnamed, self._last = self._unnamed + 1, max(self._last, line)

    def warnings(self) -> list[str]:
        lines = [f"line {line}: {text}" for line, text in sorted(self._named[True] | self._named[False])]
        if len(lines) < 2:
            return [f"{self._name}, {line} is {self._verdict}" for line in lines]
        if self._unnamed:
            lines.append(f"and {self._unnamed:,} more, up to line {self._last}")
        return ["\n  ".join([f"These lines of {self._name} are {self._verdict}", *lines])]


def note_skipped(name: str, lines: Iterable[tuple[int, str]], notes: list[str]) -> None:
    """Warn of the skipped lines of a matrix's file that could be data. Each is given with its number."""
    skipped = Skipped(name, "part of the matrix", _TERM, "")
    for line, text in lines:
        skipped.add(line, text)
    notes += skipped.warnings()


def note_title(name: str, text: str, notes: list[str]) -> None:
    """Warn of the lines of `text`, which stands above the data, that could be data and are no comments."""
    lines = enumerate(text.split("\n"), 1)
    note_skipped(name, (line for line in lines if not line[1].lstrip().startswith(("%", "#"))), notes)


def note_trailing(name: str, rest: bytes, notes: list[str]) -> None:
    """Warn of bytes that follow the end of a binary format."""
    if rest.strip(b"\0 \r\n"):
        notes.append(f"{name} has {len(rest)} more bytes after the end of its data, which are not read.")
