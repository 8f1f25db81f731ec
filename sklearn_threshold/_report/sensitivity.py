"""Where the threshold goes under other trims, and without the rows that weigh most."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone

from .._core.capabilities import HasPosterior, HasSharpSplit
from .._core.columns.convert import as_series, to_array
from .._core.linalg.survey import read_survey
from .._core.runtime.progress import tracked
from .._types import Ints
from ..estimators._shared.setup import Fit
from ..inference._confidence_set import ConfidenceSet
from ..inference._wrappers.prepare import Prepared
from .refits import Refit

_TRIMS = (0.05, 0.1, 0.15, 0.25)
_MOST_DROPPED = 5


def _units(prepared: Prepared, fit: Fit) -> tuple[str, Any, Ints | None]:
    """Return what is dropped as one, the labels of X's rows, and the fitted rows' codes."""
    data, groups = fit.setup.data, prepared.errors.groups
    if groups is not None and (strata := prepared.errors.strata) is not None:
        units, outer = (pd.Series(to_array(as_series(x))) for x in (groups[0], strata))
        labels = units.astype(str) + " of stratum " + outer.astype(str)
        return "unit", labels.to_numpy(), read_survey(data, strata, groups)[0]
    if groups is not None:
        name = getattr(groups[0], "name", None)
        name = name if isinstance(name, str) and name else "group"
        return name, to_array(as_series(groups[0])), data.clusters(groups)[0]
    if (codes := fit.problem.default_clusters) is not None:
        table = data.table.whole()
        position = table.find_one("entity", prepared.parts.estimator.entity)
        return table.name(position), to_array(as_series(table.column(position))), codes
    index = getattr(prepared.X, "index", None)
    is_usable = isinstance(index, pd.Index) and index.is_unique
    return "row", index if is_usable else range(data.table.n_rows), None


def _influential(prepared: Prepared, fit: Fit) -> Iterator[tuple[str, Ints]]:
    """Yield the rows of X in each of the units with the largest Cook's distance."""
    setup, problem, solution = fit
    noun, labels, codes = _units(prepared, fit)
    position, name, axis = problem.variable
    if (
        HasPosterior in problem.offers
    ):  # which has no sandwich, but least squares at its split has
        problem = problem.using(HasSharpSplit).sharp(solution)
        solution = problem.solve(solution.thresholds)
    influence, order, kept = (
        problem.influence(solution),
        problem.sample.order,
        setup.data.table.rows,
    )
    scores = influence.row_scores(leaves_out=codes is None)
    units = order if codes is None else codes[order]
    if codes is not None:
        scores = np.column_stack([np.bincount(units, each) for each in scores.T])
    distances = np.nan_to_num(np.einsum("ij,ij->i", scores @ influence.bread, scores))
    for place in np.argsort(-distances, kind="stable")[
        : min(_MOST_DROPPED, len(scores) - 1)
    ]:
        rows = order[[place]] if codes is None else order[units == place]
        q = setup.block.column(position)[rows[0]]
        rows = rows if kept is None else kept[rows]
        label, where = labels[rows[0]], f" ({name} = {axis.format(q)})"
        if codes is not None:  # a dynamic panel also reads rows that it does not fit
            rows, where = np.flatnonzero(pd.Series(labels).eq(label).fillna(False)), ""
        is_whole = isinstance(label, float) and label.is_integer()
        yield f"without {noun} {int(label) if is_whole else label}{where}", rows


def sensitivity(prepared: Prepared, fit: Fit, result: ConfidenceSet) -> list[Refit]:
    """Search again under each change that leaves the model room."""
    setup, problem, solution = fit
    if not len(solution.thresholds) or setup.rules.is_known:
        raise ValueError("No threshold was estimated.")
    estimator, given = prepared.parts.estimator, prepared.sample_weight
    trims = _TRIMS if "trim" in estimator.get_params() else ()
    changes: list[tuple[str, dict[str, float], Ints | None]] = [
        (f"trim={trim:g}", {"trim": trim}, None)
        for trim in trims
        if trim != setup.rules.trim
    ]
    if (
        problem.sample.has_rows and not result._results.equations
    ):  # no time can be left out
        changes += [(name, {}, rows) for name, rows in _influential(prepared, fit)]
    own = Refit.of("as fitted", problem, solution)
    sets = [result._results.shown_pieces(j).T for j in range(len(own.thresholds))]
    found = [own]
    for name, parameters, rows in tracked(changes, "refit"):
        weights = given
        if rows is not None:
            weights = np.ones(setup.data.table.n_rows)
            weights *= 1.0 if given is None else np.asarray(given, dtype=np.float64)
            weights[rows] = 0.0
        model = clone(estimator).set_params(**parameters)
        try:
            again = model._specify(prepared.X, prepared.y, weights).best()
        except ValueError:  # as when that trim leaves no room
            continue
        refit = Refit.of(name, again.problem, again.solution)
        del again
        if len(refit.thresholds) or setup.rules.by_bic:
            is_inside = refit.variables == own.variables and all(
                any((low <= value) & (value <= high))
                for value, (low, high) in zip(refit.thresholds, sets, strict=True)
            )
            found.append(replace(refit, is_inside=is_inside))
    return found
