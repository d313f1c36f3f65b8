"""Variables, shocks, decompositions and forecasts, against dense Gaussian conditioning."""

import numpy as np
import pytest
from references import gaussian
from references.conditioning import Flow, Ticks, assert_same, conditional
from references.keynesian import dense_of, keynesian
from references.wrapped import model_of

import pykernel as pk
from pykernel.analysis import projection
from pykernel.process import CARMA, VARMA, ContinuousStateSpace, Rational, StateSpace


def singular(rng, radius=0.8, noise=None):
    """Five states and two correlated shocks. One state is a sum of others, and one is never moved."""
    A, B = np.zeros((5, 5)), np.zeros((5, 2))
    A[:3, :3], B[:3] = rng.normal(size=(3, 3)), rng.normal(size=(3, 2))
    A *= radius / np.abs(np.linalg.eigvals(A)).max()
    A[3], B[3], A[4, 4] = A[0] + A[1], B[0] + B[1], 0.5
    return StateSpace(A, B, rng.normal(size=(2, 5)), [[2, 0.7], [0.7, 1]], noise)


def ratio(rng):
    return Rational(np.poly([0.9, 0.5, -0.4]), rng.normal(size=(3, 2, 3)), np.diag([1, 4, 0.25]))


PROCESSES = {
    "singular": singular,
    "persistent": lambda rng: singular(rng, 0.9999),
    "own errors": lambda rng: singular(rng, noise=[0.3, 0]),
    "varma": lambda rng: VARMA(*gaussian.random_varma(rng, 2, 2, 1)),
    "ratio": ratio,
    "white": lambda rng: VARMA(None, None, [[1, 0.5], [0.5, 2]]),
}
SAMPLINGS = {
    "plain": (1, ["point", "point"]),
    "averages": (3, ["average", "point"]),
    "growth": (4, ["growth", "sum"]),
    "weights": (2, [[0.5, 0, -1, 0.25, 2], "difference"]),
    "mixed": (1, [pk.Sampling("growth", span=3), "point"]),
    "mixed and fine": (2, [pk.Sampling("average", span=3), pk.Sampling("sum", difference=1)]),
}
T, AHEAD = 12, 3


def with_gaps(y, rules):
    y = y[:T].copy()
    y[np.arange(1, T + 1) % (getattr(rules[0], "span", None) or 1) != 0, 0] = np.nan
    y[[0, 4, 5, T - 1], 1] = y[5, 0] = np.nan
    return y


def check_everything(view, dense, y):
    periods = T * dense.N
    assert_same(view.smooth(), dense.given(y, dense.series[:periods]))
    assert_same(view.smooth(variables="all"), dense.given(y, dense.variables[:periods]))
    assert_same(view.filter(variables="all"), dense.filtered(y, dense.variables[:periods]))
    assert_same(view.smoothed_shocks(), dense.given(y, dense.shocks[:periods]))
    assert_same(view.forecast(AHEAD), dense.given(y, dense.recorded[T:]))
    assert_same(view.forecast(AHEAD, variables="all"), dense.given(y, dense.variables[periods:]))
    fitted = np.array([dense.given(y[:t], dense.recorded[t])[0] for t in range(T)])
    gaussian.assert_close(view.fittedvalues.to_numpy(), fitted, 1e-9)
    np.testing.assert_array_equal(view.forecast_errors, y - view.fittedvalues)
    parts = dense.given(y, dense.parts[:periods])[0]
    gaussian.assert_close(view.historical_decomposition("all").to_numpy(), parts.reshape(periods, -1), 1e-9)


@pytest.mark.parametrize("sampling", SAMPLINGS)
@pytest.mark.parametrize("process", PROCESSES)
def test_discrete_time(rng, process, sampling):
    given, (N, rules) = PROCESSES[process](rng), SAMPLINGS[sampling]
    noisy = sampling in ("averages", "mixed")
    dense = Ticks(given.state_space(), rules, N, T + AHEAD, np.array([0.2 * noisy, 0]))
    y = with_gaps(dense.draw(rng), rules)
    model = model_of(given, N=N, sampling=rules, measurement_error=["y0"] * noisy)
    check_everything(model.at([0.2] * noisy, y), dense, y)


