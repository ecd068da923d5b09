"""What is asked of a matrix before it is used, in each of its forms."""

from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
from scipy.sparse import coo_array, csr_array
from scipy.sparse.linalg import LinearOperator, aslinearoperator
from support import with_spectrum

from cvqpe import InputError, TooLargeError
from cvqpe.formats.inputs import as_operator
from cvqpe.operators.advice import advising_on_logdet
from cvqpe.operators.definiteness import require_positive
from cvqpe.operators.domains import ANYWHERE
from cvqpe.operators.jacobi import jacobi
from cvqpe.operators.lanczos import brackets
from cvqpe.operators.spectral_bounds import checked_bounds

every_form = pytest.mark.parametrize("form", [np.asarray, csr_array, aslinearoperator])


def judge(matrix):
    operator = as_operator(matrix, [])
    require_positive(operator, *np.linalg.eigvalsh(operator.dense())[[0, -1]], exact=True)


@every_form
@pytest.mark.parametrize(
    ("matrix", "cause"),
    [
        ([[2, 1], [1.001, 2]], "not symmetric"),
        ([[2, 1j], [1j, 2]], "not Hermitian"),
        ([[2 + 1j, 0], [0, 2]], "not Hermitian"),
        ([[1, 0, 0], [0, 1, 0]], "not square: it is 2 × 3"),
        (np.zeros((0, 0)), "empty"),
        ([[np.nan, 0], [0, 1]], "NaN"),
        ([[1e200, 0], [0, 1]], "too extreme"),
        (np.diag([-2.0, -1, 3]), "not positive definite: its smallest eigenvalue is -2"),  # its determinant is 6
        (with_spectrum([0, 1, 2, 3]), "singular"),
    ],
)
def test_an_unfit_matrix_is_refused_by_cause_and_log_det_is_not_presumed(form, matrix, cause):
    with pytest.raises(InputError, match=cause) as refusal:
        judge(form(np.array(matrix)))
    assert "det" not in str(refusal.value)


@pytest.mark.parametrize(
    ("matrix", "remedy"),
    [([[2, 1], [0, 2]], "pass AᴴA"), ([[1, 2], [2, 1]], "pass A²"), ([[-1]], "pass −A"), ([[0]], "jacobi")],
)
def test_log_det_gets_its_own_remedies(matrix, remedy):
    with advising_on_logdet(), pytest.raises(InputError, match=remedy):
        judge(matrix)


@every_form
@pytest.mark.parametrize("dtype", [float, complex])
def test_jacobi_scaling_leaves_a_unit_diagonal_and_accounts_for_the_determinant(form, dtype):
    scales = np.logspace(-3, 3, 5)
    operator, offset = jacobi(
        as_operator(form(with_spectrum([1, 2, 3, 4, 5], dtype=dtype) * np.outer(scales, scales)), [])
    )
    assert operator.diagonal() == pytest.approx(np.ones(5))
    assert np.linalg.slogdet(operator.dense())[1] + offset == pytest.approx(np.log(120))


def test_jacobi_scaling_names_a_diagonal_entry_that_is_not_positive():
    with pytest.raises(InputError, match="diagonal entry 2 is 0"):
        jacobi(as_operator([[1, 1], [1, 0]], []))


def test_sparsity_is_the_fullest_rows_count_where_the_entries_are_known():
    matrix = np.array([[1.0, 2, 0], [2, 1, 0], [0, 0, 1]])
    with_zeros = csr_array((matrix.ravel(), np.tile(range(3), 3), [0, 3, 6, 9]))
    assert [as_operator(form, []).sparsity for form in (matrix, with_zeros, aslinearoperator(matrix))] == [2, 2, None]


def test_the_callers_sparse_matrix_is_left_as_it_was():
    matrix = csr_array(([1.0, 2, 3, 1, 4], [1, 0, 0, 0, 1], [0, 3, 5]))
    assert as_operator(matrix, []).dense().tolist() == [[5, 1], [1, 4]]
    assert matrix.data.tolist() == [1, 2, 3, 1, 4]


def test_indices_outside_a_sparse_matrix_never_reach_the_kernel():
    matrix = csr_array(np.eye(3))
    matrix.indices[2] = 10**6
    with pytest.raises(InputError, match="damaged"):
        as_operator(matrix, [])


def test_a_product_that_works_in_place_cannot_change_our_vectors():
    def double(vectors):
        vectors *= 2
        return vectors

    vectors = np.ones((3, 2))
    product = as_operator(LinearOperator((3, 3), double, matmat=double, dtype=float), []).apply(vectors)
    assert (product == 2).all() and (vectors == 1).all()


@pytest.mark.parametrize(
    "make",
    [
        lambda: coo_array((10**12, 10**12)),
        lambda: np.broadcast_to(1.0, (10**6, 10**6)),
        lambda: LinearOperator((10**12, 10**12), lambda v: v, dtype=float),
    ],
)
def test_a_matrix_beyond_the_machine_is_refused_before_it_is_copied(make):
    with pytest.raises(TooLargeError, match="GB"):
        as_operator(make(), [])


@every_form
@pytest.mark.parametrize("dtype", [float, complex])
def test_every_bracket_holds_the_ends_of_the_spectrum_and_they_close_in(form, dtype):
    matrix = with_spectrum([-3, *np.linspace(1, 2, 98), 7], dtype=dtype)
    for inner, outer, products in brackets(as_operator(form(matrix), [])):
        assert outer.low <= -3 <= inner.low + 1e-12 and inner.high - 1e-12 <= 7 <= outer.high
        if products > 150:
            break
    assert outer.width < 10.1


def test_reversed_bounds_of_any_number_type_are_refused():
    with pytest.raises(InputError, match="lower bound 50 is above the upper bound 1"):
        checked_bounds((Fraction(50), 1), ANYWHERE)


def test_numbered_columns_are_matched_to_default_row_labels_unless_that_breaks_the_symmetry():
    matrix, order = with_spectrum(np.arange(1.0, 5)), [2, 0, 3, 1]
    for frame, expected, note in (
        (pd.DataFrame(matrix)[order], matrix[np.ix_(order, order)], "put in the columns' order"),
        (pd.DataFrame(matrix, columns=order), matrix, "read by position"),
    ):
        np.testing.assert_allclose(as_operator(frame, notes := []).dense(), expected, atol=1e-14)
        assert note in notes[0]
