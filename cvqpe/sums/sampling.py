"""`sample`: the simulator's readouts, as a laboratory would record them."""

import bz2
import gzip
import lzma
import math
import os
import shutil
import zlib
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Unpack

import numpy as np

from cvqpe.core import machine, progress
from cvqpe.core.arrays import Floats
from cvqpe.core.atomic import atomic_text
from cvqpe.core.errors import InputError, TooLargeError
from cvqpe.core.table import table
from cvqpe.devices.equipment import actual_figures, as_objects
from cvqpe.estimation.run import Run
from cvqpe.estimation.target import MOST_SHOTS, AccuracyOptions
from cvqpe.laboratory import header
from cvqpe.laboratory.arrays import CHUNK
from cvqpe.laboratory.forecast import Forecast
from cvqpe.laboratory.reading import stated_settings
from cvqpe.laboratory.settings import UNITS, Settings, checked_units, header_settings, rescaled_noise
from cvqpe.laboratory.simulation import SimulationError
from cvqpe.options.boundary import public
from cvqpe.options.declaration import Option
from cvqpe.pointers.catalog import as_pointer
from cvqpe.pointers.encoding import Encoding
from cvqpe.pointers.report import PointerReport
from cvqpe.pointers.response import Mixture, Response
from cvqpe.pointers.shots import Source
from cvqpe.simulation.engines.simulation import Simulation
from cvqpe.simulation.setup import Matrix, ShotOptions
from cvqpe.sums.described import DescribedShot, checked_output
from cvqpe.sums.job import Job, Method
from cvqpe.sums.quantities import Function, quantity_of
from cvqpe.sums.result import Histogram

# Validity: the last decimal written, as a share of a readout bin. The header states the error that this leaves.
_PRINTED = 1e-7

# Tuning: these change advice and time, never a readout's distribution.
_PAPER_MARGIN = 1.25  # on the forecast shots: the paper's rule takes the variance from each recording anew
_SECONDS_PER_SHOT = 3e-7
_SLOW_PILOT = 4000  # shots that a backend which runs each one may spend on choosing the pointer
_PACKERS: dict[str, Callable[[Any], AbstractContextManager[Any]]] = {
    ".gz": lambda file: gzip.GzipFile("", "wb", 1, file, mtime=0),
    ".bz2": lambda file: bz2.BZ2File(file, "wb"),
    ".xz": lambda file: lzma.LZMAFile(file, "wb", preset=0),  # noqa: SIM115
}


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Sample(DescribedShot):
    """Simulated readouts. `analyze` takes it as it is.

    Attributes:
        output: the file that holds them, if one was asked for. Otherwise they are in `readouts`.
        settings: those in the file's header, by name.
        shots_for_target: about how many such readouts `analyze` needs to meet the target, if any number does.
    """

    output: str | None
    readouts: Floats | None
    settings: dict[str, Any]
    shots: int
    shots_for_target: int | None
    units: str
    engine: str
    seed: int
    _record: Any = None

    def to_dict(self) -> dict[str, Any]:
        """Plain values that `json.dumps` accepts, without the readouts and the settings."""
        values = {key: value for key, value in vars(self).items() if key not in ("readouts", "settings", "_record")}
        return values | self._plain()

    def __repr__(self) -> str:
        kind = self.pointer.readout_noun.format(units=self.units)
        coupling = " at zero coupling" if self.settings.get("coupling") == 0 else ""
        needed = [("target", f"takes about {self.shots_for_target:,} shots")] if self.shots_for_target else []
        return table(
            [
                ("sample", f"{self.shots:,} {kind}{coupling}" + (f", in {self.output}" if self.output else "")),
                *needed,
                *self._rows(encoding=False),
                ("run", f"{self.engine} engine, seed {self.seed}"),
            ]
        )


class SampleOptions(AccuracyOptions, ShotOptions, total=False):
    """There are no Trotter options: a circuit's bias depends on the score, so no header could state it."""

    method: Method


