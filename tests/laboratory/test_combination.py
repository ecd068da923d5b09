"""Several recordings give one interval. The readouts come from the closed form, unless a test is about `sample`."""

import json
import shutil

import numpy as np
import pytest
from support import agrees, assert_coverage, cli

from cvqpe import CvqpeWarning, InputError, analyze, measure, sample
from cvqpe.laboratory.combination import leading_shots, look_risks, round_sizes, shots_to_record

EIGENVALUES = np.append(np.linspace(20, 100, 97), [0.1, 0.2, 0.5])
LOG_DET = np.log(EIGENVALUES).sum()
SETTINGS = {"size": 100, "bounds": (0.1, 100), "encoding": "none", "squeezing_db": 10}
HEADER = "# size: 100\n# bounds: 0.1 100\n# encoding: none\n# squeezing_db: 10"
COARSE, FINE = 0.05, 3.0


def recorded(coupling, shots, seed=0, eigenvalues=EIGENVALUES):
    rng = np.random.default_rng([seed, round(1000 * coupling)])
    return coupling * rng.choice(eigenvalues, shots) + rng.normal(0, np.sqrt(0.05), shots)


def saved(path, coupling, shots, seed=0, header=HEADER):
    np.savetxt(path, recorded(coupling, shots, seed), header=f"{header}\n# coupling: {coupling}", comments="")
    return path


def both(seed=0, **options):
    pair = [recorded(COARSE, 100_000, seed), recorded(FINE, 4000, seed)]
    return analyze(pair, couplings=[COARSE, FINE], **SETTINGS | options)


def test_a_coarse_and_a_fine_recording_cover_together_and_beat_either_alone():
    estimates = [both(seed) for seed in range(20)]
    assert_coverage(estimates, LOG_DET)
    with pytest.warns(CvqpeWarning, match="too coarse"):
        coarse = analyze(recorded(COARSE, 100_000), coupling=COARSE, **SETTINGS)
    fine = analyze(recorded(FINE, 4000), coupling=FINE, **SETTINGS)
    assert np.ptp(estimates[0].interval) < 0.5 * min(np.ptp(coarse.interval), np.ptp(fine.interval))
    assert [(each.pointer.coupling, each.shots) for each in estimates[0].stages] == [(COARSE, 100_000), (FINE, 4000)]


def test_files_in_any_order_a_folder_and_the_command_give_the_same_interval(tmp_path):
    files = [saved(tmp_path / "b.csv", COARSE, 5000), saved(tmp_path / "a.csv", FINE, 1000)]
    (tmp_path / "notes.txt").write_text("not a recording")
    expected = analyze(files)
    assert analyze(files[::-1]).interval == analyze(tmp_path).interval == expected.interval
    assert json.loads(cli("analyze", *files, "--json").stdout) == expected.to_dict()
    assert [(each.name, each.stage) for each in expected.recordings] == [(str(files[0]), 0), (str(files[1]), 1)]
    assert "b.csv  5,000 shots  coupling 0.05" in str(expected)


def test_recordings_of_one_setting_are_one_stage_whatever_their_units(tmp_path):
    np.savetxt(
        tmp_path / "b.csv",
        np.sqrt(2) * recorded(FINE, 8000, 1),
        header=f"{HEADER}\n# coupling: 3\n# hbar: 2",
        comments="",
    )
    first = saved(tmp_path / "a.csv", FINE, 8000)
    estimate = analyze(tmp_path)
    assert len(estimate.stages) == 1 and estimate.shots == 16_000 and agrees(estimate, LOG_DET)
    assert np.ptp(estimate.interval) < 0.85 * np.ptp(analyze(first).interval)


def test_a_list_of_numbers_or_of_rows_is_still_one_recording():
    readouts, options = recorded(FINE, 300), SETTINGS | {"coupling": FINE}
    expected = analyze(readouts, **options).interval
    assert analyze(readouts.tolist(), **options).interval == expected
    assert analyze(readouts[:, None].tolist(), **options).interval == expected
    assert analyze([[index, each] for index, each in enumerate(readouts)], column=2, **options).interval == expected


def test_the_folder_that_measure_writes_is_analysed_whole(tmp_path):
    calls = iter(range(10**6))

    def acquire(setting, shots):
        return recorded(setting.coupling, shots, next(calls))

    measured = measure(acquire, epsilon=0.005, output=tmp_path, **SETTINGS)
    estimate = analyze(tmp_path)
    assert len(estimate.stages) == len(measured.stages) > 2 and estimate.shots == measured.shots
    assert agrees(estimate, LOG_DET) and np.ptp(estimate.interval) < 1.2 * np.ptp(measured.interval)
    shutil.copy(measured.files[0], tmp_path / "run2-setting01.csv")
    with pytest.raises(InputError, match=r"holds 2 runs.*\n.*run2-\*\.csv"):
        analyze(tmp_path)


