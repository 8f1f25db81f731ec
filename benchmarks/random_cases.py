"""Awkward data with random options, as a user gives them and as plain columns."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

SPOILS = {
    "plain": lambda z: z,
    "ties": lambda z: z.round(1),
    "few values": lambda z: (1.5 * z).round(),
    "long tail": lambda z: np.exp(2.5 * z),
    "one huge": lambda z: np.where(z == z.max(), 1e5, z),
    "offset": lambda z: z + 1e5,
    "small": lambda z: 1e-6 * z,
}
ABSORB = [["firm"], ["year", "firm"], [("region", "year")], ["region", "firm", "year"]]
ERRORS = ["robust", "hc1", "hc3", "homoskedastic", "firm", "town", ["firm", "town"]]
# A formula's term, and its columns under the names that a fit gives them.
TERMS = {
    "q": lambda X: {"q": X["q"]},
    "x": lambda X: {"x": X["x"]},
    "w": lambda X: {"w": X["w"]},
    "np.log(size)": lambda X: {"np.log(size)": np.log(X["size"])},
    "I(v ** 2)": lambda X: {"I(v ** 2)": X["v"] ** 2},
    "v:size": lambda X: {"v:size": X["v"] * X["size"]},
    "kind": lambda X: {
        f"kind[T.{level}]": X["kind"] == level for level in sorted(set(X["kind"]))[1:]
    },
}


def pick(rng, choices):
    choices = list(choices)
    return choices[rng.integers(len(choices))]


def spoil(rng, z):
    return pick(rng, [1, -1]) * SPOILS[pick(rng, SPOILS)](z)


def as_role(terms):
    """Return names if those will do, and otherwise a formula."""
    is_plain = all(term.isidentifier() for term in terms)
    return list(terms) if is_plain else "~ " + " + ".join(terms)


def expand(rows, terms):
    columns = {k: v for term in terms for k, v in TERMS[term](rows).items()}
    return pd.DataFrame(columns, index=rows.index, dtype=float)


def levels(rows, effect):
    """Return each row's level of a column, or of a crossing of columns."""
    return rows.groupby(list(np.atleast_1d(effect))).ngroup().to_numpy()


@dataclass
class Case:
    """`X` holds y and the weights too. `errors` is a `cov_type`, or the clusters."""

    X: pd.DataFrame
    switching: list
    common: list
    is_weighted: bool
    errors: object

    @cached_property
    def rows(self):
        """The complete rows of positive weight."""
        return self.X[self.X["weight"] > 0].dropna()

    @property
    def data(self):
        return self.X, self.X["y"], self.X["weight"] if self.is_weighted else None

    @property
    def clusters(self):
        is_named = isinstance(self.errors, str) and self.errors not in self.X
        return [] if is_named else list(np.atleast_1d(self.errors))


def draw_case(rng, response=None, most_rows=140):
    """`response(index)` draws y; by default it adds normal noise."""
    n = rng.integers(most_rows // 2, most_rows)
    q, x, w, v, p, z1, z2, noise = rng.normal(size=(8, n))
    firm, year = np.divmod(rng.permutation(n + 12)[:n], 6)
    x = (x + z1 + z2 + noise / 2) / 2
    change = pick(rng, [0.0, 1.0 * (q > 0.2) * (1 + x), 1.5 * np.maximum(q, 0)])
    index = x / 2 + change + np.sin(firm) / 2 + np.abs(p) / 2
    y = response(index) if response else index + noise * (0.3 + np.abs(v) / 2)
    if not response:
        y = pick(rng, [y, y, y + 1e6, 1e-6 * y, y + 1e3 * (v == v.max())])
    w = pick(rng, [spoil(rng, w), spoil(rng, w), 1.0 * (q > 0.5) * (w > 0)])
    X = pd.DataFrame(
        {"q": spoil(rng, q), "x": x, "w": w, "v": v, "p": spoil(rng, p), "y": y}
    ).assign(
        z1=z1 + pick(rng, [0, 1e5]),
        z2=z2,
        size=rng.lognormal(size=n),
        kind=rng.choice(list("abc"), n, p=pick(rng, [None, [0.06, 0.47, 0.47]])),
        firm=[f"f{each}" for each in firm],
        year=2000 + year,
        region=firm % 3,
        town=rng.integers(25, size=n),
        weight=1.0,
    )
    if is_weighted := rng.random() < 0.6:
        X["weight"] = rng.lognormal(size=n) * pick(rng, [1, 1e4])
        X["weight"] *= rng.random(n) > pick(rng, [0, 0.1])
    if rng.random() < 0.5:
        for column in ("q", "x", "y"):
            X.loc[rng.choice(n, 3), column] = np.nan
    others = rng.permutation([term for term in TERMS if term != "x"]).tolist()
    a, b = rng.integers(3, size=2)
    return Case(
        X, ["x", *others[:a]], others[a : a + b], is_weighted, pick(rng, ERRORS)
    )
