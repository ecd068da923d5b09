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
