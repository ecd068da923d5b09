"""The staged estimator against the single-stage one of commit acea271: total evolution time, and time to compute.

That commit is taken from the repository's history. Each ratio is of medians over five seeds, pilots included. The
public matrices are looked for in ../shared/data, and left out if they are not there.
"""

import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np

from benchmarks.measuring import PROJECT, agree, first_release, verdict

PUBLIC = PROJECT.parent / "shared" / "data" / "spd"
SEEDS = 5

# The matrix as an expression, the function, further options, and the least ratio wanted.
GAINS = [
    ("public('gr_30_30')", "log", {}, 3),
    ("public('nos4')", "log", {}, 5),
    ("public('ani4')", "log", {}, 8),
    ("public('494_bus')", "log", {}, 20),
    ("'laplacian2d:side=100'", "log", {}, 20),
    ("diagonal(grid(1000))", "log", {}, 300),
    ("public('mesh3e1')", "log", {"known_traces": True}, 10),
    ("public('mesh3e1')", "log", {}, 0.8),
    ("diagonal(np.linspace(1, 3, 20))", "log", {"epsilon": 1e-4}, 0.8),
    ("diagonal([1] * 99 + [100])", "log", {}, 0.8),
    ("diagonal(grid(30))", "log", {"pointer": "digital"}, 0.8),
    ("diagonal(grid(30))", "inverse", {}, 0.8),
    ("diagonal(grid(30))", "count:0.5,2.1", {}, 0.8),
    ("diagonal(np.linspace(-1, 2, 40))", "power:3", {}, 0.8),
    ("diagonal(np.append(np.zeros(8), 2.0 ** -np.array([1, 2, 3, 4, 5, 6, 7, 7])))", "entropy", {}, 0.8),
    ("'ising:qubits=8'", "partition:1", {}, 0.8),
]  # fmt: skip
CONDITION_NUMBERS = (3, 10, 30, 100, 1e3, 1e4, 1e6, 1e9, 1e12)

# Runs in a process that has either version on its path. Each seed's matrix differs a little, so no cache serves two.
WORK = """
import json, sys, time
import numpy as np
from scipy.sparse import diags
import cvqpe

def public(name): return f"{sys.argv[2]}/{name}.mtx"
def diagonal(eigenvalues): return diags(np.array(eigenvalues, dtype=float))
def grid(side):
    line = 4 * np.sin(np.pi * np.arange(1, side + 1) / (2 * (side + 1))) ** 2
    return (line[:, None] + line).ravel()

cvqpe.logdet(np.diag([1, 1.7]), seed=0)
for matrix, function, options, seeds in json.loads(sys.argv[1]):
    runs = []
    for seed in range(seeds):
        source, start = eval(matrix), time.perf_counter()
        estimate = cvqpe.spectral_sum(source, function, seed=seed, **options)
        seconds = time.perf_counter() - start
        assert estimate.converged
        runs.append([cvqpe.resources(estimate).total_rms_time, seconds, estimate.value, np.ptp(estimate.interval)])
    print(json.dumps(np.median(runs, axis=0).tolist()), flush=True)
"""


def medians(root: Path, jobs: list[tuple]) -> np.ndarray:
    """A row for each job: evolution time, seconds, value and the interval's width."""
    command = [sys.executable, "-c", WORK, json.dumps([(*job, SEEDS) for job in jobs]), str(PUBLIC)]
    done = subprocess.run(
        command, cwd=root, env=os.environ | {"PYTHONPATH": str(root)}, stdout=subprocess.PIPE, check=True
    )
    return np.array([json.loads(line) for line in done.stdout.splitlines()])


def run() -> None:
    gains = [case for case in GAINS if PUBLIC.exists() or "public" not in case[0]]
    small = [(f"np.diag(np.{spacing}(1, {kappa} * (1 + seed / 100), 50))", "log", {})
             for spacing in ("linspace", "geomspace") for kappa in CONDITION_NUMBERS]  # fmt: skip
    jobs = [*(case[:3] for case in gains), *small]
    with first_release() as release:
        theirs = medians(
            release, [(*job[:2], {k: v for k, v in job[2].items() if k != "known_traces"}) for job in jobs]
        )
    ours = medians(PROJECT, jobs)
    agree(
        "largest difference over the two intervals' widths",
        np.max(np.abs(ours - theirs)[:, 2] / (ours + theirs + 1e-300)[:, 3]),
        0.5,
    )
    for (matrix, function, options, least), old, new in zip(gains, theirs, ours, strict=False):
        verdict(f"evolution time saved, {function} of {matrix} {options or ''}", old[0] / new[0], at_least=least)
    for (matrix, _, _), kappa, old, new in zip(
        small, 2 * CONDITION_NUMBERS, theirs[len(gains) :], ours[len(gains) :], strict=True
    ):
        spacing = "even" if "linspace" in matrix else "geometric"
        label = f"{spacing} spectrum at κ = {kappa:g}, {old[0] / new[0]:.3g} times less evolution"
        if kappa <= 100:
            verdict(f"{label}; {new[1]:.3f} s to compute, over acea271's", new[1] / old[1], at_most=3)
        else:
            verdict(f"{label}; seconds to compute", new[1], at_most=2)
