"""Makes tests/bayes/dynare_priors.json: Dynare's log priors at some points, for two files.

Run it as `python bench/dynare_priors.py`, with Octave and Dynare installed. pykernel only draws the points.
"""

import json
from pathlib import Path
from tempfile import TemporaryDirectory

import dynare
import numpy as np
from dynare_numbers import ROOT, dynare_name

import pykernel as pk

FILES = "tests/bayes/shapes.mod", "examples/mod/smets_wouters.mod"
SCRIPT = """
[~, ~, b] = set_prior(estim_params_, M_, options_);
[~, at] = ismember(b.name, names); points = load('points.txt'); out.version = dynare_version();
for k = 1:rows(points)
  out.prior(k) = priordens(points(k, at)', b.pshape, b.p6, b.p7, b.p3, b.p4, 1);
end
"""


def numbers(path):
    model = pk.models.from_mod(path)
    points = model.prior_predictive(1, size=6).params.to_numpy().round(8)
    names = ", ".join(f"'{dynare_name(name)}'" for name in model.param_names)
    with TemporaryDirectory() as folder:
        np.savetxt(Path(folder) / "points.txt", points)
        text = path.read_text("utf-8").replace("stoch_simul", "// ")
        out = dynare.run(Path(folder), text, f"names = {{{names}}};{SCRIPT}")
    return {"dynare": out["version"], "points": points.tolist(), "log_prior": out["prior"]}


if __name__ == "__main__":
    lines = [f'"{name}": {json.dumps(numbers(ROOT / name))}' for name in FILES]
    (ROOT / "tests/bayes/dynare_priors.json").write_text("{\n" + ",\n".join(lines) + "\n}\n", "utf-8")
