"""A partition function's curve: a panel for each quantity against β, and one for their errors."""

from typing import TYPE_CHECKING

import numpy as np

from cvqpe.core.arrays import Floats
from cvqpe.plotting.style import ALERT, PALETTE, caution, legend_below
from cvqpe.sums.thermal import ThermalCurve

if TYPE_CHECKING:
    from matplotlib.axes import Axes

QUANTITIES = ("log Z", "free_energy", "mean_energy", "heat_capacity", "thermal_entropy")


def _series(curve: ThermalCurve, name: str) -> Floats:
    """Four rows: β in ascending order, the value, and the ends of its interval."""
    results = [(row.beta, getattr(row, name, row)) for row in sorted(curve.rows, key=lambda row: row.beta)]
    return np.reshape([(beta, each.value, *each.interval) for beta, each in results if each is not None], (-1, 4)).T


def _label_beta(axes: "Axes", curve: ThermalCurve) -> None:
    betas = [row.beta for row in curve.rows]
    axes.set(xlabel="inverse temperature β", xscale="log" if 0 < 50 * min(betas) < max(betas) else "linear")


def draw_quantity(axes: "Axes", curve: ThermalCurve, name: str) -> None:
    """Each quantity has the colour that it has among the errors."""
    (beta, value, low, high), color = _series(curve, name), PALETTE[QUANTITIES.index(name)]
    axes.errorbar(beta, value, (value - low, high - value), fmt="o-", color=color, markersize=4, capsize=3)
    axes.set_title(name.replace("_", " "), color=color, weight="bold")
    _label_beta(axes, curve)
    if name != QUANTITIES[0]:
        return
    if curve.rows[0].exact is not None:
        exact = np.array([(row.beta, row.exact) for row in curve.rows]).T
        axes.plot(*exact, "x", color=ALERT, markersize=9, zorder=3, label="exact")
        legend_below(axes)
    if not curve.converged:
        caution(axes, "target not met")


def draw_half_widths(axes: "Axes", curve: ThermalCurve) -> None:
    """They are mostly too small to see in the other panels."""
    for name, color in zip(QUANTITIES, PALETTE, strict=False):
        beta, value, low, high = _series(curve, name)
        widths = np.maximum(value - low, high - value)
        axes.semilogy(beta[widths > 0], widths[widths > 0], ".-", color=color)
    first = curve.rows[0]
    axes.set_title(f"{100 * first.confidence:.10g}% half-widths, from {first.shots:,} shots")
    _label_beta(axes, curve)
