"""Pointer states prepared by Blackbird files and Strawberry Fields programs.

What follows the first non-Gaussian operation runs in cvqpe's own Fock basis, because that library's Fock backend
overflows at a pointer's sizes. The library is not loaded for the default squeezed vacuum.
"""

import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from cvqpe.core.errors import InputError
from cvqpe.pointers.qumode.blackbird_text import EXAMPLE, read_script
from cvqpe.pointers.qumode.gates import GATES, GAUSSIAN_PREPARATIONS, NON_GAUSSIAN, PREPARATIONS, Step, run_steps
from cvqpe.pointers.qumode.states import GaussianState, ModeState
from cvqpe.pointers.qumode.xanadu import strawberryfields

_NUMBERS = {"Catstate": 3, "GKP": 2}  # how many arguments are physical; the rest set a backend's approximations


@contextmanager
def refusing(cause: str, remedy: str) -> Iterator[None]:
    """Blackbird and Strawberry Fields raise many kinds of exception on a bad program: make each a refusal."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except InputError:
        raise
    except (Exception, SystemExit) as error:
        raise InputError(f"{cause}: {str(error).strip() or type(error).__name__}\n{remedy}") from None


@contextmanager
def loaded(source: Any) -> Iterator[Any]:
    """The program itself, or the one in a Blackbird file, checked to prepare one mode and measure nothing.

    Strawberry Fields takes its units from a global. A file must mean the same in every process, so for a file
    that is held at its default, ħ = 2, until the block ends.
    """
    if not isinstance(source, str | os.PathLike):
        yield _checked(source)
        return
    sf = strawberryfields()
    saved, sf.hbar = sf.hbar, 2
    try:
        yield _checked(_read_blackbird(Path(source)))
    finally:
        sf.hbar = saved


def _checked(program: Any) -> Any:
    _require_one_mode(program.num_subsystems)
    known = {*GAUSSIAN_PREPARATIONS, *PREPARATIONS, *GATES}
    for command in program.circuit:
        name = type(command.op).__name__
        if name.startswith("Measure"):
            raise InputError(
                f"The pointer's program measures the mode ({name}), and it should only prepare it.\n"
                "Remove the measurement: the homodyne readout follows the coupling."
            )
        if name not in known:
            raise InputError(
                f"The pointer's program uses {name}, which is not supported.\nUse only {', '.join(sorted(known))}."
            )
    return program


def _read_blackbird(path: Path) -> Any:
    sf = strawberryfields()
    with refusing(f"{path} is not a valid Blackbird program", EXAMPLE):
        import blackbird

        script = blackbird.loads(read_script(path))
        _require_one_mode(max(script.modes, default=0) + 1)
        return sf.io.to_program(script) if script.operations else sf.Program(1)


def _require_one_mode(modes: int) -> None:
    if modes != 1:
        raise InputError(f"The pointer's program has {modes} modes, and the pointer is one mode.\nAct on mode 0 alone.")


def steps(program: Any) -> list[Step]:
    """The program's operations with their arguments evaluated, from its last preparation on."""
    evaluate = strawberryfields().parameters.par_evaluate
    result: list[Step] = []
    for command in program.circuit:
        name = type(command.op).__name__
        with refusing(f"The pointer's {name} has an argument with no value", "Give every argument a number."):
            arguments = [p if isinstance(p, str | list) else evaluate(p) for p in command.op.p]
        for value in map(np.asarray, arguments[: _NUMBERS.get(name)]):
            if value.dtype.kind not in ("biufc" if name in ("Ket", "DensityMatrix") else "biuf"):
                raise InputError(
                    f"The pointer's {name} has the argument {value}, which is not a real number.\n"
                    "Give a complex amplitude as its size and its angle."
                )
            if not np.isfinite(value).all():
                raise InputError(f"The pointer's {name} has a NaN or infinite argument.\nGive finite numbers.")
        _check_range(name, arguments)
        if name not in GATES:
            result.clear()
        result.append(Step(name, arguments, getattr(command.op, "dagger", False)))
    return result


def _check_range(name: str, arguments: list[Any]) -> None:
    """Strawberry Fields would run these, and give an unphysical state."""
    if name.endswith("LossChannel") and not 0 <= arguments[0] <= 1:
        raise InputError(f"The pointer's {name} has transmission {arguments[0]}.\nGive one from 0 to 1.")
    if name.startswith("Thermal") and arguments[-1] < 0:
        raise InputError(f"The pointer's {name} has {arguments[-1]} mean photons.\nGive 0 or more.")
    if name == "Fock" and (arguments[0] < 0 or arguments[0] != int(arguments[0])):
        raise InputError(f"The pointer's Fock state has {arguments[0]} photons.\nGive a whole number from 0.")
    if name == "GKP" and (arguments[1] <= 0 or arguments[-1] != "square"):
        raise InputError(
            f"The pointer's GKP state has epsilon {arguments[1]} and shape {arguments[-1]}.\n"
            "Give an epsilon above 0, and the square shape; a following Sgate makes it rectangular."
        )


def program_state(program: Any) -> ModeState:
    """Run the program's Gaussian beginning on Strawberry Fields, and whatever follows in the Fock basis."""
    with refusing("The pointer's program cannot be run", "Check its operations' arguments."):
        all_steps = steps(program)
        split = next((i for i, s in enumerate(all_steps) if s.name in NON_GAUSSIAN), len(all_steps))
        stop = len(program.circuit) - len(all_steps) + split
        start = _gaussian_state(program.circuit[stop - split : stop])
        if split == len(all_steps):
            return start
        return run_steps(start, all_steps[split:], strawberryfields().hbar)


def rebuilt(commands: list[Any]) -> Any:
    """A fresh one-mode program: running a program locks it, and the user's own should stay open."""
    program = strawberryfields().Program(1)
    with program.context as modes:
        for command in commands:
            command.op | modes[0]
    return program


def _gaussian_state(commands: list[Any]) -> GaussianState:
    sf = strawberryfields()
    state = sf.Engine("gaussian").run(rebuilt(commands)).state
    (x, p), covariance = state.means() / np.sqrt(sf.hbar), state.cov() / sf.hbar
    if not np.isfinite(covariance).all() or covariance.max() > 1e10 or np.linalg.det(covariance) < 0.2499:
        raise InputError(
            "The pointer's program gives a state that is unphysical, or squeezed by more than 100 dB.\n"
            "Sgate takes r, not decibels: 10 dB is r = 1.1513."
        )
    return GaussianState(*map(float, (covariance[0, 0], covariance[1, 1], covariance[0, 1], x, p)))
