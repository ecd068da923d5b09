"""The readouts here come from the closed form and NumPy's generator, and not from `sample`."""

import json
import re
import tracemalloc
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import PROJECT, agrees, assert_coverage, cli, covers

from cvqpe import CvqpeWarning, GaussianPointer, InputError, Noise, analyze
from cvqpe.estimation.brackets.design import Designer
from cvqpe.estimation.functions import LOG
from cvqpe.estimation.readouts import Readouts
from cvqpe.laboratory import combination
from cvqpe.laboratory.contradictions import ResponseCheck
from cvqpe.laboratory.header import Header
from cvqpe.laboratory.order import OrderCheck
from cvqpe.laboratory.settings import Settings
from cvqpe.laboratory.uncertainty import ErrorLimits
from cvqpe.operators.domains import ANYWHERE

EIGENVALUES = np.array([1.0, 1.5, 2.0, 2.0, 4.0, 6.0])
LOG_DET, WIDTH = np.log(EIGENVALUES).sum(), np.sqrt(0.05)
SETTINGS = {"size": 6, "bounds": (0.9, 6.5), "encoding": "none", "squeezing_db": 10, "coupling": 0.6}
HEADER = "# size: 6\n# bounds: 0.9 6.5\n# encoding: none\n# squeezing_db: 10\n# coupling: 0.6"


def measured(shots, seed=0, *, eigenvalues=EIGENVALUES, coupling=0.6, gain=1.0, width=1.0, offset=0.0):
    rng = np.random.default_rng(seed)
    return gain * coupling * rng.choice(eigenvalues, shots) + rng.normal(offset, width * WIDTH, shots)


def saved(path, readouts, header=HEADER):
    np.savetxt(path, readouts, header=header, comments="")
    return path


@pytest.mark.parametrize("eigenvalues", [EIGENVALUES, np.array([0.9] + [6.5] * 299)], ids=["spread", "one outlier"])
def test_intervals_cover_and_the_checks_stay_quiet(eigenvalues):
    settings = SETTINGS | {"size": len(eigenvalues)}
    estimates = [analyze(measured(300, seed, eigenvalues=eigenvalues), **settings) for seed in range(40)]
    assert_coverage(estimates, np.log(eigenvalues).sum())


@pytest.mark.parametrize(
    ("function", "truth"),
    [
        ("inverse", np.sum(1 / EIGENVALUES)),
        ("partition:2", np.log(np.exp(-2 * EIGENVALUES).sum())),
        ("count:3,5", 1),
        (np.sin, np.sin(EIGENVALUES).sum()),
    ],
)
@pytest.mark.parametrize("gain", [1, 1.02])
def test_the_same_readouts_give_any_sum(function, truth, gain):
    readouts = measured(10**5, coupling=2, gain=gain)
    estimate = analyze(readouts, function, gain_uncertainty=gain - 1, **SETTINGS | {"coupling": 2})
    assert agrees(estimate, truth) and np.ptp(estimate.interval) < (0.08 if gain == 1 else 0.7)
    assert estimate.shots == 10**5


def test_readouts_that_choose_the_score_stay_out_of_the_mean():
    readouts = measured(6400)
    first = analyze(readouts, "power:2", **SETTINGS)
    assert first.setup_shots == 200 and first._record.histograms[0].counts.sum() == 6200


def test_the_papers_method_is_the_mean_of_the_logarithms():
    readouts = measured(5000, coupling=300)
    estimate = analyze(readouts, method="paper", epsilon=0.05, **SETTINGS | {"coupling": 300})
    assert estimate.value == pytest.approx(6 * np.log(readouts / 300).mean(), abs=1e-4)
    assert estimate.converged and estimate.paper_bound > 0
    with pytest.warns(CvqpeWarning, match="paper's rule asks for a resolution"):
        assert not analyze(
            measured(5000, coupling=3), method="paper", epsilon=0.01, **SETTINGS | {"coupling": 3}
        ).converged