@public()
def sample(
    A: Matrix,
    shots: Annotated[int, Option("The number of readouts.", "N", within=(1, MOST_SHOTS))],
    output: Annotated[
        str | os.PathLike[str] | None,
        Option("The CSV file to write; .gz, .bz2 or .xz compresses it.", "FILE", required=True),
    ] = None,
    *,
    function: Function = "log",
    units: Annotated[
        str, Option("Of readouts, offsets and ranges: hbar=1, or hbar=2 or shot-noise (vacuum variance 1).", "NAME")
    ] = "hbar=1",
    zero_coupling: Annotated[bool, Option("Record with the coupling off, for analyze's --calibration.")] = False,
    **options: Unpack[SampleOptions],
) -> Sample:
    """Simulate raw readouts, with the settings needed to analyse them. The pointer is chosen for the target.

    The pointer and the engine's accuracy are those that `spectral_sum` takes for this function and target with one
    stage. The readouts are independent, and serve any other function too. Without `output`, they are returned as an
    array. Offsets and ranges are in `units` when given as keywords, and always have ħ = 1 in a `Noise`.

    >>> import cvqpe
    >>> recorded = cvqpe.sample([[2, 1], [1, 2]], 20_000, epsilon=0.05, seed=0)
    >>> recorded.readouts.shape
    (20000,)
    >>> round(cvqpe.analyze(recorded, epsilon=0.05).value, 1)  # log det = log 3
    1.1
    """
    units, quantity = checked_units(units), quantity_of(function)
    given = rescaled_noise(options, 1 / UNITS[units])
    given["actual"] = rescaled_noise(actual_figures(given.get("actual", {})), 1 / UNITS[units])
    if given.get("coupling") == 0:
        given["coupling"], zero_coupling = None, True
    given = as_objects(given)
    tuner = as_pointer(given.get("pointer", "auto")).on()
    path = None if output is None else _checked_output(output, A, tuner.state_file, given.get("hardware"))
    _require_room(path, shots, 2)
    if tuner.runs_each_shot:
        given["max_shots"] = max(shots, _SLOW_PILOT)
    with ExitStack() as stack:
        file = None if path is None else stack.enter_context(_writing(path))
        job = Job(A, quantity, given | {"stages": 1}, true_readouts=True)
        outcome = job.run()
        response, simulation, setup = outcome.run.finest, job.simulation(outcome), job.setup
        source = _source(response, simulation, shots, units, zero_coupling)
        factor = UNITS[units]
        decimals, rounding = _precision(response, source, factor)
        settings = {"shots": shots, **header_settings(response, setup.operator.n, units)}
        if job.options.precondition:
            settings |= {"precondition": job.options.precondition, "logdet_offset": float(setup.offset)}
        settings |= {"engine": simulation.engine, "seed": setup.seed}
        if zero_coupling:
            settings["coupling"] = 0
        else:
            settings |= _simulator_settings(simulation, job, function, source.error + rounding)
        _require_room(path, shots, decimals + 3 + math.log10(1 + factor * source.farthest))

        report = response.report(*simulation.mean_and_variance())
        rng = _generator(setup.seed, report, response.encoding, zero_coupling)
        first = factor * source.draw(min(CHUNK, shots), rng)
        chunks = _chunks(first, source, shots, factor, rng)
        readouts = _gathered(chunks, shots) if file is None else None
        if file is not None:
            file.write((header.written(settings, _remarks(report)) + header.heading(response.discrete)).encode())
            for chunk in chunks:
                file.write(f"%.{decimals}f\n".encode() * len(chunk) % tuple(chunk.tolist()))
    is_advised = outcome.converged and not zero_coupling
    return Sample(
        output=None if path is None else str(path),
        readouts=readouts,
        settings=settings,
        shots=shots,
        shots_for_target=_shots_for_target(job, outcome.run, settings) if is_advised else None,
        units=units,
        n=setup.operator.n,
        bounds=(response.bounds.low, response.bounds.high),
        engine=simulation.engine,
        seed=setup.seed,
        encoding=response.encoding,
        pointer=report,
        warnings=(*setup.warnings(), *response.warnings()),
        _record=(*_histogram(response, first / factor, factor), None if zero_coupling else simulation.spectrum()),
    )


def _generator(seed: int, pointer: PointerReport, encoding: Encoding, zero_coupling: bool) -> np.random.Generator:
    """Samples at different settings may be analysed together, so they must be independent even under one seed."""
    figures = pointer.coupling, pointer.squeezing_db, pointer.bits, encoding.scale, round(encoding.shift, 9) + 0.0
    setting = " ".join(f"{figure or 0:.6g}" for figure in figures) + str(pointer.window)
    return np.random.default_rng([seed, 1 + bool(zero_coupling), zlib.crc32(setting.encode())])


def _histogram(response: Response, x: Floats, factor: float) -> tuple[Histogram, float, float]:
    """For a plot: the readouts `x` in A's units, and the slope and offset that lead back to the sample's own units."""
    bins, counts = np.unique(np.rint(response.positions(x)).astype(np.int64), return_counts=True)
    histogram = Histogram(response.lattice.centers(bins), counts, response.lattice.step, response.resolution)
    if response.discrete:
        return histogram, response.encoding.scale, response.encoding.shift
    slope = factor * response.slope
    return histogram, slope, -slope * float(response.calibrated(np.zeros(1))[0])


