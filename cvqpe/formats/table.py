"""A dense matrix as CSV, TSV or text, among the titles, headers and labels that people put around it.

The body is the run of rows with the commonest width and number of labels. Without its labels it must be square.
Each row or column that is left out is checked afterwards, and named in a warning if it could be data.

A numeric header and index under an empty corner, as pandas writes them, are dropped if they count from 0 or 1. Other
distinct integers are dropped with a warning. Anything else is refused, since the matrix's first entry may be missing.
Rows and columns that have the same names in different orders are refused too.
"""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from cvqpe.core.arrays import Numbers
from cvqpe.core.errors import InputError
from cvqpe.formats import limits
from cvqpe.formats.content import decoded
from cvqpe.formats.faults import at_line, doubt_ending, not_finite, shown
from cvqpe.formats.not_square import check_not_tall, edge_header, edge_list, not_square
from cvqpe.formats.numerals import check_not_accounting, decimal_mark, finite_value, is_number, value_of
from cvqpe.formats.skipped import holds_number, note_skipped
from cvqpe.formats.spelling import ARRAY, respelled, unwrapped
from cvqpe.formats.table_rows import Row, is_value, read_rows

_HEAD = 2**16  # bytes at each end that show the format
_INDEX_NAME = re.compile(r"(?i)|#|i|id|idx|index|no?\.?|rows?|unnamed: 0")
_PRINTED = re.compile(r"^ *(?:\S+[eE][+-]\d+ \*|# type: (?:sparse|diagonal|permutation|float diagonal).*?) *$", re.M)
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}(?:\.\d{3})+")
_PLAIN = "Save the numbers alone, one row of the matrix to a line."


def is_table(text: bytes) -> bool:
    """Whether the text ends in rows of numbers, but for a few lines."""
    if b"\0" in text[:1024]:
        return False
    if (first := read_rows(decoded(text[:1024]))) and edge_header(first):
        return True
    tail = unwrapped(decoded(text[-_HEAD:]))
    rows = [row for version in {tail, respelled(tail)} for row in read_rows(version)[-10:]]
    return any(row.is_mostly_numbers and (row.ends_in_number or row.width > 2) for row in rows)


def read_table(content: bytes, name: str, notes: list[str]) -> Numbers:
    if not ARRAY.match(decoded(content[:200])):  # whose rows may be wrapped
        check_not_tall(content, name)
    limits.check_parsing(name, len(content), 12 + 200 * content.count(b"\n") / len(content))
    text = decoded(content)
    if printed := _PRINTED.search(text[:_HEAD]):
        cause = f"after {shown(printed[0].strip())}, the numbers are not the matrix as it stands"
        raise at_line(name, 1 + text.count("\n", 0, printed.start()), cause, "Save it with writematrix, or as .mat.")
    if ARRAY.match(text) and (gap := text.find("...", 0, text.rfind("]"))) >= 0:
        cause = "'...' stands for entries that NumPy did not print"
        raise at_line(name, 1 + text.count("\n", 0, gap), cause, "Save the matrix with numpy.save.")
    plain, refusals = unwrapped(text), []
    for version in dict.fromkeys((respelled(plain), plain)):  # 1/2 and i are numbers if they can be, and else labels
        own_notes: list[str] = []
        try:
            matrix = _read(version, text, name, own_notes)
        except InputError as refusal:
            refusals.append(refusal)
        else:
            notes.extend(own_notes)
            return matrix
    head = read_rows(text[:_HEAD])
    raise (head and edge_header(head) and edge_list(name, head, f"{name} is")) or refusals[0]


