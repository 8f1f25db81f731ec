"""Each estimator's model in explicit columns and dummies, for brute force to fit."""

from itertools import product

import numpy as np
from scipy import special

from . import brute_force as brute
from .random_cases import expand, levels

TRIM = 0.15
PREDETERMINED = ["x", "q"]


class Jump:
    """A model in explicit columns. The values that it takes start with a constant."""

    level, has_profile, holds_threshold = 0.0, True, False

    def __init__(
        self, case, absorb=(), fit=brute.least_squares, common_intercept=False
    ):
        self.case, self.fit, rows = case, fit, case.rows
        self.q, self.y, self.weights = (
            rows[c].to_numpy() for c in ("q", "y", "weight")
        )
        switching, common = expand(rows, case.switching), expand(rows, case.common)
        self.names = [*switching, *common]
        self.values = np.column_stack([np.ones(len(rows)), switching, common])
        self.switches = np.arange(self.values.shape[1]) <= switching.shape[1]
        self.switches[0] = not common_intercept
        self.effects = [levels(rows, effect) for effect in absorb]
        self.dummies = brute.dummies(self.effects) if absorb else self.values[:, :0]
        self.masses = self.weights  # what a trimmed share is of

    def shares(self, cuts):
        return np.eye(len(cuts) + 1)[np.searchsorted(cuts, self.q)]

    def columns(self, values, shares, cuts):
        own = [values[:, self.switches] * share[:, None] for share in shares.T]
        return np.hstack([*own, values[:, ~self.switches]])

    def design(self, cuts):
        own = self.columns(self.values, self.shares(cuts), cuts)
        return np.hstack([own, self.dummies])

    def criterion(self, cuts):
        return self.solve(cuts).criterion

    def solve(self, cuts):
        return self.fit(self.design(cuts), self.y, self.weights, self.level)

    @property
    def errors(self):
        return "cluster" if self.case.clusters else self.case.errors

    def linearise(self, fit, columns):
        """Return the fit with the levers of these columns, which include the moves."""
        wide = brute.least_squares(columns, self.y, fit.precisions)
        return fit._replace(levers=wide.levers, leverage=wide.leverage)

    def moves(self, cuts, coef, values, shares):
        """Return the fit's derivatives in the parameters that are not coefficients."""
        return values[:, :0]

    def rivals(self, cuts):
        """Yield thresholds that the search must not have found better."""
        for j in range(len(cuts)):
            for value in self.admissible(cuts, j):
                yield np.r_[cuts[:j], value, cuts[j + 1 :]]

    def admissible(self, cuts, j):
        low, high = np.r_[-np.inf, cuts, np.inf][[j, j + 2]]
        values, is_inside = np.unique(self.q), (low < self.q) & (self.q <= high)
        is_below = self.q <= values[:, None]
        for side in (is_below & is_inside, ~is_below & is_inside):
            is_heavy = side @ self.masses >= TRIM * self.masses.sum()
            values[~is_heavy | (side.sum(axis=1) <= self.switches.sum() + 2)] = np.nan
        return values[~np.isnan(values)]


class Kink(Jump):
    """A column for each sloped regime: how far q has run within it."""

    def __init__(self, case, flat=(), through=None, **options):
        super().__init__(case, **options)
        self.flat, self.through = flat, through
        self.level = through[1] if through else 0.0
        self.switches = np.array([False, *(name == "q" for name in self.names)])

    def _runs(self, q, constant, shares, cuts):
        ends, below = np.r_[0, cuts, 0], np.cumsum(shares, axis=1)
        held = (below - shares) * ends[:-1] + (1 - below) * ends[1:]
        return q * shares + constant * held

    def columns(self, values, shares, cuts, place=None):
        constant, others = values[:, :1], values[:, ~self.switches]
        runs = self._runs(values[:, self.switches], constant, shares, cuts)
        if self.through:
            at, others = self.through[0], others[:, 1:]
            own = np.eye(len(cuts) + 1)[
                [np.searchsorted(cuts if place is None else place, at)]
            ]
            runs = runs - constant * self._runs(at, 1, own, cuts)
        return np.hstack([np.delete(runs, list(self.flat), axis=1), others])

    def moves(self, cuts, coef, values, shares):
        start, steps = self.columns(values, shares, cuts), np.eye(len(cuts))
        moved = [self.columns(values, shares, cuts + step, cuts) for step in steps]
        return np.transpose([(each - start).round(6) @ coef for each in moved])

    def admissible(self, cuts, j):
        values = super().admissible(cuts, j)
        return np.r_[values, values[:-1] + np.diff(values) / 2]

    def rivals(self, cuts):
        return filter(self._is_trimmed, super().rivals(cuts))

    def _is_trimmed(self, cuts):
        """The rows at a kink count for either regime, but not for both."""
        q, least = self.q[:, None], TRIM * self.masses.sum()
        for ties in product([False, True], repeat=len(cuts)):
            regimes = ((q > cuts) | (q == cuts) & ties).sum(axis=1)
            if np.bincount(regimes, self.masses, len(cuts) + 1).min() >= least:
                return True
        return False


