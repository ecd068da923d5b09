"""What the results that are not estimates share: the pointer, the encoding, the matrix and an output file."""

import os
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from cvqpe.core.errors import InputError
from cvqpe.core.table import Tabulated
from cvqpe.pointers.encoding import Encoding
from cvqpe.pointers.report import PointerReport


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class DescribedShot(Tabulated):
    """The attributes are as in `Estimate`."""

    pointer: PointerReport
    encoding: Encoding
    n: int
    bounds: tuple[float, float]
    warnings: tuple[str, ...]

    def _plain(self) -> dict[str, Any]:
        parts = {"pointer": self.pointer.to_dict(), "encoding": asdict(self.encoding), "n": self.n}
        return parts | {"bounds": list(self.bounds), "warnings": list(self.warnings)}

    def _rows(self, *, encoding: bool = True) -> list[tuple[str, str]]:
        encoded = [("encoding", self.encoding.formula())] if encoding else []
        matrix = f"n = {self.n:,}, spectrum within [{self.bounds[0]:.4g}, {self.bounds[1]:.4g}]"
        return [*self.pointer.rows(), *encoded, ("matrix", matrix)]


def checked_output(output: Any, *inputs: Any) -> Path:
    if not isinstance(output, str | os.PathLike):
        raise InputError(f"output must be a path; got {output!r}.\nLeave it out to have no file written.")
    for read in inputs:
        is_file = isinstance(read, str | os.PathLike) and os.path.exists(read)  # noqa: PTH110 - it may be no path
        if is_file and os.path.exists(output) and Path(output).samefile(read):  # noqa: PTH110
            raise InputError(f"{output} is an input, and would be overwritten.\nGive another --output.")
    return Path(output)
