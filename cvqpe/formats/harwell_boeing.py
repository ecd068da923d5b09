"""Harwell-Boeing files, and their successor Rutherford-Boeing. SciPy reads only the real unsymmetric kind.

After a title come the counts of lines, the type and sizes, and the Fortran formats of three sections: pointers,
indices and values. Right-hand sides may follow, and are skipped.

Finite elements that are rectangular, or have no values, are refused.
"""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from cvqpe.core.arrays import Floats, Integers, Numbers
from cvqpe.core.errors import InputError
from cvqpe.formats import limits, triangles
from cvqpe.formats.content import decoded
from cvqpe.formats.faults import at_line, cut_off, doubt_ending, shown
from cvqpe.formats.fortran import Format, Line
from cvqpe.formats.skipped import note_skipped, note_title

_HEADER = re.compile(
    rb"^[ \t]*(?P<cards>\d{1,20}(?:[ \t]+\d{1,20}){3,4})[ \t]*\n\s*"
    rb"(?P<type>[rcipq][usrhz][ae])(?P<sizes>(?:[ \t]+\d{1,20}){3,4})[ \t]*(?=\n\s*(?:\(|\Z)|\Z)",
    re.IGNORECASE | re.MULTILINE,
)
_HEAD = 4096  # bytes in which the header is looked for
_FORMAT = re.compile(r"\((?:[^()]|\([^()]*\))*\)")
_SYMMETRIES = {"u": "general", "r": "general", "s": "symmetric", "h": "hermitian", "z": "skew-symmetric"}
_CONVERT = "Give the assembled matrix with its values, for instance as a Matrix Market file."


def is_harwell_boeing(text: bytes) -> bool:
    return _HEADER.search(text[:_HEAD]) is not None


