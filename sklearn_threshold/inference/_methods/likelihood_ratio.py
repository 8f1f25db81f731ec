"""The set of thresholds that a likelihood-ratio test accepts."""

from dataclasses import replace

import numpy as np

from ..._calibration import LOCAL_SCALE_ROWS
from ..._checks import check_choice
from ..._core.capabilities import Differentiable, HasJump, HasVector, HasWidth
from ..._core.linalg.covariance import CovarianceRule
from ..._core.problem import Trait
from ..._stored import stored
from ..._types import Floats
from .._context import Context
from .._corrections.candidate_scale import CandidateScales
from .._corrections.inflation import selection_inflation, with_dependence
from .._corrections.variance_ratio import VarianceRatio
from .._sets.laws import (
    JumpLRDistribution,
    LRDistribution,
    ScaledChiSquare,
    VaryingLRDistribution,
)
from .._sets.quasi import QuasiLRDistribution, QuasiScale
from .._sets.threshold_sets import InvertedTest, ProfileCurve
from .base import Method, MethodResult, Needs
from .cointegration import project_slopes
from .projection import project

_SCALES = ("auto", "local", "global", "kernel", "quadratic", "none")


@stored("LikelihoodRatio")
class LikelihoodRatio(Method):
    """Invert the likelihood-ratio test, with critical values from its limit.

    Parameters
    ----------
    scale : {"auto", "local", "global", "kernel", "quadratic", "none"}, default="auto"
        How the critical value allows for unequal noise. "local" estimates the noise
        on each side of the threshold. "global" uses all rows alike and gives the
        intervals of Hansen (2000); "kernel" and "quadratic" are that paper's section
        3.4. "auto" is "none" with ``cov_type="homoskedastic"`` and otherwise "local", and it
        alone has a scale for each candidate under dependence, and allows for many regressors,
        a chosen variable and leverage.
        For a smoothed or kink estimator the limit is chi-square, scaled by the
        sandwich with "auto" and unscaled with "none". A smooth transition takes these two.

    References
    ----------
    Hansen, B. E. (2000). Sample splitting and threshold estimation.
    Econometrica 68, 575-603.

    Examples
    --------
    >>> from sklearn_threshold import ConfidenceSet, ThresholdRegressor
    >>> from sklearn_threshold.datasets import load_growth
    >>> from sklearn_threshold.inference import LikelihoodRatio
    >>> model = ThresholdRegressor(threshold_variable=4, regressors=[0, 1, 2, 3], trim=7)
    >>> result = ConfidenceSet(model, method=LikelihoodRatio(scale="global"))
    >>> result.fit(*load_growth(return_X_y=True)).threshold_observed_bounds_
    array([[ 594., 1794.]])
    """

    def __init__(self, scale: str = "auto") -> None:
        self.scale = scale

    def _check_parameters(self) -> None:
        check_choice("scale", self.scale, _SCALES)

    @property
    def _is_recipe(self) -> bool:
        return self.scale != "auto"

    @property
    def _streams(self) -> bool:
        return self.scale in ("auto", "local", "none")

    def _requirements(self) -> Needs:
        if self.scale == "none":
            return {"jump": {Trait.PROFILE}, "normal": {Trait.PROFILE}}
        needs: Needs = {"jump": {Trait.PROFILE, HasJump}}
        if self.scale == "auto":
            needs["normal"] = {Trait.PROFILE, Differentiable}
        return needs

    def _infer_coefficients(self, context: Context) -> MethodResult:
        has_width = HasWidth in context.problem.offers
        return self._infer(context) if has_width else MethodResult("", [])

    def _infer(self, context: Context) -> MethodResult:
        if HasWidth in context.problem.offers:
            return project(context, self.scale != "none")
        tests, scalings = zip(
            *(self._test(context, j) for j in context.each_threshold), strict=True
        )
        problem = context.problem
        slices = HasVector in problem.offers and problem.using(HasVector).slices()
        if slices:
            return project_slopes(context, slices, tests, scalings[0])
        return MethodResult(f"likelihood ratio, {scalings[0]}", tests)

    def _test(self, context: Context, j: int) -> tuple[InvertedTest, str]:
        """Return the test of threshold `j`, and the words for its law."""
        problem, rule, scale = context.problem, context.rule, self.scale
        profile = ProfileCurve.of(problem, context.solution, j)
        selection = selection_inflation(context, j)
        law: LRDistribution
        if scale == "auto" and rule.is_quasi:
            law, words = _quasi_law(context, j), "quasi-likelihood scale"
        elif scale == "auto" and problem.noise_degrees:
            law, words = _entity_law(context, j, profile), "scaled for the entities"
        elif scale == "auto" and rule.survey and problem.asymptotics == "normal":
            law, words = _survey_law(context, j), "design-based scale"
        elif problem.asymptotics == "normal":
            # The scale for serial errors comes on top.
            own = replace(rule, kind="robust", time=None) if rule.is_serial else rule
            law, words = _normal_law(replace(context, rule=own), j, scale), "chi-square"
        elif scale == "auto" and rule.has_dependent_rows:
            law = _by_candidate(context, j, profile).times(selection)
            return InvertedTest(profile, law), "a scale for each candidate"
        else:
            if scale == "auto":
                scale = "none" if rule.is_homoskedastic else "local"
            law = _jump_law(context, j, scale)
            words = "unscaled" if scale == "none" else f"{scale} scale"
        test = InvertedTest(profile, law.times(selection))
        return with_dependence(context, j, test) if rule.is_serial else test, words


