"""The response K(x|λ): all that the estimator knows of a pointer, noise included.

Readouts are calibrated to A's units and counted in narrow bins, as a digitiser would count them. The
binning is part of the response, so it adds no error that the bias bound does not cover. Bins are numbered
on an unbounded lattice and only those in use are ever stored, which keeps κ = 1e10 as cheap as κ = 10.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, NamedTuple, Self, TypeVar

import numpy as np
from scipy.sparse import csr_array

from cvqpe.core.arrays import Floats, Integers, Numbers
from cvqpe.core.bounds import Bounds
from cvqpe.core.errors import InputError
from cvqpe.pointers.encoding import Encoding
from cvqpe.pointers.noise import IDEAL, Noise, pointer_part
from cvqpe.pointers.report import PointerReport
from cvqpe.pointers.shots import Source, continuous

T = TypeVar("T")

FARTHEST_BIN = 2.0**61  # bins are numbered by 64-bit integers
# Tuning: the number of eigenvalues whose channel is held in memory at a time.
BLOCK = 8192


@dataclass(frozen=True)
class Lattice:
    """Readout bin k is centred at origin + k·step, in A's units."""

    origin: float
    step: float

    def centers(self, bins: Integers) -> Floats:
        return self.origin + bins * self.step

    def bins(self, readouts: Floats) -> Integers:
        return np.rint((readouts - self.origin) / self.step).astype(np.int64)


class Channel(NamedTuple):
    """matrix[j, i] is the probability that eigenvalue j reads in bin bins[i]. The bins ascend."""

    bins: Integers
    matrix: csr_array

    @classmethod
    def banded(cls, first: Integers, rows: Floats) -> "Channel":
        """From rows of equal length, row j covering the bins from first[j] on. `first` must not descend."""
        count, width = rows.shape
        columns = np.concatenate(([0], np.cumsum(np.minimum(np.diff(first), width))))
        indices = columns[:, None] + np.arange(width)
        skipped = np.repeat(first - columns, np.diff(columns, append=columns[-1] + width))
        matrix = csr_array((rows.ravel(), indices.ravel(), np.arange(count + 1) * width), shape=(count, len(skipped)))
        return cls(np.arange(len(skipped)) + skipped, matrix)


def mixture(rows: Callable[[Floats], Channel], eigenvalues: Floats, weights: Floats) -> tuple[Integers, Floats]:
    """The bins, and the weighted sum of the eigenvalues' `rows` on them, in bounded memory."""
    bins, sums = [], []
    for start in range(0, len(eigenvalues), BLOCK):
        channel = rows(eigenvalues[start : start + BLOCK])
        bins.append(channel.bins)
        sums.append(weights[start : start + BLOCK] @ channel.matrix)
    merged, index = np.unique(np.concatenate(bins), return_inverse=True)
    return merged, np.bincount(index, np.concatenate(sums)).astype(float, copy=False)


def total_variation(first: tuple[Integers, Floats], second: tuple[Integers, Floats]) -> float:
    """The distance between two distributions, each given as its bins and their probabilities."""
    places = np.unique(np.concatenate((first[0], second[0])), return_inverse=True)[1]
    return float(np.abs(np.bincount(places, np.concatenate((first[1], -second[1])))).sum()) / 2


class FinalState(ABC):
    """The pointer after the coupling, with the register traced out. A response says how it is read."""

    @abstractmethod
    def distribution(self, response: "Response") -> tuple[Integers, Floats]:
        """Readout bins and their probabilities, which an approximate engine may leave slightly negative."""

    def density(self, response: "Response") -> tuple[Floats, Floats]:
        """Raw readouts x, and their probability density, which may also be slightly negative."""
        raise InputError("This simulation gives only binned readouts, and no density.\nUse another --engine.")

    def matrix(self, response: "Response") -> Numbers:
        """The density matrix in the Fock basis."""
        raise InputError("This simulation does not hold the pointer's Fock levels.\nUse --pointer fock.")


@dataclass(frozen=True, eq=False)
class Mixture(FinalState):
    """The pointer was moved by one of the ascending eigenvalues `nodes`, with probability `weights`."""

    nodes: Floats
    weights: Floats

    def distribution(self, response: "Response") -> tuple[Integers, Floats]:
        return mixture(response.channel, self.nodes, self.weights)

    def density(self, response: "Response") -> tuple[Floats, Floats]:
        return response.density(self.nodes, self.weights)

    def matrix(self, response: "Response") -> Numbers:
        return response.pointer_state(self.nodes, self.weights)


