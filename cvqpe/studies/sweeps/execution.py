"""Carrying out tasks, inside a worker's process."""

import json
import pickle
import tempfile
import time
import traceback
import warnings
from collections.abc import Hashable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from cvqpe.core.errors import CvqpeWarning, InputError
from cvqpe.formats.inputs import as_operator
from cvqpe.operators.jacobi import jacobi
from cvqpe.operators.operator import Operator
from cvqpe.operators.shared_work import SharedWork
from cvqpe.simulation.engines.exact import exact_measure, exact_seconds
from cvqpe.simulation.register import DIAGONALISE_BELOW
from cvqpe.studies.sweeps.commands import COMMANDS
from cvqpe.studies.sweeps.sources import Loaded
from cvqpe.studies.sweeps.tasks import Answer, PointRun, Preparation, WorkerTask, packed
from cvqpe.studies.sweeps.values import Attachment, storable
from cvqpe.studies.sweeps.versions import versions


class TaskRunner:
    """Holds one input at a time, with the work done on it so far."""

    def __init__(self) -> None:
        self._group, self._loaded, self._known = "", Loaded(None), dict[Hashable, Any]()
        self._parcel: bytes | None = None

    def answer(self, task: WorkerTask) -> Answer | None:
        """None if the task does not bring its input, and this process does not hold it."""
        if task.group in task.parcels:
            self._group, self._loaded, self._known = task.group, Loaded(None), {}
            self._parcel = task.parcels[task.group]
        elif task.group != self._group:
            return None
        for name, parcel in task.parcels.items():
            if name != task.group:
                self._known.update(pickle.loads(parcel))
        began, before, result, error = time.perf_counter(), len(self._known), None, None
        try:
            order = pickle.loads(task.order)
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", CvqpeWarning)  # the result carries them
                result = self._prepare(order) if isinstance(order, Preparation) else self._run(order)
        except InputError as refusal:
            error = str(refusal)
        except MemoryError:
            error = "The worker ran out of memory.\nUse fewer --workers, or a smaller matrix or cutoff."
        except Exception as fault:
            where = traceback.extract_tb(fault.__traceback__)[-1]
            error = f"{type(fault).__name__}: {fault} (in {Path(where.filename).name}, line {where.lineno})"
        learned = packed(dict(list(self._known.items())[before:])) if len(self._known) > before else None
        return Answer(result, error, time.perf_counter() - began, learned, versions())

    def _operator(self, probe_seed: int | None) -> Operator | None:
        if self._parcel is not None:
            loaded = pickle.loads(self._parcel)
            self._loaded = Loaded(None if loaded.source is None else as_operator(loaded.source, []), loaded.notes)
            self._parcel = None
        if not isinstance(operator := self._loaded.source, Operator):
            return None
        operator.shared = SharedWork(self._known, probe_seed)
        return operator

    def _prepare(self, order: Preparation) -> dict[str, Any]:
        """The result says whether the input is so small that `auto` diagonalises it."""
        if (operator := self._operator(None)) is None:
            return {"is_small": True}
        try:
            if order.precondition == "jacobi":
                operator = jacobi(operator)[0]
            is_small = exact_seconds(operator) <= DIAGONALISE_BELOW
            if is_small or order.exact:
                exact_measure(operator)
        except InputError:  # each point finds out whether that concerns it
            is_small = False
        return {"is_small": is_small}

    def _run(self, order: PointRun) -> dict[str, Any]:
        operator = self._operator(order.probe_seed)
        with unpacked(order.options) as (options, renamed):
            result = COMMANDS[order.command].result(operator, options, order.seed)
        result["warnings"] = [*self._loaded.notes, *result.get("warnings", ())]
        return json.loads(_with_names(json.dumps(result, allow_nan=False), renamed, json.dumps), parse_int=storable)


RUNNER = TaskRunner()  # of this process


@contextmanager
def unpacked(options: Mapping[str, Any]) -> Iterator[tuple[Mapping[str, Any], dict[str, str]]]:
    """Write the attachments to temporary files. Yields the options with those paths, and the study's name for each."""
    attached = {name: value for name, value in options.items() if isinstance(value, Attachment)}
    if not attached:
        yield options, {}
        return
    with tempfile.TemporaryDirectory(prefix="cvqpe-") as folder:
        paths = {name: Path(folder, name, Path(value.name).name) for name, value in attached.items()}
        for name, path in paths.items():
            path.parent.mkdir()
            path.write_bytes(attached[name].content)
        renamed = {str(path): attached[name].name for name, path in paths.items()}
        try:
            yield {**options, **paths}, renamed
        except InputError as refusal:
            raise InputError(_with_names(str(refusal), renamed)) from None


def _with_names(text: str, renamed: Mapping[str, str], quoted: Any = '"{}"'.format) -> str:
    for path, name in renamed.items():
        text = text.replace(quoted(path)[1:-1], quoted(name)[1:-1])
    return text
