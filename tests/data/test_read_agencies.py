"""The layouts of Eurostat, SDMX-CSV and the IMF, with made-up figures; and months with a time of day."""

import io

import numpy as np
import pandas as pd
import pytest

from pykernel.data.read import read

pytestmark = pytest.mark.filterwarnings("error")

YEARS = pd.period_range("2019", periods=3, freq="Y")
VALUES = [[1.125, 987], [2.375, np.nan], [3.625, 1002]]
OBSERVATIONS = [
    (area, year, "" if np.isnan(value) else value)
    for area, column in zip(["DE", "FR"], np.transpose(VALUES).tolist(), strict=True)
    for year, value in zip(YEARS, column, strict=True)
]


def given(content, **options):
    return read(io.BytesIO(content if isinstance(content, bytes) else content.encode()), **options)


def check(frame, names=("DE", "FR"), values=VALUES, index=YEARS):
    expected = pd.DataFrame(values, index, list(names), float)
    pd.testing.assert_frame_equal(frame, expected, check_names=False, check_exact=True)


def long(header, row):
    return "\n".join([header, *(row.format(a=a, t=t, v=v) for a, t, v in OBSERVATIONS)]) + "\n"


@pytest.mark.parametrize("flag", [*"bcdefimnprsuz", "bp", "bde", "bdep", "du", "@C", "p@N", "e|N"])
@pytest.mark.parametrize("corner", ["TIME_PERIOD", "time"])
def test_eurostat_s_flags(flag, corner):
    text = f"isced11,geo\\{corner}\t2019 \t2020 \t2021 \nA,DE\t1.125 {flag}\t2.375 \t3.625 {flag}\n"
    text += f"A,FR\t987 {flag}\t: {flag}\t1002 \nA,IT\t: \t: \t: z\n"
    check(given(text), ["A,DE", "A,FR"])
    check(given(text, columns=["DE", "a,fr"]), ["DE", "A,FR"])


def test_eurostat_s_other_layouts():
    rows = (
        'DE,Germany,1.125,b,2.375,,3.625,ep\nFR,France,987,,:,c,"1,002",\n\nSpecial value\n:,not available\n'
    )
    check(
        given("Data extracted from [ESTAT]\n\nTIME,TIME,2019,,2020,,2021,\nGEO (Codes),GEO (Labels)\n" + rows)
    )
    check(given("GEO/TIME\t2019\t2020\t2021\nDE\t1.125(b)\t2.375\t3.625 bd\nFR\t987.0\t:\t1002 u\n"))
    check(given("unit,geo\\TIME_PERIOD,2019,2020,2021\nPC,DE,1.125 b,2.375,3.625\nPC,FR,987,:,1002\n"))
    check(given(long("TIME,GEO,UNIT,Value,Flag and Footnotes", "{t},{a},Percent,{v},b")))
    with pytest.raises(ValueError, match="'25 bp'"):  # elsewhere, these letters may be a unit
        given("year,y\n2000,0.5\n2001,25 bp\n")


@pytest.mark.parametrize(
    ("header", "row", "names"),
    [
        (
            "DATAFLOW,LAST UPDATE,freq,geo,TIME_PERIOD,OBS_VALUE,OBS_FLAG",
            "E:X(1.0),01/02/24 23:00:00,A,{a},{t},{v},b",
            "{a}",
        ),
        (
            "KEY,FREQ,REF_AREA,TIME_PERIOD,OBS_VALUE,OBS_PRE_BREAK,DECIMALS,TITLE",
            "X.A.{a},A,{a},{t},{v},7.5,2,Of {a}",
            "X.A.{a}",
        ),
        (
            "STRUCTURE,ACTION,REF_AREA,Area,TIME_PERIOD,Time period,OBS_VALUE,Observation value,BASE_PER",
            "DATAFLOW,I,{a},Land of {a},{t},,{v},,2015",
            "{a}",
        ),
        (
            "STRUCTURE,FREQ:Frequency,REF_AREA:Area,TIME_PERIOD:Time period,OBS_VALUE:Value,UNIT_MULT:Unit",
            "dataflow,A: Annual,{a}: Land,{t},{v},6: Millions",
            "{a}: Land",
        ),
        ("STRUCTURE[|];ACTION;COUNTRY;TIME_PERIOD;OBS_VALUE;SCALE", "dataflow;I;{a};{t};{v};9", "{a}"),
        ("DECIMALS,OBS_VALUE,REF_AREA,TIME_PERIOD", "3,{v},{a},{t}", "{a}"),
        ("LOCATION,Country,TIME,Time,PowerCode Code,Value,Flag Codes", "{a},Land {a},{t},{t},6,{v},", "{a}"),
        ("Country Name,Country Code,Indicator Code,Time Period,Value,Status,", "{a},1,PCPI,{t},{v},,", "{a}"),
    ],
)
def test_only_the_observations_of_sdmx_are_series(header, row, names):
    check(given(long(header, row)), [names.format(a=area) for area in ("DE", "FR")])
    check(given(long(header, row), columns=["DE", "FR"]))


