import gc
import json
import math
import weakref

import numpy as np
import pytest
import scipy.sparse
from scipy.sparse.linalg import aslinearoperator
from support import agrees, assert_coverage, public, with_spectrum

import cvqpe

MATRIX = with_spectrum(np.linspace(1, 9, 24))
TRUTH = np.log(np.linspace(1, 9, 24)).sum()
HARD = {
    "two-valued": np.repeat([1.0, 30.0], 20),
    "one tiny among hundreds": np.append(np.full(299, 2.0), 1e-4),
    "a multiple of I": np.full(16, 3.0),
    "n = 1": np.array([5.0]),
    "a thousandth of I": np.full(400, 1e-3),
}


def half_width(estimate):
    return max(estimate.value - estimate.interval[0], estimate.interval[1] - estimate.value)


@pytest.mark.filterwarnings("ignore:The diagonal's entries differ widely")
@pytest.mark.parametrize(
    ("name", "kind", "options"),
    [
        *((name, "fock", {}) for name in ("mesh1e1", "mesh3e1", "gr_30_30", "fv1")),
        *((name, "gaussian", {}) for name in ("nos4", "ani4", "494_bus", "lund_a")),
        ("mhd1280b", "fock", {"precondition": "jacobi"}),
    ],
)
def test_public_matrices_give_their_published_log_determinants(name, kind, options):
    path, reference = public(f"spd/{name}.mtx")
    estimate = cvqpe.logdet(path, seed=0, **options)
    assert estimate.pointer.kind == kind
    assert estimate.converged
    assert agrees(estimate, reference["logdet"])
    assert half_width(estimate) <= 0.01 * abs(estimate.value)


def test_a_condition_number_of_1e10_costs_no_accuracy():
    eigenvalues = np.geomspace(1e-10, 1, 12)
    estimate = cvqpe.logdet(with_spectrum(eigenvalues), seed=0)
    assert estimate.converged
    assert agrees(estimate, np.log(eigenvalues).sum())


@pytest.mark.parametrize("spectrum", HARD)
def test_intervals_cover_on_hard_spectra(spectrum):
    matrix = scipy.sparse.diags_array(HARD[spectrum])
    estimates = [cvqpe.logdet(matrix, pointer="gaussian", seed=seed) for seed in range(16)]
    assert all(estimate.converged for estimate in estimates)
    assert_coverage(estimates, np.log(HARD[spectrum]).sum())


@pytest.mark.filterwarnings("ignore::cvqpe.CvqpeWarning")
@pytest.mark.parametrize("spectrum", HARD)
def test_the_papers_intervals_cover_on_hard_spectra(spectrum):
    matrix = scipy.sparse.diags_array(HARD[spectrum])
    estimates = [cvqpe.logdet(matrix, method="paper", pointer="gaussian", seed=seed) for seed in range(30)]
    assert_coverage(estimates, np.log(HARD[spectrum]).sum())


def test_intervals_cover_when_most_samples_miss_the_tiny_eigenvalue():
    eigenvalues = HARD["one tiny among hundreds"]
    options = {"pointer": cvqpe.GaussianPointer(coupling=1e5), "shots": 100}
    estimates = [cvqpe.logdet(scipy.sparse.diags_array(eigenvalues), seed=seed, **options) for seed in range(60)]
    truth = np.log(eigenvalues).sum()
    assert sum(abs(estimate.value - truth) > 2 * estimate.stderr for estimate in estimates) > 30
    assert_coverage(estimates, truth)


def test_corrected_needs_300_times_less_resolution_than_the_paper():
    path, reference = public("spd/mesh3e1.mtx")
    corrected, paper = (cvqpe.logdet(path, epsilon=1e-3, method=name, seed=0) for name in ("corrected", "paper"))
    assert corrected.converged
    assert agrees(corrected, reference["logdet"])
    assert corrected.pointer.resolution >= 300 * paper.pointer.resolution


def test_the_papers_schedule_follows_its_rules_and_restarts():
    # |μ| is well below log 2κ, which the first pointer assumes.
    estimate = cvqpe.logdet(MATRIX, method="paper", pointer="gaussian", epsilon=0.005, seed=0)
    low, high = estimate.bounds
    logs = np.log(np.linspace(1, 9, 24) / (2 * high))
    error = abs(logs.mean()) * 0.005
    assert estimate.restarts >= 1
    assert estimate.pointer.resolution == pytest.approx(low / (2 / error + 1), rel=0.2)
    assert estimate.shots - estimate.setup_shots == pytest.approx((2 * logs.std() / error) ** 2, rel=0.1)
    assert estimate.encoding.scale * high == pytest.approx(0.5)


def test_corrected_removes_the_bias_of_a_cutoff_forced_too_low():
    pointer = cvqpe.FockPointer(cutoff=24, coupling=14)
    with pytest.warns(cvqpe.CvqpeWarning, match="Cutoff 24 is too low"):
        estimate = cvqpe.logdet(MATRIX, pointer=pointer, seed=0)
    assert estimate.pointer.truncation_error > 1e-3
    assert estimate.converged
    assert agrees(estimate, TRUTH)


