"""Sums on large, ill-conditioned matrices: the envelopes, the rule, and what an estimate costs."""

import numpy as np
import pytest
from closed_forms import ising_spectrum, laplacian_spectrum
from numpy.polynomial.chebyshev import chebval, chebvander
from scipy.sparse import diags_array, eye_array, kron
from scipy.sparse.linalg import LinearOperator
from support import agrees, assert_coverage, with_spectrum

import cvqpe
from cvqpe.core.bounds import Bounds
from cvqpe.estimation.callables import Sampled
from cvqpe.estimation.functions import LOG, Exponential, Indicator, Magnitude, Power, Surprise
from cvqpe.formats.inputs import as_operator
from cvqpe.operators.models import laplacian1d, laplacian2d
from cvqpe.simulation.engines.chebyshev.controls import Traces, remainders, tilted
from cvqpe.simulation.engines.chebyshev.deflation import Deflation
from cvqpe.simulation.engines.chebyshev.envelopes import envelopes
from cvqpe.simulation.engines.chebyshev.measure import RecurrencePlan, chebyshev_measure
from cvqpe.simulation.engines.chebyshev.quadrature import Quadrature
from cvqpe.simulation.engines.chebyshev.rule import gauss_rule, reflections

pytestmark = pytest.mark.filterwarnings("ignore:The bounds .* were assumed")

WIDE, AROUND = Bounds(1e-9, 8), Bounds(-1, 3)
FUNCTIONS = {
    "log": (LOG, WIDE),
    "inverse": (Power(-1, 1e-4), Bounds(1e-4, 8)),
    "entropy": (Surprise(), Bounds(-1e-3, 1)),
    "abs": (Magnitude(), AROUND),
    "cold": (Exponential.within(AROUND, -30), AROUND),
    "narrow count": (Indicator(0.5, 0.500001, AROUND), AROUND),
    "narrow peak": (Sampled(lambda x: 1 / (1 + (2e3 * (x - 1.234)) ** 2), AROUND), AROUND),
}


def moments_of(eigenvalues, bounds, degree):
    return chebvander((eigenvalues - bounds.center) / bounds.radius, degree).mean(axis=0)


@pytest.mark.parametrize("degree", [3, 40, 500])
@pytest.mark.parametrize("name", FUNCTIONS)
def test_the_envelopes_hold_the_function_at_points_that_they_never_saw(name, degree):
    function, bounds = FUNCTIONS[name]
    rng = np.random.default_rng(0)
    marks = rng.choice([*bounds, 0, 0.5, 1.234], 4000) + rng.choice([-1, 1], 4000) * 10 ** rng.uniform(-12, 0, 4000)
    x = np.append(rng.uniform(*bounds, 4000), marks).clip(*bounds)
    sides = envelopes(function.evaluate, function.samples(bounds), bounds, degree)
    below, above = chebval((x - bounds.center) / bounds.radius, sides.transpose(2, 0, 1))
    assert (below <= function.evaluate(x) + 1e-11).all()
    assert (above >= function.evaluate(x) - 1e-11).all()


@pytest.mark.parametrize(
    "spectrum",
    [np.linspace(1e-6, 8, 999), np.array([1.0, 1, 5]), np.append(np.geomspace(1e-6, 1e-3, 500), 7), np.array(WIDE)],
    ids=["even", "two values", "a wide gap", "on the bounds"],
)
def test_the_rule_has_positive_weights_within_the_bounds_and_the_moments_given(spectrum):
    moments = moments_of(spectrum, WIDE, 120)
    nodes, weights = gauss_rule(reflections(moments, 1e-8), WIDE)
    assert weights.min() > 0 and WIDE.low <= nodes[0] and nodes[-1] <= WIDE.high
    np.testing.assert_allclose(weights @ chebvander((nodes - WIDE.center) / WIDE.radius, 120), moments, atol=1e-7)


