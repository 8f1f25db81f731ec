"""Inputs that break threshold software, for every estimator and inference method."""

import datetime as dt
import io
import re
import warnings

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.compose import make_column_transformer
from sklearn.exceptions import NotFittedError
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import sklearn_threshold as st
from sklearn_threshold.exceptions import NoSplitWarning, ThresholdWarning

from . import plain, zoo

every_model = pytest.mark.parametrize("name", zoo.MODELS)
every_kind = pytest.mark.parametrize("name", zoo.MODELS | zoo.OUTCOMES)
every_variant = pytest.mark.parametrize("name", zoo.VARIANTS)
every_pair = pytest.mark.parametrize(("name", "method"), zoo.PAIRS)
ALL_PAIRS = zoo.PAIRS + [(name, "lr") for name in zoo.OUTCOMES]
any_pair = pytest.mark.parametrize(("name", "method"), ALL_PAIRS)
may_warn = pytest.mark.filterwarnings(
    "ignore::sklearn_threshold.exceptions.ThresholdWarning"
)
JUMPS = [
    name for name in zoo.MODELS if name not in ("smoothed", "kink", "two thresholds")
]
TAKE_DATES = [pair for pair in zoo.PAIRS if pair[0] not in ("control", "mills", "kink")]


def dealt(cases, pairs):
    """Give a model's first method every case, and its other methods one each in turn."""
    return [
        (name, method, case)
        for turn, (name, method) in enumerate(pairs)
        for case in (
            cases
            if method == zoo.VALID.get(name, ["lr"])[0]
            else [cases[turn % len(cases)]]
        )
    ]


def pvalue(name, X, y, **settings):
    model = zoo.model(name, **settings.pop("options", {}))
    result = st.threshold_test(model, X, y, n_resamples=49, random_state=0, **settings)
    return np.append(result.null_distribution, result.statistic)


@may_warn
@any_pair
def test_ties_stay_together_in_any_order(name, method):
    X, y = zoo.data(200, name=name)
    X["q"] = (X["q"].rank() - 1) // 40
    options = {"bandwidth": 0.6} if name == "smoothed" else {}
    result = zoo.infer(name, X, y, method, **options)
    assert not (result.estimator_.regime_sizes_ % 40).any()
    assert np.isfinite(result.parameter_bounds_).all()
    order = np.random.default_rng(0).permutation(200)
    shuffled = zoo.infer(name, X.iloc[order], np.asarray(y)[order], method, **options)
    assert_allclose(shuffled.parameters_, result.parameters_, atol=1e-9)
    # A panel without time may take it from the rows' order.
    if method in ("lr", "wald", "posterior") and name != "panel":
        assert_allclose(shuffled.parameter_bounds_, result.parameter_bounds_, atol=1e-7)


@every_model
def test_a_row_at_the_threshold_lies_below_it(name):
    X, y = zoo.data()
    fitted = zoo.model(name).fit(X.astype(np.float32), y.astype(np.float32))
    cut = fitted.thresholds_[0]
    rows = X.iloc[[0, 0, 0]].assign(q=[cut - 1e-9, cut, np.nextafter(cut, 9)])
    assert_array_equal(fitted.predict_regime(rows), [0, 0, 1])
    assert fitted.predict(rows)[0] == pytest.approx(fitted.predict(rows)[1], abs=1e-5)
    sizes = np.bincount(fitted.predict_regime(X.astype(np.float32).astype(float)))
    assert_array_equal(sizes, fitted.regime_sizes_)


@may_warn
@every_pair
def test_offsets_change_nothing(name, method):
    X, y = zoo.data()
    X, y = (
        (X * 2**20).round() / 2**20,
        (y * 2**20).round() / 2**20,
    )  # so that the sums are exact
    options = {"regressors": ["q", "x", "w"]}
    expected = zoo.infer(name, X, y, method, **options)
    moved = X.assign(q=X["q"] + 1.7e9, x=X["x"] + 1e8, z=X["z"] - 1e8)
    result = zoo.infer(name, moved, y + 1e8, method, **options)
    assert_array_equal(
        result.estimator_.regime_sizes_, expected.estimator_.regime_sizes_
    )
    # A float near 1.7e9 resolves 2e-7, which bounds a threshold between observations.
    assert result.estimator_.ssr_ == pytest.approx(expected.estimator_.ssr_, rel=1e-6)
    assert_allclose(
        result.threshold_bounds_ - 1.7e9, expected.threshold_bounds_, atol=1e-4
    )
    assert_allclose(result.coef_bounds_, expected.coef_bounds_, atol=1e-4)
    assert_allclose(
        result.predict_band(moved) - 1e8, expected.predict_band(X), atol=1e-3
    )


