"""A clear threshold in very many rows, found as for Dask: most rows are summed, and not sorted."""

import numpy as np

from ..._core.linalg.design import Design
from ..._core.problem import Problem
from ..._core.search.sample import Sample
from ..._core.squares.base import SquaresProblem
from ..._core.streamed.atlas import Atlas
from ..._core.streamed.passes import Columns, Partition
from ..._core.streamed.problem import StreamedJump
from ..._core.streamed.refine import refined
from ..._types import Floats
from .setup import Setup

# These move the time, and no estimate. On fewer or wider rows the sort is as fast.
_MANY_ROWS, _MOST_TERMS = 300_000, 12
_PILOT_ROWS, _BINS = 8000, 400
_PILOT_RATIO, _WIDEST = 15.0, 0.05


def _windows(pilot: SquaresProblem) -> list[Floats]:
    """Return the ranges of q that hold the threshold and the trimming, if the first is narrow."""
    splits, criterion = pilot.sweep(np.empty(0), 0)
    # Moments would not resolve the noise of a fit that is all but exact.
    if not len(criterion) or criterion.min() < 1e-4 * pilot.design.squares[-1]:
        return []
    ratios = pilot.likelihood_ratio(criterion, criterion.min())
    ends = np.flatnonzero(ratios <= _PILOT_RATIO)[[0, -1]]
    is_narrow = np.ptp(splits.stops[ends]) < _WIDEST * pilot.n_rows
    return (
        [splits.values[each] for each in (ends, [0, 0], [-1, -1])] if is_narrow else []
    )


def _mean_square(sample: Sample, design: Design) -> float:
    return design.squares[-1] / sample.total_weight()


def condensed_jump(setup: Setup, position: int, middle: bool) -> Problem:
    """Return a problem with the least-squares fit of `setup`. It may lack the rows."""
    data, rules, roles = setup.data, setup.rules, setup.roles
    if (
        len(data.y) >= _MANY_ROWS
        and len(roles.terms) <= _MOST_TERMS
        and len(roles.threshold_columns) == rules.n_thresholds == 1
        and not (setup.factors or rules.by_bic or rules.has_grid)
    ):
        some = np.arange(0, len(data.y), len(data.y) // _PILOT_ROWS)
        pilot = setup.take(some).jump_problem(position)
        if windows := _windows(pilot):
            source = Partition(setup.block, data.y, data.weights, 0)
            columns = Columns.like(pilot.design, position)
            atlas = Atlas.survey(source, columns, pilot.sample, rules, _BINS, windows)
            sample, design = atlas.arrays(is_continuous=False)
            fields = sample, rules, pilot.variable, design
            # Beside an outlier that the pilot missed, no bound would rule out anything.
            if _mean_square(sample, design) < 2 * _mean_square(
                pilot.sample, pilot.design
            ):
                return refined(StreamedJump(*fields, middle=middle, atlas=atlas))
    return setup.jump_problem(position, middle)
