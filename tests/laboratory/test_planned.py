"""From a plan to a result, with no figure copied by hand. The instrument is the example's mock oscilloscope."""

import json
import runpy
from types import SimpleNamespace

import numpy as np
import pytest
from support import PROJECT, agrees, cli

import cvqpe

EXAMPLE = SimpleNamespace(**runpy.run_path(PROJECT / "examples" / "oscilloscope.py"))
EIGENVALUES = np.append(np.linspace(4, 10, 30), [0.1, 0.2])
LOG_DET = np.log(EIGENVALUES).sum()


@pytest.fixture(scope="module")
def plan():
    made = cvqpe.plan(np.diag(EIGENVALUES), squeezing_db=8, efficiency=0.85, epsilon=0.03)
    assert len(made.stages) > 1
    return made


def in_natural_units(plan, seed=0):
    """Recordings that need no calibration."""
    scope = EXAMPLE.Oscilloscope(EIGENVALUES, seed)
    return [(scope.record(stage, stage.shots) - scope._offset) / scope._gain for stage in plan.stages]


def test_the_whole_way_from_the_command_line(tmp_path):
    np.savetxt(tmp_path / "matrix.txt", np.diag(EIGENVALUES))
    printed = cli(
        "plan", tmp_path / "matrix.txt", "--squeezing-db", 8, "--efficiency", 0.85, "--epsilon", 0.03, "--json"
    )
    (tmp_path / "plan.json").write_text(printed.stdout)
    plan = json.loads(printed.stdout, object_hook=lambda keys: SimpleNamespace(**keys))
    scope, flags = EXAMPLE.Oscilloscope(EIGENVALUES, seed=0), ["--plan", tmp_path / "plan.json", "--json"]
    for number, stage in enumerate(plan.stages, 1):
        np.savetxt(tmp_path / f"stage{number}.csv", scope.record(stage, stage.shots), "%.7f")
    for eigenvalue in 0.1, 10:
        volts = scope.record(plan.stages[-1], plan.calibration.reference_shots, eigenvalue)
        (path := tmp_path / f"reference{eigenvalue}.csv").write_text("\n".join(map(repr, volts.tolist())) + "\n")
        flags += ["--reference", eigenvalue, path]
    result = cli("analyze", tmp_path, *flags)
    estimate = SimpleNamespace(**json.loads(result.stdout))
    assert result.exit_code == 0 and agrees(estimate, LOG_DET) and np.ptp(estimate.interval) <= 0.06 * estimate.value
    assert [each["shots"] for each in estimate.stages] == [each.shots for each in plan.stages]
    assert estimate.calibration["gain"] == pytest.approx(scope._gain, rel=0.01)


def test_recordings_are_matched_by_their_header_their_length_or_their_order(plan, tmp_path):
    recordings = in_natural_units(plan)
    expected = cvqpe.analyze(recordings, plan=plan)
    assert expected.converged and agrees(expected, LOG_DET)
    assert cvqpe.analyze(recordings[::-1], plan=plan.to_dict()).interval == expected.interval
    np.savetxt(tmp_path / "finest.csv", recordings[-1][1:], header=f"coupling: {plan.pointer.coupling}")
    mixed = cvqpe.analyze([tmp_path / "finest.csv", *(each[1:] for each in recordings[:-1])], plan=plan)
    assert [each.stage for each in mixed.recordings] == [len(recordings) - 1, *range(len(recordings) - 1)]
    with pytest.raises(cvqpe.InputError, match="not clear which"):
        cvqpe.analyze(recordings[1:], plan=plan)


def test_recordings_in_the_wrong_order_void_the_interval(plan):
    with pytest.warns(cvqpe.CvqpeWarning, match="does not hold|contradict") as caught:
        assert not cvqpe.analyze([each[1:] for each in in_natural_units(plan)[::-1]], plan=plan).converged
    assert "does not hold" in str(caught[0].message)


def test_options_replace_the_plans_and_its_uncertainties_are_put_in_volts(plan):
    saved = plan.to_dict() | {"function": "sqrt", "uncertainties": {"offset_uncertainty": 1e-3}}
    scope = EXAMPLE.Oscilloscope(EIGENVALUES, 1, may_invert=False)
    recordings = [scope.record(stage, 2000) for stage in plan.stages]
    estimate = cvqpe.analyze(recordings, plan=saved, vacuum=scope.vacuum(10**5), readout_gain=1, atol=20)
    assert estimate.converged and agrees(estimate, np.sqrt(EIGENVALUES).sum())
    assert estimate.noise_as_given["offset_uncertainty"] == pytest.approx(1e-3 * scope._gain, rel=0.02)


def test_measure_takes_a_plan_and_its_preconditioning_goes_into_the_files(plan, tmp_path):
    scope, saved = (
        EXAMPLE.Oscilloscope(EIGENVALUES, 2),
        plan.to_dict() | {"precondition": "jacobi", "logdet_offset": 7.0},
    )

    def acquire(setting, shots):
        return scope.record(SimpleNamespace(pointer=setting, encoding=setting), shots)

    references = {each: scope.record(plan.stages[-1], plan.calibration.reference_shots, each) for each in (0.1, 10)}
    estimate = cvqpe.measure(acquire, plan=saved, reference=references, output=tmp_path)
    assert estimate.converged and agrees(estimate, LOG_DET + 7) and estimate.shots < 2 * plan.shots
    assert "# logdet_offset: 7.0" in next(tmp_path.iterdir()).read_text()


