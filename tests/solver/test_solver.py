import itertools
import signal
import threading
import time

import numpy as np
import pytest
from references import linear

from pykernel import Parameter
from pykernel._kernels import native, threads
from pykernel.models import Equations
from pykernel.solver import stable
from pykernel.solver.formulas import OPERATIONS, UNARY, Formulas

NK = [
    "y = y(+1) - (i - pi(+1)) + g",
    "pi = 0.99*pi(+1) + 0.1*y + u",
    "i = 0.5*i(-1) + 0.5*phi*pi + v",
    "g = 0.8*g(-1) + e",
]


def model_of(equations, series="y", shocks="e", **starts):
    parameters = [Parameter(name, start=start) for name, start in starts.items()]
    return Equations(equations, series, parameters, shocks)


def dense_layout(n, lagged, forward):
    """Every coefficient of [B C D A] is an entry."""
    positions = np.argwhere(np.ones((n, n + lagged + 1 + len(forward))))
    return stable.Layout(n, lagged, 1, n, np.array(forward, np.intp), np.ascontiguousarray(positions))


@pytest.mark.parametrize(
    ("n", "lagged", "forward"), [(1, 1, [0]), (3, 2, [0, 2]), (6, 3, [1, 2, 3]), (4, 0, [1, 3]), (4, 2, [])]
)
def test_verdicts_match_the_winding_number_and_rules_match_qz(n, lagged, forward, rng):
    layout = dense_layout(n, lagged, forward)
    blocks = rng.standard_normal((60, n, n + lagged + 1 + len(forward)))
    blocks[:, :, :n] += 1.5 * np.eye(n)
    values = blocks.reshape(60, -1)
    schur, (rules, codes, _) = layout.schur(values), layout._kernel(values, None)
    for block, verdict in zip(blocks, schur.verdicts, strict=True):
        ahead, before = np.zeros((2, n, n))
        ahead[:, forward], before[:, n - lagged :] = block[:, n + lagged + 1 :], block[:, n : n + lagged]
        count, resolved = linear.stable_roots(ahead, block[:, :n], before)
        if resolved:
            assert verdict == (stable.UNIQUE if count == n else stable.MANY if count > n else stable.NONE)
    unique = schur.verdicts == stable.UNIQUE
    assert 10 < unique.sum() < 60
    assert codes[~unique].all()
    assert (codes[unique] == 0).mean() > 0.9
    np.testing.assert_allclose(rules[codes == 0], schur.rules[codes == 0], rtol=1e-8, atol=1e-10)
    np.testing.assert_allclose(linear.solved(layout, values)[0], schur.rules, rtol=1e-8, atol=1e-10)


@pytest.mark.parametrize("seed", range(25))
def test_any_leads_lags_and_old_expectations_match_one_long_path(seed):
    rng = np.random.default_rng(seed)
    n = rng.integers(1, 5)
    terms = {(0, 0): -np.eye(n)}
    for _ in range(7):
        key = int(rng.integers(-4, 5)), -int(rng.integers(0, 4))
        terms[key] = terms.get(key, 0) + rng.uniform(-1, 1, (n, n)) * (rng.random((n, n)) < 0.5) / (3 * n)
    loadings = rng.standard_normal((3, n, 2))
    lines = [
        " + ".join(
            [f"E({k})({float(m[i, j])!r}*y{j}({s}))" for (s, k), m in terms.items() for j in range(n)]
            + [f"{float(loadings[lag, i, j])!r}*e{j}({-lag})" for lag in range(3) for j in range(2)]
            + ["e0(+1) + E(-2)(e1(-1))"]  # expected to be zero
        )
        for i in range(n)
    ]
    names = [f"y{j}" for j in range(n)]
    expected = linear.responses(terms, loadings, 12)
    ours = model_of(lines, names, ["e0", "e1"]).solve().impulse_responses(12)[names].to_numpy()
    np.testing.assert_allclose(ours.reshape(13, n, 2), expected, atol=1e-11)
    # The smaller state that serves one series alone.
    system = model_of([*lines, "2*seen = 1 + 3*y0"], "seen", ["e0", "e1"])._system
    ours = system.process(np.zeros((1, 0))).impulse_responses(12)
    np.testing.assert_allclose(ours[0, :, 0], 1.5 * expected[:, 0], atol=1e-11)


