"""The scores of given stages as columns of one linear model, from which a programme and a bracket are made."""

import math
from collections.abc import Mapping, Sequence
from functools import cached_property, partial
from itertools import product

import numpy as np

from cvqpe.core.arrays import Floats, Integers
from cvqpe.estimation.backend import Uncertainty
from cvqpe.estimation.bracket import Bracket, Score, Side
from cvqpe.estimation.brackets import check
from cvqpe.estimation.brackets.grid import ROUGH_PARTS, Grid, at_points, grid_on, on_intervals
from cvqpe.estimation.brackets.means import Means
from cvqpe.estimation.brackets.mesh import Mesh, MeshCells
from cvqpe.estimation.brackets.programme import MOST_LOST, Programme, Solution, psi
from cvqpe.estimation.brackets.splines import basis_for, spline_means
from cvqpe.estimation.brackets.traces import KnownMoments
from cvqpe.estimation.readouts import Readouts
from cvqpe.pointers.response import Response

# Tuning.
_ERRORS = (-1.0, 0.0, 1.0)  # of an uncertain response, along each axis
_RIPPLE_MARGIN = 1.5
FLAT_BEYOND = 16  # times the next coarser stage's resolution

_GOLDEN = (math.sqrt(5) - 1) / 2


class _Splines:
    """One stage's. Those wider than `reach` share their coefficients, so the score is flat there."""

    def __init__(self, cells: MeshCells, response: Response, reach: float, uncertainty: Uncertainty | None) -> None:
        self.response, self._uncertainty, closest = response, uncertainty, np.zeros(1)
        if uncertainty is not None:  # knots closer than the readouts' place is known would be of no use
            closest = at_points(on_intervals(uncertainty.shift(response, cells.eigenvalues(1))))
        self._basis = basis_for(cells, response, closest)
        is_free = self._basis.widths <= reach
        self._starts: Integers = np.flatnonzero(is_free | np.append(True, is_free[:-1]))
        self.size, self._known = len(self._starts), dict[object, Means]()

    def means(self, parts: int, errors: tuple[float, ...] = ()) -> Means:
        key = parts, any(errors) and errors
        if key not in self._known:
            if self._uncertainty is None or not any(errors):
                means = spline_means(self._basis, self.response, parts)
            else:
                member, eigenvalues = (
                    self._uncertainty.member(self.response, errors),
                    self._basis.cells.eigenvalues(parts),
                )
                means = Means.under(member, eigenvalues, partial(self._basis.means, self.response.lattice))
            self._known[key] = means.merged(self._starts)
        return self._known[key]

    def seen(self, response: Response, readouts: Readouts) -> Floats:
        """Each one's mean over these readouts, which may be of another response."""
        totals = self._basis.totals(response.lattice, readouts.bins, readouts.counts)
        return np.add.reduceat(totals, self._starts) / readouts.shots

    def score(self, coefficients: Floats) -> Score:
        every = np.repeat(coefficients, np.diff(self._starts, append=self._basis.size))
        values = partial(self._basis.score, self.response.lattice, every)
        return Score(self.response, values, float(every.min()), float(every.max()))


