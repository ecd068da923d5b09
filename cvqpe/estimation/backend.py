"""All that the estimator sees of the outside: which settings there are, what a shot costs, and readouts."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Sequence
from typing import NamedTuple, Protocol

from cvqpe.core.arrays import Floats
from cvqpe.core.bounds import Bounds
from cvqpe.estimation.bracket import Bracket
from cvqpe.estimation.readouts import Readouts
from cvqpe.estimation.risk import RiskLedger
from cvqpe.pointers.response import Response

# Tuning: seconds for one round of a search that may be hopeless, as for a sum that cannot be told from 0.
PATIENCE = 3.0


class SourceError(NamedTuple):
    """How a source of readouts departs from its responses, in the mean of f.

    Attributes:
        lower, upper: bounds on how far that moves each side of a bracket.
        unmodeled, circuit: the signed parts that come from a device unlike its calibration, and from a Trotter
            circuit. Only a simulator knows them.
    """

    lower: float = 0.0
    upper: float = 0.0
    unmodeled: float = 0.0
    circuit: float = 0.0

    @property
    def largest(self) -> float:
        return max(self.lower, self.upper)


class Uncertainty(Hashable, Protocol):
    """Limits on the true responses: each of `axes` errors is anywhere from −1 to 1, and the same at every stage."""

    @property
    def axes(self) -> int: ...

    def member(self, response: Response, errors: tuple[float, ...]) -> Response:
        """The true response with these errors. Its channel is on the bins of `response`."""

    def shift(self, response: Response, eigenvalues: Floats) -> Floats:
        """The farthest that each eigenvalue's readouts can be from their stated place, in A's units."""


class Experiment(ABC):
    """A source of independent shots at each of a few settings, from coarse to fine."""

    responses: tuple[Response, ...]

    @abstractmethod
    def draw(self, stage: int, shots: int) -> Readouts:
        """That many new shots. Only a recording may run out and give fewer."""

    def expect(self, shots: Sequence[float]) -> None:  # noqa: B027
        """Raise `TooLargeError` now if this many more shots of each stage could not be delivered."""

    def error(self, bracket: Bracket) -> SourceError:
        return SourceError()


class Backend(ABC):
    """A pointer and a register, from which experiments are set up. Only `preview` and `prepare` must be written.

    Attributes:
        tunable: if False, every resolution asked for gives the same response.
        finest_resolution: that of the strongest coupling allowed.
        most_stages: the most settings that one experiment can have.
        largest_round: the most shots that the paper's method may draw at once. Only recordings set it.
        uncertainty: that of the responses, if they are not known exactly.
    """

    bounds: Bounds
    tunable: bool = True
    finest_resolution: float = 0.0
    most_stages: float = math.inf
    largest_round: float = math.inf
    uncertainty: Uncertainty | None = None

    @abstractmethod
    def preview(self, resolution: float) -> Response:
        """About the response that this resolution would give, cheap to evaluate."""

    @abstractmethod
    def prepare(self, resolutions: Sequence[float], tolerance: float, *, is_pilot: bool = False) -> Experiment:
        """An experiment at these resolutions, whose own error is a small part of `tolerance`."""

    def cost(self, response: Response) -> float:
        """That of one shot, in any one unit."""
        return response.duration

    def charged(self, risks: RiskLedger) -> RiskLedger:
        """The ledger, with the risk entered that the experiments so far exceed their stated `error`."""
        return risks

    def offers(self, resolution: float) -> bool:
        """Whether an experiment could be prepared at a resolution that the settings allow."""
        return True

    def check_cost(self, request: Callable[[float, float], tuple[float, float]]) -> None:  # noqa: B027
        """Raise `TooLargeError` now if the final run would exceed the time or memory limit.

        `request` maps the mean and standard deviation of f over the spectrum to that run's resolution and tolerance.
        """

    def within(self, seconds: float, response: Response) -> tuple[float, float]:
        """About the most shots, and the finest tolerance, that could be delivered in this time."""
        return math.inf, 0.0
