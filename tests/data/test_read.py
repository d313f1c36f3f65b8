"""Files as people save them, each against the clean form of the same table."""

import datetime
import io
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest

import pykernel as pk
from pykernel.data.read import read
from pykernel.data.reading import limits

pytestmark = pytest.mark.filterwarnings("error")

CLEAN = """date,gdp,rate
2019-10-01,1234.5,-0.75
2019-11-01,1335.75,
2019-12-01,1437,0.5
2020-01-01,1538.25,12.125
"""
MONTHS = pd.period_range("2019-10", periods=4, freq="M")
VALUES = [[1234.5, -0.75], [1335.75, np.nan], [1437, 0.5], [1538.25, 12.125]]
HEAD, *BODY = CLEAN.splitlines()
GERMAN = CLEAN.replace(",", ";").replace(".", ",")


def text(content, **options):
    return read(io.BytesIO(content if isinstance(content, bytes) else content.encode()), **options)


def check(frame, index=MONTHS, values=VALUES, names=("gdp", "rate")):
    expected = pd.DataFrame(values, index, list(names), dtype=float)
    pd.testing.assert_frame_equal(
        frame, expected, check_names=False, check_exact=True, check_freq=False, check_index_type=False
    )


def dated(dates, heading="date", **options):
    return text("\n".join([f"{heading};y", *(f"{date};{i}" for i, date in enumerate(dates))]), **options)


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(stream := io.BytesIO())
    return stream.getvalue()


SAME = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 with no mark": CLEAN.encode("utf-16-be"),
    "utf-32": CLEAN.encode("utf-32"),
    "code page in a note": (CLEAN + "Quelle: Österreich\n").encode("cp1252"),
    "line ends": CLEAN.replace("\n", "\r", 2).replace("\n", "\r\n"),
    "decimal commas": GERMAN,
    "thousands points": GERMAN.replace(";1234", ";1.234").replace(";1437", ";1.437"),
    "thousands spaces": GERMAN.replace(";1234", ";1\xa0234"),
    "thousands commas": CLEAN.replace("1234.5", '"1,234.5"').replace("1437", '"1,437"'),
    "apostrophes": CLEAN.replace("1234.5", "1’234.5"),
    "declared separator": "sep=|\n" + CLEAN.replace(",", "|"),
    "spaces": CLEAN.replace(",\n", ",NA\n").replace(",", "   "),
    "spaces after commas": CLEAN.replace(",", ", "),
    "trailing separators": CLEAN.replace("\n", ",,\n") + ",,,,\n",
    "dates last": "\n".join(",".join([*line.split(",")[1:], line.split(",")[0]]) for line in [HEAD, *BODY]),
    "titles and notes": f'Table, 24\nExported,2024-05-01\n\n{CLEAN}\nTotal,5,1\n"1) A, b\nand c"\n',
    "comments": f"# 1, 2, 3\n{CLEAN}# 4, 5\n",
    "units": "\n".join([HEAD, ",(bn),(%)", *BODY]),
    "units under an unknown heading": "\n".join(["Stichtag,gdp,rate", ",bn,%", *BODY]),
    "groups": ",Accounts,\n" + CLEAN,
    "codes under the header": "\n".join([HEAD, "Transform:,5,2", *BODY]),
    "repeated header": "\n".join([HEAD, *BODY[:2], "", HEAD, *BODY[2:]]),
    "facts under the header": "\n".join([",gdp,rate", "unit,USD,PC", "last update,2020-02-02 10:00,", *BODY]),
    "columns of words": "\n".join([f"area,{HEAD},gdp_FLAGS", *(f"US,{line}," for line in BODY)]),
    "dates twice": "\n".join(f"{d},{a},{d},{b}" for d, a, b in (line.split(",") for line in [HEAD, *BODY])),
    "years as well": "\n".join([f"Year,{HEAD}", *(f"{line[:4]},{line}" for line in BODY)]),
    "header in a comment": "# " + CLEAN,
    "numbered rows": "\n".join([f",{HEAD}", *(f"{k},{line}" for k, line in enumerate(BODY))]),
    "minus sign": CLEAN.replace("-0.75", "−0.75"),
    "brackets": CLEAN.replace("-0.75", "(0.75)"),
    "trailing minus": CLEAN.replace("-0.75", "0.75-"),
    "symbols": CLEAN.replace("1437", "$1437").replace("0.5\n", "0.5%\n").replace("12.125", "1.2125D+01"),
    "flags": CLEAN.replace("1437", "1437²").replace("12.125", "12.125 p").replace("1538.25", "1538.25(P)"),
    "full-width digits": CLEAN.replace("1437", "１４３７"),
    "dates across": "Line,Name,2019M10,2019M11,2019M12,2020M01\n1,gdp,1234.5,1335.75,1437,1538.25\n"
    "2,rate,-0.75,..,0.5,12.125\nSource: none\n",
    "year and month columns": "year,month,gdp,rate\n2019,10,1234.5,-0.75\n,11,1335.75,\n,12,1437,0.5\n"
    "2020,1,1538.25,12.125\n",
    "stacked": "series,date,value\n"
    + "".join(
        f"{name},{month},{row[j]}\n"
        for j, name in enumerate(["gdp", "rate"])
        for month, row in zip(MONTHS, VALUES, strict=True)
    ),
}
SAME |= {
    f"gap {mark}": CLEAN.replace(",\n", f",{mark}\n") for mark in [".", "..", "NA", "#N/A", "NaN", "-", ": c"]
}


