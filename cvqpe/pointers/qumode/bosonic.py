"""The pointer whose shots are run, one by one, on the bosonic backend of Strawberry Fields."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from cvqpe.core import machine, progress
from cvqpe.core.arrays import Floats, Numbers
from cvqpe.core.bounds import Bounds
from cvqpe.core.errors import InputError
from cvqpe.pointers.encoding import Encoding
from cvqpe.pointers.pointer import RecordedSettings
from cvqpe.pointers.qumode.detector import digitized
from cvqpe.pointers.qumode.gaussian import QumodePointer, QumodeTuner
from cvqpe.pointers.qumode.marginals import Marginal, NormalMarginal, TabulatedMarginal
from cvqpe.pointers.qumode.phase_noise import Component
from cvqpe.pointers.qumode.preparation import is_program
from cvqpe.pointers.qumode.response import QumodeResponse
from cvqpe.pointers.qumode.states import GaussianState
from cvqpe.pointers.qumode.xanadu import seeded_globally, strawberryfields
from cvqpe.pointers.report import PointerReport
from cvqpe.pointers.response import FinalState, Mixture, Response
from cvqpe.pointers.shots import Source

_HOMODYNE_VARIANCE = 0.0002**2 / 2  # the backend measures x by projecting on a state this narrow

# Tuning: forecasts of the time, and limits on it.
_SECONDS_PER_TRIAL, _SECONDS_PER_PEAK = 1.5e-4, 1e-6
_MOST_LOSS = 100.0  # beyond it, --coupling-loss is refused
_MOST_TRIALS = 1000  # per accepted shot
_GROUP = 32  # eigenvalues in one program: every trial evaluates all of its peaks
_REMEDY = "Use --pointer fock, which simulates any state, and much faster."


@dataclass(frozen=True, eq=False)
class GaussianSum:
    """A Wigner function as the backend holds it: Σ weights·N(means, covariances), complex allowed. ħ = 1."""

    weights: Numbers
    means: Numbers
    covariances: Floats

    @cached_property
    def marginal(self) -> Marginal:
        """The distribution of x as the backend samples it, including its approximation of Fock states."""
        centers, widths = self.means[:, 0], np.sqrt(self.covariances[:, 0, 0] + _HOMODYNE_VARIANCE)
        if len(self.weights) == 1:
            return NormalMarginal(float(centers[0].real), float(widths[0]))
        low, high = np.min(centers.real - 10 * widths), np.max(centers.real + 10 * widths)
        bandwidth = np.max(9 / widths + np.abs(centers.imag) / widths**2)
        x = np.arange(low, high, math.pi / (4 * bandwidth))
        peaks = np.exp(-0.5 * ((x[:, None] - centers) / widths) ** 2) / widths
        return TabulatedMarginal(x, (peaks @ self.weights).real)

    @property
    def trials(self) -> float:
        """About how many draws the backend's rejection sampler makes for one shot."""
        fringes = self.means[:, 0].imag ** 2 / (2 * self.covariances[:, 0, 0])
        return float(np.abs(self.weights) @ np.exp(fringes))


class BosonicTuner(QumodeTuner):
    runs_each_shot = True

    @cached_property
    def _peaks(self) -> GaussianSum:
        if self.pointer.state is not None and not is_program(self.pointer.state):
            raise InputError(f"The bosonic backend cannot prepare a ket or a density matrix.\n{_REMEDY}")
        if not isinstance(state := self.state, GaussianState):
            return self.pointer._sum
        covariance = [[state.var_x, state.cov_xp], [state.cov_xp, state.var_p]]
        return GaussianSum(np.ones(1), np.array([[state.x, state.p]]), np.array([covariance]))

    @property
    def _ideal_width(self) -> float:
        return self._peaks.marginal.std

    def _ideal_response(self, encoding: Encoding, bounds: Bounds, resolution: float) -> "BosonicResponse":
        peaks = self._peaks
        return BosonicResponse(encoding, bounds, self._coupling(encoding, bounds, resolution), self.state, peaks)

    def recorded_report(self, header: RecordedSettings, report: PointerReport) -> PointerReport:
        return replace(super().recorded_report(header, report), kind=BosonicResponse.kind)


