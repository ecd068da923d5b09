"""The result of `analyze` and `measure`, and the checks of a laboratory's readouts that go into it."""

import math
from collections.abc import Callable
from dataclasses import asdict, dataclass, replace
from typing import Annotated, Any, NamedTuple

from cvqpe.core.errors import InputError
from cvqpe.estimation.brackets.traces import KnownMoments
from cvqpe.estimation.estimate import Estimate
from cvqpe.estimation.functions import LOG, SpectralFunction
from cvqpe.estimation.outcome import Outcome
from cvqpe.estimation.readouts import Readouts
from cvqpe.estimation.run import Run
from cvqpe.estimation.transforms import MeanTransform
from cvqpe.laboratory.calibration import Calibration, Correction
from cvqpe.laboratory.forecast import Forecast
from cvqpe.laboratory.monitor import Findings
from cvqpe.laboratory.settings import Settings
from cvqpe.laboratory.traces import contradicted, stated_moments
from cvqpe.options.declaration import Option
from cvqpe.pointers.report import PointerReport
from cvqpe.pointers.response import Response
from cvqpe.sums.quantities import FUNCTIONS, Quantity
from cvqpe.sums.result import Record, summary

REGISTER_NOISE = "Register noise mixes eigenvalues within a shot. The interval does not cover the bias from that."
_CROSSED = (
    "No spectrum gives these readouts with the stated pointer: the interval's lower limit is above its upper one. The "
    "interval does not hold. Check the squeezing, the noise and the units."
)

PlannedFunction = Annotated[
    str | Callable[[Any], Any] | None,
    Option(f"f: one of {FUNCTIONS}. Python also takes a callable.", "F", shown="the plan's, or log", examples=["log"]),
]


@dataclass(frozen=True)
class Checks:
    """Each is False if the readouts contradict that assumption of the interval. A warning then says how.

    The last three are None unless there were several settings, traces, or a calibration's files.
    """

    independent: bool
    within_bounds: bool
    peak_width: bool
    one_spectrum: bool | None = None
    traces: bool | None = None
    calibration_shape: bool | None = None

    def _failed(self) -> str:
        return ", ".join(name.replace("_", " ") for name, passed in asdict(self).items() if passed is False)


@dataclass(frozen=True, kw_only=True, eq=False)
class LaboratoryRecord(Record):
    """What a plot needs to predict each histogram: the counted readouts of each response, and the calibration."""

    readouts: dict[Response, Readouts]
    correction: Correction


@dataclass(frozen=True, kw_only=True, repr=False)
class RecordedEstimate(Estimate):
    """An estimate from a laboratory's readouts.

    Attributes:
        noise_as_given: the finest stage's noise figures and the uncertainties, in `units`. `pointer.noise` has ħ = 1.
        calibration_error: the part of `bias_bound` that is owed to an uncertain gain, width and offset.
        calibration: what the vacuum trace, the references and the zero-coupling run showed, if any was given.
    """

    units: str | None
    noise_as_given: dict[str, float] | None
    calibration_error: float
    calibration: Calibration | None
    checks: Checks

    def to_dict(self) -> dict[str, Any]:
        return super().to_dict() | {"seed": self.seed}

    def _caveat(self) -> str:
        return "does not hold, as a check failed" if self.checks._failed() else super()._caveat()

    def _own_rows(self) -> list[tuple[str, str]]:
        rows = []
        if self.calibration_error:
            rows.append(("calibration error", f"{self.calibration_error:.3g}, as part of the bias bound"))
        failed = self.checks._failed()
        verdict = f"FAILED: {failed}. The interval does not hold" if failed else "passed"
        return [*rows, *(self.calibration.rows() if self.calibration else []), ("checks", verdict)]

    def _origin(self) -> str:
        return "recorded" if self.engine == "recorded" else f"simulated by the {self.engine} engine"

    def _setting_rows(self) -> list[tuple[str, str]]:
        *rows, matrix, _ = (row for row in super()._setting_rows() if row[0] != "noise")
        figures = (f"{name.replace('_', ' ')} {value:.4g}" for name, value in (self.noise_as_given or {}).items())
        noise = [("noise", ", ".join(figures))] if self.noise_as_given else []
        parts = f"{self.method} method", self._origin(), self.seed is not None and f"seed {self.seed}", self.units
        return [*rows, *noise, matrix, ("run", ", ".join(filter(None, parts)))]


