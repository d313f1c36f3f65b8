"""MATLAB's .mat files, and the scripts in which Dynare's users keep their data."""

import io

import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat

from pykernel.data.read import read
from pykernel.data.reading import limits

pytestmark = pytest.mark.filterwarnings("error")

Y, C = [1.5, np.nan, -0.25, 4.0], [2.0, 3.0, 5.0, 7.5]
BOTH = np.column_stack([Y, C])
DATA = "data = [1.5 2\nNaN 3\n-.25 5\n4 7.5];\n"
QUARTERS = pd.period_range("1999Q3", periods=4, freq="Q")


def mat(values, compressed=True, **options):
    savemat(stream := io.BytesIO(), values, do_compression=compressed)
    return read(io.BytesIO(stream.getvalue()), **options)


def script(text, **options):
    stream = io.BytesIO(text.encode())
    stream.name = "data.m"
    return read(stream, **options)


def check(frame, names=("y", "c"), index=range(4), values=BOTH):
    expected = pd.DataFrame(values, index, list(names))
    pd.testing.assert_frame_equal(frame, expected, check_names=False, check_exact=True)


def cells(*texts):
    return np.array(texts, object)


@pytest.mark.long
@pytest.mark.parametrize("compressed", [True, False])
@pytest.mark.parametrize(
    "values",
    [
        {"y": np.c_[Y], "c": C, "rho": 0.5, "title": "US data"},
        {"y": np.float32(Y), "c": C},
        {"data": BOTH, "names": cells("y", "c")},
        {"data": BOTH, "names": ["y  ", "c  "], "units": cells("%", "bn")},
        {"data": BOTH.T, "varnames": cells("y", "c")},
        {"s": {"y": Y, "c": C}},
        {"s": {"data": BOTH, "colheaders": cells("y", "c")}},
        {"data": BOTH, "y": Y, "c": C},
        {"DATA__": BOTH, "NAMES__": cells("y", "c"), "TEX__": cells("Y", "C"), "INIT__": "1Y", "FREQ__": 1},
    ],
)
def test_forms_of_a_mat_file(values, compressed):
    check(mat(values, compressed))


@pytest.mark.parametrize(
    "dates",
    [
        {"INIT__": "1999Q3", "FREQ__": 4},
        {"dates": cells(*map(str, QUARTERS))},
        {"time": [1999.5, 1999.75, 2000, 2000.25]},
        {"date": [730302, 730394, 730486, 730577]},
        {"year": [1999, 1999, 2000, 2000], "quarter": [3, 4, 1, 2]},
    ],
)
def test_dates_in_a_mat_file(dates):
    check(mat({"y": Y, "c": C} | dates), index=QUARTERS)
    check(mat({"data": BOTH} | dates), ["data1", "data2"], QUARTERS)


def test_older_and_other_formats_of_saved_variables():
    savemat(stream := io.BytesIO(), {"y": Y, "c": C, "INIT__": "1999Q3"}, format="4")
    check(read(io.BytesIO(stream.getvalue())), index=QUARTERS)
    with pytest.raises(ValueError, match="MATLAB file cannot be read: it is damaged"):
        read(io.BytesIO(stream.getvalue()[:-1]))
    head = "# name: {}\n# type: matrix\n# rows: 4\n# columns: 1\n"
    text = f"# Created by Octave\n{head.format('y')} 1.5\n NA\n -0.25\n 4\n\n\n"
    text += f"{head.format('c')} 2\n 3\n 5\n 7.5\n"
    check(read(io.StringIO(text)))
    with pytest.raises(ValueError, match="Octave's text format, and 's'"):
        read(io.StringIO(text + "# name: s\n# type: string\n"))


def test_a_series_with_a_name_like_a_date_stays_a_series():
    check(
        mat({"y": Y, "ym": [0.31, -0.2, 0.17, 0.01]}), ["y", "ym"], values=np.c_[Y, [0.31, -0.2, 0.17, 0.01]]
    )
    check(mat({"y": Y, "time": C}, columns=["y", "time"]), ["y", "time"])


def test_several_tables_are_listed_and_chosen():
    values = {"y": Y, "c": C, "long": np.arange(9.0), "m": np.ones((5, 2))}
    with pytest.raises(ValueError, match=r"'y' has 4 rows of 'y', 'c'; 'long' has 9 .*'m' has 5 .*sheet='y'"):
        mat(values)
    check(mat(values, sheet="y"))
    check(mat(values, sheet=1))
    check(mat(values, columns=["y", "c"]))
    assert mat(values, sheet="m").shape == (5, 2)
    with pytest.raises(ValueError, match="no table 'z': the tables are 'y', 'long', 'm'"):
        mat(values, sheet="z")


