"""Slow, plain NumPy versions of the fast paths, and data to compare them on."""

import numpy as np
import pandas as pd
import pytest

# For tests of arithmetic, whose small or awkward samples may well end at a limit.
at_limits = pytest.mark.filterwarnings(
    "ignore::sklearn_threshold.exceptions.SearchWarning"
)

# For samples whose residuals run in waves along q, by design.
wavy = pytest.mark.filterwarnings("ignore:The errors seem dependent")

GROWTH = ["log_gdp60", "log_invest", "log_popgrowth", "log_school"]

# Column 0 of `simulate` is the threshold variable.
OPTIONS = {
    "default": {},
    "q no regressor": {"regressors": [1, 2]},
    "intercepts only": {"regressors": []},
    "common": {"common": [2]},
    "common unlisted": {"regressors": [1], "common": [0, 2]},
    "common intercept": {"common_intercept": True},
    "no intercept": {"fit_intercept": False},
    "no intercept, common": {"fit_intercept": False, "common": [1]},
    "omit": {"omit": {0: [1], 1: [2]}},
    "no intercept, omit": {"fit_intercept": False, "omit": {1: [0]}, "common": [2]},
    "everything": {"omit": {0: [1]}, "common": [0], "common_intercept": True},
}


def each(cases):
    """Arguments for parametrize, with a dict's keys as the test ids."""
    return {"argvalues": list(cases.values()), "ids": list(cases)}


def simulate(n=90, seed=0, effect=1.0, ties=False):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n, 3)) + np.array([0.0, 1.0, -2.0])
    if ties:
        X[:, 0] = X[:, 0].round(1)
    noise = rng.normal(size=n) * (0.4 + 0.3 * np.abs(X[:, 1]))
    y = X @ [0.3, 1.0, -0.5] + effect * (X[:, 0] > 0.2) * (1 + X[:, 1]) + noise
    return X, y, rng.uniform(0.3, 3.0, n)


def gnp_lags(gnp):
    growth = 400 * np.log(gnp["gnp"]).diff()
    lags = pd.DataFrame({f"lag{lag}": growth.shift(lag) for lag in (1, 2, 5)}).dropna()
    return lags, growth[lags.index]


def memberships(q, thresholds):
    regime = np.searchsorted(thresholds, q)
    return [1.0 * (regime == r) for r in range(len(thresholds) + 1)]


def design(
    X,
    members,
    regressors=None,
    common=(),
    omit=None,
    fit_intercept=True,
    common_intercept=False,
):
    """Return the regression's columns by parameter name."""
    regressors = range(X.shape[1]) if regressors is None else regressors
    omit = omit if omit and len(members) > 1 else {}
    columns = {f"x{c}": X[:, c] for c in common}
    if fit_intercept and common_intercept:
        columns["intercept"] = np.ones(len(X))
    for r, member in enumerate(members):
        if fit_intercept and not common_intercept:
            columns[f"intercept[{r}]"] = member
        for c in regressors:
            if c not in common and c not in omit.get(r, ()):
                columns[f"x{c}[{r}]"] = X[:, c] * member
    return pd.DataFrame(columns)


def fit(columns, y, weights=None):
    """Return the coefficients, the residuals and the weighted SSR."""
    columns = np.asarray(columns)
    roots = np.ones(len(y)) if weights is None else np.sqrt(weights)
    coef = np.linalg.lstsq(columns * roots[:, None], y * roots, rcond=1e-11)[0]
    residuals = y - columns @ coef
    return coef, residuals, np.sum((roots * residuals) ** 2)


def ssr(X, y, thresholds, weights=None, **options):
    members = memberships(X[:, 0], np.atleast_1d(thresholds))
    return fit(design(X, members, **options), y, weights)[2]


def admissible(X, thresholds, weights=None, trim=0.15, **options):
    weights = np.ones(len(X)) if weights is None else weights
    members = memberships(X[:, 0], np.atleast_1d(thresholds))
    names = design(X, members, **options).columns
    for r, member in enumerate(members):
        size = (
            member.sum() if isinstance(trim, int) else member @ weights / weights.sum()
        )
        if size < trim - 1e-12 or member.sum() <= sum(f"[{r}]" in n for n in names):
            return False
    return True


def profile(X, y, weights=None, trim=0.15, **options):
    values = [
        g for g in np.unique(X[:, 0]) if admissible(X, g, weights, trim, **options)
    ]
    return np.array(values), np.array(
        [ssr(X, y, g, weights, **options) for g in values]
    )
