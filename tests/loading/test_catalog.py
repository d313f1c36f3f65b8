import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import pykernel as pk
from pykernel.export.plain import plain, restored
from pykernel.loading.catalog import describe_model, make_model, rebuild_model


class Own(pk.Model):
    series = ("y",)
    parameters = (pk.Parameter("rho", -1, 1),)

    def __init__(self, variance=1.0, **options):
        super().__init__(**options)
        self.variance = variance

    def process(self, p):
        return pk.process.VARMA(p.rho[:, None, None, None], None, [[self.variance]])


def through_json(value):
    return json.loads(json.dumps(value, allow_nan=False))


def test_a_model_is_made_by_name():
    model = make_model("taylor", {"n": 3, "N": 4, "sampling": {"price": {"kind": "sum", "span": 2}}})
    assert repr(model) == repr(pk.models.Taylor(n=3, N=4, sampling={"price": pk.Sampling("sum", span=2)}))
    assert make_model("VAR", {"series": ["a", "b"], "lags": 2, "trend": "ct"}).order == (2, 0)
    assert "L1.a.b" not in make_model("var", {"series": ["a", "b"], "zeros": "L1.a.b"}).param_names


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("tailor", {}, "no model 'tailor'.*Taylor"),
        ("Taylor", {"m": 3}, "no option 'm'; it has 'n', 'N'.*'trend'"),
        ("VAR", {"series": 1, "order": [1, 1]}, "no option 'order'"),
        ("cagan", {"N": 2}, "no option 'N'.*'interval'"),
        ("VAR", {}, "needs the option 'series'"),
        ("VAR", {"series": 2.5}, "cannot be made with"),
        ("Taylor", {"n": "three"}, "n must be a whole number"),
        ("Taylor", [3], "must be a mapping"),
    ],
)
def test_bad_names_and_options_are_named(name, options, message):
    with pytest.raises(ValueError, match=message):
        make_model(name, options)


def test_arguments_come_back_as_they_were():
    value = {
        "a": [1, 2.5, None, True, "x", (1, (2,)), -np.inf],
        "b": {1: 2, ("x", "y"): 3},
        "c": {"$type": "Sampling"},
        "d": [pk.Sampling("difference", span=3), pk.Sampling([1, 2]), pk.Deviation("s", start=2)],
        "e": [pk.Parameter("p", 0, names=["u", "v"]), pk.Covariance("V", 2)],
    }
    assert restored(through_json(plain(value))) == value
    assert (restored(through_json(plain(np.eye(2)))) == np.eye(2)).all()


@pytest.mark.parametrize(
    "index",
    [
        pd.period_range("1500", periods=3, freq="Y", name="year"),
        pd.PeriodIndex.from_ordinals([-7876, -7875], freq="Q"),
        pd.period_range("2000Q4", periods=3, freq="Q-MAR"),
        pd.period_range("2000-01-07", periods=3, freq="W-FRI"),
        pd.bdate_range("2000-01-07", periods=3),
        pd.date_range("2021-03-14 01:00:00.000000001", periods=3, freq="h", tz="America/New_York"),
        pd.to_datetime(["2020-01-01T10:00+02:00", "2020-01-02T11:30+02:00"]),
        pd.to_timedelta([1, 2.5], unit="D"),
        pd.RangeIndex(5, 0, -2),
        pd.Index([0.5, 1.25]),
        pd.Index(["a", "b"]),
        pd.MultiIndex.from_product([[2000], ["a", "b"]], names=["year", None]),
    ],
)
def test_labels_come_back_as_they_were(index):
    twin = restored(through_json(plain(index)))
    assert twin.equals(index) and (twin.dtype, twin.names) == (index.dtype, index.names)
    for series in (pd.Series(index.to_flat_index()), pd.Series(1.5, index)):
        assert restored(through_json(plain(series))).equals(series)


def test_a_description_rebuilds_the_model():
    model = pk.models.VARMA(
        pd.Index(["a", "b"]), (np.int64(1), 1), zeros=["L1.a.b"], sampling=["sum", [1, 2]]
    )
    description = through_json(describe_model(model))
    twin = rebuild_model(description)
    assert describe_model(twin) == description
    theta = [0.5, 0.1, 0.3, 0.2, 0, 0, 0.1, 1, 1, 0.2, 0, 0]
    assert (twin.autocov(theta, 3) == model.autocov(theta, 3)).all()


def test_a_users_class_must_be_given():
    description = through_json(describe_model(Own(2.0, N=3)))
    with pytest.raises(ValueError, match="Own, which is not built in"):
        rebuild_model(description)
    assert repr(rebuild_model(description, Own)) == "Own(variance=2.0, N=3)"
    with pytest.raises(ValueError, match=r"has the parameters 'rho', 'mean\.y'"):
        rebuild_model(description, Own(trend="c"))
    with pytest.raises(ValueError, match="a file cannot hold"):
        rebuild_model(through_json(describe_model(Own(len))), Own)


@pytest.mark.parametrize("name", ["from_mod", "model.mod", "catalog", "os.system"])
def test_a_description_can_name_only_a_model_class(name):
    with pytest.raises(ValueError, match="no model"):
        rebuild_model({"class": name, "built_in": True, "arguments": {}})


@pytest.mark.long
def test_importing_the_package_loads_no_reader_and_no_heavy_library():
    late = {"lark", "pandas", "scipy", "pykernel.dynare", "pykernel.equations", "pykernel.replications"}
    late |= {"pykernel.models.taylor", "pykernel.front.gmm"}
    code = f"import sys, pykernel; assert not {late} & set(sys.modules); assert pykernel.models.from_mod"
    subprocess.run([sys.executable, "-c", code], check=True)
