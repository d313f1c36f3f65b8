"""The search's rounds, held to NumPy's linear algebra and to functions whose peaks are known."""

import itertools

import numpy as np
import pytest

from pykernel._kernels import native
from pykernel.optimize import newton
from pykernel.optimize.coordinates import Coordinates
from pykernel.optimize.derivatives import Objective
from pykernel.optimize.domains import Parameter, Space
from pykernel.optimize.examine import examine
from pykernel.optimize.newton import maximize

ROW = np.zeros(1, np.intp)


def bowl(H):
    """A peak at zero, with its gradient."""
    return lambda z, _: (-np.vecdot(z @ H, z) / 2, -z @ H)


def valued(both):
    return Objective(lambda z, rows: both(z, rows)[0])


def counted(function, counts):
    return lambda z, rows: (counts.append(z.shape[0] * z.shape[1]), function(z, rows))[1]


@pytest.mark.parametrize("exact", [False, True])
@pytest.mark.parametrize(
    "spectrum", [[2], [1, 1], [1, 3, 3, 3, 9], np.geomspace(0.2, 1e5, 12), np.repeat([1, 2, 50], 13)]
)
def test_one_round_is_newtons_step_along_the_eigenvectors(rng, spectrum, exact):
    turn = np.linalg.qr(rng.normal(size=(len(spectrum),) * 2)).Q
    H, start = turn * spectrum @ turn.T, 1e-3 * rng.normal(size=(1, len(spectrum)))
    end = maximize(valued(bowl(H))._replace(both=bowl(H) if exact else None), start, ROW, 1)
    axes = end.frame.axes[0]
    np.testing.assert_allclose(end.z, 0, atol=1e-9)
    np.testing.assert_allclose(axes @ axes.T, np.eye(len(H)), atol=1e-13)
    np.testing.assert_allclose(axes @ H @ axes.T, np.diag(np.linalg.eigvalsh(H)), atol=1e-9 * max(spectrum))


def test_exact_gradients_need_few_hessians(rng):
    weights, counts = rng.normal(size=(90, 30)), []

    def both(z, _):
        x = (z - 1) @ weights.T
        return (x - np.exp(x / 4) * 4).sum(axis=-1), (1 - np.exp(x / 4)) @ weights

    end = maximize(valued(both)._replace(both=counted(both, counts)), np.zeros((1, 30)), ROW, 500)
    np.testing.assert_allclose(end.z, 1, 1e-5)
    assert sum(count > 30 for count in counts) <= 4


@pytest.mark.parametrize("gentle", [False, True])
def test_starts_that_are_bound_for_one_peak_share_its_end(rng, gentle):
    def value(z, _):
        return -np.cosh(z - 1).sum(axis=-1) - 3 * (z[..., 0] - z[..., 1]) ** 2

    starts, together, apart = rng.normal(size=(12, 4)), [], []
    one = maximize(Objective(counted(value, together), gentle=gentle), starts, np.zeros(12, np.intp), 100)
    each = maximize(Objective(counted(value, apart), gentle=gentle), starts, np.arange(12), 100)
    np.testing.assert_allclose([one.z, each.z], 1, 1e-5)
    assert len(np.unique(one.z, axis=0)) < 4
    assert sum(together) < 0.8 * sum(apart)


