"""The joint engine: the state on register ⊗ pointer, with no use of A's eigenbasis.

In the eigenbasis of the truncated P, exp(−i t B⊗P) is one register evolution exp(−i t p_k B) for each momentum
p_k. The mixed register is the average over its basis states, so each of those is evolved under every momentum,
by a Chebyshev series converged to rounding, and the register is then traced out. Noise during the coupling needs a
density matrix in place of those states: see `noisy_register`, `master` and `digital`.
"""

import math
from functools import cached_property, lru_cache, partial
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
from scipy.special import jv

from cvqpe.core import machine, progress
from cvqpe.core.arrays import Numbers
from cvqpe.estimation.functions import SpectralFunction
from cvqpe.operators.matrices import DenseOperator
from cvqpe.operators.operator import Operator
from cvqpe.operators.precision import DOUBLE
from cvqpe.operators.spectral_bounds import broken_bounds
from cvqpe.pointers import propagator
from cvqpe.pointers.digital.pointer import DigitalResponse, OutcomeTable
from cvqpe.pointers.noise import Noise, has_register_noise
from cvqpe.pointers.qumode.fock_response import FockResponse, ModeMatrix
from cvqpe.pointers.response import FinalState, Response
from cvqpe.simulation.engines.chebyshev.recurrence import chebyshev_vectors
from cvqpe.simulation.engines.engine import REGISTER_NOISE, Coupling, Engine, EngineRequest
from cvqpe.simulation.engines.exact import exact_measure
from cvqpe.simulation.engines.joint.digital import outcome_probabilities
from cvqpe.simulation.engines.joint.master import pointer_after
from cvqpe.simulation.engines.joint.noisy_register import NoisyRegister
from cvqpe.simulation.engines.simulation import Function, Simulation
from cvqpe.simulation.register import Register

# Tuning: the array elements held at a time.
_BLOCK = 2**22


class JointEngine(Engine):
    abilities = (REGISTER_NOISE,)
    holds_pointer = True

    def __init__(self, register: Register, coupling: Coupling) -> None:
        super().__init__(register, coupling)
        self._evolution = lru_cache(maxsize=4)(partial(JointEvolution, register.operator))

    def find_bounds(self) -> None:
        n = self.register.operator.n
        machine.require(f"The joint engine on {n} rows", "Use --engine auto.", seconds=1e-7 * n**2)
        super().find_bounds()

    def simulate(self, request: EngineRequest) -> Simulation:
        return self._evolution(request.response)


class _Evolved(NamedTuple):
    state: FinalState
    norms: tuple[Any, ...]  # arrays whose entries would all be 1 without error
    error: float = propagator.ERROR


