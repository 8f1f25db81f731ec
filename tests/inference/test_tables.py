import re
import shutil
import subprocess
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import sklearn_threshold as st
from sklearn_threshold.inference._tables.render import Section

from .. import plain, zoo

NAMES = ["a_b & 50%", "<b>x</b>", "$x$", "x|y", "größe", "[1] *x* \\n"]
NAMES.append("Δπₜ\N{MINUS SIGN}1 ≥ β\N{COMBINING CIRCUMFLEX ACCENT}²")


@pytest.fixture
def tables():
    X, y = zoo.data()
    X["last"] = X["z"] ** 2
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


needs_latex = pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")


def typeset(tables, folder):
    """Compile the tables in an article, and check that none sticks out of its page."""
    texts = [table.to_latex(label=f"tab:{t}") for t, table in enumerate(tables)]
    needs = {text.splitlines()[0].removeprefix("% Needs ") for text in texts}
    body = "\n\\clearpage\n".join(texts)
    source = r"\documentclass{article}" + "".join(needs)
    source += rf"\begin{{document}}{body}\end{{document}}"
    (folder / "table.tex").write_text(source, encoding="utf-8")
    run = subprocess.run(
        ["pdflatex", "-interaction=nonstopmode", "table"],
        cwd=folder,
        capture_output=True,
    )
    assert run.returncode == 0, run.stdout
    assert not re.findall(rb"Overfull.*|Float too large.*", run.stdout)
    numbers = re.findall(
        r"newlabel{tab:\d+}{{(\d+)}", (folder / "table.aux").read_text()
    )
    assert numbers == [str(t + 1) for t in range(len(tables))]


@needs_latex
def test_latex_compiles(tables, tmp_path):
    typeset(tables, tmp_path)