@pytest.mark.long
@pytest.mark.parametrize("name", SAME)
def test_each_form_reads_as_the_clean_one(name):
    check(text(SAME[name]))


def test_rows_newest_first_are_turned_with_a_warning():
    with pytest.warns(UserWarning, match="Rows reordered: they came newest first"):
        check(text("\n".join([HEAD, *BODY[::-1]])))


def test_an_emptied_column_of_dates_is_not_passed_over():
    body = "".join(f"{line[10:]}\n" for line in BODY)
    with pytest.warns(UserWarning, match="first column is empty"):
        text(f"Stichtag,gdp,rate\n{body}")
    with pytest.warns(UserWarning, match="first column is empty"):
        check(text(f",gdp,rate\n{body}"), range(4))
    check(text(f",gdp,rate\n{body}", date=False), range(4))


def test_a_grid_that_begins_with_an_empty_cell_says_so():
    with pytest.warns(UserWarning, match="starts at 2000 Q2"):
        frame = text("Year,Qtr1,Qtr2,Qtr3,Qtr4\n2000,,2,3,4\n")
    check(frame, pd.period_range("2000Q2", periods=3, freq="Q"), [2, 3, 4], "y")


QUARTERS = [(1999, 2), (1999, 3), (1999, 4), (2000, 1), (2000, 2)]


@pytest.mark.long
@pytest.mark.parametrize(
    "form",
    ["{y}Q{q}", "{y} Q{q}", "{y}-q{q}", "Q{q} {y}", "Q{q}/{s}", "{q}Q{s}", "{y}:{q}", "{y}:0{q}",
     "{y}.{q}", "{y}{q}", "{y}:{roman}", "{y}T{q}", "{q}. Quartal {y}", "{fraction}", "{y}-{m:02}",
     "{y}-{m:02}-30", "{first}/1/{y}", "01/{first:02}/{y}", "{y}Q{q} (p)"],
)  # fmt: skip
def test_spellings_of_quarters(form):
    dates = [
        form.format(
            y=y,
            q=q,
            s=f"{y % 100:02}",
            roman=["I", "II", "III", "IV"][q - 1],
            fraction=y + (q - 1) / 4,
            m=3 * q,
            first=3 * q - 2,
        )
        for y, q in QUARTERS
    ]
    check(dated(dates), pd.period_range("1999Q2", periods=5, freq="Q"), np.arange(5), ["y"])


@pytest.mark.long
@pytest.mark.parametrize(
    "form",
    ["%Y-%m", "%YM%m", "%Y %b", "%b-%y", "%B %Y", "%m/%Y", "%Y%m", "%Y.%m", "%Y:%m", "%Y%m%d", "%d.%m.%Y",
     "%m/%d/%y", "%d/%m/%Y", "%d-%b-%Y", "%d%b%Y", "%A, %B %d, %Y", "%Y-%m-%dT00:00:00Z", "%Y/%m/%d 00:00",
     "%Y年%m月"],
)  # fmt: skip
@pytest.mark.parametrize("freq", ["MS", "ME", "BME"])
def test_spellings_of_months(form, freq):
    days = pd.date_range("1999-08-01", periods=9, freq=freq)
    check(dated([day.strftime(form) for day in days]), days.to_period("M"), np.arange(9), ["y"])


