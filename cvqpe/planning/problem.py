"""The sum to be planned for: from a matrix, or from its size and condition number alone."""

from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np

from cvqpe.core.arrays import Floats
from cvqpe.core.bounds import Bounds
from cvqpe.core.errors import InputError
from cvqpe.estimation.functions import LOG, SpectralFunction
from cvqpe.estimation.interval import shots_needed
from cvqpe.estimation.risk import RiskLedger
from cvqpe.estimation.target import Target
from cvqpe.estimation.transforms import MeanTransform
from cvqpe.laboratory.combination import look_risks
from cvqpe.laboratory.uncertainty import ErrorLimits
from cvqpe.planning.measured import spectrum_of
from cvqpe.planning.resources import register_qubits
from cvqpe.planning.spectra import Mixing, Spectrum
from cvqpe.pointers.noise import Noise, has_register_noise
from cvqpe.simulation.setup import SimulationSetup
from cvqpe.sums.quantities import Quantity

# Tuning: a plan only forecasts, and no run's interval rests on it.
_EIGENVECTORS_UP_TO = 1024  # rows; beyond that, a phase flip is taken to do its worst
_BETWEEN_MIXTURES = 0.9  # of the target; a search over all spectra found some a tenth worse than those tried
_CLUSTER_WIDTH, _CLUSTER_POINTS = 3.0, 40  # in resolutions
_SHARP = 5  # times the length over which f bends: a coarser pointer finds a cluster harder than any two eigenvalues
_ON_THE_BOUND = 0.3  # of a cluster


@dataclass(frozen=True, eq=False)
class Problem:
    """The target must be met on every one of the `cases`.

    Attributes:
        source: how the spectrum is known: "exact", "sketch" (estimated from products with the matrix) or "worst case".
        spectrum: the matrix's, if there is one.
        padding: the factor by which the bounds' ratio is above the condition number.
        doubt: how far the mean of f may be from a spectrum's own.
        held: the error allowed in that mean, if it no longer follows from the target.
        uncertainties: the limits that the user states on the gain, the width and the offset.
    """

    label: str
    function: SpectralFunction
    transform: MeanTransform
    target: Target
    bounds: Bounds
    sparsity: int | None
    source: str
    spectrum: Spectrum | None = None
    padding: float = 1.0
    doubt: float = 0.0
    held: float | None = None
    uncertainties: ErrorLimits = field(default_factory=ErrorLimits)
    # Equal questions get the same objects, by which forecasts are cached.
    _cases: dict[object, tuple["Case", ...]] = field(default_factory=dict, init=False)
    _at_kappa: dict[float, "Problem"] = field(default_factory=dict, init=False)

    def __post_init__(self) -> None:
        if self.function.jumps:
            raise InputError(
                "A count's cost depends on how near the eigenvalues are to the interval's ends, which only a run "
                "finds out.\nRun cvqpe sum with the same device."
            )

    @property
    def kappa(self) -> float | None:
        return self.bounds.high / self.bounds.low / self.padding if self.bounds.low > 0 else None

    @property
    def risks(self) -> RiskLedger:
        """Those of a laboratory's first analysis, with a calibration."""
        return look_risks(self.target.confidence).with_calibration()

    @property
    def bend(self) -> float:
        """The shortest distance over which f bends, as a share of the bounds' width."""
        return min(self.function.length(self.bounds) / self.bounds.width, 0.25)

    @cached_property
    def span(self) -> float:
        """The range of f within the bounds."""
        return self.function.extremes(self.bounds).width

    def cases(self, resolution: float, is_mixed: bool = False) -> tuple["Case", ...]:
        """The matrix's spectrum, or the worst ones for this resolution. `is_mixed` is for a register with noise."""
        key = None if self.spectrum else (resolution, is_mixed)
        if key not in self._cases:
            spectra = [self.spectrum] if self.spectrum else _worst_spectra(self, resolution, is_mixed)
            self._cases[key] = tuple(Case(self, spectrum) for spectrum in spectra)
        return self._cases[key]

    @property
    def is_zero(self) -> bool:
        """Whether the target is relative to a sum that cannot be told from 0."""
        return min(case.allowed for case in self.cases(self.bend)) < 1e-13 * self.span

    @cached_property
    def focus(self) -> float:
        """Where f bends most, as an eigenvalue of the centred B."""
        bounds = self.bounds
        if self.function.kinks:
            place = (min(max(self.function.kinks[0], bounds.low), bounds.high) - bounds.center) / bounds.width
            return place / 2
        steps = bounds.width / 16 * np.arange(3)
        low, high = (abs(np.diff(self.function.evaluate(x), 2)[0]) for x in (bounds.low + steps, bounds.high - steps))
        return -0.25 if low >= high else 0.25

    def at_kappa(self, kappa: float) -> "Problem":
        """For log det, with another lower bound. A matrix is shifted, and keeps its error per row."""
        assert self.function == LOG
        if kappa not in self._at_kappa:
            bounds = Bounds(self.bounds.high / kappa / self.padding, self.bounds.high)
            moved = replace(self, bounds=bounds)
            if self.spectrum:
                (case,) = self.cases(self.bend)
                lowest = bounds.low * (case.eigenvalues[0] / self.bounds.low - 1) / bounds.width
                moved = replace(moved, spectrum=self.spectrum.starting_at(min(lowest, 0.5)), held=case.allowed)
            self._at_kappa[kappa] = moved
        return self._at_kappa[kappa]


