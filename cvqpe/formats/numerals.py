"""Real and complex numbers as people, spreadsheets and programs write them in text.

`.5`, `5.` and `2.0D+02` are numbers. `(0.5)` is refused, since accountants mean −0.5 by it.
"""

import cmath
import re
from collections.abc import Iterable, Sequence

from cvqpe.formats.faults import at_line, not_finite, shown

_GROUPS = r"[1-9]\d{0,2}(?:(?:,\d{3})+(?:\.\d*)?|(?:\.\d{3})+(?:,\d+)?|(?:[ '’]\d{3})+(?:[.,]\d+)?)"
_EXPONENT = r"(?:[ed][+-]?\d+)?"
POINTED = rf"(?:\d+(?:\.\d*)?|\.\d+){_EXPONENT}"  # unsigned, with a decimal point or none
WITH_COMMA = rf"\d*,\d+{_EXPONENT}"


def complex_pattern(unsigned: str) -> str:
    """A pattern for -1.5, 2j, 1+2i, 1 + 2i and NumPy's former 1+-2j. Compile it with re.IGNORECASE."""
    return rf"[+-]?(?:{unsigned})(?:[ij]|\ *(?:\+-?|-)\ *(?:{unsigned})\*?(?:im|[ij]))?"


_NUMBER = complex_pattern(rf"{POINTED}|{WITH_COMMA}|{_GROUPS}|nan|inf(?:inity)?")
_CELL = re.compile(rf"{_NUMBER}|\(\ *{_NUMBER}\ *\)|[+-]?[ij](?<=[+-].)", re.IGNORECASE | re.ASCII)
_REAL = re.compile(rf"[+-]?{POINTED}", re.IGNORECASE | re.ASCII)
_DIGITS = re.compile(r"(?<!\d)\d*+[.,][\d.,]*")
_EITHER = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")  # 1,234 and 1.234 are each read two ways
_SPELLING = {
    ".": str.maketrans("dD", "ee", ", '’*()"),
    ",": str.maketrans("dD,", "ee.", ". '’*()"),
}


def check_not_accounting(text: str, name: str, line: int) -> None:
    if text[:1] == "(" and re.fullmatch(r"\( *[\d.,]+ *\)", text):
        cause = f"{shown(text)} may be positive, or negative as accountants write it"
        raise at_line(name, line, cause, "Write it without brackets, and with a minus sign if it is negative.")


def is_number(text: str) -> bool:
    return _CELL.fullmatch(text) is not None


def plain_real(text: str, mark: str = ".") -> float | None:
    """The value of a real number with this decimal mark and no thousands separators. None for any other text."""
    if mark == ",":
        text = "" if "." in text else text.replace(",", ".")
    return float(text.lower().replace("d", "e")) if _REAL.fullmatch(text) else None


def counts(cells: Sequence[str], firsts: Iterable[int] = (0, 1)) -> bool:
    """Whether the cells are consecutive whole numbers that begin at one of `firsts`, as an index is."""
    return bool(cells) and any(all(cell == str(i) for i, cell in enumerate(cells, first)) for first in firsts)


def value_of(text: str, mark: str = ".") -> complex:
    """The value of a text that `is_number`, where `mark` is the decimal mark."""
    plain = text.translate(_SPELLING[mark]).lower().replace("+-", "-").removesuffix("m")
    return complex(plain[:-1] + "j" if plain.endswith("i") else plain)


def finite_value(text: str, mark: str, name: str, line: int) -> complex:
    """The `value_of` a number on this line of a file, or a refusal."""
    try:
        value = value_of(text, mark)
    except ValueError:  # 1.234.567, among decimal points
        raise at_line(name, line, f"{shown(text)} is not a number", "Leave out the thousands separators.") from None
    if not cmath.isfinite(value):
        raise not_finite(name, line)
    return value


def decimal_mark(numbers: Iterable[tuple[int, str]], name: str, notes: list[str], *, semicolons: bool = False) -> str:
    """The decimal mark that the numbers, each given with its line, agree on. The other mark groups thousands.

    With `semicolons`, the file may come from a spreadsheet that writes a thousand as 1.000.

    A number such as 1,5 or 1.234,5 settles the mark. If every comma is like that in 1,234, it is a decimal comma
    between semicolons, with a warning, and is refused elsewhere. Between semicolons or tabs, there is also a warning if
    every point is like that in 2.000.
    """
    # For each mark: the first number that proves it, and the first that only suggests it.
    proofs: dict[str, tuple[int, str]] = {}
    unclear: dict[str, tuple[int, str]] = {}
    is_grouped = False
    for line, number in numbers:
        if "," in proofs and "." not in number and number.count(",") < 2:
            continue  # it can show nothing new
        for digits in _DIGITS.findall(number) if is_number(number) else ():
            last = "," if digits.rfind(",") > digits.rfind(".") else "."
            if _EITHER.fullmatch(digits) and digits == number.lstrip("+-"):
                unclear.setdefault(last, (line, number))
                continue
            is_grouped |= digits.count(",") + digits.count(".") > 1
            proofs.setdefault(last if digits.count(last) == 1 else ",."[last == ","], (line, number))
    marks = proofs if is_grouped else unclear | proofs
    if len(marks) > 1:
        (first_line, first), (line, second) = sorted(marks.values())
        cause = f"{shown(second)} and {shown(first)}, on line {first_line}, do not agree on the decimal mark"
        raise at_line(name, line, cause, "Write every number with a decimal point, and no thousands separators.")
    mark = next(iter(marks), ".")
    if not proofs and unclear and (semicolons or mark == ","):
        line, number = unclear[mark]
        readings = f"{value_of(number, mark).real:g} or {value_of(number, ',.'[mark == ',']).real:g}"
        if not semicolons:
            remedy = "Write it with a decimal point, or without the thousands separator."
            raise at_line(name, line, f"{shown(number)} may mean {readings}", remedy)
        notes.append(f"{name}, line {line}: {shown(number)} may mean {readings}, and is read as the first.")
    return mark
