"""One shot as a block diagram. The gates themselves are drawn by the library of `Circuit.program()`."""

from typing import TYPE_CHECKING

from cvqpe.circuits.export import Circuit
from cvqpe.plotting.style import READOUT

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def draw_circuit(axes: "Axes", circuit: Circuit) -> None:
    pointer, trotter, encoding = circuit.pointer, circuit.trotter, circuit.encoding
    if pointer.bits:
        wire, start, end = f"pointer\n{pointer.bits} qubits", f"{pointer.window}\nwindow", "inverse QFT,\nthen measure"
        coupling = ["controlled powers", "of U = exp(2πi·B)"]
    else:
        squeezed = "prepare" if pointer.squeezing_db is None else f"squeeze\n{pointer.squeezing_db:.3g} dB"
        wire, start, end = "pointer\n1 qumode", squeezed, "measure x"
        coupling = ["exp(−i·t·B⊗P)", f"t = {pointer.coupling:.4g}"]
    coupling.append(encoding.formula(3))
    if trotter is not None:
        steps = f"{trotter.steps:,} Trotter step{'s' * (trotter.steps > 1)}{' for each U' * bool(pointer.bits)}"
        coupling += [steps, f"{sum(trotter.gates.values()):,} gates"]
    axes.hlines([1, 0], 0, [8.9, 7.6], color="black", linewidth=1.2, zorder=0)
    axes.fill([3.1, 7.1, 7.1, 3.1], [-0.3, -0.3, 1.3, 1.3], facecolor="#eaf3fa", edgecolor=READOUT, linewidth=1.5)
    axes.text(5.1, 0.5, "\n".join(coupling), ha="center", va="center", linespacing=1.5)
    box = {"facecolor": "white", "edgecolor": READOUT, "boxstyle": "square,pad=0.5"}
    for x, y, text in ((1.5, 1, start), (1.5, 0, "mixed\nstate I/n"), (8.9, 1, end)):
        axes.text(x, y, text, ha="center", va="center", bbox=box)
    for y, text in ((1, wire), (0, f"register\nn = {circuit.n:,}")):
        axes.text(-0.15, y, text, ha="right", va="center")
    axes.set(xlim=(-1.7, 10.2), ylim=(-0.45, 1.45), title=f"one shot, exported as {circuit.format}")
    axes.set_axis_off()