@dataclass(frozen=True)
class Response(ABC):
    """A pointer with every setting fixed, for eigenvalues within `bounds`. Hashable, so work can be cached.

    A subclass defines the abstract members. Every other member has a default that is right for any pointer, or
    refuses with a message. Noise enters only through `under`, and only the figures that `modelled_noise` lists.

    Attributes:
        coupling: t in exp(−i·t·B⊗P).
        noise: the noise that `channel` and `density` include.
        calibration: the noise that the laboratory assumes, which sets the bins and their values in A's units. It
            equals `noise`, except in the `actual` response.
        device: the noise that the simulated device has.
        is_ideal: whether there is no device at all, which allows shorter computations.
        obstacle: if noise or a device's limit keeps a tuned pointer from being finer, the cause and the remedy.
    """

    kind: ClassVar[str]
    modelled_noise: ClassVar[tuple[str, ...]] = ()  # fields of `Noise`
    knobs: ClassVar[str] = "--coupling"  # the flags that can force it to be too coarse
    discrete: ClassVar[bool] = False  # whether `density` gives the probabilities of separate outcomes

    encoding: Encoding
    bounds: Bounds
    coupling: float
    _: KW_ONLY
    noise: Noise = IDEAL
    calibration: Noise = IDEAL
    device: Noise = IDEAL
    is_ideal: bool = True
    obstacle: str = ""

    # What the estimator uses.

    @property
    @abstractmethod
    def resolution(self) -> float:
        """The rms width of one eigenvalue's readout, in A's units."""

    @property
    @abstractmethod
    def lattice(self) -> Lattice:
        """The readout bins."""

    @property
    @abstractmethod
    def shift_invariant(self) -> bool:
        """Whether every eigenvalue's readout has the same shape, but for a ripple of `period`."""

    @property
    def nominal_width(self) -> float:
        """The paper's δλ, and the width that a pointer is tuned by."""
        return self.resolution

    @property
    def duration(self) -> float:
        """One shot's evolution time, up to a factor that is the same at every resolution."""
        return 1 / self.nominal_width

    @property
    def blur(self) -> float:
        """The variance of the binned readout, without any heavy tails."""
        return self.resolution**2 + self.lattice.step**2 / 12

    @property
    def period(self) -> float:
        """The period in λ with which the readout's shape changes, or 0 if it has none."""
        return 0.0

    @property
    def cdf_error(self) -> float:
        """The most by which `channel` misstates a cumulative probability, where it merges far readouts."""
        return 0.0

    @abstractmethod
    def channel(self, eigenvalues: Floats) -> Channel:
        """The readout distribution of each of the ascending `eigenvalues`."""

    @abstractmethod
    def bandwidth(self, tail: float) -> float:
        """The angular frequency in λ above which the Fourier content of K(x|λ) is below `tail`."""

    @abstractmethod
    def density(self, eigenvalues: Floats, weights: Floats) -> tuple[Floats, Floats]:
        """Raw readouts x, and Σ_j weights[j]·K(x|eigenvalues[j]) there. The eigenvalues ascend."""

    @abstractmethod
    def calibrated(self, x: Any) -> Any:
        """Raw readouts in A's units."""

    def warnings(self) -> list[str]:
        """What a user should know about these settings."""
        return []

    def report(self, mean: float, variance: float) -> PointerReport:
        """The settings, the noise, and the resources used on a spectrum of this mean and variance."""
        report = self._report(mean, variance)
        if self.is_ideal:
            return report
        return replace(
            report, noise=self.calibration, actual_noise=None if self.device == self.calibration else self.device
        )

    def _report(self, mean: float, variance: float) -> PointerReport:
        return PointerReport(self.kind, self.resolution, coupling=self.coupling)

    @property
    def gain(self) -> float:
        """The displacement per unit of A."""
        return self.coupling * self.encoding.scale

    def displacement(self, eigenvalues: Any) -> Any:
        return self.coupling * (self.encoding.scale * eigenvalues + self.encoding.shift)

    def mode_position(self, eigenvalue: float) -> float:
        """The mode's mean x at the end of the coupling, before any detector, if it is not truncated."""
        return self.displacement(eigenvalue)

    def _refusal(self, lacks: str, remedy: str) -> InputError:
        return InputError(f"The {self.kind} pointer {lacks}.\n{remedy}")

    # Noise.

    def under(self, calibration: Noise, device: Noise, obstacle: str = "") -> Self:
        """This pointer on a `device`, as a laboratory that assumes the `calibration` would describe it."""
        figures = pointer_part(calibration).to_dict() | pointer_part(device).to_dict()
        if flags := [f"--{name.replace('_', '-')}" for name in figures if name not in self.modelled_noise]:
            raise self._refusal(f"cannot have {', '.join(flags)}", "Leave that out, or use --pointer auto.")
        return replace(
            self, noise=calibration, calibration=calibration, device=device, is_ideal=False, obstacle=obstacle
        )

    @cached_property
    def actual(self) -> Self:
        """The device's true response, on the same lattice. Only the simulator may ask for it."""
        return self if self.noise == self.device else replace(self, noise=self.device)

    # Raw readouts, in units of ħ = 1, and their recording.

    @property
    def slope(self) -> float:
        """The mean raw readout per unit of A."""
        return self.gain

    @property
    def feature(self) -> float:
        """The width of the raw readout's sharpest peak."""
        return self.resolution * self.slope

    @property
    def saturated_bins(self) -> tuple[int, int] | None:
        """The lowest and the highest bin, if those take every readout beyond them."""
        return None

    def positions(self, x: Floats) -> Floats:
        """Raw readouts in units of bins: the nearest whole number is each one's bin."""
        return ((self.calibrated(x) - self.lattice.origin) / self.lattice.step).clip(-FARTHEST_BIN, FARTHEST_BIN)

    def impossible(self, x: Floats, factor: float) -> tuple[Any, str, str]:
        """A mask of the raw readouts that cannot occur, the fault, and a remedy in units `factor` times as large."""
        return np.zeros(len(x), dtype=bool), "", ""

    def settings(self) -> dict[str, Any]:
        """The pointer's own lines in a recording's header, from which `Tuner.recorded` rebuilds this response."""
        raise self._refusal("has no header for a recording", "Use another --pointer.")

    def uncoupled(self) -> Self:
        """The response in which the eigenvalue 0, its lower bound, leaves the pointer where it is."""
        return replace(self, encoding=Encoding(self.encoding.scale, 0.0), bounds=Bounds(0.0, self.bounds.width))

    def at_rest(self) -> tuple[float, float, float]:
        """The mean, rms width and kurtosis of the raw readout at zero coupling, before any digitiser."""
        raise self._refusal("has no offset or width to calibrate", "Leave out --calibration.")

    def varied(self, rest: float, gain: float, width: float, offset: float, *, same_bins: bool = False) -> Self:
        """Peaks 1 + `gain` times as far from the raw readout `rest`, 1 + `width` times as wide, and moved by `offset`.

        With `same_bins`, readouts are still counted in this response's bins, and only the result's `channel` is valid.
        """
        raise self._refusal("has no offset or width to calibrate", "Leave out the uncertainties.")

    # What only the simulator uses.

    @property
    def seconds_per_shot(self) -> float:
        """The time to simulate one shot, if `run_shots` must run each. It is 0 if counts are drawn from `channel`."""
        return 0.0

    def require_shots(self, final: FinalState, shots: float) -> None:  # noqa: B027
        """Raise `TooLargeError` if this many shots would take too long to simulate."""

    def run_shots(self, final: FinalState, shots: int, rng: np.random.Generator) -> Floats:
        """Raw readouts, in any order."""
        return self.source(final, shots).draw(shots, rng)

    def source(self, final: FinalState, shots: int) -> Source:
        """A source of this many independent raw readouts. The default needs a `density` that is band-limited."""
        return continuous(*final.density(self))

    def require_unambiguous(self) -> None:  # noqa: B027
        """Refuse bounds within which two eigenvalues give the same readouts."""

    @property
    def squared_time(self) -> float | None:
        """The mean square of the time for which a shot applies A, if partial swaps could make the coupling."""
        return None

    @property
    def coherence_bandwidth(self) -> float:
        """The highest angular frequency in λ of any entry of `pointer_state`."""
        return 0.0

    def pointer_state(self, eigenvalues: Floats, weights: Floats) -> Numbers:
        """The pointer's density matrix in the Fock basis, after the coupling to this spectrum."""
        raise self._refusal("has no Fock levels", "Use --pointer fock.")

    def drive(self, *, by_momentum: Callable[[Any], T], by_powers: Callable[[Any], T]) -> T:
        """Pass this response to the function for its way of driving the register, and return the result.

        A mode applies exp(−i·t·p·B) at momentum p, and qubits apply powers of exp(2πi·B). Code that multiplies out
        the register's side of the coupling supplies both.
        """
        raise self._refusal("does not say how it drives the register", "Use --pointer fock or digital.")

    def dephased(self, coherence: Callable[[Floats, Floats], Numbers], span: Bounds, variance: float) -> FinalState:
        """The state after a coupling that multiplies its entry between momenta p and p′ by `coherence(p, p′)`.

        That coupling moves the pointer as eigenvalues within `span` would, with a random part of this `variance`.
        """
        raise InputError(
            "--copies simulates swaps controlled by a noiseless qumode: the Fock pointer in any state, or the "
            "Gaussian pointer squeezed along x.\nUse --pointer fock with no noise, or leave out --copies."
        )