@dataclass(frozen=True, eq=False)
class Case:
    """A problem on one spectrum. Errors are in the mean of f."""

    problem: Problem
    spectrum: Spectrum

    @cached_property
    def eigenvalues(self) -> Floats:
        return self.spectrum.eigenvalues(self.problem.bounds)

    @cached_property
    def _values(self) -> Floats:
        return self.problem.function.evaluate(self.eigenvalues)

    @property
    def mean(self) -> float:
        return float(self.spectrum.weights @ self._values)

    @property
    def variance(self) -> float:
        return float(self.spectrum.weights @ (self._values - self.mean) ** 2)

    @property
    def level(self) -> float:
        """The mean of |f|."""
        return float(self.spectrum.weights @ np.abs(self._values))

    @cached_property
    def allowed(self) -> float:
        """The error that meets the target."""
        problem = self.problem
        least, _ = problem.transform.allowed_within(problem.target, self.mean, problem.doubt)
        return problem.held or max(least * (1.0 if problem.spectrum else _BETWEEN_MIXTURES), 1e-100)

    def perfect_shots(self, half_width: float) -> float:
        """Those that a pointer of no width would need."""
        return float(shots_needed(half_width, self.variance, self.problem.span, self.problem.risks.shots))

    @cached_property
    def _mixing(self) -> Mixing:
        return self.spectrum.mixing(self.problem.function, self.problem.bounds)

    def register_bias(self, noise: Noise) -> float:
        if not has_register_noise(noise):
            return 0.0
        flips = register_qubits(self.problem.transform.n) * noise.register_dephasing
        return float(self._mixing.bias(flips, noise.register_depolarizing))


def of_matrix(setup: SimulationSetup, quantity: Quantity, target: Target, *, dephasing: bool) -> Problem:
    operator, bounds = setup.operator, setup.register.bounds
    function, transform = quantity.within(operator.n, bounds)
    transform = replace(transform, offset=transform.offset + setup.offset)
    nodes, weights, doubt = spectrum_of(setup, function, partial(transform.allowed, target))
    source = "exact" if setup.register.is_small else "sketch"
    problem = Problem(quantity.label, function, transform, target, bounds, operator.sparsity, source, doubt=doubt)
    if source == "exact" and bounds.low > 0 and nodes[0] > 0:
        problem = replace(problem, padding=float(bounds.high / bounds.low * nodes[0] / nodes[-1]))
    if source == "exact" and dephasing and operator.n <= _EIGENVECTORS_UP_TO:
        return replace(problem, spectrum=Spectrum.with_flips(operator, bounds))
    return replace(problem, spectrum=Spectrum.of((nodes - bounds.low) / bounds.width, weights))


