"""Difference GMM, one equation at a time, on the transformed rows."""

import numpy as np


class Panel:
    """`data` has entity, time, y and the columns; `lags` maps a column to its instruments' lags."""

    def __init__(self, data, columns, lags, collapse=True, orthogonal=False):
        self.columns = columns
        known = data.set_index(["entity", "time"]).to_dict("index")
        self.rows = rows = data.dropna(subset=["y", "q", *columns]).reset_index(
            drop=True
        )
        equations, cells, owners = [], [], []
        for entity, own in rows.sort_values("time").groupby("entity"):
            for k, (row, time) in enumerate(own["time"].items()):
                later = own.index[k + 1 :]
                if not orthogonal:
                    later = later[own["time"][later] == time + 1]
                if not len(later):
                    continue
                weights = np.zeros(len(rows))
                weights[row], weights[later] = 1, -1 / len(later)
                weights *= np.sqrt(len(later) / (len(later) + 1))
                cell = {
                    name: weights @ rows[name] for name in columns if name not in lags
                }
                for name, each in lags.items():
                    for lag in each:
                        value = known.get((entity, time + 1 - lag), {}).get(name, 0)
                        cell[name, lag, collapse or time] = np.nan_to_num(value)
                equations.append(weights)
                cells.append(cell)
                owners.append(entity)
        self.D = np.array(equations)
        Z = np.array(
            [[c.get(key, 0) for key in {k for c in cells for k in c}] for c in cells]
        )
        self.Z = Z[:, Z.any(axis=0)]
        self.members = np.unique(owners)[:, None] == owners
        self.weight = np.linalg.pinv(self.Z.T @ self.D @ self.D.T @ self.Z)

    def design(self, threshold, shape="jump"):
        X, q = self.rows[self.columns].to_numpy(), self.rows["q"].to_numpy()
        if threshold is None:
            return X
        if shape == "jump":
            above = (q > threshold)[:, None]
            return np.hstack([X * ~above, X * above, above])
        ramp = (np.minimum if shape == "flat_above" else np.maximum)(q - threshold, 0)
        kept = [shape == "segmented" or name != "q" for name in self.columns]
        return np.column_stack([X[:, kept], ramp])

    def fit(self, X, weight=None, moments=None):
        """Return the coefficients, the criterion, each entity's moments, and the map from these."""
        weight = self.weight if weight is None else weight
        y, X = self.D @ self.rows["y"], self.D @ X
        A, b = self.Z.T @ X, self.Z.T @ y if moments is None else moments
        lever = np.linalg.solve(A.T @ weight @ A, A.T @ weight)
        coef = lever @ b
        left = b - A @ coef
        return (
            coef,
            left @ weight @ left,
            self.members @ (self.Z.T * (y - X @ coef)).T,
            lever,
        )
