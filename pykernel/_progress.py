"""Progress bars."""

import sys
from typing import Any

from tqdm import tqdm


def progress_bar(wanted: bool | None, **options: Any) -> Any:
    """With None, it shows only where someone is watching: on a terminal or in a notebook."""
    if wanted is None:
        wanted = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    return tqdm(disable=not wanted, leave=False, **options)
