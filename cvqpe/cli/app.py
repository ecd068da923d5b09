"""The application: its commands, in the order in which the help lists them."""

from collections.abc import Iterable
from typing import Annotated

import typer

import cvqpe
from cvqpe.cli.commands import command, devices
from cvqpe.cli.flags import PairedCommand

COMMANDS = {  # the public function that each runs, and then its flags that act on the result
    "logdet": ("logdet", "resources", "plot"),
    "partition": ("partition", "resources", "plot"),
    "entropy": ("entropy", "resources", "plot"),
    "sum": ("spectral_sum", "resources", "plot"),
    "density": ("readout_density", "plot", "wigner"),
    "sample": ("sample", "plot"),
    "analyze": ("analyze", "plot"),
    "compare": ("compare", "plot"),
    "plan": ("plan", "plot"),
    "devices": (),
    "export": ("circuit",),
    "sweep": ("sweep",),
}


def _show_version(asked: bool) -> None:
    if asked:
        typer.echo(f"cvqpe {cvqpe.__version__}")
        raise typer.Exit


def _root(
    version: Annotated[
        bool, typer.Option("--version", help="Show the version.", callback=_show_version, is_eager=True)
    ] = False,
) -> None:
    """Quantum spectral sampling with one qumode.

    Exit status: 0 done; 2 input or options refused; 3 target not met, with the best honest result printed.
    A sweep exits 0 if every point has a result, whether or not it met its target, and 3 if some points failed.
    """


def application(names: Iterable[str] = COMMANDS) -> typer.Typer:
    app = typer.Typer(
        callback=_root,
        add_completion=False,
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    for name in names:
        app.command(name, cls=PairedCommand)(command(*COMMANDS[name]) if COMMANDS[name] else devices)
    return app
