"""Kinks and panels: coverage of the default intervals, and the size of the tests."""

import itertools

import sklearn_threshold as st
from sklearn_threshold.datasets import make_kink, make_panel
from sklearn_threshold.inference import GridBootstrap

from .common import Table, covers, replicate

KINK = st.KinkThresholdRegressor(threshold_variable=0)
PANEL = st.PanelThresholdRegressor(threshold_variable=0, regressors=[1], entity=2)
ERRORS = ["normal", "heteroskedastic"]


def shares(trial, times):
    return [f"{share:.3f}" for share in replicate(trial, times).mean(axis=0)]


def kink():
    rows = []
    for errors, (n, effect) in itertools.product(
        ERRORS, [(100, 0.5), (500, 0.5), (100, 2), (500, 2)]
    ):

        def trial(rng, errors=errors, n=n, effect=effect):
            data = make_kink(n, effect=effect, errors=errors, random_state=rng)
            grid, wald, ratio = (
                st.ConfidenceSet(KINK, method=method, random_state=rng).fit(*data)
                for method in (GridBootstrap(199), "wald", "lr")
            )
            slopes = map(covers, grid.coef_bounds_[:, 0], [0, effect])
            sets = [
                covers(each.threshold_bounds_[0], 2) for each in (grid, ratio, wald)
            ]
            return [sets[0], *slopes, *sets[1:]]

        rows.append([errors, n, effect, *shares(trial, 2000)])
    header = [
        "errors",
        "n",
        "effect",
        "kink",
        "lower slope",
        "upper slope",
        "kink, lr",
        "kink, wald",
    ]
    caption = "Kink: 95% coverage of the grid bootstrap (199 draws), and others (2,000 samples)"
    return Table(caption, header, rows)


def kink_tests():
    rows = []
    for errors, n in itertools.product(ERRORS, [100, 500]):

        def trial(rng, errors=errors, n=n):
            line, bent = (
                make_kink(n, effect=e, errors=errors, random_state=rng) for e in (0, 2)
            )
            results = [
                st.threshold_test(KINK, *line, n_resamples=199, random_state=rng),
                st.continuity_test(KINK, *bent, n_resamples=39, random_state=rng),
                st.continuity_test(KINK, *bent, method="wald"),
            ]
            return [result.pvalue <= 0.05 for result in results]

        rows.append([errors, n, *shares(trial, 1000)])
    header = ["errors", "n", "linearity", "continuity", "continuity, wald"]
    return Table("Kink: size of the tests at 5% (1,000 samples)", header, rows)


def panel():
    rows = []
    for n_entities, n_periods, effect in itertools.product(
        [30, 100], [5, 12], [0.3, 1]
    ):
        design = {"n_entities": n_entities, "n_periods": n_periods}

        def trial(rng, design=design, effect=effect):
            result = st.ConfidenceSet(PANEL).fit(
                *make_panel(effect=effect, random_state=rng, **design)
            )
            null = make_panel(effect=0, random_state=rng, **design)
            return [
                covers(result.threshold_bounds_[0], 2),
                *map(covers, result.coef_bounds_[:, 1], [effect, 0]),
                st.threshold_test(
                    PANEL, *null, n_resamples=199, random_state=rng
                ).pvalue
                <= 0.05,
            ]

        rows.append([n_entities, n_periods, effect, *shares(trial, 800)])
    header = [
        "entities",
        "periods",
        "effect",
        "threshold",
        "lower slope",
        "upper slope",
        "test size",
    ]
    caption = (
        "Panel with heteroskedastic, autocorrelated errors: 95% coverage, and the test's "
        "size at 5% with no effect (800 samples)"
    )
    return Table(caption, header, rows)


ALL = [kink, panel, kink_tests]
