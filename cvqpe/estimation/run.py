"""A confidence interval from rounds of shots, which stays valid however the run decides to stop.

It is a betting interval (Waudby-Smith and Ramdas, J. R. Stat. Soc. B 86, 2024). Before a round, fix its bracket, the
shots N_l of each stage, and a stake Λ with s_l·g_l⁺ < 1, where s_l = Λ/N_l. If μ_l is the true mean of g_l⁺, then

    Π over the shots of (1 − s_l·g_l⁺)·exp(s_l·μ_l)

is a nonnegative supermartingale, so by Ville's inequality it ever reaches 2/risk with probability at most risk/2. A
whole round adds Λ·Σ_l μ_l to its logarithm, and that sum with the bracket's constant is at least the mean of f. This
gives the upper limit in closed form, and the lower one mirrors it.

The interval rests on the scores' known ranges. A sample variance would be too small when a rare eigenvalue was missed.
"""

import math
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from cvqpe.core.arrays import Floats
from cvqpe.estimation.backend import SourceError
from cvqpe.estimation.bracket import Bracket
from cvqpe.estimation.readouts import Readouts
from cvqpe.estimation.risk import RiskLedger
from cvqpe.pointers.response import Response

# Tuning.
_ROUNDING = 1e-12
_MOST_LOOKS, _MOST_BINS = 256, 2**17

_SIGNS = np.array([-1.0, 1.0])


class Round(NamedTuple):
    """Each stage's readouts. Their numbers, the bracket and the stake were fixed before any of them was seen."""

    bracket: Bracket
    error: SourceError
    stake: float
    readouts: tuple[Readouts, ...]


class Look(NamedTuple):
    """The state of a run after a round."""

    shots: int
    mean: float
    low: float
    high: float


class Run:
    """The evidence of whole rounds about the mean of f. Each round counts in proportion to its stake.

    Attributes:
        bracket: that of the last round.
        readouts: all those of each response, for a plot. Very many bins are merged, as is a very long `history`.
    """

    bracket: Bracket

    def __init__(self, risks: RiskLedger) -> None:
        self.risks, self.stake, self.shots = risks, 0.0, 0
        self.history: list[Look] = []
        self.readouts: dict[Response, Readouts] = defaultdict(Readouts)
        self._means, self._limits, self._errors = np.zeros(2), np.zeros(2), np.zeros(len(SourceError()))
        self._moments: dict[tuple[Bracket, int], Floats] = defaultdict(lambda: np.zeros(4))

    def add(self, round_: Round) -> None:
        self.bracket, error, stake, _ = round_
        sides = self.bracket.sides
        constants = np.array([side.constant for side in sides])
        self.stake += stake
        self._means += stake * constants
        self._limits += stake * constants
        self._errors += stake * np.array(error)
        for stage, readouts in enumerate(round_.readouts):
            shots, counts = readouts.shots, readouts.counts
            values = np.array([side.scores[stage](readouts.bins) for side in sides])
            self._means += stake / shots * (values @ counts)
            self._limits -= _SIGNS * (np.log1p(-stake / shots * _SIGNS[:, None] * values) @ counts)
            middle = values.mean(axis=0)
            self._moments[self.bracket, stage] += shots, middle @ counts, middle**2 @ counts, stake**2 / shots
            response = self.bracket.responses[stage]
            self.readouts[response] = (self.readouts[response] + readouts).within(_MOST_BINS)
            self.shots += shots
        self.history.append(Look(self.shots, self.mean, *self.interval()))
        if len(self.history) > _MOST_LOOKS:
            del self.history[_MOST_LOOKS // 8 : -1 : 2]

    @property
    def mean(self) -> float:
        """The point of the bracket that is nearest to the interval's middle."""
        below, above = sorted((self._means / self.stake).tolist())
        middle = min(max(float(self._limits.mean()) / self.stake, below), above)
        return min(max(middle, self.bracket.extremes[0]), self.bracket.extremes[1])

    @property
    def bias(self) -> float:
        """The bracket's gap from `mean`: the most that the pointer's width can move that, on the spectrum seen."""
        below, above = (self._means / self.stake).clip(*self.bracket.extremes).tolist()
        return max(self.mean - below, above - self.mean, 0)

    @property
    def error(self) -> SourceError:
        return SourceError(*(self._errors / self.stake).tolist())

    @property
    def systematic(self) -> float:
        return self.bias + self.error.largest

    @property
    def finest(self) -> Response:
        """The response of the last round's finest stage."""
        return self.bracket.responses[-1]

    @property
    def stderr(self) -> float:
        """Of `mean`. A score that had only one shot counts with the largest variance that its range allows."""
        variance = 0.0
        for (bracket, stage), (shots, first, second, weight) in self._moments.items():
            widest = max(side.scores[stage].span for side in bracket.sides)
            variance += weight * (max(second - first**2 / shots, 0) / (shots - 1) if shots > 1 else widest**2 / 4)
        return math.sqrt(variance) / self.stake

    def interval(self, share: float = 1.0) -> tuple[float, float]:
        """Holds the mean of f, after every round at once, but with a probability of share·risk."""
        low, high = self._ends(share).clip(*self.bracket.extremes).tolist()
        return min(low, self.mean), max(high, self.mean)

    def _ends(self, share: float) -> Floats:
        margins = self._errors[:2] + math.log(2 / (share * self.risks.shots))
        return (self._limits + _SIGNS * margins) / self.stake

    @property
    def is_contradictory(self) -> bool:
        """Whether the lower limit is above the upper, so that one of them is certainly wrong."""
        low, high = self._ends(1.0)
        return bool(low - high > _ROUNDING * max(map(abs, self.bracket.extremes)))

    @property
    def half_width(self) -> float:
        """The distance from the mean to the farther end of the interval."""
        _, mean, low, high = self.history[-1]
        return max(mean - low, high - mean)
