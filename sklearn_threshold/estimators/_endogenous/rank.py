"""The threshold variable's rank given the instruments (Imbens and Newey, 2009)."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.polynomial import hermite_e
from scipy import special

from ..._calibration import RANK_CUTS, RANK_DEGREE
from ..._core.linalg.regression import invert
from ..._core.search.sample import Sample, stable_sort
from ..._types import Bools, Floats, Ints
from .first_stage import FirstStage
from .probit import OrderedProbit, interval
from .probit_terms import fit_probit

_REACH = 6.0  # no normal score lies beyond this
_NARROW = 0.0123  # no ratio of small counts, so that rounding decides nothing
_DRAWS = 256  # in each bin
_GOLDEN = (math.sqrt(5) - 1) / 2


def _spread(low: Floats, high: Floats) -> Floats:
    """Return a normal value in each interval, at quantiles that fill the unit evenly."""
    signs = np.where(low > -high, -1.0, 1.0)  # the lower tail keeps its digits
    start, stop = special.ndtr(signs * low), special.ndtr(signs * high)
    quantiles = (0.5 + (np.arange(len(low)) - (len(low) - 1) / 2) * _GOLDEN) % 1
    return signs * special.ndtri((start + (stop - start) * quantiles).clip(1e-300))


@dataclass(frozen=True, eq=False)
class Values:
    """The distinct values of q: the row where each starts, and the share of weight before it."""

    starts: Ints
    before: Floats

    @classmethod
    def of(cls, sample: Sample) -> "Values":
        """Both arrays end with the whole sample."""
        is_new = np.concatenate([[True], sample.q[1:] > sample.q[:-1], [True]])
        starts = np.flatnonzero(is_new)
        running = np.append(0.0, sample.weights.cumsum())
        return cls(starts, running[starts] / running[-1])

    def __len__(self) -> int:
        return len(self.starts) - 1

    @cached_property
    def middles(self) -> Floats:
        """Each value's mid-rank, as a share."""
        return (self.before[:-1] + self.before[1:]) / 2

    @cached_property
    def is_wide(self) -> Bools:
        """Which values hold too much of their tail's weight to count as points."""
        tails = np.minimum(self.before[1:], 1 - self.before[:-1])
        return np.diff(self.before) > _NARROW * tails

    @cached_property
    def scores(self) -> Floats:
        """Each sorted row's normal score."""
        return special.ndtri(self.middles).clip(-_REACH, _REACH)[self.by_row]

    @cached_property
    def by_row(self) -> Ints:
        """Each sorted row's value."""
        return np.repeat(np.arange(len(self)), np.diff(self.starts))

    def nearest_gaps(self, scores: Floats) -> Ints:
        """Return the gaps between two values that lie nearest to these scores, once each."""
        shares = special.ndtr(scores) - 1e-9  # so that rounding settles no tie
        after = self.before.searchsorted(shares).clip(1, len(self))
        is_nearer = shares - self.before[after - 1] < self.before[after] - shares
        return np.unique((after - is_nearer).clip(1, len(self) - 1))


