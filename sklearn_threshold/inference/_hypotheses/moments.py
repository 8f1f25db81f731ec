"""A scorer for estimators with instruments."""

from typing import Any

import numpy as np

from ..._calibration import MOMENT_BINS
from ..._checks import check_flag
from ..._core.columns.data import Data, read_data
from ..._core.columns.factors import Factor
from ..._core.columns.table import Table
from ..._core.linalg.absorber import Absorber
from ..._findings import muted
from ..._types import Columns, Floats
from ...estimators._shared.columns import on_complete_rows
from .._wrappers.unwrap import unwrap


def _projection(columns: Floats, values: Floats, roots: Floats) -> Floats:
    """Return the weighted least-squares fit of the values."""
    sizes = np.linalg.norm(columns * roots[:, None], axis=0)
    scaled = columns / np.where(sizes > 0, sizes, 1.0)
    return scaled @ np.linalg.lstsq(scaled * roots[:, None], values * roots, 1e-9)[0]


def _by_bin(columns: Floats, q: Floats) -> Floats:
    """Return the columns times a dummy for each quantile bin of q."""
    cuts = np.quantile(q, np.arange(1, MOMENT_BINS) / MOMENT_BINS, method="lower")
    bins = cuts.searchsorted(q)
    return np.hstack([columns * (bins == each)[:, None] for each in np.unique(bins)])


def moment_score(
    estimator: Any,
    X: Any,
    y: Any,
    *,
    instruments: Columns | None = None,
    endogenous_threshold: bool | None = None,
    sample_weight: Any = None,
) -> float:
    """Score a fit by how little of its residuals the instruments explain. Higher is better.

    R-squared compares predictions, so it prefers least squares however biased that is.
    Pass this function as `scoring` to compare or tune estimators with instruments.

    The score is ``-r'Z (Z'Z)^-1 Z'r / n``, for the residuals r on these n rows. Z is a
    constant and the excluded instruments, times a dummy for each quartile of the threshold
    variable. Absorbed effects are taken out of both. Only scores with the same Z compare.

    Parameters
    ----------
    estimator : estimator
        A fitted threshold estimator of a mean without a link, or a wrapper of one, as in
        `ConfidenceSet`. Columns and units are those of the last step.
    X : array-like or data frame of shape (n_samples, n_features)
        Rows that the fit has not seen, with their instruments. Under ``missing="drop"``,
        incomplete ones are skipped.
    y : array-like of shape (n_samples,)
        The response.
    instruments : str, int, list or callable, default=None
        The excluded instruments. None takes the estimator's. For one that has none, such as
        least squares, give those of its rival, by ``functools.partial``.
    endogenous_threshold : bool, default=None
        Whether the threshold variable is endogenous. The quartiles are then those of its
        linear fit on the instruments. None means True for the structural estimator alone.
    sample_weight : array-like of shape (n_samples,), default=None
        Precision weights.

    Returns
    -------
    float
        At most zero, in the units of y squared.

    Examples
    --------
    >>> from sklearn.model_selection import cross_val_score
    >>> from sklearn_threshold import IVThresholdRegressor, moment_score
    >>> from sklearn_threshold.datasets import make_endogenous
    >>> X, y = make_endogenous(2000, endogenous="regressor", as_frame=True, random_state=0)
    >>> model = IVThresholdRegressor(
    ...     threshold_variable="q", regressors=["x"], endogenous=["x"], instruments=["z2"]
    ... )
    >>> cross_val_score(model, X, y, scoring=moment_score).shape
    (5,)
    """
    parts = unwrap(estimator)
    model = parts.fitted()
    info = model.info
    if model.link is not None or info.is_relative or not model.has_regimes:
        raise ValueError(
            "moment_score needs y to be the fit plus an error, with thresholds in one "
            f"variable, and {info.name} is no such model. Use its own score."
        )
    if endogenous_threshold is None:
        endogenous_threshold = info.has_endogenous_threshold
    check_flag("endogenous_threshold", endogenous_threshold)
    chosen = info.instruments if instruments is None else instruments
    X, y = parts.transform(X), parts.response(y)
    predictions = parts.estimator.predict(X)

    def read(table: Table) -> tuple[Data, Floats]:
        data = read_data(table, y, sample_weight)
        if not data.table.find("instruments", chosen):
            raise ValueError(
                f"moment_score needs instruments, and this {info.name} has none. Give those "
                "of its rival: scoring=functools.partial(moment_score, instruments=[...])."
            )
        positions = data.table.find_numbers("instruments", chosen)
        return data, data.table.read(positions).columns(positions)

    table = Table(X).without(np.flatnonzero(np.isnan(predictions)))
    drops_rows = model.columns.drops_rows
    with muted():  # a fold may hold one level of a category, which is no fault
        data, excluded = on_complete_rows(table, read, drops_rows)[0]
    kept, n_rows = data.table.rows, len(data.y)
    weights = np.ones(n_rows) if data.weights is None else data.weights
    roots, residuals = np.sqrt(weights / weights.sum()), data.y - predictions[kept]
    columns = np.column_stack([np.ones(n_rows), excluded - excluded.mean(axis=0)])
    if not model.columns.has_stand_in:
        q = model.read(X).q[kept]
        columns = _by_bin(
            columns, _projection(columns, q, roots) if endogenous_threshold else q
        )
    n_free = n_rows
    if model.effects:
        codes = [Factor.read(data.table, e.positions).codes for e in model.effects]
        absorber = Absorber(codes, data.weights)
        columns, n_free = absorber.within(columns), n_rows - absorber.rank
    if n_free <= columns.shape[1]:
        raise ValueError(
            f"moment_score has {columns.shape[1]} moments, but {n_free} row(s) beyond any "
            "absorbed effects, so it would only compare predictions. Use fewer folds, and "
            "keep each level of an effect in one, as GroupKFold does."
        )
    return -float(np.square(roots * _projection(columns, residuals, roots)).sum())
