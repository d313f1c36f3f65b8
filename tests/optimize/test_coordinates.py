import numpy as np
import pytest
from references.coordinates import decode

from pykernel.optimize.coordinates import Coordinates
from pykernel.optimize.domains import Above, Covariance, Deviation, Linked, Parameter, Space

SPACE = Space(
    [
        Parameter("a"),
        Parameter("b", 2),
        Parameter("c", high=-1),
        Parameter("d", -1, 3),
        Deviation("e"),
        Above("f", other="d", factor=-2),
        Linked("g", other="b", power=-1.5, floor=0.3),
        Covariance("V", 4),
    ]
)
BASE = np.array([0, 3, -2, 0, 1, 9, 1, 1, 2, 3, 4, 0.001, -0.002, 0.001, 0.002, 0.001, 0.001])
ROWS = np.arange(30)


@pytest.fixture(params=[[], ["V11", "b"], ["V12", "f", "g"], ["V22", "V13", "V23"], ["V33", "V24", "V34"]])
def coordinates(request, rng):
    held = np.tile(BASE, (len(ROWS), 1))
    return Coordinates(SPACE, ~SPACE.among(request.param), held, rng.uniform(0.5, 5, held.shape))


def plainly(coordinates, z, row):
    return decode(SPACE, coordinates.free, BASE, coordinates.scale[row], z)


def points(coordinates, rng):
    shape = len(ROWS), 1, coordinates.free.sum()
    return rng.uniform(0.2, 0.55, shape) * rng.choice([-1, 1], shape)


def test_decoding_and_encoding(coordinates, rng):
    z = points(coordinates, rng)
    theta = coordinates.decode(z, ROWS)[:, 0]
    np.testing.assert_allclose(theta, [plainly(coordinates, z[i, 0], i) for i in ROWS], 1e-12, 1e-14)
    again = coordinates.decode(coordinates.encode_inside(theta, ROWS)[:, None], ROWS)[:, 0]
    np.testing.assert_allclose(again, theta, 1e-10, 1e-13)


def test_a_gradient_is_pulled_back(coordinates, rng):
    z, gradient = points(coordinates, rng), rng.normal(size=(len(ROWS), 1, len(BASE)))
    found = coordinates.pull_back(z, ROWS, gradient)
    for i in ROWS[:8]:
        slopes = [plainly(coordinates, z[i, 0] + 1e-30j * axis, i).imag * 1e30 for axis in np.eye(z.shape[2])]
        np.testing.assert_allclose(found[i, 0], slopes @ gradient[i, 0], 1e-10, 1e-12)


def test_an_unbounded_coordinate_keeps_its_digits_at_any_size():
    z = np.concatenate([10.0 ** np.arange(-300, 0, 7), np.linspace(0.1, 3, 300), [30, 699, 705]])
    one = Coordinates(Space([Parameter("a")]), np.ones(1, bool), np.ones((1, 1)), np.ones((1, 1)))
    np.testing.assert_allclose(one.decode(-z[None, :, None], ROWS[:1])[0, :, 0], -np.sinh(z), 2e-15)


@pytest.mark.parametrize("rank", [1, 2, 3])
def test_a_singular_covariance_is_encoded_and_an_indefinite_one_is_not(rng, rank):
    domain, rows = Covariance("V", 4), np.arange(300)
    roots = rng.normal(size=(300, 4, rank))
    roots[:, 1] = roots[:, 0] + 10.0 ** rng.uniform(-6, 0, (300, 1)) * roots[:, 1]
    theta = domain.entries(roots @ roots.mT)
    coordinates = Coordinates(Space([domain]), np.ones(10, bool), theta, np.ones_like(theta))
    again = coordinates.decode(coordinates.encode_inside(theta, rows)[:, None], rows)[:, 0]
    np.testing.assert_allclose(again, theta, 0, 1e-5)
    theta[:, 4] = 1.001 * np.sqrt(theta[:, 0] * theta[:, 1])
    assert np.isnan(coordinates.encode_inside(theta, rows)).all()
