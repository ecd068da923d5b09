"""The report's figures: the feasible region, curves and heat maps, as SVG."""

import io
import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from cvqpe.core.arrays import Floats
from cvqpe.studies.sweeps.layout import Axis, PageLayout, spread
from cvqpe.studies.sweeps.rows import printable
from cvqpe.studies.sweeps.summary import Summary

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Tuning: these change how much is drawn, never a result.
MOST_CURVES = 8
_MOST_MARKERS, _MOST_NAMES = 40, 16
_REACHED, _PARTLY, _MISSED, _FAILED = "#1f6fb2", "#a9cbe8", "#f0b77a", "#d4d4d4"
_MARKERS = "osD^vP<>"
_STYLE = {
    "text.parse_math": False,  # a $ in a user's text stays a $
    "svg.fonttype": "none",  # the browser then finds a font for any script
    "svg.hashsalt": "cvqpe",
    "font.size": 9,
    "axes.titlesize": 9,
    "axes.formatter.useoffset": False,
}


@dataclass(frozen=True)
class Picture:
    title: str
    caption: str
    svg: bytes


@dataclass(frozen=True, eq=False)
class CostCurves:
    """One cost in the first panel, and the share of its repeats that were within reach, with the shape (up, across)."""

    label: str
    layout: PageLayout
    values: Floats
    reach: Floats


@contextmanager
def _styled() -> Iterator[None]:
    """Set the user's Matplotlib settings aside, so that a study's figures look the same everywhere."""
    import matplotlib.style

    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|constrained_layout not applied")
        yield


