from itertools import islice

import numpy as np
import pytest
from closed_forms import laplacian_spectrum
from scipy.sparse import diags_array, eye_array
from scipy.sparse.linalg import LinearOperator, aslinearoperator
from scipy.stats import binom
from support import agrees, cli, with_spectrum

import cvqpe
from cvqpe.core.bounds import Bounds
from cvqpe.formats.inputs import as_operator
from cvqpe.operators.classical import classical_logdet, holds_spectrum
from cvqpe.operators.domains import Positive
from cvqpe.operators.lanczos import brackets
from cvqpe.operators.spectral_bounds import search
from cvqpe.simulation import register

N = 300
SPECTRA = {
    "even": np.linspace(1, 50, N),
    "crowded at both ends": 3 + 2 * np.cos(np.linspace(0, np.pi, N)),
    "one outlier at each end": np.array([0.01, *np.linspace(1, 2, N - 2), 2.05]),
    "geometric": np.geomspace(1e-2, 1, N),
    "two values": np.repeat([1.0, 7.0], N // 2),
    "a multiple of I": np.full(N, 3.0),
}


@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize("name", SPECTRA)
def test_every_bracket_holds_the_ends_of_the_spectrum(name, dtype):
    low, high = SPECTRA[name].min(), SPECTRA[name].max()
    matrix = with_spectrum(SPECTRA[name], dtype=dtype)
    for source in (matrix, aslinearoperator(matrix)):
        for inner, outer, _ in islice(brackets(as_operator(source, [])), 22):
            assert outer.low - 1e-12 <= low <= inner.low + 1e-12
            assert inner.high - 1e-12 <= high <= outer.high + 1e-12
        assert outer.width <= 1.05 * (high - low) + 1e-9


def test_an_eigenvalue_hidden_among_a_hundred_thousand_is_found():
    spectrum = np.linspace(1, 2, 10**5)
    spectrum[777] = 0.3
    operator = as_operator(aslinearoperator(diags_array(spectrum)), [])
    low, high = search(operator, None, Positive(), give_up=lambda _: False).bounds
    assert 0.2 < low < 0.3
    assert 2 < high < 4


def test_given_bounds_are_kept_if_right_and_refused_if_lanczos_sees_past_them():
    operator = as_operator(aslinearoperator(with_spectrum(SPECTRA["one outlier at each end"])), [])
    assert search(operator, Bounds(0.01, 2.05), Positive(), give_up=lambda _: False).bounds == (0.01, 2.05)
    with pytest.raises(cvqpe.InputError, match="do not hold the spectrum"):
        search(operator, Bounds(0.5, 2.05), Positive(), give_up=lambda _: False)


def test_the_estimator_is_never_handed_an_eigenvalue_as_a_bound():
    low, high = cvqpe.logdet(np.diag([1.0, 2.0]), seed=0).bounds
    assert low < 1
    assert high > 2


@pytest.mark.parametrize("dtype", [float, complex])
def test_lanczos_misses_an_outlier_no_more_often_than_its_risk_allows(dtype):
    """The start is fixed, so the matrix's basis is drawn instead. A large risk makes misses common enough to count."""
    spectrum, risk, misses = np.array([0.5, *np.linspace(1, 2, 38), 2.3]), 0.4, 0
    for seed in range(200):
        operator = as_operator(aslinearoperator(with_spectrum(spectrum, seed=seed, dtype=dtype)), [])
        misses += any(each.outer.low > 0.5 or each.outer.high < 2.3 for each in islice(brackets(operator, risk), 5))
    assert misses <= binom.isf(1e-3, 200, risk)


def test_a_matrix_built_from_the_commonest_seed_gets_its_true_bounds():
    spike = np.random.default_rng(0).standard_normal(3000)
    operator = LinearOperator((3000, 3000), lambda v: v + spike * (spike @ v) / 3000, dtype=float)
    estimate = cvqpe.logdet(operator, shots=10**9, seed=0)
    assert estimate.bounds[0] < 1 < 1 + spike @ spike / 3000 < estimate.bounds[1]
    assert agrees(estimate, np.log1p(spike @ spike / 3000))


def test_a_start_that_is_an_eigenvector_is_survived():
    seen = []
    watched = as_operator(LinearOperator((N, N), lambda v: seen.append(v.copy()) or v, dtype=float), [])
    seen.clear()
    next(brackets(watched))
    operator = as_operator(aslinearoperator(np.eye(N) + np.outer(seen[0], seen[0])), [])
    assert next(brackets(operator)).inner == pytest.approx((2, 2))
    low, high = search(operator, None, Positive(), give_up=lambda _: False).bounds
    assert 0.9 < low < 1 < 2 < high < 2.1


@pytest.mark.parametrize("scale", [0.0, 3.0])
def test_a_multiple_of_the_identity_is_bounded_in_a_few_steps(scale):
    *_, (_, outer, products) = brackets(as_operator(aslinearoperator(scale * eye_array(10**4)), []))
    assert outer.low <= scale <= outer.high <= outer.low + 1e-11
    assert products < 30


class TestAMatrixTooLargeToDiagonaliseAtOnce:
    """A chain's smallest eigenvalue, here 6.8e-6, takes more Lanczos steps to find than given bounds are allowed."""

    CHAIN, FALSE = "laplacian1d:side=1200", (2e-5, 4)

    @pytest.fixture(autouse=True)
    def _every_matrix_is_large(self, monkeypatch):
        monkeypatch.setattr(register, "DIAGONALISE_BELOW", 0)
        monkeypatch.setattr("cvqpe.operators.spectral_bounds._CHEAP_SECONDS", 0)

    def test_false_bounds_are_refused_once_the_exact_engine_proves_quicker(self):
        result = cli("logdet", self.CHAIN, "--bounds", *self.FALSE, "--exact")
        assert result.exit_code == 2
        assert f"reaches from {laplacian_spectrum(1, 1200)[0]:.5g}"[:-5] in result.stderr

    def test_an_indefinite_matrix_is_refused_then_too(self):
        with pytest.raises(cvqpe.InputError, match="not positive definite: its smallest eigenvalue is -"):
            cvqpe.logdet(f"{self.CHAIN},shift=-8e-6", bounds=self.FALSE)

    def test_false_bounds_are_refused_when_the_classical_answer_diagonalises(self):
        with pytest.raises(cvqpe.InputError, match="do not hold the spectrum"):
            cvqpe.spectral_sum(self.CHAIN, "power:2", bounds=self.FALSE, engine="chebyshev", exact=True)

    @pytest.mark.parametrize(("shift", "cause"), [(0, "a factorisation shows"), (-8e-6, "not positive definite")])
    def test_false_bounds_are_refused_when_a_factorisation_contradicts_them(self, monkeypatch, shift, cause):
        monkeypatch.setattr("cvqpe.sums.job.classical_logdet", lambda operator: classical_logdet(operator) - 1e6)
        pointer = cvqpe.GaussianPointer(coupling=100)
        with pytest.raises(cvqpe.InputError, match=cause):
            cvqpe.logdet(
                f"{self.CHAIN},shift={shift}",
                bounds=self.FALSE,
                engine="chebyshev",
                pointer=pointer,
                shots=9,
                exact=True,
            )

    @pytest.mark.parametrize(
        "run",
        [
            lambda source, **options: cvqpe.spectral_sum(source, "power:2", **options),
            lambda source, **options: cvqpe.partition(source, [0.5, 1], **options),
            lambda source, **options: cvqpe.sample(source, 100, function="power:2", **options),
            cvqpe.readout_density,
        ],
    )
    def test_bounds_that_nothing_proves_are_said_to_be_assumed(self, run):
        with pytest.warns(cvqpe.CvqpeWarning, match=r"The bounds \[2e-05, 4\] were assumed"):
            run(self.CHAIN, bounds=self.FALSE, engine="chebyshev", seed=0)

    @pytest.mark.filterwarnings("ignore:The bounds .* were assumed")
    @pytest.mark.parametrize(("bounds", "is_assumed"), [(FALSE, True), ((0, 4), False), (None, False)])
    def test_an_estimate_says_so_in_its_table_and_its_json_unless_they_are_proved(self, bounds, is_assumed):
        estimate = cvqpe.spectral_sum(self.CHAIN, "power:2", bounds=bounds, engine="chebyshev", seed=0)
        assert ("spectrum assumed within" in str(estimate)) == is_assumed
        assert estimate.to_dict().get("bounds_assumed", False) == is_assumed


@pytest.mark.parametrize("n", [30, 1100], ids=["dense", "sparse"])
def test_two_factorisations_tell_true_bounds_from_false(n):
    operator, (low, *_, high) = as_operator(f"laplacian1d:side={n}", []), laplacian_spectrum(1, n)
    assert holds_spectrum(operator, Bounds(low, high))
    assert not holds_spectrum(operator, Bounds(1.01 * low, high))
    assert not holds_spectrum(operator, Bounds(low, high - 1e-6))
