"""What a table calls regimes, thresholds and jumps, which code counts from zero."""

import re
from typing import Any

import numpy as np

from ...estimators._shared.fitted import FittedModel

_ORDINALS = ("first", "second", "third", "fourth", "fifth", "sixth", "seventh")
_AT_THRESHOLD = re.compile(r"(jump|kink)\[(\d+)\](?::(.+)|( at the means))?")


def ordinal(index: int) -> str:
    """Return the word for a place that is counted from zero."""
    if index < len(_ORDINALS):
        return _ORDINALS[index]
    n = index + 1
    suffixes = {} if n % 100 in (11, 12, 13) else {1: "st", 2: "nd", 3: "rd"}
    return f"{n}{suffixes.get(n % 10, 'th')}"


def threshold_name(j: int, count: int) -> str:
    """Name one of `count` thresholds."""
    return f"{ordinal(j)} threshold" if count > 1 else "threshold"


def change_name(term: str, count: int, labels: Any) -> str:
    """Put a jump or a kink at one of `count` thresholds in words. Other terms stay."""
    if not (match := _AT_THRESHOLD.fullmatch(term)):
        return term
    kind, j, column, is_at_means = match.groups()
    what = f"{labels.get(column, column)}: change" if column else kind
    where = f" at the {threshold_name(int(j), count)}" * (count > 1)
    return what + where + ", at the means" * bool(is_at_means)


def places_of_regimes(models: list[FittedModel]) -> list[str]:
    """Name the regimes by their order, which holds whatever their ranges are."""
    own = [model.regimes for model in models if model.has_regimes]
    if max((len(regimes.borders[0]) for regimes in own), default=0) == 1:
        return ["lower regime", "upper regime"]
    count = max((len(regimes.cuts) for regimes in own), default=0) + 1
    return [f"{ordinal(r)} regime" for r in range(count)]


def check_regimes(regimes: Any, models: list[FittedModel]) -> list[str]:
    """Return the caller's names, which must suit every model that has regimes."""
    if regimes is None:
        return []
    is_list = np.iterable(regimes) and not isinstance(regimes, str | dict | set)
    names = list(regimes) if is_list else []
    if not (is_list and all(isinstance(name, str) for name in names)):
        raise TypeError(
            f"regimes must be a list of names, such as ['low', 'high']; got {regimes!r}."
        )
    counts = {len(m.regimes.cuts) + 1 for m in models if m.has_regimes} - {1}
    if len(counts) != 1:
        found = " and ".join(map(str, sorted(counts))) or "no"
        raise ValueError(
            f"regimes={names!r} cannot name the regimes of models with {found} regimes. "
            "Leave it out."
        )
    (count,) = counts
    if not len(names) == len({name.strip() for name in names} - {""}) == count:
        raise ValueError(
            f"regimes must give {count} distinct names, from the lowest regime up; got "
            f"{names!r}."
        )
    return list(map(str, names))
