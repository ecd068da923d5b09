"""Recordings as a `Backend`: each of their settings is a stage, and its shots are the readouts in the order taken."""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cvqpe.core.arrays import Floats
from cvqpe.core.progress import Task
from cvqpe.estimation.backend import Backend, Experiment, SourceError
from cvqpe.estimation.bracket import Bracket
from cvqpe.estimation.brackets.design import Designer
from cvqpe.estimation.brackets.traces import KnownMoments
from cvqpe.estimation.functions import SpectralFunction
from cvqpe.estimation.outcome import Outcome
from cvqpe.estimation.readouts import Readouts
from cvqpe.estimation.risk import RiskLedger
from cvqpe.estimation.run import Run
from cvqpe.laboratory import combination
from cvqpe.laboratory.calibration import Correction
from cvqpe.laboratory.monitor import Findings, Monitor, disagreement
from cvqpe.laboratory.order import COMPARED, in_step
from cvqpe.laboratory.reading import Recording, refuse_readout
from cvqpe.laboratory.settings import Settings
from cvqpe.laboratory.simulation import SimulationError
from cvqpe.pointers.response import Response


class Described(NamedTuple):
    """A recording, its settings, the response that those state, and the simulator's error if it made the readouts."""

    recording: Recording
    known: Settings
    stated: Response
    simulation: SimulationError


class _Cursor:
    """Hands out one recording's readouts, as many at a time as are asked for. `start` keeps the first few."""

    def __init__(self, source: Described, task: Task) -> None:
        self.source, self.taken, self.start = source, 0, np.zeros(0)
        self._chunks, self._unread, self._task = source.recording.chunks(), np.zeros(0), task

    def take(self, shots: int) -> Floats:
        parts: list[Floats] = [self._unread]
        while sum(map(len, parts)) < shots and (chunk := next(self._chunks, None)) is not None:
            parts.append(chunk)
        x, self._unread = np.split(np.concatenate(parts), [shots])
        self.start = np.append(self.start, x[: COMPARED - len(self.start)])
        self.taken += len(x)
        self._task.done += len(x)
        return x


class _PooledStage:
    """The recordings of one setting, one after another."""

    def __init__(self, response: Response, readers: list[_Cursor], correction: Correction) -> None:
        self.readers = readers
        self.sources = sources = [reader.source for reader in readers]
        self.count = sum(each.recording.count for each in sources)
        self.name = " and ".join(each.recording.name for each in sources[:2]) + " and others" * (len(sources) > 2)
        slack = max(each.simulation.in_probability(response.resolution) for each in sources)
        factor = correction.factor or sources[0].known.factor
        self.monitor = Monitor(response, correction.limits, factor, self.count, slack)

    def _read(self, reader: _Cursor, shots: float) -> Readouts:
        readouts, (recording, known, *_) = Readouts(), reader.source
        while shots > 0 and len(x := reader.take(int(min(shots, combination.LARGEST_ROUND)))):
            x = x * (self.sources[0].known.factor / known.factor)
            if found := self.monitor.impossible(x):
                raise refuse_readout(recording, reader.taken - len(x) + found[0], *found[1:])
            readouts, shots = readouts + self.monitor.add(x), shots - len(x)
        return readouts

    def leading(self) -> Readouts:
        """Each recording has its own leading part, which thus stays out of the interval at every later look."""
        parts = (self._read(each, combination.leading_shots(each.source.recording.count)) for each in self.readers)
        return sum((part for part in parts if part.shots), Readouts())

    def draw(self, shots: float) -> Readouts:
        readouts = Readouts()
        for reader in self.readers:
            if (more := self._read(reader, shots - readouts.shots)).shots:
                readouts += more
        return readouts


