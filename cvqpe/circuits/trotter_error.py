"""The steps of an exported circuit, and its distance from the ideal coupling: measured if cheap, or else bounded."""

import math
from collections.abc import Callable
from typing import NamedTuple

from cvqpe.core import machine
from cvqpe.estimation.trotter_report import TrotterReport
from cvqpe.operators.operator import Operator
from cvqpe.operators.pauli.product_formula import ProductFormula, Trotter
from cvqpe.pointers.digital.pointer import DigitalResponse
from cvqpe.pointers.qumode.fock_response import needed_cutoff, truncate
from cvqpe.pointers.qumode.response import QumodeResponse
from cvqpe.pointers.qumode.states import GaussianState
from cvqpe.pointers.response import Response
from cvqpe.simulation.engines.trotter import DEFAULT_DISTANCE, TrotterRegister, coupling_gates, simulation_seconds

# Tuning: when the distance is measured. Otherwise it is bounded.
_SECONDS, _PATIENT_SECONDS = 3.0, 30.0  # nominal, for one simulation of the circuit
_MANY_ROTATIONS = 10**5  # if the bound asks for more, a simulation that finds fewer is worth waiting for
_MOST_LEVELS, _MOST_BITS = 1500, 16


class Exposure(NamedTuple):
    """How the product formula's error reaches a pointer's readouts.

    The distance is at most the norm of the error in the joint state. That is the rms, over the pointer's momenta or
    basis states, of the error in the register's evolution. So it is at most the error of `uses` times exp(−i·angle·A).

    Attributes:
        simulable: from the formula, its steps, the seconds allowed and any cutoff to try, gives the response on which
            to simulate the circuit, or None if that would take too long.
    """

    angle: float
    uses: float
    simulable: Callable[[ProductFormula, int, float, int | None], Response | None]


def assessed(
    operator: Operator, response: Response, trotter: Trotter, seconds: float | None = None
) -> tuple[ProductFormula, TrotterReport]:
    """`seconds` is the longest that one simulation of the circuit may nominally take."""
    register = TrotterRegister(operator, trotter)
    formula = register.formula
    angle, uses, to_simulate = response.drive(
        by_momentum=lambda mode: _of_mode(mode, trotter.order), by_powers=_of_qubits
    )
    steps = trotter.steps or formula.steps_within(DEFAULT_DISTANCE / uses, angle)
    is_long = trotter.steps is None and steps * len(formula.paulis.x) > _MANY_ROTATIONS
    seconds, cutoff = seconds or (_PATIENT_SECONDS if is_long else _SECONDS), None
    while not formula.is_exact and (simulable := to_simulate(formula, steps, seconds, cutoff)):
        evolution = register.simulate(simulable, None)
        if (cutoff := evolution.safe_cutoff) is None:  # the circuit itself has no cutoff, so none may spoil the measure
            return formula, evolution.circuit_report()
    bound = min(1.0, uses * formula.error_bound(steps, angle))
    return formula, TrotterReport(steps, trotter.order, coupling_gates(formula, steps, response), bound, measured=False)


def _of_qubits(response: DigitalResponse) -> Exposure:
    window = response.window

    def simulable(formula: ProductFormula, steps: int, most: float, cutoff: int | None) -> Response | None:
        seconds = simulation_seconds(formula, 1, 1) + 4e-9 * 8.0**formula.paulis.qubits
        return response if window.bits <= _MOST_BITS and seconds <= most else None

    return Exposure(2 * math.pi * response.encoding.scale, math.hypot(window.spread, (window.size - 1) / 2), simulable)


def _of_mode(response: QumodeResponse, order: int) -> Exposure:
    def simulable(formula: ProductFormula, steps: int, most: float, cutoff: int | None) -> Response | None:
        cutoff = cutoff or needed_cutoff(response)
        if cutoff > _MOST_LEVELS or simulation_seconds(formula, steps, cutoff // formula.order) > most:
            return None
        return truncate(response, cutoff) if machine.fits(20.0 * cutoff * 4**formula.paulis.qubits) else None

    assert isinstance(response.state, GaussianState)  # the hybrid circuit can prepare no other
    power, mean, variance = 2 * order + 2, response.state.p, response.state.var_p
    moment = sum(
        math.comb(power, k) * math.prod(range(1, k, 2)) * variance ** (k // 2) * mean ** (power - k)
        for k in range(0, power + 1, 2)
    )
    return Exposure(response.gain * moment ** (1 / power), 1.0, simulable)
