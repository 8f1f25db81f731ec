"""The power that `threshold_power` states, beside that of the test in simulation."""

import numpy as np

import sklearn_threshold as st

from .common import Table, replicate

N = 500
ROLES = {"threshold_variable": 0, "regressors": [1]}
PLAIN = st.ThresholdRegressor(**ROLES)
IV = st.IVThresholdRegressor(endogenous=[1], instruments=[2], **ROLES)
STRUCTURAL = st.StructuralThresholdRegressor(instruments=[2], **ROLES)
PANEL = st.PanelThresholdRegressor(entity=3, **ROLES)
# The estimator, the changes in the intercept and the slope, and the threshold.
DESIGNS = [
    ("normal", PLAIN, (0.1, 0.1), 0.0),
    ("normal", PLAIN, (0.2, 0.2), 0.0),
    ("normal", PLAIN, (0.3, 0.3), 0.0),
    ("normal", PLAIN, (0.4, 0.0), 0.8),
    ("heteroskedastic", PLAIN, (0.0, 0.4), 0.0),
    ("t(5)", PLAIN, (0.3, 0.3), 0.0),
    ("kink", st.KinkThresholdRegressor(**ROLES), (0.0, 0.4), 0.0),
    ("panel of 100", PANEL, (0.0, 0.3), 0.0),
    ("IV", IV, (0.25, 0.25), 0.0),
    ("structural", STRUCTURAL, (0.0, 0.25), 0.0),
]


def _data(rng, name, change, place):
    q, x, z, v, u = rng.normal(size=(5, N))
    if name == "heteroskedastic":
        u *= np.sqrt((1 + x**2) / 2)
    elif name == "t(5)":
        u = rng.standard_t(5, N)
    elif name == "IV":
        x, u = z + v, 0.6 * v + 0.8 * u
    elif name == "structural":
        q, u = z + v, 0.6 * v + 0.8 * u
    jump = change[0] + change[1] * (q - place if name == "kink" else x)
    return np.column_stack([q, x, z, np.arange(N) // 5]), x + jump * (q > place) + u


def default():
    rows = []
    for name, model, change, place in DESIGNS:
        design = name, change, place

        def rejects(rng, model=model, design=design):
            X, y = _data(rng, *design)
            test = st.threshold_test(model, X, y, n_resamples=399, random_state=rng)
            return test.pvalue <= 0.05

        def stated(rng, model=model, design=design):
            name, change, place = design
            effect = {"intercept": change[0], "x1": change[1]}
            effect = {key: value for key, value in effect.items() if value}
            effect = change[1] if name == "kink" else effect
            X, y = _data(rng, *design)
            return st.threshold_power(
                model, X, y, effect, threshold=place, n_resamples=999, random_state=rng
            )

        simulated, powers = replicate(rejects, 1000).mean(), replicate(stated, 150)
        figures = simulated, powers.mean(), powers.mean() - simulated, powers.std()
        rows.append([name, *change, place, *(f"{each:.3f}" for each in figures)])
    header = ["design", "intercept", "slope", "threshold"]
    header += ["simulated", "stated", "difference", "s.d. of stated"]
    caption = (
        "Power at the 5% level against these changes, n = 500: the test's rejections in "
        "1,000 samples, and the mean of threshold_power in 150"
    )
    return Table(caption, header, rows)


ALL = [default]
