"""Several results side by side."""

from collections.abc import Mapping, Sequence
from typing import Any

from sklearn.utils.validation import check_is_fitted

from .._checks import check_choice, check_flag
from ._confidence_set import ConfidenceSet
from ._hypotheses.results import HypothesisResult
from ._tables.comparison import Column, Comparison, check_stars
from ._tables.render import Summary
from ._tables.selection import TableOptions


def _check(results: Any, tests: Any) -> None:
    if not (
        isinstance(results, Mapping)
        and results
        and all(isinstance(r, ConfidenceSet) for r in results.values())
    ):
        raise TypeError(
            f"results must map names to fitted ConfidenceSets; got {results!r}."
        )
    if not (
        isinstance(tests, Mapping)
        and all(isinstance(t, HypothesisResult) for t in tests.values())
    ):
        raise TypeError(
            f"tests must map names to the results of tests; got {tests!r}. Give each "
            "column one, as from threshold_test or among the results of sequential_test."
        )
    for name in set(tests) - set(results):
        raise ValueError(
            f"tests names {name!r}, which is not among the results {list(results)}."
        )
    if len(set(map(str, results))) < len(results):
        raise ValueError(
            f"Two names in results print alike: {list(results)}. Rename one."
        )
    for result in results.values():
        check_is_fitted(result)


def compare(
    results: Mapping[str, ConfidenceSet],
    tests: Mapping[str, HypothesisResult] | None = None,
    *,
    differences: bool = False,
    keep: Any = None,
    drop: Any = None,
    labels: Mapping[str, str] | None = None,
    digits: int | None = None,
    stars: bool | Sequence[float] = False,
    show: str = "se",
    exponentiate: bool = False,
    regimes: Sequence[str] | None = None,
    notes: bool = True,
) -> Summary:
    """Set several fitted confidence sets side by side, one in each column.

    Parameters
    ----------
    results : dict
        Fitted `ConfidenceSet` objects by column heading.
    tests : dict, default=None
        The result of a test for any of those headings.
    differences : bool, default=False
        Whether to show the differences between regimes too.
    keep, drop, labels, digits, exponentiate, regimes, notes
        As in `ConfidenceSet.summary`.
    stars : bool or list of float, default=False
        A coefficient gets a star for each of these levels that its p-value is below:
        the p-value that agrees with its interval. True takes 0.1, 0.05 and 0.01.
    show : {"se", "interval"}, default="se"
        What stands below each coefficient.

    Returns
    -------
    Summary
        Prints as text, shows as HTML in a notebook, and has `to_frame`, `to_latex`,
        `to_html` and `to_markdown`.

    Examples
    --------
    >>> from sklearn_threshold import ConfidenceSet, ThresholdRegressor, compare
    >>> from sklearn_threshold.datasets import make_threshold
    >>> X, y = make_threshold(random_state=0)
    >>> models = {"all": ThresholdRegressor(), "one": ThresholdRegressor(regressors=[1])}
    >>> table = compare({name: ConfidenceSet(m).fit(X, y) for name, m in models.items()})
    >>> print(table.to_markdown())
    **Threshold regressions**
    ...
    """
    tests = {} if tests is None else tests
    _check(results, tests)
    models = [(r._results, r._model()) for r in results.values()]
    options = TableOptions.check(
        models, keep, drop, labels, digits, exponentiate, notes, regimes
    )
    differences = check_flag("differences", differences)
    show, levels = check_choice("show", show, ("se", "interval")), check_stars(stars)
    columns = []
    for (key, result), model in zip(results.items(), models, strict=True):
        rows = options.select(*model, differences)
        columns.append(Column(str(key), *model, rows, result.findings_, tests.get(key)))
    return Comparison(columns, options, levels, show).table()
