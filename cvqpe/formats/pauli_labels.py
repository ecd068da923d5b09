"""Pauli sums as lists of Qiskit's labels, each with its coefficient before it, after it or on the next line.

The terms may also be a signed sum such as `2.0 * II - 0.5 * XZ`, rows of a CSV, columns headed `label`, `real` and
`imag`, or a printed `SparsePauliOp` or its `to_list()`.
"""

import re
from itertools import zip_longest
from typing import NamedTuple

from cvqpe.core.errors import InputError
from cvqpe.formats import limits
from cvqpe.formats.content import decoded
from cvqpe.formats.faults import at_line, cut_off, doubt_ending, shown
from cvqpe.formats.numerals import (
    POINTED,
    WITH_COMMA,
    check_not_accounting,
    complex_pattern,
    counts,
    decimal_mark,
    finite_value,
    value_of,
)
from cvqpe.formats.skipped import note_skipped, note_title
from cvqpe.operators.pauli.terms import PauliSum

_HEAD = 2**13  # bytes at each end that show the format
_COMMENT = re.compile(r"#.*|^\s*(?:%|//).*")
_WRAPPERS = re.compile(r"\b(?:SparsePauliOp(?:\.from_list)?|np\.(?:complex128|float64|str_))(?=\()")
_PRINTED = re.compile(r"^[ \t]*(?:\w+ *= *)?SparsePauliOp\(\[([^\]]*)\],\s*coeffs=\[([^\]]*)\]", re.MULTILINE)
_COMMA_PARTS = re.compile(r"(?i)[ixyz]['\"]?\s*,|,\s*['\"]?[ixyz]|^,")  # a comma beside a label parts the fields
_REAL = re.compile(rf"[+-]?(?:{WITH_COMMA}|{POINTED})", re.IGNORECASE)
_NAME = re.compile(r"^[ \t]*[^\W\d]\w*[ \t]*=(?P<rest>.*)", re.MULTILINE)
_PART = re.compile(r"(?i)(?:\w+[_.])?(?:(re(?:al)?)|im(?:ag(?:inary)?)?)(?![a-z]).*")
_SIGNED_GROUP = re.compile(r"-[ \t]*(?=[(\[{][^()\[\]{}]*[IXYZixyz]\b)(?![(\[{][^()\[\]{}]*\di\))")
_SUM = re.compile(r"s?[nN]?l(?:s+[nN]?l|Nl)+")  # of signs, numbers, signed Numbers and labels
_FORM = "Write each term as a label of I, X, Y and Z with one coefficient, like XZI 0.5. Start other lines with #."


def _pattern(unsigned: str) -> re.Pattern[str]:
    plain, any_mark = complex_pattern(f"{unsigned}|nan|inf"), complex_pattern(f"{WITH_COMMA}|{POINTED}")
    return re.compile(
        rf"""(?P<number>\(\ *{plain}\ *\)|"{any_mark}"|{plain}(?![\w.+-]))|(?P<label>[ixyz]+)(?![\w.])"""
        r"""|(?P<sign>[+-])|[\s,;:|*'"()\[\]{}]|(?P<other>[^\s,;:]+)""",
        re.IGNORECASE | re.ASCII,
    )


_TOKENS = {True: _pattern(POINTED), False: _pattern(rf"\d{WITH_COMMA}|{POINTED}")}  # by whether commas part fields


class _Token(NamedTuple):
    kind: str
    text: str
    line: int


def _lines(text: str) -> list[list[_Token]]:
    lines = []
    for number, line in enumerate(text.split("\n"), 1):
        line = _WRAPPERS.sub("", _COMMENT.sub("", line))
        found = _TOKENS[_COMMA_PARTS.search(line) is not None].finditer(line)
        if tokens := [_Token(token.lastgroup, token[0].strip('"'), number) for token in found if token.lastgroup]:
            lines.append(tokens)
    return lines


