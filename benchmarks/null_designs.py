"""Data on which a test's level is hard to keep. Each takes a generator and an effect."""

import numpy as np
from scipy.signal import lfilter

import sklearn_threshold as st

ROLES = {"threshold_variable": 0, "regressors": [1]}
JUMP = st.ThresholdRegressor(**ROLES)
MEAN = st.ThresholdRegressor(threshold_variable=0, regressors=[])
KINK = st.KinkThresholdRegressor(threshold_variable=0, regressors=[1])


def arma(rng, shape, ar=(), ma=(), shocks=None):
    """Return series of unit variance along the last axis."""
    *others, n = np.atleast_1d(shape)
    filters = [1, *ma], [1, *-np.array(ar)]
    size = (*others, n + 100)
    noise = rng.normal(size=size) if shocks is None else shocks(rng, size)
    scale = np.linalg.norm(lfilter(*filters, np.eye(1, 500)))
    return lfilter(*filters, noise)[..., 100:] / scale


def lognormal(rng, size):
    return (rng.lognormal(size=size) - np.exp(0.5)) / np.sqrt(np.e * (np.e - 1))


def exponential(rng, size):
    return rng.exponential(size=size) - 1


def chi_square(rng, size):
    return (rng.chisquare(1, size) - 1) / np.sqrt(2)


def normal(rng, size):
    return rng.normal(size=size)


def rows(n, errors, scale=lambda q, x: 1, x_is_q=False):
    def design(rng, effect):
        q, x = rng.normal(size=(2, n))
        x = q if x_is_q else x
        y = effect * (q > 0) + scale(q, x) * errors(rng, n)
        return JUMP, np.c_[q, x], y, {}

    return design


def dated(n, model=MEAN, scale=lambda t, x: 1, **errors):
    def design(rng, effect):
        t, x = np.arange(n) / n, arma(rng, n, [0.7])
        change = 8 * np.maximum(t - 0.5, 0) if model is KINK else t >= 0.5
        y = effect * change + scale(t, x) * arma(rng, n, **errors)
        return model, np.c_[t, x], y, {"cov_type": "hac"}

    return design


def persistent_q(rng, effect):
    q, x, e = arma(rng, (3, 200), [0.8])
    return JUMP, np.c_[q, x], effect * (q > 0) + e, {"cov_type": "hac"}


def instrumented(n, strength, rho=0.0, structural=False):
    def design(rng, effect):
        q, z, v, e = arma(rng, (4, n), [rho])
        x, error = strength * z + v, 0.8 * v + 0.6 * e
        options = {"cov_type": "hac"} if rho else {}
        if structural:
            model = st.StructuralThresholdRegressor(**ROLES, instruments=[2])
            return model, np.c_[x, q, z], effect * (x > 0) + error, options
        model = st.IVThresholdRegressor(**ROLES, endogenous=[1], instruments=[2])
        return model, np.c_[q, x, z], effect * x * (q > 0) + error, options

    return design


def panel(
    shape,
    options,
    common=0.0,
    own=0.0,
    loading=1.0,
    kept=1.0,
    q_is_time=False,
    time_effects=False,
    scale=lambda x: 1,
):
    """`common` and `own` are the persistence of shared and of each entity's shocks."""

    def design(rng, effect):
        entity, time = np.indices(shape)
        loadings = loading * (1 + rng.normal(size=(3, shape[0], 1)))
        shared = loadings * arma(rng, (3, 1, shape[1]), [common])
        q, x, e = (shared + arma(rng, (3, *shape), [own])) / np.sqrt(1 + 2 * loading**2)
        q = time - shape[1] / 2 if q_is_time else q
        y = rng.normal(size=(shape[0], 1)) + effect * x * (q > 0) + scale(x) * e
        is_kept = rng.random(shape) < kept
        model = st.PanelThresholdRegressor(
            **ROLES, entity=2, time=3, time_effects=time_effects
        )
        X = np.stack([q, x, entity, time], axis=-1)
        return model, X[is_kept], y[is_kept], options

    return design


def crossed(n, counts, shares, spread=0.0):
    """`shares` are the parts of each variable's variance that the two ways hold."""

    def design(rng, effect):
        groups, parts = [], np.sqrt(1 - sum(shares)) * rng.normal(size=(3, n))
        for count, share in zip(counts, shares, strict=True):
            sizes = np.exp(np.linspace(0, spread, count))
            groups.append(rng.choice(count, n, p=sizes / sizes.sum()))
            parts += np.sqrt(share) * rng.normal(size=(3, count))[:, groups[-1]]
        q, x, e = parts
        return JUMP, np.c_[q, x], effect * (q > 0) + e, {"groups": groups}

    return design
