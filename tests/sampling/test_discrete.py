import numpy as np
import pytest
from references import gaussian
from references.gaussian import assert_close

import pykernel as pk
from pykernel.process import VARMA, Rational, StateSpace

THIRD = [1 / 3] * 3
CASES = [
    (["point", "point"], 3, [[1], [1]]),
    (["average", "sum"], 3, [THIRD, [1, 1, 1]]),
    (["growth", "point"], 3, [np.convolve(THIRD, [1, 1, 1]), [1]]),
    (["difference", [0.2, 0, -0.7]], 2, [[1, 0, -1], [0.2, 0, -0.7]]),
    ([pk.Sampling("average", span=3), [2.0]], 1, [THIRD, [2]]),
    ([pk.Sampling("sum", span=2, difference=1), "average"], 2, [[1] * 4 + [-1] * 4, [0.5, 0.5]]),
    ([pk.Sampling(difference=2), "point"], 1, [[1, -2, 1], [1]]),
]


@pytest.mark.parametrize(("sampling", "N", "weights"), CASES)
def test_sampled_moments_match_a_filtered_moving_average(rng, sampling, N, weights):
    ar, ma, cov = gaussian.random_varma(rng, 2, 2, 1)
    a, C = np.poly([0.8, -0.5]), rng.normal(size=(4, 2, 2))
    noise = np.array([0.3, 0])
    for process, psi in (
        (VARMA(ar, ma, cov), gaussian.varma_weights(ar, ma, 400)),
        (Rational(a, C, cov), gaussian.rational_weights(a, C, 400)),
    ):
        expected = gaussian.moving_average_autocov(gaussian.filtered(psi, weights), cov, 8, N)
        expected[0] += np.diag(noise)
        observed = pk.sample(process, sampling, N, noise)
        assert_close(observed.autocov(8), expected, 1e-12)
        assert_close(observed.state_space().autocov(8), expected, 1e-12)


def test_noise_on_the_fine_clock_is_averaged_too():
    process = StateSpace([[0.0]], [[1.0]], [[1.0]], noise=[3.0])
    assert pk.sample(process, "average", 4).autocov(1).ravel() == pytest.approx([1, 0])


@pytest.mark.parametrize(
    ("sampling", "cause"),
    [
        ("mean", "one of"),
        (["point"] * 3, "3 rules"),
        ([0, 0], "not all zero"),
        ({"z": "sum"}, "'z'"),
        (None, "weights"),
    ],
)
def test_bad_rules(sampling, cause):
    with pytest.raises(ValueError, match=cause):
        pk.models.VAR(2, sampling=sampling)