@pytest.mark.parametrize(
    ("dates", "expected"),
    [
        (["1954", "1955.0", "1956*"], pd.period_range("1954", periods=3, freq="Y")),
        (["01/07/1990", "01/07/1991", "01/07/1992"], pd.period_range("1990", periods=3, freq="Y")),
        (["1871.09", "1871.1", "1871.11"], pd.period_range("1871-09", periods=3, freq="M")),
        (["1954.917", "1955", "1955.083"], pd.period_range("1954-12", periods=3, freq="M")),
        (["févr. 2020", "Mär 2020", "abril 2020"], pd.period_range("2020-02", periods=3, freq="M")),
        (["Dec-59", "Jan-60", "Feb-60"], pd.period_range("1959-12", periods=3, freq="M")),
        (["43831", "43862", "43891"], pd.period_range("2020-01", periods=3, freq="M")),
        (["2018-09-28", "2018-12-31", "2019-03-29"], pd.period_range("2018Q3", periods=3, freq="Q")),
        (["2020-W52", "2020-W53", "2021-W01"], pd.period_range("2020-12-27", periods=3, freq="W")),
        (["2021-01-01", "2021-01-08", "2021-01-15"], pd.period_range("2021-01-01", periods=3, freq="W-FRI")),
        (["12/02/2021", "15/02/2021", "16/02/2021"], pd.bdate_range("2021-02-12", periods=3, unit="us")),
        (
            ["2021-02-12 9:00", "2021-02-12 10:00", "2021-02-12 11:00"],
            pd.date_range("2021-02-12 9:00", periods=3, freq="h"),
        ),
        (["0.5", "0.75", "2.125"], pd.Index([0.5, 0.75, 2.125])),
    ],
)
def test_other_dates(dates, expected):
    check(dated(dates), expected, np.arange(3), ["y"])


def test_a_skipped_period_is_a_gap(recwarn):
    check(text("\n".join([HEAD, BODY[0], *BODY[2:]])), values=[VALUES[0], [np.nan] * 2, *VALUES[2:]])
    check(dated([1990, 1992], "year"), pd.period_range("1990", "1992", freq="Y"), [0, np.nan, 1], ["y"])
    days = dated(["2021-02-11", "2021-02-12", "2021-02-16"])
    check(days, pd.bdate_range("2021-02-11", "2021-02-16", unit="us"), [0, 1, np.nan, 2], ["y"])
    check(dated([1, 2, 4], "t"), pd.Index([1, 2, 3, 4]), [0, 1, np.nan, 2], ["y"])
    assert ["Rows added: 1 of" in str(warning.message) for warning in recwarn] == [True] * 4


def test_a_rising_series_is_not_taken_for_dates():
    assert list(text("y,c\n1500.5,1\n1501.5,2\n1502.5,3\n")) == ["y", "c"]
    assert list(text("year,m,q\n2000,1,2\n2001,2,3\n2002,3,4\n")) == ["m", "q"]
    assert list(text("t,g\n1.5,1\n1.7,2\n1.8,3\n")) == ["t", "g"]
    assert text("t,g\n1.5,1\n1.7,2\n1.8,3\n", date="t").index.tolist() == [1.5, 1.7, 1.8]
    check(text("name,2020,2021\na,1,2\n"), pd.period_range("2020", "2021", freq="Y"), [1, 2], "a")


def test_rows_without_dates_keep_their_order_and_their_gaps():
    check(text("a,b\n1.5,2\n,\n3,NA\n"), range(3), [[1.5, 2], [np.nan] * 2, [3, np.nan]], "ab")
    check(text("Table 1\na\n1.5\n\n3\n\n"), range(3), [1.5, np.nan, 3], "a")
    check(text("0,1\n1.5,2.5\n"), range(1), [[1.5, 2.5]], "01")
    check(text("1.5 2\n3 4\n"), range(2), [[1.5, 2], [3, 4]], ["y1", "y2"])
    check(text("year,a\n2001,1\n2000,2\n", date=False), range(2), [[2001, 1], [2000, 2]], ["year", "a"])


MIXED = (
    '"Title","Output, £m"\n"CDID","ABCD"\n"Release date","23-12-2024"\n"1999","10"\n'
    '"2000","11"\n"1999 Q4","3"\n"2000 Q1","4"\n'
)


