import json
from pathlib import Path

import numpy as np
import pytest
from references.conjugate import Noise, Persistent
from scipy import integrate, stats

import pykernel as pk
from pykernel.bayes.joint import Joint
from pykernel.bayes.marginal import KERNELS, Marginal
from pykernel.optimize.domains import Space

ROOT = Path(__file__).parents[2]
DYNARE = json.loads(Path(__file__).with_name("dynare_priors.json").read_text("utf-8"))
GOOD = {"a": stats.uniform(-1, 2), "s": stats.gamma(2)}
FROZEN = [
    stats.beta(0.7, b=3, scale=2),
    stats.cauchy(1, 2),
    stats.expon(scale=1e-7),
    stats.gamma(a=3, loc=1, scale=1e6),
    stats.gengamma(1.2, -2),
    stats.halfcauchy(),
    stats.halfnorm(0, 3),
    stats.invgamma(3, 0, 2),
    stats.lognorm(0.4),
    stats.norm(-3, 0.1),
    stats.truncnorm(-1, 2, 5, 2),
    stats.uniform(2, 3),
    stats.weibull_min(0.8),
    stats.t(3),
    stats.weibull_max(2),
]


@pytest.mark.parametrize("name", DYNARE)
def test_log_priors_are_dynares(name):
    found = pk.models.from_mod(ROOT / name).log_prior(DYNARE[name]["points"])
    np.testing.assert_allclose(found, DYNARE[name]["log_prior"], rtol=0, atol=1e-8)


def test_a_users_prior_replaces_the_files_and_shifts_that_surprise_are_told():
    model = pk.models.from_mod(ROOT / "tests/bayes/shapes.mod")
    point = dict(zip(model.param_names, DYNARE["tests/bayes/shapes.mod"]["points"][0], strict=True))
    change = model.log_prior(point, {"g": stats.norm(0, 5)}) - model.log_prior(point)
    assert change == pytest.approx(stats.norm(0, 5).logpdf(point["g"]) - stats.norm(-1, 3).logpdf(point["g"]))
    assert model.log_prior(point | {"h": 0.99}) == -np.inf
    notes = " ".join(model.prior_predictive(1, size=1).notes)
    assert "Weibull prior of r is not shifted" in notes and "prior of l adds" in notes and "h (2.3%)" in notes


@pytest.mark.parametrize("given", FROZEN, ids=lambda x: x.dist.name)
def test_densities_are_scipys_and_the_coordinates_keep_their_mass(given):
    assert set(KERNELS) <= {x.dist.name for x in FROZEN}
    prior, x = Marginal("x", given), given.ppf(np.linspace(0.001, 0.999, 9))[:, None]
    np.testing.assert_allclose(prior.logpdf(x), given.logpdf(x[:, 0]), rtol=1e-11, atol=1e-11)
    np.testing.assert_allclose(prior.decode(prior.encode(x))[0], x, rtol=1e-9)
    z = np.linspace(*prior.encode(x)[[0, -1], 0], 2001)
    values, slopes = prior.decode(z[:, None])
    assert abs(integrate.simpson(np.exp(prior.logpdf(values) + slopes), x=z)) == pytest.approx(0.998)


@pytest.mark.parametrize("family", ["beta", "gamma", "inv_gamma1", "inv_gamma2", "normal", "weibull"])
@pytest.mark.parametrize(("mean", "sd"), [(0.5, 0.2), (0.9, 0.02), (2e-7, 3e-7)])
def test_helpers_have_their_mean_and_deviation(family, mean, sd):
    low = {} if family == "normal" else {"low": mean / 4}
    prior = getattr(pk.priors, family)(mean, sd, **low)
    np.testing.assert_allclose([prior.mean(), prior.std()], [mean, sd], rtol=1e-8)


@pytest.mark.skipif(not hasattr(stats, "Mixture"), reason="SciPy is older than its new distributions")
def test_scipys_newer_distributions():
    parts = stats.Mixture([stats.Uniform(a=-0.9, b=-0.5), stats.Uniform(a=0.2, b=0.4)], weights=[0.5, 0.5])
    priors = {"a": parts, "s": stats.exp(stats.Normal(mu=0, sigma=0.5))}
    expected = np.log(2.5) + stats.lognorm(0.5).logpdf(2)
    assert Persistent().log_prior([0.3, 2], priors) == pytest.approx(expected)
    assert Persistent().prior_predictive(1, priors).params["a"].mean() == pytest.approx(-0.2, abs=0.07)


SCALE = np.array([[2, 0.5, 0], [0.5, 1, -0.2], [0, -0.2, 3]])
MATRICES = [
    stats.invwishart(7, SCALE),
    stats.wishart(6, SCALE),
    pk.priors.covariance([stats.gamma(6), stats.lognorm(0.3), stats.gamma(9, 0, 0.1)], eta=2.5),
]


