"""Plain numbers are read a column at a time. That must give what reading cell by cell gives."""

import io
import warnings

import numpy as np
import pandas as pd
import pytest

from pykernel.data.read import read
from pykernel.data.reading import cells, formats, kinds, numerals, plain
from pykernel.dynare.matfile import record

ODD = [
    *(
        "",
        ".",
        "..",
        "-",
        "--",
        "NA",
        "nan",
        "inf",
        "1e999",
        "1e5",
        "1E-3",
        "e",
        "1e",
        "+",
        "+5",
        "5-",
        "(5)",
        "5%",
    ),
    *(
        "1_0",
        "1.2.3",
        "1.234.567",
        "1,5",
        "1,234",
        "1.234",
        "987",
        "0x10",
        " 7 ",
        "7\xa0",
        "７",
        "5 p",
        "-999",
    ),
    *("2020-01", "1-2", "1" * 101, '"8"', '" 8 "', "1d3", ".5", "5.", "-0", "\t3", "x"),
]
COUNTS = pytest.mark.parametrize("count", [40, pytest.param(400, marks=pytest.mark.long)])


def outcome(text, options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            frame = read(io.StringIO(text), **options)
        except ValueError as error:
            return str(error)
    return list(frame), list(frame.index), frame.to_numpy().tobytes(), [str(note.message) for note in caught]


@COUNTS
def test_untidy_tables_read_as_they_do_cell_by_cell(count, rng, monkeypatch):
    cases = []
    for _ in range(count):
        separator, mark = [",.", ";,", ";.", "\t.", "\t,"][rng.integers(5)]
        digits = rng.choice([0, 2, 3])
        rows = [[f"{x:.{digits}f}".replace(".", mark) for x in row] for row in rng.normal(0, 500, (6, 3))]
        for _ in range(rng.integers(4)):
            rows[rng.integers(6)][rng.integers(3)] = ODD[rng.integers(len(ODD))]
        rows = [["date", "a", "b", "c"], *([f"2000-{k + 1:02}", *row] for k, row in enumerate(rows))]
        rows = [rows, [row[1:] for row in rows], list(zip(*rows, strict=True))][rng.integers(3)]
        options = [{}, {}, {"missing": -999}, {"decimal": ","}, {"columns": "b"}][rng.integers(5)]
        cases.append(("\n".join(map(separator.join, rows)), options))
    fast = [outcome(*case) for case in cases]
    assert 0.1 * count < sum(isinstance(found, str) for found in fast) < 0.9 * count

    monkeypatch.setattr(numerals, "is_plain", lambda *_: False)
    monkeypatch.setattr(cells, "is_plain_shape", lambda _: False)
    monkeypatch.setattr(cells, "_is_bare", lambda *_: False)
    monkeypatch.setattr(kinds, "_kinds", lambda rows: np.int8([list(map(kinds._kind, row)) for row in rows]))
    assert fast == [outcome(*case) for case in cases]


@COUNTS
def test_a_block_of_plain_numbers_reads_as_it_does_line_by_line(count, rng, monkeypatch):
    def pick(choices):
        return choices[rng.integers(len(choices))]

    months = pd.period_range("2000-01", periods=20, freq="M")
    dates = [months.astype(str), months.strftime("%m/1/%Y"), months.strftime('"%Y-%m-%d"'), range(1990, 2010)]
    odd = [cell for cell in ODD if len(cell) < 100] + ["", "NA", "NaN", ".", "#N/A", "N", "-nan"] * 5
    cases = []
    for _ in range(count):
        separator, mark = pick([",.", ",.", ";,", ";.", "\t.", "\t,"])
        digits = pick([0, 2, 2, 3])
        rows = [[f"{x:.{digits}f}".replace(".", mark) for x in row] for row in rng.normal(0, 500, (20, 3))]
        rows = [["date", "a", "b", pick(["c"] * 9 + ["", "a", "flags", "month"])]] + [
            [str(date), *row] for date, row in zip(pick(dates), rows, strict=True)
        ]
        for _ in range(rng.integers(3)):
            rows[rng.integers(1, 21)][pick([0, *[1, 2, 3] * 3])] = pick(odd)
        if rng.random() < 0.4:
            extra = [
                [],
                ["Title"],
                ["Transform:", "5", "2", "1"],
                ["Total", "1", "2", "3"],
                rows[0],
                rows[15],
            ]
            rows.insert(pick([0, 1, 17, 21]), pick([*extra, ["2030-01", "1"], ["2030-01", "", "", ""]]))
        rows = pick([rows, rows, rows, [row[1:] for row in rows], [rows[0], *rows[:0:-1]]])
        options = pick([{}] * 6 + [{"decimal": ","}, {"decimal": "."}, {"columns": "b"}, {"date": False}])
        cases.append((pick(["\n", "\r\n"]).join(map(separator.join, rows)), options))
    slow = [outcome(*case) for case in cases]

    taken = []
    monkeypatch.setattr(plain, "LEAST_CELLS", 0)
    monkeypatch.setattr(
        formats, "plain_table", lambda *given: taken.append(plain.plain_table(*given)) or taken[-1]
    )
    for case, expected in zip(cases, slow, strict=True):
        assert outcome(*case) == expected, case
    assert 0.1 * count < sum(table is not None for table in taken) < 0.9 * count


def test_every_digit_of_a_large_file_is_kept(rng):
    index = pd.period_range("1959-01", periods=200, freq="M")
    frame = (
        pd.DataFrame(rng.lognormal(0, 9, (200, 30)), index).add_prefix("s").mask(rng.random((200, 30)) < 0.1)
    )
    pd.testing.assert_frame_equal(read(io.StringIO(frame.to_csv())), frame, check_exact=True)


@pytest.mark.filterwarnings("error")
def test_a_lone_column_with_decimal_commas_is_one_series():
    def values(text, **options):
        return read(io.StringIO(text), **options).to_numpy().tolist()

    assert values("y\n1,5\n2\n3,75\n") == [[1.5], [2], [3.75]]
    assert values("Title\ny\n1.001,5\n-2,25\n") == [[1001.5], [-2.25]]
    assert values("1,5\n2,05\n") == [[1.5], [2.05]]
    assert values("1,5\n-0,3\n") == [[1.5], [-0.3]]
    with pytest.warns(UserWarning, match="'1,5' are read as two whole numbers: give decimal=','"):
        assert values("1,5\n7,25\n") == [[1, 5], [7, 25]]
    assert values("1,5\n7,25\n", decimal=",") == [[1.5], [7.25]]
    assert values("1,5\n7,25\n", decimal=".") == values("a,b\n1,5\n7,25\n") == [[1, 5], [7, 25]]
    assert values("2001,5\n2002,25\n2003,7\n") == [[5], [25], [7]]


def test_a_model_s_load_does_not_take_decimal_commas_for_columns(tmp_path):
    for text in ("0,5\n0,75\n", "1,5\n2,05\n"):
        (path := tmp_path / "p.txt").write_text(text, "utf-8")
        with pytest.raises(ValueError, match="commas within numbers"):
            record(path)
    path.write_text("1,5\n2,75\n", "utf-8")
    with pytest.warns(UserWarning, match="read as two columns"):
        assert record(path) == "p 2 2 1.0 2.0 5.0 75.0"