def test_series_with_several_dimensions():
    header = "DATAFLOW,FREQ,REF_AREA,MEASURE,UNIT,TIME_PERIOD,OBS_VALUE,UNIT_MULT"
    text = long(header, "X,A,{a}: Land,GDP,EUR,{t},{v},6") + long(header, "X,A,{a}: Land,CPI,IX,{t},{v},0")
    check(given(text), ["DE.GDP", "FR.GDP", "DE.CPI", "FR.CPI"], np.tile(VALUES, 2))
    check(given(text, columns=["CPI.DE", "FR.GDP"]), ["CPI.DE", "FR.GDP"])
    with pytest.raises(ValueError, match="'DE' fits 2 series"):
        given(text, columns="DE")
    with pytest.raises(ValueError, match="frequency='Y' or frequency='Q'"):
        given(mixed := text + "X,Q,DE: Land,GDP,EUR,2020-Q1,5,6\n")
    assert given(mixed, frequency="Y").shape == (3, 4)
    assert list(given(mixed, frequency="Q")) == ["OBS_VALUE"]
    for more, message in [
        ("X,A,DE: Land,GDP,EUR,2019,5,6", "line 2 and line 15 are both for 2019"),
        ("X,A,DE: Land,GDP,EUR,2022,5,9", "UNIT_MULT changes"),
        ("X,A,DE: Land,GDP,EUR,2022", "line 15 has 6 cells"),
        ("X,A,DE: Land,GDP,EUR,2022,1,234.5,6", "line 15 has 9 cells"),
        ("X,A,DE: Land,GDP,EUR,2O22,5,6", "line 15 has '2O22'"),
    ]:
        with pytest.raises(ValueError, match=message):
            given(text + more)


def test_series_that_never_overlap_stay_apart_and_deleted_rows_go():
    text = "STRUCTURE,ACTION,REF_AREA,TIME_PERIOD,OBS_VALUE\nd,I,DD,2019,1\nd,I,DE,2020,2\nd,I,DE,2021,3\n"
    with pytest.warns(UserWarning, match="1 rows .* deleted"):
        check(given(text + "d,D,DE,2022,4\n"), ["DD", "DE"], [[1, np.nan], [np.nan, 2], [np.nan, 3]])


WEO = (
    "WEO Country Code\tISO\tWEO Subject Code\tCountry\tSubject Descriptor\tUnits\tScale\t"
    "Country/Series-specific Notes\t2019\t2020\t2021\tEstimates Start After\t\r\n"
    "134\tDEU\tLUR\tGermany\tUnemployment rate\tPercent\t\tSee 1, 2\t1.125\t2.375\t3.625\t2020\t\r\n"
    "132\tFRA\tNGDP\tCôte\tGDP, current prices\tEuros\tBillions\t\t987\tn/a\t1,002.000\t2021\t\r\n"
    "132\tFRA\tLUR\tCôte\tUnemployment rate\tPercent\t\t\t--\t1,234.500\t7\t2019\t\r\n"
    "132\tFRA\tPPP\tCôte\tRate\tRatio\t\t\t\t\t\t\t\r\n"
    "\r\nInternational Monetary Fund, World Economic Outlook Database, April 2022\r\n"
)


@pytest.mark.parametrize("encoding", ["utf-16-le", "utf-16", "cp1252", "utf-8"])
def test_the_world_economic_outlook(encoding, tmp_path):
    (path := tmp_path / "WEOall.xls").write_bytes(WEO.encode(encoding))
    with pytest.warns(UserWarning, match="after 2019 to 2020, by series, are the IMF's estimates"):
        check(read(path), ["DEU.LUR", "FRA.NGDP", "FRA.LUR"], np.c_[VALUES, [np.nan, 1234.5, 7]])
    check(read(path, columns="NGDP"), ["NGDP"], np.array(VALUES)[:, 1])