def _read(text: str, written: str, name: str, notes: list[str]) -> Numbers:
    rows = read_rows(text)
    above, body = _find_body(rows, name)
    matrix = _without_labels(_values(body, name, notes), above, body, name, notes)
    if len(matrix) != matrix.shape[1]:
        size = f"lines {body[0].line} to {body[-1].line} hold {len(matrix)} rows of {matrix.shape[1]} numbers"
        if above and holds_number(above[-1].text):
            size += f", and line {above[-1].line}, {shown(above[-1].text)}, is not like them"
        raise not_square(name, size, rows)
    if header := edge_header(rows):
        if not _is_hermitian(matrix) and (edges := edge_list(name, rows, f"{name} is")):
            raise edges
        notes.append(f"{name}, line {header.line}: {shown(header.text)} suggests a list of edges, but heads a matrix.")
    if len(matrix) == 2 and not matrix[:, 1].any() and re.fullmatch("[IXYZ]+", body[0].cells[0]):
        notes.append(f"{name}, line {body[0].line}: {shown(body[0].text)} is read as a row, and not as a Pauli term.")
    _note_dropped(rows, body[-len(matrix) :], written, name, notes)
    if matrix.size == 1 and sum(row.width for row in rows) > 1 and rows[0].cells[0]:
        cause = "one number among words is not taken for a matrix, so the file is cut off or in an unknown format"
        raise at_line(name, body[0].line, cause, "Check the file. Give a 1 × 1 matrix as its number alone.")
    if text.count("[") > text.count("]") or (matrix.size == 1 and not is_number(rows[0].text.strip())):
        notes.append(f"{name} may be cut off: it ends in {shown(rows[-1].text)}, on line {rows[-1].line}.")
    if text[text.rfind("\n") + 1 :] == body[-1].text and text[-1] in "0123456789.":
        tail = range(min(len(matrix), matrix.shape[1], 12), 0, -1)  # of the diagonal, whose entries are alike
        doubt_ending(name, [body[-back].cells[-back] for back in tail], notes, typed=True)
    return matrix


def _note_dropped(rows: list[Row], kept: list[Row], written: str, name: str, notes: list[str]) -> None:
    """Warn of every cell that could be data, and lies outside the last n columns of the n `kept` rows."""
    n, lines = len(kept), written.split("\n")
    dropped = [row for row in rows if row.line < kept[0].line]
    if dropped and _is_header(dropped[-1].cells, n):
        dropped.pop()
    dropped = [row for row in dropped if not _gives_size(row, n)] + [row for row in rows if row.line > kept[-1].line]
    note_skipped(name, ((row.line, lines[row.line - 1]) for row in dropped), notes)
    for labels in zip(*(row.cells[:-n] for row in kept if row.width > n), strict=True):
        if not _are_names(labels):
            line, label = next((row.line, cell) for row, cell in zip(kept, labels, strict=True) if holds_number(cell))
            notes.append(
                f"{name}, line {line}: in {shown(lines[line - 1].strip())}, {shown(label)} and the rest of its column "
                "are read as labels, and not as part of the matrix."
            )


def _is_header(cells: list[str], n: int) -> bool:
    corners = [cell for cell in cells[:-n] if not _INDEX_NAME.fullmatch(cell)]
    return len(cells) >= n and _are_names(cells[-n:]) and not any(map(holds_number, corners))


def _are_names(labels: Sequence[str]) -> bool:
    """Whether they hold no number, or only count from 0 or 1, like `node 1` and `node 2`."""
    if not any(map(holds_number, labels)):
        return True
    patterns = (re.fullmatch(rf"(\D*){first}(\D*)", labels[0]) for first in (0, 1))
    return any(
        pattern and all(label == f"{pattern[1]}{count}{pattern[2]}" for count, label in enumerate(labels, first))
        for first, pattern in enumerate(patterns)
    )


def _gives_size(row: Row, n: int) -> bool:
    cells = re.split(r"[\s,;|]+", row.text.strip(" \t,;|").replace('"', ""))
    return len(cells) <= 2 and set(cells) == {str(n)}


def _find_body(rows: list[Row], name: str) -> tuple[list[Row], list[Row]]:
    """The rows above the numbers, and those that hold them."""
    weights: Counter[tuple[int, int]] = Counter()
    for row in reversed(rows):
        if row.ends_in_number or row.is_mostly_numbers:
            weights[row.width, row.labels] += row.width - row.labels
    if not weights:
        raise InputError(f"{name} has no row of numbers.\n{_PLAIN}")
    layout = max(weights, key=weights.__getitem__)
    fitting = [index for index, row in enumerate(rows) if (row.width, row.labels) == layout]
    above, body, below = rows[: fitting[0]], rows[fitting[0] : fitting[-1] + 1], rows[fitting[-1] + 1 :]
    for row in body + [row for row in below if row.is_mostly_numbers]:
        if (row.width, row.labels) != layout and not _has_numeric_label(row, body[0]):
            raise _misfit(row, body[0], name, is_last=row is rows[-1])
    if any(row.is_mostly_numbers for row in below):
        body = rows[fitting[0] : 1 + max(index for index, row in enumerate(rows) if row.is_mostly_numbers)]
    return above, body


