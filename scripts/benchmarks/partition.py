"""log Z of the critical Ising chain at β = 1, against QuSpin's finite-temperature Lanczos method at equal rms error.

QuSpin is timed on a few random vectors, at the fewest Lanczos steps that serve, and the time is scaled to the number of
vectors that the error needs. A vector's relative variance is 2·Z(2β)/Z(β)², from the chain's closed form.
"""

import time

import numpy as np
from quspin.basis import spin_basis_1d
from quspin.operators import hamiltonian
from quspin.tools.lanczos import lanczos_full
from scipy.linalg import svdvals

import cvqpe
from benchmarks.measuring import agree, timed, verdict

QUBITS, BETA, VECTORS = 20, 1.0, 16


def log_partition(beta: float) -> float:
    modes = svdvals(np.eye(QUBITS) + np.eye(QUBITS, k=1))  # of the free fermions
    return float(np.logaddexp(beta * modes, -beta * modes).sum())


def run() -> None:
    start = time.perf_counter()
    estimate = cvqpe.partition(f"ising:qubits={QUBITS}", BETA, seed=0)
    ours = time.perf_counter() - start
    agree("cvqpe's error in log Z", estimate.value - log_partition(BETA), np.ptp(estimate.interval))
    # The engine's bound is over five standard deviations of its probes.
    error = float(np.hypot(np.hypot(estimate.stderr, estimate.bias_bound), estimate.simulation_error / 5))

    terms = [["zz", [[-1.0, i, i + 1] for i in range(QUBITS - 1)]], ["x", [[-1.0, i] for i in range(QUBITS)]]]
    checks = dict.fromkeys(("check_symm", "check_herm", "check_pcon"), False)
    H = hamiltonian(terms, [], basis=spin_basis_1d(QUBITS), dtype=np.float64, **checks)

    def sample(seed: int, steps: int) -> float:
        vector = np.random.default_rng(seed).standard_normal(2**QUBITS)
        energies, vectors, _ = lanczos_full(H, vector / np.linalg.norm(vector), steps)
        return 2**QUBITS * float(vectors[0] ** 2 @ np.exp(-BETA * energies))

    converged = sample(0, 24)
    steps = next(steps for steps in range(6, 25) if abs(sample(0, steps) / converged - 1) < error / 3)
    seconds, values = np.array([timed(lambda k=k: sample(k, steps), 1, warm_up=False) for k in range(VECTORS)]).T
    variance = 2 * np.exp(log_partition(2 * BETA) - 2 * log_partition(BETA))
    agree("QuSpin's error in log Z", np.log(values.mean()) - log_partition(BETA), 5 * np.sqrt(variance / VECTORS))
    theirs = np.median(seconds) * variance / error**2
    print(f"   cvqpe: {ours:.0f} s for an rms error of at most {error:.2g}")
    print(
        f"   QuSpin: {variance / error**2:.0f} vectors of {steps} steps at {np.median(seconds):.3f} s: {theirs:.0f} s"
    )
    verdict("time over QuSpin's", ours / theirs, at_most=1)
