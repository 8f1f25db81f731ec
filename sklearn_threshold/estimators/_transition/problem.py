"""Least squares with two regimes that blend."""

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
from scipy import special
from scipy.linalg import block_diag

from ..._calibration import TRANSITION_NOISE_WIDTH
from ..._core.capabilities import Differentiable, HasWidth
from ..._core.linalg.covariance import CovarianceRule, Influence, Scores
from ..._core.linalg.regression import COLLINEAR, cross_products, invert, regress
from ..._core.problem import PATH_REFIT_ROWS, Trait, thin
from ..._core.regimes.transition import Region, Transition
from ..._core.results import Estimates, Solution
from ..._core.search.candidates import CriterionCurve, Splits
from ..._core.search.penalty import Penalty, is_better
from ..._core.squares.absorbed import Within, plain_regression
from ..._core.squares.base import SquaresProblem
from ..._types import Bools, Floats
from .search import best_point, ladder, spaced
from .surface import Surface

_NONE = np.empty(0)
_CURVE_POINTS, _REGION_LOCATIONS = 25, 200
_BLOCK_ROWS = 4096
_PER_WIDTH = 2 * np.pi  # locations, at no round spacing, so that none lies on an edge
_NEAR = np.linspace(-4, 4, 25)  # standard errors
_COARSE = 0.1  # standard deviations
# The error of the binned sums, as a likelihood ratio, beyond which the rows are read.
_MOST_ERROR, _MOST_REFINEMENTS = 0.05, 10
_DOUBTFUL_RATIO, _MOST_DOUBTFUL = 30, 200


