"""How the true response departs from the stated one: by a user's limits, and by what a calibration's files show."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from cvqpe.core.errors import InputError
from cvqpe.estimation.risk import RiskLedger
from cvqpe.laboratory.calibration_files import CalibrationFiles
from cvqpe.laboratory.calibration_fit import DetectorFit, Standard, Standards, with_stated
from cvqpe.laboratory.header import Header
from cvqpe.laboratory.order import FALSE_ALARM
from cvqpe.laboratory.peaks import PeakShape, RecordedPeak
from cvqpe.laboratory.settings import MOST_UNCERTAINTY, Settings
from cvqpe.laboratory.uncertainty import ErrorLimits, rest_position
from cvqpe.pointers.response import Response

# Validity: at 1, a peak could have no width.
_MOST_WIDTH_UNCERTAINTY = 0.9  # from all causes together

# Tuning: when to warn, and when to refuse.
_SURPRISING, _IMPLAUSIBLE = 1.25, 3  # ratios of the measured width to the stated one

_SIGN_ASSUMED = (
    "A vacuum trace cannot show the gain's sign, so it is taken to be positive. If the amplifier inverts, the result "
    "is wrong, and no check need notice. Give --readout-gain 1 or --readout-gain -1, or add one --reference."
)


@dataclass(frozen=True)
class Calibration:
    """What the calibration's files showed, in the readouts' own units. A readout is gain·x + offset, with ħ = 1.

    Attributes:
        offset: beyond any `readout_offset` that was stated, if the units were known.
        width: a peak's rms width, without the digitiser's rounding. `stated_width` is what the settings predict, if
            they were given.
        gain: None if it was not measured, or if no coupling was given to measure it against.
        offset_error, width_error, gain_error: limits on the statistical errors, which the interval covers. That of the
            gain is relative.
        vacuum_width: the rms width of the vacuum trace.
        sign_assumed: True if the gain's sign was neither given nor shown by a reference. A vacuum trace cannot show it.
    """

    shots: int
    offset: float
    offset_error: float
    width: float
    width_error: float
    stated_width: float | None
    gain: float | None = None
    gain_error: float | None = None
    vacuum_width: float | None = None
    sign_assumed: bool | None = None

    def rows(self) -> list[tuple[str, str]]:
        stated = "" if self.stated_width is None else f" (stated {self.stated_width:.4g})"
        offset = f"offset {self.offset:.4g} ± {self.offset_error:.2g}"
        width = f"width {self.width:.4g} ± {self.width_error:.2g}{stated}"
        if self.gain_error is None:
            return [("zero coupling", f"{offset}, {width}, from {self.shots:,} shots")]
        line = f"gain ± {self.gain_error:.2%}, offset ± {self.offset_error:.2g}"
        if self.gain is not None:
            line = f"gain {self.gain:.5g} ± {self.gain_error:.2%}, {offset}"
        rows = [("calibration", f"{line}, {width}, from {self.shots:,} shots")]
        if self.vacuum_width is not None:
            ratio = 20 * math.log10(self.vacuum_width / self.width)
            rows.append(("vacuum", f"width {self.vacuum_width:.4g}, which is {ratio:.2f} dB above a peak's"))
        if self.sign_assumed:
            rows.append(("sign", "of the gain is assumed; one reference would show it"))
        return rows


class Reference(NamedTuple):
    """Readouts of one eigenvalue, and the stated response at their setting."""

    eigenvalue: float
    peak: RecordedPeak
    response: Response


@dataclass(frozen=True)
class Correction:
    """From a stated response to the best guess at the true one, with `limits` on that guess unless it is exact.

    Attributes:
        factor: a readout of 1 at ħ = 1, in the readouts' units, if the calibration measured it. It may be negative.
        widening, offset: the relative change of a peak's width, and the change of the raw zero with ħ = 1.
        report: that of the calibration's files, if there were any. `statistical` is their part of the limits.
        unsteady, misfits: warnings that void the calibration, and so the interval, for the order of its readouts and
            for their shapes. `notes` are any other warnings.
    """

    limits: ErrorLimits | None = None
    factor: float | None = None
    widening: float = 0.0
    offset: float = 0.0
    report: Calibration | None = None
    statistical: ErrorLimits | None = None
    references: tuple[Reference, ...] = ()
    unsteady: list[str] = field(default_factory=list)
    misfits: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def applied(self, stated: Response) -> Response:
        return stated.varied(rest_position(stated), 0.0, self.widening, self.offset) if self.report else stated

    def lengthened(self, times: float) -> ErrorLimits:
        """About the limits that a calibration with this many times the shots would leave."""
        assert self.limits is not None and self.statistical is not None
        whole, own, saved = self.limits, self.statistical, 1 - times**-0.5
        left = {name: getattr(whole, name) - saved * getattr(own, name) for name in ("gain", "width", "offset")}
        return replace(whole, **left)

    def charged(self, risks: RiskLedger) -> RiskLedger:
        return risks.with_calibration() if self.report else risks


class Stated(NamedTuple):
    """What the settings say, for a calibration to be compared with.

    Attributes:
        responses: those that the correction must serve.
        known: the settings of the coarsest of them, whose noise is nearest to that of zero coupling.
        limits: gives the user's uncertainties, for the `factor` of a `Correction`.
        response_for: gives the response that a reference with this header had.
    """

    known: Settings
    responses: Sequence[Response]
    limits: Callable[[float | None], ErrorLimits]
    response_for: Callable[[Header], Response]

    @property
    def response(self) -> Response:
        return max(self.responses, key=lambda each: each.nominal_width)


def correction_for(files: CalibrationFiles, stated: Stated, risks: RiskLedger) -> Correction:
    if files.sources:
        found = _measured(files, stated, risks.with_calibration().calibration)
    else:
        found = Correction(with_stated(stated.limits(None), None, stated.response))
    limits = found.limits or ErrorLimits()
    if limits.width > _MOST_WIDTH_UNCERTAINTY:
        remedy = "Give a longer calibration" if files.sources else "Lower --gain-uncertainty"
        remedy += ", or lower --width-uncertainty" * bool(stated.limits(found.factor).width)
        raise InputError(
            f"A peak's width is uncertain by {limits.width:.0%} in all, and the interval can cover "
            f"{_MOST_WIDTH_UNCERTAINTY:.0%}.\n{remedy}."
        )
    return replace(found, limits=limits if limits.axes else None)


def _measured(files: CalibrationFiles, stated: Stated, risk: float) -> Correction:
    known, response = stated.known, stated.response
    if response.discrete:
        raise InputError(
            f"The {response.kind} pointer has no offset or width to calibrate.\n"
            "Leave out --vacuum, --reference and --calibration."
        )
    references = tuple(_reference(files, stated, *each) for each in files.references)
    vacuum = None if files.vacuum is None else files.peak(files.vacuum, "vacuum", known)
    zero = None if files.zero is None else _zero_run(files, known)
    standards = Standards(
        rest_position(response),
        known.factor * known.sign,
        Standard(vacuum, PeakShape.of_vacuum(response.noise)) if vacuum else None,
        Standard(zero, PeakShape.of(response, None)) if zero else None,
        [Standard(each.peak, PeakShape.of(each.response, each.eigenvalue)) for each in references],
    )
    if len(references) == 1:
        standards = replace(standards, factor=_sign(standards, references[0]))
    fit = standards.fit(risk)
    _require_plausible(fit, files, zero)
    if known.is_sign_stated and known.sign * fit.factor < 0:
        raise InputError(
            "The references give the gain the opposite sign to the stated one.\n"
            "Check that each file is of its own eigenvalue, or correct --readout-gain."
        )
    notes = [note for peak in (vacuum, zero, *(each.peak for each in references)) if peak for note in peak.header.notes]
    notes += known.differences(zero.header) if zero else []
    notes += _surprises(standards, fit, known)

    factor, report = fit.factor if files.sets_units else None, _report(standards, fit, stated)
    notes += [_SIGN_ASSUMED] * bool(report.sign_assumed)
    own = stated.limits(factor)
    # Where a peak's width differs between settings, a widening seen at one may not hold at another.
    widths = [each.at_rest()[1] for each in (*stated.responses, *(each.response for each in references))]
    unsure = 0.0 if math.isclose(min(widths), max(widths), rel_tol=1e-6) else abs(fit.widening) / (1 + fit.widening)
    limits = with_stated(own, replace(fit.limits, width=fit.limits.width + unsure), response)
    unsteady, misfits = _alarms(standards, own)
    return Correction(
        limits, factor, fit.widening, fit.offset, report, fit.limits, references, unsteady, misfits, notes
    )


def _zero_run(files: CalibrationFiles, known: Settings) -> RecordedPeak:
    zero = files.peak(files.zero, "calibration", known)
    if coupling := zero.header.settings.get("coupling"):
        raise InputError(
            f"{zero.name} was recorded at coupling {coupling:.6g}.\nCalibrate on a run with the coupling off."
        )
    return zero


def _reference(files: CalibrationFiles, stated: Stated, eigenvalue: float, source: object) -> Reference:
    low, high = stated.response.bounds
    if not low <= eigenvalue <= high:
        raise InputError(
            f"A reference has the eigenvalue {eigenvalue:.9g}, which is outside the bounds [{low:.9g}, {high:.9g}].\n"
            "Give eigenvalues of A itself, not of B, and --bounds that hold them all."
        )
    peak = files.peak(source, f"reference[{eigenvalue:g}]", stated.known)
    return Reference(eigenvalue, peak, stated.response_for(peak.header))


def _sign(standards: Standards, reference: Reference) -> float:
    """That of the gain, from a single reference, which must lie so far from zero that the sign is beyond doubt."""
    fit, (peak, shape) = standards.fit(FALSE_ALARM), standards.references[0]
    doubt = fit.limits.error_at(shape.mean - standards.rest) + peak.mean_error(FALSE_ALARM) / abs(fit.factor)
    if abs(shape.mean) < 2 * doubt:
        raise InputError(
            f"The eigenvalue {reference.eigenvalue:g} hardly moves the pointer, so {reference.peak.name} cannot show "
            "the sign of the gain.\nUse an eigenvalue nearer to a bound, or leave the reference out."
        )
    return math.copysign(1.0, (peak.mean - fit.factor * fit.offset) * shape.mean)


def _require_plausible(fit: DetectorFit, files: CalibrationFiles, zero: RecordedPeak | None) -> None:
    if fit.limits.gain > MOST_UNCERTAINTY:
        raise InputError(
            "The references' peaks are too close together to set the gain.\nCheck that each file is of its own "
            "eigenvalue, and --calibration-column. Or record more shots, or eigenvalues that are further apart."
        )
    if zero and not files.has_line and not 1 / _IMPLAUSIBLE < 1 + fit.widening < _IMPLAUSIBLE:
        raise InputError(
            f"The readouts of {zero.name} are {1 + fit.widening:.3g} times as wide as the settings say for zero "
            "coupling.\nCheck that the coupling was off, that no readout is wild, and --units, --readout-gain and "
            "--squeezing-db."
        )


def _surprises(standards: Standards, fit: DetectorFit, known: Settings) -> list[str]:
    """Warnings where a figure that is used differs from what the settings predict."""
    notes, ratio = [], 1 + fit.widening
    if not known.nominal and not 1 / _SURPRISING < ratio < _SURPRISING:
        notes.append(
            f"The references' peaks are {ratio:.3g} times as wide, beside the distance between them, as the settings "
            "say. The references are used. Check their eigenvalues and the squeezing, and give "
            "--reference-coupling if theirs was another."
            if standards.has_line
            else f"The peak at zero coupling is {ratio:.3g} times as wide as the settings say. Its width is used, but "
            "if wrong --units, loss or amplification are the cause, the gain is wrong too, which it cannot show."
        )
    if standards.has_line and standards.vacuum and not known.nominal & {"coupling", "encoding"}:
        line, vacuum = standards.fit(FALSE_ALARM), replace(standards, references=()).fit(FALSE_ALARM)
        if abs((ratio := abs(line.factor / vacuum.factor)) - 1) > (line.limits + vacuum.limits).gain:
            notes.append(
                f"The references are {ratio:.4g} times as far apart as the vacuum trace and the settings predict, so "
                "the coupling or the loss is not as stated. The references are used."
            )
    return notes


def _alarms(standards: Standards, stated: ErrorLimits) -> tuple[list[str], list[str]]:
    """The checks of the files' order, and of their shapes. Peaks are compared only if each has its predicted shape."""
    every = [*standards.of_the_pointer, *([standards.vacuum] if standards.vacuum else [])]
    peaks = [(peak, shape) for peak, shape in every if isinstance(peak, RecordedPeak)]
    unsteady = [warning for peak, _ in peaks for warning in peak.order.warnings(peak.name, 1 / len(peaks))]
    risk, fit = FALSE_ALARM / 3 / len(peaks), standards.fit(FALSE_ALARM / 3)
    sign, limits = math.copysign(1, fit.factor), stated + fit.limits
    if misfits := [warning for peak, shape in peaks for warning in peak.misshapen(shape, sign, risk)]:
        return unsteady, misfits
    for peak, shape in peaks[: len(standards.of_the_pointer)]:
        mean, width = fit.factor * (shape.mean + fit.offset), abs(fit.factor) * (1 + fit.widening) * shape.width
        play = abs(fit.factor) * limits.error_at(shape.mean - standards.rest) + peak.mean_error(risk / 2)
        if abs(peak.mean - mean) > play:
            fault = f"lies at {peak.mean:.5g}, where the rest of the calibration puts it at {mean:.5g} ± {play:.2g}"
            cause = "its eigenvalue and its coupling, and that the detector is linear"
        elif abs(peak.width - width) > width * limits.width + peak.width * peak.width_error(risk / 2, shape):
            fault = f"is {peak.width:.4g} wide, where the calibration as a whole gives {width:.4g}"
            cause = "that the state is an eigenstate, and the squeezing and the noise"
        else:
            continue
        misfits.append(f"The peak in {peak.name} {fault}. The interval does not hold. Check {cause}.")
    return unsteady, misfits


def _report(standards: Standards, fit: DetectorFit, stated: Stated) -> Calibration:
    size, peaks, vacuum = abs(fit.factor), standards.of_the_pointer, standards.vacuum
    is_scaled, known = bool(vacuum or standards.references), stated.known
    stated_width = size * (peaks[0].shape.width if peaks else PeakShape.of(stated.response, None).width)
    width = (1 + fit.widening) * stated_width
    return Calibration(
        shots=sum(each.peak.count for each in (*peaks, vacuum) if each),
        offset=fit.factor * fit.offset,
        offset_error=size * float(fit.limits.error_at(-standards.rest) if is_scaled else fit.limits.offset),
        width=width,
        width_error=width * fit.limits.width,
        stated_width=stated_width if not known.nominal and (standards.has_line or standards.zero) else None,
        gain=fit.factor if is_scaled and not known.nominal & {"coupling", "encoding"} else None,
        gain_error=fit.limits.gain if is_scaled else None,
        vacuum_width=vacuum and vacuum.peak.width,
        sign_assumed=(is_scaled and not standards.references and not known.is_sign_stated) or None,
    )
