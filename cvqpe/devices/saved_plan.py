"""A saved plan: what `cvqpe plan --json` prints, read back as the settings of a run.

Version 1 reads the keys that `_read` names. All others are the plan's forecasts, and are ignored.
"""

import json
import math
import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, NamedTuple, TypedDict

from cvqpe.core import checks
from cvqpe.core.bounds import Bounds
from cvqpe.core.errors import InputError
from cvqpe.devices.device import FIGURES, Device
from cvqpe.formats.content import decoded, plain_text, read_bytes
from cvqpe.options.declaration import Option, panel
from cvqpe.pointers.catalog import flat_settings
from cvqpe.pointers.encoding import Encoding
from cvqpe.pointers.noise import NOISE_OPTIONS
from cvqpe.pointers.qumode.gaussian import UNCERTAINTIES

VERSION = 1

# Tuning: a larger file is refused.
_MOST_BYTES = 2**20

_AGAIN = "Save the plan again, with `cvqpe plan ... --json > plan.json`."


@panel("Plan")
class SavedPlanOptions(TypedDict, total=False):
    plan: Annotated[
        Any,
        Option(
            "Take the settings from a saved plan. Other options override them. Python also takes a Plan or its dict.",
            "FILE",
            flag_type=Path,
        ),
    ]


class PlannedShots(NamedTuple):
    """One stage: its coupling, and all the shots to record at it."""

    coupling: float
    shots: int


@dataclass(frozen=True, kw_only=True)
class SavedPlan:
    """A run of a squeezed qumode. Readouts have ħ = 1.

    Attributes:
        name: the file's, for messages.
        function: as `--function` takes it. None if the plan was for a Python function.
        encoding, squeezing_db: those of every stage. The squeezing is the source's, before any loss.
        stages: from coarse to fine. None is only a pilot.
        device: its noise and limits, with whatever the plan's options overrode.
        uncertainties: those of `gain_uncertainty`, `width_uncertainty` and `offset_uncertainty` that are above 0.
        vacuum_shots, reference_shots: the length of a vacuum trace, or else of each of two references.
        logdet_offset: the log-determinant that `precondition` took out.
    """

    name: str
    feasible: bool
    function: str | None
    size: int
    bounds: Bounds
    encoding: Encoding
    squeezing_db: float
    stages: tuple[PlannedShots, ...]
    epsilon: float
    atol: float
    confidence: float
    device: Device
    uncertainties: Mapping[str, float]
    vacuum_shots: int
    reference_shots: int
    precondition: str | None
    logdet_offset: float

    @property
    def target(self) -> dict[str, float]:
        """As options."""
        return {"epsilon": self.epsilon, "atol": self.atol, "confidence": self.confidence}

    @property
    def warnings(self) -> list[str]:
        return [] if self.feasible else [f"{self.name} is infeasible, so its settings are only its best attempt."]

    def shot_settings(self, options: Mapping[str, Any]) -> dict[str, Any]:
        """The options that give the plan's B and squeezing to a function that has the matrix.

        B follows from the bounds, so the plan's shift is left out if the user's `options` encode in another way.
        """
        shift = round(self.encoding.shift - Encoding.named("centered", self.bounds).shift, 9)
        return {
            "bounds": tuple(self.bounds),
            "precondition": self.precondition,
            "shift": None if "encoding" in options else shift or None,
            "squeezing_db": self.squeezing_db,
        }

    def mismatches(self, size: int) -> list[str]:
        return [f"{self.name} is for {self.size} rows, and the matrix has {size}."] * (size != self.size)

    def under(self, options: Mapping[str, Any], settings: Mapping[str, Any]) -> dict[str, Any]:
        """The user's `options`, with those of the plan's `settings` that they leave open.

        Any way of giving the target or the pointer's state replaces the plan's as a whole.
        """
        replaced = set[str]()
        if options.keys() & {"epsilon", "atol"}:
            replaced |= {"epsilon", "atol"}
        if options.keys() & {"measured_squeezing_db", "pointer_state"} or flat_settings(options.get("pointer")):
            replaced.add("squeezing_db")
        kept = {name: value for name, value in settings.items() if value is not None and name not in replaced}
        return kept | {name: value for name, value in options.items() if name != "plan"}


def load_plan(plan: Any) -> SavedPlan:
    """From a path, a `Plan`, or the dict of one."""
    if isinstance(plan, SavedPlan):
        return plan
    if isinstance(plan, str | os.PathLike):
        name, document = os.fsdecode(plan), _parsed(Path(plan))
    elif isinstance(plan, Mapping) or hasattr(plan, "_saved"):
        name, document = "The plan", plan if isinstance(plan, Mapping) else plan._saved()
    else:
        raise InputError(f"--plan must be a path, a Plan or its dict; got {type(plan).__name__}.\n{_AGAIN}")
    if not isinstance(document, Mapping) or "feasible" not in document:
        raise InputError(f"{name} is not a plan.\n{_AGAIN}")
    if "version" not in document:
        raise InputError(f"{name} has no version, so it is from a cvqpe whose plans could not be read back.\n{_AGAIN}")
    if type(version := document["version"]) not in (int, float):
        raise InputError(f"{name}: version must be a number, with no quotes; got {version!r:.60}.\n{_AGAIN}")
    if version != VERSION:
        raise InputError(
            f"{name} has version {version!r}, and this cvqpe reads plans of version {VERSION}.\n"
            "Upgrade cvqpe, or make the plan again."
        )
    try:
        return _read(name, _PlanEntry("", document))
    except InputError as refusal:
        raise InputError(f"{name}: {str(refusal).splitlines()[0]}\nCorrect that. Or: {_AGAIN}") from None


