"""How estimates converge as shots are taken, and their final intervals side by side."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from cvqpe.core.table import plus_minus
from cvqpe.estimation.estimate import Estimate
from cvqpe.plotting.style import ALERT, PALETTE, caution, legend_below, next_color

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def _interval_name(estimate: Estimate) -> str:
    return f"{100 * estimate.confidence:.10g}% interval"


def _quantity(estimates: Sequence[Estimate]) -> str:
    return estimates[0].quantity if len({each.quantity for each in estimates}) == 1 else "value"


def _exact_values(estimates: Sequence[Estimate]) -> list[float]:
    return sorted({each.exact for each in estimates if each.exact is not None})


def draw_convergence(axes: "Axes", estimates: Sequence[Estimate], labels: Sequence[str] = ("estimate",)) -> None:
    """The value and its interval after each round of shots. The axis is fitted to the last rounds."""
    first, is_alone, limits = estimates[0], len(estimates) == 1, []
    for estimate, label in zip(estimates, labels, strict=True):
        (shots, value, low, high), color = estimate._record.history.T, next_color(axes)
        axes.plot(shots, value, "o-", color=color, markersize=3, label=label, gid="result")
        band = _interval_name(estimate) if is_alone else None
        axes.fill_between(shots, low, high, color=color, alpha=0.2 if is_alone else 0.08, linewidth=0, label=band)
        axes.errorbar(shots[-1], value[-1], [[value[-1] - low[-1]], [high[-1] - value[-1]]], color=color, capsize=4)
        reach = max(3 * (high[-1] - low[-1]), 1.2 * np.abs(value - value[-1]).max(), 1e-9 * abs(value[-1])) or 1.0
        limits += [value[-1] - reach, value[-1] + reach]
    for rank, exact in enumerate(_exact_values(estimates)):
        axes.axhline(exact, color=ALERT, linestyle="--", linewidth=1.2, label=None if rank else "exact")
        margin = 0.05 * (max(limits) - min(limits))
        limits += [exact - margin, exact + margin]
    has_pilots = any(each.setup_shots for each in estimates)
    axes.set(xscale="log", ylim=(min(limits), max(limits)), xlabel="shots" + ", without the pilots" * has_pilots)
    axes.set_ylabel(_quantity(estimates), parse_math=False)
    _plain_shots(axes)
    if is_alone:
        axes.set_title(f"{first.quantity} = {plus_minus(first.value, first.interval)}", parse_math=False)
    if caveats := dict.fromkeys(filter(None, (each._caveat() for each in estimates))):
        caution(axes, f"{_interval_name(first) if is_alone else 'not all are sound'}: {'; '.join(caveats)}")
    legend_below(axes)


def _plain_shots(axes: "Axes") -> None:
    """The labels of minor ticks would collide, so the axis is widened to hold two powers of ten."""
    low, high = axes.get_xlim()
    axes.set_xlim(min(low, 0.09 * 10 ** np.floor(np.log10(high))), high)
    axes.tick_params(axis="x", which="minor", labelbottom=False)


def draw_intervals(axes: "Axes", estimates: Sequence[Estimate], labels: Sequence[str]) -> None:
    """A row for each estimate, with its shots."""
    names = []
    for row, (estimate, label) in enumerate(zip(estimates, labels, strict=True)):
        value, (low, high), color = estimate.value, estimate.interval, PALETTE[row % len(PALETTE)]
        face = "white" if estimate._caveat() else color
        axes.errorbar(value, row, xerr=[[value - low], [high - value]], fmt="o", color=color, mfc=face, capsize=4)
        names.append("\n".join(filter(None, (label, f"{estimate.shots:,} shots", estimate._caveat()))))
    for exact in _exact_values(estimates):
        axes.axvline(exact, color=ALERT, linestyle="--", linewidth=1.2)
    axes.set_yticks(range(len(names)), names)
    axes.set_ylim(len(names) - 0.5, -0.5)
    axes.locator_params(axis="x", nbins=4)
    intervals = " or ".join(dict.fromkeys(map(_interval_name, estimates)))
    axes.set_xlabel(f"{_quantity(estimates)}, with its {intervals}", parse_math=False)
