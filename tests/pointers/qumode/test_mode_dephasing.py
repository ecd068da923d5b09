"""The mode's pure dephasing. `test_noise.py` compares its whole distribution with QuTiP's."""

import math

import numpy as np
import pytest
import qutip
from modes import coupled_by_mesolve, squeezed
from support import agrees, with_spectrum

import cvqpe
from cvqpe.pointers.qumode.signal import Signal, dephasing_variance
from cvqpe.pointers.qumode.states import SqueezedVacuum

A = with_spectrum([1.0, 2.0, 4.0])


def test_the_closed_forms_give_the_mean_and_the_variance_of_mesolve():
    noise, start, displacement = cvqpe.Noise(mode_dephasing=0.04), SqueezedVacuum.from_db(4), 5.0
    state, x = coupled_by_mesolve([[1.0]], squeezed(4, 50), displacement, noise), qutip.position(50)
    signal = Signal(start, noise)
    assert signal.mean(displacement) == pytest.approx(qutip.expect(x, state), rel=1e-6)
    moving = qutip.variance(x, state) - signal.width**2
    assert signal.dephasing_spread(displacement) ** 2 == pytest.approx(moving, rel=0.04)  # to first order in G
    added = dephasing_variance(0.04, start.var_x, start.var_p, displacement)
    assert added == pytest.approx(qutip.variance(x, state) - start.var_x, rel=0.01)


def test_a_sum_is_right_under_calibrated_dephasing_and_a_simulation_shows_the_bias_of_ignoring_it():
    settings = {"squeezing_db": 3, "coupling": 12, "shots": 10**6, "seed": 0}
    estimate = cvqpe.logdet(A, mode_dephasing=0.05, **settings)
    assert estimate.pointer.kind == "fock" and agrees(estimate, math.log(8))
    with pytest.warns(cvqpe.CvqpeWarning, match="differs from its calibration"):
        assert abs(cvqpe.logdet(A, actual={"mode_dephasing": 0.05}, **settings).unmodeled_bias) > 1e-3


@pytest.mark.parametrize(
    ("call", "options"),
    [
        (cvqpe.logdet, {"pointer": "gaussian"}),
        (cvqpe.logdet, {"pointer": "digital"}),
        (cvqpe.logdet, {"pointer": "strawberryfields"}),
        (cvqpe.readout_density, {"trotter_steps": 2, "coupling": 2}),
    ],
)
def test_whatever_cannot_model_it_refuses(call, options):
    with pytest.raises(cvqpe.InputError, match=r"(?i)mode.dephasing"):
        call(np.diag([1.0, 2.0]), mode_dephasing=0.01, **options)


def test_a_recording_carries_it_to_the_analysis(tmp_path):
    path = tmp_path / "run.csv"
    cvqpe.sample(A, 20_000, path, mode_dephasing=0.05, squeezing_db=3, coupling=12, epsilon=0.2, seed=0)
    estimate = cvqpe.analyze(path, epsilon=0.2)
    assert estimate.pointer.noise.mode_dephasing == 0.05 and agrees(estimate, math.log(8))
    with pytest.raises(cvqpe.InputError, match="Give cutoff, or mode_dephasing=0"):
        cvqpe.analyze(path, pointer="gaussian")
