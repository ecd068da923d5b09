"""Measure the tables and the figure of docs/feasibility.md, and write them into it.

    python scripts/feasibility.py [MATRIX ...] [--only PART] [--output DIR]

Each MATRIX is a file, such as one from the SuiteSparse Matrix Collection. Without any, their table stays as it is.
Every run is seeded, and all of it takes about ten minutes. The page's words are its own: read them against the new
tables.
"""

import argparse
import math
import re
import time
import warnings
from collections.abc import Sequence
from functools import partial
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from paper_claims.page import table
from scipy.optimize import brentq

import cvqpe
from cvqpe.devices.device import Device
from cvqpe.devices.files import PRESETS
from cvqpe.formats.inputs import as_operator
from cvqpe.operators.classical import classical_logdet
from cvqpe.planning.region import feasible_region
from cvqpe.planning.resources import resources
from cvqpe.planning.result import duration

PROJECT = Path(__file__).resolve().parents[1]
SMALL = "laplacian2d:side=4,shift=0.5"
SEEDS = 10
SCALED_ABOVE = 1e5  # the condition number from which a matrix is also planned with Jacobi scaling


def number(value: float, digits: int = 2) -> str:
    return re.sub(r"e\+?(-?)0?", r"e\1", f"{value:.{digits}g}")


def grouped(value: float) -> str:
    """To two digits, with commas between thousands."""
    return number(value) if value < 100 or value >= 1e6 else f"{float(number(value)):,.0f}"


def classical(path: Path) -> tuple[float, float, float]:
    """The exact log det, the processor's seconds for the quickest of five factorisations, and Σ log aᵢᵢ."""
    seconds = []
    for _ in range(5):
        operator, start = as_operator(path, []), time.process_time()
        value = classical_logdet(operator)
        seconds.append(time.process_time() - start)
    return value, min(seconds), float(np.log(operator.diagonal()).sum())


def outcome(path: Path, plan: cvqpe.Plan) -> str:
    if not plan.feasible:
        return f"no: {plan.limited_by}"
    if len(plan.stages) == 1:
        return duration(plan.run_time)
    single = cvqpe.plan(path, hardware=plan.hardware, precondition=plan.precondition, stages=1)
    return f"{duration(plan.run_time)} ({duration(single.run_time) if single.feasible else 'no'})"


def matrices(paths: Sequence[Path]) -> str:
    """Each preset's plan beside the classical time. Every feasible plan is carried out, and its runs are counted."""
    rows, counts = [], []
    for path in paths:
        truth, seconds, rough = classical(path)
        rivals = duration(float(number(seconds))), f"{grouped(100 * abs(rough / truth - 1))}%"
        for scaling in (None, "jacobi"):
            plans = [cvqpe.plan(path, hardware=name, precondition=scaling) for name in PRESETS]
            for plan in (each for each in plans if each.feasible):
                for run in (cvqpe.logdet(path, seed=seed, **plan.options) for seed in range(SEEDS)):
                    holds = run.interval[0] <= truth <= run.interval[1]
                    counts.append((1, run.converged and run.shots == plan.shots, holds))
            name, n, kappa = path.stem + ", scaled" * bool(scaling), plans[0].n, plans[0].kappa
            outcomes = (outcome(path, plan) for plan in plans)
            rows.append((name, f"{n:,}", grouped(kappa), *rivals, *outcomes))
            if kappa < SCALED_ABOVE:
                break
    runs, met, held = np.sum(counts, axis=0) if counts else [0] * 3
    return (
        f"{table(('matrix', 'n', 'κ', 'classical', 'diagonal', *PRESETS), rows)}\n\n"
        f"Each feasible plan was simulated on {SEEDS} seeds, without register noise, Kerr or mode dephasing. Of those "
        f"{runs} runs,\n{met} met the target with the planned shots, and {held} intervals held the exact value."
    )


def reach() -> str:
    rows = []
    for name in PRESETS:
        plans = [cvqpe.plan(size=size, kappa=10, hardware=name) for size in (2**10, 2**50)]
        rows.append((name, *(f"{grouped(plan.max_kappa)} ({plan.limited_by})" for plan in plans)))
    return table(("device", "largest κ, n = 2^10", "largest κ, n = 2^50"), rows)


