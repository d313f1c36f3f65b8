"""The `pykernel` command. Each subcommand is a module with `add_parser`, and loads its work late."""

import argparse
import os
import sys
from collections.abc import Sequence
from typing import NoReturn

from .. import __version__
from . import replicate


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: error: {message} (see --help)\n")


def main(arguments: Sequence[str] | None = None) -> int:
    parser = _Parser(prog="pykernel", description="Solve and estimate linear rational-expectations models.")
    parser.add_argument("--version", action="version", version=f"pykernel {__version__}")
    commands = parser.add_subparsers(title="commands", required=True, metavar="COMMAND")
    for module in (replicate,):
        module.add_parser(commands)
    options = parser.parse_args(arguments)
    if hasattr(sys.stdout, "reconfigure"):  # a console's code page may lack Greek letters
        sys.stdout.reconfigure(errors="replace")
    try:
        options.run(options)
        sys.stdout.flush()
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except (ValueError, OSError, MemoryError) as error:
        print("pykernel: error:", " ".join(str(error).split()) or type(error).__name__, file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print("pykernel: interrupted", file=sys.stderr)
        return 130
    return 0
