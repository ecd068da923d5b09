"""The order in which points are handed out, so that the work that they share is done once.

The points on one input form a group. A group's first task prepares the input, and finds its spectrum if it is small.
For a large input the shared work depends on the options. So one point of each repeat, the leader, runs first, and the
rest of that repeat follow with the work that it did. Other groups and repeats keep the workers busy meanwhile.

Points share Chebyshev moments only if they need about the same degree and probes, which each point's pilots decide.
Work that only later points turn out to need can be done by several workers at once. Shared work is not stored, so a
resumed study does it again.
"""

import itertools
import secrets
from collections.abc import Callable, Generator, Iterable, Iterator, Mapping
from concurrent.futures import FIRST_COMPLETED, Future, wait
from typing import NamedTuple

from cvqpe.core import progress
from cvqpe.core.errors import InputError
from cvqpe.studies.sweeps.points import Point, cells, points
from cvqpe.studies.sweeps.sources import Loaded, Source
from cvqpe.studies.sweeps.store import Store
from cvqpe.studies.sweeps.study import Study
from cvqpe.studies.sweeps.tasks import Answer, PointRun, Pool, Preparation, WorkerTask, packed

# Tuning: these change the cost, never a result.
_HELD_BYTES = 2**30  # of inputs, beyond which no further group is opened
_LEADERS = 3  # that may fail in turn before their repeat goes on without one
_POLL_SECONDS = 0.25


# A job is a generator. Each step submits one task and yields True, or yields False while it waits for an answer.
_Job = Iterator[bool]
_Parcels = dict[str, bytes]


class _Submission(NamedTuple):
    """A task under way. Without a point, it is the group's preparation. The work that it shares joins `parcels`."""

    group: str
    parcels: _Parcels
    point: Point | None


def _interleaved(jobs: Iterator[_Job], may_begin: Callable[[], bool] = lambda: True) -> _Job:
    """Step the earliest job that is not waiting. Another is begun only when all are."""
    begun: list[_Job] = []
    while True:
        for job in list(begun):
            if (has_submitted := next(job, None)) is None:
                begun.remove(job)
            elif has_submitted:
                yield True
                break
        else:
            if not may_begin():
                yield False
            elif (following := next(jobs, None)) is not None:
                begun.append(following)
            elif begun:
                yield False
            else:
                return


