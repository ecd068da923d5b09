"""A plan's closed forms, against the simulator and against calculus."""

import math

import numpy as np
import pytest
from support import with_spectrum

import cvqpe
from cvqpe.core.bounds import Bounds
from cvqpe.devices.device import Device
from cvqpe.estimation.functions import LOG
from cvqpe.formats.inputs import as_operator
from cvqpe.planning.blur import BlurBudget
from cvqpe.planning.frontier import Frontier
from cvqpe.planning.spectra import Spectrum


def frontier(**figures):
    return Frontier(Device("test").having(**figures), -0.25)


def variance(noise, pointer, eigenvalue=0.0):
    options = {"encoding": "none", "bounds": (-0.25, 0.25), "noise": noise, "pointer": pointer}
    found = cvqpe.readout_density(np.array([[eigenvalue]]), **options)
    mean = np.trapezoid(found.density * found.x, found.x)
    return np.trapezoid(found.density * (found.x - mean) ** 2, found.x)


def test_the_sources_of_blur_add_up_to_the_variance_of_the_readout():
    noise = cvqpe.Noise(
        prep_efficiency=0.9, coupling_loss=0.3, thermal_photons=0.2, phase_noise=0.05, efficiency=0.8, clearance_db=12
    )
    sources = BlurBudget([noise], 10.0, 12.0, 0.0, 0.0).sources
    assert sum(sources.values()) == pytest.approx(variance(noise, cvqpe.GaussianPointer(squeezing_db=12, coupling=10)))


def test_the_blur_that_stands_for_kerr_is_a_little_above_that_of_the_fock_pointer():
    noise = cvqpe.Noise(kerr=0.003)
    added = variance(noise, cvqpe.FockPointer(squeezing_db=10, coupling=28), 0.25) - 0.05
    assert added < BlurBudget([noise], 28.0, 10.0, 0.0, -0.25).kerr[0] < 1.5 * added


def test_the_blur_that_stands_for_mode_dephasing_is_a_little_above_that_of_the_fock_pointer():
    noise = cvqpe.Noise(mode_dephasing=0.01)
    added = variance(noise, cvqpe.FockPointer(squeezing_db=8, coupling=20), 0.25) - 10**-0.8 / 2
    assert added < BlurBudget([noise], 20.0, 8.0, 0.0, -0.25).dephasing[0] < 1.1 * added


def test_phase_noise_sets_the_best_squeezing_where_both_quadratures_blur_alike():
    best = frontier(squeezing_db=24, phase_noise=0.02, max_coupling=50).settings[-1]
    assert best.squeezing_db == pytest.approx(-10 * math.log10(0.02), abs=0.3)
    assert best.coupling == 50


def test_a_photon_limit_is_shared_equally_between_squeezing_and_displacement():
    found = frontier(squeezing_db=40, max_photons=200)
    # σ²/d² is least for sinh²r = d²/2, to leading order in the photons.
    assert math.sinh(found.settings[-1].squeezing_db * math.log(10) / 20) ** 2 == pytest.approx(100, rel=0.2)
    assert found.wall == "photons"


def test_heating_ends_the_gain_from_a_longer_coupling():
    found = frontier(squeezing_db=10, coupling_rate_hz=1e3, mode_lifetime_s=1e-2)
    assert found.wall == "loss"
    assert 3 < found.settings[-1].noise.coupling_loss < 15  # the displacement saturates as 1 − exp(−Γ/2)


def test_mixing_two_eigenvalues_changes_the_mean_logarithm_by_its_integral():
    gap = (9 * math.log(9) - 8) / 8 - math.log(9) / 2
    mixing = Spectrum.of(np.array([0.0, 1.0]), np.array([0.75, 0.25])).mixing(LOG, Bounds(1, 9))
    assert mixing == pytest.approx((2 * 0.25 * gap, 2 * 0.25 * 0.75 * gap, math.log(3) - math.log(9) / 4))


def test_dephasing_does_not_bias_a_diagonal_matrix():
    bounds = Bounds(1, 9)
    assert Spectrum.with_flips(as_operator(np.diag([1.0, 4, 9]), []), bounds).mixing(LOG, bounds).flip < 1e-14


@pytest.mark.parametrize("channel", ["register_dephasing", "register_depolarizing"])
@pytest.mark.parametrize("matrix", [with_spectrum(np.linspace(1, 9, 6), dtype=complex), "laplacian2d:side=3,shift=1"])
def test_the_forecast_of_register_bias_is_a_little_above_the_joint_engines(channel, matrix):
    plan = cvqpe.plan(matrix, noise={channel: 0.02}, squeezing_db=6)
    with pytest.warns(cvqpe.CvqpeWarning, match="Register noise mixes"):
        run = cvqpe.logdet(matrix, seed=0, **plan.options)
    assert run.engine == "joint" and run.converged
    assert run.unmodeled_bias < plan.error_budget["register noise"] < 1.25 * run.unmodeled_bias


@pytest.mark.filterwarnings("ignore:The pointer is too coarse")
def test_far_more_shots_narrow_the_interval_of_a_coarse_pointer():
    """Very many shots ask for a fine mesh, which must not give up on the cell beside the lower bound."""
    matrix, options = np.diag(np.geomspace(1, 40, 30)), {"bounds": (1, 3500), "pointer": "gaussian", "coupling": 112}
    few, many = (np.ptp(cvqpe.logdet(matrix, shots=shots, seed=0, **options).interval) for shots in (10**7, 10**10))
    assert many < few
