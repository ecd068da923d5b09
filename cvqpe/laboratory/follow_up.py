"""What to record next, when recordings miss their target.

The settings and the shots are chosen from the recordings' leading parts alone. The counted readouts decide only whether
there is another look, so each look's interval is still that of lengths fixed beforehand.
"""

import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from cvqpe.core.errors import InputError
from cvqpe.estimation.brackets.design import Design, Designer
from cvqpe.estimation.target import Target
from cvqpe.estimation.transforms import MeanTransform
from cvqpe.laboratory import combination
from cvqpe.laboratory.calibration import Correction
from cvqpe.laboratory.forecast import MARGIN, MOST_READOUTS, rounded_up
from cvqpe.laboratory.instrument import InstrumentSetting
from cvqpe.laboratory.playback import Described, RecordedBackend
from cvqpe.laboratory.settings import Settings
from cvqpe.operators.domains import ANYWHERE
from cvqpe.pointers.response import Response

# Tuning.
_OCTAVES = (1, 2, 3, 4, 6, 8, 11, 14, 18, 24)  # by which a new setting may be finer than the finest so far
_ALIKE = 1.9  # the ratio of two resolutions
_WORTH_A_SETTING = 2  # the factor on the cost that a new setting must save
_WORTH_FINER = 1.2  # the same for a still finer one, since a device has to reach it
_CAUTION = 0.65  # on the half-width aimed at, for each earlier advice that fell short
_COSTLY, _AFFORDABLE = 0.4, 0.2  # shares of the allowed error, that a calibration takes and that a longer one should
_FEWEST_SHOTS = 200  # of a new recording


@dataclass(frozen=True)
class NextRecording:
    """
    Attributes:
        setting: what to dial in. It is None if the recordings' settings were never stated.
        same_as: the name of a recording that has this setting already, if one does.
    """

    shots: int
    setting: InstrumentSetting | None
    same_as: str | None

    def _place(self) -> str:
        if self.setting is None:
            return f"at the setting of {self.same_as}"
        return f"at {self.setting}" + ("" if self.same_as else ", which is a new setting")


class Advice(NamedTuple):
    """`calibration_times` is the length of a new calibration over that of the present one, or 0 if that will do."""

    recordings: list[NextRecording]
    calibration_times: int


def calibration_times(correction: Correction, error: float, allowed: float) -> int:
    """As in `Advice`, for a calibration that widens the interval by `error`. It is 0 if stated limits dominate."""
    measured, whole = correction.statistical, correction.limits
    if not measured or not whole or measured.gain < whole.gain / 2 or measured.offset < whole.offset / 2:
        return 0
    return rounded_up((error / (_AFFORDABLE * allowed)) ** 2) if error > _COSTLY * allowed > 0 else 0


