import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn import clone, config_context
from sklearn.compose import TransformedTargetRegressor, make_column_transformer
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import GridSearchCV, GroupKFold
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import PowerTransformer, StandardScaler, TargetEncoder

from sklearn_threshold import (
    ConfidenceSet,
    ThresholdRegressor,
    continuity_test,
    sequential_test,
    threshold_test,
)
from sklearn_threshold.plot import RegimeDisplay

from .. import plain, zoo

WEIGHTS, GROUPS = np.linspace(1, 2, 96), np.arange(96) // 4


def bare():
    return ThresholdRegressor(
        threshold_variable="gdp60", regressors=plain.GROWTH, trim=0.2
    )


def pipeline(last=None):
    scale = make_column_transformer(
        (StandardScaler(), plain.GROWTH),
        remainder="passthrough",
        verbose_feature_names_out=False,
    ).set_output(transform="pandas")
    return Pipeline(
        [("scale", scale), ("skip", "passthrough"), ("model", last or bare())]
    )


WRAPPED = {
    "pipeline": lambda X, y: pipeline(),
    "search": lambda X, y: GridSearchCV(
        pipeline(), {"model__trim": [0.2]}, cv=GroupKFold(2)
    ),
    "inner search": lambda X, y: pipeline(
        GridSearchCV(bare(), {"trim": [0.2]}, cv=GroupKFold(2))
    ),
    "search for the last step": lambda X, y: GridSearchCV(
        pipeline("passthrough"), {"model": [bare()]}, scoring="r2", cv=GroupKFold(2)
    ),
    "search past another estimator": lambda X, y: GridSearchCV(
        pipeline(LinearRegression()), {"model": [bare()]}, cv=GroupKFold(2)
    ),
    "target around a search": lambda X, y: TransformedTargetRegressor(
        GridSearchCV(pipeline(), {}, cv=GroupKFold(2))
    ),
    "search around a target": lambda X, y: GridSearchCV(
        pipeline(TransformedTargetRegressor(bare())), {}, cv=GroupKFold(2)
    ),
    "frozen": lambda X, y: FrozenEstimator(bare().fit(X, y, WEIGHTS)),
    "frozen pipeline": lambda X, y: FrozenEstimator(
        pipeline().fit(X, y, model__sample_weight=WEIGHTS)
    ),
}


@pytest.mark.filterwarnings("ignore:.*sample_weight:UserWarning")
@pytest.mark.parametrize("wrap", **plain.each(WRAPPED))
def test_wrappers_give_the_bare_result(growth, wrap):
    X, y = growth
    expected = ConfidenceSet(bare()).fit(X, y, WEIGHTS, GROUPS)
    result = ConfidenceSet(wrap(X, y)).fit(X, y, WEIGHTS, GROUPS)
    assert_array_equal(result.threshold_bounds_, expected.threshold_bounds_)
    assert_array_equal(result.transform(X), expected.transform(X))
    assert_allclose(
        result.predict_band(X, reference=X.iloc[3]),
        expected.predict_band(X, reference=X[3:4]),
        atol=1e-10,
    )
    assert_array_equal(result.feature_names_in_, X.columns)
    assert result.n_features_in_ == 6


def test_metadata_routing_and_the_note_on_tuning(growth):
    with config_context(enable_metadata_routing=True):
        result = ConfidenceSet(WRAPPED["search"](*growth)).fit(*growth, groups=GROUPS)
    assert "holds the tuned parameters" in str(result.summary())


def test_the_estimator_is_left_unfitted(growth):
    model = bare()
    result = ConfidenceSet(model).set_output(transform="pandas")
    assert list(result.fit_transform(*growth).columns) == ["regime_0", "regime_1"]
    assert not hasattr(model, "coef_")


@pytest.mark.filterwarnings("ignore::FutureWarning")
@pytest.mark.parametrize("searched", [False, True])
@pytest.mark.parametrize(
    "step", [TargetEncoder(shuffle=False), StandardScaler(copy=False)], ids=repr
)
def test_inference_sees_what_the_pipeline_trains_on(step, searched):
    X, y, _ = plain.simulate(200)
    X = (3 + 5 * X).round()
    given, last = X.copy(), ThresholdRegressor(threshold_variable=0)
    model = make_pipeline(step, last)
    model = GridSearchCV(model, {}, cv=2) if searched else model
    trained = clone(step).fit_transform(X.copy(), y)
    result = ConfidenceSet(model).fit(X, y)
    assert_allclose(result.parameters_, ConfidenceSet(last).fit(trained, y).parameters_)
    assert_allclose(
        result.estimator_.predict(X.copy()),
        clone(model).fit(X.copy(), y).predict(X.copy()),
    )
    assert threshold_test(model, X, y).statistic == pytest.approx(
        threshold_test(last, trained, y).statistic
    )
    assert_array_equal(X, given)


