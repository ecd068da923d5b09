"""`plot`. Matplotlib is slow to import, so that waits until a figure is drawn."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from cvqpe.core.errors import InputError
from cvqpe.plotting.layouts import FigureLayout, layout_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

FORMATS = (".png", ".pdf", ".svg", ".jpg", ".jpeg", ".eps")
_DOTS_PER_INCH = 150


def check_destination(path: Path) -> None:
    """Refuse a path that a figure could not be saved to. Cheap, so that it can come before the run."""
    if path.suffix.lower() not in FORMATS:
        raise InputError(f"The figure's format cannot be told from {path}.\nEnd its name in {', '.join(FORMATS)}.")
    if os.path.isdir(path) or not os.path.isdir(path.parent) or not os.access(path.parent, os.W_OK):  # noqa: PTH112
        raise InputError(
            f"The figure cannot be written to {path}.\nName a file in a folder that exists and is writable."
        )


def plot(
    result: Any, path: str | os.PathLike[str] | None = None, ax: "Axes | Sequence[Axes | None] | None" = None
) -> "Figure":
    """Draw any result of cvqpe, or overlay several. A spectrum in a figure is the simulator's, for the eye alone.

    Args:
        result: a result, or a list of estimates, of densities and samples, of reduced states or of resources. The
            legend says how they differ. For names of your own, give a dict from each name to its result.
        path: a file to save the figure to, whose suffix gives the format: .png, .pdf, .svg, .jpg or .eps.
        ax: Matplotlib axes to draw on, in place of a new figure. They take the result's first panel. A list of axes
            takes the panels in order, and None in it skips one.

    Returns:
        The Matplotlib figure. A notebook also shows pyplot's own figures, so with their `ax`, end the line with `;`.

    >>> import cvqpe
    >>> densities = [cvqpe.readout_density([[2, 1], [1, 2]], squeezing_db=s, coupling=4) for s in (3, 10)]
    >>> figure = cvqpe.plot(densities, "squeezing.png")
    >>> [text.get_text() for text in figure.axes[0].get_legend().get_texts()]
    ['3 dB', '10 dB', 'spectrum']
    """
    if path is not None:
        if not isinstance(path, str | os.PathLike):
            raise InputError(f"path must be a file's name; got {type(path).__name__}.\nGive axes as ax=...")
        check_destination(Path(path))
    if isinstance(result, Mapping):
        layout = layout_of(list(result.values()), list(map(str, result)))
    else:
        layout = layout_of(result if isinstance(result, list | tuple) else [result], None)
    figure = _on_new_figure(layout) if ax is None else _on_given_axes(layout, ax)
    if path is not None:
        try:
            # Without a layout engine, a legend below the axes would be cut off.
            figure.savefig(path, dpi=_DOTS_PER_INCH, bbox_inches=None if figure.get_layout_engine() else "tight")
        except OSError as error:
            raise InputError(f"The figure cannot be written to {path}: {error.strerror}.\nName another file.") from None
    return figure


def _on_new_figure(layout: FigureLayout) -> "Figure":
    from cvqpe.plotting.canvas import new_figure

    with new_figure(layout.size) as figure:
        grid: dict[str, Any] = {"ncols": len(layout.panels), **(layout.grid or {})}
        for draw, axes in zip(layout.panels, figure.subplots(squeeze=False, **grid).flat, strict=True):
            draw(axes)
    return figure


def _on_given_axes(layout: FigureLayout, ax: Any) -> "Figure":
    from matplotlib.axes import Axes

    places, count = np.ravel(np.array(ax, dtype=object)), len(layout.panels)
    given = [axes for axes in places if axes is not None]
    if not given or not all(isinstance(axes, Axes) for axes in given):
        raise InputError(f"ax must be Matplotlib axes, or a list of them; got {ax!r}.\nMake them with plt.subplots().")
    if len(places) > count:
        raise InputError(f"ax has {len(places)} axes, and this figure has panels for {count}.\nGive at most {count}.")
    for draw, axes in zip(layout.panels, places, strict=False):
        if axes is not None:
            draw(axes)
    return given[0].figure.figure  # the whole figure, also from a subfigure