@needs_latex
def test_latex_fits_the_page(tmp_path):
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.normal(size=(400, 40))).add_prefix("control_")
    y = X.sum(axis=1) * (1 + (X["control_0"] > 0) / 9) + rng.normal(size=400)

    def fit(X, bonferroni=None, **roles):
        model = st.ThresholdRegressor(threshold_variable=0, trim=0.3, **roles)
        return st.ConfidenceSet(model, bonferroni=bonferroni).fit(X, y)

    small = fit(X, regressors=[1, 2], common=[3, 4])
    forty = fit(X, 0.8, regressors=[0], common=list(range(1, 40)))
    scaled = X * 10.0 ** rng.integers(-9, 9, 40)
    switching = fit(scaled.add_prefix("Household_income_per_head, WAVE 2: "))
    five = {f"Model {i}": small for i in range(5)}
    odd = {"control_1": "W" * 50, "control_2": "unbroken" * 12}
    floats = [small.summary(labels=odd, notes=False), st.compare(five, stars=True)]
    long = [
        st.compare({f"Model {i}": small for i in range(14)}),
        st.compare(five, show="interval"),
        forty.summary(),
        switching.summary(),
        st.compare(dict.fromkeys(five, switching), stars=True),
    ]
    for table in floats + long:
        latex = table.to_latex(label="tab:one")
        assert latex.count(r"\begin{table}") == (table in floats)
        assert (r"\endhead" in latex) == (table in long)
        assert latex.count(r"\caption{") == latex.count(r"\label") == 1
    worded = st.compare(five, keep="control_1", labels={"control_0": "Mean income"})
    four = dict.fromkeys("ABCD", small)
    named = st.compare(four, labels={"control_0": "np.log(income_lag1)"})
    for table in (floats[1], worded, named):
        assert table.to_latex().count(r"\begin{tabular}") == 1
    panels = long[0].to_latex().split(r"\begin{longtable}")[1:]
    assert len(panels) == 3 and all("Observations &" in panel for panel in panels)
    assert all(f"Model {i}" in panels[i // 5] for i in range(14))
    typeset([*floats, named, *long], tmp_path)


def test_latex_figures():
    cells = ["-1.5e-07***", "2e+10", "[-1.0, 2.0]"]
    rows = [["a", *cells], ["", "(0.1)", "", ""]]
    table = st.inference.Summary(
        "", [("b", "3e+09")], [""] * 4, [Section("", rows)], []
    )
    assert (
        r"a & $-$1.5${\times}10^{-7}$\rlap{$^{***}$}\par (0.1) & 2${\times}10^{10}$"
        r" & {[}$-$1.0, 2.0{]} \\"
    ) in table.to_latex()
    assert r"{b: 3${\times}10^{9}$}" in table.to_latex()


def test_labels_stay_text():
    result = zoo.infer("least squares", *zoo.data())
    labels = dict.fromkeys(["x", "q", "y"], "<i>$5 & 1_0%")
    both = result.summary(labels=labels), st.compare({"1e-3": result}, labels=labels)
    for table in both:
        assert "<i>" not in table.to_html() + table.to_latex() + table.to_markdown()
        assert r"\$5 \& 1\_0\%" in table.to_latex()
    assert "& 1e-3" in both[1].to_latex()


def test_growth_summary(growth):
    model = st.ThresholdRegressor(
        threshold_variable="gdp60", regressors=plain.GROWTH, trim=7
    )
    result = st.ConfidenceSet(model, method=st.inference.LikelihoodRatio("global")).fit(
        *growth
    )
    text = " ".join(str(result.summary()).split())
    for part in (
        "gdp60 <= 863 (18 rows",
        "threshold 863 594 1842",
        "set 594 to 1794",
        "intercept 4.312 1.627 0.688 9.562",
        "log_gdp60 0.334 0.226",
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
                for h in ("First regime", "Third regime", "Common", "Difference", "Fit")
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


def test_line_breaks_in_names_move_no_row():
    X, y = zoo.data()

    def tables(gap):
        model = st.ThresholdRegressor(threshold_variable=0, regressors=[1])
        named = X.rename(columns={"q": f"q{gap}1", "x": f"x{gap}2"})
        result = st.ConfidenceSet(model).fit(named, y.rename(f"y{gap}3"))
        both = result.summary(), st.compare({f"OLS{gap}(1)": result})
        return [(str(t), t.to_latex(), t.to_markdown(), t.to_html()) for t in both]

    assert tables("\n") == tables("\r\n") == tables("\t") == tables(" ")


def test_a_column_named_intercept_has_its_own_row():
    X, y = zoo.data()
    X = X.rename(columns={"w": "intercept"})
    result = zoo.infer("least squares", X, y, regressors=["intercept"])
    text, model = " ".join(str(st.compare({"a": result})).split()), result.estimator_
    assert f"intercept {model.intercept_[0]:.3f}" in text
    assert f"intercept (column) {model.coef_[0, 2]:.4f}" in text
    with pytest.raises(ValueError, match="print alike"):
        st.compare({1: result, "1": result})


def test_greek_and_symbols_become_tex(tables):
    latex = tables[0].to_latex()
    assert (
        r"$\Delta$$\pi$\textsubscript{t}$-$1 $\geq$ $\hat{\beta}$\textsuperscript{2}"
        in latex
    )
    assert set(re.findall(r"[^\x00-\x7f]", latex)) == set("öß")


@pytest.mark.filterwarnings("ignore::sklearn_threshold.exceptions.ThresholdWarning")
@pytest.mark.parametrize(
    ("unit", "dtype"), [(1, float), (0.01, np.float32), (1 / 3, float)]
)
@pytest.mark.parametrize("noise", [0, 0.3])
def test_kinks_print_no_rounding_error(unit, dtype, noise):
    q = np.arange(100.0)
    y = np.maximum(q - (92 if noise else 40), 0) + (noise or 1e-13) * np.sin(q**2)
    result = st.ConfidenceSet(st.KinkThresholdRegressor(), method="wald")
    text = str(result.fit((q * unit).astype(dtype)[:, None], y).summary())
    assert not re.search("9{7}|0{7}", text)


def test_periods_print_and_are_typed_as_periods():
    X, y = zoo.data()
    X["q"] = pd.period_range("1970Q1", periods=len(X), freq="Q")
    y = y + 9 * (X["q"] > "1980Q3")
    result = zoo.infer("least squares", X, y)
    assert "q <= 1980Q3 (43 rows" in str(result.summary())
    for value in ("1980Q3", pd.Period("1980Q3"), "1980-07-01"):
        assert result.threshold_pvalue(value) == 1
    with pytest.raises(ValueError, match="must hold dates"):
        result.threshold_pvalue("soon")


@pytest.mark.parametrize("zone", [None, "Asia/Tokyo"])
def test_dates_have_columns_of_their_own(zone):
    X, y = zoo.data()
    plain_result = zoo.infer("least squares", X, y)
    X["q"] = pd.date_range("2020-01-01", periods=len(X), tz=zone)
    result = zoo.infer("least squares", X, y + 9 * (X.index > 50))
    assert "estimate_date" not in plain_result.summary().to_frame()
    for table in (result.summary(), st.compare({"a": plain_result, "b": result})):
        frame = table.to_frame()
        assert frame["estimate"].dtype == float
        dates = frame[["estimate_date", "lower_date", "upper_date"]].dropna()
        assert dates.to_numpy(object).tolist() == [list(X["q"][[50, 50, 51]])]


@pytest.mark.parametrize("zone", [None, "Europe/London"])
@pytest.mark.parametrize(("step", "unit"), [("3650D", "D"), ("7D", "min")])
def test_a_posterior_date_prints_without_idle_digits(zone, step, unit):
    X = pd.DataFrame({"q": pd.date_range("1850", periods=40, freq=step, tz=zone)})
    y = 9 * (X.index > 19) + np.sin(np.arange(40) ** 2)
    model = st.BayesThresholdRegressor(threshold_variable="q", regressors=[])
    report = st.analyze(model, X, y, random_state=0)
    estimate = pd.Timestamp(report.estimator.threshold_).ceil(unit)
    text = estimate.date() if unit == "D" else estimate
    assert f"is at {text} (" in report.conclusion
    assert not re.search(r":\d\d\.\d", str(report))


def test_plain_and_adjusted_pvalues():
    X, y = zoo.data()
    y = X["w"] + np.sin(np.arange(len(X)) ** 2)  # no threshold, so a wide set
    model = zoo.model("least squares")
    result, alone = (
        st.ConfidenceSet(model, bonferroni=b).fit(X, y) for b in (0.8, None)
    )
    frame = result.summary().to_frame()
    assert_allclose(frame["plain_pvalue"], alone.summary().to_frame()["pvalue"])
    row = frame[frame["pvalue"] == 1].iloc[0]
    assert f"{row['plain_pvalue']:.3f} 1.000" in " ".join(str(result.summary()).split())
    assert re.search("plain p +adjusted p", str(result.summary()))
    assert "adjusted" not in str(alone.summary())
    assert (
        result.contrast({"x[0]": 1}).plain_pvalue == alone.contrast({"x[0]": 1}).pvalue
    )


def test_a_given_threshold_shows_no_interval():
    X, y = st.datasets.make_threshold(as_frame=True, random_state=0)
    model = st.ThresholdRegressor(threshold_variable="q", candidates=[2.25])
    result = st.ConfidenceSet(model).fit(X, y)
    assert re.search(r"threshold +2.25\n", str(result.summary()))
    table = str(st.compare({"known": result}))
    assert re.search(r"2.25\n +given\n", table) and "95% interval" not in table
    test = st.threshold_test(model, X, y, n_resamples=99)
    assert "By functional" not in str(test.summary())


def test_static_and_dynamic_panels_share_their_rows():
    X, y = st.datasets.make_dynamic_panel(200, as_frame=True, random_state=1)
    roles = {"threshold_variable": "q", "entity": "entity", "time": "time"}
    static = st.PanelThresholdRegressor(regressors=["q"], **roles)
    dynamic = st.DynamicPanelThresholdRegressor(
        regressors=["q", "y_lag1"],
        predetermined=["q", "y_lag1"],
        n_thresholds=0,
        **roles,
    )
    results = {
        "static": st.ConfidenceSet(static).fit(X, y),
        "dynamic": st.ConfidenceSet(dynamic).fit(X, y),
    }
    test = st.threshold_test(static, X, y, n_resamples=99, random_state=0)
    table = str(st.compare(results, {"static": test}))
    assert re.findall(r"Entities +(\d+) +(\d+)", table) == [("200", "200")]
    assert table.index("Arellano-Bond AR(2)") < table.index("Test of linearity")
    assert "(p < 0.001)" in table and "(p-value" not in table


@pytest.mark.parametrize("name", ["доход", "收入", "دخل", "tỷ lệ", "Łódź β ≥ 5 €"])
def test_latex_names_the_engine_that_a_script_needs(name):
    model = st.ThresholdRegressor(threshold_variable=0)
    result = st.ConfidenceSet(model).fit(
        *st.datasets.make_threshold(60, random_state=0)
    )
    second = result.summary(labels={"x1": name}).to_latex().splitlines()[1]
    assert second.startswith("% Compile with XeLaTeX") != name.startswith("Łódź")
