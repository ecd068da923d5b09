"""Each channel of the pointer's noise, as a distribution, against QuTiP's master equation."""

import json
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
import qutip
from modes import attenuated, coupled_by_mesolve, cumulative, detected_by_mesolve, program, squeezed
from scipy.integrate import quad_vec, trapezoid
from scipy.stats import kstest, norm
from support import cli, with_spectrum

import cvqpe
from cvqpe import Noise
from cvqpe.core.bounds import Bounds
from cvqpe.pointers.encoding import Encoding
from cvqpe.pointers.noise import Conditions
from cvqpe.pointers.qumode.xanadu import seeded_globally, strawberryfields
from cvqpe.pointers.response import Mixture

SPECTRUM = np.array([-0.5, 0.8])
MATRIX = with_spectrum(SPECTRUM)
LEVELS, COUPLING, SQUEEZING_DB = 50, 3.0, 4.0
KET = np.array([0.6, 0.48j, 0, 0.64 * np.exp(0.5j)])
LINEAR = {
    "squeezing error": Noise(squeezing_error_db=-1.5),
    "preparation loss": Noise(prep_efficiency=0.7),
    "coupling loss": Noise(coupling_loss=0.6),
    "heating": Noise(coupling_loss=0.3, thermal_photons=0.8),
    "phase noise": Noise(phase_noise=0.2),
    "efficiency": Noise(efficiency=0.6),
    "electronic noise": Noise(clearance_db=6),
    "gain and offset": Noise(readout_gain=1.3, readout_offset=-0.7),
}
LINEAR["all"] = Noise(**{name: value for noise in LINEAR.values() for name, value in noise.to_dict().items()})
KERR = {"Kerr": Noise(kerr=0.05), "Kerr and all": replace(LINEAR["all"], kerr=-0.03)}
DEPHASING = {"dephasing": Noise(mode_dephasing=0.3), "everything": replace(KERR["Kerr and all"], mode_dephasing=0.1)}
CHANNELS = LINEAR | KERR | DEPHASING
STATES = {"squeezed": {"squeezing_db": SQUEEZING_DB}, "ket": {"state": KET}}
ignore_truncation = pytest.mark.filterwarnings("ignore:Cutoff .* is too low")


def density(pointer, noise, matrix=MATRIX, **options):
    return cvqpe.readout_density(matrix, pointer=pointer, noise=noise, encoding="none", **options)


def response_of(pointer, noise, bounds=(-0.5, 0.8)):
    return pointer.on(Conditions.checked(noise)).response(Encoding(1.0, 0.0), Bounds(*bounds), 0)


@cache
def reference_state(channel, state, cutoff):
    """Prepared on many levels, then cut and renormalised, then coupled."""
    noise = CHANNELS[channel]
    start = squeezed(SQUEEZING_DB, 60) if state == "squeezed" else qutip.Qobj(np.pad(KET, (0, 56)))
    start = (qutip.squeeze(60, noise.squeezing_error_db * np.log(10) / 20) @ start).proj()
    start = attenuated(start, noise.prep_efficiency) if noise.prep_efficiency < 1 else start
    return coupled_by_mesolve(MATRIX, qutip.Qobj(start.full()[:cutoff, :cutoff]).unit(), COUPLING, noise)


@ignore_truncation
@pytest.mark.parametrize("state", STATES)
@pytest.mark.parametrize("channel", CHANNELS)
def test_the_fock_pointer_equals_mesolve_even_where_it_is_truncated(channel, state):
    result = density(cvqpe.FockPointer(coupling=COUPLING, cutoff=11, **STATES[state]), CHANNELS[channel])
    assert result.pointer.truncation_error > 1e-4
    expected = detected_by_mesolve(reference_state(channel, state, 11), CHANNELS[channel], result.x)
    np.testing.assert_allclose(result.density, expected, atol=1e-8, rtol=0)


