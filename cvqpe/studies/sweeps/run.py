"""`cvqpe.sweep`. The machinery is imported only when a study runs."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any

from cvqpe.core.table import Tabulated, table
from cvqpe.options.boundary import public
from cvqpe.options.declaration import Option


@dataclass(frozen=True, kw_only=True, repr=False)
class Sweep(Tabulated):
    """How a study went. It prints as a short table, and `to_dict` gives the CLI's JSON.

    Attributes:
        points: the rows of the study: every combination on its grid, times its repeats.
        reused: those whose results were in the folder already.
        failed: those that have no result. Their causes are in the CSV, and the next run tries them again.
        missed: those that have a result, but missed their target or, for `plan`, are not feasible.
        csv, report: the files written. They are None after a dry run.
    """

    points: int
    reused: int
    failed: int = 0
    missed: int = 0
    csv: Path | None = None
    report: Path | None = None
    warnings: tuple[str, ...] = ()
    _curves: tuple[Any, ...] = field(default=(), compare=False)

    def to_dict(self) -> dict[str, Any]:
        """Plain values that `json.dumps` accepts."""
        files = {name: str(path) for name in ("csv", "report") if (path := getattr(self, name)) is not None}
        counts = {name: getattr(self, name) for name in ("points", "reused", "failed", "missed")}
        return {**counts, **files, "warnings": list(self.warnings)}

    def __str__(self) -> str:
        rows = [("points", f"{self.points:,}"), ("reused", f"{self.reused:,}")]
        if self.report is None:
            return table([*rows, ("to run", f"{self.points - self.reused:,}")])
        rows += [("failed", f"{self.failed:,}"), ("out of reach", f"{self.missed:,}")]
        return table([*rows, ("report", str(self.report)), ("table", str(self.csv))])


@public()
def sweep(
    study: Annotated[
        str | os.PathLike[str] | Mapping[str, Any],
        Option("The command, its input, its options and the grid.", "STUDY.toml"),
    ],
    output: Annotated[
        str | os.PathLike[str] | None, Option("The folder for results.csv, report.html and the stored points.", "DIR")
    ] = None,
    *,
    workers: Annotated[int | None, Option("Local processes.", "N", shown="one for each core")] = None,
    scheduler: Annotated[Any, Option("Run on the Dask cluster whose scheduler is there.", "ADDRESS")] = None,
    dry_run: Annotated[bool, Option("Only check the study and count its points. No folder is written.")] = False,
) -> Sweep:
    """Run a command over a grid of settings, and write a report. Run it again to resume, also if the grid has grown.

    Each result is stored as it arrives. `study` may be a dict with the keys of the file: `command`, `input`, `seed`,
    `repeats`, `options` and `grid`. In a dict, an input may be any matrix that a sum takes, and `function` may be a
    callable. `scheduler` may also be a cluster object or a client.

    >>> import cvqpe
    >>> study = {"command": "logdet", "input": "laplacian2d:side=4", "seed": 0, "grid": {"squeezing_db": [6, 12]}}
    >>> result = cvqpe.sweep(study, "squeezing", workers=1)
    >>> result.points, result.failed
    (2, 0)

    Returns:
        The counts of points, and the files. If any point failed, a `CvqpeWarning` says why.

    Raises:
        InputError: a `ValueError`, for a study, folder or cluster that is refused.
    """
    from cvqpe.studies.sweeps.driver import drive

    try:
        return Sweep(**drive(study, output, workers, scheduler, dry_run))
    except KeyboardInterrupt as interrupt:
        interrupt.add_note("The finished points are kept, and the same command resumes.")
        raise
