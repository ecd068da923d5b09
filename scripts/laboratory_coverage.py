"""From a plan to a result on the mock oscilloscope, over many seeds: the table in docs/recordings.md.

    python scripts/laboratory_coverage.py [SEEDS [CASE]]

CASE is the number of one row, from 1.
"""

import runpy
import sys
import warnings
from pathlib import Path

import numpy as np

import cvqpe
from cvqpe.core.table import columns

EXAMPLE = runpy.run_path(str(Path(__file__).parents[1] / "examples" / "oscilloscope.py"))
_PATH = 2 - 2 * np.cos(np.pi * np.arange(1, 13) / 13)
QUBIT, GRID = np.linalg.eigvalsh(EXAMPLE["QUBIT"]), np.sort((_PATH[:, None] + _PATH).ravel())
CASES = [  # the name, the eigenvalues, the target, and the calibration
    ("one qubit", QUBIT, 0.02, "two references"),
    ("one qubit", QUBIT, 0.02, "vacuum"),
    ("the Laplacian of a 12 × 12 grid", GRID, 0.02, "two references"),
    ("the Laplacian of a 12 × 12 grid", GRID, 0.02, "vacuum"),
]


def row(name: str, eigenvalues: np.ndarray, epsilon: float, calibration: str, seeds: int) -> tuple[str, ...]:
    device = {"squeezing_db": EXAMPLE["SQUEEZING_DB"], "efficiency": EXAMPLE["EFFICIENCY"]}
    plan, truth = cvqpe.plan(np.diag(eigenvalues), epsilon=epsilon, **device), np.log(eigenvalues).sum()
    covered = met = alarms = 0
    for seed in range(seeds):
        scope = EXAMPLE["Oscilloscope"](eigenvalues, seed, may_invert=calibration != "vacuum")
        if calibration == "vacuum":
            estimate = EXAMPLE["with_vacuum"](plan, scope)
        else:
            estimate = EXAMPLE["with_references"](plan, scope, eigenvalues[[0, -1]])
        covered += estimate.interval[0] <= truth <= estimate.interval[1]
        met += estimate.converged
        alarms += not all(estimate.to_dict()["checks"].values())
    return name, str(len(plan.stages)), calibration, f"{covered} of {seeds}", str(met), str(alarms)


def main() -> None:
    warnings.simplefilter("ignore", cvqpe.CvqpeWarning)
    seeds, case = (*map(int, sys.argv[1:]), *(200, 0)[len(sys.argv) - 1 :])
    heading = "matrix", "stages", "calibration", "covered", "met the target", "failed a check"
    print(columns([heading, *(row(*each, seeds) for each in (CASES[case - 1 : case] if case else CASES))]))


if __name__ == "__main__":
    main()
