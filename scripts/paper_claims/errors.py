"""The paper's error budget."""

import numpy as np

import cvqpe
from cvqpe.core.bounds import Bounds
from cvqpe.estimation.functions import LOG
from cvqpe.estimation.paper import SEED_SHOTS, shots_rule
from cvqpe.estimation.plain import plain_bracket
from cvqpe.pointers.digital.windows import WINDOWS
from cvqpe.pointers.encoding import Encoding
from paper_claims import predictions
from paper_claims.laboratory import POINTERS, exponent, kappa_of, membrane, rmse, rmse_allowance, runs
from paper_claims.page import Finding, judged, panels, style, table


def monte_carlo() -> Finding:
    spectrum, seeds = membrane(), 300
    _, deviation = predictions.log_moments(spectrum)
    pointer, rows, ratios = cvqpe.DigitalPointer(bits=16), [], []
    for index, shots in enumerate((10, 10**3, 10**5, 10**7)):
        found = runs(spectrum, range(index * seeds, (index + 1) * seeds), pointer=pointer, method="paper", shots=shots)
        measured, predicted = rmse(found, spectrum), predictions.monte_carlo_error(len(spectrum), deviation, shots)
        ratios.append(measured / predicted)
        rows.append((f"{shots:,}", f"{predicted:.3g}", f"{measured:.3g}", f"{ratios[-1]:.2f}"))
    allowed = rmse_allowance(seeds)
    return Finding(
        "Monte Carlo error",
        "N shots leave an rms error of nΔ/√N",
        judged(np.abs(np.array(ratios) - 1).max() < allowed),
        f"Each row has {seeds} seeds, and 16 bits with the sine window, so that the pointer adds no error. The claim "
        f"holds if every ratio is within {allowed:.2f} of 1, which is three standard errors.\n\n"
        + table(("shots N", "nΔ/√N", "measured rms error", "ratio"), rows),
    )


def _worst_errors(window: str, bits: int, kappa: float) -> tuple[float, float]:
    """The largest bias and rms error of one readout's logarithm, over eigenvalues at every phase of an outcome."""
    bounds = Bounds(0.5 / kappa, 0.5)
    response = cvqpe.DigitalPointer(bits=bits, window=window).on().response(Encoding(1.0, 0.0), bounds, 0)
    eigenvalues = (np.geomspace(bounds.low, 0.5 - 2.0**-bits, 12)[:, None] + np.linspace(0, 2.0**-bits, 17)).ravel()
    bins, channel = response.channel(eigenvalues := np.sort(eigenvalues))
    values, logs = plain_bracket(response, LOG).upper.scores[0](bins), np.log(eigenvalues)
    entries = channel.tocoo()
    errors = values[entries.col] - logs[entries.row]
    means, squares = (np.bincount(entries.row, entries.data * errors**power) for power in (1, 2))
    return float(np.abs(means).max()), float(np.sqrt(squares.max()))


def bias() -> Finding:
    kappa, bits = 10, np.arange(6, 21, 2)
    bound = np.array([predictions.pointer_error(kappa, m) for m in bits])
    figure, axes = panels("bias")
    rows, biased, noisy = [], {}, {}
    for window in WINDOWS:
        biases, spreads = np.array([_worst_errors(window, int(m), kappa) for m in bits]).T
        biased[window], noisy[window] = (biases / bound).max(), (spreads / bound).max()
        slopes = [f"2^(−{exponent(2.0 ** -bits[2:], values[2:]):.1f}·m)" for values in (biases, spreads)]
        rows.append((window, f"{biased[window]:.2g}", slopes[0], f"{noisy[window]:.3g}", slopes[1]))
        for panel, values in zip(axes, (biases, spreads), strict=True):
            panel.semilogy(bits, values, **style(window))
    for panel, label in zip(axes, ("largest bias of log λ", "largest rms error of one log λ"), strict=True):
        panel.semilogy(bits, bound, "k--", linewidth=1, label="bound")
        panel.set(xlabel="bits m", xticks=bits, ylabel=label)
    return Finding(
        "The pointer's error",
        "with M = 2^m outcomes, it is at most 2κ/(M − 2κ) in each log λ",
        f"bias: {judged({w: ratio <= 1 for w, ratio in biased.items()})}; "
        f"rms error: {judged({w: ratio <= 1 for w, ratio in noisy.items()})}",
        "The paper bounds the error of every single readout, which would limit both the bias and the rms error. A "
        "window's errors mostly cancel in the mean, so the bias is far below the bound. But the uniform window's "
        "rare far readouts put its rms error far above it.\n\n"
        "These figures come from the exact distribution of outcomes, for the worst of 204 eigenvalues at κ = "
        f"{kappa}. Each ratio is the largest from 6 to 20 bits, and the rates are fitted from 10 bits on.\n\n"
        + table(("window", "bias / bound", "bias falls as", "rms error / bound", "rms error falls as"), rows),
        figure,
    )


def _over_bound(spectrum: np.ndarray, window: str, bits: int, shots: int, seeds: int) -> float:
    pointer = cvqpe.DigitalPointer(bits=bits, window=window)
    measured = rmse(runs(spectrum, range(seeds), pointer=pointer, method="paper", shots=shots), spectrum)
    _, deviation = predictions.log_moments(spectrum)
    return measured / predictions.total_error(len(spectrum), deviation, shots, kappa_of(spectrum), bits)