@pytest.mark.parametrize(
    ("equations", "message"),
    [
        (
            "y(+1) = 0.8*y + e",
            "many stable solutions.*0 roots outside the unit circle for 1 forward-looking variable$",
        ),
        (
            "y = 1.2*y(-1) + e",
            "no stable solution: 1 root outside the unit circle for 0 forward-looking variables",
        ),
        ("y(+1) - 5*y + 6*y(-1) = e", "no stable solution: 2 roots .* for 1 forward"),
        ("y = 2*y(-1) + e; x(+1) = 0.5*x", "rank condition fails"),
        ("y = 0.1*x + 0.7*x(-1) + e; 3*y = 0.3*x + 2.1*x(-1) + 3*e", "do not determine"),
        ("y + x + z = e; y + x + z = 0; y = 0.5*y(-1) + e", "do not determine"),
        ("y = 0.5*y(-1) + e; y = 0.4*y(-1); a + b = y", "do not determine"),
        ("y = 0.5*y(+1) + x; 2*y = y(+1) + 2*x + e", "do not determine"),
    ],
)
def test_what_has_no_unique_solution_is_told_apart(equations, message):
    model = model_of(equations)
    for attempt in (model.solve, lambda: model.loglike([], np.ones(5)), lambda: model.simulate([], 5)):
        with pytest.raises(ValueError, match=message):
            attempt()


def test_a_failing_member_leaves_the_others_alone_to_the_last_bit():
    model = model_of(NK, ["y", "pi", "i"], ["e", "u", "v"], phi=1.5)
    data = model.simulate([1.5], 30, rng=0)
    points = np.array([1.5, 0.5, 1.001, np.nan, 0.999, 40, 1e300, 2.5, 0] * 60)[:, None]
    together = model.loglike(points, data, threads=2)
    assert np.isfinite(together[:9]).tolist() == [x in (1.5, 1.001, 40, 2.5) for x in points[:9, 0]]
    assert together[:9].tolist() == [model.loglike(point[None], data, threads=1)[0] for point in points[:9]]
    assert (together.reshape(60, 9) == together[:9]).all()
    with pytest.raises(ValueError, match=r"no value at any start.*indeterminate.*1 root outside .* for 2"):
        model.fit(data, start={"phi": 0.5})


def test_a_fit_that_runs_into_indeterminacy_says_so():
    model = model_of("y = a*y(+1) + x; x = 0.5*x(-1) + e", a=0.5)
    result = model.fit(2 * model.simulate([0.9], 200, rng=0))
    assert result.params["a"] == pytest.approx(1, abs=1e-4)
    assert not result.converged
    assert any(note.startswith("At the edge of determinacy") for note in result.notes)


def test_the_order_of_the_equations_does_not_matter():
    acov = [
        model_of(list(order), ["y", "pi"], ["e", "u", "v"], phi=1.5).autocov([1.5], 3)
        for order in itertools.permutations(NK)
    ]
    np.testing.assert_allclose(acov, [acov[0]] * 24, rtol=1e-12)


@pytest.mark.parametrize("scale", [1e-9, 1e-6, 1e6, 1e9])
def test_units_do_not_matter(scale):
    """Output is counted in other units, inflation in their inverse, and one equation is scaled as well."""
    lines = [
        f"(y - y(+1))/{scale} = -(i - {scale}*pi(+1)) + g",
        f"{scale}*({scale}*(pi - 0.99*pi(+1)) - 0.1*y/{scale} - u) = 0",
        f"i = 0.5*i(-1) + 0.5*phi*pi*{scale} + v",
        NK[3],
    ]
    plain, scaled = (model_of(text, ["y", "pi"], ["e", "u", "v"], phi=1.5) for text in (NK, lines))
    units = np.array([scale, 1 / scale])
    np.testing.assert_allclose(
        scaled.autocov([1.5], 3) / np.outer(units, units), plain.autocov([1.5], 3), rtol=1e-9
    )
    with pytest.raises(ValueError, match="indeterminate"):
        scaled.autocov([0.9], 3)