def _shots_for_target(job: Job, run: Run, settings: dict[str, Any]) -> int | None:
    """More than the simulator took, which could stop as soon as it was lucky, and knew more of its own error."""
    if job.method == "paper":
        return math.ceil(_PAPER_MARGIN * run.shots)
    known, risk = Settings(header.Header("sample"), settings), 1 - job.target.confidence
    simulation = SimulationError(known, run.finest.bounds, job.transform.n, risk, is_same="function" in settings)
    return Forecast(run).readouts_needed(job.transform, job.target, simulation.in_mean(run.bracket).largest)


def _checked_output(output: Any, *inputs: Any) -> Path:
    if _is_measured(checked_output(output, *inputs)):
        raise InputError(f"{output} holds a laboratory's readouts, which cannot be made again.\nGive another --output.")
    return Path(output)


def _is_measured(path: Path) -> bool:
    """Whether the file is a recording that names no engine. A simulated one can be made again from its seed."""
    with suppress(InputError):
        if path.is_file():
            return bool(settings := stated_settings(path)) and "engine" not in settings
    return False


def _require_room(path: Path | None, shots: int, line: float) -> None:
    what = f"A sample of {shots:.3g} shots"
    remedy = "Take fewer. For an estimate alone, use logdet or sum, whose cost does not grow with the shots."
    if path is None:
        machine.require(what, f"Give an output file. Or: {remedy}", memory=8.0 * shots)
    elif path.is_file() or not path.exists():
        size, folder = shots * line / (2 if path.suffix.lower() in _PACKERS else 1), Path(os.path.realpath(path)).parent
        if folder.is_dir() and size > (free := shutil.disk_usage(folder).free):
            raise TooLargeError(
                f"{what} needs {size / 1e9:.3g} GB or more of the disk, and {free / 1e9:.3g} GB is free.\n{remedy}"
            )
    machine.require(what, remedy, seconds=_SECONDS_PER_SHOT * shots)


@contextmanager
def _writing(path: Path) -> Iterator[Any]:
    with atomic_text(path) as file, ExitStack() as stack:
        packer = _PACKERS.get(path.suffix.lower())
        yield file.buffer if packer is None else stack.enter_context(packer(file.buffer))


def _source(response: Response, simulation: Simulation, shots: int, units: str, zero_coupling: bool) -> Source:
    device = response.actual
    if device.discrete and (zero_coupling or units != "hbar=1"):
        option = "--zero-coupling" if zero_coupling else "--units"
        raise InputError(
            f"The {device.kind} pointer has no homodyne detector, so {option} does not apply.\nLeave it out."
        )
    if zero_coupling:
        return device.uncoupled().source(Mixture(np.zeros(1), np.ones(1)), shots)
    return device.source(simulation.final_state(device), shots)


def _precision(response: Response, source: Source, factor: float) -> tuple[int, float]:
    """The decimals to write, and the chance that rounding, to those or to doubles, puts a readout in another bin."""
    if response.discrete:
        return 0, 0.0
    width = factor * response.lattice.step * response.slope
    decimals = max(math.ceil(-math.log10(_PRINTED * width)), 1)
    return decimals, min((10.0**-decimals + 4 * math.ulp(factor * source.farthest)) / width, 1.0)


def _simulator_settings(simulation: Simulation, job: Job, function: Any, error: float) -> dict[str, Any]:
    settings = simulation.settings(job.function, 1 - job.target.confidence)
    settings["probability_error"] = min(settings.get("probability_error", 0.0) + error, 1.0)
    if isinstance(function, str):
        settings["function"] = header.function_name(function)
    return settings


def _remarks(report: PointerReport) -> list[str]:
    if (actual := report.actual_noise) is None:
        return ["Simulated readouts."]
    figures = "; ".join(f"{name} {value:.6g}" for name, value in actual.to_dict().items()) or "no noise"
    return [f"Simulated readouts. The device really had (at hbar=1): {figures}. No analysis is told that."]


def _chunks(first: Floats, source: Source, shots: int, factor: float, rng: np.random.Generator) -> Iterator[Floats]:
    with progress.task("Recording readouts", shots) as task:
        for start in range(0, shots, CHUNK):
            yield factor * source.draw(min(CHUNK, shots - start), rng) if start else first
            task.done += CHUNK


def _gathered(chunks: Iterator[Floats], shots: int) -> Floats:
    readouts = np.empty(shots)
    for start, chunk in zip(range(0, shots, CHUNK), chunks, strict=True):
        readouts[start : start + CHUNK] = chunk
    return readouts
