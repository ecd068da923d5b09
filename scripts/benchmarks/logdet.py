"""A whole log det at n = 1e6 and κ = 100, against imate's default SLQ call on the same CSR matrix, at its rms error."""

from functools import partial

import numpy as np
from scipy.sparse import csr_matrix

import cvqpe
from benchmarks.measuring import SHIFT, agree, in_new_process, laplacian_eigenvalues, timed, verdict
from cvqpe.operators.models import laplacian2d

SIDE, SEEDS, PAIRS = 1000, 5, 24
EPSILON = 1.2e-3  # at which cvqpe's rms error is about imate's; both are measured


def model_run(side: int) -> tuple[float, list[tuple[float, float, float]]]:
    """The median time, building the matrix included, and each seed's value and interval."""
    results = []

    def work() -> None:
        estimate = cvqpe.logdet(f"laplacian2d:side={side},shift={SHIFT}", seed=len(results))
        results.append((estimate.value, *estimate.interval))

    return timed(work, SEEDS)[0], results[1:]


def checked_errors(side: int, results: list[tuple[float, float, float]]) -> np.ndarray:
    truth = np.log(laplacian_eigenvalues(side)).sum()
    value, low, high = np.array(results).T
    agree(f"n = {side**2:,}: largest error over interval width", np.max(np.abs(value - truth) / (high - low)), 1)
    return value / truth - 1


def run() -> None:
    import imate

    (ours, results), peak = in_new_process(model_run, SIDE)
    checked_errors(SIDE, results)
    print(f"   cvqpe at ε = 0.01, building the matrix included: {ours:.3f} s, {peak / 1e9:.2f} GB")
    matrix, truth = csr_matrix(laplacian2d(SIDE, SHIFT)), np.log(laplacian_eigenvalues(SIDE)).sum()
    works = {
        "cvqpe": lambda seed: cvqpe.logdet(matrix, epsilon=EPSILON, seed=seed).value,
        "imate": lambda seed: imate.logdet(matrix, method="slq"),
    }
    runs = [[timed(partial(work, seed), 1, warm_up=not seed) for work in works.values()] for seed in range(PAIRS)]
    seconds, errors = np.median(np.array(runs)[..., 0], axis=0), np.array(runs)[..., 1] / truth - 1
    agree("largest relative error of either", np.abs(errors).max(), 2e-3)
    for name, each, rms in zip(works, seconds, np.sqrt(np.mean(errors**2, axis=0)), strict=True):
        print(f"   {name}, given the matrix: {each:.3f} s, rms relative error {rms:.1e} over {PAIRS} runs")
    verdict("time over imate's", seconds[0] / seconds[1], at_most=1)
