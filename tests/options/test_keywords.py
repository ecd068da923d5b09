"""Every flag is a keyword, and means the same."""

import inspect
import json
import pydoc
from pathlib import Path

import numpy as np
import pytest
import typer
from support import PROJECT, cli

import cvqpe
from cvqpe.cli.app import COMMANDS, application

EXAMPLE = PROJECT / "examples" / "membrane.mtx"
MATRIX = np.diag([1.0, 2.0, 4.0, 5.0])
RELEASED = [line.split() for line in Path(__file__).with_name("released-flags.txt").read_text().splitlines()]


def flags_of(command):
    parameters = typer.main.get_command(application([command])).commands[command].params
    return {name: each for each in parameters for name in each.opts if name.startswith("--")}


@pytest.mark.parametrize("line", RELEASED, ids=lambda line: line[0])
def test_every_released_flag_still_exists(line):
    assert set(line[1:]) <= set(flags_of(line[0]))


@pytest.mark.parametrize("command", [name for name in COMMANDS if name != "devices"])
def test_every_flag_is_a_keyword_that_the_help_describes(command):
    function = getattr(cvqpe, COMMANDS[command][0])
    keywords = {name[2:].replace("-", "_") for name in flags_of(command)} - {"json", "plot", "resources", "wigner"}
    assert keywords and keywords <= set(inspect.signature(function).parameters)
    text = pydoc.render_doc(function, renderer=pydoc.plaintext)
    assert [name for name in keywords if f"    {name}: " not in text] == []
    assert " --" not in text


@pytest.mark.parametrize(
    ("flags", "keywords", "objects"),
    [
        (
            "--squeezing-db 6 --efficiency 0.8",
            {"squeezing_db": 6, "efficiency": 0.8},
            {"pointer": cvqpe.AutoPointer(squeezing_db=6), "noise": cvqpe.Noise(efficiency=0.8)},
        ),
        ("--pointer digital --bits 9", {"pointer": "digital", "bits": 9}, {"pointer": cvqpe.DigitalPointer(bits=9)}),
        (
            "--efficiency 0.9 --actual readout-gain=1.0001",
            {"efficiency": 0.9, "actual": {"readout_gain": 1.0001}},
            {"noise": cvqpe.Noise(efficiency=0.9), "actual_noise": cvqpe.Noise(efficiency=0.9, readout_gain=1.0001)},
        ),
    ],
)
@pytest.mark.filterwarnings("ignore::cvqpe.CvqpeWarning")
def test_flags_keywords_and_objects_give_one_result(flags, keywords, objects):
    printed = json.loads(cli("logdet", EXAMPLE, "--seed", 0, "--shots", 1000, "--json", *flags.split()).stdout)
    for options in keywords, objects:
        found = cvqpe.logdet(EXAMPLE, seed=0, shots=1000, **options).to_dict()
        assert found | {"warnings": []} == printed | {"warnings": []}


def test_a_keyword_overrides_an_objects_setting_and_leaves_the_others():
    pointer, noise = cvqpe.GaussianPointer(squeezing_db=12, coupling=7), cvqpe.Noise(efficiency=0.5, clearance_db=20)
    report = cvqpe.readout_density(MATRIX, pointer=pointer, noise=noise, squeezing_db=6, efficiency=1).pointer
    assert (report.kind, report.squeezing_db, report.coupling) == ("gaussian", pytest.approx(6), 7)
    assert report.noise == cvqpe.Noise(clearance_db=20)
    with pytest.raises(cvqpe.InputError, match=r"^bits does not apply to the gaussian pointer"):
        cvqpe.logdet(MATRIX, pointer=pointer, bits=4)


def test_the_other_functions_take_a_pointers_settings_and_noise_as_keywords(tmp_path):
    assert cvqpe.reduced_state(MATRIX, squeezing_db=3, coupling=2, cutoff=30).matrix.shape == (30, 30)
    recorded = cvqpe.sample(MATRIX, 10, efficiency=0.8, readout_offset=0.5, units="hbar=2", seed=0)
    assert (recorded.settings["efficiency"], recorded.settings["readout_offset"]) == pytest.approx((0.8, 0.5))
    assert "--efficiency 0.8" in cvqpe.plan(MATRIX, efficiency=0.8).command
    made = cvqpe.circuit(MATRIX, "qasm3", bits=3, output=tmp_path / "shot.qasm")
    assert (made.pointer.bits, (tmp_path / "shot.qasm").read_text(encoding="utf-8")) == (3, made.text)


@pytest.mark.parametrize(
    ("keyword", "remedy"),
    [("squeezing", "Did you mean squeezing_db"), ("plot", r"cvqpe\.plot\("), ("resources", r"cvqpe\.resources\(")],
)
def test_an_unknown_keyword_is_refused_with_what_to_write(keyword, remedy):
    with pytest.raises(cvqpe.InputError, match=remedy):
        cvqpe.logdet(MATRIX, **{keyword: 1})