@dataclass(frozen=True, kw_only=True)
class StrawberryFieldsPointer(QumodePointer):
    """Runs every shot on the bosonic backend of Strawberry Fields: slow, and independent of our sampler.

    Args:
        squeezing_db: S, for a squeezed vacuum of x-variance 10^(−S/10)/2, before any loss. The default is 10.
        measured_squeezing_db: in its place, the squeezing that the detector saw with no coupling.
        coupling: t. If None, it is chosen to meet the target.
        state: the path of a Blackbird file, or an sf.Program, that the bosonic backend can run.
    """

    _tuner = BosonicTuner

    @cached_property
    def _sum(self) -> GaussianSum:
        """The state of a program that is not Gaussian, as the backend prepares it."""
        from cvqpe.pointers.qumode.programs import loaded, rebuilt, refusing

        sf = strawberryfields()
        with loaded(self.state) as program, refusing("The bosonic backend cannot prepare this pointer state", _REMEDY):
            result = sf.Engine("bosonic").run(rebuilt(program.circuit)).state
            peaks = GaussianSum(result.weights(), result.means() / math.sqrt(sf.hbar), result.covs().real / sf.hbar)
        if not peaks.trials <= _MOST_TRIALS:
            raise InputError(
                f"The bosonic backend would reject about {peaks.trials:.2g} draws for each shot of this "
                f"pointer state.\n{_REMEDY}"
            )
        return peaks


