"""Names and numbers that come out of NumPy arrays are shown as the user wrote them."""

import numpy as np
import pandas as pd
import pytest

import pykernel as pk

A, B, X = np.array(["a", "b", "x"])
MODEL = pk.models.VAR([A, B], 1)
DATA = pd.DataFrame(
    np.random.default_rng(0).normal(size=(40, 2)), pd.period_range("2000", periods=40, freq="Q"), [A, B]
)
CALLS = {
    "fixed names 'x'": lambda: MODEL.fit(DATA, fixed={X: 1}),
    "not 'x'": lambda: MODEL.fit(DATA, X),
    "not -1": lambda: MODEL.fit(DATA, maxiter=np.int64(-1)),
    "lists ('a', 'b', 1) twice": lambda: MODEL.fit(DATA, "gmm", moments=[(A, B, 1)] * 2),
    "the bounds of 'x'": lambda: pk.Parameter(X, 1, 0),
    "not {'x': 'sum'}": lambda: pk.aggregate(DATA, "Y", {X: "sum"}),
    "column 'a' has inf": lambda: pk.aggregate(DATA * np.inf, "Y"),
    "the series 'a' is constant": lambda: pk.unit_root_tests(0 * DATA),
}


@pytest.mark.parametrize("words", CALLS)
def test_a_message_shows_no_numpy_type(words):
    with pytest.raises(ValueError) as caught:
        CALLS[words]()
    assert words in str(caught.value)