def _unnamed(text: str) -> str:
    """Remove an `H =` before the first terms. A title such as `J = 1`, or a formula for the terms below, stays."""
    for named in _NAME.finditer(text[:_HEAD]):
        rest = named["rest"]
        tokens = [token for line in _lines(rest) for token in line]
        if _count(tokens, "other") or not _count(tokens, "number"):
            continue
        later = [token for line in _lines(text[named.end() : _HEAD]) for token in line]
        labels = {token.text for token in tokens if token.kind == "label"}
        goes_on = rest.rstrip().endswith(("+", ",")) or (labels and later and later[0].kind == "sign")
        listed = {token.text for token in later if token.kind == "label"}
        if goes_on or (labels - listed and len(set(map(len, labels | listed))) == 1):
            return text[: named.start()] + text[named.start("rest") :]
    return text


def _with_parts_joined(lines: list[list[_Token]], name: str, notes: list[str]) -> list[list[_Token]]:
    """Under headings for a real and an imaginary part, the last two numbers of a line are one coefficient.

    The exception is a first number that counts the rows, if taking it for a part would make a coefficient complex.
    """
    for index, heading in enumerate(lines[:20], 1):
        are_real = [bool(part[1]) for token in heading if (part := _PART.fullmatch(token.text))]
        if sorted(are_real) != [False, True] or _count(heading, "number"):
            continue
        rows = lines[index:]
        if _is_indexed(rows) and all([token.kind for token in row[1:]] == ["number", "label"] for row in rows):
            imaginary = (row[are_real[0]].text for row in rows)
            if not all(_REAL.fullmatch(part) and value_of(part.replace(",", ".")) == 0 for part in imaginary):
                notes.append(
                    f"{name}, line {rows[0][0].line}: the first column counts the rows, so it is read as an index, "
                    "and the second as the whole coefficient, though the headings name a real and an imaginary part."
                )
                return lines
        return lines[:index] + [_joined(tokens, are_real[0]) for tokens in rows]
    return lines


def _is_indexed(rows: list[list[_Token]]) -> bool:
    return all(len(tokens) == 3 for tokens in rows) and counts([tokens[0].text for tokens in rows])


def _joined(tokens: list[_Token], is_real_first: bool) -> list[_Token]:
    at = max((index for index, token in enumerate(tokens) if token.kind == "number"), default=0)
    parts = [token.text for token in tokens[max(at - 1, 0) : at + 1] if _REAL.fullmatch(token.text)]
    if len(parts) < 2 or _count(tokens, "label") != 1:
        return tokens
    real, imaginary = parts if is_real_first else parts[::-1]
    joined = tokens[at]._replace(text=f"{real}{'+' * (imaginary[0] not in '+-')}{imaginary}j")
    return [*tokens[: at - 1], joined, *tokens[at + 1 :]]


def _with_unit_coefficients(lines: list[list[_Token]]) -> list[list[_Token]]:
    """Give a label that has no coefficient the coefficient 1, if signs join all the terms, as in `3*II - ZZ`.

    In a list such a label is still refused, since its coefficient may have been lost.
    """
    every = [token for tokens in lines for token in tokens]
    kinds = "".join("N" if token.kind == "number" and token.text[0] in "+-" else token.kind[0] for token in every)
    is_bulleted = all([token.kind for token in tokens] == ["sign", "label"] for tokens in lines)
    # Labels and signed numbers alone, as in `XX -0.5 YY`, may be a list that was cut off.
    if is_bulleted or "s" not in kinds or not _SUM.fullmatch(kinds):
        return lines
    completed: dict[int, list[_Token]] = {}
    for token, before in zip(every, f"s{kinds}", strict=False):
        if token.kind == "label" and token.text.isupper() and before == "s":  # a small i may be the imaginary unit
            completed.setdefault(token.line, []).append(_Token("number", "1", token.line))
        completed.setdefault(token.line, []).append(token)
    return list(completed.values())


def _count(tokens: list[_Token], kind: str) -> int:
    return sum(token.kind == kind for token in tokens)