class RecordedBackend(Backend, Experiment):
    """It is its own only experiment. `responses` are the corrected ones, from coarse to fine.

    Args:
        share: that of the risk which this analysis may use.

    Attributes:
        recordings: all of them, in the order given.
        sources: for each response, the first of its recordings.
    """

    tunable = False

    def __init__(self, sources: Sequence[Described], correction: Correction, share: float, task: Task) -> None:
        self.correction, self._share, self.recordings = correction, share, sources
        self._readers = [_Cursor(each, task) for each in sources]
        groups: dict[Response, list[_Cursor]] = {}
        for reader in sorted(self._readers, key=lambda each: -each.source.stated.nominal_width):
            groups.setdefault(correction.applied(reader.source.stated), []).append(reader)
        self._stages = {response: _PooledStage(response, readers, correction) for response, readers in groups.items()}
        self.sources = {response: readers[0].source for response, readers in groups.items()}
        self.responses, self.bounds = tuple(groups), sources[0].stated.bounds
        self.uncertainty, self.largest_round = correction.limits, combination.LARGEST_ROUND

    def preview(self, resolution: float) -> Response:
        return self.responses[-1]

    def prepare(self, resolutions: Sequence[float], tolerance: float, *, is_pilot: bool = False) -> Experiment:
        return self

    def charged(self, risks: RiskLedger) -> RiskLedger:
        simulation = max((each.simulation for each in self.recordings), key=lambda each: each.has_probes)
        return simulation.charged(self.correction.charged(risks.part(self._share)))

    def error(self, bracket: Bracket) -> SourceError:
        """Of the recordings that share a stage, the worst counts for all."""
        simulations = [[each.simulation for each in self._stages[response].sources] for response in bracket.responses]
        if len(simulations) == 1:
            return SourceError(*np.max([each.in_mean(bracket) for each in simulations[0]], axis=0).tolist())
        sides = (zip(side.scores, simulations, strict=True) for side in bracket.sides)
        return SourceError(*(sum(max(each.in_score(score) for each in own) for score, own in side) for side in sides))

    def draw(self, stage: int, shots: int) -> Readouts:
        return self._stages[self.responses[stage]].draw(shots)

    @property
    def lengths(self) -> list[int]:
        """The readouts that were taken from each recording, in the order given."""
        return [reader.taken for reader in self._readers]

    def combined(
        self, function: SpectralFunction, confidence: float, moments: KnownMoments | None
    ) -> tuple[Outcome, Designer]:
        """Read every recording to its end. The designer that is returned knows only the leading parts."""
        risks = self.charged(RiskLedger.at(confidence))
        leading = {response: stage.leading() for response, stage in self._stages.items()}
        left = Counter({response: stage.count - leading[response].shots for response, stage in self._stages.items()})
        designer = combination.designer_for(function, risks.shots, leading, left.total(), moments, self.uncertainty)
        counted = combination.worth_counting(left)
        shots = [left[response] for response in counted]
        design, run = combination.fixed_design(designer, counted, shots), Run(risks)
        error = self.error(design.bracket)
        for sizes in combination.round_sizes(shots):
            drawn = [self._stages[response].draw(size) for response, size in zip(counted, sizes, strict=True)]
            if not all(each.shots for each in drawn):
                break
            run.add(combination.staked(design, error, drawn))
        for stage in self._stages.values():  # what is not counted must still pass the checks
            while stage.draw(combination.LARGEST_ROUND).shots:
                pass
        outcome = Outcome(
            run=run,
            rounds=[],
            experiment=self,
            shots=Counter({response: stage.monitor.shots for response, stage in self._stages.items()}),
            converged=True,
            rescored=lambda function, rounds: Run(risks),  # no round is kept, so none gives evidence
            guess=designer.guess,
        )
        return outcome, designer

    def findings(self) -> Findings:
        """The checks at every setting, which share each one's rate of false alarms."""
        is_single, stages = len(self._readers) == 1, self._stages.values()
        found = Findings([], [], [])
        for stage in stages:
            independent, beyond, narrow, _ = stage.monitor.findings(stage.name, 1 if is_single else 0.5 / len(stages))
            known, stated, place = *stage.sources[0][1:3], "" if is_single else f"In {stage.name}: "
            found.independent.extend(independent)
            found.within_bounds.extend(place + each + known.encoding_caution(stated) for each in beyond)
            found.peak_width.extend(place + each for each in narrow)
        names, starts = zip(*((each.source.recording.name, each.start) for each in self._readers), strict=True)
        found.independent.extend(in_step(names, starts, 0.5))
        if any(each.simulation.has_probes for each in self.recordings):  # whose spectra do differ a little
            return found
        return found._replace(one_spectrum=disagreement({stage.name: stage.monitor for stage in stages}))
