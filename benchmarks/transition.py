"""Smooth transitions: the search, the sets and the test. The peer needs tsDyn."""

import itertools

import numpy as np
import pandas as pd
from scipy import special

import sklearn_threshold as st

from . import peers
from .common import Table, covers, replicate


def _share(q, location, width, kind):
    u = (q - location) / np.maximum(width, 1e-12)
    return special.expit(u) if kind == "logistic" else 1 - np.exp(-(u**2) / 2)


def simulate(n, width, rng, kind="logistic", errors="normal", effect=1.0):
    """Return a model and its data. The location is 0.2, and q has a variance of 1."""
    (q, x, noise), entity = rng.normal(size=(3, n)), np.arange(n) // 10
    if errors == "unequal":
        noise *= np.sqrt(0.2 + 0.8 * x**2)
    if errors == "panel":
        for rows in (slice(t, None, 10) for t in range(1, 10)):
            for each in (noise, x, q):
                each[rows] = 0.6 * each[rows.start - 1 :: 10] + 0.8 * each[rows]
        noise += rng.normal(size=n // 10)[entity]
    y = x + effect * (1 + x) * _share(q, 0.2, width, kind) + noise
    absorb = 2 if errors == "panel" else None
    model = st.SmoothTransitionRegressor(
        threshold_variable=0, regressors=[1], transition=kind, absorb=absorb
    )
    return model, np.column_stack([q, x, entity]), y


def _dense(X, y, ends, kind):
    """Return the least SSR on a grid of 300 locations by 40 widths."""
    q, switching = X[:, 0], np.column_stack([np.ones(len(y)), X[:, 1]])
    basis = np.linalg.qr(switching)[0]
    rest, locations, best = (
        y - basis @ (y @ basis),
        np.linspace(*ends, 300)[:, None],
        0.0,
    )
    for width in q.std() * np.geomspace(0.02, 4, 40):
        shares = _share(q, locations, width, kind)
        first, second = (
            each - each @ basis @ basis.T for each in (shares, shares * X[:, 1])
        )
        first /= np.linalg.norm(first, axis=1, keepdims=True)
        second -= first * np.sum(first * second, axis=1, keepdims=True)
        gains = (first @ rest) ** 2 + (second @ rest) ** 2 / np.sum(second**2, axis=1)
        best = max(best, np.nanmax(gains))
    return rest @ rest - best


def search():
    rows = []
    for kind in ("logistic", "exponential"):
        row = [kind]
        for width, effect in ((0.3, 0.0), (0.05, 1.0), (0.3, 0.5), (1.0, 1.0)):

            def trial(rng, design=(kind, "unequal", effect), width=width):
                model, X, y = simulate(200, width, rng, *design)
                least = _dense(X, y, model.fit(X, y).candidates_[[0, -1]], design[0])
                return 200 * (model.ssr_ / least - 1) <= 0.1

            row.append(f"{replicate(trial, 150).mean():.3f}")
        rows.append(row)
    return Table(
        "How often the search comes within 0.1 likelihood-ratio units of a grid of 12,000 "
        "points (200 rows, 150 samples a cell)",
        ["", "no effect", "narrow", "weak", "wide"],
        rows,
    )


def coverage():
    rows = []
    designs = [
        ("logistic", 200, "normal"),
        ("logistic", 600, "unequal"),
        ("logistic", 600, "panel"),
        ("exponential", 400, "unequal"),
    ]
    for (kind, n, errors), width in itertools.product(designs, (0, 0.1, 0.3, 1)):
        if kind == "exponential" and not width:
            continue

        def trial(rng, n=n, width=width, design=(kind, errors)):
            model, X, y = simulate(n, width, rng, *design)
            result = st.ConfidenceSet(model).fit(X, y, groups=model.absorb)
            truth = [0, 1, 1, 2, width, 0.2]
            is_covered = list(map(covers, result.parameter_bounds_, truth))
            if model.absorb:  # the effects' mean is part of each intercept
                shift = result.contrast({"intercept[1]": 1, "intercept[0]": -1})
                is_covered[0] = is_covered[2] = covers(shift.bounds, 1)
            return [*is_covered, "data rule out an abrupt" in str(result.summary())]

        *slopes, own, location, ruled_out = replicate(trial, 300).mean(axis=0)
        figures = [f"{each:.3f}" for each in (location, own, min(slopes), ruled_out)]
        rows.append(
            [kind, n, errors, width, *figures[:3], figures[3] * (kind == "logistic")]
        )
    return Table(
        "Smooth transitions: coverage at 95% (300 samples)",
        [
            "",
            "n",
            "errors",
            "true width",
            "location",
            "width",
            "worst coefficient",
            "jump ruled out",
        ],
        rows,
    )


def size():
    rows = []
    for errors, n in itertools.product(("normal", "unequal", "panel"), (200, 600)):
        row = [errors, n]
        for effect, times in ((0.0, 2000), (0.5, 200)):

            def trial(rng, n=n, errors=errors, effect=effect):
                model, X, y = simulate(n, 0.3, rng, errors=errors, effect=effect)
                options = {
                    "groups": model.absorb,
                    "n_resamples": 199,
                    "random_state": rng,
                }
                return st.threshold_test(model, X, y, **options).pvalue <= 0.05

            row.append(f"{replicate(trial, times).mean():.3f}")
        rows.append(row)
    caption = "The Taylor test: rejections at 5% with no effect (2,000 samples) and with 0.5 (200)"
    return Table(caption, ["errors", "n", "size", "power"], rows)


def peer():
    series = np.log10(st.datasets.load_lynx().target)
    lstar = st.SETAR(lags=2, delay=2, estimator=st.SmoothTransitionRegressor())
    command = peers.in_r("tsDyn", "lstar(data$y, m = 2, thDelay = 1)")
    work = "It polishes one point of a grid; we polish ten."
    data = pd.DataFrame({"y": series})
    row = peers.row(
        "tsDyn", "LSTAR on the lynx", command, data, lambda: lstar.fit(series), work
    )
    return Table("CPU time on one thread", peers.HEADER, [row])


ALL = [search, coverage, size, peer]
