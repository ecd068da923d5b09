"""A plan's stages, and the runs that take them: the sums, a circuit, a study, and a laboratory's recordings."""

import json
import math

import numpy as np
import pytest
from support import agrees, cli

import cvqpe

SPECTRUM = np.geomspace(1, 60, 48)
MATRIX = np.diag(SPECTRUM)


@pytest.fixture(scope="module")
def plan():
    return cvqpe.plan(MATRIX, efficiency=0.8, squeezing_db=6, epsilon=0.03)


def homodyne(stage, eigenvalues, rng):
    """In closed form, for 6 dB and an efficiency of 0.8."""
    moved = stage.pointer.coupling * (stage.encoding.scale * eigenvalues + stage.encoding.shift)
    return rng.normal(math.sqrt(0.8) * moved, math.sqrt(0.8 * 10**-0.6 / 2 + 0.1))


def test_stages_need_less_evolution_than_one_coupling(plan):
    single = cvqpe.plan(MATRIX, efficiency=0.8, squeezing_db=6, epsilon=0.03, stages=1)
    assert len(single.stages) == 1 < len(plan.stages)
    assert plan.resources.total_rms_time < 0.8 * single.resources.total_rms_time
    assert sum(stage.shots for stage in plan.stages) == plan.shots == plan.resources.shots
    assert plan.pointer == plan.stages[-1].pointer


def test_a_stage_says_where_its_readouts_lie_and_how_wide_a_peak_is(plan):
    for stage in plan.stages:
        peaks = [homodyne(stage, np.full(10**5, bound), np.random.default_rng(0)) for bound in plan.bounds]
        assert [peak.mean() for peak in peaks] == pytest.approx(stage.readout_range, abs=0.006)  # 4 standard errors
        assert peaks[0].std() == pytest.approx(stage.peak_width, rel=0.01)


def test_overhead_on_each_shot_leaves_no_use_for_a_weak_coupling(tmp_path):
    def planned(overhead):
        (path := tmp_path / "device.toml").write_text(f"coupling_rate_hz = 1e3\nshot_overhead_s = {overhead}")
        return cvqpe.plan(MATRIX, hardware=path, epsilon=0.03)

    quick, slow = planned(1e-6), planned(0.5)
    assert len(slow.stages) == 1 < len(quick.stages) and slow.shots < quick.shots
    assert [stage.duration for stage in quick.stages] == pytest.approx(
        [stage.pointer.coupling / (2e3 * math.pi) for stage in quick.stages]
    )
    assert quick.run_time == pytest.approx(sum(stage.shots * (stage.duration + 1e-6) for stage in quick.stages))


@pytest.mark.parametrize("way", ["vacuum", "reference"])
def test_the_planned_recordings_and_either_calibration_meet_the_target(plan, way):
    rng, counts = np.random.default_rng(0), plan.calibration

    def volts(readouts):
        return 0.3 + 0.02 * readouts

    recordings = [volts(homodyne(stage, rng.choice(SPECTRUM, stage.shots), rng)) for stage in plan.stages]
    if way == "vacuum":
        calibration = volts(rng.normal(0, math.sqrt(0.5), counts.vacuum_shots))
    else:
        calibration = {
            each: volts(homodyne(plan.stages[-1], np.full(counts.reference_shots, each), rng))
            for each in counts.reference_eigenvalues
        }
    estimate = cvqpe.analyze(recordings, plan=plan, readout_gain=1, **{way: calibration})
    assert estimate.converged and agrees(estimate, np.log(SPECTRUM).sum())
    assert np.ptp(estimate.interval) / 2 > 0.6 * plan.target  # so the plan was not lavish


def test_a_stated_uncertainty_costs_shots_and_a_large_one_rules_out_every_device(plan):
    options = {"efficiency": 0.8, "squeezing_db": 6, "epsilon": 0.03}
    unsure, hopeless = (cvqpe.plan(MATRIX, gain_uncertainty=gain, **options) for gain in (0.003, 0.1))
    assert unsure.feasible and unsure.shots > plan.shots and unsure.error_budget["stated uncertainties"] > 0
    assert (hopeless.feasible, hopeless.limited_by, hopeless.requirements) == (False, "calibration", None)
    assert "No device would do" in hopeless.reason


