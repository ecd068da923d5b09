"""From the squeezing that a detector measured to the squeezing that the source made, so that loss is applied once.

With no coupling, a source's squeezed variance s, in units of the vacuum's, is measured as

    1 + electronic noise − η·(1 − mixed),  with mixed = s·cos²θ + sin²θ/s,

where η is the total efficiency, prep_efficiency·efficiency, and θ is the local oscillator's angle.
"""

import math

from cvqpe.core.errors import InputError
from cvqpe.pointers.noise import Noise

_AGREEMENT_DB = 0.05  # squeezing is quoted to a tenth of a decibel


def source_squeezing(measured_db: float, noise: Noise, stated_db: float | None = None) -> float:
    """The squeezing before loss that a detector with this noise would measure as `measured_db`.

    Under phase noise two sources give the same measurement, and the weaker is taken. If the source's squeezing is
    given too, as `stated_db`, that is returned, provided that the two figures agree.
    """
    efficiency, sine_squared = noise.prep_efficiency * noise.efficiency, -math.expm1(-2 * noise.phase_noise**2) / 2
    vacuum = 1 + (0.0 if noise.clearance_db is None else 10 ** (-noise.clearance_db / 10))
    drop = vacuum - 10 ** (-measured_db / 10)

    def seen_db(mixed: float) -> float:
        return -10 * math.log10(vacuum - efficiency + efficiency * mixed)

    if stated_db is not None:
        squeezed = 10 ** (-(stated_db + noise.squeezing_error_db) / 10)
        mixed = squeezed * (1 - sine_squared) + sine_squared / squeezed
        if abs(seen_db(mixed) - measured_db) <= _AGREEMENT_DB:
            return stated_db
        raise InputError(
            f"measured_squeezing_db is {measured_db:g}, and squeezing_db is {stated_db:g}, which this loss and noise "
            f"would show as {seen_db(mixed):.3g} dB.\n{_fitting(drop, mixed, noise, 'of')} Or keep only one of the two."
        )
    mixed, least = 1 - drop / efficiency, 2 * math.sqrt(sine_squared * (1 - sine_squared))
    if mixed <= least:
        raise InputError(
            f"measured_squeezing_db is {measured_db:g}, and this loss, phase noise and electronic noise would let at "
            f"most {seen_db(least):.3g} dB be measured.\n{_fitting(drop, least, noise, 'above')} "
            "For squeezing inferred before the loss, give squeezing_db."
        )
    squeezed = (mixed + math.sqrt(mixed**2 - least**2)) / (2 * (1 - sine_squared))
    return max(0.0, -10 * math.log10(squeezed) - noise.squeezing_error_db)


def _fitting(drop: float, mixed: float, noise: Noise, relation: str) -> str:
    """A sentence that gives the efficiency at which the variance `mixed` is measured `drop` below the vacuum's."""
    total = drop / (1 - mixed) if mixed < 1 else math.inf
    if not 0 < total <= 1:
        return "No efficiency would fit, so check the other figures."
    figure = f"{total:.{max(3, 3 - math.floor(math.log10(1 - total + 1e-12)))}g}"
    if noise.prep_efficiency == 1:
        return f"An efficiency {relation} {figure} would fit, and it is {noise.efficiency:g}."
    return (
        f"A total efficiency {relation} {figure} would fit, and prep_efficiency times efficiency is "
        f"{noise.prep_efficiency * noise.efficiency:.4g}."
    )
