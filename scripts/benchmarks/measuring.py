"""Timing, memory and verdicts, shared by the cases."""

import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import numpy as np

SHIFT = 0.08
PROJECT, FIRST_RELEASE = Path(__file__).parents[2], "acea271"


@contextmanager
def first_release() -> Iterator[Path]:
    """A folder that holds version 0.1, taken from the repository's history."""
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", FIRST_RELEASE, "cvqpe"], cwd=PROJECT)
        subprocess.run(["tar", "-x"], input=archive, cwd=folder, check=True)
        yield Path(folder)


def forget() -> None:
    """Empty cvqpe's caches, so that a repeat does all the work again. Compiled code stays."""
    for name, module in list(sys.modules.items()):
        if name.startswith(("cvqpe.estimation", "cvqpe.pointers.qumode.")) and not name.endswith(("xanadu", "kernel")):
            for cached in vars(module).values():
                getattr(cached, "cache_clear", lambda: None)()


def timed(work: Callable[[], Any], repeats: int, *, warm_up: bool = True) -> tuple[float, Any]:
    """The median time of `work`, and its last result."""
    if warm_up:
        work()
    times = []
    for _ in range(repeats):
        forget()
        start = time.perf_counter()
        result = work()
        times.append(time.perf_counter() - start)
    return statistics.median(times), result


def _with_peak(work: Callable[..., Any], *arguments: Any) -> tuple[Any, float]:
    result = work(*arguments)
    # Not getrusage: its maximum survives exec, so it would be the parent's.
    status = dict(line.split(":", 1) for line in Path("/proc/self/status").read_text().splitlines())
    return result, 1024.0 * int(status["VmHWM"].split()[0])


def in_new_process(work: Callable[..., Any], *arguments: Any) -> tuple[Any, float]:
    """The result of `work`, and the peak resident bytes of the process that did it."""
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(_with_peak, work, *arguments).result()


def agree(what: str, difference: float, allowed: float) -> None:
    if not abs(difference) <= allowed:
        raise SystemExit(f"DISAGREE: {what} is {difference:.3g}, and {allowed:.3g} is allowed")
    print(f"   {what}: {difference:.3g} (allowed {allowed:.3g})")


def verdict(what: str, ratio: float, *, at_least: float | None = None, at_most: float | None = None) -> None:
    target, met = (f"≥ {at_least}", ratio >= at_least) if at_most is None else (f"≤ {at_most}", ratio <= at_most)
    print(f"{what}: {ratio:,.{0 if ratio > 100 else 2}f} (target {target}: {'met' if met else 'MISSED'})")


def laplacian_eigenvalues(side: int, shift: float = SHIFT, dimensions: int = 2) -> np.ndarray:
    line = 4 * np.sin(np.pi * np.arange(1, side + 1) / (2 * (side + 1))) ** 2
    return sum(np.ix_(*[line] * dimensions), shift).ravel()