class Painter:
    def __init__(self, summary: Summary) -> None:
        self._summary, self.layout = summary, PageLayout(summary.study)
        self._repeats = summary.study.repeats
        verdicts = summary.arrays[summary.verdict]
        # A repeat that failed is not counted either way.
        self._reach = self._reduced(verdicts, np.nanmean)
        self._out = "not feasible" if summary.is_plan else "target missed"

    def _reduced(self, values: Floats, how: Any) -> Floats:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", RuntimeWarning)  # a cell whose repeats all failed is NaN
            return self.layout.panels(np.asarray(how(values, axis=-1)))

    def pictures(self) -> dict[str, list[Picture]]:
        """The figures, by the section of the report that they go in."""
        if np.isnan(self._reach).all():
            return {}
        costs = [(label, values) for label, values in self._costs() if np.isfinite(values).any()]
        median = f"The median of {self._repeats:,} repeats. " * (self._repeats > 1)
        hollow = f"Hollow markers: {self._out}." * bool((self._reach < 1).any())
        with _styled():
            curves = [] if self._summary.is_plan else [self._value_curves(hollow)]
            curves += [self._curves(label, median + hollow, values) for label, values in costs]
            maps = [self._heat_map(label, median, values) for label, values in costs if len(self.layout.up) > 1]
            return {"Feasible region": [self._region()], "Curves": curves, "Heat maps": maps}

    def cost_curves(self) -> tuple[CostCurves, ...]:
        """What `cvqpe.plot` draws of a study."""
        firsts = ((label, values[0]) for label, values in self._costs() if np.isfinite(values[0]).any())
        return tuple(CostCurves(label, self.layout, values, self._reach[0]) for label, values in firsts)

    def _costs(self) -> Iterator[tuple[str, Floats]]:
        summary = self._summary
        found = {label: summary.arrays[column] for column, label in summary.costs.items()}
        if summary.study.values("shots") and not summary.is_plan:  # then the accuracy is what varies
            del found["shots"]
            value, low, high = (summary.arrays[name] for name in ("value", "interval.low", "interval.high"))
            found = {"half-width of the interval": np.maximum(value - low, high - value)} | found
        for label, values in found.items():
            yield label, self._reduced(np.where(values > 0, values, np.nan), np.nanmedian)

    def _figure(self, y_label: str) -> tuple["Figure", list["Axes"]]:
        from matplotlib.figure import Figure

        titles, columns = self.layout.titles, self.layout.columns
        rows = math.ceil(len(titles) / columns)
        size = (5.4, 3.7) if len(titles) == 1 else (min(11.0, 1 + 3.6 * columns), 1 + 2.5 * rows)
        figure = Figure(figsize=size, layout="constrained")
        grid = figure.add_gridspec(rows, columns)
        panels: list[Axes] = []
        for i, title in enumerate(titles):
            panels.append(axes := figure.add_subplot(grid[divmod(i, columns)]))
            axes.set_title(title)
            is_lowest, is_first = i + columns >= len(titles), i % columns == 0
            axes.tick_params(labelbottom=is_lowest, labelleft=is_first)
            axes.set_xlabel(self.layout.across.name if is_lowest else "")
            axes.set_ylabel(y_label if is_first else "")
        return figure, panels

    def _value_curves(self, hollow: str) -> Picture:
        arrays, quantities = self._summary.arrays, self._summary.quantities
        label = printable(next(iter(quantities))) if len(quantities) == 1 else "value"
        has_exact = bool((np.isnan(arrays["exact"]) == np.isnan(arrays["value"])).all())
        origin = arrays["exact"] if has_exact else 0
        value, *ends = (
            self._reduced(arrays[name] - origin, np.nanmean) for name in ("value", "interval.low", "interval.high")
        )
        bars = "Bars are the runs' intervals. "
        if self._repeats > 1:
            bars = f"The mean of {self._repeats:,} repeats. Bars are one run's interval, averaged over them. "
        bars += "Curves are set slightly apart. " * (len(self.layout.up) > 1)
        return self._curves(label + " − exact" * has_exact, bars + hollow, value, ends)

    def _curves(self, label: str, caption: str, values: Floats, ends: list[Floats] | None = None) -> Picture:
        """One curve for each value of the second axis. With error bars, `ends`, the scale is linear, not log."""
        figure, panels = self._figure(label)
        up = self.layout.up
        drawn = spread(len(up), MOST_CURVES)
        for p, axes in enumerate(panels):
            lines = draw_curves(axes, self.layout, values[p], self._reach[p], ends and [end[p] for end in ends])
        shown = np.array([each[:, drawn] for each in (values, *(ends or ()))])
        for axes in panels:
            axes.set_ylim(_limits(shown, is_logarithmic=ends is None))
        if len(up) > 1:
            # A label that begins with _ would be hidden.
            _legend(figure, [line for line, _ in lines], [f"\xa0{value}" for _, value in lines], up.name)
        return _picture(label, caption, figure)

    def _mapped(self, values: Floats, **style: Any) -> tuple["Figure", list["Axes"], Any]:
        figure, panels = self._figure(self.layout.up.name)
        for axes, panel in zip(panels, values, strict=True):
            axes.set_facecolor(_FAILED)
            image = axes.imshow(panel, origin="lower", aspect="auto", interpolation="nearest", **style)
            _label_cells(axes.xaxis, self.layout.across, is_across=True)
            _label_cells(axes.yaxis, self.layout.up, is_across=False)
            height, width = panel.shape
            for draw, count, length in ((axes.vlines, width, height), (axes.hlines, height, width)):
                if count <= _MOST_MARKERS:
                    draw(np.arange(count - 1) + 0.5, -0.5, length - 0.5, color="white", linewidth=0.6)
            axes.set(xlim=(-0.5, width - 0.5), ylim=(-0.5, height - 0.5))
        return figure, panels, image

    def _region(self) -> Picture:
        from matplotlib.colors import ListedColormap
        from matplotlib.patches import Patch

        reach = self._reach
        level = np.where(np.isnan(reach), np.nan, (reach > 0).astype(float) + (reach == 1))
        figure, _, _ = self._mapped(level, cmap=ListedColormap([_MISSED, _PARTLY, _REACHED]), vmin=0, vmax=2)
        if len(self.layout.up) == 1:
            figure.set_figheight(2.0)
        within = "feasible" if self._summary.is_plan else "target met"
        kinds = [
            (_REACHED, within, level == 2),
            (_PARTLY, "in some repeats only", level == 1),
            (_MISSED, self._out, level == 0),
            (_FAILED, "failed", np.isnan(level)),
        ]
        present = [(color, name) for color, name, where in kinds if where.any()]
        _legend(figure, [Patch(color=color) for color, _ in present], [name for _, name in present])
        return _picture(within, "", figure)

    def _heat_map(self, label: str, caption: str, values: Floats) -> Picture:
        from matplotlib.colors import LogNorm

        norm = LogNorm(*_limits(values, is_logarithmic=True, margin=0))
        figure, panels, image = self._mapped(values, cmap="viridis", norm=norm)
        for axes, reach in zip(panels, self._reach, strict=True):
            if reach.size <= _MOST_MARKERS**2:
                axes.plot(*np.nonzero(reach.T < 1), "x", color="#d62728", markersize=min(6, 90 / max(reach.shape)))
            elif min(reach.shape) > 1 and (reach < 1).any():
                axes.contourf((reach < 1).astype(float), [0.5, 1.5], colors="none", hatches=["xxx"])
        _plain_powers(figure.colorbar(image, ax=panels, label=label, aspect=30).ax.yaxis)
        notes = f"Crosses: {self._out}. " * bool((self._reach < 1).any()) + "Grey: no value." * bool(
            np.isnan(values).any()
        )
        return _picture(label, caption + notes, figure)


