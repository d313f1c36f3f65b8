import numpy as np
import pytest
from references.continuous import polynomial, transfer
from scipy import integrate, linalg

import pykernel as pk
from pykernel.process import CARMA, ContinuousRational, ContinuousStateSpace, euler_factor, solve_forward

POINTS = (0.7j, 0.3 + 1.1j, 2.0)
OU = ContinuousRational([1, 1], [1])


def stable(rng, n, order):
    """A product of first-order factors, so the zeros of its determinant are known to be stable."""
    P = [np.eye(n) + 0.2 * rng.standard_normal((n, n))]
    for _ in range(order):
        factor = rng.uniform(1, 2) * np.eye(n) + 0.25 * rng.standard_normal((n, n))
        P = [a @ factor + b for a, b in zip([*P, 0 * factor], [0 * factor, *P], strict=True)]
    return np.array(P)


def first_order_form(J):
    """F and G with J(s)^-1 = (I 0 ...) (s - F)^-1 G."""
    n, lead = J.shape[-1], np.linalg.inv(J[-1])
    F = np.eye(n * (len(J) - 1), k=n)
    F[-n:] = -lead @ np.hstack(J[:-1])
    return F, np.eye(len(F))[:, -n:] @ lead


@pytest.mark.parametrize(("n", "orders"), [(1, (1, 1)), (2, (2, 1)), (2, (0, 2)), (3, (1, 3))])
def test_the_solution_is_the_papers_formula(rng, n, orders):
    H, J = (stable(rng, n, order) for order in orders)
    # z has an information variable, and x1 holds a derivative of white noise.
    z = CARMA(stable(rng, n + 1, 2), stable(rng, n + 1, 1))
    x1 = ContinuousRational([0.8, 1], stable(rng, n, 2))
    root = rng.standard_normal((2 * n + 1, 2 * n + 1))
    solution = solve_forward(H, J, z, x1, root @ root.T)
    np.testing.assert_array_equal(solution.cov, root @ root.T)

    def phi(s):
        hidden = polynomial(x1.numerator, s) / polynomial(x1.denominator, s)
        return np.hstack([hidden, np.linalg.solve(polynomial(z.ar, s), polynomial(z.ma, s))[:n]])

    F, G = first_order_form(J)
    rho, vectors = np.linalg.eig(F)
    residues = [np.outer(vectors[:n, j], np.linalg.solve(vectors, G)[j]) for j in range(len(rho))]
    for s in POINTS:
        right = sum(B @ (phi(-r) - phi(s)) / (s + r) for B, r in zip(residues, rho, strict=True))  # (9)
        found = transfer(solution, s)
        np.testing.assert_allclose(polynomial(H, s) @ found[:n], right, atol=1e-10)
        np.testing.assert_allclose(found[n:], np.hstack([np.zeros((n + 1, n)), transfer(z, s)]), atol=1e-12)


@pytest.mark.long
def test_repeated_roots_satisfy_the_equation_as_an_integral():
    H = J = np.array([1.0, 2, 1])[:, None, None]  # a double root, which the forcing process has too
    solution = solve_forward(H, J, ContinuousRational([1, 2, 1], [1, 0.5]))
    A, (y, x) = solution.drift, solution.design
    forecast = integrate.quad_vec(lambda u: u * np.exp(-u) * x @ linalg.expm(A * u), 0, 40)[0]
    np.testing.assert_allclose(y @ (np.eye(len(A)) + 2 * A + A @ A), forecast, atol=1e-9)
    assert not (y @ solution.impact).any()
    assert not (y @ A @ solution.impact).any()


@pytest.mark.parametrize(("n", "order"), [(1, 1), (3, 1), (2, 2), (2, 3), (2, 0)])
def test_the_factor_multiplies_back_and_is_stable(rng, n, order):
    F1, F2 = (m @ m.T + 0.1 * np.eye(n) for m in rng.standard_normal((2, n, n)))
    G = rng.standard_normal((order + 1, n, n))
    C = euler_factor(F1, F2, G)
    for s in POINTS:
        expected = F1 + polynomial(G, -s).T @ F2 @ polynomial(G, s)
        np.testing.assert_allclose(polynomial(C, -s).T @ polynomial(C, s), expected, rtol=1e-9)
    assert order == 0 or np.linalg.eigvals(first_order_form(C)[0]).real.max() < 0
    units = np.diag(np.logspace(-6, 6, n))
    np.testing.assert_allclose(
        euler_factor(units @ F1 @ units, F2, G @ units), C @ units, rtol=1e-7, atol=1e-20
    )
    both = euler_factor([F1, -1e3 * F1, 1e6 * F1], F2, G)
    np.testing.assert_array_equal(both[0], C)
    assert np.isnan(both[1]).all()
    assert np.isfinite(both[2]).all()


