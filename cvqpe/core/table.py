"""Formatting results for print: aligned columns, the same as HTML, and numbers rounded to their error."""

import math
import re
from collections.abc import Callable, Sequence
from decimal import Decimal
from itertools import groupby, pairwise, zip_longest

_CELL_STYLE = "text-align: left; vertical-align: top; white-space: pre-wrap; padding: 0.15em 0.6em"


class Tabulated:
    """A result that prints as a table. A subclass defines `__str__` or `__repr__`, and a notebook shows that text too.

    The text is made of paragraphs, whose columns are aligned and at least two spaces apart, as `columns` makes them.
    """

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        return "\n".join(_html(paragraph.splitlines()) for paragraph in str(self).split("\n\n") if paragraph.strip())


def columns(lines: Sequence[Sequence[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return "\n".join("  ".join(map(str.ljust, line, widths)).rstrip() for line in lines)


table = columns  # of two columns: labels and their values


def _column_starts(lines: Sequence[str]) -> list[int]:
    """A column starts after each gap of two or more spaces that runs through all of the lines."""
    ink = "".join("x" if "".join(stack).strip() else " " for stack in zip_longest(*lines, fillvalue=" "))
    return [0, *(gap.end() for gap in re.finditer(r"(?<=x)  +(?=x)", ink))]


def _html(lines: Sequence[str]) -> str:
    """An HTML table from aligned lines. Lines that leave the first column empty are a table within the second."""
    from html import escape

    starts, rows = _column_starts(lines), []
    for is_inner, group in groupby(lines, lambda line: len(starts) > 1 and not line[: starts[1]].strip()):
        if is_inner:
            inner = _html([line[starts[1] :] for line in group])
            rows.append(f'<td></td><td colspan="{len(starts) - 1}" style="padding: 0">{inner}</td>')
            continue
        for line in group:
            cells = [line[start:end].rstrip() for start, end in pairwise([*starts, len(line)])]
            is_heading = not rows and sum(map(bool, cells)) > 2
            tags = ["th" if is_heading or (place == 0 and len(cells) == 2) else "td" for place in range(len(cells))]
            texts = [escape(text, quote=False) for text in (cells[0], *map(str.strip, cells[1:]))]
            rows.append(
                "".join(f'<{tag} style="{_CELL_STYLE}">{text}</{tag}>' for tag, text in zip(tags, texts, strict=True))
            )
    return '<table style="margin: 0 0 0.5em">' + "".join(f"<tr>{row}</tr>" for row in rows) + "</table>"


def to_error(number: float, error: float, rounding: Callable[[float], int] = round) -> str:
    """`number` rounded at the third significant digit of `error`, or at the limit of double precision."""
    place = math.floor(math.log10(max(error, 1e-13 * abs(number), 1e-300))) - 2 if error else 0
    if not error or abs(number) > 1e15 * 10.0**place:
        return f"{number:.15g}"
    digits = Decimal(rounding(number / 10.0**place)).scaleb(place)
    return f"{digits:f}" if -9 <= place <= 6 else f"{digits:e}"


def plus_minus(value: float, interval: tuple[float, float]) -> str:
    """The text "value ± half-width". The half-width is rounded up, so it is never understated."""
    error = max(value - interval[0], interval[1] - value)
    shown = max(error, 1e-13 * abs(value)) if error else 0
    return f"{to_error(value, shown)} ± {to_error(shown, shown, math.ceil)}"
