import numpy as np
import pytest
from references import gaussian
from references.gaussian import assert_close

import pykernel as pk
from pykernel._kernels import native
from pykernel.criteria.criterion import Data
from pykernel.criteria.slopes import filter_slopes
from pykernel.engine.likelihood_search import LikelihoodSearch
from pykernel.engine.problem import Problem
from pykernel.engine.starts import default_starts
from pykernel.front.model import structure_of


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
    low, full = (native.filter_adjoint(1, 1, system.arrays, Data(y), k, *wanted)[2] for k in (False, True))
    for found, expected in zip(low[:4], full[:4], strict=True):
        assert_close(found, expected, 1e-7)
