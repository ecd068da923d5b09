"""HDF5 files: a dense matrix, or a Pauli sum in text as HamLib keeps one under each key.

HamLib's attribute `nqubits` sets the number of qubits. Its fermionic keys are refused, until they are mapped to qubits.
"""

import io
from typing import Any

from cvqpe.core.errors import InputError
from cvqpe.formats import limits
from cvqpe.formats.content import tidied
from cvqpe.formats.faults import refusing_damage, shown
from cvqpe.formats.openfermion_text import is_openfermion, read_openfermion
from cvqpe.formats.variables import chosen, how_to_choose, listed


def check_datasets(datasets: list[Any], shape: tuple[int, ...], name: str) -> None:
    limits.check_declared(name, shape, max(dataset.size for dataset in datasets))
    limits.check_bytes(name, sum(dataset.nbytes for dataset in datasets), limits.most_bytes())
    if any(dataset.external or dataset.is_virtual for dataset in datasets):
        raise InputError(f"{name} keeps its matrix in other files, which are not opened.\nSave the matrix in it.")


def read_hdf5(content: bytes, name: str, notes: list[str], key: str | None) -> Any:
    import h5py  # slow to load

    with refusing_damage(name), h5py.File(io.BytesIO(content)) as file:
        items: dict[str, Any] = {}
        file.visititems(items.__setitem__)  # which follows no links to elsewhere
        datasets = {label: item for label, item in items.items() if isinstance(item, h5py.Dataset) and item.size}
        texts = [label for label, item in datasets.items() if item.size == 1 and h5py.check_string_dtype(item.dtype)]
        squares = [label for label, item in datasets.items() if item.ndim == 2 and item.shape[0] == item.shape[1] > 1]
        candidates = texts + squares
        if (label := chosen(name, key, datasets, candidates, notes)) is None:
            held = listed([f"{label!r:.200}" for label in candidates or datasets]) or "nothing"
            what = "several keys" if candidates else "no Pauli sum or square matrix"
            raise InputError(f"{name} is an HDF5 file with {what}: it holds {held}.\n{how_to_choose(name, candidates)}")
        dataset, name = datasets[label], f"{name}:{label}"
        check_datasets([dataset], dataset.shape, name)
        if label not in texts:
            return dataset[()]
        text, qubits = tidied(dataset[...].item()), dataset.attrs.get("nqubits")
        qubits = None if qubits is None else int(qubits)  # the last qubits may be in no term
    if not is_openfermion(text):
        raise InputError(f"{name} is not a Pauli sum: it begins {shown(text)}.\nChoose a key that holds one.")
    return read_openfermion(text, name, notes, qubits)