@pytest.mark.parametrize("sampling", SAMPLINGS)
def test_a_large_ratio_is_projected_on_the_data(rng, monkeypatch, sampling):
    monkeypatch.setattr(projection, "is_cheaper", lambda *_: True)
    given, (N, rules) = ratio(rng), SAMPLINGS[sampling]
    dense = Ticks(given.state_space(), rules, N, T + AHEAD, np.array([0.2, 0]))
    y = with_gaps(dense.draw(rng), rules)
    check_everything(model_of(given, N=N, sampling=rules, measurement_error="y0").at([0.2], y), dense, y)


@pytest.mark.parametrize("sampling", SAMPLINGS)
def test_hidden_variables(rng, sampling):
    N, rules = SAMPLINGS[sampling]
    model = keynesian(N=N, sampling=rules)
    dense = dense_of(model, rules, N, T + AHEAD)
    y = with_gaps(dense.draw(rng), rules)
    check_everything(model.at(model.calibration, y), dense, y)


@pytest.mark.parametrize("N", [1, 3])
def test_forecasts_given_series_hidden_variables_and_shocks(rng, N):
    model = keynesian(N=N, sampling="average")
    dense, x = dense_of(model, ["average"] * 2, N, T + AHEAD), model.variables.index("x")
    y = with_gaps(dense.draw(rng), ["point"])
    given = {"i": [0.5, np.nan, -1], "x": [np.nan, 2], "em": [0.25]}
    known = [
        dense.recorded[T, 0],
        dense.recorded[T + 2, 0],
        dense.variables[T * N + 1, x],
        dense.shocks[T * N, 0],
    ]
    data, values = np.vstack([*dense.recorded[:T], *known]), np.r_[y.ravel(), 0.5, -1, 2, 0.25]
    view = model.at(model.calibration, y)
    assert_same(view.forecast(AHEAD, given=given), conditional(data, values, dense.recorded[T:]))
    assert_same(
        view.forecast(AHEAD, given=given, variables="all"),
        conditional(data, values, dense.variables[T * N :]),
    )


@pytest.mark.parametrize("seed", range(3))
def test_units_do_not_matter(seed):
    rng = np.random.default_rng(seed)
    given, rules = singular(rng), ["average", "point"]
    dense = Ticks(given, rules, 2, T, np.zeros(2))
    y = with_gaps(dense.draw(rng), rules)
    (A, B, cov, Z, _), (c, w, u) = given.arrays, (10 ** rng.uniform(-30, 30, count) for count in (5, 2, 2))
    scaled = StateSpace(c[:, None] * A / c, c[:, None] * B / w, u[:, None] * Z / c, np.outer(w, w) * cov)
    view = model_of(scaled, N=2, sampling=rules).at([], y * u)
    assert_same(view.smooth(), [u * table for table in dense.given(y, dense.series)])
    assert_same(view.smoothed_shocks(), [w * table for table in dense.given(y, dense.shocks)])


@pytest.mark.long
@pytest.mark.parametrize("span", [1, 3])
def test_a_long_sample_shares_its_gains_until_a_gap(rng, span):
    given, rules = singular(rng, 0.5, [0.5, 0.5]), [pk.Sampling("average", span=span), "point"]
    dense = Ticks(given, rules, 1, 150, np.zeros(2))
    y = dense.draw(rng)
    y[np.arange(1, 151) % span != 0, 0] = y[100, 1] = np.nan
    view = model_of(given, sampling=rules).at([], y)
    assert_same(view.smooth(variables="all"), dense.given(y, dense.variables), tolerance=1e-12)
    assert_same(view.smoothed_shocks(), dense.given(y, dense.shocks), tolerance=1e-12)


@pytest.mark.parametrize("root", [0.5, 0.97, 1.05, 3], ids="moving average of {}".format)
@pytest.mark.parametrize("rows", [1, 2, 45])
def test_as_many_shocks_as_series_and_no_gap(rng, root, rows):
    """The chain is inverted where that is stable, and else filtered by increments."""
    ar = gaussian.random_varma(rng, 2, 2, 0)[0]
    given = VARMA(ar, [[[root, 0.3], [0, -0.4]]], [[1, 0.5], [0.5, 2]])
    dense = Ticks(given.state_space(), ["point"] * 2, 1, rows + 2, np.zeros(2))
    y = dense.draw(rng)[:rows]
    view = model_of(given).at([], y)
    assert_same(view.smoothed_shocks(), dense.given(y, dense.shocks[:rows]))
    assert_same(view.forecast(2), dense.given(y, dense.recorded[rows:]), tolerance=1e-10)
    parts = dense.given(y, dense.parts[:rows])[0].reshape(rows, -1)
    gaussian.assert_close(view.historical_decomposition().to_numpy(), parts, 1e-10)