@pytest.mark.parametrize(
    ("content", "message", "options", "first", "value"),
    [
        (
            "date,y\n1/2/2020,1\n1/3/2020,2\n",
            "'1/2/2020' in line 2.*dayfirst=True",
            {"dayfirst": True},
            "2020-02",
            1,
        ),
        ("date,y\n1/2/2020,1\n1/3/2020,2\n", "dayfirst=False", {"dayfirst": False}, "2020-01-02 00:00:00", 1),
        (MIXED, "years .*line 4.* and quarters .*frequency='Q'", {"frequency": "Q"}, "1999Q4", 3),
        (MIXED, "frequency='Y'", {"frequency": "Y"}, "1999", 10),
        ("date,y\n2020:1,1\n2020:2,2\n", "quarter or a month", {"frequency": "Q"}, "2020Q1", 1),
        ("date,y\n2000-01,1\n2001-02,2\n", "fiscal year", {"frequency": "Y-MAR"}, "2001", 1),
        (
            "year;y\n2000;1.234\n2001;2.345\n",
            "'1.234' in line 2.*decimal=','",
            {"decimal": ","},
            "2000",
            1234,
        ),
        ('year,y\n2000,"1,234"\n2001,987\n', "decimal='.'", {"decimal": "."}, "2000", 1234),
        ("year\ty\n2000\t1.002\n2001\t987\n", "decimal=", {"decimal": ","}, "2000", 1002),
        (
            "year,y\n2000,1\n2001,secret\n",
            "'y' in line 3.*missing='secret'",
            {"missing": "secret"},
            "2000",
            1,
        ),
        ("year,y,z\n2000,1,2\n2001,2,ca. 3\n", "columns=", {"columns": "Y"}, "2000", 1),
        ("year,y\n2000,1\n2000,2\n2001,3\n", "line 2 and line 3 are both for 2000", {"skip": 2}, "2000", 2),
        (
            "on,y\nd2020x01,1\nd2020x02,2\n",
            "date_format=",
            {"date": "on", "date_format": "d%Yx%m"},
            "2020-01",
            1,
        ),
        ("on,y\nd2020x01,1\nd2020x02,2\n", "date_format=", {"date_format": "d%Yx%m"}, "2020-01", 1),
        (
            "date,y\n19-11-01,1\n19-12-01,2\n20-01-01,3\n",
            "two digits",
            {"date_format": "%y-%m-%d"},
            "2019-11",
            1,
        ),
    ],
)
def test_an_ambiguous_file_names_the_option_that_settles_it(content, message, options, first, value):
    with pytest.raises(ValueError, match=message):
        text(content)
    frame = text(content, **options)
    assert (str(frame.index[0]), frame.iloc[0, 0]) == (first, value)


@pytest.mark.long
@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        (HEAD, "no table"),
        ("<!DOCTYPE html><p>1,2</p>", "web page"),
        (b"\xd0\xcf\x11\xe0\0\0", "damaged"),
        (b"PK\x03\x04 cut short", "damaged"),
        (b"\x1f\x8b\x08\0\0 abcdefghijklmnopqrstuvwxyz", "gzip archive"),
        (CLEAN.replace("1437", "inf"), "'gdp' in line 4 has 'inf'"),
        (CLEAN.replace("1234.5", "#DIV/0!"), "'gdp' in line 2"),
        (CLEAN.replace("1437", "1e999"), "finite"),
        (CLEAN.replace("1437", "1,437"), "line 4 has 4 cells for 3 columns"),
        (CLEAN.replace("1335.75", "1,335.75"), "line 3 has 4 cells"),
        (CLEAN.replace("1437", '"14,37"'), "decimal point.*decimal comma"),
        (CLEAN.replace("1437", '"1437'), "line 4.*never closed"),
        (CLEAN.replace("2019-10-01", "2019-1O-01"), "line 2 has '2019-1O-01'"),
        (CLEAN.replace("2019-11-01", "2019-11-31"), "line 3 has '2019-11-31'"),
        (CLEAN.replace("2020-01-01", "2020-01-0l"), "line 5 has '2020-01-0l'"),
        (CLEAN.replace("2019-10-01", ""), "line 2 has figures but no date"),
        (CLEAN.replace("2019-12-01", ""), "line 4 has figures but no date"),
        (CLEAN.replace("rate", "gdp"), "more than one column is named 'gdp'"),
        (CLEAN + "\ndate,other,names\n2020-02-01,1,2\n", "line 7 has 'date'"),
        ("date,y\n13/1/2020,1\n1/14/2020,2\n", "day first.*month first"),
        ("year,y\n2000,1\n201,2\n2002,3\n", "line 3 has '201'"),
        ("year,y\n2000,1 bn\n2001,2 bn\n", "line 3 has '2001', '2 bn'"),
        ("year,y,z\n2000,1,<0.5\n2001,2,<0.5\n", "'<0.5'"),
        ("a,b\nabout 1,2\n3,4\n5,6\n", "'a' in line 2"),
        ("a\n1\n2\nabout 3\n4\n", "'a' in line 4"),
        ("date,y,date,z\n2020-01,1,2020-02,5\n2020-02,2,2020-03,6\n", "line 2 has two dates"),
        ("date,y,date,z\n2020-01,1,2020-02,5\n,,2020-03,6\n", "line 2 has two dates"),
        ("year,y,year,z\n2000,1,2001,5\n2001,2,2002,6\n", "line 2 has two dates"),
        ("date,a\n,1\n,2\n", "'date' has no dates"),
        ("year a b\n2000 1 2\n2001 3\n2002 4 5\n", "needs a mark"),
    ],
)
def test_a_faulty_file_is_refused_with_the_place(content, message):
    with pytest.raises(ValueError, match=message):
        text(content)