@pytest.mark.parametrize("state", STATES)
@pytest.mark.parametrize("channel", LINEAR)
def test_the_gaussian_pointer_equals_mesolve_on_many_levels(channel, state):
    result = density(cvqpe.GaussianPointer(coupling=COUPLING, **STATES[state]), LINEAR[channel])
    expected = detected_by_mesolve(reference_state(channel, state, LEVELS), LINEAR[channel], result.x)
    np.testing.assert_allclose(result.density, expected, atol=1e-7, rtol=0)


@ignore_truncation
@pytest.mark.parametrize("engine", ["exact", "chebyshev", "joint"])
@pytest.mark.parametrize("channel", ["preparation loss", "heating", "Kerr", "dephasing", "everything"])
def test_the_reduced_state_equals_mesolves_on_every_engine(channel, engine):
    pointer = cvqpe.FockPointer(state=KET, coupling=COUPLING, cutoff=11)
    ours = cvqpe.reduced_state(MATRIX, pointer=pointer, noise=CHANNELS[channel], encoding="none", engine=engine)
    np.testing.assert_allclose(ours.matrix, reference_state(channel, "ket", 11).full(), atol=1e-8)


@ignore_truncation
def test_fock_converges_to_gaussian_as_the_cutoff_grows_and_reports_how_far_it_is():
    limit, distances = response_of(cvqpe.GaussianPointer(squeezing_db=8, coupling=6), LINEAR["all"]), []
    for cutoff in (20, 30, 45, 70, 110):
        fock = response_of(cvqpe.FockPointer(squeezing_db=8, coupling=6, cutoff=cutoff), LINEAR["all"])
        assert fock.lattice == limit.lattice
        rows = [dict(zip(b, m.toarray()[0], strict=True)) for b, m in (r.channel(SPECTRUM[1:]) for r in (fock, limit))]
        distances.append(sum(abs(rows[0].get(k, 0) - rows[1].get(k, 0)) for k in rows[0] | rows[1]) / 2)
        assert fock.truncation_error == pytest.approx(distances[-1], rel=0.01, abs=1e-11)
    assert distances == sorted(distances, reverse=True)
    assert distances[0] > 1e-3 > 1e-9 > distances[-1]


@pytest.mark.parametrize("noise", [Noise(coupling_loss=0.2, thermal_photons=10), Noise(kerr=0.03, coupling_loss=0.1)])
def test_a_chosen_cutoff_makes_room_for_heating_and_kerr(noise):
    settings = {"squeezing_db": 3, "coupling": 6}
    chosen = response_of(cvqpe.FockPointer(**settings), noise)
    ample = response_of(cvqpe.FockPointer(**settings, cutoff=2 * chosen.cutoff), noise)
    small, large = (response.pointer_state(SPECTRUM[1:], np.ones(1)) for response in (chosen, ample))
    assert chosen.truncation_error < 1e-6
    assert np.abs(small - large[: len(small), : len(small)]).max() < 1e-6


@ignore_truncation
def test_strong_damping_reaches_the_steady_state_of_the_driven_mode():
    noise = Noise(coupling_loss=80, thermal_photons=0.3)
    result = density(cvqpe.FockPointer(coupling=60, cutoff=40), noise, [[1.0]])
    np.testing.assert_allclose(result.density, norm.pdf(result.x, 1.5, np.sqrt(0.8)), atol=1e-8)


@pytest.mark.parametrize(("squeezing_db", "coupling"), [(10, 5e4), (30, 300)], ids=["far", "narrow"])
def test_phase_noise_is_the_mixture_over_angles_where_it_outgrows_the_pointer(squeezing_db, coupling):
    response = response_of(cvqpe.GaussianPointer(squeezing_db=squeezing_db, coupling=coupling), Noise(phase_noise=0.01))
    bins, matrix = response.channel(SPECTRUM[1:])
    edges = response.ruler.origin + response.ruler.step * (bins[::25] + 0.5)
    ratio = 10 ** (squeezing_db / 10)

    def below(angle):
        width = np.sqrt((np.cos(angle) ** 2 / ratio + np.sin(angle) ** 2 * ratio) / 2)
        return 2 * norm.pdf(angle, 0, 0.01) * norm.cdf(edges, 0.8 * coupling * np.cos(angle), width)

    np.testing.assert_allclose(np.cumsum(matrix.toarray()[0])[::25], quad_vec(below, 0, 0.08)[0], atol=1e-9, rtol=0)


