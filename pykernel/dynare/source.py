"""A file's text, from the disk."""

from pathlib import Path

from .._files import decoded
from ..equations.text import MAX_CHARACTERS, tidy


def read(path: Path) -> str:
    if path.exists() and not path.is_file():
        raise ValueError(f"{path} is not a regular file")
    with path.open("rb") as file:
        raw = file.read(MAX_CHARACTERS + 1)
    if len(raw) > MAX_CHARACTERS:
        raise ValueError(f"{path} is past the limit of {MAX_CHARACTERS:,} bytes")
    try:
        # Names and numbers are ASCII, so a wrong guess at the code page can only garble a label.
        text = decoded(raw, None)[0]
    except ValueError as error:
        raise ValueError(f"{path} is not a text file: {error}") from None
    if "\0" in text:
        raise ValueError(f"{path} is not a text file")
    return tidy(text, str(path))
