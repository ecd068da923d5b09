"""The partition function, and the thermodynamics that follow from it."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Annotated, Any, Unpack, overload

import numpy as np

from cvqpe.core import checks, progress
from cvqpe.core.errors import InputError
from cvqpe.core.table import Tabulated, columns, plus_minus, table
from cvqpe.estimation.estimate import Estimate
from cvqpe.estimation.outcome import Outcome
from cvqpe.estimation.run import Run
from cvqpe.estimation.thermal import Derived, boltzmann, thermodynamics
from cvqpe.estimation.transforms import MeanTransform
from cvqpe.options.boundary import public
from cvqpe.options.declaration import Option
from cvqpe.simulation.setup import Matrix
from cvqpe.sums.job import Job, SumOptions
from cvqpe.sums.quantities import log_partition

# Tuning:
MOST_BETAS = 1000
_TOP_UPS = 12  # batches that may be added for a temperature that the coldest one's shots did not quite serve


@dataclass(frozen=True, kw_only=True, repr=False)
class ThermalEstimate(Estimate):
    """log Z at one β, with k_B = 1.

    The other quantities each have a `value`, an `interval` and a `stderr`. The target applies to log Z alone. There is
    no free energy at β = 0.
    """

    beta: float
    free_energy: Derived | None
    mean_energy: Derived
    heat_capacity: Derived
    thermal_entropy: Derived

    def _derived(self) -> list[tuple[str, str]]:
        names = "free_energy", "mean_energy", "heat_capacity", "thermal_entropy"
        results = {name.replace("_", " "): getattr(self, name) for name in names}
        return [(name, plus_minus(each.value, each.interval) if each else "-") for name, each in results.items()]

    def _own_rows(self) -> list[tuple[str, str]]:
        return [("beta", f"{self.beta:g}"), *self._derived()]


@dataclass(frozen=True, repr=False)
class ThermalCurve(Tabulated):
    """Estimates at several β from one set of readouts: `rows`, in the order asked for."""

    rows: tuple[ThermalEstimate, ...]

    @property
    def converged(self) -> bool:
        return all(row.converged for row in self.rows)

    @property
    def warnings(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(message for row in self.rows for message in row.warnings))

    def to_dict(self) -> dict[str, Any]:
        """Plain values that `json.dumps` accepts."""
        shared = {"shots": self.rows[0].shots, "seed": self.rows[0].seed, "converged": self.converged}
        return {"rows": [row.to_dict() for row in self.rows], **shared, "warnings": list(self.warnings)}

    def __repr__(self) -> str:
        first = self.rows[0]
        exact = ["exact log Z"] * (first.exact is not None)
        lines = [["beta", "log Z", *exact, *(name for name, _ in first._derived()), ""]]
        for row in self.rows:
            lines.append([f"{row.beta:g}", plus_minus(row.value, row.interval), *(f"{row.exact:.6g}" for _ in exact)])
            lines[-1] += [*(text for _, text in row._derived()), "" if row.converged else "target not met"]
        meaning = ("±", f"a {100 * first.confidence:.10g}% interval, for each number by itself")
        return f"{columns(lines)}\n\n{table([meaning, *first._setting_rows()])}"


@overload
def partition(H: Any, beta: float, **options: Unpack[SumOptions]) -> ThermalEstimate: ...
@overload
def partition(H: Any, beta: Iterable[float], **options: Unpack[SumOptions]) -> ThermalCurve: ...
@public()
def partition(
    H: Matrix,
    beta: Annotated[
        Any, Option("Inverse temperature. Several give a curve from the same readouts.", "B", flag_type=list[float])
    ],
    **options: Unpack[SumOptions],
) -> ThermalEstimate | ThermalCurve:
    """Estimate log Z of a Hamiltonian, with its energies, heat capacity and entropy. The target is relative on Z.

    Z = tr exp(−βH), and the target half-width of log Z is max(epsilon, atol).
    The shots needed go as n·Z(2β)/(Z(β)·epsilon)², which at low temperature is n/epsilon².

    For a sequence of β, all of one sign, the result has `rows`: an estimate for each.

    A spin with the energies ±1 has log Z = log(2·cosh β) and a mean energy of −tanh β:

    >>> import cvqpe
    >>> spin = cvqpe.partition([[0, 1], [1, 0]], beta=1, seed=0)
    >>> round(spin.value, 1), round(spin.mean_energy.value, 1)
    (1.1, -0.8)
    """
    is_single = not isinstance(beta, Iterable) or isinstance(beta, str) or getattr(beta, "ndim", 1) == 0
    betas = [
        checks.number("beta", each[()] if isinstance(each, np.ndarray) else each)
        for each in ([beta] if is_single else beta)
    ]
    if not 0 < len(betas) <= MOST_BETAS:
        raise InputError(f"There are {len(betas)} values of --beta.\nGive from 1 to {MOST_BETAS}.")
    if min(betas) < 0 < max(betas):
        raise InputError("--beta has both signs, which weigh opposite ends of the spectrum.\nRun the two apart.")
    # Z(2β)/Z(β)² grows with |β|, so the coldest needs the most shots as well as the finest pointer.
    coldest = max(betas, key=abs)
    job = Job(H, log_partition(coldest), options)
    outcome = job.run()
    summands = {each: boltzmann(job.transform.n, job.setup.register.bounds, each) for each in betas}
    with progress.task("Scoring the readouts at each temperature", 2 * len(summands)) as task:
        runs = {}
        for each, (weight, _) in summands.items():
            runs[each] = outcome.run if each == coldest else outcome.rescored(weight, outcome.rounds)
            task.done += 1
        for _ in range(_TOP_UPS if outcome.converged else 0):
            if all(_meets(job, runs[each], summands[each][1]) for each in runs) or not outcome.extend(0.2):
                break
            runs |= {each: outcome.rescored(summands[each][0], outcome.rounds) for each in runs if each != coldest}
        rows = {}
        for each, (_, transform) in summands.items():
            rows[each] = _row(job, outcome, runs[each], transform, each)
            task.done += 1
    return rows[coldest] if is_single else ThermalCurve(tuple(rows[each] for each in betas))


def _meets(job: Job, run: Run, transform: MeanTransform) -> bool:
    return not job.target.wanted or transform.is_met(job.target, *run.history[-1][1:])


def _row(job: Job, outcome: Outcome, run: Run, transform: MeanTransform, beta: float) -> ThermalEstimate:
    if job.method == "corrected" and job.target.wanted:
        if _meets(job, run, transform):
            outcome = replace(outcome, converged=True, warnings=[])
        else:
            miss = outcome.explain(run, transform)
            outcome = replace(outcome, converged=False, warnings=[f"At beta = {beta:g}: {miss}"])
    fields = job.fields(outcome, (log_partition(beta), run, transform))
    free = None
    if beta and math.isfinite(max(map(abs, fields["interval"])) / beta):
        ends = [-end / beta for end in fields["interval"]]
        free = Derived.within(-fields["value"] / beta, ends, fields["stderr"] / abs(beta), (-math.inf, math.inf))
    fields |= thermodynamics(outcome, run, transform.n)
    return ThermalEstimate(**fields, beta=beta, free_energy=free)