@pytest.mark.parametrize("kind", [cvqpe.GaussianPointer, cvqpe.FockPointer])
@pytest.mark.parametrize("bits", [1, 3, 12, None])
def test_the_digitiser_rounds_to_its_levels_and_saturates(bits, kind):
    result = density(kind(squeezing_db=4, coupling=3), Noise(digitizer_range=2.0, digitizer_bits=bits))
    step = result.x[1] - result.x[0]
    assert step == 4 / 2 ** min(bits or 5, 5)  # levels finer than half the pointer's width are counted together
    edges = np.concatenate(([-np.inf], result.x[1:] - step / 2, [np.inf]))
    assert (result.x[0], result.x[-1]) == (-2 + step / 2, 2 - step / 2)
    expected = np.diff(norm.cdf(edges[:, None], 3 * SPECTRUM, np.sqrt(10**-0.4 / 2)).mean(axis=1))
    np.testing.assert_allclose(result.density * step, expected, atol=1e-6)


def test_the_report_has_the_resolution_and_the_photons_that_the_noise_leaves():
    noise, pointer = LINEAR["all"], cvqpe.FockPointer(state=KET, coupling=COUPLING)
    low = density(pointer, noise, [[-0.5]], bounds=(-0.5, 0.8))
    high = density(pointer, noise, [[0.8]], bounds=(-0.5, 0.8))
    means = [trapezoid(result.x * result.density, result.x) for result in (low, high)]
    width = np.sqrt(trapezoid((low.x - means[0]) ** 2 * low.density, low.x))
    assert low.pointer.resolution == pytest.approx(width / np.ptp(means) * 1.3, rel=1e-6)
    photons = qutip.expect(qutip.num(LEVELS), reference_state("all", "ket", LEVELS))
    assert density(pointer, noise).pointer.mean_photons == pytest.approx(photons, rel=1e-6)


@pytest.mark.parametrize(
    "operations", [[("Sgate", 1.0, 0.0)], [("Catstate", 1.2, np.pi / 2, 0)]], ids=["squeezed", "cat"]
)
def test_loss_and_heating_agree_with_the_channels_of_strawberry_fields(operations):
    """The coupling is cut into slices, each a push between two of that library's loss channels."""
    noise, slices = Noise(prep_efficiency=0.9, coupling_loss=0.4, thermal_photons=0.2, efficiency=0.85), 20
    leak = ("ThermalLossChannel", np.exp(-0.4 / slices / 2), 0.2)
    coupling = [leak, ("Xgate", np.sqrt(2) * 8 / slices), leak] * slices
    circuit = program(*operations, ("LossChannel", 0.9), *coupling, ("LossChannel", 0.85), ("MeasureHomodyne", 0))
    with seeded_globally(np.random.default_rng(0)):
        theirs = strawberryfields().Engine("bosonic").run(circuit, shots=1500).samples.ravel().real / np.sqrt(2)
    pointer = cvqpe.FockPointer(state=program(*operations), coupling=8)
    assert kstest(theirs, cumulative(density(pointer, noise, [[1.0]]))).pvalue > 1e-3
    assert kstest(theirs, cumulative(density(pointer, replace(noise, coupling_loss=0.3), [[1.0]]))).pvalue < 1e-3


