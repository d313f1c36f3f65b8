"""Makes tests/policy/dynare.json: what Dynare gives for the files of optimal policy.

Run it as `python bench/dynare_policy.py`, with Octave and Dynare installed. Names such as `targets` after it
make only those again. pykernel only draws the data and the points; every stored result is Dynare's.
"""

import json
import sys
from pathlib import Path

import numpy as np
from dynare_numbers import EXACT, ROOT, STEADY, run

import pykernel as pk

CASES = {
    "commitment": ("examples/mod/policy.mod", 0),
    "discretion": ("examples/mod/policy.mod", 1),
    **{path.stem: (path.relative_to(ROOT).as_posix(), 0) for path in ROOT.glob("tests/policy/*.mod")},
}
KEPT = """
out.variables = M_.endo_names; out.steady = oo_.dr.ys; out.loss = oo_.planner_objective_value;
out.impact = oo_.dr.ghu(oo_.dr.inv_order_var, :);
"""


def numbers(file, discretion):
    path, rng = ROOT / file, np.random.default_rng(8)
    model = pk.models.from_mod(path, defines={"discretion": 1} if discretion else {})
    calibration = model.calibration.to_numpy()
    data = model.simulate(calibration, 40, rng).round(3)
    points = np.vstack([calibration, calibration * rng.uniform(0.9, 1, (2, len(calibration)))]).round(6)
    out = run(path, model, data, points, KEPT + EXACT, first=f"@#define discretion = {discretion}\n{STEADY}")
    irfs = {name: [float(f"{x:.11g}") for x in steps] for name, steps in out["irfs"].items()}
    given = {"file": file, "discretion": discretion, "data": data.tolist(), "points": points.tolist()}
    kept = "version", "variables", "steady", "impact", "variance", "loss", "llf"
    return given | {name: out[name] for name in kept} | {"irfs": irfs}


if __name__ == "__main__":
    target = Path(ROOT, "tests/policy/dynare.json")
    stored = json.loads(target.read_text("utf-8")) if target.exists() else {}
    for name in sys.argv[1:] or CASES:
        stored[name] = numbers(*CASES[name])
        lines = [f'"{key}": {json.dumps(stored[key], separators=(",", ":"))}' for key in sorted(stored)]
        target.write_text("{\n" + ",\n".join(lines) + "\n}\n", "utf-8")
