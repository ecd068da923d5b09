"""What every engine says of itself: what it can simulate, and at what cost.

A new engine is one file with a subclass of `Engine` and one of `Simulation`, and one line in `simulation/catalog.py`.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import ClassVar, NamedTuple

from cvqpe.operators.pauli.product_formula import Trotter
from cvqpe.pointers.response import Response
from cvqpe.simulation.engines.chebyshev.sizing import Accuracy
from cvqpe.simulation.engines.simulation import Simulation
from cvqpe.simulation.register import Register

# What only some engines can simulate, as messages name it.
REGISTER_NOISE, TROTTER, COPIES = "register noise", "a Trotter circuit", "--copies"


class Coupling(NamedTuple):
    """What stands in for the ideal coupling, if anything: a Trotter circuit, or partial swaps with copies of ρ."""

    trotter: Trotter | None = None
    copies: int | None = None


class EngineRequest(NamedTuple):
    """One simulation that is wanted.

    Attributes:
        accuracy: the sum that the readouts will serve. It is None for a density, which has no target.
        frequency: an angular frequency in λ that must be resolved besides the response's own.
    """

    response: Response
    accuracy: Accuracy | None = None
    frequency: float = 0.0

    def frequency_for(self, tail: float) -> float:
        """The highest that must be resolved, if this much of the response's Fourier content may be left out."""
        return max(self.frequency, self.response.bandwidth(tail), self.response.actual.bandwidth(tail))


class Engine(ABC):
    """One way to simulate the register. It serves any number of requests, and may reuse its work between them."""

    abilities: ClassVar[tuple[str, ...]] = ()  # of REGISTER_NOISE, TROTTER and COPIES
    holds_pointer: ClassVar[bool] = False  # whether it evolves the pointer's whole state
    smooths_spectrum: ClassVar[bool] = False  # whether a simulation's `spectrum` is a density sampled at its nodes

    def __init__(self, register: Register, coupling: Coupling) -> None:
        self.register, self.coupling = register, coupling

    @abstractmethod
    def simulate(self, request: EngineRequest) -> Simulation: ...

    def find_bounds(self) -> None:
        """Set the register's bounds. This is the first work done, so a matrix that is too large is refused here."""
        self.register.diagonalise()

    def seconds(self, request: EngineRequest) -> float:
        """The forecast time of `simulate`, by which `auto` chooses. It never chooses an engine that has no forecast."""
        return math.inf

    @property
    def has_probes(self) -> bool:
        """Whether the bound on its error may fail by chance, and so takes the register's `probe_risk`."""
        return False

    def check_cost(self, rough: Accuracy, need: Callable[[float, float], EngineRequest]) -> None:  # noqa: B027
        """Raise `TooLargeError` now if the last request would be refused after long earlier ones.

        `need` gives that request from the mean and standard deviation of the function that `rough` names.
        """

    def finest_tolerance(self, seconds: float, request: EngineRequest) -> float:
        """About the smallest tolerance that could be met in this time."""
        return 0.0


class ExactEngine(Engine):
    """The register's own eigenvalues, which serve every request."""

    def seconds(self, request: EngineRequest) -> float:
        return self.register.exact_seconds

    def simulate(self, request: EngineRequest) -> Simulation:
        return self.register.exact