@any_pair
def test_units_change_nothing(name, method):
    X, y = zoo.data(name=name)
    units = np.array([1e-6, 1e8, 1e-8, 1e5, 1e-5, 1])
    expected = zoo.infer(name, X, y, method)
    result = zoo.infer(name, X * units, y, method)
    assert_allclose(
        result.threshold_bounds_ * 1e6, expected.threshold_bounds_, atol=1e-7
    )
    assert_allclose(
        result.coef_bounds_ * units[:, None], expected.coef_bounds_, atol=1e-6
    )
    assert result.threshold_pvalue(
        1e-6 * expected.threshold_bounds_[0].mean()
    ) == pytest.approx(expected.threshold_pvalue(expected.threshold_bounds_[0].mean()))
    printed = float(
        re.search(r"\n  (?:first )?threshold +(\S+)", str(result.summary()))[1]
    )
    assert (X["q"] * 1e-6 <= printed).sum() == result.estimator_.regime_sizes_[0]


@every_model
def test_units_and_offsets_do_not_change_the_test(name):
    X, y = zoo.data()
    moved = X * [1e-6, 1e8, 1e-8, 1e5, 1e-5, 1] + [1e-3, 1e14, 0, 0, 1, 0]
    assert_allclose(pvalue(name, moved, y + 1e6), pvalue(name, X, y), rtol=1e-6)


@pytest.mark.parametrize(("name", "method"), TAKE_DATES)
@plain.wavy
def test_dates_come_back_as_dates(name, method):
    X, y = zoo.data()
    days = X["q"].rank()
    start = pd.Timestamp("2001-01-01", tz="Asia/Tokyo")
    expected = zoo.infer(name, X.assign(q=days), y, method)
    result = zoo.infer(name, X.assign(q=start + pd.to_timedelta(days, "D")), y, method)
    for ours, theirs in [
        (result.threshold_bounds_, expected.threshold_bounds_),
        (result.estimator_.thresholds_, expected.estimator_.thresholds_),
    ]:
        assert_allclose(
            [(each - start) / dt.timedelta(1) for each in ours.ravel()],
            theirs.ravel(),
            atol=1e-6,
        )
    assert result.threshold_bounds_[0, 0].utcoffset() == dt.timedelta(hours=9)
    assert ("q far below 2001-" if name == "transition" else "q <= 2001-") in str(
        result.summary()
    )


DAYS = pd.date_range("2020-01-01", periods=160, freq="D")
DATE_COLUMNS = {
    "pandas nanoseconds": lambda: pd.DataFrame({"q": DAYS.as_unit("ns")}),
    "pandas objects": lambda: pd.DataFrame({"q": DAYS.date}),
    "pandas fixed offset": lambda: pd.DataFrame({"q": DAYS.tz_localize("+02:00")}),
    "pandas periods": lambda: pd.DataFrame({"q": DAYS.to_period()}),
    "arrow": lambda: pd.DataFrame({"q": DAYS.date}).astype("date32[pyarrow]"),
    "polars date": lambda: pl.DataFrame({"q": list(DAYS.date)}),
    "polars zone": lambda: pl.DataFrame(
        {"q": pl.Series(DAYS.to_numpy()).dt.replace_time_zone("Europe/Paris")}
    ),
    "numpy": lambda: DAYS.to_numpy().astype("datetime64[D]")[:, None],
}