def _has_numeric_label(row: Row, model: Row) -> bool:
    """Whether the row is like the `model`, except that its label looks like a number or is NA."""
    return row.width == model.width and row.labels < model.labels and bool(model.cells[model.labels - 1])


def _misfit(row: Row, model: Row, name: str, *, is_last: bool = False) -> InputError:
    cells = row.cells
    wrong = next((cell for cell in cells[model.labels :] if not is_value(cell)), None)
    if wrong is not None and not (is_last and row.width < model.width):
        return _not_a_number(wrong, row.line, name)
    if row.width == model.width:
        return _not_a_number(model.cells[row.labels], model.line, name)
    cause = f"the row has {row.width} cell{'s' * (row.width > 1)}, and the one on line {model.line} has {model.width}"
    if is_last and row.width < model.width:
        cause += ", so the file may be cut off"
    return at_line(name, row.line, cause, "Give every entry of every row, also the zeros and both triangles.")


def _not_a_number(cell: str, line: int, name: str) -> InputError:
    if not cell or is_value(cell):
        return at_line(name, line, f"an entry is missing ({shown(cell) if cell else 'NaN'})", "Write 0 for a zero.")
    return at_line(name, line, f"{shown(cell)} is not a number", "Write numbers like -1.5e3 or 1+2j, with no units.")


def _values(body: list[Row], name: str, notes: list[str]) -> Numbers:
    labels, delimiter = body[0].labels, body[0].delimiter

    def numbers() -> Iterator[tuple[int, str]]:
        return ((row.line, cell) for row in body for cell in row.cells[labels:])

    has_commas = any("," in row.text and (delimiter != "," or '"' in row.text) for row in body)
    pointed = (cell for row in body if "." in row.text for cell in row.cells[labels:] if "." in cell)
    mark = "."
    if has_commas or (any("." in row.text for row in body) and all(map(_THOUSANDS.fullmatch, pointed))):
        mark = decimal_mark(
            numbers(), name, notes, semicolons=delimiter == ";" or (delimiter == "\t" and not has_commas)
        )
    return np.array([_row_values(row, labels, mark, name) for row in body])


def _row_values(row: Row, labels: int, mark: str, name: str) -> Numbers:
    cells = row.cells[labels:]
    if (values := _plain_values(cells, mark)) is None:
        for cell in cells:
            if not is_number(cell):
                raise _not_a_number(cell, row.line, name)
            check_not_accounting(cell, name, row.line)
        values = np.array([finite_value(cell, mark, name, row.line) for cell in cells])
    if not np.isfinite(values).all():
        raise not_finite(name, row.line)
    return values if values.imag.any() else values.real.copy()


def _plain_values(cells: list[str], mark: str) -> Numbers | None:
    """The quick way, for a row that Python's own conversions read right."""
    text = "\n".join(cells)
    if not text.isascii() or "_" in text or ",."[mark == ","] in text:  # Python would read 1_0 as 10
        return None
    text = text.replace(",", ".").replace("i", "j")
    is_complex = text.count("j") == len(cells) and not re.search(r"(?<![\d.])j", text)
    with suppress(ValueError):
        return np.array(list(map(complex if is_complex else float, text.split("\n"))))
    return None


def _counts(numbers: Any) -> bool:
    """Whether they are 0, 1, 2… or 1, 2, 3…"""
    return len(numbers) > 0 and numbers[0] in (0, 1) and bool((np.diff(numbers) == 1).all())


def _is_hermitian(matrix: Numbers) -> bool:
    """Whether it is Hermitian to four digits, which is all that a printed table may have."""
    half = matrix / 2
    return len(matrix) == matrix.shape[1] > 1 and np.abs(half - half.conj().T).max() <= 1e-4 * np.abs(half).max()


