"""The inference methods by name, and which of them suit a problem."""

from collections.abc import Callable
from functools import partial
from typing import Any

from ..._calibration import DYNAMIC_GRID_POINTS
from ..._checks import check_choice
from ..._core.capabilities import (
    HasPosterior,
    HasSharpSplit,
    HasTemperedPosterior,
    HasWidth,
    SmoothsStep,
)
from ..._core.problem import Problem
from ...estimators._shared.setup import Fit
from .._context import Context
from .._methods.base import Method
from .._methods.bootstrap import Bootstrap
from .._methods.grid_bootstrap import GridBootstrap
from .._methods.likelihood_ratio import LikelihoodRatio
from .._methods.limit_law import LimitLaw
from .._methods.posterior import Posterior
from .._methods.sharp import Sharp
from .._methods.subsampling import Subsampling
from .._methods.wald import Wald
from .smoothing_corrected import SmoothingCorrected
from .tempered import Tempered

_METHODS: dict[str, type[Method]] = {
    "lr": LikelihoodRatio,
    "grid_bootstrap": GridBootstrap,
    "bootstrap": Bootstrap,
    "wald": Wald,
    "posterior": Posterior,
    "subsampling": Subsampling,
    "limit_law": LimitLaw,
    "sharp": Sharp,
}
# What a problem may name as its default. A caller reaches the last three by "auto" alone.
_DEFAULTS: dict[str, Callable[[], Method]] = {
    **_METHODS,
    "smoothing_corrected": SmoothingCorrected,
    "tempered": Tempered,
    "coarse_grid": partial(GridBootstrap, n_grid=DYNAMIC_GRID_POINTS),
}
# Options that make a method suit estimators which its defaults do not.
_VARIANTS: list[Method] = [
    Bootstrap("wild"),
    Bootstrap("residual"),
    LikelihoodRatio("none"),
]


def check_method(method: Any) -> Method | None:
    """Return the method with its options checked, or None for "auto"."""
    if isinstance(method, Method):
        method._check_parameters()
        return method
    try:
        name = check_choice("method", method, ("auto", *_METHODS))
    except ValueError as error:
        raise ValueError(
            f"{error} An instance from sklearn_threshold.inference will do too."
        ) from None
    return None if name == "auto" else _METHODS[name]()


def needs_default(context: Context) -> bool:
    """Tell whether "auto" has work to do. Some defaults correct a given split's intervals too."""
    if HasTemperedPosterior in context.problem.offers:
        return True
    if context.problem.offers & {HasSharpSplit, HasWidth}:
        return bool(len(context.solution.thresholds))
    return context.has_estimated_thresholds


def survey_method(method: Method | None, fit: Fit) -> Method:
    """Return the one method that follows a survey's design, or refuse."""
    if method is not None and not isinstance(method, LikelihoodRatio):
        raise ValueError(
            f"method={method!r} does not follow a survey's strata. Leave method out."
        )
    problem, has_stages = fit.problem, "instruments" in fit.setup.roles.special
    if has_stages or problem.offers & {HasPosterior, HasWidth, SmoothsStep}:
        raise ValueError(
            f"This estimator ({problem.title}) has no sets for a survey's strata. Use a "
            "least-squares or likelihood jump or kink, or give the sampling units as groups "
            "alone, with a label of its own for each."
        )
    return method or LikelihoodRatio()


def choose_method(method: Method | None, problem: Problem) -> Method:
    """Return the problem's default for None, and refuse a method that is not valid."""
    method = method or _DEFAULTS[problem.default_method]()
    if method._suits(problem):
        return method
    valid = [repr(name) for name, kind in _METHODS.items() if kind()._suits(problem)]
    valid += [repr(variant) for variant in _VARIANTS if variant._suits(problem)]
    raise ValueError(
        f"method={method!r} is not valid for this estimator ({problem.title}). "
        + (f"These are: {', '.join(valid)}." if valid else "No method is.")
        + method._advice
    )
