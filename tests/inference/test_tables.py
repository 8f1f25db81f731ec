import re
import shutil
import subprocess
from xml.etree import ElementTree

import numpy as np
import pytest
from numpy.testing import assert_allclose

import sklearn_threshold as st

from .. import plain, zoo

NAMES = ["a_b & 50%", "<b>x</b>", "$x$", "x|y", "größe", "[1] *x* \\n"]


@pytest.fixture
def tables():
    X, y = zoo.data()
    X.columns, y.name = NAMES, "#y~^{}"
    models = {
        name: st.ThresholdRegressor(threshold_variable=name) for name in NAMES[:2]
    }
    results = {
        name: st.ConfidenceSet(model).fit(X, y) for name, model in models.items()
    }
    test = st.threshold_test(models[NAMES[0]], X, y, n_resamples=99)
    return [results[NAMES[0]].summary(), st.compare(results, {NAMES[0]: test})]


def test_names_stay_text(tables):
    for table in tables:
        cells = [
            "".join(cell.itertext())
            for cell in ElementTree.fromstring(table._repr_html_()).iter("td")
        ]
        rows = [
            re.split(r"(?<!\\)\|", line)
            for line in table.to_markdown().splitlines()
            if line.startswith("|")
        ]
        assert len({len(row) for row in rows}) == 1
        labels = [re.sub(r"\\(.)", r"\1", row[1]).strip() for row in rows]
        for name in NAMES:
            assert name in cells and name in labels and name in str(table)
        assert (
            r"a\_b \& 50\%" in table.to_latex() and r"x\textbar{}y" in table.to_latex()
        )


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_latex_compiles(tables, tmp_path):
    body = "\n".join(table.to_latex() for table in tables)
    source = rf"\documentclass{{article}}\begin{{document}}{body}\end{{document}}"
    (tmp_path / "table.tex").write_text(source, encoding="utf-8")
    run = subprocess.run(
        ["pdflatex", "-interaction=nonstopmode", "table"],
        cwd=tmp_path,
        capture_output=True,
    )
    assert run.returncode == 0, run.stdout


def test_growth_summary(growth):
    model = st.ThresholdRegressor(
        threshold_variable="gdp60", regressors=plain.GROWTH, trim=7
    )
    result = st.ConfidenceSet(model, method=st.inference.LikelihoodRatio("global")).fit(
        *growth
    )
    text = " ".join(str(result.summary()).split())
    for part in (
        "Regime 0: gdp60 <= 863 (18 rows",
        "threshold[0] 863 594 1842",
        "set 594 to 1794",
        "intercept 4.3120 1.6268 0.6876 9.5624",
        "log_gdp60 0.3336 0.2261",
        "global scale",
        "presumes a threshold",
    ):
        assert part in text
    frame = result.summary().to_frame().set_index(["regime", "term"])
    assert_allclose(frame.loc["1", "se"], result.parameter_se_[5:10])
    assert frame.loc[("1 - 0", "log_school"), "pvalue"] == pytest.approx(
        result.contrast({"log_school[1]": 1, "log_school[0]": -1}).pvalue
    )


def test_compare_takes_every_estimator():
    X, y = zoo.data()
    results = {name: zoo.infer(name, X, y) for name in zoo.MODELS}
    results["linear"] = zoo.infer("least squares", X, y, n_thresholds=0)
    table = st.compare(results, differences=True)
    assert "minus" not in str(st.compare(results))
    assert "\\caption{All}" in table.to_latex(caption="All", label="tab:all")
    frame = table.to_frame().set_index(["model", "regime", "term"])
    assert (
        frame.loc[("iv", "1", "x"), "estimate"] == results["iv"].estimator_.coef_[1, 1]
    )
    assert np.all(
        np.diff(
            [
                str(table).index(f"\n{h}")
                for h in ("Regime 0", "Regime 2", "Common", "Regime 1 minus", "Fit")
            ]
        )
        > 0
    )
    assert "First-stage F: x" in str(table)
    with pytest.raises(TypeError, match="results must map"):
        st.compare(list(results.values()))
    with pytest.raises(TypeError, match="tests must map"):
        st.compare(results, {"iv": 0.05})
    with pytest.raises(ValueError, match="not among the results"):
        st.compare(results, {"other": st.threshold_test(zoo.MODELS["iv"], X, y)})
