"""Blackbird files as people type them, brought to the strict form that the library's grammar wants."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from cvqpe.core.errors import InputError
from cvqpe.formats.content import read_text
from cvqpe.pointers.qumode.gates import GAUSSIAN_PREPARATIONS, PREPARATIONS

EXAMPLE = "A minimal file has the lines 'name pointer', 'version 1.0' and 'Sgate(1.0, 0.0) | 0'."

# Tuning: limits on the work spent on one file.
MOST_STEPS = 10_000
_MAX_BYTES = 2**18
_MOST_WARNINGS = 5
_LONGEST = 400  # characters of a line that are searched for slips, which takes quadratic time
_OPENS_BLOCK = re.compile(r"for\s|\w+\s+array\s")
_RANGE = re.compile(r"for\s.*\sin\s*(\d+)\s*:\s*(\d+)")
_BARE_POINT = re.compile(r"(?<![\w.])\.(?=\d)")
_TRAILING_POINT = re.compile(r"(?<=\d)\.(?!\d)")
_OPERATION = re.compile(r"(\w+)\b[^|]*\|")
_FRACTION = r"(?:\.\d*[1-9]|/|\de-|[a-z]\s*\(|\bpi\b)"
# What the grammar accepts, and reads otherwise than it was probably meant.
_SLIPS = {
    r"(?<![\w.])\d+,0*[1-9]\d*(?![\w.]).*\|": (
        "the comma was read as separating two numbers. Write a decimal point, or put a blank after the comma"
    ),
    r"(?:^|[(,=*/]\s*)-\s*(?:[\w.]+|\w*\([^()]*\))\s*\*\*": (
        "Blackbird applies the minus sign before the power, so −x**2 is +x². Write -(x**2) or (-x)**2"
    ),
    rf"^int\s+\w+\s*=.*{_FRACTION}": "any fraction was cut off. Declare it as a float",
    r"\b(\w+)\s*=[^|]*\b\1\s*=": "an argument is given twice, and the last was used. Keep one",
    r"^target\b.*\bhbar\s*=(?!\s*2(?:\.0*)?\s*[,)])": "a file is always read with ħ = 2. Rescale its positions to that",
}


def read_script(path: Path) -> str:
    """The file's text, line for line. The grammar reads any tab or four blanks as the indentation of a block."""
    lines: list[str] = []
    opener, repeats, steps = None, 1, 0  # the indentation of the open loop or array, and its length
    for raw in read_text(path, _MAX_BYTES).split("\n"):
        raw = raw.partition("#")[0].expandtabs(4)
        line, indentation = " ".join(raw.split()), len(raw) - len(raw.lstrip())
        line = _TRAILING_POINT.sub(".0", _BARE_POINT.sub("0.", line))
        line = re.sub(r",(?=\S)", ", ", line)  # the grammar reads 0.6,0.3 as one token
        if re.match(r"include\b", line):
            raise InputError(f"{path} includes another file, which is not supported.\nPut every step in one file.")
        if line and opener is not None and indentation > opener:
            line = "    " + line
        elif line:
            opener = indentation if _OPENS_BLOCK.match(line) else None
            loop = _RANGE.match(line)
            repeats = max(1, int(float(loop[2][:18]) - float(loop[1][:18]))) if loop else 1
        steps += repeats * ("|" in line)
        lines.append(line)
    if steps > MOST_STEPS:
        raise InputError(f"{path} has more than {MOST_STEPS:,} operations.\nCheck its loops, or merge its gates.")
    script = "\n".join(lines) + "\n"
    _check_syntax(script, path)
    return script


def script_warnings(path: Path) -> list[str]:
    """About the lines of a valid file that have no effect, or that are likely to mean something else.

    Those are a gate before a later preparation, a decimal comma, a fraction in an `int`, and `-x**2`, which is +x²
    there.
    """
    if not path.is_file():  # a pipe can be read only once, and that is for the program itself
        return []
    lines = [line.partition("#")[0].strip() for line in read_text(path, _MAX_BYTES).split("\n")]
    if not any(map(_OPERATION.match, lines)):
        return [f"{path} has no operations, so the pointer is the vacuum."]
    doubts = sorted([*_undone(lines), *_array_slips(lines), *_slips(lines)])
    warnings = [f"{path}, line {k + 1}, {lines[k][:80]!r}: {doubt}." for k, doubt in doubts]
    if len(warnings) > _MOST_WARNINGS:
        warnings[_MOST_WARNINGS:] = [f"{path} has {len(warnings) - _MOST_WARNINGS} more such lines."]
    return warnings


def _slips(lines: list[str]) -> Iterator[tuple[int, str]]:
    for k, line in enumerate(lines):
        yield from ((k, doubt) for slip, doubt in _SLIPS.items() if re.search(slip, line[:_LONGEST]))


def _undone(lines: list[str]) -> Iterator[tuple[int, str]]:
    """The operations before the last one that prepares a state."""
    names = {k: found[1] for k, line in enumerate(lines) if (found := _OPERATION.match(line))}
    last = max((k for k, name in names.items() if name in ("Vac", *GAUSSIAN_PREPARATIONS, *PREPARATIONS)), default=0)
    for k, name in names.items():
        if k < last and name not in ("Vac", "Vacuum"):
            yield k, f"it has no effect, since line {last + 1} prepares the mode afresh"


def _array_slips(lines: list[str]) -> Iterator[tuple[int, str]]:
    kind, width = "", 0  # the type of the array whose rows follow, and the length of its first
    for k, line in enumerate(lines):
        if re.search(r"[|=]|^for\s", line):
            kind, width = found[1] if (found := re.match(r"(\w+)\s+array\s", line)) else "", 0
        elif kind and line:
            width = width or line.count(",") + 1
            if line.count(",") + 1 != width:
                yield k, "this row is not as long as the first, so entries were moved between the rows"
            if kind == "int" and re.search(_FRACTION, line):
                yield k, "any fraction was cut off. Declare the array as float"


def _check_syntax(script: str, path: Path) -> None:
    """Blackbird 0.5's own report of most syntax errors ends in a KeyError, and loses the line."""
    import antlr4  # type: ignore[import-untyped]  # Blackbird's parser, which it pins
    from blackbird.blackbirdLexer import blackbirdLexer
    from blackbird.blackbirdParser import blackbirdParser

    def refuse(_parser: Any, symbol: Any, line: int, *_: Any) -> None:
        lines = script.rstrip().split("\n")
        line = min(line, len(lines))
        ended = symbol is None or symbol.text in ("\n", "<EOF>")
        fault = "it ends too early" if ended else f"{symbol.text[:20]!r} is unexpected"
        raise InputError(
            f"{path} is not a valid Blackbird program: in line {line}, {lines[line - 1].strip()[:80]!r}, {fault}.\n"
            + EXAMPLE
        )

    listener = antlr4.error.ErrorListener.ErrorListener()
    listener.syntaxError = refuse
    lexer = blackbirdLexer(antlr4.InputStream(script))
    parser = blackbirdParser(antlr4.CommonTokenStream(lexer))
    for stage in (lexer, parser):
        stage.removeErrorListeners()
        stage.addErrorListener(listener)
    parser.start()