def test_there_is_a_target_only_if_one_is_given():
    assert analyze(measured(10), **SETTINGS).converged


@pytest.mark.parametrize(("function", "coupling"), [("log", 0.6), ("inverse", 0.3), ("partition:2", 2), ("power:2", 2)])
def test_the_recordings_that_are_advised_meet_the_target_and_a_fifth_of_them_do_not(function, coupling):
    options, first = SETTINGS | {"coupling": None, "epsilon": 0.02}, measured(1000, coupling=coupling)
    with pytest.warns(CvqpeWarning, match=r"It needs about \S+ more readouts at coupling .* look=2"):
        advised = analyze([first], function, couplings=[coupling], **options).record_next
    options |= {"couplings": [coupling, *(each.setting.coupling for each in advised)], "look": 2}
    more = [measured(each.shots, seed, coupling=each.setting.coupling) for seed, each in enumerate(advised, 1)]
    assert analyze([first, *more], function, **options).converged
    with pytest.warns(CvqpeWarning, match="not met"):
        analyze([first, *(each[: len(each) // 5] for each in more)], function, **options)


def test_a_target_that_the_calibration_rules_out_is_not_blamed_on_the_readouts_alone():
    with pytest.warns(CvqpeWarning, match="uncertainty of the response accounts for"):
        assert not analyze(measured(5000), epsilon=0.005, gain_uncertainty=0.01, **SETTINGS).converged


def test_a_file_flags_an_array_and_objects_all_give_the_same_estimate(tmp_path):
    readouts = measured(2000)
    expected = analyze(readouts, **SETTINGS)
    wrong = saved(tmp_path / "wrong.csv", readouts, HEADER.replace("0.6", "7") + "\n# efficiency: 0.5")
    pointer = GaussianPointer(squeezing_db=10, coupling=0.6)
    assert analyze(saved(tmp_path / "run.csv", readouts)).interval == expected.interval
    assert analyze(wrong, coupling=0.6, efficiency=1).interval == expected.interval
    assert analyze(wrong, pointer=pointer, noise=Noise()).interval == expected.interval
    flags = "--size 6 --bounds 0.9 6.5 --scale 1 --squeezing-db 10 --coupling 0.6 --json"
    result = json.loads(cli("analyze", saved(tmp_path / "bare.txt", readouts, ""), *flags.split()).stdout)
    assert result == expected.to_dict() and result["seed"] is None and result["engine"] == "recorded"


def test_other_bounds_leave_the_files_encoding_as_it_was(tmp_path):
    path = saved(tmp_path / "run.csv", measured(1, coupling=0), HEADER.replace("none", "centered").replace("0.6", "9"))
    encoding = analyze(path, bounds=(0.5, 20)).encoding
    assert (encoding.scale, encoding.shift) == pytest.approx((0.5 / 5.6, -0.5 * 3.7 / 5.6))


@pytest.mark.parametrize("units", ["hbar=2", "shot-noise", "ħ = 2", "SNU"])
def test_readouts_with_a_vacuum_variance_of_one_are_larger_by_root_two(units):
    readouts, root = measured(2000, offset=0.4), np.sqrt(2)
    expected = analyze(readouts, readout_offset=0.4, offset_uncertainty=0.01, **SETTINGS)
    estimate = analyze(
        root * readouts, units=units, readout_offset=0.4 * root, offset_uncertainty=0.01 * root, **SETTINGS
    )
    assert estimate.interval == pytest.approx(expected.interval) and agrees(estimate, LOG_DET)


def test_each_missing_setting_is_named_with_its_flag(tmp_path):
    result = cli("analyze", saved(tmp_path / "bare.csv", measured(10), ""), "--size", 6)
    assert result.exit_code == 2 and "--size" not in result.stderr
    assert all(flag in result.stderr for flag in ("--bounds", "--encoding", "--squeezing-db", "--coupling"))


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("efficiency: 1.2", "run.csv, line 6: efficiency .* at most 1"),
        ("units: volts", "run.csv, line 6: units must be one of"),
        ("gain_uncertainty: 5", "run.csv, line 6: gain_uncertainty"),
        ("window: sine", "run.csv, line 6: window does not apply"),
        ("digitizer_range: 8\n# digitizer_bits: 4", r"run.csv, line 10: the readout 1 is at none of the digitiser's"),
        ("precondition: jacobi", "needs logdet_offset"),
    ],
)
def test_a_setting_that_cannot_be_is_refused_by_name_and_place(tmp_path, line, message):
    with pytest.raises(InputError, match=message):
        analyze(saved(tmp_path / "run.csv", [0.5, 1.5, 1.0], f"{HEADER}\n# {line}"))


def test_a_digital_outcome_that_the_bits_cannot_give_is_refused():
    with pytest.raises(InputError, match=r"readouts\[2\]: the readout 16 is no outcome of 4 bits"):
        analyze([3, 15, 16], size=2, bounds=(1, 2), encoding="paper", bits=4, window="sine")


def test_a_file_of_version_1_stays_readable():
    """Its matrix has the eigenvalues 1, 2, 2 and 5. The file must never be written again."""
    estimate = analyze(PROJECT / "tests" / "laboratory" / "version-1.csv")
    assert (estimate.shots, estimate.n, estimate.units, estimate.pointer.kind) == (400, 4, "hbar=2", "fock")
    assert estimate.pointer.noise == Noise(efficiency=0.9, readout_offset=estimate.pointer.noise.readout_offset)
    assert estimate.pointer.noise.readout_offset == pytest.approx(0.25)
    assert covers(estimate, np.log(20)) and np.ptp(estimate.interval) < 1


def test_a_stated_gain_uncertainty_restores_the_coverage_that_a_gain_error_destroys():
    runs = [measured(10**5, seed, gain=0.98, width=0.98) for seed in range(10)]
    assert not any(covers(analyze(readouts, **SETTINGS), LOG_DET) for readouts in runs)
    estimates = [analyze(readouts, gain_uncertainty=0.02, **SETTINGS) for readouts in runs]
    assert_coverage(estimates, LOG_DET)
    assert -6 * np.log(0.98) < estimates[0].calibration_error < 0.2


@pytest.mark.parametrize("box", [(0.01, 0, 0), (0.01, 0.1, 0.02), (0.2, 0, 0), (0, 0, 0.3)])
def test_the_bracket_holds_for_every_response_within_the_limits_at_every_eigenvalue(box):
    response = Settings(Header("readouts"), SETTINGS | {"coupling": 12, "encoding": "centered"}).response(ANYWHERE)
    designer = Designer(LOG, 0.05, 1e-3, uncertainty=ErrorLimits(*box))
    bracket = designer.checked_for(designer.fit([response], np.inf), np.array([1e6])).bracket
    rng, bins, ruler, margins = np.random.default_rng(0), np.arange(-60, 120), response.ruler, []
    eigenvalues = np.append(rng.uniform(0.9, 6.5, 200), [0.9, 6.5])
    for gain, width, offset in (1.5 * rng.uniform(-1, 1, (25, 3))).clip(-1, 1) * box:
        means = (1 + gain) * 12 * (eigenvalues - 3.7) / 11.2 + offset
        edges = ruler.origin + ruler.step * (np.append(bins, 120) - 0.5)
        kernel = np.diff(stats.norm.cdf(edges, means[:, None], WIDTH * (1 + width)))
        lower, upper = (side.constant + kernel @ side.scores[0](bins) for side in bracket.sides)
        margins += [np.log(eigenvalues) - lower, upper - np.log(eigenvalues)]
    assert 0 <= np.min(margins) < np.max(margins) / 10


@pytest.mark.parametrize("gain", [0.05, 0.1, 0.3])
def test_a_large_gain_uncertainty_costs_little_more_than_it_must(gain):
    """Readouts of λ could be those of λ/(1 − gain), which alone moves the sum by n·log(1 − gain)."""
    eigenvalues = np.geomspace(1, 100, 6)
    with warnings.catch_warnings(action="ignore", category=CvqpeWarning):
        estimate = analyze(
            measured(10**5, eigenvalues=eigenvalues), gain_uncertainty=gain, **SETTINGS | {"bounds": (1, 100)}
        )
    assert covers(estimate, np.log(eigenvalues).sum()) and np.ptp(estimate.interval) / 2 < -1.5 * 6 * np.log1p(-gain)


TRACES = EIGENVALUES.sum(), (EIGENVALUES**2).sum()


def test_known_traces_narrow_the_interval_and_the_result_says_so():
    plain = analyze(measured(3000), **SETTINGS)
    estimates = [analyze(measured(3000, seed), traces=TRACES, **SETTINGS) for seed in range(20)]
    assert_coverage(estimates, LOG_DET)
    assert np.ptp(estimates[0].interval) < np.ptp(plain.interval) / 2
    assert estimates[0].to_dict()["known_traces"] and estimates[0].checks.traces
    assert "known_traces" not in plain.to_dict() and "traces" not in plain.to_dict()["checks"]


def test_the_rounding_of_the_traces_is_covered():
    """For f = λ² the second trace is the whole answer, so nothing else would cover its last digit."""
    eigenvalues = np.array([1.2345678, 5.4321234])
    traces = [float(f"{np.sum(eigenvalues**power):.6g}") for power in (1, 2)]
    estimate = analyze(measured(10**5, eigenvalues=eigenvalues), "power:2", traces=traces, **SETTINGS | {"size": 2})
    assert covers(estimate, traces[1] - 4.9e-5) and covers(estimate, traces[1] + 4.9e-5)
    assert np.ptp(estimate.interval) < 0.01


@pytest.mark.parametrize(
    ("traces", "message"),
    [
        ((5, 30), "tr A is given as 5, .* from 5.4 to 39"),
        ((40, 300), "tr A is given as 40"),
        ((18, 53.9), "tr A² is given as 53.9, .* from 54 to"),
        ((18, 92.3), "from 54 to 92.22"),  # three on the lower bound, two on the upper, and one at 2.3
        ((18,), "two numbers"),
        ((18, np.nan), "finite"),
    ],
)
def test_traces_that_no_spectrum_within_the_bounds_has_are_refused(traces, message):
    with pytest.raises(InputError, match=message):
        analyze(measured(10), traces=traces, **SETTINGS)


@pytest.mark.parametrize(
    ("traces", "name"), [((17.5, TRACES[1]), "smaller tr A\\."), ((TRACES[0], 57), "larger tr A²")]
)
def test_traces_that_the_readouts_contradict_void_the_interval(traces, name):
    with pytest.warns(CvqpeWarning, match=name):
        estimate = analyze(measured(20000), traces=traces, **SETTINGS)
    assert estimate.checks.traces is False and not estimate.converged


@pytest.mark.parametrize("method", ["corrected", "paper"])
def test_a_file_is_read_to_its_end_whatever_its_count_was_taken_to_be(monkeypatch, tmp_path, method):
    path = saved(tmp_path / "run.csv", measured(5000, coupling=30))
    for count in (1500, 9000):
        monkeypatch.setattr("cvqpe.laboratory.reading._File._counted", lambda _, count=count: count)
        estimate = analyze(path, method=method, coupling=30)
        assert estimate.shots == 5000 and agrees(estimate, LOG_DET)


def test_a_zero_coupling_run_removes_an_unknown_offset_and_width_and_its_own_error_is_covered():
    faults = {"width": 1.15, "offset": 0.05}
    readouts = measured(50000, **faults)
    assert not covers(analyze(readouts, **SETTINGS), LOG_DET)
    zeros = [measured(300, seed, coupling=0, **faults) for seed in range(1, 13)]
    estimates = [analyze(readouts, calibration=zero, **SETTINGS) for zero in zeros]
    assert_coverage(estimates, LOG_DET)
    assert np.std([each.value for each in estimates]) > 3 * estimates[0].stderr  # so that error is the one that matters
    calibration = estimates[0].calibration
    assert (calibration.offset, calibration.width) == pytest.approx((zeros[0].mean(), zeros[0].std(ddof=1)))
    assert calibration.offset_error == pytest.approx(stats.t.interval(0.995, 299, scale=stats.sem(zeros[0]))[1])


@pytest.mark.parametrize(
    ("zero", "message"),
    [(measured(50, coupling=0), "too few"), (measured(500), "coupling was off"), ([0] * 200, "0 times as wide")],
)
def test_a_run_that_cannot_calibrate_is_refused(zero, message):
    with pytest.raises(InputError, match=message):
        analyze(measured(100), calibration=zero, **SETTINGS)


READOUTS = measured(20000)
SHARP = {"coupling": 5, "eigenvalues": [2.0] * 9 + [4.0]}


@pytest.mark.parametrize(
    ("readouts", "changes", "check", "message"),
    [
        (np.sort(READOUTS), {}, "independent", "sorting or drift"),
        (np.sort(READOUTS[:100]), {}, "independent", "sorting or drift"),
        (READOUTS + np.linspace(0, 0.25, 20000), {}, "independent", "sorting or drift"),
        (np.repeat(READOUTS[:1000], 2), {}, "independent", "correlated"),
        (READOUTS, {"bounds": (1.6, 6.5)}, "within_bounds", "lower bound 1.6"),
        (READOUTS, {"bounds": (0.9, 5.2)}, "within_bounds", "upper bound 5.2"),
        (np.append(READOUTS, 1e300), {}, "within_bounds", "1 read above"),
        (measured(20000, width=0.9, **SHARP), {"coupling": 5}, "peak_width", "narrower"),
        (READOUTS.round(1), {}, "peak_width", "write more digits"),
    ],
)
def test_readouts_that_contradict_an_assumption_say_which(readouts, changes, check, message):
    with pytest.warns(CvqpeWarning) as caught:
        estimate = analyze(readouts, **SETTINGS | changes)
    assert any(message in str(each.message) for each in caught)
    assert not estimate.to_dict()["checks"][check] and "FAILED" in str(estimate)
    assert not estimate.converged and "does not hold" in str(estimate).splitlines()[1]


def test_a_zero_coupling_run_that_drifts_voids_the_interval():
    with pytest.warns(CvqpeWarning, match="order of calibration shows sorting or drift"):
        estimate = analyze(READOUTS, calibration=np.sort(measured(500, 1, coupling=0)), **SETTINGS)
    assert not (estimate.checks.independent or estimate.converged)


def test_advice_to_widen_the_bounds_keeps_the_encoding_that_the_readouts_had():
    """The experiment took the bounds to be 1.6 and 6.5, and mapped them to ∓1/4."""
    readouts = measured(20000, eigenvalues=(EIGENVALUES - 4.05) / 9.8, coupling=20)
    options = {"size": 6, "squeezing_db": 10, "coupling": 20}
    with pytest.warns(CvqpeWarning, match="Widen bounds") as caught:
        analyze(readouts, bounds=(1.6, 6.5), encoding="centered", **options)
    scale, shift = map(float, re.search(r"scale=(\S+) shift=(\S+)", str(caught[0].message)).groups())
    assert agrees(analyze(readouts, bounds=(0.9, 6.5), scale=scale, shift=shift, **options), LOG_DET)


def test_a_width_too_uncertain_to_cover_is_refused():
    with pytest.raises(InputError, match="uncertain by 125%"):
        analyze(READOUTS, gain_uncertainty=0.5, width_uncertainty=0.5, **SETTINGS)


@pytest.mark.parametrize(
    ("column", "headings", "own"),
    [
        ("q", ["q"], None),
        (3, ["q"], None),
        ("q", ["volts"], None),
        (3, ["volts"], None),
        ("q", ["shot", "i", "q"], None),
        (3, ["shot", "i", "q"], None),
        (3, ["shot", "q", "i", "lock"], None),
        (3, ["shot", "i", "volts"], None),
        (3, ["readout", "shot", "lock"], None),
        ("q", ["volts", "i"], "volts"),
        (3, ["volts", "i", "shot"], 1),
    ],
)
def test_a_zero_coupling_file_may_have_other_columns_than_its_run(tmp_path, column, headings, own):
    readouts, zero = measured(300), measured(200, 1, coupling=0)
    pd.DataFrame({"shot": range(300), "i": -readouts, "q": readouts}).to_csv(tmp_path / "run.csv", index=False)
    others = {"shot": range(200), "i": zero + 1, "lock": "ok"}
    pd.DataFrame({name: others.get(name, zero) for name in headings}).to_csv(tmp_path / "zero.csv", index=False)
    options = {"calibration": tmp_path / "zero.csv", "column": column, "calibration_column": own}
    assert analyze(tmp_path / "run.csv", **options, **SETTINGS).calibration.offset == pytest.approx(zero.mean())


def test_a_zero_coupling_file_of_another_detector_is_pointed_out(tmp_path):
    zero = saved(tmp_path / "zero.csv", measured(200, 1, coupling=0), "# squeezing_db: 10\n# efficiency: 0.9")
    with pytest.warns(CvqpeWarning, match="zero.csv, line 2: 'efficiency: 0.9' was ignored") as caught:
        analyze(measured(300), calibration=zero, **SETTINGS)
    assert len(caught) == 1


def test_a_peak_within_the_stated_uncertainty_raises_no_alarm():
    readouts = measured(10**5, eigenvalues=[6.5], coupling=5, gain=1.01, width=0.9)
    estimate = analyze(readouts, gain_uncertainty=0.01, width_uncertainty=0.1, **SETTINGS | {"coupling": 5})
    assert estimate.checks.peak_width and estimate.checks.within_bounds and covers(estimate, 6 * np.log(6.5))


def test_the_order_check_keeps_its_false_alarm_rate(monkeypatch):
    monkeypatch.setattr("cvqpe.laboratory.order.FALSE_ALARM", 0.05)
    rng, alarms = np.random.default_rng(0), 0
    for trial in range(300):
        check = OrderCheck(200, 0, 3)
        check.add(rng.exponential(size=200) if trial % 2 else 1.0 * (rng.random(200) < 0.05))
        alarms += bool(check.warnings("readouts"))
    assert alarms <= stats.binom.isf(1e-3, 300, 0.05)


def test_the_response_checks_keep_their_false_alarm_rate_with_every_eigenvalue_on_a_bound(monkeypatch):
    monkeypatch.setattr("cvqpe.laboratory.contradictions.FALSE_ALARM", 0.05)
    response, alarms = Settings(Header("readouts"), SETTINGS).response(ANYWHERE), np.zeros(2)
    for seed in range(60):
        check, readouts = ResponseCheck(response, [response], 0, None), measured(2000, seed, eigenvalues=[0.9, 6.5])
        check.add(Readouts(*np.unique(response.lattice.bins(readouts / 0.6), return_counts=True)))
        alarms += bool(check.beyond_bounds()), bool(check.too_narrow())
    assert alarms.max() <= stats.binom.isf(1e-3, 60, 0.05)


def test_memory_does_not_grow_with_the_readouts_even_if_each_has_its_own_bin(monkeypatch):
    monkeypatch.setattr(combination, "LARGEST_ROUND", 2**13)
    monkeypatch.setattr("cvqpe.estimation.run._MOST_BINS", 2**14)
    monkeypatch.setattr("cvqpe.laboratory.contradictions._MOST_BINS", 2**14)
    readouts, peaks = 1 + 1e10 * np.random.default_rng(0).random(800_000), []
    for part in (readouts[:1000], readouts[:200_000], readouts):
        tracemalloc.start()
        estimate = analyze(part, **SETTINGS | {"bounds": (1, 1.1e10), "coupling": 1})
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.2 * peaks[1] and agrees(estimate, 6 * (np.log(1e10) - 1))