def test_groups_may_serve_the_splitter_alone(growth):
    search, options = WRAPPED["inner search"](*growth), {"cov_type": "robust"}
    result = ConfidenceSet(search, **options).fit(*growth, groups=GROUPS)
    assert_array_equal(
        result.threshold_bounds_, ConfidenceSet(bare()).fit(*growth).threshold_bounds_
    )
    test = threshold_test(search, *growth, groups=GROUPS, **options)
    assert test.statistic == pytest.approx(threshold_test(bare(), *growth).statistic)


def test_refusals(growth):
    X, y = growth
    with pytest.raises(TypeError, match="threshold estimator.*LinearRegression"):
        ConfidenceSet(LinearRegression()).fit(X, y)
    with pytest.raises(TypeError, match="threshold estimator"):
        ConfidenceSet(FrozenEstimator(LinearRegression().fit(X, y))).fit(X, y)
    with pytest.raises(TypeError, match="the search chose LinearRegression"):
        ConfidenceSet(GridSearchCV(pipeline(), {"model": [LinearRegression()]})).fit(
            X, y
        )
    with pytest.raises(TypeError, match="got TransformedTargetRegressor"):
        ConfidenceSet(TransformedTargetRegressor()).fit(X, y)
    with pytest.raises(ValueError, match="refit=False"):
        ConfidenceSet(GridSearchCV(bare(), {"trim": [0.2]}, refit=False)).fit(X, y)
    with pytest.raises(ValueError, match="data that it was fitted on"):
        ConfidenceSet(FrozenEstimator(bare().fit(X[:80], y[:80]))).fit(X, y)
    with pytest.raises(ValueError, match="reference must be one row"):
        ConfidenceSet(bare()).fit(X, y).predict_band(X, reference=X)


@pytest.mark.parametrize("is_frozen", [False, True])
def test_a_transformed_target_gives_the_results_of_its_transform(growth, is_frozen):
    X, y = growth
    raw = np.exp(y)
    inner = bare().set_params(prediction="plain")
    wrapper = TransformedTargetRegressor(inner, func=np.log, inverse_func=np.exp)
    own = clone(wrapper).fit(X, raw)
    wrapper = FrozenEstimator(own) if is_frozen else wrapper
    result, expected = (
        ConfidenceSet(wrapper).fit(X, raw),
        ConfidenceSet(bare()).fit(X, y),
    )
    assert_allclose(result.parameter_bounds_, expected.parameter_bounds_)
    assert_allclose(result.estimator_.predict(X), own.predict(X))
    assert_allclose(result.predict_band(X), np.exp(expected.predict_band(X)))
    assert f"transformed {y.name}" in str(result.summary())
    for test in (threshold_test, sequential_test, continuity_test):
        ours, plainly = (
            test(model, X, response, n_resamples=39, random_state=0)
            .summary()
            .to_frame()
            for model, response in ((wrapper, raw), (bare(), y))
        )
        assert_allclose(ours["statistic"], plainly["statistic"])
    ours, plainly = (
        RegimeDisplay.from_confidence_set(each, X, response)._panels[0][0][0].points[1]
        for each, response in ((result, raw), (expected, y))
    )
    assert_allclose(ours, plainly)


def test_a_band_follows_the_inverse_transform(growth):
    X, y = growth
    falling = TransformedTargetRegressor(
        bare(), func=np.negative, inverse_func=np.negative
    )
    assert_allclose(
        ConfidenceSet(falling).fit(X, y).predict_band(X),
        ConfidenceSet(bare()).fit(X, y).predict_band(X),
    )
    learnt = TransformedTargetRegressor(bare(), transformer=PowerTransformer())
    low, high = ConfidenceSet(learnt).fit(X, y).predict_band(X).T
    assert ((low < learnt.fit(X, y).predict(X)) & (learnt.predict(X) < high)).all()
    root = TransformedTargetRegressor(bare(), func=np.sqrt, inverse_func=np.square)
    with pytest.raises(ValueError, match="band of row .* turns back"):
        ConfidenceSet(root).fit(X, y**2).predict_band(X)


def test_feature_names_out_checks_its_input(growth):
    X, y = growth
    result = ConfidenceSet(pipeline()).fit(X, y)
    assert list(result.get_feature_names_out(X.columns)) == ["regime_0", "regime_1"]
    with pytest.raises(ValueError, match="not equal to feature_names_in_"):
        result.get_feature_names_out(X.columns[::-1])
    result = ConfidenceSet(ThresholdRegressor(threshold_variable=4)).fit(
        X.to_numpy(), y
    )
    with pytest.raises(ValueError, match="should have length"):
        result.get_feature_names_out(["a"])


def test_the_note_gives_the_tuned_values():
    grid = {"trim": np.array([0.1 + 0.2]), "regressors": [["x"]]}
    search = GridSearchCV(zoo.model("least squares"), grid, cv=2)
    summary = ConfidenceSet(search).fit(*zoo.data()).summary()
    assert "parameters (regressors=['x'], trim=0.3) as" in " ".join(
        str(summary).split()
    )
