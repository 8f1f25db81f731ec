"""The size of a new row's error beside a fixed effect, which errs too."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ..._core.columns.axis import Axis
from ..._core.columns.convert import as_series, to_floats
from ..._core.columns.table import Table
from ..._core.linalg.covariance import group_sums
from ..._stored import stored
from ..._types import Floats, Ints
from ...estimators._shared.fitted import FittedModel
from ...estimators._shared.setup import Fit
from .variogram import Variogram

Clock = tuple[int, Axis, float]  # the time column's position, its axis, and one period

_MOST_TIMES = 32  # an entity with more rows keeps the means of so many runs of them
_PRIOR_COUNTS = 2.0 ** np.arange(10, -4, -1)


def _read_times(table: Table, position: int) -> tuple[Floats, Axis] | None:
    """Return each row's time as a number, unless the periods are mere labels."""
    labels, codes = table.labels(position)
    if (index := pd.Index(labels.tolist())).dtype.kind == "m":
        index = index.total_seconds()
    try:
        numbers, axis = to_floats(as_series(pd.Series(index)), "time")
    except (TypeError, ValueError):
        return None
    return numbers[codes], axis


def _timeline(
    fit: Fit, codes: Ints, errors: Floats
) -> tuple[Ints, Floats, Clock | None]:
    """Order the sorted rows by entity and time, and give their times in periods.

    Without times that are numbers or dates, an entity's rows count as consecutive.
    """
    special, table = fit.setup.roles.special, fit.setup.data.table
    rows = fit.problem.sample.order
    time = special.get("time")
    if time and (read := _read_times(table, time[0])):
        order = np.lexsort((read[0][rows], codes))
        times = read[0][rows[order]]
        gaps = np.diff(times)[np.diff(codes[order]) == 0]
        period = float(np.quantile(gaps, 0.25, method="lower"))
        return order, times / period, (time[0], read[1], period)
    counted = np.arange(len(rows), dtype=np.float64)
    if "entity" not in special:
        # Rows that tie in q are shuffled, and alike whatever the input's order.
        draws = np.empty(len(rows))
        draws[np.lexsort((errors, codes))] = np.random.default_rng(0).random(len(rows))
        return np.lexsort((draws, fit.problem.sample.q, codes)), counted, None
    places = table.labels(time[0])[1][rows] if time else rows
    return np.lexsort((places, codes)), counted, None


def _scales(sizes: Floats, codes: Ints) -> tuple[Floats, Floats]:
    """Return each entity's relative scale; and at each row, the scale without that row.

    `sizes` are those of the steps from the row before, and NaN at an entity's first. Their
    means are shrunk by the count of typical steps that best predicts steps left out.
    """
    is_step = np.isfinite(sizes)
    own = np.array([np.nan_to_num(sizes / (np.nanmean(sizes) or 1.0)), is_step])
    totals = np.array([group_sums(each, codes) for each in own])
    others = totals[:, codes] - own - np.roll(own, -1, axis=1)
    # Neighbouring steps share a row, so neither may predict the other.
    apart = (others - np.roll(own, 1, axis=1))[:, is_step]

    def shrunk(sums: Floats, count: float) -> Floats:
        return (sums[0] + count) / (sums[1] + count)

    def loss(count: float) -> float:
        scales = shrunk(apart, count)
        return round(np.mean(np.log(scales) + own[0, is_step] / scales), 9)

    count = min(_PRIOR_COUNTS, key=loss)
    return shrunk(totals, count), shrunk(others, count)


@stored("EntityNoise")
@dataclass(frozen=True, eq=False)
class EntityNoise:
    """The noise within the levels of one `effect`: a panel's entities, or the most numerous.

    Entity i was seen at `times[starts[i]:starts[i + 1]]`, in periods, and those have `shares`
    in its effect. `among` is the variogram's mean over pairs of its rows. Without a
    `clock`, a new row follows its entity's last.
    """

    effect: int
    variogram: Variogram
    starts: Ints
    times: Floats
    shares: Floats
    among: Floats
    scales: Floats
    clock: Clock | None

    def _apart(self, codes: Ints, times: Floats) -> Floats:
        """Return the variogram's mean from each time to its entity's rows, as a new draw's."""
        total, rows = np.zeros(len(codes)), np.arange(len(codes))
        places = self.starts[codes]
        while len(rows):
            lags = np.abs(times[rows] - self.times[places])
            total[rows] += self.shares[places] * self.variogram.at(lags)
            goes_on = places + 1 < self.starts[codes[rows] + 1]
            rows, places = rows[goes_on], places[goes_on] + 1
        return total

    def at(self, model: FittedModel, table: Table) -> Floats:
        """Return the s.d. of each new row's noise less its effect's error."""
        codes = model.effects[self.effect].find(table)[0]
        times = self.times[self.starts[codes + 1] - 1] + 1
        if self.clock is not None:
            position, axis, period = self.clock
            if (read := _read_times(table, position)) is None:
                raise ValueError(
                    f"X's {table.label(position)} holds labels, but held times in fit, and "
                    "kind='prediction' depends on them. Convert it to the same type."
                )
            axis.check_matches(read[1], table.label(position))
            times = read[0] / period
        variances = 2 * self._apart(codes, times) - self.among[codes]
        return self.scales[codes] * np.sqrt(
            np.maximum(variances, self.variogram.values[0])
        )

    @classmethod
    def of(cls, fit: Fit, errors: Floats) -> tuple["EntityNoise", Floats] | None:
        """Also return the sorted errors over their own s.d.; NaN for a row that fits itself."""
        setup, sample = fit.setup, fit.problem.sample
        special, sizes = setup.roles.special, [len(f.keys) for f in setup.factors]
        effect = 0 if "entity" in special else int(np.argmax(sizes or [0]))
        if not sizes or sizes[effect] >= len(errors):
            return None
        codes = setup.factors[effect].codes[sample.order]
        order, times, clock = _timeline(fit, codes, errors)
        errors, codes, weights = errors[order], codes[order], sample.weights[order]
        counts, is_step = np.bincount(codes), np.diff(codes, prepend=-1) == 0

        def pooled(values: Floats) -> Variogram:
            if "entity" in special:
                return Variogram.of(values, codes, times)
            return Variogram(np.ones(1), np.ones(1))  # these rows have no order

        steps = np.abs(np.diff(errors, prepend=np.nan))
        steps /= np.sqrt(pooled(errors).at(np.diff(times, prepend=0).clip(0)))
        scales, without = _scales(np.where(is_step, steps, np.nan), codes)
        variogram = pooled(errors / scales[codes])

        shares = weights / group_sums(weights, codes)[codes]
        kept = np.minimum(counts, _MOST_TIMES)
        starts = np.append(0, kept.cumsum())
        places = np.arange(len(codes)) - (counts.cumsum() - counts)[codes]
        runs = starts[codes] + places * kept[codes] // counts[codes]
        run_shares = group_sums(shares, runs)
        run_times = group_sums(shares * times, runs) / run_shares
        noise = cls(
            effect, variogram, starts, run_times, run_shares, scales, scales, clock
        )
        # A row of the fit does not differ from itself, as a new draw at its time would.
        least = variogram.values[0]
        owners = np.arange(len(kept)).repeat(kept)
        apart = noise._apart(owners, run_times)[runs] - shares * least
        among = group_sums(shares * apart, codes)
        variances = np.maximum(2 * apart - among[codes], least * (1 - shares) ** 2 / 2)
        standard, free = np.full(len(codes), np.nan), shares < 1 - 1e-9
        standard[order[free]] = errors[free] / (without * np.sqrt(variances))[free]
        return replace(noise, among=among), standard
