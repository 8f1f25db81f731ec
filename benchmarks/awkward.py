"""Coverage and length of a default beside another method's, on awkward designs."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.signal import lfilter
from sklearn.base import clone

import sklearn_threshold as st

from .common import Table, replicate

HEADER = [
    "threshold",
    "worst coefficient",
    "threshold's length",
    "coefficients' length",
]


def normal(rng, n):
    return rng.normal(size=n)


def lognormal(rng, n):
    return (rng.lognormal(size=n) - np.exp(0.5)) / np.sqrt(np.e * (np.e - 1))


def student(dof):
    return lambda rng, n: rng.standard_t(dof, n) * np.sqrt(1 - 2 / dof)


def serial(rng, n):
    return lfilter([0.8], [1, -0.6], rng.normal(size=n + 50))[50:]


def dates(rng, n):
    return np.arange(n) - n / 2 + 0.5


def contaminated(rng, n):
    return rng.normal(size=n) * np.where(rng.random(n) < 0.05, 10, 1)


class Design(NamedTuple):
    """y = (jump + slope x) (q > 0) + scale(q, x) errors. An index adds `weight` times z."""

    jump: float = 0.0
    slope: float = 0.0
    errors: Callable = normal
    scale: Callable = lambda q, x: 1.0
    q: Callable = normal
    x: Callable = normal
    n: int = 200
    weight: float | None = None
    n_clusters: int = 0
    cov_type: str = "auto"
    options: tuple = ()

    def draw(self, rng):
        q, x, z, e = (f(rng, self.n) for f in (self.q, self.x, normal, self.errors))
        groups = None
        if self.n_clusters:
            groups = np.arange(self.n) % self.n_clusters
            shared = rng.normal(size=(3, self.n_clusters))[:, groups]
            q, x, e = (np.array([q, x, e]) + shared) / np.sqrt(2)
        is_above = q + (self.weight or 0.0) * z > 0
        y = (self.jump + self.slope * x) * is_above + self.scale(q, x) * e
        return np.c_[q, x, z], y, groups

    def outcome(self, model, method, rng):
        """Return whether each coefficient, weight and threshold is covered, and its length."""
        (X, y, groups), cov_type = self.draw(rng), self.cov_type
        if method == "posterior":  # which refuses dependent rows
            groups, cov_type = None, "auto"
        model = clone(model).set_params(**dict(self.options))
        truth = [0.0, 0.0, self.jump, self.slope, 0.0]
        if self.weight is not None:
            model.set_params(index_variables=[2])
            truth.insert(4, self.weight)
        result = st.ConfidenceSet(
            model, method=method, cov_type=cov_type, random_state=rng
        )
        bounds = result.fit(X, y, groups=groups).parameter_bounds_
        low, high = bounds[[*range(len(truth) - 1), -1]].T
        searched = np.ptp(result.threshold_set_[0])  # not run on beyond the trimming
        return (low <= truth) & (truth <= high), np.append((high - low)[:-1], searched)


def _figures(outcomes):
    coverage, lengths = outcomes[:, 0].mean(axis=0), outcomes[:, 1]
    figures = [
        coverage[-1],
        coverage[:4].min(),
        np.median(lengths[:, -1]),
        np.median(lengths[:, :4]),
    ]
    if len(coverage) > 5:
        figures += [coverage[4], np.median(lengths[:, 4])]
    return [f"{each:.3f}" for each in figures]


def beside(caption, model, designs, default, other, extra=()):
    """Tabulate two methods, each given with its number of samples. The second is in brackets."""
    rows = []
    for name, design in designs.items():
        columns = []
        for method, times in (default, other):
            trial = partial(design.outcome, model, method)

            columns.append(_figures(replicate(trial, times)))
        rows.append([name, *(f"{a} ({b})" for a, b in zip(*columns, strict=True))])
    caption += f". {default[1]:,} ({other[1]:,}) samples; "
    caption += "lengths are medians, within the search range"
    header = ["", *HEADER, *extra]
    return Table(
        caption, header, [row + [""] * (len(header) - len(row)) for row in rows]
    )
