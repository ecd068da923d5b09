"""What runs would cost on a quantum device, as bars on a logarithmic scale."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from cvqpe.planning.resources import Resources
from cvqpe.plotting.style import PALETTE, legend_below

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_TOTALS = {
    "shots": "shots",
    "total_rms_time": "rms evolution time",
    "total_longest_time": "longest evolution time",
    "controlled_u_calls": "controlled-U calls",
    "oracle_queries": "oracle queries (roughly)",
    "two_qubit_gates": "two-qubit gates (roughly)",
}


def ancilla_name(resources: Resources) -> str:
    ancilla = "1 qumode" if resources.qumodes else f"{resources.ancilla_qubits} qubits"
    return f"{ancilla} on a register of {resources.register_qubits} qubits"


def draw_resources(axes: "Axes", runs: Sequence[Resources], labels: Sequence[str]) -> None:
    keys, height = [key for key in _TOTALS if any(vars(run)[key] for run in runs)], 0.8 / len(runs)
    for rank, (run, label) in enumerate(zip(runs, labels, strict=True)):
        totals, places = [vars(run)[key] or np.nan for key in keys], np.arange(len(keys)) - 0.4 + (rank + 0.5) * height
        bars = axes.barh(places, totals, height, color=PALETTE[rank % len(PALETTE)], label=label, log=True)
        axes.bar_label(bars, fmt="%.2g", padding=3, size="small")
    axes.set_yticks(range(len(keys)), [_TOTALS[key] for key in keys])
    low, high = axes.get_xlim()
    axes.set(xlim=(min(low, 1), 10 * high), ylim=(len(keys) - 0.5, -0.5), xlabel="total over the run")
    legend_below(axes)