@pytest.mark.parametrize("kind", DATE_COLUMNS)
@plain.wavy
def test_kinds_of_dates(kind):
    X = DATE_COLUMNS[kind]()
    y = 1.0 * (np.arange(160) > 50) + 0.1 * np.sin(np.arange(160))
    model = st.ThresholdRegressor(
        regressors=[], search_range=("2020-02-01", np.datetime64("2020-04-01"))
    )
    result = st.ConfidenceSet(model).fit(X, y)
    assert str(result.estimator_.threshold_).startswith("2020-02-20")
    assert result.threshold_pvalue(dt.date(2020, 2, 20)) == 1
    assert_array_equal(result.estimator_.predict_regime(X), np.arange(160) > 50)
    with pytest.raises(ValueError, match="candidates must hold dates"):
        model.set_params(candidates=[3.0]).fit(X, y)


@every_kind
@may_warn
def test_a_date_is_a_regressor_only_by_name(name):
    X, y = zoo.data(name=name)
    dated, counted = (
        zoo.model(name).fit(X.assign(w=w), y) for w in (DAYS, np.arange(160))
    )
    assert_allclose(dated.coef_, counted.coef_, atol=1e-6)
    with pytest.raises(ValueError, match="column 'w' holds dates"):
        zoo.model(name, regressors=None).fit(X.assign(w=DAYS), y)
    with pytest.raises(ValueError, match="column 'q' holds dates"):
        zoo.model(name).fit(X, y).predict(X.assign(q=DAYS))


@may_warn
@pytest.mark.parametrize(
    ("name", "method", "kind"), dealt(["one-sided", "one-hot", "repeated"], ALL_PAIRS)
)
def test_columns_that_drop_out(name, method, kind):
    X, y = zoo.data(name=name)
    flag = (X["q"] > 1.8) & (X["w"] > 0) if kind == "one-sided" else X["w"] > 0
    X["a"], X["b"] = (
        flag,
        {"one-sided": 0 * X["w"], "one-hot": ~flag, "repeated": X["w"]}[kind],
    )
    expected = zoo.model(name, regressors=["x", "w", "a"])
    if hasattr(expected, "prediction"):
        expected.set_params(prediction="plain")
    expected.fit(X, y)
    result = zoo.infer(name, X, y, method, regressors=["x", "w", "a", "b"])
    fitted = result.estimator_
    assert_allclose(fitted.predict(X), expected.predict(X), atol=1e-8)
    assert not fitted.coef_[:, -1].any() and np.isnan(result.coef_se_[:, -1]).all()
    assert (
        np.isfinite(result.coef_bounds_[:, 1:3]).all()
        and np.isfinite(result.predict_band(X)).all()
    )
    assert "not identified" in str(result.summary())


@may_warn
@every_pair
def test_a_fit_without_noise(name, method):
    X, _ = zoo.data()
    y = X["w"] + (np.maximum(X["q"], 0) if name == "kink" else 2.0 * (X["q"] > 0))
    result = zoo.infer(name, X, y, method)
    assert result.estimator_.ssr_ >= 0 and np.isfinite(result.parameter_bounds_).all()
    assert "nan" not in str(result.summary())
    gap = [X["q"][X["q"] <= 0].max(), X["q"][X["q"] > 0].min()]
    if name == "kink":
        assert_allclose(result.threshold_bounds_, 0, atol=1e-5)
    elif name == "transition":
        assert_allclose(result.threshold_bounds_, [gap], atol=1e-15)
    elif name in JUMPS and method in ("lr", "grid"):
        assert_array_equal(result.threshold_bounds_, [gap])
    elif name in JUMPS:
        assert gap[0] <= result.estimator_.threshold_ < gap[1]


@may_warn
@every_model
@pytest.mark.parametrize("slope", [0, 2])
def test_a_response_with_nothing_to_explain(name, slope):
    X, _ = zoo.data()
    y = 0.1 + slope * X["w"]
    fitted = zoo.model(name).fit(X, y)
    assert_allclose(fitted.predict(X), y, atol=1e-10)
    assert 0 <= fitted.ssr_ < 1e-20
    with pytest.raises(ValueError, match="y is constant, or an exact"):
        zoo.infer(name, X, y)
    with pytest.raises(ValueError, match="y is constant, or an exact"):
        pvalue(name, X, y)


