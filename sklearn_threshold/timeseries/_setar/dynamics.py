"""Paths of a fitted threshold autoregression."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..._calibration import QUANTILE_TAIL_ROWS
from ..._core.regimes.transition import Transition
from ..._core.squares.base import SquaresProblem
from ..._stored import stored
from ..._types import Floats, Ints
from ...estimators._shared.setup import Fit, coefficient_table
from .columns import Columns, is_lag

# A regime's noise has a shape of its own once enough rows lie in each tail of a 95% interval.
_OWN_SHAPE_ROWS = QUANTILE_TAIL_ROWS / 0.025


@stored("ParameterDraws")
@dataclass(frozen=True, eq=False)
class ParameterDraws:
    """Parameters that the data allow, by draw.

    The data say nothing of the regimes beyond their own `span`, where a small regime's slopes
    would often explode. So what lies beyond takes the `linear` autoregression's slopes.
    """

    delays: Ints
    thresholds: Floats  # (draws, thresholds)
    widths: Floats
    coefficients: Floats  # (draws, regimes, columns + 1), with the intercept last
    sigmas: Floats  # (draws, regimes)
    span: tuple[float, float]
    linear: Floats  # (columns,)

    def step(
        self, chosen: Ints, past: Floats, q: Floats, transition: str
    ) -> tuple[Floats, Floats]:
        """Return each path's next mean under its `chosen` draw, and the s.d. of its noise."""

        def fit(regimes: Ints | int) -> Floats:
            own = self.coefficients[chosen, regimes]
            return np.einsum("lp,pl->p", past, own[:, :-1]) + own[:, -1]

        regimes = (q[:, None] > self.thresholds[chosen]).sum(axis=1)
        if not transition:
            return fit(regimes), self.sigmas[chosen, regimes]
        blend = Transition(transition, self.thresholds[chosen, 0], self.widths[chosen])
        lower, upper = blend.shares(q)
        return lower * fit(0) + upper * fit(1), self.sigmas[chosen, regimes]


