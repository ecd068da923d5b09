"""One run of a study, from its checks to its report."""

import os
from contextlib import closing
from pathlib import Path
from typing import Any

from cvqpe.core import checks, machine, progress
from cvqpe.core.errors import InputError
from cvqpe.studies.sweeps import preflight
from cvqpe.studies.sweeps.cluster import ClusterPool
from cvqpe.studies.sweeps.dispatch import Dispatch
from cvqpe.studies.sweeps.figures import Painter
from cvqpe.studies.sweeps.report import write_report
from cvqpe.studies.sweeps.rows import each_row, write_csv
from cvqpe.studies.sweeps.sources import File
from cvqpe.studies.sweeps.store import Store, refusing
from cvqpe.studies.sweeps.study import load_study
from cvqpe.studies.sweeps.summary import Summary
from cvqpe.studies.sweeps.tasks import Pool
from cvqpe.studies.sweeps.worker import LocalPool

_MOST_WORKERS = 1024


def drive(source: object, output: Any, workers: int | None, scheduler: Any, dry_run: bool) -> dict[str, Any]:
    """Run the study, and return the fields of a `Sweep`."""
    if workers is not None and scheduler is not None:
        raise InputError("--workers counts local processes, and a cluster has its own.\nLeave out one of the two.")
    count = machine.threads() if workers is None else checks.whole("workers", workers, 1, _MOST_WORKERS)
    folder = None if dry_run and output is None else _folder(output)
    study = load_study(source)
    valid = preflight.valid_cell(study)
    # A study's only file is read now, so that a bad one is refused. Files on a grid are read when needed.
    sources = [value.given for value in study.values("input")]
    only = sources[0].load() if len(sources) == 1 and isinstance(sources[0], File) else None
    notes: list[str] = []
    if folder is None or dry_run:
        notes += preflight.failing_values(valid) if valid else ()
        with refusing(folder or Path()):
            reused = 0 if folder is None else Store(folder, study, notes).reused
        return {"points": study.size, "reused": reused, "warnings": tuple(notes)}

    with Store.opened(folder, study, notes) as store:
        if store.pending:
            pool: Pool = LocalPool(min(count, store.pending)) if scheduler is None else ClusterPool(scheduler)
            with closing(pool):
                Dispatch(study, store, pool, lambda each: only or each.load()).run(store.pending)
        csv, report = folder / "results.csv", folder / "report.html"
        with progress.task("Writing the report"):
            summary = Summary(study, store)
            write_csv(csv, summary.columns, (row for row, _ in each_row(study, store)))
            write_report(report, summary, store)
    counts = {"points": study.size, "reused": store.reused, "failed": summary.failed, "missed": summary.missed}
    files = {"csv": csv, "report": report}
    return counts | files | {"_curves": Painter(summary).cost_curves(), "warnings": (*notes, *summary.warnings())}


def _folder(output: Any) -> Path:
    if not isinstance(output, str | os.PathLike) or not os.fspath(output) or "\0" in os.fsdecode(output):
        raise InputError("The study has no folder for its results.\nName one with --output.")
    return Path(output)
