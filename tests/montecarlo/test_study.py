import pickle
import sqlite3
import tracemalloc
from contextlib import closing

import numpy as np
import pandas as pd
import pytest
from references.points import POINTS
from scipy import stats

import pykernel as pk
from pykernel.engine import batch, search
from pykernel.models import VAR, VARMA, Taylor
from pykernel.montecarlo import streams, units
from pykernel.optimize import newton

TRUTH = {"beta": 0.3, "gamma": 0.2, "V11": 10.0, "V22": 20.0, "V12": 3.0}
AR1 = VAR(1, 1, trend="n")


class Noise(pk.Model):
    series = ("y",)
    parameters = (pk.Parameter("variance", 0),)

    def process(self, p):
        return pk.process.StateSpace([[0.0]], [[1.0]], [[1.0]], p.variance[:, None, None])


@pytest.fixture(scope="module")
def study():
    return pk.monte_carlo(Taylor(2, 2), TRUTH, nobs=23, reps=70, rng=5)


@pytest.mark.parametrize(
    "how", [{"threads": 1, "chunk_size": 1}, {"threads": 3, "chunk_size": 7}, {"threads": 1}]
)
def test_threads_and_chunks_change_no_digit(study, how):
    again = pk.monte_carlo(Taylor(2, 2), TRUTH, nobs=23, reps=70, rng=5, **how)
    pd.testing.assert_frame_equal(again.table, study.table, check_exact=True)


@pytest.mark.parametrize("threads", [1, 2])
def test_stragglers_are_fitted_together_to_the_same_digits(study, monkeypatch, tmp_path, threads):
    sizes, run = [], units.Cell.run
    monkeypatch.setattr(units.Cell, "run", lambda *given: (sizes.append(len(given[1])), run(*given))[1])
    monkeypatch.setattr(newton, "TAIL", 0)
    monkeypatch.setattr(search, "STRAGGLING", 0.2)
    how = {"threads": threads, "chunk_size": 35, "checkpoint": tmp_path / "study.db"}
    for _ in range(2):
        again = pk.monte_carlo(Taylor(2, 2), TRUTH, nobs=23, reps=70, rng=5, **how)
        pd.testing.assert_frame_equal(again.table, study.table, check_exact=True)
    assert sizes[:2] == [35, 35]
    assert len(sizes) == 3
    assert 2 <= sizes[2] <= 14


@pytest.mark.long
@pytest.mark.parametrize("method", ["exact", "conditional"])
def test_a_straggler_is_climbed_no_further_in_its_chunk(monkeypatch, method):
    def table(**how):
        model, truth = VARMA(1, (1, 1)), [0.7, 0.4, 1, 0]
        return pk.monte_carlo(model, truth, nobs=60, reps=24, rng=2, method=method, threads=1, **how).table

    def fit_batch(*given):
        peaks, figures = batch.fit_batch(*given)
        if (left := given[-1]) is not None:
            heights.extend(peaks.value[left])
        return peaks, figures

    whole, heights = table(), []
    monkeypatch.setattr(units, "fit_batch", fit_batch)
    monkeypatch.setattr(newton, "TAIL", 0)
    monkeypatch.setattr(search, "STRAGGLING", 0.5)
    pd.testing.assert_frame_equal(table(chunk_size=12), whole, check_exact=True)
    assert set(heights) == {-np.inf}


def test_stragglers_that_an_interruption_leaves_are_fitted_on_resuming(study, monkeypatch, tmp_path):
    def table():
        how = {"threads": 1, "chunk_size": 35, "checkpoint": tmp_path / "study.db"}
        return pk.monte_carlo(Taylor(2, 2), TRUTH, nobs=23, reps=70, rng=5, **how).table

    def interrupted(cell, replications, threads, hurried):
        sizes.append(len(replications))
        if len(sizes) == 3:
            raise KeyboardInterrupt
        return run(cell, replications, threads, hurried)

    sizes, run = [], units.Cell.run
    monkeypatch.setattr(units.Cell, "run", interrupted)
    monkeypatch.setattr(newton, "TAIL", 0)
    monkeypatch.setattr(search, "STRAGGLING", 0.2)
    with pytest.raises(KeyboardInterrupt):
        table()
    pd.testing.assert_frame_equal(table(), study.table, check_exact=True)
    assert sizes == [35, 35, sizes[2], sizes[2]]


