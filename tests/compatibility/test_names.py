"""Every name, signature and flag of the release. A call that was valid then must mean the same today."""

import inspect
import re
from functools import cache
from pathlib import Path

import pytest

import pykernel as pk
from pykernel.command import main

HERE = Path(__file__).parent
NAMES = (HERE / "names.txt").read_text(encoding="utf-8").splitlines()
FLAGS = dict(line.split(":") for line in (HERE / "flags.txt").read_text(encoding="utf-8").splitlines())
TRUTH = [0.3, 0.2, 10, 20, 3]
MOD = Path(__file__).with_name("studies") / "prices.mod"

# The objects with which the lines of names.txt begin.
MAKERS = {
    "pk": lambda: pk,
    "model": lambda: pk.models.Taylor(2),
    "result": lambda: made("model").fit(pk.datasets.us_annual()),
    "gmm": lambda: made("model").fit(made("model").simulate(TRUTH, 200, 0), "gmm"),
    "summary": lambda: made("result").summary(),
    "test": lambda: made("result").wald_test(["V12"]),
    "forecast": lambda: made("result").forecast(2),
    "identification": lambda: made("model").identification(TRUTH),
    "aliasing": lambda: pk.check_aliasing(made("model"), TRUTH),
    "profile": lambda: pk.timing_profile(made("model"), pk.datasets.us_annual(), [1, 2]),
    "study": lambda: pk.monte_carlo(made("model"), TRUTH, 30, 4),
    "boot": lambda: pk.bootstrap(made("result"), 9),
    "mod": lambda: pk.models.from_mod(MOD),
    "equations": lambda: pk.models.Equations("y = a*y(-1) + e", "y", [pk.Parameter("a", -1, 1)], "e"),
    "solution": lambda: made("mod").solve(),
    "varma": lambda: pk.process.VARMA([[[0.5]]], None, [[1.0]]),
    "states": lambda: made("varma").state_space(),
    "rational": lambda: pk.process.Rational([1, -0.5], [[[1.0]]], [[1.0]]),
    "flow": lambda: pk.process.ContinuousRational([2, 3, 1], [1, 2]),
    "labor": pk.models.LaborDemand,
    "predetermined": pk.models.PredeterminedWage,
    "flexible": pk.models.FlexibleWage,
    "demand_supply": pk.models.DemandSupply,
}


@cache
def made(name):
    return MAKERS[name]()


def require_same_calls(released, present):
    takes_any = any(p.kind is p.VAR_KEYWORD for p in present.values())
    for at, (name, old) in enumerate(released.items()):
        if old.kind in (old.VAR_POSITIONAL, old.VAR_KEYWORD):
            continue
        if old.kind is not old.KEYWORD_ONLY:
            assert list(present)[at] == name
            assert present[name].kind is old.kind
        if name not in present:
            assert takes_any, name
        elif old.default is not old.empty:
            assert present[name].default == old.default, name
    for name, new in present.items():
        assert name in released or new.default is not new.empty or new.kind is new.VAR_KEYWORD, name


@pytest.mark.parametrize("owner", MAKERS)
def test_names_and_signatures(owner):
    lines = [line for line in NAMES if line.startswith(f"{owner}.")]
    assert lines
    for line in lines:
        path, bracket, arguments = line.partition("(")
        found = made(owner)
        for name in path.split(".")[1:]:
            found = getattr(found, name)
        if bracket:
            released = eval(f"lambda {arguments[:-1]}: 0", {"inf": float("inf")})
            present = dict(inspect.signature(found.__init__ if inspect.isclass(found) else found).parameters)
            present.pop("self", None)
            require_same_calls(inspect.signature(released).parameters, present)


@pytest.mark.parametrize("name", ["LaborDemand", "LaborProjection", "PredeterminedWage", "Taylor", "Cagan"])
def test_options_that_a_model_passes_on(name):
    kind, options = getattr(pk.models, name), {"sampling": "sum", "measurement_error": True, "trend": "ct"}
    options |= {"interval": 0.25, "growth": 0.0} if name == "Cagan" else {"N": 2, "seasonal": 4}
    if name.startswith("Labor"):
        options |= {"b": 0.9, "h1": 35, "h2": 15, "premium": 2, "roots": True}
    model = kind(**options)
    assert {f"{term}.{model.series[0]}" for term in ("trend", "noise")} <= set(model.param_names)


@pytest.mark.parametrize("package", ["pykernel", "pykernel.models", "pykernel.process", "pykernel.datasets"])
def test_a_name_can_be_imported_from_its_package(package):
    namespace, prefix = {}, package.replace("pykernel", "pk")
    exec(f"from {package} import *", namespace)
    names = {match[1] for line in NAMES if (match := re.match(rf"{prefix}\.(\w+)(\(|$)", line))}
    assert names
    assert names <= namespace.keys()


@pytest.mark.parametrize("command", FLAGS)
def test_flags(command, capsys):
    with pytest.raises(SystemExit, match="0"):
        main([*command.split()[1:], "--help"])
    assert set(FLAGS[command].split()) <= set(re.findall(r"--[\w-]+", capsys.readouterr().out))
