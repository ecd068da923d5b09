"""Results to stdout; warnings and refusals to stderr; and the exit status."""

import io
import json
import sys
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import typer

from cvqpe.core.errors import CvqpeWarning, InputError
from cvqpe.core.progress_display import showing_progress
from cvqpe.options.spelling import called_from
from cvqpe.planning.resources import resources

REFUSED, TARGET_MISSED, INTERRUPTED = 2, 3, 130


@contextmanager
def refusals() -> Iterator[None]:
    """Turn refused input or Ctrl-C into a message and an exit status, with no traceback."""
    try:
        yield
    except InputError as refusal:
        typer.echo(f"Error: {refusal}", err=True)
        raise typer.Exit(REFUSED) from None
    except MemoryError:
        typer.echo("Error: the machine ran out of memory.\nUse a smaller matrix or cutoff, or free some.", err=True)
        raise typer.Exit(REFUSED) from None
    except KeyboardInterrupt as interrupt:
        typer.echo(" ".join(["Stopped.", *getattr(interrupt, "__notes__", ())]), err=True)
        raise typer.Exit(INTERRUPTED) from None


@contextmanager
def _from_the_shell() -> Iterator[None]:
    with called_from("shell"), showing_progress(), warnings.catch_warnings():
        warnings.simplefilter("ignore", CvqpeWarning)  # the result carries them
        yield


def _warn(messages: Iterable[str]) -> None:
    for message in messages:
        typer.echo(f"Warning: {message}", err=True)


def report(
    compute: Callable[[], Any], output: Mapping[str, Any], figures: Sequence[tuple[Path, Callable[[Any], Any]]]
) -> None:
    """Act on the `output` flags. The result is printed first, so a figure that fails does not lose it.

    Each of the `figures` is a file, and a function that gives what to draw there from the result.
    """
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # a legacy code page may lack ± or ·
    with refusals():
        for path, _ in figures:
            from cvqpe.plotting.plots import check_destination, plot  # which loads every kind of result

            check_destination(path)
        with _from_the_shell():
            result = compute()
        extra = {"resources": resources(getattr(result, "rows", [result])[0])} if output.get("resources") else {}
        if output["json"]:
            typer.echo(
                json.dumps(result.to_dict() | {key: each.to_dict() for key, each in extra.items()}, allow_nan=False)
            )
        else:
            typer.echo("\n\n".join(map(str, (result, *extra.values()))))
        _warn(result.warnings)
        for path, subject in figures:
            with _from_the_shell():
                drawn = subject(result)
                plot(drawn, path)
            _warn(message for message in drawn.warnings if message not in result.warnings)
    if not getattr(result, "converged", True) or getattr(result, "failed", False):
        raise typer.Exit(TARGET_MISSED)
