"""A qumode's initial state, to and from the settings in a recording's header."""

from dataclasses import astuple
from typing import Any

import numpy as np

from cvqpe.core import checks
from cvqpe.core.errors import InputError
from cvqpe.pointers.pointer import RecordedSettings
from cvqpe.pointers.qumode.measured_squeezing import source_squeezing
from cvqpe.pointers.qumode.preparation import prepare
from cvqpe.pointers.qumode.states import FockState, GaussianState, ModeState, SqueezedVacuum
from cvqpe.pointers.qumode.truncated import MAX_CUTOFF

STATE_KEYS = ("squeezing_db", "measured_squeezing_db", "pointer_state", "state_gaussian", "state_ket")


def checked_squeezing(squeezing_db: object, name: str = "squeezing_db") -> float:
    return checks.number(f"{name} (decibels below the vacuum's variance)", squeezing_db, 0, 100)


def state_settings(state: ModeState) -> dict[str, Any]:
    """The header's lines for this state. They hold its numbers and never a path, so a recording stands alone."""
    if isinstance(state, SqueezedVacuum):
        return {"squeezing_db": state.squeezing_db}
    if isinstance(state, GaussianState):
        return {"state_gaussian": tuple(map(float, astuple(state)))}
    kets = np.ascontiguousarray(state.kets(MAX_CUTOFF).T, dtype=complex)
    return {"state_ket": [tuple(ket) for ket in kets.view(float).tolist()]}


def recorded_state(header: RecordedSettings) -> ModeState:
    given = [key for key in STATE_KEYS if key in header.values]
    stated = None
    if given == ["squeezing_db", "measured_squeezing_db"]:
        with header.naming("squeezing_db"):
            stated = checked_squeezing(header.values[given.pop(0)])
    if len(given) > 1:
        raise InputError(f"Both {' and '.join(given[:2])} describe the pointer's state.\nKeep one of them.")
    key, value = given[0], header.values[given[0]]
    with header.naming(key):
        if key == "squeezing_db":
            return SqueezedVacuum.from_db(checked_squeezing(value))
        if key == "measured_squeezing_db":
            return SqueezedVacuum.from_db(source_squeezing(checked_squeezing(value, key), header.noise, stated))
        if key == "pointer_state":
            return prepare(value)
        if key == "state_gaussian":
            state = GaussianState(*(checks.number(key, each, -1e12, 1e12) for each in value))
            if state.var_x > 0 and state.var_x * state.var_p - state.cov_xp**2 > 0.25 - 1e-6:
                return state
        elif len({len(ket) for ket in value}) == 1 and len(value[0]) <= 2 * MAX_CUTOFF:
            parts = np.array(value, dtype=float)
            if abs(np.sum(parts.clip(-2, 2) ** 2) - 1) < 1e-3:
                return FockState(parts.view(complex).T)
        raise InputError(f"{key} is no physical, normalised state.\nCorrect it, or give --pointer-state.")