def test_rules_are_the_same_in_units_far_apart(rng):
    n, lagged, forward = 6, 3, [1, 2, 3]
    layout = dense_layout(n, lagged, forward)
    blocks = 0.3 * rng.standard_normal((40, n, 13)) * (rng.uniform(size=(40, n, 13)) < 0.4) + 2 * np.eye(
        n, 13
    )
    units, weights = 10 ** rng.uniform(-100, 100, (2, 40, n, 1))
    known = np.concatenate([units[:, n - lagged :], np.ones((40, 1, 1))], axis=1).mT
    scaled = weights * blocks * np.concatenate([units.mT, known, units[:, forward].mT], axis=-1)
    right = linear.solved(layout, blocks.reshape(40, -1))[0]
    assert np.isfinite(right).all()
    np.testing.assert_allclose(
        linear.solved(layout, scaled.reshape(40, -1))[0] * units / known, right, atol=1e-10
    )


def test_roots_at_and_near_one():
    model = model_of("y = 0.5*y(+1) + x; x = rho*x(-1) + e", rho=0.5)
    rho = 1 - 1e-8
    assert model.autocov([rho], 0).item() == pytest.approx(
        1 / ((1 - rho) * (1 + rho)) / (1 - rho / 2) ** 2, rel=1e-7
    )
    with pytest.raises(ValueError, match=r"non-stationary: it has a root of modulus 1, in y, x"):
        model.autocov([1.0], 0)
    assert model.loglike([[1.0], [1 + 1e-7], [1.1]], np.ones(4)).tolist() == [-np.inf] * 3
    assert model.solve([1.0]).rules.loc["e", "y"] == pytest.approx(2, rel=1e-10)


@pytest.mark.parametrize("b", [-0.25, -0.25 - 1e-12, -0.25 + 1e-12, -0.6, 0.0])
def test_double_zero_and_complex_roots(b):
    a = 1.0 if b else 0.0
    rules = model_of("y = 0.9*y(+1) + x; x = a*x(-1) + b*x(-2) + e", a=a, b=b).solve().rules
    assert rules.loc["e", "y"] == pytest.approx(1 / (1 - 0.9 * a - 0.81 * b), rel=1e-12)


def test_a_double_unit_root_is_solved():
    rules = model_of("y = 0.5*y(+1) + x; x = 2*x(-1) - x(-2) + e").solve().rules
    assert rules.loc["e", "y"] == pytest.approx(4, rel=1e-7)


def test_a_singular_matrix_on_the_present_is_solved():
    # Only the expectation of f shows what x must be.
    rules = model_of("f = x(-1) + e; f(+1) = 0.5*f + e", "f").solve().rules
    np.testing.assert_allclose(rules.loc[["x(-1)", "e"], ["f", "x"]], [[1, 0.5], [1, 1.5]], atol=1e-13)


def test_a_wrong_solution_fails_the_residual_check():
    system = model_of("y = 0.5*y(+1) + 0.3*y(-1) + e")._system
    values, right = system.coefficients(np.zeros((1, 0))), 1 - np.sqrt(0.4)
    assert system.layout._kernel(values, np.full((1, 1, 1), right))[1] == 0
    assert system.layout._kernel(values, np.full((1, 1, 1), right + 1e-6))[1] != 0


def test_the_state_holds_only_what_the_series_need():
    lines = [*NK, "p = p(-1) + pi", "annual = p - p(-4)", "real = i - pi(+1)", "unused = 2*real(-3)"]
    model = model_of(lines, ["y", "pi"], ["e", "u", "v"], phi=1.5)
    assert sorted(model._system.states) == ["g", "i", "pi", "y"]
    assert np.isfinite(model.loglike([1.5], np.ones((5, 2))))
    solution = model.solve()
    sd = solution.moments()["sd"]
    assert sd.index[sd.isna()].tolist() == ["p"]
    acov = model.autocov([1.5], 3)[:, 1, 1]
    assert sd["annual"] ** 2 == pytest.approx(acov @ [4, 6, 4, 2], rel=1e-10)
    # Forty dates of expectation take forty states.
    assert len(model_of("y = e + 0.5*y(-1) + sum(j = 1:40, 0.01*E(-j)(y))")._system.states) == 41