@dataclass(frozen=True)
class FollowUp:
    """
    Attributes:
        designer: it knows only the leading parts.
        shots: the counted ones of each stage, from coarse to fine.
        look: the number of the next look.
    """

    designer: Designer
    backend: RecordedBackend
    shots: Counter[Response]
    look: int

    @cached_property
    def sources(self) -> dict[Response, Described]:
        """The stages that may get more shots. Of several that are much alike, only the finest is dialled in again."""
        kept: list[Response] = []
        for response in reversed(self.shots):
            if not kept or response.nominal_width > _ALIKE * kept[0].nominal_width:
                kept.insert(0, response)
        return {response: self.backend.sources[response] for response in kept}

    def advice(self, transform: MeanTransform, target: Target, source_error: float) -> Advice:
        """What should meet the target, beside the present recordings. It is empty if nothing would."""
        room = self._tolerance(transform, target) - source_error
        if room <= 0:
            return Advice([], 0)
        later = combination.look_share(self.look) / combination.look_share(self.look - 1)
        designer, correction = replace(self.designer, risk=later * self.designer.risk), self.backend.correction
        if times := calibration_times(correction, self._calibration_error(), room):
            designer = replace(designer, uncertainty=correction.lengthened(times))
        for aim in dict.fromkeys((room * _CAUTION ** (self.look - 2), room)):
            if (design := self._reaching(designer, aim)) is not None:
                return Advice(self._recordings(*design, is_enough=bool(times)), times)
        return Advice([], times)

    def _calibration_error(self) -> float:
        if self.backend.correction.statistical is None:
            return 0.0
        shots = np.array(list(self.shots.values()), dtype=float)
        designers = self.designer, replace(self.designer, uncertainty=None)
        widths = [each.narrowest(each.fit(list(self.shots), math.inf), shots).half_width for each in designers]
        return widths[0] - widths[1]

    def _reaching(self, designer: Designer, room: float) -> tuple[Design, dict[Response, Response]] | None:
        """The design that costs least beyond the present shots, with the stated response of each of its stages."""
        finest = list(self.sources.values())[-1]
        device, stated = finest.known.device, {response: each.stated for response, each in self.sources.items()}

        def cost(response: Response) -> float:
            has_rate = device is not None and "coupling_rate_hz" in device.values
            return (has_rate and device and device.shot_seconds(stated[response].coupling)) or stated[response].duration

        designer = replace(designer, cost=cost)
        best = designer.quickest(designer.fit(list(self.sources), room), room, MOST_READOUTS)
        least, last = self._further_cost(best) / _WORTH_A_SETTING, math.inf
        for finer in _finer(finest):
            stated[response := self.backend.correction.applied(finer)] = finer
            design = designer.quickest(designer.fit([*self.sources, response], room), room, MOST_READOUTS)
            if (further := self._further_cost(design)) < least:
                best, least = design, further / _WORTH_FINER
            elif last < math.inf and further * _WORTH_FINER > last:
                break
            last = further
        is_reached = best.is_enough and (best := designer.checked(best.fit, room, MOST_READOUTS)).is_enough
        return (best, stated) if is_reached else None

    def _recordings(self, best: Design, stated: dict[Response, Response], *, is_enough: bool) -> list[NextRecording]:
        """`is_enough` says whether the present shots may be, which they are not if nothing else changes."""
        lacking = self._lacking(best)
        if not (lacking.any() or is_enough):
            lacking = np.array([self.shots[each] for each in best.fit.responses])
        return [
            self._next(response, stated[response], shots)
            for response, shots in zip(best.fit.responses, lacking, strict=True)
            if shots >= 1
        ]

    def worded(self, advice: Advice) -> str:
        """If the files do not state their couplings, it lists those too."""
        (recordings, times), flags = advice, f"--look {self.look}"
        parts = [f"{each.shots:,} more readouts {each._place()}" for each in recordings]
        parts += [f"a new calibration with {times:,} times the shots"] * bool(times)
        new = [each.setting.coupling for each in recordings if each.setting and each.setting.coupling]
        every = [*(float(each.stated.coupling) for each in self.backend.recordings), *new]
        is_bare = any("coupling" not in each.recording.header.settings for each in self.backend.recordings)
        is_digital = any(each.stated.discrete for each in self.backend.recordings)
        if is_bare and not is_digital and new and len(set(every)) > 1:
            flags += f" and --couplings {','.join(map(repr, every))}"
        again = "Put them in new files, and analyse the old and the new together" if recordings else "Analyse again"
        return f"It needs about {', and '.join(parts)}. {again} with {flags}."

    def _tolerance(self, transform: MeanTransform, target: Target) -> float:
        """A relative target is tighter if the sum turns out smaller than the leading parts suggest."""
        guess = self.designer.guess
        mean, variance, _, _ = guess.moments(self.designer.mesh(list(self.sources)[-1]))
        error = math.sqrt(variance / (1 + sum(readouts.shots for readouts, _ in guess.seen.values())))
        return max(transform.allowed_within(target, mean, error)[0], transform.allowed(target, mean) / 2)

    def _lacking(self, design: Design) -> np.ndarray:
        return (MARGIN * design.shots - [self.shots[each] for each in design.fit.responses]).clip(0)

    def _further_cost(self, design: Design) -> float:
        return float(self._lacking(design) @ design.costs) if design.is_enough else math.inf

    def _next(self, response: Response, stated: Response, counted: float) -> NextRecording:
        source, shots = self.sources.get(response), rounded_up(max(combination.shots_to_record(counted), _FEWEST_SHOTS))
        known = (source or list(self.sources.values())[-1]).known
        setting = None if known.nominal & {"coupling", "encoding"} else InstrumentSetting.of(stated)
        if setting and known.nominal:
            setting = replace(setting, squeezing_db=None, resolution=response.resolution)
        return NextRecording(shots, setting, source and source.recording.name)


def _finer(finest: Described) -> Iterator[Response]:
    """Stated responses with a stronger coupling or more bits, as far as the device's limits allow."""
    known = finest.known
    if known.nominal & {"coupling", "encoding"} or not finest.stated.shift_invariant:
        return
    reached = 0.0
    for octaves in _OCTAVES:
        response = _within_limits(known, octaves)
        if response is not None:
            reached = octaves
            yield response
            continue
        beyond: float = octaves
        for _ in range(6):
            middle = (reached + beyond) / 2
            nearer = _within_limits(known, middle)
            reached, beyond, response = (reached, middle, response) if nearer is None else (middle, beyond, nearer)
        if response is not None and response.nominal_width < finest.stated.nominal_width:
            yield response
        return


def _within_limits(known: Settings, octaves: float) -> Response | None:
    if "bits" in known.values:
        change = {"bits": known.values["bits"] + int(octaves)}
    else:
        change = {"coupling": float(f"{known.number('coupling') * 2**octaves:.3g}")}
    try:
        response = known.at(**change).response(ANYWHERE)
    except InputError:  # beyond double precision, or the most bits
        return None
    limits = {**(known.device.values if known.device else {}), **known.values}
    is_too_strong = response.coupling > limits.get("max_coupling", math.inf)
    is_too_bright = (response.report(0.0, 0.0).peak_photons or 0) > limits.get("max_photons", math.inf)
    return None if is_too_strong or is_too_bright else response
