"""Compares the macro language with Dynare's preprocessor, on generated expressions.

    python bench/dynare_macros.py [COUNT] [SEED]

It needs `dynare-preprocessor`, and not Octave. It fails if an expression has another value than Dynare's.
"""

import random
import re
import subprocess
import sys
import tempfile
from collections import Counter
from pathlib import Path

from pykernel.dynare.macros import Complete, expand

HEAD = """@#define flag
@#define v = [3, 1, 2, 1]
@#define w = "abcd"
@#define f(x, y) = x - 2*y
"""
# Each capital stands for an expression: a Real, a Boolean, a String, an Array, a Tuple, or any (X).
LEAVES = {
    "R": ["0", "1", "2", "3", "0.1", "0.7", "2.5", "1e-3", "flag"],
    "B": ["true", "false"],
    "S": ['"a"', '"B"', '""', '"1"', '"0.5"', '"true"', "w"],
    "A": ["[]", "[1]", "[2, 3, 3]", "[true, 0]", '["a", "b"]', "v", "(1:3)", "(0:0.1:0.7)"],
    "T": ["(1, 2)", '(true, "a")'],
}
FORMS = {
    "R": """R+R; R-R; R*R; R/R; R^R; -R; +R; (R); f(R, R); v[R]; length(A); length(S); length(T); sum(A);
        mod(R, R); min(R, R); max(R, R); round(R); floor(R); ceil(R); trunc(R); sign(R); exp(R); ln(R);
        log10(R); sqrt(R); cbrt(R); erf(R); gamma(R); lgamma(R); atan(R); normcdf(R); normpdf(R, R, R);
        (real) X""",
    "B": """R<R; R>=R; S<S; X==X; X!=X; A==A; B&&B; B||B; R&&B; B||R; !B; !R; (B); X in A; R in T; isempty(A);
        isempty(S); isreal(X); isboolean(X); isstring(X); isarray(X); istuple(X); defined(v); (bool) X""",
    "S": "S+S; (S); w[R]; w[A]; w[R:R]; (string) X",
    "A": """A+A; A-A; A*A; A^2; A|A; A&A; (A); (R:R); (R:R:R); [X]; [X, X]; [R:R]; v[A]; v[R, R]; (array) X;
        [i+R for i in A]; [i in A when i>R]; [(i, R) for i in A when B]; [i-j for (i, j) in A*A]""",
    "T": "(X, X); (X, X, X); (tuple) X",
}


def generated(kind, depth, rng):
    kind = rng.choice(list(FORMS)) if kind == "X" else kind
    if not depth or rng.random() < 0.15:
        return rng.choice(LEAVES[kind])
    form = rng.choice(FORMS[kind].split(";")).strip()
    return "".join(generated(x, depth - 1, rng) if x.isupper() else x for x in form)


def rounded(text):
    """The last digits depend on the library of mathematical functions, and so does the sign of a zero."""
    return re.sub(r"-?\d+(\.\d+)?(e[-+]\d+)?", lambda x: f"{float(x[0]) + 0.0:.11g}", text)


def ours(text):
    try:
        return rounded(expand("m.mod", Complete({"m.mod": text}), {}, {}).text.strip())
    except ValueError:
        return None


def theirs(text, folder):
    Path(folder, "m.mod").write_text(text, "utf-8")
    command = ["dynare-preprocessor", "m.mod", "onlymacro", "savemacro=out.mod"]
    if subprocess.run(command, cwd=folder, capture_output=True, timeout=10, check=False).returncode:
        return None
    return rounded(
        next(x for x in Path(folder, "out.mod").read_text("utf-8").splitlines() if x.startswith("<"))
    )


def main(count=1_000, seed=0):
    rng, outcomes = random.Random(seed), Counter()
    with tempfile.TemporaryDirectory() as folder:
        for _ in range(count):
            expression = generated("X", rng.choice([1, 2, 2, 3]), rng)
            # Dynare never ends a range whose end is infinite.
            if ":" in expression and ours(f"{HEAD}@{{{expression}}}") is None:
                outcomes["not compared"] += 1
                continue
            a, b = ours(text := f"{HEAD}<@{{{expression}}}>\n"), theirs(text, folder)
            if a == b:
                outcome = "both refuse" if a is None else "agree"
            else:
                outcome = "only we refuse" if a is None else "only Dynare refuses" if b is None else "differ"
            outcomes[outcome] += 1
            if a != b and b is not None:
                print(f"{outcome}: {expression}   ours {str(a)[:60]}, Dynare {b[:60]}")
    print(dict(outcomes))
    return outcomes["differ"] > 0


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
