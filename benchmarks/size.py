"""How often the tests reject, with and without a threshold."""

import itertools

import sklearn_threshold as st
from sklearn_threshold.datasets import make_threshold

from . import null_designs as d
from .common import REGRESSORS, Table, replicate

MODEL = st.ThresholdRegressor(threshold_variable=0, regressors=[1])


def rejections(n, effect, kind, regressor, times, /, **options):
    def trial(rng):
        errors = "normal" if kind == "tied q" else kind
        X, y = make_threshold(
            n, effect=effect, regressor=regressor, errors=errors, random_state=rng
        )
        if kind == "tied q":
            X[:, 0] = (2 * X[:, 0] + 0.5).round()
        return st.threshold_test(
            MODEL, X, y, n_resamples=199, random_state=rng, **options
        ).pvalue

    return f"{(replicate(trial, times) <= 0.05).mean():.3f}"


def default():
    kinds = ["normal", "heteroskedastic", "t", "tied q"]
    rows = [
        [REGRESSORS[regressor], n, "power" if effect else "size"]
        + [
            rejections(n, effect, kind, regressor, 1000 if effect else 4000)
            for kind in kinds
        ]
        for effect, regressor, n in itertools.product([0, 0.5], REGRESSORS, [100, 500])
    ]
    caption = (
        "Rejections by the default test at 5%: size from 4,000 samples, power against "
        "an effect of 0.5 from 1,000, each with 199 draws"
    )
    return Table(caption, ["", "n", "", *kinds], rows)


def recipes():
    options = {
        "Hansen (1996)": {"multiplier": "normal"},
        "Hansen (2000)": {"multiplier": "normal", "restudentize": True},
        "robust Wald": {"kind": "wald"},
        "jackknife": {"cov_type": "hc3"},
        "homoskedastic": {"cov_type": "homoskedastic"},
    }
    kinds = ["normal", "heteroskedastic"]
    rows = [
        [name]
        + [rejections(100, 0, kind, "independent", 1000, **each) for kind in kinds]
        for name, each in options.items()
    ]
    return Table(
        "Size of other recipes at 5% (n = 100, 1,000 samples)", ["", *kinds], rows
    )


HAC, F = {"cov_type": "hac"}, {"kind": "f"}


def _size_and_power(caption, designs, times):
    def rate(design, effect, count):
        def trial(rng):
            model, X, y, options = design(rng, effect)
            return st.threshold_test(
                model, X, y, n_resamples=99, random_state=rng, **options
            ).pvalue

        return f"{(replicate(trial, count) <= 0.05).mean():.3f}"

    rows = [
        [name, rate(design, 0, times), effect, rate(design, effect, times // 8)]
        for name, design, effect in designs
    ]
    caption += (
        f": rejections at 5%. Size is from {times:,} samples and power from "
        f"{times // 8:,}, each with 99 draws"
    )
    return Table(caption, ["", "size", "effect", "power"], rows)


def awkward():
    """The first, fifth and seventh designs are those that the method was built on."""

    def doubling(q, x):
        return 1 + (q > 0)

    def by_x(q, x):
        return abs(x)

    designs = [
        ("lognormal errors, n = 200", d.rows(200, d.lognormal), 0.5),
        ("chi-square(1) errors, n = 300", d.rows(300, d.chi_square), 0.4),
        (
            "exponential errors, x = q, n = 150",
            d.rows(150, d.exponential, x_is_q=True),
            1,
        ),
        (
            "exponential errors times abs(x), n = 200",
            d.rows(200, d.exponential, by_x),
            0.5,
        ),
        (
            "lognormal errors that double along q",
            d.rows(200, d.lognormal, doubling),
            0.7,
        ),
        (
            "normal errors times abs(q), x = q, n = 100",
            d.rows(100, d.normal, by_x, True),
            1,
        ),
        ("one instrument with F near 19, n = 300", d.instrumented(300, 0.25), 1),
        ("one instrument with F near 75, n = 300", d.instrumented(300, 0.5), 1),
    ]
    return _size_and_power("The default test on awkward errors", designs, 2000)


def serial():
    """The first design is the one that the method was built on."""

    def growing(t, x):
        return 0.5 + t

    skewed = {"ar": [0.5], "shocks": d.exponential}
    designs = [
        ("break date, AR(1) 0.6", d.dated(200, ar=[0.6]), 1),
        ("break date, independent errors", d.dated(200), 0.5),
        ("break date, AR(1) 0.9, n = 300", d.dated(300, ar=[0.9]), 2),
        ("break date, AR(1) 0.4, n = 60", d.dated(60, ar=[0.4]), 1.5),
        ("break date, ARMA(1, 1)", d.dated(200, ar=[0.5], ma=[0.5]), 1),
        ("break date, AR 0.6 at lag 4", d.dated(200, ar=[0, 0, 0, 0.6]), 1),
        (
            "break date, skewed AR(1) 0.5, a regressor",
            d.dated(200, d.JUMP, **skewed),
            1,
        ),
        (
            "break date, growing AR(1) 0.5, a regressor",
            d.dated(200, d.JUMP, growing, ar=[0.5]),
            1,
        ),
        ("kink in a trend, AR(1) 0.6", d.dated(200, d.KINK, ar=[0.6]), 1),
        ("q, x and errors AR(1) 0.8", d.persistent_q, 1),
        ("IV, all AR(1) 0.6", d.instrumented(200, 1, 0.6), 1),
        ("endogenous q, all AR(1) 0.6", d.instrumented(200, 1, 0.6, True), 1),
    ]
    return _size_and_power('cov_type="hac", with n = 200 unless stated', designs, 1600)


def panels():
    """Shapes are entities by periods, or the two numbers of clusters.

    The two-way test was chosen on designs like its first two.
    """
    designs = [
        ('"hac", 20 by 40, common shocks AR(1) 0.7', d.panel((20, 40), HAC, 0.7), 0.5),
        (
            '"hac", 10 by 60, q is time, AR(1) 0.5',
            d.panel((10, 60), HAC, 0.5, 0.5, q_is_time=True),
            0.7,
        ),
        (
            '"hac", 25 by 24, time effects, 20% missing',
            d.panel((25, 24), HAC, 0.6, 0.3, kept=0.8, time_effects=True),
            0.4,
        ),
        ("F, 60 by 5", d.panel((60, 5), F, loading=0), 0.5),
        (
            "F, 50 by 8, 30% missing, AR(1) 0.5",
            d.panel((50, 8), F, own=0.5, loading=0, kept=0.7),
            0.5,
        ),
        (
            "F, 60 by 5, noise in proportion to x",
            d.panel((60, 5), F, loading=0, scale=abs),
            0.5,
        ),
        ("two-way, 25 by 25, both matter", d.crossed(400, (25, 25), (0.3, 0.3)), 0.7),
        ("two-way, 20 by 40, neither matters", d.crossed(300, (20, 40), (0, 0)), 0.5),
        (
            "two-way, 20 by 50, unequal sizes",
            d.crossed(400, (20, 50), (0.2, 0.5), 2.5),
            0.7,
        ),
    ]
    return _size_and_power("Panels and two-way clusters", designs, 1200)


ALL = [default, recipes, awkward, serial, panels]
