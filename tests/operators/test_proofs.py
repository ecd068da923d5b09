"""The proofs of positive definiteness that spare Lanczos, against dense eigenvalues and closed forms."""

import numpy as np
import pytest
from closed_forms import laplacian_spectrum
from scipy.sparse import block_diag, csr_array, diags_array, random_array
from scipy.sparse.linalg import aslinearoperator
from support import with_spectrum

import cvqpe
from cvqpe.formats.inputs import as_operator
from cvqpe.operators.domains import Logarithmic, Positive
from cvqpe.operators.dominance import path_bound
from cvqpe.operators.factorisation import Factoriser
from cvqpe.operators.lanczos import brackets
from cvqpe.operators.models import laplacian1d, laplacian2d
from cvqpe.operators.spectral_bounds import search


def network(seed, dtype=float, grounded=3, n=60):
    """Diagonally dominant, with links of any phase whose sizes span decades."""
    rng = np.random.default_rng(seed)
    links = random_array((n, n), density=0.03, rng=rng).toarray() + np.eye(n, k=1)
    phases = (
        np.exp(2j * np.pi * rng.random((n, n))) if dtype is complex else rng.choice([-1, -1, seed % 2 or -1], (n, n))
    )
    links = np.triu(links * np.exp(2 * rng.standard_normal((n, n))) * phases, 1)
    links = links + links.conj().T
    return links + np.diag(np.abs(links).sum(axis=1) + (np.arange(n) < grounded) * rng.random(n))


@pytest.mark.parametrize("dtype", [float, complex])
def test_the_path_bound_is_positive_and_never_above_the_smallest_eigenvalue(dtype):
    for seed in range(30):
        matrix = network(seed, dtype)
        assert 0 < path_bound(as_operator(csr_array(matrix), [])) <= np.linalg.eigvalsh(matrix)[0]


def test_the_path_bound_is_within_a_factor_of_three_on_a_grid():
    assert 1 / 3 < path_bound(as_operator(laplacian2d(80), [])) / laplacian_spectrum(2, 80)[0] < 1


def test_the_path_bound_proves_nothing_of_a_singular_or_an_indefinite_matrix():
    for seed in range(0, 40, 2):
        floating = network(seed, grounded=0)
        for matrix in (floating, block_diag([floating, network(1)]), floating - 1e-9 * np.eye(60)):
            assert path_bound(as_operator(csr_array(matrix), [])) <= 0


@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize("copies", [1, 30], ids=["dense", "sparse"])
def test_a_factorisation_brackets_the_smallest_eigenvalue_and_proves_no_singular_matrix(copies, dtype):
    for seed, least in enumerate([1e-9, 1e-3, 0, 0, 0, 0, -1e-9]):
        block = with_spectrum(np.append(least, np.geomspace(1e-2, 1, 39)), seed=seed, dtype=dtype)
        operator = as_operator(block if copies == 1 else block_diag([block] * copies, format="csr"), [])
        low, high = Factoriser(operator).smallest_eigenvalue(1.0)
        assert low <= least <= high + 1e-15
        assert 0.7 * least < low if least > 0 else high < 1e-13


def test_a_plate_whose_condition_number_is_beyond_lanczos_is_bounded_by_factorisation():
    chain = laplacian1d(1100)
    low, high = search(
        as_operator(chain @ chain + diags_array(np.full(1100, 1e-9)), []), None, Positive(), lambda _: False
    ).bounds
    assert 0.7 < low / (1e-9 + laplacian_spectrum(1, 1100)[0] ** 2) < 1 and 16 < high < 17


@pytest.mark.parametrize(("shift", "cause"), [(0, "is singular"), (-1e-9, "not positive definite: its smallest")])
def test_a_large_matrix_with_a_hidden_null_vector_is_refused_with_that_cause(shift, cause):
    links = diags_array([1.0, -1], offsets=[0, 1], shape=(29_999, 30_000)) @ diags_array(2 + np.cos(np.arange(30_000)))
    with pytest.raises(cvqpe.InputError, match=cause):
        cvqpe.logdet(links.T @ links + diags_array(np.full(30_000, float(shift))))


def test_a_large_laplacian_is_proved_positive_with_no_risk_and_few_products(monkeypatch):
    operator, seen = as_operator(laplacian2d(400), []), []
    watched = (seen.append(each.products) or each for each in brackets(operator))
    monkeypatch.setattr("cvqpe.operators.spectral_bounds.brackets", lambda *_: watched)
    assert 0 < search(operator, None, Logarithmic(), lambda _: False).bounds.low < laplacian_spectrum(2, 400)[0]
    assert seen[-1] < 100  # Lanczos alone takes thousands


def test_a_lower_bound_fifty_times_too_high_is_refused_on_a_large_laplacian():
    with pytest.raises(cvqpe.InputError, match="do not hold the spectrum"):
        cvqpe.logdet(laplacian2d(400), bounds=(6e-3, 8))


@pytest.mark.parametrize("dtype", [float, complex])
def test_the_compiled_lanczos_steps_give_the_brackets_of_the_plain_ones_on_any_threads(dtype, monkeypatch):
    monkeypatch.setattr("cvqpe.operators.lanczos._COMPILED_FROM", 0)
    monkeypatch.setattr("cvqpe.operators.lanczos_kernel._THREADS_FROM", 0)
    matrix = block_diag(
        [with_spectrum(np.linspace(1, 9 + k, 50), seed=k, dtype=dtype) for k in range(50)], format="csr"
    )

    def at_ten_steps(source):
        return next(each for each in brackets(as_operator(source, [])) if each.products >= 10).inner

    plain, found = at_ten_steps(aslinearoperator(matrix)), []
    for threads in "13":
        monkeypatch.setenv("CVQPE_THREADS", threads)
        found.append(at_ten_steps(matrix))
    assert found[0] == found[1] == pytest.approx(plain, rel=1e-9)


def test_jacobi_scaling_is_advised_only_where_it_cuts_the_evolution_time_severalfold():
    even, scales = laplacian2d(8, 0.5), diags_array(np.geomspace(1, 30, 64))
    assert not cvqpe.logdet(even, seed=0).warnings
    with pytest.warns(cvqpe.CvqpeWarning, match='precondition="jacobi" would probably cut the cost'):
        plain = cvqpe.logdet(scales @ even @ scales, pointer="gaussian", seed=0)
    scaled = cvqpe.logdet(scales @ even @ scales, precondition="jacobi", pointer="gaussian", seed=0)
    assert not scaled.warnings
    before, after = (cvqpe.resources(each).total_rms_time * each.bounds[1] for each in (plain, scaled))
    assert before > 4 * after
