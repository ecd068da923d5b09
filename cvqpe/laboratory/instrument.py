"""A user's instrument as a `Backend`: a function that takes a setting and a number of shots, and returns readouts."""

import signal
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from cvqpe.core.arrays import Floats
from cvqpe.core.bounds import Bounds
from cvqpe.core.errors import InputError
from cvqpe.core.progress import Task
from cvqpe.estimation.backend import Backend, Experiment
from cvqpe.estimation.readouts import Readouts
from cvqpe.estimation.risk import RiskLedger
from cvqpe.laboratory.arrays import CHUNK, ArrayRecording
from cvqpe.laboratory.calibration import Correction
from cvqpe.laboratory.columns import Request
from cvqpe.laboratory.header import UNCERTAINTIES
from cvqpe.laboratory.logbook import Logbook
from cvqpe.laboratory.monitor import Findings, Monitor, disagreement
from cvqpe.laboratory.settings import DIGITISER, Settings, header_settings
from cvqpe.pointers.encoding import Encoding
from cvqpe.pointers.pointer import Tuner
from cvqpe.pointers.response import Response

_KEPT = (*UNCERTAINTIES, *DIGITISER, "precondition", "logdet_offset")  # in a header, as they were given

# Tuning.
_SEARCH_SHARE = 0.01  # of the shots allowed, after which a sum that cannot be told from 0 is given up
_FINEST_SHARE = 0.25  # of the distance by which an uncertain gain can move a peak: a finer pointer gains nothing


@dataclass(frozen=True, kw_only=True)
class InstrumentSetting:
    """What an instrument is to dial in. Those that do not apply to its pointer are None.

    Attributes:
        squeezing_db: that of the source, before any loss. It is None for a pointer state of the user's own.
        coupling: t in exp(−i·t·B⊗P), with ħ = 1 whatever the readouts' units.
        scale, shift: B = scale·A + shift·I.
        bits, window: the digital pointer's. Its qubits control the powers of exp(2πi·B).
        resolution: the rms width that one eigenvalue's readout should have, in A's units.
    """

    squeezing_db: float | None
    coupling: float | None
    scale: float
    shift: float
    bits: int | None
    window: str | None
    resolution: float

    @classmethod
    def of(cls, stated: Response) -> "InstrumentSetting":
        report, encoding = stated.report(0.0, 0.0), stated.encoding
        return cls(
            squeezing_db=report.squeezing_db and round(report.squeezing_db, 12),  # it has been through a logarithm
            coupling=report.coupling and float(report.coupling),
            scale=float(encoding.scale),
            shift=float(encoding.shift),
            bits=report.bits,
            window=report.window,
            resolution=float(report.resolution),
        )

    def __str__(self) -> str:
        return f"{self.bits} bits" if self.coupling is None else f"coupling {self.coupling:.4g}"


@dataclass(frozen=True)
class Instrument:
    """`acquire` is asked for at most `batch_shots` at a time, and `max_shots` in all. `task` counts its shots."""

    acquire: Callable[[InstrumentSetting, int], Any]
    batch_shots: int
    max_shots: int
    logbook: Logbook | None
    task: Task


@contextmanager
def _uninterrupted() -> Iterator[None]:
    """Hold back Ctrl-C until the block is over. Only the main thread is ever interrupted."""
    if threading.current_thread() is not threading.main_thread() or not callable(signal.getsignal(signal.SIGINT)):
        yield
        return
    held: list[int] = []
    handler = signal.signal(signal.SIGINT, lambda number, _: held.append(number))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)
        if held:
            signal.raise_signal(signal.SIGINT)


