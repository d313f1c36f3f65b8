"""What users of the release could count on, though the manual does not spell it out."""

import numpy as np

import pykernel as pk


def test_a_clock_that_is_set_later_is_used():
    model, params = pk.models.Taylor(n=2), [0.3, 0.1, 2, 5, 1]
    model.autocov(params, 2)
    model.N = 3
    np.testing.assert_array_equal(model.autocov(params, 2), pk.models.Taylor(n=2, N=3).autocov(params, 2))


def test_a_note_can_be_added():
    results = pk.models.VAR(["y"], 1).fit(np.random.default_rng(0).standard_normal((30, 1)), "conditional")
    results.notes += ["Our own."]
    assert "Our own." in results.summary().as_text()


def test_a_subclass_may_keep_its_own_structure_and_timing():
    class Own(pk.models.Taylor):
        def __init__(self):
            super().__init__(n=2)
            self._structure, self._timing = {"contracts": 2}, "end of period"

    params = [0.3, 0.1, 2, 5, 1]
    np.testing.assert_array_equal(Own().autocov(params, 2), pk.models.Taylor(n=2).autocov(params, 2))


def test_half_years_are_labelled_by_row_and_period(us):
    fixed = {"beta": 0.3, "gamma": 0.1, "V11": 5, "V22": 20, "V12": 1}
    fit = pk.models.Taylor(3, 2).fit(us, fixed=fixed)
    assert fit.smooth().predicted_mean.index[:2].tolist() == [(us.index[0], 1), (us.index[0], 2)]
    assert fit.derived.bse.tolist() == [0]