@dataclass(frozen=True, eq=False)
class ConditionalRank:
    """Each row's v, the normal score of q's rank among the rows with its instruments.

    Only the order of q enters. Where rows tie, as at a censoring point, v is known to lie in
    an interval, and the controls are means over it.
    """

    values: Values
    probit: OrderedProbit

    @classmethod
    def of(cls, first: FirstStage, values: Values) -> "ConditionalRank":
        """Cut q into bins, between two values, and fit their probit."""
        gaps = values.nearest_gaps(np.array(RANK_CUTS))
        edges = np.concatenate([[0], values.starts[gaps], [len(first.sample)]])
        cuts = special.ndtri(values.before[gaps]).clip(-_REACH, _REACH)
        return cls(values, fit_probit(first, values.scores, edges, cuts))

    def _index(self, places: Floats, rows: Ints | slice = slice(None)) -> Floats:
        """Return the v that these rows would have at these places.

        The cuts are at 0, 1 and so on. Beyond the last, a place is in the units of v.
        """
        probit, knots = self.probit, np.arange(len(self.probit.cuts))
        slopes = probit.slopes()
        parts = slopes @ probit.columns[: slopes.shape[1], rows]
        index = places - places.clip(0, knots[-1]) + parts[0]
        index += np.interp(places, knots, probit.parameters[knots])
        for power, part in enumerate(parts[1:], 1):
            index += part * np.interp(places, knots, probit.cuts**power)
        return index

    def _gradients(self, places: Floats, rows: Ints | slice = slice(None)) -> Floats:
        """Return the derivatives of `_index` in the parameters."""
        probit, knots = self.probit, np.arange(len(self.probit.cuts))
        levels = np.maximum(1 - abs(places.clip(0, knots[-1]) - knots[:, None]), 0)
        powers, columns = probit.terms.T
        terms = (
            probit.cuts ** powers[:, None] @ levels * probit.columns[:, rows][columns]
        )
        return np.vstack([levels, terms]).T

    @cached_property
    def _quantiles(self) -> tuple[Floats, Floats]:
        """Shares of weight, and the places that the model puts them below.

        A strong or skewed instrument crowds the rows into one end of a bin. So rows from
        all over each bin are spread over their intervals, and then sorted.
        """
        probit, steps = self.probit, np.arange(_DRAWS)
        # In each bin the rows go by their index, and so not by their order in the input.
        linear = probit.slopes()[0]
        linear = np.arctan(linear @ probit.columns[: len(linear)])
        order = stable_sort(4 * probit.by_row + linear)[0]
        running = np.append(0.0, probit.shares[order].cumsum())
        ends, count = running[probit.edges, None], len(probit.cuts)
        shares = ends[:-1] + np.diff(ends, axis=0) * (steps + 0.5) / _DRAWS
        rows = order[running[1:-1].searchsorted(shares.ravel() - 1e-11)]
        bins = np.arange(count + 1.0).repeat(_DRAWS)
        low, high = self._index(bins - 1, rows), self._index(bins, rows)
        start, width = low.copy(), np.maximum(high - low, 1e-6)
        low[:_DRAWS], high[-_DRAWS:] = -np.inf, np.inf
        within = (_spread(low, high) - start) / width
        places = (bins - 1 + within).clip(
            np.where(bins > 0, bins - 1, -np.inf), np.where(bins < count, bins, np.inf)
        )
        shares, places = np.append(shares, ends[1:-1]), np.append(places, range(count))
        return np.sort(shares), np.sort(places)

    @cached_property
    def _places(self) -> Floats:
        """The place of each value's mid-rank."""
        return np.interp(self.values.middles, *self._quantiles)

    def _intervals(self, by_row: Ints) -> tuple[Ints, Floats, Floats]:
        """Return the rows whose value is no point, the places of its ends, and v at them.

        A row that outlying instruments put in an end bin, whatever its v, has few rivals
        there, and its rank among them says nothing. It counts as tied with the whole bin.
        """
        values, last = self.values, len(self.probit.cuts) - 1
        first, stop = values.by_row[self.probit.edges[[1, -2]]]
        is_wide, is_outer = values.is_wide[by_row], (by_row < first) | (by_row >= stop)
        rows = np.flatnonzero(is_wide | is_outer)
        own = by_row[rows]
        is_low = own < first
        at_cut = self._index(np.where(is_low, 0.0, last), rows)
        is_lost = is_outer[rows] & (np.where(is_low, at_cut, -at_cut) > RANK_CUTS[-1])
        whole = np.where(is_low, [[0], [first]], [[stop], [len(values)]])
        is_kept = is_lost | is_wide[rows]
        rows, gaps = rows[is_kept], np.where(is_lost, whole, [own, own + 1])[:, is_kept]
        places = np.interp(values.before[gaps], *self._quantiles)
        low, high = (self._index(each, rows) for each in places)
        low = np.where(gaps[0] == 0, -_REACH, low.clip(-_REACH, _REACH - 1))
        high = np.where(gaps[1] == len(values), _REACH, high.clip(1 - _REACH, _REACH))
        return rows, places, np.array([low, np.maximum(high, low + 1e-4)])

    @property
    def degree(self) -> int:
        """A q of few values cannot tell more polynomials apart."""
        return min(RANK_DEGREE, len(self.values) - 1)

    @property
    def _norms(self) -> Floats:
        return np.sqrt([math.factorial(k) for k in range(1, self.degree + 1)])

    def _points(self, by_row: Ints) -> Floats:
        return self._index(self._places[by_row]).clip(-_REACH, _REACH)

    def polynomials(self, by_row: Ints) -> Floats:
        """Return a row for each Hermite polynomial of v, if q had these values."""
        powers = hermite_e.hermevander(self._points(by_row), self.degree)
        columns = np.asarray(powers, dtype=np.float64).T[1:]
        rows, _, ends = self._intervals(by_row)
        _, below, above = interval(*ends)
        low, high = hermite_e.hermevander(ends, self.degree - 1).swapaxes(1, 2)
        columns[:, rows] = low * below - high * above
        columns /= self._norms[:, None]
        return columns

    @cached_property
    def _centred(self) -> tuple[Floats, Floats]:
        columns = self.polynomials(self.values.by_row)
        means = columns @ self.probit.shares
        columns -= means[:, None]
        return columns, means

    @property
    def means(self) -> Floats:
        """The means of the rows' own polynomials."""
        return self._centred[1]

    @property
    def controls(self) -> Floats:
        """The rows' own polynomials less their means, so that intercepts keep their meaning."""
        return self._centred[0]

    @cached_property
    def influence(self) -> Floats:
        """Each row's part in the error of the parameters."""
        probit = self.probit
        _, below, above = interval(*probit.bounds())
        scores = above[:, None] * self._gradients(probit.by_row)
        scores -= below[:, None] * self._gradients(probit.by_row - 1)
        bread = invert(probit.derivatives().information)[0]
        return probit.shares[:, None] * scores @ bread

    @cached_property
    def _own_rows(self) -> tuple[Floats, Floats, Ints, Floats, Floats]:
        """Each row's v and its gradients; then the tied rows, their ends and those gradients."""
        by_row = self.values.by_row
        rows, places, ends = self._intervals(by_row)
        at_ends = np.array([self._gradients(each, rows) for each in places])
        at_ends *= np.array(interval(*ends)[1:])[..., None]
        own = self._gradients(self._places[by_row])
        return self._points(by_row), own, rows, ends, at_ends

    def sensitivity(self, kappas: Floats) -> Floats:
        """Return the derivatives in the parameters of `kappas` times the polynomials."""
        points, gradients, rows, ends, at_ends = self._own_rows
        series = np.append(0.0, kappas / self._norms)
        slopes = hermite_e.hermeval(points, hermite_e.hermeder(series))
        change = gradients * slopes[:, None]
        own = self.controls[:, rows] + self.means[:, None]
        gaps = hermite_e.hermeval(ends, series) - kappas @ own
        low, high = gaps[..., None] * at_ends
        change[rows] = high - low
        return change

    @cached_property
    def errors(self) -> Floats:
        """Each row's v. Rows that tie are spread evenly over their intervals."""
        errors = self._points(self.values.by_row)
        rows, _, ends = self._intervals(self.values.by_row)
        errors[rows] = _spread(*ends)
        return errors

    def shares_at(self, errors: Floats) -> Floats:
        """Return the rank that q would have, as a share, if these were the rows' v."""
        shares, places = self._quantiles
        found = np.full(len(errors), (places[0] + places[-1]) / 2)
        for step in np.ptp(places) / 2.0 ** np.arange(2, 22):
            found += np.where(self._index(found) < errors, step, -step)
        return np.interp(found, places, shares)