def test_what_a_mat_file_has_besides_is_reported(monkeypatch):
    with pytest.warns(UserWarning, match="'z' is left out"):
        check(mat({"y": Y, "c": C, "z": np.ones(4) * 1j}))
    with pytest.raises(ValueError, match="only 'z'"):
        mat({"z": np.ones((2, 2, 2))})
    with pytest.raises(ValueError, match="'y' in row 2 has 'inf'"):
        mat({"y": [1, np.inf, 2]})
    monkeypatch.setattr(limits, "MAX_CELLS", 1000)
    with pytest.raises(ValueError, match="limit of 1,000 numbers"):
        mat({"y": np.zeros(600), "c": np.zeros(600)})
    monkeypatch.setattr(limits, "MAX_BYTES", 2000)
    with pytest.raises(ValueError, match="unpacked"):
        mat({"y": np.zeros(600)})


def test_a_damaged_mat_file_is_read_or_refused(rng):
    savemat(stream := io.BytesIO(), {"data": BOTH, "names": cells("y", "c"), "s": {"t": "abc"}})
    refused = 0
    for _ in range(150):
        raw = bytearray(stream.getvalue())
        raw[rng.integers(128, len(raw))] = rng.integers(256)
        try:
            read(io.BytesIO(raw))
        except (ValueError, UserWarning):
            refused += 1
    assert 0 < refused < 150


@pytest.mark.parametrize(
    "text",
    [
        "y = [1.5\nNaN\n-0.25\n4];\nc = [2;3;5;7.5];",
        "% US data\r\nclear all; clc\r\ny = [ % output\r\n"
        "1.5 nan ... more\r\n -2.5e-1 +4]'\r\nc=[2,3,5,75d-1].';",
        "%{\ny = [9 9];\n%}\ny = [1.5 NaN -1/4 2^2]; c = [1 + 1, 4-1 5 15 / 2];",
        DATA + "y = data(:,1); c = data(1:end, end);\nplot(y, 'r'), title('it''s 100%; y = 0')",
        DATA + "y = data(1:4)'; c = 100*(data(:,2)./100) + zeros(size(y)); c(4) = 7.5; c = abs(-c);",
        DATA + "data = [9 9; data]; data(1,:) = []; y = data(:,1); c = diff([0; cumsum(data(:,2))]);",
        DATA + "names = {'y', 'c'};",
        DATA + "s.y = data(:,1); s.c = data(:,2); clear data",
        "y = [1.5 0 -.25 4]; y(2) = NaN; c = [2:3 5 -(-7.5)]; T = length(y);",
    ],
)
def test_forms_of_a_script(text):
    check(script(text))


def test_a_script_that_dseries_wrote():
    head = "FREQ__ = 4;\nINIT__ = '1999Q3';\nNAMES__ = {'y'; 'c'};\nTEX__ = {'y'; 'c'};\nOPS__ = {[];[]};\n"
    tags = "TAGS__ = struct();\nTAGS__.type = cell(2, 1);\nTAGS__.type(1) = {'a'};\n"
    text = head + tags + "y = [\n1.5\nNaN\n-0.25\n4];\n\nc = [\n2\n3\n5\n7.5];\n"
    check(script(text), index=QUARTERS)
    check(read(io.StringIO(text)), index=QUARTERS)
    check(script(text, date=False))
    with pytest.raises(ValueError, match="FREQ__ does not agree"):
        script(text.replace("= 4;", "= 12;"))


@pytest.mark.long
@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("load other", "line 5 has 'load other'"),
        ("for i = 1:2\ndata(i) = 0;\nend", "line 5 has 'for i"),
        ("if 0, data = 2*data; end", "line 5 has 'if 0"),
        ("data += 1;", "line 5"),
        ("prepare", "line 5 has 'prepare'"),
        ("x = eval('data = 0');", "line 5"),
        ("disp(evalc('data = 0'))", "line 5"),
        ("\ny = hpfilter(data);", "y has no value, since line 6 .*hpfilter"),
        ("data(data > 2) = 0;", "data has no value, since line 5"),
        ("[data, b] = deal(1, 2);", "data has no value"),
        ("y = data(:,3);", "subscript 3"),
        ("y = log(data(:,1));", "complex"),
        ("y = data * data;", "between matrices"),
        ("y = [1 2\n3\n4 5];", "line 6 .*1 numbers"),
        ("y = [1 2i];", "line 5"),
        ("y = [1.2.3 4];", "line 5"),
        ("y = [1 2\n3 4", "line 5 on do not match"),
        ("y = zeros(1e9, 1);", "limit"),
        ("y = 1:1e300;", "limit"),
        ("y = (1:1e5) + (1:1e5)';", "limit"),
        ("y = " + "(" * 2000 + "1" + ")" * 2000, "too deep"),
    ],
)
def test_what_could_change_a_series_is_refused_by_line(text, message):
    with pytest.raises(ValueError, match=message):
        script(DATA + text)


def test_a_variable_that_is_not_wanted_need_not_be_understood():
    text = DATA + "y = data(:,1); c = data(:,2); gap = hpfilter(y); twice = 2*gap;"
    check(script(text, columns=["y", "c"]))
    with pytest.raises(ValueError, match=r"twice has no value.*needs gap.*hpfilter"):
        script(text, columns=["y", "twice"])
