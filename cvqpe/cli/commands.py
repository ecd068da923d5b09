"""The commands. Each but `devices` is a public function, whose declared options become its flags."""

import inspect
import json
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

import cvqpe
from cvqpe.cli.flags import PAIRS, paired, parameter
from cvqpe.cli.reporting import refusals, report
from cvqpe.core.table import columns
from cvqpe.devices.files import PRESETS, device_path, device_text, load_device
from cvqpe.options.boundary import options_of
from cvqpe.options.declaration import Option

# The flags that act on a result. Python has its to_dict(), cvqpe.plot and cvqpe.resources.
_OUTPUT = {
    "resources": Option("Add what the run would cost on a quantum device.", panel="Output", type=bool),
    "plot": Option("Save a figure (.png, .pdf, .svg).", "FILE", panel="Output", type=Path, flag_type=Path),
    "wigner": Option("Save a figure of the pointer's Wigner function.", "FILE", panel="Output", flag_type=Path),
    "json": Option("Print one JSON object instead of the table.", panel="Output", type=bool),
}


def command(function_name: str, *output: str) -> Callable[..., None]:
    """The command that runs this public function. It has --json, and the `output` flags."""
    function, shown = getattr(cvqpe, function_name), (*output, "json")
    (_, source), *flags = ((name, option) for name, option in options_of(function).items() if option.has_flag)

    def run(source: Any, **values: Any) -> None:
        how = {name: values.pop(name) for name in shown}
        values |= {name: paired(values[name]) for name, option in flags if option.kind == PAIRS and values[name]}
        # A flag that may be repeated is a single number when it is given once.
        values |= {name: value[0] for name, value in values.items() if isinstance(value, list) and len(value) == 1}
        figures = {
            "plot": lambda result: result,
            "wigner": lambda density: cvqpe.reduced_state(source, **values | {"seed": density.seed}),
        }
        report(lambda: function(source, **values), how, [(how[key], figures[key]) for key in figures if how.get(key)])

    parameters = [parameter("source", source, is_argument=True)]
    parameters += [parameter(*each) for each in (*flags, *((name, _OUTPUT[name]) for name in shown))]
    vars(run)["__signature__"] = inspect.Signature(parameters)
    run.__annotations__ = {each.name: each.annotation for each in parameters}
    run.__doc__ = function.__doc__.partition("\n\n")[0]
    return run


def devices(
    name: Annotated[
        str | None, typer.Argument(metavar="NAME|FILE", help="Check this device, and print it as a TOML file.")
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the figures as one JSON object.")] = False,
) -> None:
    """List the presets for --hardware, or print one to start a device file from."""
    with refusals():
        found = [load_device(each) for each in (PRESETS if name is None else [name])]
        for message in (message for device in found for message in device.warnings()):
            typer.echo(f"Warning: {message}", err=True)
        if as_json:
            typer.echo(json.dumps({"devices": [device.to_dict() for device in found]}))
        elif name is None:
            typer.echo(columns([(device.name, device.description) for device in found]))
        else:  # as bytes, since TOML is UTF-8 whatever the terminal's code page
            typer.echo(device_text(device_path(name)).rstrip().encode())