def test_doubts_that_leave_the_other_figures_sound_are_warnings():
    content = CLEAN.replace("gdp", "růst").encode("cp1250")
    with pytest.warns(UserWarning, match="cp1252.*encoding="):
        check(text(content), names=["rùst", "rate"])
    check(text(content, encoding="cp1250"), names=["růst", "rate"])
    with pytest.warns(UserWarning, match="line 3 has 2 cells"):
        check(text(CLEAN.replace(",\n", "\n")))
    with pytest.warns(UserWarning, match="line 6 is left out"):
        check(text(CLEAN + "Forecast,1,2\n"))


def test_options_for_names_and_codes():
    check(text(CLEAN.replace(",\n", ",-999.0\n"), missing=-999))
    check(text("\n".join([HEAD, "x,a,b", *BODY]), header=2), names="ab")
    check(
        text(",US,,UK,\ndate,y,p,y,p\n2000,1,2,3,4\n"),
        pd.PeriodIndex(["2000"], freq="Y"),
        [[1, 2, 3, 4]],
        ["US y", "US p", "UK y", "UK p"],
    )
    check(text("date,1,10\n2000Q1,1.5,2\n"), pd.PeriodIndex(["2000Q1"], freq="Q"), [[1.5, 2]], ["1", "10"])
    assert list(text(CLEAN, columns=["rate", "GDP"])) == ["rate", "gdp"]
    assert list(text("year,M1,M2,M3\n2000,1,2,3\n2001,2,3,4\n")) == ["M1", "M2", "M3"]


@pytest.mark.parametrize(
    "options",
    [{"columns": "none"}, {"columns": []}, {"date": "none"}, {"date": 0}, {"frequency": "Q"},
     {"frequency": "weekly"}, {"decimal": ";"}, {"decimal": ","}, {"encoding": "none"},
     {"encoding": "hex"}, {"sheet": 1}, {"header": 99}, {"skip": "a"}, {"monthly": "mean"},
     {"date_format": "%Y"}, {"dayfirst": "no"}],
)  # fmt: skip
def test_a_wrong_option_is_refused(options):
    with pytest.raises(
        ValueError, match=next(iter(options)).replace("columns", "columns|series").replace("date_", "")
    ):
        text(CLEAN, **options)


SHEET = [["date", "gdp", "rate"]] + [
    [datetime.datetime(month.year, month.month, 1), *(None if np.isnan(v) else v for v in row)]
    for month, row in zip(MONTHS, VALUES, strict=True)
]


def test_workbooks():
    notes = [["Read me"], ["Updated", datetime.date(2024, 1, 2)], ["Version", 3]]
    check(text(workbook(notes=notes, data=[[], ["Title"], *([None, *row] for row in SHEET)])))
    check(text(workbook(data=[*SHEET[:4], ["01.01.2020", "1.538,25", 12.125]])))
    both = workbook(first=SHEET[:4], second=SHEET)
    with pytest.raises(ValueError, match="'first', 'second' all have tables"):
        text(both)
    check(text(both, sheet="second"))
    check(text(both, sheet=2))
    with pytest.raises(ValueError, match="row 5 has the formula '=B4'"):
        text(workbook(data=[*SHEET[:4], [SHEET[4][0], "=B4", 1]]))


def test_a_row_a_year_and_a_column_a_month():
    names = [datetime.date(2000, month, 1).strftime("%b") for month in range(1, 13)]
    rows = [["Series Id:", "ABC1"], [], ["Year", *names, "Annual"], [1999, *range(12), 5.5], [2000, 12, 13]]
    check(
        text(workbook(data=rows)), pd.period_range("1999-01", periods=14, freq="M"), np.arange(14), ["ABC1"]
    )
    check(
        text("Year,Qtr1,Qtr2,Qtr3,Qtr4\n2000,1,2,3,4\n"),
        pd.period_range("2000Q1", periods=4, freq="Q"),
        [1, 2, 3, 4],
        "y",
    )


