"""What all figures share: colours, a legend that is off the data, a warning, and the axis of eigenvalues."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Okabe and Ito's colours, which readers who are colour-blind can tell apart.
PALETTE = ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#000000")
READOUT, SPECTRUM, ALERT, RULE = PALETTE[0], "#7f7f7f", "#c0392b", "#dddddd"
FONT_SIZE = 12

_CHARACTERS_PER_INCH = 12  # at that size


def next_color(axes: "Axes") -> str:
    """A colour for one more result on these axes, which may have been given to `plot` before."""
    return PALETTE[sum(artist.get_gid() == "result" for artist in axes.get_children()) % len(PALETTE)]


def legend_below(axes: "Axes") -> None:
    """Put the legend under the axis's label, where it covers no data, in as many columns as fit."""
    handles, labels = axes.get_legend_handles_labels()
    if not labels:
        return
    room, lengths = _CHARACTERS_PER_INCH * axes.bbox.width / axes.figure.dpi, np.array([len(each) for each in labels])
    widths = {n: sum(part.max() + 6 for part in np.array_split(lengths, n)) for n in range(1, len(labels) + 1)}
    columns = max((n for n, width in widths.items() if width <= room), default=1)
    place: dict[str, Any] = {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "borderaxespad": 3.2}
    axes.legend(handles, labels, ncols=columns, frameon=False, columnspacing=1.2, **place)


def caution(axes: "Axes", text: str) -> None:
    """Say what is wrong with the result, in a strip that is added above the data."""
    low, high = axes.get_ylim()
    axes.set_ylim(low, high + 0.17 * (high - low))
    box = {"facecolor": "white", "edgecolor": ALERT}
    axes.text(0.5, 0.96, text, transform=axes.transAxes, ha="center", va="top", color=ALERT, size="small", bbox=box)


def eigenvalue_axis(axes: "Axes", x: Sequence[float], eigenvalues: Sequence[float]) -> None:
    """Add a scale of eigenvalues along the top. Two `eigenvalues` lie at the two places `x`."""
    slope = (x[1] - x[0]) / (eigenvalues[1] - eigenvalues[0])
    functions = (
        lambda place: eigenvalues[0] + (np.asarray(place) - x[0]) / slope,
        lambda eigenvalue: x[0] + (np.asarray(eigenvalue) - eigenvalues[0]) * slope,
    )
    axes.secondary_xaxis("top", functions=functions).set_xlabel("eigenvalue")