def _without_labels(table: Numbers, above: list[Row], body: list[Row], name: str, notes: list[str]) -> Numbers:
    """Drop a first row or column whose numbers are labels, and account for any numbers above the body."""
    first, (height, width) = body[0], table.shape
    header, is_doubtful = above[-1].cells if above else [], False
    if not first.labels and _has_marked_index(header, table):
        _check_numeric_header(header[-(width - 1) :], table[:, 0], above[-1], name)
        matrix, above = table[:, 1:], above[:-1]
    elif (
        first.labels and height == width + 1 and first.cells[first.labels - 1] == "" != body[1].cells[first.labels - 1]
    ):
        matrix = table[1:]  # a header of numbers, above rows with names
    else:
        matrix, is_doubtful = _without_unmarked(table, first, name, notes), height != width
    if first.labels and above and above[-1].width == len(matrix) and matrix.shape == (height, height):
        above = above[:-1]  # the same header, with no cell in the corner
    for row in above:
        cells = [cell for cell in row.cells if cell]
        is_data = row.is_mostly_numbers if is_doubtful else all(map(is_value, cells))
        if is_data and not _gives_size(row, len(matrix)):
            raise _misfit(row, first, name)
    names = [row.cells[first.labels - 1] for row in body] if first.labels else []
    if names and names != header[-len(names) :] and sorted(names) == sorted(header[-len(names) :]):
        raise at_line(name, first.line, "the rows are not in the order of the columns", "Sort both the same way.")
    return matrix


def _has_marked_index(header: list[str], table: Numbers) -> bool:
    """Whether the header shows the first column to be an index: by its corner, or by leaving the corner out."""
    height, width = table.shape
    if width < 2 or len(header) not in (width - 1, width):
        return False
    if len(header) == width and not header[0]:
        return True
    if height != width - 1:
        return False
    if len(header) == width and re.match(r"[+-]?\.?\d", header[0]):
        return False
    if _counts(table[:, 0]) and (len(header) < width or _INDEX_NAME.fullmatch(header[0])):
        return True
    return all(map(is_number, header[-height:])) and list(map(value_of, header[-height:])) == list(table[:, 0])


def _check_numeric_header(header: list[str], index: Numbers, row: Row, name: str) -> None:
    """Refuse numeric labels that could also be the edges of a symmetric matrix which has lost its first entry."""
    if not all(map(is_value, header)) or len(header) != len(index):
        return
    labels = [int(cell) for cell in header if re.fullmatch("[0-9]{1,15}", cell)]
    if len(labels) == len(header) and _counts(labels) and labels != [1] and _counts(index):
        return
    are_distinct = len(set(labels)) == len(header)
    is_same = all(map(is_number, header)) and list(map(value_of, header)) == list(index)
    if len(header) < 2 or not is_same or not (are_distinct or _counts(index)):
        corner = f"missing or mistyped ({shown(row.cells[0])})"
        cause = f"the first row and column may be labels, or the first entry may be {corner}"
        raise at_line(name, row.line, cause, "Remove the labels (in pandas, header=False, index=False), or fill it in.")


def _without_unmarked(table: Numbers, first: Row, name: str, notes: list[str]) -> Numbers:
    """Numbers that nothing marks as labels are dropped if they count, and if that leaves a Hermitian matrix."""
    top, side, where = table[0], table[:, 0], f"{name}, line {first.line}"
    for is_label, matrix, what in (
        (_counts(top), table[1:], "row counts the columns"),
        (_counts(side), table[:, 1:], "column counts the rows"),
        (len(top) == 2 and (top == len(table) - 1).all(), table[1:], "row gives the size"),
    ):
        if is_label and _is_hermitian(matrix):
            notes.append(f"{where}: the first {what}, and is not read as part of the matrix: {shown(first.text)}.")
            return matrix
    if len(top) == len(side) > 2 and top[0] == 0 and _counts(top[1:]) and _counts(side[1:]):
        notes.append(f"{where}: the first row and column look like labels, but are read as entries.")
    return table
