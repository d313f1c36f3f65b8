"""Models that are solved block by block, with the lanes along their matrices."""

import pickle

import numpy as np
import pytest
from references import linear

from pykernel import Parameter
from pykernel._kernels import native, status, threads
from pykernel.models import Equations
from pykernel.solver import balancing, stable

# Thirty harmless variables, which send any model that holds them down the route of large ones.
BALLAST = [f"w{i} = 0.4*w{i}(+1) + 0.3*w{i}(-1) + 0.1*w{(i + 1) % 30} + e" for i in range(30)]
CHAIN = [f"v{i} = 0.5*v{i}(-1) + {f'0.4*v{i - 1}' if i else 'e'}" for i in range(70)]


def triangular(sizes, rng, members=1, strength=0.7):
    """A layout whose blocks have these sizes before they are shuffled, and its (members, n, columns)."""
    n, block = sum(sizes), rng.permutation(np.repeat(np.arange(len(sizes)), sizes))
    lagged, forward = 2 * n // 3, np.flatnonzero(rng.random(n) < 0.5)
    owner = np.r_[block, block[n - lagged :], -1, -1, block[forward]]
    present = (owner <= block[:, None]) & (
        rng.random((n, len(owner))) < 6 / n + 0.3 * (owner == block[:, None])
    )
    noise = rng.standard_normal((members, *present.shape)) * present
    matrices = strength * noise / np.maximum(present.sum(axis=1, keepdims=True), 1) ** 0.5 + 2 * np.eye(
        *present.shape
    )
    order = rng.permutation(n)
    matrices, present = matrices[:, order], (present | np.eye(*present.shape, dtype=bool))[order]
    layout = stable.Layout(n, lagged, 2, n, forward, np.argwhere(present).copy()).in_blocks()
    return layout, matrices, matrices[:, present]


@pytest.mark.parametrize(
    "sizes", [[1] * 40, [3, 1, 1, 14, 2, 1, 9, 1], [25, 30, 1, 1, 5], [330, 2, 30]], ids=str
)
def test_rules_match_cyclic_reduction_on_all_the_variables(sizes, rng):
    layout, (matrix,), values = triangular(sizes, rng)
    n, ns = layout.n, layout.lagged
    assert layout.blocks.max() + 1 >= len(sizes)
    up, down = np.zeros((2, n, n))
    up[:, layout.forward], down[:, n - ns :] = matrix[:, n + ns + 2 :], matrix[:, n : n + ns]
    first = middle = matrix[:, :n]
    for _ in range(7):
        forth, back = np.hsplit(np.linalg.solve(middle, np.hstack([up, down])), 2)
        first, middle, up, down = (
            first - up @ back,
            middle - up @ back - down @ forth,
            -up @ forth,
            -down @ back,
        )
    (rules,), codes, _ = layout._kernel(values, None)
    assert not codes.any()
    np.testing.assert_allclose(rules, -np.linalg.solve(first, matrix[:, n : n + ns + 2]), atol=1e-12)
    assert not rules[:, :ns][~layout.pattern()].any()


@pytest.mark.parametrize("sizes", [[2, 1, 12, 1, 10, 3], [20, 1, 25, 4, 20]], ids=str)
def test_verdicts_and_roots_are_those_of_one_decomposition(sizes, rng):
    layout, _, values = triangular(sizes, rng, 30, strength=1.7)
    whole, parts = layout._replace(blocks=None).schur(values), layout.schur(values)
    assert {stable.UNIQUE, stable.NONE, stable.MANY} <= set(whole.verdicts)
    assert parts.verdicts.tolist() == whole.verdicts.tolist()
    ours, right = (np.sort(np.clip(np.abs(x.roots), 0.3, 3)) for x in (parts, whole))
    np.testing.assert_allclose(ours, right, rtol=1e-7)
    scale = np.abs(whole.rules).max(axis=(1, 2), keepdims=True)
    for rules in (parts.rules, linear.solved(layout, values)[0]):
        np.testing.assert_allclose(rules / scale, whole.rules / scale, atol=1e-7)


def test_a_member_does_not_depend_on_those_before_it(rng):
    layout, _, values = triangular([2, 1, 12, 1, 20, 3], rng, 40, strength=1.5)
    values[3, 5], values[7], values[11] = (
        np.nan,
        0,
        values[11] * 10.0 ** rng.integers(-300, 300, values.shape[1]),
    )
    with threads.using(2):
        rules, codes, _ = layout._kernel(values, None)
    assert 5 < np.count_nonzero(codes) < 35
    np.testing.assert_array_equal(rules, [layout._kernel(row[None], None)[0][0] for row in values])


@pytest.mark.parametrize("ballast", [BALLAST, BALLAST + CHAIN], ids=["some", "much"])
@pytest.mark.parametrize(
    ("equations", "message"),
    [
        ("y(+1) = 0.8*y + e", "many stable solutions.*30 roots outside .* for 31 forward"),
        ("y = 1.2*y(-1) + e", "no stable solution: 31 roots outside .* for 30 forward"),
        ("y = 2*y(-1) + e; x(+1) = 0.5*x", "rank condition fails"),
        ("y = 0.1*x + 0.7*x(-1) + e; 3*y = 0.3*x + 2.1*x(-1) + 3*e", "do not determine"),
        ("y = 0.5*y(-1) + e; y = 0.4*y(-1); a + b = y", "do not determine"),
        ("y = 0.5*y(+1) + x; 2*y = y(+1) + 2*x + e", "do not determine"),
    ],
)
def test_one_faulty_block_is_told_apart(ballast, equations, message):
    with pytest.raises(ValueError, match=message):
        Equations([equations, *ballast], "y", [], "e").solve()


