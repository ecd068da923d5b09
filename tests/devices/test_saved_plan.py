"""plan-version-1.json was printed by `plan` once. Never regenerate it: every later cvqpe must open it as it is."""

import json
from pathlib import Path

import numpy as np
import pytest

import cvqpe
from cvqpe.devices.saved_plan import load_plan

STORED = Path(__file__).with_name("plan-version-1.json")


def test_a_stored_plan_opens_with_its_settings():
    plan = load_plan(STORED)
    assert (plan.feasible, plan.function, plan.size, plan.squeezing_db) == (True, "log", 50, 10)
    assert plan.stages == ((3.36, 26500), (13.7, 8100), (53.8, 2400))
    assert (*plan.bounds, plan.encoding.scale) == pytest.approx((0.99, 40.39, 0.5 / 39.4), rel=1e-3)
    assert plan.target == {"epsilon": 0.02, "atol": 0, "confidence": 0.95}
    assert plan.device.at(1.0) == cvqpe.Noise(efficiency=0.8, phase_noise=0.01)
    assert (plan.device.values["max_photons"], plan.uncertainties) == (200, {"gain_uncertainty": 1e-4})
    assert (plan.vacuum_shots, plan.reference_shots) == (22_000_000, 520_000)


def test_a_stored_plan_still_runs():
    spectrum = np.geomspace(1, 40, 50)
    run = cvqpe.logdet(np.diag(spectrum), plan=STORED, seed=0)
    assert [(stage.pointer.coupling, stage.shots) for stage in run.stages] == list(load_plan(STORED).stages)
    assert run.converged and run.value == pytest.approx(np.log(spectrum).sum(), rel=0.03)


@pytest.mark.parametrize("encoding", ["utf-16", "utf-8-sig"])
def test_a_plan_opens_as_powershell_saves_it(tmp_path, encoding):
    (path := tmp_path / "plan.json").write_text(STORED.read_text(), encoding=encoding, newline="\r\n")
    assert load_plan(path).stages == load_plan(STORED).stages


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"version": 1,', '"version": 2,', "has version 2, .* reads plans of version 1"),
        ('"version": 1,', '"version": "1",', "no quotes"),
        ('"version": 1,', "", "has no version"),
        ('"feasible"', '"converged"', "is not a plan"),
        ('"shots": 8100', '"shots": 8100.5', r"stages\[1\].shots must be a whole number"),
        ('"shots": 8100', '"shots": 8100, "shots": 9000', "shots is given twice"),
        ('"shots": 8100', '"shots": 8,100', "line .*: this is not JSON"),
        ('"coupling": 13.7', '"coupling": NaN', r"stages\[1\].pointer.coupling must be a finite number"),
        ('"coupling": 13.7', '"coupling": 137', "couplings of the stages must ascend"),
        ('"max_photons": 200', '"photons": 200', "Each key of device must be one of"),
        ('"efficiency": 0.8', '"efficiency": 80', "device.efficiency"),
        ('"epsilon"', '"eps"', "epsilon is missing"),
    ],
)
def test_a_damaged_plan_is_refused_with_the_place_of_the_fault(tmp_path, old, new, message):
    (path := tmp_path / "plan.json").write_text(STORED.read_text().replace(old, new))
    with pytest.raises(cvqpe.InputError, match=message):
        load_plan(path)


def test_stages_that_were_edited_to_differ_in_squeezing_are_refused():
    document = json.loads(STORED.read_text())
    document["stages"][0]["pointer"]["squeezing_db"] = 6
    with pytest.raises(cvqpe.InputError, match="same squeezing_db"):
        load_plan(document)
