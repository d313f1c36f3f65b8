"""Herbst's `dsge` package as a peer. It needs an old NumPy and SymPy, so it has its own environment.

Run as a script in that environment, this file answers one request a line, for a model that `Peer` wrote out.
"""

import json
import re
import subprocess
import sys
import time
import venv
from pathlib import Path

REQUIREMENTS = ("dsge==0.1.3", "numpy<1.25", "sympy<1.6")


def python():
    """The environment's interpreter. It is made inside ours, at the first use."""
    home = Path(sys.prefix) / "dsge-peer"
    if not (ready := home / "ready").exists():
        venv.create(home, with_pip=True)
        subprocess.run([home / "bin/python", "-m", "pip", "install", "--quiet", *REQUIREMENTS], check=True)
        ready.touch()
    return home / "bin/python"


def translated(path, model):
    """One of our example files as that package's YAML. What is not estimated is written in as a number."""
    from pykernel.dynare.macros import expand

    text = re.sub(r"//[^\n]*|/\*.*?\*/", "", expand(str(path), {}, {}, {}).text, flags=re.DOTALL)
    head, block = re.match(r"(.*?)model\(linear\);(.*?)end;", text, re.DOTALL).groups()
    sizes = {name: f"size_{name}" for name in model.shocks}
    estimated = [sizes.get(name.split(".")[-1], name) for name in model.param_names]
    known = {name: value for name, value in re.findall(r"(\w+) = ([\d.]+);", head) if name not in estimated}

    def renamed(formula):
        """Names get a suffix, since SymPy has its own `beta`, `pi` and `G`."""
        return re.sub(r"[A-Za-z_]\w*", lambda name: known.get(name[0], name[0] + "_"), formula)

    equations = []
    for statement in " ".join(block.split()).split(";")[:-1]:
        if local := re.match(r"\s*# (\w+) = (.*)", statement):
            known[local[1]] = f"({renamed(local[2])})"
        else:
            equations.append(renamed(statement).strip())
    # The package leaves constants out of the solution, so each series' mean is read off its own equation.
    means = dict.fromkeys(model.series, "0")
    for equation in equations:
        left, right = equation.split(" = ")
        if left[:-1] in means:
            moving = "|".join(f"{name}_" for name in (*model.variables, *model.shocks))
            means[left[:-1]] = re.sub(rf"\b({moving})(\([+-]1\))?(?!\w)", "0", right)
    return {
        "declarations": {
            "name": path.stem,
            "variables": list(map(renamed, model.variables)),
            "parameters": list(map(renamed, estimated)),
            "shocks": list(map(renamed, model.shocks)),
            "observables": [f"seen_{name}" for name in model.series],
        },
        "equations": {
            "model": equations,
            "observables": {f"seen_{name}": f"{name}_ + {mean}" for name, mean in means.items()},
        },
        "calibration": {
            "parameters": dict(zip(map(renamed, estimated), model.calibration.tolist(), strict=True)),
            "covariances": {renamed(name): f"{renamed(size)}^2" for name, size in sizes.items()},
        },
        "estimation": {},
    }


class Peer:
    """The package's likelihood of a model on data, in a process that waits between calls."""

    def __init__(self, path, model, data, folder):
        (folder / "model.yaml").write_text(json.dumps(translated(path, model)), "utf-8")
        (folder / "data.json").write_text(json.dumps(data.tolist()), "utf-8")
        self.process = subprocess.Popen(
            [python(), "-I", "-W", "ignore", __file__],
            cwd=folder,
            env={"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1", "NUMBA_NUM_THREADS": "1"},
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            encoding="utf-8",
            errors="replace",
        )

    def __call__(self, point, calls=1):
        """The log-likelihood, and the best time of so many calls."""
        print(json.dumps([point.tolist(), calls]), file=self.process.stdin, flush=True)
        return json.loads(self.process.stdout.readline())

    def close(self):
        self.process.communicate()


def serve():
    answers, sys.stdout = sys.stdout, sys.stderr  # the package prints as it compiles
    import numpy as np
    from dsge import DSGE

    model = DSGE.DSGE.read("model.yaml").compile_model()
    data = np.array(json.loads(Path("data.json").read_text("utf-8")))
    for line in sys.stdin:
        point, calls = json.loads(line)
        seconds = []
        for _ in range(calls):
            start = time.perf_counter()
            value = model.log_lik(point, y=data)
            seconds.append(time.perf_counter() - start)
        print(json.dumps([float(value), min(seconds)]), file=answers, flush=True)


if __name__ == "__main__":
    serve()
