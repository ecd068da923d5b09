"""What an infeasible plan asks of a device, and how far a device reaches."""

import re

import numpy as np
import pytest
from support import agrees

import cvqpe
from cvqpe.devices.files import device_path
from cvqpe.planning.region import feasible_region


def spread(kappa):
    return np.diag(np.geomspace(1, kappa, 20))


def with_figures(preset, figures, path):
    lines = [
        line for line in device_path(preset).read_text("utf-8").splitlines() if re.split(" =", line)[0] not in figures
    ]
    path.write_text("\n".join([*lines, *(f"{key} = {value}" for key, value in figures.items())]), "utf-8")
    return path


@pytest.mark.parametrize(
    ("preset", "matrix", "options", "needed"),
    [
        ("waveguide-opa", None, {"size": 1000, "kappa": 1e5}, "max_photons"),
        ("trapped-ion", spread(1e4), {}, "max_coupling"),
        ("circuit-qed", spread(1e5), {}, "max_photons"),
        ("circuit-qed", "laplacian2d:side=8", {"epsilon": 0.001}, "register_t2_s"),
        ("bulk-opo", spread(30), {"max_time": 1e-3}, "shot_overhead_s"),
        ("photonic-chip", spread(100), {"coupling": 3}, "measured_squeezing_db"),
    ],
)
def test_a_device_file_with_the_requirements_put_in_is_feasible(preset, matrix, options, needed, tmp_path):
    plan = cvqpe.plan(matrix, hardware=preset, **options)
    assert not plan.feasible and needed in plan.requirements
    better = cvqpe.plan(matrix, hardware=with_figures(preset, plan.requirements, tmp_path / "better.toml"), **options)
    assert better.feasible and better.requirements is None


def test_the_requirements_are_about_the_least():
    matrix = spread(3000)
    needed = cvqpe.plan(matrix, max_coupling=2, max_shots=10**6).requirements
    assert list(needed) == ["max_coupling"]
    assert not cvqpe.plan(matrix, max_coupling=needed["max_coupling"] / 2, max_shots=10**6).feasible


def test_one_change_is_asked_for_where_either_of_two_would_do():
    device = {"squeezing_db": 8, "efficiency": 0.7, "coupling_rate_hz": 1e5, "shot_overhead_s": 5e-5}
    device |= {"max_photons": 10, "register_t2_s": 1e-4}
    matrix, question = "laplacian2d:side=4,shift=0.5", {"epsilon": 0.003, "max_time": 1800}
    needed = cvqpe.plan(matrix, hardware=device, **question).requirements
    assert len(needed) == 1 and needed.keys() < {"coupling_rate_hz", "register_t2_s"}
    better = cvqpe.plan(matrix, hardware=device | needed, **question)
    assert better.feasible and "--hardware DEVICE" in better.command


def test_phase_noise_that_hides_the_lowest_eigenvalues_is_asked_to_fall_and_the_timing_is_spared():
    kappa = 3e6
    needed = cvqpe.plan(size=1000, kappa=kappa, hardware="photonic-chip").requirements
    assert needed.keys() == {"phase_noise", "max_photons"}
    assert needed["phase_noise"] ** 2 * kappa > 1  # at κ·θ² = 2.8, its spread is only the lowest eigenvalue


def test_phase_noise_that_more_shots_undo_is_spared_and_a_run_bears_that_out():
    question = {"size": 1000, "kappa": 1e6, "hardware": "photonic-chip"}
    needed, eigenvalues = cvqpe.plan(**question).requirements, np.repeat([5e-7, 0.5], 500)
    assert list(needed) == ["max_photons"]
    estimate = cvqpe.logdet(np.diag(eigenvalues), plan=cvqpe.plan(**question, **needed), seed=0)
    assert estimate.converged and agrees(estimate, np.log(eigenvalues).sum())


def test_the_plot_and_the_text_give_one_largest_kappa_and_no_improvement_lowers_it():
    plan = cvqpe.plan(spread(50), max_photons=30, squeezing_db=20, efficiency=0.9, max_shots=10**5)
    region = feasible_region(plan, np.array([3.0, 12, 20]))
    assert np.nanmax(region.edges) == plan.max_kappa and f"{plan.max_kappa:.3g}" in str(plan)
    assert plan.improvements and min(each.max_kappa for each in plan.improvements) >= plan.max_kappa


def test_the_error_passes_the_target_just_where_the_plan_turns_infeasible():
    ends = {False: 0.5, True: 3.0}
    for _ in range(8):  # bisection
        photons = (ends[False] + ends[True]) / 2
        plan = cvqpe.plan("laplacian2d:side=6", max_photons=photons, max_shots=10**5)
        assert plan.feasible == (plan.error <= plan.target)
        assert sum(plan.error_budget.values()) == pytest.approx(plan.error)
        ends[plan.feasible] = photons
    assert 0.5 < ends[False] < ends[True] < 3


def test_with_no_limit_on_photons_the_verdict_says_how_many_it_assumed():
    plan = cvqpe.plan(spread(50), max_coupling=100)
    assert f"feasible, if the mode can hold {plan.pointer.peak_photons:.3g} photons" in str(plan)


def test_a_measured_squeezing_is_traced_back_through_the_loss():
    plan = cvqpe.plan(spread(5), measured_squeezing_db=3, efficiency=0.6)
    assert plan.stages[0].peak_width ** 2 == pytest.approx(10**-0.3 / 2, rel=0.005)
