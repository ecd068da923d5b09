"""The pointer after the coupling, with no shots: its readout density, its state and its Wigner function."""

import importlib
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Unpack

import numpy as np
from numpy.typing import ArrayLike

from cvqpe.core import checks
from cvqpe.core.arrays import Floats, Numbers
from cvqpe.core.errors import InputError
from cvqpe.core.table import table
from cvqpe.devices.equipment import as_objects
from cvqpe.estimation.target import DEFAULT_CONFIDENCE
from cvqpe.estimation.trotter_report import TrotterReport
from cvqpe.options.boundary import public
from cvqpe.pointers.catalog import as_pointer
from cvqpe.pointers.qumode.wigner import wigner
from cvqpe.pointers.qumode.xanadu import strawberryfields
from cvqpe.pointers.response import Response
from cvqpe.simulation.engines.engine import EngineRequest
from cvqpe.simulation.engines.simulation import Simulation
from cvqpe.simulation.setup import Matrix, SimulationOptions, SimulationSetup
from cvqpe.sums.described import DescribedShot

RESOLVED_PARTS = 100  # of the bounds' width, when the coupling is left open


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class _PointerResult(DescribedShot):
    engine: str
    seed: int
    simulation_error: float
    trotter: TrotterReport | None = None

    def _table(self, *first: tuple[str, str]) -> str:
        return table(
            [
                *first,
                ("simulation error", f"{self.simulation_error:.2g} in any probability"),
                *(self.trotter.rows() if self.trotter else []),
                *self._rows(),
                ("run", f"{self.engine} engine, seed {self.seed}"),
            ]
        )


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class ReadoutDensity(_PointerResult):
    """The probability `density` of the homodyne readout at the points `x`, with ħ = 1.

    For the digital pointer `x` is k/2^m for every outcome k, `probability` is that outcome's, and `density` is the
    same spread over the outcome's width. For the others `probability` is None.

    `simulation_error` bounds the engine's error in the probability of any one set of readouts, at 95% confidence.
    The other attributes are as in `Estimate`.
    """

    x: Floats
    density: Floats
    probability: Floats | None = None
    _record: Any = field(default=None)

    def to_dict(self) -> dict[str, Any]:
        """Plain values that `json.dumps` accepts."""
        key, values = ("density", self.density) if self.probability is None else ("probability", self.probability)
        return {
            "x": self.x.tolist(),
            key: values.tolist(),
            **self._plain(),
            "engine": self.engine,
            "seed": self.seed,
            "simulation_error": self.simulation_error,
            **({} if self.trotter is None else {"trotter": self.trotter.to_dict()}),
        }

    def __repr__(self) -> str:
        if self.probability is not None:
            best, count = int(self.probability.argmax()), len(self.x)
            likeliest = f"k = {best}, x = {self.x[best]:.6g}, with probability {self.probability[best]:.4g}"
            return self._table(("outcomes", f"x = k/{count} for k from 0 to {count - 1}"), ("likeliest", likeliest))
        weights = self.density / self.density.sum()
        mean = weights @ self.x
        return self._table(
            (
                "readout x",
                f"mean {mean:.6g}, standard deviation {np.sqrt(weights @ (self.x - mean) ** 2):.6g}",
            ),
            ("grid", f"{len(self.x):,} points from {self.x[0]:.4g} to {self.x[-1]:.4g}"),
        )


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class ReducedState(_PointerResult):
    """The pointer's density `matrix` in the Fock basis, with the register traced out.

    The other attributes are as in `ReadoutDensity`.
    """

    matrix: Numbers
    _positions: tuple[float, float] = field(default=(0.0, 1.0))  # the mean x that each of the bounds would give

    def wigner(self, x: ArrayLike, p: ArrayLike) -> Floats:
        """W[j, i] at (x[i], p[j]), with ħ = 1. That is the layout of QuTiP's `wigner` and of `contourf`."""
        axes = [np.atleast_1d(np.asarray(axis, dtype=float)) for axis in (x, p)]
        if any(axis.ndim != 1 or not np.isfinite(axis).all() for axis in axes):
            raise InputError("x and p must be one-dimensional and finite.\nGive the grid's axes, not a mesh.")
        return wigner(self.matrix, *axes)

    def moments(self, *, hbar: float) -> tuple[Floats, Floats]:
        """The means of (x, p) and their covariance matrix, in units where the vacuum's variance is `hbar`/2.

        These are the `mu` and `cov` of The Walrus, whose default is hbar=2. They describe a Gaussian state fully, but
        the pointer is in a mixture of such states, one for each eigenvalue.
        """
        hbar, levels = checks.number("hbar", hbar, 0, exclusive=True), np.arange(len(self.matrix))
        lowered = complex(np.sqrt(levels[1:]) @ self.matrix.diagonal(-1))  # ⟨a⟩
        skew = np.sqrt(levels[2:] * levels[1:-1]) @ self.matrix.diagonal(-2) - lowered**2
        energy = levels @ self.matrix.diagonal().real + 0.5 - abs(lowered) ** 2
        covariance = np.array([[energy + skew.real, skew.imag], [skew.imag, energy - skew.real]])
        return np.sqrt(2 * hbar) * np.array([lowered.real, lowered.imag]), hbar * covariance

    def to_qutip(self) -> Any:
        """The state as a `qutip.Qobj`. QuTiP's `position`, `momentum` and `wigner` have ħ = 1, as cvqpe does."""
        try:
            qutip = importlib.import_module("qutip")
        except ImportError as error:
            raise InputError(f"QuTiP cannot be imported: {error}.\nRun `pip install qutip`.") from None
        return qutip.Qobj(self.matrix)

    def to_strawberryfields(self) -> Any:
        """The state as a `BaseFockState` of Strawberry Fields.

        Its quadratures are in the units of the current `sf.hbar`. At the default of 2, they are √2 times cvqpe's.
        """
        states = strawberryfields().backends.states
        return states.BaseFockState(self.matrix.astype(complex), 1, False, len(self.matrix))

    def __repr__(self) -> str:
        purity = np.sum(np.abs(self.matrix) ** 2)
        return self._table(("pointer state", f"{len(self.matrix)} Fock levels, purity {purity:.4g}"))