@pytest.mark.parametrize("given", MATRICES)
def test_a_matrix_priors_draws_have_its_density(given, rng):
    joint = Joint(Space([domain := pk.Covariance("V", 3)]), {"V": given})
    theta = joint.draw(4000, rng)
    if hasattr(given, "logpdf"):
        np.testing.assert_allclose(
            joint.logpdf(theta[:5]), [given.logpdf(x[domain.positions]) for x in theta[:5]]
        )
    np.testing.assert_allclose(joint.decode(z := joint.encode(theta))[0], theta, rtol=1e-8, atol=1e-10)
    wide = stats.multivariate_t(z.mean(axis=0), np.cov(z.T), df=6, seed=rng)
    points, volume = joint.decode(trials := wide.rvs(40_000))
    with np.errstate(all="ignore"):
        weights = np.exp(joint.logpdf(points) + volume - wide.logpdf(trials))
    assert weights.mean() == pytest.approx(1, abs=0.02)
    gaps = (weights @ (trials - z.mean(axis=0)) ** 2 / weights.sum()) / z.var(axis=0)
    np.testing.assert_allclose(gaps, 1, atol=0.12)


def test_slopes_through_the_coordinates(rng):
    space = Space([pk.Parameter("a", 0, 1), pk.Covariance("V", 3), pk.Parameter("b"), pk.Deviation("s")])
    joint = Joint(space, {"a": stats.beta(2, 3), "V": MATRICES[2], "s": stats.gamma(2)}, {"b": 1})
    z, gradient = joint.encode(joint.draw(3, rng)), rng.standard_normal((3, 9))

    def height(z):
        theta, volume = joint.decode(z)
        return joint.logpdf(theta) + volume + (theta * gradient).sum(axis=1)

    expected = [(height(z + step) - height(z - step)) / 2e-6 for step in 1e-6 * np.eye(8)]
    np.testing.assert_allclose(joint.pull(z, gradient, True), np.transpose(expected), rtol=1e-5, atol=1e-6)


def test_log_prior_over_batches_and_with_fixed_values():
    model = Persistent()
    found = model.log_prior({"a": [[0.5, 2.0]], "s": [[1.0], [-1.0]]}, GOOD)
    np.testing.assert_allclose(found, [[np.log(0.5) - 1, -np.inf], [-np.inf, -np.inf]])
    assert model.log_prior({"s": 1.0}, GOOD, fixed={"a": 0.1}) == pytest.approx(-1)
    changing = dict(GOOD)
    for width in (2, 4):
        changing["a"] = stats.uniform(-1, width)
        assert model.log_prior([0.5, 1], changing) == pytest.approx(-np.log(width) - 1)
    each = {"V11": stats.expon(), "V22": stats.expon(), "V12": stats.norm()}
    assert np.isfinite(Noise().log_prior([[1, 1, 0.5], [1, 1, 1.5]], each)).tolist() == [True, False]


def test_the_prior_predictive_leaves_out_and_counts_what_has_no_solution():
    found = Persistent().prior_predictive(40, {"a": stats.uniform(0, 1.25)}, size=2000, fixed={"s": 2})
    assert found.data.shape == (2000, 40, 1) and found.params["a"].max() < 1
    assert found.unsolved == pytest.approx(0.2, abs=0.03) and "not renormalised" in found.notes[0]
    shocks = found.data[:, 1:, 0] - found.params[["a"]].to_numpy() * found.data[:, :-1, 0]
    assert shocks.std() == pytest.approx(2, rel=0.02)


class Flat(stats.rv_continuous):
    def _pdf(self, x):
        return np.ones_like(x)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"sigma": stats.norm()}, "priors names 'sigma'"),
        ({"s": None}, "no prior for 's'"),
        ({"s": stats.uniform(0, np.inf)}, "prior of s.*improper"),
        ({"a": stats.norm(0, np.inf)}, "prior of a.*improper"),
        ({"s": stats.gamma(-1)}, "prior of s.*improper"),
        ({"s": stats.invgamma(0)}, "prior of s.*improper"),
        ({"s": Flat(a=0)()}, "prior of s.*improper"),
        ({"s": stats.uniform(-2, 1)}, "prior of s.*outside its domain"),
        ({"s": stats.norm(0, 1)}, "50% of the prior of s.*outside its domain"),
        ({"s": stats.poisson(3)}, "prior of s is discrete"),
        ({"s": stats.gamma}, "prior of s must be frozen"),
        ({"s": 1.0}, "prior of s must be a distribution"),
        ({"a": stats.norm([0, 1], 1)}, "prior of a must be one distribution"),
        ({"a": stats.multivariate_normal([0, 0])}, "prior of a must be a distribution of one number"),
        ({"a": stats.uniform(1.1, 1)}, "prior of 'a', 's' has no solution anywhere.*non-stationary"),
    ],
)
def test_a_bad_prior_is_named(change, message):
    priors = {name: x for name, x in (GOOD | change).items() if x is not None}
    with pytest.raises(ValueError, match=message):
        Persistent().posterior(np.arange(5.0) % 2, priors)


