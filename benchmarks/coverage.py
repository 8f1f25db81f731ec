"""How often the intervals of least squares hold the truth."""

import itertools
from unittest import mock

import numpy as np

import sklearn_threshold as st
from sklearn_threshold._core.squares import jump, path
from sklearn_threshold.datasets import make_threshold
from sklearn_threshold.inference import Bootstrap, GridBootstrap

from .common import REGRESSORS, Table, coverage_grid, covers, replicate

MODEL = st.ThresholdRegressor(threshold_variable=0, regressors=[1])


def bounds_by(method, model=MODEL):
    def interval(X, y, rng):
        result = st.ConfidenceSet(
            model, method=method, bonferroni=None, random_state=rng
        )
        return result.fit(X, y).threshold_bounds_[0]

    return interval


def default():
    return coverage_grid("Least squares, default 95% interval", bounds_by("auto"), 2000)


def grid_bootstrap():
    caption = "Least squares, 95% grid bootstrap with 199 draws"
    return coverage_grid(caption, bounds_by(GridBootstrap(199)), 400)


def other_methods():
    methods = {"limit law": "limit_law"} | {
        f"wild bootstrap, {interval}": Bootstrap("wild", interval, 199)
        for interval in ("percentile", "symmetric", "studentized", "lr")
    }
    return methods_table("Least squares, other 95% intervals", MODEL, methods, 200)


def methods_table(caption, model, methods, times):
    cells = [(100, 0.25), (100, 1.0), (500, 0.5), (500, 2.0)]
    rows = []
    for name, method in methods.items():
        rows.append([name])
        for n, effect in cells:

            def trial(rng, n=n, effect=effect, method=method):
                data = make_threshold(n, effect=effect, random_state=rng)
                return covers(bounds_by(method, model)(*data, rng), 2)

            rows[-1].append(f"{replicate(trial, times).mean():.3f}")
    caption += f", by n and effect (x and errors normal, {times} samples a cell)"
    return Table(caption, ["", *(f"{n}, {effect}" for n, effect in cells)], rows)


TABLE_II = {
    ("threshold", 100): [0.82, 0.90, 0.96, 0.98, 0.99],
    ("threshold", 500): [0.90, 0.93, 0.97, 0.98, 0.99],
    ("independent", 100): [0.84, 0.86, 0.92, 0.96, 0.95],
    ("independent", 500): [0.81, 0.93, 0.95, 0.96, 0.98],
}


def hansen_table():
    effects = [0.25, 0.5, 1.0, 1.5, 2.0]
    model = st.ThresholdRegressor(threshold_variable=0, regressors=[1], trim=10)
    result = st.ConfidenceSet(
        model, level=0.9, cov_type="homoskedastic", bonferroni=None
    )
    rows = []
    for (regressor, n), published in TABLE_II.items():
        row = [REGRESSORS[regressor], n]
        for effect, paper in zip(effects, published, strict=True):

            def trial(rng, n=n, effect=effect, regressor=regressor):
                data = make_threshold(
                    n, effect=effect, regressor=regressor, random_state=rng
                )
                low, high = result.fit(*data).threshold_set_[0].T
                return ((low <= 2) & (high > 2)).any()

            row.append(f"{replicate(trial, 2000).mean():.3f} ({paper:.2f})")
        rows.append(row)
    caption = (
        "Table II of Hansen (2000): coverage of the 90% set by effect, from 2,000 "
        "samples and trim=10 (the paper states none), "
        "with the published figure from 1,000 in brackets"
    )
    return Table(caption, ["", "n", *map(str, effects)], rows)


def path_error():
    rows = []
    for n, cov_type in itertools.product([2000, 20_000], ["robust", "cluster"]):

        def trial(rng, n=n, cov_type=cov_type):
            X, y = make_threshold(
                n, effect=3 / n**0.5, errors="heteroskedastic", random_state=rng
            )
            groups = np.arange(n) // 10 if cov_type == "cluster" else None
            result = st.ConfidenceSet(MODEL, bonferroni=0.8)
            with (
                mock.patch.object(path, "_EXACT_WORK", 0),
                mock.patch.object(jump, "PATH_REFIT_ROWS", 0),
            ):
                rough = result.fit(X, y, groups=groups).parameter_bounds_[:-1]
            with (
                mock.patch.object(jump, "PATH_REFIT_ROWS", n * n),
                mock.patch("sklearn_threshold._core.problem.Problem.path_points", n),
                mock.patch("sklearn_threshold._core.problem.PATH_REFIT_ROWS", n * n),
            ):
                exact = result.fit(X, y, groups=groups).parameter_bounds_[:-1]
            return (np.abs(rough - exact) / np.diff(exact)).max()

        errors = 100 * replicate(trial, 10)
        rows.append(
            [f"{n:,}", cov_type, f"{errors.mean():.2f}%", f"{errors.max():.2f}%"]
        )
    caption = (
        "Largest error of a coefficient's bound, as a share of its interval, with every "
        "approximation of the union switched on (10 samples with a weak effect)"
    )
    return Table(caption, ["rows", "cov_type", "mean", "worst"], rows)


ALL = [default, grid_bootstrap, other_methods, hansen_table, path_error]
