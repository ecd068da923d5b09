"""The processes that run a study's points, on this machine or under the threads of a Dask worker.

They come from loky, which unlike `multiprocessing` neither runs the user's script again nor copies the driver's
threads. An executor loses all its tasks when one process dies, so each process has an executor to itself.

Each process runs BLAS on one thread, and the cores that are left over go to the sparse kernel.
"""

import ctypes
import multiprocessing.connection
import multiprocessing.resource_tracker
import os
import re
import signal
import sys
import threading
from collections.abc import Callable
from concurrent.futures import BrokenExecutor, Future, ThreadPoolExecutor, wait
from contextlib import suppress
from dataclasses import replace
from typing import Any

import loky
import psutil

from cvqpe.core import machine
from cvqpe.core.errors import InputError
from cvqpe.studies.sweeps.tasks import Answer, WorkerTask

_PR_SET_PDEATHSIG = 1
_ENVIRONMENT = {
    # BLAS gets one thread, since its rounding depends on how many it has. The sparse kernel's does not.
    **{f"{library}_NUM_THREADS": "1" for library in ("OMP", "OPENBLAS", "MKL", "BLIS", "NUMBA", "NUMEXPR")},
    "VECLIB_MAXIMUM_THREADS": "1",
    "LOKY_MAX_MEMORY_LEAK_SIZE": "1e18",  # loky would take a large input for a leak, and restart the process
    "PYTHONSAFEPATH": "1",  # a file in the current folder must not shadow a module
}
# Tuning: these change the cost, never a result.
_TRIES, _STARTS = 2, 3
_POLL_SECONDS = 1
_IDLE_SECONDS = 60  # after which a process ends, and gives its memory back


def _initializer() -> Callable[[], None]:
    """What a new process runs first: it leaves Ctrl-C and stdout to its parent, and ends when the parent does.

    The functions are nested so that loky sends their code, which then runs before the slow import of cvqpe.
    """
    parent = os.getpid()

    def follow_parent() -> None:
        with suppress(psutil.NoSuchProcess):
            psutil.Process(parent).wait()
        os._exit(0)

    def initialize() -> None:
        signal.signal(signal.SIGINT, signal.SIG_IGN)
        os.dup2(2, 1)
        if sys.platform == "linux":  # the thread below cannot act while a long call holds the interpreter's lock
            with suppress(OSError, AttributeError):
                ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, int(signal.SIGKILL))
        threading.Thread(target=follow_parent, daemon=True).start()

    return initialize


def _executor(environment: dict[str, str]) -> Any:
    """An executor of one process. It blocks Ctrl-C in the calling thread, so never call it from the main one."""
    # A Dask worker is a daemon, and may have no children lest they outlive it. These cannot.
    multiprocessing.current_process().daemon = False
    executor = loky.ProcessPoolExecutor(1, timeout=_IDLE_SECONDS, initializer=_initializer(), env=environment)
    if sys.platform != "win32":  # the process inherits this mask, so Ctrl-C cannot interrupt its start either
        multiprocessing.resource_tracker.ensure_running()  # which would undo the mask, if it came later
        signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    return executor


def _answer(task: WorkerTask | None) -> Answer | None:
    """In the process. Without a task it only loads cvqpe, which shows that the process can work."""
    from cvqpe.studies.sweeps.execution import RUNNER

    return None if task is None else RUNNER.answer(task)


def _ending(error: Exception) -> str:
    status = re.search(r"\{\w+\((-?\d+)\)\}", str(error))  # loky gives the exit status only in its message
    if status is None:
        return "with " + str(error.__cause__ or error).strip('".\n').rpartition("\n")[2]
    code = int(status[1])
    return f"with exit status {code}" if code >= 0 else f"by signal {-code} ({signal.strsignal(-code)})"


class Worker:
    """One process, started when it is first needed and again if it dies. `threads` are the sparse kernel's."""

    def __init__(self, threads: int) -> None:
        self._environment = _ENVIRONMENT | {"CVQPE_THREADS": str(threads)}
        self._executor: Any = None
        self._lock, self._is_closed = threading.Lock(), False
        self._sent: set[str] = set()

    def answer(self, task: WorkerTask) -> Answer:
        """Run the task. A process may die through no fault of the task, so it is tried twice."""
        for _ in range(_TRIES):
            self.start()
            unsent = {name: parcel for name, parcel in task.parcels.items() if name not in self._sent}
            self._sent = {*task.parcels, *(() if task.group in unsent else self._sent)}
            try:
                return self._call(replace(task, parcels=unsent)) or self._call(task)  # a new process needs them all
            except BrokenExecutor as error:
                self._executor, ending = None, _ending(error)
        return Answer(error=f"Its worker died twice, {ending}.\nIf the machine ran out of memory, use fewer --workers.")

    def start(self) -> None:
        for _ in range(0 if self._executor else _STARTS):
            try:
                self._call(None)
                return
            except (BrokenExecutor, OSError, ImportError, NotImplementedError) as error:
                self._executor, ending = None, _ending(error)
        if self._executor is None:
            raise InputError(
                f"A worker's process could not be started: it ended {ending}.\n"
                f"Check that {sys.executable} can import cvqpe, or use fewer --workers."
            )

    def _call(self, task: WorkerTask | None) -> Any:
        with self._lock:
            if self._is_closed:
                raise InputError("The study has been stopped.")
            if self._executor is None:
                self._executor = _executor(self._environment)
            future = self._executor.submit(_answer, task)
            processes, results = self._executor._processes, self._executor._result_queue
        # If a process dies halfway through sending its answer, loky waits for the rest until this pipe is closed.
        while not wait([future], _POLL_SECONDS).done:
            if multiprocessing.connection.wait([each.sentinel for each in list(processes.values())], 0):
                results._writer.close()
        return future.result()

    def close(self) -> None:
        """Kill the process, from any thread. An `answer` that is under way then raises."""
        with self._lock:
            self._is_closed = True
            if executor := self._executor:
                executor.shutdown(kill_workers=True)


class LocalPool:
    """Workers on this machine. Each has a thread, which hands it tasks and waits for the answers."""

    def __init__(self, workers: int) -> None:
        self.slots = workers
        self._workers = [Worker(max(1, machine.threads() // workers)) for _ in range(workers)]
        self._unassigned, self._own = iter(self._workers), threading.local()
        self._threads = ThreadPoolExecutor(workers)
        for _ in range(workers):  # all start at once, while the first of them prepares the input
            self._threads.submit(lambda: self._worker().start())

    def _worker(self) -> Worker:
        if not hasattr(self._own, "worker"):
            self._own.worker = next(self._unassigned)
        return self._own.worker

    def submit(self, task: WorkerTask) -> Future[Answer]:
        return self._threads.submit(lambda: self._worker().answer(task))

    def release(self, parcel: str) -> None:
        """Only tasks hold parcels here."""

    def close(self) -> None:
        for worker in self._workers:
            worker.close()
        self._threads.shutdown(cancel_futures=True)
