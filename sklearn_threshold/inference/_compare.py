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
    keep : str, int or list of them, default=None
        The terms to show, in this order. A column that is no term itself, such as a
        category, stands for the terms made of it. None shows all, but folds five or
        more dummies of one category into a row.
    drop : str, int or list of them, default=None
        The terms to leave out, named as in `keep`.
    labels : dict, default=None
        The text to print for terms, columns, effects and the response, by name.
    digits : int, default=None
        The number of decimals. None suits them to each standard error. A threshold
        takes more if it needs them to give the same split, and to show its interval.
    stars : bool or list of float, default=False
        A coefficient gets a star for each of these levels that its p-value is below:
        the p-value that agrees with its interval. True takes 0.1, 0.05 and 0.01.
    show : {"se", "interval"}, default="se"
        What stands below each coefficient.
    exponentiate : bool, default=False
        Whether to show the exponentials of the coefficients, such as odds ratios.
    regimes : list of str, default=None
        Names for the regimes, from the lowest up. None heads them by their ranges.
    notes : bool, default=True
        Whether to print the notes on method. Warnings and other findings stay.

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
    columns = [
        Column(
            str(key),
            *model,
            options.select(*model, differences),
            result.findings_,
            tests.get(key),
        )
        for (key, result), model in zip(results.items(), models, strict=True)
    ]
    return Comparison(columns, options, levels, show).table()
