import codecs
import json
import math
import pickle
import re

import numpy as np
import pytest
import qutip
from hypothesis import given, settings
from hypothesis import strategies as st
from modes import coupled_by_mesolve
from support import agrees, cli, with_spectrum

import cvqpe
from cvqpe.devices.files import PRESETS, device_path, load_device

LAB = """version = 1
name = "lab"
# rates
squeezing_db = 8
efficiency = { value = 0.9, source = "data sheet" }
coupling_rate_hz = { value = 1e6, assumed = "design" }
mode_lifetime_s = 1e-4
"""
EIGENVALUES = [1.0, 2.0, 3.0, 6.0]
A, TRUTH = with_spectrum(EIGENVALUES), math.log(36)


def saved(folder, content):
    path = folder / "lab.toml"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def test_rates_become_totals_over_the_time_that_the_coupling_takes(tmp_path):
    more = "kerr_hz = 50\nregister_t2_s = 2e-4\nregister_lifetime_s = 1e-3\ncoupling_loss = 0.05\n"
    device = load_device(saved(tmp_path, LAB + more + "thermal_photons = 0.1\nheating_rate_hz = 300"))
    noise = device.at(20 * math.pi)  # 10 µs at 2π·1 MHz
    assert noise.coupling_loss == pytest.approx(0.05 + 0.1)
    assert noise.coupling_loss * noise.thermal_photons == pytest.approx(0.15 * 0.1 + 300 * 1e-5)
    assert noise.kerr == pytest.approx(2 * math.pi * 50 * 1e-5)
    assert math.exp(-2 * noise.register_dephasing) == pytest.approx(math.exp(-1e-5 / 2e-4))
    assert noise.register_depolarizing == pytest.approx(0.01)
    assert pickle.loads(pickle.dumps(device)) == device


def test_the_modes_coherence_decays_with_its_t2_and_overriding_the_loss_keeps_the_pure_dephasing(tmp_path):
    device = load_device(saved(tmp_path, LAB + "mode_t2_s = 5e-5"))
    noise = device.at(20 * math.pi)  # 10 µs
    start = qutip.Qobj([1, 1]).unit()
    assert abs(coupled_by_mesolve([[0.0]], start, 0.0, noise)[0, 1]) == pytest.approx(math.exp(-1e-5 / 5e-5) / 2)
    assert device.overridden({"coupling_loss": 0}).at(20 * math.pi).mode_dephasing == pytest.approx(0.3)
    assert device.overridden({"mode_dephasing": 0}).at(20 * math.pi).mode_dephasing == 0
    assert load_device(saved(tmp_path, LAB + "mode_t2_s = 2e-4")).at(1.0).mode_dephasing == 0


def test_mode_dephasing_is_simulated_when_asked_and_otherwise_said_to_be_left_out(tmp_path):
    path = saved(tmp_path, "squeezing_db = 3\ncoupling_rate_hz = 1e6\nmode_t2_s = 1e-3")
    for pointer in ("auto", "gaussian"):
        with pytest.warns(cvqpe.CvqpeWarning, match="The mode dephasing of lab is not simulated"):
            cvqpe.readout_density(A, hardware=path, pointer=pointer, coupling=4)
    noise = cvqpe.readout_density(A, hardware=path, pointer="fock", coupling=2 * math.pi).pointer.noise
    assert noise.mode_dephasing == pytest.approx(2e-3)


def readout_variance(**options):
    found = cvqpe.readout_density(np.zeros((1, 1)), encoding="none", bounds=(-1, 1), **options)
    return np.trapezoid(found.density * found.x**2, found.x)


def test_heating_alone_adds_its_quanta_to_the_variance(tmp_path):
    path = saved(tmp_path, "squeezing_db = 10\ncoupling_rate_hz = 1e3\nheating_rate_hz = 20")
    variance = readout_variance(hardware=path, pointer=cvqpe.GaussianPointer(coupling=2 * math.pi))
    assert variance == pytest.approx(0.05 + 20 * 1e-3, rel=1e-5)