@stored("Dynamics")
@dataclass(frozen=True, eq=False)
class Dynamics:
    """The equations by regime, and the residuals sorted by regime.

    Where the regimes blend by a `transition` of some `width`, the residuals are one pool.
    A stored model may have no `draws`.
    """

    columns: Columns
    delay: int
    thresholds: Floats
    intercepts: Floats
    coefficients: Floats
    residuals: Floats
    sizes: Ints
    transition: str = ""
    width: float = 0.0
    draws: ParameterDraws | None = None

    @property
    def n_known(self) -> float:
        """The number of steps whose regimes no coming noise can change."""
        return (
            self.delay if len(self.thresholds) and not self.columns.variable else np.inf
        )

    def first_lags(self, n_series: int) -> Floats:
        """Return the least lag at which each outside series counts, or infinity."""
        lags, columns = np.full(n_series, np.inf), self.columns
        place = columns.places[columns.state(self.delay)]
        if len(self.thresholds) or self.coefficients[:, place].any():
            drawn = self.draws.delays.min() if self.draws else self.delay
            lags[columns.variable] = min(self.delay, drawn)
        lags[list(columns.exog)] = 0
        return lags[1:]

    def _step(self, past: Floats, q: Floats) -> tuple[Floats, Ints]:
        """Return each path's next mean, and the pool of its noise."""
        if self.transition:
            fits = self.coefficients @ past + self.intercepts[:, None]
            shares = Transition(self.transition, self.thresholds[0], self.width).shares(
                q
            )
            return (fits * shares).sum(axis=0), np.zeros(len(q), dtype=np.int64)
        regimes = self.thresholds.searchsorted(q)
        slopes = np.einsum("lp,pl->p", past, self.coefficients[regimes])
        return self.intercepts[regimes] + slopes, regimes

    def _refuse_gaps(self, history: Floats, steps: int) -> None:
        """Refuse a gap at the end of the history that some step would read."""
        for age, place in np.add(np.argwhere(np.isnan(history[::-1])), [1, 0]):
            own = (
                np.flatnonzero(state.taps)
                for s, state in self.columns.places
                if s == place
            )
            if any(((age <= lags) & (lags < age + steps)).any() for lags in own):
                raise ValueError(
                    f"{'An outside' if place else 'The'} series lacks its value {age} from the "
                    "end, which the steps ahead need. Give forecast a history y that has it, or "
                    "that ends before the gap."
                )

    def _start(
        self, history: Floats, steps: int, n_paths: int, future: Floats | None
    ) -> tuple[Floats, Callable[..., Floats]]:
        """Return room for the paths, and what reads their columns at a time, within any span."""
        depth, places = self.columns.depth, self.columns.places
        history = history[-depth:].reshape(depth, -1)
        if np.isnan(history).any():
            self._refuse_gaps(history, steps)
        values = np.empty((depth + steps, n_paths))
        values[:depth] = history[:, :1]
        known = history if future is None else np.vstack([history, future])
        lags = np.array([column[1].delay for column in places if is_lag(column)])
        others = [
            (s, np.flatnonzero(state.taps), state.taps[state.taps != 0])
            for s, state in list(places)[len(lags) :]
        ]
        slack = self.columns.slack(known)[:, None] if others else 0.0

        def read(t: int, span: tuple[float, float] | None = None) -> Floats:
            def own(back: Ints) -> Floats:
                return values[t - back].clip(*span) if span else values[t - back]

            if not others:
                return own(lags)
            rows = (
                np.full(n_paths, taps @ (known[t - back, s] if s else own(back)))
                for s, back, taps in others
            )
            return np.vstack([own(lags), *rows]) - slack

        return values, read

    def run(
        self,
        history: Floats,
        steps: int,
        n_paths: int,
        rng: np.random.Generator | None,
        future: Floats | None = None,
    ) -> tuple[Floats, Floats]:
        """Return paths, and each step's mean before its noise. No `rng`, no noise.

        `history` and `future` have a column for each series, and the response's future is not read.
        """
        depth, firsts = self.columns.depth, np.cumsum(self.sizes) - self.sizes
        values, read = self._start(history, steps, n_paths, future)
        q, means = self.columns.places[self.columns.state(self.delay)], np.empty(steps)
        for t in range(depth, depth + steps):
            past = read(t)
            values[t], regimes = self._step(past, past[q])
            means[t - depth] = values[t].mean()
            _refuse_explosion(values[t], t - depth + 1)
            if rng is not None:
                places = rng.random(n_paths) * self.sizes[regimes]
                values[t] += self.residuals[firsts[regimes] + places.astype(np.int64)]
        return values[depth:].T, means

    def run_drawn(
        self,
        history: Floats,
        steps: int,
        n_paths: int,
        rng: np.random.Generator,
        future: Floats,
    ) -> Floats:
        """Return paths that each follow one of the draws."""
        draws, depth = self.draws, self.columns.depth
        assert draws is not None
        ends = np.append(history[-depth:, 0], draws.span)
        span = np.nanmin(ends), np.nanmax(ends)
        pools = np.split(self.residuals, self.sizes.cumsum()[:-1])
        shocks = np.concatenate([pool / (pool.std() or 1.0) for pool in pools])
        is_own = self.sizes >= _OWN_SHAPE_ROWS
        firsts = (self.sizes.cumsum() - self.sizes) * is_own
        sizes = np.where(is_own, self.sizes, len(shocks))
        cuts = self.thresholds[: len(sizes) - 1]
        chosen = np.resize(rng.permutation(len(draws.delays)), n_paths)
        values, read = self._start(history, steps, n_paths, future)
        where, state = self.columns.places, self.columns.state
        fitted, paths = where[state(self.delay)], np.arange(n_paths)
        q = np.array([where[state(delay)] for delay in draws.delays.tolist()])[chosen]
        for t in range(depth, depth + steps):
            past, within = read(t), read(t, span)
            drawn, sigmas = draws.step(chosen, within, past[q, paths], self.transition)
            regimes = cuts.searchsorted(past[fitted])
            places = firsts[regimes] + (rng.random(n_paths) * sizes[regimes]).astype(
                int
            )
            values[t] = drawn + draws.linear @ (past - within) + sigmas * shocks[places]
            _refuse_explosion(values[t], t - depth + 1)
        return values[depth:].T


def _refuse_explosion(values: Floats, step: int) -> None:
    if np.abs(values).max() > 1e100:
        raise ValueError(
            f"The fitted model explodes: paths pass 1e100 after {step} steps. Use fewer "
            "steps, or difference the series."
        )


def dynamics_of(fit: Fit, columns: Columns, is_plain: bool) -> Dynamics:
    """Return the equations of a fit on these `columns`."""
    setup, problem, solution = fit
    assert isinstance(problem, SquaresProblem)
    if setup.data.table.derived:
        raise ValueError(
            f"estimator has the term {setup.data.table.derived[0].name!r}, but a forecast needs "
            "a model that is linear in the lags. Name plain lags, such as 'lag1'."
        )
    errors, sizes = problem.prediction_errors(solution), np.diff(solution.edges)
    sizes = sizes.sum(keepdims=True) if problem.transition else sizes
    if not is_plain:  # without its own intercept, a regime's residuals have a mean
        pools = np.split(errors, np.cumsum(sizes)[:-1])
        errors = np.concatenate([pool - pool.mean() for pool in pools])
    table = coefficient_table(solution, len(places := list(columns.places)))
    return Dynamics(
        columns,
        places[problem.variable.position][1].delay,
        solution.thresholds,
        table[:, -1].copy(),
        table[:, :-1].copy(),
        errors,
        sizes,
        problem.transition,
        solution.extras.get("width", 0.0),
    )
