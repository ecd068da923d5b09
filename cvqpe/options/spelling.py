"""Messages are written with flags, as in `--pointer fock`, and respelled for the caller on their way out."""

import re
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Literal

from cvqpe.options.declaration import NAMED_VALUES

Caller = Literal["python", "shell", "study"]
_caller = ContextVar[Caller]("caller", default="python")

_QUOTED = r"""(?<!\w)(?:'[^'\n]*'|"[^"\n]*"|`[^`\n]*`)(?!\w)|pip install \S+"""
_NUMBER = r"(?:-?\d+(?:\.\d+)?(?:e[+-]?\d+|\^\d+)?|[A-Z]+)(?![\w=])"  # or a placeholder, such as N
_FLAG = r"--(?P<flag>[a-z]+(?:-[a-z]+)*)(?![\w/-]|\.\w)"
_NUMBERS = rf"(?P<list>{_NUMBER}(?:,{_NUMBER})+)|(?P<first>{_NUMBER})(?: (?P<second>{_NUMBER}))?"
_VALUE = rf"(?: (?:{_NUMBERS})|(?P<words> [a-z0-9]+(?: or [a-z0-9]+)*\b))?"


@contextmanager
def called_from(caller: Caller) -> Iterator[None]:
    """Within this context, the public functions spell options for this caller."""
    token = _caller.set(caller)
    try:
        yield
    finally:
        _caller.reset(token)


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def respelled(message: str, names: Collection[str] = (), own: Collection[str] = ()) -> str:
    """The message for the present caller. `names` are the function's flags, and `own` the caller's own texts."""
    if _caller.get() == "shell":
        return message if message.startswith(tuple(f"{text} " for text in own)) else _with_flags(message, names)
    return with_keywords(message, own, _caller.get())


def _with_flags(message: str, names: Collection[str]) -> str:
    """Pointers and `Noise` can be built directly, so their refusals begin with a keyword."""
    subject = re.match(r"\w+(?= (?:\(|must |is |does ))", message)
    if subject is None or subject[0] not in names:
        return message
    return re.sub(r"^\w+|(?<= )[a-z]+_\w+", lambda word: flag(word[0]) if word[0] in names else word[0], message)


def with_keywords(message: str, own: Collection[str] = (), caller: Caller = "python") -> str:
    """Quoted text, the caller's `own` texts and commands for pip are left as they are."""
    if "--" not in message and "INPUT" not in message:
        return message
    kept = [re.escape(text) for text in sorted(own, key=len, reverse=True) if "--" in text or "INPUT" in text]
    pattern = "|".join([*kept, _QUOTED, rf"(?<![^\s(])(?:{_FLAG}{_VALUE}|(?P<input>INPUT)(?=[,.]?(?:\s|$)))"])
    return re.sub(pattern, lambda match: _keyword(match, caller == "study"), message)


def _keyword(match: re.Match[str], is_toml: bool) -> str:
    if match["input"]:
        return "input" if is_toml else "A"
    name, equals = (match["flag"] or "").replace("-", "_"), " = " if is_toml else "="
    if not name:
        return match[0]
    if match["list"] and name == "couplings":
        return f"{name}{equals}[{match['list'].replace(',', ', ')}]"
    if match["second"]:
        pair = f"{match['first']}, {match['second']}"
        return name + equals + (f"[{pair}]" if is_toml else f"({pair})")
    if number := match["first"] or match["list"]:
        return name + equals + (f'"{number}"' if "^" in number else number)
    words, known = (match["words"] or "").strip().split(" or "), NAMED_VALUES.get(name, ())
    if words[0] not in known:
        return name + (match["words"] or "")
    return name + equals + " or ".join(f'"{word}"' if word in known else word for word in words)
