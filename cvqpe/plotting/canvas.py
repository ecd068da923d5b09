"""The figure that `plot` makes. This module loads Matplotlib, so it is imported only when one is drawn."""

import io
from collections.abc import Iterator
from contextlib import contextmanager

import matplotlib
from matplotlib.figure import Figure

from cvqpe.plotting.style import FONT_SIZE

_STYLE = {"font.size": FONT_SIZE, "axes.titlesize": "medium", "axes.spines.top": False, "axes.spines.right": False}


class ResultFigure(Figure):
    """A notebook shows it, even if pyplot was never imported."""

    def _repr_png_(self) -> bytes:
        image = io.BytesIO()
        self.savefig(image, format="png", dpi=90)
        return image.getvalue()


@contextmanager
def new_figure(size: tuple[float, float]) -> Iterator[Figure]:
    """A figure to draw on within this context, with lettering large enough for a slide."""
    with matplotlib.rc_context(_STYLE):  # type: ignore[arg-type]
        figure = ResultFigure(figsize=size, layout="constrained")
        yield figure
    for axes in figure.axes:  # ticks are made only when the figure is saved, outside this style
        for each in (axes, *axes.child_axes):
            each.tick_params(which="both", labelsize=FONT_SIZE - 1)
