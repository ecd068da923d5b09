"""Numbers in the fixed columns of a Fortran format, such as (16I5) or (1P,4D20.12).

Fields may run together, and an exponent may lack its letter, as in 0.1-100. Two rules of Fortran change what a number
seems to say, and each brings a warning when it does:

- A missing decimal point is implied, so 15 under F5.1 is 1.5. Under an E, D or G format that is refused.
- A scale factor applies where there is no exponent, so 15.0 under 1P,E12.4 is 1.5.
"""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from cvqpe.core.arrays import Floats
from cvqpe.formats.faults import at_line, not_finite, shown

D_TO_E = bytes.maketrans(b"dD", b"ee")
Line = tuple[int, bytes]  # its number and its text

_LONGEST = 2**14  # characters in a format with its repeats written out
_CARD = 72  # columns; what stands beyond them on a punched card is its serial number
_GROUP = re.compile(r"(\d{0,3})\(([^()]*)\)")
_ITEM = re.compile(
    r",*(?:(?P<scale>[+-]?\d{1,2})P|(?P<skip>\d{1,3})X"
    r"|(?P<repeat>\d{0,3})(?P<kind>ES|EN|[IFEDG])(?P<width>[1-9]\d{0,2})(?:\.(?P<decimals>\d{1,2})(?:E\d)?)?),*"
)
_WHOLE = re.compile(rb" *[+-]?\d{1,15}")
_REAL = re.compile(rb" *([+-]?(?:\d+(?:\.\d*)?|\.\d+))(?:[edq]([ +-]?\d{1,4})|([+-]\d{1,4}))?", re.IGNORECASE)

# Tuning: this changes the speed, never a value.
_BATCH = 4096  # lines that are converted together


@dataclass(frozen=True)
class Format:
    """`fields` are the columns of each number on a line. `scale` is the k of kP."""

    text: str
    kind: str
    fields: tuple[slice, ...]
    decimals: int
    scale: int

    @classmethod
    def parse(cls, text: str) -> "Format | None":
        flat, replaced = text.upper().replace(" ", ""), 1
        while replaced and len(flat) < _LONGEST:
            flat, replaced = _GROUP.subn(lambda group: f",{group[2]}," * int(group[1] or 1), flat, count=1)
        fields: list[slice] = []
        kinds, at, column, scale = set(), 0, 0, 0
        while (item := _ITEM.match(flat, at)) and column < _LONGEST:
            at, column, scale = item.end(), column + int(item["skip"] or 0), int(item["scale"] or scale)
            if item["kind"]:
                kinds.add((item["kind"], int(item["decimals"] or 0), scale))
                for _ in range(int(item["repeat"] or 1)):
                    fields.append(slice(column, column := column + int(item["width"])))
        if at < len(flat) or len(kinds) != 1 or not fields:
            return None
        kind, decimals, scale = kinds.pop()
        return cls(text, kind, tuple(fields), decimals, scale)

    def lines_for(self, count: int) -> int:
        return -(-count // len(self.fields))

    def read(self, lines: Sequence[Line], count: int, name: str, notes: list[str]) -> Floats:
        """The `count` numbers that fill these lines."""
        numbers, across = np.empty(count), len(self.fields)
        for first in range(0, len(lines), _BATCH):
            batch, part = lines[first : first + _BATCH], numbers[first * across : (first + _BATCH) * across]
            if not self._read_plain(batch, part):
                for index, line in enumerate(batch):
                    row = part[index * across : (index + 1) * across]
                    row[:] = [self._number(word, line[0], name, notes) for word in self.words(line, len(row), name)]
        if not (finite := np.isfinite(numbers)).all():
            raise not_finite(name, lines[int(finite.argmin()) // across][0])
        return numbers

    def words(self, line: Line, count: int, name: str) -> list[bytes]:
        """Split at spaces if that gives `count` numbers, and else by columns. Some writers ignore their own widths."""
        number, text = line
        pattern = _WHOLE if self.kind == "I" else _REAL
        words = text.split()
        if len(words) == count and all(pattern.fullmatch(word) for word in words):
            return words
        end = self.fields[count - 1].stop
        columns = [text[field] for field in self.fields[:count]]
        surplus = text[end : max(_CARD, self.fields[-1].stop) if end <= _CARD else None]
        fits = len(text) >= end and not surplus.strip(b" 0.+eEdD")  # a last line may be filled up with zeros
        if fits and all(pattern.fullmatch(word) for word in columns):
            return [word.strip() for word in columns]
        if re.search(rb"(?i)\b(nan|inf)", text):
            raise not_finite(name, number)
        cause = f"{shown(text.strip())} is not {count} number{'s' * (count > 1)} in the format {self.text}"
        raise at_line(name, number, f"{cause}, so it is wrong or cut off", "Fetch it again, or correct the line.")

    def _read_plain(self, lines: Sequence[Line], numbers: Floats) -> bool:
        """Fill `numbers` quickly, if spaces part them all and no implied point or scale factor applies."""
        text = b" ".join(text for _, text in lines).translate(D_TO_E).lower()
        if self.kind == "I":
            is_plain = not text.translate(None, b" -0123456789")
        else:
            has_points = text.count(b".") == len(numbers) and not text.translate(None, b" +-.e0123456789")
            is_plain = has_points and (not self.scale or text.count(b"e") == len(numbers))
        words = text.split()
        if is_plain and len(words) == len(numbers):
            with suppress(ValueError):
                numbers[:] = list(map(float, words))
                return True
        return False

    def _number(self, word: bytes, line: int, name: str, notes: list[str]) -> float:
        parts = _REAL.fullmatch(word)
        assert parts is not None
        mantissa, exponent = parts[1].decode(), parts[2] or parts[3]
        if self.kind == "I" or not float(mantissa):
            return float(mantissa)
        # Fortran supplies a missing decimal point, and applies the scale factor where there is no exponent.
        implied = self.decimals * ("." not in mantissa)
        if implied and self.kind != "F":
            cause = f"{shown(word)} has no decimal point, so in the format {self.text} it means 1e-{implied} times that"
            raise at_line(name, line, cause, "Write the number with its decimal point.")
        shift = implied + (0 if exponent else self.scale)
        value = float(f"{mantissa}e{int(exponent or 0) - shift}")
        start = f"{name} is read by the rules of its Fortran format {self.text}"
        if shift and not any(note.startswith(start) for note in notes):
            notes.append(f"{start}, by which {shown(word)} on line {line} means {value:.15g}.")
        return value
