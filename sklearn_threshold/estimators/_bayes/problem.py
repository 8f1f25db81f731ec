"""The likelihood problem, with a scale for each regime."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy import special

from ..._calibration import SCALE_DRIFT_PRICE
from ..._core.capabilities import (
    Generates,
    HasLimit,
    HasPosterior,
    HasSharpSplit,
    HasTemperedPosterior,
    TakesRows,
)
from ..._core.histogram import Histogram, PosteriorSample
from ..._core.linalg.regression import Regression, cross_products, regress
from ..._core.results import Estimates, Solution
from ..._core.search.candidates import CriterionCurve, Splits
from ..._core.search.thresholds import most_thresholds
from ..._core.squares.jump import LeastSquaresProblem, gap_middles
from ..._core.squares.sharp import SharpProblem
from ..._findings import muted
from ..._types import Bools, Floats
from .cells import Cells
from .exact import ExactEngine
from .general import GeneralEngine
from .limit import PoissonLimit
from .loss import FINE, least_risk
from .misspecification import Misspecification, stretched_scales
from .mixture import Mixture
from .model import Components, Model, check_size, unshifting
from .prior import weak_precisions, weak_priors
from .ratio import RatioEngine
from .sampled import SampledEngine

_NONE = np.empty(0)


@dataclass(frozen=True, eq=False)
class BayesProblem(LeastSquaresProblem):
    """A solution's criterion is -2 times the log marginal likelihood, or log likelihood.

    Without a threshold nothing is compared, and it stays the SSR of least squares.
    """

    model: Model = field(kw_only=True)

    title = "Threshold regression by likelihood"
    asymptotics = "compound_poisson"
    extras_kind = "positive"
    default_method = "tempered"
    offers = frozenset(
        {
            HasPosterior,
            HasLimit,
            TakesRows,
            Generates,
            HasSharpSplit,
            HasTemperedPosterior,
        }
    )

    @property
    def _is_linear(self) -> bool:
        return not self.rules.n_thresholds

    @cached_property
    def _splits(self) -> Splits:
        if self._is_linear:
            return Splits(np.zeros(1), np.array([len(self.sample) // 2]))
        return self.splits(_NONE, 0)

    @cached_property
    def _penalty(self) -> Floats:
        return self.candidates.split_penalty(self._splits.stops)

    @cached_property
    def engine(self) -> ExactEngine | SampledEngine:
        """What computes the posterior and the likelihood."""
        design = self.design
        sample = self.sample
        splits = self._splits
        model = self.model
        check_size(design, model)
        priors = np.zeros((2, len(design.squares), len(design.squares)))
        if self._is_linear:
            # The engines know two regimes. Here those share everything, across any split.
            terms = tuple(
                term._replace(common=True, omitted=frozenset()) for term in design.terms
            )
            design = replace(design, terms=terms)
            model = replace(model, common_variance=True)
            cells = Cells(np.zeros(2), np.zeros(1), None)
        else:
            prior = model.prior, self.variable.axis, self._penalty
            cells = Cells.of(sample, splits, self.rules, *prior)
        # Each regime has a floor of its own. This one keeps that of a constant y positive.
        floor = max(1e-30 * float(design.squares[-1]), 1e-100)
        has_common = design.layout(1).n_common > 0
        # Flat priors cannot compare splits that identify different numbers of coefficients.
        if (
            not self._is_linear
            and (precisions := weak_precisions(design, sample, splits)).any()
        ):
            normal = replace(model, common_variance=model.common_variance or has_common)
            pilot = ExactEngine(design, sample, splits, cells, normal, priors, floor)
            stop = splits.stops[pilot.log_likelihood.argmax()]
            priors = weak_priors(design, sample, precisions, stop)
        kind: type[ExactEngine | SampledEngine] = ExactEngine
        if model.errors != "normal":
            kind = GeneralEngine if model.density else SampledEngine
        elif has_common and not model.common_variance:
            kind = RatioEngine
        return kind(design, sample, splits, cells, model, priors, floor)

    @property
    def _unit(self) -> float:
        """Scales are reported for a row of average weight."""
        return (self.sample.total_weight() / len(self.sample)) ** 0.5

    def _extras(self, parts: Components) -> dict[str, Floats]:
        is_one = self.engine.model.common_variance
        names = ["sigma"] if is_one else ["sigma[0]", "sigma[1]"]
        extras = dict(zip(names, parts.scales.T / self._unit, strict=False))
        if self.model.learns_dof:
            extras["dof"] = parts.dofs
        return extras

    def _regression(self, edges: list[int], coefficients: Floats) -> Regression:
        """Return a fit or a stack of them, with zeros where this split identifies nothing."""
        design, layout = self.design, self.design.layout(len(edges) - 2)
        to_raw = layout.to_raw([design.transform] * layout.n_regimes)
        identified = layout.by_coefficient(design.squares)[:-1] > 0
        if self.engine.priors.any():
            identified, coefficients = self._project(edges, coefficients, to_raw)
        return Regression(coefficients, np.empty(0), identified, to_raw)

    def _project(
        self, edges: list[int], coefficients: Floats, to_raw: Floats
    ) -> tuple[Bools, Floats]:
        design, layout, size = self.design, self.design.layout(1), len(to_raw) - 1
        shifts = np.array(list(map(design.shift, edges, edges[1:])))
        shifts[:, -1] = 0.0
        grams = layout.assemble(
            cross_products(design.rows[rows], self.sample.roots[rows], shift)
            for rows, shift in zip(map(slice, edges, edges[1:]), shifts, strict=True)
        )
        # Refitting a fit is an affine map: the fit of a zero response, plus a linear part.
        grams[:, :size, size] = 0.0
        back, forth = unshifting(design, shifts), unshifting(design, -shifts)
        zero = regress(grams, to_raw @ back, layout.pivot_order).at(0)
        refit = zero.bread @ grams[0, :size, :size] @ forth[:-1, :-1]
        working = zero.working + coefficients @ refit.T
        return zero.identified, working @ back[:-1, :-1].T

    def fit(self) -> Solution:
        # Without rows to spare there is no posterior, and least squares stands in.
        has_rows = self.n_rows > self.n_parameters(0)
        if not (has_rows if self._is_linear else most_thresholds(self, 1)):
            return self.solve(_NONE)
        engine, splits, estimate = self.engine, self._splits, self.model.estimate
        if self._is_linear:
            thresholds, curve, criterion = _NONE, None, self.solve(_NONE).criterion
            parts = engine.maximum(0) if estimate == "mle" else engine.components
        elif estimate == "mle":
            curve = CriterionCurve(splits, -2 * engine.log_likelihood)
            penalized = CriterionCurve(splits, curve.criterion + self._penalty)
            place = penalized.first_minimum(lambda _: 1e-9)[0]
            parts, criterion = engine.maximum(place), float(curve.criterion[place])
            thresholds = self.located(splits.values[[place]])
        else:
            curve = CriterionCurve(splits, -2 * engine.log_density)
            criterion = -2 * engine.log_evidence
            parts, histogram = engine.components, engine.cells.histogram(engine.masses)
            if callable(estimate):
                value = least_risk(estimate, [histogram], FINE)[0]
            elif isinstance(estimate, str):
                value = histogram.mean()
            else:
                value = histogram.quantile(estimate)
            top = np.nextafter(self.sample.q[splits.stops[-1]], -np.inf)
            thresholds = np.array([min(value, top)])
            # Beside a mass point, the split of its cell stands in.
            if self.at(thresholds).stops[0] in self.barred_stops:
                own = splits.values[splits.values <= value][-1:]
                thresholds = gap_middles(self, own if len(own) else splits.values[:1])
        layout, edges = self.layout(len(thresholds)), self.sample.edges(thresholds)
        regression = self._regression(edges, parts.masses @ parts.coefficients)
        residuals = layout.residuals(self.design.rows, edges, regression.working)
        extras = {
            name: float(parts.masses @ each)
            for name, each in self._extras(parts).items()
        }
        return Solution(
            thresholds, edges, layout, regression, residuals, criterion, extras, curve
        )

    def lead(self, best: Solution, other: Solution) -> float:
        return max(other.criterion - best.criterion, 0.0)

    def profile(self, solution: Solution, j: int) -> CriterionCurve:
        assert solution.curve is not None
        splits, criterion = solution.curve
        if self.model.estimate != "mle" and self.model.prior is not None:
            cells = self.engine.cells
            density = cells.log_prior - np.log(np.maximum(np.diff(cells.edges), 1e-300))
            criterion = criterion - 2 * density
        else:
            criterion = criterion + self._penalty
        return CriterionCurve(splits, criterion - criterion.min())

    def posterior(self, solution: Solution) -> PosteriorSample:
        engine, rng = self.engine, np.random.default_rng(self.model.seed)
        parts, histogram = engine.draws(rng), engine.cells.histogram(engine.masses)
        # Within its cell, a drawn threshold follows the histogram.
        cumulative = np.concatenate([[0.0], np.cumsum(engine.masses)])
        shares = rng.uniform(cumulative[parts.places], cumulative[parts.places + 1])
        coefficients = self._regression(solution.edges, parts.coefficients).raw
        values = np.column_stack(
            [coefficients, *self._extras(parts).values(), histogram.quantile(shares)]
        )
        values = values[:, : len(solution.names)]  # the linear model has no threshold
        draws = Estimates.without_errors(
            values, np.tile(solution.defined, (len(values), 1))
        )
        return PosteriorSample(histogram, draws, engine.diagnostics)

    def _noise(self, solution: Solution) -> tuple[Floats, float]:
        """Return each regime's scale in weighted rows, and the degrees of freedom."""
        scales = [value for name, value in solution.extras.items() if name != "dof"]
        dof = solution.extras.get("dof", self.model.dof or 4.0)
        return np.resize(scales, len(solution.regimes)) * self._unit, dof

    def sharp(self, solution: Solution) -> SharpProblem:
        return SharpProblem.of(self, solution)

    def _misspecification(self, solution: Solution) -> Misspecification:
        return Misspecification(
            self.sharp(solution), solution, self.model, *self._noise(solution)
        )

    def _tempered_masses(self, misspecification: Misspecification) -> Floats:
        engine = self.engine
        # Chains say nothing of the splits that they gave no mass.
        logs = np.where(engine.masses > 0, engine.log_density, -np.inf)
        logs = misspecification.tempered(logs, self._splits, int(logs.argmax()))
        return special.softmax(logs + engine.cells.log_prior)

    def tempered(self, solution: Solution) -> Histogram:
        """Noise that drifts passes for a step, so average with the posterior net of a drift."""
        own = self._misspecification(solution)
        masses, logs = self._tempered_masses(own), own.drift()
        if logs.any():
            weights = self.sample.weights * np.exp(-2 * logs)
            net = replace(self, sample=replace(self.sample, given_weights=weights))
            # A numeric trim counts weights, and these must not move it.
            vars(net)["candidates"] = self.candidates
            with muted():
                others = net._tempered_masses(net._misspecification(net.fit()))
            lead = (net.engine.log_evidence - self.engine.log_evidence) / own.tails
            masses += special.expit(lead - SCALE_DRIFT_PRICE) * (others - masses)
        return self.engine.cells.histogram(masses)

    def tempered_draws(self, solution: Solution, draws: Estimates) -> Estimates:
        if self.model.errors != "normal":
            return draws
        values, first = draws.values.copy(), solution.layout.size
        residuals = self.sample.weigh(solution.residuals)
        parts = [slice(None)] if len(solution.extras) == 1 else solution.regimes
        for place, rows in enumerate(parts, first):
            values[:, place] = stretched_scales(values[:, place], residuals[rows])
        return replace(draws, values=values)

    def working(self, solution: Solution) -> SharpProblem:
        return self._misspecification(solution).working()

    def _model_errors(self, solution: Solution, rng: np.random.Generator) -> Floats:
        scales, dof = self._noise(solution)
        errors = self.model.draw(rng, len(self.sample), dof)
        return scales.repeat(np.diff(solution.edges)) * errors

    def limit(self, solution: Solution) -> PoissonLimit:
        rows, closeness, bandwidth = self.sample.near(
            solution.edges[1], 0, len(self.sample)
        )
        lower, upper = solution.layout.combinations(solution.regression.working)
        jumps = self.sample.weigh(self.design.rows[rows], rows) @ (lower - upper)
        intensity = 0.75 * closeness.sum() / bandwidth
        chances = closeness / closeness.sum()
        model = replace(self.model, prior=None)
        return PoissonLimit(
            model,
            self.middle,
            intensity,
            jumps,
            chances,
            *self._noise(solution),
            len(self.sample),
        )

    def mixture(self, solution: Solution) -> tuple[Mixture, bool]:
        """Return what `predict` needs, and whether the errors have a variance."""
        if not solution.extras:
            layout, fit = solution.layout, solution.regression
            shift = self.design.shift(0, len(self.sample))
            design = replace(
                self.design, transform=self.design.shifted_transform(shift)
            )
            spare = max(len(self.sample) - fit.identified.sum(), 1)
            variance = np.full((1, 1), solution.criterion / spare)
            covariance = variance * fit.bread[None]
            parts = Components.normal(0, fit.working[None], covariance, variance)
            return Mixture.of(design, layout, parts, np.zeros(2), self._unit**-2), True
        noise = self.model.variance(self._noise(solution)[1]) / self._unit**2
        engine, has_variance = self.engine, noise < np.inf
        parts, edges = engine.components, engine.cells.edges
        layout, noise = engine.design.layout(1), noise if has_variance else 0.0
        return Mixture.of(engine.design, layout, parts, edges, noise), has_variance
