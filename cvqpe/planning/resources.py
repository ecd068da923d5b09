"""What a run would cost on a quantum device, for either kind of pointer.

A pointer applies exp(−iτA) to the register for a superposition of times τ: one for each momentum of the qumode, or
for each basis state of the qubits. Evolution common to all of them does nothing to a mixed register, so τ is counted
from the middle of its range. It is in units of 1/A, with ħ = 1, which makes it the same under every encoding.
"""

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any

from cvqpe.core import checks
from cvqpe.core.bounds import Bounds
from cvqpe.core.errors import InputError
from cvqpe.core.table import Tabulated, table
from cvqpe.estimation.estimate import Estimate, Stage
from cvqpe.estimation.target import DEFAULT_EPSILON
from cvqpe.pointers.digital.pointer import bits_for
from cvqpe.pointers.encoding import Encoding
from cvqpe.pointers.report import PointerReport

_SINE_WIDTH = 0.5  # the sine window's rms error, in outcomes
_TOTALS = "shots", "total_rms_time", "total_longest_time", "controlled_u_calls", "oracle_queries", "two_qubit_gates"


@dataclass(frozen=True, kw_only=True, repr=False)
class Resources(Tabulated):
    """Counts for a whole run. Those that do not apply to the pointer are None.

    Totals add over the stages, pilots included. The figures per shot and the pointer's size are the finest stage's.

    Attributes:
        ancilla_qubits, qumodes: the pointer itself.
        rms_time_per_shot, longest_time_per_shot: of the register's evolution, in units of 1/A. A qumode's momentum
            has no upper limit, so its longest is the one passed once in a million shots, or the cutoff's.
        controlled_u_calls_per_shot: of U = exp(2πi·B). For a qumode, those that would span its range of times.
        oracle_queries, two_qubit_gates: the paper's scaling laws with their constants set to 1, so only orders of
            magnitude. They are None if the sparsity is not known. A plan for a Pauli sum counts the gates instead: they
            are then the CNOTs of its circuits' couplings.
        equivalent_qubits: the bits with which the sine window would resolve as finely as this qumode.
    """

    register_qubits: int
    ancilla_qubits: int
    qumodes: int
    shots: int
    rms_time_per_shot: float
    longest_time_per_shot: float
    total_rms_time: float
    total_longest_time: float
    controlled_u_calls_per_shot: int
    controlled_u_calls: int
    oracle_queries: float | None
    two_qubit_gates: float | None
    squeezing_db: float | None
    mean_photons: float | None
    equivalent_qubits: int | None
    _has_counted_gates: bool = False

    def to_dict(self) -> dict[str, Any]:
        """Plain values that `json.dumps` accepts. `order_of_magnitude` lists the keys that are no more than that."""
        values = {key: value for key, value in asdict(self).items() if value is not None and key[0] != "_"}
        rough = ["oracle_queries"] + ["two_qubit_gates"] * (not self._has_counted_gates)
        return values | {"order_of_magnitude": [key for key in rough if key in values]}

    def rows(self) -> list[tuple[str, str]]:
        """The lines that describe it in a table."""
        qumode = f"1 qumode, in place of {self.equivalent_qubits} qubits"
        is_staged = not math.isclose(self.total_rms_time, self.shots * self.rms_time_per_shot)
        both = f"{{:.3g}} per shot{' of the finest stage' * is_staged}, {{:.3g}} in all".format
        rows = [
            ("register", f"{self.register_qubits} qubits"),
            ("ancilla", qumode if self.qumodes else f"{self.ancilla_qubits} qubits"),
            ("shots", f"{self.shots:,}"),
            ("rms evolution time", both(self.rms_time_per_shot, self.total_rms_time)),
            ("longest evolution time", both(self.longest_time_per_shot, self.total_longest_time)),
            ("controlled-U calls", both(self.controlled_u_calls_per_shot, self.controlled_u_calls)),
        ]
        optional = [
            ("oracle queries", "{:.0e} (order of magnitude)", self.oracle_queries),
            (
                "two-qubit gates",
                "{:.3g} CNOTs in all" if self._has_counted_gates else "{:.0e} (order of magnitude)",
                self.two_qubit_gates,
            ),
            ("squeezing", "{:.3g} dB", self.squeezing_db),
            ("mean photons", "{:.3g}", self.mean_photons),
        ]
        return rows + [(label, form.format(value)) for label, form, value in optional if value is not None]

    def __str__(self) -> str:
        return table(self.rows())