def draw_curves(
    axes: "Axes", layout: PageLayout, values: Floats, reach: Floats, ends: list[Floats] | None = None
) -> list[tuple[Any, str]]:
    """Draw one panel's curves. Returns each one's line, and its value of the second axis."""
    from matplotlib import colormaps

    across, up = layout.across, layout.up
    drawn, lines = spread(len(up), MOST_CURVES), []
    shades = colormaps["viridis"](np.linspace(0, 0.85, len(drawn)))
    colors = colormaps["tab10"](range(len(drawn))) if up.numbers is None else shades
    x = np.arange(len(across), dtype=float) if across.numbers is None else across.numbers
    style: Any = "" if across.numbers is None else "-"
    _scale_across(axes, across)
    if ends is None:
        axes.set_yscale("log")
        _plain_powers(axes.yaxis)
    for k, (i, color) in enumerate(zip(drawn, colors, strict=True)):
        y, is_out = values[i], reach[i] < 1
        at = _set_apart(x, across, (k + 0.5) / len(drawn) - 0.5) if ends or across.numbers is None else x
        size = 4.5 if len(across) <= _MOST_MARKERS else 2
        (line,) = axes.plot(at, y, color=color, linestyle=style, linewidth=1.3, marker=_MARKERS[k], markersize=size)
        lines.append((line, up.labels[i]))
        if is_out.any():
            axes.plot(at[is_out], y[is_out], _MARKERS[k], color=color, markerfacecolor="white", markersize=size)
        if ends is not None:
            axes.vlines(at, ends[0][i], ends[1][i], color=color, linewidth=1, alpha=0.55)
    axes.grid(alpha=0.25)
    return lines


def _limits(values: Floats, *, is_logarithmic: bool, margin: float = 0.06) -> tuple[float, float]:
    finite = values[np.isfinite(values)]
    scaled = np.log10(finite) if is_logarithmic else finite
    low, high = (float(scaled.min()), float(scaled.max())) if len(finite) else (0.0, 1.0)
    room = margin * (high - low) if high - low > 1e-9 * abs(high) else 0.1 if is_logarithmic else 0.01 * abs(high) or 1
    return (10 ** (low - room), 10 ** (high + room)) if is_logarithmic else (low - room, high + room)


def _number(value: float) -> str:
    return f"{value:.4g}".replace("e+0", "e").replace("e+", "e").replace("e-0", "e-")


def _plain_powers(axis: Any) -> None:
    """Ticks for a logarithmic scale that need no mathtext. Within a decade or two they fall between the powers."""
    from matplotlib.ticker import FuncFormatter, LogLocator, NullLocator

    class Powers(LogLocator):
        def tick_values(self, vmin: float, vmax: float) -> Any:
            self.set_params(subs=(1, 2, 5) if 0 < vmax < 100 * vmin else (1,), numticks=7)
            return super().tick_values(vmin, vmax)

    axis.set_major_locator(Powers())
    axis.set_major_formatter(FuncFormatter(lambda value, _: _number(value)))
    axis.set_minor_locator(NullLocator())


def _set_apart(x: Floats, across: Axis, share: float) -> Floats:
    """Moved by a share of the gap between neighbours, so that one curve's bars do not hide another's."""
    if across.numbers is None:
        return x + 0.5 * share
    scaled = np.log(x) if across.is_logarithmic else x
    moved = scaled + share * min(0.4 * np.diff(scaled).min(), 0.07 * np.ptp(scaled))
    return np.exp(moved) if across.is_logarithmic else moved


def _scale_across(axes: "Axes", across: Axis) -> None:
    if across.numbers is None:
        _label_cells(axes.xaxis, across, is_across=True)
        axes.set_xlim(-0.5, len(across) - 0.5)
        return
    if across.is_logarithmic:
        axes.set_xscale("log")
        _plain_powers(axes.xaxis)
    axes.set_xlim(_limits(across.numbers, is_logarithmic=across.is_logarithmic))


def _label_cells(axis: Any, values: Axis, *, is_across: bool) -> None:
    most = _MOST_NAMES if values.numbers is None else 8
    ticks = range(0, len(values) if values.name else 0, math.ceil(len(values) / most))
    labels = [values.labels[i] for i in ticks]
    is_crowded = is_across and len(labels) * max(map(len, labels), default=0) > 32
    axis.set_ticks(ticks, labels, **({"rotation": 35, "ha": "right", "rotation_mode": "anchor"} if is_crowded else {}))


def _legend(figure: "Figure", handles: list[Any], labels: list[str], title: str | None = None) -> None:
    columns = max(1, min(len(labels), int(figure.get_figwidth() * 12 / (max(map(len, labels)) + 7))))
    figure.legend(handles, labels, title=title, loc="outside upper center", ncols=columns, frameon=False)


def _picture(title: str, caption: str, figure: "Figure") -> Picture:
    svg = io.BytesIO()
    figure.savefig(svg, format="svg", metadata={"Date": None, "Creator": None})
    return Picture(title, caption.strip(), svg.getvalue())
