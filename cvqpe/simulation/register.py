"""The mixed register: its operator, the bounds on its spectrum, and its eigenvalues once they are known."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from cvqpe.core.bounds import Bounds
from cvqpe.estimation.risk import RiskLedger
from cvqpe.operators import spectral_bounds
from cvqpe.operators.domains import Domain
from cvqpe.operators.lanczos import USUAL_RISK
from cvqpe.operators.operator import Operator
from cvqpe.simulation.engines.exact import ExactMeasure, exact_measure, exact_seconds

# Tuning: a matrix is diagonalised if that takes under this many seconds, since nothing else would be much quicker.
DIAGONALISE_BELOW = 1.0


class Register:
    """What all engines share. The engine sets `bounds`, by calling `diagonalise` or `search`.

    Args:
        given: the user's bounds, if any.
        domain: where the spectrum must lie.
        confidence: that of the result. The spectral bounds and the probes take a share of its risk.
    """

    bounds: Bounds

    def __init__(
        self, operator: Operator, given: Bounds | None, *, domain: Domain, confidence: float, rng: np.random.Generator
    ) -> None:
        self.operator, self.domain, self._given = operator, domain, given
        risks, seed = RiskLedger.at(confidence).with_probes(), operator.shared.probe_seed
        self.bounds_risk, self.probe_risk = min(USUAL_RISK, risks.bounds), risks.probes
        self.rng = rng if seed is None else np.random.default_rng(seed)
        self._found: spectral_bounds.Found | None = None

    def diagonalise(self) -> None:
        """Take the bounds from the eigenvalues, or prove the user's."""
        extremes = self.exact.extremes
        self.bounds = self._given or spectral_bounds.padded(extremes, self.domain)

    def search(self, gives_up: Callable[[float], bool]) -> None:
        """Diagonalise only if the matrix is small, or if `gives_up` is true of the seconds that a search would take."""
        if not self.is_small:
            self._found = spectral_bounds.search(self.operator, self._given, self.domain, gives_up, self.bounds_risk)
        if self._found is None:
            self.diagonalise()
        else:
            self.bounds = self._found.bounds

    @property
    def support(self) -> Bounds:
        """The part of the bounds in which the spectrum may lie, as far as the search has shown."""
        return self.bounds if self._found is None else self._found.support

    @cached_property
    def exact(self) -> ExactMeasure:
        """The eigenvalues. They are checked against the domain and the bounds."""
        measure = exact_measure(self.operator)
        self.domain.check(self.operator, measure.extremes, exact=True)
        if (claimed := self._found.bounds if self._found else self._given) is not None:
            spectral_bounds.require_within(self.operator, claimed, measure.extremes)
        return measure

    @property
    def assumes_bounds(self) -> bool:
        """Whether the bounds are the user's, and nothing so far has proved them."""
        return self._found is not None and self._found.is_assumed and "exact" not in vars(self)

    @property
    def exact_seconds(self) -> float:
        """The forecast time to get the eigenvalues."""
        return 0.0 if "exact" in vars(self) else exact_seconds(self.operator)

    @property
    def is_small(self) -> bool:
        """Whether the eigenvalues are known, or cost next to nothing."""
        return self.exact_seconds <= DIAGONALISE_BELOW
