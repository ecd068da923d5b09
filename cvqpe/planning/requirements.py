"""A device's figures made better, and about the least such changes with which an infeasible plan would be feasible."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from cvqpe.core.errors import InputError
from cvqpe.devices.device import FIGURES, Device
from cvqpe.planning.blur import BlurBudget
from cvqpe.planning.frontier import rounded
from cvqpe.planning.search import Search

# The figures that end the gain from a stronger coupling, or from more shots. They are tried first, and those that come
# first here are the first to be spared a change.
_LIMITING = (
    "coupling_rate_hz", "shot_overhead_s", "phase_noise", "mode_lifetime_s", "mode_t2_s", "heating_rate_hz", "kerr_hz",
    "mode_dephasing", "kerr", "register_lifetime_s", "register_t2_s", "register_depolarizing", "register_dephasing",
    "digitizer_bits", "digitizer_range", "max_coupling", "max_photons",
)  # fmt: skip
# Those that only blur the readout. A stronger coupling makes up for them, unless the user has fixed it.
_BLURRING = ("thermal_photons", "coupling_loss", "clearance_db", "prep_efficiency", "efficiency", "squeezing_db")
_MEASURED_THROUGH = ("clearance_db", "prep_efficiency", "efficiency", "squeezing_db")
IMPROVABLE = (*_BLURRING, *_LIMITING)
_RAISED = (
    "coupling_rate_hz", "max_coupling", "max_photons", "mode_lifetime_s", "mode_t2_s", "register_t2_s",
    "register_lifetime_s", "digitizer_range",
)  # fmt: skip

# Tuning: a plan only forecasts, and no run's interval rests on it.
_FACTORS = tuple(2.0**2**k for k in range(1, 8))  # by which all figures are improved at first
_CLOSE_ENOUGH = 1.5  # a step in a figure that is not worth halving
_AIM = 0.93  # of the target, so that the device need not be just on the edge
_RETRIES, _RETRY_FACTOR = 6, 2.0
_PER_OCTAVE = 4  # couplings that are tried on each device of the search


def _better(key: str, value: float, factor: float) -> float:
    if key in ("squeezing_db", "clearance_db"):
        value += 3 * math.log2(factor)
    elif key in ("efficiency", "prep_efficiency"):
        value = min(1 - (1 - value) / factor, factor * value)
    elif key == "digitizer_bits":
        value += math.ceil(math.log2(factor) - 1e-9)
    else:
        value = value * factor if key in _RAISED else value / factor
    limits = FIGURES[key].within if key in FIGURES else None
    return min(value, limits[1]) if limits else value


def improved(device: Device, factors: Mapping[str, float], digits: int = 15) -> dict[str, float]:
    """The figures that change when each is made so many times as good: 2 adds 3 dB, or halves a loss.

    The mode's T2 stands for its pure dephasing. So it grows with T1, and stays within twice that.
    """
    values, changed = device.values, dict[str, float]()
    for key in (key for key in values if factors.get(key, 1) > 1):
        better = _better(key, values[key], factors[key])
        is_neat = key in ("digitizer_bits", "efficiency", "prep_efficiency")
        changed[key] = round(better, digits + 3) if is_neat else float(f"{better:.{digits}g}")
    if "mode_t2_s" in values and "mode_lifetime_s" in values and changed.keys() & {"mode_t2_s", "mode_lifetime_s"}:
        decay = 1 / (2 * changed.get("mode_lifetime_s", values["mode_lifetime_s"]))
        coherence = 1 / (decay + device.pure_dephasing_rate / factors.get("mode_t2_s", 1))
        changed["mode_t2_s"] = rounded(min(coherence * (1 - 1e-8), 1e12), min(digits + 3, 8))
    return {key: value for key, value in changed.items() if value != values[key]}


def best_conceivable(search: Search) -> Search:
    """On the same device with every figure as good as a device file can say."""
    device = search.frontier.device
    return search.on(device.having(**improved(device, dict.fromkeys(IMPROVABLE, _FACTORS[-1]))))


def requirements(search: Search, is_feasible: Callable[[Search], bool]) -> dict[str, float] | None:
    """None if no device would do. Forecasts find the changes, and `is_feasible`, a whole plan, confirms them."""
    device, near = search.frontier.device, list[float]()

    def having(factors: Mapping[str, float], per_octave: int = search.frontier.per_octave) -> Search:
        better = device.having(**improved(device, factors, 3))
        return replace(search, frontier=replace(search.frontier, device=better, per_octave=per_octave))

    def will_do(factors: Mapping[str, float]) -> bool:
        try:
            found = having(factors, _PER_OCTAVE).within(_AIM, near[-1] if near else None)
        except InputError:  # more squeezing can pass a limit on photons by itself
            return False
        near.extend([found.resolution] if found else [])
        return found is not None

    tiers = ([key for key in keys if key in device.values] for keys in (_LIMITING, IMPROVABLE))
    starts = (dict.fromkeys(keys, _FACTORS[-1]) for keys in tiers if keys)
    if (start := next(filter(will_do, starts), None)) is None:
        return None
    ample = next(filter(will_do, (dict.fromkeys(start, factor) for factor in _FACTORS)), start)
    # If the forecast passes the device as it is, only the rehearsal failed it, and more of the same must mend that.
    factors = _least(ample, will_do) or ample
    for retry in range(_RETRIES):
        if is_feasible(having(factors)):
            return _as_in_its_file(device, improved(device, factors, 3)) or None
        factors = {key: factor * _RETRY_FACTOR**2**retry for key, factor in (factors if retry < 3 else ample).items()}
    return None


def _as_in_its_file(device: Device, changes: dict[str, float]) -> dict[str, float]:
    """If the squeezing was given as measured, then less loss changes that figure too."""
    is_measured = any(key == "squeezing_db" and note.startswith("inferred") for key, _, _, note in device.figures)
    if not is_measured or changes.keys().isdisjoint(_MEASURED_THROUGH):
        return changes
    better = device.having(**changes)
    at_rest = replace(better.at(0.0), coupling_loss=0.0)
    variances = BlurBudget([at_rest], 0.0, better.values["squeezing_db"], 0.0, 0.0).linear.values()
    measured = math.floor(-1e4 * math.log10(2 * sum(float(np.sum(each)) for each in variances))) / 1e3
    return {"measured_squeezing_db": measured} | {key: value for key, value in changes.items() if key != "squeezing_db"}


def _least(factors: dict[str, float], will_do: Callable[[Mapping[str, float]], bool]) -> dict[str, float]:
    """Spare each figure that can be spared. Then bisect the others side by side, so that they share the room."""
    step = max(factors.values())
    while True:
        for key in list(factors):
            if will_do(trial := factors | {key: max(factors[key] / step, 1.0)}):
                factors = {name: factor for name, factor in trial.items() if factor > 1}
        if step < _CLOSE_ENOUGH:
            return factors
        step = math.sqrt(step)
