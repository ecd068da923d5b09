"""The result of `compare`: a row for each pointer and method."""

from dataclasses import asdict, dataclass
from typing import Any

from cvqpe.core.table import Tabulated, table
from cvqpe.estimation.estimate import Estimate, Stage
from cvqpe.planning.resources import Resources
from cvqpe.pointers.encoding import Encoding
from cvqpe.pointers.report import PointerReport

_HEADINGS = "ancilla", "stages", "shots", "time/shot", "total time", "× least", "half-width", "rmse", "covered"
_NOTICEABLE = 0.05  # of the target


@dataclass(frozen=True)
class Measured:
    """A row's behaviour over its seeds.

    Attributes:
        rmse: of the values from the reference.
        covered, converged: how many of the intervals held the reference, and how many met the target.
        half_width, total_rms_time: the means.
    """

    repeats: int
    rmse: float
    covered: int
    converged: int
    half_width: float
    total_rms_time: float


@dataclass(frozen=True, kw_only=True)
class ComparisonRow:
    """One pointer with one method.

    `estimate` is the run of median cost, and `stages` and `resources` are that run's. `pointer` and `encoding` are its
    finest stage's. A row that could not be simulated has a `reason` instead of `estimate` and `measured`, and the rest
    is a forecast.
    """

    method: str
    pointer: PointerReport
    encoding: Encoding
    stages: tuple[Stage, ...]
    resources: Resources
    estimate: Estimate | None = None
    measured: Measured | None = None
    reason: str | None = None

    @property
    def label(self) -> str:
        return self.pointer.window or self.pointer.kind

    @property
    def name(self) -> str:
        """The label, with the kind of ancilla."""
        return f"qumode, {self.label}" if self.resources.qumodes else f"qubits, {self.label} window"

    @property
    def total_time(self) -> float:
        """The total rms evolution time: the mean over the seeds, or the forecast."""
        return (self.measured or self.resources).total_rms_time

    def to_dict(self) -> dict[str, Any]:
        if self.estimate is not None and self.measured is not None:
            values = self.estimate.to_dict() | {"measured": asdict(self.measured)}
        else:
            values = {"value": None, "reason": self.reason, "method": self.method}
            values |= {"encoding": asdict(self.encoding), "pointer": self.pointer.to_dict()}
            values["stages"] = [stage.to_dict() for stage in self.stages]
        return values | {"resources": self.resources.to_dict()}

    def cells(self, least: float) -> list[str]:
        resources, measured, cutoff = self.resources, self.measured, self.pointer.cutoff
        qumode = f"{cutoff:.4g} levels" if cutoff else f"mode ≈ {resources.equivalent_qubits} qubits"
        ratio = self.total_time / least
        cells = [
            self.name,
            qumode if resources.qumodes else f"{resources.ancilla_qubits} qubits",
            str(sum(not stage.pilot_only for stage in self.stages)),
            f"{resources.shots:,}" if resources.shots < 10**7 else f"{resources.shots:.2e}",
            f"{resources.rms_time_per_shot:.3g}",
            f"{self.total_time:.2e}",
            f"{ratio:,.2f}" if ratio < 10 else f"{ratio:,.0f}",
        ]
        if measured is None:
            return [*cells, "not run", "", ""]
        half_width = f"{measured.half_width:.3g}" + ("" if measured.converged == measured.repeats else " missed")
        return [*cells, half_width, f"{measured.rmse:.3g}", f"{measured.covered}/{measured.repeats}"]


@dataclass(frozen=True, kw_only=True, repr=False)
class Comparison(Tabulated):
    """Every pointer and method at one accuracy. It prints as a table, and `to_dict` gives the CLI's JSON.

    Attributes:
        reference: what errors are measured from: the classical answer if `exact`, else the mean of all the runs.
        target: the absolute accuracy asked of every row. `corrected` meets it as the interval's half-width, and
            `paper` as an rms error.
        converged: whether every run that was made met it.
    """

    quantity: str
    rows: tuple[ComparisonRow, ...]
    reference: float
    exact: bool
    target: float
    confidence: float
    converged: bool
    n: int
    sparsity: int | None
    seed: int
    warnings: tuple[str, ...]

    def to_dict(self) -> dict[str, Any]:
        """Plain values that `json.dumps` accepts."""
        return vars(self) | {"rows": [row.to_dict() for row in self.rows], "warnings": list(self.warnings)}

    def __str__(self) -> str:
        register = f"n = {self.n:,} on {self.rows[0].resources.register_qubits} qubits"
        head = [
            (self.quantity, f"{self.reference:.8g}, {'exact' if self.exact else 'the mean of all runs'}; {register}"),
            ("target", f"± {self.target:.3g}: a {100 * self.confidence:.10g}% half-width, or for paper an rms error"),
            ("runs", f"seeds from {self.seed}; times are the register's rms evolution times, in units of 1/A"),
            ("stages", "shots and total time add over them and the pilots; ancilla and time/shot are the finest's"),
        ]
        simulated = max((row.estimate.simulation_error for row in self.rows if row.estimate), default=0) / self.target
        if simulated > _NOTICEABLE:
            head.append(
                ("simulation", f"its own error takes up to {simulated:.0%} of the target, which adds shots unevenly")
            )
        met = [row for row in self.rows if row.measured and row.measured.converged == row.measured.repeats]
        least = min(row.total_time for row in met or self.rows)
        grid = [row.cells(least) for row in self.rows]
        widths = [max(map(len, column)) for column in zip(("corrected", *_HEADINGS), *grid, strict=True)]

        def line(first: str, *rest: str) -> str:
            return "  ".join([first.ljust(widths[0]), *map(str.rjust, rest, widths[1:])]).rstrip()

        lines = [table(head)]
        for method in dict.fromkeys(row.method for row in self.rows):
            lines += ["", line(method, *_HEADINGS)]
            lines += [line(*cells) for row, cells in zip(self.rows, grid, strict=True) if row.method == method]
        reasons = [
            f"{'; '.join(f'{row.label}, {row.method}' for row in self.rows if row.reason == reason)}: {reason}"
            for reason in dict.fromkeys(row.reason for row in self.rows if row.reason)
        ]
        return "\n".join(lines + (["", "Not run, so their costs are forecasts:", *reasons] if reasons else []))
