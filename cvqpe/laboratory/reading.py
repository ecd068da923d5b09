"""Recorded readouts, from a file or an array, in order and a bounded number at a time."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice
from pathlib import Path
from typing import IO, Any, Protocol

import numpy as np

from cvqpe.core import checks, progress
from cvqpe.core.arrays import Floats
from cvqpe.core.errors import InputError
from cvqpe.formats.content import blocks, decoded, opened, pieces, wide_encoding
from cvqpe.formats.delimited import plain_column
from cvqpe.formats.faults import at_line, cut_off, doubt_ending, shown
from cvqpe.formats.matlab import is_mat
from cvqpe.laboratory.arrays import ArrayRecording
from cvqpe.laboratory.columns import ColumnChoice, Request
from cvqpe.laboratory.header import KEYS, VERSION_KEY, Header, entry
from cvqpe.laboratory.layout import REMEDY, Layout
from cvqpe.laboratory.preamble import Row, file_start, first_lines, is_comment

# Tuning: this changes the speed, never a value.
_MANY = 4 * 10**6  # readouts from which the compiled scanner repays loading it

_BLANK = " \t\r\n\f,;|\"'`"
_OTHER_KINDS = {  # by their first bytes: what each is, and how to get the readouts out
    b"\x93NUMPY": ("a NumPy file", "Give analyze the array that numpy.load returns, or save it with numpy.savetxt."),
    b"\x89HDF": ("an HDF5 file", "Give analyze the dataset as h5py opens it, or save that with numpy.savetxt."),
    b"PK\x03\x04": ("a zip archive, such as a workbook or an .npz", "Unpack it, or save the readouts as CSV."),
    b"\xd0\xcf\x11\xe0": ("an office document", "Save the readouts as CSV."),
}
_MATLAB = "a MATLAB file", "Save the readouts x as CSV, in MATLAB with writematrix(x(:), 'run.csv')."
_BINARY = "binary", "Export the readouts as CSV, or in Python give them to analyze as an array."


class Recording(Protocol):
    """Readouts in the order in which they were taken, with their settings.

    Attributes:
        count: about how many readouts there are. It is known before any is looked at.
    """

    name: str
    header: Header
    count: int
    choice: ColumnChoice

    def chunks(self) -> Iterator[Floats]: ...

    def place(self, index: int) -> str:
        """Where the readout with this index, counted from 0, is to be found."""


def is_sample(source: Any) -> bool:
    return hasattr(source, "settings") and hasattr(source, "readouts")


@contextmanager
def recording(source: Any, column: object = None, name: str = "readouts") -> Iterator[Recording]:
    """`source` is a path, an array, a table, or what `sample` returned. `column` may be a whole `Request`."""
    settings, request = {}, column if isinstance(column, Request) else Request(column)
    if is_sample(source):
        settings, source = source.settings, source.output or source.readouts
    if isinstance(source, str | os.PathLike):
        with opened(Path(source)) as file:
            yield _File(file, os.fsdecode(source), request)
    else:
        yield ArrayRecording(source, name, request, settings)


def announced(readouts: Recording) -> Iterator[Floats]:
    """Yield the recording's chunks, and show a progress bar."""
    with progress.task(f"Reading {readouts.name}", readouts.count) as task:
        for chunk in readouts.chunks():
            yield chunk
            task.done += len(chunk)


def stated_settings(path: Path) -> set[str]:
    """The names of the settings that head a file, whatever is wrong with them or with the rest of it."""
    with opened(path) as file:
        return {entry(comment)[0] for _, comment in first_lines(_lines(file, str(path)))[0]} & set(KEYS)


def _require_text(head: bytes, name: str) -> None:
    known = (each for magic, each in _OTHER_KINDS.items() if head.startswith(magic))
    is_binary = not wide_encoding(head) and (0 in head[:16] or head.count(0) > len(head) / 4)
    if found := _MATLAB if is_mat(head) else next(known, _BINARY if is_binary else None):
        raise InputError(f"{name} is {found[0]}, not a text file, and readouts are read from text.\n{found[1]}")


def _lines(file: IO[bytes], name: str) -> Iterator[Row]:
    _require_text(next(pieces(file, name))[:128], name)
    for first, block in blocks(file, name):
        for line, content in enumerate(block.split(b"\n"), first):
            if (words := decoded(content)).strip(_BLANK):
                yield line, words


