"""A formula is a small language that works row by row, and runs nothing else."""

import io
import zipfile

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import skops.io
from hypothesis import example, given, settings
from hypothesis import strategies as hs
from numpy.testing import assert_allclose, assert_array_equal

import sklearn_threshold as st
from sklearn_threshold._core.columns.expressions import widened

from . import plain

pytestmark = plain.at_limits
N = 150


def sample(seed=0):
    rng = np.random.default_rng(seed)
    X = pd.DataFrame(rng.normal(size=(N, 3)), columns=["q", "x", "class"]).assign(
        dose=rng.choice(np.float32([0.1, 0.2, 0.3, 0.4]), N),
        code=10**17 + rng.integers(4, size=N),
        age=rng.integers(20, 120, N).astype(np.int8),
        site=rng.choice(["a", "b", "c"], N),
        arm=pd.Categorical(rng.choice(["low", "high"], N), ["low", "high"]),
        note=rng.choice(["yes", "no", "", " "], N, p=[0.45, 0.45, 0.05, 0.05]),
        day=pd.Timestamp("2020-01-01") + pd.to_timedelta(rng.integers(99, size=N), "D"),
    )
    return X, 2 * (X["q"] > 0) + X["x"] + rng.normal(size=N)


def model(common, **options):
    roles = {"threshold_variable": "q", "regressors": [], "common": common}
    return st.ThresholdRegressor(**roles | options)


def dummies(values):
    return pd.get_dummies(np.asarray(values)).to_numpy(float)


# Each term, and columns that span it beside an intercept.
TERMS = {
    "x": lambda X: X["x"],
    "np.exp(`class`)": lambda X: np.exp(X["class"]),
    "I(`class` * (site == 'a'))": lambda X: X["class"] * (X["site"] == "a"),
    "I(dose > 0.3)": lambda X: X["dose"] == X["dose"].max(),
    "{dose == 0.2}": lambda X: np.isclose(X["dose"], 0.2),
    "C(dose)": lambda X: dummies(X["dose"]),
    "C(code)": lambda X: dummies(X["code"] - 10**17),
    "I(code % 2)": lambda X: (X["code"] - 10**17) % 2,
    "I(age**2)": lambda X: X["age"].astype(float) ** 2,
    "np.log(age**12)": lambda X: np.log(X["age"].astype(float)),
    "I(age**-1)": lambda X: 1 / X["age"].astype(float),
    "center(x):site": lambda X: dummies(X["site"]) * (X[["x"]] - X["x"].mean()).values,
    "C(site, [[1, 0], [0, 1], [-1, -1]])": lambda X: dummies(X["site"]),
    "C(site, {'u': [1, 0, -1], 'v': [1, -2, 1]})": lambda X: dummies(X["site"]),
    "site.isin(['a', 'c'])": lambda X: X["site"] != "b",
    "arm": lambda X: X["arm"] == "high",
    "C(x > 0.5):arm": lambda X: dummies(2 * (X["x"] > 0.5) + (X["arm"] == "low")),
    "np.where(x > 0, x, 0)": lambda X: X["x"].clip(0),
    "note": lambda X: X["note"] == "yes",
    "C(day.dt.month)": lambda X: dummies(X["day"].dt.month),
    "np.reciprocal(age)": lambda X: 1 / X["age"].astype(float),
    "I(day.dt.isocalendar().week - 6)": lambda X: X["day"].dt.strftime("%V").map(float),
    "I(day.dt.day_of_year**5)": lambda X: X["day"].dt.day_of_year ** 5.0,
    "I(x.where(x > 0).add(other=age, fill_value=0))": lambda X: (
        X["x"].clip(0) + X["age"]
    ),
    "age.isin(range(50))": lambda X: X["age"] < 50,
}
FRAMES = {
    "pandas": lambda X: X,
    "nullable": lambda X: X.astype({"dose": "Float32", "code": "Int64", "age": "Int8"}),
    "arrow in pandas": lambda X: pa.table(X).to_pandas(types_mapper=pd.ArrowDtype),
    "polars": pl.from_pandas,
    "arrow": pa.table,
}