@every_kind
@pytest.mark.filterwarnings("ignore::sklearn_threshold.exceptions.SeparationWarning")
@pytest.mark.parametrize("kind", ["few rows", "constant", "mostly zero"])
def test_no_room_for_a_split(name, kind):
    X, y = zoo.data(
        (4 if "cox" in name else 5) if kind == "few rows" else 160, name=name
    )
    X["q"] *= {"few rows": 1, "constant": 0, "mostly zero": np.arange(len(X)) < 2}[kind]
    with pytest.warns(NoSplitWarning, match=rf"its {len(X)} sample.*Lower trim"):
        fitted = zoo.model(name).fit(X, y)
    assert fitted.thresholds_.shape == (0,) and np.isfinite(fitted.predict(X)).all()
    for infer in (zoo.infer, pvalue):
        with (
            warnings.catch_warnings(),
            pytest.raises(ValueError, match="no admissible split"),
        ):
            warnings.simplefilter("ignore", ThresholdWarning)
            infer(name, X, y)


@every_kind
@pytest.mark.parametrize(
    ("option", "value"),
    [
        ("trim", np.nan),
        ("trim", 0.6),
        ("trim", -1),
        ("trim", "7"),
        ("max_candidates", 1),
        ("candidates", []),
        ("candidates", [np.nan]),
        ("candidates", ["1"]),
        ("search_range", (1, 0)),
        ("search_range", 1),
        ("fit_intercept", "no"),
        ("threshold_variable", []),
        ("threshold_variable", 1.5),
        ("regressors", [9]),
    ],
)
def test_impossible_parameters(name, option, value):
    with pytest.raises(ValueError, match=option):
        zoo.model(name, **{option: value}).fit(*zoo.data(name=name))


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"level": 95}, "level must be a number strictly between 0 and 1"),
        ({"bonferroni": 0}, "bonferroni"),
        ({"method": "magic"}, "method must be one of"),
        ({"method": st.inference.Bootstrap("wild", n_resamples=10**12)}, "1,000,000"),
        (
            {"method": st.inference.Bootstrap("wild", block_size=5)},
            "needs scheme='block'",
        ),
        ({"cov_type": "HC0"}, "cov_type must be one of"),
        ({"max_lags": 2}, "'hac' only"),
        ({"cov_type": "hac", "max_lags": 160}, "from 0 to 159"),
        ({"estimator__omit": ["x"]}, "omit must map"),
        ({"estimator__omit": {2: ["x"]}}, "from 0 to 1"),
        ({"estimator__omit": {0: ["z"]}}, "column 'z', which has no coefficient"),
        (
            {"estimator__common": ["x", "w"], "estimator__common_intercept": True},
            "No coefficient can",
        ),
        (
            {"estimator__threshold_variable": None, "estimator__candidates": [0]},
            "one column",
        ),
    ],
)
def test_impossible_inference(settings, message):
    with pytest.raises(ValueError, match=message):
        st.ConfidenceSet(zoo.model("least squares")).set_params(**settings).fit(
            *zoo.data()
        )


@may_warn
@pytest.mark.parametrize(
    ("name", "method"), [p for p in zoo.PAIRS if p[1] in ("lr", "grid", "posterior")]
)
def test_a_set_at_the_edge_is_marked(name, method):
    X, _ = zoo.data()
    y = X["w"] + 0.1 * np.sin(np.arange(160)) + 50 * (X["q"] == X["q"].max())
    result = zoo.infer(
        name, X, y, method, regressors=["x"], level=0.9 if method == "grid" else 0.999
    )
    assert result.truncated_[-1, 1] and "runs into the trimming" in str(
        result.summary()
    )


@every_kind
def test_missing_values(name):
    X, y = zoo.data(name=name)
    expected = zoo.model(name).fit(X, y).predict(X)
    kinds = {"a": np.nan, "b": None, "c": pd.NA, "d": np.inf}
    X = X.assign(**kinds, text="a")
    fitted = zoo.model(name).fit(X, y)
    assert_array_equal(fitted.predict(X), expected)
    X = X.astype({"q": object, "w": object})
    for missing in kinds.values():
        X.loc[[1, 2], "q"], X.loc[5, "w"] = missing, missing
        for call in (lambda: zoo.model(name).fit(X, y), lambda: fitted.predict(X)):
            with pytest.raises(
                ValueError,
                match=r"2 \w+ \(\w+\) in column 'q'; 1 \w+ \(\w+\) in column 'w'",
            ):
                call()


