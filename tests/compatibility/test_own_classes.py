"""Users' own classes. Any name without an underscore that the release left free is theirs to use."""

import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from references.fits import wander

import pykernel as pk
from pykernel.process import ContinuousStateSpace, StateSpace, matrix

WORDS = """
arguments at canonical checked clock closed_form compile data decisions describe deterministic diagnose
engine explain files forecast_errors gmm_lags hooks index interface kind likelihood limit log_prior mean
mean_terms model name names noise noisy observe observed observer one one_point options panel params path
point posterior problem recorder remarks rules sampler scale scales score settings space spec specification
state structure system tailored theta timing values vector wider
"""
PLAIN = WORDS.split()


class Money(pk.Model):
    series, shocks = ("price", "money"), ("supply", "demand")
    parameters = (pk.Parameter("alpha", 0), pk.Parameter("rho", 0, 1), pk.Deviation("e"), pk.Deviation("u"))

    def __init__(self, slope=1.0, **options):
        self.slope = slope
        super().__init__(**options)

    def process(self, p):
        alpha, rho = p.alpha * self.N, p.rho ** (1 / self.N)
        design = matrix([[self.slope / (1 + alpha - alpha * rho), -1 / (1 + alpha)], [1, 0]])
        return StateSpace(matrix([[rho, 0], [0, 0]]), matrix([[p.e, 0], [0, p.u]]), design)

    def starts(self, data):
        return [{"alpha": 1, "e": np.nanstd(data[..., 1], axis=1), "u": 1}]

    def derived(self, p):
        return {"half_life": np.log(0.5) / np.log(p.rho)}


class ContinuousMoney(pk.ContinuousModel):
    series = ("price", "money")
    parameters = (pk.Parameter("a", 0), pk.Parameter("b", 0), pk.Covariance("V", 2))

    def process(self, p):
        return ContinuousStateSpace(matrix([[-p.a, 0], [0, -p.b]]), np.eye(2), [[1, -0.5], [1, 0]], p.V)


class PersistentTaylor(pk.models.Taylor):
    def process(self, p):
        return super().process(p)

    def starts(self, data):
        return super().starts(data)[:1]

    def derived(self, p):
        return {**super().derived(p), "slope": p.beta * p.gamma}


def untouchable(self, *arguments, **options):
    raise AssertionError("the library called a method of the user's own")


def crowded(kind, how):
    """A subclass that uses every plain name, for methods or for attributes that it sets itself."""
    attributes = PLAIN if how == "attributes" else ()

    def __init__(self, **options):
        for name in attributes:
            setattr(self, name, "mine")
        kind.__init__(self, **options)
        for name in attributes:
            assert getattr(self, name) == "mine", name

    methods = dict.fromkeys(PLAIN if how == "methods" else (), untouchable)
    return type(kind.__name__, (kind,), {"__init__": __init__, **methods})


OWN = {
    Money: ({"slope": 2.0, "N": 2, "sampling": {"price": "average"}}, [2, 0.7, 1, 3]),
    ContinuousMoney: ({"interval": 0.25, "sampling": {"price": "average"}}, [0.4, 1.5, 1, 2, 0.3]),
    PersistentTaylor: ({"n": 3, "N": 2}, [0.3, 0.2, 10, 20, 3]),
}
LLF = {"Money": -149.994586, "ContinuousMoney": -51.470578, "PersistentTaylor": -224.791658}  # by the release


def everything(kind, options, truth, folder):
    model = kind(**options)
    data = model.simulate(truth, 60, rng=0)
    fit = model.fit(data)
    fit.save(folder / "fit.json")
    wider = model.replace(trend="ct", measurement_error=True)
    return {
        "llf": fit.llf,
        "params": fit.params,
        "bse": fit.bse,
        "derived": fit.derived,
        "notes": fit.notes,
        "summary": str(fit.summary()).partition("\n")[2],
        "forecast": fit.forecast(2).se_mean,
        "smooth": fit.smooth().predicted_mean,
        "responses": fit.impulse_responses(3),
        "whittle": model.loglike(truth, data, "whittle"),
        "gmm": model.fit(data, "gmm", lags=2, weights="identity", maxiter=3).objective,
        "wider": wider.fit(data, maxiter=2).llf,
        "rank": model.identification(truth).rank,
        "loaded": pk.load(folder / "fit.json", kind).params,
        "study": pk.monte_carlo(model, truth, 40, 2, checkpoint=folder / "study.db").params,
    }


@pytest.mark.long
@pytest.mark.parametrize("kind", OWN)
def test_a_class_may_use_plain_names_of_its_own(kind, tmp_path_factory):
    expected = everything(kind, *OWN[kind], tmp_path_factory.mktemp("own"))
    assert expected["llf"] == pytest.approx(LLF[kind.__name__], abs=1e-4)
    for how in ("attributes", "methods"):
        found = everything(crowded(kind, how), *OWN[kind], tmp_path_factory.mktemp(how))
        for key, value in expected.items():
            np.testing.assert_equal(np.asarray(found[key]), np.asarray(value), key)


# What the release gave for each ready model, which is what its saved fits and checkpoints know it by.
READY = json.loads(Path(__file__).with_name("models.json").read_text(encoding="utf-8"))
ARGUMENTS = {
    "VAR": {"series": 2},
    "VARMA": {"series": 1, "order": (1, 1)},
    "Equations": {
        "equations": "y = a*y(-1) + e",
        "series": ["y"],
        "parameters": [pk.Parameter("a", -1, 1), pk.Deviation("s")],
        "shocks": {"e": "s"},
    },
}


@pytest.mark.parametrize("name", READY)
def test_a_ready_model_is_stored_under_its_name_and_parameters(name, tmp_path):
    model, params = getattr(pk.models, name)(**ARGUMENTS.get(name, {})), READY[name]["params"]
    assert model.param_names == list(params)
    fit = model.fit(wander(30, len(model.series)), fixed=params)
    assert fit.llf == pytest.approx(READY[name]["llf"], rel=1e-9)
    fit.save(tmp_path / "fit.json")
    stored = json.loads((tmp_path / "fit.json").read_text("utf-8"))["model"]
    assert (stored["class"], stored["built_in"], stored["series"]) == (name, True, READY[name]["series"])


@pytest.mark.long
@pytest.mark.parametrize("name", READY)
def test_a_subclass_of_a_ready_model_may_use_plain_names(name):
    kind, arguments = getattr(pk.models, name), ARGUMENTS.get(name, {})
    data = wander(30, len(READY[name]["series"]))
    expected = kind(**arguments).fit(data, maxiter=0)
    for how in ("attributes", "methods"):
        found = crowded(kind, how)(**arguments).fit(data, maxiter=0)
        assert found.llf == expected.llf
        pd.testing.assert_frame_equal(found.derived, expected.derived)


def test_a_parameter_may_have_any_plain_name():
    names = [*PLAIN, "batch", "get", "items", "keys", "shape", "size"]

    class Named(pk.Model):
        series, parameters = ("y",), [pk.Parameter(name, 0) for name in names]

        def process(self, p):
            return pk.process.VARMA(
                None, None, sum(getattr(p, name) + p[name] for name in names)[:, None, None]
            )

    assert Named().autocov(np.ones(len(names)), 0).item() == pytest.approx(2 * len(names))


@pytest.mark.parametrize("kind", OWN)
def test_a_class_can_be_pickled(kind):
    options, truth = OWN[kind]
    model = kind(**options)
    np.testing.assert_array_equal(
        pickle.loads(pickle.dumps(model)).autocov(truth, 2), model.autocov(truth, 2)
    )
