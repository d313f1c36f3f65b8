"""What the pictures draw is what the tables hold, where it belongs in time."""

import itertools
import pickle
import subprocess
import sys

import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib import dates, pyplot
from matplotlib.colors import to_hex
from matplotlib.figure import Figure

import pykernel as pk
from pykernel.export.canvas import BLUE, fix_layout
from pykernel.export.timeline import between, timeline

MODEL = pk.models.Equations(
    "x = rho*x(-1) + a - b; y = x + c; z = 0.5*z(-1) + b",
    ["y", "z"],
    [pk.Parameter("rho", -1, 1, start=0.8)],
    ["a", "b", "c"],
    N=3,
    sampling={"y": "average"},
)
QUARTERS = pd.period_range("2000Q1", periods=24, freq="Q")
DATA = pd.DataFrame(MODEL.simulate([0.8], 24, rng=0), QUARTERS, MODEL.series)
VIEW, MANY = MODEL.at([0.8], DATA), MODEL.at(np.linspace(0.6, 0.9, 9)[:, None], DATA)


@pytest.fixture(autouse=True)
def closed():
    yield
    pyplot.close("all")


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def heights(area):
    return np.concatenate([path.vertices[:, 1] for path in area.get_paths()])


def day(x):
    return str(dates.num2date(x).date())


@pytest.mark.parametrize(
    "method", ["impulse_responses", "variance_decomposition", "historical_decomposition"]
)
def test_a_table_is_a_plain_dataframe(method):
    table = getattr(VIEW, method)()
    plain = pd.DataFrame(table.to_numpy(), table.index, table.columns)
    assert type(table) is pd.DataFrame
    for other in (plain, pickle.loads(pickle.dumps(table)), table.iloc[:], table + 0):
        pd.testing.assert_frame_equal(table, other)
        pd.testing.assert_frame_equal(other, table)


def test_the_plots_of_pandas_remain():
    table = VIEW.impulse_responses(3, variables="y")
    assert len(table.plot(subplots=True)) == len(table.plot.line().lines) == 3
    assert table.plot(title="T").get_title() == "T"
    assert len(table.plot(y=("y", "a")).lines) == 1
    with pytest.raises(ValueError, match="own picture"):
        table.plot(shocks="a", subplots=True)
    table["sum", ""] = 1.0
    assert len(table.plot().lines) == 4


def test_responses_and_the_users_style(tmp_path):
    before, table = dict(matplotlib.rcParams), VIEW.impulse_responses(5, cumulative="z")
    ax = table.plot(long_names={"y": r"$\nonsense$", "a": "_$^$"})
    ax.set_title(r"$\pi$")
    ax.figure.savefig(tmp_path / "a.png", dpi=20)
    assert ax.title.get_parse_math()
    assert [a.get_title("left") for a in ax.figure.axes] == [r"$\nonsense$", "z, cumulated"]
    assert legend(ax) == [" _$^$", "b", "c"]
    np.testing.assert_array_equal([line.get_ydata() for line in ax.lines[:-1]], table["y"].T)
    assert dict(matplotlib.rcParams) | {"backend": 0} == before | {"backend": 0}


def test_own_axes():
    axes = Figure().subplots(2)
    assert VIEW.impulse_responses().plot(ax=axes[0]) is axes[0]
    assert len(legend(axes[0])) == 6
    assert VIEW.smooth().plot(ax=axes).figure.axes[1].get_title("left") == "z"
    with pytest.raises(ValueError, match="2 panels"):
        VIEW.smooth().plot(ax=axes[0])
    assert not pyplot.get_fignums()


@pytest.mark.parametrize("method", ["impulse_responses", "variance_decomposition"])
def test_what_is_done_to_a_plot_of_pandas(method):
    table = getattr(VIEW, method)(3)
    ax = table.plot()
    assert legend(ax) == ["a", "b", "c"]
    ax.get_legend().remove()
    assert (ax.get_legend(), ax.figure.legends) == (None, [])
    ax = table.plot()
    ax.legend(loc="upper right")
    assert (legend(ax), ax.figure.legends) == (["a", "b", "c"], [])
    ax.legend(["A", "B"])
    first = ax.get_legend().legend_handles[0]
    assert to_hex(first.get_color() if ax.lines else first.get_facecolor()) == BLUE
    for options in ({}, {"style": "--"}):
        before = [len(panel.lines) for panel in ax.figure.axes]
        assert table.plot(ax=ax, **options) is ax
        for panel, name, count in zip(ax.figure.axes, "yz", before, strict=True):
            np.testing.assert_array_equal(
                [line.get_ydata() for line in panel.lines[count:][:3]], table[name].T
            )


def test_a_level_does_not_dwarf_the_shocks():
    walk = pk.models.Equations("x = x(-1) + a; y = x + c", ["y"], [], ["a", "c"])
    ax = walk.at([], DATA[["y"]] + 800, initialization="diffuse").historical_decomposition().plot(ax=Figure())
    assert 780 < ax.get_ylim()[0] < ax.get_ylim()[1] < 820
    np.testing.assert_allclose(ax.lines[0].get_ydata(), DATA["y"] + 800)


