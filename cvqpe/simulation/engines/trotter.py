"""The joint engine on a Trotter circuit, and the bias that the circuit leaves.

Every gate of the qumode's circuit commutes with P. So in the eigenbasis of the truncated P the circuit is one
unitary on the register for each momentum, and those are multiplied out. The digital pointer controls powers of a single
unitary, whose eigenphases take the place of A's eigenvalues. Either way the readouts are the circuit's own, and the
ideal coupling is computed beside them only to measure the difference.
"""

import math
from collections.abc import Callable
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from cvqpe.core import machine, progress
from cvqpe.core.arrays import Floats, Integers, Numbers
from cvqpe.core.errors import InputError
from cvqpe.estimation.functions import SpectralFunction
from cvqpe.estimation.trotter_report import TrotterReport
from cvqpe.operators.operator import Operator
from cvqpe.operators.pauli.gates import RepeatedGates, controlled_gates, count_gates, displacement_gates
from cvqpe.operators.pauli.product_formula import MAX_STEPS, ProductFormula, Trotter
from cvqpe.pointers.digital.pointer import DigitalResponse
from cvqpe.pointers.noise import fock_noise
from cvqpe.pointers.qumode.fock_response import TRUNCATION_WARNING, FockResponse, ModeMatrix
from cvqpe.pointers.response import FinalState, Mixture, Response, total_variation
from cvqpe.simulation.engines.chebyshev.sizing import Accuracy
from cvqpe.simulation.engines.engine import TROTTER, Engine, EngineRequest
from cvqpe.simulation.engines.exact import ExactMeasure, exact_measure
from cvqpe.simulation.engines.simulation import Approximate, Function

# Tuning: the circuit's bias is measured and counted, whatever its steps.
DEFAULT_DISTANCE = 1e-3  # from the ideal readouts; steps are chosen for it if there is no target
NOTABLE_DISTANCE = 0.01  # a circuit beyond this is coarse, and chosen steps stay within it
_TOLERANCE_SHARE = 0.1
_SMALLEST_DISTANCE = 1e-8
_CHUNK = 2**15  # array elements evolved together, so that they stay in the cache
_LISTED_BITS = 16
_REMEDY = "Use fewer qubits or a coarser pointer. `cvqpe export` counts the gates and bounds the bias at any size."


def coupling_gates(formula: ProductFormula, steps: int, response: Response) -> dict[str, int]:
    """The number of each gate in one shot's coupling."""

    def displacements(mode: Response) -> dict[str, int]:
        return count_gates(displacement_gates(formula, steps, mode.gain, mode.displacement(0.0)))

    def controlled(qubits: DigitalResponse) -> dict[str, int]:
        calls, runs = qubits.window.size - 1, controlled_gates(formula, steps, qubits.encoding.scale)
        return count_gates(RepeatedGates(gates, repeats * calls) for gates, repeats in runs) | {"p": qubits.window.bits}

    return response.drive(by_momentum=displacements, by_powers=controlled)


def simulation_seconds(formula: ProductFormula, steps: int, momenta: int) -> float:
    """The nominal time to multiply out the circuit under this many momenta, and to trace out the register."""
    n = 2.0**formula.paulis.qubits
    products = steps.bit_length() + steps.bit_count() - 2
    return momenta * n**2 * (4e-9 * formula.rotations + 2e-10 * (products * n + 4 * momenta))


def _require(formula: ProductFormula, memory: float, seconds: float) -> None:
    what = f"Simulating the Trotter circuit on {formula.paulis.qubits} qubits"
    machine.require(what, _REMEDY, memory=memory, seconds=seconds)


