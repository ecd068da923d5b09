"""A simulated run on given stages, as a laboratory would record them: from `--schedule`, or from a saved plan."""

import math
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cache
from typing import Annotated, Any

from cvqpe.core import checks
from cvqpe.core.bounds import Bounds
from cvqpe.core.errors import InputError
from cvqpe.devices.saved_plan import PlannedShots, SavedPlan, SavedPlanOptions
from cvqpe.estimation.backend import Experiment, SourceError
from cvqpe.estimation.brackets.design import Design
from cvqpe.estimation.brackets.traces import KnownMoments
from cvqpe.estimation.functions import SpectralFunction
from cvqpe.estimation.outcome import Outcome
from cvqpe.estimation.risk import RiskLedger
from cvqpe.estimation.run import Round, Run
from cvqpe.estimation.target import MOST_SHOTS, Target
from cvqpe.estimation.transforms import MeanTransform
from cvqpe.laboratory.combination import designer_for, fixed_design, leading_shots, staked
from cvqpe.options.declaration import Option, panel
from cvqpe.options.spelling import flag
from cvqpe.pointers.catalog import flat_settings
from cvqpe.pointers.encoding import Encoding
from cvqpe.pointers.noise import FOCK_FIELDS, REGISTER_FIELDS
from cvqpe.pointers.pointer import Tuner
from cvqpe.pointers.response import Response
from cvqpe.simulation.backend import SimulatedBackend, SimulatedExperiment, SimulatedStage
from cvqpe.simulation.engines.engine import Coupling
from cvqpe.simulation.setup import SimulationSetup

# Tuning: the interval holds wherever the run stops.
_FIRST_ROUNDS = (1 / 16, 1 / 16, 1 / 8, 1 / 4)  # shares of the scheduled shots, so that a plot shows the convergence
_FEWEST_FOR_ROUNDS = 512  # shots of the shortest stage
_TOP_UP, _MOST_TOP_UPS = 0.25, 12  # of the scheduled shots, while the target is missed
_MOST_STAGES = 100
_SIMULATOR_SHARE = 0.5  # of the usual tolerance, since a plan's shots leave little room for the simulator's error

_EXAMPLE = "Write each stage as COUPLING:SHOTS, as in 12:20000,100:500."
_CHOSEN_BY_IT = ("coupling", "shots", "stages", "bits")


@panel("Plan")
class ScheduleOptions(SavedPlanOptions, total=False):
    schedule: Annotated[
        str | Sequence[tuple[float, int]] | None,
        Option("Take N shots at each coupling T. More follow in proportion, only if the target is missed.", "T:N,..."),
    ]


def _paper(options: Mapping[str, Any]) -> list[str]:
    return ["--method paper"] * (options.get("method") == "paper")


def checked_schedule(options: Mapping[str, Any]) -> list[PlannedShots]:
    """The stages of `--schedule`, from coarse to fine. There are none if it is not given."""
    if (given := options.get("schedule")) is None:
        return []
    if taken := [flag(name) for name in _CHOSEN_BY_IT if name in options] or _paper(options):
        raise InputError(f"--schedule sets the couplings and the shots.\nLeave out {taken[0]}, or --schedule.")
    try:
        pairs = [map(float, part.split(":")) for part in re.split(r"[,;]", given)] if isinstance(given, str) else given
        numbers = [(coupling, shots) for coupling, shots in pairs]
    except (TypeError, ValueError):
        raise InputError(f"--schedule is not understood; got {given!r}.\n{_EXAMPLE}") from None
    stages = sorted(
        PlannedShots(
            checks.number("A coupling in --schedule", coupling, 0, exclusive=True),
            checks.whole("A stage's shots in --schedule", shots, 1, MOST_SHOTS),
        )
        for coupling, shots in numbers
    )
    if not 0 < len({stage.coupling for stage in stages}) == len(stages) <= _MOST_STAGES:
        raise InputError(f"--schedule needs from 1 to {_MOST_STAGES} stages, each with its own coupling.\n{_EXAMPLE}")
    total = sum(stage.shots for stage in stages)
    if total > (most := options.get("max_shots", MOST_SHOTS)):
        raise InputError(f"The stages have {total} shots, and --max-shots is {most}.\nRaise it, or leave it out.")
    return stages


