"""Sweeps: two workers against one, and the driver's cost per point as a study grows."""

import json
import statistics
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np

import cvqpe
from benchmarks.measuring import agree, in_new_process, verdict

SLOW = {
    "command": "logdet",
    "input": "geometric:size=1000,kappa=500",
    "options": {"pointer": "fock"},
    "grid": {"squeezing_db": np.linspace(9, 10, 80)},
}
QUICK = {
    "command": "logdet",
    "input": "geometric:size=4,kappa=3",
    "options": {"pointer": "gaussian", "coupling": 4},
    "grid": {"squeezing_db": range(5, 15), "shots": range(100, 1100, 100)},
}


def _swept(study: dict[str, Any], options: dict[str, Any]) -> dict[str, Any]:
    """The whole call: starting the workers, the points, the CSV and the report."""
    with tempfile.TemporaryDirectory() as folder:
        wall, cpu = time.perf_counter(), time.process_time()
        outcome = cvqpe.sweep(study, folder, **options)
        wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
        with Path(folder, "points.jsonl").open() as log:
            found = sorted((each["key"], each["result"]["value"], each["seconds"]) for each in map(json.loads, log))
    _, values, seconds = zip(*found, strict=True)
    return {"wall": wall, "cpu": cpu, "points": outcome.points, "values": np.array(values), "seconds": seconds}


def _on_dask() -> dict[str, Any]:
    from distributed import LocalCluster

    quiet = {"host": "127.0.0.1", "scheduler_kwargs": {"dashboard": False, "dashboard_address": "127.0.0.1:0"}}
    with LocalCluster(n_workers=2, threads_per_worker=1, dashboard_address=None, **quiet) as cluster:
        return _swept(SLOW, {"scheduler": cluster})


def _speedup() -> None:
    (one, _), (two, _) = (in_new_process(_swept, SLOW, {"workers": workers}) for workers in (1, 2))
    dask = _on_dask()
    print(
        f"   {one['points']} points of {statistics.median(one['seconds']):.2f} s: one worker {one['wall']:.1f} s, ",
        end="",
    )
    print(f"two {two['wall']:.1f} s, two on Dask {dask['wall']:.1f} s")
    # If a ratio is missed, these tell whether the workers were left idle or the machine slowed them.
    busy = (f"{sum(run['seconds']) / run['wall']:.2f}" for run in (one, two, dask))
    slowed = sum(two["seconds"]) / sum(one["seconds"])
    print(f"   busy workers, on average: {', '.join(busy)}; beside another, a point takes {slowed:.2f} times as long")
    agree("largest difference between the runs", np.ptp([run["values"] for run in (one, two, dask)], axis=0).max(), 0)
    verdict("two workers over one", one["wall"] / two["wall"], at_least=1.7)
    verdict("two Dask workers over one local worker", one["wall"] / dask["wall"], at_least=1.7)


def _growth() -> None:
    """The grid, and so the figures, stay the same. A study of 100 points gives the costs that are not per point."""
    (base, _), *runs = (in_new_process(_swept, QUICK | {"repeats": count}, {"workers": 1}) for count in (1, 10, 100))
    overheads = []
    for run, peak in runs:
        added = run["points"] - base["points"]
        overheads.append((run["cpu"] - base["cpu"]) / added)
        idle = (run["wall"] - sum(run["seconds"])) - (base["wall"] - sum(base["seconds"]))
        print(
            f"   {run['points']:,} points: for each, {1e3 * overheads[-1]:.2f} ms of the driver's processor and "
            f"{1e3 * idle / added:.2f} ms of time outside the point; the driver peaks at {peak / 1e6:.0f} MB"
        )
    agree(
        "points of the smaller study that the larger lacks",
        len(set(runs[0][0]["values"]) - set(runs[1][0]["values"])),
        0,
    )
    verdict("overhead per point, 10,000 points over 1,000", overheads[1] / overheads[0], at_most=1.25)
    verdict("driver's memory, 10,000 points over 1,000", runs[1][1] / runs[0][1], at_most=1.25)


def run() -> None:
    _speedup()
    _growth()
