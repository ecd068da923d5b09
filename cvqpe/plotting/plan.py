"""The figure of a plan."""

from typing import TYPE_CHECKING

import numpy as np

from cvqpe.planning.region import feasible_region
from cvqpe.planning.result import Plan, kappa_text
from cvqpe.plotting.style import ALERT, READOUT, legend_below

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_BANDS = "#5b9bd0", "#9cc3e4", "#d6e6f4"


def draw_region(axes: "Axes", plan: Plan) -> None:
    """The largest κ, or for another sum than log det the least error, against the squeezing."""
    region = feasible_region(plan)
    x, edges = region.squeezings, region.edges * (1 if region.is_kappa else plan.target)
    level = plan.kappa if region.is_kappa and plan.kappa else plan.target
    seen = np.append(edges[np.isfinite(edges)], level)
    low, high = (max(seen.min() / 4, 1), seen.max() * 2) if region.is_kappa else (seen.min() / 2, seen.max() * 4)
    for rank, (shots, edge, colour) in enumerate(zip(region.shots, edges, _BANDS, strict=False)):
        label = f"within {shots:.2g} shots".replace("e+0", "e").replace("e+", "e")
        base = low if region.is_kappa else high
        axes.fill_between(x, edge, base, facecolor=colour, edgecolor=READOUT, zorder=-rank, label=label)
    axes.axvspan(region.available, x[-1], color="white", alpha=0.55, linewidth=0)
    axes.axvline(region.available, color="#444444", linestyle="--", linewidth=1, label="squeezing available")
    if region.is_kappa and plan.max_kappa:
        label = f"largest κ: {kappa_text(plan.max_kappa)}"
        axes.hlines(plan.max_kappa, 0, region.available, color=ALERT, linestyle=":", label=label)
    marker, label = ("*", "this plan") if plan.feasible else ("X", "this problem")
    axes.plot(plan.pointer.squeezing_db or 0, level, marker, color=ALERT, markersize=11, clip_on=False, label=label)
    where = f" on {plan.hardware}" if plan.hardware else ""
    axes.set_yscale("log")
    axes.set(
        xlim=(0, x[-1]),
        ylim=(low, high),
        xlabel="squeezing before loss (dB)",
        ylabel="condition number κ" if region.is_kappa else f"error in {plan.quantity}",
    )
    axes.set_title(f"feasible region{where}", parse_math=False)
    legend_below(axes)


def draw_budget(axes: "Axes", plan: Plan) -> None:
    """The expected half-width by source."""
    parts = {name: error for name, error in plan.error_budget.items() if error > 1e-3 * plan.error}
    shares = 100 * np.array([*parts.values(), plan.error]) / plan.target
    colours = [*[_BANDS[0]] * len(parts), "#444444"]
    axes.bar_label(
        axes.barh([*parts, "in all"], shares, color=colours),
        fmt="%.1f" if shares[-1] < 1e4 else "%.2g",
        padding=3,
        bbox={"facecolor": "white", "edgecolor": "none", "pad": 1},
        size="small",
    )
    axes.axvline(100, color=ALERT, linestyle="--", linewidth=1, zorder=0)
    axes.invert_yaxis()
    axes.locator_params(axis="x", nbins=4)
    axes.ticklabel_format(axis="x", scilimits=(-3, 4))
    verdict = "feasible" if plan.feasible else f"infeasible: {plan.limited_by}"
    axes.set(xlim=(0, 1.2 * max(100, shares[-1])), xlabel="half-width, % of the target", title=verdict)