def test_moments_of_a_spectrum_outside_the_bounds_have_no_rule():
    assert reflections(moments_of(np.append(np.linspace(1, 8, 10**4), -0.01), WIDE, 40), 1e-8) is None


def test_known_traces_cut_the_probes_error_and_its_bound_still_covers():
    operator, bounds = as_operator("laplacian2d:side=30,shift=0.5", []), Bounds(0.5, 8.5)
    truth, traces = np.log(laplacian_spectrum(2, 30, 0.5)).mean(), Traces(*operator.mean_and_variance())
    assert len(remainders(LOG, bounds, traces)) == 2
    errors, limits = np.empty((2, 2, 20))
    for seed in range(20):
        rng = np.random.default_rng(seed)
        source = chebyshev_measure(operator, bounds, RecurrencePlan(30, 8), risk=1e-3, tail=0, rng=rng)
        for k, rule in enumerate(Quadrature.of(source, operator, LOG, each) for each in (None, traces)):
            errors[k, seed], limits[k, seed] = abs(rule.weights @ np.log(rule.nodes) - truth), rule.error(LOG, np.log)
    assert (errors < limits).all()
    assert limits[1].max() < limits[0].min() / 2


def counted(matrix):
    products = []
    return LinearOperator(matrix.shape, lambda v: products.append(1) or matrix @ v, dtype=matrix.dtype), products


def test_products_grow_no_faster_than_the_root_of_the_condition_number():
    """The eigenvalues are in equal ratios, so a fixed share of them is near the lower bound."""
    counts = []
    for kappa in (1e2, 1e4):
        spectrum = np.geomspace(1, kappa, 10**4)
        operator, products = counted(diags_array(spectrum).tocsr())
        assert agrees(cvqpe.logdet(operator, atol=1500, bounds=(1, kappa), seed=0), np.log(spectrum).sum())
        counts.append(len(products))
    probes_ratio = 4  # they go as the variance of log, which doubling log κ makes four times as large
    assert counts[1] < 10 * probes_ratio * counts[0] and counts[1] < kappa


def test_few_small_eigenvalues_need_few_products_however_loose_the_lower_bound():
    operator, products = counted(laplacian2d(100))
    estimate = cvqpe.logdet(operator, epsilon=0.05, bounds=(1e-12, 8), pointer="gaussian", seed=0)
    assert estimate.converged and agrees(estimate, np.log(laplacian_spectrum(2, 100)).sum())
    assert len(products) < (8 / 1e-12) ** 0.5 / 100  # on all the probes together


@pytest.mark.filterwarnings("ignore:The diagonal")
def test_intervals_cover_where_most_eigenvalues_are_far_below_the_largest():
    spectrum = np.array([1e-4, 2e-4, 1e-3, 1e-3, 5e-3, 0.02, 0.5, 1])
    matrix = kron(eye_array(400), with_spectrum(spectrum), format="csr")
    options = {"engine": "chebyshev", "pointer": "gaussian", "epsilon": 0.03}
    assert_coverage([cvqpe.logdet(matrix, seed=seed, **options) for seed in range(6)], 400 * np.log(spectrum).sum())


@pytest.mark.parametrize(("name", "function"), [("inverse", np.reciprocal), ("sqrt", np.sqrt), ("exp:-20", None)])
def test_other_functions_that_are_sharp_at_an_edge_agree_on_a_complex_matrix(name, function):
    spectrum, phases = laplacian_spectrum(2, 40), diags_array(np.exp(1j * np.arange(1600.0) ** 2))
    matrix = phases @ laplacian2d(40) @ phases.conj()
    estimate = cvqpe.spectral_sum(matrix, name, engine="chebyshev", pointer="gaussian", epsilon=0.1, seed=0)
    assert estimate.converged and agrees(estimate, (function or (lambda x: np.exp(-20 * x)))(spectrum).sum())


