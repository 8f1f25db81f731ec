"""The average of logistic fits: scores weigh the models, and a few draws are fitted."""

from collections.abc import Iterable

import numpy as np

from ..._calibration import AVERAGED_LOGITS, LOGIT_PRIOR_SCALE
from ..._types import Floats
from ..columns.layout import INTERCEPT
from ..kinks.knots import KinkGeometry
from ..likelihood.glm import Binomial
from ..likelihood.newton import Slopes, newton
from ..likelihood.problem import LikelihoodProblem
from ..results import Solution
from ..score.null_model import NullModel
from .ridge import SIZES, whitener
from .splits import Jump, Kink, Steps, posterior, split_models, to_lines

_LEAST_INFORMATION = 1e-6


def _ridge_logit(
    family: Binomial, columns: Floats, precisions: Floats, start: Floats
) -> Floats:
    """Return the posterior mode under normal priors, each of which acts as one more row."""
    rows, n_rows = np.vstack([columns, np.diag(np.sqrt(precisions))]), len(columns)

    def evaluate(linear: Floats) -> tuple[float, Slopes]:
        prior = linear[n_rows:]
        own = [prior**2, -prior, np.ones(len(prior))]
        deviance, scores, weights = np.hstack([family.terms(linear[:n_rows]), own])
        return deviance.sum(), lambda: (scores @ rows, (rows.T * weights) @ rows)

    return newton(rows, evaluate, start, 1.0).coefficients


def _unsplit(problem: LikelihoodProblem, weights: Floats) -> tuple[Floats, Floats]:
    """Return the map to standard columns of the model with no threshold, and their precisions.

    The weak prior keeps a separated fit finite. A flat shape's model has no slope in q.
    """
    terms = problem.design.terms
    is_flat = isinstance(problem, KinkGeometry) and problem.shape != "segmented"
    kept = sorted(
        range(len(terms) - is_flat), key=lambda t: terms[t].column != INTERCEPT
    )
    roots = np.sqrt(weights / weights.sum())
    whiten = np.eye(len(terms))[:, kept] @ whitener(problem.design.rows[:, kept], roots)
    precisions = np.full(whiten.shape[1], LOGIT_PRIOR_SCALE**-2)
    precisions[: int(problem.has_intercept)] = 0.0
    return whiten, precisions


def average_logit(
    problem: LikelihoodProblem, solution: Solution, rivals: Iterable[LikelihoodProblem]
) -> tuple[Floats, list[Steps]]:
    """Return the mean log odds, as one line and what each variable adds to it."""
    family = problem.family
    assert isinstance(family, Binomial)
    whiten, precisions = _unsplit(problem, family.weights)
    base = problem.design.rows[:, :-1] @ whiten
    unsplit = _ridge_logit(family, base, precisions, np.zeros(len(precisions)))
    _, scores, information = family.terms(base @ unsplit)
    roots = np.sqrt(np.maximum(information, _LEAST_INFORMATION * family.weights))
    null = NullModel.least_squares(base * roots[:, None], scores / roots)
    form = (
        Kink(problem, roots)
        if isinstance(problem, KinkGeometry)
        else Jump(problem, roots)
    )
    models = split_models(problem, solution, rivals, form, null, roots)
    masses = posterior(models, [each.ridge.explained for each in models])

    # Evenly spaced draws share the probability that there is a threshold.
    ladder = np.cumsum(np.concatenate([mass.ravel() for mass in masses]))
    share = ladder[-1] / AVERAGED_LOGITS
    draws = ladder.searchsorted(share * (np.arange(AVERAGED_LOGITS) + 0.5))
    weights = share * np.bincount(draws, minlength=len(ladder))
    ends = np.cumsum([mass.size for mass in masses])
    mean, steps = unsplit.copy(), []
    for each, own in zip(models, np.split(weights, ends[:-1]), strict=True):
        own = own.reshape(-1, len(SIZES))
        changes = np.zeros_like(each.ridge.changes[:, 0])
        for model, size in np.argwhere(own):
            added = form.columns(each.q, each.cuts[model])
            ridge = np.full(added.shape[1], 1 / (problem.n_rows * SIZES[size]))
            start = np.append(unsplit, np.zeros(len(ridge)))
            columns = np.hstack([base, added])
            fit = _ridge_logit(family, columns, np.append(precisions, ridge), start)
            mean += own[model, size] * (fit[: len(mean)] - unsplit)
            changes[model] += own[model, size] * fit[len(mean) :]
        steps.append(each.steps(form, changes))
    return whiten @ mean @ to_lines(problem), steps