def optimum() -> Figure:
    figure = Figure(figsize=(7, 3.4), layout="constrained")
    axes = figure.subplots()
    cases = {
        "1000 photons": (1000, {}),
        "and 10 mrad of phase noise": (1000, {"phase_noise": 0.01}),
        "and 90% detection": (1000, {"phase_noise": 0.01, "efficiency": 0.9}),
    }
    for (label, (photons, noise)), colour in zip(cases.items(), ("#1f6fb2", "#d98324", "#2e8b57"), strict=True):
        plan = cvqpe.plan(size=2**20, kappa=100, squeezing_db=35, max_photons=photons, noise=noise, max_shots=10**6)
        region = feasible_region(plan, np.arange(0, 35.6, 2.5))
        axes.plot(region.squeezings, region.edges[-1], color=colour, label=label)
    axes.set(yscale="log", xlabel="squeezing before loss (dB)", ylabel="largest κ within 1e6 shots", xlim=(0, 35))
    axes.legend(frameon=False)
    return figure


def failing_total(matrix: np.ndarray, pointer: object, channel: str) -> float:
    """The total over one shot at which the joint engine's bias in log det is 1%."""
    allowed = 0.01 * abs(np.linalg.slogdet(matrix)[1])

    def excess(logarithm: float) -> float:
        noise = cvqpe.Noise(**{channel: math.exp(logarithm)})
        return math.log(
            abs(cvqpe.logdet(matrix, pointer=pointer, noise=noise, shots=10**5, seed=0).unmodeled_bias) / allowed
        )

    return math.exp(brentq(excess, math.log(1e-3), math.log(3), xtol=0.02))


def thresholds() -> str:
    """Each pointer keeps the settings that it chooses for 1%, in one stage, on a perfect register."""
    matrix, rows = as_operator(SMALL, []).dense(), []
    pointers = {f"qumode, {db} dB": cvqpe.FockPointer(squeezing_db=db) for db in (0, 10)}
    for label, free in (pointers | {"digital, sine": cvqpe.DigitalPointer()}).items():
        chosen = max(cvqpe.logdet(matrix, pointer=free, stages=1, seed=0).stages, key=lambda stage: stage.shots).pointer
        if bits := chosen.bits:
            fixed, coupling, label = (
                cvqpe.DigitalPointer(bits=bits),
                2 * math.pi * (2**bits - 1),
                f"{label}, {bits} bits",
            )
        else:
            fixed = cvqpe.FockPointer(squeezing_db=free.squeezing_db, coupling=(coupling := chosen.coupling))
        totals = [failing_total(matrix, fixed, channel) for channel in ("register_dephasing", "register_depolarizing")]
        costs = resources(cvqpe.logdet(matrix, pointer=fixed, seed=0), sparsity=5)
        gates = costs.two_qubit_gates / costs.shots
        rows.append((label, number(coupling, 3), *map(number, totals), number(totals[1] / gates, 1)))
    return table(("pointer", "coupling", "dephasing per shot", "resets per shot", "error per gate"), rows)


def scaling() -> str:
    """The shortest T2, in units of 1/g, for which a plan is feasible, with an otherwise perfect 10 dB pointer."""
    rows = []
    for kappa in (10, 100, 1000):
        row = [kappa]
        for size in (2**10, 2**50):

            def excess(logarithm: float, size: int = size, kappa: int = kappa) -> float:
                device = Device("").having(coupling_rate_hz=1 / (2 * math.pi), register_t2_s=math.exp(logarithm))
                plan = cvqpe.plan(size=size, kappa=2, hardware=device, max_shots=10**8, max_time=1e30)
                return math.log((plan.max_kappa or 1) / kappa)

            guess = math.log(kappa * math.log2(size))
            row.append(grouped(math.exp(brentq(excess, guess - 3, guess + 4, xtol=0.1))))
        rows.append(row)
    return table(("κ", "g·T2, n = 2^10", "g·T2, n = 2^50"), rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("paths", nargs="*", type=Path, metavar="MATRIX")
    parser.add_argument("--only", choices=["matrices", "reach", "thresholds", "scaling", "squeezing"])
    parser.add_argument("--output", type=Path, default=PROJECT / "docs", metavar="DIR")
    given = parser.parse_args()
    warnings.simplefilter("ignore", cvqpe.CvqpeWarning)  # register noise is what is studied
    parts = {"matrices": partial(matrices, given.paths)} if given.paths else {}
    parts |= {"reach": reach, "thresholds": thresholds, "scaling": scaling}
    measured = {name: measure() for name, measure in parts.items() if given.only in (None, name)}
    page = (PROJECT / "docs/feasibility.md").read_text(encoding="utf-8")
    for name, text in measured.items():
        before, after = page.split(mark := f"<!-- {name} -->")
        page = f"{before}{mark}\n\n{text}\n\n{after[after.index('<!-- end -->') :]}"
    (given.output / "figures").mkdir(parents=True, exist_ok=True)
    (given.output / "feasibility.md").write_text(page, encoding="utf-8")
    if given.only in (None, "squeezing"):
        optimum().savefig(given.output / "figures/feasibility-squeezing.png", dpi=90)


if __name__ == "__main__":
    main()