def _couple(
    source: Any, options: Mapping[str, Any], *, whole_state: bool
) -> tuple[Response, Simulation, dict[str, Any]]:
    setup = SimulationSetup(source, options, confidence=DEFAULT_CONFIDENCE)
    bounds = setup.register.bounds
    response = setup.tuner.response(setup.encoding, bounds, bounds.width / RESOLVED_PARTS)
    frequency = response.coherence_bandwidth if whole_state else 0.0
    simulation = setup.engine.simulate(EngineRequest(response, None, frequency))
    common: dict[str, Any] = {
        "pointer": response.report(*simulation.mean_and_variance()),
        "encoding": setup.encoding,
        "n": setup.operator.n,
        "bounds": (bounds.low, bounds.high),
        "engine": simulation.engine,
        "seed": setup.seed,
        "simulation_error": simulation.probability_error(response.resolution),
        "warnings": (*setup.warnings(), *response.warnings(), *simulation.warnings()),
        "trotter": simulation.circuit_report(),
    }
    return response, simulation, common


@public()
def readout_density(A: Matrix, **options: Unpack[SimulationOptions]) -> ReadoutDensity:
    """Compute the distribution of the readout, ∫ K(x|λ) dμ(λ), for any Hermitian matrix. It takes no shots.

    A coupling or bits left open are chosen to resolve a hundredth of the bounds' width.
    The seed matters only to the Chebyshev engine's probes.

    With B = A and a coupling of 2, the eigenvalues 1 and 3 put peaks at x = 2 and 6, so the mean readout is 4:

    >>> import cvqpe
    >>> import numpy as np
    >>> readout = cvqpe.readout_density([[2, 1], [1, 2]], coupling=2, encoding="none")
    >>> round(float(np.trapezoid(readout.x * readout.density, readout.x)), 3)
    4.0
    """
    response, simulation, common = _couple(A, options, whole_state=False)
    x, density = simulation.final_state(response.actual).density(response.actual)
    density = density.clip(0)
    if response.discrete:
        common["probability"], density = density, density * len(x)
    return ReadoutDensity(x=x, density=density, _record=(response.calibrated(x), simulation.spectrum()), **common)


@public()
def reduced_state(A: Matrix, **options: Unpack[SimulationOptions]) -> ReducedState:
    """Compute the Fock pointer's state after the coupling and before the readout. `plot` draws its Wigner function.

    Two eigenvalues leave the pointer in an even mixture of two states that barely overlap, so its purity is 1/2:

    >>> import cvqpe
    >>> state = cvqpe.reduced_state([[2, 1], [1, 2]], coupling=2, encoding="none")
    >>> round(float((state.matrix @ state.matrix).trace().real), 3)
    0.5
    """
    given = as_objects({"pointer": "fock", **options})
    pointer = as_pointer(given["pointer"]).on().fock_pointer()
    response, simulation, common = _couple(A, given | {"pointer": pointer}, whole_state=True)
    matrix = simulation.final_state(response.actual).matrix(response.actual)
    low, high = map(response.actual.mode_position, response.bounds)
    return ReducedState(matrix=matrix, _positions=(low, high), **common)
