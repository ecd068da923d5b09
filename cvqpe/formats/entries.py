"""The entries of a Matrix Market file, read strictly, in blocks of whole lines.

`scipy.io.mmread` reads the longest prefix of a field that is a number, so `2.0D+02` becomes 2 and `1,5` becomes 1
without a word. NumPy's table reader is strict, and is used here instead. A file of 17 MB or more goes through the
compiled scanner first, which hands back any block that it is not sure of. The scanner is threaded, and takes a few
seconds to compile on its first use after installation.
"""

import dataclasses
import io
import mmap
import re
import warnings
from collections.abc import Generator, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress
from itertools import islice, pairwise

import numpy as np

from cvqpe.core import machine, progress
from cvqpe.core.arrays import Floats, Integers, Numbers
from cvqpe.core.errors import InputError
from cvqpe.formats.content import tidied
from cvqpe.formats.faults import at_line, cut_off, not_finite, shown
from cvqpe.formats.fortran import D_TO_E
from cvqpe.formats.numerals import plain_real

Text = bytes | mmap.mmap
VALUE_FIELDS = {"real": 1, "double": 1, "integer": 1, "unsigned-integer": 1, "complex": 2, "pattern": 0}
_BARE_EXPONENT = re.compile(rb"(\.\d+)([+-]\d{3})\b")  # Fortran drops the letter to make room: 0.1-100
# Tuning: these change the speed, never a value.
LARGE = 2**24  # bytes from which the scanner repays loading numba
_BLOCK = 2**20

Span = tuple[int, int]
Block = tuple[Integers, Floats]  # positions from 0, of shape (2, k) or (0, k), and values, of shape (k, fields)


