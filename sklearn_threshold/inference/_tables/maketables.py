"""The attributes by which the maketables package reads a result."""

import re
from collections.abc import Callable
from typing import Any

import pandas as pd

from ...estimators._shared.fitted import FittedModel
from .._sets.results import InferenceResults
from .lines import Line, Part
from .selection import TableOptions
from .summary import bracketed, cut_texts, piece_texts, split_name


def _name(line: Line) -> str:
    """Name a row as other packages do. maketables would read ``x[0]`` as a level of x."""
    name = "Intercept" if line.label == "intercept" else line.label
    if line.group.equation:
        name = f"{line.group.equation}: {name}"
    if line.group.part is Part.REGIME:
        level = re.sub(r"\[T\.([^\]]*)\]", r"=\1", name)
        return f"{level} (regime {line.group.regime})"
    if line.group.part is Part.OTHER:
        return name.replace("[", " (").replace("]", ")")
    return name


class MaketablesMixin:
    """Lets ``maketables.ETable`` print a confidence set beside other packages' models."""

    _results: InferenceResults
    _model: Callable[..., FittedModel]

    @property
    def __maketables_coef_table__(self) -> Any:
        model = self._results, self._model()
        lines = TableOptions.check([model]).select(*model, differences=False).listed
        table = pd.DataFrame(
            [(x.estimate, x.se, x.pvalue, x.lower, x.upper) for x in lines],
            index=list(map(_name, lines)),
            columns=["b", "se", "p", "ci95l", "ci95u"],
        )
        table["t"] = table["b"] / table["se"]
        table.loc[[line.is_positive for line in lines], ["t", "p"]] = float("nan")
        is_95 = self._results.level == 0.95
        return table if is_95 else table.drop(columns=["ci95l", "ci95u"])

    def __maketables_stat__(self, key: str) -> Any:
        results, info = self._results, self._model().info
        names = ("r2", "r2_within", "deviance", "loss")
        figures: dict[str, Any] = {name: info.statistic(name) for name in names}
        figures["N"] = int(info.regime_sizes.sum())
        figures["se_type"] = str(results.labels.errors)
        if results.threshold_sets:
            sets = (" ".join(bracketed(each)) for each in piece_texts(results))
            figures |= {
                "Threshold variable": split_name(results),
                "Threshold": "; ".join(cut_texts(results)),
                "Threshold interval": "; ".join(sets),
            }
        return figures.get(key)

    @property
    def __maketables_default_stat_keys__(self) -> list[str]:
        own = ["Threshold variable", "Threshold", "Threshold interval"]
        has = self.__maketables_stat__
        fit = [key for key in ("deviance", "loss", "r2") if has(key) is not None]
        return [*own * bool(self._results.threshold_sets), "N", *fit[:1]]

    @property
    def __maketables_depvar__(self) -> str:
        return self._results.labels.response

    @property
    def __maketables_fixef_string__(self) -> str | None:
        info = self._model().info
        names = [effect.name.replace(" x ", "^") for effect in info.absorbed]
        names += [info.time_name] * ("effect" in self._results.kinds)
        return "+".join(names) or None
