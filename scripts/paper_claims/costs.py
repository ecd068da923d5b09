"""How the cost grows, and what a qumode buys."""

import numpy as np

import cvqpe
from cvqpe.planning.resources import resources
from cvqpe.pointers.digital.windows import Window
from paper_claims import predictions
from paper_claims.laboratory import POINTERS, exponent, membrane, rmse, runs, total_time
from paper_claims.page import Finding, judged, panels, style, table

METHODS = ("paper", "corrected")
_SCHEDULES = {  # by method and pointer: the options, and the line that draws it
    ("paper", "gaussian"): ({"method": "paper"}, "--"),
    ("paper", "sine"): ({"method": "paper"}, "--"),
    ("corrected --stages 1", "gaussian"): ({"stages": 1}, ":"),
    ("corrected", "gaussian"): ({}, "-"),
    ("corrected", "dpss"): ({}, "-"),
}


def size() -> Finding:
    powers, epsilon = np.array([6, 10, 14, 18, 20]), 0.03
    rows, shots = [], {method: [] for method in METHODS}
    for power in powers:
        side, cells = 2 ** int(power // 2), []
        line = 4 * np.sin(np.pi * np.arange(1, side + 1) / (2 * (side + 1))) ** 2
        truth = np.log(line[:, None] + line + 2).sum()
        for method in METHODS:
            options = {"method": method, "epsilon": epsilon, "bounds": (2, 10), "pointer": "gaussian"}
            found = [cvqpe.logdet(f"laplacian2d:side={side},shift=2", seed=seed, **options) for seed in range(3)]
            shots[method].append(np.mean([estimate.shots for estimate in found]))
            worst = max(abs(estimate.value / truth - 1) for estimate in found)
            cells += [f"{shots[method][-1]:,.0f}", f"{worst:.1%}"]
        rows.append((f"2^{power}", found[0].engine, *cells))
    slopes = {method: exponent(2.0**powers, counts) for method, counts in shots.items()}
    return Finding(
        "Shots against n",
        "the shots needed do not depend on n",
        judged({method: abs(slope) < 0.05 for method, slope in slopes.items()}),
        f"The shots grow as n^{slopes['paper']:.3f} with `paper`, and as n^{slopes['corrected']:.3f} with "
        "`corrected`. The claim holds if the exponent is within 0.05 of 0. It is about a quantum device: a "
        "simulation takes time at least linear in n.\n\n"
        f"The matrix is `laplacian2d` with `shift=2`, read by the Gaussian pointer at ε = {epsilon}. The table gives "
        "the mean shots and the largest relative error of three seeds.\n\n"
        + table(("n", "engine", "shots, `paper`", "error", "shots, `corrected`", "error"), rows),
    )


def _spectra(kappa: float) -> dict[str, np.ndarray]:
    low = 0.5 / kappa
    return {"evenly spaced": np.linspace(low, 0.5, 2000), "half at each end": np.repeat([low, 0.5], 1000)}


def condition() -> Finding:
    kappas, epsilon, seeds = np.geomspace(1e2, 1e6, 5), 0.01, range(3)
    figure, axes = panels("kappa", sharey=True)
    rows, per_shot, total, calls = [], [], {}, []
    for panel, shape in zip(axes, _spectra(1), strict=True):
        spectra = [_spectra(kappa)[shape] for kappa in kappas]
        for (method, name), (options, look) in _SCHEDULES.items():
            found = [runs(s, seeds, pointer=POINTERS[name], epsilon=epsilon, **options) for s in spectra]
            assert all(estimate.converged for estimates in found for estimate in estimates)
            times = [total_time(estimates) for estimates in found]
            total[shape, method, name] = slope = exponent(kappas, times)
            if method == "paper":
                sizes = np.array([-predictions.log_moments(spectrum)[0] for spectrum in spectra])
                per_shot.append(exponent(kappas, sizes * [resources(each[0]).rms_time_per_shot for each in found]))
            if (method, name) == ("paper", "sine"):
                for kappa, spectrum, estimates in zip(kappas, spectra, found, strict=True):
                    predicted = predictions.total_calls(kappa, *predictions.log_moments(spectrum), epsilon)
                    calls.append(np.mean([resources(e).controlled_u_calls for e in estimates]) / predicted)
            stages = np.median([sum(not stage.pilot_only for stage in e.stages) for e in found[-1]])
            ends = f"{times[0]:.1e}", f"{times[-1]:.1e}"
            rows.append((shape, f"`{method}`", name, f"{slope:.2f}", *ends, f"{stages:.0f}"))
            panel.loglog(kappas, times, **style(name) | {"linestyle": look, "label": f"{method}, {name}"})
        panel.set(xlabel="condition number κ", title=shape)
    axes[0].set(ylabel="total rms evolution time")
    few, many = (total[shape, "corrected", "gaussian"] for shape in _spectra(1))
    return Finding(
        "Cost against κ",
        "the cost is linear in κ, apart from μ and Δ",
        judged(all(abs(slope - 1) < 0.1 for slope in per_shot) and min(calls) > 0.8 and max(calls) < 2.5),
        "The paper's time per shot should grow as κ/|μ|. With `paper`, |μ| times that time has exponents in κ from "
        f"{min(per_shot):.2f} to {max(per_shot):.2f}. The paper also predicts 16κΔ²/(|μ|ε)³ calls of U, which "
        f"rounding m up can double. The count is {min(calls):.1f} to {max(calls):.1f} times that. The claim holds if "
        "the exponents are within 0.1 of 1, and the ratios between 0.8 and 2.5.\n\n"
        "The paper makes every shot resolve the lower bound. `corrected` pays for a fine [stage](glossary.md#stage) "
        "only where the readouts show small eigenvalues. The evenly spaced spectrum has few of those, so its cost "
        f"grows only as κ^{few:.2f}. With half of the eigenvalues on the lower bound it grows as κ^{many:.2f}, and "
        "almost linearly at large κ.\n\n"
        f"Each spectrum has 2,000 eigenvalues, and each cost is from {len(seeds)} seeds at ε = {epsilon}. The last "
        "column is the median, without the pilots' stages.\n\n"
        + table(("spectrum", "method", "pointer", "exponent", "cost at κ = 10²", "at 10⁶", "stages at 10⁶"), rows),
        figure,
    )


def _times_while_met(spectrum: np.ndarray, inverses: np.ndarray, **options) -> list[float]:
    """The total time at each 1/ε, up to the first that a run misses."""
    times = []
    for inverse in inverses:
        found = runs(spectrum, range(3), epsilon=1 / inverse, **options)
        if not all(estimate.converged for estimate in found):
            break
        times.append(total_time(found))
    return times


def accuracy() -> Finding:
    spectrum, inverses = membrane(), np.geomspace(1e2, 1e4, 7)
    pointers = {"fock": cvqpe.FockPointer(), **POINTERS}
    times = {
        (method, name): _times_while_met(spectrum, inverses, pointer=pointer, method=method)
        for method in METHODS
        for name, pointer in pointers.items()
        if (method, name) != ("paper", "fock")
    }
    figure, axes = panels("epsilon", sharey=True)
    for (method, name), values in times.items():
        panel = axes[METHODS.index(method)]
        panel.loglog(inverses[: len(values)], values, **style(name))
        panel.set(xlabel="1/ε", title=method)
    axes[0].set(ylabel="total rms evolution time")
    slopes = {key: exponent(inverses, values) for key, values in times.items() if len(values) == len(inverses)}
    cells = {key: f"misses ε = {1 / inverses[len(values)]:.1g}" for key, values in times.items() if key not in slopes}
    cells |= {key: f"{slope:.2f}" for key, slope in slopes.items()}
    rows = [(name, *(cells.get((method, name), "out of reach") for method in METHODS)) for name in pointers]
    paper = [slope for (method, _), slope in slopes.items() if method == "paper"]
    return Finding(
        "Cost against ε",
        "the cost grows as 1/ε³",
        judged(all(abs(slope - 3) < 0.15 for slope in paper)),
        "The table gives the cost's exponent in 1/ε, fitted at seven values of ε from 10⁻² to 10⁻⁴. The claim holds "
        "if `paper`'s exponents are within 0.15 of 3. `corrected` needs hardly any finer resolution as ε falls, "
        "which leaves only the 1/ε² of the shots.\n\n"
        "A window with heavy tails is the exception. It leaves a bias that ripples with the period of one outcome, "
        "which no [score](glossary.md#score) can remove. That bias falls as 2^−m for the uniform window and as 2^−3m "
        "for the sine, so at small enough ε their exponents should be 3 and 2⅓. A curve in the figure ends where one "
        "of its three seeds first missed the target.\n\n" + table(("pointer", "`paper`", "`corrected`"), rows),
        figure,
    )


def qumode() -> Finding:
    spectrum, shots, seeds = membrane(), 10**5, 100
    bounds = (spectrum.min(), 0.5)
    (tuned,) = runs(spectrum, range(1), pointer=POINTERS["dpss"], shots=shots)
    (counted,) = (stage for stage in tuned.stages if not stage.pilot_only)
    time = counted.pointer.cost(counted.encoding).rms_time * counted.encoding.scale
    rows, widths = [], {}
    for name in ("fock", "dpss", "kaiser", "sine", "uniform"):
        pointer, high = _at_time(name, time, bounds)
        found = runs(spectrum, range(seeds), pointer=pointer, shots=shots, high=high)
        counts = resources(found[0])
        assert abs(counts.rms_time_per_shot / time - 1) < 1e-6
        widths[name] = np.mean([np.ptp(estimate.interval) / 2 for estimate in found])
        ancilla = f"1 qumode, {found[0].pointer.cutoff} levels" if counts.qumodes else f"{counts.ancilla_qubits} qubits"
        errors = f"{found[0].bias_bound:.2g}", f"{widths[name]:.2f}", f"{rmse(found, spectrum):.2f}"
        rows.append((name, ancilla, f"{counts.longest_time_per_shot:.3g}", *errors))
    ratio = widths["fock"] / min(width for name, width in widths.items() if name != "fock")
    return Finding(
        "One qumode for m qubits",
        "either can be the pointer",
        judged(1 / 1.25 < ratio < 1.25),
        f"At equal evolution time, the qumode's interval is {ratio:.2f} times as wide as the best window's. The claim "
        "holds if they are within 25%. So a qumode saves ancilla qubits, but no time: its momentum p applies "
        "exp(−i·t·p·B), and squeezing widens the range of p.\n\n"
        f"Every pointer takes {shots:,} shots at one stage of `corrected`, with an rms evolution time of {time:.3g} "
        "per shot. That is the time that DPSS chooses, and the other windows are matched to it by widening their "
        f"upper bound. The errors are over {seeds} seeds. [`compare`](digital.md#comparing-pointers) compares "
        "pointers on any matrix.\n\n"
        + table(("pointer", "ancilla", "longest time", "bias bound", "half-width", "rms error"), rows),
    )


def _at_time(name: str, time: float, bounds: tuple[float, float]):
    """The pointer, and the upper bound, that give this rms evolution time under the centered encoding."""
    low, high = bounds
    if name == "fock":
        return cvqpe.FockPointer(squeezing_db=10, coupling=time / np.sqrt(5) * 2 * (high - low)), high
    for bits in range(1, 30):
        width = np.pi * Window(name, bits).spread / time
        if width > (high - low) * (1 - 1e-9):
            return cvqpe.DigitalPointer(bits=bits, window=name), max(high, low + width)
    raise ValueError(f"No window reaches a time of {time}")
