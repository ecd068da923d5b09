"""What limits a device, what would help most, and what the verdict rests on."""

import math
from dataclasses import asdict, dataclass, replace
from typing import Any

from cvqpe.planning.calibration import uncertainty_error
from cvqpe.planning.frontier import FINEST, Frontier, rounded
from cvqpe.planning.problem import Problem
from cvqpe.planning.requirements import IMPROVABLE, improved
from cvqpe.planning.search import CostForecast, Reach, Search, unit_cost
from cvqpe.pointers.noise import REGISTER_FIELDS, has_register_noise, pointer_part

LIMITS = {
    "photons": "a stronger coupling would put more photons in the mode than it can hold",
    "coupling": "the coupling can be no stronger",
    "loss": "a stronger coupling takes longer, and loss and heating take back what it gains",
    "phase noise": "it spreads a readout more the farther that moves, and the estimator cannot undo a wider spread",
    "digitizer": "a stronger coupling would saturate it",
    "kerr": "at a stronger coupling it turns the pointer",
    "mode dephasing": "a stronger coupling takes longer, and the mode's dephasing takes back what it gains",
    "calibration": "the stated uncertainties leave an error that no shots reduce",
    "register noise": "it mixes eigenvalues within a shot, and no estimator removes that bias",
    "shots": "even a perfect pointer would need about as many as --max-shots allows, or more",
    "run time": "the shots take longer than --max-time allows",
    "precision": "double precision cannot hold a finer resolution",
}

# Tuning: a plan only forecasts, and no run's interval rests on it.
_NOTICEABLE = 1.04  # a smaller gain is within the forecasts' own scatter


def limit(found: CostForecast) -> str:
    """Why the best setting, `found`, misses the target."""
    setting, frontier, allowance = found.setting, found.search.frontier, found.search.allowance
    budget = "run time" if found.most < allowance.shots else "shots"
    perfect = max(case.perfect_shots(case.allowed) for case in found.cases)
    if perfect > allowance.most_shots(frontier.device, 0.0):
        return budget
    if any(uncertainty_error(case, setting) > case.allowed / 2 for case in found.cases):
        return "calibration"
    if has_register_noise(setting.noise):
        quiet = replace(found, setting=setting._replace(noise=pointer_part(setting.noise)))
        if (setting != frontier.settings[-1] and quiet.miss < 0.9 * found.miss) or quiet.miss < 0.5 * found.miss:
            return "register noise"
    is_walled = found.has_ample_shots or (setting == frontier.settings[-1] and 2 * perfect < found.most)
    return frontier.wall if is_walled else budget


@dataclass(frozen=True)
class Improvement:
    """One figure made twice as good, and the forecast for that device.

    Attributes:
        gain: the factor by which it lowers the cost; or if the device as it is misses the target, the error.
    """

    figure: str
    before: float
    after: float
    feasible: bool
    max_kappa: float | None
    gain: float

    def to_dict(self) -> dict[str, Any]:
        return asdict(self)


def improvements(found: CostForecast, reach: Reach | None, kappa: float | None) -> tuple[Improvement, ...]:
    """Those that help, best first: by whether they make the plan feasible, then by the reach in κ, then by the gain.

    `kappa` is the plan's own largest κ, which no better device can lower. Where it can be, each improvement is forecast
    only on the case that is the worst for the device as it is.
    """
    frontier, device, helpful = found.search.frontier, found.search.frontier.device, []
    search = replace(found.search, only=found.worst_case(by_shots=found.feasible))
    for key in filter(IMPROVABLE.__contains__, device.values):
        if key not in (changes := improved(device, {key: 2})):
            continue
        better, farther = search.on(device.having(**changes)), kappa
        if all(_is_alike(each, better.frontier) for each in (found, *([reach.forecast] if reach else []))):
            continue
        trial = better.best(found.resolution)
        if reach is not None and (kappa or 0) < 0.99 / FINEST:
            farther = max(_farther(better, frontier, reach) or 0.0, kappa or 0.0) or None
        gain = found.cost / trial.cost if found.feasible else found.miss / trial.miss
        growth, is_feasible = (farther or 0.0) / (kappa or 1.0), trial.feasible or found.feasible
        rank = is_feasible, round(math.log(growth, _NOTICEABLE)) if growth > _NOTICEABLE else 0, max(gain, 1.0)
        if is_feasible > found.feasible or rank[1] or gain > _NOTICEABLE:
            helpful.append((rank, Improvement(key, device.values[key], changes[key], is_feasible, farther, rank[2])))
    return tuple(improvement for _, improvement in sorted(helpful, key=lambda pair: pair[0], reverse=True))


def _is_alike(forecast: CostForecast, better: Frontier) -> bool:
    """Whether a better device would take the forecast's finest shot in much the same way, which saves its designs."""

    def figures(frontier: Frontier) -> list[float]:
        is_walled = forecast.setting == forecast.search.frontier.settings[-1]
        setting = frontier.settings[-1] if is_walled else frontier.weakest(forecast.resolution)
        register = [getattr(setting.noise, name) for name in REGISTER_FIELDS]
        return [setting.resolution, setting.coupling, unit_cost(frontier.device, setting.coupling), *register]

    pairs = zip(figures(forecast.search.frontier), figures(better), strict=True)
    return all(math.isclose(before, after, rel_tol=0.025) for before, after in pairs)


def _farther(better: Search, frontier: Frontier, reach: Reach) -> float | None:
    """The largest κ on a better device, sought from the `reach` that this `frontier` has."""
    last, finest = reach.forecast, frontier.settings[-1]
    sharper = finest.resolution / better.frontier.settings[-1].resolution if last.setting == finest else 1.0
    guess, is_sharpest = (reach.kappa or 1.0) * sharper, last.setting == finest and not has_register_noise(finest.noise)
    if is_sharpest and reach.kappa and better.problem.spectrum is None and last.has_ample_shots:
        return rounded(min(guess, 1 / FINEST), 3)  # the worst spectra scale with the resolution
    return replace(better, only=last.worst_case(by_shots=False)).reach(guess, last.resolution / sharper).kappa


def assumptions(problem: Problem, frontier: Frontier) -> tuple[str, ...]:
    device, (low, high) = frontier.device, problem.bounds
    found = [f"{key} = {value:.4g}: {note}" for key, value, assumed, note in device.figures if assumed]
    if problem.source == "worst case":
        scaled = f"[{0.5 / (problem.kappa or 1):.4g}, 0.5]: A is scaled to the norm 1/2, as in the paper"
        within = f"[{low:.4g}, {high:.4g}]" if problem.padding == 1 else scaled
        found.append(f"The spectrum is the worst there is within {within}.")
    if frontier.is_unlimited:
        found.append("Nothing limits the coupling or the photons. Give --max-coupling or --max-photons.")
    elif "max_photons" not in device.values:
        found.append("The mode holds as many photons as the plan needs. Give --max-photons if it does not.")
    if "coupling_rate_hz" in device.values:
        found.append("The whole of B⊗P acts at coupling_rate_hz. A matrix compiled into gates takes longer.")
    if not has_register_noise(device.at(1.0)):
        found.append("The register has no errors.")
    if problem.uncertainties.axes:
        found.append("The stated uncertainties remain after the calibration, and nothing drifts.")
    else:
        found.append(
            "The calibration leaves only its statistical errors, and nothing drifts. Give --gain-uncertainty if the "
            "coupling or the losses are not known exactly: a vacuum trace cannot show those."
        )
    return tuple(found)
