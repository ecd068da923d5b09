"""A plan's gates, counted from the circuit that `export` would write, where there is one."""

from dataclasses import replace

from cvqpe.circuits.trotter_error import assessed
from cvqpe.estimation.trotter_report import TrotterReport
from cvqpe.operators.operator import Operator
from cvqpe.operators.pauli.operator import PauliOperator
from cvqpe.operators.pauli.product_formula import Trotter
from cvqpe.pointers.noise import IDEAL
from cvqpe.pointers.response import Response

# Tuning: these keep a plan quick.
_MOST_TERMS = 4096
_SIZES = (2, 4, 8, 16)  # of matrices that are written as Pauli sums
_SECONDS = 0.1  # nominal, for one simulation of a stage's circuit; past that, its steps come from a bound


def circuit_of(operator: Operator | None, response: Response) -> TrotterReport | None:
    """That of one shot's coupling. None if the matrix has no short Pauli sum."""
    if operator is None:
        return None
    if not (len(operator.paulis.x) <= _MOST_TERMS if isinstance(operator, PauliOperator) else operator.n in _SIZES):
        return None
    ideal = replace(response, noise=IDEAL, calibration=IDEAL, device=IDEAL, is_ideal=True)
    return assessed(operator, ideal, Trotter.checked(None, None), _SECONDS)[1]
