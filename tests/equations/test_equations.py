"""`Equations`, and that a model written so has all that the built-in ones have."""

import pickle

import numpy as np
import pytest
from scipy import stats

import pykernel as pk
from pykernel import Covariance, Deviation, Parameter
from pykernel.models import Equations

TRUTH = {"r": 0.25, "rho": 0.6, "level": 1.0, "sd_e": 1.0, "sd_u": 0.5}


def asset(**options):
    return Equations(
        """
        price = beta*price(+1) + dividend + u    # a comment
        dividend = level + persistence*(dividend(-1) - level)
            + e
        """,
        ["price", "dividend"],
        [
            Parameter("r", 0, 1, start=0.2),
            Parameter("rho", 0, 1),
            Parameter("level", start=0.8),
            Deviation("sd_e"),
            Deviation("sd_u"),
        ],
        {"e": "sd_e*sqrt(dt)", "u": "sd_u"},
        define={"beta": "1/(1 + r)^dt", "persistence": "rho^dt"},
        **options,
    )


@pytest.fixture(scope="module")
def data():
    return asset().simulate(TRUTH, 300, rng=0)


@pytest.fixture(scope="module")
def result(data):
    return asset().fit(data)


def test_the_likelihood_is_the_closed_form_with_the_steady_state_as_mean(data):
    price, dividend = data.T - [[5], [1]]
    expected = (
        stats.norm.logpdf(price - dividend / (1 - 0.8 * 0.6), scale=0.5).sum()
        + stats.norm.logpdf(dividend[1:] - 0.6 * dividend[:-1]).sum()
        + stats.norm.logpdf(dividend[0], scale=1.25)
    )
    assert asset().loglike(TRUTH, data) == pytest.approx(expected, abs=1e-9)
    means = {"mean.price": 5, "mean.dividend": 1, "level": 77}
    assert asset(trend="c").loglike(TRUTH | means, data) == pytest.approx(expected, abs=1e-9)
    assert asset(trend="c").calibration[["mean.price", "mean.dividend"]].tolist() == pytest.approx([4.8, 0.8])


def test_derived_parameters_follow_and_get_standard_errors(result):
    r = result.params["r"]
    assert result.derived.loc["beta"].tolist() == pytest.approx(
        [1 / (1 + r), result.bse["r"] / (1 + r) ** 2], rel=1e-5
    )


@pytest.mark.parametrize("method", ["exact", "whittle", "conditional", "gmm"])
def test_every_criterion_and_every_method_of_its_result(data, method):
    result = asset().fit(data, method)
    assert result.converged
    assert ((result.params - list(TRUTH.values())).abs() < 4 * result.bse).all()
    assert "sd_u" in str(result.summary())
    assert result.impulse_responses(3)["dividend", "e"].tolist() == pytest.approx(
        result.params["rho"] ** np.arange(4)
    )
    assert result.forecast(200).predicted_mean["dividend"].iloc[-1] == pytest.approx(result.params["level"])
    np.testing.assert_allclose(result.smooth().predicted_mean, data, atol=1e-8)
    assert result.resid.std().tolist() == pytest.approx([1, 1], abs=0.15)


@pytest.mark.long
def test_parameters_follow_the_clock_and_means_the_sampling():
    model = asset(N=4, sampling=["point", "sum"])
    assert model.solve(TRUTH).rules.loc["dividend(-1)", "dividend"] == pytest.approx(0.6**0.25)
    sample = model.simulate(TRUTH, 2000, rng=0)
    assert sample.mean(axis=0) == pytest.approx([1 / (1 - 0.8**0.25), 4], rel=0.1)
    profile = pk.timing_profile(model, sample[:400], N=[1, 2, 4, 12])
    assert profile.best.model.N == 4


@pytest.mark.long
def test_monte_carlo():
    study = pk.monte_carlo(asset(), TRUTH, nobs=200, reps=40, rng=0)
    assert study.converged.all()
    assert study.params.mean().to_dict() == pytest.approx(TRUTH, rel=0.1)
    assert (study.params.std() / study.bse.mean()).between(0.6, 1.5).all()


def test_the_identification_report_sees_the_means(result):
    assert "rank 5 of 5" in str(result.identification)


@pytest.mark.parametrize("scale", [1e-7, 1e7])
def test_the_data_may_be_in_any_units(data, scale):
    base, scaled = (asset(trend="c").fit(data * c, fixed={"level": 0}) for c in (1, scale))
    assert scaled.llf == pytest.approx(base.llf - data.size * np.log(scale), abs=1e-5)
    assert scaled.params["sd_e"] == pytest.approx(base.params["sd_e"] * scale, rel=1e-4)


def test_a_parameter_in_no_equation_is_named(data):
    model = asset()
    result = model.replace(parameters=[*model.parameters, Parameter("idle")]).fit(data)
    assert result.bse.index[result.bse.isna()].tolist() == ["idle"]
    assert any("Flat direction" in note and "idle" in note for note in result.notes)


def test_more_series_than_shocks_is_named():
    model = Equations("x = 0.5*x(-1) + e; y = 2*x", ["x", "y"], [], ["e"])
    with pytest.raises(ValueError, match="series 'y' is redundant"):
        model.loglike([], np.ones((5, 2)))


