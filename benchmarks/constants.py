"""Cases that reach the tuned constants which no other benchmark does."""

import numpy as np

import sklearn_threshold as st
from sklearn_threshold.datasets import make_dynamic_panel
from sklearn_threshold.inference._defaults.smoothing_corrected import SmoothingCorrected

from .common import Table, covers, replicate
from .dynamic import simulate
from .null_designs import JUMP, ROLES, exponential


def _shares(trial, times):
    return [f"{each:.3f}" for each in replicate(trial, times).mean(axis=0)]


class _Drawn(SmoothingCorrected):
    """The default for an index or absolute loss, which is quicker to try on the plain fit."""

    _infer = SmoothingCorrected._from_draws


def large_smoothed():
    model, rows = st.SmoothedThresholdRegressor(**ROLES), []
    for n, jump, times in [(20_000, 1.0, 20), (20_000, 0.1, 6), (120_000, 0.04, 4)]:

        def draw(rng, n=n, jump=jump):
            X = rng.normal(size=(n, 2))
            return X, jump * (X[:, 0] > 0) + rng.normal(size=n)

        def estimates(rng, draw=draw):
            fit = model.fit(*draw(rng))
            return fit.threshold_, fit.intercept_[1]

        def errors(rng, draw=draw):
            result = st.ConfidenceSet(model, method=_Drawn(), random_state=rng)
            result.fit(*draw(rng))
            return result.parameter_se_[-1], result.intercept_se_[1], len(result.draws_)

        spreads, found = replicate(estimates, 100).std(axis=0), replicate(errors, times)
        ratios = np.quantile(found[:, :2] / spreads, [0.5, 0, 1], axis=0).T
        cells = ("{:.2f} ({:.2f} to {:.2f})".format(*each) for each in ratios)
        rows.append([f"{n:,}", jump, times, f"{found[:, 2].mean():.0f}", *cells])
    caption = (
        "Smoothed, on large data: the median and range of the standard error from draws, over "
        "the standard deviation of 100 estimates"
    )
    header = ["n", "jump", "samples", "mean draws", "threshold", "upper intercept"]
    return Table(caption, header, rows)


def regime_tails():
    rows = []
    for n in (60, 200, 600):

        def trial(rng, n=n):
            X = rng.normal(size=(n + 1000, 2))
            y = np.where(X[:, 0] > 0, 1, -1) * (3 + exponential(rng, len(X)))
            result = st.ConfidenceSet(JUMP).fit(X[:n], y[:n])
            low, high = result.predict_band(X[n:], kind="prediction").T
            is_long = np.where(X[n:, 0] > 0, y[n:] > high, y[n:] < low)
            is_out = (y[n:] < low) | (y[n:] > high)
            return 1 - is_out.mean(), is_long.mean(), np.median(high - low)

        rows.append([n, *_shares(trial, 300)])
    caption = "A 95% band for a new y, where the regimes are skewed opposite ways (300 samples)"
    return Table(caption, ["n", "covers", "missed in the long tail", "width"], rows)


def dynamic_points():
    methods, rows = ("auto", st.inference.GridBootstrap(n_grid=40)), []
    for effect in (0.1, 1.0):

        def trial(rng, effect=effect):
            model, X, y, _ = simulate(
                100, 6, rng, {}, {}, effect=effect, persistence=0.9
            )
            seed, figures = int(rng.integers(2**32)), []
            for method in methods:
                result = st.ConfidenceSet(model, method=method, random_state=seed)
                bounds = result.fit(X, y).threshold_bounds_[0]
                figures += covers(bounds, 0.25), np.ptp(result.threshold_set_[0])
            lag = result.parameter_bounds_[result.parameter_names_ == "y_lag1[0]"][0]
            return *figures, covers(lag, 0.9), np.ptp(lag)

        rows.append([effect, *_shares(trial, 40)])
    caption = (
        "A dynamic panel: 95% coverage and mean length of the default set, of that from 40 "
        "grid points, and of the lag's interval (N = 100, T = 6, 40 samples)"
    )
    header = ["effect", "default", "length", "40 points", "length", "lag", "length"]
    return Table(caption, header, rows)


def few_entities():
    rows = []
    for n_entities in (22, 30):

        def trial(rng, n_entities=n_entities):
            X, y = make_dynamic_panel(
                n_entities,
                n_periods=12,
                feedback="exogenous",
                as_frame=True,
                random_state=rng,
            )
            seed, figures = int(rng.integers(2**32)), []
            for n_knots in ("auto", 5):
                model = st.DynamicPanelThresholdRegressor(
                    threshold_variable="q",
                    regressors=["y_lag1", "q"],
                    predetermined=["y_lag1"],
                    entity="entity",
                    time="time",
                    n_knots=n_knots,
                )
                result = st.ConfidenceSet(model, random_state=seed).fit(X, y)
                bounds = result.threshold_bounds_[0]
                figures += (
                    result.estimator_.n_instruments_,
                    covers(bounds, 0.25),
                    np.ptp(bounds),
                )
            return figures

        rows.append([n_entities, *_shares(trial, 100)])
    caption = (
        "A dynamic panel of few entities: the instruments, and the 95% set's coverage and "
        "length, by default and with n_knots=5 (T = 12, 100 samples)"
    )
    header = [
        "entities",
        "default",
        "coverage",
        "length",
        "5 knots",
        "coverage",
        "length",
    ]
    return Table(caption, header, rows)


def mass_point():
    rows, model = [], st.ThresholdRegressor()
    for noise, unaffected in [(0.3, 0), (1.0, 0), (0.3, 2), (0.3, 8)]:

        def trial(rng, noise=noise, unaffected=unaffected):
            dose = np.append(np.zeros(100), np.sort(rng.exponential(3, 100)))
            threshold = dose[99 + unaffected : 101 + unaffected].mean()
            y = 2 * (dose > threshold) + 0.3 * dose + noise * rng.normal(size=200)
            result = st.ConfidenceSet(model).fit(dose[:, None], y)
            bounds = result.threshold_bounds_[0]
            is_right = result.estimator_.regime_sizes_[0] == 100 + unaffected
            return is_right, covers(bounds, threshold), np.ptp(bounds)

        rows.append([noise, unaffected, *_shares(trial, 200)])
    caption = (
        "Half of 200 doses are zero, and y steps by 2 there or a few rows on: how often "
        "the split is the true one, and its 95% set's coverage and length (200 samples)"
    )
    header = ["noise", "doses below the step", "true split", "coverage", "length"]
    return Table(caption, header, rows)


def follow_up():
    rows, model = [], st.CoxThresholdRegressor(regressors=[], common=[])
    for n in (6, 8, 10, 50):

        def trial(rng, n=n):
            time = rng.exponential(size=n)
            y = np.column_stack([np.ones(n), time])
            return [
                _is_refused(model, q, y) for q in (rng.normal(size=n), np.log(time))
            ]

        rows.append([n, *_shares(trial, 200)])
    caption = "How often a Cox model refuses q as a function of the time (200 samples)"
    return Table(caption, ["rows", "q independent", "q the log of time"], rows)


def _is_refused(model, q, y):
    try:
        model.fit(q[:, None], y)
    except ValueError as error:
        return "follow-up" in str(error)
    return False


ALL = [
    follow_up,
    mass_point,
    few_entities,
    large_smoothed,
    regime_tails,
    dynamic_points,
]