@dataclasses.dataclass
class Entries:
    """The `count` entries that a header promises, from byte `start` of the text on."""

    name: str
    text: Text
    start: int
    coordinate: bool
    field: str
    shape: tuple[int, int]
    count: int
    _blocks: list[tuple[int, Span]] = dataclasses.field(default_factory=list)  # each with its first entry's number

    def read(self, *, spare: bool) -> tuple[Integers, Numbers]:
        """The rows and columns, counted from 0, and the values. With `spare`, room for as many again follows them."""
        room = min(self.count, (len(self.text) - self.start + 1) // 2) * (1 + spare)
        positions = np.empty((2 * self.coordinate, room), np.int32)
        values = np.empty((room, VALUE_FIELDS[self.field]))
        done = 0
        with closing(self._scanned()) as blocks, progress.task("Reading entries", self.count) as task:
            for span, block in blocks:
                self._blocks.append((done, span))
                where, what = block or self._parsed(span, done)
                if done + len(what) > self.count:
                    cause = f"there are more than the {self.count} entries that the header promises"
                    raise self.fault(self.count, cause, "Correct the size line, or remove the extra entries.")
                positions[:, done : done + len(what)], values[done : done + len(what)] = where, what
                task.done = done = done + len(what)
        if done < self.count:
            raise cut_off(self.name, f"its header promises {self.count} entries, and it holds only {done}")
        if self.field == "pattern":
            return positions, np.ones(room)
        return positions, (values.view(complex) if self.field == "complex" else values)[:, 0]

    def fault(self, entry: int, cause: str, remedy: str) -> InputError:
        return at_line(self.name, self._line_of(entry), cause, remedy)

    @property
    def _width(self) -> int:
        return 2 * self.coordinate + VALUE_FIELDS[self.field]

    def _scanned(self) -> Generator[tuple[Span, Block | None], None, None]:
        """Each block's span, and its content if the scanner has read it."""
        cuts = [self.start]
        while cuts[-1] < len(self.text):
            cuts.append(self.text.find(b"\n", cuts[-1] + _BLOCK) + 1 or len(self.text))
        spans = list(pairwise(cuts))
        if len(self.text) < LARGE:
            yield from ((span, None) for span in spans)
            return
        from cvqpe.formats.scanner import scan

        def work(span: Span) -> tuple[Span, Block | None]:
            block = np.frombuffer(self.text, np.uint8, span[1] - span[0], span[0])
            return span, scan(block, self.shape if self.coordinate else (), VALUE_FIELDS[self.field])

        with ThreadPoolExecutor(min(machine.threads(), 8)) as pool:
            yield from pool.map(work, spans)

    def _parsed(self, span: Span, first: int) -> Block:
        text = tidied(self.text[slice(*span)]).translate(D_TO_E)
        table = self._table(text)
        if table is None and (table := self._table(_BARE_EXPONENT.sub(rb"\1e\2", text))) is None:
            raise self._first_bad_line(span, first)
        given, values = table[:, : 2 * self.coordinate], table[:, 2 * self.coordinate :]
        if not (finite := np.isfinite(values)).all():
            raise not_finite(self.name, self._line_of(first + int(finite.all(axis=1).argmin())))
        valid = (given >= 1) & (given <= self.shape[: given.shape[1]]) & (given == np.rint(given))
        if not valid.all():
            entry = int(valid.all(axis=1).argmin())
            where = f"({given[entry, 0]:.15g}, {given[entry, 1]:.15g})"
            cause = f"{where} is not a position in a {self.shape[0]} × {self.shape[1]} matrix"
            raise self.fault(first + entry, cause, "Rows and columns are whole numbers that count from 1.")
        return given.T.astype(np.int32) - 1, values

    def _table(self, text: bytes) -> Floats | None:
        with suppress(ValueError), warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)  # of a block without entries
            table = np.loadtxt(io.BytesIO(text), comments="%", ndmin=2, encoding="latin-1")
            return table.reshape(len(table), self._width)
        return None

    def _lines(self, span: Span) -> Iterator[tuple[int, list[str]]]:
        """The line number and fields of each entry in a block. Slow, so only for locating a fault."""
        pieces = (self.text[at : min(at + _BLOCK, span[0])] for at in range(0, span[0], _BLOCK))
        before = sum(piece.count(b"\n") for piece in pieces)
        for number, line in enumerate(tidied(self.text[slice(*span)]).split(b"\n"), before + 1):
            if fields := line.partition(b"%")[0].decode("latin-1").split():
                yield number, fields

    def _line_of(self, entry: int) -> int:
        first, span = max(block for block in self._blocks if block[0] <= entry)
        return next(islice(self._lines(span), entry - first, None))[0]

    def _first_bad_line(self, span: Span, first: int) -> InputError:
        lines = list(self._lines(span))
        for entry, (number, fields) in enumerate(lines, first):
            wrong = next((word for word in fields if not _is_number(word)), None)
            if wrong is None and len(fields) == self._width:
                continue
            is_last = span[1] == len(self.text) and number == lines[-1][0]
            is_unfinished = _is_number(wrong + "0") if wrong else len(fields) < self._width
            if is_last and (is_unfinished or entry + 1 < self.count):
                return cut_off(self.name, f"it ends within entry {entry + 1} of {self.count}, on line {number}")
            if wrong is not None:
                remedy = "Write numbers like -1.5e3, with a decimal point and spaces between them."
                return at_line(self.name, number, f"{shown(wrong.encode('latin-1'))} is not a number", remedy)
            cause = f"an entry of a {self.field} matrix has {self._width} fields, and this has {len(fields)}"
            return at_line(self.name, number, cause, "Correct the line, or the header's layout and field.")
        return InputError(f"{self.name} holds characters that are not numbers.\nSave it again as plain text.")


def _is_number(word: str) -> bool:
    text = _BARE_EXPONENT.sub(rb"\1e\2", word.encode("latin-1")).decode("latin-1")
    return plain_real(text) is not None or re.fullmatch("(?i)[+-]?(nan|inf|infinity)", text) is not None
