"""From the shared parameters to the role of each column."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

from ..._checks import check_flag, is_integer
from .layout import INTERCEPT, Term, Terms, in_working_order
from .table import Table


@dataclass(frozen=True)
class Roles:
    """Positions in X. `special` holds those of an estimator's own parameters."""

    threshold_columns: list[int]
    terms: Terms
    special: dict[str, list[int]] = field(default_factory=dict)

    @property
    def regressors(self) -> list[int]:
        """Columns that have coefficients."""
        return [term.column for term in self.terms if term.column >= 0]


def unassigned(table: Table, exclusive: Iterable[int] = ()) -> list[int]:
    """Return the columns of X that a default role takes.

    Those are all but the `exclusive` ones, categories whose dummies have a role, and y.
    """
    taken = {source for position in exclusive for source in table.sources(position)}
    sources = {source for each in table.derived for source in each.sources}
    taken |= set(filter(table.is_category, sources))
    free = (position for position in range(table.n_raw) if position not in taken)
    return [position for position in free if not table.is_response(position)]


def find_threshold_columns(
    table: Table, selection: Any, exclusive: Mapping[int, str]
) -> list[int]:
    """Return the threshold variables to choose from."""
    if selection is None:
        threshold_columns = unassigned(table, exclusive)
    else:
        threshold_columns = table.find("threshold_variable", selection)
    for position in threshold_columns:
        if position >= table.n_raw and table.derived[position - table.n_raw].has_levels:
            raise ValueError(
                f"threshold_variable={selection!r} gives the dummy {table.name(position)!r}, but "
                "a threshold needs ordered numbers. Give each level a score."
            )
    if not threshold_columns:
        raise ValueError(
            f"threshold_variable={selection!r} leaves no column to split on among the "
            f"{table.n_raw} feature(s) of X. Name at least one."
        )
    return threshold_columns


def find_regressors(
    table: Table,
    regressors: Any,
    common: Any,
    fit_intercept: Any,
    has_effects: bool = False,
    switches: bool = True,
) -> tuple[list[int], list[int]]:
    """Return the columns that these two roles name.

    Without an intercept the first category keeps every level, as in R; if the model
    `has_effects`, only one that `switches` does.
    """
    table.lacks_constant = not check_flag("fit_intercept", fit_intercept)
    table.lacks_constant &= switches or not has_effects
    columns = table.find_numbers("regressors", regressors)
    table.lacks_constant &= not has_effects
    shared = table.find_numbers("common", common)
    lacks_constant, table.lacks_constant = table.lacks_constant, False
    for position in columns + shared if lacks_constant else ():
        # Another role has named this category before, and given it a base level.
        if position >= table.n_raw:
            term = table.derived[position - table.n_raw]
            if all(each.levels is not None for each in term.ingredients):
                raise ValueError(
                    f"With fit_intercept=False, the base level of {term.term!r} would be held "
                    "at zero. Use fit_intercept=True."
                )
    for parameter in ("regressors", "common"):
        if table.intercepts.get(parameter, fit_intercept) != fit_intercept:
            raise ValueError(
                f"The formula of {parameter} {'removes' if fit_intercept else 'has'} the "
                f"intercept, but fit_intercept={fit_intercept} decides that. Leave the 0 or 1 "
                "out of the formula, or change fit_intercept."
            )
    return columns, shared


def find_terms(
    table: Table,
    exclusive: Mapping[int, str],
    *,
    regressors: Any,
    fit_intercept: Any,
    common: Any = None,
    omit: Any = None,
    common_intercept: Any = False,
    n_regimes: int = 2,
    needs_change: bool = True,
) -> Terms:
    """Return the terms. Columns in `exclusive` have a role that bars this one."""
    has_effects = not {"absorb", "entity"}.isdisjoint(exclusive.values())
    columns, shared = find_regressors(
        table, regressors, common, fit_intercept, has_effects
    )
    if table.intercepts.get("common") and not common_intercept:
        raise ValueError(
            "The formula of common has the intercept, but common_intercept=False lets it "
            "switch. Leave the 1 out of the formula, or set common_intercept=True."
        )
    if regressors is None:
        columns = unassigned(table, exclusive)
    columns += [position for position in shared if position not in columns]
    for position in columns:
        # Between regimes, even a column that has effects can have a change of slope.
        # And the age at entry may itself bear on the hazard.
        if exclusive.get(position, "absorb") not in ("absorb", "entry"):
            raise ValueError(
                f"X's {table.label(position)} is both a regressor and listed under "
                f"{exclusive[position]}. Give it one of the two roles."
            )
    omitted = _find_omitted(table, omit, set(columns) - set(shared), n_regimes)
    terms = [
        Term(table.name(p), p, p in shared, frozenset(omitted.get(p, ())))
        for p in columns
    ]
    is_common = check_flag("common_intercept", common_intercept)
    if fit_intercept:
        terms.insert(0, Term("intercept", INTERCEPT, is_common))
    if needs_change or not terms:
        check_can_change(terms, n_regimes)
    return in_working_order(terms)


def check_can_change(terms: Iterable[Term], n_regimes: int = 2) -> None:
    """Refuse a model whose regimes have the same coefficients."""
    if all(term.common or len(term.omitted) == n_regimes for term in terms):
        raise ValueError(
            "No coefficient can change at a threshold. Take a regressor out of common "
            "or omit, or use fit_intercept=True with common_intercept=False."
        )


def _find_omitted(
    table: Table, omit: Any, switching: set[int], n_regimes: int
) -> dict[int, set[int]]:
    if omit is None:
        return {}
    if not isinstance(omit, Mapping):
        raise ValueError(
            f"omit must map regimes to columns, as in {{0: ['x']}}; got {omit!r}."
        )
    omitted: dict[int, set[int]] = {}
    for regime, selection in omit.items():
        if not (is_integer(regime) and 0 <= regime < n_regimes):
            raise ValueError(
                f"The keys of omit must be regimes from 0 to {n_regimes - 1}; "
                f"got {regime!r}."
            )
        for position in table.find_numbers("omit", selection):
            if position not in switching:
                raise ValueError(
                    f"omit names X's {table.label(position)}, which has no coefficient "
                    "of its own in each regime. List it in regressors and not in common."
                )
            omitted.setdefault(position, set()).add(int(regime))
    return omitted