@settings(max_examples=60, deadline=None, derandomize=True, database=None)
@example(["I(`class` * (site == 'a'))"], "pandas", "arrow in pandas", 0)
@given(
    hs.lists(hs.sampled_from(list(TERMS)), min_size=1, max_size=3, unique=True),
    hs.sampled_from(list(FRAMES)),
    hs.sampled_from(list(FRAMES)),
    hs.integers(0, 99),
)
def test_a_formula_is_its_columns_in_any_frame_and_batch(terms, first, second, seed):
    X, y = sample(seed)
    fitted = model("~ " + " + ".join(terms), missing="drop").fit(FRAMES[first](X), y)
    kept = (X["note"].str.strip() != "") | ("note" not in terms)
    columns = np.column_stack([X["q"][kept], *(TERMS[t](X[kept]) for t in terms)])
    by_hand = model(range(1, columns.shape[1]), threshold_variable=0)
    expected = np.full(N, np.nan)
    expected[kept] = by_hand.fit(columns, y[kept]).predict(columns)
    assert fitted.threshold_ == by_hand.threshold_
    assert_allclose(fitted.predict(FRAMES[second](X)), expected, atol=1e-6)
    alone = [fitted.predict(FRAMES[second](X.iloc[[row]]))[0] for row in range(3)]
    assert_allclose(alone, expected[:3], atol=1e-6)


def test_levels_of_short_floats_print_as_typed_and_match_any_precision():
    X, y = sample()
    fitted = model("~ C(dose)").fit(X, y)
    assert fitted.coef_names_[-2] == "C(dose)[T.0.3]"
    wide = X.assign(dose=X["dose"].astype(float).round(1))
    assert_allclose(fitted.predict(wide), fitted.predict(X))


def test_a_stored_formula_computes_as_it_did_in_its_fit(monkeypatch):
    X, y = sample()
    fitted = model("~ I(dose > 0.3)").fit(X, y)
    with monkeypatch.context() as patch:
        patch.setattr(st._stored, "FORMAT", 2)
        data = skops.io.dumps(fitted)
    old = skops.io.loads(data, trusted=skops.io.get_untrusted_types(data=data))
    wide = X.assign(dose=X["dose"].astype(float))
    assert_allclose(old.predict(X), fitted.predict(wide))
    assert not np.allclose(old.predict(X), fitted.predict(X))


@pytest.mark.parametrize(
    "term",
    [
        "I(age - age.min())",
        "C(x > x.median())",
        "I(x / np.max(x))",
        "np.cumsum(x)",
        "np.maximum.accumulate(x)",
        "x.rank()",
        "I(arm.cat.codes)",
        "age.isin(code)",
        "np.digitize(x, x)",
        "C(site, levels=site)",
        "I(x @ x * x)",
        "I(x * len(x))",
        "I(x - x[0])",
        "x.map(lambda v: v)",
        "I([v for v in x])",
        "np.add(x, 1, x)",
        "np.where(x > 0)",
    ],
)
def test_what_may_depend_on_other_rows_is_refused(term):
    with pytest.raises(ValueError, match="other rows"):
        model(f"~ {term}").fit(*sample())


@pytest.mark.parametrize(
    "code",
    [
        "open('{}', 'w')",
        "x.to_csv('{}')",
        "x.values.tofile('{}')",
        "np.save('{}', x)",
        "x.map(np.savetxt)",
        "x.agg('to_csv', 0, '{}')",
        "x.__class__.to_csv(x, '{}')",
    ],
)
def test_an_edited_skops_file_runs_nothing(tmp_path, code):
    X, y = sample()
    honest, edited = skops.io.dumps(model("~ np.abs(x)").fit(X, y)), io.BytesIO()
    term = f"I({code.format((tmp_path / 'marker').as_posix())})".encode()
    with (
        zipfile.ZipFile(io.BytesIO(honest)) as old,
        zipfile.ZipFile(edited, "w") as new,
    ):
        for name in old.namelist():
            new.writestr(name, old.read(name).replace(b"np.abs(x)", term))
    trusted = skops.io.get_untrusted_types(data=honest)
    with pytest.raises(ValueError, match="formula takes only"):
        skops.io.loads(edited.getvalue(), trusted=trusted).predict(X)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ("x:age", "age:x"),
        ("site", "C(site)"),
        ("I(x**2)", "{x ** 2}"),
        ("np.exp(`x`)", "np.exp(Q('x'))"),
        ("x", "I(x)"),
        ("x + x:site", "x + site:x"),
    ],
)
def test_a_term_is_the_set_of_its_factors_in_every_role(first, second):
    X, y = sample()
    for role in (lambda f: {"common": f}, lambda f: {"omit": {0: f}}):
        same, other = (
            model(None, regressors=f"~ {first}")
            .set_params(**role(f"~ {each}"))
            .fit(X, y)
            for each in (first, second)
        )
        assert list(other.coef_names_) == list(same.coef_names_)
        assert_allclose(other.coef_, same.coef_)