def test_set_margins_leave_room_for_all_text():
    long = {"y": "A name that takes more than one line above its panel in a row of three"}
    figure = (
        MODEL.at([0.8], 1e4 * DATA).forecast(4, variables="all").plot(ax=Figure(), long_names=long).figure
    )
    fix_layout(figure)
    boxes = [part.get_tightbbox() for part in (*figure.axes, *figure.legends)]
    assert not any(a.overlaps(b) for a, b in itertools.combinations(boxes, 2))
    assert all(figure.bbox.contains(*corner) for box in boxes for corner in box.corners())


def test_bands_of_responses():
    found = MANY.impulse_responses(4, variables="x")
    ax = pickle.loads(pickle.dumps(found)).plot(shocks="a", levels=0.5, ax=Figure())
    ends = found.conf_int(0.5).xs("a", axis=1, level="shock")
    assert set(heights(ax.collections[0])) == set(ends.to_numpy().ravel())
    assert legend(ax) == ["estimate", "50% band"]
    assert legend(found.plot(ax=Figure().subplots())) == ["a", "b", "c", "90% band"]  # though c has no band


def test_data_stand_in_the_middle_of_what_they_cover():
    first, second = VIEW.smooth().plot(start=2001, end="2001Q2", ax=Figure()).figure.axes
    assert [day(x)[:7] for x in first.lines[0].get_xdata()] == [f"2001-0{k}" for k in range(1, 7)]
    assert [day(x)[:7] for x in first.lines[1].get_xdata()] == ["2001-02", "2001-05"]
    assert [day(x)[:7] for x in second.lines[1].get_xdata()] == ["2001-03", "2001-06"]
    np.testing.assert_array_equal(second.lines[1].get_ydata(), DATA["z"].iloc[4:6])
    summed = MODEL.replace(sampling="sum").at([0.8], DATA)
    assert "data" not in legend(summed.smooth().plot("y", ax=Figure()))


def test_a_fan_opens_from_the_last_value():
    found = VIEW.forecast(4)
    ax = found.plot("z", ax=Figure())
    assert legend(ax) == ["data", "forecast", "50% band", "70% band", "90% band"]
    np.testing.assert_array_equal(ax.lines[1].get_ydata(), [DATA["z"].iloc[-1], *found.predicted_mean["z"]])
    assert heights(ax.collections[0]).max() == pytest.approx(found.conf_int(0.1)["upper", "z"].max())
    hidden = VIEW.forecast(2, variables="x")
    past = VIEW.smooth(variables="x").predicted_mean["x"]
    np.testing.assert_array_equal(hidden.plot(start="all", ax=Figure()).lines[0].get_ydata(), past)
    assert legend(pickle.loads(pickle.dumps(hidden)).plot(ax=Figure()))[0] == "forecast"


def test_positive_and_negative_parts_are_stacked_apart():
    parts = VIEW.historical_decomposition("x")
    ax = parts.plot(ax=Figure())
    drawn = np.concatenate([heights(area) for area in ax.collections])
    ends = parts.clip(upper=0).sum(axis=1).min(), parts.clip(lower=0).sum(axis=1).max()
    assert (drawn.min(), drawn.max()) == pytest.approx(ends)
    np.testing.assert_allclose(ax.lines[0].get_ydata(), parts.sum(axis=1))
    assert legend(ax) == ["a", "b", "initial state", "total"]
    assert legend(parts.plot(shocks="b", ax=Figure())) == ["b", "other shocks", "initial state", "total"]


@pytest.mark.parametrize(("view", "steps"), [(VIEW, 1), (VIEW, np.inf), (MANY, 4), (MANY, np.inf)])
def test_shares_are_in_per_cent(view, steps):
    ax = view.variance_decomposition(steps).plot("y", ax=Figure())
    assert (ax.get_xlim() if steps == np.inf else ax.get_ylim()) == (0, 1)


def test_times():
    fifths = pd.MultiIndex.from_product([pd.period_range("2001", periods=2, freq="Y"), range(1, 6)])
    assert [day(x) for x in timeline(fifths.set_names([None, "period"])).x[[0, -1]]] == [
        "2001-02-06",
        "2002-11-25",
    ]
    halves = pd.MultiIndex.from_product([range(2), [1, 2]], names=[None, "period"])
    assert timeline(halves).x.tolist() == [-0.5, 0, 0.5, 1]
    assert timeline(pd.period_range("0001", periods=2, freq="Y")).unit == "row"
    zoned = pd.date_range("2020-01-01 23:00", periods=3, freq="D", tz="Asia/Tokyo")
    assert day(timeline(zoned).x[0]) == "2020-01-01"
    assert between(zoned, "2020-01-02", "2020-01-02").tolist() == [False, True, False]


@pytest.mark.parametrize(
    ("choice", "message"),
    [
        ({"variables": "q"}, "the choice is among"),
        ({"shocks": "a"}, "does not apply"),
        ({"levels": 90}, "levels"),
        ({"start": "soon"}, "such as 2000-01"),
        ({"start": 2050}, "no period"),
        ({"long_names": ["y"]}, "long_names"),
    ],
)
def test_a_bad_choice_is_named(choice, message):
    with pytest.raises(ValueError, match=message):
        VIEW.smooth().plot(**choice)
    assert not pyplot.get_fignums()


@pytest.mark.long
def test_matplotlib_is_loaded_only_to_draw():
    code = "import sys, pykernel.front.view; sys.exit('matplotlib' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
