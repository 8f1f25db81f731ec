import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from sklearn_threshold import BayesThresholdRegressor, ConfidenceSet
from sklearn_threshold.datasets import make_variance_threshold
from sklearn_threshold.inference import LimitLaw

from .. import plain

X, Y = make_variance_threshold(80, effect=0.1, random_state=0)
TWINS = [("mean", np.square), ("median", np.abs), (0.2, lambda e: e * ((e > 0) - 0.2))]


def model(estimate, **options):
    return BayesThresholdRegressor(regressors=[], estimate=estimate, **options)


def grid_posterior(fitted):
    q = np.sort(X[:, 0])
    gaps = q[q.searchsorted(fitted.candidates_) + 1] - fitted.candidates_
    points = fitted.candidates_ + gaps * (np.arange(200)[:, None] + 0.5) / 200
    return points.ravel(), np.tile(fitted.posterior_ / 200, 200)


@pytest.mark.parametrize(("name", "loss"), TWINS)
@pytest.mark.parametrize(
    "options", [{}, {"threshold_prior": stats.beta(2, 5)}, {"candidates": [0.4]}]
)
def test_losses_give_their_known_estimates(name, loss, options):
    ours, known = (model(each, **options).fit(X, Y) for each in (loss, name))
    # The posterior is cut into 4,096 pieces, and q spans 1.
    assert ours.threshold_ == pytest.approx(known.threshold_, abs=1 / 4096)


def test_linex_equals_its_closed_form():
    fitted = model(lambda e: np.expm1(30 * e) - 30 * e).fit(X, Y)
    points, masses = grid_posterior(fitted)
    expected = -np.log(masses @ np.exp(-30 * points)) / 30
    assert fitted.threshold_ == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize(
    "loss", [lambda e: np.abs(e) > 0.01, lambda e: np.abs(e) ** 0.3]
)
def test_losses_that_are_not_convex_equal_brute_force(loss):
    fitted = model(loss).fit(X, Y)
    points, masses = grid_posterior(fitted)
    least = min(masses @ loss(value - points) for value in np.linspace(0, 1, 500))
    assert masses @ loss(fitted.threshold_ - points) <= least + 1e-3


def test_a_loss_that_cannot_choose_gives_the_median():
    flat, median = (model(e).fit(X, Y) for e in (lambda e: np.abs(e) > 5, "median"))
    assert flat.threshold_ == pytest.approx(median.threshold_, abs=1 / 4096)


@plain.at_limits
@pytest.mark.parametrize(("name", "loss"), TWINS)
def test_the_limit_law_follows_the_loss(name, loss):
    data = make_variance_threshold(300, effect=0.4, random_state=0)
    ours, known = (
        ConfidenceSet(
            model(each, n_draws=40), method=LimitLaw(n_resamples=499), random_state=0
        )
        .fit(*data)
        .threshold_bounds_
        for each in (loss, name)
    )
    assert_allclose(ours, known, atol=np.ptp(known) / 128)


@pytest.mark.parametrize(
    ("loss", "message"),
    [
        (lambda e: e if e > 0 else -e, "np.vectorize"),
        (lambda e: np.sum(e**2), "gave the shape"),
        (lambda e: np.where(e < 0, np.nan, e), "gave NaN"),
        (lambda e: e, "least at an error of 0"),
        (lambda e: np.cosh(1e9 * e), "no finite expected loss"),
    ],
)
def test_bad_losses(loss, message):
    with pytest.raises(ValueError, match=message):
        model(loss).fit(X, Y)