def planned_options(plan: SavedPlan, options: Mapping[str, Any]) -> tuple[dict[str, Any], list[str]]:
    """A sum's options with the plan's settings under them, and warnings about what the run leaves out.

    Noise that needs Fock levels or the joint state is simulated only if the user names a pointer or an engine.
    """
    costly = [key for key in (*FOCK_FIELDS, *REGISTER_FIELDS) if plan.device.values.get(key) and key not in options]
    wants_all = bool(options.keys() & {"pointer", "engine", "cutoff", *FOCK_FIELDS, *REGISTER_FIELDS})
    dropped = [] if wants_all or "hardware" in options else costly
    settings = plan.target | plan.shot_settings(options) | {"hardware": plan.device.without(*dropped)}
    settings["pointer"] = None if wants_all else "gaussian"
    chosen = (options.keys() | flat_settings(options.get("pointer")).keys()) & set(_CHOSEN_BY_IT)
    if not (chosen or _paper(options)):
        settings["schedule"] = plan.stages
    warning = (
        f"The plan allows for {' and '.join(map(flag, dropped))}, which this run leaves out. On a small matrix, "
        "--pointer fock simulates that."
    )
    return plan.under(options, settings), [*plan.warnings, *[warning] * bool(dropped)]


class _StageTuner(Tuner):
    """Gives the responses of a schedule, each when its own width is asked for."""

    def __init__(self, setup: SimulationSetup, stages: Sequence[PlannedShots]) -> None:
        super().__init__(setup.tuner.pointer, setup.tuner.conditions)
        settings = flat_settings(self.pointer)
        if not setup.tuner.has_mode or "coupling" in settings:
            raise InputError("--schedule needs a qumode whose coupling is open.\nLeave out --pointer, or --schedule.")
        self._tuner, tuners = (
            setup.tuner,
            [replace(self.pointer, coupling=each.coupling).on(self.conditions) for each in stages],
        )
        tuners = [each.with_whole_state() if setup.engine.holds_pointer else each for each in tuners]
        self.responses = [each.response(setup.encoding, setup.register.bounds, 0.0) for each in tuners]
        self.widths = [response.nominal_width for response in self.responses]
        if self.widths != sorted(set(self.widths), reverse=True):
            raise InputError(
                "On this device a stronger coupling of --schedule is no finer than a weaker one.\nLeave that stage out."
            )

    def _ideal_response(self, encoding: Encoding, bounds: Bounds, resolution: float) -> Response:
        return self.responses[self.widths.index(resolution)]

    response = _ideal_response

    def smoothed(self, response: Response, tail: float) -> Response:
        return self._tuner.smoothed(response, tail)


