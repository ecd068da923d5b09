"""Progress: a bar on a terminal or in a notebook, and an occasional line in a log. Quick work shows nothing."""

import math
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from threading import Event, Thread

from cvqpe.core.progress import Task, watch

QUIET_SECONDS = 1.5
_LOG_EVERY, _REDRAW_EVERY = 10.0, 0.1  # seconds
_is_showing = ContextVar("is_showing", default=False)


def _label(task: Task) -> str:
    return f"{task.label} (about {math.ceil(task.seconds)} s)" if task.seconds else task.label


def _line(task: Task, seconds: float) -> str:
    if not (task.total and task.done):
        return f"{_label(task)}: {seconds:.0f} s"
    share = min(task.done / task.total, 1)
    return f"{task.label}: {share:.0%} after {seconds:.0f} s, about {seconds / share - seconds:.0f} s to go"


def _log(running: list[Task], finished: Event) -> None:
    shown: dict[Task, tuple[float, bool]] = {}  # when each was last logged, and whether that line had a forecast
    while not finished.wait(_REDRAW_EVERY):
        now = time.monotonic()
        for task in running[-1:]:
            when, had_forecast = shown.get(task, (-math.inf, False))
            has_forecast = bool(task.total and task.done)
            if now - task.started > QUIET_SECONDS / 3 and (has_forecast > had_forecast or now - when > _LOG_EVERY):
                print(_line(task, now - task.started), file=sys.stderr, flush=True)
                shown[task] = now, has_forecast


def _draw(running: list[Task], finished: Event) -> None:
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn

    columns = (
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        TaskProgressColumn(),
        TimeRemainingColumn(),
    )
    console = Console(stderr=True)
    with Progress(*columns, console=console, transient=True, redirect_stdout=False, redirect_stderr=False) as bars:
        shown, bar = None, bars.add_task("", visible=False)
        while not finished.wait(_REDRAW_EVERY):
            for task in running[-1:]:
                if task is not shown:
                    bars.remove_task(bar)
                    shown, bar = task, bars.add_task(_label(task), total=task.total)
                bars.update(bar, description=_label(task), completed=task.done, total=task.total)


def in_notebook() -> bool:
    """Whether this is a Jupyter kernel. One has IPython loaded already, so nothing is imported."""
    return "IPython" in sys.modules and hasattr(sys.modules["IPython"].get_ipython(), "kernel")


def _display(running: list[Task], finished: Event) -> None:
    """One output of the notebook's cell, which is updated in place and left empty. It needs no widgets."""
    from html import escape

    handle = sys.modules["IPython"].display.display({"text/plain": ""}, raw=True, display_id=True)
    while not finished.wait(3 * _REDRAW_EVERY):
        now = time.monotonic()
        for task in [task for task in running if now - task.started >= QUIET_SECONDS / 3][-1:]:  # short ones flicker
            line = _line(task, now - task.started)
            value = f' value="{min(task.done / task.total, 1):.3f}"' if task.total and task.done else ""
            handle.update({"text/html": f"<progress{value}></progress> {escape(line)}", "text/plain": line}, raw=True)
    handle.update({"text/html": "", "text/plain": ""}, raw=True)


@contextmanager
def showing_progress() -> Iterator[None]:
    """Watch from another thread, since the longest steps are single calls into LAPACK. Nested calls add nothing."""
    if _is_showing.get():
        yield
        return
    finished, token = Event(), _is_showing.set(True)

    def show() -> None:
        if not finished.wait(QUIET_SECONDS):
            (_display if in_notebook() else _draw if sys.stderr.isatty() else _log)(running, finished)

    with watch() as running:
        watcher = Thread(target=show, daemon=True)
        watcher.start()
        try:
            yield
        finally:
            _is_showing.reset(token)
            finished.set()
            watcher.join()