def test_correlated_shocks_and_measurement_errors():
    model = Equations(
        "x = e; y = u; z = 0.5*z(-1) + e",
        ["x", "y", "z"],
        [Parameter("c", -1, 1)],
        {"e": 2, "u": 3},
        errors={"x": 0.5, "y": "2*c", "z": 0.1},
        correlations={("u", "e"): "c", ("x", "y"): -0.2},
    )
    expected = [[4.25, 3 - 0.1, 4], [3 - 0.1, 10, 3], [4, 3, 4 / 0.75 + 0.01]]
    np.testing.assert_allclose(model.autocov([0.5], 1)[0], expected)
    assert model.shocks == ("e", "u", "error.x", "error.y")


def test_models_and_results_pickle_small(data, result):
    blob = pickle.dumps(result.model)
    assert len(blob) < 6000
    assert pickle.loads(blob).loglike(TRUTH, data) == result.model.loglike(TRUTH, data)
    assert pickle.loads(pickle.dumps(result)).derived.equals(result.derived)


def test_the_solution_in_tables():
    solution = asset().solve(TRUTH)
    gain = 1 / (1 - 0.48)
    np.testing.assert_allclose(solution.rules, [[0.6 * gain, 0.6], [gain, 1], [1, 0]], atol=1e-14)
    assert solution.rules.index.tolist() == ["dividend(-1)", "e", "u"]
    assert solution.steady_state.tolist() == pytest.approx([5, 1])
    assert solution.roots.tolist() == pytest.approx([0.6, 1.25])
    variance = (gain * 1.25) ** 2 + 0.25
    assert solution.moments(1).loc["price"].tolist() == pytest.approx(
        [5, variance**0.5, 0.6 * (1 - 0.25 / variance)]
    )
    assert solution.variance_decomposition().loc["price", "u"] == pytest.approx(0.25 / variance)
    assert solution.correlations().loc["price", "dividend"] == pytest.approx((1 - 0.25 / variance) ** 0.5)
    assert "1 root outside the unit circle for 1 forward-looking variable" in repr(solution)


def test_a_drifting_level_leaves_the_other_means_known():
    solution = Equations("g = 1 + 0.5*g(-1) + e; y = y(-1) + g", "g", [], "e").solve()
    np.testing.assert_allclose(solution.steady_state, [2, np.nan])


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("-2^2 + 2^-1 + 2**3", 4.5),
        ("8/4/2 - 1 - -3", 3),
        ("1d1 + .5 + 2. + 1E-1", 12.6),
        ("(2 > 1) + 2*(2 <= 1) + 4*(2 >= 2) + 8*(1 != 1) + 16*(1 == 1) + 32*(1 < 2)", 53),
        ("ln(exp(2)) + log10(1000) + sign(-3) + max(1, min(5, 2)) + cbrt(8)", 8),
        ("normcdf(1.5, 0.5, 2) + normpdf(0.3)", stats.norm.cdf(0.5) + stats.norm.pdf(0.3)),
        ("sum(i = 1:3, sum(j = i:3, j)) + sum(i = 1:0, 5)", 14),
    ],
)
def test_arithmetic(text, value):
    assert Equations(f"y = ({text})*e", "y", [], "e").solve().rules.loc["e", "y"] == pytest.approx(value)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("y = alpha*y(-1) + e", "1 equation for 2 variables: 'y', 'alpha'"),
        ("y = N + e; N = y(-1)", "'N' stands for the clock"),
        ("y = z + e", "1 equation for 2 variables: 'y', 'z'"),
        ("y = y(-a) + e", "whole number that is not estimated"),
        ("y = y(-0.5) + e", "whole number"),
        ("y = a(1 - a)*y(-1) + e", "whole number"),
        ("y = a(3)*y(-1) + e", r"a product needs its \*"),
        ("y = 2^3^2*e", "needs brackets"),
        ("y = (e", "a bracket is open"),
        ("y = e/0", "not a finite number"),
        ("y = e; 1 = a", "no variable"),
        ("y = y(-2000) + e", "limit of 1,000 periods"),
        (
            "y = x(-999) + x(+999) + e; x = z(-999) + z(+999); z = y(-999) + y(+999)",
            "limit of 5,000 variables",
        ),
        ("y = sum(s = 1:1e9, e)", "limit of 500,000 terms"),
        ("y = __import__('os').system('x')", "cannot read"),
    ],
)
def test_equations_that_are_refused(text, message):
    with pytest.raises(ValueError, match=message):
        Equations(text, "y", [Parameter("a")], "e")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"equations": 3}, "must be text"),
        ({"series": ["e"]}, "must be among the model's variables"),
        ({"parameters": {"a": 1}}, "list of Parameter"),
        ({"shocks": []}, "2 variables"),
        ({"shocks": ["e", "a"]}, "given twice: 'a'"),
        ({"shocks": {"e": "b"}}, "deviation of e: 'b' is not declared"),
        ({"define": {"two words": 1}}, "letters, digits"),
        ({"define": {"b": [1]}}, "number or text"),
        ({"errors": {"z": 1}}, "errors names 'z'"),
        ({"correlations": {("e", "y"): 0.5}}, "no pair"),
        ({"cov": "V", "parameters": [Parameter("a"), Covariance("V", 2)]}, "Covariance of size 1"),
    ],
)
def test_arguments_that_are_refused(change, message):
    arguments = {
        "equations": "y = a*y(-1) + e",
        "series": ["y"],
        "parameters": [Parameter("a")],
        "shocks": ["e"],
    }
    with pytest.raises(ValueError, match=message):
        Equations(**arguments | change)