class _Stream:
    """The shots at one setting. Each answer is checked and saved before the next is asked for."""

    def __init__(
        self, instrument: Instrument, setting: InstrumentSetting, monitor: Monitor, header: dict[str, Any]
    ) -> None:
        self._instrument, self.setting, self.monitor = instrument, setting, monitor
        logbook = instrument.logbook
        self._file = logbook.start(header, is_discrete=monitor.response.discrete) if logbook else None

    def draw(self, shots: int) -> Readouts:
        size, readouts = self._instrument.batch_shots, Readouts()
        held = size * max(CHUNK // size, 1)  # whole batches, in bounded memory
        for start in range(0, shots, held):
            stop = min(start + held, shots)
            batches = [self._batch(min(size, stop - first)) for first in range(start, stop, size)]
            readouts += self.monitor.add(np.concatenate(batches))
        return readouts

    def _batch(self, shots: int) -> Floats:
        logbook, task = self._instrument.logbook, self._instrument.task
        task.label = f"Measuring at {self.setting}, {task.done:,} shots so far"
        answer = self._instrument.acquire(self.setting, shots)
        if logbook is None or self._file is None:
            readouts = self._checked(answer, shots)
        else:
            with _uninterrupted():
                try:
                    readouts = self._checked(answer, shots)
                except InputError:
                    logbook.keep_refused(self._file, answer)
                    raise
                logbook.append(self._file, readouts)
        task.done += shots
        return readouts

    def _checked(self, answer: Any, shots: int) -> Floats:
        """A copy, since an instrument may use its buffer again."""
        asked = f"acquire was asked for {shots:,} shots at {self.setting}"
        try:
            shape = tuple(np.shape(answer))
        except (TypeError, ValueError):
            shape = None
        if shape not in ((shots,), (shots, 1), (1, shots)):
            found = "of no regular shape" if shape is None else f"of shape {shape}"
            raise InputError(
                f"{asked}, and returned {type(answer).__name__} {found}.\nReturn one readout for each shot, as a list "
                "or an array. If the instrument cannot hold that many, lower --batch-shots."
            )
        try:
            readouts = np.concatenate(list(ArrayRecording(answer, "answer", Request(None), {}).chunks()))
        except InputError as refusal:
            raise InputError(f"{asked}, and its {refusal}") from None
        if impossible := self.monitor.impossible(readouts):
            index, fault, remedy = impossible
            raise InputError(f"{asked}, and in its answer[{index}] the readout {fault}.\n{remedy}")
        return readouts


class _Session(Experiment):
    def __init__(self, responses: Sequence[Response], draw: Callable[[Response, int], Readouts], task: Task) -> None:
        self.responses, self._draw, self._task = tuple(responses), draw, task

    def expect(self, shots: Sequence[float]) -> None:
        self._task.total = self._task.done + sum(shots)

    def draw(self, stage: int, shots: int) -> Readouts:
        return self._draw(self.responses[stage], shots)


class InstrumentBackend(Backend):
    """A real mode has no cutoff, so its responses are the tuner's previews: those have one only where it matters.

    Args:
        known: the size, the units and the uncertainties.

    Attributes:
        stated: for each corrected response, the one that the settings alone describe.
    """

    def __init__(
        self,
        instrument: Instrument,
        tuner: Tuner,
        encoding: Encoding,
        bounds: Bounds,
        known: Settings,
        correction: Correction,
    ) -> None:
        self._instrument, self._tuner, self._encoding, self._known = instrument, tuner, encoding, known
        self.bounds, self.tunable, self.uncertainty = bounds, tuner.tunable, correction.limits
        self._correction, self._previews = correction, cache(self._corrected)
        self.stated: dict[Response, Response] = {}
        self._streams: dict[Response, _Stream] = {}
        if tuner.tunable:
            gain = correction.limits.gain if correction.limits else 0.0
            nearest = min(abs(bound + encoding.shift / encoding.scale) for bound in bounds)
            useful = _FINEST_SHARE * gain * (nearest or gain * bounds.width)
            self.finest_resolution = max(tuner.finest(encoding, bounds), useful)

    def _corrected(self, resolution: float) -> Response:
        stated = self._tuner.preview(self._encoding, self.bounds, resolution)
        response = self._correction.applied(stated)
        self.stated[response] = stated
        return response

    def preview(self, resolution: float) -> Response:
        return self._previews(resolution)

    def cost(self, response: Response) -> float:
        return self._tuner.cost(self.stated[response])

    def charged(self, risks: RiskLedger) -> RiskLedger:
        return self._correction.charged(risks)

    def within(self, seconds: float, response: Response) -> tuple[float, float]:
        """An instrument's patience is counted in shots, since its speed is not known."""
        return _SEARCH_SHARE * self._instrument.max_shots, 0.0

    def prepare(self, resolutions: Sequence[float], tolerance: float, *, is_pilot: bool = False) -> Experiment:
        responses = list(map(self.preview, resolutions))
        responses[0].require_unambiguous()
        return _Session(responses, self._draw, self._instrument.task)

    def _draw(self, response: Response, shots: int) -> Readouts:
        if response not in self._streams:
            known, stated = self._known, self.stated[response]
            header = header_settings(stated, known.whole("size", 1) or 1, known.units, known.factor)
            header |= {key: value for key in _KEPT if (value := known.values.get(key)) is not None}
            header |= {"readout_gain": known.sign} if known.is_sign_stated else {}
            monitor = Monitor(response, self._correction.limits, self._correction.factor or known.factor, shots)
            self._streams[response] = _Stream(self._instrument, InstrumentSetting.of(stated), monitor, header)
        return self._streams[response].draw(shots)

    def findings(self) -> Findings:
        """The checks at every setting, which share each one's rate of false alarms."""
        found = Findings([], [], [])
        for stream in self._streams.values():
            own = stream.monitor.findings("the readouts", 1 / len(self._streams))
            for warnings, new in zip(found[:3], own[:3], strict=True):
                warnings.extend(f"At {stream.setting}: {warning}" for warning in new)
        monitors = {f"the readouts at {each.setting}": each.monitor for each in self._streams.values()}
        return found._replace(one_spectrum=disagreement(monitors))
