"""From a plan to a result, on a mock experiment that reads in volts. No figure is copied by hand."""

import sys

import numpy as np

import cvqpe

X, Z = np.array([[0, 1], [1, 0]]), np.diag([1, -1])
QUBIT = 2 * np.eye(2) + 0.6 * X + 0.8 * Z
SQUEEZING_DB, EFFICIENCY = 8.0, 0.85


class Oscilloscope:
    """Stands in for the laboratory. Nothing else knows its gain, which may be negative, or its offset."""

    def __init__(self, eigenvalues: np.ndarray, seed: int, *, may_invert: bool = True) -> None:
        self._eigenvalues, self._rng = eigenvalues, np.random.default_rng(seed)
        self._gain = self._rng.uniform(0.005, 0.05) * self._rng.choice([-1 if may_invert else 1, 1])
        self._offset = self._rng.uniform(-0.3, 0.3)

    def _volts(self, x: np.ndarray) -> np.ndarray:
        detected = np.sqrt(EFFICIENCY) * x + self._rng.normal(0, np.sqrt((1 - EFFICIENCY) / 2), len(x))
        return self._gain * detected + self._offset

    def vacuum(self, shots: int) -> np.ndarray:
        return self._volts(self._rng.normal(0, np.sqrt(0.5), shots))

    def record(self, stage, shots: int, eigenvalue: float | None = None) -> np.ndarray:
        """At a stage's settings, with the register in a random basis state, or else in one eigenstate."""
        drawn = self._rng.choice(self._eigenvalues if eigenvalue is None else [eigenvalue], shots)
        moved = stage.pointer.coupling * (stage.encoding.scale * drawn + stage.encoding.shift)
        return self._volts(self._rng.normal(moved, np.sqrt(10 ** (-stage.pointer.squeezing_db / 10) / 2)))


def with_references(plan: cvqpe.Plan, scope: Oscilloscope, known: np.ndarray) -> cvqpe.Estimate:
    """`known` holds two eigenvalues whose eigenstates can be prepared."""
    references = {each: scope.record(plan.stages[-1], plan.calibration.reference_shots, each) for each in known}
    recordings = [scope.record(stage, stage.shots) for stage in plan.stages]
    return cvqpe.analyze(recordings, plan=plan, reference=references, units="volts")


def with_vacuum(plan: cvqpe.Plan, scope: Oscilloscope) -> cvqpe.Estimate:
    """This needs no eigenstate. It trusts the stated couplings and losses, and the stated sign of the gain."""
    recordings = [scope.record(stage, stage.shots) for stage in plan.stages]
    vacuum = scope.vacuum(plan.calibration.vacuum_shots)
    return cvqpe.analyze(recordings, plan=plan, vacuum=vacuum, readout_gain=1, units="volts")


def main() -> None:
    eigenvalues = np.linalg.eigvalsh(QUBIT)
    plan = cvqpe.plan(QUBIT, squeezing_db=SQUEEZING_DB, efficiency=EFFICIENCY, epsilon=0.02)
    estimate = with_references(plan, Oscilloscope(eigenvalues, seed=0), eigenvalues)
    other = with_vacuum(plan, Oscilloscope(eigenvalues, seed=1, may_invert=False))
    print(plan, estimate, other, f"exact: {np.log(eigenvalues).sum():.4f}", sep="\n\n")
    cvqpe.plot(estimate, sys.argv[1] if len(sys.argv) > 1 else "oscilloscope.png")


if __name__ == "__main__":
    main()