class Transition(Jump):
    has_profile = False  # the fit reports a coarse one

    def __init__(self, case, kind, width, **options):
        super().__init__(case, **options)
        self.kind, self.width = kind, width

    def shares(self, cuts):
        location, width = np.r_[cuts, self.width][:2]
        if not width:
            return super().shares([location])
        u = (self.q - location) / width
        if self.kind == "logistic":
            return special.expit(np.column_stack([-u, u]))
        return np.column_stack([np.exp(-u * u / 2), -np.expm1(-u * u / 2)])

    def moves(self, cuts, coef, values, shares):
        if len(values) != len(self.q) or not self.width:
            return np.zeros((len(values), 2 * bool(self.width)))
        u = (self.q - cuts[0]) / self.width
        slope = shares[:, 0] * (shares[:, 1] if self.kind == "logistic" else u)
        change = self.columns(values, np.outer(slope, [-1, 1]), cuts)
        change[:, 2 * self.switches.sum() :] = 0
        return (change @ coef)[:, None] * np.column_stack([u**0, u])

    def rivals(self, cuts):
        deviation = np.sqrt(np.cov(self.q, aweights=self.weights, ddof=0))
        for location in self.admissible(cuts, 0)[::3]:
            for width in np.geomspace(0.021, 3.9, 6) * deviation:
                yield location, width


class Instrumented(Jump):
    """The search is on the first stage's fit of x, and the slopes are IV."""

    def __init__(self, case, instruments, is_efficient, **options):
        super().__init__(case, **options)
        self.excluded, self.is_efficient = (
            case.rows[instruments].to_numpy(),
            is_efficient,
        )
        tools = np.hstack([np.delete(self.values, 1, 1), self.excluded, self.dummies])
        self.fitted = self.values.copy()
        self.fitted[:, 1:2] = brute.project(self.values[:, 1:2], tools, self.weights)

    def criterion(self, cuts):
        own = self.columns(self.fitted, self.shares(cuts), cuts)
        return self.fit(np.hstack([own, self.dummies]), self.y, self.weights).criterion

    def solve(self, cuts):
        exogenous, shares = self.values.copy(), self.shares(cuts)
        exogenous[:, 1] = 0
        tools = [self.columns(exogenous, shares, cuts), self.dummies]
        tools += [self.excluded * share[:, None] for share in shares.T]
        return brute.moments(
            self.design(cuts), self.y, self.weights, np.hstack(tools), self.is_efficient
        )


class Additive(Jump):
    """A jump in q of the intercept and x's slope, and a kink in p."""

    has_profile = False

    def __init__(self, case, shape):
        super().__init__(case)
        self.shape, self.p = shape, case.rows["p"].to_numpy()

    def design(self, cuts):
        sides = {"flat_above": [np.minimum], "flat_below": [np.maximum]}
        ramps = sides.get(self.shape, [np.minimum, np.maximum])
        own = self.columns(self.values, self.shares(cuts[:1]), cuts)
        return np.column_stack([own, *(ramp(self.p - cuts[1], 0) for ramp in ramps)])

    def moves(self, cuts, coef, values, shares):
        if len(values) != len(self.q):
            return np.zeros((len(values), 1))
        return 1.0 * (self.p > cuts[1])[:, None]

    def rivals(self, cuts):
        other = Jump(self.case)
        other.q, other.masses = self.p, self.masses
        yield from ((value, cuts[1]) for value in self.admissible(cuts[:1], 0))
        yield from ((cuts[0], value) for value in other.admissible(cuts[1:], 0))


class DynamicJump(Jump):
    """Difference GMM is IV on the levels, with each instrument differenced back."""

    errors, holds_threshold = "asymptotic", True

    def __init__(self, case, instrument_lags, transformation, time_effects, **options):
        firm, year = levels(case.rows, "firm"), case.rows["year"].to_numpy()
        ahead = (firm == firm[:, None]) * (year - year[:, None])
        later = ahead > 0 if transformation == "orthogonal" else ahead == 1
        is_linked = (later | later.T).any(axis=0)  # other rows are in no equation
        case.rows = rows = case.rows[is_linked]
        later, year = later[is_linked][:, is_linked], year[is_linked]
        super().__init__(case, absorb=["firm", "year"][: 1 + time_effects], **options)
        count = later.sum(axis=1, keepdims=True)
        transform = np.eye(len(rows)) - later / count.clip(1)
        transform *= np.sqrt(count / (count + 1))
        is_exogenous = [False, *(name not in PREDETERMINED for name in self.names)]
        periods = brute.dummies([year])
        tools = [
            transform @ self.values[:, is_exogenous],
            transform @ periods * time_effects,
        ]
        known = case.X[case.X["weight"] > 0].set_index(["firm", "year"])[PREDETERMINED]
        for lag in range(instrument_lags):
            past = known.reindex(zip(rows["firm"], year - lag, strict=True)).fillna(0.0)
            tools += [periods * column[:, None] for column in past.to_numpy().T]
        variances = (transform**2 @ (1 / self.weights)).clip(1e-100)
        self.tools = (
            (transform.T / variances) @ np.hstack(tools) / self.weights[:, None]
        )

    def criterion(self, cuts):
        return brute.moments(
            self.design(cuts), self.y, self.weights, self.tools
        ).criterion

    def solve(self, cuts):
        fit = brute.moments(self.design(cuts), self.y, self.weights, self.tools)
        left, firms = (self.y - fit.mean)[:, None], brute.dummies(self.effects[:1])
        effects = brute.project(left, firms, self.weights)[:, 0]
        residuals = fit.residuals - effects * np.sqrt(self.weights)
        return fit._replace(mean=fit.mean + effects, residuals=residuals)


class DynamicKink(DynamicJump, Kink):
    """The same moments, with a kink's columns."""
