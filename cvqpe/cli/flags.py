"""From declared options to Typer's parameters. The Python function checks the values, so both give one message."""

import inspect
import re
from contextlib import suppress
from typing import Annotated, Any

import typer
from typer.core import TyperCommand

from cvqpe.options.declaration import Option
from cvqpe.options.spelling import flag

PAIRS = list[tuple[str, str]]  # the kind of a flag that takes two values, and may be repeated


class PairedCommand(TyperCommand):
    """Typer has no flag of `PAIRS`. So `--flag A B` is read as `--flag A --flag B`, and `paired` undoes that."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        flags = {name for each in self.params if each.multiple and " " in (each.metavar or "") for name in each.opts}
        for place in reversed([place for place, word in enumerate(args) if word in flags]):
            if len(args) < place + 3 or args[place + 2].startswith("--"):
                raise typer.BadParameter(f"{args[place]} takes two values.")
            args.insert(place + 2, args[place])
        return super().parse_args(ctx, args)


def paired(values: list[str]) -> list[tuple[str, str]]:
    if len(values) % 2:
        raise typer.BadParameter("A flag with two values takes them after a space, and not after =.")
    return list(zip(values[::2], values[1::2], strict=True))


def _count(text: str) -> int:
    """A whole number, also as 1e6 or 2^20."""
    if power := re.fullmatch(r"(\d{1,9})\^(\d{1,3})", text):
        return int(int(power[1]) ** int(power[2]))
    with suppress(ValueError):
        return int(text)
    with suppress(ValueError):
        if float(text).is_integer():
            return int(float(text))
    raise typer.BadParameter(f"{text!r} is not a whole number, such as 1000 or 1e6.")


def parameter(name: str, option: Option, *, is_argument: bool = False) -> inspect.Parameter:
    """A flag that is left out is None, so that the function's own default applies."""
    if is_argument:
        shown = typer.Argument(metavar=option.metavar, help=option.description, show_default=False)
    else:
        shown = typer.Option(
            flag(name),
            metavar=option.metavar,
            help=option.description,
            rich_help_panel=option.panel,
            show_default=(not option.required and option.shown_default) or False,
            parser=_count if option.kind is int else None,
        )
    default = inspect.Parameter.empty if option.required else None
    kind: Any = list[str] if option.kind == PAIRS else option.kind
    return inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=Annotated[kind, shown])
