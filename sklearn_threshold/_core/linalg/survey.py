"""A survey's design: sampling units that were drawn within strata, as if with replacement."""

from typing import Any, NamedTuple

import numpy as np

from ..._calibration import FEW_DESIGN_DEGREES
from ..._findings import warn
from ..._types import Floats, Ints
from ..columns.convert import lacks_value, to_array
from ..columns.data import Data, read_column
from ..columns.labels import Labels, to_labels, warn_of_lookalikes


class Survey(NamedTuple):
    """`strata` has the stratum of each unit with rows in the fit, and `sizes` all its units.

    So the units outside a subpopulation still count, with a total of zero.
    """

    strata: Ints
    sizes: Ints

    @property
    def degrees(self) -> int:
        """The units less the strata, among those in the fit."""
        return len(self.strata) - len(self.sizes)

    def meat(self, totals: Floats) -> Floats:
        """Return the variance of a sum, from its units' totals. A lone unit is not centred."""
        strata, sizes = self
        sums = np.column_stack([np.bincount(strata, each) for each in totals.T])
        means = sums * ((sizes > 1) / sizes)[:, None]
        factors = sizes / np.maximum(sizes - 1, 1)
        n_absent = sizes - np.bincount(strata)
        gaps = totals - means[strata]
        present = (gaps.T * factors[strata]) @ gaps
        return present + (means.T * factors * n_absent) @ means


def _labels(parameter: str, values: Any, data: Data) -> Labels:
    """Read all rows of X, since those that the fit leaves out are part of the design."""
    column = read_column(parameter, values, data.table.whole())
    name = getattr(values, "name", None)
    label = f"{parameter} ({name!r})" if name else parameter
    if (missing := lacks_value(to_array(column))).any():
        raise ValueError(
            f"{label} has {missing.sum()} missing value(s), the first in row "
            f"{missing.argmax()}. Every sampled row has a place in the design, even outside a "
            "subpopulation. Fill them in, or drop those rows if they were not sampled."
        )
    distinct, codes = to_labels(column, label)
    warn_of_lookalikes(distinct, label)
    return distinct, codes


def read_survey(data: Data, strata: Any, groups: list[Any]) -> tuple[Ints, Survey]:
    """Return each fitted row's unit, and the design. Without `groups`, the rows are the units."""
    if len(groups) > 1:
        raise ValueError(
            "groups has two columns, but with strata it holds the sampling units. Give those of "
            "the first stage alone, whose variance includes that of the later stages."
        )
    names, codes = _labels("strata", strata, data)
    within = _labels("groups", groups[0], data)[1] if groups else np.arange(len(codes))
    # Surveys number their units afresh in each stratum.
    width = within.max() + 1
    every = codes * width + within
    rows = slice(None) if data.table.rows is None else data.table.rows
    fitted, units = np.unique(every[rows], return_inverse=True)
    present, places = np.unique(fitted // width, return_inverse=True)
    survey = Survey(places, np.bincount(np.unique(every) // width)[present])
    _check(survey, names[present])
    return units, survey


def _check(survey: Survey, names: Any) -> None:
    if survey.degrees < 1:
        raise ValueError(
            f"Each of the {len(names)} strata has one sampling unit among the fitted rows, so "
            "the design leaves no degrees of freedom. Check that strata and groups are not "
            "swapped, or merge neighbouring strata."
        )
    if lone := names[survey.sizes == 1].tolist():
        warn(
            "lone_unit",
            f"{len(lone)} of the strata, such as {lone[0]!r}, have one sampling unit, which "
            "overstates the variance. Merge each with a like stratum. For a subpopulation, keep "
            "all rows and give the others a sample_weight of zero.",
        )
    if survey.degrees < FEW_DESIGN_DEGREES:
        warn(
            "few_clusters",
            f"The design has only {survey.degrees} degrees of freedom among the fitted rows; "
            f"inference is unreliable with fewer than {FEW_DESIGN_DEGREES}. Widen the "
            "subpopulation, or pool several waves of the survey.",
        )