def test_a_saved_plan_and_its_options_give_one_run(plan, tmp_path):
    (path := tmp_path / "plan.json").write_text(json.dumps(plan.to_dict()))
    runs = [cvqpe.logdet(MATRIX, seed=1, **given) for given in ({"plan": plan}, {"plan": path}, plan.options)]
    runs.append(cvqpe.spectral_sum(MATRIX, plan=plan.to_dict(), seed=1))
    assert [run.value for run in runs] == pytest.approx([runs[0].value] * 4, rel=1e-3)
    assert all([stage.shots for stage in run.stages] == [stage.shots for stage in plan.stages] for run in runs)
    study = cvqpe.sweep({"command": "logdet", "input": MATRIX, "options": {"plan": str(path)}}, tmp_path / "out")
    assert str(plan.shots) in study.csv.read_text()


def test_other_options_override_a_plans_and_a_tighter_target_takes_more_shots(plan):
    run = cvqpe.logdet(MATRIX, plan=plan, epsilon=0.014, measured_squeezing_db=5, seed=0)
    assert run.converged and run.shots > plan.shots
    assert run.pointer.squeezing_db == pytest.approx(-10 * math.log10((10**-0.5 - 0.2) / 0.8))
    with pytest.warns(cvqpe.CvqpeWarning, match="is for 48 rows, and the matrix has 24"):
        cvqpe.logdet(MATRIX[::2, ::2], plan=plan, seed=0)


def test_a_schedule_that_is_far_too_short_misses_and_its_interval_holds():
    with pytest.warns(cvqpe.CvqpeWarning, match="Plan again"):
        run = cvqpe.logdet(MATRIX, schedule=[(20, 50), (4, 200)], seed=0)
    assert not run.converged and agrees(run, np.log(SPECTRUM).sum())


def test_a_schedule_serves_a_whole_thermal_curve():
    energies = np.linspace(0, 4, 8)
    curve = cvqpe.partition(np.diag(energies), [0.5, 1], schedule="8:40000,30:10000", epsilon=0.03, seed=0)
    assert curve.converged and all(agrees(row, np.log(np.exp(-row.beta * energies).sum())) for row in curve.rows)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--schedule 12", "COUPLING:SHOTS"),
        ("--schedule 12:100,12:200", "its own coupling"),
        ("--schedule 12:0.5", "whole number"),
        ("--schedule 12:100 --shots 5", "Leave out --shots"),
        ("--schedule 12:100 --max-shots 5", "--max-shots is 5"),
        ("--schedule 12:100 --pointer digital", "needs a qumode"),
        ("--schedule 99:100 --max-coupling 20", "at most 20"),
        ("--schedule 2:100,8:100 --trotter-steps 3", "--stages 1"),
    ],
)
def test_a_schedule_that_cannot_be_run_is_refused(flags, message):
    done = cli("logdet", "ising:qubits=2,shift=4", *flags.split())
    assert done.exit_code == 2 and message in done.stderr


@pytest.mark.parametrize(
    ("matrix", "has_cnots"), [(np.array([[2, 1], [1, 4.0]]), False), ("ising:qubits=2,shift=4", True)]
)
def test_a_plans_gates_are_those_of_the_circuits_that_it_exports(matrix, has_cnots):
    plan, total = cvqpe.plan(matrix, squeezing_db=3), 0
    for number, stage in enumerate(plan.stages, 1):
        circuit = cvqpe.circuit(matrix, plan=plan, stage=number)
        assert (circuit.pointer.coupling, circuit.encoding) == (stage.pointer.coupling, stage.encoding)
        total += stage.shots * circuit.trotter.gates.get("cx", 0)
    assert plan.resources.two_qubit_gates == total and bool(total) == has_cnots
    assert "two_qubit_gates" not in plan.resources.to_dict()["order_of_magnitude"]
    with pytest.raises(cvqpe.InputError, match="has no stage 9"):
        cvqpe.circuit(matrix, plan=plan, stage=9)
