"""A message spells an option as its caller would."""

import re

import numpy as np
import pytest
from support import PROJECT, cli

import cvqpe
from cvqpe.options.spelling import with_keywords

EXAMPLE = PROJECT / "examples" / "membrane.mtx"


@pytest.mark.parametrize(
    ("written", "python", "study"),
    [
        ("Use --squeezing-db 6.", "Use squeezing_db=6.", "Use squeezing_db = 6."),
        ("--atol 2e-05 is within reach", "atol=2e-05 is within reach", "atol = 2e-05 is within reach"),
        ("Use --engine joint or auto.", 'Use engine="joint" or "auto".', 'Use engine = "joint" or "auto".'),
        ("Give --bounds LO HI", "Give bounds=(LO, HI)", "Give bounds = [LO, HI]"),
        ("Lower --coupling or leave it out", "Lower coupling or leave it out", "Lower coupling or leave it out"),
        ("--couplings 4.26,17.0.", "couplings=[4.26, 17.0].", "couplings = [4.26, 17.0]."),
        ("Give the matrix as INPUT.", "Give the matrix as A.", "Give the matrix as input."),
    ],
)
def test_flags_become_keywords_and_study_keys(written, python, study):
    assert (with_keywords(written), with_keywords(written, caller="study")) == (python, study)


@pytest.mark.parametrize("text", ["pip install --upgrade cvqpe", "'--seed 3' is no number", "a/--seed", "--seed.csv"])
def test_what_is_no_option_is_left_alone(text):
    assert with_keywords(text) == text


def test_a_files_name_is_left_alone(tmp_path):
    path = tmp_path / "run --seed 3 INPUT .mtx"
    with pytest.raises(cvqpe.InputError, match=re.escape(str(path))):
        cvqpe.logdet(path)
    assert "--size" not in cli("plan", "size").stderr


@pytest.mark.parametrize(("name", "value"), [("max_shots", 0), ("squeezing_db", -3), ("prep_efficiency", 80)])
def test_a_refusal_names_the_option_as_it_was_given(name, value):
    with pytest.raises(cvqpe.InputError, match=f"^{name} "):
        cvqpe.logdet(EXAMPLE, **{name: value})
    with pytest.raises(cvqpe.InputError, match=f"^{name} "):
        cvqpe.sweep({"command": "logdet", "input": EXAMPLE, "options": {name: value}}, dry_run=True)
    flag = "--" + name.replace("_", "-")
    assert cli("logdet", EXAMPLE, flag, value).stderr.startswith(f"Error: {flag} ")


def test_a_study_is_advised_in_its_own_keys_also_on_the_command_line(tmp_path):
    study = tmp_path / "study.toml"
    study.write_text('command = "logdet"\ninput = "laplacian2d:side=3"\n[options]\nbits = 4\n')
    assert 'use pointer = "digital"' in cli("sweep", study, "--dry-run").stderr


def test_warnings_are_raised_at_the_callers_line_and_stored_with_keywords():
    with pytest.warns(cvqpe.CvqpeWarning, match="Raise max_shots") as raised:
        curve = cvqpe.partition(np.diag([1.0, 2.0]), [1, 2], max_shots=500, seed=0)
    assert {each.filename for each in raised} == {__file__}
    assert "Raise max_shots" in curve.rows[1].warnings[-1]


def test_a_plans_advice_has_keywords_and_its_command_keeps_its_flags():
    plan = cvqpe.plan(size=64, kappa=10)
    assert "Give max_coupling or max_photons." in " ".join(plan.assumptions)
    assert plan.command.startswith("cvqpe logdet INPUT --pointer gaussian")


def test_a_bad_figure_of_the_simulated_device_is_not_blamed_on_the_calibration():
    assert cli("logdet", EXAMPLE, "--actual", "efficiency=80").stderr.startswith("Error: In --actual, efficiency ")
