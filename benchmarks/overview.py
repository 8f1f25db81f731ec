"""The worst cell of each default, read from the saved ones. Run it after any of those."""

import re
from pathlib import Path

from .common import Table

FIGURES = Path(__file__).parents[1] / "doc" / "figures"
ERRORS = "normal|t|regime|heteroskedastic"
SHAPES = "(jump|kink), .*"


def cells(name, columns, rows="", place=0):
    """Return a number from each cell whose heading matches, in the rows that hold `rows`."""
    lines = (FIGURES / f"{name}.txt").read_text().splitlines()
    header, *body = (
        [cell.strip() for cell in line.split("|")[1:-1]]
        for line in lines
        if line.startswith("   |")
    )
    found = [
        float(re.findall(r"[\d.]+", cell.replace(",", ""))[place])
        for row in body
        if re.search(rows, " | ".join(row))
        for heading, cell in zip(header, row, strict=True)
        if cell and re.fullmatch(columns, heading)
    ]
    assert found, (name, columns, rows)
    return found


def _both(names, columns, rows=""):
    return [(name, columns, rows) for name in names.split()]


HARD = "hard_sets.shaped hard_sets.fresh"
SMOOTHED = "smoothed.awkward smoothed.index_and_absolute"
SQUARES_TEST = [
    ("size.default", "normal|heteroskedastic|t|tied q", "size"),
    *_both("size.awkward size.serial", "size", "^(?!one instr|IV|endog|kink)"),
]
IV = "^regressor"
# Where each default's figures are: for its threshold, its coefficients and its test.
SOURCES = {
    "least squares": (
        [("coverage.default", ERRORS), *_both(HARD, "threshold", "^(?!kink|panel)")],
        _both(HARD, "worst coefficient", "^(?!kink|panel)"),
        SQUARES_TEST,
    ),
    "smoothed": (
        [("smoothed.default", ERRORS), *_both(SMOOTHED, "threshold")],
        _both(SMOOTHED, "worst coefficient"),
        SQUARES_TEST,
    ),
    "IV": (
        [
            ("endogenous.default", "covers threshold", IV),
            ("endogenous.first_stage_q", "covers threshold"),
        ],
        [
            ("endogenous.default", "covers coef.", IV),
            ("endogenous.first_stage_q", "covers upper slope"),
        ],
        [
            ("endogenous.size", "kappa.*", IV),
            ("endogenous.first_stage_q", "size of test"),
            ("size.awkward", "size", "^one instr"),
        ],
    ),
    "structural": (
        [("structural.coverage", "covers threshold")],
        [("structural.coverage", "covers coef.")],
        [("structural.size", "no threshold")],
    ),
    "Bayes": (
        [("bayes.awkward", "threshold")],
        [("bayes.awkward", "worst coefficient")],
        SQUARES_TEST,
    ),
    "kink": (
        _both("kink_panel.kink kink_forms.coverage", "kink"),
        _both("kink_panel.kink kink_forms.coverage", ".* slope"),
        [("kink_panel.kink_tests", "linearity"), ("kink_forms.coverage", "size")],
    ),
    "smooth transition": (
        [("transition.coverage", "location|width")],
        [("transition.coverage", "worst coefficient")],
        [("transition.size", "size")],
    ),
    "panel": (
        [("kink_panel.panel", "threshold"), ("hard_sets.fresh", "threshold", "^panel")],
        [
            ("kink_panel.panel", ".* slope"),
            ("hard_sets.fresh", "worst coefficient", "^panel"),
        ],
        [("kink_panel.panel", "test size"), ("size.panels", "size", '^"hac"')],
    ),
    "dynamic panel": (
        _both("dynamic.coverage dynamic.persistent", "threshold"),
        [("dynamic.coverage", "worst slope"), ("dynamic.persistent", "default")],
        _both("dynamic.size dynamic.persistent", "size"),
    ),
    "logistic, GLM, Cox, quantile": (
        [("likelihoods.coverage", SHAPES)],
        [("likelihoods.coverage", SHAPES, "", 1)],
        [
            ("likelihoods.size", "(jump|kink).*"),
            ("likelihoods.awkward", "errs", "^test"),
        ],
    ),
    "additive": (
        [("additive.coverage", "jump|.* kink")],
        [("additive.coverage", "a slope")],
        [],
    ),
}


def levels():
    rows = []
    for name, sources in SOURCES.items():
        threshold, coefficient, size = (
            [value for source in each for value in cells(*source)] for each in sources
        )
        sizes = f"{min(size):.3f} to {max(size):.3f}" if size else "not measured"
        rows.append([name, f"{min(threshold):.3f}", f"{min(coefficient):.3f}", sizes])
    return Table(
        "The worst that each default did in the tables below: 95% intervals, and 5% tests",
        ["", "covers the threshold", "covers a coefficient", "rejects a true null"],
        rows,
    )


ALL = [levels]
