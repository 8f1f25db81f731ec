"""The test and the search at one node of a tree."""

import inspect
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._checks import check_between, check_flag, check_generator
from .._core.linalg.covariance import ErrorOptions
from .._core.runtime.parallel import Resampler
from .._core.search.candidates import Trim, check_trim
from ..estimators._least_squares import ThresholdRegressor
from ..estimators._shared.protocol import Specification
from ..estimators._shared.setup import Fit
from ..inference._hypotheses.multiplier import MultiplierTest
from ..inference._hypotheses.sequential import check_reachable
from ..inference._hypotheses.threshold import one_more_threshold, threshold_test
from ..inference._preconditions import NothingToTest

_TEST_OPTIONS = (
    "kind",
    "functional",
    "multiplier",
    "restudentize",
    "n_resamples",
    "cov_type",
)
_TEST_PARAMS = (*_TEST_OPTIONS, "trim", "verbose")


@dataclass(frozen=True, eq=False)
class NodeSplitter:
    """Decides whether, and where, one node splits."""

    model: ThresholdRegressor
    test: MultiplierTest
    test_trim: Trim
    significance: float
    joint: bool

    @classmethod
    def of(cls, tree: Any) -> "NodeSplitter":
        """Check a tree's parameters. `threshold_test` supplies the test's defaults."""
        model = ThresholdRegressor(
            threshold_variable=tree.threshold_variable,
            regressors=tree.regressors,
            trim=tree.trim,
            missing=tree.missing,
        )
        check_between("significance", tree.significance, 0, 1)
        given = {} if tree.test_params is None else tree.test_params
        if not isinstance(given, Mapping) or set(given) - set(_TEST_PARAMS):
            raise ValueError(
                f"test_params must be a dict with keys among {_TEST_PARAMS}; got {given!r}."
            )
        defaults = inspect.signature(threshold_test).parameters
        options = {
            name: given.get(name, defaults[name].default) for name in _TEST_PARAMS
        }
        rng = check_generator(tree.random_state)
        resampler = Resampler(tree.n_jobs, rng, options["verbose"])
        test = MultiplierTest(
            **{name: options[name] for name in _TEST_OPTIONS}, resampler=resampler
        )
        check_reachable(tree.significance, test.n_resamples)
        trim = check_trim(model.trim if options["trim"] is None else options["trim"])
        return cls(
            model, test, trim, tree.significance, check_flag("joint", tree.joint)
        )

    def __call__(self, model: Specification) -> tuple[float, Fit | None]:
        """Return the node's p-value, and its split if there is one."""
        setup = model.setup
        tested = model.with_rules(replace(setup.rules, trim=self.test_trim))
        errors = ErrorOptions(self.test.cov_type)
        try:
            step = one_more_threshold(self.test, tested, 0, errors)
        except NothingToTest:
            return np.nan, None
        result = step.result
        variable, best = min(
            result.by_variable.items(),
            key=lambda each: (each[1].pvalue, -each[1].statistic),
        )
        pvalue = result.pvalue if self.joint else best.pvalue
        if pvalue >= self.significance:
            step.warn_of_doubts()
            return pvalue, None
        step.warn_if_marginal()
        key = setup.data.table.key
        position = next(
            each for each in setup.roles.threshold_columns if key(each) == variable
        )
        roles = replace(setup.roles, threshold_columns=[position])
        fit = model.with_rules(setup.rules, roles=roles).best()
        return pvalue, fit if len(fit.solution.thresholds) else None
