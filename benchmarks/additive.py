"""Additive thresholds: the search and the sets."""

import numpy as np

import sklearn_threshold as st
from sklearn_threshold import Jump, Kink

from .common import Table, covers, replicate


def _exhaustive(X, y, is_kink):
    """Return the least SSR over all pairs of observed values."""
    a, b = (np.sort(X[:, j])[8:-9] for j in range(2))
    second = np.maximum(X[:, 1] - b[:, None], 0) if is_kink else X[:, 1] > b[:, None]
    least = np.inf
    for value in a:
        base = [np.ones(len(y)), X[:, 2], X[:, 0] > value, *[X[:, 1]] * is_kink]
        basis = np.linalg.qr(np.column_stack(base))[0]
        rest, net = y - basis @ (y @ basis), second - second @ basis @ basis.T
        gains = (net @ rest) ** 2 / np.maximum((net**2).sum(axis=1), 1e-9)
        least = min(least, rest @ rest - gains.max())
    return least


def search():
    rows = []
    for second in (Jump(1), Kink(1)):
        row = [f"Jump and {type(second).__name__}"]
        for effect in (0, 0.5, 2):

            def trial(rng, second=second, effect=effect):
                X = rng.normal(size=(60, 3))
                X[:, 1] += X[:, 0]
                y = effect * ((X[:, 0] > 0) + np.maximum(X[:, 1], 0)) + rng.normal(
                    size=60
                )
                model = st.AdditiveThresholdRegressor(terms=[Jump(0), second]).fit(X, y)
                return model.ssr_ <= _exhaustive(X, y, isinstance(second, Kink)) + 1e-8

            row.append(f"{replicate(trial, 60).mean():.3f}")
        rows.append(row)
    caption = "How often two thresholds match an exhaustive search (60 rows, 60 samples a cell)"
    return Table(caption, ["", "no effect", "weak", "strong"], rows)


def coverage():
    rows = []
    for label, effect in (("weak", 0.6), ("strong", 2.0)):

        def trial(rng, effect=effect):
            X = np.column_stack([rng.normal(size=(400, 3)), np.arange(400) % 2])
            X[:, 1] += X[:, 0] / 2
            bend = np.maximum(X[:, 1] - 0.4 * X[:, 3], 0)
            noise = rng.normal(size=400) * (0.6 + 0.4 * np.abs(X[:, 2]))
            y = X[:, 2] + effect * ((X[:, 0] > 0) + 1.5 * bend) + noise
            model = st.AdditiveThresholdRegressor(terms=[Jump(0), Kink(1, by=3)])
            result = st.ConfidenceSet(model, random_state=rng).fit(X, y)
            gap = result.contrast({"threshold[2]": 1, "threshold[1]": -1}).bounds
            bounds = [*result.threshold_bounds_, gap, result.coef_bounds_[0, 2]]
            return list(map(covers, bounds, (0, 0, 0.4, 0.4, 1)))

        rows.append(
            [label, *(f"{each:.3f}" for each in replicate(trial, 500).mean(axis=0))]
        )
    header = [
        "effect",
        "jump",
        "first kink",
        "second kink",
        "their difference",
        "a slope",
    ]
    caption = "Coverage at 95% of a jump, and a kink in each of two groups (400 rows, 500 samples)"
    return Table(caption, header, rows)


ALL = [search, coverage]