def is_label_list(text: bytes) -> bool:
    """Whether more lines look like terms than like the rows of a table, whose labels may well be x, y and z."""
    if _PRINTED.search(decoded(text[:_HEAD])):
        return True
    terms = rows = 0.0
    lines = _with_parts_joined(_lines(_unnamed(decoded(text[:_HEAD]))) + _lines(decoded(text[-_HEAD:]))[1:], "", [])
    if len(lines) > 1 and {token.text for tokens in lines for token in tokens if token.kind == "label"} == {"i"}:
        return False  # it is the imaginary unit
    for tokens in _with_unit_coefficients(lines):
        labels, numbers = _count(tokens, "label"), _count(tokens, "number")
        has_index = labels == 1 and numbers == 2 and tokens[0].kind == "number"
        if labels and (numbers <= labels or has_index) and not _count(tokens, "other"):
            terms += 1 if numbers else 0.4 * (labels == 1)  # a lone label may also be a table's title
        elif numbers > max(1, _count(tokens, "other")):
            rows += 1
    return terms > 0 and terms >= rows


def read_label_list(content: bytes, name: str, notes: list[str]) -> PauliSum:
    limits.check_parsing(name, len(content), 60)
    text = decoded(content)
    _check_brackets(text, name, notes)
    lines = _printed_lines(text, name, notes) or _listed_lines(text, name, notes)
    terms = _terms(lines, name)
    mark = decimal_mark(((number.line, number.text) for _, _, number in terms), name, notes, semicolons=";" in text)
    # Brackets round every coefficient are only punctuation, and so are those of np.float64(0.5).
    has_bare = "np." not in text and any(number.text[0] != "(" for _, _, number in terms)
    pairs = []
    for sign, label, number in terms:
        if len(label.text) != len(first := terms[0][1].text):
            cause = f"the label {shown(label.text)} has {len(label.text)} letters, and the first has {len(first)}"
            raise at_line(name, label.line, cause, "Write I for each qubit left alone, and check for a cut-off file.")
        if has_bare:
            check_not_accounting(number.text, name, number.line)
        pairs.append((label.text, sign * finite_value(number.text, mark, name, number.line)))
    if terms and text[-1] in "0123456789." and terms[-1][2].line == 1 + text.count("\n"):
        doubt_ending(name, [number.text for _, _, number in terms[-12:]], notes, typed=True)
    return PauliSum.from_labels(pairs, name)


def _check_brackets(text: str, name: str, notes: list[str]) -> None:
    """A list that Python printed is whole only if it is closed."""
    code = "\n".join(_COMMENT.sub("", line) for line in text.split("\n"))
    if any(code.count(left) > code.count(right) for left, right in ("()", "[]", "{}")):
        raise cut_off(name, "a bracket is never closed")
    if any(code.count(left) < code.count(right) for left, right in ("()", "[]", "{}")):
        notes.append(f"{name} closes a bracket that it never opens. If it has lost its beginning, terms are missing.")


def _printed_lines(text: str, name: str, notes: list[str]) -> list[list[_Token]]:
    """A printed SparsePauliOp lists all its labels, then all its coefficients. They are paired up."""
    if (printed := _PRINTED.search(text)) is None:
        return []
    labels, numbers = (
        [
            token
            for tokens in _lines("\n" * text.count("\n", 0, printed.start(part)) + printed[part])
            for token in tokens
        ]
        for part in (1, 2)
    )
    if len(labels) != len(numbers) or text[printed.end() :].strip() != ")":
        cause = "this is not one whole SparsePauliOp, with a coefficient for each label"
        raise at_line(name, 1 + text.count("\n", 0, printed.end()), cause, "Save str(operator.to_list()) instead.")
    note_title(name, text[: printed.start()], notes)
    return [[token] for pair in zip(labels, numbers, strict=True) for token in pair]


def _listed_lines(text: str, name: str, notes: list[str]) -> list[list[_Token]]:
    apart = _lines(_unnamed(text))
    every = _with_parts_joined(apart, name, notes)
    lines, written = _without_title(every), text.split("\n")
    titles = [tokens[0].line for tokens in every[: len(every) - len(lines)]]
    note_skipped(name, ((number, written[number - 1]) for number in titles), notes)
    lone = [tokens for tokens, before in zip(lines, apart[len(titles) :], strict=True) if tokens is before]
    if 0 < len(lone) < len(lines):
        cause = f"{shown(written[lone[0][0].line - 1])} is not a label with a real and an imaginary part"
        raise at_line(name, lone[0][0].line, cause, "Give both parts as numbers, and write 0 for a zero.")
    for number in (tokens[0].line for tokens in lines):
        if _SIGNED_GROUP.search(_COMMENT.sub("", line := written[number - 1])):
            cause = f"the '-' in {shown(line)} stands before a bracket"
            raise at_line(name, number, cause, "Give each coefficient its own sign.")
    return _with_unit_coefficients(_without_index(lines))