def _parsed(path: Path) -> Any:
    text = decoded(plain_text(read_bytes(path, _MOST_BYTES), path))
    try:
        return json.loads(text, object_pairs_hook=_without_repeats)
    except json.JSONDecodeError as error:
        place, cause = f"{path}, line {error.lineno}, column {error.colno}", error.msg.removesuffix(" at").lower()
        raise InputError(f"{place}: this is not JSON ({cause}).\n{_AGAIN}") from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} cannot be read as a plan: {str(error)[:80]}.\n{_AGAIN}") from None


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for key, value in pairs:
        if key in found and found[key] != value:
            raise ValueError(f"{key} is given twice, with different values")
        found[key] = value
    return found


class _PlanEntry(NamedTuple):
    """A part of the document, which a refusal names by its `place`."""

    place: str
    value: Any

    def keys(self) -> list[str]:
        if not isinstance(self.value, Mapping):
            raise InputError(f"{self.place} must be an object; got {self.value!r:.60}.")
        return list(self.value)

    def at(self, key: str) -> "_PlanEntry":
        place = f"{self.place}.{key}".lstrip(".")
        if key not in self.keys():
            raise InputError(f"{place} is missing.")
        return _PlanEntry(place, self.value[key])

    def entries(self, most: int, least: int = 1) -> list["_PlanEntry"]:
        if not isinstance(self.value, list | tuple) or not least <= len(self.value) <= most:
            count = most if least == most else f"{least} to {most}"
            raise InputError(f"{self.place} must be a list of {count} entries; got {self.value!r:.60}.")
        return [_PlanEntry(f"{self.place}[{index}]", each) for index, each in enumerate(self.value)]

    def number(self, low: float = -math.inf, high: float = math.inf, *, exclusive: bool = False) -> float:
        return checks.number(self.place, self.value, low, high, exclusive=exclusive)

    def whole(self, high: float = math.inf) -> int:
        return checks.whole(self.place, self.value, 1, high)

    def text(self) -> str | None:
        if not isinstance(self.value, str | None):
            raise InputError(f"{self.place} must be text or null; got {self.value!r:.60}.")
        return self.value

    def figures(self, options: Mapping[str, Option]) -> dict[str, float]:
        names = [checks.choice(f"Each key of {self.place}", key, options) for key in self.keys()]
        return {name: options[name].check(f"{self.place}.{name}", self.value[name]) for name in names}


def _read(name: str, plan: _PlanEntry) -> SavedPlan:
    low, high = (each.number() for each in plan.at("bounds").entries(2, 2))
    if low >= high:
        raise InputError(f"bounds must ascend; got [{low:g}, {high:g}].")
    if not isinstance(feasible := plan.at("feasible").value, bool):
        raise InputError(f"feasible must be true or false; got {feasible!r:.60}.")
    stages, calibration = plan.at("stages").entries(100), plan.at("calibration")
    squeezing_db, encoding = _shared_settings(stages[-1])
    if any(_shared_settings(stage) != (squeezing_db, encoding) for stage in stages):
        raise InputError("every stage must have the same squeezing_db and encoding.")
    planned = [
        PlannedShots(stage.at("pointer").at("coupling").number(0, exclusive=True), stage.at("shots").whole(1e18))
        for stage in stages
    ]
    if any(planned[place].coupling <= planned[place - 1].coupling for place in range(1, len(planned))):
        raise InputError("the couplings of the stages must ascend.")
    figures = plan.at("device").figures(NOISE_OPTIONS | FIGURES)
    uncertainties = plan.at("uncertainties").figures(dict.fromkeys(UNCERTAINTIES, Option("", within=(0, math.inf))))
    precondition = plan.at("precondition").text()
    device = Device(plan.at("hardware").text() or "the plan's device").having(**figures)
    device.at(1.0)  # checks the figures against each other
    return SavedPlan(
        name=name,
        feasible=feasible,
        function=plan.at("function").text(),
        size=plan.at("n").whole(),
        bounds=Bounds(low, high),
        encoding=encoding,
        squeezing_db=squeezing_db,
        stages=tuple(planned),
        epsilon=plan.at("epsilon").number(0, 1),
        atol=plan.at("atol").number(0),
        confidence=plan.at("confidence").number(0, 1, exclusive=True),
        device=device,
        uncertainties={key: value for key, value in uncertainties.items() if value},
        vacuum_shots=calibration.at("vacuum_shots").whole(),
        reference_shots=calibration.at("reference_shots").whole(),
        precondition=None if precondition is None else checks.choice("precondition", precondition, ["jacobi"]),
        logdet_offset=plan.at("logdet_offset").number(),
    )


def _shared_settings(stage: _PlanEntry) -> tuple[float, Encoding]:
    encoding = stage.at("encoding")
    scale, shift = encoding.at("scale").number(0, exclusive=True), encoding.at("shift").number()
    return round(stage.at("pointer").at("squeezing_db").number(0, 100), 12), Encoding(scale, shift)