@pytest.mark.parametrize(("name", "measured"), [("bulk-opo", 15), ("waveguide-opa", 8.3), ("photonic-chip", 3.7)])
def test_measured_squeezing_is_measured_again_so_its_loss_is_applied_once(name, measured):
    variance = readout_variance(hardware=name, noise={"coupling_loss": 0}, pointer=cvqpe.GaussianPointer(coupling=1))
    assert -10 * math.log10(2 * variance) == pytest.approx(measured, abs=1e-3)


@pytest.mark.parametrize("name", PRESETS)
@pytest.mark.filterwarnings("ignore:The .* not simulated")
def test_a_preset_explains_each_figure_and_gives_the_right_answer(name):
    figures = {figure.key: figure for figure in load_device(name).figures}
    assert all(figure.note not in ("", "no source given") for figure in figures.values())
    assert not load_device(name).warnings()
    assert figures["coupling_rate_hz"].assumed and not all(figure.assumed for figure in figures.values())
    assert agrees(cvqpe.logdet(A, hardware=name, pointer="gaussian", seed=0), TRUTH)


def test_every_shipped_file_is_a_preset():
    assert {path.stem for path in device_path(PRESETS[0]).parent.iterdir()} == set(PRESETS)


def test_flags_override_a_device_with_ideal_values_too(tmp_path):
    def pointer(*flags):
        done = cli("logdet", "laplacian2d:side=3,shift=1", "--hardware", saved(tmp_path, LAB), "--json", *flags)
        return json.loads(done.stdout)["pointer"]

    own, flagged = pointer(), pointer("--squeezing-db", 10, "--efficiency", 1, "--coupling-loss", 0.2)
    assert own["squeezing_db"] == pytest.approx(8)
    assert own["noise"] == pytest.approx({"efficiency": 0.9, "coupling_loss": own["coupling"] / (2e6 * math.pi) / 1e-4})
    assert flagged["squeezing_db"] == pytest.approx(10)
    assert flagged["noise"] == {"coupling_loss": 0.2}


def test_a_run_keeps_within_the_limits_of_the_device(tmp_path):
    path = saved(tmp_path, LAB + "max_photons = 2")
    assert cvqpe.logdet([[13.0, 12], [12, 13]], hardware=path, shots=100, seed=0).pointer.peak_photons <= 2
    with pytest.raises(cvqpe.InputError, match="at most 2 photons"):
        cvqpe.logdet(A, hardware=path, pointer=cvqpe.GaussianPointer(coupling=50))


def test_kerr_and_register_noise_are_simulated_when_asked_and_otherwise_said_to_be_left_out(tmp_path):
    path = saved(tmp_path, "squeezing_db = 3\ncoupling_rate_hz = 1e6\nkerr_hz = 100\nregister_t2_s = 1e-3")
    with pytest.warns(cvqpe.CvqpeWarning, match="Kerr and register noise of lab are not simulated"):
        assert cvqpe.logdet(A, hardware=path, seed=0).unmodeled_bias is None
    with pytest.warns(cvqpe.CvqpeWarning, match="The register noise of lab is not simulated"):
        assert cvqpe.logdet(A, hardware=path, pointer="fock", seed=0).pointer.noise.kerr > 0
    for pointer in ("auto", "digital"):
        with pytest.warns(cvqpe.CvqpeWarning, match="Register noise mixes"):
            assert abs(cvqpe.logdet(A, hardware=path, pointer=pointer, engine="joint", seed=0).unmodeled_bias) > 1e-6


