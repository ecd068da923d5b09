"""A new pointer is one file and one line in the catalogue. This one reads λ with a logistic error, in closed form."""

import math
from dataclasses import dataclass

import numpy as np
import pytest
from scipy.special import expit
from scipy.stats import kstest, logistic
from support import agrees, assert_coverage, with_spectrum

import cvqpe
from cvqpe.devices.device import Device
from cvqpe.pointers.catalog import POINTERS
from cvqpe.pointers.pointer import Pointer, Tuner
from cvqpe.pointers.response import Channel, Lattice, Response

STD = math.pi / math.sqrt(3)  # of the standard logistic distribution
EDGE = 40  # its probability beyond this is 4e-18


@dataclass(frozen=True)
class LogisticResponse(Response):
    """x = √efficiency·coupling·b + a standard logistic error. The error is the detector's, so loss leaves it alone."""

    kind = "logistic"
    modelled_noise = ("efficiency",)
    shift_invariant = True

    def _slope(self, noise):
        return math.sqrt(noise.efficiency) * self.gain

    @property
    def slope(self):
        return self._slope(self.calibration)

    @property
    def resolution(self):
        return STD / self.slope

    @property
    def lattice(self):
        return Lattice(self.calibrated(0.0), 0.5 / self.slope)

    def calibrated(self, x):
        return x / self.slope - self.encoding.shift / self.encoding.scale

    def _means(self, eigenvalues):
        return math.sqrt(self.noise.efficiency) * self.displacement(eigenvalues)

    def channel(self, eigenvalues):
        first = np.floor(2 * (self._means(eigenvalues) - EDGE)).astype(np.int64)
        edges = (first[:, None] + np.arange(4 * EDGE + 2) - 0.5) / 2
        return Channel.banded(first, np.diff(expit(edges - self._means(eigenvalues)[:, None])))

    def density(self, eigenvalues, weights):
        means = self._means(eigenvalues)
        x = np.arange(means[0] - EDGE, means[-1] + EDGE, 0.25)
        return x, logistic.pdf(x[:, None] - means) @ weights

    def bandwidth(self, tail):
        """The characteristic function is πk/sinh πk, which is below 2·exp(−2k)."""
        return math.log(2 / tail) / 2 * self._slope(self.noise)

    def settings(self):
        return {"coupling": self.coupling}


class LogisticTuner(Tuner):
    header_keys = ("coupling",)
    required_keys = (("coupling",),)

    def _ideal_response(self, encoding, bounds, resolution):
        kept = math.sqrt(self.conditions.noise.at(1.0).efficiency)
        return LogisticResponse(encoding, bounds, self.pointer.coupling or STD / (kept * resolution * encoding.scale))

    def recorded(self, header, encoding, bounds):
        return LogisticResponse(encoding, bounds, header.number("coupling")).under(header.noise, header.noise)


@dataclass(frozen=True, kw_only=True)
class LogisticPointer(Pointer):
    coupling: float | None = None
    _tuner = LogisticTuner

    @property
    def tunable(self):
        return self.coupling is None


SPECTRUM = np.linspace(1, 6, 12)
MATRIX, LOG_DET = with_spectrum(SPECTRUM), np.log(SPECTRUM).sum()
LOSS = cvqpe.Noise(efficiency=0.64)


@pytest.fixture(autouse=True)
def catalogued(monkeypatch):
    monkeypatch.setitem(POINTERS, "logistic", LogisticPointer)


@pytest.mark.parametrize("noise", [None, LOSS])
def test_its_intervals_cover_log_det(noise):
    estimates = [cvqpe.logdet(MATRIX, pointer="logistic", noise=noise, epsilon=0.02, seed=seed) for seed in range(20)]
    assert all(estimate.converged and estimate.pointer.kind == "logistic" for estimate in estimates)
    assert_coverage(estimates, LOG_DET)


@pytest.mark.parametrize("engine", ["exact", "chebyshev"])
def test_it_serves_other_sums_on_either_spectral_engine(engine):
    options = {"pointer": "logistic", "engine": engine, "seed": 0}
    assert agrees(cvqpe.spectral_sum(MATRIX, "power:2", **options), (SPECTRUM**2).sum())
    assert agrees(cvqpe.partition(MATRIX, 0.5, **options), np.log(np.exp(-0.5 * SPECTRUM).sum()))