@pytest.mark.parametrize("seed", [0, 5, 2**63 - 1, 2**128 - 1, 2**128, 3**150])
@pytest.mark.parametrize("replications", [[0, 1, 77, 2**32 - 1], [3, 2**32]])
def test_a_replication_draws_from_numpys_own_child_of_the_seed(seed, replications):
    children = (np.random.SeedSequence(seed, spawn_key=(i,)) for i in replications)
    np.testing.assert_array_equal(
        streams.Streams(seed, replications, streams.Named("normal")).shocks(5),
        [np.random.default_rng(child).standard_normal(5) for child in children],
    )


def test_columns_keep_their_order_whichever_cell_comes_first(tmp_path):
    def table(**how):
        estimators = {"ar": AR1, "ma": VARMA(1, (0, 1)), "gmm": "gmm"}
        return pk.monte_carlo(AR1, [0.5, 1], 40, 3, estimators=estimators, **how).table

    whole = table(checkpoint=tmp_path / "study.db")
    with closing(sqlite3.connect(tmp_path / "study.db", isolation_level=None)) as database:
        database.execute("DELETE FROM chunks WHERE cell < 2")
    pd.testing.assert_frame_equal(table(checkpoint=tmp_path / "study.db"), whole, check_exact=True)
    assert whole["llf"].isna().tolist() == [False] * 6 + [True] * 3


def test_the_table_is_never_copied(monkeypatch):
    def run(cell, replications, *more):
        return np.ones(len(replications), bool), units.Block(columns, np.zeros((len(replications), 14)))

    names = Taylor().param_names
    columns = (*units.FLAGS, "llf", *names, *(f"bse.{name}" for name in names))
    monkeypatch.setattr(units.Cell, "run", run)
    pk.monte_carlo(Taylor(), TRUTH, 23, 2)
    tracemalloc.start()
    try:
        study = pk.monte_carlo(Taylor(), TRUTH, reps=100_000, designs={"nobs": [23, 30]}, threads=1)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 1.3 * study.table.memory_usage().sum()


@pytest.mark.parametrize("reps", [range(3), range(9, 2, -3), range(4, 5, 10**30)])
def test_a_range_of_replications_is_its_list(reps):
    assert pk.monte_carlo(AR1, [0.5, 1], 30, reps).table["replication"].tolist() == sorted(reps)


def test_replications_differ_and_any_can_be_rerun(study):
    assert study.params["beta"].nunique() == 70
    some = pk.monte_carlo(Taylor(2, 2), TRUTH, nobs=23, reps=[61, 3], rng=5)
    pd.testing.assert_frame_equal(some.params, study.params.loc[[3, 61]], check_exact=True)
    assert pk.monte_carlo(Taylor(2, 2), TRUTH, 23, [3], rng=6).table["llf"][0] != study.table["llf"][3]
    for row in range(5):
        alone = Taylor(2, 2).fit(study.sample(row))
        assert alone.llf == pytest.approx(study.table["llf"][row], abs=1e-8) == study.rerun(row).llf
        np.testing.assert_allclose(alone.params, study.params.loc[row], rtol=1e-5)
        np.testing.assert_allclose(alone.bse, study.bse.loc[row], rtol=1e-3)


def test_the_summary_matches_the_known_distribution_of_a_variance():
    T, reps = 12, 3000
    study = pk.monte_carlo(Noise(), [2.0], T, reps)
    row = study.summary(null={"variance": 4.0}).loc["variance"]
    half = stats.norm.ppf(0.975) * np.sqrt(2 / T)

    def covered(ratio):  # T times the estimate over the truth is a chi-square
        return stats.chi2.cdf(T * ratio / (1 - half), T) - stats.chi2.cdf(T * ratio / (1 + half), T)

    exact = {
        "bias": 0,
        "rmse": 2 * np.sqrt(2 / T),
        "coverage": covered(1),
        "size": 1 - covered(1),
        "power": 1 - covered(2),
    }
    for name, value in exact.items():
        assert abs(row[name] - value) < 3 * row[f"{name}_se"]
    assert row["bias_se"] == pytest.approx(exact["rmse"] / np.sqrt(reps), rel=0.05)
    assert row["size_se"] == pytest.approx(np.sqrt(covered(1) * (1 - covered(1)) / reps), rel=0.1)
    fourth = stats.chi2.stats(T, moments="k") + 2  # Var (x - mean)² over Var² x
    assert row["rmse_se"] == pytest.approx(exact["rmse"] * np.sqrt(fourth / reps) / 2, rel=0.15)


