import json
import math
import shlex

import numpy as np
import pytest
from scipy.io import mmwrite
from scipy.sparse import diags_array
from support import cli, public

import cvqpe

LAB = {"efficiency": 0.8, "coupling_loss": 0.1, "phase_noise": 0.01}
SPREAD = np.diag(np.geomspace(1, 40, 50))


def met(plan, matrix, seeds, function="log"):
    """The runs that meet the target with no more than the planned shots."""
    runs = (cvqpe.spectral_sum(matrix, function, seed=seed, **plan.options) for seed in range(seeds))
    return sum(run.converged and run.shots == plan.shots for run in runs)


@pytest.mark.parametrize(
    ("matrix", "options"),
    [
        (SPREAD, {"noise": LAB}),
        (SPREAD, {"hardware": "photonic-chip", "max_photons": 15}),  # a coarse pointer, at its limit
        (SPREAD, {"noise": {"kerr": 0.005}, "squeezing_db": 6}),
        (SPREAD, {"noise": {"digitizer_range": 8, "digitizer_bits": 5}}),
        (SPREAD, {"noise": LAB, "function": "inverse"}),
        (SPREAD, {"noise": LAB, "function": "partition:0.5", "confidence": 0.99}),
    ],
)
@pytest.mark.filterwarnings("ignore:The target was not met")
def test_a_feasible_plan_meets_its_target_with_about_the_shots_that_an_adaptive_run_needs(matrix, options):
    plan, function = cvqpe.plan(matrix, **options), options.get("function", "log")
    assert plan.feasible and met(plan, matrix, 20, function) >= 19
    adaptive = cvqpe.spectral_sum(matrix, function, seed=0, **plan.options | {"shots": None, "schedule": None})
    assert adaptive.converged and 1 / 3 < plan.shots / adaptive.shots < 3
    assert sum(plan.error_budget.values()) == pytest.approx(plan.error)
    assert 0.6 * plan.target < plan.error < plan.target


@pytest.mark.filterwarnings("ignore:The target was not met")
def test_a_plan_takes_enough_shots_for_its_leading_part_to_see_a_rare_eigenvalue():
    matrix = np.diag([1e-3] + [2.0] * 199)
    plan = cvqpe.plan(matrix, hardware="bulk-opo", epsilon=0.05)
    assert plan.feasible and met(plan, matrix, 20) >= 19
    # That part is 1/32 of the shots, and misses that eigenvalue with probability exp(−seen). 3 makes that 1 in 20.
    seen = plan.shots / 32 / 200
    assert 3 < seen < 9


def test_a_plan_for_a_public_matrix_meets_its_target():
    path, _ = public("spd/mesh3e1.mtx")
    assert met(cvqpe.plan(path, noise=LAB), path, 20) >= 19


def test_a_large_ill_conditioned_matrix_is_feasible_on_the_chip_and_the_printed_run_meets_its_target():
    plan = cvqpe.plan("laplacian2d:side=100", hardware="photonic-chip")
    assert plan.feasible and plan.spectrum == "sketch" and plan.pointer.peak_photons <= 1000
    done = cli(*shlex.split(plan.command)[1:], "--json", "--seed", 0)
    run, modes = json.loads(done.stdout), 2 - 2 * np.cos(np.arange(1, 101) * np.pi / 101)
    assert done.exit_code == 0 and plan.shots <= run["shots"] < 2 * plan.shots
    assert run["value"] == pytest.approx(np.log(modes[:, None] + modes).sum(), rel=0.015)


@pytest.fixture(scope="module")
def huge():
    return cvqpe.plan(size="2^50", kappa=600, sparsity=5, hardware="photonic-chip")


def hard_spectra(kappa, lowest):
    """Of 1000 eigenvalues: the `lowest` on the bound or clustered beside it, and the others at the top or spread."""
    low, rest = 0.5 / kappa, 1000 - lowest
    clusters = (np.geomspace(low / 4, width * low, lowest).clip(low) for width in (8, 40))
    spectra = [np.append(bottom, np.full(rest, 0.5)) for bottom in (np.full(lowest, low), *clusters)]
    spectra.append(np.append(np.full(lowest, low), np.geomspace(0.5, low, rest)))
    return [diags_array(spectrum).tocsr() for spectrum in spectra]


@pytest.mark.parametrize("lowest", [1, 30, 150, 500, 999])
def test_a_plan_without_a_matrix_holds_for_any_spectrum_with_that_condition_number(huge, lowest):
    assert all(met(huge, matrix, 1) for matrix in hard_spectra(600, lowest))