class TrotterEvolution(Approximate):
    """One shot of the device, `response.actual`, with `steps` of the formula as its coupling."""

    _state: FinalState  # set by each subclass

    def __init__(self, formula: ProductFormula, steps: int, response: Response, ideal: ExactMeasure) -> None:
        super().__init__(ideal)
        self.formula, self.steps, self.response, self.engine = formula, steps, response, "joint"
        if response.device.coupling_loss or fock_noise(response.device):
            raise InputError(
                "A Trotter circuit is simulated with perfect gates, so it cannot have coupling loss, Kerr or mode "
                "dephasing.\nLeave out those, or leave out --trotter-steps and --trotter-order."
            )
        self._rounding = 8 * float(np.finfo(float).eps) * (steps * (formula.rotations + 1) + 2**formula.paulis.qubits)

    @cached_property
    def _distributions(self) -> tuple[tuple[Integers, Floats], tuple[Integers, Floats]]:
        """The device's readouts after the circuit, and after the ideal coupling."""
        return self._state.distribution(self.response.actual), self.ideal.distribution(self.response.actual)

    def final_state(self, response: Response) -> FinalState:
        # Any other response is the calibration's, against which the device's bias is measured.
        return self._state if response == self.response.actual else self.ideal.final_state(response)

    def distribution(self, response: Response) -> tuple[Integers, Floats]:
        return self._distributions[0] if response == self.response.actual else super().distribution(response)

    def error(self, function: SpectralFunction, expected: Function) -> float:
        """The simulation's error alone. `circuit_bias` gives the circuit's."""
        return self.ideal.error(function, expected) + self._rounding * function.extremes(self.response.bounds).norm

    def probability_error(self, resolution: float) -> float:
        return min(1.0, self._rounding)

    def circuit_bias(self, score: Callable[[Integers], Floats]) -> float:
        """The mean score after the circuit, less that after the ideal coupling."""
        own, ideal = (float(weights @ score(bins)) for bins, weights in self._distributions)
        return own - ideal

    @cached_property
    def distance(self) -> float:
        """The total variation distance between those two distributions."""
        return total_variation(*self._distributions)

    def circuit_report(self, bias: float | None = None) -> TrotterReport:
        gates = coupling_gates(self.formula, self.steps, self.response)
        return TrotterReport(self.steps, self.formula.order, gates, self.distance, bias=bias)

    @property
    def safe_cutoff(self) -> int | None:
        """A higher cutoff, if the circuit may carry the pointer off the levels that it has."""
        return None

    def warnings(self) -> list[str]:
        if self.safe_cutoff is None:
            return []
        return [
            "With so few Trotter steps the circuit may carry the pointer beyond its Fock levels, and the readouts are "
            f"then the truncated model's. Take more steps, or use --cutoff {self.safe_cutoff}."
        ]


