"""From a method's outcome to the fields of an `Estimate`, whatever the backend."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from cvqpe.core.arrays import Floats, Integers
from cvqpe.estimation.estimate import Stage
from cvqpe.estimation.outcome import Outcome
from cvqpe.estimation.run import Run
from cvqpe.estimation.transforms import MeanTransform
from cvqpe.pointers.report import PointerReport
from cvqpe.pointers.response import Response


@dataclass(frozen=True, eq=False)
class Histogram:
    """One stage's counted readouts, in A's units."""

    readouts: Floats
    counts: Integers | Floats  # or probabilities, if they are predicted
    bin_width: float
    resolution: float


@dataclass(frozen=True, eq=False)
class Record:
    """What a plot of an estimate shows."""

    histograms: tuple[Histogram, ...]  # from coarse to fine
    history: Floats  # a row per round: shots, value, low, high
    spectrum: tuple[Floats, Floats] | None = None  # nodes and weights, from the simulator
    sparsity: int | None = None  # the matrix's, for counting resources


def _coarse_to_fine(responses: Iterable[Response]) -> list[Response]:
    return sorted(responses, key=lambda response: -response.nominal_width)


def finest_response(outcome: Outcome) -> Response:
    """The finest that was used, in a pilot too, since a device must reach it."""
    return _coarse_to_fine(outcome.shots)[-1]


def summary(
    outcome: Outcome, run: Run, transform: MeanTransform, report: Callable[[Response], PointerReport]
) -> dict[str, Any]:
    """`run` is the outcome's own, or one for another function on the same readouts."""
    history = np.array([(look.shots, *transform.result(*look[1:])) for look in run.history])
    _, value, low, high = map(float, history[-1])
    stages = tuple(
        Stage(outcome.shots[each], report(each), each.encoding, pilot_only=each not in run.readouts)
        for each in _coarse_to_fine(outcome.shots)
    )
    histograms = tuple(
        Histogram(
            each.lattice.centers(run.readouts[each].bins), run.readouts[each].counts, each.lattice.step, each.resolution
        )
        for each in _coarse_to_fine(run.readouts)
    )
    bound = outcome.paper_bound if run is outcome.run else None
    return {
        "value": value,
        "interval": (low, high),
        "stderr": transform.effect(run.stderr, run.mean),
        "bias_bound": transform.effect(run.bias, run.mean),
        "simulation_error": transform.effect(max(run.error.largest - abs(run.error.unmodeled), 0), run.mean),
        "shots": outcome.shots.total(),
        "setup_shots": outcome.setup_shots,
        "converged": outcome.converged,
        "n": transform.n,
        "bounds": tuple(run.finest.bounds),
        "stages": stages,
        "encoding": stages[-1].encoding,
        "pointer": stages[-1].pointer,
        "restarts": outcome.restarts,
        "clipped_readouts": outcome.clipped_readouts,
        "paper_bound": None if bound is None else transform.effect(bound, run.mean),
        "_record": Record(histograms, history),
    }