@every_kind
def test_column_types_that_work(name):
    X, y = zoo.data(name=name)
    X = X.assign(x=X["x"].round(), w=1.0 * (X["w"] > 0))
    expected = zoo.model(name).fit(X, y).coef_
    for frame in (
        X.astype({"w": bool}),
        X.convert_dtypes(),
        X.astype({"w": bool}).convert_dtypes(dtype_backend="pyarrow"),
        pl.from_pandas(X.astype({"w": bool})),
        pl.from_pandas(X).cast({"x": pl.Decimal(10, 0)}),
    ):
        assert_allclose(zoo.model(name).fit(frame, list(y)).coef_, expected)


@every_kind
@pytest.mark.parametrize(
    ("convert", "message"),
    [
        (lambda X: X.assign(q=pd.qcut(X["q"], 5)), "column 'q' is categorical.*codes"),
        (lambda X: X.astype({"w": str}), "column 'w' holds numbers stored as text"),
        (lambda X: X.assign(q="a"), "column 'q' holds text.*Convert it"),
        (lambda X: X.assign(w=pd.Timedelta(1)), "column 'w' holds durations"),
        (lambda X: X.assign(w=1j), "Complex data"),
        (lambda X: X.assign(w=X["w"] * 1e200), "in column 'w'.*Rescale"),
        (lambda X: X.set_axis(list("qxwzvv"), axis=1), "two columns named 'v'"),
        (lambda X: X[:0], "0 sample"),
        (lambda X: X[:99], "each of the 99 rows"),
        (lambda X: pl.from_pandas(X).lazy(), "collect"),
        (sparse.csr_array, "sparse.*toarray"),
        (lambda X: X.rename(columns={"q": "Q"}), "Did you mean 'Q'"),
        (lambda X: X.rename(columns={"q": " q"}), "Did you mean ' q'"),
        (lambda X: X.rename(columns={"q": "other"}), "The names are 'other'"),
        (lambda X: X.set_axis(range(6), axis=1), "no column names"),
    ],
)
def test_columns_that_get_an_error(name, convert, message):
    X, y = zoo.data(name=name)
    with pytest.raises((TypeError, ValueError), match=message):
        zoo.model(name).fit(convert(X), y)


@every_model
@plain.at_limits
def test_likely_slips_are_pointed_out(name):
    X, y = zoo.data()
    with pytest.raises(ValueError, match="column 'q' is the response"):
        zoo.model(name).fit(X, X["q"])
    with pytest.raises(ValueError, match="y has the index of X in another order"):
        zoo.model(name).fit(X.sort_values("q"), y)
    with pytest.raises(ValueError, match=r"sample_weight takes the values.*X\['w'\]"):
        zoo.model(name).fit(X, y, "w")


@every_kind
def test_names_that_a_pipeline_changed_or_lost(name):
    renames = make_column_transformer((StandardScaler(), []), remainder="passthrough")
    with pytest.raises(ValueError, match="Did you mean 'remainder__"):
        make_pipeline(renames.set_output(transform="pandas"), zoo.model(name)).fit(
            *zoo.data(name=name)
        )
    with pytest.raises(ValueError, match="set_output"):
        make_pipeline(StandardScaler(), zoo.model(name)).fit(*zoo.data(name=name))


def test_an_integer_is_a_position_and_a_mask_is_missing():
    X, y = zoo.data()
    model = st.ThresholdRegressor(
        threshold_variable=0, regressors=[False, True, *[False] * 4]
    )
    expected = model.fit(X, y).threshold_
    assert model.fit(X.set_axis([5, 4, 3, 2, 1, 0], axis=1), y).threshold_ == expected
    assert model.fit(X.assign(id="text").to_numpy().tolist(), y).threshold_ == expected
    with pytest.raises(ValueError, match="missing"):
        model.fit(np.ma.masked_less(X.to_numpy(), -2), y)


