"""Other libraries' arrays and tables, and nested lists, as NumPy arrays or SciPy sparse matrices.

An object's library is recognised from its class, so none of those libraries is imported.

Entries may be `Fraction`s, `Decimal`s, pandas' nullable types or bfloat16. A symbol must have a value, and a tensor's
gradients are not followed.
"""

import sys
from collections.abc import Iterable
from typing import Any

import numpy as np
import scipy.sparse

from cvqpe.core import checks
from cvqpe.core.errors import InputError
from cvqpe.operators.operator import check_shape
from cvqpe.operators.precision import DOUBLE, epsilon_of


def as_matrix(source: Any, name: str, notes: list[str]) -> tuple[Any, float]:
    """The array or sparse matrix, and its entries' machine epsilon if the conversion hid it (otherwise DOUBLE)."""
    if scipy.sparse.issparse(source):
        return source, DOUBLE
    libraries = {ancestor.__module__.partition(".")[0] for ancestor in type(source).__mro__}
    if "networkx" in libraries:
        raise InputError(
            f"{name} is a NetworkX graph, which has several matrices.\n"
            "Pass networkx.laplacian_matrix(graph) or networkx.adjacency_matrix(graph)."
        )
    if "torch" in libraries and hasattr(source, "layout"):
        return _torch(source, name)
    if "pandas" in libraries and hasattr(source, "columns"):
        return _data_frame(source, name, notes)
    if "jax" in libraries and hasattr(source, "todense"):
        return _jax_sparse(source, name)
    if hasattr(source, "to_scipy_sparse") and getattr(source, "ndim", 2) == 2:  # PyData's sparse
        return source.to_scipy_sparse(), DOUBLE
    if "mpmath" in libraries and hasattr(source, "tolist"):
        source = source.tolist()
    array = _array(source, name)
    if "xarray" in libraries and array.ndim == 2 and all(axis in source.indexes for axis in source.dims):
        array = _aligned(array, *(source.indexes[axis] for axis in source.dims), name=name, notes=notes)
    return array, DOUBLE


def _array(source: Any, name: str) -> Any:
    if np.ma.is_masked(source):
        raise InputError(f"{name} has masked entries.\nFill them in first.")
    try:
        array = np.asarray(source)
    except (TypeError, ValueError, RuntimeError) as error:
        if "inhomogeneous" in str(error):
            raise InputError(f"{name} has rows of different lengths.\nGive a square array.") from None
        raise _unconvertible(source, name, error) from None
    if array.dtype != object:
        return array
    if array.ndim == 0:
        raise InputError(
            "The matrix must be an array, a SciPy sparse matrix, a LinearOperator, a Pauli sum, a path or a "
            f"model's name; got {type(source).__name__}."
        )
    return _numbers(array, name)


def _unconvertible(source: Any, name: str, error: Exception) -> InputError:
    return InputError(
        f"{name} is a {type(source).__name__} whose entries cannot be read: {' '.join(str(error).split())[:200]}\n"
        "Give a NumPy array or a SciPy sparse matrix."
    )


def _numbers(objects: Any, name: str) -> Any:
    """Convert an array of objects, such as Fractions or SymPy's constants, to complex numbers."""
    check_shape(name, objects.shape)
    values = [checks.scalar(entry) for entry in objects.flat]
    for place, value in enumerate(values):
        if not isinstance(value, int | float | complex) or abs(value) > sys.float_info.max:
            i, j = divmod(place, len(objects))
            raise InputError(
                f"{name} has {value!r:.80} as its entry ({i + 1}, {j + 1}), counting from 1.\n"
                "Every entry must be a finite number: not missing, text or a symbol without a value."
            )
    return np.array(values, dtype=complex).reshape(objects.shape)


