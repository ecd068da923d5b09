"""A measured squeezing is measured again, so its loss is applied once."""

import math
import re

import numpy as np
import pytest

import cvqpe

A = np.diag([1.0, 2.0])
SOURCE_DB = -10 * math.log10((10**-0.5 - 0.2) / 0.8)  # which an efficiency of 0.8 shows as 5 dB
MEASURED = {"measured_squeezing_db": 5, "efficiency": 0.8}


@pytest.mark.parametrize(
    "options",
    [
        {"prep_efficiency": 0.9, "efficiency": 0.9, "phase_noise": 0.03, "clearance_db": 15, "squeezing_error_db": 1},
        {"hardware": "photonic-chip", "efficiency": 0.99, "coupling_loss": 0},
        {"pointer": cvqpe.FockPointer(squeezing_db=1), "efficiency": 0.8},
    ],
)
def test_the_detector_sees_what_was_measured(options):
    found = cvqpe.readout_density(
        [[0.0]], encoding="none", bounds=(-1, 1), coupling=1, measured_squeezing_db=5, **options
    )
    assert -10 * math.log10(2 * np.trapezoid(found.density * found.x**2, found.x)) == pytest.approx(5, abs=1e-3)


def acquire(setting, shots):
    rng = np.random.default_rng(shots)
    b = setting.scale * rng.choice([1.0, 2.0], shots) + setting.shift
    return rng.normal(math.sqrt(0.8) * setting.coupling * b, math.sqrt(10**-0.5 / 2))


@pytest.mark.parametrize(
    "run",
    [
        lambda: cvqpe.logdet(A, epsilon=0.1, seed=0, **MEASURED),
        lambda: cvqpe.readout_density(A, pointer="strawberryfields", **MEASURED),
        lambda: cvqpe.reduced_state(A, coupling=2, **MEASURED),
        lambda: cvqpe.sample(A, 100, epsilon=0.1, seed=0, **MEASURED),
        lambda: cvqpe.measure(acquire, "log", size=2, bounds=(1, 2), epsilon=0.1, **MEASURED),
    ],
    ids=["sum", "density", "state", "sample", "measure"],
)
def test_it_works_wherever_the_sources_squeezing_does(run):
    assert run().pointer.squeezing_db == pytest.approx(SOURCE_DB)


def test_a_plan_takes_it_and_rounds_it_down_to_a_hundredth_of_a_decibel():
    assert 0 <= SOURCE_DB - cvqpe.plan(A, epsilon=0.1, coupling=3, **MEASURED).pointer.squeezing_db < 0.01


def test_an_analysis_traces_it_through_the_recordings_own_loss():
    recorded = cvqpe.sample(A, 5000, squeezing_db=SOURCE_DB, efficiency=0.8, seed=0)
    measured = cvqpe.analyze(recorded, measured_squeezing_db=5, epsilon=0.2)
    assert measured.interval == pytest.approx(cvqpe.analyze(recorded, epsilon=0.2).interval, rel=1e-3)


def test_with_no_loss_it_is_the_sources():
    exported = cvqpe.circuit("ising:qubits=2", format="blackbird", measured_squeezing_db=5)
    assert exported.pointer.squeezing_db == pytest.approx(5)


@pytest.mark.parametrize(
    ("figures", "fitting"),
    [({"measured_squeezing_db": 12}, 1 - 10**-1.2), ({"measured_squeezing_db": 5, "squeezing_db": 10}, 0.6838 / 0.9)],
)
def test_figures_that_contradict_each_other_are_refused_with_an_efficiency_that_fits(figures, fitting):
    with pytest.raises(cvqpe.InputError, match="would fit") as refusal:
        cvqpe.logdet(A, efficiency=0.9, **figures)
    advised = float(re.search(r"efficiency (?:of|above) ([\d.]+)", str(refusal.value))[1])
    assert advised == pytest.approx(fitting, abs=1e-3)
    cvqpe.readout_density(A, pointer="gaussian", efficiency=advised + 1e-3, **figures)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"clearance_db": 3}, "No efficiency would fit"),
        ({"pointer": "digital"}, "does not apply to the digital pointer"),
        ({"pointer_state": [0, 1]}, "Leave out measured_squeezing_db"),
    ],
)
def test_it_is_refused_where_it_has_no_meaning(options, message):
    with pytest.raises(cvqpe.InputError, match=message):
        cvqpe.logdet(A, measured_squeezing_db=5, **options)