class Fit:
    """Responses from coarse to fine, with the splines of each on one mesh.

    Coefficients come in a row for each side, with the lower side's negated. A row holds each stage's splines, then the
    controls if the moments are known, then the constant.

    `reaches` has, for each stage, the width of spline beyond which its score is flat. By default the next coarser stage
    is trusted to take over there.
    """

    def __init__(
        self,
        mesh: Mesh,
        responses: Sequence[Response],
        moments: KnownMoments | None,
        uncertainty: Uncertainty | None,
        *,
        reaches: Sequence[float] = (),
        is_rough: bool = True,
    ) -> None:
        self.mesh, self.responses, self._moments, self._uncertainty = mesh, tuple(responses), moments, uncertainty
        self._reaches = reaches = reaches or [math.inf, *(FLAT_BEYOND * each.nominal_width for each in responses[:-1])]
        self._stages = [_Splines(mesh.cells, *each, uncertainty) for each in zip(responses, reaches, strict=True)]
        ends = np.cumsum([0, *(stage.size for stage in self._stages)]).tolist()
        self._columns, self.size = list(map(slice, ends[:-1], ends[1:])), ends[-1]
        self._stage_of = np.repeat(np.arange(len(responses)), np.diff(ends))
        self._axes, self._is_rough = uncertainty.axes if uncertainty else 0, is_rough

    @cached_property
    def _grid(self) -> Grid:
        return grid_on(self.mesh, ROUGH_PARTS) if self._is_rough else check.check_grid(self.mesh, self.responses)

    def for_check(self) -> "Fit":
        """The same on the finer grid, where alone a bracket can be checked."""
        return Fit(self.mesh, self.responses, self._moments, self._uncertainty, reaches=self._reaches, is_rough=False)

    def _known(self, grid: Grid) -> Floats:
        """The columns whose means need no shots."""
        ones = np.ones((len(grid.eigenvalues), 1))
        return ones if self._moments is None else np.hstack((self._moments.controls(grid.eigenvalues), ones))

    def _rows(self, grid: Grid, errors: tuple[float, ...]) -> list[Floats]:
        means, known = [stage.means(grid.parts, errors) for stage in self._stages], self._known(grid)
        rows = grid.lowered(np.hstack([*(each.smooth for each in means), known]).T).T
        if all(each.ripple is None for each in means):
            return [rows]
        # Stages have different periods, so their ripples cannot cancel. Signs that vary by row keep the scores from
        # counting on that.
        signs = np.where(np.outer(np.arange(1, len(means) + 1), np.arange(len(known))) * _GOLDEN % 1 < 0.5, -1, 1)
        ripples = [each.main_ripple() * sign[:, None] for each, sign in zip(means, signs, strict=True)]
        ripple = _RIPPLE_MARGIN * np.hstack([*ripples, 0 * known])[grid.points]
        return [rows + ripple, rows - ripple]

    def _guessed_means(self, weights: Floats) -> Floats:
        """Those of every column. `weights` is the guess on the rough grid, and is spread over the fit's own."""
        grid = self._grid
        nearest = np.arange(len(grid.eigenvalues)) * ROUGH_PARTS / grid.parts
        below, above = (np.rint(nearest + side).astype(int) for side in (-1e-6, 1e-6))
        shares = weights / (np.bincount(below) + np.bincount(above))
        spread = shares[below] + shares[above]
        splines = (spread @ stage.means(grid.parts).smooth for stage in self._stages)
        return np.concatenate([*splines, spread @ self._known(grid)])

    def programme(self, weights: Floats, margins: Floats | float = 0.0) -> Programme:
        """Each side is to keep its `margins` from f."""
        grid = self._grid
        copies = [rows for errors in product(_ERRORS, repeat=self._axes) for rows in self._rows(grid, errors)]
        floors = np.tile(grid.floors + margins, len(copies))
        return Programme(np.vstack(copies), floors, self._guessed_means(weights), self._stage_of)

    def shortfall(self, coefficients: Floats) -> Floats:
        """The most by which each side can fail to bracket f, near each point of the check grid."""
        grid = self._grid
        assert grid.parts > ROUGH_PARTS

        def curves_with(errors: tuple[float, ...]) -> tuple[Floats, Floats]:
            curves = coefficients[:, self.size :] @ self._known(grid).T
            doubts = 1e-14 * np.abs(curves)  # rounding
            for stage, columns in zip(self._stages, self._columns, strict=True):
                own, means = coefficients[:, columns], stage.means(grid.parts, errors)
                curves += own @ means.smooth.T
                doubts += check.doubt(stage.response, means, own, np.ptp(own, axis=1), np.abs(np.diff(own)).sum(axis=1))
            return curves, doubts

        return check.shortfall(grid, self._axes, curves_with)

    def forecast(self, coefficients: Floats, shots: Floats, weights: Floats) -> Solution:
        """On this guess. The `shots` for a stake of 1 are raised together, if the scores' ranges need it."""
        largest = np.array([coefficients[:, columns].max() for columns in self._columns])
        shots = shots * max(float((largest / shots).max()) / MOST_LOST, 1)
        means, noise = self._guessed_means(weights), np.zeros(2)
        for columns, count in zip(self._columns, shots, strict=True):
            u, probabilities = coefficients[:, columns] / count, means[columns].clip(0)
            # The programme scores a readout by one of its splines at random, which adds about half the squared slope
            # to the variance. That is taken out again here.
            slopes = np.gradient(u, axis=1) if u.shape[1] > 1 else 0 * u
            squares, added = u**2 @ probabilities + 1e-300, slopes**2 @ probabilities / 2
            noise += count * (psi(u) @ probabilities) * squares / (squares + added)
        gap = max(float((coefficients @ means).mean()), 0)
        # The value moves within the gap towards the noisier side, whose noise then sets the half-width.
        return Solution(coefficients, shots, gap, max(float(noise.mean()), float(noise.max()) - gap))

    def middle(self, coefficients: Floats, weights: Floats, drawn: Mapping[int, tuple[Response, Readouts]]) -> float:
        """That of the bracket, by the readouts of the stages `drawn`, and by the guess for the others."""
        means = self._guessed_means(weights)
        for stage, (response, readouts) in drawn.items():
            means[self._columns[stage]] = self._stages[stage].seen(response, readouts)
        return float((coefficients[1] - coefficients[0]) @ means) / 2

    def bracket(self, coefficients: Floats) -> Bracket:
        """From coefficients that leave no `shortfall`."""
        extremes = float(self.mesh.ranges.min()), float(self.mesh.ranges.max())
        return Bracket(self.mesh.function, extremes, self._side(-coefficients[0], -1), self._side(coefficients[1], 1))

    def _side(self, coefficients: Floats, sign: int) -> Side:
        scores = tuple(stage.score(coefficients[each]) for stage, each in zip(self._stages, self._columns, strict=True))
        if (moments := self._moments) is None:
            return Side(scores, float(coefficients[-1]))
        controls = coefficients[self.size : -1]
        constant = float(coefficients[-1]) + sign * moments.slack(controls)
        return Side(scores, constant, lambda eigenvalues: moments.controls(eigenvalues) @ controls)