@pytest.mark.parametrize("depth", [0.02, 0.3, 5])
def test_no_start_is_taken_from_a_higher_peak_nearby(rng, depth):
    def value(z, _):
        x = z[..., 0] / 0.3
        return depth * (0.05 * x - (x * x - 1) ** 2) - 2 * (z[..., 1] - z[..., 0]) ** 2

    starts = rng.normal(0, 0.5, (600, 2))
    starts[::2] = -0.3  # at the lower peak, and so the first to arrive
    pairs = maximize(Objective(value), starts, np.arange(600) // 2, 100).value.reshape(-1, 2).max(axis=1)
    alone = maximize(Objective(value), starts, np.arange(600), 100).value.reshape(-1, 2).max(axis=1)
    assert 50 < (alone > 0).sum() < 300
    assert (pairs < alone - 1e-8).sum() == 0


@pytest.mark.parametrize("gentle", [False, True])
@pytest.mark.parametrize("outside", [np.nan, -np.inf])
@pytest.mark.parametrize("k", [1, 4, 10])
def test_a_peak_is_reached_where_stencils_cross_an_edge(k, outside, gentle):
    def value(z, _):
        return np.where(z[..., 0] < 1, -np.cosh(3 * (z - 0.9999)).sum(axis=-1), outside)

    starts = np.array([0, 1 - 1e-9, 1.5, np.nan])[:, None].repeat(k, axis=1)
    ends = maximize(Objective(value, gentle=gentle), starts, np.arange(4), 500)
    np.testing.assert_allclose(ends.value, [-k, -k, -np.inf, -np.inf], rtol=0, atol=1e-7)


def test_points_may_be_asked_for_in_pieces(rng, monkeypatch):
    objective = Objective(lambda z, rows: -np.cosh(z - rows[:, None, None]).sum(axis=-1))
    starts, rows = rng.normal(size=(6, 3)), np.array([2, 0, 1, 2, 0, 1])
    whole = maximize(objective, starts, rows, 50)
    monkeypatch.setattr(newton, "PIECE", 20)
    np.testing.assert_array_equal(maximize(objective, starts, rows, 50).z, whole.z)
    np.testing.assert_allclose(whole.z - rows[:, None], 0, atol=1e-5)


def test_ends_that_are_surveyed_together_do_not_notice_each_other(rng):
    def examined(rows):
        ends = maximize(objective, starts[rows], rows, 100)
        return examine(objective, coordinates, ends.z, ends.value, rows, ends.frame, 100)

    def value(z, rows):
        a, b, c = np.moveaxis(coordinates.decode(z, rows), -1, 0)
        return -1e3 * (a * b - 2 - rows[:, None]) ** 2 - (c - a * b) ** 2

    space, starts = Space([Parameter(name) for name in "abc"]), rng.uniform(0.5, 1.5, (4, 3))
    coordinates, objective = Coordinates(space, np.ones(3, bool), starts, 1 + 0 * starts), Objective(value)
    with np.errstate(all="ignore"):
        together, alone = examined(np.arange(4)), [examined(ROW + row) for row in range(4)]
    assert together.unidentified.tolist() == [[True, True, False]] * 4
    np.testing.assert_array_equal(together.spread, [peaks.spread[0] for peaks in alone])


def test_climbers_refuse_what_they_cannot_read():
    with pytest.raises(ValueError, match="starts"):
        native.Climbers(np.zeros((2, 3)), ROW, 5, False, False)
    climbers = native.Climbers(np.zeros((1, 3)), ROW, 5, True, False)
    with pytest.raises(ValueError, match="out of range"):
        climbers.points(0, climbers.wanted() + 1)
    with pytest.raises(ValueError, match="values"):
        climbers.advance(1, np.zeros(3), np.zeros((4, 3)))
    with pytest.raises(ValueError, match="gradients"):
        climbers.advance(1, np.zeros(4), np.zeros((4, 2)))


def test_a_trial_step_that_came_with_its_gradient_is_not_asked_for_again(rng):
    asked = []

    def both(z, _):
        asked.append(z[:, 0].copy())
        return -np.hypot(1, 3 * z).sum(axis=-1), -9 * z / np.hypot(1, 3 * z)

    end = maximize(
        Objective(lambda z, _: np.zeros(z.shape[:2]), both=both), rng.normal(size=(1, 12)), ROW, 500
    )
    np.testing.assert_allclose(end.z, 0, atol=1e-5)
    after_trials = [
        (old, new) for old, new in itertools.pairwise(asked) if len(old) in (2, 4) and len(new) == 1
    ]
    assert after_trials
    assert not any((old == new).all(axis=1).any() for old, new in after_trials)