def test_a_sum_that_is_small_beside_its_functions_range_is_not_taken_for_zero():
    spectrum = np.array([1.0] * 99 + [2e4])
    matrix = kron(eye_array(80), with_spectrum(spectrum), format="csr")
    estimate = cvqpe.spectral_sum(matrix, "sqrt", engine="chebyshev", pointer="gaussian", epsilon=0.05, seed=0)
    assert estimate.converged and agrees(estimate, 80 * np.sqrt(spectrum).sum())


def test_the_rule_takes_known_traces_that_no_single_quadratic_could_give_it():
    nodes, weights = np.array([0, 0.1, 3, 9.9, 10]), np.array([0.3, 0.3, 1e-3, 0.2, 0.199])
    wanted = np.array([0.1, 0.4, 1e-6, 0.4, 0.1 - 1e-6])
    mean = wanted @ nodes
    found = tilted(nodes, weights, Traces(mean, wanted @ (nodes - mean) ** 2))
    assert found.min() > 0
    np.testing.assert_allclose([found @ nodes, found @ nodes**2], [mean, wanted @ nodes**2], rtol=1e-9)


def test_a_count_beyond_the_bounds_is_zero():
    options = {"engine": "chebyshev", "pointer": "gaussian", "seed": 0}
    assert agrees(cvqpe.spectral_sum(laplacian2d(60), "count:20,30", **options), 0)


def test_the_simulated_experiment_is_about_the_exact_engines():
    def median(source):
        runs = (cvqpe.logdet(source, pointer="gaussian", seed=seed) for seed in range(3))
        return np.median([cvqpe.resources(run).total_rms_time for run in runs])

    assert 0.6 < median("laplacian2d:side=100") / median(diags_array(laplacian_spectrum(2, 100))) < 4


@pytest.mark.parametrize("form", ["sparse", "pauli", "dense"])
def test_deflation_takes_out_the_lowest_states_of_a_complex_operator(form, monkeypatch):
    """Turning every spin about z makes the Ising chain complex, and keeps its spectrum."""
    terms = {"I" * i + "ZZ" + "I" * (7 - i): -1.0 for i in range(8)}
    terms |= {"I" * i + axis + "I" * (8 - i): -size for i in range(9) for axis, size in (("X", 0.6), ("Y", 0.8))}
    operator, energies, bounds = as_operator(terms, []), ising_spectrum(9), Bounds(-11.2, 11.2)
    if form == "pauli":
        monkeypatch.setattr("cvqpe.operators.pauli.operator._STORED_ENTRIES", 0)
    else:
        operator = as_operator(operator._stored.matrix if form == "sparse" else operator.dense(), [])
    function = Exponential.within(bounds, -2)
    deflation = Deflation.reaching(512, 8, Bounds(energies[32], 11.2), energies[8], energies[0], 0.01)
    deflated, plain = (
        chebyshev_measure(
            operator, bounds, RecurrencePlan(60, 96, deflation=each), risk=1e-3, tail=0, rng=np.random.default_rng(0)
        )
        for each in (deflation, None)
    )
    error = abs(deflated.weights @ function.evaluate(deflated.nodes) - function.evaluate(energies).mean())
    assert operator.is_complex and error < deflated.probe_error(function) < plain.probe_error(function) / 4


def test_a_job_that_could_not_finish_is_refused_after_few_products():
    operator, products = counted(laplacian2d(300, 0.1))
    with pytest.raises(cvqpe.InputError, match="would take about "):
        cvqpe.logdet(operator, epsilon=1e-6, max_shots=10**18, pointer="gaussian", seed=0)
    assert len(products) < 1000


def test_register_noise_on_a_few_hundred_rows_is_refused_at_once():
    with pytest.raises(cvqpe.InputError, match=r"noisy register of 289 rows .* for each of about"):
        cvqpe.logdet(laplacian1d(289, 0.5), register_dephasing=0.01)