@pytest.mark.parametrize("engine", ["exact", "chebyshev"])
def test_samples_at_different_settings_combine(engine):
    options = {"engine": engine, "pointer": "gaussian", "bounds": (1, 9), "epsilon": 0.05}
    matrix = np.diag(eigenvalues := np.linspace(1, 9, 40))
    samples = [sample(matrix, 5000, coupling=coupling, seed=seed, **options) for seed, coupling in enumerate((4, 16))]
    estimate = analyze(samples, epsilon=0.5)
    assert len(estimate.stages) == 2 and agrees(estimate, np.log(eigenvalues).sum())


def test_the_counted_readouts_steer_neither_the_scores_nor_the_advice():
    """Two recordings that share only their leading part must get the same advice."""
    first, advised = recorded(COARSE, 6400), []
    for readouts in first, np.append(first[:200], recorded(COARSE, 6200, 1, EIGENVALUES[:97])):
        with pytest.warns(CvqpeWarning, match="which is a new setting"):
            advised.append(analyze(readouts, coupling=COARSE, epsilon=0.002, **SETTINGS).record_next)
    assert advised[0] == advised[1]


@pytest.mark.parametrize("limit", [{}, {"max_coupling": 0.7}, {"max_photons": 2500}])
def test_a_coarse_recording_is_followed_by_a_finer_one_within_the_limits(limit):
    readouts, couplings, options = [recorded(COARSE, 50_000)], [COARSE], SETTINGS | limit | {"epsilon": 0.005}
    with pytest.warns(CvqpeWarning, match="new setting"):
        advised = analyze(readouts, couplings=couplings, **options).record_next
    assert COARSE < advised[-1].setting.coupling <= (0.707 if limit else np.inf)  # (100·t)²/2 photons
    readouts += [recorded(each.setting.coupling, each.shots, 1) for each in advised]
    estimate = analyze(readouts, couplings=couplings + [each.setting.coupling for each in advised], look=2, **options)
    assert estimate.converged and agrees(estimate, LOG_DET)


def test_all_looks_together_keep_within_the_risk():
    assert sum(look_risks(0.95, look).shots for look in range(1, 11)) <= 0.05
    alone, first, second = (np.ptp(both(**each).interval) for each in ({}, {"epsilon": 0.5}, {"look": 2}))
    assert alone < first < second
    assert first == pytest.approx(np.ptp(both(confidence=0.96).interval))
    assert second == pytest.approx(np.ptp(both(confidence=0.992).interval))


@pytest.mark.parametrize("shots", [[1], [5, 10**7], [31, 33], [10**6, 1000, 77]])
def test_the_rounds_use_every_shot_of_every_stage(shots):
    taken = np.zeros(len(shots), dtype=int)
    for sizes in round_sizes(shots):
        assert min(sizes) > 0
        if ((taken := taken + sizes) >= shots).any():
            break
    assert taken.tolist() == shots


def test_a_planned_length_leaves_the_counted_shots():
    for counted in (1, 7, 100, 900, 5000, 10**8):
        shots = shots_to_record(counted)
        assert shots - leading_shots(shots) == counted


def test_recordings_that_cannot_be_of_one_spectrum_void_the_interval():
    with pytest.warns(CvqpeWarning, match=r"contradict each other.* by readouts\[0\].* by readouts\[1\]"):
        estimate = analyze([recorded(0.5, 20_000), recorded(0.9 * FINE, 20_000)], couplings=[0.5, FINE], **SETTINGS)
    assert estimate.checks.one_spectrum is False and not estimate.converged


def test_a_copy_of_a_recording_voids_the_interval(tmp_path):
    shutil.copy(saved(tmp_path / "run.csv", FINE, 500), tmp_path / "run copy.csv")
    with pytest.warns(CvqpeWarning, match="comes again"), pytest.warns(CvqpeWarning, match="rise and fall together"):
        assert not analyze(tmp_path).checks.independent


@pytest.mark.parametrize(
    ("header", "options", "message"),
    [
        (HEADER.replace("size: 100", "size: 99"), {}, "a.csv has the size 100, and .*b.csv has 99"),
        (HEADER.replace("0.1 100", "0.1 200"), {}, "give bounds that hold for all"),
        (HEADER, {"coupling": 1}, "theirs differ"),
        (HEADER, {"couplings": [1]}, "1 numbers, for 2 recordings"),
        (HEADER, {"method": "paper"}, "has one setting"),
    ],
)
def test_recordings_that_do_not_go_together_are_refused(tmp_path, header, options, message):
    files = [saved(tmp_path / "a.csv", COARSE, 50), saved(tmp_path / "b.csv", FINE, 50, header=header)]
    with pytest.raises(InputError, match=message):
        analyze(files, **options)
    with pytest.raises(InputError, match="given twice"):
        analyze([files[0], tmp_path])
