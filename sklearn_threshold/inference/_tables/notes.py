"""The notes below a table."""

import math
from collections.abc import Callable, Iterable, Iterator
from itertools import chain

import numpy as np

from ..._findings import Finding
from .._sets.conditional import ConditionalUnion
from .._sets.draws import lacks_tails
from .._sets.labels import Labels
from .._sets.mixture import GuardedMixture
from .._sets.results import InferenceResults
from .._sets.sampling import EmpiricalDistribution
from .._sets.threshold_sets import InvertedTest
from .lines import Line, Part
from .rounding import span
from .selection import Selected
from .words import threshold_name

_MOST_NAMES = 8


def _variable_notes(
    results: InferenceResults, label: Callable[[str], str]
) -> Iterator[str]:
    others = () if results.places else results.variables[1:]
    kept = [
        f"{label(each.name)} ({span(each.pieces[0, 0], each.pieces[-1, 1], each.axis, None)})"
        for each in others
        if len(each.pieces)
    ]
    if kept:
        yield f"The threshold may instead be in {', '.join(kept)}."
    ruled_out = [label(each.name) for each in others if not len(each.pieces)]
    if ruled_out:
        yield f"The data rule out a threshold in {', '.join(ruled_out)} in its place."


def notes(
    results: InferenceResults, rows: Selected, label: Callable[[str], str]
) -> Iterator[str]:
    """Yield what a reader must know of this particular result, and of the terms left out."""
    yield from _set_notes(results)
    yield from _coefficient_notes(results, rows.shown)
    yield from _variable_notes(results, label)
    yield from (note.message for note in results.notes)
    yield from chosen_notes(results.labels)
    yield from units_notes(results.labels)
    if rows.omitted:
        yield f"Not shown: {_listed(rows.omitted)}."


def _set_notes(results: InferenceResults) -> Iterator[str]:
    for j, ends in enumerate(results.truncated):
        pieces, name = results.pieces[j], threshold_name(j, len(results.pieces))
        if ends.any():
            # A kink's last candidate is the largest value, less a rounding.
            reached = np.nextafter(pieces[[0, -1], [0, 1]], results.bounds[j])
            is_extended = (results.bounds[j] != reached).any()
            side = "the lower end" if ends[0] else "the upper end"
            side = "both ends" if ends.all() else side
            yield (
                f"The set runs into the trimming at {side}, so the {name} may lie beyond it."
                + (" Its bounds allow for that." if is_extended else "")
            )
        estimate = results.thresholds[j]
        if not ((pieces[:, 0] <= estimate) & (estimate <= pieces[:, 1])).any():
            source = "holds the bulk of the posterior"
            if isinstance(results.threshold_sets[j], InvertedTest):
                source = "rests on the one-step weight"
            yield (
                f"The estimate of the {name} lies outside its set, which {source}. "
                "ProfileDisplay shows its shape."
            )


def _coefficient_notes(results: InferenceResults, lines: list[Line]) -> Iterator[str]:
    distribution = results.distribution
    if (
        isinstance(distribution, EmpiricalDistribution)
        and distribution.shape != "symmetric"
        and lacks_tails(distribution.n_points, results.level)
    ):
        yield (
            f"{distribution.n_points} draws are too few for both tails at this level, so the "
            "drawn intervals are too narrow and their p-values too small."
        )
    unbounded = dict.fromkeys(x.label for x in lines if math.isinf(x.upper - x.lower))
    if unbounded and is_conditional(results):
        yield (
            "In a regime that the threshold's set allows, the instruments are too weak to "
            "bound every interval, whatever the standard errors suggest: see "
            f"{_listed(list(unbounded))}."
        )
    if not results.is_separated and any(math.isnan(line.estimate) for line in lines):
        yield (
            "A coefficient that is not identified is held at zero: its column is "
            "constant, or collinear with others, in that regime."
        )


def chosen_notes(labels: Labels) -> Iterator[str]:
    """Say which parameters a search chose."""
    if labels.chosen:
        yield f"Inference holds {' and '.join(labels.chosen)} as chosen from these data."


def units_notes(labels: Labels) -> Iterator[str]:
    """Say where wrappers may have changed the units."""
    if labels.has_steps:
        yield "Figures are in the units of the pipeline's last step."
    if labels.has_transformed_target:
        yield "Coefficients and errors are those of the transformed response."


def warnings_of(*sources: Iterable[Finding]) -> list[str]:
    """Return a note for each distinct finding."""
    findings = dict.fromkeys(chain(*sources))
    return [f"Warning ({each.code}): {each.message}" for each in findings]


def interval_notes(
    results: InferenceResults, subject: str, briefly: str
) -> Iterator[str]:
    """Yield what the coefficients' intervals allow for. They are called `subject`, or `briefly`."""
    distribution, union = results.distribution, results.labels.union_level
    if isinstance(getattr(distribution, "corrected", distribution), GuardedMixture):
        yield f"{subject} weigh each threshold by its fit."
    elif union is not None:
        yield f"{subject} allow for any threshold in its {100 * union:g}% set."
    if getattr(distribution, "small_sample", None):
        yield f"{briefly} use jackknife errors and t quantiles."
    if "design_df" in results.diagnostics:
        yield "Intervals use t quantiles on the design's degrees of freedom."
    elif quasi := getattr(distribution, "quasi", None):
        yield (
            "Errors hold the counts' sampling noise and any overdispersion. Intervals allow "
            f"for estimating that, on {quasi.degrees:.3g} degrees of freedom."
        )


def is_conditional(results: InferenceResults) -> bool:
    """Tell whether the intervals allow for weak instruments."""
    return isinstance(results.distribution, ConditionalUnion)


def joined_sets(results: InferenceResults) -> dict[int, int]:
    """Return the number of pieces of each set that a table shows in fewer."""
    counts = enumerate(map(len, results.pieces))
    return {j: n for j, n in counts if n > len(results.shown_pieces(j))}


def method_notes(results: InferenceResults, is_tested: bool) -> Iterator[str]:
    """Yield how to read a summary's sets and p-values."""
    if results.is_searched and not is_tested:
        yield "The set presumes a threshold."
    for j, count in joined_sets(results).items():
        name = threshold_name(j, len(results.pieces))
        yield f"The set for the {name} has {count} pieces, joined over small gaps."
    subject = "Coefficient intervals and adjusted p"
    yield from interval_notes(results, subject, "Intervals")
    if is_conditional(results):
        yield "Intervals allow for weak instruments (conditional likelihood ratio)."


def jump_notes(lines: list[Line]) -> Iterator[str]:
    """Yield what a jump is, if the table shows one."""
    if jumps := [line for line in lines if line.group.part is Part.JUMP]:
        is_untested = all(math.isnan(line.pvalue) for line in jumps)
        yield (
            "A jump is the step in the fit, with other regressors at their means."
            + " It has no p-value: a search finds one in a line too." * is_untested
        )


def _listed(names: list[str]) -> str:
    more = len(names) - _MOST_NAMES
    return ", ".join(names[:_MOST_NAMES]) + f" and {more} more" * (more > 0)


def ratio_note(results: InferenceResults) -> str:
    """Say what is exponentiated."""
    rest = ["thresholds"] if results.threshold_sets else []
    if {"positive", "other"} & set(results.kinds):
        rest.append("other parameters")
    return (
        "Coefficients are exponentiated, with delta-method errors and tests of a value of 1"
        + f"; {' and '.join(rest)} are not" * bool(rest)
        + "."
    )
