import pickle

import numpy as np
import pandas as pd
import pytest
from references.hac import long_run
from scipy import optimize

import pykernel as pk

START = {"a": 0, "b": 0}


@pytest.fixture(scope="module")
def iv():
    rng = np.random.default_rng(1)
    Z = np.column_stack([np.ones(300), rng.normal(size=(300, 3))])
    e = np.convolve(rng.normal(size=301), [1, 0.6], "valid") * (1 + Z[:, 1] ** 2 / 2)
    X = np.column_stack([Z[:, 0], Z[:, 1:].sum(axis=1) + e / 2 + rng.normal(size=300)])
    return X @ [1, 2] + e, X, Z


def errors(p, data):
    y, X, Z = data
    return Z * (y - X @ [p.a, p.b])[:, None]


def closed_form(data, W):
    """The estimates, the means, their slopes and S."""
    y, X, Z = data
    D = Z.T @ X / len(y)
    b = np.linalg.solve(D.T @ W @ D, D.T @ W @ Z.T @ y / len(y))
    f = Z * (y - X @ b)[:, None]
    return b, f.mean(axis=0), D, long_run(f, 4)


def test_given_weights_are_two_stage_least_squares_with_a_sandwich(iv):
    W = np.linalg.inv(iv[2].T @ iv[2] / 300)
    b, g, D, S = closed_form(iv, W)
    fit, bread = pk.gmm(errors, iv, START, weights=W, hac_lags=3), np.linalg.solve(D.T @ W @ D, D.T @ W)
    np.testing.assert_allclose(fit.params, b, rtol=1e-8)
    np.testing.assert_allclose(fit.cov_params(), bread @ S @ bread.T / 300, rtol=1e-6)
    assert fit.objective == pytest.approx(g @ W @ g)
    M = np.eye(4) - D @ bread  # Newey (1985)
    assert fit.j_test().statistic == pytest.approx(300 * g @ np.linalg.pinv(M @ S @ M.T, 1e-10) @ g, rel=1e-6)


@pytest.mark.parametrize(("weights", "steps"), [("two-step", 1), ("iterated", 50)])
def test_efficient_weights_match_the_closed_form(iv, weights, steps):
    b, g, D, S = closed_form(iv, np.eye(4))
    for _ in range(steps):
        b, g, D, S = closed_form(iv, W := np.linalg.inv(S))
    fit = pk.gmm(errors, iv, START, weights=weights, hac_lags=3)
    np.testing.assert_allclose(fit.params, b, rtol=1e-6)
    np.testing.assert_allclose(fit.cov_params(), np.linalg.inv(D.T @ W @ D) / 300, rtol=1e-4)
    assert fit.j_test()[::2] == pytest.approx((300 * g @ W @ g, 2), rel=1e-5)
    assert fit.moments.gap.tolist() == pytest.approx(g.tolist(), rel=1e-3)
    bread = np.linalg.solve(D.T @ W @ D, D.T @ W)
    robust = pk.gmm(errors, iv, START, weights=weights, hac_lags=3, cov_type="sandwich")
    np.testing.assert_allclose(robust.cov_params(), bread @ S @ bread.T / 300, rtol=1e-4)


def test_two_steps_agree_with_statsmodels(iv):
    from statsmodels.sandbox.regression.gmm import LinearIVGMM

    options = {"weights_method": "hac", "wargs": {"maxlag": 3, "centered": False}}
    peer = LinearIVGMM(*iv).fit(maxiter=2, inv_weights=np.eye(4), **options)
    fit = pk.gmm(errors, iv, START, hac_lags=3)
    np.testing.assert_allclose(fit.params, peer.params, rtol=1e-7)
    assert fit.j_test().statistic == pytest.approx(peer.jval, rel=1e-6)


def test_continuous_updating_is_the_minimum_of_its_own_objective(iv):
    y, X, Z = iv

    def J(b):
        f = Z * (y - X @ b)[:, None]
        return 300 * f.mean(axis=0) @ np.linalg.solve(pk.hac(f, 3, "parzen", True), f.mean(axis=0))

    best = optimize.minimize(J, [1, 2], method="Nelder-Mead", options={"xatol": 1e-8, "fatol": 1e-12})
    fit = pk.gmm(errors, iv, START, weights="cue", hac_lags=3, kernel="parzen", center=True)
    assert [*fit.params, fit.objective] == pytest.approx([*best.x, best.fun], rel=1e-6)