def _without_title(lines: list[list[_Token]]) -> list[list[_Token]]:
    """Drop the lines of words above the terms. A line that may be a mistyped term is kept, to be refused."""
    clean = [tokens for tokens in lines if not _count(tokens, "other") and _count(tokens, "sign") < len(tokens)]
    qubits = next((len(token.text) for tokens in clean for token in tokens if token.kind == "label"), 0)
    for index, tokens in enumerate(lines):
        if not clean or tokens is clean[0] or _resembles_term(tokens, qubits):
            return lines[index:]
    return []


def _resembles_term(tokens: list[_Token], qubits: int) -> bool:
    words = [token.text.upper() for token in tokens if token.kind != "sign"]
    numeric = [bool(re.match(r"[(+-]*\.?\d", word)) for word in words]
    exact = [len(word) == qubits and not word.strip("IXYZ") for word in words]
    alike = any(abs(len(word) - qubits) < 2 and 2 * sum(map(word.count, "IXYZ")) >= qubits for word in words)
    if len(words) == 1:
        return alike
    if len(words) == 2:
        return any(exact) or (any(numeric) and (alike or len(words[numeric[0]]) == qubits))
    return alike and 3 * sum(numeric) >= len(words)


def _without_index(lines: list[list[_Token]]) -> list[list[_Token]]:
    """A first column that counts the terms is dropped, as is pandas' header of 0 and 1 above it."""
    rows = lines[",".join(token.text for token in lines[0]) == "0,1" :] if lines else []
    return [tokens[1:] for tokens in rows] if _is_indexed(rows) else rows


def _terms(lines: list[list[_Token]], name: str) -> list[tuple[int, _Token, _Token]]:
    """Each term's sign, label and coefficient. A term spans two lines only if it has them to itself."""
    terms, sign = [], 1
    waiting: _Token | None = None
    for tokens in lines:
        _check_words(tokens, name)
        is_alone = len(tokens) - _count(tokens, "sign") == 1
        for token, following in zip_longest(tokens, tokens[1:]):
            if token.text == "-":
                # Anywhere else it may be a dash or a bullet.
                if waiting or following is None or following.kind != "number":
                    raise at_line(name, token.line, "a '-' stands apart from any coefficient", _FORM)
                sign = -1
            elif token.kind == "sign":
                if waiting and waiting.kind == "number":  # 2 + XZ is not a product
                    raise _unpaired(waiting, lines, name)
            elif waiting is None:
                waiting = token
            elif waiting.kind == token.kind or not (is_alone or waiting.line == token.line):
                raise _unpaired(waiting, lines, name)
            else:
                terms.append((sign, waiting, token) if token.kind == "number" else (sign, token, waiting))
                waiting, sign = None, 1
        if waiting and (not is_alone or tokens is lines[-1]):
            raise _unpaired(waiting, lines, name)
    if lines and lines[-1][-1].kind == "sign":
        raise cut_off(name, f"it ends in '+', on line {lines[-1][-1].line}, where a term should follow")
    return terms


def _check_words(tokens: list[_Token], name: str) -> None:
    if wrong := next((token for token in tokens if token.kind == "other"), None):
        raise at_line(name, wrong.line, f"{shown(wrong.text)} is neither a Pauli label nor a number", _FORM)


def _unpaired(token: _Token, lines: list[list[_Token]], name: str) -> InputError:
    cause = f"{shown(token.text)} has no {'label' if token.kind == 'number' else 'coefficient'}"
    return at_line(name, token.line, cause + ", so the file may be cut off" * (token is lines[-1][-1]), _FORM)
