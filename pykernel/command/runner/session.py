"""A run's memory, and what each of its commands is given."""

import argparse
import os
import re
from collections.abc import Callable, Collection, Iterable
from typing import Any

import pandas as pd

from ..._arrays import Array, listed, whole_number
from ..._cached import cached_property
from ..._version import VERSION
from ...dynare.datafile import read_data
from ...dynare.macros import expand
from ...dynare.modfile import ModFile
from ...dynare.settings import Settings
from ...dynare.statements import Statement, options, statements
from ...dynare.written_file import Stage, WrittenFile
from ...equations.text import excerpt
from ...export.run_report import Section
from ...sampling.rules import MAX_WINDOW
from .staged import Staged

MAX_PANELS = 18  # variables in a figure
# Commands that leave the model as it is, unless its values or its switches show otherwise.
_PURE = re.compile(r"steady|check|resid|stoch_simul|forecast|histval|model_(info|diagnostics)|write_latex\w*")


class Session:
    """If a statement cannot be read, `script` ends before it, and `unread` says why."""

    def __init__(self, flags: argparse.Namespace, show: Callable[[str], object]) -> None:
        self.flags, self.show, self.path = flags, show, os.path.normpath(flags.model)
        self.N, self.files = whole_number(flags.N, "--N", 1, MAX_WINDOW), dict[str, str]()
        self.text = expand(self.path, self.files, flags.define, {"pykernel_N": self.N})
        self.script: list[Statement] = []
        self.unread: ValueError | None = None
        try:
            self.script.extend(statements(self.text))
        except ValueError as error:
            self.unread = error
        self.sections: list[Section] = []
        self.seed: int = flags.seed or 0
        self.estimates: dict[int, dict[str, float]] = {}  # by the place of their command in the script
        self.points: dict[str, pd.Series] = {}  # of the latest estimation, by Dynare's parameter_set
        self.searched = True  # whether those points come from a search or from draws
        self.lost_estimates = ""  # the place of an estimation that failed
        self.steady: tuple[int, Array] | None = None  # the latest that `steady` found, and where
        self.smoothed: Any = None  # the latest model on data
        self.history: dict[tuple[str, int], float] | None = None  # by variable and period, up to 0
        self.told: set[str] = set()
        self.built: tuple[int, str, Staged] | None = None

    def open(self, command: str, place: str = "", source: str = "") -> Section:
        self.sections.append(section := Section(command, place, source, self.show))
        return section

    def read(self, at: int, followed: Collection[str]) -> WrittenFile:
        stage = Stage(self.script, at, self.estimates, followed)
        overrides = {name: float(value) for name, value in self.flags.params.items()}
        return WrittenFile(self.text, self.N, overrides, self.files, self.path, stage)

    def build(self, file: WrittenFile, as_written: bool) -> Staged:
        sampling = {} if self.flags.sampling is None else {"sampling": self.flags.sampling}
        arguments = {"path": self.path, "calibration": self.flags.params, "N": self.N, **sampling}
        return Staged.of(file, as_written=as_written, **arguments)

    def facts(self) -> list[list[str]]:
        names = ("params", "define", "sampling", "data", "seed")
        given = {name: getattr(self.flags, name) for name in names} | {"N": self.N > 1 and self.N}
        return [["Made by", f"pykernel {VERSION}"], *([f"--{x}", str(given[x])] for x in given if given[x])]


class Step:
    """One command, with the file as it stands there. `settings` are the options in force."""

    def __init__(self, session: Session, at: int, out: Section, followed: Collection[str]) -> None:
        self.session, self.at, self.out, self.statement = session, at, out, session.script[at]
        self.file = session.read(at, followed)
        self.own = Settings()
        for name, text in options(self.statement).items():
            self.own.put(name, text, self.statement.place)
        self.settings = Settings(self.file.settings | self.own)

    def hidden(self, what: str) -> bool:
        """Whether the file says noprint, nomoments or the like."""
        return self.settings.flag(f"no{what}") and not self.session.flags.all

    def tell(self, notes: Iterable[str]) -> None:
        """Each note once in a run. The lines that were skipped have a section of their own."""
        for note in notes:
            if note not in self.session.told and not note.startswith("Skipped in "):
                self.session.told.add(note)
                self.out.note(note)

    @cached_property
    def model(self) -> Staged:
        """For a command that takes no data."""
        session, file = self.session, self.file
        key = repr((ModFile.outcome(file), file.logs, file.unchecked))
        first, known, model = session.built or (0, "", None)
        between = session.script[first + 1 : self.at + 1]
        if model is None or key != known or not all(_PURE.fullmatch(x.word) for x in between):
            model = session.build(file, False)
            session.built = self.at, key, model
        self.tell([*model.remarks(), *([] if model.linear else file.approximation_notes)])
        return model

    @cached_property
    def observed(self) -> Staged:
        """The model with the options of its likelihood."""
        if not self.file.observed:
            raise ValueError("the file has no varobs, so no variable is matched to the data")
        model = self.session.build(self.file, True)
        self.tell(model.remarks())
        return model

    @cached_property
    def data(self) -> pd.DataFrame:
        settings, space, other = self.file.data_settings(), self.file.workspace, self.session.flags.data
        if not (other or settings.word("datafile")):
            raise ValueError("the file names no datafile: give one with --data")
        frame = read_data(settings, space.folder or space.home, self.file.observed, other)
        dates = (
            "" if isinstance(frame.index, pd.RangeIndex) else f", from {frame.index[0]} to {frame.index[-1]}"
        )
        source = other or settings.word("datafile")
        self.out.say(f"The data are {len(frame):,} rows of {', '.join(frame)} in {source}{dates}.")
        return frame

    @cached_property
    def listed(self) -> list[str]:
        """The variables that follow the command's options."""
        text = self.statement.rest.text.strip()
        names = re.findall(r"[^\s,]+", text.rpartition(")")[2] if text.startswith("(") else text)
        if wrong := [excerpt(name) for name in names if self.file.kinds.get(name) != "var"]:
            raise ValueError(f"the command lists {listed(wrong[:10])}, which var does not declare")
        return list(dict.fromkeys(names))

    @property
    def variables(self) -> list[str]:
        if not self.listed and self.settings.flag("consider_only_observed"):
            return self.file.observed
        return self.listed or self.file.declared("var")

    def drawn(self, names: list[str], most: int = MAX_PANELS) -> list[str]:
        """Those that a figure has room for. Unless the command lists them, the observed ones come first."""
        if len(names) <= most:
            return names
        if self.out.figures != "none":
            self.out.say(f"The figure has {most} of the {len(names)} names. The tables have all.")
        return (names if self.listed else sorted(names, key=lambda x: x not in self.file.observed))[:most]
