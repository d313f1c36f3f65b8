"""The `pykernel` command. Each subcommand is a module with `add_parser`, and loads its work late."""

import argparse
import os
import sys
import warnings
from collections.abc import Sequence
from typing import NoReturn

from .. import __version__
from . import fit, forecast, montecarlo, posterior, replicate, run, simulate, smooth, solve, timing
from .console import matching_files, prepare_streams, reader_has_left, with_home


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: error: {message} (see --help)\n")


def _one_line(kind: str, problem: object) -> None:
    if isinstance(problem, OSError) and problem.filename and problem.strerror:
        problem = f"{problem.filename}: {problem.strerror}"
    print(f"pykernel: {kind}:", " ".join(str(problem).split()) or type(problem).__name__, file=sys.stderr)


def main(arguments: Sequence[str] | None = None) -> int:
    parser = _Parser(prog="pykernel", description="Solve and estimate linear rational-expectations models.")
    parser.add_argument("--version", action="version", version=f"pykernel {__version__}")
    commands = parser.add_subparsers(title="commands", required=True, metavar="COMMAND")
    for module in (fit, smooth, forecast, timing, posterior, simulate, montecarlo, solve, run, replicate):
        module.add_parser(commands)
    prepare_streams()
    options = parser.parse_args(with_home(sys.argv[1:] if arguments is None else arguments))
    try:
        if isinstance(getattr(options, "data", None), list):
            options.data = [file for name in options.data for file in matching_files(name)]
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: _one_line("warning", message)
            options.run(options)
        sys.stdout.flush()
    except (ValueError, OSError, MemoryError) as error:
        if reader_has_left(error):
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return 141
        _one_line("error", error)
        return 1
    except KeyboardInterrupt:
        print("pykernel: interrupted", file=sys.stderr)
        return 130
    return 0
