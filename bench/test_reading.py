"""Reading files."""

import numpy as np
import pandas as pd

import pykernel as pk
from pykernel.data.reading.dates import spelling


def test_a_file_of_fred_md_s_size(race, tmp_path):
    """pandas only splits the text, and leaves the dates and the row of codes to its user."""
    days = pd.date_range("1959-01-01", periods=780, freq="MS")
    values = np.random.default_rng(0).lognormal(3, 2, (780, 126)).round(4)
    values[:300, 5:9] = np.nan
    frame = pd.DataFrame(values, [f"{day.month}/1/{day.year}" for day in days]).add_prefix("S")
    head, body = frame.to_csv(index_label="sasdate", lineterminator="\n").split("\n", 1)
    (path := tmp_path / "current.csv").write_text(f"{head}\nTransform:{',5' * 126}\n{body}", "utf-8")

    def ours():
        spelling.cache_clear()
        return pk.read(path)

    np.testing.assert_array_equal(ours(), values)
    race(
        "A file like FRED-MD, 780 months of 126 series",
        ours,
        {"pandas.read_csv": lambda: pd.read_csv(path)},
        0.2,
    )
