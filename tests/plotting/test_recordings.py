import numpy as np
from scipy import stats

import cvqpe
from cvqpe.plotting.recordings import fitted_spectrum


def test_each_histogram_gets_the_curve_of_the_closed_form():
    rng = np.random.default_rng(0)

    def volts(eigenvalues, coupling, shots=30_000):
        return 0.1 - 0.02 * rng.normal(coupling * rng.choice(eigenvalues, shots), np.sqrt(0.05))

    settings = {"size": 4, "bounds": (0.8, 4), "encoding": "none", "couplings": [0.4, 1.5], "reference_coupling": 1.5}
    references = {1: volts([1], 1.5), 3: volts([3], 1.5)}
    estimate = cvqpe.analyze([volts([1, 3, 3, 3], each) for each in (0.4, 1.5)], reference=references, **settings)
    eigenvalues, weights = fitted_spectrum(estimate._record.readouts)
    assert abs(weights[eigenvalues < 2].sum() - 0.25) < 0.01

    curves = [line.get_xydata().T for line in cvqpe.plot(estimate).axes[0].lines if line.get_gid() == "predicted"]
    lanes = [([3], 1.5), ([1], 1.5), ([1, 3, 3, 3], 1.5), ([1, 3, 3, 3], 0.4)]  # from the bottom up
    for floor, ((x, y), (spectrum, coupling)) in enumerate(zip(curves, lanes, strict=True)):
        edges = np.append(x, 2 * x[-1] - x[-2]) - (x[1] - x[0]) / 2
        expected = np.diff(stats.norm.cdf(edges, np.c_[spectrum], np.sqrt(0.05) / coupling).mean(axis=0))
        assert np.abs((y - floor) / (y - floor).sum() - expected).sum() < 0.04