def _by_candidate(
    context: Context, j: int, profile: ProfileCurve
) -> VaryingLRDistribution:
    """Return a jump's law under dependent errors."""
    problem, solution = context.problem, context.solution
    found = CandidateScales(context, j)
    dependence, size, overlap, moved = found.along(profile)
    is_below = profile.candidates < solution.thresholds[j]

    def by_side(rule: CovarianceRule) -> Floats:
        law = _jump_law(replace(context, rule=rule), j, "local")
        return np.where(is_below, law.below, law.above)

    plain = by_side(CovarianceRule())
    clustered = by_side(context.rule) if context.rule.together else plain
    # The few rows that a near candidate moves may be loud or quiet by chance.
    size = (moved * size + LOCAL_SCALE_ROWS * plain) / (moved + LOCAL_SCALE_ROWS)
    least = max(min(plain.max(), found.usual), problem.least_noise(solution) or 0.0)
    modelled = dependence * np.maximum(size, least)
    # No variogram sees that clusters have slopes of their own. The local scale does.
    local = plain + overlap * (clustered - plain)
    scales = np.maximum(modelled, local)
    # For least squares on one series, the autoregression is cautious enough.
    if context.rule.together or problem.least_noise(solution) is not None:
        scales *= found.weakness
    return VaryingLRDistribution(JumpLRDistribution(), profile.candidates, scales)


def _quasi_law(context: Context, j: int) -> QuasiLRDistribution:
    problem, scale = context.problem, context.quasi_scale
    found = context.rule.overdispersion
    assert found is not None and scale is not None
    if problem.is_continuous:
        return QuasiLRDistribution(_sandwich_ratio(context, j), scale, is_jump=False)
    information = problem.information(context.solution)
    factor = np.average(found.variances[problem.sample.order], weights=information)
    return QuasiLRDistribution(float(factor), scale, is_jump=True)


def _entity_law(context: Context, j: int, profile: ProfileCurve) -> LRDistribution:
    """Return Student's form of the law, at a scale that is no less than the model's own."""
    problem = context.problem
    scale = QuasiScale(1.0, problem.noise_degrees or 1)
    law = QuasiLRDistribution(1.0, scale, is_jump=not problem.is_continuous)
    if context.rule.is_homoskedastic:
        return law
    if problem.is_continuous:
        return law.times(max(_sandwich_ratio(context, j), 1.0))
    return replace(_by_candidate(context, j, profile), law=law)


def _survey_law(context: Context, j: int) -> QuasiLRDistribution:
    assert context.quasi_scale is not None
    factor = _normal_law(context, j, "auto").scale
    return QuasiLRDistribution(factor, context.quasi_scale, is_jump=False)


def _least_noise(context: Context) -> float | None:
    """Counts that are taken to follow their model have a scale of one, as their errors do."""
    if context.rule.is_homoskedastic and context.problem.has_counts:
        return 1.0
    return context.problem.least_noise(context.solution)


def _normal_law(context: Context, j: int, scale: str) -> ScaledChiSquare:
    least = _least_noise(context)
    ratio = least or 1.0
    if scale != "none":
        ratio = max(_sandwich_ratio(context, j), least or 0.0)
    return ScaledChiSquare(ratio, context.problem.ratio_degrees)


def _jump_law(context: Context, j: int, scale: str) -> JumpLRDistribution:
    problem, solution = context.problem, context.solution
    least = _least_noise(context)
    if scale == "none" or solution.criterion <= problem.resolution:
        return JumpLRDistribution().times(least or 1.0)
    noise = VarianceRatio(problem, solution, j, context.rule)
    if scale == "local":
        sides = noise.local()
    else:
        ways = {"global": noise.overall, "kernel": noise.kernel}
        sides = (ways.get(scale, noise.quadratic)(),) * 2
    # A side on which the jump or the residuals vanish tells nothing of the noise.
    usable = [max(side, least or 0.0) for side in sides if side > 1e-12]
    usable = usable or [least or 1.0]
    return JumpLRDistribution(usable[0], usable[-1])


def _sandwich_ratio(context: Context, j: int) -> float:
    """Return the threshold's variance over what the criterion's curvature implies."""
    problem, solution = context.problem, context.solution
    influence = context.influence
    row = influence.basis[j - len(solution.thresholds)]
    dispersion = problem.using(Differentiable).dispersion(solution)
    implied = row @ influence.bread @ row * dispersion
    variance = row @ context.rule.apply(influence, problem.sample.order) @ row
    return float(variance / implied) if np.minimum(variance, implied) > 0 else 1.0
