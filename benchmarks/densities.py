"""The Bayes estimator with skewed densities from SciPy."""

import numpy as np
from scipy import stats

import sklearn_threshold as st

from .awkward import Design, lognormal
from .common import Table, replicate

TIMES = 200


def standard(law):
    return lambda rng, n: (law.rvs(n, random_state=rng) - law.mean()) / law.std()


def trial(design, law, rng):
    X, y, _ = design.draw(rng)
    truth, figures = [0.0, 0.0, design.jump, design.slope, 0.0], []
    for errors in (law, "normal"):
        model = st.BayesThresholdRegressor(
            threshold_variable=0, regressors=[1], errors=errors, n_draws=400
        )
        result = st.ConfidenceSet(model, random_state=rng).fit(X, y)
        low, high = result.parameter_bounds_[[0, 1, 2, 3, -1]].T
        error = abs(result.estimator_.threshold_)
        length = np.ptp(result.threshold_set_[0])
        figures.append([*((low <= truth) & (truth <= high)), length, error])
    return figures


def skewed():
    skew, gumbel = stats.skewnorm(5), stats.gumbel_r()
    cases = {
        "skewnorm(5), rightly": (Design(1, 0.5, standard(skew)), skew),
        "gumbel_r(), rightly; jump of 0.5": (Design(0.5, 0, standard(gumbel)), gumbel),
        "gumbel_r(), for lognormal errors": (Design(1, 0.5, lognormal), gumbel),
    }
    rows = []
    for name, case in cases.items():
        outcomes = replicate(lambda rng, case=case: trial(*case, rng), TIMES)
        means = outcomes.mean(axis=0)
        columns = (
            means[:, 4],
            means[:, :4].min(axis=1),
            np.median(outcomes[:, :, 5], axis=0),
            means[:, 6],
        )
        rows.append([name, *("{:.3f} ({:.3f})".format(*each) for each in columns)])
    caption = (
        'Default 95% intervals under a skewed density, and in brackets under errors="normal". '
        f"The same {TIMES} samples of 200 rows, so a coverage has a standard error of 0.015"
    )
    header = ["threshold", "worst coefficient", "median length", "mean absolute error"]
    return Table(caption, ["errors", *header], rows)


ALL = [skewed]
