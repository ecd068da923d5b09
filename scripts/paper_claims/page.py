"""The findings as a Markdown page, with their figures."""

import io
import re
import textwrap
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure
from PIL import Image

from paper_claims.equations import EQUATIONS
from paper_claims.laboratory import kappa_of, membrane

# Fock's curve lies on the Gaussian's and DPSS's on Kaiser's, so those are dotted and on top.
_STYLES = {
    "fock": ("#111111", ":"),
    "gaussian": ("#1f6fb2", "-"),
    "uniform": ("#c0392b", "-"),
    "sine": ("#d98324", "-"),
    "kaiser": ("#2e8b57", "-"),
    "dpss": ("#b070e0", ":"),
}

_INTRODUCTION = """\
# The paper's claims, measured

This page tests each claim of the paper that cvqpe implements: V. Giovannetti, S. Lloyd and L. Maccone, \
*A quantum algorithm for estimating the determinant*, arXiv:2504.11049. `python scripts/claims.py` writes the page \
from seeded runs, so edit the script and not the page.

The notation is the paper's. A is rescaled so that its spectrum lies in [1/(2κ), 1/2], and μ and Δ are the mean and \
standard deviation of log λ. N is the number of shots, and ε is the relative error wanted. The \
[digital pointer](digital.md) has m bits, so its outcomes are 2^−m apart, and it starts in one of four *windows*: \
uniform, sine, Kaiser or DPSS.

The *cost* is the total [evolution time](glossary.md#evolution-time), pilots included. `paper` and `corrected` are \
cvqpe's [two methods](method.md). Unless another is named, the spectrum is that of `examples/membrane.mtx`, with \
n = {n} and κ = {kappa:.3g}.
"""

_CLOSING = """\
## Equations

This table shows where each of the paper's equations is in the code. The names under `paper_claims` are in \
`scripts/`. Hamiltonian simulation is counted by the paper's formulas and not simulated, so their factor log n is not \
measured.
"""


@dataclass(frozen=True)
class Finding:
    title: str
    prediction: str
    verdict: str
    details: str
    figure: Figure | None = None

    @property
    def slug(self) -> str:
        """As GitHub makes a heading's anchor."""
        return re.sub(r"[^\w\- ]", "", self.title.lower()).replace(" ", "-")


def judged(holds: Any) -> str:
    """The verdict on one case, or on a dictionary of named cases."""
    cases = holds if isinstance(holds, dict) else {"": holds}
    passed, failed = ([name for name, result in cases.items() if result == side] for side in (True, False))
    if passed and failed:
        return f"holds for {', '.join(passed)}, and fails for {', '.join(failed)}"
    return "holds" if passed else "fails"


def table(headings: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    return "\n".join(f"| {' | '.join(map(str, row))} |" for row in (headings, ["---"] * len(headings), *rows))


def panels(name: str, **options: Any) -> tuple[Figure, Any]:
    """A figure of two panels, to be saved under `name`."""
    figure = Figure(figsize=(9, 3.3), layout="constrained")
    figure.set_label(name)
    return figure, figure.subplots(1, 2, **options)


def style(name: str) -> dict[str, Any]:
    """The keywords that draw a pointer's curve."""
    colour, line = _STYLES[name]
    return {"color": colour, "linestyle": line, "marker": ".", "label": name, "zorder": 2 + (line == ":")}


def _save(figure: Figure, path: Path) -> None:
    """With one legend, and with a palette, which makes the file a third of the size."""
    figure.legend(*figure.axes[-1].get_legend_handles_labels(), loc="outside right center", frameon=False)
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=100)
    Image.open(buffer).convert("RGB").quantize(128, Image.Quantize.FASTOCTREE).save(path, optimize=True)


def _raised(text: str) -> str:
    """With each power, such as 2^−m or κ^0.30, as a formula."""

    def formula(power: re.Match[str]) -> str:
        base, exponent = power[1].replace("κ", r"\kappa"), power[2].strip("()").replace("−", "-").replace("·", "")
        return f"${base}^{{{exponent}}}$"

    return re.sub(r"(?<=\s)(\w+)\^(\([^)]+\)|[−-]?\w+(?:\.\d+)?)", formula, text)


def _wrapped(text: str) -> str:
    blocks = _raised(text).strip().split("\n\n")
    return "\n\n".join(b if b[0] in "|#!" else textwrap.fill(b, 120, break_on_hyphens=False) for b in blocks) + "\n"


def write(findings: Sequence[Finding], folder: Path) -> None:
    (folder / "figures").mkdir(parents=True, exist_ok=True)
    summary = [(f"[{found.title}](#{found.slug})", found.prediction, found.verdict) for found in findings]
    parts = [
        _INTRODUCTION.format(n=len(membrane()), kappa=kappa_of(membrane())),
        table(("claim", "the paper says", "verdict"), summary),
    ]
    for finding in findings:
        parts += [f"## {finding.title}", finding.details]
        if finding.figure is not None:
            name = f"figures/paper-{finding.figure.get_label()}.png"
            _save(finding.figure, folder / name)
            parts.append(f"![{finding.title}]({name})")
    parts += [_CLOSING, table(("equation", "what it gives", "function"), [(a, b, f"`{c}`") for a, b, c in EQUATIONS])]
    (folder / "paper.md").write_text(_wrapped("\n\n".join(part.strip() for part in parts)), encoding="utf-8")
