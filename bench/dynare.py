"""Runs Dynare under Octave, for the benchmarks and for the numbers that the tests store."""

import json
import os
import shutil
import subprocess
from pathlib import Path

import pytest

HOME = Path(os.environ.get("DYNARE_HOME", "/usr/lib/dynare/matlab"))
needs_dynare = pytest.mark.skipif(not (HOME.is_dir() and shutil.which("octave")), reason="Dynare is absent")

# After an `estimation` command, this makes `minus_loglike(x)` the function that Dynare's optimisers call.
LIKELIHOOD = """
options_.qz_criterium = 1 - 1e-6;
bounds_ = struct();
[~, ~, ~, bounds_.lb, bounds_.ub] = set_prior(estim_params_, M_, options_);
minus_loglike = @(x) dsge_likelihood(x, dataset_, dataset_info, options_, M_, ...
    estim_params_, bayestopt_, bounds_, oo_);
"""
# Octave's jsonencode cuts a number that is all but whole towards zero, so -0.9999999999999999 would become 0.
ROUNDED = """function x = rounded(x)
if iscell(x)
  x = cellfun(@rounded, x, 'UniformOutput', false);
elseif isstruct(x)
  for i = 1:numel(x), for name = fieldnames(x)', x(i).(name{1}) = rounded(x(i).(name{1})); end, end
elseif isfloat(x)
  near = abs(x - round(x)) <= eps; x(near) = round(x(near));
end
end
"""


def run(folder, mod, script):
    """Runs Dynare on the text `mod` in `folder`, then the Octave `script`, and returns its struct `out`.

    The script finds the seconds that Dynare took in `run_seconds`.
    """
    (folder / "peer.mod").write_text(mod, "utf-8")
    timed = "run_started = tic;\ndynare peer noclearall nolog\nrun_seconds = toc(run_started);"
    return octave(folder, f"{timed}\n{script}")


def octave(folder, script, timeout=None):
    """Runs the script in `folder` with Dynare on its path, and returns its struct `out`."""
    (folder / "rounded.m").write_text(ROUNDED, "utf-8")
    (folder / "job.m").write_text(
        f"addpath('{HOME}');\n{script}\n"
        "file = fopen('out.json', 'w'); fputs(file, jsonencode(rounded(out))); fclose(file);\n",
        "utf-8",
    )
    threads = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    done = subprocess.run(
        ["octave", "--no-gui", "--quiet", "job.m"],
        cwd=folder,
        env=os.environ | threads,
        capture_output=True,
        encoding="utf-8",
        errors="replace",
        stdin=subprocess.DEVNULL,
        timeout=timeout,
    )
    if not (folder / "out.json").exists():
        raise RuntimeError(f"Dynare failed:\n{done.stdout[-2000:]}\n{done.stderr[-2000:]}")
    return json.loads((folder / "out.json").read_text("utf-8"))
