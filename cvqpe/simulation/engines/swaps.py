"""Density matrix exponentiation: the pointer coupled to ρ through partial swaps with copies of it.

Each of N copies meets the register under exp(−i·(g/N)·SWAP⊗P), where g = coupling·scale, and is then discarded
(Lloyd, Mohseni and Rebentrost, arXiv:1307.0401). The encoding's shift is a plain displacement. Between the momenta
p and p′, with angles θ = g·p/N and θ′ = g·p′/N, one swap takes the register's block X to

    cos θ·cos θ′·X − i·sin(θ − θ′)·ρ·X + sin θ·sin θ′·tr(X)·ρ

as long as X commutes with ρ, which I/n does. That map is raised to the N-th power by squaring, with no expansion in
1/N. It mixes eigenvalues within a shot, so no response describes it, and its bias is measured against the ideal
coupling instead.

The copies needed grow as the square of the coupling, and the simulation's cost as the cube of the number of distinct
eigenvalues.
"""

import math

import numpy as np

from cvqpe.core import machine, progress
from cvqpe.core.arrays import Floats, Numbers
from cvqpe.core.bounds import Bounds
from cvqpe.pointers.qumode.dephasing import TAIL
from cvqpe.pointers.response import FinalState, Response
from cvqpe.simulation.engines.engine import COPIES, Engine, EngineRequest
from cvqpe.simulation.engines.exact import ExactMeasure
from cvqpe.simulation.engines.simulation import Approximate, Simulation

# Tuning: the matrix elements that are squared at a time.
_BLOCK = 2**17


class SwapEngine(Engine):
    """Works in the eigenbasis of ρ."""

    abilities = (COPIES,)

    def simulate(self, request: EngineRequest) -> Simulation:
        assert self.coupling.copies is not None
        return SwapEvolution(self.register.exact, request.response, self.coupling.copies)


class SwapEvolution(Approximate):
    def __init__(self, ideal: ExactMeasure, response: Response, copies: int) -> None:
        super().__init__(ideal)
        self.response, self._copies = response, copies
        self._nodes, index = np.unique(ideal.nodes.clip(0).round(13), return_inverse=True)
        self._weights = np.bincount(index, ideal.weights)
        self._populations = self._weights * self._nodes / (self._weights @ self._nodes)

    def final_state(self, response: Response) -> FinalState:
        # The swaps are N kicks of ±g/N, so the readout stays within ±1, and within a few 1/√N of the spectrum.
        spread = TAIL / math.sqrt(self._copies)
        span = Bounds(max(-1, -spread), min(1, self._nodes[-1] + spread))
        return self.response.dephased(self._traces, span, 1 / self._copies)

    def _traces(self, momenta: Floats, others: Floats) -> Numbers:
        """tr X after all the swaps and the shift, for each pair of momenta."""
        response, count, squarings = self.response, len(self._nodes), self._copies.bit_length()
        machine.require(
            f"Swapping with a state of {count} distinct eigenvalues, between {len(momenta)} pairs of momenta,",
            "Relax --epsilon or --atol, use a smaller state, or leave out --copies for the ideal coupling.",
            seconds=len(momenta) * squarings * (4e-10 * count**3 + 5e-9 * count**2 + 2e-7),
        )
        traces, step = [], max(1, _BLOCK // count**2)
        with progress.task("Swapping with the copies", len(momenta)) as task, machine.serial_blas(count < 100):
            for start in range(0, len(momenta), step):
                a, b = (part[start : start + step, None] * (response.gain / self._copies) for part in (momenta, others))
                # The map is kept as its difference from the identity, which 1 + 1e-12 would round away.
                change = (np.sin(a) * np.sin(b) * self._populations)[:, :, None] * np.ones(count, dtype=complex)
                stay = -(np.sin((a - b) / 2) ** 2) - np.sin((a + b) / 2) ** 2 - 1j * np.sin(a - b) * self._nodes
                change[:, range(count), range(count)] += stay
                block = np.zeros((len(a), count, 1), dtype=complex) + self._weights[:, None]
                for bit in range(squarings):
                    if self._copies >> bit & 1:
                        block += change @ block
                    change += change + change @ change
                traces.append(block.sum(axis=(1, 2)))
                task.done += len(a)
        return np.concatenate(traces) * np.exp(-1j * response.displacement(0.0) * (momenta - others))
