"""Calibration in an instrument's own units. The oscilloscope here is plain NumPy, written from the closed form."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import agrees, assert_coverage, cli, public

from cvqpe import CvqpeWarning, InputError, Noise, analyze, measure
from cvqpe.laboratory.arrays import ArrayRecording
from cvqpe.laboratory.calibration_fit import Standard, Standards, expected_limits
from cvqpe.laboratory.columns import Request
from cvqpe.laboratory.header import Header
from cvqpe.laboratory.peaks import Peak, PeakShape, RecordedPeak
from cvqpe.laboratory.settings import Settings
from cvqpe.laboratory.uncertainty import ErrorLimits
from cvqpe.operators.domains import ANYWHERE

EIGENVALUES = np.array([1.0, 1.5, 2.0, 3.0])
LOG_DET = np.log(EIGENVALUES).sum()
MATRIX = {"size": 4, "bounds": (1, 3)}
POINTER = {"encoding": "centered", "squeezing_db": 10, "efficiency": 0.8, "clearance_db": 13}
SETTINGS = MATRIX | POINTER | {"coupling": 8}


class Scope:
    def __init__(self, seed=0, gain=0.013, offset=-0.4, step=0.0):
        self.rng, self.gain, self.offset, self.step = np.random.default_rng(seed), gain, offset, step

    def _volts(self, x):
        x = np.sqrt(0.8) * x + self.rng.normal(0, np.sqrt((0.2 + 10**-1.3) / 2), len(x))
        volts = self.gain * x + self.offset
        return (np.floor(volts / self.step) + 0.5) * self.step if self.step else volts

    def vacuum(self, shots):
        return self._volts(self.rng.normal(0, np.sqrt(0.5), shots))

    def run(self, shots, eigenvalues=EIGENVALUES, coupling=8):
        return self._volts(self.rng.normal(coupling * (self.rng.choice(eigenvalues, shots) - 2) / 4, np.sqrt(0.05)))

    def references(self, shots, eigenvalues=(1, 3), coupling=8):
        return {each: self.run(shots, [each], coupling) for each in eigenvalues}

    def __call__(self, setting, shots):
        return self.run(shots, coupling=setting.coupling)


@pytest.mark.parametrize("kind", ["vacuum", "reference"])
def test_the_calibrations_own_error_is_covered_where_it_is_the_one_that_matters(kind):
    estimates = []
    for seed in range(6):
        scope = Scope(seed)
        if kind == "vacuum":
            given = {"vacuum": scope.vacuum(2000), "readout_gain": 1, **SETTINGS}
        else:
            given = {"reference": scope.references(200)}
        estimates.append(analyze(scope.run(200_000), **MATRIX | given))
    assert_coverage(estimates, LOG_DET)
    assert all(each.calibration_error > 5 * each.stderr and each.converged for each in estimates)


def test_the_limits_fail_as_often_as_their_risk_allows():
    """Each of the three has a third of the risk. That on the width is a little wide on its lower side."""
    rng, misses, places = np.random.default_rng(0), np.zeros(3), np.array([-1.0, 0.5, 4.0])
    for _ in range(2000):
        peaks = [3 - 2 * rng.normal(place, 0.5, count) for place, count in zip(places, (100, 300, 150), strict=True)]
        references = [
            Standard(Peak(len(x), x.mean(), x.std(ddof=1), 3), PeakShape(place, 0.4, 3, None, None))
            for x, place in zip(peaks, places, strict=True)
        ]
        factor, offset, widening, limits = Standards(0.0, 1.0, references=references).fit(0.3)
        errors = (
            -2 / factor - 1,
            (3 - 2 * limits.pivot) / factor - offset - limits.pivot,
            1 / abs(factor) / 0.4 / (1 + widening) - 1,
        )
        misses += np.abs(errors) > (limits.gain, limits.offset, limits.width)
    fewest, most = stats.binom.interval(0.999, 2000, 0.1)
    assert misses.max() <= most and misses[:2].min() >= fewest


def test_added_limits_hold_every_sum_of_the_two_errors():
    first, second = ErrorLimits(0.02, 0, 0.1, -3.0), ErrorLimits(0.05, 0, 0.2, 4.0)
    both = first + second
    for a, b, c, d in np.random.default_rng(0).uniform(-1.5, 1.5, (200, 4)).clip(-1, 1):
        gain = a * first.gain + b * second.gain
        at_pivot = a * first.gain * (both.pivot + 3) + b * second.gain * (both.pivot - 4) + 0.1 * c + 0.2 * d
        assert abs(gain) <= both.gain and abs(at_pivot) <= both.offset


def test_a_vacuum_trace_gives_the_gain_and_the_offset_in_volts_and_says_that_it_assumed_the_sign():
    scope = Scope()
    with pytest.warns(CvqpeWarning, match="cannot show the gain's sign"):
        estimate = analyze(scope.run(20_000), vacuum=(vacuum := scope.vacuum(10**6)), units="V", **SETTINGS)
    found = estimate.calibration
    assert found.gain == pytest.approx(vacuum.std(ddof=1) / np.sqrt((1 + 10**-1.3) / 2))
    assert abs(found.gain / 0.013 - 1) < found.gain_error and abs(found.offset + 0.4) < found.offset_error
    assert found.offset_error == pytest.approx(stats.t.interval(0.995, 10**6, scale=stats.sem(vacuum))[1], rel=1e-3)
    assert agrees(estimate, LOG_DET) and estimate.units == "V" and "sign" in str(estimate) and found.sign_assumed


@pytest.mark.parametrize("count", [1, 2])
def test_references_that_contradict_the_stated_sign_are_refused(count):
    scope = Scope()
    swapped = dict(zip(references := scope.references(10_000), reversed(references.values()), strict=True))
    given = {"reference": dict([*swapped.items()][:count]), "vacuum": scope.vacuum(10**5)}
    with pytest.raises(InputError, match="opposite sign"):
        analyze(scope.run(1000), readout_gain=1, **given, **SETTINGS)


@pytest.mark.parametrize("length", [40, 50_000])
def test_a_buffer_that_was_saved_twice_voids_the_interval(length):
    scope = Scope()
    readouts = scope.run(length)
    with pytest.warns(CvqpeWarning, match="comes again later"):
        estimate = analyze(np.tile(readouts, 2), reference=scope.references(10_000), **MATRIX)
    assert not estimate.checks.independent


def test_a_line_that_heads_every_file_gets_one_warning(tmp_path):
    scope = Scope()
    files = {"run": scope.run(5000), "more": scope.run(5000), "vacuum": scope.vacuum(10**5)}
    for name, volts in files.items():
        np.savetxt(tmp_path / name, volts, header="Sample Interval,1e-6\nCH1", comments="")
    with pytest.warns(CvqpeWarning, match="Sample Interval.*The same goes for 2 more files") as caught:
        analyze([tmp_path / "run", tmp_path / "more"], vacuum=tmp_path / "vacuum", readout_gain=1, **SETTINGS)
    assert len(caught) == 1


@pytest.mark.parametrize("sign", [1, -1])
def test_a_stated_sign_needs_no_warning_from_measure_or_from_the_folder_that_it_saved(sign, tmp_path):
    scope, settings = Scope(gain=0.013 * sign), {key: value for key, value in SETTINGS.items() if key != "coupling"}
    vacuum, folder = scope.vacuum(10**6), tmp_path / "run"
    measured = measure(scope, vacuum=vacuum, readout_gain=sign, epsilon=0.05, output=folder, **settings)
    for estimate in (measured, analyze(folder, vacuum=vacuum)):
        assert agrees(estimate, LOG_DET) and not estimate.calibration.sign_assumed and not estimate.warnings


@pytest.mark.parametrize("how", ["stated", "one reference", "two references", "a zero-coupling run too"])
def test_an_inverting_amplifier(how):
    scope = Scope(gain=-250.0, offset=2048.0)
    given = {
        "stated": {"readout_gain": -1},
        "one reference": {"reference": (3, scope.run(100, [3]))},
        "two references": {"reference": scope.references(20_000)},
        "a zero-coupling run too": {"reference": scope.references(20_000), "calibration": scope.run(20_000, [2])},
    }[how]
    estimate = analyze(scope.run(50_000), vacuum=scope.vacuum(200_000), **SETTINGS, **given)
    assert estimate.calibration.gain == pytest.approx(-250, rel=0.01) and agrees(estimate, LOG_DET)
    assert np.ptp(estimate.interval) < 0.06 * LOG_DET


@pytest.mark.parametrize("scale", [1e-6, 1e9])
def test_two_references_need_only_the_size_and_the_bounds_and_nothing_else_is_echoed(scale):
    scope = Scope(gain=-1e-7, offset=3e-5)
    references = [(scale * each, readouts) for each, readouts in scope.references(20_000).items()]
    estimate = analyze(scope.run(50_000), size=4, bounds=(scale, 3 * scale), reference=references)
    assert agrees(estimate, LOG_DET + 4 * np.log(scale)) and np.ptp(estimate.interval) < 0.06 * LOG_DET
    assert (estimate.pointer.coupling, estimate.pointer.squeezing_db, estimate.calibration.gain) == (None, None, None)
    assert estimate.recordings[0].slope == pytest.approx(-1e-7 * np.sqrt(0.8) * 2 / scale, rel=0.01)
    assert estimate.pointer.resolution == pytest.approx(scale * np.sqrt((0.04 + 0.125) / 0.8) / 2, rel=0.02)


def test_references_at_one_coupling_calibrate_the_others_from_the_command_line(tmp_path):
    scope, flags = Scope(gain=-0.02), ["--size", 4, "--bounds", 1, 3, "--encoding", "centered", "--couplings", "2,8"]
    traces = {"coarse": scope.run(30_000, coupling=2), "fine": scope.run(5000), **scope.references(5000)}
    for name, volts in traces.items():
        np.savetxt(tmp_path / f"{name}.csv", volts)
    flags += ["--reference", 1, tmp_path / "1.csv", "--reference", 3, tmp_path / "3.csv"]
    assert "--reference-coupling" in cli("analyze", tmp_path, *flags).stderr
    printed = json.loads(cli("analyze", tmp_path, *flags, "--reference-coupling", 8, "--json").stdout)
    assert abs(printed["value"] - LOG_DET) < 1.5 * np.ptp(printed["interval"]) / 2 < 0.1 * LOG_DET
    assert "two values" in cli("analyze", tmp_path, "--reference", 1).stderr


def test_a_digitiser_and_an_uncertainty_are_stated_and_echoed_in_volts():
    scope, digitiser = Scope(offset=0.01, step=0.2 / 64), {"digitizer_range": 0.1, "digitizer_bits": 6}
    readouts, options = scope.run(20_000), SETTINGS | {"reference": scope.references(20_000)}
    estimate = analyze(readouts, offset_uncertainty=1e-4, **digitiser, **options)
    assert agrees(estimate, LOG_DET) and "digitizer range 0.1, digitizer bits 6, offset uncertainty 0.0001" in str(
        estimate
    )
    assert estimate.calibration.width == pytest.approx(0.013 * np.sqrt(0.165), rel=0.015)
    with pytest.warns(CvqpeWarning) as caught:
        assert not analyze(readouts, **options).checks.calibration_shape
    assert "unstated digitiser" in str(caught[0].message)


def test_a_plan_is_told_the_limits_that_the_analysis_finds():
    scope, response = Scope(), Settings(Header("run"), SETTINGS).response(ANYWHERE)
    for given, lengths in (
        ({"vacuum": scope.vacuum(50_000), "readout_gain": 1}, {"vacuum_shots": 50_000}),
        ({"reference": scope.references(9000, (1, 2.5))}, {"references": [(1, 9000), (2.5, 9000)]}),
    ):
        found = analyze(scope.run(100), gain_uncertainty=1e-3, **SETTINGS, **given)._record.correction.limits
        expected = expected_limits(response, 0.01, ErrorLimits(1e-3), **lengths)
        assert vars(found) == pytest.approx(vars(expected), rel=0.05, abs=1e-9)


def decayed(scope):
    return scope.run(3000, [3] * 19 + [1])


@pytest.mark.parametrize(
    ("more", "message"),
    [
        (lambda scope: {3: decayed(scope)}, r"peak in reference\[3\] does not have the shape"),
        (lambda scope: {3: scope.run(3000, [3]), 2: scope.run(300, [2.2])}, r"peak in reference\[2\] lies at"),
        (
            lambda scope: {3: scope.run(600, np.random.default_rng(0).normal(3, 0.25, 999))},
            r"reference\[3\] is \S+ wide",
        ),
    ],
)
def test_references_that_contradict_the_model_are_named_and_void_the_interval(more, message):
    scope = Scope()
    with pytest.warns(CvqpeWarning) as caught:
        estimate = analyze(scope.run(500), reference=scope.references(30_000, [1]) | more(scope), **MATRIX)
    assert caught.pop(CvqpeWarning).message.args[0] == estimate.warnings[0]
    assert pd.Series(estimate.warnings).str.contains(message).any() and "reference[1]" not in estimate.warnings[0]
    assert estimate.checks.calibration_shape is False and not estimate.converged


def test_a_real_qubits_readouts_are_not_two_normal_peaks(tmp_path):
    table = pd.read_csv(public("lab/qubit_readout.csv.gz")[0], skiprows=[1])
    table.sample(frac=1, random_state=0)[["i", "q"]].to_csv(tmp_path / "run.csv", index=False)
    flags = ["--column", "q", "--size", 2, "--bounds", 1, 3]
    for state, name in enumerate(("ground", "excited")):
        table[table.state == state].to_csv(tmp_path / f"{name}.csv", index=False)
        flags += ["--reference", 1 + 2 * state, tmp_path / f"{name}.csv"]
    result = cli("analyze", tmp_path / "run.csv", *flags)
    assert result.exit_code == 3 and "does not hold" in result.stdout
    assert "excited.csv does not have the shape" in result.stderr
    assert "Unnamed" not in result.stderr  # pandas's heading for the index is no skipped number


@pytest.mark.parametrize("phase_noise", [0, 0.1])
def test_the_check_of_the_shape_keeps_its_false_alarm_rate(phase_noise):
    """Phase noise makes a displaced peak skewed, and an inverting amplifier mirrors it."""
    options = MATRIX | {"encoding": "none", "squeezing_db": 10, "coupling": 8, "phase_noise": phase_noise}
    shape, rng, alarms = (
        PeakShape.of(Settings(Header("run"), options).response(ANYWHERE), 3),
        np.random.default_rng(0),
        0,
    )
    for count in [100, 20_000] * 30:
        angles = rng.normal(0, phase_noise, count)
        x = rng.normal(24, np.sqrt(0.05), count) * np.cos(angles) + rng.normal(0, np.sqrt(5), count) * np.sin(angles)
        peak = RecordedPeak.read(ArrayRecording(5 - x, "peak", Request(), {}), 1.0, Noise())
        alarms += bool(peak.misshapen(shape, -1, 0.05))
    assert alarms <= stats.binom.isf(1e-3, 60, 0.05)
    assert bool(peak.misshapen(shape, 1, 1e-4)) == bool(phase_noise)


def test_references_that_disagree_with_the_vacuum_trace_are_used_and_pointed_out():
    scope = Scope()
    with pytest.warns(CvqpeWarning, match=r"0\.9\d* times as far apart"):
        estimate = analyze(
            scope.run(20_000, coupling=7.5),
            vacuum=scope.vacuum(10**5),
            reference=scope.references(10**4, coupling=7.5),
            **SETTINGS,
        )
    assert agrees(estimate, LOG_DET)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (lambda scope: {"reference": scope.references(200, [1])}, "one eigenvalue cannot set the gain"),
        (lambda scope: {"reference": scope.references(200, [1, 4])}, "outside the bounds"),
        (lambda scope: {"reference": {1: scope.run(200, [1]), 3: scope.run(200, [1])}}, "too close together"),
        (lambda scope: {"reference": scope.references(200, [2]), "vacuum": scope.vacuum(200)}, "cannot show the sign"),
        (lambda scope: {"reference": ["low.csv", "high.csv"]}, "comes first"),
        (lambda scope: {"reference": scope.run(200)}, "must hold pairs"),
        (lambda scope: {"vacuum": scope.vacuum(50)}, "too few"),
        (lambda scope: {"vacuum": np.append(scope.vacuum(5000), 9.9e37)}, "alone set its width"),
        (lambda scope: {"units": "volts"}, "give vacuum, or two of reference"),
    ],
)
def test_a_calibration_that_cannot_work_is_refused(given, message):
    with pytest.raises(InputError, match=message):
        analyze(Scope().run(100), **SETTINGS, **given(Scope(1)))


def test_a_short_calibration_is_told_how_long_to_be():
    scope, options = Scope(), SETTINGS | {"epsilon": 0.01, "readout_gain": 1}
    readouts = [scope.run(100_000)]
    with pytest.warns(CvqpeWarning, match=r"a new calibration with \S+ times the shots") as caught:
        advised = analyze(readouts, vacuum=scope.vacuum(5000), **options).record_next
    times = int(str(caught[0].message).split("calibration with ")[1].split()[0])
    readouts += [scope.run(each.shots) for each in advised or ()]
    assert analyze(readouts, vacuum=scope.vacuum(5000 * times), look=2, **options).converged
    assert sum(map(len, readouts)) < 300_000


@pytest.mark.parametrize("kind", ["vacuum", "reference"])
def test_measure_takes_the_same_calibration_and_its_files_say_that_they_need_it(tmp_path, kind):
    scope = Scope(gain=-0.013, offset=0.01, step=1 / 1024)
    given = {"vacuum": scope.vacuum(200_000), "readout_gain": -1}
    given = given if kind == "vacuum" else {"reference": scope.references(5000), "reference_coupling": 8}
    estimate = measure(
        scope, epsilon=0.03, output=tmp_path, digitizer_range=0.5, digitizer_bits=10, **MATRIX, **POINTER, **given
    )
    assert estimate.converged and agrees(estimate, LOG_DET) and estimate.noise_as_given["digitizer_range"] == 0.5
    given.pop("readout_gain", None)
    assert agrees(analyze(tmp_path, **given), LOG_DET)
    with pytest.raises(InputError, match="need a calibration"):
        analyze(tmp_path)


def test_measure_takes_no_shot_on_a_calibration_that_is_void():
    scope = Scope()
    with pytest.raises(InputError, match=r"does not have the shape.*\n.*No shot was taken"):
        measure(pytest.fail, reference={1: scope.run(3000, [1]), 3: decayed(scope)}, **SETTINGS)
