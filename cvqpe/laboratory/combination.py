"""One interval from recordings whose lengths were fixed beforehand, each setting being a stage of one bet.

The scores and the stakes depend only on the settings, the lengths, and a leading part of each recording that is left
out of the interval. So nothing that is counted has steered the bet.
"""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from cvqpe.core.arrays import Floats
from cvqpe.estimation.backend import SourceError, Uncertainty
from cvqpe.estimation.brackets.design import Design, Designer
from cvqpe.estimation.brackets.fit import FLAT_BEYOND, Fit
from cvqpe.estimation.brackets.guess import SpectrumGuess
from cvqpe.estimation.brackets.traces import KnownMoments
from cvqpe.estimation.functions import SpectralFunction
from cvqpe.estimation.readouts import Readouts
from cvqpe.estimation.risk import RiskLedger
from cvqpe.estimation.run import Round
from cvqpe.pointers.response import Response

# Validity: look k has this share of the risk that the looks before it left, so all of them together never exceed it.
_LOOK_SHARE = 0.8

# Tuning.
_LEADING_SHARE, _LEADING_SHARE_IF_SHORT = 32, 8  # a recording's length over that of its leading part
_FEW_LEADING, _MOST_LEADING = 128, 2**18
_OUTNUMBERED = 32  # a stage adds nothing beside a finer one with this many times its shots
_RELIEVED = 4  # a coarser stage with this many times the shots takes over the bulk of the spectrum
_FIRST_ROUND, _FIRST_SHOTS = 1 / 64, 32  # of all the shots, and those of the shortest stage
LARGEST_ROUND = 2**18  # shots of one stage, which bounds the memory
_ENOUGH_FOR_A_ROUND = 256  # shots of the shortest stage, at which rounding them to whole numbers costs little


def leading_shots(shots: int) -> int:
    """How many of a recording's first readouts only choose the scores."""
    return min(max(shots // _LEADING_SHARE, min(shots // _LEADING_SHARE_IF_SHORT, _FEW_LEADING)), _MOST_LEADING)


def shots_to_record(counted: float) -> int:
    """The length of a recording that leaves this many beside its leading part."""
    shots = math.ceil(counted)
    while (more := math.ceil(counted) + leading_shots(shots)) > shots:
        shots = more
    return shots


def look_share(look: int) -> float:
    return _LOOK_SHARE * (1 - _LOOK_SHARE) ** (look - 1)


def look_risks(confidence: float, look: int = 1) -> RiskLedger:
    """The risk of one analysis, where a missed target may be followed by more shots and another."""
    return RiskLedger.at(confidence).part(look_share(look))


def designer_for(
    function: SpectralFunction,
    risk: float,
    seen: dict[Response, Readouts],
    shots: int,
    moments: KnownMoments | None,
    uncertainty: Uncertainty | None,
) -> Designer:
    """For about this many shots, with the spectrum guessed from the readouts `seen`."""
    guess = SpectrumGuess({response: (readouts, response) for response, readouts in seen.items() if readouts.shots})
    designer = Designer(function, risk, 0.3 / math.sqrt(shots), moments=moments, uncertainty=uncertainty, guess=guess)
    finest = min(seen, key=lambda response: response.nominal_width)
    return replace(designer, level=guess.moments(designer.mesh(finest)).level)


def worth_counting(shots: Counter[Response]) -> list[Response]:
    """The stages, from coarse to fine, without those that would only slow the design down."""
    ordered = sorted(shots, key=lambda response: -response.nominal_width)
    return [
        response
        for place, response in enumerate(ordered)
        if _OUTNUMBERED * shots[response] > max(shots[finer] for finer in ordered[place:])
    ]


def fixed_design(designer: Designer, responses: Sequence[Response], shots: Sequence[float] | Floats) -> Design:
    """The checked design that makes the most of these shots of each stage. The responses go from coarse to fine."""
    reaches = [
        min(
            (FLAT_BEYOND * responses[other].nominal_width for other in range(stage) if shots[other] > _RELIEVED * own),
            default=math.inf,
        )
        for stage, own in enumerate(shots)
    ]
    fit = Fit(designer.mesh(responses[-1]), responses, designer.moments, designer.uncertainty, reaches=reaches)
    return designer.checked_for(fit, np.array(shots, dtype=float))


def staked(design: Design, error: SourceError, readouts: Sequence[Readouts]) -> Round:
    """A round with the largest stake that every stage's shots allow."""
    stake = min(each.shots / per_stake for each, per_stake in zip(readouts, design.solution.shots, strict=True))
    return Round(design.bracket, error, float(stake), tuple(readouts))


def round_sizes(shots: Sequence[int]) -> Iterator[list[int]]:
    """Each stage's shots in each round. The rounds double, so that a plot can show the convergence.

    They go on past the total, since a file may hold a few more readouts than were counted.
    """
    largest = max(LARGEST_ROUND / max(shots), _ENOUGH_FOR_A_ROUND / min(shots))
    done, step = 0.0, max(_FIRST_ROUND, _FIRST_SHOTS / min(shots))
    while True:
        step = min(max(step, done), largest, 1)
        end = 1.0 if done < 1 < done + 1.5 * step else done + step
        yield [round(end * each) - round(done * each) for each in shots]
        done = end