def test_the_factor_at_repeated_roots():
    I = np.eye(2)
    np.testing.assert_allclose(euler_factor(4 * I, I, [0 * I, I]), [2 * I, I], atol=1e-14)
    np.testing.assert_allclose(euler_factor(I, I, [0 * I, np.sqrt(2) * I, I]), [I, 2 * I, I], atol=1e-14)


@pytest.mark.parametrize(("n", "order"), [(1, 1), (2, 1), (2, 2)])
def test_an_optimum_problem_agrees_with_its_riccati_solution(rng, n, order):
    F1, F2 = (m @ m.T + 0.3 * np.eye(n) for m in rng.standard_normal((2, n, n)))
    G, size = stable(rng, n, order), n * order
    z = ContinuousStateSpace(-stable(rng, n + 1, 1)[0] - np.eye(n + 1), rng.standard_normal((n + 1, n + 1)))
    C = euler_factor(F1, F2, G)
    solution = solve_forward(C, 2 * C.mT, z)

    # (3) as a regulator, with the state (y, Dy, ..., z) and the control G(D) y.
    F, B = first_order_form(G)
    A, B = linalg.block_diag(F, z.drift), np.vstack([B, np.zeros((n + 1, n))])
    Q = np.zeros_like(A)
    Q[:n, :n], Q[:n, size : size + n], Q[size : size + n, :n] = F1, -np.eye(n) / 2, -np.eye(n) / 2
    closed = A - B @ np.linalg.solve(F2, B.T @ linalg.solve_continuous_are(A, B, Q, F2))
    for s in POINTS:
        expected = np.linalg.solve(
            s * np.eye(len(A)) - closed, np.vstack([np.zeros((size, n + 1)), z.impact])
        )
        np.testing.assert_allclose(transfer(solution, s)[:n], expected[:n], atol=1e-9)


def scalar(*coefficients):
    return np.array(coefficients, float)[:, None, None]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((scalar(-2, 1), scalar(1, 1), OU), r"det H\(s\) has the zero 2, whose real part must be negative"),
        ((scalar(1, 1), scalar(-3, 1), OU), r"det J\(-s\) has the zero -3, whose real part must be positive"),
        ((scalar(1, 1), scalar(5, -2, 1), OU), r"det J\(-s\) has the zero -1 ± 2i"),
        ((scalar(1), scalar(0, 1), OU), r"det J\(-s\) has the zero 0"),
        ((scalar(1), scalar(1, 1), ContinuousRational([-0.5, 1], [1])), "process z is non-stationary.* 0.5"),
        ((scalar(1), scalar(1, 1), OU, ContinuousRational([0, 1], [1])), "process x1 is non-stationary"),
        ((scalar(1), scalar(1, 1), ContinuousRational([1, 2, 1], [-4, 1])), r"det ψ\(s\) has the zero 4"),
        ((scalar(0, 0), scalar(1, 1), OU), "in H are not finite, or form a singular matrix"),
        ((scalar(1), scalar(0), OU), "in J are not finite, or form a singular matrix"),
        (([np.eye(2)], [np.eye(2)], OU), "z needs 2 series"),
        (([np.eye(2)], scalar(1), OU), "J must be 2 by 2"),
        ((scalar(1), scalar(1), OU.state_space()), "continuous-time process"),
        ((scalar(1), scalar(1), OU, OU, [[1]]), "2 noises"),
        (([1, 1], scalar(1), OU), "H must have shape"),
    ],
)
def test_errors_say_which_root_or_shape_is_wrong(arguments, message):
    with pytest.raises(ValueError, match=message):
        solve_forward(*arguments)


def test_a_member_with_a_wrong_root_fails_alone():
    H, J = (np.array([scalar(c, 1) for c in constants]) for constants in ([1, -1, 2, 2], [1, 1, -1, 3]))
    J[3, 1] = 0  # of a lower order than its neighbours
    y = np.random.default_rng(0).standard_normal((20, 2))
    found = pk.loglike(solve_forward(H, J, OU, OU), y)
    alone = [pk.loglike(solve_forward(H[k], J[k], OU, OU), y) for k in (0, 3)]
    np.testing.assert_array_equal(found, [alone[0], -np.inf, -np.inf, alone[1]])


def test_a_solution_with_white_noise_needs_averages():
    solution = solve_forward(scalar(1), scalar(1, 1), OU, ContinuousRational([1], [0, 2]))
    with pytest.raises(ValueError, match=r"series 0 .* infinite variance under point sampling"):
        pk.sample(solution)
    variance = pk.sample(solution, ["average", "point"]).autocov(0)[0, 0, 0]
    assert variance == pytest.approx(4 + np.exp(-1) / 4)


def test_no_factor_is_an_error():
    with pytest.raises(ValueError, match="no factor"):
        euler_factor([[0.0]], [[1.0]], scalar(0, 1))
