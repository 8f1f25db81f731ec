"""The table of average marginal effects by regime."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from ..._core.columns.table import Table
from ..._types import Bools, Floats
from ...estimators._shared.fitted import FittedModel, Rows
from .additive import additive_effect, additive_function, regime_name
from .changes import Change, changes
from .combinations import Combinations, LinearCombinations
from .results import InferenceResults
from .switching import switching_of

_FIGURES = ["estimate", "se", "lower", "upper", "pvalue", "plain_pvalue"]
_BATCH = 32


def _changes(table: Table, terms: list[int], columns: Any) -> Iterator[Change]:
    """Yield the changes of the chosen columns, each of which must have one."""
    used = sorted({p for term in terms if term >= 0 for p in table.sources(term)})
    for source in used if columns is None else table.find("columns", columns):
        is_found = False
        for change in changes(table, source, terms) if source < table.n_raw else ():
            is_found = True
            yield change
        if columns is not None and not is_found:
            raise ValueError(
                f"columns names the {table.label(source)}, which has no marginal effect: it "
                "must be a column of X with a slope or levels in the model. The regressors "
                f"come from {[table.name(p) for p in used]}. For a jump or a step, use "
                "predict_band with a reference."
            )


def _batches(
    effects: Iterator[tuple[str, Combinations]],
) -> Iterator[tuple[list[str], Combinations]]:
    """Stack effects that are plain weights, so that one pass over a covariance serves many."""
    waiting: list[tuple[str, Floats]] = []

    def stacked() -> Iterator[tuple[list[str], Combinations]]:
        if waiting:
            names, weights = zip(*waiting, strict=True)
            waiting.clear()
            yield list(names), LinearCombinations(np.vstack(weights))

    for name, effect in effects:
        if isinstance(effect, LinearCombinations):
            waiting.append((name, effect.weights))
            yield from stacked() if len(waiting) == _BATCH else ()
        else:
            yield from stacked()
            yield [name], effect
    yield from stacked()


def _figures(results: InferenceResults, effect: Combinations) -> Floats:
    figures = results.figures(effect)
    figures[np.isnan(figures[:, 0])] = np.nan
    return figures


def _records(
    results: InferenceResults,
    model: FittedModel,
    table: Table,
    rows: Rows,
    kept: Bools,
    columns: Any,
) -> Iterator[tuple[Any, ...]]:
    """Yield the table's rows, where all columns have the same regimes."""
    switching = switching_of(results)
    function = switching.function(rows, kept)
    sizes = np.bincount(function.regimes(results.distribution.centre)[0])
    mean = model.link.inverse if model.link else None
    offset = np.broadcast_to(rows.offset, len(kept))[kept]
    trials = np.broadcast_to(model.trials(rows), len(kept))[kept]
    effects = (
        (change.name, switching.effect(function, change, mean, offset, trials))
        for change in _changes(table, switching.moving_columns(rows), columns)
    )
    for names, effect in _batches(effects):
        figures = np.split(_figures(results, effect), len(names))
        for name, own in zip(names, figures, strict=True):
            yield from ((name, r, *own[r], sizes[r]) for r in np.flatnonzero(sizes))


def _additive_records(
    results: InferenceResults, table: Table, rows: Rows, kept: Bools, columns: Any
) -> Iterator[tuple[Any, ...]]:
    """Yield the table's rows, where each column has the regimes that alter its effect."""
    function = additive_function(results, rows, kept)
    centre = results.distribution.centre
    used = (p for each in rows.addends for p in (each.position, each.member))
    positions = [p for p in dict.fromkeys(used) if p is not None]
    for change in _changes(table, positions, columns):
        effect = additive_effect(function, change, positions)
        figures = _figures(results, effect.simplest(centre))
        sizes = effect.sizes(centre)
        for regime, own, size in zip(effect.regimes, figures, sizes, strict=True):
            yield change.name, regime_name(regime, table), *own, size


def marginal_effects(
    results: InferenceResults, model: FittedModel, X: Any, columns: Any
) -> Any:
    """Return the table of effects, averaged over the complete rows of X."""
    rows, table = model.read(X), model.as_table(X)
    kept = ~np.isnan(rows.q)
    if not kept.any():
        raise ValueError(
            "Every row of X lacks a value, so there is nothing to average."
        )
    if not kept.all():
        table = table.without(np.flatnonzero(~kept))
    if rows.addends:
        records = list(_additive_records(results, table, rows, kept, columns))
    else:
        records = list(_records(results, model, table, rows, kept, columns))
    if not records:
        raise ValueError(
            "No column has a slope or levels in the model, so there are no marginal "
            "effects. For the size of a jump, use contrast."
        )
    frame = pd.DataFrame(records, columns=["column", "regime", *_FIGURES, "n_rows"])
    return frame.set_index(["column", "regime"])
