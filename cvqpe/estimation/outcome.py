"""What a method returns."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

from cvqpe.estimation.backend import Experiment
from cvqpe.estimation.brackets.guess import SpectrumGuess
from cvqpe.estimation.functions import SpectralFunction
from cvqpe.estimation.run import Round, Run
from cvqpe.estimation.transforms import MeanTransform
from cvqpe.pointers.response import Response


@dataclass(frozen=True, kw_only=True)
class Outcome:
    """
    Attributes:
        run, rounds: the evidence, and the rounds that make it up. None of a recording's are kept.
        experiment: that of the last round.
        shots: all that were taken at each setting, those that only chose the settings included.
        rescored: the evidence of some of the rounds about another function. Its scores are chosen without a look at
            their readouts, so it is as valid.
        guess: from readouts that came before all but the first `guessed_rounds` rounds.
        extend: takes this share more of the shots, if any are left.
        explain: why a run on these readouts misses the target, for the sum that a transform gives.
        paper_bound: the paper's bound on the rms error of the mean.
    """

    run: Run
    rounds: list[Round]
    experiment: Experiment
    shots: Counter[Response]
    converged: bool
    rescored: Callable[[SpectralFunction, Sequence[Round]], Run]
    guess: SpectrumGuess
    guessed_rounds: int = 0
    extend: Callable[[float], bool] = lambda share: False
    explain: Callable[[Run, MeanTransform], str] = lambda run, transform: ""
    warnings: list[str] = field(default_factory=list)
    restarts: int | None = None
    clipped_readouts: int | None = None
    paper_bound: float | None = None

    @property
    def setup_shots(self) -> int:
        return self.shots.total() - self.run.shots