class _ModeCircuit(TrotterEvolution):
    def __init__(self, formula: ProductFormula, steps: int, response: FockResponse, ideal: ExactMeasure) -> None:
        super().__init__(formula, steps, response, ideal)
        self._device = device = response.actual
        self._state = ModeMatrix(device.mode.density_matrix(self._coherence(device)))

    def _coherence(self, device: FockResponse) -> Numbers:
        """tr[V(p_k)·V(p_l)†]/n over the signed momenta, where V(p) is the circuit at momentum p."""
        formula, momenta, n = self.formula, device.mode.signed_momenta, 1 << self.formula.paulis.qubits
        half = len(momenta) // 2
        count = half if formula.order == 2 else 2 * half  # a symmetric formula has V(−p) = V(p)†
        _require(
            formula, 16.0 * n**2 * (2 * half + 8) + 200.0 * half**2, simulation_seconds(formula, self.steps, count)
        )
        unitaries = np.empty((2 * half, n, n), dtype=complex)
        with progress.task("Running the circuit on register ⊗ mode", count) as task, machine.serial_blas(n < 128):
            for part in np.array_split(np.arange(count), min(count, 1 + count * n * n // _CHUNK)):
                step = formula.step_matrices(device.gain / self.steps * momenta[part])
                unitaries[part] = np.linalg.matrix_power(step, self.steps)
                if formula.order == 2:
                    unitaries[half + part] = unitaries[part].conj().mT
                task.done += len(part)
        blocks = np.array_split(unitaries.reshape(2 * half, -1), 1 + unitaries.size // (32 * _CHUNK), axis=1)
        phases = np.exp(-1j * device.displacement(formula.paulis.identity) * momenta)
        return sum(block @ block.conj().T for block in blocks) * np.outer(phases, phases.conj()) / n

    @property
    def safe_cutoff(self) -> int | None:
        """The cutoff that a coarse circuit needs, if that is higher than the one chosen for the bounds.

        Such a circuit can displace the pointer by the sum of the coefficients' sizes. The pointer then reflects at the
        cutoff, and its final state does not show that.
        """
        device, paulis = self._device, self.formula.paulis
        if self.distance <= NOTABLE_DISTANCE:
            return None
        reach = float(np.abs(paulis.coefficients[(paulis.x | paulis.z) != 0]).sum())
        support = device.state.support(0.1 * TRUNCATION_WARNING**0.5)
        needed = max(support.levels(device.displacement(paulis.identity + side)) for side in (-reach, reach))
        return needed if needed > device.cutoff else None


class _QubitCircuit(TrotterEvolution):
    def __init__(self, formula: ProductFormula, steps: int, response: DigitalResponse, ideal: ExactMeasure) -> None:
        super().__init__(formula, steps, response, ideal)
        self._device = device = response.actual
        self._state = self._eigenphases(device)
        self._rounding *= device.window.size

    def _eigenphases(self, device: DigitalResponse) -> Mixture:
        """The circuit's eigenphases in A's units, each taken within half a turn of the bounds' centre."""
        n, turn = 1 << self.formula.paulis.qubits, 2 * math.pi * device.encoding.scale
        with progress.task("Diagonalising the circuit's U", seconds=4e-9 * n**3), machine.serial_blas(n < 400):
            step = self.formula.step_matrices(np.array([-turn / self.steps]))[0]
            phases = self.steps * np.angle(np.linalg.eigvals(step))
        phases += turn * (self.formula.paulis.identity - device.bounds.center)
        nodes = device.bounds.center + (phases - 2 * math.pi * np.rint(phases / (2 * math.pi))) / turn
        return Mixture(np.sort(nodes), np.full(n, 1 / n))

    @cached_property
    def distance(self) -> float:
        if (device := self._device).window.bits > _LISTED_BITS:
            return super().distance
        own, ideal = (state.density(device)[1].clip(0) for state in (self._state, self.ideal.final_state(device)))
        return float(np.abs(own - ideal).sum()) / 2


class TrotterRegister:
    """The mixed register under a circuit whose steps are given, or are chosen for the accuracy asked."""

    def __init__(self, operator: Operator, trotter: Trotter) -> None:
        self.formula = ProductFormula(operator, trotter.order)
        self._operator, self.steps = operator, trotter.steps
        self._evolution = lru_cache(maxsize=8)(self._evolve)

    @cached_property
    def _ideal(self) -> ExactMeasure:
        return exact_measure(self._operator)

    def _evolve(self, response: Response, steps: int) -> TrotterEvolution:
        kind: Any = response.drive(by_momentum=lambda _: _ModeCircuit, by_powers=lambda _: _QubitCircuit)
        return kind(self.formula, steps, response, self._ideal)

    def simulate(self, response: Response, accuracy: Accuracy | None) -> TrotterEvolution:
        if self.steps is not None or self.formula.is_exact:
            return self._evolution(response, self.steps or 1)
        wanted = DEFAULT_DISTANCE if accuracy is None else _TOLERANCE_SHARE * accuracy.tolerance / accuracy.span
        return self._fewest(response, min(max(wanted, _SMALLEST_DISTANCE), NOTABLE_DISTANCE))

    def _fewest(self, response: Response, wanted: float) -> TrotterEvolution:
        """About the fewest steps that leave no more than this distance. It usually falls as 1/steps²."""

        def aimed(known: TrotterEvolution) -> int:
            return min(MAX_STEPS, max(1, math.ceil(1.05 * known.steps * math.sqrt(known.distance / wanted))))

        best = self._evolution(response, 1)
        while best.distance > max(wanted, best.probability_error(response.resolution)) and best.steps < MAX_STEPS:
            best = self._evolution(response, aimed(best))
        while aimed(best) < 0.8 * best.steps and (fewer := self._evolution(response, aimed(best))).distance <= wanted:
            best = fewer
        return best


class TrotterEngine(Engine):
    """Diagonalises the matrix too, to measure the circuit's bias."""

    abilities = (TROTTER,)
    holds_pointer = True

    @cached_property
    def _circuit(self) -> TrotterRegister:
        assert self.coupling.trotter is not None
        return TrotterRegister(self.register.operator, self.coupling.trotter)

    def find_bounds(self) -> None:
        circuit, n = self._circuit, self.register.operator.n
        # Refuse before any work if even the smallest circuit is beyond the machine.
        _require(circuit.formula, 96.0 * n**2, simulation_seconds(circuit.formula, circuit.steps or 1, 1) + 4e-9 * n**3)
        super().find_bounds()

    def simulate(self, request: EngineRequest) -> TrotterEvolution:
        return self._circuit.simulate(request.response, request.accuracy)
