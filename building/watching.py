"""Runs one step of the install. Its output goes to a log, and the user sees progress, or why it failed."""

import os
import re
import shutil
import subprocess
import sys
import threading
import time
from pathlib import Path

NEWS = (
    (r"Compiling (\d+ of \d+): (\w+)$", r"compiling \1 (\2)"),
    (r"Collecting ([\w.-]+).*", r"fetching \1"),
    (r"Installing collected packages: .*,.*", "unpacking"),
)
ERROR = re.compile(r"\berror( \w+\d)?:|^Error compiling", re.IGNORECASE)
MOST_LINES = 30


class Progress:
    """In a terminal, one line whose clock runs. In a log, a line for each piece of news."""

    def __init__(self, title: str) -> None:
        self.title, self.news, self.start = title, "", time.monotonic()
        self.live, self.over = sys.stderr.isatty(), threading.Event()
        self.clock = threading.Thread(target=self.tick, daemon=True)
        self.clock.start()
        self.tell("")

    def tell(self, news: str, end: str = "") -> None:
        self.news = news
        minutes, seconds = divmod(int(time.monotonic() - self.start), 60)
        line = f"[{minutes}:{seconds:02}] {self.title}{news and ': '}{news}"
        width = shutil.get_terminal_size().columns - 1
        sys.stderr.write(f"\r{line[:width]:{width}}{end}" if self.live else f"{line}\n")
        sys.stderr.flush()

    def tick(self) -> None:
        while self.live and not self.over.wait(1):
            self.tell(self.news)

    def finish(self, word: str) -> None:
        self.over.set()
        self.clock.join()
        self.tell(word, "\n")


def cause(lines: list[str]) -> list[str]:
    """From just before the first error to where pip's remarks on it begin, or else the last lines."""
    lines = [line for line in lines if line.strip()]
    first = next((at for at, line in enumerate(lines) if ERROR.search(line)), None)
    if first is None:
        return lines[-MOST_LINES:]
    shown = [line for line in lines[max(first - 3, 0) : first] if re.search(r"\.[ch]pp\b\S*[:,]", line)]
    for line in lines[first : first + MOST_LINES]:
        if shown and re.search("subprocess-exited-with-error|error: [Cc]ommand ", line):
            break
        shown.append(line)
    return shown


def watch(title: str, command: list[str], log: Path) -> None:
    progress, lines, word = Progress(title), [], "stopped"
    variables = os.environ | {"PYTHONUNBUFFERED": "1", "PYTHONIOENCODING": "utf-8", "PIP_QUIET": "0"}
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "encoding": "utf-8", "errors": "replace"}
    try:
        with log.open("a", 1, "utf-8") as kept, subprocess.Popen(command, env=variables, **pipes) as process:
            for line in process.stdout:
                kept.write(line)
                lines.append(line.rstrip())
                for pattern, news in NEWS:
                    if found := re.match(pattern, line.strip()):
                        progress.tell(found.expand(news))
        word = "failed" if process.returncode else "done"
    finally:
        progress.finish(word)
    if process.returncode:
        raise SystemExit("\n".join([*cause(lines), f"run: the install failed. All its output is in {log}"]))
