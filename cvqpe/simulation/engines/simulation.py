"""What an engine returns: the pointer's final state, and bounds on the engine's own error."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from cvqpe.core.arrays import Floats, Integers
from cvqpe.estimation.functions import SpectralFunction
from cvqpe.estimation.trotter_report import TrotterReport
from cvqpe.pointers.response import FinalState, Mixture, Response

Function = Callable[[Floats], Floats]


class Simulation(ABC):
    """The register in the state I/n, coupled to a pointer, as one engine has computed it."""

    engine: str  # the name that results show

    @abstractmethod
    def final_state(self, response: Response) -> FinalState:
        """The state of this response's pointer after the coupling."""

    def distribution(self, response: Response) -> tuple[Integers, Floats]:
        """Readout bins and their probabilities, which an approximate engine may leave slightly negative."""
        return self.final_state(response).distribution(response)

    @abstractmethod
    def mean_and_variance(self) -> tuple[float, float]:
        """The mean and variance of the spectrum."""

    @abstractmethod
    def error(self, function: SpectralFunction, expected: Function) -> float:
        """A bound on this engine's error in the mean score, per eigenvalue.

        The score's mean is `expected` at each eigenvalue, and it stands in for `function`.
        """

    @abstractmethod
    def probability_error(self, resolution: float) -> float:
        """A bound on this engine's error in the probability of any one set of readouts."""

    def spectrum(self) -> tuple[Floats, Floats] | None:
        """Eigenvalues and their weights, for a plot, if the engine has them."""
        return None

    def settings(self, function: SpectralFunction, risk: float) -> dict[str, Any]:
        """The lines of a recording's header that state this error, for any function and without any eigenvalue.

        `function` and `risk` are those of the run that sized the simulation.
        """
        return {"probability_error": self.probability_error(0.0)}

    @property
    def ideal(self) -> "Simulation":
        """The simulation of the ideal coupling, exp(−i t B⊗P)."""
        return self

    def circuit_bias(self, score: Callable[[Integers], Floats]) -> float:
        """How far a Trotter circuit moves the mean score from the ideal coupling's."""
        return 0.0

    def circuit_report(self, bias: float | None = None) -> TrotterReport | None:
        """The Trotter circuit, if there is one, with its `bias` in the result's units."""
        return None

    def warnings(self) -> list[str]:
        return []


@dataclass(frozen=True, eq=False)
class Measure(Simulation):
    """The spectral measure μ, as weights on ascending nodes. The readout density is then ∫ K(x|λ) dμ(λ)."""

    nodes: Floats
    weights: Floats

    def final_state(self, response: Response) -> FinalState:
        return Mixture(self.nodes, self.weights)

    def mean_and_variance(self) -> tuple[float, float]:
        weights = self.weights / self.weights.sum()  # as the sampler has them
        mean = float(weights @ self.nodes)
        return mean, float(weights @ (self.nodes - mean) ** 2)

    def spectrum(self) -> tuple[Floats, Floats]:
        return self.nodes, self.weights


class Approximate(Simulation):
    """A coupling that departs from exp(−i t B⊗P) in a way that no response describes.

    The simulator measures the bias that this leaves against the `ideal` register, and counts it as its own error.
    """

    def __init__(self, ideal: Simulation) -> None:
        self._ideal, self.engine = ideal, ideal.engine

    @property
    def ideal(self) -> Simulation:
        return self._ideal

    def mean_and_variance(self) -> tuple[float, float]:
        return self.ideal.mean_and_variance()

    def error(self, function: SpectralFunction, expected: Function) -> float:
        return self.ideal.error(function, expected)

    def probability_error(self, resolution: float) -> float:
        return self.ideal.probability_error(resolution)

    def spectrum(self) -> tuple[Floats, Floats] | None:
        return self.ideal.spectrum()