@pytest.mark.parametrize(
    ("shocks", "law"),
    [
        ("normal", stats.norm()),
        ("t(5)", stats.t(5)),
        ("chi2(3)", stats.chi2(3)),
        ("uniform", stats.uniform()),
        ("laplace", stats.laplace()),
        (lambda rng, shape: rng.exponential(size=shape) - 1, stats.expon()),
    ],
)
def test_shocks_have_their_law_with_unit_variance(shocks, law):
    sample = pk.monte_carlo(Noise(), [4.0], 20_000, 1, shocks=shocks).sample(0)[:, 0]
    assert stats.kstest(law.mean() + law.std() * sample / 2, law.cdf).pvalue > 0.001


def test_a_grid_of_designs_and_estimators():
    truth = VAR(1, 1, trend="n", sampling="average")
    clocks = {N: {"settings": {"N": N}} for N in (1, 2)}
    study = pk.monte_carlo(
        truth, [0.5, 1], reps=40, designs={"nobs": [3000], "N": [1, 2], "L1.y1.y1": [0.6]}, estimators=clocks
    )
    assert study.params.index.names == [
        "design.nobs",
        "design.N",
        "design.L1.y1.y1",
        "estimator",
        "replication",
    ]
    chosen = study.selection()["chosen"].droplevel([0, 2])
    assert min(chosen[1, 1], chosen[2, 2]) > 0.9
    bias = study.summary()["bias"].droplevel([0, 2])
    assert abs(bias[2, 2, "L1.y1.y1"]) < 0.01 < 0.1 < abs(bias[2, 1, "L1.y1.y1"])
    np.testing.assert_array_equal(study.sample(0), study.sample(40))
    assert len(study.plot().axes) == 2


def test_size_and_power_of_likelihood_ratio_and_own_tests():
    def own(fits):
        t = fits.params["L1.y1.y1"] / fits.bse["L1.y1.y1"]
        return {"t_pvalue": 2 * stats.norm.sf(abs(t)), "first": fits.data[:, 0, 0]}

    estimators = {"free": AR1, "white": {"fixed": {"L1.y1.y1": 0}}}
    study = pk.monte_carlo(
        AR1, [0, 1], 200, 600, designs={"L1.y1.y1": [0, 0.3]}, estimators=estimators, statistics=own
    )
    for table in (study.lr_test("free", "white", df=1), study.rejections().xs("free", level="estimator")):
        size, power = table["rejected"]
        assert abs(size - 0.05) < 3 * table["rejected_se"].iloc[0]
        assert power > 0.97
    assert study.table["first"][7] == study.sample(7)[0, 0]
    assert study.summary().loc[(0, "free", "first"), "sd"] == pytest.approx(1, abs=0.1)


def test_another_model_may_see_some_of_the_series():
    study = pk.monte_carlo(Taylor(2), TRUTH, 40, 3, estimators={"own": "exact", "ar": VAR(["price"], 1)})
    np.testing.assert_array_equal(study.sample(3)[:, 0], study.sample(0)[:, 1])
    assert np.isnan(study.summary().loc[("ar", "L1.price.price"), "bias"])
    with pytest.raises(ValueError, match="same likelihood"):
        study.selection()


def test_failures_are_kept_and_counted():
    study = pk.monte_carlo(Taylor(2, 2), TRUTH, 23, 30, maxiter=3)
    failed = (~study.converged).sum()
    assert 0 < failed == study.counts()["failed"].item()
    assert len(study.table) == 30
    assert (study.summary()["used"] == 30 - failed).all()
    assert "still rising" in study.table["outcome"][~study.converged].iloc[0]
    assert f"{failed} fits failed" in repr(study)