def test_sizes_past_the_limits_are_refused(monkeypatch):
    monkeypatch.setattr(limits, "MAX_CELLS", 10)
    with pytest.raises(ValueError, match="limit of 10 cells"):
        text(CLEAN)
    monkeypatch.setattr(limits, "MAX_BYTES", 1000)
    with zipfile.ZipFile(stream := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/workbook.xml", " " * 2000)
    with pytest.raises(ValueError, match="unpacked"):
        text(stream.getvalue())


def test_files_join_by_the_calendar_and_fit_with_their_spans(tmp_path, rng):
    series = {
        "m": pd.Series(rng.normal(size=70), pd.period_range("2000-02", periods=70, freq="M")),
        "q": pd.Series(rng.normal(size=23), pd.period_range("2000Q1", periods=23, freq="Q")).drop(
            pd.Period("2001Q3")
        ),
        "a": pd.Series(rng.normal(size=5), pd.period_range("2001", periods=5, freq="Y")),
    }
    for name, column in series.items():
        column.to_timestamp().rename("value").to_csv(tmp_path / f"{name}.csv")
    with pytest.warns(UserWarning, match="Rows added"):
        frame = read([tmp_path / f"{name}.csv" for name in series])
    assert list(frame) == ["m", "q", "a"]
    assert frame.index.equals(pd.period_range("2000-01", "2005-12", freq="M"))
    assert (frame.q["2000-03"], frame.a["2001-12"]) == (series["q"].iloc[0], series["a"].iloc[0])
    assert frame.count().tolist() == [70, 22, 5]

    def model(*spans):
        return pk.models.VAR(
            list(series), trend="n", sampling=[pk.Sampling("average", span=s) for s in spans]
        )

    theta = [*(0.4 * np.eye(3) + 0.1).ravel(), 1, 1, 1, 0, 0, 0]
    assert model(None, None, None).loglike(theta, frame) == model(1, 3, 12).loglike(theta, frame.to_numpy())
    with pytest.warns(UserWarning, match="Rows added"):
        named = read({"x": tmp_path / "m.csv", "z": tmp_path / "q.csv"}, columns=["z", "x"])
    assert list(named) == ["z", "x"]


def test_days_join_months_once_they_are_aggregated():
    days = pd.bdate_range("2019-10-15", "2020-01-31")
    daily = pd.Series(days.day, days, name="day").to_csv()
    with pytest.raises(ValueError, match="monthly='average'"):
        read([io.StringIO(CLEAN), io.StringIO(daily)])
    means = [np.mean([day.day for day in days if day.month == month]) for month in (11, 12, 1)]
    for how, expected in {"average": [np.nan, *means], "point": [31, 29, 31, 31]}.items():
        frame = read([io.StringIO(CLEAN), io.StringIO(daily)], monthly=how)
        check(frame.iloc[:, :2])
        np.testing.assert_allclose(frame.iloc[:, 2], expected)


def test_a_damaged_file_gives_a_frame_or_a_value_error(rng):
    forms = [form for form in SAME.values() if isinstance(form, str)] + [MIXED, "a,b\n1,2\n3,4\n"]
    pieces = [*',;\t\n" .-/:019Q#', "", "", "2019", "year", "Jan", "\n\n"]
    outcomes = set()
    for _ in range(600):
        content = forms[rng.integers(len(forms))]
        for _ in range(rng.integers(1, 5)):
            at = rng.integers(len(content) + 1)
            content = content[:at] + pieces[rng.integers(len(pieces))] + content[at + rng.integers(12) :]
        try:
            frame = text(content)
        except (ValueError, UserWarning) as error:
            outcomes.add("refused")
            assert str(error).startswith("the file: ")
        else:
            outcomes.add("read")
            assert frame.index.is_monotonic_increasing and frame.index.is_unique
            assert (frame.dtypes == np.float64).all()
    assert outcomes == {"read", "refused"}


def test_a_month_of_daily_periods_is_whole_only_with_all_its_days():
    days = pd.Series(1.0, pd.period_range("2020-01-05", "2020-03-29", freq="D"), name="x")
    np.testing.assert_array_equal(read(days, monthly="sum")["x"], [np.nan, 29, np.nan])
