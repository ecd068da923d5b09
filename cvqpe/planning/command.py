"""The run that carries a plan out, as flat options and as a command line."""

import os
import shlex
from collections.abc import Mapping, Sequence
from typing import Any

from cvqpe.devices.device import Device
from cvqpe.options.spelling import flag
from cvqpe.planning.rehearsal import Rehearsal
from cvqpe.pointers.noise import FOCK_FIELDS, REGISTER_FIELDS
from cvqpe.pointers.qumode.fock_response import needed_cutoff
from cvqpe.pointers.qumode.response import QumodeResponse
from cvqpe.pointers.qumode.states import SqueezedVacuum

# Tuning:
_MOST_LEVELS, _MOST_JOINT_STATES = 300, 1200  # the cutoff, and n times the cutoff, that take seconds


def run_options(
    rehearsal: Rehearsal, shots: Sequence[int], totals: Mapping[str, Any]
) -> tuple[dict[str, Any], list[str]]:
    """The pointer, the stages and the user's noise `totals`; and a warning if some are too costly to simulate."""
    problem, settings = rehearsal.problem, rehearsal.schedule.settings
    finest, state = settings[-1], SqueezedVacuum.from_db(settings[-1].squeezing_db)
    limit = QumodeResponse(rehearsal.responses[-1].encoding, problem.bounds, finest.coupling, state)
    costly = [key for key in (*FOCK_FIELDS, *REGISTER_FIELDS) if totals.get(key)]
    cutoff = needed_cutoff(limit.under(finest.noise, finest.noise)) if costly else 0
    is_small = cutoff <= _MOST_LEVELS and problem.source == "exact"
    is_joint_small = problem.transform.n * cutoff <= _MOST_JOINT_STATES
    dropped = [key for key in costly if not (is_small and (key in FOCK_FIELDS or is_joint_small))]
    options: dict[str, Any] = {
        "pointer": "gaussian" if dropped == costly else "fock",
        "squeezing_db": finest.squeezing_db,
        "shift": finest.shift or None,
    }
    # A large matrix's simulation has an error of its own, which only a schedule makes up for.
    if len(settings) == 1 and problem.source != "sketch":
        options |= {"coupling": finest.coupling, "shots": shots[0]}
    else:
        stages = zip(settings, shots, strict=True)
        options["schedule"] = ",".join(f"{_word(setting.coupling)}:{count}" for setting, count in stages)
    kept = {key: value for key, value in totals.items() if key not in dropped}
    warning = (
        f"The plan allows for {' and '.join(map(flag, dropped))}. Its command does not: that is too large to simulate."
    )
    return options | kept, [warning] if dropped else []


def command_line(source: object, function: object, options: Mapping[str, Any]) -> str:
    """INPUT, F and DEVICE stand for a matrix, a function and a device that exist only in Python."""
    words = ["cvqpe", "logdet" if function == "log" else "sum"]
    name = os.fsdecode(source) if isinstance(source, str | os.PathLike) else "INPUT"
    words.append(f"./{name}" if name.startswith("-") else name)
    if function != "log":
        words += ["--function", function if isinstance(function, str) else "F"]
    for key, value in options.items():
        words += [flag(key), *map(_word, value if isinstance(value, tuple) else [value])]
    return shlex.join(words)


def _word(value: object) -> str:
    if isinstance(value, Device):
        return value.name
    if isinstance(value, Mapping):
        return "DEVICE"
    return repr(float(value)).removesuffix(".0") if isinstance(value, float) else str(value)
