"""Words for a figure: the pointer's name, and what tells several results apart."""

from collections.abc import Callable, Sequence
from typing import Any

from cvqpe.pointers.qumode.fock_response import TRUNCATION_WARNING
from cvqpe.pointers.report import PointerReport

_MOST_DIFFERENCES = 3
_OF_THE_PROBLEM = {"quantity": "{}", "beta": "β = {:g}", "method": "{} method", "n": "n = {:,}"}
_OF_A_STAGE = ("coupling", "bits")
_LAST_RESORTS: tuple[Callable[[Any], str], ...] = (
    lambda result: result.pointer.kind,
    lambda result: f"spectrum within [{result.bounds[0]:.3g}, {result.bounds[1]:.3g}]",
    lambda result: f"seed {result.seed}" if "shots" in vars(result) else f"{result.engine} engine",
    lambda result: f"resolution {result.pointer.resolution:.3g}",
)


def truncation_warning(pointer: PointerReport) -> str:
    if (pointer.truncation_error or 0) <= TRUNCATION_WARNING:
        return ""
    return f"cutoff {pointer.cutoff} is too low: truncation error {pointer.truncation_error:.2g}"


def _settings(pointer: PointerReport) -> dict[str, str]:
    """A chosen cutoff is left out, since it only follows from the other settings."""
    forms = {"squeezing_db": "{:.3g} dB", "coupling": "coupling {:.3g}", "bits": "{} bits", "window": "{} window"}
    words = {key: form.format(value) for key, form in forms.items() if (value := vars(pointer)[key]) is not None}
    return words | ({"cutoff": f"cutoff {pointer.cutoff} (truncated)"} if truncation_warning(pointer) else {})


def _ancilla(pointer: PointerReport) -> str:
    return "digital QPE" if pointer.bits else "qumode"


def pointer_name(pointer: PointerReport, *, is_staged: bool = False) -> str:
    """A staged run has no one coupling or number of bits, so its name leaves those out."""
    left_out = ("cutoff", *_OF_A_STAGE) if is_staged else ("cutoff",)  # a low cutoff has a warning of its own
    words = (text for key, text in _settings(pointer).items() if key not in left_out)
    return ", ".join([_ancilla(pointer), *words])


def _differences(result: Any, others: Sequence[Any]) -> list[str]:
    """The most telling come first. A pointer's settings are compared only with those of its own sort."""
    pointer, values = result.pointer, vars(result)
    alike = [other.pointer for other in others if _ancilla(other.pointer) == _ancilla(pointer)]
    words = [
        form.format(values[key])
        for key, form in _OF_THE_PROBLEM.items()
        if key in values and any(vars(other).get(key, values[key]) != values[key] for other in others)
    ]
    words += [_ancilla(pointer)] * (len(alike) < len(others))
    words += [
        text
        for key, text in _settings(pointer).items()
        if not ("stages" in values and key in _OF_A_STAGE)
        and (len(alike) == 1 or any(_settings(other).get(key) != text for other in alike))
    ]
    words += ["no noise"] * (not _noise(pointer) and any(map(_noise, alike)))
    return words + [text for text in _noise(pointer) if any(text not in _noise(other) for other in alike)]


def _noise(pointer: PointerReport) -> list[str]:
    figures = {} if pointer.noise is None else pointer.noise.to_dict()
    return [f"{key.replace('_', ' ')} {value:.3g}" for key, value in figures.items()]


def distinguishing(results: Sequence[Any]) -> list[str]:
    """A label for each result, from the settings in which they differ. One result gets its pointer's name."""
    if len(results) == 1:
        return [pointer_name(results[0].pointer)]
    labels = [
        ", ".join(_differences(result, results)[:_MOST_DIFFERENCES])
        or pointer_name(result.pointer, is_staged="stages" in vars(result))
        for result in results
    ]
    for extra in _LAST_RESORTS:  # a sample and a density are drawn differently, so they may share a label
        entries = list(zip(labels, map(type, results), strict=True))
        if len(set(zip(entries, map(extra, results), strict=True))) > len(set(entries)):
            labels = [f"{label}, {extra(result)}" for label, result in zip(labels, results, strict=True)]
    return labels