@dataclass(frozen=True, eq=False, kw_only=True)
class TransitionProblem(SquaresProblem):
    """The width lies within `widths`, which are equal if it is given.

    A logistic transition whose width is free may also have none, and then is a jump.
    """

    kind: str
    widths: tuple[float, float]

    title = "Smooth transition regression"
    offers = frozenset({Trait.PROFILE, Trait.INFLUENCE, Differentiable, HasWidth})
    asymptotics, is_continuous, extras_kind = "normal", True, "positive"
    path_points = 60

    @property
    def transition(self) -> str:
        return self.kind

    @property
    def has_free_width(self) -> bool:
        """Whether the width is estimated."""
        return self.widths[0] < self.widths[1]

    @property
    def _may_jump(self) -> bool:
        return self.kind == "logistic" and self.has_free_width

    def n_parameters(self, n_thresholds: int) -> int:
        return super().n_parameters(n_thresholds) + n_thresholds * self.has_free_width

    @cached_property
    def _sharp(self) -> SquaresProblem:
        return plain_regression(self, self.design)

    @cached_property
    def locations(self) -> Floats:
        """The candidates. A given location needs no rows on either side."""
        if self.rules.is_known and self.rules.values is not None:
            return self.rules.values
        (values, stops), q = self.splits(_NONE, 0), self.sample.q
        # The last split holds up to the next value. For a coarse q that is far, and to stop
        # short of it would treat the two ends unequally.
        after, limits = q[stops[-1] : stops[-1] + 2], self.rules.limits
        end = after[0] if limits is None else min(after[0], limits[1])
        is_tied = len(after) == 2 and after[0] == after[1]
        is_coarse = is_tied and end - values[-1] > _COARSE * self.sample.deviation
        return (
            np.append(values, end) if is_coarse and not self.rules.has_grid else values
        )

    @cached_property
    def _penalties(self) -> Floats:
        return self.candidates.split_penalty(self.at(self.locations).stops)

    @cached_property
    def _middle(self) -> tuple[float, float]:
        """The span of the locations that pay least. Beyond it the search is coarser."""
        inner = self.locations[self._penalties == self._penalties.min()]
        return inner[0], inner[-1]

    @cached_property
    def _surface(self) -> Surface:
        arrays = self.design, self.sample, self.effects
        return Surface.of(self.kind, *arrays, self._middle, self.widths[0])

    @cached_property
    def _jumps(self) -> CriterionCurve:
        if self._may_jump:
            return self._sharp.sweep(_NONE, 0)
        return CriterionCurve(self.at(_NONE), _NONE)

    def regime_noise(self, thresholds: Floats) -> Floats:
        return self._sharp.regime_noise(thresholds)

    def _best_smooth(self) -> Solution:
        """Return the best transition that has a width, with its penalty."""
        grid = (
            self.widths,
            self.locations,
            None if self.rules.has_grid else self._middle,
        )
        free = self.solve_at(*best_point(self._surface, *grid))
        if self._is_too_precise(free):
            free = self._refined(free)
        free = replace(free, penalty=Penalty(self).on(*free.optimum[:2]).penalty)
        if not free.penalty:
            return free
        # All locations pay in proportion to that one, which knows its side's noise.
        own = self.candidates.split_penalty(self.at(free.thresholds).stops)[0]
        rate = partial(
            np.interp, xp=self.locations, fp=self._penalties * free.penalty / own
        )

        def penalized(locations: Floats, widths: Floats) -> Floats:
            return self._surface(locations, widths) * (
                1 + rate(locations) / self.n_rows
            )

        point = best_point(penalized, *grid)
        if rate(point[0]):
            # The penalty has a corner at each candidate, so the location takes the nearest.
            nearest = self.locations[[np.abs(self.locations - point[0]).argmin()]]
            point = best_point(self._surface, self.widths, nearest)
        held = self.solve_at(*point)
        held = replace(held, penalty=float(rate(held.thresholds[0])))
        # As for a kink, the plain optimum stays if it is within a standard error.
        lenient = free.optimum._replace(penalty=free.penalty - 1)
        is_inside = self.locations[0] < free.thresholds[0] < self.locations[-1]
        return (
            free if is_inside and not is_better(self, held.optimum, lenient) else held
        )

    @cached_property
    def _best(self) -> Solution:
        smooth = self._best_smooth()
        jump = Penalty(self._sharp).best_split(_NONE, 0, self._jumps)[0]
        if is_better(self, smooth.optimum, jump):
            return smooth
        return replace(self.solve_at(jump.thresholds[0], 0.0), penalty=jump.penalty)

    def _is_too_precise(self, solution: Solution) -> bool:
        """Tell whether the noise is so small that the bins' error shows beside it."""
        _, location, width = self._blend(solution)
        if not width:
            return False
        error = abs(self._surface(location, width) - solution.criterion)
        return bool(error > _MOST_ERROR * self.dispersion(solution))

    def _refined(self, solution: Solution) -> Solution:
        """Take Gauss-Newton steps on the rows. What is at a limit stays there."""
        low, high = np.transpose([self.widths, self.locations[[0, -1]]])
        for _ in range(_MOST_REFINEMENTS):
            _, location, width = self._blend(solution)
            point = np.array([width, location])
            is_free = (low < point) & (point < high) & [True, not self.rules.has_grid]
            influence = self._influence(solution, tuple(is_free))
            columns, residuals = influence.scores[0]
            step = influence.bread[-2:] @ (residuals @ columns)
            trial = self.solve_at(*(point + step).clip(low, high)[::-1].tolist())
            gain = solution.criterion - trial.criterion
            solution = trial if gain > 0 else solution
            if gain < 1e-3 * self.dispersion(solution):
                break
        return solution

    def fit(self) -> Solution:
        best = self._best
        values = thin(self.locations, _CURVE_POINTS)
        splits = self.at(np.union1d(values, best.thresholds))
        criterion = self.criterion_at(_NONE, 0, splits)
        # Only a location that paid a penalty can truly be better.
        is_free = self.candidates.split_penalty(splits.stops) == 0
        np.maximum(criterion, best.criterion, out=criterion, where=is_free)
        criterion[splits.values.searchsorted(best.thresholds)] = best.criterion
        return replace(best, curve=CriterionCurve(splits, criterion))

    def criterion_at(self, fixed: Floats, j: int, splits: Splits) -> Floats:
        """Return the least SSR among the ladder's widths, the fit's, and a jump."""
        own = self._best.extras["width"] or self.widths[0]
        widths = np.union1d(ladder(*self.widths), own)
        ssr = self._surface(splits.values, widths[:, None]).min(axis=0)
        if self._may_jump and not self.rules.is_known:
            (_, stops), jumps = self._jumps
            places = stops.searchsorted(splits.stops)
            if len(stops) and (stops.take(places, mode="clip") == splits.stops).all():
                return np.minimum(ssr, jumps[places])
            ssr = np.minimum(ssr, self._sharp.criterion_at(fixed, j, splits))
        return ssr

    def solve(self, thresholds: Floats) -> Solution:
        if not len(thresholds):
            return self._sharp.solve(thresholds)
        if thresholds[0] == self._best.thresholds[0]:
            return self._best
        return self.solve_at(*best_point(self._surface, self.widths, thresholds))

    def _blend(self, solution: Solution) -> Transition:
        return Transition(self.kind, solution.thresholds[0], solution.extras["width"])

    def _columns(self, transition: Transition) -> Floats:
        """Return each coefficient's column, and the response."""
        layout, rows = self.layout(1), self.design.rows
        columns = np.empty((len(rows), layout.size + 1))
        is_shared = layout.slots[0] == layout.slots[1]
        # A block of rows stays in the cache while its columns are written.
        for start in range(0, len(rows), _BLOCK_ROWS):
            part = slice(start, start + _BLOCK_ROWS)
            shares = transition.shares(self.sample.q[part])
            for slots, share in zip(layout.slots, shares, strict=True):
                for t in np.flatnonzero(slots >= 0):
                    factor = 1.0 if is_shared[t] else share
                    np.multiply(rows[part, t], factor, out=columns[part, slots[t]])
        return columns

    def _edges(self, location: float) -> list[int]:
        """Return the two sides of the location, of which neither may be empty."""
        stop = self.sample.edges(np.array([location]))[1]
        return [0, min(max(stop, 1), self.n_rows - 1), self.n_rows]

    def _within(self, transition: Transition) -> Within:
        assert self.effects is not None
        edges = self._edges(transition.location)
        return Within(self.design, self.effects, edges, self._columns(transition))

    def solve_at(self, location: float, width: float) -> Solution:
        """Fit the coefficients."""
        transition, layout = Transition(self.kind, location, width), self.layout(1)
        if self.effects is None:
            columns = self._columns(transition)
            to_raw = layout.to_raw([self.design.transform] * 2)
            grams = cross_products(columns, self.sample.roots)
            fit = regress(grams, to_raw, layout.pivot_order).at(0)
        else:
            within = self._within(transition)
            columns, order = within.columns, np.argsort(-within.ranks, kind="stable")
            fit = within.regress(self._normal_equations(columns), order)
        residuals = columns @ np.append(-fit.working, 1.0)
        # Wide transitions are nearly collinear, and one more step wins back the digits.
        step = fit.bread @ ((residuals * self.sample.weights) @ columns[:, :-1])
        fit = fit._replace(working=fit.working + step)
        residuals = residuals - columns[:, :-1] @ step
        ssr, edges = self.weighted_ssr(residuals), self._edges(location)
        thresholds, extras = np.array([location]), {"width": width}
        return Solution(thresholds, edges, layout, fit, residuals, ssr, extras)

    def is_free(self, solution: Solution) -> Bools:
        return self._sharp.is_free(solution)

    def _regime_residuals(self, solution: Solution) -> Floats:
        """Return, in columns, what each regime's own fit leaves of the response."""
        working = solution.regression.working.copy()
        if self.effects is not None and self.design.has_own_intercept:
            working[solution.layout.slots[1, 0]] += working[0]
        return self.design.rows @ solution.layout.combinations(working).T

    def effect_levels(self, solution: Solution) -> list[Floats]:
        assert self.effects is not None
        shares = np.transpose(self._blend(solution).shares(self.sample.q))
        left = (self._regime_residuals(solution) * shares).sum(axis=1)
        return self.effects.levels(left)

    def _changes(self, solution: Solution) -> Floats:
        """Return regime 1's fit less regime 0's, for each row."""
        return -np.diff(self._regime_residuals(solution))[:, 0]

    def _influence(
        self, solution: Solution, is_estimated: tuple[bool, bool]
    ) -> Influence:
        """Return the influence, with the width and the location as estimated or as known."""
        transition, fit = self._blend(solution), solution.regression
        slopes = np.transpose(transition.slopes(self.sample.q))
        moves = slopes * self._changes(solution)[:, None]
        moves = np.ascontiguousarray(moves * is_estimated)
        if self.effects is None:
            columns, effects = self._columns(transition), None
        else:
            columns = self._within(transition).columns
            effects = self.effects.effects(self.has_intercept)
            self.effects.remove(moves, self.has_intercept)
        columns, moves = self.sample.weigh(columns[:, :-1]), self.sample.weigh(moves)
        pulls = fit.bread @ (columns.T @ moves)
        net = moves - columns @ pulls
        # Without a second pass, what rounding leaves of a spanned move passes for a pivot.
        pulls += fit.bread @ (columns.T @ net)
        net = moves - columns @ pulls
        floor = COLLINEAR**2 * np.square(moves).sum(axis=0)
        inverse, pivots = invert(net.T @ net, floor=floor)
        # The net moves are the working columns, so the sandwich subtracts nothing large.
        bread = block_diag(fit.bread, inverse)
        basis = block_diag(fit.basis * fit.identified[:, None], np.eye(2))
        basis[:, -2:] -= basis[:, :-2] @ pulls
        defined = np.append(self.is_free(solution), [True, pivots[1] > 0])
        residuals = self.sample.weigh(solution.residuals)
        scores = Scores(np.hstack([columns, net]), residuals)
        return Influence([scores], bread, basis, defined, effects)

    def influence(self, solution: Solution) -> Influence:
        return self._influence(solution, (self.has_free_width, not self.rules.is_known))

    def wald_influence(
        self, solution: Solution, *, observed: bool, joint: bool
    ) -> Influence:
        if not solution.extras["width"] or not joint:
            raise ValueError(
                "method='wald' needs joint=True and a width above zero; got "
                f"joint={joint} and a width of {solution.extras['width']:g}. Use the default."
            )
        return self.influence(solution)

    def dispersion(self, solution: Solution) -> float:
        return max(solution.criterion, self.resolution, 1e-300) / self._n_free_rows

    @property
    def _n_free_rows(self) -> int:
        return self.n_rows - (0 if self.effects is None else self.effects.rank)

    def likelihood_ratio(self, criterion: Floats, least: float) -> Floats:
        ratios = super().likelihood_ratio(criterion, least)
        return ratios * self._n_free_rows / self.n_rows

    def at_wide_transition(self, solution: Solution) -> tuple[Solution, float]:
        location, width = solution.thresholds[0], solution.extras["width"]
        least = TRANSITION_NOISE_WIDTH * self.sample.deviation * self.n_rows**-0.2
        reach = max(width, least)
        distance = (self.sample.q - location) / reach
        weights = special.expit(distance) * special.expit(-distance)
        weights *= self.sample.weigh(self._changes(solution)) ** 2
        squares = self.sample.weigh(solution.residuals) ** 2
        usual = weights.sum() * squares.mean()
        wider = solution if reach == width else self.solve_at(location, reach)
        return wider, float(weights @ squares / usual) if usual else 1.0

    def _near(self, solution: Solution) -> tuple[Floats, Floats]:
        """Return locations and widths within a few standard errors of the estimate."""
        location = solution.thresholds[0]
        width = solution.extras["width"] or self.widths[0]
        bread = self.influence(self.solve_at(location, width)).bread
        errors = np.sqrt(bread.diagonal()[-2:].clip(0) * self.dispersion(solution))
        widths = width * np.exp(_NEAR[::2] * min(errors[0] / width, 0.5))
        return location + _NEAR * errors[1], widths

    def _grid(self, locations: Floats, widths: Floats, is_near: Bools) -> Floats:
        """Return the SSR by width and location. Far from the estimate, some is interpolated."""
        cells = (locations - locations[0]) // (widths[:, None] / _PER_WIDTH)
        is_read = is_near | (np.diff(cells, prepend=-1) > 0)
        is_read[:, -1] = True
        rows, columns = np.nonzero(is_read)
        read = self._surface(locations[columns], widths[rows])
        own = np.split(read, np.cumsum(is_read.sum(axis=1))[:-1])
        pairs = zip(is_read, own, strict=True)
        filled = [np.interp(locations, locations[mask], ssr) for mask, ssr in pairs]
        return np.array(filled)

    def region(self, solution: Solution) -> Region:
        low, high = self.locations[[0, -1]]
        locations, widths = near = self._near(solution)
        even = thin(spaced(low, high, self.widths[0]), _REGION_LOCATIONS)
        locations = np.union1d(even, locations.clip(low, high))
        widths = np.union1d(ladder(*self.widths, 2**0.5), widths.clip(*self.widths))
        splits, jumps = self._jumps
        ssr = self._grid(locations, widths, np.isin(locations, near[0]))
        if self._is_too_precise(solution):
            near_widths = np.isin(widths, near[1].clip(*self.widths))
            is_read = np.outer(near_widths, np.isin(locations, near[0].clip(low, high)))
            lowest = np.sort(ssr, axis=None)[:_MOST_DOUBTFUL][-1]
            doubt = solution.criterion + _DOUBTFUL_RATIO * self.dispersion(solution)
            for i, j in np.argwhere(is_read | (ssr < min(lowest, doubt))):
                ssr[i, j] = self.solve_at(locations[j], widths[i]).criterion
        ratios = self.likelihood_ratio(ssr, solution.criterion)
        jump_ratios = self.likelihood_ratio(jumps, solution.criterion)
        ends = self.sample.q[splits.stops]
        return Region(locations, widths, ratios, splits.values, ends, jump_ratios)

    def profile(self, solution: Solution, j: int) -> CriterionCurve:
        values, ratios = self.region(solution).by_location()
        return CriterionCurve(self.at(values), ratios)

    def restricted_estimates(
        self, solution: Solution, points: Floats, rule: CovarianceRule
    ) -> Estimates:
        size = self.path_size(solution, PATH_REFIT_ROWS // self.refit_cost(solution))
        estimates = []
        for location, width in thin(points, size):
            fit = self.solve_at(location, width)
            influence = self._influence(fit, (False, False))
            covariance = rule.apply(influence, self.sample.order)
            estimates.append(Estimates.at(fit, influence, covariance))
        return Estimates.join(estimates)
