"""The simulator as a `Backend`, which is all that the estimator sees of it."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache, cached_property, lru_cache

import numpy as np

from cvqpe.core import machine
from cvqpe.core.arrays import Floats, Integers
from cvqpe.estimation.backend import Backend, Experiment, SourceError
from cvqpe.estimation.bracket import Bracket, Score, Side
from cvqpe.estimation.functions import SpectralFunction
from cvqpe.estimation.readouts import Readouts
from cvqpe.estimation.risk import RiskLedger
from cvqpe.pointers.encoding import Encoding
from cvqpe.pointers.pointer import Tuner
from cvqpe.pointers.response import Response
from cvqpe.simulation.engines.chebyshev.sizing import Accuracy
from cvqpe.simulation.engines.engine import Coupling, Engine, EngineRequest
from cvqpe.simulation.engines.simulation import Simulation

# Tuning: about how many settings a run tries, on an engine that must evolve each one.
_SETTINGS_TRIED = 5


class SimulatedStage:
    """One pointer setting on one register. Counts over bins are multinomial, so shots cost nothing each."""

    def __init__(self, simulation: Simulation, response: Response) -> None:
        self.simulation, self.response = simulation, response
        self._bins, self._signed = simulation.distribution(response.actual)
        # The sampler spends no random number on a probability of exactly 0, so rounding would shift all later draws.
        positive = self._signed.clip(1e-300)
        self._probabilities: Floats = positive / positive.sum()
        # The sampler draws each bin given those before it. Rare ones go first, while that is well conditioned.
        self._order = np.argsort(self._probabilities > 1e-6, kind="stable")

    def draw(self, shots: int, rng: np.random.Generator) -> Readouts:
        if (device := self.response.actual).seconds_per_shot:
            x = device.run_shots(self.simulation.final_state(device), shots, rng)
            return Readouts(*np.unique(device.lattice.bins(device.calibrated(x)), return_counts=True))
        counts = np.empty(len(self._bins), dtype=np.int64)
        counts[self._order] = rng.multinomial(shots, self._probabilities[self._order])
        return Readouts(self._bins[counts > 0], counts[counts > 0])

    @cached_property
    def _intended(self) -> tuple[Integers, Floats]:
        """The distribution that the response stands for."""
        if self.simulation.ideal is self.simulation and self.response.actual is self.response:
            return self._bins, self._signed
        return self.simulation.ideal.distribution(self.response)

    def bias(self, score: Score) -> float:
        """How far the mean score is from the intended one, by an approximate coupling or negative probabilities."""
        bins, intended = self._intended
        return float(self._probabilities @ score(self._bins) - intended @ score(bins) / intended.sum())


class SimulatedExperiment(Experiment):
    """The stages share one simulation. A bracket holds for any spectrum, and so for the simulated one."""

    def __init__(self, stages: Sequence[SimulatedStage], rng: np.random.Generator) -> None:
        self.simulation, self._stages, self._rng = stages[0].simulation, stages, rng
        self.responses = tuple(stage.response for stage in stages)

    def expect(self, shots: Sequence[float]) -> None:
        for response, count in zip(self.responses, shots, strict=True):
            if response.seconds_per_shot:
                response.require_shots(self.simulation.final_state(response.actual), count)

    def draw(self, stage: int, shots: int) -> Readouts:
        return self._stages[stage].draw(shots, self._rng)

    def bias(self, side: Side) -> float:
        return sum(stage.bias(score) for stage, score in zip(self._stages, side.scores, strict=True))

    def _side_error(self, function: SpectralFunction, side: Side) -> tuple[float, float, float]:
        """A bound on the whole; and with their signs, the Trotter circuit's part and the rest of the `bias`."""
        circuit = sum(map(self.simulation.circuit_bias, side.scores))
        rest = self.bias(side) - circuit
        # Probes have moments of their own. A quadratic's mean is its mean at ± one standard deviation.
        mean, variance = self.simulation.mean_and_variance()
        control = abs(float(side.control(mean + math.sqrt(max(variance, 0)) * np.array([-1.0, 1.0])).mean()))
        return abs(circuit) + abs(rest) + control + self.simulation.error(function, side.expected), circuit, rest

    def error(self, bracket: Bracket) -> SourceError:
        lower = self._side_error(bracket.function, bracket.lower)
        upper = (
            lower if bracket.upper.scores is bracket.lower.scores else self._side_error(bracket.function, bracket.upper)
        )
        is_unmodeled = any(response.actual is not response for response in self.responses)
        return SourceError(lower[0], upper[0], is_unmodeled * (lower[2] + upper[2]) / 2, (lower[1] + upper[1]) / 2)