def register_qubits(n: int) -> int:
    return (n - 1).bit_length()


def simulation_cost(n: int, sparsity: int, largest_entry: float, error: float) -> tuple[float, float]:
    """The oracle queries and two-qubit gates of one controlled U, by the paper's equations B3 to B5.

    Its logarithms are asymptotic, and are held at 1 or more here.
    """
    tau = 2 * math.pi * sparsity**2 * largest_entry
    logarithm = max(1.0, math.log(tau / error))
    queries = tau * logarithm / max(1.0, math.log(logarithm))
    return queries, queries * max(1, register_qubits(n)) * logarithm


def count_resources(
    pointer: PointerReport,
    encoding: Encoding,
    bounds: Bounds,
    n: int,
    sparsity: int | None,
    shots: int,
    epsilon: float = DEFAULT_EPSILON,
) -> Resources:
    """The cost of `shots` at these settings, from numbers alone. Each U is simulated to `epsilon`, as in the paper."""
    rms, longest, calls, bits, qumodes = pointer.cost(encoding)
    queries = gates = None
    if sparsity is not None:
        norm = max(abs(encoding.scale * bound + encoding.shift) for bound in bounds)  # no entry of B is larger
        each_queries, each_gates = simulation_cost(n, max(sparsity, 1), norm, epsilon)
        queries = shots * calls * each_queries
        gates = shots * (calls * each_gates + bits * math.log2(max(bits, 1)))
    fitted = Encoding(min(encoding.scale, 0.5 / bounds.width), 0.0)  # qubits need the bounds within half a turn
    return Resources(
        register_qubits=register_qubits(n),
        ancilla_qubits=bits,
        qumodes=qumodes,
        shots=shots,
        rms_time_per_shot=rms * encoding.scale,
        longest_time_per_shot=longest * encoding.scale,
        total_rms_time=shots * rms * encoding.scale,
        total_longest_time=shots * longest * encoding.scale,
        controlled_u_calls_per_shot=calls,
        controlled_u_calls=shots * calls,
        oracle_queries=queries,
        two_qubit_gates=gates,
        squeezing_db=pointer.squeezing_db,
        mean_photons=pointer.mean_photons,
        equivalent_qubits=bits_for(fitted, pointer.resolution / _SINE_WIDTH) if qumodes else None,
    )


def staged_resources(
    stages: Sequence[Stage], bounds: Bounds, n: int, sparsity: int | None, epsilon: float = DEFAULT_EPSILON
) -> Resources:
    """The cost of all these stages, which run from coarse to fine."""
    each = [count_resources(one.pointer, one.encoding, bounds, n, sparsity, one.shots, epsilon) for one in stages]
    known = [name for name in _TOTALS if getattr(each[-1], name) is not None]
    totals: dict[str, Any] = {name: sum(getattr(counts, name) for counts in each) for name in known}
    return replace(each[-1], **totals)


def resources(estimate: Estimate, *, sparsity: int | None = None, epsilon: float = DEFAULT_EPSILON) -> Resources:
    """What an estimate's run would cost on a quantum device.

    Every shot is charged at its own stage's setting, the pilots' too. The figures per shot are the finest stage's.

    >>> import cvqpe
    >>> estimate = cvqpe.logdet("laplacian2d:side=4,shift=1", coupling=8, shots=20_000, epsilon=0.05, seed=0)
    >>> costs = cvqpe.resources(estimate)
    >>> costs.register_qubits, costs.shots
    (4, 20000)

    Args:
        sparsity: the most entries in a row of the matrix. By default it is the matrix's own. Where that is not
            known, as for recorded readouts, there are no counts of queries or gates.
        epsilon: the error to which each controlled evolution is simulated.
    """
    if not isinstance(estimate, Estimate):
        raise InputError(f"resources needs an Estimate; got {type(estimate).__name__}.\nPass the result of a sum.")
    known = getattr(estimate._record, "sparsity", None)
    return staged_resources(
        estimate.stages,
        Bounds(*estimate.bounds),
        estimate.n,
        known if sparsity is None else checks.whole("sparsity", sparsity, 1, estimate.n),
        checks.number("epsilon", epsilon, 0, 1, exclusive=True),
    )