class ScheduledRun:
    """Each stage's leading part chooses the scores, as in `analyze`, and the rest of its shots make the interval."""

    def __init__(
        self,
        setup: SimulationSetup,
        stages: Sequence[PlannedShots],
        task: tuple[SpectralFunction, MeanTransform, Target],
        moments: KnownMoments | None,
        *,
        true_readouts: bool,
    ) -> None:
        (self._function, self._transform, self._target), self._moments = task, moments
        if len(stages) > 1 and setup.engine.coupling != Coupling():
            raise InputError(
                "A Trotter circuit or partial swaps are simulated at one coupling, and there are several stages.\n"
                "Give one stage in --schedule, or make the plan with --stages 1."
            )
        tuner = _StageTuner(setup, stages)
        backend = SimulatedBackend(
            setup.engine, tuner, setup.encoding, self._function, setup.rng, true_readouts=true_readouts
        )
        self._shots, self._rounds, self._taken = [stage.shots for stage in stages], list[Round](), Counter[Response]()
        self._counted = [shots - leading_shots(shots) for shots in self._shots]
        self._design = cache(self._designed)
        span = self._function.extremes(backend.bounds).width
        rough = span / math.sqrt(leading_shots(sum(self._shots)) + 1) + 1e-100
        if setup.engine.holds_pointer and len(stages) > 1:  # each setting then has an evolution of its own
            apart = [backend.prepare([width], rough) for width in tuner.widths]
            evolved = [SimulatedStage(each.simulation, each.responses[0]) for each in apart]
            self._experiment = SimulatedExperiment(evolved, setup.rng)
            self._lead(self._experiment)
        else:
            tolerance = self._lead(backend.prepare(tuner.widths, rough, is_pilot=True))
            self._experiment = backend.prepare(tuner.widths, tolerance)
        self._experiment.expect(self._counted)
        self._risks = backend.charged(RiskLedger.at(self._target.confidence))
        self._run = Run(self._risks)

    def _lead(self, experiment: Experiment) -> float:
        """Take the leading parts, and return the half-width that the simulation must be accurate enough for."""
        total = sum(self._shots)
        self._seen = {
            response: experiment.draw(stage, leading_shots(self._shots[stage]))
            for stage, response in enumerate(experiment.responses)
        }
        designer = designer_for(self._function, 1 - self._target.confidence, self._seen, total, self._moments, None)
        self._guess, mean = designer.guess, designer.guess.moments(designer.mesh(experiment.responses[-1])).mean
        forecast = fixed_design(designer, experiment.responses, self._counted).half_width
        return _SIMULATOR_SHARE * max(self._transform.allowed(self._target, mean), forecast, 1e-100)

    def _designed(self, function: SpectralFunction) -> tuple[Design, SourceError]:
        designer = designer_for(function, self._risks.shots, self._seen, sum(self._shots), self._moments, None)
        design = fixed_design(designer, self._experiment.responses, self._counted)
        return design, self._experiment.error(design.bracket)

    def _play(self, shots: Sequence[int]) -> None:
        drawn = [self._experiment.draw(stage, count) for stage, count in enumerate(shots)]
        self._taken.update(dict(zip(self._experiment.responses, shots, strict=True)))
        self._rounds.append(staked(*self._design(self._function), drawn))
        self._run.add(self._rounds[-1])

    def _extend(self, share: float) -> bool:
        shots = [math.ceil(share * each) for each in self._counted]
        if is_allowed := self._taken.total() + sum(shots) <= self._target.shots:
            self._play(shots)
        return is_allowed

    def _rescored(self, function: SpectralFunction, rounds: Sequence[Round]) -> Run:
        run = Run(self._risks)
        for each in rounds:
            run.add(staked(*self._design(function), each.readouts))
        return run

    def _is_met(self) -> bool:
        return self._transform.is_met(self._target, *self._run.history[-1][1:])

    def _explain(self, run: Run, transform: MeanTransform) -> str:
        value, low, high = transform.result(*run.history[-1][1:])
        return (
            f"The target was not met: the half-width is {max(value - low, high - value):.3g}, not "
            f"{transform.goal(self._target, value):.3g}. Plan again for this matrix and target, or leave out "
            "--schedule or --plan to have the stages chosen."
        )

    def outcome(self) -> Outcome:
        responses, left = self._experiment.responses, self._counted
        self._taken.update(dict(zip(responses, map(leading_shots, self._shots), strict=True)))
        for share in _FIRST_ROUNDS if min(left) >= _FEWEST_FOR_ROUNDS else ():
            self._play(shots := [int(share * each) for each in self._counted])
            left = [each - done for each, done in zip(left, shots, strict=True)]
        self._play(left)
        for _ in range(_MOST_TOP_UPS):
            is_hopeless = self._run.systematic > self._transform.allowed(self._target, self._run.mean)
            if self._is_met() or is_hopeless or not self._extend(_TOP_UP):
                break
        return Outcome(
            run=self._run,
            rounds=self._rounds,
            experiment=self._experiment,
            shots=self._taken,
            converged=self._is_met(),
            warnings=[] if self._is_met() else [self._explain(self._run, self._transform)],
            rescored=self._rescored,
            guess=self._guess,
            extend=self._extend,
            explain=self._explain,
        )
