"""A reduced state, drawn as its Wigner function."""

from typing import TYPE_CHECKING

import numpy as np

from cvqpe.plotting.labels import truncation_warning
from cvqpe.plotting.style import caution, eigenvalue_axis
from cvqpe.pointers.qumode.wigner import covering_grid
from cvqpe.sums.density import ReducedState

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def draw_wigner(axes: "Axes", state: ReducedState, label: str) -> None:
    """Zero is white, so the negative values that no classical state has stand out in red."""
    from matplotlib.colors import LinearSegmentedColormap

    colors = LinearSegmentedColormap.from_list("wigner", ["#67001f", "#d6604d", "white", "#4393c3", "#053061"], N=255)
    x, p = covering_grid(state.matrix)
    values = state.wigner(x, p)
    largest = np.abs(values).max()
    mesh = axes.pcolormesh(x, p, values, cmap=colors, vmin=-largest, vmax=largest, shading="nearest", rasterized=True)
    bar = axes.figure.colorbar(mesh, ax=axes, label="Wigner function", pad=0.02)
    bar.ax.set_ylim(min(values.min(), 0), values.max())
    axes.set(xlabel="position x (ħ = 1)", ylabel="momentum p")
    axes.set_title(label)
    axes.spines[:].set_visible(True)
    eigenvalue_axis(axes, state._positions, state.bounds)
    if warning := truncation_warning(state.pointer):
        caution(axes, warning)
