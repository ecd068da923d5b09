"""Fills docs/api.md: a docstring under each public name's heading, and the tables of options at its end."""

import inspect
import re
from collections import Counter, defaultdict
from collections.abc import Iterator
from typing import Any, NamedTuple, get_args

import cvqpe
from cvqpe.options.boundary import options_of
from cvqpe.options.spelling import with_keywords

ENTRY = re.compile(r"^### (?:class )?(\w+)\n.*?(?=^##)", re.MULTILINE | re.DOTALL)
TABLES = {"Args:": "argument", "Attributes:": "attribute", "Raises:": "raises"}
POINTER_PROTOCOL = {"on", "tunable"}  # methods that only cvqpe itself calls


class Keyword(NamedTuple):
    name: str
    panel: str | None
    default: str
    meaning: str


def with_docstrings(page: str) -> str:
    shared = _shared_keywords()
    page = ENTRY.sub(lambda entry: entry[0].splitlines()[0] + "\n\n" + _entry(entry[1], shared), page)
    tables = (f"### {panel}\n\n{_keyword_table(keywords)}" for panel, keywords in _by_panel(shared).items())
    return "\n\n".join([page, *tables])


def _entry(name: str, shared: list[Keyword]) -> str:
    public = getattr(cvqpe, name)
    text = inspect.getdoc(public) or ""
    if inspect.isclass(public):
        parts = [_signature(name, public) if "\nArgs:" in text else "", _markdown(text), *_members(public)]
    elif keywords := _keywords(public):
        own = [keyword for keyword in keywords if keyword not in shared]
        description = _markdown(text.rpartition("\nArgs:")[0])
        parts = [_signature(name, public.__wrapped__), description, _keyword_table(own), _links(keywords, shared)]
        returned = inspect.signature(public).return_annotation
        parts += [_result(kind) for kind in get_args(returned) or [returned] if kind.__name__ not in cvqpe.__all__]
    else:
        parts = [_signature(name, public), _markdown(text)]
    return "".join(f"{part}\n\n" for part in parts if part)


def _call(public: Any) -> str:
    """Its parameters, without their types, `self` or the private ones."""
    signature = inspect.signature(public)
    parameters = [
        each.replace(annotation=each.empty)
        for name, each in signature.parameters.items()
        if name != "self" and not name.startswith("_")
    ]
    return str(inspect.Signature(parameters))


def _signature(name: str, public: Any) -> str:
    returned = getattr(inspect.signature(public).return_annotation, "__name__", "")
    return f"```python\ncvqpe.{name}{_call(public)}{f' -> {returned}' if returned in cvqpe.__all__ else ''}\n```"


def _result(kind: type) -> str:
    """A class that a function returns, and that has no entry of its own."""
    base = " It has the attributes of an [`Estimate`](#class-estimate) too." if issubclass(kind, cvqpe.Estimate) else ""
    summary, _, rest = (inspect.getdoc(kind) or "").partition("\n\n")
    return f"**The result:** {_markdown(summary)}{base}\n\n{_markdown(rest)}"


def _members(kind: type) -> Iterator[str]:
    for name, member in inspect.getmembers(kind):
        if name.startswith("_") or name in POINTER_PROTOCOL:
            continue
        if inspect.isfunction(member) or isinstance(member, property):
            call = _call(member) if inspect.isfunction(member) else ""
            yield f"**`{name}{call}`**: {_markdown(inspect.getdoc(member) or '')}"


def _markdown(docstring: str) -> str:
    """Its paragraphs are prose, examples, or sections in Google's style."""
    return "\n\n".join(map(_paragraph, docstring.strip().split("\n\n")))


def _paragraph(text: str) -> str:
    first, _, body = text.partition("\n")
    if first.startswith(">>>"):
        return f"```pycon\n{text}\n```"
    if first == "Returns:":
        return f"**Returns:** {_escaped(' '.join(body.split()))}"
    if first not in TABLES:
        return _escaped(text)
    entries = (" ".join(entry.split()).partition(": ") for entry in re.split(r"\n(?=    \S)", body))
    rows = [(", ".join(f"`{name}`" for name in names.split(", ")), meaning) for names, _, meaning in entries]
    return _table((TABLES[first], "meaning"), rows)


def _escaped(prose: str) -> str:
    """Outside code, the signs of a formula are not Markdown's."""
    return re.sub(r"`[^`]*`|([*|\[])", lambda match: f"\\{match[1]}" if match[1] else match[0], prose)


def _table(header: tuple[str, ...], rows: list[Any]) -> str:
    lines = [header, ["---"] * len(header), *(map(_escaped, row) for row in rows)]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def _keywords(public: Any) -> list[Keyword]:
    """The declared options of a function, if it has any."""
    options = options_of(public) if inspect.isfunction(public) and hasattr(public, "options") else {}
    return [
        Keyword(name, option.panel, option.shown_default or "", with_keywords(option.description))
        for name, option in options.items()
    ]


def _shared_keywords() -> list[Keyword]:
    """Of each option that several functions take, the form that most of them have."""
    names = ["logdet", *cvqpe.__all__]  # the first sets the tables' order, and wins a tie
    keywords = (keyword for name in dict.fromkeys(names) for keyword in _keywords(getattr(cvqpe, name)))
    commonest: dict[str, Keyword] = {}
    for keyword, count in (counts := Counter(keywords)).most_common():
        if keyword.panel and count > 1:
            commonest.setdefault(keyword.name, keyword)
    return [keyword for keyword in counts if keyword in commonest.values()]


def _by_panel(keywords: list[Keyword]) -> dict[str, list[Keyword]]:
    panels = defaultdict(list)
    for keyword in keywords:
        panels[f"{str(keyword.panel).partition(' (')[0]} options"].append(keyword)
    return panels


def _keyword_table(keywords: list[Keyword]) -> str:
    return _table(("argument", "meaning", "default"), [(f"`{k.name}`", k.meaning, k.default) for k in keywords])


def _links(keywords: list[Keyword], shared: list[Keyword]) -> str:
    lines = [
        f"- [{panel}](#{panel.lower().replace(' ', '-')}): {', '.join(f'`{each.name}`' for each in group)}"
        for panel, group in _by_panel([keyword for keyword in shared if keyword in keywords]).items()
    ]
    return "It also takes these keywords:\n\n" + "\n".join(lines) if lines else ""