FLOWS = {
    "states": lambda: ContinuousStateSpace(
        [[-0.5, 1, 0], [-0.8, -0.2, 0], [0.3, 0, -0.01]],
        [[1, 0], [0.5, 1], [0, 0]],
        [[1, 0, 1], [0, 1, 0]],
        [[1, 0.4], [0.4, 2]],
    ),
    "white noise in a series": lambda: ContinuousStateSpace(
        [[-0.7]], [[1, 0]], [[1], [2]], None, [[0, 1], [0, 0]]
    ),
    "smooth": lambda: CARMA(
        np.array([0.3, 1.1, 1.0])[:, None, None] * np.eye(2), [[[1, 0], [0.5, 1]]], np.eye(2)
    ),
}


@pytest.mark.long
@pytest.mark.parametrize("uneven", [False, True])
@pytest.mark.parametrize("process", FLOWS)
def test_continuous_time(rng, process, uneven):
    """The first series is an average, and the second a difference with measurement error."""
    given, rows = FLOWS[process](), 7
    gaps = rng.uniform(0.2, 1.5, rows - 1) if uneven else np.full(rows - 1, 0.5)
    ends = 0.5 + np.cumsum([-2 * gaps[0], gaps[0], gaps[0], *gaps, gaps[-1], gaps[-1]])
    instants = np.array([ends[1] + 0.1, ends[3], ends[3] + 0.05, ends[7] - 0.01, ends[-3] + 0.1])
    times = np.union1d(ends, instants)
    at, asked = np.searchsorted(times, ends), np.searchsorted(times, instants)
    dense = Flow(given, times, at[1], rows + 2)
    averages = np.diff(dense.integrals[at[1:], 0], axis=0) / np.diff(ends[1:])[:, None]
    recorded = np.stack([averages, np.diff(dense.values[at[1:], 1], axis=0) + 0.1 * dense.spare], axis=1)
    y = (recorded @ rng.normal(size=recorded.shape[-1]))[:rows]
    y[2, 0] = y[[0, 4], 1] = np.nan
    clock = {"times": ends[2:-2]} if uneven else {"interval": 0.5}
    view = model_of(given, sampling=["average", "difference"], measurement_error="y1", **clock).at([0.01], y)

    def known(targets, count=rows):
        return conditional(recorded[:count], y[:count], targets)

    own = at[2:-2]
    assert_same(view.smooth(), known(dense.values[own]))
    assert_same(view.smooth(instants[::-1]), known(dense.values[asked[::-1]]))
    assert_same(view.smoothed_shocks(), known(np.diff(dense.shocks[at[1:-2]], axis=0)))
    assert_same(view.smoothed_shocks(instants), known(np.diff(dense.shocks[[at[1], *asked]], axis=0)))
    filtered = [known(dense.values[step], (own <= step).sum()) for step in asked]
    assert_same(view.filter(instants), np.swapaxes(filtered, 0, 1))
    assert_same(view.forecast(2), known(recorded[rows:]))
    assert_same(view.forecast(2, variables="shock2"), known(np.diff(dense.shocks[at[-3:], 1:], axis=0)))
    gaussian.assert_close(view.fittedvalues.to_numpy(), [known(recorded[t], t)[0] for t in range(rows)], 1e-9)
    gaussian.assert_close(
        view.historical_decomposition().to_numpy(), known(dense.parts[own])[0].reshape(rows, -1), 1e-9
    )
    future = np.array([[np.nan, np.nan], [1.5, np.nan]])
    assert_same(
        view.forecast(2, given={"y0": future[:, 0]}), conditional(recorded, [*y, *future], recorded[rows:])
    )


def test_a_ratio_with_close_roots_is_smoothed_as_it_was_given():
    """Dividing by its first coefficient would move the roots."""
    denominator = 3 * np.poly([0.99] * 6)
    y = np.r_[np.sin(np.arange(12.0)), np.nan]
    found = model_of(Rational(denominator, [[[3]]], [[1]]), N=1).at([], y).forecast(1)
    expected = -denominator[1:] @ np.r_[-denominator[1:] @ y[11:5:-1] / 3, y[11:6:-1]] / 3
    assert_same(found, (np.array([[expected]]), np.array([[np.hypot(1, denominator[1] / 3)]])), 1)
