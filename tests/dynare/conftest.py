import pytest

import pykernel as pk


@pytest.fixture
def load(tmp_path):
    """The model of a file with this text. Keywords that end in `_inc` are further files."""

    def run(text, **options):
        for name in [name for name in options if name.endswith("_inc")]:
            (tmp_path / name.replace("_", ".")).write_text(options.pop(name))
        (tmp_path / "m.mod").write_bytes(text.encode() if isinstance(text, str) else text)
        return pk.models.from_mod(tmp_path / "m.mod", **options)

    return run