def of_numbers(n: int, bounds: Bounds, sparsity: int | None, quantity: Quantity, target: Target) -> Problem:
    function, transform = quantity.within(n, bounds)
    problem = Problem(quantity.label, function, transform, target, bounds, sparsity, "worst case")
    values = function.evaluate(function.samples(bounds))
    rises = np.diff(values)
    if min(rises.max(), -rises.min()) > 1e-12 * np.abs(values).max():
        raise InputError(
            f"Without a matrix, {quantity.label} cannot be planned on the safe side: its function both rises and falls "
            f"between {bounds.low:.3g} and {bounds.high:.3g}.\nGive the matrix as INPUT."
        )
    ends = [transform.of(float(value)) for value in values[[0, -1]]]
    if min(ends) <= 0 <= max(ends) and transform.goal(target, 0.0) == 0:
        raise InputError(
            f"Within the bounds [{bounds.low:.3g}, {bounds.high:.3g}], {quantity.label} can be 0, and no number of "
            "shots then meets a relative target.\nGive --atol, or the matrix as INPUT."
        )
    return problem


def _worst_spectra(problem: Problem, resolution: float, is_mixed: bool) -> list[Spectrum]:
    """For a monotone f. Each has a share p at or near the bound where f bends most, and the rest at the other bound.

    Eigenvalues on the bounds alone vary most and mix most: shot noise goes as √(p·(1 − p)), and the register's bias as
    p·(1 − p). But a bracket can touch f at two points. Its gap is widest for a cluster that the pointer cannot
    resolve, and goes as p; the shot noise of such a cluster grows more slowly. The worst p for each is kept.
    """
    bend = min(problem.bend, resolution / 30) if problem.function.kinks else problem.bend
    spread = np.geomspace(bend, bend + min(_CLUSTER_WIDTH * resolution, 1), _CLUSTER_POINTS) - bend
    shape = np.full(_CLUSTER_POINTS, (1 - _ON_THE_BOUND) / _CLUSTER_POINTS)
    shape[0] += _ON_THE_BOUND
    powers = [0.5] * (resolution < _SHARP * problem.bend) + [1.0] * is_mixed
    ends = [_worst_mixture(problem, np.zeros(1), np.ones(1), power, power) for power in powers]
    return [*(_worst_mixture(problem, spread, shape, power, 0) for power in (0.65, 1)), *ends[::-1]]


def _worst_mixture(problem: Problem, distances: Floats, shape: Floats, power: float, other_power: float) -> Spectrum:
    """The one with the largest p^power·(1 − p)^other_power for its target. `shape` weighs distances from the bound."""
    bounds, transform = problem.bounds, problem.transform
    places = np.append(distances, 1.0) if problem.focus < 0 else 1 - np.append(distances, 1.0)
    values = problem.function.evaluate((bounds.low + bounds.width * places).clip(*bounds))
    near, far = float(shape @ values[:-1]), float(values[-1])
    rare = 1 / (1 + np.exp(np.concatenate((np.arange(0, 5, 0.25), np.arange(5, 30)))))
    rare = np.append(rare[rare * transform.n >= 1], [1 / transform.n, 0])
    shares = np.concatenate((rare, 1 - rare))
    if min(near, far) < transform.zero < max(near, far):
        shares = np.append(shares, (transform.zero - far) / (near - far))
    means = (shares * near + (1 - shares) * far).tolist()
    allowed = np.array([max(transform.allowed(problem.target, mean), 1e-100) for mean in means])
    share = shares[np.argmax(shares**power * (1 - shares) ** other_power / allowed)]
    return Spectrum.of(places, np.append(share * shape, 1 - share))