class _File:
    def __init__(self, file: IO[bytes], name: str, request: Request) -> None:
        self._file, self.name, self.header = file, name, Header(name)
        found = file_start(_lines(file, name), self.header)
        if not found.rows:
            last = "".join(f": line {line}, {shown(title)}, is no row of numbers" for line, title in found.titles[-1:])
            raise InputError(
                f"{name} holds no readouts{last}.\nCheck that it was saved or fetched completely, with one shot on "
                "each line."
            )
        self._layout, self.choice = Layout.found(name, found, request, self.header.notes)
        self._start, self._is_quoted = found.rows[0][0], '"' in found.rows[0][1]
        if "shots" in self.header.settings:
            self.count = checks.whole(f"{name}: shots", self.header.settings["shots"], 1, 10**18)
        else:
            self.count = self._counted()

    def _counted(self) -> int:
        count = 0
        with progress.task(f"Counting the readouts in {self.name}", self._file.seek(0, os.SEEK_END)) as task:
            for _, block in self._blocks():
                count += _filled_lines(block)
                task.done = self._file.tell()  # in the file as it is stored, which may be compressed
        return max(count, 1)

    def _blocks(self) -> Iterator[tuple[int, bytes]]:
        """The blocks of lines, from the first row on."""
        for first, block in blocks(self._file, self.name):
            skipped = max(self._start - first, 0)
            if len(parts := block.split(b"\n", skipped)) > skipped and parts[-1]:
                yield first + skipped, parts[-1]

    def _rows(self, first: int, block: bytes) -> Iterator[Row]:
        for line, content in enumerate(decoded(block).split("\n"), first):
            if "#" in content and is_comment(content):
                if (key := entry(content)[0]) in (*KEYS, VERSION_KEY):
                    remedy = "Move it above them. If two files were joined, keep one header, with the total of shots."
                    raise at_line(self.name, line, f"the setting {key} comes after the readouts have begun", remedy)
                self.header.skip(line, content)
            elif content.strip(_BLANK) or (content == '""' and not self._is_quoted):  # how pandas writes a lone NaN
                row, mark, comment = content.partition(" #")
                if mark:
                    self.header.skip(line, f"#{comment}")
                yield line, row

    def chunks(self) -> Iterator[Floats]:
        count, layout, before, is_open = 0, self._layout, b"", False
        shape = layout.delimiter, layout.mark, layout.width, layout.column
        for first, block in self._blocks():
            is_open = not block.endswith(b"\n")
            values = None if is_open else plain_column(block, *shape, compiled=self.count >= _MANY)
            if values is None:
                values = np.array([layout.readout(*row) for row in self._rows(first, block)])
            count, before, is_open = count + len(values), before[-400:] + block[-400:], is_open and len(values) > 0
            if len(values):
                yield values
        self._check_end(count, before if is_open else b"")
        self.header.notes += self.header.skipped.warnings()

    def _check_end(self, count: int, open_end: bytes) -> None:
        stated, line = self.header.settings.get("shots", count), self.header.lines.get("shots")
        if count < stated:
            refusal = cut_off(self.name, f"line {line} states {self.count:,} shots, and there are {count:,} readouts")
            raise InputError(f"{refusal} To analyse those that are there, correct that line.")
        if count > stated:
            cause = f"{self.count:,} shots are stated, and there are {count:,} readouts"
            raise at_line(self.name, line or 1, cause, "Correct the count, or take out what does not belong.")
        # A writer with a fixed number of decimals shows a cut inside the last number.
        decimals = [re.split(rb"[.,]", row)[-1] for row in open_end.split(b"\n")[-12:]]
        if len(decimals) == 12 and self._layout.column == self._layout.width - 1:
            doubt_ending(self.name, decimals, self.header.notes, typed=True)

    def place(self, index: int) -> str:
        rows = (row for first, block in self._blocks() for row in self._rows(first, block))
        return f"{self.name}, line {next(islice(rows, index, None))[0]}"


def _filled_lines(block: bytes) -> int:
    characters = np.frombuffer(b"\n" + block.translate(None, _BLANK.replace("\n", "").encode()), np.uint8)
    firsts = characters[1:][characters[:-1] == ord("\n")]
    return int(np.count_nonzero((firsts != ord("\n")) & (firsts != ord("#"))))


def refuse_readout(readouts: Recording, index: int, fault: str, remedy: str = REMEDY) -> InputError:
    return InputError(f"{readouts.place(index)}: the readout {fault}.\n{remedy}")
