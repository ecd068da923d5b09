"""Which column of a table, in a file or in memory, holds the readouts."""

import re
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

from cvqpe.core.errors import InputError
from cvqpe.formats.numerals import is_number

SURE_HEADINGS = ("readout", "readouts", "outcome", "outcomes")
HEADINGS = (*SURE_HEADINGS, "x", "quadrature")  # an oscilloscope's X is the time
_UNIT_WORDS = {"s", "second", "seconds", "v", "mv", "volt", "volts"}
_BEGINS_A_NUMBER = re.compile(r"[-+.,(]*\d")
LIKE_A_NUMBER = re.compile(rf"{_BEGINS_A_NUMBER.pattern}|[+-]?(?:nan|inf(?:inity)?|n/?a|null|none)$", re.IGNORECASE)
_TIME_STAMP = re.compile(r"\d:\d\d|\d{4}-\d\d-\d\d")
# Validity: a rising column is taken for a time. Readouts rise through 10 distinct values by chance once in 10! files.
_FEWEST_TIMES = 10


class ColumnChoice(NamedTuple):
    """The column that the readouts came from: its headings, and how many columns there were."""

    headings: tuple[str, ...] = ()
    width: int = 0


@dataclass(frozen=True)
class Request:
    """The column that the user asked for.

    Attributes:
        column: a heading, or a number from 1, as given with `flag`.
        borrowed: if `column` was given for another recording, the choice made there. It is reused only if it fits.
    """

    column: object = None
    flag: str = "--column"
    borrowed: ColumnChoice | None = None


def counts_up(cells: list[str]) -> bool:
    is_whole = len(cells) > 1 and all(cell.isascii() and cell.isdigit() and len(cell) < 20 for cell in cells)
    return is_whole and all(int(a) < int(b) for a, b in pairwise(cells))


def _is_index(cells: list[str]) -> bool:
    return counts_up(cells) and int(cells[-1]) - int(cells[0]) == len(cells) - 1


def _rises(cells: list[str]) -> bool:
    """Whether the column rises, as a shot's number or its time does."""
    try:
        values = [float(cell.replace(",", ".")) for cell in cells]
    except ValueError:
        return all(map(_TIME_STAMP.search, cells))
    is_sorted = values[0] < values[-1] and values == sorted(values)
    return counts_up(cells) or (is_sorted and len(set(values)) >= _FEWEST_TIMES)


@dataclass(frozen=True)
class Columns:
    """The start of a table, from which the column of readouts is chosen.

    Attributes:
        cells: the first few of each column.
        headings: rows of them in lower case, each with one for every column, and the nearest to the cells first.
        remarks: comments that have a word for every column. They may be prose, so they name a column only on request.
        sample: where a row is to be seen, for a warning.
    """

    name: str
    cells: list[list[str]]
    headings: list[list[str]]
    remarks: list[list[str]]
    sample: str

    def choose(self, request: Request, notes: list[str]) -> tuple[int, ColumnChoice]:
        found, is_certain = self._requested(request)
        index = found[0] if found else self._unrequested(request.flag)
        if not is_certain and (others := self._passed_over(index)):
            listed = f"column{'s' * (len(others) > 1)} {', '.join(map(self._label, others[:20]))}"
            notes.append(
                f"{self.sample}: the readouts are taken from column {self._label(index)}, and the numbers in {listed} "
                f"were ignored. Give {request.flag} to choose."
            )
        names = tuple(row[index] for row in self.headings + self.remarks if row[index] and not is_number(row[index]))
        return index, ColumnChoice(names, len(self.cells))

    @property
    def _names(self) -> list[str]:
        """The nearest row of headings that is not one of units. Those above it may be an instrument's settings."""
        rows = [row for row in self.headings if not any(map(is_number, row))]
        return min(rows, key=lambda row: not _UNIT_WORDS.isdisjoint(row), default=[""] * len(self.cells))

    def _label(self, index: int) -> str:
        return f"{index + 1} ({self._names[index]:.30})" if self._names[index] else str(index + 1)

    def _headed(self, names: tuple[str, ...], rows: list[list[str]]) -> list[int]:
        """The columns with one of these names, in the nearest row that has any."""
        matches = ([index for index, heading in enumerate(row) if heading in names] for row in rows)
        return next(filter(None, matches), [])

    def _requested(self, request: Request) -> tuple[list[int], bool]:
        """The columns that answer the request, and whether they leave no doubt about the others."""
        if request.column is None:
            return [], False
        given, rows = str(request.column).strip().lower(), self.headings + self.remarks
        # A number gives the column's position, unless it is itself a heading in a row that also has `readout`.
        if named := self._headed(
            (given,), [row for row in rows if not given.isdigit() or set(row) & set(SURE_HEADINGS)]
        ):
            return named, len(named) == 1
        numbered = [index for index in range(len(self.cells)) if given == str(index + 1)]
        if request.borrowed is None:
            if not numbered:
                raise InputError(f"{self.name} has no column {request.column!r}.\n{self._remedy(request.flag)}")
            return numbered, True
        for heading in request.borrowed.headings[::-1]:
            if len(same := self._headed((heading,), rows)) == 1:
                return same, same == numbered or len(self.cells) != request.borrowed.width
        if self._headed(SURE_HEADINGS, self.headings) or any(_rises(self.cells[index]) for index in numbered):
            return [], False
        return numbered, bool(numbered) and len(self.cells) == request.borrowed.width

    @property
    def _numeric(self) -> list[int]:
        """The columns that mostly hold numbers. An instrument may list its settings beside the first rows."""
        counts = [sum(LIKE_A_NUMBER.match(cell) is not None for cell in cells) for cells in self.cells]
        return [index for index, count in enumerate(counts) if count > max(counts) / 2]

    def _unrequested(self, flag: str) -> int:
        if len(headed := self._headed(SURE_HEADINGS, self.headings)) == 1:
            return headed[0]
        numeric, named = self._numeric, self._headed(HEADINGS, self.headings)
        if len(numeric) == 1 and len(self.cells[0]) > 9 and not named and _is_index(self.cells[numeric[0]]):
            raise InputError(
                f"The only column of numbers in {self.name} counts up, as an index does.\nSave it with the readouts."
            )
        if len(numeric) > 1 and _rises(self.cells[numeric[0]]) and (numeric[0] == 0 or numeric[0] not in named):
            named = [index for index in named if index != numeric[0]]
            numeric = numeric[1:]
        for candidates in (numeric, named, list(range(len(self.cells)))):
            if len(candidates) == 1:
                return candidates[0]
        raise InputError(
            f"{self.name} has {len(self.cells)} columns, and no single one is headed readout.\n{self._remedy(flag)} "
            "Each row must hold one shot."
        )

    def _passed_over(self, chosen: int) -> list[int]:
        """The ignored columns that hold numbers. An index does not count, nor a time that the headings make plain."""
        is_headed = self._headed(SURE_HEADINGS, self.headings) == [chosen]
        return [
            index
            for index, cells in enumerate(self.cells)
            if index != chosen
            and any(map(_BEGINS_A_NUMBER.match, cells))
            and not (_is_index(cells) and (index == 0 or len(cells) >= _FEWEST_TIMES))
            and not ((is_headed or self._names[index].startswith("time")) and _rises(cells))
        ]

    def _remedy(self, flag: str) -> str:
        row = self._names if all(self._names[1:]) else []
        names = [name for name in row[:20] if name and row.count(name) == 1]
        headings = f"one of {', '.join(names)}, or " if names else ""
        return f"Give {flag} {headings}a number from 1 to {len(self.cells)}."