def _data_frame(frame: Any, name: str, notes: list[str]) -> tuple[Any, float]:
    # A nullable or Arrow type has a numpy_dtype, and a sparse one a subtype.
    types = {getattr(each, "numpy_dtype", getattr(each, "subtype", each)) for each in frame.dtypes}
    numeric = [each for each in types if isinstance(each, np.dtype) and each.kind in "biufc"]
    if frame.shape[1] == len(frame) + 1:
        raise InputError(
            f"{name} is not square: it is {len(frame)} × {frame.shape[1]}.\n"
            "If its first column holds the rows' labels, pass A.set_index(A.columns[0])."
        )
    is_plain = len(numeric) == len(types) > 0 and not frame.isna().to_numpy().any()
    array = frame.to_numpy(dtype=np.result_type(*numeric)) if is_plain else _numbers(frame.to_numpy(object), name)
    epsilon = max((epsilon_of(name, each) for each in numeric), default=DOUBLE)
    return _aligned(array, frame.index, frame.columns, name=name, notes=notes), epsilon


def _aligned(array: Any, index: Iterable[Any], heading: Iterable[Any], *, name: str, notes: list[str]) -> Any:
    """The array with its rows in the columns' order, if the two have the same labels. Any doubt goes to `notes`.

    If one side has only pandas' default labels, and the table is Hermitian only as it stands, it is read by position.
    """
    n = check_shape(name, array.shape)
    rows, columns = list(index), list(heading)
    if rows == columns:
        return array
    if set(rows) != set(columns):  # a table read from text has numbers for its rows, and text for its columns
        rows, columns = [str(label) for label in rows], [str(label) for label in columns]
    place = {label: i for i, label in enumerate(rows)}
    moved = next((j for j, label in enumerate(columns) if label in place and rows[j] != label), None)
    if moved is None:
        return array
    where = f"{columns[moved]!r:.80} is row {place[columns[moved]] + 1} and column {moved + 1}"
    is_positional = [str(k) for k in range(n)] in ([*map(str, rows)], [*map(str, columns)])  # pandas' default labels
    if len(place) == n and place.keys() == set(columns):
        ordered = array[[place[label] for label in columns]]
        if _is_hermitian(ordered) or not (is_positional and _is_hermitian(array)):
            notes.append(f"{name} has its labels in two orders: {where}. The rows were put in the columns' order.")
            return ordered
    elif is_positional:
        return array
    notes.append(f"{name} has row and column labels that do not match: {where}. It was read by position.")
    return array


def _is_hermitian(array: Any) -> bool:
    return array.dtype.kind in "biufc" and np.allclose(array, array.conj().T, atol=0)


def _torch(tensor: Any, name: str) -> tuple[Any, float]:
    torch = sys.modules["torch"]
    check_shape(name, tuple(tensor.shape))
    is_inexact = tensor.is_floating_point() or tensor.is_complex()
    epsilon = max(DOUBLE, torch.finfo(tensor.dtype).eps) if is_inexact else DOUBLE
    try:
        tensor = tensor.detach().cpu().to(torch.complex128 if tensor.is_complex() else torch.float64)
        if tensor.layout == torch.strided or tensor.dense_dim():
            return tensor.to_dense().numpy(force=True), epsilon
        entries = tensor.to_sparse_coo().coalesce()
        values, places = entries.values().numpy(force=True), tuple(entries.indices().numpy())
    except (TypeError, RuntimeError) as error:
        raise _unconvertible(tensor, name, error) from None
    return scipy.sparse.coo_array((values, places), shape=tuple(tensor.shape)), epsilon


def _jax_sparse(source: Any, name: str) -> tuple[Any, float]:
    n = check_shape(name, tuple(source.shape))
    source = source.to_bcoo() if hasattr(source, "to_bcoo") else source
    if getattr(source, "n_sparse", 0) != 2:
        return _array(source.todense(), name), DOUBLE
    values, places = np.asarray(source.data), np.asarray(source.indices)
    used = (places < n).all(axis=1)  # JAX pads with entries outside the matrix
    entries = values[used].astype(complex), tuple(places[used].T)
    return scipy.sparse.coo_array(entries, shape=(n, n)), epsilon_of(name, values.dtype)
