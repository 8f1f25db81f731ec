"""The likelihood's options, and the form in which the engines give a posterior."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..._core.linalg.design import Design
from ..._types import Floats, Ints
from .density import Density
from .loss import Loss

NEGLIGIBLE = 1e-14
# Beyond these, the matrices outgrow memory, and one step of a chain takes seconds.
_MOST_COEFFICIENTS, _MOST_STEP_WORK = 1_500, 2e10


@dataclass(frozen=True, eq=False)
class Model:
    """`estimate` is "mean", "mle", a quantile or a loss; `dof` None is estimated.

    With a `density`, `errors` is only its name.
    """

    estimate: str | float | Loss
    errors: str
    dof: float | None
    common_variance: bool
    prior: Any
    n_draws: int
    seed: int
    density: Density | None = None

    @property
    def learns_dof(self) -> bool:
        """Whether the degrees of freedom are a parameter."""
        return self.errors == "t" and self.dof is None

    def log_constant(self, dof: float) -> float:
        """Return what `log_kernel` lacks."""
        if self.errors == "t":
            gammas = math.lgamma((dof + 1) / 2) - math.lgamma(dof / 2)
            return gammas - math.log(dof * math.pi) / 2
        if self.errors == "normal":
            return -math.log(2 * math.pi) / 2
        return 0.0 if self.density else -math.log(2)

    def log_kernel(self, errors: Floats, dof: float) -> Floats:
        """Return the log density of standard errors, less a constant."""
        if self.density:
            return self.density.at(errors)[0]
        if self.errors == "t":
            return -(dof + 1) / 2 * np.log1p(errors**2 / dof)
        return -np.abs(errors) if self.errors == "laplace" else -(errors**2) / 2

    def draw(self, rng: np.random.Generator, shape: Any, dof: float) -> Floats:
        """Draw standard errors."""
        if self.density:
            return self.density.draw(rng, shape)
        if self.errors == "t":
            return rng.standard_t(dof, shape)
        if self.errors == "laplace":
            return rng.laplace(size=shape)
        return rng.standard_normal(shape)

    def variance(self, dof: float) -> float:
        """Return the variance of a standard error term."""
        if self.density:
            return self.density.variance
        if self.errors == "t":
            return dof / (dof - 2) if dof > 2 else math.inf
        return 2.0 if self.errors == "laplace" else 1.0


def check_size(design: Design, model: Model) -> None:
    """Refuse a model that is too large, before any work on its posterior."""
    size, (n_rows, width) = design.layout(1).size, design.rows.shape
    if size > _MOST_COEFFICIENTS:
        raise ValueError(
            f"The likelihood allows {_MOST_COEFFICIENTS:,} coefficients, and this model has "
            f"{size:,}. Use fewer regressors, or ThresholdRegressor, which can absorb dummies."
        )
    if model.errors != "normal" and n_rows * width**2 > _MOST_STEP_WORK:
        raise ValueError(
            f"errors={model.errors!r} weighs all rows anew in each draw, and allows rows times "
            f"columns squared up to {_MOST_STEP_WORK:.0e}; got {n_rows:,} rows and {width:,} "
            "columns. Use errors='normal', or fewer regressors."
        )


class Components(NamedTuple):
    """Parts of the posterior, in the order of their splits; or draws from it.

    Coefficients are in the design's working columns. `covariances` may be None.
    """

    places: Ints
    masses: Floats
    coefficients: Floats
    covariances: Floats | None
    scales: Floats
    variances: Floats
    dofs: Floats

    @classmethod
    def normal(
        cls, place: int, means: Floats, covariances: Floats | None, variances: Floats
    ) -> "Components":
        """Return one part with normal errors, which has all the mass."""
        places, one = np.array([place]), np.ones(1)
        return cls(places, one, means, covariances, variances**0.5, variances, one)


def unshifting(design: Design, shifts: Iterable[Floats]) -> Floats:
    """Return the `to_raw` from two regimes' own origins back to the working columns."""
    unit = np.eye(len(design.squares))
    return design.layout(1).to_raw(unit - np.outer(unit[0], shift) for shift in shifts)
