"""Textbook fits on explicit columns. They share no code with the library."""

from typing import NamedTuple

import numpy as np
from scipy import linalg, optimize, special


class Fit(NamedTuple):
    """The estimate's error is the sum of the rows of `levers`, each times its residual."""

    criterion: float
    coef: np.ndarray
    mean: np.ndarray
    levers: np.ndarray = None
    residuals: np.ndarray = None
    leverage: np.ndarray = None
    precisions: np.ndarray = None


def decompose(columns):
    """Return an orthonormal basis, and the matrix that turns the columns into it."""
    scale = np.linalg.norm(columns, axis=0)
    scale[scale == 0] = 1.0
    left, values, right = np.linalg.svd(columns / scale, full_matrices=False)
    kept = values > 1e-12 * values[0]
    return left[:, kept], right[kept].T / values[kept] / scale[:, None]


def rank(columns):
    return decompose(columns)[0].shape[1]


def is_identified(combinations, columns):
    """Tell which combinations of the coefficients the columns determine."""
    scale = np.linalg.norm(columns, axis=0)
    scale[scale == 0] = 1.0
    null = linalg.null_space(columns / scale, 1e-12)
    scaled = combinations / scale
    return np.linalg.norm(scaled @ null, axis=1) < 1e-7 * np.linalg.norm(scaled, axis=1)


def project(columns, onto, weights):
    roots = np.sqrt(weights)[:, None]
    basis = decompose(onto * roots)[0]
    return basis @ (basis.T @ (columns * roots)) / roots


def least_squares(columns, y, weights, offset=0.0):
    roots = np.sqrt(weights)
    basis, back = decompose(columns * roots[:, None])
    scores = basis.T @ ((y - offset) * roots)
    left = (y - offset) * roots - basis @ scores
    leverage = np.square(basis).sum(axis=1)
    return Fit(
        left @ left,
        back @ scores,
        y - left / roots,
        basis @ back.T,
        left,
        leverage,
        weights,
    )


def moments(columns, y, weights, instruments, is_efficient=False):
    """Two-stage least squares, or one step of GMM from it."""
    roots = np.sqrt(weights)
    basis, back = decompose(columns * roots[:, None])
    tools = decompose(instruments * roots[:, None])[0]
    for _ in range(1 + is_efficient):
        inverse = np.linalg.pinv(tools.T @ basis, 1e-9)
        scores, levers = inverse @ tools.T @ (y * roots), tools @ (back @ inverse).T
        left = y * roots - basis @ scores
        criterion = np.square(tools.T @ left).sum()
        tools = tools @ decompose(tools * left[:, None])[1]
    return Fit(criterion, back @ scores, y - left / roots, levers, left)


def _logistic(index, y):
    mean, rest = special.expit(index), special.expit(-index)
    return 2 * np.logaddexp(0, index * (1 - 2 * y)), mean, mean * rest


def _poisson(index, y):
    mean = np.exp(index.clip(max=300))
    return 2 * (special.xlogy(y, y) - y * index - y + mean), mean, mean


def likelihood(columns, y, weights, offset, family):
    """Newton's method with halved steps."""
    terms = {"logistic": _logistic, "poisson": _poisson}[family]
    basis, back = decompose(columns)
    coef = np.zeros(basis.shape[1])
    deviance, mean, variance = terms(offset + basis @ coef, y)
    for _ in range(60):
        roots = np.sqrt(weights * variance).clip(1e-100)
        residuals, before = weights * (y - mean) / roots, weights @ deviance
        step = np.linalg.lstsq(basis * roots[:, None], residuals, rcond=1e-14)[0]
        for _ in range(60):
            after = weights @ terms(offset + basis @ (coef + step), y)[0]
            if after <= before * (1 + 1e-13):
                break
            step /= 2
        coef += step
        deviance, mean, variance = terms(offset + basis @ coef, y)
        if before - weights @ deviance <= 1e-13 * weights.sum():
            break
    last = least_squares(columns, y, weights * variance + 1e-200)
    residuals = (y - mean) * np.sqrt(weights / (variance + 1e-200))
    return last._replace(
        criterion=weights @ deviance, coef=back @ coef, mean=mean, residuals=residuals
    )


def quantile(columns, y, weights, offset, level):
    """The dual linear programme."""
    basis, back = decompose(columns)
    start = basis.T @ (y - offset)
    left, unit = y - offset - basis @ start, weights.mean()
    scale = np.abs(left).mean()
    result = optimize.linprog(
        -left / scale,
        A_eq=basis.T,
        b_eq=np.zeros(len(start)),
        bounds=np.outer(weights / unit, [level - 1, level]),
    )
    coef = start - scale * result.eqlin.marginals
    return Fit(-result.fun * scale * unit, back @ coef, offset + basis @ coef)


def variances(fit, combinations, kind, n_free, effects=(), clusters=()):
    """Return the combinations' variances. `n_free` counts the effects' dummies too."""
    levers, residuals = fit.levers @ combinations.T, fit.residuals
    n, n_absorbed = len(residuals), rank(dummies(effects)) - 1 if effects else 0
    if kind == "homoskedastic":
        return residuals @ residuals / (n - n_free) * np.square(levers).sum(axis=0)
    if kind == "hc3":  # a row that fits itself counts for nothing
        residuals = residuals / np.where(
            fit.leverage < 1 - 1e-8, 1 - fit.leverage, np.inf
        )
    scores = levers * residuals[:, None]
    if not clusters:
        spare = {"robust": n - n_absorbed, "hc1": n - n_free, "hc3": n}[kind]
        return n / spare * np.square(scores).sum(axis=0)
    ways, total = [(1, codes) for codes in clusters], 0.0
    if len(clusters) == 2:
        ways.append((-1, clusters[0] * n + clusters[1]))
    for sign, codes in ways:
        members = dummies([codes])
        count = members.shape[1]
        # Effects within the clusters cost no degree of freedom.
        outside = [
            e for e in effects if len(set(zip(e, codes, strict=True))) > len(set(e))
        ]
        n_outside = min(sum(len(set(e)) - 1 for e in outside), n_absorbed)
        spare = n - n_free + n_absorbed - n_outside
        factor = 1 if kind == "asymptotic" else count / (count - 1) * (n - 1) / spare
        total += sign * factor * np.square(members.T @ scores).sum(axis=0)
    return total


def dummies(effects):
    return np.hstack([1.0 * (codes[:, None] == np.unique(codes)) for codes in effects])
