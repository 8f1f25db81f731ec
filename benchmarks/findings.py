"""How often each finding that a tuned constant decides is made, rightly and wrongly.

A design returns its result, and takes the value that makes it sound or faulty.
"""

from functools import partial

import numpy as np
from scipy import special

import sklearn_threshold as st

from .common import Table, replicate
from .null_designs import JUMP, MEAN, ROLES, arma, lognormal, normal

PANEL = {"entity": 2, "time": 3, **ROLES}
TIMES = 200


def _jump(rng, n=200, errors=normal, size=1.0):
    X = rng.normal(size=(n, 2))
    return X, size * (X[:, 0] > 0) + errors(rng, n)


def _test(rng, *data, **options):
    return st.threshold_test(*data, n_resamples=199, random_state=rng, **options)


def _lags(rng, shape, ar, ma=()):
    """Return y, and a panel's columns: q, the lag of y, entity and time."""
    series = arma(rng, (shape[0], shape[1] + 1), [ar], ma)
    columns = rng.normal(size=shape), series[:, :-1], *np.indices(shape)
    return np.stack(columns, axis=-1).reshape(-1, 4), series[:, 1:].ravel()


def break_date(rng, ar, n=200, blur=0.0):
    """The errors follow q, and `blur` shuffles the rows."""
    t = np.arange(n) / n
    y, rows = (t >= 0.5) + arma(rng, n, [ar]), rng.normal(t, blur).argsort()
    return st.ConfidenceSet(MEAN, cov_type="robust").fit(t[rows, None], y[rows])


def lag_under_hac(rng, ma, n=500):
    X, y = _lags(rng, (1, n), 0.5, [ma])
    return _test(rng, JUMP, X[:, :2], y, cov_type="hac")


def dynamic(rng, ma=0.0, ar=0.5, effects=1.0, **options):
    X, y = _lags(rng, (200, 7), ar, [ma])
    level = effects * rng.normal(size=200).repeat(7)
    X[:, 1] += level
    model = st.DynamicPanelThresholdRegressor(
        predetermined=[1], n_thresholds=0, **PANEL
    )
    return st.ConfidenceSet(model.set_params(**options)).fit(X, y + level)


def noise(rng, errors, n=200, model=JUMP):
    return st.ConfidenceSet(model).fit(*_jump(rng, n, errors, 2.0))


def drift(rng, growth):
    """Return the first test that rejects, since no other can mislead."""
    while True:
        X = rng.normal(size=(200, 2))
        y = lognormal(rng, 200) * (1 + (growth - 1) * (X[:, 0] > 0))
        if (test := _test(rng, JUMP, X, y)).pvalue <= 0.05:
            return test


def panel_f(rng, power=0.0, longest=5, entities=60):
    entity = np.r_[np.arange(entities).repeat(5), np.zeros(longest - 5)]
    q, x, e = normal(rng, (3, len(entity)))
    X = np.c_[q, x, entity, np.arange(len(entity))]
    model = st.PanelThresholdRegressor(**PANEL)
    return _test(rng, model, X, e * abs(x) ** power, kind="f")


def clusters(rng, count):
    return st.ConfidenceSet(JUMP).fit(*_jump(rng), groups=np.arange(200) % count)


def periods(rng, count):
    model = st.PanelThresholdRegressor(lagged_response="allow", **PANEL)
    return st.ConfidenceSet(model, cov_type="hac").fit(*_lags(rng, (10, count), 0.0))


def instruments(rng, f, count=1, is_test=False):
    """The first-stage F is near `f` in each half, or in all rows for the test."""
    (q, v, e), Z = normal(rng, (3, 400)), normal(rng, (400, count))
    x = Z.sum(axis=1) * np.sqrt((f - 1) / (400 if is_test else 200)) + v
    data = np.c_[q, x, Z], 3 * (q > 0) * (not is_test) + 0.8 * v + 0.6 * e
    roles = {"endogenous": [1], "instruments": range(2, 2 + count), **ROLES}
    model = st.IVThresholdRegressor(**roles)
    return _test(rng, model, *data) if is_test else st.ConfidenceSet(model).fit(*data)


def invalid(rng, direct, is_q):
    """One of three instruments, of x or of q, has a `direct` effect on y."""
    Z, (other, v, e) = normal(rng, (400, 3)), normal(rng, (3, 400))
    own = Z.sum(axis=1) / 2 + v
    q, x = (own, other) if is_q else (other, own)
    y = (1 + x) * (q > 0) + direct * Z[:, 0] + 0.6 * v + 0.5 * e * (1 + abs(other))
    model = st.IVThresholdRegressor(endogenous=[1])
    model = st.StructuralThresholdRegressor() if is_q else model
    model.set_params(instruments=[2, 3, 4], **ROLES)
    return st.ConfidenceSet(model).fit(np.c_[q, x, Z], y)


def curved(rng, curve):
    z, w, u, v, e = normal(rng, (5, 500))
    q = z + u
    x = w + curve * q**2 + v
    model = st.StructuralThresholdRegressor(
        endogenous=[1], instruments=[2, 3], correction="control_function", **ROLES
    )
    return st.ConfidenceSet(model).fit(np.c_[q, x, z, w], x * (q > 0) + v + u / 2 + e)


