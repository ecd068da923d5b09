"""The machine's limits on memory, time and threads, and the refusal of work that exceeds them."""

import os
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from contextvars import ContextVar
from functools import cache
from pathlib import Path
from threading import current_thread, main_thread
from typing import Any

from cvqpe.core import checks
from cvqpe.core.errors import InputError, TooLargeError

# Tuning: allocations below this many bytes are not checked, since the check would cost more than the job.
_ALWAYS_FITS = 2**25

_repeats = ContextVar("repeats", default=1)


def _environment_number(name: str) -> float | None:
    text = os.environ.get(name, "").strip()
    if not text:
        return None
    try:
        value = float(text)
    except ValueError:
        raise InputError(f"{name} must be a number; got {text!r}. Correct it, or unset it.") from None
    return checks.number(name, value, 0, exclusive=True)


def threads() -> int:
    """The number of threads that the compiled kernels may use."""
    if (given := _environment_number("CVQPE_THREADS")) is not None:
        return checks.whole("CVQPE_THREADS", given, 1, 4096)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def free_memory() -> float:
    """Bytes that may still be allocated: the least that the system, the container and ulimit allow."""
    if (given := _environment_number("CVQPE_MAX_MEMORY_GB")) is not None:
        return given * 1e9
    import psutil

    process = psutil.Process()
    used = process.memory_info()
    limits = [psutil.virtual_memory().available]
    with suppress(OSError, ValueError):
        limits.append(int(Path("/sys/fs/cgroup/memory.max").read_text()) - used.rss)
    if hasattr(psutil, "RLIMIT_AS"):
        address_space = process.rlimit(psutil.RLIMIT_AS)[0]
        if address_space != psutil.RLIM_INFINITY:
            limits.append(address_space - used.vms)
    return 0.9 * max(min(limits), 0)


def time_limit() -> float:
    """The longest forecast, in seconds, that is allowed for one step of a job."""
    return 3600 * (_environment_number("CVQPE_MAX_HOURS") or 1.0)


def fits(size: float) -> bool:
    """Whether `size` more bytes can be allocated."""
    return size < _ALWAYS_FITS or size <= free_memory()


@contextmanager
def repeated(times: int) -> Iterator[None]:
    """Within this context `require` counts a forecast this many times, since the job must do such work that often."""
    token = _repeats.set(times)
    try:
        yield
    finally:
        _repeats.reset(token)


def require(
    what: str, remedy: str, *, memory: float = 0, seconds: float = 0, refusal: type[TooLargeError] = TooLargeError
) -> None:
    """Raise `refusal` if the work called `what` would need more `memory` (in bytes) or `seconds` than is allowed."""
    if not fits(memory):
        raise refusal(
            f"{what} needs about {memory / 1e9:.3g} GB of memory, and {free_memory() / 1e9:.3g} GB is free.\n{remedy}"
        )
    if (times := _repeats.get()) * seconds > time_limit():
        often = f" for each of about {times} settings" if times > 1 else ""
        raise refusal(
            f"{what} would take about {_duration(seconds)}{often}, and the limit is {_duration(time_limit())}.\n"
            f"{remedy} To wait for it instead, set the environment variable CVQPE_MAX_HOURS."
        )


def _duration(seconds: float) -> str:
    for unit, length in (("years", 3.156e7), ("days", 86400), ("hours", 3600), ("minutes", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:.3g} {unit}"
    return f"{seconds:.3g} seconds"


@cache
def _blas_controller() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")


def serial_blas(small: bool = True) -> AbstractContextManager[Any]:
    """For a `with` block: run BLAS on one thread if the work is `small`, since waking the others would cost more.

    The setting applies to the whole process, so only the main thread changes it.
    """
    return _blas_controller().limit(limits=1) if small and current_thread() is main_thread() else nullcontext()