def test_a_plan_says_what_it_assumes_and_counts_its_resources(huge):
    assert (huge.n, huge.kappa, huge.resources.register_qubits) == (2**50, 600, 50)
    assert huge.pointer.peak_photons <= 1000
    assert huge.run_time == pytest.approx(huge.shots * (1e-5 + huge.pointer.coupling / (2e7 * math.pi)))
    for words in ("to no general matrix", "scaled to the norm 1/2", "register has no errors"):
        assert words in " ".join(str(huge).split())
    assert not any("clearance_db" in assumption for assumption in huge.assumptions)  # it has a source


def test_twice_the_photons_help_most_and_reach_root_two_farther(huge):
    best = huge.improvements[0]
    assert (huge.limited_by, best.figure, best.after) == ("photons", "max_photons", 2000)
    assert best.max_kappa / huge.max_kappa == pytest.approx(math.sqrt(2), rel=0.08)


@pytest.mark.filterwarnings("ignore:The plan allows for")
def test_the_reach_promised_of_a_better_register_is_that_of_a_plan_for_it():
    def planned(dephasing):
        return cvqpe.plan(
            size=2**20, kappa=5, max_coupling=20, noise={"register_dephasing": dephasing}, max_shots=10**6
        )

    (better,) = (each for each in planned(2e-4).improvements if each.figure == "register_dephasing")
    assert better.max_kappa == pytest.approx(planned(1e-4).max_kappa, rel=0.15)


def test_plans_turn_infeasible_at_the_largest_condition_number():
    options = {"size": 100, "max_coupling": 10, "max_shots": 10**7}
    reach = cvqpe.plan(kappa=2, **options).max_kappa
    within, beyond = (cvqpe.plan(kappa=factor * reach, **options) for factor in (0.9, 1.1))
    assert within.feasible and not beyond.feasible
    # The spectrum that the plan assumed is about the worst: these runs meet the target, and one has little to spare.
    matrices = [matrix for lowest in (300, 999) for matrix in hard_spectra(0.9 * reach, lowest)]
    runs = [cvqpe.logdet(matrix, seed=0, **within.options) for matrix in matrices]
    assert 0.65 < max(np.ptp(run.interval) / 2 / abs(0.01 * run.value) for run in runs) < 1


@pytest.mark.parametrize("shift", [None, 0])
def test_the_largest_condition_number_under_phase_noise_is_borne_out_by_a_plan_near_it(shift):
    options = {"size": 100, "phase_noise": 0.1, "shift": shift, "max_shots": 10**7}
    easy = cvqpe.plan(kappa=2, **options)
    assert easy.limited_by == "phase noise"
    assert [cvqpe.plan(kappa=factor * easy.max_kappa, **options).feasible for factor in (0.7, 1.3)] == [True, False]


@pytest.mark.parametrize(
    ("options", "limit", "remedy"),
    [
        ({"max_photons": 2}, "photons", "max_photons"),
        ({"max_coupling": 3}, "coupling", "max_coupling"),
        ({"max_coupling": 1}, "coupling", "max_coupling"),  # where two ladders of couplings meet
        ({"noise": {"digitizer_range": 1}}, "digitizer", "digitizer_range"),
        ({"noise": {"kerr": 0.3}}, "kerr", "kerr"),
        ({"noise": {"register_depolarizing": 0.3}}, "register noise", "register_depolarizing"),
        ({"max_shots": 1000}, "shots", None),
        ({"hardware": "bulk-opo", "max_time": 0.01}, "run time", "shot_overhead_s"),
    ],
)
def test_an_infeasible_plan_names_its_limit(options, limit, remedy):
    plan = cvqpe.plan(np.diag(np.geomspace(1, 300, 20)), **options)
    assert (plan.feasible, plan.limited_by, plan.command) == (False, limit, None)
    assert plan.error > plan.target and (plan.max_kappa or 0) < 300
    assert remedy is None or plan.improvements[0].figure == remedy
    if remedy is None:
        assert plan.requirements is None and "No device would do" in plan.reason
    else:
        assert remedy in plan.requirements and len(plan.requirements) <= 2


def test_a_device_that_a_plan_rules_out_does_miss_the_target():
    matrix = np.diag(np.geomspace(1, 400, 20))
    assert not cvqpe.plan(matrix, hardware="trapped-ion").feasible
    with pytest.warns(cvqpe.CvqpeWarning):
        assert not cvqpe.logdet(matrix, hardware="trapped-ion", pointer="gaussian", max_shots=10**7, seed=0).converged


