"""The result that users get."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, fields, is_dataclass
from typing import Any

from cvqpe.core.table import Tabulated, columns, plus_minus, table, to_error
from cvqpe.estimation.trotter_report import TrotterReport
from cvqpe.pointers.encoding import Encoding
from cvqpe.pointers.report import PointerReport

# Tuning: the most lines that the counted stages take in a table.
_MOST_LINES = 6


@dataclass(frozen=True)
class Stage:
    """One setting of the pointer, and all the shots that were taken at it.

    Attributes:
        pilot_only: True if its shots only served to choose the settings, so that none of them is in the interval.
    """

    shots: int
    pointer: PointerReport
    encoding: Encoding
    pilot_only: bool = field(default=False, kw_only=True)

    def to_dict(self) -> dict[str, Any]:
        return {"shots": self.shots, "pointer": self.pointer.to_dict(), "encoding": _plain(self.encoding)}


@dataclass(frozen=True, kw_only=True, repr=False)
class Estimate(Tabulated):
    """A spectral sum with its error budget. It prints as a short table, and `to_dict` gives the CLI's JSON.

    Attributes:
        quantity: what was estimated.
        value: the estimate.
        interval: holds the true value with probability at least `confidence`. It covers shot noise, bias and the
            simulator's error together, and need not be symmetric about `value`.
        stderr: the shots' standard error alone. It is too small when rare eigenvalues were missed; the interval
            is not.
        bias_bound: the most that the pointer can bias the value, on the spectrum seen.
        simulation_error: a bound on the error from the engine's probes, polynomial degree and rounding.
        unmodeled_bias: with register noise or a device that differs from its calibration, how far that moves the
            value, as the simulator measures it. `value` keeps this bias, and the interval is widened by its size.
        shots: every shot taken, including the `setup_shots` that only served to choose the settings.
        converged: whether the target was met. For recorded readouts, every check must have passed too.
        bounds: those on the spectrum that the estimator assumed, after any preconditioning.
        bounds_assumed: True if they were the user's, and the matrix was too large to prove them.
        stages: every setting that was used, from coarse to fine, pilots included.
        pointer, encoding: those of the finest stage.
        known_traces: True if tr A and tr A² were used beside the readouts.
        trotter: the circuit that made the coupling, if one did, with its bias.
        exact: the classical answer, if it was asked for.
        restarts, clipped_readouts: for the paper's method, how often it began again with a finer pointer, and how
            many readouts it had to move into range.
        paper_bound: for that method, the paper's own bound on the rms error, with Δ taken from the readouts.
    """

    quantity: str
    value: float
    interval: tuple[float, float]
    stderr: float
    bias_bound: float
    simulation_error: float
    confidence: float
    shots: int
    setup_shots: int
    converged: bool
    n: int
    bounds: tuple[float, float]
    method: str
    engine: str
    seed: int
    warnings: tuple[str, ...]
    encoding: Encoding
    pointer: PointerReport
    stages: tuple[Stage, ...] = ()
    bounds_assumed: bool | None = None
    known_traces: bool | None = None
    precondition: str | None = None
    exact: float | None = None
    unmodeled_bias: float | None = None
    restarts: int | None = None
    clipped_readouts: int | None = None
    paper_bound: float | None = None
    trotter: TrotterReport | None = None
    _record: Any = field(default=None, repr=False, compare=False)

    def to_dict(self) -> dict[str, Any]:
        """Plain values that `json.dumps` accepts. Keys that do not apply are left out."""
        values = {item.name: getattr(self, item.name) for item in fields(self) if item.name != "_record"}
        return {key: _plain(value) for key, value in values.items() if value is not None}

    def _caveat(self) -> str:
        """What must be said wherever the interval is shown, if anything."""
        return "" if self.converged else "target not met"

    def _own_rows(self) -> list[tuple[str, str]]:
        """Those that only this kind of sum has."""
        return []

    def _setting_rows(self) -> list[tuple[str, str]]:
        scaling = f" after {self.precondition} scaling" if self.precondition else ""
        setup = f", {self.setup_shots:,} of them to choose the settings" if self.setup_shots else ""
        within = "assumed within" if self.bounds_assumed else "within"
        return [
            ("shots", f"{self.shots:,}{setup}"),
            *_stage_rows(self.stages),
            *([("known traces", "tr A and tr A² were used, which is classical help")] if self.known_traces else []),
            *(self.trotter.rows() if self.trotter else []),
            *self.pointer.rows(),
            ("matrix", f"n = {self.n:,}, spectrum {within} [{self.bounds[0]:.4g}, {self.bounds[1]:.4g}]{scaling}"),
            ("run", f"{self.method} method, {self.engine} engine, seed {self.seed}"),
        ]

    def __str__(self) -> str:
        low, high = self.interval
        half_width = max(self.value - low, high - self.value)
        # Limits are rounded outwards, so that the printed interval is never narrower than the true one.
        limits = f"[{to_error(low, half_width, math.floor)}, {to_error(high, half_width, math.ceil)}]"
        rows = [
            (self.quantity, plus_minus(self.value, self.interval)),
            (f"{100 * self.confidence:.10g}% interval", f"{limits}  {self._caveat()}".rstrip()),
        ]
        if self.exact is not None:
            place = "inside" if low <= self.exact <= high else "OUTSIDE"
            rows.append(("exact", f"{to_error(self.exact, half_width)}, {place} the interval"))
        noise = max(half_width - self.bias_bound - self.simulation_error - abs(self.unmodeled_bias or 0), 0)
        rows += [
            ("shot noise", f"{noise:.3g} (standard error {self.stderr:.3g})"),
            ("bias bound", f"{self.bias_bound:.3g}"),
            ("simulation error", f"{self.simulation_error:.3g}"),
        ]
        if self.unmodeled_bias is not None:
            rows.append(("unmodeled bias", f"{self.unmodeled_bias:+.3g}"))
        if self.paper_bound is not None:
            rows.append(("paper's bound", f"{self.paper_bound:.3g} on the rms error"))
        return table([*rows, *self._own_rows(), *self._setting_rows()])


def _stage_rows(stages: Sequence[Stage]) -> list[tuple[str, str]]:
    """A line for each counted stage, and one for all the pilots. Of many stages, the middle ones share a line."""
    if len(stages) < 2:
        return []
    counted = [stage for stage in stages if not stage.pilot_only]
    pilots = [stage for stage in stages if stage.pilot_only]
    groups = [([stage], "") for stage in counted]
    if len(groups) > _MOST_LINES:
        middle = slice(2, 3 - _MOST_LINES)
        groups[middle] = [(counted[middle], f"{len(counted[middle])} stages")]
    if pilots:
        groups.append((pilots, "pilot only"))
    names = list(stages[-1].pointer.stage_figures())
    lines = [["shots", *names, ""]]
    for group, remark in groups:
        first, last = group[0].pointer.stage_figures(), group[-1].pointer.stage_figures()
        ranges = (" to ".join(dict.fromkeys(each.get(name, "-") for each in (first, last))) for name in names)
        lines.append([f"{sum(stage.shots for stage in group):,}", *ranges, remark])
    others = f", and {len(pilots)} more for pilots only" if pilots else ""
    heading = "stages", f"{len(counted)} counted{others}; the pointer below is the finest"
    return [heading, *(("", line) for line in columns(lines).splitlines())]


def _plain(value: Any) -> Any:
    if isinstance(value, PointerReport | Stage):
        return value.to_dict()
    if is_dataclass(value):
        return {key: _plain(item) for key, item in vars(value).items() if item is not None}
    return [_plain(item) for item in value] if isinstance(value, tuple) else value
