"""The panels that each kind of result has, and how they share a figure."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

from cvqpe.circuits.export import Circuit
from cvqpe.core.errors import InputError
from cvqpe.estimation.estimate import Estimate
from cvqpe.planning.resources import Resources
from cvqpe.planning.result import Plan
from cvqpe.plotting import thermal
from cvqpe.plotting.circuit import draw_circuit
from cvqpe.plotting.comparison import draw_costs, draw_errors
from cvqpe.plotting.density import draw_densities
from cvqpe.plotting.estimates import draw_convergence, draw_intervals
from cvqpe.plotting.labels import distinguishing
from cvqpe.plotting.plan import draw_budget, draw_region
from cvqpe.plotting.readouts import draw_readouts
from cvqpe.plotting.recordings import draw_recordings, lane_count
from cvqpe.plotting.resources import ancilla_name, draw_resources
from cvqpe.plotting.state import draw_wigner
from cvqpe.plotting.sweep import draw_cost_curves
from cvqpe.studies.comparison import Comparison
from cvqpe.studies.sweeps.run import Sweep
from cvqpe.sums.density import ReadoutDensity, ReducedState
from cvqpe.sums.recorded import RecordedEstimate
from cvqpe.sums.sampling import Sample
from cvqpe.sums.thermal import ThermalCurve

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Labels = Sequence[str] | None


class FigureLayout(NamedTuple):
    """Each panel draws on the axes that it is given. `size` is in inches, and `grid` is for `Figure.subplots`."""

    panels: Sequence[Callable[["Axes"], None]]
    size: tuple[float, float]
    grid: dict[str, Any] | None = None


def _on(draw: Callable[..., None], *arguments: Any) -> Callable[["Axes"], None]:
    return lambda axes: draw(axes, *arguments)


def _estimate(estimate: Estimate) -> FigureLayout:
    panel, lanes = _on(draw_readouts, estimate), len(estimate._record.histograms)
    if isinstance(estimate, RecordedEstimate):
        panel, lanes = _on(draw_recordings, estimate), lane_count(estimate)
    height = max(4.6, 1.8 + 0.7 * lanes)
    return FigureLayout([panel, _on(draw_convergence, [estimate])], (12, height))


def _thermal_curve(curve: ThermalCurve) -> FigureLayout:
    panels = [_on(thermal.draw_quantity, curve, name) for name in thermal.QUANTITIES]
    return FigureLayout([*panels, _on(thermal.draw_half_widths, curve)], (12, 6.8), {"nrows": 2, "ncols": 3})


def _sweep(sweep: Sweep) -> FigureLayout:
    if not sweep._curves:
        raise InputError("The study has no results to draw.\nRun it without dry_run, and look into any failed points.")
    return FigureLayout([_on(draw_cost_curves, curves) for curves in sweep._curves], (5 * len(sweep._curves) + 1, 4.8))


def _two_panels(first: Callable[..., None], second: Callable[..., None], result: Any, **grid: Any) -> FigureLayout:
    return FigureLayout([_on(first, result), _on(second, result)], (12, 5.2), {"width_ratios": (3, 2), **grid})


def _estimates(estimates: Sequence[Estimate], labels: Labels) -> FigureLayout:
    labels = labels or distinguishing(estimates)
    panels = [_on(draw, estimates, labels) for draw in (draw_convergence, draw_intervals)]
    return FigureLayout(panels, (12, max(5, 1.6 + 0.6 * len(estimates))), {"width_ratios": (3, 2)})


def _densities(results: Sequence[ReadoutDensity | Sample], labels: Labels) -> FigureLayout:
    return FigureLayout([_on(draw_densities, results, labels or distinguishing(results))], (8, 4.8))


def _states(states: Sequence[ReducedState], labels: Labels) -> FigureLayout:
    """Wigner functions cannot be overlaid, so they are stacked."""
    panels = [_on(draw_wigner, *each) for each in zip(states, labels or distinguishing(states), strict=True)]
    return FigureLayout(panels, (8, 1.4 + 3.2 * len(states)), {"nrows": len(states), "ncols": 1})


def _resources(runs: Sequence[Resources], labels: Labels) -> FigureLayout:
    return FigureLayout([_on(draw_resources, runs, labels or list(map(ancilla_name, runs)))], (8, 4.8))


_ALONE: dict[type, Callable[[Any], FigureLayout]] = {
    Estimate: _estimate,
    ThermalCurve: _thermal_curve,
    Sweep: _sweep,
    Plan: partial(_two_panels, draw_region, draw_budget),
    Comparison: partial(_two_panels, draw_costs, draw_errors, sharey=True),
    Circuit: lambda circuit: FigureLayout([_on(draw_circuit, circuit)], (9, 3)),
}
_TOGETHER: dict[Any, Callable[[Any, Labels], FigureLayout]] = {
    Estimate: _estimates,
    ReadoutDensity | Sample: _densities,
    ReducedState: _states,
    Resources: _resources,
}


def layout_of(results: Sequence[Any], labels: Labels) -> FigureLayout:
    for kind, alone in _ALONE.items():
        if len(results) == 1 and isinstance(results[0], kind):
            return alone(results[0])
    for kind, together in _TOGETHER.items():
        if results and all(isinstance(result, kind) for result in results):
            return together(results, labels)
    if len(results) == 1:
        raise InputError(
            f"plot draws what cvqpe's functions return; got {type(results[0]).__name__}.\n"
            "Give the result itself, as in cvqpe.plot(cvqpe.logdet(A))."
        )
    kinds = " and ".join(dict.fromkeys(type(result).__name__ for result in results)) or "nothing"
    raise InputError(
        "A list must hold only estimates, only densities and samples, only reduced states or only resources; "
        f"got a list of {kinds}.\nDraw the others one at a time, each on an ax of your own."
    )
