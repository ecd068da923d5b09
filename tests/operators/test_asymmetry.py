"""Rounding is averaged away in silence, somewhat more with a warning, and a real asymmetry is refused."""

import re

import numpy as np
import pytest
from scipy.linalg import block_diag
from scipy.sparse import csr_array
from scipy.sparse.linalg import aslinearoperator
from support import agrees, with_spectrum

import cvqpe
from cvqpe.formats.inputs import as_operator
from cvqpe.operators.jacobi import jacobi

every_form = pytest.mark.parametrize("form", [np.asarray, csr_array, aslinearoperator])
stored = pytest.mark.parametrize("form", [np.asarray, csr_array])


def skewed(size, dtype=float):
    """A Hermitian matrix plus an anti-Hermitian one, such that ‖A − Aᴴ‖/‖A‖ is `size`."""
    hermitian = with_spectrum(np.linspace(1, 2, 30), dtype=dtype)
    noise = np.random.default_rng(1).standard_normal((30, 30))
    noise -= noise.T
    return hermitian, hermitian + noise * size / 2 * np.linalg.norm(hermitian) / np.linalg.norm(noise)


def stated_size(notes):
    (note,) = notes
    return float(re.search(r"asymmetry is (\S+) of its norm", note)[1])


@every_form
@pytest.mark.parametrize("dtype", [float, complex])
def test_rounding_is_averaged_away_in_silence(form, dtype):
    (hermitian, given), notes = skewed(1e-14, dtype), []
    dense = as_operator(form(given), notes).dense()
    assert np.array_equal(dense, dense.conj().T) and dense == pytest.approx(hermitian, abs=1e-14) and not notes


@stored
def test_rounding_in_an_empty_row_is_judged_against_the_norm(form):
    assert agrees(cvqpe.entropy(form(np.diag([0.5, 0.5, 1e-17j])), seed=0), np.log(2))


@stored
@pytest.mark.parametrize("size", [1e-10, 1e-7, 1e-5])
def test_somewhat_more_is_averaged_away_with_a_warning_that_gives_its_size(form, size):
    (hermitian, given), notes = skewed(size), []
    assert as_operator(form(given), notes).dense() == pytest.approx(hermitian, abs=1e-14)
    assert size / 2 < stated_size(notes) < 2 * size


def test_a_linear_operators_slight_asymmetry_is_warned_of_and_counted_in_its_precision():
    (hermitian, given), notes = skewed(1e-7), []
    operator = as_operator(aslinearoperator(given), notes)
    assert operator.dense() == pytest.approx(hermitian, abs=1e-14)
    assert 1e-9 < stated_size(notes) < 1e-6  # the size of one normal draw, of deviation 1e-7
    assert operator.product_epsilon > 0.9 * stated_size(notes)


def test_single_precision_data_is_averaged_with_a_warning():
    matrix = np.array([[2, 1], [np.nextafter(np.float32(1), 2), 2]], dtype=np.float32)
    with pytest.warns(cvqpe.CvqpeWarning, match="asymmetry is 5.3e-08"):  # 2^−23/√5
        assert agrees(cvqpe.logdet(matrix, seed=0), np.log(3))


def test_a_computed_inverse_has_the_opposite_log_determinant():
    x = np.linspace(0, 1, 40)
    kernel = np.exp(-((x[:, None] - x) ** 2) / 0.08) + 1e-6 * np.eye(40)
    dense = as_operator(np.linalg.inv(kernel), []).dense()
    assert np.log(np.linalg.eigvalsh(dense)).sum() == pytest.approx(-np.linalg.slogdet(kernel)[1], abs=0.1)


@every_form
def test_a_real_asymmetry_is_refused_and_either_remedy_works(form):
    hermitian, given = skewed(0.1)
    with pytest.raises(cvqpe.InputError, match=r"(?s)not symmetric.*pass \(A \+ Aᴴ\)/2.*pass AᴴA and halve"):
        cvqpe.logdet(form(given))
    assert agrees(cvqpe.logdet(form((given + given.T) / 2), seed=0), np.linalg.slogdet(hermitian)[1])
    assert agrees(cvqpe.logdet(form(given.T @ given), seed=0), 2 * np.linalg.slogdet(given)[1])


@stored
def test_one_wrong_entry_in_a_full_matrix_is_refused(form):
    matrix = np.ones((300, 300)) + np.eye(300)
    matrix[7, 200] = 1.01
    with pytest.raises(cvqpe.InputError, match=r"entry \(8, 201\) is 1.01 and entry \(201, 8\) is 1,"):
        as_operator(form(matrix), [])


@every_form
@pytest.mark.parametrize("large", [1e6, 1e13, 1e30])
def test_after_jacobi_scaling_a_huge_entry_elsewhere_does_not_excuse_asymmetry(form, large):
    with pytest.raises(cvqpe.InputError, match="not symmetric"):
        cvqpe.logdet(form(block_diag(large, [[2, 1], [0, 2]])), precondition="jacobi")


@stored
@pytest.mark.parametrize("large", [1e6, 1e13])
def test_log_det_refuses_a_small_block_that_is_really_asymmetric(form, large):
    with pytest.raises(cvqpe.InputError, match=r"entry \(2, 3\) is 1 and entry \(3, 2\) is 0"):
        cvqpe.logdet(form(block_diag(large, [[2, 1], [0, 2]])))


@every_form
@pytest.mark.filterwarnings("ignore::cvqpe.CvqpeWarning")
def test_an_asymmetry_as_large_as_the_smallest_eigenvalue_is_never_passed_over(form):
    rotation = np.linalg.qr(np.random.default_rng(3).standard_normal((3, 3)))[0]
    matrix = rotation @ block_diag(4e12, [[2, 1], [0, 2]]) @ rotation.T
    assert "beside its smallest eigenvalue" in " ".join(cvqpe.logdet(form(matrix), shots=100, seed=0).warnings)


@stored
def test_with_jacobi_scaling_the_one_warning_gives_the_scaled_size(form):
    notes = []
    jacobi(as_operator(form(block_diag(1e4, [[1, 0], [1e-6, 1]])), notes))
    assert stated_size(notes) == 1e-6


@pytest.mark.parametrize(("imaginary", "warnings"), [(1e-15, 0), (1e-7, 1)])
def test_small_imaginary_pauli_coefficients_are_dropped(imaginary, warnings):
    notes = []
    assert as_operator({"I": 2, "Z": 1 + 1j * imaginary}, notes).dense().tolist() == [[3, 0], [0, 1]]
    assert len(notes) == warnings and (not notes or stated_size(notes) == imaginary)


def test_one_runs_warnings_do_not_reach_the_next_run_on_the_same_operator():
    operator, first, second = as_operator(block_diag(1e8, [[1, 0], [1e-6, 1]]), []), [], []
    jacobi(as_operator(operator, first))
    as_operator(operator, second)
    assert len(first) == 1 and not second