class SimulatedBackend(Backend):
    """With `true_readouts`, they have the matrix's own distribution, and not only its mean of `function`."""

    def __init__(
        self,
        engine: Engine,
        tuner: Tuner,
        encoding: Encoding,
        function: SpectralFunction,
        rng: np.random.Generator,
        *,
        true_readouts: bool = False,
    ) -> None:
        self._engine, self._tuner, self._encoding, self._rng = engine, tuner, encoding, rng
        # A rule would need a higher degree for a jump than the pointer does.
        self._rough = Accuracy(function, 0.0, engine.register.bounds, by_rule=not (true_readouts or function.jumps))
        self.bounds, self.tunable = engine.register.bounds, tuner.tunable
        self.finest_resolution = tuner.finest(encoding, self.bounds) if tuner.tunable else 0.0
        # Stages trade a few long shots for many short ones, at several settings. That is slow to simulate if each shot
        # is run, or each setting evolved.
        if tuner.runs_each_shot or engine.holds_pointer or engine.coupling != Coupling():
            self.most_stages = 1
        self._previews = cache(lambda resolution: tuner.preview(encoding, engine.register.bounds, resolution))
        self._stage = lru_cache(maxsize=16)(SimulatedStage)

    def preview(self, resolution: float) -> Response:
        return self._previews(resolution)

    def cost(self, response: Response) -> float:
        return self._tuner.cost(response)

    def offers(self, resolution: float) -> bool:
        return self._tuner.offers(self._encoding, self.bounds, resolution)

    def charged(self, risks: RiskLedger) -> RiskLedger:
        return risks.with_probes() if self._engine.has_probes else risks

    def check_cost(self, request: Callable[[float, float], tuple[float, float]]) -> None:
        def need(mean: float, deviation: float) -> EngineRequest:
            resolution, tolerance = request(mean, deviation)
            return EngineRequest(self.preview(resolution), replace(self._rough, tolerance=tolerance))

        self._engine.check_cost(self._rough, need)

    def prepare(self, resolutions: Sequence[float], tolerance: float, *, is_pilot: bool = False) -> SimulatedExperiment:
        responses = [self._tuner.response(self._encoding, self.bounds, each) for each in resolutions]
        responses[0].require_unambiguous()  # before the engine does any work
        accuracy, coarser = replace(self._rough, tolerance=tolerance, is_pilot=is_pilot), 0.0
        if not accuracy.by_rule:
            if self._engine.has_probes:
                responses = [self._tuner.smoothed(response, accuracy.tail) for response in responses]
            coarser = max((EngineRequest(each).frequency_for(accuracy.tail) for each in responses[:-1]), default=0.0)
        is_first_of_several = self._engine.holds_pointer and self.tunable and not self._stage.cache_info().currsize
        with machine.repeated(_SETTINGS_TRIED if is_first_of_several and is_pilot else 1):
            simulation = self._engine.simulate(EngineRequest(responses[-1], accuracy, coarser))
        return SimulatedExperiment([self._stage(simulation, response) for response in responses], self._rng)

    def within(self, seconds: float, response: Response) -> tuple[float, float]:
        shots = seconds / response.seconds_per_shot if response.seconds_per_shot else math.inf
        return shots, self._engine.finest_tolerance(seconds, EngineRequest(response, self._rough))