def test_an_agency_s_table_that_was_saved_again():
    head = "ISO\tWEO Subject Code\t2019\t2020\t2021\n"
    rows = "DE\tX\t1.125\t2.375\t3.625\nFR\tX\t987\t\t1002\n"
    check(given(head + rows + "Total\t\t988\t2\t1005\n"))
    check(
        given(
            "\n".join(
                "\t".join([*line.split("\t")[2:], *line.split("\t")[:2]])
                for line in (head + rows).splitlines()
            )
        )
    )
    with pytest.raises(ValueError, match="decimal=','"):
        given(head + rows.replace(".", ","))
    with pytest.raises(ValueError, match="may have kept its decimal point"):
        given(head + rows.replace("1.125", "0,125"))
    pasted = head + rows + head.replace("2019", "2018") + rows
    with pytest.raises(ValueError, match=r"line 4 has other headings.*several tables"):
        given(pasted)
    check(given(pasted, sheet=1))
    text = long("Ref Area,Time Period,Obs Value,Unit Mult,own", "{a},{t},{v},6,1.5")
    check(given(text))
    check(given(text, columns=["DE Obs Value", "FR Obs Value"]), ["DE Obs Value", "FR Obs Value"])


def test_other_tables_by_country_and_subject():
    head = (
        "Country Name,Country Code,Indicator Name,Indicator Code,Attribute,2019,2019Q4,2020,2021,Base Year,\n"
    )
    rows = "Aa,134,Prices,PCPI,Value,1.125,9,2.375,3.625,2010=100,\nAa,134,Prices,PCPI,Status,B,,,E,,\n"
    rows += "Aa,134,Money,FM,Value,987,8,,1002,,\nBb,132,Money,FM,Value,1,,2,3,,\n"
    three = np.c_[VALUES, [1, 2, 3]]
    check(given(head + rows, frequency="Y"), ["Aa.PCPI", "Aa.FM", "Bb.FM"], three)
    head = "DATASET,SERIES_CODE,OBS_MEASURE,COUNTRY,PUBLICATION_DATE,2019,2020,2021\n"
    rows = "W,DE.X.A,OBS_VALUE,Aa,2026-04-14,1.125,2.375,3.625\nW,FR.X.A,OBS_VALUE,Bb,2026-04-15,987,,1002\n"
    check(given(head + rows), ["DE.X.A", "FR.X.A"])
    with pytest.raises(ValueError, match="'2O20', which is not a date"):
        given(head.replace("2020", "2O20") + rows)
    own = "Area,Item,2019,2020,2021\nAa,p,1.125,2.375,3.625\nAa,m,987,,1002\nBb,m,1,2,3\n"
    check(given(own), ["Aa.p", "Aa.m", "Bb.m"], three)


@pytest.mark.parametrize("freq", ["M", "Q"])
@pytest.mark.parametrize(
    "form",
    ["%Y-%m 00:00:00", "%Y-%m-%dT12:30:00.000", "%Y-%m-%d 00:00:00 CET", "%Y-%m-%d 00:00:00+01",
     "%d%b%Y:00:00:00", "%Y-%m-%d 00:00:00 +0000 UTC", "%Y%m%dT000000Z", "%m/%d/%Y 12:00:00 AM",
     "%Y-%m-%dT00:%m:00+09:00[Asia/Tokyo]", "%b %Y 00:00", "%Y-%m-%d 00:00 GMT-05:00"],
)  # fmt: skip
def test_periods_with_a_time_of_day(form, freq):
    index = pd.period_range("2019-01", periods=14, freq=freq)
    text = "".join(f"{day.strftime(form)},{k}\n" for k, day in enumerate(index.start_time))
    check(given("date,y\n" + text), "y", np.arange(14), index)


@pytest.mark.parametrize("zone", ["Europe/Berlin", "Europe/London", "America/New_York", "Asia/Tokyo"])
@pytest.mark.parametrize("options", [{}, {"frequency": "M"}])
def test_a_midnight_keeps_its_month_in_any_zone(zone, options, recwarn):
    index = pd.period_range("2019-01", periods=14, freq="M")
    local = pd.Series(np.arange(14), index.start_time.tz_localize(zone), name="y")
    for series in (local, local.tz_convert("UTC")):
        check(given(series.to_csv(), **options), "y", np.arange(14), index)
    assert ["further east" in str(warning.message) for warning in recwarn] == [True] * (zone == "Asia/Tokyo")
    if zone == "Asia/Tokyo":
        check(given(series.to_csv(), date_format="ISO8601", **options), "y", np.arange(14), index - 1)
