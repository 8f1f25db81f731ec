"""A logistic threshold model, written by the recipe of doc/architecture.rst."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from sklearn_threshold._core.linalg.covariance import Scores
from sklearn_threshold._core.linalg.design import Design
from sklearn_threshold._core.linalg.regression import Regression
from sklearn_threshold._core.problem import Problem, Trait, coefficient_influence
from sklearn_threshold._core.results import Solution
from sklearn_threshold._core.search.candidates import check_count
from sklearn_threshold.estimators._shared.base import BaseThresholdEstimator
from sklearn_threshold.estimators._shared.fitted import LOGIT, Statistic


@dataclass(frozen=True, eq=False)
class LogisticProblem(Problem):
    """The criterion is the deviance. `design` has a zero response, and `y` the outcome."""

    design: Design
    y: np.ndarray

    title = "Logistic threshold regression"
    offers = frozenset({Trait.PROFILE})
    resolution = 1e-9

    def layout(self, n_thresholds):
        return self.design.layout(n_thresholds)

    def _columns(self, layout, edges):
        return layout.expand(self.design.rows, edges)[:, :-1]

    def solve(self, thresholds):
        layout, edges = self.layout(len(thresholds)), self.sample.edges(thresholds)
        columns, working = self._columns(layout, edges), np.zeros(layout.size)
        for _ in range(12):
            chances = special.expit(columns @ working)
            bread = np.linalg.pinv(columns.T * (chances * (1 - chances)) @ columns)
            working += bread @ (columns.T @ (self.y - chances))
        to_raw = layout.to_raw([self.design.transform] * layout.n_regimes)
        fit = Regression(working, bread, np.ones(layout.size, bool), to_raw)
        deviance = -2 * special.log_expit((2 * self.y - 1) * (columns @ working)).sum()
        return Solution(thresholds, edges, layout, fit, self.y - chances, deviance)

    def criterion_at(self, fixed, j, splits):
        return np.array([self.criterion(np.insert(fixed, j, g)) for g in splits.values])

    def influence(self, solution):
        columns = self._columns(solution.layout, solution.edges)
        return coefficient_influence(solution, [Scores(columns, solution.residuals)])

    def likelihood_ratio(self, criterion, least):
        return np.maximum(criterion - least, 0.0)

    def deviance(self, criterion):
        return criterion

    def is_exact(self):
        return not np.ptp(self.y)


class Logistic(BaseThresholdEstimator):
    threshold_variable, regressors, trim = 0, (1,), 0.15
    common = omit = candidates = max_candidates = search_range = None
    fit_intercept, common_intercept = True, False

    def __init__(self, n_thresholds=1):
        self.n_thresholds = n_thresholds

    def _check_parameters(self):
        return check_count(self.n_thresholds, 2)

    def _problem(self, setup, position):
        sample, rules, variable, _ = setup.arrays(position)
        y = setup.data.y
        design = Design.build(setup.roles.terms, setup.block, 0 * y, sample)
        return LogisticProblem(sample, rules, variable, design, y[sample.order])

    def _store(self, fit):
        super()._store(fit)
        self.deviance_ = fit.solution.criterion

    def _statistics(self):
        return [Statistic("deviance", "Deviance", self.deviance_)]

    def _fitted(self):
        return replace(super()._fitted(), link=LOGIT)
