"""What every public function does on the way in and out: it checks its options, and words its messages."""

import functools
import inspect
import os
from collections.abc import Callable, Collection, Mapping
from contextlib import nullcontext
from dataclasses import replace
from typing import Any, TypeVar, cast, get_args

from cvqpe.core import checks
from cvqpe.core.errors import InputError, warn
from cvqpe.core.progress_display import in_notebook, showing_progress
from cvqpe.options.declaration import Option, declared, option_of
from cvqpe.options.spelling import flag, respelled, with_keywords

Function = TypeVar("Function", bound=Callable[..., Any])
_MESSAGE_FIELDS = ("warnings", "reason", "assumptions", "rows")  # of a result; a row is a result too
_REMEDIES = {
    "n": "Did you mean size?",
    "json": "Call the result's to_dict().",
    "plot": "Call cvqpe.plot(result, path).",
    "wigner": "Call cvqpe.plot(cvqpe.reduced_state(A), path).",
    "resources": "Call cvqpe.resources(result).",
}


def options_of(function: Callable[..., Any]) -> dict[str, Option]:
    """Those of a public function, by name. The first is its input."""
    return vars(function)["options"]


def public(*, header: Collection[str] = ()) -> Callable[[Function], Function]:
    """Decorate a function whose parameters are all declared options, the last perhaps as `**options: Unpack[...]`.

    It receives the options that were given and are not None, checked. Its result's warnings are raised, and a notebook
    shows its progress. `header` names the settings that a file supplies: they have no default, and each is a keyword
    even if it is not declared.
    """

    def decorate(function: Function) -> Function:
        signature = inspect.signature(function)
        options = _options(signature)
        for name in options.keys() & set(header) - signature.parameters.keys():
            options[name] = replace(options[name], default=None, shown=options[name].shown_default and "the file's")
        parameters = [_parameter(signature, *each) for each in options.items()]
        required = {each.name for each in parameters if each.default is each.empty}
        flags = [name for name, option in options.items() if option.has_flag][1:]

        @functools.wraps(function)
        def wrapper(*arguments: Any, **keywords: Any) -> Any:
            given = signature.bind_partial(*arguments).arguments
            for name in given.keys() & keywords.keys():
                raise TypeError(f"{function.__name__}() got multiple values for argument {name!r}")
            given = {name: value for name, value in (given | keywords).items() if value is not None or name in required}
            own = [str(value) for value in given.values() if isinstance(value, str | os.PathLike)]
            spell = functools.partial(respelled, names=flags, own=own)
            try:
                with showing_progress() if in_notebook() and given.get("progress", True) else nullcontext():
                    result = _reworded(function(**_checked(given, options, header)), spell)
            except InputError as refusal:
                refusal.args = (spell(str(refusal)),)
                raise
            warn(result.warnings)
            return result

        vars(wrapper).update(options=options, __signature__=signature.replace(parameters=parameters))
        wrapper.__doc__ = inspect.cleandoc(function.__doc__ or "") + "\n\nArgs:" + "".join(map(_help, options.items()))
        return cast(Function, wrapper)

    return decorate


def _options(signature: inspect.Signature) -> dict[str, Option]:
    options: dict[str, Option] = {}
    for name, each in signature.parameters.items():
        if each.kind is each.VAR_KEYWORD:
            options |= declared(get_args(each.annotation)[0])
        else:
            own: dict[str, Any] = {"required": True} if each.default is each.empty else {"default": each.default}
            options[name] = replace(option_of(name, each.annotation), **own)
    return options


def _parameter(signature: inspect.Signature, name: str, option: Option) -> inspect.Parameter:
    """With a plain type, as `inspect.signature` is to show it."""
    keyword = inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=option.default)
    return signature.parameters.get(name, keyword).replace(annotation=option.type)


def _help(entry: tuple[str, Option]) -> str:
    name, option = entry
    default = f" Default: {option.shown_default}." if option.shown_default else ""
    return f"\n    {name}: {with_keywords(option.description)}{default}"


def _checked(given: Mapping[str, Any], options: Mapping[str, Option], header: Collection[str]) -> dict[str, Any]:
    for name in sorted(given.keys() - {*options, *header}):
        remedy = checks.suggestion(name, list(options)[1:], "The options are")
        if "hardware" in options and name.endswith(("_hz", "_s")):
            remedy = f"A device's rates and times go in its file, or in a dict: hardware={{{name!r}: ..., ...}}."
        raise InputError(f"There is no option {name} here.\n{_REMEDIES.get(name, remedy)}")
    return {
        name: value if name not in options or options[name].deferred else options[name].check(flag(name), value)
        for name, value in given.items()
    }


def _reworded(value: Any, spell: Callable[[str], str]) -> Any:
    """A result, or one of its message fields, with every message respelled."""
    if isinstance(value, str):
        return spell(value)
    if isinstance(value, tuple):
        return tuple(_reworded(each, spell) for each in value)
    changes = {name: _reworded(field, spell) for name in _MESSAGE_FIELDS if (field := vars(value).get(name))}
    return replace(value, **changes) if changes else value