MILD = np.linspace(0.5, 4.5, 32)


def as_planned(plan, shots=None, eigenvalues=MILD, stronger=1.0):
    """Readouts of the finest stage, on a perfect device."""
    stage, rng = plan.stages[-1], np.random.default_rng(int(100 * eigenvalues[0]) + len(eigenvalues))
    b = stage.encoding.scale * rng.choice(eigenvalues, shots or stage.shots) + stage.encoding.shift
    return rng.normal(stronger * stage.pointer.coupling * b, np.sqrt(10 ** (-stage.pointer.squeezing_db / 10) / 2))


def test_a_preconditioned_plan_is_refused_for_a_recording_of_the_matrix_itself():
    matrix = "laplacian2d:side=3,shift=1"
    sample = cvqpe.sample(matrix, shots=1000, coupling=5, seed=0)
    with pytest.raises(cvqpe.InputError, match="is for a preconditioned matrix"):
        cvqpe.analyze(sample, plan=cvqpe.plan(matrix, precondition="jacobi"))


def test_a_device_beside_the_plan_leaves_the_planned_squeezing_and_says_so_if_it_makes_another():
    device = {"squeezing_db": 15, "max_photons": 5}
    plan = cvqpe.plan(np.diag(MILD), hardware=device, stages=1)
    assert plan.pointer.squeezing_db < 14
    expected = cvqpe.analyze(readouts := as_planned(plan), plan=plan).interval
    assert cvqpe.analyze(readouts, plan=plan, hardware=device).interval == expected
    with pytest.warns(cvqpe.CvqpeWarning, match="can make 18 dB"):
        assert cvqpe.analyze(readouts, plan=plan, hardware={"squeezing_db": 18}).interval == expected


@pytest.mark.parametrize("way", ["a complete file", "another device", "measure"])
def test_the_plans_noise_is_not_put_aside_in_silence(way):
    plan, device = cvqpe.plan(np.diag(MILD), efficiency=0.8, stages=1), {"max_photons": 1e4}
    rng = np.random.default_rng(0)

    def acquire(setting, shots):
        return rng.normal(setting.coupling * (setting.scale * rng.choice(MILD, shots) + setting.shift), 0.05**0.5)

    with pytest.warns(cvqpe.CvqpeWarning, match="has efficiency, which this analysis leaves out"):
        if way == "a complete file":
            estimate = cvqpe.analyze(cvqpe.sample(np.diag(MILD), shots=400_000, coupling=20, seed=0), plan=plan)
        elif way == "another device":
            estimate = cvqpe.analyze(as_planned(plan), plan=plan, hardware=device)
        else:
            estimate = cvqpe.measure(acquire, plan=plan, hardware=device)
    assert agrees(estimate, np.log(MILD).sum())


def test_a_named_encoding_does_not_drop_the_plans_shift_in_silence():
    plan = cvqpe.plan(np.diag(MILD), shift=0.002, stages=1)
    with pytest.warns(cvqpe.CvqpeWarning, match="has shift, which this analysis leaves out"):
        cvqpe.analyze(as_planned(plan), plan=plan, encoding="centered")


@pytest.mark.parametrize("stronger", [1.008, 1.1])
def test_references_follow_a_coupling_as_it_was_dialled_in_and_are_asked_about_if_it_is_far_from_the_plans(stronger):
    plan = cvqpe.plan(np.diag(MILD), stages=1)
    coupling, readouts = stronger * plan.pointer.coupling, as_planned(plan, stronger=stronger)
    given = {"plan": plan, "reference": {each: as_planned(plan, 10**6, [each], stronger) for each in (0.5, 4.5)}}
    expected = cvqpe.analyze(readouts, coupling=coupling, **given)
    assert agrees(expected, np.log(MILD).sum())
    if stronger > 1.01:
        with pytest.raises(cvqpe.InputError, match="reference_coupling"):
            cvqpe.analyze(readouts, couplings=[coupling], **given)
    else:
        assert cvqpe.analyze(readouts, couplings=[coupling], **given).interval == expected.interval


def test_limits_that_cross_void_the_interval():
    plan = cvqpe.plan(np.diag(MILD), squeezing_db=10, stages=1)
    with pytest.warns(cvqpe.CvqpeWarning, match="lower limit is above its upper"):
        estimate = cvqpe.analyze(as_planned(plan, 10**6), plan=plan, squeezing_db=20, phase_noise=0.1)
    assert not estimate.converged and not estimate.checks.peak_width


@pytest.mark.filterwarnings("ignore:The plan allows for")
@pytest.mark.parametrize("pointer", ["fock", "gaussian"])
@pytest.mark.parametrize("noise", ["register_depolarizing", "kerr"])
def test_a_complete_file_does_not_silence_the_plans_noise_that_no_interval_covers(noise, pointer):
    plan = cvqpe.plan(np.diag(MILD), stages=1, **{noise: 1e-6})
    with pytest.warns(cvqpe.CvqpeWarning, match=f"(?i){noise}.* (left|leaves) out"):
        cvqpe.analyze(cvqpe.sample(np.diag(MILD), shots=400_000, coupling=20, pointer=pointer, seed=0), plan=plan)