@pytest.mark.parametrize(
    "content",
    [
        codecs.BOM_UTF8 + LAB.encode(),
        LAB.encode("utf-16"),
        LAB.replace("\n", "\r\n"),
        LAB.replace("\n", "\r"),
        LAB.replace("rates", "µs, café").encode("cp1252"),
        LAB.replace(" = ", "\N{NO-BREAK SPACE}= "),
        LAB.replace("version = 1\n", ""),
    ],
)
def test_a_file_reads_the_same_however_it_was_saved(tmp_path, content):
    device = load_device(saved(tmp_path, content))
    assert device.values == {"squeezing_db": 8, "efficiency": 0.9, "coupling_rate_hz": 1e6, "mode_lifetime_s": 1e-4}
    assert [figure.assumed for figure in device.figures] == [True, False, True, True]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (LAB + "phase_nois = 0.01", r"line 8: unknown key phase_nois.\nDid you mean phase_noise"),
        (LAB + "[detector]\nbits = 8", "line 8: unknown key detector"),
        (LAB.replace("0.9", "90"), r"line 5: efficiency must be .* at most 1; got 90.\n.*not a percentage"),
        (LAB.replace("= 8", '= "8 dB"'), "line 4: squeezing_db must be a finite number"),
        (LAB.replace("= 8", "= true"), "line 4: squeezing_db must be a finite number"),
        (LAB.replace("= 8", "= 1" + "0" * 400), "line 4: "),
        (LAB.replace("1e-4", "nan"), "line 7: mode_lifetime_s must be"),
        (LAB.replace("= 8", "= 8,5"), "line 4: 'squeezing_db = 8,5' is not TOML"),
        (LAB + "squeezing_db = 9\n", "line 8: 'squeezing_db = 9' is not TOML"),
        (LAB.replace("source", "sauce"), "line 5: unknown key efficiency.sauce"),
        (LAB.replace("value = 0.9, ", ""), "line 5: efficiency needs a value"),
        (LAB.replace('"lab"', "3"), "line 2: name must be text"),
        (LAB.replace("version = 1", "version = 2"), "line 1: version is 2"),
        (LAB + "measured_squeezing_db = 5", "line 8: measured_squeezing_db is 5, and squeezing_db is 8"),
        ("measured_squeezing_db = 12\nefficiency = 0.9", "line 1: .* at most 10 dB be measured"),
        (LAB + "mode_t2_s = 2.1e-4", "line 8: .* more than twice its T1.*\nGive at most 0.0002"),
        ("\nkerr_hz = 1", "line 2: kerr_hz means nothing without coupling_rate_hz"),
        ("digitizer_range = 5\ndigitizer_bits = 2.5", "line 2: digitizer_bits must be a whole number"),
        ("version = 1", "no figures"),
        ("", "empty"),
    ],
)
def test_a_faulty_file_is_refused_by_name_and_line(tmp_path, content, message):
    with pytest.raises(cvqpe.InputError, match=f"lab.toml.*{message}"):
        load_device(saved(tmp_path, content))


@pytest.mark.parametrize(
    ("line", "slip"),
    [
        ("clearance_db = -15", "Check its sign"),
        ("clearance_db = 0.03", "sign and unit"),
        ("prep_efficiency = 0.05", "a loss of 5% as 0.95"),
        ("coupling_loss = 5", "a loss of 5% as 0.051"),
        ("phase_noise = 1", "radians"),
        ("register_t2_s = { value = 286, source = 'measured' }", "seconds"),
    ],
)
def test_a_figure_that_looks_like_a_slip_is_used_and_named_by_its_line(tmp_path, line, slip):
    device, key = load_device(saved(tmp_path, LAB + line)), line.split()[0]
    (warning,) = device.warnings()
    assert re.search(f"lab.toml, line 8: {key} = {device.values[key]:g} is unusual.*{slip}", warning)


@pytest.mark.parametrize(
    "command", [("logdet", "laplacian1d:side=3"), ("plan", "--size", 8, "--kappa", 2), ("devices",)]
)
def test_every_command_passes_on_the_warning_about_a_negative_clearance(tmp_path, command):
    flag = () if command == ("devices",) else ("--hardware",)
    assert "line 1: clearance_db = -15 is unusual" in cli(*command, *flag, saved(tmp_path, "clearance_db = -15")).stderr


