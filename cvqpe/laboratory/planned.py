"""What `analyze` and `measure` take from a saved plan, so that no figure is copied by hand."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import asdict
from typing import Any

from cvqpe.core.errors import InputError
from cvqpe.devices.device import Device
from cvqpe.devices.saved_plan import SavedPlan
from cvqpe.laboratory.reading import Recording
from cvqpe.laboratory.settings import DIGITISER
from cvqpe.pointers.noise import fock_noise
from cvqpe.pointers.qumode.recorded_state import STATE_KEYS

STAGE_KEYS = ("coupling", "bits")  # the settings that differ from stage to stage

# Tuning: a coupling that is this close to a stage's, relatively, is that stage as it was dialled in.
_SAME_COUPLING = 0.01


def planned_function(plan: SavedPlan | None, function: Any) -> Any:
    """The one given, or else the plan's, or else log."""
    if function is None and plan and plan.function is None:
        raise InputError(f"{plan.name} is for a Python function, which it cannot hold.\nGive that as --function.")
    return (plan.function if plan else "log") if function is None else function


def planned_options(plan: SavedPlan | None, options: Mapping[str, Any], **more: Any) -> dict[str, Any]:
    """The user's options, over the plan's target and `more` of its settings."""
    return plan.under(options, plan.target | more) if plan else dict(options)


def usual_reference_coupling(plan: SavedPlan | None, couplings: Collection[float]) -> float | None:
    """Of the recordings' couplings, the plan's finest, or without a plan the only one. None if there is no such."""
    if plan:
        couplings = [each for each in couplings if abs(each / plan.stages[-1].coupling - 1) <= _SAME_COUPLING]
    return next(iter(couplings)) if len(couplings) == 1 else None


def departures(
    plan: SavedPlan, used: Collection[str], device: Device | None, options: Collection[str], *, is_calibrated: bool
) -> list[str]:
    """Warnings where a complete file, another device or a named encoding has put part of the plan aside.

    Args:
        used: the names of the settings in force. `options` are those that the user gave.
    """
    needs_cutoff = fock_noise(device.at(1.0)) if device and "cutoff" not in used else ()
    noted = (*needs_cutoff, *DIGITISER * is_calibrated)  # these have warnings of their own
    lost = [key for key in plan.device.at(1.0).to_dict() if key not in (*used, *noted)]
    lost += ["shift"] * bool(plan.shot_settings({})["shift"] and "shift" not in used)
    notes = [
        f"{plan.name} has {', '.join(lost)}, which this analysis leaves out, because a file, a device or an encoding "
        "that was given takes the plan's place. If the experiment had that, give it as an option."
    ] * bool(lost)
    planned_most = plan.device.values.get("squeezing_db")
    most = device.values.get("squeezing_db", planned_most) if device else planned_most
    if device and most != planned_most and not set(options) & set(STATE_KEYS):
        notes.append(
            f"{device.name} can make {most:.3g} dB, unlike the plan's device, and the plan's {plan.squeezing_db:g} dB "
            "is used unless a file says otherwise. Give --squeezing-db if the experiment had another."
        )
    return notes


def planned_matrix(plan: SavedPlan | None) -> dict[str, Any]:
    """The `defaults` of `Settings` that do not describe the pointer."""
    if plan is None:
        return {}
    scaling = {"precondition": plan.precondition, "logdet_offset": plan.logdet_offset} if plan.precondition else {}
    return {"size": plan.size, "bounds": tuple(plan.bounds), **asdict(plan.encoding), **scaling, **plan.uncertainties}


def planned_settings(plan: SavedPlan, recorded: Sequence[Recording], has_couplings: bool) -> list[dict[str, Any]]:
    """The `defaults` of each recording's `Settings`. Those that state no coupling are matched to the stages."""
    for each in recorded:
        if (size := each.header.settings.get("size", plan.size)) != plan.size:
            raise InputError(
                f"{each.name} is of a matrix of size {size}, and {plan.name} is for one of {plan.size}.\n"
                "Give the plan that the recording was made for, or leave out --plan."
            )
        if plan.precondition and "bounds" in each.header.settings and "precondition" not in each.header.settings:
            raise InputError(
                f"{plan.name} is for a preconditioned matrix, and {each.name} describes one that is not.\nLeave out "
                f"--plan. Or if its readouts are of the scaled matrix, add '# precondition: {plan.precondition}'."
            )
    shared = planned_matrix(plan) | {"squeezing_db": plan.squeezing_db, "hardware": plan.device}
    couplings = {} if has_couplings else _matched(plan, recorded)
    return [shared | ({"coupling": couplings[place]} if place in couplings else {}) for place in range(len(recorded))]


def _matched(plan: SavedPlan, recorded: Sequence[Recording]) -> dict[int, float]:
    """By their lengths, if those are exactly the planned ones, and otherwise in their order."""
    bare = {place: each.count for place, each in enumerate(recorded) if not each.header.settings.keys() & STAGE_KEYS}
    stated = [each.header.settings.get("coupling", math.inf) for each in recorded]
    stages = list(plan.stages)
    if len(stages) == 1:
        stages *= len(bare)
    elif len(bare) != len(stages):
        stages = [each for each in stages if all(abs(other / each.coupling - 1) > _SAME_COUPLING for other in stated)]
    if bare and len(bare) != len(stages):
        raise InputError(
            f"{plan.name} has {len(plan.stages)} stages, and it is not clear which of them the {len(bare)} recordings "
            "without a stated coupling are.\nGive one recording for each stage, from coarse to fine, or give "
            f"--couplings. The plan's are {','.join(repr(each.coupling) for each in plan.stages)}."
        )
    places = list(bare)
    if sorted(bare.values()) == sorted(each.shots for each in stages):
        places, stages = sorted(bare, key=bare.__getitem__), sorted(stages, key=lambda each: each.shots)
    return {place: stage.coupling for place, stage in zip(places, stages, strict=False)}
