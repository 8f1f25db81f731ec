"""Factors on a likelihood ratio's critical value, for what its plain law leaves out."""

import math
from dataclasses import replace

import numpy as np

from ..._calibration import SELECTION_PENALTY
from .._context import Context
from .._sets.laws import VaryingLRDistribution
from .._sets.threshold_sets import InvertedTest
from .candidate_scale import CandidateScales


def selection_inflation(context: Context, j: int) -> float:
    """Allow for many switching coefficients, and for the choice of the threshold variable.

    Either lets noise alone make a rival peak. That fades as the threshold's gain grows.
    """
    problem, solution = context.problem, context.solution
    lower, upper = solution.layout.slots[j : j + 2]
    extra = max(int(np.sum(lower != upper)) - problem.few_switching, 0)
    penalty = SELECTION_PENALTY * (extra + math.log(context.n_variables))
    if not (penalty and context.corrections.selection):
        return 1.0
    fitted, without = map(problem.criterion, (solution.thresholds, solution.without(j)))
    gain = problem.likelihood_ratio(np.array([without]), fitted)[0]
    return 1 + penalty / max(gain, 1.0)


def with_dependence(context: Context, j: int, test: InvertedTest) -> InvertedTest:
    """Scale a law that knows of the errors' size, and of one way of clusters, by the rest."""
    rule = context.rule
    is_dependent = rule.is_serial or rule.crossed is not None
    if not (is_dependent and context.corrections.dependence):
        return test
    rest = replace(rule, clusters=rule.crossed, crossed=None)
    scales = CandidateScales(replace(context, rule=rest), j)
    factors = scales.along(test.profile).dependence * scales.weakness
    law = VaryingLRDistribution(test.law, test.profile.candidates, factors)
    return InvertedTest(test.profile, law)
