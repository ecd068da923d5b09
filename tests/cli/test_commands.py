import json
import os
import re
import subprocess
import sys
import time

import numpy as np
import pytest
from matplotlib.image import imread
from support import PROJECT, cli

import cvqpe
from cvqpe.cli.app import COMMANDS
from cvqpe.core import progress
from cvqpe.core import progress_display as display

EXAMPLE = PROJECT / "examples" / "membrane.mtx"
ESTIMATE_KEYS = {
    "value", "interval", "stderr", "bias_bound", "simulation_error", "confidence", "shots", "converged", "n", "bounds",
    "method", "engine", "seed", "warnings", "encoding", "pointer",
}  # fmt: skip


def test_json_is_the_python_result():
    result = cli("logdet", EXAMPLE, "--json", "--seed", 3, "--squeezing-db", 12, "--epsilon", 0.02)
    printed = json.loads(result.stdout)
    assert (result.exit_code, result.stderr) == (0, "")
    assert printed == cvqpe.logdet(EXAMPLE, seed=3, epsilon=0.02, pointer=cvqpe.FockPointer(squeezing_db=12)).to_dict()
    assert set(printed) >= ESTIMATE_KEYS
    assert set(printed["encoding"]) == {"scale", "shift"}
    assert set(printed["pointer"]) >= {
        "kind", "resolution", "squeezing_db", "coupling", "cutoff", "mean_photons", "truncation_error"
    }  # fmt: skip


def test_the_printed_interval_is_never_narrower_than_the_true_one():
    table = cli("logdet", EXAMPLE, "--seed", 0, "--exact").stdout
    low, high = map(float, re.search(r"95% interval +\[(\S+), (\S+)\]", table).groups())
    interval = cvqpe.logdet(EXAMPLE, seed=0).interval
    assert interval[0] - 0.1 < low <= interval[0] < interval[1] <= high < interval[1] + 0.1
    for label in ("inside the interval", "shot noise", "bias bound", "simulation error", "fock", "truncation error"):
        assert label in table


def test_the_density_integrates_to_one():
    printed = json.loads(cli("density", EXAMPLE, "--json").stdout)
    assert np.trapezoid(printed["density"], printed["x"]) == pytest.approx(1, abs=1e-9)


def test_a_missed_target_exits_3_with_its_result():
    result = cli("logdet", EXAMPLE, "--max-shots", "1e3", "--json", "--seed", 0)
    assert result.exit_code == 3
    assert json.loads(result.stdout)["converged"] is False
    assert "--max-shots" in result.stderr


def test_fixed_shots_have_a_target_only_if_one_is_given():
    assert cli("logdet", EXAMPLE, "--shots", 100).exit_code == 0
    assert cli("logdet", EXAMPLE, "--shots", 100, "--epsilon", 0.01).exit_code == 3


def test_resources_count_the_runs_own_shots_and_the_matrixs_sparsity():
    printed = json.loads(cli("logdet", EXAMPLE, "--json", "--resources", "--seed", 0).stdout)
    assert printed["resources"] == cvqpe.resources(cvqpe.logdet(EXAMPLE, seed=0), sparsity=5).to_dict()
    assert (printed["resources"]["shots"], printed["resources"]["register_qubits"]) == (printed["shots"], 9)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["--pointer", "gaussian", "--cutoff", 10], "--cutoff does not apply"),
        (["--pointer", "gaussian", "--engine", "joint"], "--pointer fock"),
        (["--bounds", 3, 1], "lower bound"),
        (["--shots", "many"], "whole number"),
        (["--plot", "figure.docx"], ".png"),
        (["--plot", "no/such/folder.png"], "cannot be written"),
    ],
)
def test_bad_options_exit_2_with_no_number(arguments, cause):
    result = cli("logdet", EXAMPLE, *arguments)
    assert (result.exit_code, result.stdout) == (2, "")
    assert cause in result.stderr


@pytest.mark.parametrize("command", ["logdet", "density"])
def test_plot_saves_a_figure(command, tmp_path):
    assert cli(command, EXAMPLE, "--seed", 0, "--plot", tmp_path / "figure.png").exit_code == 0
    assert imread(tmp_path / "figure.png").std() > 0.05


def test_the_figure_shows_every_readout_and_ends_at_the_estimate():
    estimate = cvqpe.logdet(EXAMPLE, stages=1, seed=0)
    histogram, convergence = cvqpe.plot(estimate).axes
    spectrum, readouts = (patch.get_data() for patch in histogram.patches)
    drawn = np.average(readouts.edges[1:] + readouts.edges[:-1], weights=readouts.values - readouts.baseline) / 2
    (taken,) = estimate._record.histograms
    assert drawn == pytest.approx(np.average(taken.readouts, weights=taken.counts), rel=5e-3)
    assert "off the axis" not in histogram.patches[1].get_label() and spectrum.values.max() < readouts.baseline
    assert convergence.lines[0].get_ydata()[-1] == estimate.value


@pytest.mark.parametrize("command", COMMANDS)
def test_every_command_has_help(command):
    result = cli(command, "--help")
    assert result.exit_code == 0
    assert f"{command} [OPTIONS]" in result.stdout


def test_long_work_shows_progress_on_stderr(monkeypatch, capsys):
    monkeypatch.setattr(display, "QUIET_SECONDS", 0)
    seen = ""
    with display.showing_progress(), progress.task("Working", 4) as task:
        task.done = 1
        for _ in range(600):
            time.sleep(0.05)
            if "25%" in (seen := seen + capsys.readouterr().err):
                break
    assert "Working: " in seen


def test_the_default_path_runs_from_any_folder_without_the_slow_libraries(tmp_path):
    command = [sys.executable, "-X", "importtime", "-m", "cvqpe", "logdet", EXAMPLE]
    run = subprocess.run(command, cwd=tmp_path, capture_output=True, env=os.environ | {"PYTHONIOENCODING": "ascii"})
    loaded = {line.rpartition("|")[2].strip() for line in run.stderr.decode().splitlines()}
    assert (run.returncode, run.stdout[:7]) == (0, b"log det")
    assert "scipy.linalg" in loaded
    assert not loaded & {"strawberryfields", "thewalrus", "numba", "matplotlib", "distributed", "scipy.stats"}
