"""Makes tests/dynare/dynare.json: what Dynare gives for each file of examples/mod and tests/dynare/files.

Run it as `python bench/dynare_numbers.py`, with Octave and Dynare installed. Names such as `growth` after it
make only those again. pykernel only draws the data and the points; every stored result is Dynare's.
"""

import json
import shutil
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import dynare
import numpy as np
from scipy.io import savemat

import pykernel as pk

ROOT = Path(__file__).parents[1]
FOLDER = ROOT / "examples/mod"

# Dynare's filter would switch to its steady-state gain at a tolerance of 1e-6, and lose those digits.
EXACT = "options_.riccati_tol = 0;"
# Its search for a steady state would stop at residuals of 6e-6.
STEADY = "options_.solve_tolf = 1e-12;\n"
ESTIMATION = """
out.irfs = oo_.irfs; out.mean = oo_.mean; out.variance = diag(oo_.var); {options}
estimation(datafile='data.mat', mode_compute=0, mh_replic=0, logdata, nograph, plot_priors=0);
"""
LIKELIHOODS = """
out.version = dynare_version(); out.names = bayestopt_.name;
out.start = set_prior(estim_params_, M_, options_);
[~, at] = ismember(out.names, names);
points = points(:, at);
for k = 1:rows(points)
  x = points(k, :)';
  prior = priordens(x, bayestopt_.pshape, bayestopt_.p6, bayestopt_.p7, bayestopt_.p3, bayestopt_.p4);
  out.llf(k) = -minus_loglike(x) - prior;
end
"""


def dynare_name(name):
    word, *sources = name.split(".")
    return "corr " * (word == "corr") + ", ".join(sources) if sources else name


def run(path, model, data, points, options=EXACT, then="", first=STEADY):
    """Dynare's results for the file, with its log-likelihood of the data at each point as `llf`."""
    with TemporaryDirectory() as name:
        folder = Path(name)
        for include in path.parent.glob("*.inc"):
            shutil.copy(include, folder)
        savemat(folder / "data.mat", dict(zip(model.series, data.T[..., None], strict=True)))
        np.savetxt(folder / "points.txt", points)
        names = ", ".join(f"'{dynare_name(name)}'" for name in model.param_names)
        script = f"names = {{{names}}}; points = load('points.txt');{dynare.LIKELIHOOD}{LIKELIHOODS}"
        text = first + path.read_text("utf-8") + ESTIMATION.format(options=options)
        return dynare.run(folder, text, script + then)


def numbers(path):
    defines = {"pykernel_N": 4} if "pykernel_N" in path.read_text("utf-8") else {}
    model, rng = pk.models.from_mod(path, defines=defines), np.random.default_rng(8)
    calibration = model.calibration.to_numpy()
    data = model.simulate(calibration, 60, rng).round(3)
    if path.stem in ("contracts", "countries"):
        data[rng.random(data.shape) < 0.2] = np.nan
    points = np.vstack([calibration, calibration * rng.uniform(0.9, 1, (2, len(calibration)))]).round(6)
    out = run(path, model, data, points)
    start = dict(zip(out["names"], out["start"], strict=True))
    return {
        "dynare": out["version"],
        "defines": defines,
        "names": model.param_names,
        "start": [start[dynare_name(name)] for name in model.param_names],
        "data": np.where(np.isnan(data), None, data).tolist(),
        "points": points.tolist(),
        "llf": out["llf"],
        "mean": out["mean"],
        "variance": out["variance"],
        "irfs": {name: [float(f"{x:.11g}") for x in path] for name, path in out["irfs"].items()},
    }


if __name__ == "__main__":
    target = ROOT / "tests/dynare/dynare.json"
    stored = json.loads(target.read_text("utf-8"))
    for path in [*FOLDER.glob("*.mod"), *ROOT.glob("tests/dynare/files/*.mod")]:
        if path.stem in sys.argv or len(sys.argv) == 1:
            stored[path.stem] = numbers(path)
    lines = [f'"{name}": {json.dumps(stored[name], separators=(",", ":"))}' for name in sorted(stored)]
    target.write_text("{\n" + ",\n".join(lines) + "\n}\n", "utf-8")