def test_unit_roots_that_the_series_do_not_show_are_taken_out(rng):
    """Money and technology drift, and output rises by 1 / (1 - a) times technology."""
    levels = """
        m = m(-1) + 0.5 + u
        z = z(-1) + 0.2 + e
        x = 0.25*(p + E(-1)(p(+1))) + 0.25*(x(-1) + x(+1)) + 0.1*(y - z/(1 - a))
        p = (x + x(-1))/2
        y = m - p
        inflation = p - p(-1)
        yearly = y - y(-4)
    """
    model = model_of(levels, ["inflation", "yearly"], ["e", "u"], a=0.3)
    for a in (0.3, -0.7):
        solution = model.solve([a])
        responses = solution.impulse_responses(300)[["inflation", "yearly"]].to_numpy().reshape(301, 2, 2)
        acov = [sum(responses[h:] @ responses[: 301 - h].mT) for h in range(4)]
        np.testing.assert_allclose(model.autocov([a], 3), acov, atol=1e-10)
        means = [0.5 - 0.2 / (1 - a), 0.8 / (1 - a)]
        np.testing.assert_allclose(model._system.means(np.array([[a]]))[0], means, rtol=1e-12)
        np.testing.assert_allclose(solution.moments()["mean"][["inflation", "yearly"]], means, rtol=1e-12)
    result = model.fit(model.simulate([0.3], 200, rng))
    assert abs(result.params["a"] - 0.3) < 4 * result.bse["a"]
    with pytest.raises(ValueError, match="non-stationary"):
        model.replace(series=["inflation", "y"]).autocov([0.3], 0)


def test_a_root_that_is_one_only_at_the_start_stays():
    model = model_of("x = rho*x(-1) + e; y = x - x(-1)", rho=1.0)
    assert model.autocov([0.5], 0).item() == pytest.approx(2 / 1.5)


def test_the_kernel_computes_every_operation_as_python_does(rng):
    formulas = Formulas()
    a, b = formulas.parameter("a"), formulas.parameter("b")
    arguments = {name: (a,) if name in UNARY else (a, b) for name in OPERATIONS}
    program = formulas.program(
        ["a", "b"], [formulas.apply(name, *given) for name, given in arguments.items()]
    )
    points = np.vstack([rng.uniform(-1.5, 1.5, (20, 2)), [[0.5, 0.5], [np.nan, 1]]])
    expected = [
        [formulas.apply(name, *point[: len(given)]) for name, given in arguments.items()]
        for point in points.tolist()
    ]
    np.testing.assert_allclose(program(points), expected, rtol=1e-14)


def test_the_kernels_refuse_indices_out_of_range():
    one, none = np.ones((1, 1)), np.zeros(0, np.intp)
    for steps, outputs in ([[0, 0, 1]], [0]), ([[99, 0, 0]], [0]), ([[0, -1, 0]], [0]), ([[0, 0, 0]], [2]):
        with pytest.raises(ValueError, match="out of range"):
            native.formulas(1, 1, one, (1, np.zeros(0), np.array(steps), np.array(outputs)), None)
    for sizes, forward, position in (
        ((1, 2, 0, 1), none, [0, 0]),
        ((1, 0, 0, 1), [1], [0, 0]),
        ((1, 0, 0, 1), none, [0, 1]),
    ):
        with pytest.raises(ValueError, match="out of range"):
            native.solve_expectations(
                1, threads.count(), (*sizes, forward, [position], None), one, None, 1.0, 1e-9
            )


def test_a_long_decomposition_can_be_interrupted():
    release = threading.Event()

    def stuck():
        time.sleep(0.05)
        signal.raise_signal(signal.SIGINT)
        release.wait(30)

    with pytest.raises(KeyboardInterrupt):
        stable._patiently(stuck)
    release.set()
    assert stable._patiently(divmod, 7, 2) == (3, 1)
