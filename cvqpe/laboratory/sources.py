"""The recordings that an analysis is given: one, a list or a folder, and the setting of each."""

import math
import os
import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from cvqpe.core import checks
from cvqpe.core.errors import InputError
from cvqpe.devices.saved_plan import SavedPlan
from cvqpe.laboratory.calibration_files import CalibrationFiles
from cvqpe.laboratory.header import Header
from cvqpe.laboratory.planned import STAGE_KEYS, planned_settings
from cvqpe.laboratory.reading import Recording, is_sample, recording
from cvqpe.laboratory.settings import Settings
from cvqpe.operators.domains import ANYWHERE
from cvqpe.options.spelling import flag
from cvqpe.pointers.encoding import Encoding

_READOUT_FILE = re.compile(r"[^.].*\.csv(\.gz|\.bz2|\.xz)?", re.IGNORECASE)
# Any pointer would do as a stand-in, since the references correct its width. This one spreads the bounds over 100.
_NOMINAL = {"squeezing_db": 10.0}, {"encoding": "centered"}, 200.0


def _is_path(source: Any) -> bool:
    return isinstance(source, str | os.PathLike)


def _is_several(source: Any, column: object) -> bool:
    """Whether a list holds recordings. One of numbers is a single recording, and so is one of a table's rows."""
    if not isinstance(source, list | tuple) or not source:
        return False
    if any(isinstance(each, os.PathLike) or is_sample(each) for each in source[:100]):
        return True
    first: Any = source[0]
    if isinstance(first, str):
        return not re.fullmatch(r"[-+\d.,eE\s]*", first)
    if isinstance(first, dict) or hasattr(first, "columns"):
        return not isinstance(first, dict) or all(map(np.ndim, first.values()))
    return column is None and all(hasattr(each, "__len__") and np.size(each) > len(source) for each in source)


def _in_folder(folder: Path, left_out: Collection[Path]) -> list[Path]:
    try:
        files = sorted(path for path in folder.iterdir() if _READOUT_FILE.fullmatch(path.name))
    except OSError as error:
        raise InputError(f"{folder} cannot be listed: {error.strerror}.\nName its files instead.") from None
    files.sort(key=lambda path: re.sub(r"\d+", lambda digits: digits[0].zfill(20), path.name))  # 9 before 10
    if not (files := [path for path in files if path.resolve() not in left_out]):
        raise InputError(f"The folder {folder} holds no recording that ends in .csv.\nName the files themselves.")
    if (
        len(runs := dict.fromkeys(found[1] for path in files if (found := re.match(r"(run\d+)-setting", path.name))))
        > 1
    ):
        raise InputError(
            f"The folder {folder} holds {len(runs)} runs, which may be of different matrices.\nName the files of one, "
            f"as in {folder / [*runs][-1]}-*.csv, or those of all if the matrix was the same."
        )
    return files


@contextmanager
def recordings(source: Any, column: object, calibration: Collection[Path]) -> Iterator[list[Recording]]:
    """A folder stands for its CSV files, apart from those of the `calibration`."""
    is_several, left_out = _is_several(source, column), {path.resolve() for path in calibration}
    sources: list[Any] = []
    for each in source if is_several else [source]:
        sources += _in_folder(Path(each), left_out) if _is_path(each) and os.path.isdir(each) else [each]  # noqa: PTH112
    seen = set(left_out)
    for path in (Path(each) for each in sources if _is_path(each)):
        if path.resolve() in seen:
            raise InputError(f"{path} is given twice, and its readouts can count only once.\nLeave one of the two out.")
        seen.add(path.resolve())
    with ExitStack() as stack:
        names = (f"readouts[{index}]" if len(sources) > 1 else "readouts" for index in range(len(sources)))
        yield [stack.enter_context(recording(each, column, name)) for each, name in zip(sources, names, strict=True)]


def _couplings(given: Any, count: int) -> list[float]:
    if isinstance(given, str):
        try:
            given = [float(each) for each in re.split(r"[,\s]+", given.strip())]
        except ValueError:
            raise InputError(f"--couplings must be numbers; got {given!r}.\nWrite them as 2.5,10,40.") from None
    if np.ndim(given) != 1 or len(given) != count:
        raise InputError(
            f"--couplings has {np.size(given)} numbers, for {count} recordings.\nGive one for each, in the same order."
        )
    return [checks.number("Each of --couplings", each, 0, exclusive=True) for each in given]