@pytest.mark.parametrize(
    "read", [pd.read_csv, lambda file: pl.read_csv(file, infer_schema_length=None)]
)
@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda text: "\ufeff" + text.replace("\n", "\r\n"), None),
        (lambda text: text.replace("q,x", "q ,x"), "Did you mean 'q '"),
        (lambda text: text + ",,,,,,\n" * 2, "2 missing"),
        (
            lambda text: text + "Total,,,,,,1\n",
            "'q' holds text among its numbers, such as 'Total'",
        ),
        (
            lambda text: text + '"1,5",1,1,1,1,1,1\n',
            "'q' holds text such as '1,5'.*decimal comma",
        ),
        (lambda text: text.replace(",", ";"), "one column, .*separator"),
    ],
)
def test_files_as_people_save_them(read, spoil, message):
    X, y = zoo.data()
    frame = read(io.BytesIO(spoil(X.assign(y=y).to_csv(index=False)).encode()))
    model, response = zoo.model("least squares"), frame[frame.columns[-1]]
    if message is None:
        assert model.fit(frame, response).ssr_ == pytest.approx(
            zoo.model("least squares").fit(X, y).ssr_
        )
    else:
        with pytest.raises(ValueError, match=message):
            model.fit(frame, response)


@may_warn
@pytest.mark.parametrize(
    ("name", "method", "options"),
    dealt(
        [{"common": ["w"]}, {"omit": {0: ["w"]}}, {"candidates": [0.0, 0.7]}], zoo.PAIRS
    ),
)
def test_options_without_an_intercept(name, method, options):
    if not options.keys() <= zoo.MODELS[name].get_params().keys():
        options = {"candidates": [0.0]}
    X, y = zoo.data()
    weights = 1.0 + np.arange(160) % 3
    result = zoo.infer(name, X, y, method, weights, fit_intercept=False, **options)
    fitted = result.estimator_
    assert fitted.intercept_[0] == 0 and np.isfinite(result.parameter_bounds_).all()
    if name != "bayes":
        assert fitted.ssr_ == pytest.approx(weights @ (y - fitted.predict(X)) ** 2)


@any_pair
@plain.at_limits
def test_weights_are_precisions_and_zeros_drop_rows(name, method):
    X, y = zoo.data(180, name=name)
    weights = np.append(1.0 + np.arange(160) % 3, np.zeros(20))
    X.loc[170:, "x"] = np.nan
    expected = zoo.infer(name, X[:160], y[:160], method, weights[:160])
    result = zoo.infer(name, X, y, method, 1e6 * weights)
    assert_allclose(result.parameter_bounds_, expected.parameter_bounds_, atol=1e-7)
    if method == zoo.VALID.get(name, ["lr"])[0]:  # a test has no method
        assert_allclose(
            pvalue(name, X, y, sample_weight=1e6 * weights),
            pvalue(name, X[:160], y[:160], sample_weight=weights[:160]),
        )
    weights[3] = -1
    with pytest.raises(ValueError, match="row 3 has -1"):
        zoo.infer(name, X, y, method, weights)


@every_model
def test_a_summary_says_what_its_set_presumes(name):
    X, _ = zoo.data()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ThresholdWarning)
        result = zoo.infer(name, X, X["q"] ** 2 + np.sin(np.arange(160)))
    assert "presumes a threshold" in str(result.summary())


@any_pair
def test_the_callers_data_stay_as_they_are(name, method):
    X, y = zoo.data(name=name)
    positions = {
        "threshold_variable": 0,
        "regressors": [1, 2],
        "endogenous": [1],
        "entity": 5,
    }
    positions["instruments"] = [3 if name == "iv" else 4]
    options = {
        k: v for k, v in positions.items() if zoo.model(name).get_params().get(k)
    }
    arrays = [np.array(X), np.array(y), np.linspace(1, 2, 160)]
    copies = [array.copy() for array in arrays]
    zoo.infer(name, *arrays[:2], method, arrays[2], **options).predict_band(arrays[0])
    for array, copy in zip(arrays, copies, strict=True):
        assert_array_equal(array, copy)


