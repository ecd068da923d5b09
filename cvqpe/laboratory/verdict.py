"""Whether recorded readouts meet a target, and what to record next if they do not."""

from typing import NamedTuple

from cvqpe.estimation.backend import Backend
from cvqpe.estimation.functions import LOG
from cvqpe.estimation.misses import is_too_coarse, is_zero, zero_advice
from cvqpe.estimation.paper import SEED_SHOTS, GeneralRules, LogRules, breaks_resolution_rule
from cvqpe.estimation.plain import PlainRun
from cvqpe.estimation.target import Target
from cvqpe.estimation.transforms import MeanTransform
from cvqpe.laboratory.follow_up import FollowUp, NextRecording
from cvqpe.laboratory.forecast import Forecast

# Tuning: with fewer readouts than this, the bracket's gap is wide however fine the pointer is. A gap below this share
# of f's range, as from the rounding of known traces, deserves no warning.
_FEW_READOUTS = 100
_SLIGHT = 1e-5

UNCERTAIN = "The uncertainty of the response accounts for {:.3g}. Calibrate it more closely."


class Miss(NamedTuple):
    """Both are empty if the target was met."""

    warnings: list[str]
    record_next: list[NextRecording]


def missed(
    backend: Backend, forecast: Forecast, transform: MeanTransform, target: Target, follow_up: FollowUp | None
) -> Miss:
    """The paper's method has no `follow_up`."""
    run, record_next = forecast.run, list[NextRecording]()
    if isinstance(run, PlainRun):
        kind = LogRules if run.bracket.function == LOG else GeneralRules
        reasons = _by_the_paper(run, kind(backend, run.bracket.function, transform, target), forecast)
    else:
        assert follow_up is not None
        reasons, record_next = _by_the_interval(forecast, transform, target, follow_up)
    return Miss([f"The target was not met: {reason}" for reason in reasons], record_next)


def _systematic_cause(forecast: Forecast, transform: MeanTransform, *, is_lasting: bool = False) -> str:
    """The largest systematic error. If `is_lasting`, only the two that more readouts do not reduce count."""
    run, pointer = forecast.run, "The pointer's bias can reach {:.3g}. Record with a finer one."
    causes = {
        UNCERTAIN: forecast.calibration_error,
        pointer: 0.0 if is_lasting else run.bias - forecast.calibration_error,
        "The simulator's own error is {:.3g}. Sample for this --function, at a finer --epsilon.": run.error.largest,
    }
    cause = max(causes, key=causes.__getitem__)
    return cause.format(transform.effect(causes[cause], run.mean))


def _by_the_interval(forecast: Forecast, transform: MeanTransform, target: Target, follow_up: FollowUp) -> Miss:
    run = forecast.run
    if transform.is_met(target, *run.history[-1][1:]):
        return Miss([], [])
    value, low, high = transform.result(*run.history[-1][1:])
    half_width, allowed = max(value - low, high - value), transform.allowed(target, run.mean)
    missed = f"the half-width is {half_width:.3g}, not {transform.goal(target, value):.3g}."
    if is_zero(run, transform, target):
        return Miss([f"{missed} {zero_advice(half_width)}"], [])
    lasting = forecast.calibration_error + run.error.largest
    if any(advice := follow_up.advice(transform, target, run.error.largest)):
        is_costly = forecast.calibration_error > allowed / 2
        cause = f"{UNCERTAIN.format(transform.effect(forecast.calibration_error, run.mean))} " * is_costly
        return Miss([f"{missed} {cause}{follow_up.worded(advice)}"], advice.recordings)
    cause = _systematic_cause(forecast, transform, is_lasting=lasting > allowed / 2)
    more = " More readouts are needed too." * (run.half_width - run.systematic > allowed)
    return Miss([f"{missed} {cause}{more}"], [])


def _by_the_paper(run: PlainRun, rules: LogRules, forecast: Forecast) -> list[str]:
    (error, needed), reasons = rules.judge(run), []
    if run.shots < max(needed, SEED_SHOTS):
        reasons.append(f"the paper's rule asks for {needed:.3g} readouts or more, and there are {run.shots:,}.")
    if breaks_resolution_rule(run, error):
        reasons.append(
            f"the paper's rule asks for a resolution of {rules.resolution(error):.3g}, and the pointer's is "
            f"{run.finest.nominal_width:.3g}. Use --method corrected, or record with a finer one."
        )
    elif run.systematic > error / 2:
        allowed, cause = rules.transform.effect(error / 2, run.mean), _systematic_cause(forecast, rules.transform)
        reasons.append(f"the paper allows {allowed:.3g} for systematic errors. {cause}")
    return reasons


def doubts(forecast: Forecast, transform: MeanTransform) -> list[str]:
    """Without a target, a pointer that cannot resolve f should still be named."""
    run, span = forecast.run, forecast.run.bracket.function.extremes(forecast.run.finest.bounds).width
    if forecast.calibration_error > span / 10 > 0:
        return [
            "The response is too uncertain for these bounds: that widens the interval by "
            f"{transform.effect(forecast.calibration_error, run.mean):.3g}. Calibrate it more closely. A gain "
            "error moves an eigenvalue in proportion to its displacement, so recording with --encoding paper spares "
            "the small ones."
        ]
    if run.finest.nominal_width > 4 * run.finest.bounds.width and run.half_width > 0.45 * span > 0:
        return ["The pointer is far wider than the bounds, so the readouts add little to those. Check the coupling."]
    is_blameless = (run.shots < _FEW_READOUTS or run.bias < _SLIGHT * span) and not isinstance(run, PlainRun)
    if is_blameless or not is_too_coarse(run) or forecast.calibration_error > run.bias / 2:
        return []
    remedy = "Try --method corrected" if isinstance(run, PlainRun) else "Record with a finer one"
    bias = transform.effect(run.bias, run.mean)
    return [f"The pointer is too coarse for these bounds: its bias can reach {bias:.3g}. {remedy}."]