@pytest.mark.parametrize("form", [np.array, scipy.sparse.csr_array, scipy.sparse.coo_matrix, aslinearoperator])
def test_every_form_of_a_matrix_gives_one_result(form):
    assert cvqpe.logdet(form(MATRIX), seed=1).value == pytest.approx(cvqpe.logdet(MATRIX.tolist(), seed=1).value)


@pytest.mark.parametrize("engine", ["exact", "chebyshev", "joint"])
def test_every_engine_covers(engine):
    estimate = cvqpe.logdet(MATRIX, engine=engine, epsilon=2e-3, seed=0)
    assert estimate.engine == engine
    assert agrees(estimate, TRUTH)


def test_probes_are_counted_in_the_interval():
    line = 4 * np.sin(np.pi * np.arange(1, 61) / 122) ** 2
    runs = [cvqpe.logdet("laplacian2d:side=60,shift=1", engine="chebyshev", seed=seed) for seed in range(12)]
    assert all(estimate.simulation_error > 1e-4 * estimate.value for estimate in runs)
    assert_coverage(runs, np.log(line[:, None] + line + 1).sum())


def test_jacobi_scaling_keeps_the_log_determinant():
    factors = np.geomspace(1, 1e4, 24)
    estimate = cvqpe.logdet(MATRIX * np.outer(factors, factors), precondition="jacobi", exact=True, seed=0)
    assert estimate.exact == pytest.approx(TRUTH + 2 * np.log(factors).sum())
    assert agrees(estimate, estimate.exact)
    assert estimate.bounds[1] / estimate.bounds[0] < 20


def test_the_reported_seed_repeats_the_run():
    first = cvqpe.logdet(MATRIX)
    assert cvqpe.logdet(MATRIX, seed=first.seed).to_dict() == first.to_dict()
    assert cvqpe.logdet(MATRIX, seed=first.seed + 1).value != first.value


@pytest.mark.parametrize("shots", [1, 2, 1000, 10**10])
def test_a_fixed_budget_is_spent_exactly(shots):
    estimate = cvqpe.logdet(MATRIX, shots=shots, seed=0)
    assert estimate.shots == shots
    assert estimate.converged
    assert agrees(estimate, TRUTH)
    json.dumps(estimate.to_dict(), allow_nan=False)


def test_a_missed_target_says_how_many_shots_it_needs():
    with pytest.warns(cvqpe.CvqpeWarning, match=r"needs about \d\.\de\+0[89] shots"):
        estimate = cvqpe.logdet(MATRIX, epsilon=1e-4, max_shots=5000, seed=0)
    assert not estimate.converged
    assert estimate.shots <= 5000
    assert agrees(estimate, TRUTH)


def test_a_sum_of_zero_ends_with_advice_that_works():
    with pytest.warns(cvqpe.CvqpeWarning, match="atol"):
        assert agrees(cvqpe.logdet(np.diag([0.5, 2]), seed=0), 0)
    assert half_width(cvqpe.logdet(np.diag([0.5, 2]), atol=0.01, seed=0)) <= 0.01


def test_bounds_that_the_spectrum_contradicts_are_refused():
    assert cvqpe.logdet(MATRIX, bounds=(0.5, 10), seed=0).bounds == (0.5, 10)
    with pytest.raises(ValueError, match="do not hold the spectrum"):
        cvqpe.logdet(MATRIX, bounds=(2, 10))


@pytest.mark.parametrize(
    "options",
    [
        {"epsilon": -1}, {"epsilon": math.nan}, {"atol": -1}, {"atol": 10**400},
        {"confidence": 1}, {"shots": 0}, {"shots": 1.5},
        {"max_shots": True}, {"seed": -1}, {"method": "best"}, {"pointer": "laser"}, {"encoding": "binary"},
        {"engine": "fast"}, {"precondition": "ilu"}, {"bounds": 3},
    ],
    ids=lambda options: str(options)[:24],
)  # fmt: skip
def test_a_bad_option_is_refused_by_name(options):
    with pytest.raises(cvqpe.InputError, match=next(iter(options))):
        cvqpe.logdet(MATRIX, **options)


@pytest.mark.parametrize(
    ("source", "options", "remedy"),
    [
        ("laplacian2d:side=1e6", {}, "smaller side"),
        ("laplacian2d:side=500,shift=1", {"engine": "exact"}, 'engine="chebyshev"'),
        ("laplacian2d:side=500,shift=1", {"engine": "joint"}, 'engine="auto"'),
        (np.diag([1, 1e6]), {"pointer": "fock", "method": "paper"}, 'pointer="gaussian"'),
        (MATRIX, {"pointer": "strawberryfields", "shots": 10**10}, 'pointer="fock"'),
    ],
)
def test_a_job_too_large_is_refused_with_what_to_change(source, options, remedy):
    with pytest.raises(cvqpe.TooLargeError, match=remedy):
        cvqpe.logdet(source, **options)


def test_a_finished_run_lets_go_of_its_matrix_without_the_garbage_collector():
    operator = aslinearoperator(MATRIX)
    alive = weakref.ref(operator)
    gc.disable()
    try:
        cvqpe.logdet(operator, seed=0)
        del operator
        assert alive() is None
    finally:
        gc.enable()
