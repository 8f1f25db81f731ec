"""The default correction: a series in the threshold variable's conditional rank."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._calibration import RANK_LEAST_SHARE, WEAK_CONCENTRATION, WEAK_F
from ..._core.capabilities import HasInstruments, Redraw
from ..._core.columns.layout import AUXILIARY, Term, Terms
from ..._core.linalg.covariance import CovarianceRule, Scores
from ..._core.linalg.regression import invert, pivots_of
from ..._core.problem import Variable
from ..._core.results import Diagnosis, Estimates, Solution
from ..._core.score.alternative import SplitAlternative
from ..._core.score.null_model import NullModel, Stage
from ..._core.search.candidates import SearchRules, Splits
from ..._core.squares.base import SquaresProblem
from ..._core.squares.jump import LeastSquaresProblem
from ..._findings import Finding
from ..._types import Bools, Floats, Ints
from .control import ControlProblem, by_row
from .first_stage import FirstStage
from .gmm import Moments
from .independence import refuse_dependence
from .iv_strength import Strength
from .rank import ConditionalRank, Values
from .system import System


class DrawnQ(NamedTuple):
    """A new q for each sorted row, a row whose own q is next to it, and the new controls."""

    q: Floats
    rows: Ints
    controls: Floats


def _alternating(n_rows: int) -> Floats:
    return np.resize([1.0, -1.0], n_rows)


class _RankedNull(NullModel):
    """A null whose earlier stages are no projections, so that their noises do not pool."""

    def homoskedastic(self) -> NullModel:
        own = NullModel(self.stages[:1]).homoskedastic().stages
        # The stages share their multipliers; alternating signs keep them uncorrelated.
        signs = _alternating(len(self.residuals))
        earlier = (s._replace(residuals=s.residuals * signs) for s in self.stages[1:])
        return replace(self, stages=[*own, *earlier])


@dataclass(frozen=True, eq=False, kw_only=True)
class RankProblem(ControlProblem):
    """Least squares with the polynomials of `rank` as controls. Only the first may switch."""

    rank: ConditionalRank
    splits_first_stage: bool

    title = "Structural threshold regression, series in the conditional rank"
    offers = ControlProblem.offers | {HasInstruments}
    many_common = 3

    @classmethod
    def build(
        cls,
        system: System,
        rules: SearchRules,
        variable: Variable,
        common_kappa: bool,
        splits_first_stage: bool,
    ) -> ControlProblem:
        """Sort the rows, fit the rank, and add its polynomials."""
        sample = system.sort()
        first, values = FirstStage.of(system, sample, True), Values.of(sample)
        if len(values) < 2 or not first.residuals[:, 0].any():  # q has no error
            return ControlProblem.of(system, rules, variable, common_kappa)
        rank = ConditionalRank.of(first, values)
        terms = [Term(f"kappa{k + 1}", AUXILIARY, True) for k in range(rank.degree)]
        terms[0] = Term("kappa", AUXILIARY, common_kappa)
        controls = dict(zip(terms, rank.controls, strict=True))
        return cls(
            sample,
            rules,
            variable,
            system.design(sample, system.terms, controls),
            system=system,
            first=first,
            controls=controls,
            rank=rank,
            splits_first_stage=splits_first_stage,
        )

    def _kappas(self, solution: Solution) -> Floats:
        """Return each control's coefficient in each row."""
        return np.array([by_row(solution, term) for term in self.controls])

    def _error_in_controls(self, solution: Solution) -> tuple[Floats, Floats]:
        """Return how the weighted correction moves with the probit and the controls' means.

        Also return each row's part in the error of these parameters.
        """
        rank, kappas = self.rank, self._kappas(solution)
        shares, units = rank.probit.shares, np.eye(rank.degree)
        # Only kappa can differ by regime.
        parts = [
            (kappas[0], units[0]),
            (np.ones(len(shares)), kappas[:, 0] * (1 - units[0])),
        ]
        change = np.zeros(rank.influence.shape)
        for factors, series in parts:
            own = rank.sensitivity(series)
            change += factors[:, None] * (own - shares @ own)
        means = [shares * (series @ rank.controls) for _, series in parts]
        moves = np.column_stack([change, *(-factors for factors, _ in parts)])
        return self.sample.weigh(moves), np.column_stack([rank.influence, *means])

    def _earlier_scores(self, solution: Solution, gradients: Floats) -> list[Scores]:
        moves, influence = self._error_in_controls(solution)
        return [Scores(-influence @ (moves.T @ gradients), np.ones(len(moves)))]

    def _linear_scores(self, solution: Solution, gradients: Floats) -> list[Scores]:
        """Return their part that is linear in the instruments and v.

        That is the error that weak instruments magnify. In few rows the rest is erratic.
        """
        return [self._scores_of(self.kappa, solution, gradients)]

    def _excluded(self) -> tuple[Terms, dict[Term, Floats]]:
        """Return the excluded instruments in X, and further ones with their columns."""
        return tuple(t._replace(common=True) for t in self.system.instruments), {}

    @cached_property
    def _all_moments(self) -> tuple[Moments, Bools]:
        """The moments of every instrument, and which of those are excluded.

        Kappa counts as endogenous. With weak instruments for q, the regressors leave little of
        its control but the first stage's noise. The control is its own instrument, unless
        the others span it, as they do if a normal q is a regressor: the rest is then the
        error of the ranks.
        """
        system, (terms, built) = self.system, self._excluded()
        others = {term.column for term in system.endogenous[1:]}
        exogenous = [term for term in system.terms if term.column not in others]
        higher = {t: each for t, each in self.controls.items() if t != self.kappa}
        design = system.design(self.sample, (*exogenous, *terms), higher | built)
        control = self.controls[self.kappa]
        columns = self.sample.weigh(np.column_stack([design.rows[:, :-1], control]))
        rest = pivots_of(columns.T @ columns)[-1] / self.sample.weights.mean()
        reads_q = built or any(term.column == system.position for term in exogenous)
        if not reads_q or rest > WEAK_CONCENTRATION:
            built |= {
                self.kappa._replace(common=self.kappa.common and not others): control
            }
            design = system.design(self.sample, (*exogenous, *terms), higher | built)
        is_late = [t == self.kappa or t.column in others for t in self.design.terms]
        return (
            Moments(self.sample, self.design, design, np.array(is_late), False),
            np.array([term in terms or term in built for term in design.terms]),
        )

    def may_be_weak(self, solution: Solution, rule: CovarianceRule) -> bool:
        return True

    def identified(self, solution: Solution, rule: CovarianceRule) -> Estimates:
        moments, is_excluded = self._all_moments
        plain, influence = moments.two_stage(solution)
        influence = self._with_earlier(plain, influence)
        earlier = self._earlier_scores, self._linear_scores
        strength = Strength(moments, plain, rule, is_excluded, earlier)
        own, theirs = solution.regression, plain.regression
        blocks = strength.identification(
            np.linalg.solve(theirs.basis, theirs.raw - own.raw).astype(np.float64),
            rule.apply(influence, self.sample.order),
        )
        return replace(
            self.estimates(solution, rule),
            identification=blocks.turned(
                np.linalg.solve(own.basis, theirs.basis).astype(np.float64)
            ),
        )

    def _own_null(
        self, fixed: Floats, splits: Splits
    ) -> tuple[NullModel, SplitAlternative]:
        return SquaresProblem.null_model(self, fixed, splits)

    def null_model(
        self, fixed: Floats, splits: Splits
    ) -> tuple[NullModel, SplitAlternative]:
        self._refuse_weak(CovarianceRule())
        self.refuse_dependence()
        null, alternative = self._own_null(fixed, splits)
        moves, influence = self._error_in_controls(self.solve(fixed))
        # Serial draws model each stage's residuals, so the part that is linear in v
        # gets a stage of its own.
        moves, basis = null.residualize(moves), self.first.basis
        errors = self.sample.weigh(self.rank.controls[0])
        linear = basis * errors[:, None]
        slopes = invert(linear.T @ linear)[0] @ (linear.T @ influence)
        signs = _alternating(len(moves))
        earlier = [
            Stage(moves @ slopes.T, basis, errors),
            Stage(moves, (influence - linear @ slopes) * signs[:, None], signs),
        ]
        return _RankedNull([*null.stages, *earlier]), alternative

    def _redrawn_q(self, redraw: Redraw) -> DrawnQ:
        """Redraw v, and find the q that goes with it."""
        values, rank = self.rank.values, self.rank
        shares = rank.shares_at(redraw(rank.errors[:, None])[:, 0])
        nearest = (values.before.searchsorted(shares) - 1).clip(0, len(values) - 1)
        observed = self.sample.q[values.starts[:-1]]
        between = np.interp(shares, values.middles, observed)
        is_tied = np.diff(values.starts)[nearest] > 1
        return DrawnQ(
            np.where(is_tied, observed[nearest], between),
            values.starts[nearest],
            rank.polynomials(nearest) - rank.means[:, None],
        )

    def _redrawn_rest(
        self, solution: Solution, redraw: Redraw, drawn: DrawnQ
    ) -> Floats:
        """Return the other endogenous columns that go with a new q, and last the noise."""
        noise = redraw(self.sample.weigh(solution.residuals)[:, None])
        return noise / self.sample.roots[:, None]

    def simulate(self, solution: Solution, redraw: Redraw) -> SquaresProblem:
        system, places, drawn = self.system, self.sample.ranks, self._redrawn_q(redraw)
        *others, noise = self._redrawn_rest(solution, redraw, drawn).T
        block = replace(system.block, values=system.block.values.copy())
        for term, column in zip(system.endogenous, [drawn.q, *others], strict=True):
            block.column(term.column)[:] = column[places]
        system = replace(system, block=block)
        noise += (self._kappas(solution)[:, drawn.rows] * drawn.controls).sum(axis=0)
        system = replace(system, y=system.regression_function(solution) + noise[places])
        return self.build(system, self.rules, self.variable, self.kappa.common, False)

    def _plain(self, further: dict[Term, Floats]) -> LeastSquaresProblem:
        """Return least squares with the controls, and with these."""
        design = self.system.design(
            self.sample, self.system.terms, self.controls | further
        )
        return LeastSquaresProblem(self.sample, self.rules, self.variable, design)

    def refuse_dependence(self) -> None:
        """Refuse a rank that still depends on an instrument, if that moves the fit."""
        refuse_dependence(self.system, self.first, self.rank, self._plain)

    def _strength(self, rule: CovarianceRule) -> float:
        return self._judged_first_stage().strength(slice(0, self.n_rows), rule)[0]

    def _refuse_weak(self, rule: CovarianceRule) -> None:
        """Without instruments a step in q is one in v, which only the degree rules out."""
        if (strength := self._strength(rule)) < WEAK_F:
            names = [term.name for term in self.system.instruments]
            raise ValueError(
                f"The instruments {names} are too weak for the threshold variable "
                f"{self.system.endogenous[0].name!r}: the first-stage F is {strength:.3g}, and "
                f"should be at least {WEAK_F:g}. A jump cannot then be told from a curve in "
                "that variable's error. Add stronger instruments, or use "
                "correction='control_function' if that curve is known to be a line."
            )

    def diagnose(self, solution: Solution, rule: CovarianceRule) -> Diagnosis:
        self._refuse_weak(rule)
        figures, notes = super().diagnose(solution, rule)
        gain = self.first.n_excluded * self._strength(CovarianceRule("homoskedastic"))
        if (share := 1 / (1 + self.n_rows / gain)) < RANK_LEAST_SHARE:
            message = (
                f"The instruments explain only {share:.0%} of the threshold variable, so the "
                "jump leans on the correction's polynomial. If the error's mean bends more "
                "sharply than that can, the jump is biased beyond its interval."
            )
            notes += (Finding("weak_instruments", message),)
        return Diagnosis(figures, notes)

    def _judged_first_stage(self) -> FirstStage:
        targets = np.column_stack([self.rank.values.scores, self.first.targets[:, 1:]])
        return replace(self.first, targets=targets)

    def _warn_if_controls_miss(self, solution: Solution, rule: CovarianceRule) -> None:
        """A regressor may be any curve in q."""