class Dispatch:
    """Runs the points that the store lacks. Only those under way are held, whatever the study's size."""

    def __init__(self, study: Study, store: Store, pool: Pool, load: Callable[[Source], Loaded]) -> None:
        self._study, self._store, self._pool, self._load = study, store, pool, load
        self._submitted: dict[Future[Answer], _Submission] = {}
        self._progress = progress.Task("", None)

    def run(self, count: int) -> None:
        """`count` is the number of points that are pending."""
        grid = self._study.grid
        axes = [name for name in grid if name in ("input", "precondition") or name.startswith("model.")]
        places = itertools.product(*(range(len(grid[name])) for name in axes))
        job = _interleaved((self._group(dict(zip(axes, place, strict=True))) for place in places), self._has_room)
        with progress.task(f"Running {count:,} points", count) as self._progress:
            try:
                while self._refill(job):
                    if self._pool.slots:
                        self._collect()
                    else:
                        self._await_workers()
            except KeyboardInterrupt:
                for future in [each for each in self._submitted if each.done() and not each.exception()]:
                    self._settle(future)
                raise

    def _refill(self, job: _Job) -> bool:
        """Keep one task waiting behind each that runs. Returns whether any task is unfinished."""
        while len(self._submitted) < 2 * max(self._pool.slots, 1) and next(job, False):
            pass
        return bool(self._submitted)

    def _has_room(self) -> bool:
        inputs = {each.group: len(each.parcels[each.group]) for each in self._submitted.values()}
        return sum(inputs.values()) <= _HELD_BYTES

    def _pending(self, held: Mapping[str, int], repeats: Iterable[int] | None = None) -> Iterator[Point]:
        distinct = (cell for cell in cells(self._study, held) if not cell.is_copy)
        return (point for point in points(distinct, repeats) if not self._store.has(point))

    def _group(self, held: Mapping[str, int]) -> _Job:
        """The points on one input, which have the `held` axes at these indices."""
        if (first := next(self._pending(held), None)) is None:
            return
        engines = [value.given for value in self._study.values("engine")] or ["auto"]
        group, parcels = secrets.token_hex(8), _Parcels()
        try:
            parcels[group] = packed(self._load(first.cell.source))
        except InputError as refusal:
            prepared = Answer(error=str(refusal))
        else:
            order = Preparation(first.cell.options.get("precondition"), "exact" in engines)
            prepared = yield from self._awaited(self._submit(group, parcels, order))
        if prepared.result is None:
            for point in self._pending(held):
                self._record(point, prepared)
        elif engines == ["exact"] or (prepared.result["is_small"] and "chebyshev" not in engines):
            # The repeats of one cell come together, so that a worker can reuse the cell's response and score.
            yield from self._batch(group, parcels, self._pending(held), leaders=0)
        else:
            # The very first leader finds the bounds, so the other repeats wait for it too.
            earliest = self._pending(held, [first.repeat])
            yield from self._lead(group, parcels, earliest, _LEADERS)
            repeats = (repeat for repeat in range(self._study.repeats) if repeat != first.repeat)
            others = (self._batch(group, parcels, self._pending(held, [repeat]), _LEADERS) for repeat in repeats)
            yield from _interleaved(itertools.chain([self._batch(group, parcels, earliest, leaders=0)], others))
        for name in parcels:
            self._pool.release(name)

    def _batch(self, group: str, common: _Parcels, pending: Iterator[Point], leaders: int) -> _Job:
        """Points that share their work with each other. They start from the group's `common` parcels."""
        parcels = dict(common)
        yield from self._lead(group, parcels, pending, leaders)
        for point in pending:
            self._submit(group, parcels, point)
            yield True
        for name in parcels.keys() - common.keys():
            self._pool.release(name)

    def _lead(self, group: str, parcels: _Parcels, pending: Iterator[Point], leaders: int) -> _Job:
        """Run up to `leaders` points one at a time, until one succeeds."""
        for point in itertools.islice(pending, leaders):
            if (yield from self._awaited(self._submit(group, parcels, point))).error is None:
                return

    def _submit(self, group: str, parcels: _Parcels, what: Point | Preparation) -> Future[Answer]:
        point = what if isinstance(what, Point) else None
        order = PointRun(self._study.command, point.cell.options, point.seed, point.probe_seed) if point else what
        future = self._pool.submit(WorkerTask(group, packed(order), dict(parcels)))
        self._submitted[future] = _Submission(group, parcels, point)
        return future

    def _awaited(self, future: Future[Answer]) -> Generator[bool, None, Answer]:
        yield True
        while future in self._submitted:
            yield False
        return future.result()

    def _await_workers(self) -> None:
        with progress.task("Waiting for the cluster to have workers"):
            while self._submitted and not self._pool.slots:
                self._collect()

    def _collect(self) -> None:
        done = wait(self._submitted, _POLL_SECONDS, FIRST_COMPLETED).done
        for future in sorted(done, key=lambda each: each.exception() is not None):  # store results before raising
            self._settle(future)
        if not done:
            self._store.sync()

    def _settle(self, future: Future[Answer]) -> None:
        (_, parcels, point), answer = self._submitted.pop(future), future.result()
        if answer.learned is not None:
            parcels[secrets.token_hex(8)] = answer.learned
        if point is not None:
            self._record(point, answer)

    def _record(self, point: Point, answer: Answer) -> None:
        self._store.add(point, answer)
        self._progress.done += 1