def test_strong_phase_noise_makes_a_plan_squeeze_less_and_shift_the_spectrum():
    matrix, options = np.diag([0.5, 250]), {"noise": {"phase_noise": 0.14}, "squeezing_db": 20, "coupling": 400}
    plan = cvqpe.plan(matrix, **options)
    assert plan.pointer.squeezing_db == pytest.approx(-10 * math.log10(0.14), abs=1) and plan.shift > 0.15
    assert met(plan, matrix, 2) == 2
    assert plan.pointer.resolution < 1.1 * plan.bounds[0]  # centred, it would be κ·θ²/2.8 = 3.5 times that bound


def test_a_plan_does_not_shift_where_that_would_keep_the_score_from_being_fitted():
    plan = cvqpe.plan(np.diag([0.5, 150]), noise={"phase_noise": 0.2}, coupling=250)
    assert plan.feasible and plan.shift == 0


def test_a_sum_at_zero_is_infeasible_with_advice():
    with pytest.warns(cvqpe.CvqpeWarning, match="Give atol"):
        assert not cvqpe.plan(np.diag([0.5, 2])).feasible


def test_register_noise_too_large_to_simulate_is_planned_for_and_left_out_of_the_command():
    with pytest.warns(cvqpe.CvqpeWarning, match="allows for register_depolarizing"):
        plan = cvqpe.plan(np.diag(np.geomspace(1, 40, 500)), noise={"register_depolarizing": 0.01})
    assert plan.error_budget["register noise"] > 0 and "register" not in plan.command


def test_the_printed_command_runs_with_the_settings_of_the_plan(tmp_path):
    mmwrite(path := tmp_path / "my matrix.mtx", SPREAD)
    flags = "--hardware", "waveguide-opa", "--efficiency", 0.9, "--shift", 0.1, "--bounds", 0.9, 41, "--json"
    plan = json.loads(cli("plan", path, *flags).stdout)
    done = cli(*shlex.split(plan["command"])[1:], "--json", "--seed", 0)
    run = json.loads(done.stdout)
    assert done.exit_code == 0 and run["converged"]
    assert (run["shots"], run["encoding"]) == (plan["shots"], plan["encoding"])
    assert all(run["pointer"].pop(key) == plan["pointer"].pop(key) for key in ("kind", "noise"))
    assert run["pointer"] == pytest.approx(plan["pointer"], rel=1e-3)


def test_an_infeasible_plan_exits_0_and_maps_the_feasible_region(tmp_path):
    figure = tmp_path / "region.svg"
    flags = "--size", "1e15", "--kappa", 1e4, "--max-coupling", 5, "--max-shots", 2e6, "--json", "--plot", figure
    done = cli("plan", *flags)
    plan = json.loads(done.stdout)
    assert (done.exit_code, plan["feasible"], plan["limited_by"], plan["n"]) == (0, False, "coupling", 10**15)
    assert {"shots", "pointer", "resources"} <= plan.keys()
    assert "feasible region" in figure.read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("", "needs a matrix"),
        ("--size 100", "needs a matrix"),
        ("--size 100 --kappa 2 --bounds 1 2", "needs a matrix"),
        ("laplacian2d:side=3 --kappa 2", "Both a matrix"),
        ("--size 2.5 --kappa 2", "size must be a whole number"),
        ("--size 2^x --kappa 2", "1e15 or 2^50"),
        ("--size 1.5e0 --kappa 2", "size must be a whole number"),
        ("--size 9^999 --kappa 2", "above 2^400"),
        ("--size 9 --kappa 0.5", "kappa"),
        ("--size 9 --kappa 2 --sparsity 10", "sparsity"),
        ("--size 9 --bounds 0.5 2", "Give --atol"),
        ("--size 9 --bounds -1 2", "above 0"),
        ("--size 9 --bounds -1 1 --function abs", "rises and falls"),
        ("--size 9 --kappa 2 --function count:0.3,0.4", "only a run"),
        ("--size 9 --kappa 2 --precondition jacobi", "needs the matrix"),
        ("--size 9 --kappa 2 --efficiency 1.2", "efficiency"),
        ("--size 9 --kappa 2 --gain-uncertainty 5", "gain-uncertainty"),
        ("--size 9 --kappa 2 --efficiency 0.5 --measured-squeezing-db 10", "efficiency"),
        ("--size 9 --kappa 2 --max-time 5", "gives its timing"),
        ("--size 9 --kappa 2 --hardware trapped-ion --coupling 99", "limit on coupling"),
        ("--size 9 --kappa 2 --digitizer-range 0.001", "even at rest"),
    ],
)
def test_a_question_that_cannot_be_answered_is_refused(arguments, message):
    done = cli("plan", *arguments.split())
    assert done.exit_code == 2 and message in done.stderr