def smoothed(rng, size=1.0, sigma=0.0):
    X, y = _jump(rng, size=size)
    X[:, 0] = np.exp(sigma * X[:, 0]) if sigma else X[:, 0]
    model = st.SmoothedThresholdRegressor(**ROLES)
    return st.ConfidenceSet(model, method="sharp").fit(X, y)


def transition(rng, step):
    q, x, e = normal(rng, (3, 200))
    q = step * np.round(q / step)
    y = 2 * special.expit((q - 0.1) / 0.15) + 0.1 * e
    model = st.SmoothTransitionRegressor(**ROLES)
    return model.fit(np.c_[q, x], y)


def chains(rng, n_draws):
    model = st.BayesThresholdRegressor(errors="t", n_draws=n_draws, **ROLES)
    return model.set_params(random_state=rng).fit(*_jump(rng, 100))


def rounded(rng, step):
    X, y = _jump(rng, 400)
    result = st.ConfidenceSet(st.QuantileThresholdRegressor(**ROLES))
    return result.fit(X, step * np.round(y / step))


def lags_by_bic(rng, n):
    return st.SETAR(lags="bic", delay=1).fit(arma(rng, n, [0.5, -0.4]))


def student(rng, n):
    return rng.standard_t(3, n)


def gamma(rng, n):
    return (rng.gamma(4, size=n) - 4) / 2


def posterior(rng, errors):
    return noise(rng, errors, model=st.BayesThresholdRegressor(n_draws=200, **ROLES))


# A finding's code, with words of its message where it has several, or those of a note.
# Then the design, its fixed arguments, and the one that is first sound and then faulty.
ROWS = [
    ("serial_errors", break_date, {}, "ar", 0.0, 0.35),
    ("serial_errors", break_date, {"n": 2000}, "ar", 0.05, 0.3),
    ("serial_errors", break_date, {"n": 60}, "ar", 0.0, 0.6),
    ("serial_errors", break_date, {"blur": 0.1}, "ar", 0.0, 0.5),
    ("serial_errors", lag_under_hac, {}, "ma", 0.0, 0.8),
    ("serial_errors", dynamic, {}, "ma", 0.0, 0.4),
    ("note: AR(2) test rejects at", dynamic, {}, "ma", 0.0, 0.4),
    ("note: Hansen's J rejects", dynamic, {}, "ma", 0.0, 0.1),
    ("overidentification", dynamic, {}, "ma", 0.0, 0.4),
    ("overidentification", invalid, {"is_q": False}, "direct", 0.0, 0.4),
    ("overidentification", invalid, {"is_q": True}, "direct", 0.0, 0.4),
    ("weak_instruments", dynamic, {"effects": 3}, "ar", 0.3, 0.9),
    ("weak_instruments", dynamic, {"effects": 3, "collapse": False}, "ar", 0.3, 0.9),
    ("skewed_residuals", noise, {}, "errors", student, lognormal),
    ("skewed_residuals", noise, {"n": 60}, "errors", gamma, lognormal),
    ("skewed_residuals", noise, {"errors": lognormal}, "n", 4000, 100),
    ("skewed_residuals: errors='normal'", posterior, {}, "errors", student, lognormal),
    ("drifting_noise", drift, {}, "growth", 1, 2),
    ("unequal_variance", panel_f, {}, "power", 0.0, 0.5),
    ("few_donors", panel_f, {}, "longest", 30, 120),
    ("few_clusters", clusters, {}, "count", 30, 12),
    ("few_periods", periods, {}, "count", 30, 12),
    ("weak_instruments", instruments, {}, "f", 30, 5),
    ("weak_instruments", instruments, {"count": 10}, "f", 40, 12),
    ("weak_instruments", instruments, {"is_test": True}, "f", 60, 15),
    ("curved_first_stage", curved, {}, "curve", 0.0, 0.2),
    ("note: Smoothing biases", smoothed, {}, "size", 0.5, 4),
    ("smoothing_bias", smoothed, {}, "size", 2, 10),
    ("wide_bandwidth", smoothed, {}, "sigma", 0.75, 2),
    ("transition_at_limit: distinct", transition, {}, "step", 0.5, 1.5),
    ("chains_not_mixed", chains, {}, "n_draws", 1000, 100),
    ("discrete_response", rounded, {}, "step", 0.02, 0.5),
    ("few_periods_for_lags", lags_by_bic, {}, "n", 80, 30),
]


def _says(sign, design, rng):
    result = design(rng)
    code, _, words = sign.partition(": ")
    if code == "note":
        return words in " ".join(str(result.summary()).split())
    findings = result.findings_ if hasattr(result, "findings_") else result.findings
    return any(each.code == code and words in each.message for each in findings)


def rates():
    rows = []
    for sign, design, fixed, name, *values in ROWS:
        given = (f"{k}={getattr(v, '__name__', v)}" for k, v in fixed.items())
        rows.append([sign, ", ".join([design.__name__, *given]), name])
        for value in values:
            trial = partial(_says, sign, partial(design, **fixed, **{name: value}))
            share = replicate(trial, TIMES).mean()
            rows[-1].append(f"{share:.3f} ({getattr(value, '__name__', value)})")
    caption = (
        "How often a finding is made on a sound design and on a faulty one, with the "
        f"value that differs in brackets ({TIMES} samples a cell)"
    )
    return Table(caption, ["finding", "design", "varied", "sound", "faulty"], rows)


ALL = [rates]
