"""How large a file may be."""

MAX_BYTES = 2**28  # as it is, and also once unpacked
MAX_CELLS = 20_000_000
MAX_VARIABLES = 10_000  # in a MATLAB script


class TooLarge(ValueError):
    pass


def require_bytes(count: int, what: str = "the file") -> None:
    if count > MAX_BYTES:
        raise TooLarge(f"{what} is past the limit of {MAX_BYTES:,} bytes")


def require_cells(count: float) -> None:
    if count > MAX_CELLS:
        raise TooLarge(f"the table is past the limit of {MAX_CELLS:,} cells")
