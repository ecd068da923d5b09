"""Where a file's rows begin, below whatever titles, headings, units and instrument's settings stand above them.

The rows begin at the first line that has a number in the column where the later rows have their first number.
"""

import re
from collections.abc import Iterable
from typing import NamedTuple

from cvqpe.formats.delimited import DELIMITERS, delimiters_in, split
from cvqpe.formats.faults import at_line, shown
from cvqpe.formats.numerals import counts
from cvqpe.laboratory.columns import HEADINGS, LIKE_A_NUMBER, SURE_HEADINGS
from cvqpe.laboratory.header import KEYS, WORDS, Header, entry

Row = tuple[int, str]  # a line's number, and its text

# Tuning: how much of a file is held in memory to find its layout. Every later row is checked against that layout.
_LOOKED_AT, _FIRST_ROWS = 600, 201  # lines other than comments, and rows
_LONGEST = 2**27  # bytes of comments

_UNITS = re.compile(r'(?:[,;\t "-]*+[(\[][^\d()\[\]]++[)\]])++[,;\t "-]*+')  # a row of them, under the headings
_UNNAMED = re.compile(r"\bUnnamed: \d+")  # pandas's heading for a column that had none; its number is no data
_FAILED_CELL = re.compile(r'"?#(?:N/?A\b|NV\b|[A-Z/0]{3,9}[!?]|#{3,}"?[,;\t]*$)')  # a spreadsheet's, and no comment


class FileStart(NamedTuple):
    """The first rows, without their comments, and the lines above them."""

    comments: list[Row]
    titles: list[Row]
    rows: list[Row]


def is_comment(line: str) -> bool:
    return line.lstrip(' \t"').startswith("#") and not _FAILED_CELL.match(line.strip())


def first_lines(lines: Iterable[Row]) -> tuple[list[Row], list[Row]]:
    """The comments among a file's first lines, and the others."""
    comments: list[Row] = []
    others: list[Row] = []
    size = 0
    for row in lines:
        size += len(row[1]) + 100
        (comments if is_comment(row[1]) else others).append(row)
        if len(others) == _LOOKED_AT or size > _LONGEST:
            break
    return comments, others


def file_start(lines: Iterable[Row], header: Header) -> FileStart:
    """Find where the rows begin, and hand the lines above them to `header`."""
    comments, others = first_lines(lines)
    bare = [(line, text.partition(" #")[0]) for line, text in others]
    texts = [text for _, text in bare]
    table = _rough_cells(texts)
    start = _first_row(texts, table)
    is_headed = start > 0 and any(cell.lower() in SURE_HEADINGS for cell in table[start - 1])
    is_numbered = not is_headed and _has_numbered_headings(table[start:])
    if start < len(others):
        comments = [comment for comment in comments if comment[0] < others[start + is_numbered][0]]
    header.read(comments)
    for (line, text), cells in zip(others[:start], table, strict=False):
        _require_no_setting(header.name, line, text)
        if not (start == 1 and _is_pandas_heading(cells, table[-1])):
            header.skip(line, _UNNAMED.sub("Unnamed", text))
    if is_numbered or _is_labelled_otherwise(table[start:]):
        line, text = others[start]
        role = (
            "the headings that pandas writes"
            if is_numbered
            else "a row of readouts, though its label is unlike the others"
        )
        header.notes.append(f"{header.name}, line {line}: {shown(text)} is read as {role}.")
    start += is_numbered
    titles = [row for row in bare[:start] if not (_UNITS.fullmatch(row[1]) or row[1].lower().startswith("sep="))]
    return FileStart(comments, titles, bare[start : start + _FIRST_ROWS])


def _rough_cells(lines: list[str]) -> list[list[str]]:
    """Split at the delimiter of the last line that has a digit. `Layout` splits exactly, once the rows are known."""
    last = next((text for text in reversed(lines) if re.search(r"\d", text)), "").rstrip(DELIMITERS)
    rows = (split(text.replace('"', "").rstrip(DELIMITERS), delimiters_in(last)[0]) for text in lines)
    return [[cell.strip("'" + DELIMITERS) for cell in cells] or [""] for cells in rows]


def _numbers_at(cells: list[str]) -> list[int]:
    """The indices of the cells that are meant as numbers, even damaged ones. A row of headings has none."""
    if any(cell.lower() in HEADINGS for cell in cells):
        return []
    return [index for index, cell in enumerate(cells) if LIKE_A_NUMBER.match(cell) or _FAILED_CELL.match(cell)]


def _first_row(lines: list[str], table: list[list[str]]) -> int:
    numbers = list(map(_numbers_at, table))
    last = [set(places) for places in numbers if places][-2:] or [set()]
    usual = (last[0] & last[-1]) or last[-1]
    leading, is_headed = min(usual, default=0), False
    for index, (text, cells) in enumerate(zip(lines, table, strict=True)):
        if _UNITS.fullmatch(text) or (_is_pandas_heading(cells, table[-1]) and not is_headed):
            continue
        # Under the heading of the readouts, only a further row of words can be anything but a row.
        if is_headed and (numbers[index] or len(cells) == 1):
            return index
        is_headed = any(cell.strip() in SURE_HEADINGS for cell in re.split(r'[,;\t|"]', text.lower()))
        is_like_a_row = usual.intersection(numbers[index]) and (leading in numbers[index] or not cells[leading])
        is_above_headings = leading > 0 and numbers[index + 1 : index + 2] == [[]]  # or 'Run 3' would be a labelled row
        if is_like_a_row and not (is_headed or is_above_headings):
            return index
    return len(lines)


def _is_pandas_heading(cells: list[str], row: list[str]) -> bool:
    """Whether it is what pandas writes above unnamed columns: an empty cell for the index, then 0, 1, 2…"""
    return cells[0] == "" != row[0] and counts(cells[1:], [0])


def _has_numbered_headings(rows: list[list[str]]) -> bool:
    """Whether the first row counts from 0, above rows in which no number is whole."""
    if len(rows) < 10 or not counts(rows[0], [0]):
        return False
    is_single = len(rows[0]) == 1  # then a second cell follows a decimal comma
    return all(
        (is_single and len(row) > 1) or not any(cell.lstrip("-").isdigit() for cell in row)
        for row in rows[1:_FIRST_ROWS]
    )


def _is_labelled_otherwise(rows: list[list[str]]) -> bool:
    """Whether the first row's label is unlike the others. It may then be a title, such as 'Record Length,2500'."""
    labels = [re.sub(r"[-+.\d]+", "0", row[0]) for row in rows]
    is_unique = len(rows) > 2 and labels.count(labels[0]) == 1 and len(set(labels)) <= 1 + len(rows) / 2
    return is_unique and 0 not in _numbers_at(rows[0])


def _require_no_setting(name: str, line: int, text: str) -> None:
    """Refuse a setting that lacks its #. An instrument's 'Coupling: DC' is no setting, since it has no number."""
    key, value = entry("#" + text)
    if key in KEYS and re.match(r"[^,;\t]*[:=]", text) and (key in WORDS or LIKE_A_NUMBER.match(value.lstrip("["))):
        remedy = "Begin the line with #, or with ## if it is only a remark."
        raise at_line(name, line, f"the setting {shown(text)} has no #", remedy)
