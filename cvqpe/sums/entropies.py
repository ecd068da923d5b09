"""The entropy of a density matrix, and what it costs in copies of the state."""

import math
from dataclasses import dataclass
from typing import Annotated, Unpack

from cvqpe.estimation.estimate import Estimate
from cvqpe.estimation.run import Run
from cvqpe.options.boundary import public
from cvqpe.options.declaration import Option
from cvqpe.simulation.backend import SimulatedExperiment, SimulatedStage
from cvqpe.simulation.engines.swaps import SwapEvolution
from cvqpe.simulation.setup import Matrix
from cvqpe.sums.job import Job, SumOptions
from cvqpe.sums.quantities import UNITS, state_entropy

# Tuning: these set the copies that are advised. The bias of those used is measured.
_SWAP_SHARE = 0.25  # of the target's half-width
_ASYMPTOTIC = 1000  # copies per t², from which their bias falls as 1/copies


@dataclass(frozen=True)
class Copies:
    """Copies of ρ that one shot consumes, if the coupling is made by density matrix exponentiation.

    Attributes:
        bound: 4t²/δ (arXiv:2412.02134), with t the rms evolution time under ρ, and δ small enough to keep the bias
            within a quarter of the target's half-width.
        used: the number simulated.
        bias: how far that moved the result from the ideal coupling's. It is counted in `simulation_error`.
        needed: the number at which the bias, as measured on this state, is a quarter of the target's half-width.
    """

    bound: int
    used: int | None = None
    bias: float | None = None
    needed: int | None = None


@dataclass(frozen=True, kw_only=True, repr=False)
class EntropyEstimate(Estimate):
    """An entropy. `copies` is None for the digital pointer."""

    copies: Copies | None

    def _own_rows(self) -> list[tuple[str, str]]:
        if (copies := self.copies) is None:
            return []
        if copies.used is None:
            return [("copies per shot", f"up to {copies.bound:.2g}, were the coupling made by partial swaps")]
        measured = f"{copies.used:,}, which bias the value by {copies.bias:.2g}"
        return [("copies per shot", f"{measured}; {copies.needed:.2g} are needed, and the bound is {copies.bound:.2g}")]


@public()
def entropy(
    rho: Matrix,
    *,
    renyi: Annotated[float, Option("α in Rényi's entropy, log(tr ρ^α)/(1 − α). 1 is von Neumann's.", "ORDER")] = 1.0,
    unit: Annotated[str, Option("Of the result and of --atol.", "NAME", choices=UNITS)] = "nats",
    copies: Annotated[
        int | None, Option("Couple through this many partial swaps with copies of the state.", "N", within=(1, 10**15))
    ] = None,
    **options: Unpack[SumOptions],
) -> EntropyEstimate:
    """Estimate the entropy −tr ρ·log ρ of a density matrix. For a nearly pure state, give an absolute target.

    With `copies`, the coupling is made as the paper proposes. The bias that this leaves is measured, and counted in the
    interval.

    An even mixture of two states has one bit:

    >>> import cvqpe
    >>> import numpy as np
    >>> round(cvqpe.entropy(np.diag([0.5, 0.5, 0, 0]), unit="bits", seed=0).value, 1)
    1.0
    """
    job = Job(rho, state_entropy(renyi, unit), {**options, "copies": copies})
    outcome = job.run()
    fields, report = job.fields(outcome), None
    if outcome.run.finest.squared_time is not None:
        report = Copies(_bound(job, outcome.run))
    if copies is not None:
        # Too few copies mislead the pilot, so the number needed is judged at the ideal coupling's settings.
        ideal = Job(job.setup.operator, job.quantity, {**options, "seed": job.setup.seed, "stages": 1})
        run, mean = ideal.run().run, outcome.run.mean
        assert isinstance(outcome.experiment, SimulatedExperiment)
        bias = job.transform.effect(max(abs(outcome.experiment.bias(side)) for side in outcome.run.bracket.sides), mean)
        report = Copies(_bound(ideal, run), copies, bias, _needed(ideal, run))
    if report and report.needed and report.used and report.needed > report.used and not outcome.converged:
        fields["warnings"] += (f"{copies} copies per shot are too few. Raise --copies to about {report.needed:.1e}.",)
    return EntropyEstimate(**fields, copies=report)


def _squared_time(run: Run) -> float:
    return run.finest.squared_time or 0.0


def _allowed(job: Job, run: Run) -> float:
    """The swaps' share of the error in the mean."""
    allowed = job.transform.allowed(job.target, run.mean) if job.target.wanted else run.half_width
    return _SWAP_SHARE * max(allowed, run.bias, 1e-15)


def _bound(job: Job, run: Run) -> int:
    return math.ceil(4 * _squared_time(run) * max(run.bracket.upper.scores[0].span / _allowed(job, run), 1))


def _needed(job: Job, run: Run) -> int:
    response, many = run.finest, math.ceil(_ASYMPTOTIC * _squared_time(run))
    swaps = SwapEvolution(job.setup.register.exact, response, many)
    stage = SimulatedStage(swaps, response)
    bias = max(abs(stage.bias(side.scores[0])) for side in run.bracket.sides)
    return max(1, math.ceil(bias * many / _allowed(job, run)))
