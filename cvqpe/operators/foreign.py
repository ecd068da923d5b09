"""Other libraries' operators, and Python's own lists and dicts of terms, as Pauli sums or matrices.

An object's library is recognised from its class. The caller has imported it, so it is found in `sys.modules`.

A pair may have its coefficient first, and OpenFermion's `.terms` is taken as its operator is. Qiskit's parameters must
be bound. A PennyLane operator or `PauliSentence` may have any wire labels, which are taken in the order of its
`.wires`. If it is no Pauli sum its matrix is used, and a batch is refused. A QuTiP ket must be given as its `.proj()`.
"""

import sys
from collections.abc import Callable, Mapping
from typing import Any

from cvqpe.core.errors import InputError
from cvqpe.operators.pauli.terms import PauliSum

_NAME = "The Pauli sum"


def converted(source: Any) -> Any:
    """`source` as a PauliSum, an array or a sparse matrix if it is of a kind known here, and otherwise unchanged."""
    for ancestor in type(source).__mro__:
        if convert := _LIBRARIES.get(ancestor.__module__.partition(".")[0]):
            return convert(source)
    if isinstance(source, Mapping):
        if source and all(isinstance(key, tuple) for key in source):
            return _from_indexed(source)
        return PauliSum.from_labels(source.items())
    if isinstance(source, list | tuple) and source and (isinstance(source[0], str) or _is_term(source[0])):
        for term in source:
            if not _is_term(term):
                raise InputError(
                    f"{_NAME} has the item {term!r:.80}, which is not a label with its coefficient.\n"
                    "Give a list of pairs, such as [('XZ', 0.5), ('II', -1)]."
                )
        return PauliSum.from_labels((a, b) if isinstance(a, str) else (b, a) for a, b in source)
    return source


def _is_term(item: Any) -> bool:
    return isinstance(item, list | tuple) and len(item) == 2 and any(isinstance(part, str) for part in item)


def _is(source: Any, *classes: str) -> bool:
    return any(ancestor.__name__ in classes for ancestor in type(source).__mro__)


def _refusal(source: Any, library: str, remedy: str) -> InputError:
    return InputError(f"This {type(source).__name__} from {library} is not an operator on the register.\n{remedy}")


def _from_indexed(terms: Mapping[Any, Any]) -> PauliSum:
    for factors in terms:
        if not all(isinstance(factor, tuple) and len(factor) == 2 for factor in factors):
            raise InputError(
                f"{_NAME} has the key {factors!r:.80}, which is not a Pauli string.\n"
                "Use labels such as 'XIZ', or OpenFermion's tuples such as ((0, 'X'), (2, 'Z'))."
            )
    return PauliSum.from_factors(terms.items())


def _qiskit(source: Any) -> Any:
    if _is(source, "Operator", "DensityMatrix"):
        return source.data
    pauli_sum = sys.modules["qiskit.quantum_info"].SparsePauliOp
    if _is(source, "SparseObservable"):
        return PauliSum.from_labels(pauli_sum.from_sparse_observable(source).to_list())
    if not _is(source, "SparsePauliOp", "Pauli"):
        raise _refusal(source, "Qiskit", "Give a SparsePauliOp, a Pauli, an Operator or a DensityMatrix.")
    parts = (source,) if _is(source, "Pauli") else (source.paulis, source.coeffs)
    return PauliSum.from_labels(pauli_sum(*parts).to_list())  # the constructor moves phases into the coefficients


def _openfermion(source: Any) -> Any:
    if not _is(source, "QubitOperator", "IsingOperator"):
        raise _refusal(source, "OpenFermion", "Map it to a QubitOperator first, as openfermion.jordan_wigner does.")
    return _from_indexed(source.terms or {(): 0})


def _pennylane(source: Any) -> Any:
    if not hasattr(source, "pauli_rep"):  # one of its tensors, which is an array
        return source
    sentence = source.pauli_rep
    # A product or a sum of batched operators need not know its own batch size.
    if getattr(source, "batch_size", None) or any(getattr(c, "ndim", 0) for c in (sentence or {}).values()):
        raise InputError(
            f"This {type(source).__name__} from PennyLane is a batch of operators, since a parameter is an array.\n"
            "Give each parameter one number, and take the operators one at a time."
        )
    if sentence is not None:
        place = {wire: k for k, wire in enumerate(source.wires)}
        terms = [([(place[wire], p) for wire, p in word.items()], c) for word, c in sentence.items()]
        return PauliSum.from_factors(terms or [([], 0)], qubits=len(place))
    library = sys.modules["pennylane"]
    # has_sparse_matrix can be true of a composite whose parts have none, so the call itself is the test.
    try:
        return source.sparse_matrix()
    except (library.exceptions.OperatorPropertyUndefined, ValueError):  # SciPy refuses a tensor that has a gradient
        pass
    try:
        return library.matrix(source)
    except library.exceptions.OperatorPropertyUndefined:
        raise _refusal(source, "PennyLane", "Give an observable on qubits, which has a matrix.") from None


def _qutip(source: Any) -> Any:
    if not _is(source, "Qobj"):
        raise _refusal(source, "QuTiP", "Give a Qobj. For one that depends on time, take its value at one time.")
    if source.shape != (1, 1) and not source.isoper:
        remedy = "For a pure state's density matrix, pass its .proj()." if source.isket or source.isbra else ""
        raise InputError(f"This Qobj is of type {source.type!r}.\n{remedy or 'Give one of type oper.'}")
    stored = source.data
    if hasattr(stored, "as_scipy"):
        return stored.as_scipy()
    return stored if hasattr(stored, "tocsr") else source.full()  # before QuTiP 5, the data is SciPy's own


_LIBRARIES: dict[str, Callable[[Any], Any]] = {
    "qiskit": _qiskit,
    "openfermion": _openfermion,
    "pennylane": _pennylane,
    "qutip": _qutip,
}
