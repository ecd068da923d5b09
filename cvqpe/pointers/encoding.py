"""How the operator is rescaled before it is coupled to the pointer."""

from dataclasses import dataclass

from cvqpe.core import checks
from cvqpe.core.bounds import Bounds

ENCODINGS = ("centered", "paper", "none")


@dataclass(frozen=True)
class Encoding:
    """B = scale·A + shift·I is the operator that drives the pointer."""

    scale: float
    shift: float

    def formula(self, digits: int = 6) -> str:
        shift = round(self.shift, 12)
        return f"B = {self.scale:.{digits}g}·A" + f" {'+−'[shift < 0]} {abs(shift):.{digits}g}·I" * bool(shift)

    @classmethod
    def named(cls, name: str, bounds: Bounds, shift: float = 0.0) -> "Encoding":
        """`centered` maps the bounds to [−1/4, 1/4], `paper` makes the norm 1/2, `none` leaves A alone."""
        if checks.choice("encoding", name, ENCODINGS) == "centered":
            scale = 0.5 / bounds.width
            return cls(scale, shift - scale * bounds.center)
        return cls(0.5 / bounds.norm if name == "paper" else 1.0, shift)
