"""Makes tests/dynare/options.json: Dynare's likelihoods and paths under its options of estimation."""

import json
import re
import shutil
import tempfile
from pathlib import Path

import numpy as np
from dynare import LIKELIHOOD, octave
from scipy.io import savemat

TESTS = Path(__file__).parents[1] / "tests" / "dynare"
USUAL = {"kind": '"linear"', "constant": 0.4, "persistence": 0.5, "prices": 0.5}
ZERO, LEVELS, GROWTH = {"constant": 0}, {"kind": '"levels"'}, {"kind": '"growth"'}
TREND = "observation_trends; pi(slope); rate(2*slope); end;"
# The macro variables, what stands before the command, and its options.
CASES = {
    "plain": ({}, "", ""),
    "window": ({}, "", "first_obs=7, nobs=25, presample=4, noconstant"),
    "assigned": (
        {},
        "rows = 30; options_.nobs = rows - 2; options_.presample = 3; options_.lik_init = 2;",
        "",
    ),
    "wide": ({}, "", "lik_init=2"),
    "wide with gaps": ({}, "", "lik_init=2, first_obs=3, presample=2, datafile=gaps"),
    "demeaned": (ZERO, "", "prefilter=1, first_obs=5"),
    "demeaned with gaps": (ZERO, "", "prefilter=1, lik_init=2, presample=1, datafile=gaps"),
    "trend": ({}, TREND, "first_obs=9, nobs=30"),
    "demeaned trend": (ZERO, TREND, "prefilter=1, first_obs=9, presample=2"),
    "diffuse without roots": ({}, TREND, "diffuse_filter, first_obs=4"),
    "diffuse": (LEVELS, "", "diffuse_filter"),
    "diffuse by lik_init": (LEVELS, "", "lik_init=3, presample=3, first_obs=2, prefilter=1"),
    "diffuse with gaps": (LEVELS, "", "kalman_algo=4, first_obs=4, datafile=gaps"),
    "repeated root": (LEVELS | {"persistence": 1}, "", "diffuse_filter"),
    "repeated root, short presample": (LEVELS | {"persistence": 1}, "", "diffuse_filter, presample=1"),
    "hidden root": (LEVELS | {"prices": 1}, "", "diffuse_filter"),
    "wide in levels": (LEVELS | {"prices": 1}, "", "lik_init=2, presample=1"),
    "nonlinear": (GROWTH, "", "first_obs=3, presample=2"),
    "nonlinear wide": (GROWTH, "", "lik_init=2, nobs=30"),
    "loglinear": (GROWTH, "", "loglinear, first_obs=2, nobs=35, presample=1"),
    "loglinear wide": (GROWTH, "options_.loglinear = 1;", "lik_init=2"),
    "logdata": (GROWTH, "", "loglinear, logdata"),
}
QUIET = "cova_compute=0, nograph, smoother, consider_all_endogenous"
SHOWN = ("g", "pi", "gap", "k")


def write_data():
    rng, T = np.random.default_rng(0), 40
    walk = rng.normal(0, 0.6, T).cumsum()
    means = {"dy": 0.4, "pi": 0.1, "rate": 0.9, "output": walk, "spending": 0.8 * walk}
    columns = {name: mean + rng.normal(0, 0.5, T) for name, mean in means.items()}
    columns |= {name: mean + rng.normal(0, 0.03, T) for name, mean in (("c", 1.1), ("q", 1.5))}
    table = np.column_stack(list(columns.values()))
    for name in ("sample", "gaps"):
        np.savetxt(TESTS / f"{name}.csv", table, "%.4f", ",", header=",".join(columns), comments="")
        table[[2, 3, 3, 3, 10, 11, 39], [0, 1, 3, 4, 2, 4, 0]] = np.nan
    (TESTS / "gaps.csv").write_text((TESTS / "gaps.csv").read_text("utf-8").replace("nan", "NaN"), "utf-8")


def text_of(defines, before, options):
    """The macro variables, and the commands that follow the model."""
    options = ", ".join(filter(None, ["datafile=sample" * ("datafile" not in options), options]))
    head = "".join(f"@#define {name} = {value}\n" for name, value in (USUAL | defines).items())
    return head, f"{before.replace('; o', ';' + chr(10) + 'o')}\nestimation({options}, mode_compute=0);\n"


def main():
    write_data()
    found, script = {}, ["out = {};"]
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for data in ("sample", "gaps"):  # Octave needs a further package to read CSV
            table = np.genfromtxt(TESTS / f"{data}.csv", delimiter=",", names=True)
            savemat(folder / f"{data}.mat", {x: table[x][:, None] for x in table.dtype.names})
        for at, (case, parts) in enumerate(CASES.items()):
            head, tail = text_of(*parts)
            found[case] = {"head": head, "tail": tail}
            quiet = tail.replace("mode_compute=0", f"mode_compute=0, {QUIET}")
            model = (TESTS / "options.mod").read_text("utf-8")
            (folder / f"case{at}.mod").write_text(f"{head}{model}options_.riccati_tol = 0;\n{quiet}", "utf-8")
            script += [
                "clear -x out; clear -global; one = struct();",
                f"try, dynare case{at} noclearall nolog",
                LIKELIHOOD.replace(
                    "1 - 1e-6", "1 + 1e-6" if LEVELS.items() <= parts[0].items() else "1 - 1e-6"
                ),
                "one.loglike = -minus_loglike(set_prior(estim_params_, M_, options_));",
                *(f"try, one.smoothed.{x} = oo_.SmoothedVariables.{x}([1 2 3 end]); end" for x in SHOWN),
                "catch problem, one.error = problem.message; end",
                "out{end + 1} = one;",
            ]
        text = (TESTS / "experiments.mod").read_text("utf-8")
        (folder / "experiments.mod").write_text(re.sub(r"(?m)^// keep (.*)", r"kept.\1;", text), "utf-8")
        script += [
            "clear -x out; clear -global; try, dynare experiments noclearall nolog",
            "catch p, kept.error=p.message; end",
            "out{end + 1} = kept;",
        ]
        *answers, found["experiments"] = octave(folder, "\n".join(script))
        shutil.copy(next(folder.rglob("experiments_mode.mat")), TESTS)
    for case, numbers in zip(CASES, answers, strict=True):
        found[case] |= numbers
    lines = ",\n".join(f"{json.dumps(case)}: {json.dumps(numbers)}" for case, numbers in found.items())
    (TESTS / "options.json").write_text(f"{{\n{lines}\n}}\n", "utf-8")


if __name__ == "__main__":
    main()
