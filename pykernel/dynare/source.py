"""A file's text, from the disk."""

from pathlib import Path

from .._files import decoded
from ..equations.text import MAX_CHARACTERS, tidy


def read(path: Path) -> str:
    if path.exists() and not path.is_file():
        raise ValueError(f"{path} is not a regular file. Give the path of a text file")
    with path.open("rb") as file:
        raw = file.read(MAX_CHARACTERS + 1)
    if len(raw) > MAX_CHARACTERS:
        raise ValueError(
            f"{path} is past the limit of {MAX_CHARACTERS:,} bytes. Remove what the model does not need"
        )
    try:
        # Names and numbers are ASCII, so a wrong guess at the code page can only garble a label.
        text = decoded(raw, None)[0]
    except ValueError as error:
        raise ValueError(f"{path} is not a text file: {error}. Save it as text in UTF-8") from None
    if "\0" in text:
        raise ValueError(f"{path} is not a text file. Save it as text in UTF-8")
    return tidy(text, str(path))