@pytest.mark.parametrize(
    ("priors", "fixed", "message"),
    [
        ({"V": stats.gamma(2)}, None, "V is a covariance matrix"),
        ({"V": MATRICES[0]}, None, "prior of V is for a matrix of size 3"),
        ({"V": MATRICES[2]}, None, "prior of V has 3 deviations"),
        ({"V": stats.invwishart(4, np.eye(2))}, {"V12": 0}, "'V12' cannot be fixed"),
        ([stats.norm()], None, "must map"),
    ],
)
def test_a_bad_matrix_prior_is_named(priors, fixed, message):
    with pytest.raises(ValueError, match=message):
        Noise().log_prior([1, 1, 0], priors, fixed=fixed)


def test_a_files_improper_prior_is_named_only_when_it_is_used(tmp_path):
    path = tmp_path / "wide.mod"
    path.write_text(
        "var y; varexo e; parameters a; a = 0.5; model(linear); y = a*y(-1) + e; end; shocks; var e = 1; end;"
        "varobs y; estimated_params; a, beta_pdf, 0.5, 0.6; end;",
        "utf-8",
    )
    model = pk.models.from_mod(path)
    with pytest.raises(ValueError, match=r"prior of a is improper.*below 0\.5"):
        model.log_prior([0.5])
    assert model.log_prior([0.5], {"a": stats.uniform()}) == 0


def level(tmp_path, line, then="", **options):
    """A file that estimates the mean of unit noise."""
    (path := tmp_path / "level.mod").write_text(
        "var y; varexo e; parameters a; a = 0; model(linear); y = a + e; end; shocks; var e = 1; end;"
        f"varobs y; estimated_params; {line}; end;\n{then}",
        "utf-8",
    )
    return pk.models.from_mod(path, **options)


def check_cut(model, y, low, high):
    """Under a standard normal prior that is cut to [low, high]. Returns the notes."""
    post, after = model.posterior(y, ess=300), stats.norm(y.sum() / (len(y) + 1), (len(y) + 1) ** -0.5)
    exact = stats.multivariate_normal(cov=1 + np.eye(len(y))).logpdf(y) + np.log(
        after.cdf(high) - after.cdf(low)
    )
    assert post.log_marginal_likelihood == pytest.approx(exact, abs=5 * post.log_marginal_likelihood_se)
    assert low <= post.params["a"].min() and post.params["a"].max() <= high
    return " ".join(post.notes)


@pytest.mark.parametrize(
    "then", ["estimation(prior_trunc=0.1);", "options_.prior_trunc = 1e-1;\nestimation;"]
)
def test_prior_trunc_cuts_the_draws_and_not_the_density(tmp_path, then):
    model = level(tmp_path, "a, normal_pdf, 0, 1", then)
    assert "not applied" not in " ".join(model.notes).lower()
    assert model.log_prior([2.0]) == pytest.approx(stats.norm.logpdf(2))
    assert "a (20%)" in check_cut(model, np.array([1.0, 2, 1.5]), *stats.norm.ppf([0.1, 0.9]))


def test_draws_that_press_on_dynares_default_cut_are_told(tmp_path):
    y, end = np.array([8.0, 9, 10]), stats.norm.isf(1e-10)
    assert "press on an end" in check_cut(level(tmp_path, "a, normal_pdf, 0, 1"), y, -end, end + 1e-6)
    free = level(tmp_path, "a, normal_pdf, 0, 1", "estimation(prior_trunc=0);")
    assert "press" not in check_cut(free, y, -np.inf, np.inf)


def test_a_files_bounds_cut_its_priors_but_as_written_only_its_fits(tmp_path):
    y, line = np.array([1.0, 2, 0]), "a, 0, -0.5, 0.5, normal_pdf, 0, 1"
    assert "its draws pass them" in check_cut(level(tmp_path, line), y, -0.5, 0.5)
    written = level(tmp_path, line, "estimation;", as_written=True)
    assert "do not hold the draws" in check_cut(written, y, -np.inf, np.inf)
    post = written.posterior(y, ess=50)
    assert post.mode["a"] == pytest.approx(0.75, abs=1e-3) and written.fit(y).params["a"] == pytest.approx(
        0.5
    )
    assert post.forecast(1).predicted_mean.to_numpy().item() == pytest.approx(0.75, abs=0.12)
    post.save(tmp_path / "post.json")
    assert pk.load(tmp_path / "post.json").params.equals(post.params)