@may_warn
@pytest.mark.parametrize("name", zoo.MODELS | zoo.VARIANTS)
def test_a_fit_that_is_interrupted_changes_nothing(name, monkeypatch):
    X, y = zoo.labelled_data()
    last_step = "_fit_regimes" if name == "split" else "_store"
    fresh, fitted = zoo.model(name), zoo.model(name).fit(X, y)
    expected, store = fitted.predict(X), getattr(type(fitted), last_step)

    def interrupt(self, *arguments):
        store(self, *arguments)
        raise KeyboardInterrupt

    monkeypatch.setattr(type(fitted), last_step, interrupt)
    for model in (fresh, fitted):
        with pytest.raises(KeyboardInterrupt):
            model.fit(X.assign(more=1), -y)
    assert_array_equal(fitted.predict(X), expected)
    with pytest.raises(NotFittedError):
        fresh.predict(X)


@may_warn
@every_variant
def test_a_variant_keeps_ties_together_in_any_order(name):
    X, y = zoo.labelled_data()
    X["q"] = (X["q"].rank() - 1) // 20
    order = np.random.default_rng(0).permutation(160)
    fitted = zoo.model(name).fit(X, y)
    assert not (fitted.regime_sizes_ % 20).any()
    shuffled = zoo.model(name).fit(X.iloc[order], y[order])
    assert_allclose(shuffled.predict(X), fitted.predict(X), atol=1e-5)


@may_warn
@every_variant
def test_a_variant_takes_other_column_types_and_leaves_them_as_they_are(name):
    X, y = zoo.labelled_data()
    X = X.assign(x=X["x"].round(), w=1.0 * (X["w"] > 0))
    given = X, y.copy(), np.linspace(1, 2, 160)
    copies = [each.copy() for each in given]
    expected = zoo.model(name).fit(*given).predict(X)
    for each, copy in zip(given, copies, strict=True):
        assert_array_equal(each, copy)
    X = X.astype({"w": bool})
    for frame in (X.convert_dtypes().astype({"kind": "category"}), pl.from_pandas(X)):
        fitted = zoo.model(name).fit(frame, list(y), given[2])
        assert_allclose(fitted.predict(frame), expected)


@may_warn
@pytest.mark.parametrize("name", zoo.MODELS | zoo.OUTCOMES | zoo.VARIANTS)
def test_incomplete_rows_are_refused_or_count_as_deleted(name):
    X, y = zoo.labelled_data(name=name)
    weights = 1.0 + np.arange(160) % 3
    expected = zoo.model(name).fit(X[20:], y[20:], weights[20:]).predict(X[20:])
    X.loc[:11, "x"], X.loc[12:19, "w"] = np.nan, np.nan
    with pytest.raises(ValueError, match=r"12 missing .* column 'x'|'w' has 8 missing"):
        zoo.model(name).fit(X, y)
    unweighted = zoo.model(name).fit(X, y, 1e6 * weights * (np.arange(160) >= 20))
    assert_allclose(unweighted.predict(X[20:]), expected, atol=1e-5)
    if name == "dynamic":  # what is left of a row is still an instrument
        X.loc[:19, ["q", "x", "w"]] = np.nan
    dropped = zoo.model(name, missing="drop").fit(X, y, weights)
    assert dropped.n_dropped_ == 20
    assert_allclose(dropped.predict(X[20:]), expected, atol=1e-5)
    if name != "logistic":
        assert np.isnan(dropped.predict(X)[:20]).all()


@may_warn
@pytest.mark.parametrize("name", [n for n in zoo.VARIANTS if "linear" not in n])
@pytest.mark.parametrize("n_nonzero", [0, 2])
def test_a_variant_without_room_for_a_split(name, n_nonzero):
    X, y = zoo.labelled_data()
    X["q"] *= np.arange(160) < n_nonzero
    with pytest.warns(NoSplitWarning, match=r"160 sample.*Lower trim"):
        fitted = zoo.model(name).fit(X, y)
    assert fitted.thresholds_.shape == (0,) and np.isfinite(fitted.predict(X)).all()
