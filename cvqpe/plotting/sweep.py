"""A study's costs over its grid. Its report has the other figures."""

from typing import TYPE_CHECKING

from cvqpe.plotting.style import legend_below
from cvqpe.studies.sweeps.figures import CostCurves, draw_curves

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def draw_cost_curves(axes: "Axes", curves: CostCurves) -> None:
    """Of a grid with more than two axes, this is the first slice, which the title names."""
    layout = curves.layout
    for line, value in draw_curves(axes, layout, curves.values, curves.reach):
        line.set_label(f"{layout.up.name} = {value}" if len(layout.up) > 1 else "")
    if (curves.reach < 1).any():
        axes.plot([], [], "o", color="grey", markerfacecolor="white", label="out of reach")
    axes.set(xlabel=layout.across.name, ylabel=curves.label)
    axes.set_title(layout.titles[0], parse_math=False)
    legend_below(axes)
