"""Progress in a notebook, on a stand-in for IPython."""

import sys
from threading import Event
from types import SimpleNamespace

from cvqpe.core import progress, progress_display
from cvqpe.options.boundary import public


def test_a_notebook_shows_one_bar_for_nested_calls_and_empties_it_at_the_end(monkeypatch):
    outputs, seen = [], Event()

    def display(data, **_):
        outputs.append(updates := [])
        return SimpleNamespace(update=lambda data, **_: (updates.append(data["text/html"]), seen.set()))

    shell = SimpleNamespace(kernel=object())
    ipython = SimpleNamespace(get_ipython=lambda: shell, display=SimpleNamespace(display=display))
    monkeypatch.setitem(sys.modules, "IPython", ipython)
    monkeypatch.setattr(progress_display, "QUIET_SECONDS", 0)

    @public()
    def work():
        with progress_display.showing_progress(), progress.task("Counting", 4) as task:
            task.done = 1
            assert seen.wait(60)
        return SimpleNamespace(warnings=())

    work()
    (updates,) = outputs
    assert updates[0].startswith('<progress value="0.250"></progress> Counting: 25%') and updates[-1] == ""