def drafts(
    recorded: Sequence[Recording],
    options: Mapping[str, Any],
    couplings: Any,
    files: CalibrationFiles,
    plan: SavedPlan | None,
) -> list[Settings]:
    """Each recording's settings. Units that the calibration is still to measure count as those of ħ = 1."""
    headers = [each.header for each in recorded]
    for key in STAGE_KEYS:
        if key in options and (couplings is not None or len({each.settings.get(key) for each in headers} - {None}) > 1):
            raise InputError(
                f"{flag(key)} would give every recording the same setting, and theirs differ.\n"
                "Leave it out. To state a coupling for each, give --couplings."
            )
    own = [dict(options) for _ in headers]
    if couplings is not None:
        own = [{**options, "coupling": coupling} for coupling in _couplings(couplings, len(headers))]
    has_couplings = couplings is not None or bool(options.keys() & STAGE_KEYS)
    defaults = planned_settings(plan, recorded, has_couplings) if plan else [{}] * len(headers)

    def settings(nominal: Mapping[str, Any]) -> list[Settings]:
        factor = 1.0 if files.sets_units else None
        return [Settings(*each, nominal, factor) for each in zip(headers, own, defaults, strict=True)]

    known = settings({})
    if files.has_line and not any("bits" in each.values for each in known):
        known = settings(_stand_ins(known, files))
    _require_one_matrix(known, files)
    return known


def _stand_ins(known: Sequence[Settings], files: CalibrationFiles) -> dict[str, Any]:
    """References give the width, and at the recordings' own setting they give the places of the peaks too."""
    state, encoding, coupling = _NOMINAL
    couplings = {each.values.get("coupling") for each in known} | {
        files.reference_coupling or known[0].values.get("coupling")
    }
    if len(couplings) > 1 or files.zero is not None:
        return dict(state)
    if "bounds" in known[0].values and known[0].values.keys() & {"encoding", "scale"}:
        bounds = known[0].bounds(ANYWHERE)
        coupling /= 2 * bounds.width * known[0].encoding(bounds).scale
    return {**state, **encoding, "coupling": coupling}


def _require_one_matrix(known: Sequence[Settings], files: CalibrationFiles) -> None:
    def figure(settings: Settings, key: str) -> Any:
        value: Any = settings.units if key == "units" else settings.values.get(key)
        return tuple(value) if np.ndim(value) else value

    for key in ("size", "bounds", "precondition", "logdet_offset", *["units"] * files.sets_units):
        stated = [each for each in known if key in each.values or key not in ("size", "bounds", "units")]
        for other in stated[1:]:
            if figure(stated[0], key) != figure(other, key):
                remedy = "Recordings are combined only if they are of one matrix."
                remedy += {
                    "bounds": " If they are, give --bounds that hold for all.",
                    "units": " One calibration needs the same units in all.",
                }.get(key, "")
                raise InputError(
                    f"{stated[0].name} has the {key} {figure(stated[0], key)}, and {other.name} has "
                    f"{figure(other, key)}.\n{remedy}"
                )


def reference_setting(
    header: Header, known: Settings, coupling: float | None, encoding: Encoding | None
) -> tuple[float, Encoding]:
    """The coupling and the encoding of a reference: those in its header, or else these, which are None if in doubt."""
    own = Settings(header, {}, factor=1.0)
    if "coupling" in own.values:
        if "coupling" in known.nominal:
            raise InputError(
                f"{header.name} states its coupling, and {known.name} does not.\nGive the recording's --coupling."
            )
        coupling = own.number("coupling")
    if own.values.keys() & {"encoding", "scale"} and "encoding" not in known.nominal:
        encoding = own.encoding(known.bounds(ANYWHERE))
    if not coupling or encoding is None:
        lacking = "its encoding, as lines '# scale: S' and '# shift: S'" if coupling else "--reference-coupling T"
        raise InputError(f"It is not clear at which setting {header.name} was recorded.\nGive {lacking}.")
    if "encoding" in known.nominal and not math.isclose(coupling, known.number("coupling")):
        raise InputError(
            f"{header.name} has another coupling than {known.name}, so the two can be compared only through the "
            "encoding.\nGive --encoding, or --scale and --shift."
        )
    return coupling, encoding
