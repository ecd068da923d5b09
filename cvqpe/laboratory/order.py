"""Whether readouts could be independent, judged by their order alone.

Independent readouts are as likely in one order as in any other, whatever their distribution. The tests rest only on
that, and on tail bounds that hold at any number of readouts.
"""

import math
from collections.abc import Sequence

import numpy as np

from cvqpe.core.arrays import Floats

# Validity: every check sets its threshold from this.
FALSE_ALARM = 1e-4  # the most probability with which each check warns about sound readouts
_OPENING, _DISTINCT = 32, 20  # 32 readouts with 20 values have over 1e25 orders, so none comes again by chance

# Tuning: these change what the checks can detect.
_PARTS, _CELLS, _QUANTILES = 16, 2**13, 16
COMPARED = 4096  # the first readouts of each recording, that are compared with those of the others


class OrderCheck:
    """For about `count` readouts, mostly between `low` and `high`. Neither need be right for the tests to be valid."""

    def __init__(self, count: int, low: float, high: float) -> None:
        self._count, self._low, self._width, self._seen = count, low, high - low, 0
        self._table = np.zeros((_PARTS, _CELLS), dtype=np.int64)
        self._products, self._squares, self._spread = 0.0, 0.0, 0.0
        self._opening: Floats = np.zeros(0)
        self._last: Floats = np.zeros(0)
        self._is_repeated = False

    def _seek_opening(self, readouts: Floats) -> None:
        """The first readouts come again if a buffer is saved twice, or is not refreshed."""
        lacking = _OPENING - len(self._opening)
        self._opening = np.append(self._opening, readouts[:lacking])
        later = np.append(self._last, readouts[lacking:])
        self._last = later[1 - _OPENING :].copy()
        if len(later) >= _OPENING and len(set(self._opening)) >= _DISTINCT:
            places = np.flatnonzero(later[: 1 - _OPENING] == self._opening[0])
            for step, readout in enumerate(self._opening):
                places = places[later[places + step] == readout]
            self._is_repeated |= bool(len(places))

    def add(self, readouts: Floats) -> None:
        self._seek_opening(readouts)
        while self._seen + len(readouts) > self._count:  # more than expected, so each part becomes twice as long
            merged = self._table[::2] + self._table[1::2]
            self._table, self._count = np.vstack((merged, np.zeros_like(merged))), 2 * self._count
        values, cells = ((readouts - self._low) / self._width).clip(0, 1), self._table.shape[1]
        parts = np.minimum((self._seen + np.arange(len(values))) * (_PARTS / self._count), _PARTS - 1).astype(np.int64)
        first, last = parts[0], parts[-1] + 1
        keys = (parts - first) * cells + (values * (cells - 1)).astype(np.int64)
        self._table[first:last] += np.bincount(keys, minlength=(last - first) * cells).reshape(-1, cells)
        self._seen += len(values)
        # a follows b, and far from them d follows c. Exchanging b and c negates the product, so its sign is a fair
        # coin, and its mean is twice the covariance of neighbours.
        (a, b), (c, d) = values[: len(values) // 4 * 4].reshape(2, -1, 2).transpose(0, 2, 1)
        products = (a - d) * (b - c)
        self._products += float(products.sum())
        self._squares += float(products @ products)
        self._spread += float(((a - d) ** 2 + (b - c) ** 2).sum()) / 2

    def _correlation(self, risk: float) -> float | None:
        """The correlation of neighbouring readouts, if Hoeffding's inequality rules out chance."""
        is_chance = self._products**2 <= 2 * math.log(4 / risk) * self._squares
        return None if is_chance else self._products / self._spread

    def _drift(self, risk: float) -> str | None:
        """Each part, and each run of parts from the start, is compared with the rest at the quantiles of the whole.

        The count below a quantile is hypergeometric. That is a sum of independent trials, so Bernstein's inequality
        holds with its own variance.
        """
        below = self._table.cumsum(axis=1).astype(float)
        totals, count = below.sum(axis=0), self._seen
        cuts = np.searchsorted(totals, count * np.arange(1, _QUANTILES) / _QUANTILES)
        cuts = np.unique([*cuts, max(cuts[-1] - 1, 0)])  # one value may fill the top quantiles
        groups = np.vstack((below, below.cumsum(axis=0)[1:-1]))
        sizes, shares = groups[:, -1:], totals[cuts] / count
        excess = np.abs(groups[:, cuts] - sizes * shares)
        variance = sizes * (count - sizes) / max(count - 1, 1) * shares * (1 - shares)
        exponents = excess**2 / (2 * variance + 2 * excess / 3 + 1e-300)
        group, cut = np.unravel_index(exponents.argmax(), exponents.shape)
        if exponents[group, cut] <= math.log(4 * exponents.size / risk):
            return None
        size, inside = sizes[group, 0], groups[group, cuts[cut]]
        start = below[:group, -1].sum() if group < _PARTS else 0
        return (
            f"{inside / size:.2%} of readouts {start + 1:,.0f} to {start + size:,.0f} lie below a level that "
            f"{(totals[cuts[cut]] - inside) / (count - size):.2%} of the others do"
        )

    def warnings(self, name: str, share: float = 1.0) -> list[str]:
        """The tests together use this `share` of FALSE_ALARM."""
        if self._is_repeated:
            return [
                f"The start of {name} comes again later, as in a copy, or a buffer that was read twice. The interval "
                "assumes independent shots, and does not hold. Give each readout once."
            ]
        if drift := self._drift(share * FALSE_ALARM):
            return [
                f"The order of {name} shows sorting or drift: {drift}. The interval assumes independent shots, and "
                "does not hold. Give the readouts in the order taken, and analyse stable stretches apart."
            ]
        if correlation := self._correlation(share * FALSE_ALARM):
            return [
                f"Neighbours in {name} are correlated, by about {correlation:.2g}. The interval assumes independent "
                "shots, and does not hold. Keep one sample per shot, further apart than the detector's response time."
            ]
        return []


def in_step(names: Sequence[str], starts: Sequence[Floats], share: float) -> list[str]:
    """A warning if two recordings rise and fall together, as copies do, or simulations with one seed.

    Whether a readout is above its neighbour is a fair coin, so Hoeffding's inequality limits the agreements.
    """
    rises = np.zeros((len(starts), COMPARED // 2))
    for row, start in zip(rises, starts, strict=True):
        pairs = start[: min(len(start), COMPARED) // 2 * 2].reshape(-1, 2)
        row[: len(pairs)] = 1.0 * (pairs[:, 0] < pairs[:, 1]) - (pairs[:, 0] > pairs[:, 1])
    excess = np.triu((rises @ rises.T) ** 2 / (np.abs(rises) @ np.abs(rises).T).clip(1), 1)
    first, second = np.unravel_index(excess.argmax(), excess.shape)
    if excess[first, second] <= 2 * math.log(len(starts) ** 2 / (share * FALSE_ALARM)):
        return []
    return [
        f"The readouts of {names[first]} and {names[second]} rise and fall together, as those of a copy do, or of two "
        "simulations with one seed. The interval assumes independent shots, and does not hold. Leave one of them out."
    ]
