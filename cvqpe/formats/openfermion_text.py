"""Pauli sums as OpenFermion prints and saves them: `0.5 [X0 Z1] +`, and so on. The brackets may be left out.

Among terms in brackets, a number alone is a constant. Without brackets, the constant is written `2.0 I`.
"""

import re

from cvqpe.formats import limits
from cvqpe.formats.content import decoded
from cvqpe.formats.faults import at_line, cut_off, not_on_qubits, shown
from cvqpe.formats.numerals import POINTED, WITH_COMMA, complex_pattern, decimal_mark, finite_value, is_number
from cvqpe.formats.skipped import note_title
from cvqpe.operators.pauli.terms import PauliSum

_HEAD = 2**16  # bytes that show the format
_COMMENT = re.compile(r"(?:#|^[ \t]*(?:%|//)).*", re.MULTILINE)
_BRACKET = re.compile(r"\[[ \t]*(?:[IXYZ] ?\d+[ \],]|\d+\^)|[\d)j] *\[ *\]", re.IGNORECASE)
_KIND = re.compile(r"^[ \t]*(\w+Operator):[ \t]*$", re.IGNORECASE | re.MULTILINE)
_TITLE = re.compile(r"\s*+(?:[^\W\d_](?:[^\n\[\]]|\[[^\W\d_]{2,}\])*+\n\s*+)*+")
_TERM = re.compile(r"([^\[\]]*+)\[([^\[\]\n]*+)\]")
_JOINT = re.compile(r"\s*+(?P<plus>\+?)\s*+(?P<minus>-?)\s*+(?P<coefficient>.*)", re.DOTALL)
_FACTOR = re.compile(r"([IXYZ]) ?([0-9]{1,9})", re.IGNORECASE)
_NUMBER = rf"(?:{complex_pattern(f'{WITH_COMMA}|{POINTED}')}|\( *{complex_pattern(POINTED)} *\))"
_NAME = re.compile(
    rf"^[ \t]*[^\W\d]\w*[ \t]*=(?=[ \t+-]*(?:{_NUMBER}[ \t*]*)?(?:\[(?![^\W\d_]{{2}})|[+-][ \t]*$|[+-] .*\[))",
    re.M | re.I,
)
_CONSTANT = re.compile(rf"[\s+-]*{_NUMBER}\s+(?=[+-]\s)", re.IGNORECASE)
_PRODUCT = r"(?:[IXYZ]\d+(?:[ \t*]*[IXYZ]\d+)*|I)\b"
_BARE_TERM = rf"[ \t+-]*{_NUMBER}[ \t*,;]+{_PRODUCT}"
_BARE_LINE = re.compile(rf"^(?:\w+[ \t]*=)?(?:{_BARE_TERM})++[ \t+]*$", re.MULTILINE | re.IGNORECASE)
_PRODUCT_FIRST = re.compile(rf"^[ \t]*({_PRODUCT})[ \t,;:]+({_NUMBER})[ \t]*$", re.MULTILINE | re.IGNORECASE)
_BARE_PRODUCT = re.compile(rf"[ \t*,;]+({_PRODUCT})", re.IGNORECASE)
_FORM = "Write each term like 0.5 [X0 Z1], with + between terms."


def is_openfermion(text: bytes) -> bool:
    head = _COMMENT.sub("", decoded(text[:_HEAD]))
    return bool(_BRACKET.search(head) or _KIND.search(head)) or _lacks_brackets(head)


def _lacks_brackets(head: str) -> bool:
    """Whether the terms are like 0.5 X0 Z1. A table may have a title like that, but it has rows of numbers too."""
    if not re.search(r"(?i)[xyz]\d", head):
        return False
    if any(len(_FACTOR.findall(product)) != 1 for product, _ in _PRODUCT_FIRST.findall(head)):  # else a named vector
        head = _PRODUCT_FIRST.sub(r"\2 \1", head)
    terms = _BARE_LINE.findall(head)
    others = re.findall(r"(?m)^.*[\d.)j][ \t]*$", _BARE_LINE.sub("", head))
    return any(map(_FACTOR.search, terms)) and len(terms) >= len(others)