def test_a_study_pickles(study):
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(study)).summary(), study.summary())


@pytest.mark.parametrize(
    ("wrong", "cause"),
    [
        ({"nobs": 1}, "too few rows"),
        ({"nobs": None}, "nobs"),
        ({"reps": 0}, "reps"),
        ({"reps": 10**12}, "limit"),
        ({"reps": range(10**12)}, "limit"),
        ({"params": [1.5, 1]}, "stationary"),
        ({"shocks": "t(2)"}, "variance"),
        ({"shocks": lambda rng, shape: np.zeros(3)}, "shape"),
        ({"designs": {"speed": [1]}}, "speed"),
        ({"designs": {"nobs": [30, 30]}}, "twice"),
        ({"estimators": {"a": 3}}, "an estimator must"),
        ({"estimators": {"a": Taylor()}}, "series"),
        ({"method": "magic"}, "method"),
        ({"statistics": lambda fits: {"mean": fits.llf.mean()}}, "each replication"),
        ({"statistics": lambda fits: {"llf": fits.llf}}, "two columns"),
        ({"client": "somewhere"}, "Client"),
    ],
)
def test_bad_input(wrong, cause):
    with pytest.raises(ValueError, match=cause):
        pk.monte_carlo(AR1, **({"params": [0.5, 1], "nobs": 30, "reps": 40} | wrong))


def test_a_misspelt_keyword_is_named():
    with pytest.raises(TypeError, match="maxitre"):
        pk.monte_carlo(AR1, [0.5, 1], 30, maxitre=3)


def test_what_no_sample_identifies_has_no_standard_error():
    model, params, _ = POINTS["PredeterminedWage"]
    study = pk.monte_carlo(model, params, 300, 6, start=params, maxiter=3)
    assert study.bse[["delta1", "delta2", "gamma"]].isna().all(axis=None)
    assert study.table["flat"].all()
    assert study.bse["a11"].notna().any()


@pytest.mark.parametrize("method", ["exact", "whittle", "conditional", "gmm"])
def test_sandwich_errors_are_those_of_a_lone_fit(method):
    study = pk.monte_carlo(AR1, [0.5, 1], 200, 4, shocks="t(5)", method=method, cov_type="sandwich")
    alone = AR1.fit(study.sample(2), method, cov_type="sandwich")
    np.testing.assert_allclose(study.bse.loc[2], alone.bse, rtol=1e-4)
    assert pk.bootstrap(alone, 2).study.rerun(0).cov_type == "sandwich"


def test_a_design_may_add_parameters():
    study = pk.monte_carlo(
        Taylor(2), TRUTH, 30, 1, designs=[{"serial_correlation": True, "delta": 0.2, "theta": 0.1}]
    )
    assert study.summary()["true"].tolist()[-2:] == [0.2, 0.1]


def test_a_start_outside_the_domain_is_named():
    with pytest.raises(ValueError, match="beta = 3"):
        pk.monte_carlo(Taylor(2), TRUTH, 30, start={"beta": 3})


def test_taylors_starts_find_the_peak_by_the_bound_of_delta(us):
    model = Taylor(3, serial_correlation=True)
    truth = model.fit(us).params
    own, informed = (
        pk.monte_carlo(model, truth, 23, 20, start=start).table["llf"] for start in (None, truth)
    )
    assert (own > informed - 1e-3).all()


def test_one_fit_is_counted_in_the_singular():
    study = pk.monte_carlo(pk.models.Taylor(2), [0.3, 0.2, 10, 20, 3], 23, 1, maxiter=1)
    assert study.notes[0].startswith("1 fit failed")


def test_a_fold_is_named_as_a_reason_for_missing_standard_errors():
    model = pk.models.VARMA(1, (0, 1), trend="n")  # a first autocorrelation above ½ is out of its reach
    study = pk.monte_carlo(model, [0.9, 1], 60, 16, method="gmm", lags=1, hac_lags=2)
    folds = int((study.table["converged"] & study.table["bse.L1.e(y1).y1"].isna()).sum())
    assert folds > 2
    assert any(note.startswith(f"{folds} fits lack") and "fold" in note for note in study.notes)