def test_a_product_keeps_its_coding_in_another_role():
    fitted = model("~ site:x", regressors="~ x + x:site").fit(*sample())
    assert list(fitted.coef_names_[-3:]) == ["day", "x:site[T.b]", "x:site[T.c]"]
    assert_allclose(*fitted.coef_[:, -2:])


@pytest.mark.parametrize(
    "estimator",
    [
        model(None, regressors=["x", "site", "arm"]),
        model("~ arm", regressors="~ x + C(site, Sum)"),
        model(["site"], regressors="x", common_intercept=True),
        st.KinkThresholdRegressor(threshold_variable="q", regressors=["site", "arm"]),
        st.GLMThresholdRegressor(threshold_variable="q", regressors="site"),
    ],
)
def test_without_an_intercept_the_first_category_keeps_every_level(estimator):
    X, y = sample()
    y = np.abs(y) + 9 * (X["site"] == "a")
    expected = estimator.set_params(fit_intercept=True).fit(X, y).predict(X)
    fitted = estimator.set_params(fit_intercept=False).fit(X, y)
    assert_allclose(fitted.predict(X), expected, rtol=1e-5)
    assert not np.isnan(st.ConfidenceSet(fitted).fit(X, y).coef_se_).any()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"regressors": "~ x - 1"}, "removes the intercept, but fit_intercept=True"),
        ({"common": "~ 0 + x"}, "removes the intercept, but fit_intercept=True"),
        ({"regressors": "~ 1 + x", "fit_intercept": False}, "fit_intercept=False"),
        ({"common": "~ 1 + x", "regressors": "age"}, "common_intercept=False"),
        ({"common": "~ exp10(x)"}, r"exp10.*10\*\*x"),
        ({"common": "~ hashed(site, levels=8)"}, "hashed"),
        ({"common": "~ C(site, [[1], [0]])"}, "contrasts for its levels"),
    ],
)
def test_what_a_formula_cannot_mean_is_refused(options, message):
    with pytest.raises(ValueError, match=message):
        model(None).set_params(**options).fit(*sample())


def test_a_formula_may_agree_on_the_intercept():
    X, y = sample()
    for text, has_one in (("~ 1 + x", True), ("~ x - 1", False)):
        fitted = model(None, regressors=text, fit_intercept=has_one).fit(X, y)
        assert fitted.intercept_.any() == has_one


def test_a_number_does_not_stand_for_its_dummies():
    X, y = sample()
    X["k"] = X["code"] - 10**17
    both, alone = (model(each).fit(X, y) for each in ("~ k + C(k):site", "~ C(k):site"))
    assert_allclose(both.predict(X), alone.predict(X), atol=1e-8)


@pytest.mark.parametrize("term", ["bs(day, df=4)", "scale(day)", "center(wait)"])
def test_what_a_transform_learns_of_dates_holds_in_any_unit(term):
    X, y = sample()
    X["wait"] = X["day"] - X["day"].min()
    fit = model(f"~ {term}").fit(X, y)
    for unit in ("s", "ns"):
        new = X.astype({"day": f"datetime64[{unit}]", "wait": f"timedelta64[{unit}]"})
        assert_allclose(fit.predict(new), fit.predict(X))


def test_powers_of_float32_lose_no_digits():
    X, y = sample()
    X["year"] = 1990.0 + X["age"] // 4
    cubic = model("~ year + I(year**2) + I(year**3)")
    expected = cubic.fit(X, y).predict(X)
    short = X.astype({"year": np.float32})
    assert_allclose(cubic.fit(short, y).predict(short), expected)


@pytest.mark.parametrize(
    "term",
    ["age.replace(30)", "np.isin(test_elements=age, element=30)", "np.arange(age)"],
)
def test_arguments_that_would_read_other_rows_are_refused(term):
    with pytest.raises(ValueError, match="does not take these arguments"):
        model(f"~ I(x * {term})").fit(*sample())


def test_a_float32_counts_as_the_decimal_that_it_prints_as():
    rng = np.random.default_rng(0)
    typed = rng.integers(-999_999, 999_999, 9999) / 10.0 ** rng.integers(0, 13, 9999)
    edges = [0, 1, 0.1, 1000, 1e-5, 1e10, np.inf, np.nan]
    short = np.float32([*typed, *rng.normal(size=9999), *edges])
    assert_array_equal(widened(short), short.astype(str).astype(float))
