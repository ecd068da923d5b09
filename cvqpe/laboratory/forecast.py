"""What a finished run would have given with an exactly known response, or with more readouts. No bound rests on it."""

import math
from dataclasses import replace
from functools import cached_property

from cvqpe.estimation.backend import SourceError, Uncertainty
from cvqpe.estimation.brackets.design import Designer
from cvqpe.estimation.brackets.traces import KnownMoments
from cvqpe.estimation.plain import PlainRun, plain_bracket
from cvqpe.estimation.risk import RiskLedger
from cvqpe.estimation.run import Run
from cvqpe.estimation.target import Target
from cvqpe.estimation.transforms import MeanTransform
from cvqpe.laboratory.combination import designer_for, fixed_design, staked

# Tuning.
MOST_READOUTS = 1e12
MARGIN = 1.5  # on the readouts: another recording has another mean and variance


def redesigned(run: Run, designer: Designer) -> Run:
    """The readouts of the run's last stages as one round, under the best bracket that this designer finds."""
    responses = run.bracket.responses
    readouts = tuple(run.readouts[each] for each in responses)
    design, other = fixed_design(designer, responses, [each.shots for each in readouts]), Run(RiskLedger(designer.risk))
    other.add(staked(design, SourceError(), readouts))
    return other


class Forecast:
    """`moments` and `uncertainty` are those that the run had."""

    def __init__(self, run: Run, moments: KnownMoments | None = None, uncertainty: Uncertainty | None = None) -> None:
        self.run, self._moments, self._uncertainty = run, moments, uncertainty

    @cached_property
    def _designer(self) -> Designer:
        """It guesses the spectrum from all the run's readouts."""
        run = self.run
        return designer_for(
            run.bracket.function, run.risks.shots, run.readouts, run.shots, self._moments, self._uncertainty
        )

    @cached_property
    def calibration_error(self) -> float:
        """The part of the bias bound on the mean that an exactly known response would save."""
        run = self.run
        if self._uncertainty is None:
            return 0.0
        if isinstance(run, PlainRun):
            return max(run.bias - plain_bracket(run.finest, run.bracket.function).upper.constant, 0)
        return max(run.bias - redesigned(run, replace(self._designer, uncertainty=None)).bias, 0)

    def readouts_needed(self, transform: MeanTransform, target: Target, source_error: float) -> int | None:
        """How many readouts at the run's finest setting would meet the target, or None if no recording could.

        More readouts get other scores, with a smaller gap and more variance, so this is not a matter of 1/√N.
        `source_error` is the error in the mean that no readouts reduce.
        """
        run = self.run
        # A relative target is tighter if the sum turns out smaller.
        least = transform.allowed_within(target, run.mean, 2 * run.stderr)[0]
        room = max(least, transform.allowed(target, run.mean) / 4) - source_error
        if room <= 0:
            return None
        design = self._designer.checked(self._designer.fit([run.finest], room), room, MOST_READOUTS)
        return rounded_up(MARGIN * float(design.shots.sum())) if design.is_enough else None


def rounded_up(count: float) -> int:
    """To two digits."""
    unit = 10 ** max(math.floor(math.log10(count)) - 1, 0)
    return math.ceil(count / unit) * unit
