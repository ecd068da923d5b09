"""How often `measure`'s 95% interval holds the truth, and what it spends beside `logdet`: for docs/recordings.md.

python scripts/instrument_coverage.py [SEEDS]
"""

import sys
import warnings
from collections.abc import Callable

import numpy as np

import cvqpe
from cvqpe.core.arrays import Floats
from cvqpe.core.table import columns

LINE = 2 - 2 * np.cos(np.arange(1, 31) * np.pi / 31)
SPECTRA = {"64 from 1 to 9": np.linspace(1, 9, 64), "30 x 30 grid": np.add.outer(LINE, LINE).ravel()}
EFFICIENCIES = 1.0, 0.8


def instrument(eigenvalues: Floats, efficiency: float, seed: int) -> Callable[[cvqpe.InstrumentSetting, int], Floats]:
    rng = np.random.default_rng(seed)

    def acquire(setting: cvqpe.InstrumentSetting, shots: int) -> Floats:
        assert setting.squeezing_db is not None and setting.coupling is not None
        x = rng.normal(0, np.sqrt(10 ** (-setting.squeezing_db / 10) / 2), shots)
        x += setting.coupling * (setting.scale * rng.choice(eigenvalues, shots) + setting.shift)
        return np.sqrt(efficiency) * x + rng.normal(0, np.sqrt((1 - efficiency) / 2), shots)

    return acquire


def spent(estimates: list[cvqpe.Estimate]) -> Floats:
    """The mean shots, and the mean total evolution time."""
    return np.mean([(each.shots, cvqpe.resources(each).total_rms_time) for each in estimates], axis=0)


def row(eigenvalues: Floats, efficiency: float, seeds: int) -> list[str]:
    bounds = eigenvalues.min(), eigenvalues.max()
    options = {"bounds": bounds, "squeezing_db": 10, "efficiency": efficiency}
    measured = [
        cvqpe.measure(instrument(eigenvalues, efficiency, seed), size=len(eigenvalues), progress=False, **options)
        for seed in range(seeds)
    ]
    # Like a real mode, the Gaussian pointer has no cutoff.
    simulated = [cvqpe.logdet(np.diag(eigenvalues), pointer="gaussian", seed=seed, **options) for seed in range(seeds)]
    truth = np.log(eigenvalues).sum()
    covered = sum(each.interval[0] <= truth <= each.interval[1] for each in measured)
    alarms = sum(not all(each.to_dict()["checks"].values()) for each in measured)
    met, ours = sum(each.converged for each in measured), spent(measured)
    ratios = (f"{ratio:.2f}" for ratio in ours / spent(simulated))
    return [f"{efficiency:g}", f"{covered} of {seeds}", str(met), str(alarms), f"{ours[0]:,.0f}", *ratios]


def main(seeds: int = 200) -> None:
    warnings.simplefilter("ignore", cvqpe.CvqpeWarning)
    heading = "spectrum", "efficiency", "covered", "met", "failed a check", "shots", "shots ratio", "time ratio"
    rows = [(name, *row(spectrum, each, seeds)) for name, spectrum in SPECTRA.items() for each in EFFICIENCIES]
    print(columns([heading, *rows]))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
