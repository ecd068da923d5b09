"""What the paper assumes of one readout."""

import numpy as np

import cvqpe
from cvqpe.pointers.digital.windows import WINDOWS
from paper_claims.page import Finding, judged, panels, style, table


def _errors(window: str, bits: int, fraction: float) -> tuple[np.ndarray, np.ndarray]:
    """Each outcome's distance from the phase, in outcomes and the short way round, and its probability."""
    size, phase = 2**bits, 0.5 + fraction / 2**bits
    result = cvqpe.readout_density([[phase]], pointer=cvqpe.DigitalPointer(bits=bits, window=window), encoding="none")
    return ((result.x - phase + 0.5) % 1 - 0.5) * size, result.probability


def _rms(window: str, bits: int) -> float:
    errors, probabilities = _errors(window, bits, 0.5)
    return float(np.sqrt(probabilities @ errors**2))


def within_one_outcome() -> Finding:
    figure, (tails, growth) = panels("tails")
    rows, outside, bits = [], {}, np.arange(4, 19, 2)
    for window in WINDOWS:
        found = [_errors(window, 10, fraction) for fraction in np.linspace(0, 0.5, 26)]
        outside[window] = max(probabilities[np.abs(errors) > 1].sum() for errors, probabilities in found)
        far = max(probabilities[np.abs(errors) > 4].sum() for errors, probabilities in found)
        rows.append((window, f"{outside[window]:.1%}", f"{far:.1e}", *(f"{_rms(window, m):.2f}" for m in (10, 18))))
        distances = np.unique(np.geomspace(1, 400, 30).astype(int))
        beyond = [max(p[np.abs(errors) > distance].sum() for errors, p in found) for distance in distances]
        tails.loglog(distances, beyond, **style(window))
        growth.semilogy(bits, [_rms(window, int(m)) for m in bits], **style(window))
    tails.set(xlabel="distance from the phase, in outcomes", ylabel="probability of reading farther")
    growth.set(xlabel="bits m", xticks=bits, ylabel="rms error, in outcomes")
    return Finding(
        "Stray readouts",
        "every readout is within one outcome of the eigenvalue",
        judged(max(outside.values()) < 1e-9),
        "No window keeps every readout within one outcome. But the paper's error budget needs only an rms error of "
        "about one outcome. The uniform window, from the Hadamards of its appendix B, does not give that. The sine "
        "window does, and the paper's main text allows such a state. Kaiser and DPSS keep a faint copy of the "
        "uniform window's tails, which begins to show at 18 bits.\n\n"
        "The probabilities are for the worst phase at m = 10. The rms errors are in outcomes, for a phase half-way "
        "between two.\n\n" + table(("window", "beyond 1 outcome", "beyond 4", "rms error, m = 10", "m = 18"), rows),
        figure,
    )


def truncation() -> Finding:
    means = {}
    for window in WINDOWS:
        found = [_errors(window, 10, (step + 0.5) / 32) for step in range(32)]
        means[window] = [float(probabilities @ errors) for errors, probabilities in found]
    average = max(abs(np.mean(values)) for values in means.values())
    rows = [(w, f"{round(np.mean(values), 3) + 0:.3f}", f"{np.abs(values).max():.1e}") for w, values in means.items()]
    return Finding(
        "Phase estimation truncates",
        "it rounds down, by half an outcome on average",
        judged(average > 0.25),
        "The paper expects phase estimation to round down, which would skew the error bar. In fact the outcomes centre "
        "on the phase, and any skew in log det comes from the logarithm's curvature. The table gives the mean error in "
        "outcomes, at m = 10.\n\n" + table(("window", "averaged over the phase", "largest at any phase"), rows),
    )
