import numpy as np
import pytest
from references import gaussian
from references.gaussian import assert_close
from scipy import linalg

import pykernel as pk
from pykernel._kernels import native
from pykernel.criteria import slopes
from pykernel.criteria.criterion import Data
from pykernel.criteria.slopes import filter_slopes
from pykernel.engine.information import information
from pykernel.engine.likelihood_search import LikelihoodSearch
from pykernel.engine.problem import Problem
from pykernel.engine.starts import default_starts
from pykernel.front.model import structure_of
from pykernel.optimize.examine import CONVERGED, STILL_RISING


class Everything(pk.Model):
    """Every element of a state space is a parameter."""

    def __init__(self, p, **options):
        self.series = [f"y{i}" for i in range(p)]
        super().__init__(**options)
        sizes = {"A": 9, "B": 6, "Z": 3 * p}
        self.parameters = [pk.Parameter(m, names=[f"{m}{i}" for i in range(n)]) for m, n in sizes.items()]
        self.parameters.append(pk.Covariance("V", 2))

    def process(self, p):
        return pk.process.StateSpace(
            p.A.reshape(-1, 3, 3), p.B.reshape(-1, 3, 2), p.Z.reshape(len(p.A), -1, 3), p.V
        )


@pytest.mark.parametrize("gaps", [False, True])
@pytest.mark.parametrize("T", [3, 200])
@pytest.mark.parametrize(
    "model",
    [
        *(Everything(p, trend="ct", measurement_error=True) for p in (1, 2, 3, 4)),
        pk.models.VARMA(2, (2, 1), N=2, sampling=["average", "point"]),
        pk.models.VAR(3, 2),
    ],
    ids=repr,
)
def test_the_backward_pass_matches_differences(rng, model, T, gaps):
    y = rng.normal(size=(T, len(model.series)))
    if gaps:
        y[1:][rng.random(y[1:].shape) < 0.3] = np.nan
    problem = Problem(structure_of(model), structure_of(model).panel(y), "exact", {})
    k = len(model.param_names)
    search, row = LikelihoodSearch(problem, np.zeros((1, 1, k)), np.ones((1, k)), {}), np.zeros(1, int)
    z = search.coordinates.encode(model._space.default[None], row) + 0.15 * rng.normal(size=(1, 5, k))
    found = search._with_gradient(problem).gradient(z, row)[0]
    for point, gradient in zip(z[0], found, strict=True):
        up, down = (search.objective.value((point + h * np.eye(k))[None], row)[0] for h in (1e-5, -1e-5))
        assert_close(gradient, (up - down) / 2e-5, 1e-7)


def test_a_fit_is_the_same_with_and_without_it(monkeypatch):
    model = pk.models.VARMA(3, (1, 1))
    theta = np.r_[0.6 * np.eye(3).ravel(), 0.5 * np.eye(3).ravel(), 1, 1, 1, 0.2, 0, 0, 1, 2, 3]
    y = model.simulate(theta, 3000, rng=0)
    problem = Problem(structure_of(model), structure_of(model).panel(y), "exact", {})
    assert LikelihoodSearch(problem, *default_starts(problem), {}).objective.gradient is not None
    fit = model.fit(y)
    monkeypatch.setattr("pykernel.engine.likelihood_search.adjoint_pays", lambda *_: False)
    plain = model.fit(y)
    assert fit.converged
    assert fit.llf == pytest.approx(plain.llf, abs=1e-7)
    assert fit.bse.tolist() == pytest.approx(plain.bse.tolist(), rel=1e-4)


def low_rank_adjoint(process, y):
    system = process.state_space()
    wanted = [np.ones(a.shape[-2:], bool) for a in (system.transition, system.design)]
    return filter_slopes(process, process.batch[0], Data(y), False, *wanted).process


def test_a_lane_that_is_steady_does_not_notice_one_that_is_not(rng):
    ar, ma, cov = gaussian.random_varma(rng, 2, 1, 1)
    mas, y = np.array([0.1 * ma, ma, 0.97 * np.eye(2)[None], 0 * ma]), rng.normal(size=(300, 2))
    together = low_rank_adjoint(pk.process.VARMA(ar, mas, cov), y)
    for k in range(4):
        for part, alone in zip(
            together, low_rank_adjoint(pk.process.VARMA(ar, mas[[k]], cov), y), strict=True
        ):
            assert part[k].tolist() == alone[0].tolist()


