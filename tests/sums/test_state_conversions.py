"""A reduced state in QuTiP, Strawberry Fields and The Walrus, each with its own ħ."""

import numpy as np
import pytest
import qutip
from modes import program

import cvqpe
from cvqpe.pointers.qumode.xanadu import strawberryfields

SQUEEZED = 10**-0.3 / 2  # the variance of x at 3 dB


@pytest.fixture(scope="module")
def state():
    """With ħ = 1, an even mixture of squeezed states at x = 1 and x = 3."""
    return cvqpe.reduced_state([[2.0, 1], [1, 2]], coupling=1, squeezing_db=3, encoding="none", cutoff=40)


def test_qutip_finds_the_same_quadratures_and_wigner_function(state):
    ours, x, p = state.to_qutip(), np.linspace(0, 4, 5), np.linspace(-1, 1, 3)
    assert qutip.expect(qutip.position(40), ours) == pytest.approx(2)
    assert qutip.variance(qutip.position(40), ours) == pytest.approx(1 + SQUEEZED)
    np.testing.assert_allclose(qutip.wigner(ours, x, p), state.wigner(x, p), atol=1e-9)


@pytest.mark.parametrize("hbar", [2, 1, 0.5])
def test_strawberry_fields_finds_them_in_its_own_units(state, hbar, monkeypatch):
    monkeypatch.setattr(strawberryfields(), "hbar", hbar)
    theirs, root, x, p = state.to_strawberryfields(), np.sqrt(hbar), np.linspace(0, 4, 5), np.linspace(-1, 1, 3)
    assert theirs.quad_expectation(0) == pytest.approx((2 * root, hbar * (1 + SQUEEZED)))
    assert theirs.mean_photon(0)[0] == pytest.approx(state.pointer.mean_photons)
    np.testing.assert_allclose(hbar * theirs.wigner(0, root * x, root * p), state.wigner(x, p), atol=1e-9)


@pytest.mark.parametrize("hbar", [2, 1])
def test_the_walrus_finds_a_gaussian_state_from_its_moments(hbar):
    from thewalrus.quantum import fidelity, photon_number_mean

    sf, start = strawberryfields(), [("Sgate", 0.3, 0.8), ("Dgate", 0.5, 1.1)]
    state = cvqpe.reduced_state([[1.0]], pointer_state=program(*start), coupling=1.5, encoding="none", cutoff=50)
    expected = sf.Engine("gaussian").run(program(*start, ("Xgate", 1.5 * np.sqrt(sf.hbar)))).state
    means, covariance = state.moments(hbar=hbar)
    theirs = expected.means() * np.sqrt(hbar / sf.hbar), expected.cov() * hbar / sf.hbar
    assert fidelity(means, covariance, *theirs, hbar=hbar) == pytest.approx(1, abs=1e-6)
    assert photon_number_mean(means, covariance, 0, hbar=hbar) == pytest.approx(
        state.to_strawberryfields().mean_photon(0)[0]
    )
