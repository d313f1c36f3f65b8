"""Makes tests/dynare/history.json: Dynare's smoother and `shock_decomposition` on each file of examples/mod.

Run it as `python bench/dynare_history.py`, with Octave and Dynare installed. The data are those of
tests/dynare/dynare.json, and the parameters are the files' own. Every stored result is Dynare's.
"""

import json
import shutil
from pathlib import Path
from tempfile import TemporaryDirectory

import dynare
import numpy as np
from dynare_numbers import EXACT, FOLDER, ROOT
from scipy.io import savemat

import pykernel as pk

ROWS = [0, 1, 29, 59]  # those that are stored
PARTS = 4  # the variables that are decomposed, from the first

COMMANDS = f"""
{EXACT}
calib_smoother(datafile='data.mat', smoothed_state_uncertainty);
options_.parameter_set = 'calibration';
shock_decomposition(nograph);
"""
RESULTS = """
out.version = dynare_version(); out.names = M_.endo_names(1:M_.orig_endo_nbr); out.exo = M_.exo_names;
out.smoothed = oo_.SmoothedVariables; out.updated = oo_.UpdatedVariables; out.shocks = oo_.SmoothedShocks;
out.parts = oo_.shock_decomposition;
for t = 1:size(oo_.Smoother.State_uncertainty, 3)
  out.variances(t, :) = diag(oo_.Smoother.State_uncertainty(:, :, t));
end
"""


def run(path, model, data, commands, script):
    with TemporaryDirectory() as name:
        folder = Path(name)
        for include in path.parent.glob("*.inc"):
            shutil.copy(include, folder)
        savemat(folder / "data.mat", dict(zip(model.series, data.T[..., None], strict=True)))
        return dynare.run(folder, path.read_text("utf-8") + commands, script)


def numbers(path, stored):
    model = pk.models.from_mod(path, defines=stored["defines"])
    out = run(path, model, np.array(stored["data"], float), COMMANDS, RESULTS)
    names, variances, parts = out["names"], np.array(out["variances"]), np.array(out["parts"])

    def kept(table, columns):
        return {name: [float(f"{table[name][row]:.10g}") for row in ROWS] for name in columns}

    sources = [*out["exo"], "initial"]
    return {
        "dynare": out["version"],
        "rows": ROWS,
        "smoothed": kept(out["smoothed"], names),
        "updated": kept(out["updated"], names),
        "variances": kept(dict(zip(names, variances.T, strict=False)), names),
        "shocks": kept(out["shocks"], out["exo"]),
        "parts": {
            name: kept(dict(zip(sources, table, strict=False)), sources)
            for name, table in zip(names[:PARTS], parts, strict=False)
        },
    }


if __name__ == "__main__":
    cases = json.loads((ROOT / "tests/dynare/dynare.json").read_text("utf-8"))
    lines = [f'"{name}": {json.dumps(numbers(FOLDER / f"{name}.mod", case))}' for name, case in cases.items()]
    (ROOT / "tests/dynare/history.json").write_text("{\n" + ",\n".join(lines) + "\n}\n", "utf-8")