def total() -> Finding:
    seeds, windows = 150, ("uniform", "sine")
    cases = (
        ("membrane", membrane(), 10, 10**7),
        ("membrane", membrane(), 14, 10**4),
        ("membrane", membrane(), 18, 10**2),
        ("one value, half-way between two outcomes", np.full(10, 0.25 + 2.0**-13), 12, 100),
    )
    ratios = np.array([[_over_bound(spectrum, w, m, shots, seeds) for w in windows] for _, spectrum, m, shots in cases])
    worst = dict(zip(windows, ratios.max(axis=0), strict=True))
    rows = [(c[0], c[2], f"{c[3]:,}", *(f"{r:.2g}" for r in row)) for c, row in zip(cases, ratios, strict=True)]
    return Finding(
        "The total error",
        "it is at most the sum of those two errors",
        judged({window: ratio < 1 + rmse_allowance(seeds) for window, ratio in worst.items()}),
        f"The table gives the rms error over {seeds} seeds, divided by the paper's bound. The claim holds if that is "
        f"below {1 + rmse_allowance(seeds):.2f}, which is 1 plus three standard errors. The bound is tight where shot "
        "noise dominates. In the last row Δ is 0, so all the error comes from stray outcomes.\n\n"
        + table(("spectrum", "m", "N", *windows), rows),
    )


def moments() -> Finding:
    kappa, n = 100, 1000
    low = 0.5 / kappa
    spectra = {
        "all but one at 1/2": np.append(low, np.full(n - 1, 0.5)),
        "all at 1/(2κ)": np.full(n, low),
        "half at each end": np.repeat([low, 0.5], n // 2),
        "evenly spaced": np.linspace(low, 0.5, n),
        "evenly spaced logarithms": np.geomspace(low, 0.5, n),
    }
    least, most, widest = predictions.moment_bounds(kappa)
    rows, sizes, deviations, shots = [], [], [], 10**8
    for name, spectrum in spectra.items():
        (estimate,) = runs(spectrum, range(1), pointer=cvqpe.DigitalPointer(bits=20), method="paper", shots=shots)
        sizes.append(-estimate.value / n)
        deviations.append(estimate.stderr / n * shots**0.5)
        mean, deviation = predictions.log_moments(spectrum)
        rows.append((name, f"{-mean:.3f}", f"{sizes[-1]:.3f}", f"{deviation:.3f}", f"{deviations[-1]:.3f}"))
    slack = 3 * widest / shots**0.5
    return Finding(
        "Bounds on μ and Δ",
        "log 2 ≤ −μ ≤ log 2κ, and Δ ≤ ½ log κ",
        judged(least - slack <= min(sizes) and max(sizes) <= most + slack and max(deviations) <= widest + slack),
        f"At κ = {kappa}, the paper puts −μ between {least:.3f} and {most:.3f}, and Δ below {widest:.3f}. The first "
        "three spectra are the extreme ones, and show that those bounds cannot be tightened. Each spectrum has "
        f"n = {n:,}, and was read 10⁸ times with 20 bits.\n\n"
        + table(("spectrum", "true −μ", "measured", "true Δ", "measured"), rows),
    )


def _bare_rule(spectrum: np.ndarray, epsilon: float, rng: np.random.Generator) -> float:
    """The relative error of the rule for N alone, on exact eigenvalues."""
    logs = np.log(rng.choice(spectrum, SEED_SHOTS))
    while (short := shots_rule(logs.std(ddof=1), epsilon * logs.mean()) - len(logs)) > 0:
        logs = np.append(logs, np.log(rng.choice(spectrum, min(len(logs), int(short) + 1))))
    return logs.mean() / np.log(spectrum).mean() - 1


def schedule() -> Finding:
    seeds, epsilon, rng = 100, 0.01, np.random.default_rng(0)
    spectra = {
        "membrane": membrane(),
        "two values, κ = 100": np.repeat([0.005, 0.5], 50),
        "one at 1e-4 among 199 at 1/2": np.append(1e-4, np.full(199, 0.5)),
    }
    rows, ratios = [], []
    for name, spectrum in spectra.items():
        truth = np.log(spectrum).sum()
        found = [runs(spectrum, range(seeds), pointer=p, method="paper", epsilon=epsilon) for p in POINTERS.values()]
        bare = np.sqrt(np.mean([_bare_rule(spectrum, epsilon, rng) ** 2 for _ in range(seeds)]))
        ratios.append([bare / epsilon, *(rmse(estimates, spectrum) / abs(epsilon * truth) for estimates in found)])
        covered = np.mean([e.interval[0] <= truth <= e.interval[1] for estimates in found for e in estimates])
        rows.append((name, *(f"{ratio:.2f}" for ratio in ratios[-1]), f"{covered:.1%}"))
    usual, rare, limit = ratios[:2], ratios[2][0], 1 + rmse_allowance(seeds)
    return Finding(
        "The adaptive schedule",
        "choosing N from the data gives a relative rms error of at most ε",
        judged({"ordinary spectra": np.max(usual) < limit, "a rare eigenvalue": rare < limit}),
        f"The paper's rule estimates Δ from the shots so far, starting with {SEED_SHOTS}. A sample that has missed a "
        "rare eigenvalue shows a Δ near 0, so the rule stops too soon. [`--method paper`](method.md#paper) adds a "
        "guard against that.\n\n"
        f"The table gives the relative rms error over {seeds} seeds, in units of ε = {epsilon}. The bare rule is the "
        "paper's rule for N, applied to exact eigenvalues. The other columns are `--method paper` with each pointer, "
        "which also adapts m.\n\n" + table(("spectrum", "bare rule", *POINTERS, "95% intervals that cover"), rows),
    )
