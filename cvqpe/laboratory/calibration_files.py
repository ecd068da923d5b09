"""The options that name a calibration's recordings, and the reading of those."""

import os
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, TypedDict

from cvqpe.core import checks
from cvqpe.core.errors import InputError
from cvqpe.laboratory.columns import ColumnChoice, Request
from cvqpe.laboratory.peaks import RecordedPeak
from cvqpe.laboratory.reading import recording
from cvqpe.laboratory.settings import UNITS, Settings, unit_name
from cvqpe.options.declaration import POSITIVE, Option, panel


@panel("Calibration")
class CalibrationFileOptions(TypedDict, total=False):
    vacuum: Annotated[
        Any, Option("A shot-noise trace, which sets the readouts' zero and scale.", "FILE", flag_type=Path)
    ]
    reference: Annotated[
        Any,
        Option(
            "An eigenvalue, and readouts of its eigenstate. Two or more such pairs set zero, gain and width.",
            "EIGENVALUE FILE",
            flag_type=list[tuple[str, str]],
        ),
    ]
    reference_coupling: Annotated[
        float | None,
        Option("The references' coupling.", "T", shown="the recordings'", within=POSITIVE, exclusive=True),
    ]
    calibration: Annotated[Any, Option("A zero-coupling run, which sets offset and width.", "FILE", flag_type=Path)]
    calibration_column: Annotated[
        str | int | None,
        Option("The column in all of these: a heading, or a number from 1.", "NAME", shown="as in the recordings"),
    ]


@dataclass(frozen=True)
class CalibrationFiles:
    """Each is a path, a `Sample` or an array. `references` pairs each with its eigenvalue."""

    vacuum: Any
    zero: Any
    references: list[tuple[float, Any]]
    reference_coupling: float | None
    column: Request

    @classmethod
    def of(
        cls, options: Mapping[str, Any], column: object = None, choice: ColumnChoice | None = None
    ) -> "CalibrationFiles":
        """The recordings' own `column`, with the `choice` that it led to, serves where it fits."""
        own = options.get("calibration_column")
        request = (
            Request(column, "--calibration-column", choice) if own is None else Request(own, "--calibration-column")
        )
        references = _pairs(options.get("reference", ()))
        files = cls(
            options.get("vacuum"), options.get("calibration"), references, options.get("reference_coupling"), request
        )
        if own is not None and not files.sources:
            raise InputError("--calibration-column needs a calibration.\nGive --vacuum, --reference or --calibration.")
        if files.reference_coupling and not references:
            raise InputError("--reference-coupling needs references.\nGive --reference, or leave it out.")
        if len({eigenvalue for eigenvalue, _ in references}) == 1 and (len(references) > 1 or files.vacuum is None):
            raise InputError(
                "References of one eigenvalue cannot set the gain.\n"
                "Add a --reference of another eigenvalue, or give just one, beside --vacuum."
            )
        return files

    @property
    def sources(self) -> list[Any]:
        every = self.vacuum, self.zero, *(source for _, source in self.references)
        return [source for source in every if source is not None]

    @property
    def paths(self) -> list[Path]:
        return [Path(source) for source in self.sources if isinstance(source, str | os.PathLike)]

    @property
    def sets_units(self) -> bool:
        """Whether the readouts may be in any units, since these files measure them."""
        return self.vacuum is not None or bool(self.references)

    @property
    def has_line(self) -> bool:
        return len(self.references) > 1

    def peak(self, source: Any, name: str, known: Settings) -> RecordedPeak:
        """In the units of the readouts that `known` describes. `name` serves where the source is no file."""
        with recording(source, self.column, name) as recorded:
            units = unit_name(known.given.get("units", recorded.header.settings.get("units", known.units)))
            if units in UNITS and known.units in UNITS:
                return RecordedPeak.read(recorded, UNITS[known.units] / UNITS[units], known.digitiser)
            if units != known.units and "units" in known.values:
                raise InputError(
                    f"{recorded.name} is in {units}, and {known.name} in {known.units}.\nSave both in the same units."
                )
            return RecordedPeak.read(recorded, 1.0, known.digitiser)


def _pairs(given: Any) -> list[tuple[float, Any]]:
    """From a mapping of eigenvalues to readouts, a list of pairs, or one pair."""
    entries = list(given.items()) if isinstance(given, Mapping) else given
    if isinstance(entries, list | tuple) and entries and not isinstance(entries[0], list | tuple):
        entries = [entries]
    if not isinstance(entries, list | tuple) or any(
        not isinstance(each, list | tuple) or len(each) != 2 for each in entries
    ):
        raise InputError(
            f"--reference must hold pairs of an eigenvalue and its readouts; got {given!r:.80}.\n"
            "Write them as [(1.0, 'low.csv'), (3.0, 'high.csv')]."
        )
    return [(_eigenvalue(eigenvalue), source) for eigenvalue, source in entries]


def _eigenvalue(value: Any) -> float:
    if isinstance(value, str):
        with suppress(ValueError):
            value = float(value)
    return checks.number("The eigenvalue, which comes first in each --reference,", value)