def test_every_form_of_conditions_gives_one_answer(iv):
    def at_once(p, data):
        y, X, Z = data
        return Z * (y - np.stack([p.a, p.b], axis=1) @ X.T)[..., None]

    fit = pk.gmm(errors, iv, START)
    named = pk.gmm(lambda p, d: pd.DataFrame(errors(p, d), columns=list("wxyz")), iv, START)
    mapped = pk.gmm(lambda p, d: dict(zip("wxyz", errors(p, d).T, strict=True)), iv, START)
    assert named.moments.index.tolist() == mapped.moments.index.tolist() == list("wxyz")
    far = pk.gmm(errors, iv, {"a": 1e5, "b": -1e4})
    for other in (named, mapped, far, pk.gmm(at_once, iv, START, vectorized=True)):
        assert other.converged
        assert [*other.params, *other.bse] == pytest.approx([*fit.params, *fit.bse], rel=1e-6)


def test_bounds_ridges_and_peaks_are_reported(iv):
    bound = pk.gmm(errors, iv, [pk.Parameter("a"), pk.Parameter("b", 0, 1.9)], weights="identity")
    assert bound.notes[0].startswith("On a bound: b = 1.9")
    assert bound.bse.a == pytest.approx(pk.gmm(errors, iv, START, weights="identity", fixed={"b": 1.9}).bse.a)
    ridge = pk.gmm(errors, iv, START | {"unused": 1})
    assert ridge.bse.isna().tolist() == [False, False, True]
    assert ridge.j_test() == pytest.approx(pk.gmm(errors, iv, START).j_test())
    two = pk.gmm(lambda p, x: x - p.a**2, iv[0] ** 2, {"a": 1}, start=[[1], [-1]])
    assert two.optima.a.sum() == pytest.approx(0, abs=1e-6)
    assert two.notes[0].startswith("Other peaks: 1")


def test_a_start_where_the_conditions_are_undefined_is_rescued(iv):
    fit = pk.gmm(lambda p, x: x - np.log(p.a), iv[0], {"a": -0.3})
    assert fit.params.a == pytest.approx(np.exp(iv[0].mean()))
    with pytest.raises(ValueError, match="as many moments as parameters"):
        fit.j_test()


def test_a_step_function_gets_its_estimate_and_no_false_standard_error(iv):
    fit = pk.gmm(lambda p, x: (x < p.median) - 0.5, iv[0], {"median": 0})
    assert np.mean(iv[0] < fit.params["median"]) == 0.5
    assert fit.bse.isna().all()
    assert not fit.converged


def test_results_pickle_and_say_what_does_not_apply(iv):
    fit = pickle.loads(blob := pickle.dumps(pk.gmm(lambda p, d: errors(p, d), iv, START)))
    assert len(blob) < 4000
    assert "&lt;lambda&gt;" in fit.summary().as_html()
    assert fit.wald_test(["b"]).statistic == pytest.approx(fit.tvalues.b**2)
    for name in (
        "forecast",
        "smooth",
        "wold",
        "impulse_responses",
        "autocov_decomposition",
        "test_whiteness",
    ):
        with pytest.raises(ValueError, match="moment conditions do not define one"):
            getattr(fit, name)()


@pytest.mark.parametrize(
    ("change", "options", "cause"),
    [
        (lambda f: f[:3], {}, r"more moments than rows \(4 moments, 3 rows\)"),
        (lambda f: f[:, 0], {}, r"fewer moments \(1\) than free parameters \(2\)"),
        (
            lambda f: np.c_[f, f[:, 1] - f[:, 2]],
            {},
            "singular.*'moment5' is a combination of 'moment2', 'moment3'",
        ),
        (lambda f: np.c_[f, 0 * f[:, 0]], {}, "singular.*'moment5' has no variance"),
        (lambda f: np.r_[f, [[0, np.nan, 0, 0]]], {}, "'moment2' is NaN in row 300"),
        (lambda f: f, {"kernel": "flat", "hac_lags": 200}, "indefinite"),
        (lambda f: f, {"kernel": "flat", "hac_lags": 200, "weights": "identity"}, "indefinite"),
        (lambda f: f.mean(axis=0)[None], {}, "a row for each observation"),
        (lambda f: f[None], {}, r"shape \(N, r\)"),
        (lambda f: f[f[:, 0] > 0], {}, "shape changed"),
        (lambda f: {"a": f[:, 0], "b": f[1:, 1]}, {}, "one shape"),
        (lambda f: f, {"weights": np.eye(3)}, "there are 4 moments"),
        (lambda f: f, {"weights": -np.eye(4)}, "positive semidefinite"),
        (lambda f: f, {"weights": "best"}, "weights must be one of"),
        (lambda f: f, {"weights": "identity", "first_step": "identity"}, "first_step applies only"),
    ],
)
def test_bad_conditions_name_their_cause(iv, change, options, cause):
    with pytest.raises(ValueError, match=cause):
        pk.gmm(lambda p, data: change(errors(p, data)), iv, START, **options)
