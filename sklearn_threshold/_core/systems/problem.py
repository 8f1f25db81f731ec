"""A jump in several equations, by the determinant of their residuals' cross-products."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache, partial

import numpy as np

from ..._calibration import OWN_NOISE_GAIN
from ..._findings import Finding
from ..._kernels.system import add_products, sizes, sweep_pairs
from ..._types import Floats, Ints
from ..capabilities import HasJump, Testable
from ..columns.clock import Clock, TimeOrder
from ..columns.layout import INTERCEPT, Layout, Terms, layout_of
from ..linalg.covariance import CovarianceRule, Influence, Scores
from ..linalg.regression import Regression, invert, regress
from ..linalg.serial import Serial, find_serial
from ..linear import LinearProblem
from ..problem import Trait, coefficient_influence
from ..results import Diagnosis, LocalJump, Solution
from ..runtime.progress import tracked
from ..score.alternative import SplitAlternative
from ..score.null_model import NullModel
from ..score.system_null import SystemNull
from ..search.candidates import CriterionCurve, Splits

# Candidates times rows times columns squared: all pairs of 7,000 rows of ten columns.
_MOST_PAIR_WORK = 5e9
_CALL_WORK = 2e8


@dataclass(frozen=True, eq=False, kw_only=True)
class SystemSolution(Solution):
    """`errors` has a column for each equation, and `residuals` each row's standardised size.

    `each` is the stack of the equations' own fits.
    """

    errors: Floats
    each: Regression


def as_system(solution: Solution) -> SystemSolution:
    """Return a solution as the kind that these problems make."""
    assert isinstance(solution, SystemSolution)
    return solution


@lru_cache(maxsize=32)
def _arranged(
    terms: Terms, equations: tuple[str, ...], n_regimes: int
) -> tuple[Layout, Ints]:
    own = layout_of(terms, n_regimes)
    whole = Layout(
        tuple(t._replace(equation=e) for e in equations for t in terms), n_regimes
    )
    by_equation = whole.slots[:, :-1].reshape(n_regimes, len(equations), -1)
    places = np.empty((len(equations), own.size + 1), dtype=np.int64)
    places[:, own.slots[:, :-1]] = by_equation.swapaxes(0, 1)
    return whole, places[:, :-1]


@dataclass(frozen=True, eq=False)
class SystemProblem(LinearProblem):
    """Each of the sorted `responses` is regressed on the design, whose own response is zero.

    The criterion is a share of the linear model's: of the determinant, or with `is_trace` of the
    sum of squares. `times` are the input's periods. A subclass with common terms has its own
    `criterion_at` and `pairs`.
    """

    responses: Floats = field(kw_only=True)
    equations: tuple[str, ...] = field(kw_only=True)
    times: Ints = field(kw_only=True)
    is_trace: bool = field(default=False, kw_only=True)

    title = "Threshold vector autoregression"
    linear_title = "Vector autoregression"
    offers = frozenset({Trait.PROFILE, HasJump, Testable})
    path_points = 50
    search_budget = 0  # `starts` has the best of all pairs

    @property
    def n_equations(self) -> int:
        return len(self.equations)

    def layout(self, n_thresholds: int) -> Layout:
        return _arranged(self.design.terms, self.equations, n_thresholds + 1)[0]

    def n_regime_params(self, n_thresholds: int) -> list[int]:
        return self.design.layout(n_thresholds).n_regime_params

    def n_parameters(self, n_thresholds: int) -> int:
        return self.design.layout(n_thresholds).size + n_thresholds

    def places(self, n_thresholds: int) -> Ints:
        """Return where each equation's coefficients lie among the system's."""
        return _arranged(self.design.terms, self.equations, n_thresholds + 1)[1]

    def columns(self, edges: list[int]) -> Floats:
        """Return one equation's working columns, for regimes with these edges."""
        return self.design.layout(len(edges) - 2).expand(self.design.rows, edges)[
            :, :-1
        ]

    @cached_property
    def _centred(self) -> tuple[Floats, Floats]:
        centre = self.responses[self.n_rows // 2] * self.has_intercept
        return self.responses - centre, centre

    def _regress(self, edges: list[int]) -> tuple[Regression, Floats]:
        """Return the stack of the equations' fits to the centred responses, and their errors."""
        own, responses = self.design.layout(len(edges) - 2), self._centred[0]
        columns = self.columns(edges)
        grams = np.zeros((self.n_equations, own.size + 1, own.size + 1))
        grams[:, :-1, :-1] = columns.T @ columns
        grams[:, :-1, -1] = responses.T @ columns
        to_raw = own.to_raw([self.design.transform] * own.n_regimes)
        each = regress(grams, to_raw, own.pivot_order)
        return each, responses - columns @ each.working.T

    @cached_property
    def linear_fit(self) -> tuple[Regression, Floats]:
        """`_regress` with no threshold."""
        return self._regress([0, self.n_rows])

    def _whitener(self, errors: Floats) -> Floats:
        """Return the map to errors that are uncorrelated, or for the trace in one unit."""
        products = errors.T @ errors
        if self.is_trace:
            return (
                np.eye(len(products))
                * (len(products) / (products.trace() or 1.0)) ** 0.5
            )
        units = np.sqrt(products.diagonal()).clip(1e-150)
        values, vectors = np.linalg.eigh(products / np.outer(units, units))
        return vectors / np.sqrt(values.clip(1e-14)) / units[:, None]

    @cached_property
    def _to_shares(self) -> Floats:
        return self._whitener(self.linear_fit[1]) / self._power**0.5

    @property
    def _power(self) -> int:
        """That of the criterion which is a determinant."""
        return self.n_equations if self.is_trace else 1

    def _sizes(self, products: Floats) -> Floats:
        out = np.empty(len(products))
        sizes(products, self.is_trace, out)
        return out.clip(self.resolution)

    def solve(self, thresholds: Floats) -> Solution:
        count, edges = len(thresholds), self.sample.edges(thresholds)
        each, errors = self._regress(edges) if count else self.linear_fit
        places, layout = self.places(count), self.layout(count)
        working, identified = np.empty(layout.size), np.empty(layout.size, dtype=bool)
        working[places], identified[places] = each.working, each.identified
        bread, to_raw = np.zeros((layout.size,) * 2), np.eye(layout.size + 1)
        cells = places[:, :, None], places[:, None]
        bread[cells], to_raw[cells] = each.bread, each.basis
        own = self.design.layout(count)
        levels = own.slots[:, :-1][:, [term.column == INTERCEPT for term in own.terms]]
        to_raw[places[:, levels.ravel()], -1] = -self._centred[1][:, None]
        shares, standard = errors @ self._to_shares, errors @ self._whitener(errors)
        return SystemSolution(
            thresholds,
            edges,
            layout,
            Regression(working, bread, identified, to_raw),
            np.linalg.norm(standard, axis=1) * (self.n_rows / self.n_equations) ** 0.5,
            float(self._sizes((shares.T @ shares)[None])[0]),
            errors=errors,
            each=each,
        )

    @cached_property
    def _rows(self) -> Floats:
        """The columns in units of their size, and then what the linear model leaves."""
        units = np.sqrt(self.design.squares[:-1] / self.n_rows)
        columns = self.design.rows[:, :-1] / np.where(units > 0, units, 1.0)
        return np.hstack([columns, self.linear_fit[1] @ self._to_shares])

    def _products(self, start: int, stop: int, cuts: Ints, way: int = 1) -> Floats:
        """Return the residuals' products between each cut and the start, or else the stop."""
        out = np.zeros((len(cuts), self.n_equations, self.n_equations))
        lengths = cuts - start if way > 0 else stop - cuts[::-1]
        add_products(self._rows[start:stop][::way], lengths, out)
        return out[::way]

    def criterion_at(self, fixed: Floats, j: int, splits: Splits) -> Floats:
        edges = self.sample.edges(fixed)
        products = self._products(edges[j], edges[j + 1], splits.stops)
        products += self._products(edges[j], edges[j + 1], splits.stops, -1)
        for r in set(range(len(fixed) + 1)) - {j}:
            products += self._products(edges[r], edges[r + 1], np.array([edges[r + 1]]))
        return self._sizes(products)

    @cached_property
    def prices(self) -> Floats:
        """By a regime's size, the factor on the criterion that stands for its penalty."""
        penalties = self.candidates.size_penalty(np.arange(self.n_rows + 1))
        prices = np.exp(penalties / (self._power * self.n_rows))
        prices[: self.candidates.first_stop(0, max(self.n_regime_params(2)))] = np.inf
        return prices

    @cached_property
    def pairs(self) -> tuple[Floats, Ints] | None:
        """What `sweep_pairs` finds for all candidates, if that is affordable."""
        stops, (n_rows, width) = self.candidates.splits.stops, self._rows.shape
        if not 0 < len(stops) * n_rows * width**2 <= _MOST_PAIR_WORK:
            return None
        below, above = (self._products(0, n_rows, stops, way).copy() for way in (1, -1))
        least = np.full((2, len(stops)), np.inf)
        partners = np.zeros(len(stops), dtype=np.int64)
        sweep = partial(
            sweep_pairs, self._rows, stops, below, above, self.prices, self.is_trace
        )
        length = int(_CALL_WORK / n_rows / width**2) + 1
        for first in tracked(range(0, len(stops), length), "block"):
            sweep(first, partners[first : first + length], least)
        return least, partners

    def starts(self, count: int) -> list[Floats]:
        if count != 2 or self.pairs is None or self.pairs[0].min() == math.inf:
            return []
        low = self.pairs[0][0].argmin()
        return [self.candidates.splits.values[[low, self.pairs[1][low]]]]

    def _own_noise_ratios(self, fixed: Floats, j: int, stops: Ints) -> Floats:
        """Return the likelihood ratios if each side has a noise of its own size, and needs one.

        One pooled covariance draws the estimate into the noisier regime, whose noise it can fit.
        """
        start, stop = self.sample.edges(fixed)[j : j + 2]
        sums = np.array(
            [self._products(start, stop, stops, way).trace(0, 1, 2) for way in (1, -1)]
        )
        counts = np.array([stops - start, stop - stops])
        spare = counts - self.n_regime_params(1)[0]
        own = self.n_equations * (counts * np.log(sums.clip(1e-300) / spare)).sum(
            axis=0
        )
        pooled = (
            self.n_equations
            * (stop - start)
            * np.log(sums.sum(0).clip(1e-300) / spare.sum(0))
        )
        penalty = self.candidates.split_penalty(stops, start, stop)
        least = (own + penalty).min()
        if (pooled + penalty).min() - least < OWN_NOISE_GAIN:
            return np.full(len(stops), np.inf)
        return own + penalty - least

    def profile(self, solution: Solution, j: int) -> CriterionCurve:
        """Of two thresholds, let the other one move too."""
        splits, ratios = super().profile(solution, j)
        if not any(term.common or term.omitted for term in self.design.terms):
            own = self._own_noise_ratios(solution.without(j), j, splits.stops)
            ratios = np.minimum(ratios, own)
        if len(solution.thresholds) != 2 or self.pairs is None:
            return CriterionCurve(splits, ratios)
        least, every = self.pairs[0][j], self.candidates.splits
        free = self.likelihood_ratio(least, least.min())
        held = every.values.searchsorted(splits.values)
        free[held] = np.minimum(free[held], ratios)
        kept = np.flatnonzero(free < np.inf)
        return CriterionCurve(every.take(kept), free[kept])

    def likelihood_ratio(self, criterion: Floats, least: float) -> Floats:
        least = max(least, self.resolution) + self.tolerance(least)
        return self._power * self.n_rows * np.log(np.maximum(criterion / least, 1.0))

    def deviance(self, criterion: float) -> float:
        """Return n times the log determinant of the residuals' covariance."""
        unit = np.linalg.slogdet(self._to_shares)[1] * 2 + self.n_equations * math.log(
            self.n_rows
        )
        share = self._power * math.log(max(criterion, self.resolution) / self._power)
        return self.n_rows * float(share - unit)

    @property
    def resolution(self) -> float:
        return 1e-200

    def tolerance(self, least: float) -> float:
        return 1e-11 * least

    def is_exact(self) -> bool:
        return False  # its estimator refuses that

    def influence(self, solution: Solution) -> Influence:
        columns, errors = self.columns(solution.edges), as_system(solution).errors
        each, places = as_system(solution).each, self.places(len(solution.thresholds))
        scores = []
        for own, residuals in zip(places, errors.T, strict=True):
            gradients = np.zeros((self.n_rows, places.size))
            gradients[:, own] = columns
            scores.append(Scores(gradients, residuals))
        noise = errors.T @ errors / max(self.n_rows - each.identified[0].sum(), 1)
        model = np.empty((places.size,) * 2)
        model[np.ix_(places.ravel(), places.ravel())] = np.kron(noise, each.bread[0])
        influence = coefficient_influence(solution, scores)
        return replace(influence, model_covariance=model, n_equations=self.n_equations)

    def jump(self, solution: Solution, j: int, rows: slice) -> LocalJump:
        """Follow each row's errors in the direction of its jump."""
        errors, each = as_system(solution).errors, as_system(solution).each
        slots = self.design.layout(len(solution.thresholds)).slots[j : j + 2, :-1]
        below, above = np.pad(each.working, ((0, 0), (0, 1)))[:, slots].swapaxes(0, 1)
        whiten = self._whitener(errors) * self.n_rows**0.5
        changes = self.design.rows[rows, :-1] @ (above - below).T @ whiten
        effects = np.linalg.norm(changes, axis=1)
        columns = self.columns(solution.edges)[rows]
        along = np.einsum("ij,ij->i", changes, errors[rows] @ whiten) / effects.clip(
            1e-150
        )
        leverage = np.einsum("ij,ij->i", columns @ each.bread[0], columns)
        return LocalJump(effects, along, leverage, 1.0)

    def null_model(
        self, fixed: Floats, splits: Splits
    ) -> tuple[NullModel, SplitAlternative]:
        solution = as_system(self.solve(fixed))
        errors = solution.errors @ self._whitener(solution.errors) * self.n_rows**0.5
        switching = self.design.rows[:, : max(self.n_regime_params(len(fixed) + 1))]
        return SystemNull.stacked(
            self.columns(solution.edges), errors, switching, splits
        )

    def serial(self, clock: Clock, residuals: Floats, n_splits: int) -> Serial | None:
        """Beside lagged responses that is a fault of the model, which `diagnose` notes."""
        return None

    def diagnose(self, solution: Solution, rule: CovarianceRule) -> Diagnosis:
        order = [TimeOrder(self.times, "time", is_likely=True)]
        for name, errors in zip(
            self.equations, as_system(solution).errors.T, strict=True
        ):
            found = find_serial(order, self.sample.unsorted(errors), 0)
            if found and found.is_plain:
                message = (
                    f"The errors of {name!r} seem dependent: {found}. Sets and tests take them "
                    "as independent, so add lags."
                )
                return Diagnosis({}, (Finding("serial_errors", message),))
        return Diagnosis({})

    def check_errors(self, rule: CovarianceRule) -> None:
        if rule.has_dependent_rows:
            raise ValueError(
                f"A system's errors are independent, and not {rule.describe()}. "
                "Leave out cov_type, groups and strata, and add lags if the residuals persist."
            )

    def dependent_column(self) -> str | None:
        """Name a term that the earlier ones determine, or a response that leaves no error."""
        (each, errors) = self.linear_fit
        centred = self.responses - self.responses.mean(axis=0)
        floor = 1e-18 * np.einsum("ij,ij->j", centred, centred)
        is_free = [
            *each.identified[0],
            *(invert(errors.T @ errors, floor=floor)[1] > 0),
        ]
        names = [term.name for term in self.design.terms] + list(self.equations)
        return None if all(is_free) else names[is_free.index(False)]
