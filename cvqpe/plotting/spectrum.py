"""The simulator's spectrum, drawn in a strip of its own so that it never dwarfs the readouts.

Up to 64 distinct eigenvalues are drawn as lines, whose heights are their multiplicities.
"""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from cvqpe.core.arrays import Floats, Integers
from cvqpe.plotting.style import SPECTRUM
from cvqpe.simulation.catalog import ENGINES

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Tuning:
_MOST_LINES = 64  # distinct eigenvalues that are drawn one by one
_LOWEST = 0.1  # of the highest line, so that one eigenvalue still shows beside hundreds
_STRAYS = 2e-4  # the share of the readouts at each end that an axis may leave out


class DrawnSpectrum(NamedTuple):
    """Eigenvalues and their weights. If `is_smooth`, they are samples of a density and not eigenvalues."""

    nodes: Floats
    weights: Floats
    is_smooth: bool

    @classmethod
    def of(cls, spectrum: tuple[Floats, Floats] | None, engine: str) -> "DrawnSpectrum | None":
        return None if spectrum is None else cls(*spectrum, ENGINES[engine][0].smooths_spectrum)

    def draw(self, axes: "Axes", edges: Floats, base: float, height: float) -> None:
        """A few eigenvalues are lines at their exact places, and many are a histogram over the `edges`."""
        firsts = np.flatnonzero(np.diff(self.nodes, prepend=-np.inf) > 1e-9 * np.abs(self.nodes).max())
        if not self.is_smooth and len(firsts) <= _MOST_LINES:
            weights = np.add.reduceat(self.weights, firsts)
            tops = base + height * np.maximum(weights / weights.max(), _LOWEST)
            axes.vlines(self.nodes[firsts], base, tops, color=SPECTRUM, linewidth=2, label="spectrum")
            return
        widths = 0.999 * np.gradient(self.nodes) if self.is_smooth else 0.0
        bars = shares(self.nodes, self.weights, widths, edges)
        tops = base + height * bars / (bars.max() or 1)
        axes.stairs(tops, edges, baseline=base, fill=True, color=SPECTRUM, alpha=0.6, label="spectrum")


def shares(centers: Floats, weights: Floats, widths: Floats | float, edges: Floats) -> Floats:
    """The weight in each bar. Each point's weight is spread evenly over its own width, so that no beats appear."""
    total = np.cumsum(weights)
    corners = np.column_stack((centers - widths / 2, centers + widths / 2)).ravel()
    return np.diff(np.interp(edges, corners, np.column_stack((total - weights, total)).ravel())).clip(0)


def bulk(weights: Floats | Integers) -> list[int]:
    """The first and the last index without the rare readouts at either end, which would stretch an axis."""
    return np.searchsorted(np.cumsum(weights), weights.sum() * np.array([_STRAYS, 1 - _STRAYS])).tolist()
