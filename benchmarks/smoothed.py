"""The smoothed estimator: its spread, and the coverage of its intervals."""

from scipy.stats import iqr

import sklearn_threshold as st
from sklearn_threshold.datasets import make_threshold
from sklearn_threshold.inference import Bootstrap, Wald

from .common import REGRESSORS, Table, coverage_grid, replicate
from .coverage import bounds_by, methods_table

ROLES = {"threshold_variable": 0, "regressors": [1]}
MODEL = st.SmoothedThresholdRegressor(**ROLES)
PUBLISHED = {"threshold": [0.010, 0.029, 0.037], "independent": [0.040, 0.053, 0.062]}


def spread():
    models = {
        "least squares": st.ThresholdRegressor(**ROLES),
        "plugin": MODEL,
        "linear": st.SmoothedThresholdRegressor(smoothing="linear", **ROLES),
    }
    rows = []
    for regressor, published in PUBLISHED.items():

        def trial(rng, regressor=regressor):
            data = make_threshold(250, regressor=regressor, random_state=rng)
            return [model.fit(*data).threshold_ for model in models.values()]

        spreads = iqr(replicate(trial, 4000), axis=0) / 1.35
        cells = [f"{a:.4f} ({b:.3f})" for a, b in zip(spreads, published, strict=True)]
        rows.append([REGRESSORS[regressor], *cells])
    caption = (
        "Table 1a of Seo and Linton (2007): interquartile range / 1.35 of the threshold "
        "(n = 250, effect 1, 4,000 samples), with the published figure in brackets"
    )
    return Table(caption, ["", *models], rows)


def default():
    caption = "Smoothed, 95% percentile bootstrap with 199 draws"
    return coverage_grid(caption, bounds_by(Bootstrap(n_resamples=199), MODEL), 250)


def other_methods():
    methods = {
        "Wald": Wald(),
        "likelihood ratio": "lr",
        "pairs, symmetric": Bootstrap("pairs", "symmetric", 59),
        "pairs, studentized": Bootstrap("pairs", "studentized", 59),
        "pairs, lr": Bootstrap("pairs", "lr", 59),
        "wild, percentile": Bootstrap("wild", "percentile", 59),
        "block, percentile": Bootstrap("block", "percentile", 59),
    }
    return methods_table(
        "Smoothed, other 95% intervals (59 draws)", MODEL, methods, 100
    )


ALL = [spread, default, other_methods]
