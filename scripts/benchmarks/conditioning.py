"""Whole commands on large, ill-conditioned matrices in Matrix Market files, against CHOLMOD's factorisation.

The unit U is version 0.1's command on a million rows at κ = 100. CHOLMOD's process reads the same file with SciPy.
"""

import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np
from scipy.io import mmwrite
from scipy.sparse import diags_array, eye_array, kron, vstack

from benchmarks.measuring import PROJECT, SHIFT, agree, first_release, laplacian_eigenvalues, verdict
from cvqpe.operators.models import laplacian2d, laplacian3d

CHOLMOD = """
import json, sys, time
import numpy as np
from cvxopt import cholmod, matrix, spmatrix
from scipy.io import mmread
from scipy.sparse import tril

lower = tril(mmread(sys.argv[1]))
A = spmatrix(matrix(lower.data), matrix(lower.row.astype(int)), matrix(lower.col.astype(int)))
start = time.perf_counter()
factor = cholmod.symbolic(A)
cholmod.numeric(A, factor)
print(json.dumps({"value": 2 * np.log(cholmod.diag(factor)).sum(), "factorising": time.perf_counter() - start}))
"""
# It reports its own peak memory, which a child's resource usage would mix with its parent's.
PEAK = "import atexit, sys; atexit.register(lambda: print(open('/proc/self/status').read(), file=sys.stderr))\n"


def conductors(side: int, sigma: float) -> Any:
    """A grid with grounded edges, whose links have log-normal conductivities."""
    along, across = diags_array([1.0, -1], offsets=[0, -1], shape=(side + 1, side)), eye_array(side)
    links = vstack([kron(along, across), kron(across, along)])
    return links.T @ diags_array(np.exp(sigma * np.random.default_rng(0).standard_normal(links.shape[0]))) @ links


def process(root: Path, program: str, *arguments: object) -> tuple[float, float, dict[str, Any]]:
    """Its seconds, its peak GB, and the JSON that it prints."""
    command, start = [sys.executable, "-c", PEAK + program, *map(str, arguments)], time.perf_counter()
    environment = os.environ | {"PYTHONPATH": str(root)}
    done = subprocess.run(command, cwd=root, env=environment, capture_output=True, text=True, check=True)
    peak = float(done.stderr.partition("VmHWM:")[2].split()[0]) * 1024e-9
    return time.perf_counter() - start, peak, json.loads(done.stdout)


def logdet(root: Path, path: Path, truth: float, *flags: object) -> tuple[float, float]:
    """The median seconds and the largest GB of three seeds, after a first run that compiles the kernels."""
    program = "from cvqpe.cli import main; main()"
    runs = [process(root, program, "logdet", path, "--json", "--seed", seed, *flags) for seed in range(4)][1:]
    errors = [abs(result["value"] - truth) / np.ptp(result["interval"]) for *_, result in runs]
    agree("largest error over interval width", max(errors), 1)
    return statistics.median(run[0] for run in runs), max(run[1] for run in runs)


def run() -> None:
    cases = [
        ("1000², --bounds 1e-8 8", lambda: laplacian2d(1000), ("--bounds", 1e-8, 8), None, 8),
        ("1000²", None, (), (1000, 0, 2), 60),
        ("100³", lambda: laplacian3d(100), (), (100, 0, 3), 12),
        ("60³", lambda: laplacian3d(60), (), None, None),
        ("240², log-normal", lambda: conductors(240, 1.5), (), None, 15),
    ]
    with tempfile.TemporaryDirectory() as folder, first_release() as release:
        mmwrite(path := Path(folder, "A.mtx"), laplacian2d(1000, SHIFT), symmetry="symmetric")
        truth = np.log(laplacian_eigenvalues(1000)).sum()
        unit, _ = logdet(release, path, truth)
        print(f"   U = {unit:.2f} s; that command now takes {logdet(PROJECT, path, truth)[0]:.2f} s")
        for name, build, flags, closed_form, most in cases:
            if build is not None:
                mmwrite(path, build(), symmetry="symmetric")
            if closed_form is None:
                theirs, memory, peer = process(PROJECT, CHOLMOD, path)
                print(f"   CHOLMOD: {theirs:.2f} s ({peer['factorising']:.2f} s factorising), {memory:.2f} GB")
            truth = peer["value"] if closed_form is None else np.log(laplacian_eigenvalues(*closed_form)).sum()
            ours, memory = logdet(PROJECT, path, truth, *flags)
            print(f"   cvqpe: {ours:.2f} s, {memory:.2f} GB")
            if most is not None:
                verdict(f"{name}, in U", ours / unit, at_most=most)
            if closed_form is None:
                print(f"{name}, time over CHOLMOD's: {ours / theirs:.3f}")
