"""A comparison's two panels: each row's total evolution time, and the error that it bought."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from cvqpe.plotting.style import ALERT, PALETTE, RULE, legend_below
from cvqpe.studies.comparison import Comparison, ComparisonRow

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_METHODS = {"corrected": (-0.2, PALETTE[0], "o"), "paper": (0.2, PALETTE[1], "s")}  # place in a row, colour and marker
_QUMODE_ROWS = "#eaf3fa"


def _placed(axes: "Axes", comparison: Comparison) -> Iterator[tuple[ComparisonRow, float, str, str]]:
    """Name the pointers down the side, shade the qumodes, and yield each row with its place, colour and marker."""
    pointers = {row.name: row.resources.qumodes for row in comparison.rows}
    axes.set_yticks(range(len(pointers)), list(pointers))
    axes.tick_params(axis="y", length=0)
    axes.set_ylim(len(pointers) - 0.5, -0.5)
    for place, is_qumode in enumerate(pointers.values()):
        axes.axhline(place + 0.5, color=RULE, linewidth=0.8)
        if is_qumode:
            axes.axhspan(place - 0.5, place + 0.5, color=_QUMODE_ROWS, linewidth=0, zorder=0)
    for row in comparison.rows:
        offset, color, marker = _METHODS[row.method]
        yield row, list(pointers).index(row.name) + offset, color, marker


def draw_costs(axes: "Axes", comparison: Comparison) -> None:
    for row, place, color, marker in _placed(axes, comparison):
        axes.plot(row.total_time, place, marker, color=color, markerfacecolor=color if row.measured else "white")
        photons = float(f"{row.pointer.mean_photons or 0:.3g}")
        ancilla = f"{row.pointer.bits} qubits" if row.pointer.bits else f"{photons:,g} photons"
        stages = sum(not stage.pilot_only for stage in row.stages)
        note = f"{stages} stages, up to {ancilla}" if stages > 1 else ancilla
        axes.annotate(note, (row.total_time, place), (7, 0), textcoords="offset points", va="center", size="small")
    for method in dict.fromkeys(row.method for row in comparison.rows):
        axes.plot([], [], _METHODS[method][2], color=_METHODS[method][1], label=f"{method} method")
    if any(row.measured is None for row in comparison.rows):
        axes.plot([], [], "o", color="grey", markerfacecolor="white", label="forecast only")
    least, most = (extreme(row.total_time for row in comparison.rows) for extreme in (min, max))
    right = max(2 * most * (most / least) ** 0.45, 20 * least)  # with room for the notes
    axes.set(xscale="log", xlim=(least / 2, right), xlabel="total rms evolution time, in units of 1/A")
    axes.set_title(f"the cost of {comparison.quantity} to ± {comparison.target:.3g}", parse_math=False)
    legend_below(axes)


def draw_errors(axes: "Axes", comparison: Comparison) -> None:
    for row, place, color, marker in _placed(axes, comparison):
        if measured := row.measured:
            spread = measured.rmse / np.sqrt(2 * measured.repeats)
            axes.errorbar(measured.rmse, place, xerr=spread, fmt=marker, color=color)
    axes.axvline(comparison.target, color=ALERT, linestyle="--", linewidth=1.2, label="target")
    axes.locator_params(axis="x", nbins=4)
    axes.set(xlim=(0, None), xlabel="rms error, ± its standard error", title="measured over repeated seeds")
    legend_below(axes)