class WantedSum(NamedTuple):
    """f, the way from its mean to the result, and the spectrum's moments if traces were given."""

    function: SpectralFunction
    transform: MeanTransform
    moments: KnownMoments | None

    @classmethod
    def of(cls, quantity: Quantity, known: Settings, traces: Any, method: str) -> "WantedSum":
        n, bounds = known.whole("size", 1, 1e100) or 1, known.bounds(quantity.domain)
        function, transform = quantity.within(n, bounds)
        if traces is not None and method == "paper":
            raise InputError("The paper's method has no use for the traces.\nLeave out --traces or --method.")
        moments = None if traces is None else stated_moments(traces, n, bounds)
        return cls(function, _unscaled(transform, known, function == LOG), moments)


def _unscaled(transform: MeanTransform, known: Settings, is_logdet: bool) -> MeanTransform:
    if not known.values.keys() & {"precondition", "logdet_offset"}:
        return transform
    if not is_logdet:
        raise InputError(
            "These readouts are of the preconditioned matrix, and only log det can undo that scaling.\n"
            "Use --function log, or record without --precondition."
        )
    if "logdet_offset" not in known.values:
        raise InputError("A preconditioned matrix needs logdet_offset.\nGive the log det that the scaling took out.")
    return replace(transform, offset=transform.offset + known.number("logdet_offset", -math.inf))


class CheckedRun:
    """A finished run on a laboratory's readouts, with the `findings` of their checks.

    Attributes:
        alarms: the warnings of the checks that failed. Any of them voids the interval.
    """

    def __init__(
        self, outcome: Outcome, moments: KnownMoments | None, correction: Correction, findings: Findings
    ) -> None:
        self.outcome, self._correction = outcome, correction
        self.forecast = Forecast(outcome.run, moments, correction.limits)
        found = findings._asdict() | {
            "independent": findings.independent + correction.unsteady,
            "traces": moments and contradicted(moments, outcome.run, correction.limits),
            "calibration_shape": correction.report and correction.misfits,
        }
        if outcome.run.is_contradictory and not any(found.values()):  # any other fault would explain it
            found["peak_width"] = [_CROSSED]
        # A faulty calibration comes first, since it can make sound readouts fail their checks.
        self.alarms = [*correction.misfits]
        self.alarms += [warning for each in found.values() for warning in each or () if warning not in self.alarms]
        self._checks = Checks(**{name: not each for name, each in found.items() if each is not None})

    def fields(
        self,
        transform: MeanTransform,
        known: Settings,
        stated: Callable[[Response], Response],
        finished: Callable[[Response, PointerReport], PointerReport] = lambda response, report: report,
    ) -> dict[str, Any]:
        """Those of a `RecordedEstimate` that the readouts decide, and the finest stage's settings, `known`.

        `stated` undoes the correction of a response, and `finished` has the last word on its report.
        """
        run, moments = self.outcome.run, _seen_moments(self.outcome.run)

        def report(response: Response) -> PointerReport:
            return finished(response, replace(stated(response).report(*moments), resolution=response.resolution))

        fields = summary(self.outcome, run, transform, report)
        return fields | {
            "converged": self.outcome.converged and not self.alarms,
            "known_traces": self._checks.traces is not None or None,
            "units": None if run.finest.discrete else known.units,
            "noise_as_given": known.figures() or None,
            "calibration_error": transform.effect(self.forecast.calibration_error, run.mean),
            "calibration": self._correction.report,
            "checks": self._checks,
            "_record": LaboratoryRecord(
                **vars(fields["_record"]), readouts=dict(run.readouts), correction=self._correction
            ),
        }


def _seen_moments(run: Run) -> tuple[float, float]:
    """About the spectrum's mean and variance, by the stage with the most readouts. They give the mean photons."""
    response, readouts = max(run.readouts.items(), key=lambda each: each[1].shots)
    (low, high), reach = response.bounds, 8 * response.resolution
    seen = response.lattice.centers(readouts.bins).clip(low - reach, high + reach)
    weights = readouts.counts / readouts.shots
    mean = float(weights @ seen)
    return mean, float(weights @ (seen - mean) ** 2) - response.blur