@dataclass(frozen=True)
class BosonicResponse(QumodeResponse):
    """The backend applies loss and heating itself. The electronics that follow the detector are simulated here."""

    kind = "strawberryfields"

    peaks: GaussianSum

    @cached_property
    def marginal(self) -> Marginal:
        return self.peaks.marginal

    def __post_init__(self) -> None:
        for noise in (self.calibration, self.device):
            lacking = {"phase-noise": noise.phase_noise, "kerr": noise.kerr, "mode-dephasing": noise.mode_dephasing}
            lacking[f"coupling-loss above {_MOST_LOSS:g}"] = noise.coupling_loss > _MOST_LOSS
            for flag in filter(lacking.get, lacking):
                raise InputError(
                    f"Strawberry Fields' bosonic backend cannot run --{flag}.\nUse --pointer auto instead."
                )

    @cached_property
    def _source(self) -> GaussianSum:
        stretch = 10 ** (np.array([-1, 1]) * self.noise.squeezing_error_db / 20)
        peaks = self.peaks
        return GaussianSum(peaks.weights, peaks.means * stretch, peaks.covariances * np.outer(stretch, stretch))

    @cached_property
    def _signal_peaks(self) -> GaussianSum:
        source, signal = self._source, self.signal
        covariances = signal.scale**2 * source.covariances + signal.added * np.eye(2)
        return GaussianSum(source.weights, signal.scale * source.means, covariances)

    def _components(self, farthest: float) -> list[Component]:
        return [Component(1.0, 0.0, self.marginal if self.is_ideal else self._signal_peaks.marginal)]

    @property
    def seconds_per_shot(self) -> float:
        return self.peaks.trials * _SECONDS_PER_TRIAL

    def dephased(self, coherence: Callable[[Floats, Floats], Numbers], span: Bounds, variance: float) -> FinalState:
        return Response.dephased(self, coherence, span, variance)  # the backend has no register to swap with

    def source(self, final: FinalState, shots: int) -> Source:
        """Its error is that of the backend's approximation to the state, which loss and detection only reduce."""
        self.require_shots(final, shots)
        ours, theirs = self.state.marginal, self.peaks.marginal
        low, high = (edge + ours.mean for edge in ours.extent)
        x = np.linspace(low, high, math.ceil(64 * (high - low) / ours.feature))
        error = float(np.abs(np.diff(ours.cumulative(x - ours.mean) - theirs.cumulative(x - theirs.mean))).sum()) / 2

        def draw(count: int, rng: np.random.Generator) -> Floats:
            return rng.permutation(self.run_shots(final, count, rng))  # they come in groups

        return Source(draw, error, max(abs(self.displacement(bound)) for bound in self.bounds) + high - low)

    def require_shots(self, final: FinalState, shots: float) -> None:
        weights = _as_mixture(final).weights
        peaks = len(self.peaks.weights) * (len(weights) if weights.min() < 0 else min(_GROUP, len(weights)))
        trials = shots * self.peaks.trials * np.abs(weights).sum()
        machine.require(
            f"Running {shots:.3g} shots on Strawberry Fields",
            "Use --pointer fock or gaussian, whose cost does not grow with the shots, or ask for fewer.",
            seconds=trials * (_SECONDS_PER_TRIAL + peaks * _SECONDS_PER_PEAK),
        )

    def run_shots(self, final: FinalState, shots: int, rng: np.random.Generator) -> Floats:
        """Raw homodyne readouts of the pointer, displaced by a mixture of eigenvalues.

        A large mixture is split into groups, of which each shot draws one. The Chebyshev engine's weights
        can be negative; those stay in one group, and the backend's rejection sampler deals with them.
        """
        self.require_shots(final, shots)
        eigenvalues, weights = _as_mixture(final).nodes, _as_mixture(final).weights
        count = 1 if weights.min() < 0 else math.ceil(len(weights) / _GROUP)
        groups = np.array_split(np.arange(len(weights)), count)
        shares = np.array([weights[group].sum() for group in groups])
        readouts: list[Floats] = []
        with seeded_globally(rng), progress.task("Running shots on Strawberry Fields", shots) as task:
            for group, left in zip(groups, rng.multinomial(shots, shares / shares.sum()), strict=True):
                for done in range(0, left, 2000):
                    readouts.append(self._run(eigenvalues[group], weights[group], min(2000, left - done)))
                    task.done += len(readouts[-1])
        x, noise = np.concatenate(readouts), self.noise
        if noise.clearance_db is not None:
            x = x + rng.normal(0, math.sqrt(10 ** (-noise.clearance_db / 10) / 2), len(x))
        return digitized(noise.readout_gain * x + noise.readout_offset, noise)

    def _circuit(self, eigenvalues: Floats, ops: Any) -> tuple[GaussianSum, Floats, list[Any]]:
        """The state to prepare, each eigenvalue's displacement of it, and the operations that follow.

        A displacement during the loss is the same as a larger one before it.
        """
        if self.is_ideal:
            return self.peaks, self.displacement(eigenvalues), []
        noise, signal = self.noise, self.signal
        channels = [
            ops.LossChannel(noise.prep_efficiency),
            ops.ThermalLossChannel(math.exp(-noise.coupling_loss), noise.thermal_photons),
            ops.LossChannel(noise.efficiency),
        ]
        return self._source, self.displacement(eigenvalues) * signal.drag / math.sqrt(signal.survival), channels

    def _run(self, eigenvalues: Floats, weights: Floats, shots: int) -> Floats:
        sf = strawberryfields()
        peaks, displacements, channels = self._circuit(eigenvalues, sf.ops)
        means: Any = np.tile(peaks.means, (len(weights), 1))
        means[:, 0] += np.repeat(displacements, len(peaks.weights))
        covariances = np.tile(peaks.covariances, (len(weights), 1, 1))
        program = sf.Program(1)
        with program.context as modes:
            # Bosonic takes ħ = 2 units whatever sf.hbar is, but the samples come back in sf.hbar's.
            mixed = np.outer(weights / weights.sum(), peaks.weights).ravel()
            sf.ops.Bosonic(mixed, math.sqrt(2) * means, 2 * covariances) | modes[0]
            for operation in (*channels, sf.ops.MeasureX):
                operation | modes[0]
        samples = sf.Engine("bosonic").run(program, shots=int(shots)).samples
        return np.ravel(samples).real / math.sqrt(sf.hbar)


def _as_mixture(final: FinalState) -> Mixture:
    if not isinstance(final, Mixture):
        raise InputError(f"Strawberry Fields runs each shot at one eigenvalue, and this engine has none.\n{_REMEDY}")
    return final
