"""What an inference method returns and declares."""

from abc import ABCMeta, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar

from sklearn.base import BaseEstimator

from ..._core.problem import Asymptotics, Problem, Trait
from ..._findings import Finding
from ..._types import Floats
from .._context import Context
from .._sets.labels import StandardErrors
from .._sets.sampling import SamplingDistribution
from .._sets.threshold_sets import ThresholdSet

Needs = dict[Asymptotics, set[type | Trait]]


@dataclass(frozen=True, eq=False)
class MethodResult:
    """What a method found: a set for each threshold, and perhaps more.

    Without a `distribution`, coefficients get the union of t intervals over the sets. With
    one, `errors` names it, and `union_level` says if it is such a union itself. `draws` has
    shape (draws, parameters). `is_liberal` marks a method that covered well below its level
    in simulation. `open_pvalues` is as in `InferenceResults`.
    """

    description: str
    threshold_sets: Sequence[ThresholdSet]
    distribution: SamplingDistribution | None = None
    errors: StandardErrors | None = None
    union_level: float | None = None
    draws: Floats | None = None
    diagnostics: dict[str, Any] = field(default_factory=dict)
    is_liberal: bool = False
    notes: tuple[Finding, ...] = ()
    open_pvalues: tuple[float, float] = (0.0, 0.0)


class Method(BaseEstimator, metaclass=ABCMeta):
    """A way to a confidence set for the thresholds.

    `_needs` maps each kind of limit that the method suits to what the problem must offer.
    """

    _needs: ClassVar[Needs]
    _advice: ClassVar[str] = ""  # ends the refusal of a problem that it does not suit

    @property
    def _is_recipe(self) -> bool:
        """Whether the options ask for a paper's own formulas, with nothing added."""
        return False

    @property
    def _allows_serial(self) -> bool:
        """Whether its sets can allow for serial errors."""
        return not self._is_recipe

    @property
    def _streams(self) -> bool:
        """Whether sums by bin are enough."""
        return False

    def _check_parameters(self) -> None:
        """Refuse bad options, before any data are read."""

    def _requirements(self) -> Needs:
        """Return `_needs`, for methods whose options change it."""
        return self._needs

    def _suits(self, problem: Problem) -> bool:
        needs = self._requirements().get(problem.asymptotics)
        return needs is not None and needs <= problem.offers

    @abstractmethod
    def _infer(self, context: Context) -> MethodResult:
        """Find the set of each threshold."""

    def _infer_coefficients(self, context: Context) -> MethodResult:
        """Say what the method can where no threshold was estimated."""
        return MethodResult("", [])