def test_a_figure_that_is_overridden_gets_no_warning(tmp_path):
    assert not load_device(saved(tmp_path, "clearance_db = -15")).overridden({"clearance_db": 15}).warnings()


def test_a_bath_that_the_mode_does_not_decay_into_is_said_to_have_no_effect(tmp_path):
    device = load_device(saved(tmp_path, "thermal_photons = 0.5"))
    assert "line 1: thermal_photons = 0.5 has no effect" in device.warnings()[0]
    assert not device.overridden({"coupling_loss": 0.1}).warnings()


USUAL = {"squeezing_db": 8.5, "efficiency": 0.9, "clearance_db": 15, "phase_noise": 0.02, "max_photons": 400}
FORMS = ("{} = {}", "  {}\t={:+e}  # was 3", '"{}" = {{ value = {}, source = "p. 3, # 7" }}', "{}.value = {}\n\n# 1")


@given(
    st.dictionaries(st.sampled_from(list(USUAL)), st.sampled_from(FORMS), min_size=1),
    st.sampled_from(["\n", "\r\n", "\r"]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
)
def test_a_decorated_file_gives_its_own_figures_and_no_warning(tmp_path, forms, ending, encoding):
    text = "\n".join(form.format(key, USUAL[key]) for key, form in forms.items())
    device = load_device(saved(tmp_path, text.replace("\n", ending).encode(encoding)))
    assert device.values == {key: USUAL[key] for key in forms} and not device.warnings()


@settings(max_examples=400)
@given(st.data(), st.sampled_from([*"%,;:=[]{}\"'-−µ \n\0\ufeff", "dB", "\n[detector]\n", "\n0.5\n"]))
def test_a_file_with_a_stray_mark_gives_the_same_figures_or_is_warned_of_or_refused(tmp_path, data, mark):
    text = "".join(f"{key} = {value}\n" for key, value in USUAL.items())
    place = data.draw(st.integers(0, len(text)))
    try:
        device = load_device(saved(tmp_path, text[:place] + mark + text[place:]))
    except cvqpe.InputError as refusal:
        assert "lab.toml" in str(refusal)
    else:
        assert device.values == USUAL or device.warnings()


@pytest.mark.parametrize(("hardware", "message"), [("ion", "trapped-ion"), ("no.toml", "no file"), (3, "got 3")])
def test_an_unknown_device_is_refused(hardware, message):
    with pytest.raises(cvqpe.InputError, match=message):
        cvqpe.logdet(A, hardware=hardware)


def test_the_command_lists_the_presets_and_prints_one_that_reads_back(tmp_path):
    assert [line.split()[0] for line in cli("devices").stdout.splitlines()] == list(PRESETS)
    assert load_device(saved(tmp_path, cli("devices", "Circuit_QED").stdout_bytes)) == load_device("circuit-qed")
    (device,) = json.loads(cli("devices", saved(tmp_path, LAB), "--json").stdout)["devices"]
    assert device["figures"]["efficiency"] == {"value": 0.9, "source": "data sheet"}
    assert cli("devices", "ion").exit_code == 2


def test_a_dict_of_figures_is_the_device_that_its_file_is_and_is_checked_as_one(tmp_path):
    figures = {"measured_squeezing_db": 4, "efficiency": 0.8, "coupling_rate_hz": 2e4, "mode_lifetime_s": 5e-3}
    (path := tmp_path / "lab.toml").write_text("".join(f"{key} = {value}\n" for key, value in figures.items()))
    by_file, by_dict = (cvqpe.logdet("laplacian2d:side=3", hardware=each, seed=0) for each in (path, figures))
    assert by_file.interval == by_dict.interval
    with pytest.raises(cvqpe.InputError, match="hardware: unknown key eficiency"):
        cvqpe.logdet("laplacian2d:side=3", hardware={"eficiency": 0.8})
    with pytest.raises(cvqpe.InputError, match="in a dict: hardware="):
        cvqpe.plan("laplacian2d:side=3", hardware=path, register_t2_s=1e-4)
