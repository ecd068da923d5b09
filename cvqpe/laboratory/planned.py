"""What `analyze` and `measure` take from a saved plan, so that no figure is copied by hand."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from typing import Any

from cvqpe.core.errors import InputError
from cvqpe.devices.saved_plan import SavedPlan
from cvqpe.laboratory.reading import Recording

STAGE_KEYS = ("coupling", "bits")  # the settings that differ from stage to stage

# Tuning: a coupling that is this close to a stage's, relatively, is that stage as it was dialled in.
_SAME_COUPLING = 0.01


def planned_function(plan: SavedPlan | None, function: Any) -> Any:
    """The one given, or else the plan's, or else log."""
    if function is None and plan and plan.function is None:
        raise InputError(f"{plan.name} is for a Python function, which it cannot hold.\nGive that as --function.")
    return (plan.function if plan else "log") if function is None else function


def planned_options(plan: SavedPlan | None, options: Mapping[str, Any], **more: Any) -> dict[str, Any]:
    """The user's options, over the plan's target and `more` of its settings. References are at its finest stage."""
    if plan is None:
        return dict(options)
    is_implied = options.get("reference") and "coupling" not in options
    return plan.under(
        options, {**plan.target, "reference_coupling": plan.stages[-1].coupling if is_implied else None, **more}
    )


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