@pytest.mark.parametrize(
    "equations",
    [
        "p(+1) = 0.5*p + e; y = 1.1*y(-1) - p + e",
        "p = y(-1) + e; p(+1) = 0.5*p + e",
        "p = 0.5*p(+1) + y; y = 2*y(-1) - y(-2) + e",
        "p = 0.5*p(+1) + 1e-14*y; 1e-14*y = 0.5e-14*y(-1) + e",
    ],
    ids=["blocks that make up for each other", "singular in the present", "a double unit root", "units"],
)
def test_hard_blocks_have_the_rules_that_they_have_alone(equations):
    alone = Equations(equations, "y", [], "e").solve()
    among = Equations([equations, *BALLAST, *CHAIN], "y", [], "e").solve()
    np.testing.assert_allclose(
        among.rules.loc[alone.rules.index, alone.rules.columns], alone.rules, 1e-7, 1e-13
    )
    assert len(among.roots) == len(alone.roots) + 130


@pytest.mark.parametrize("gap", [0, 70], ids=["neighbours", "far apart"])
@pytest.mark.parametrize("weight", [0, 1, 1e-20])
def test_qz_never_solves_an_explosive_block_apart_from_an_indeterminate_one(gap, weight):
    """The counts hold overall. Only if p reaches y can it hold y down, and then y has p's root."""
    path = ["q0 = p", *(f"q{i + 1} = q{i}" for i in range(gap))]
    lines = ["p(+1) = 0.5*p + e", *path, f"y = 1.1*y(-1) - a*q{gap} + e", *CHAIN]
    model = Equations(lines, "y", [Parameter("a", start=1)], "e")
    if weight:
        assert model.solve([weight]).rules.loc["y(-1)", "y"] == pytest.approx(0.5)
    else:
        with pytest.raises(ValueError, match="rank condition fails"):
            model.solve([weight])


def test_the_pattern_leaves_out_only_what_exogenous_variables_cannot_depend_on():
    lines = ["p(+1) = 0.5*p + x", "y = 1.1*y(-1) - p + z(-1)", "x = 0.5*x(-1) + z", "z = 0.5*z(-1) + e"]
    system = Equations([*lines, *BALLAST], ["p", "w0"], [], "e")._system
    held = {
        a: {b for b, x in zip(system.states, row, strict=True) if x}
        for a, row in zip(system.states, system.pattern, strict=True)
    }
    assert (held["z"], held["x"]) == ({"z"}, {"x", "z"})
    assert held["p"] == set(system.states) - {"p"}
    assert np.abs(system.process(np.zeros((1, 0))).transition[0][~system.pattern]).max() < 1e-14


def test_a_residual_that_doubling_leaves_is_refined_away(rng):
    """B is nearly singular, so doubling starts from large numbers and loses half its digits."""
    m = 15
    rules, A = 0.1 * rng.standard_normal((2 * m, m + 1)), 0.1 * rng.standard_normal((2 * m, m))
    X = rules[:m, :m]
    roots = np.linalg.eigvals(A[m:] @ X)
    X *= (1 - 1e-5) / max(roots[roots.imag == 0].real, key=abs)
    B = np.eye(2 * m) - np.hstack([np.zeros_like(A), A @ X])
    matrix = np.hstack([B, -rules, A])
    layout = stable.Layout(2 * m, m, 1, 2 * m, np.arange(m), np.argwhere(np.ones_like(matrix)).copy())
    ours, codes, _ = layout._kernel(matrix.reshape(1, -1), None)
    assert codes[0] == status.OK
    np.testing.assert_allclose(ours[0], rules, rtol=0, atol=1e-14)


def test_blocks_that_are_not_square_or_not_triangular_are_refused():
    positions, values = np.array([[0, 0], [0, 1], [1, 1]]), np.ones(3)
    for blocks in ([[0, 1], [0, 1]], [[1, 1], [0, 0]], [[2, 0], [2, 0]], [[0, 0]]):
        layout = 2, 0, 0, 2, np.zeros(0, int), positions, np.array(blocks)
        with pytest.raises(ValueError, match="out of range"):
            native.solve_expectations(1, 1, layout, values, None, 1.0, 1e-9)


def test_hidden_levels_are_found_among_many_variables():
    walks = [f"m{i} = m{i}(-1) + a + e; p{i} = 0.5*p{i}(+1) + 0.5*m{i}" for i in range(6)]
    growth = "y = " + " + ".join(f"p{i} - p{i}(-1)" for i in range(6))
    many = [f"v{i} = 0.2*v{i}(+1) + 0.1*v{(i + 1) % balancing.DENSE} + e" for i in range(balancing.DENSE)]
    model = Equations([*walks, growth, *many], "y", [Parameter("a", start=0.3)], "e")
    np.testing.assert_allclose(model.autocov([0.3], 1).ravel(), [36, 0], atol=1e-11)
    assert model._system.means(np.array([[0.3]])).item() == pytest.approx(1.8)


def test_many_variables_in_units_far_apart_are_balanced(rng):
    n = balancing.DENSE + 1
    rows, columns = np.r_[:n, :n], np.r_[:n, 1:n, 0]
    shifts = rng.integers(-200, 200, (2, n))
    values = np.exp2(shifts[0, rows] + shifts[1, columns])[None]
    weights, units = balancing.balance(values, rows, columns, n)
    assert np.abs(np.log2(values) + weights[:, rows] + units[:, columns]).max() <= 2


def test_a_solved_model_pickles_without_what_it_kept_for_solving():
    model = Equations(BALLAST, "w0", [], "e")
    rules = model.solve().rules
    assert b"Specification" not in pickle.dumps(model)
    assert pickle.loads(pickle.dumps(model)).solve().rules.equals(rules)
