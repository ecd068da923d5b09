"""A plan, as a table and as JSON."""

import textwrap
from dataclasses import asdict, dataclass, field
from typing import Any

from cvqpe.core.table import Tabulated, columns, table
from cvqpe.devices.equipment import as_objects
from cvqpe.devices.saved_plan import VERSION
from cvqpe.estimation.estimate import Stage
from cvqpe.estimation.trotter_report import TrotterReport
from cvqpe.planning.advice import Improvement
from cvqpe.planning.calibration import PlannedCalibration
from cvqpe.planning.frontier import FINEST
from cvqpe.planning.resources import Resources
from cvqpe.planning.verdict import Verdict
from cvqpe.pointers.encoding import Encoding
from cvqpe.pointers.report import PointerReport

_SHOWN_IMPROVEMENTS = 4
_SPANS = (
    (3.15576e7, "years"),
    (86400, "days"),
    (3600, "h"),
    (60, "min"),
    (1, "s"),
    (1e-3, "ms"),
    (1e-6, "µs"),
    (1e-9, "ns"),
)


@dataclass(frozen=True, kw_only=True)
class PlannedStage(Stage):
    """What a laboratory sets for one stage, and what it should see. Readouts have ħ = 1.

    Attributes:
        duration: the seconds that the coupling lasts, if the device gives `coupling_rate_hz`.
        readout_range: the mean readouts of the lower and the upper bound. Every peak lies between them.
        peak_width: the rms width of one eigenvalue's readouts, at the lower bound.
        trotter: the coupling as a circuit, if the matrix has a short Pauli sum.
    """

    duration: float | None
    readout_range: tuple[float, float]
    peak_width: float
    trotter: TrotterReport | None

    def to_dict(self) -> dict[str, Any]:
        seen = {"duration": self.duration, "readout_range": list(self.readout_range), "peak_width": self.peak_width}
        return super().to_dict() | seen | ({"trotter": self.trotter.to_dict()} if self.trotter else {})


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Plan(Tabulated):
    """Whether a device can meet a target, and how. If it cannot, the figures are those of its best attempt.

    Attributes:
        stages: from coarse to fine. Their shots add up to `shots`. `pointer` and `blur` are the finest's.
        calibration: the shots to calibrate on, beside those.
        device, uncertainties: the figures that the plan was made for, by the names of their keys or options.
        target, error: the half-width allowed and the one expected, in the units of the sum.
        error_budget: that half-width by source. The parts add up to `error`. If a plan is infeasible only because it
            has too little to spare, they include that safety margin.
        blur: each source's share of the variance of one eigenvalue's readout.
        run_time: in seconds, if the device gives `coupling_rate_hz` or `shot_overhead_s`.
        spectrum: how that was known: "exact", "sketch" (estimated from products with the matrix) or "worst case".
        command: the run that carries out a feasible plan. `options` is the same for Python.
    """

    feasible: bool
    quantity: str
    function: str | None
    n: int
    bounds: tuple[float, float]
    kappa: float | None
    spectrum: str
    precondition: str | None
    logdet_offset: float
    hardware: str | None
    device: dict[str, float]
    uncertainties: dict[str, float]
    shots: int
    run_time: float | None
    stages: tuple[PlannedStage, ...]
    calibration: PlannedCalibration
    pointer: PointerReport
    shift: float
    encoding: Encoding
    target: float
    error: float
    epsilon: float
    atol: float
    confidence: float
    error_budget: dict[str, float]
    blur: dict[str, float]
    resources: Resources
    assumptions: tuple[str, ...]
    command: str | None
    warnings: tuple[str, ...]
    _flat: dict[str, Any] = field(default_factory=dict)
    _verdict: Verdict

    @property
    def limited_by(self) -> str | None:
        """What stands in the way; or for a feasible log det, what will as κ grows. None if nothing does."""
        return self._verdict.limited_by

    @property
    def reason(self) -> str | None:
        """`limited_by` in a sentence. It also says if no device would do."""
        return self._verdict.reason

    @property
    def requirements(self) -> dict[str, float] | None:
        """For an infeasible plan, about the least changes to the device's figures that together would make it feasible.

        None if it is feasible already, or if no device would do.
        """
        return self._verdict.requirements

    @property
    def max_kappa(self) -> float | None:
        """For log det, the largest condition number within reach. None if there is none."""
        return self._verdict.max_kappa

    @property
    def improvements(self) -> tuple[Improvement, ...]:
        """The device's figures that would help if they were twice as good, best first."""
        return self._verdict.improvements

    @property
    def options(self) -> dict[str, Any]:
        """The keywords that run the plan: `cvqpe.logdet(A, **plan.options)`, or `spectral_sum` with its function."""
        return as_objects(self._flat)

    def _saved(self) -> dict[str, Any]:
        """The part of `to_dict` that needs no further search. It has all that is read back."""
        values = {key: value for key, value in vars(self).items() if not key.startswith("_")}
        parts = {key: values[key].to_dict() for key in ("calibration", "pointer", "resources")}
        lists = {key: list(values[key]) for key in ("bounds", "assumptions", "warnings")}
        stages = [stage.to_dict() for stage in self.stages]
        return {"version": VERSION, **values, **parts, **lists, "stages": stages, "encoding": asdict(self.encoding)}

    def to_dict(self) -> dict[str, Any]:
        """Plain values that `json.dumps` accepts. They are a saved plan, which the option `plan` reads back."""
        verdict = {key: getattr(self, key) for key in ("feasible", "limited_by", "reason", "max_kappa", "requirements")}
        improvements = [improvement.to_dict() for improvement in self.improvements]
        return {"version": VERSION, **verdict, **self._saved(), "improvements": improvements}

    def _summary(self) -> list[tuple[str, str]]:
        pointer, costs, most = self.pointer, self.resources, self.device["squeezing_db"]
        size = f"2^{costs.register_qubits}" if self.n == 2**costs.register_qubits > 10**6 else f"{self.n:.7g}"
        size = f"n = {size} ({costs.register_qubits} qubit{'s' * (costs.register_qubits != 1)})"
        shape = f"κ = {self.kappa:.3g}" if self.kappa else f"bounds [{self.bounds[0]:.3g}, {self.bounds[1]:.3g}]"
        spare = f" (of {most:.3g})" if most - (pointer.squeezing_db or 0) > 0.1 else ""
        relative = f" (ε = {self.epsilon:g})" if self.target > self.atol else ""
        is_far = not self.feasible and 0 < 2 * (self.max_kappa or 0) < (self.kappa or 0)
        where, photons = f" on {self.hardware}" * bool(self.hardware), f"{pointer.peak_photons:.3g} photons"
        if self.feasible and "max_photons" not in self.device:
            where += f", if the mode can hold {photons}"
        shifted = "" if self.spectrum == "worst case" else ", for this matrix less a multiple of I"
        needs = ", ".join(f"{key} = {value:g}" for key, value in (self.requirements or {}).items())
        calibration, (low, high) = self.calibration, self.calibration.reference_eigenvalues
        references = f"{_count(calibration.reference_shots)} each of eigenstates near {low:.3g} and {high:.3g}"
        rows = [
            ("verdict", ("feasible" if self.feasible else "infeasible") + where),
            ("problem", f"{self.quantity} to ± {self.target:.3g}{relative}; {size}, {shape}"),
            ("largest κ", kappa_text(self.max_kappa) + shifted if self.max_kappa else ""),
            (
                "that is set by" if self.feasible else "limited by",
                f"{self.limited_by}: {self.reason}" if self.limited_by else "",
            ),
            ("", "That is the first limit met as κ grows. This far out, others may bind too." if is_far else ""),
            ("feasible with", needs),
            ("best attempt", "" if self.feasible else f"± {self.error:.3g}, with the settings below"),
            ("squeezing", f"{pointer.squeezing_db:g} dB{spare}, before any loss"),
            ("encoding", self.encoding.formula()),
            ("photons", f"{pointer.mean_photons:.3g} on average, {pointer.peak_photons:.3g} at most"),
            ("shots", f"{self.shots:,}"),
            ("run time", "" if self.run_time is None else duration(self.run_time)),
            ("calibration", f"{_count(calibration.vacuum_shots)} shots of vacuum, or {references}" * self.feasible),
            *(row for row in costs.rows() if row[0] in ("rms evolution time", "two-qubit gates")),
        ]
        return [row for row in rows if row[1]]

    def _stages(self) -> str:
        lines = [("stage", "coupling", "lasts", "shots", "readouts (ħ = 1)", "peak width", "resolution")]
        for number, stage in enumerate(self.stages, 1):
            lasts, (low, high) = duration(stage.duration) if stage.duration else "", stage.readout_range
            seen = f"{low:.4g} to {high:.4g}", f"{stage.peak_width:.3g}", f"{stage.pointer.resolution:.3g}"
            lines.append((f"  {number}", f"{stage.pointer.coupling:g}", lasts, f"{stage.shots:,}", *seen))
        return columns([line if self.stages[0].duration else (*line[:2], *line[3:]) for line in lines])

    def _budget(self) -> str:
        lines = [("error budget", "±", "of the target", "of the readout's variance")]
        for source, error in self.error_budget.items():
            blur = f"{self.blur[source]:.0%}" if source in self.blur else ""
            if error > 5e-4 * self.error or self.blur.get(source, 0) > 5e-3:
                lines.append((f"  {source}", f"{error:.3g}", _percent(error / self.target), blur))
        return columns([*lines, ("  in all", f"{self.error:.3g}", _percent(self.error / self.target), "")])

    def _advice(self) -> str:
        if not self.improvements:
            return "No single figure, made twice as good, helps noticeably."
        what = "error" if not self.feasible else "total coupling" if self.run_time is None else "run time"
        lines = [("improve first", "largest κ", what, "")]
        for item in self.improvements[:_SHOWN_IMPROVEMENTS]:
            change = f"  {item.figure} {item.before:.4g} → {item.after:.4g}"
            verdict = "feasible" if item.feasible and not self.feasible else ""
            gain = f"÷ {item.gain:.3g}" if item.gain > 1.005 and not verdict else ""
            lines.append((change, kappa_text(item.max_kappa) if item.max_kappa else "", gain, verdict))
        has_reach = len({item.max_kappa for item in self.improvements} | {self.max_kappa}) > 1
        return columns([line if has_reach else (line[0], *line[2:]) for line in lines])

    def __str__(self) -> str:
        assumed = (textwrap.fill(text, 118, initial_indent="  ", subsequent_indent="    ") for text in self.assumptions)
        parts = [table(self._summary()), self._stages(), self._budget(), self._advice()]
        parts += ["\n".join(("assumed", *assumed))] * bool(self.assumptions)
        return "\n\n".join(parts + [f"to simulate it\n  {self.command}"] * bool(self.command))


def duration(seconds: float) -> str:
    size, unit = next((span for span in _SPANS if seconds >= span[0]), _SPANS[-1])
    return f"{seconds / size:.3g} {unit}"


def kappa_text(kappa: float) -> str:
    return f"{kappa:.3g}" if kappa < 0.99 / FINEST else f"{1 / FINEST:g} or more"


def _count(shots: int) -> str:
    return f"{shots:,}" if shots < 10**9 else f"{shots:.2g}"


def _percent(share: float) -> str:
    return f"{share:.1%}" if share < 10 else f"{share:.3g}×" if share < 1e9 else ""