class JointEvolution(Simulation):
    """One shot of the device itself, `response.actual`.

    Products in less than double precision are not exactly linear, so no evolution under them is unitary. Such an
    operator's dense matrix is evolved instead, and the error in its eigenvalues is counted as the exact engine's is.
    """

    engine = "joint"

    def __init__(self, operator: Operator, response: Response) -> None:
        self.response, self._operator, self._is_rounded = response, operator, operator.product_epsilon > DOUBLE
        self._state, norms, self._error = response.actual.drive(by_momentum=self._mode, by_powers=self._qubits)
        # Each evolution keeps the trace, so the norms show the error that the series and rounding left.
        self._error += float(np.abs(np.concatenate(norms) - 1).max())
        if not self._error < 1e-8:
            raise broken_bounds(operator, response.bounds, "the joint evolution is not unitary")

    def _qubits(self, device: DigitalResponse) -> _Evolved:
        center = device.encoding.scale * device.bounds.center + device.encoding.shift
        outcomes = outcome_probabilities(self._register(device.noise), device.window, center)
        return _Evolved(OutcomeTable(outcomes), (outcomes.sum(keepdims=True), np.abs(outcomes).sum(keepdims=True)))

    def _mode(self, device: FockResponse) -> _Evolved:
        noise, bounds = device.noise, device.bounds
        if device.open_mode.has_own_dynamics:
            drive = device.gain * self._matrix + device.displacement(0.0) * np.eye(self._operator.n)
            norm = max(abs(device.displacement(bound)) for bound in bounds)
            state = pointer_after(drive, norm, device.open_mode, noise)
            return _Evolved(ModeMatrix(state), (state.trace()[None], np.abs(state.diagonal()).sum(keepdims=True)))
        if has_register_noise(noise):
            coherence, error = self._register(noise).coherence(device.coupling * device.mode.momenta), propagator.ERROR
        else:
            operator = DenseOperator(self._matrix, self._operator.name) if self._is_rounded else self._operator
            coherence, error = _unitary_coherence(operator, device), 1e-13
        phases = np.exp(-1j * device.displacement(bounds.center) * device.mode.signed_momenta)
        state = device.mode.density_matrix(coherence * np.outer(phases, phases.conj()))
        return _Evolved(ModeMatrix(state), (coherence.diagonal(), np.abs(coherence).max(axis=0)), error)

    @cached_property
    def _matrix(self) -> Numbers:
        n = self._operator.n
        machine.require(f"The joint engine on {n} rows", "Use a smaller matrix.", memory=64.0 * n**2)
        return self._operator.dense()

    def _register(self, noise: Noise) -> NoisyRegister:
        scale, bounds = self.response.encoding.scale, self.response.bounds
        centered = self._matrix - bounds.center * np.eye(self._operator.n)
        return NoisyRegister(scale * centered, scale * bounds.radius, noise)

    def final_state(self, response: Response) -> FinalState:
        if response != self.response.actual:  # the calibration's, against which the device's bias is measured
            return exact_measure(self._operator).final_state(response)
        return self._state

    def mean_and_variance(self) -> tuple[float, float]:
        n = self._operator.n
        mean = float(self._matrix.trace().real) / n
        return mean, float(np.linalg.norm(self._matrix - mean * np.eye(n))) ** 2 / n

    def error(self, function: SpectralFunction, expected: Function) -> float:
        rounding = exact_measure(self._operator).error(function, expected) if self._is_rounded else 0.0
        return rounding + self._error * function.extremes(self.response.bounds).norm

    def probability_error(self, resolution: float) -> float:
        rounding = exact_measure(self._operator).probability_error(self.response.resolution) if self._is_rounded else 0
        return rounding + self._error


def _unitary_coherence(operator: Operator, response: FockResponse) -> Numbers:
    """tr[exp(−i t p_k B)·exp(+i t p_l B)]/n over the signed momenta, with the centre of the bounds taken from B."""
    momenta, bounds, n = response.mode.signed_momenta, response.bounds, operator.n
    turns = response.gain * bounds.radius * momenta
    terms = math.ceil(turns.max() + 12 * turns.max() ** (1 / 3)) + 16
    columns = max(1, min(n, _BLOCK // (n * (terms + len(momenta)))))
    machine.require(
        f"The joint engine, on {n} rows and {len(momenta)} momenta,",
        "Use --engine auto, which gives the same readouts at far less cost.",
        memory=48.0 * (n * columns + len(momenta)) * (terms + len(momenta)),
        seconds=n * terms * operator.seconds_per_product + n * n * len(momenta) * (terms + len(momenta)) / 6e9,
    )
    # exp(−iz·Ã) = Σ_m (2 − δ_m0)·(−i)^m·J_m(z)·T_m(Ã)
    m = np.arange(terms)
    series = jv(m, turns[:, None]) * np.where(m, 2, 1) * np.array([1, -1j, -1, 1j])[m % 4]
    coherence = np.zeros((len(momenta), len(momenta)), dtype=complex)
    with progress.task("Evolving register ⊗ mode", n) as task:
        for first in range(0, n, columns):
            basis = np.eye(n, min(columns, n - first), -first)
            flat = np.array(list(islice(chebyshev_vectors(operator, bounds, basis), terms))).reshape(terms, -1)
            # states[k] holds exp(−i t p_k B)·|j⟩, flattened over this block of register basis states j.
            states = (
                series @ flat if operator.is_complex else series.real.copy() @ flat + 1j * (series.imag.copy() @ flat)
            )
            coherence += states @ states.conj().T / n
            task.done += basis.shape[1]
    return coherence