@dataclass(frozen=True)
class _Section:
    name: str
    format: Format
    lines: list[Line]
    numbers: Floats

    def fault(self, index: int, cause: str, remedy: str) -> InputError:
        return at_line(self.name, self.lines[index // len(self.format.fields)][0], cause, remedy)

    def require(self, valid: Any, what: str, rule: str) -> None:
        if not valid.all():
            index = int(valid.argmin())
            raise self.fault(index, f"the {what} {self.numbers[index]:.15g} is out of place", rule)


class _Cards:
    """The lines after the type and sizes, which are taken in turn."""

    def __init__(self, text: bytes, start: int, name: str, notes: list[str]) -> None:
        numbered = enumerate(text[start:].split(b"\n"), 1 + text.count(b"\n", 0, start))
        self.lines = [(number, line) for number, line in numbered if line.strip()]
        self.name, self.notes, self.taken = name, notes, 0

    def take(self, count: int, what: str) -> list[Line]:
        if self.taken + count > len(self.lines):
            raise cut_off(self.name, f"it ends before the end of its {what}")
        self.taken += count
        return self.lines[self.taken - count : self.taken]

    def formats(self, needed: int) -> list[Format]:
        ((number, line),) = self.take(1, "header")
        parsed = [Format.parse(text) for text in _FORMAT.findall(line[:200].decode("latin-1"))[:needed]]
        formats = [format for format in parsed if format is not None]
        if len(formats) < needed or any(format.kind != "I" for format in formats[:2]):
            cause = f"the Fortran formats {shown(line.strip())} are not understood, or are cut off"
            raise at_line(self.name, number, cause, "They should look like (16I5) (16I5) (1P,4E20.12).")
        return formats

    def section(self, format: Format, count: int, what: str) -> _Section:
        lines = self.take(format.lines_for(count), what)
        return _Section(self.name, format, lines, format.read(lines, count, self.name, self.notes))


def read_harwell_boeing(text: bytes, name: str, notes: list[str]) -> Any:
    """A sparse matrix with both triangles filled. Finite elements are assembled, and a pattern's entries are 1."""
    header = _HEADER.search(text[:_HEAD])
    assert header is not None
    kind = header["type"].decode().lower()
    field, symmetry, is_elemental = kind[0], _SYMMETRIES[kind[1]], kind[2] == "e"
    if field == "q":
        raise InputError(f"{name} is of type {kind.upper()}: its values are kept in another file.\n{_CONVERT}")
    if is_elemental and (kind[1] == "r" or field == "p"):
        what = "no values" if field == "p" else "rectangular elements"
        raise InputError(f"{name} is an elemental matrix with {what} (type {kind.upper()}).\n{_CONVERT}")
    height, groups, indexed, valued = (*map(int, header["sizes"].split()), 0)[:4]  # groups: columns, or elements
    shape, count = ((height, height), valued) if is_elemental else ((height, groups), indexed)
    triangles.check_square(name, shape, symmetry)
    limits.check_declared(name, shape, count, 100)
    limits.check_parsing(name, len(text), 5)

    note_title(name, decoded(text[: header.start()]).rstrip().rpartition("\n")[0], notes)  # the format has one title
    cards = _Cards(text, header.end(), name, notes)
    formats = cards.formats(2 if field == "p" else 3)
    right_hand_sides = (*map(int, header["cards"].split()), 0)[4]
    cards.take(int(right_hand_sides > 0), "header")
    pointers = cards.section(formats[0], groups + 1, "pointers")
    last = indices = cards.section(formats[1], indexed, "indices")
    data: Numbers = np.ones(count if field == "p" else 0)
    if field != "p":
        last = cards.section(formats[2], count * (1 + (field == "c")), "values")
        data = last.numbers.view(complex) if field == "c" else last.numbers
    _check_end(cards, right_hand_sides, last, is_open=not text[-1:].isspace())

    sizes = np.diff(pointers.numbers, prepend=1)
    valid = sizes >= 0
    valid[0] &= sizes[0] == 0
    valid[-1] &= pointers.numbers[-1] == indexed + 1
    pointers.require(valid, "pointer", f"Pointers must rise from 1 to {indexed + 1}. Fetch the file again.")
    valid = (indices.numbers >= 1) & (indices.numbers <= height)
    indices.require(valid, "index", f"Indices must be from 1 to {height}. Fetch the file again.")
    rows: Integers = indices.numbers.astype(np.int32) - 1
    lengths = sizes[1:].astype(np.int64)
    if is_elemental:
        rows, columns = _element_positions(rows, lengths, symmetry, count, name)
    else:
        columns = np.repeat(np.arange(groups, dtype=np.int32), lengths)
        triangles.check_one_triangle(data, rows, columns, symmetry, indices.fault)
    return triangles.whole_matrix(data, rows, columns, shape, symmetry)


def _check_end(cards: _Cards, right_hand_sides: int, last: _Section, *, is_open: bool) -> None:
    cards.take(right_hand_sides, "right-hand sides")
    if right_hand_sides:
        note_skipped(cards.name, ((number, decoded(line)) for number, line in cards.lines[cards.taken :]), cards.notes)
        return
    if cards.taken < len(cards.lines):
        cause = "there is more than the header promises"
        raise at_line(cards.name, cards.lines[cards.taken][0], cause, "Correct the header, or keep one matrix a file.")
    if is_open and last.lines:
        across = len(last.format.fields)
        counts = [across, (len(last.numbers) - 1) % across + 1][-len(last.lines) :]
        tail = zip(last.lines[-2:], counts, strict=True)
        doubt_ending(cards.name, [word for line in tail for word in last.format.words(*line, cards.name)], cards.notes)


def _element_positions(
    variables: Integers, sizes: Integers, symmetry: str, count: int, name: str
) -> tuple[Integers, Integers]:
    """Each element is a small dense matrix on its own variables, stored by columns: whole, or its lower triangle."""
    owner = np.repeat(np.arange(len(sizes)), sizes)  # each variable heads one column of its element
    ends, heads = np.cumsum(sizes)[owner], np.arange(len(variables))
    starts = ends - sizes[owner] if symmetry == "general" else heads + (symmetry == "skew-symmetric")
    lengths = ends - starts
    if lengths.sum() != count:
        raise InputError(
            f"{name} is an elemental matrix whose elements need {lengths.sum()} values, and its header promises "
            f"{count}.\n{_CONVERT}"
        )
    within = np.arange(count) - np.repeat(np.cumsum(lengths) - lengths - starts, lengths)
    return variables[within], np.repeat(variables, lengths)