def _with_brackets(text: str) -> str:
    def bracketed(product: re.Match[str]) -> str:
        return " []" if product[1] in "Ii" else f" [{product[1].replace('*', ' ')}]"

    return _BARE_LINE.sub(lambda line: _BARE_PRODUCT.sub(bracketed, line[0]), _PRODUCT_FIRST.sub(r"\2 \1", text))


def _split_title(text: str) -> tuple[str, str]:
    """The lines of words above the terms, and the rest. A name before the terms, as in `H = 2 +`, is left out."""
    title = _TITLE.match(text)
    at = title.end() if title else 0
    if (named := _NAME.search(text[:_HEAD])) and named.start() <= at:
        return text[: named.start()], text[named.end() :]
    return text[:at], text[at:]


def read_openfermion(content: bytes, name: str, notes: list[str], qubits: int | None = None) -> PauliSum:
    limits.check_parsing(name, len(content), 40)
    text = _COMMENT.sub("", decoded(content))
    if not _BRACKET.search(text[:_HEAD]) and _lacks_brackets(text[:_HEAD]):
        text = _with_brackets(text)
    kind = _KIND.search(text[:_HEAD])
    if "^" in text[text.find("[") :] or (kind and kind[1].lower() not in ("qubitoperator", "isingoperator")):
        raise not_on_qubits(name, f"a {kind[1]:.40}" if kind else "ladder operators")
    if dash := re.search(r"(?m)^[ \t]*-[ \t]*$", text):
        line = 1 + text.count("\n", 0, dash.start())
        notes.append(f"{name}, line {line}: '-' stands alone, and is read as the sign of the next term.")
    title, text = _split_title(text)
    note_title(name, title, notes)
    at, line = 0, 1 + title.count("\n")
    terms: list[tuple[int, int, str, list[tuple[int, str]]]] = []
    while term := _TERM.match(text, at):
        before, inside, at = term[1], term[2], term.end()
        # A constant is a term with no operator.
        while (constant := _CONSTANT.match(before)) and not is_number(before.strip(" \t\n+-*")):
            line += constant[0].count("\n")
            terms.append((line, *_coefficient(constant[0], name, line, is_first=not terms), []))
            before = before[constant.end() :]
        line += before.count("\n")
        sign, coefficient = _coefficient(before, name, line, is_first=not terms)
        if _FACTOR.sub("", inside).strip(" \t,"):
            raise at_line(
                name, line, f"{shown(f'[{inside}]')} is not a product of X, Y and Z on numbered qubits", _FORM
            )
        terms.append((line, sign, coefficient, [(int(qubit), letter) for letter, qubit in _FACTOR.findall(inside)]))
    if rest := text[at:].strip():
        line += text.count("\n", at, text.index(rest, at))
        if "]" not in rest and "\n" not in rest.lstrip("+ \t\n") and not rest[0].isalpha():
            raise cut_off(name, f"it ends in {shown(rest)}, on line {line}, where a term should follow")
        raise at_line(name, line, f"{shown(rest)} is not a term", _FORM)
    mark = decimal_mark(((line, coefficient) for line, _, coefficient, _ in terms), name, notes)
    values = [sign * finite_value(coefficient, mark, name, line) for line, sign, coefficient, _ in terms]
    return PauliSum.from_factors(zip((factors for *_, factors in terms), values, strict=True), name, qubits)


def _coefficient(before: str, name: str, line: int, *, is_first: bool) -> tuple[int, str]:
    """The sign and the number in what stands between two brackets."""
    joint = _JOINT.match(before)
    assert joint is not None
    coefficient = joint["coefficient"].rstrip().removesuffix("*").rstrip()
    if not (is_first or joint["plus"] or joint["minus"] or "\n" in before):
        raise at_line(name, line, "two terms have no + between them", _FORM)
    if coefficient and not is_number(coefficient):
        line -= joint["coefficient"].count("\n")
        raise at_line(name, line, f"the coefficient {shown(coefficient)} is not a number", _FORM)
    if joint["minus"] and coefficient[:1] != "(" and not re.search(r"-\s", before):
        return 1, f"-{coefficient or 1}".replace("--", "").replace("-+", "-")  # the sign of -1+2j is not the sum's
    return -1 if joint["minus"] else 1, coefficient or "1"