def test_with_noise_it_keeps_its_own_shape():
    result = cvqpe.readout_density([[2.0]], pointer=LogisticPointer(coupling=3), noise=LOSS, encoding="none")
    assert result.density == pytest.approx(logistic.pdf(result.x, loc=0.8 * 3 * 2))
    assert result.pointer.noise == LOSS
    assert result.pointer.resolution == pytest.approx(STD / (0.8 * 3))


def test_loss_that_was_not_calibrated_is_measured_as_a_bias():
    """Every eigenvalue reads 0.8 times as large, so the trace does."""
    options = {"pointer": LogisticPointer(coupling=30), "encoding": "none", "bounds": (0.5, 7), "shots": 10**5}
    with pytest.warns(cvqpe.CvqpeWarning, match="differs from its calibration"):
        estimate = cvqpe.spectral_sum(MATRIX, "power:1", actual_noise=LOSS, seed=0, **options)
    assert estimate.unmodeled_bias == pytest.approx(-0.2 * SPECTRUM.sum(), rel=0.01)


def test_its_resources_are_those_of_a_mode_of_its_width():
    estimate = cvqpe.logdet(MATRIX, pointer=LogisticPointer(coupling=200), shots=1000, seed=0)
    counted = cvqpe.resources(estimate)
    assert (counted.qumodes, counted.ancilla_qubits, counted.shots) == (1, 0, 1000)
    assert counted.rms_time_per_shot == pytest.approx(200 * estimate.encoding.scale / (2 * STD))  # Δx·Δp = 1/2


def test_its_recordings_have_its_distribution_and_can_be_analysed(tmp_path):
    options = {"pointer": LogisticPointer(coupling=20), "noise": LOSS, "encoding": "none", "epsilon": 0.05, "seed": 0}
    readouts = cvqpe.sample(MATRIX, 20000, **options).readouts
    assert kstest(readouts, lambda x: expit(x[:, None] - 16 * SPECTRUM).mean(axis=1)).pvalue > 1e-3
    estimate = cvqpe.analyze(cvqpe.sample(MATRIX, 20000, tmp_path / "run.csv", **options).output)
    assert estimate.pointer.kind == "logistic"
    assert agrees(estimate, LOG_DET)


@pytest.mark.parametrize(
    ("call", "options", "cause"),
    [
        (cvqpe.logdet, {"noise": cvqpe.Noise(phase_noise=0.1)}, "logistic pointer cannot have phase_noise"),
        (cvqpe.logdet, {"actual_noise": cvqpe.Noise(kerr=0.1)}, "logistic pointer cannot have kerr"),
        (cvqpe.logdet, {"noise": cvqpe.Noise(register_dephasing=0.1)}, "needs the Fock or the digital pointer"),
        (cvqpe.logdet, {"engine": "joint"}, "needs the Fock or the digital pointer"),
        (cvqpe.logdet, {"hardware": Device("weak").having(max_coupling=0.1)}, "coupling of at most 0.1"),
        (cvqpe.logdet, {"hardware": Device("small").having(max_photons=5)}, "at most 5 photons"),
        (cvqpe.entropy, {"copies": 100}, "copies simulates swaps"),
        (cvqpe.reduced_state, {}, "Fock levels"),
        (cvqpe.circuit, {}, "needs a qumode pointer"),
    ],
)
def test_what_it_does_not_define_is_refused(call, options, cause):
    with pytest.raises(cvqpe.InputError, match=cause):
        call(np.diag([0.25, 0.75]), pointer="logistic", **options)


@pytest.mark.parametrize("coupling", [-3, 0, math.nan])
def test_a_bad_coupling_is_refused_although_the_pointer_does_not_check_it(coupling):
    with pytest.raises(cvqpe.InputError, match="coupling must be"):
        cvqpe.readout_density(MATRIX, pointer="logistic", coupling=coupling)