def test_the_strawberryfields_pointer_shoots_from_the_noisy_fock_density():
    noise, state = replace(LINEAR["all"], phase_noise=0), program(("Sgate", 0.7, 0.4), ("Xgate", 1.0))
    response = response_of(cvqpe.StrawberryFieldsPointer(state=state, coupling=4), noise)
    shots = response.run_shots(Mixture(SPECTRUM, np.ones(2) / 2), 4000, np.random.default_rng(0))
    fock = density(cvqpe.FockPointer(state=state, coupling=4), noise)
    assert kstest(shots, cumulative(fock)).pvalue > 1e-3
    x, own = response.density(SPECTRUM, np.ones(2) / 2)
    np.testing.assert_allclose(own, np.interp(x, fock.x, fock.density), atol=1e-3)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"efficiency": 1.2}, "efficiency.*at most 1; got 1.2"),
        ({"efficiency": 80}, "not a percentage"),
        ({"prep_efficiency": 0}, "prep_efficiency"),
        ({"coupling_loss": -0.1}, "coupling_loss"),
        ({"phase_noise": 10}, "radians"),
        ({"kerr": np.nan}, "kerr"),
        ({"register_dephasing": None}, "register_dephasing"),
        ({"readout_offset": 1e12}, "lost in its rounding"),
        ({"digitizer_bits": 8}, "without digitizer_range"),
        ({"digitizer_bits": 2.5, "digitizer_range": 1}, "whole number"),
    ],
)
def test_noise_that_means_nothing_is_refused_by_name(settings, cause):
    with pytest.raises(cvqpe.InputError, match=cause):
        Noise(**settings)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"noise": 0.9}, "must be a cvqpe.Noise"),
        ({"noise": Noise}, "must be a cvqpe.Noise"),
        ({"pointer": "gaussian", "noise": Noise(kerr=0.01)}, "Kerr has no closed form"),
        ({"pointer": "gaussian", "noise": Noise(register_dephasing=0.1)}, 'pointer="fock"'),
        ({"pointer": "strawberryfields", "noise": Noise(phase_noise=0.01)}, "cannot run phase_noise"),
        ({"pointer": "digital", "noise": Noise(efficiency=0.9)}, "cannot have efficiency"),
        ({"engine": "exact", "noise": Noise(register_dephasing=0.1)}, 'engine="joint"'),
        ({"noise": Noise(digitizer_range=9), "actual_noise": Noise()}, "different digitisers"),
        ({"noise": Noise(digitizer_range=1e-4)}, "digitiser does not fit"),
        ({"noise": Noise(digitizer_range=1e6, digitizer_bits=8)}, "digitiser does not fit"),
        ({"noise": Noise(digitizer_range=1, readout_offset=5)}, "No coupling is weak enough"),
    ],
)
def test_noise_that_the_pointer_or_engine_cannot_have_is_refused(options, cause):
    with pytest.raises(cvqpe.InputError, match=cause):
        cvqpe.logdet(np.diag([1.0, 2.0]), **options)


def test_a_bath_that_is_not_coupled_is_pointed_out():
    with pytest.warns(cvqpe.CvqpeWarning, match="no effect without coupling_loss"):
        density("gaussian", Noise(thermal_photons=2))


def test_the_flags_set_the_calibration_and_actual_changes_the_device():
    flags = "--pointer", "gaussian", "--coupling", 2, "--encoding", "none", "--efficiency", 0.64, "--json"
    result = cli("density", "laplacian2d:side=1,shift=1", *flags, "--actual", "readout-gain=1.5")
    printed = json.loads(result.stdout)
    assert printed["pointer"]["noise"] == {"efficiency": 0.64}
    assert printed["pointer"]["actual_noise"] == {"efficiency": 0.64, "readout_gain": 1.5}
    assert np.average(printed["x"], weights=printed["density"]) == pytest.approx(5 * 2 * 0.8 * 1.5)


@pytest.mark.parametrize(
    ("flags", "cause"),
    [(("--efficiency", 1.1), "efficiency"), (("--actual", "gian=2"), "gian"), (("--actual", "kerr"), "no number")],
)
def test_the_command_exits_2_on_bad_noise(flags, cause):
    result = cli("logdet", "laplacian2d:side=2,shift=1", *flags)
    assert (result.exit_code, result.stdout) == (2, "")
    assert cause in result.stderr