def test_a_tape_that_is_made_again_in_stretches_gives_the_same_derivatives(rng):
    """The recursion never settles, and the sample is several times what is kept of it."""
    process = pk.process.VARMA(0.3 * np.eye(4)[None, None], 0.998 * np.eye(4)[None], np.eye(4) + 0.2)
    y, system = process.simulate(9000, rng), process.state_space()
    wanted = np.ones((8, 8), bool), np.ones((4, 8), bool)
    low, full = (
        native.filter_adjoint(1, 1, system.arrays, Data(y), k, *wanted, np.inf)[2] for k in (False, True)
    )
    for found, expected in zip(low[:4], full[:4], strict=True):
        assert_close(found, expected, 1e-7)


def several_shocks(count):
    """Forward-looking series, each with its own shock and pushed by the one before: 4 parameters each."""
    equations, parameters = [], []
    for i in range(count):
        equations += [
            f"x{i} = 0.3*x{i}(+1) + b{i}*x{i}(-1) + 0.2*x{(i - 1) % count}(-1) + z{i} + c{i}",
            f"z{i} = r{i}*z{i}(-1) + s{i}*e{i}",
        ]
        bounded = pk.Parameter(f"b{i}", -0.4, 0.4, start=-0.2), pk.Parameter(f"r{i}", 0, 0.99, start=0.7)
        parameters += [*bounded, pk.Parameter(f"c{i}"), pk.Deviation(f"s{i}")]
    names = [[f"{letter}{i}" for i in range(count)] for letter in "xe"]
    return pk.models.Equations(equations, names[0], parameters, names[1])


def search_of(model, y):
    problem = Problem(structure_of(model), structure_of(model).panel(y), "exact", {})
    return LikelihoodSearch(problem, *default_starts(problem), {})


def test_the_information_is_the_curvature_in_a_long_sample():
    model = several_shocks(4)
    search, row = search_of(model, model.simulate(model.calibration, 20_000, rng=0)), np.zeros(1, int)
    z = search.coordinates.encode(model.calibration.to_numpy()[None], row)
    up, down = (search.objective.gradient(z[:, None] + h * np.eye(16), row)[0] for h in (1e-4, -1e-4))
    expected = information(search.problem, search.coordinates, z, row, 0 * z)[0]
    ratios = linalg.eigvalsh((down - up + down.T - up.T) / 4e-4, expected)
    assert 0.3 < ratios.min() < ratios.max() < 3


def test_scoring_leads_to_the_same_peak_and_errors(monkeypatch):
    model = several_shocks(4)
    y = model.simulate(model.calibration.mask(model.calibration.index == "r1", 0), 150, rng=3)
    y[1:, 1] -= 0.5 * y[:-1, 1]
    assert search_of(model, y).scoring
    with monkeypatch.context() as patch:
        patch.setattr("pykernel.optimize.examine.Survey", None)  # a bound is no reason for a closer look
        fit = model.fit(y, start=model.calibration)
    assert fit.converged
    assert fit.params["r1"] == 0
    assert model.fit(y).llf == pytest.approx(fit.llf, abs=1e-7)
    monkeypatch.setattr("pykernel.engine.likelihood_search.adjoint_pays", lambda *_: False)
    plain = model.fit(y, start=model.calibration)
    assert fit.llf == pytest.approx(plain.llf, abs=1e-7)
    assert fit.bse.tolist() == pytest.approx(plain.bse.tolist(), rel=1e-3, nan_ok=True)


def test_an_end_far_behind_that_slopes_is_not_converged():
    model = several_shocks(4)
    search = search_of(model, model.simulate(model.calibration, 150, rng=0))
    search.starts = search.starts[:, [0, 0]]
    ascent = search.climb(100)
    ascent.z[1] += 1
    ascent.value[1] = search.objective.value(ascent.z[1:, None], search.rows[1:]).item()
    assert search.examine(ascent, np.arange(2)).outcome.tolist() == [CONVERGED, STILL_RISING]


def test_a_climb_that_rough_values_misled_is_made_again(monkeypatch):
    model = several_shocks(3)
    y = model.simulate(model.calibration, 150, rng=0)
    expected = search_of(model, y).climb(100).value
    hasty = slopes.REVERSED[slopes.Hasty]

    def tilted(criterion, process, data, *wanted):
        found = hasty(criterion, process, data, *wanted)
        found.values[:] += 0.1 * data.coefficients.sum(axis=(1, 2))
        found.coefficients[:] += 0.1
        return found

    monkeypatch.setitem(slopes.REVERSED, slopes.Hasty, tilted)
    assert search_of(model, y).climb(100).value.tolist() == pytest.approx(expected.tolist(), abs=1e-7)
