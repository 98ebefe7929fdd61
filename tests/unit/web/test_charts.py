import json
from datetime import UTC, datetime, timedelta
from xml.etree import ElementTree

import pytest

from steuerbox_web.charts import (
    Axis,
    Label,
    Marker,
    Series,
    Span,
    chart,
    extremes,
    power_axis,
    stacked,
    steps,
)
from steuerbox_web.charts.axes import Scale, time_ticks
from steuerbox_web.i18n import language

HOUR = timedelta(hours=1)
START = datetime(2026, 3, 2, 11, tzinfo=UTC)  # a Monday, noon in Berlin


def at(hours):
    return START + hours * HOUR


def hourly(*values, label="A", **options):
    return Series(label, steps(START, HOUR, values), **options)


def drawn(*series, description="Chart", **options):
    return ElementTree.fromstring(str(chart(series, description, **options)).replace(" hidden>", ">"))


def paths(figure):
    return [(each.get("class"), each.get("d")) for each in figure.iter("path")]


def texts(figure):
    return {each.text: (each.get("x"), each.get("y")) for each in figure.iter("text")}


def test_a_line_joins_equal_steps_and_breaks_at_a_gap():
    figure = drawn(hourly(10, 10, 40, None, 20))
    assert paths(figure) == [("stroke line accent", "M0 75V75H40V0H60M80 50V50H100")]


def test_an_area_is_a_line_with_a_fill_back_along_zero():
    assert paths(drawn(hourly(30, -10, style="area"))) == [
        ("fill area accent", "M0 0V0H50V100H100V75H0z"),
        ("stroke area accent", "M0 0V0H50V100H100"),
    ]


def test_a_band_runs_back_along_its_base_which_counts_for_the_scale():
    band = Series("A", [Span(at(0), at(1), 8, 4), Span(at(1), at(2), 6, -2)], "info", "band")
    assert paths(drawn(band)) == [("fill band info", "M0 0V0H50V20H100V100H50V40H0z")]


@pytest.mark.parametrize(
    ("values", "path"),
    [
        ((10, 0), "M0 0V0H50V98H100V100H0z"),
        ((-10, 0), "M0 100V100H50V2H100V0H0z"),
        ((0, 0), "M0 98V98H100V100H0z"),
    ],
)
def test_a_bar_of_zero_shows_inside_the_frame(values, path):
    assert paths(drawn(hourly(*values, style="bars"))) == [("fill bars accent", path)]


def test_stacked_bars_stand_on_each_other_hang_below_zero_and_read_out_their_own_size():
    series = stacked(hourly(*values, style="bars") for values in [(2, None), (4, 3), (-2, 1)])
    assert [path for _, path in paths(drawn(*series))] == [
        "M0 50V50H50V75H0z",
        "M0 0V0H50V37.5H100V75H50V50H0z",
        "M0 100V100H50V25H100V37.5H50V75H0z",
    ]
    readouts = json.loads(drawn(*series, axis=Axis("kWh", digits=0)).get("data-readouts"))
    assert [row[2:] for row in readouts] == [["2", "4", "-2"], ["", "3", "1"]]


def test_a_second_quantity_fills_the_height_and_leaves_the_scale_alone():
    figure = drawn(hourly(1, 2), hourly(400, 100, own_scale=True))
    assert [path for _, path in paths(figure)] == ["M0 50V50H50V0H100", "M0 0V0H50V75H100"]


@pytest.mark.parametrize(("reach", "path"), [((), "M0 100V100H50V0H100"), ((0, 100), "M0 80V80H50V70H100")])
def test_the_scale_reaches_the_values_that_it_is_told(reach, path):
    assert paths(drawn(hourly(20, 30), reach=reach))[0][1] == path


def test_hatching_covers_each_run_of_spans_once():
    figure = drawn(hourly(1, 1, 1, 1, 1, style="bars"), hourly(None, 1, 1, None, 1, style="hatched"))
    covered = [(each.get("x"), each.get("width")) for each in figure.iter("rect")]
    assert covered == [("20.0%", "40.0%"), ("80.0%", "20.0%")]
    assert len(paths(figure)) == 1


def test_the_period_cuts_spans_markers_and_legend():
    series = hourly(99, 10, 20, 99), hourly(5, label="Earlier"), hourly(None, 5, label="")
    markers = [Marker(at(2.5), "Inside"), Marker(at(0), "Outside")]
    figure = drawn(*series, period=(at(1.5), at(3)), markers=markers)
    assert [path for _, path in paths(figure)] == ["M0 50V50H33.33V0H100", "M0 75V75H33.33"]
    assert [each.text for each in figure.iter("li")] == ["A"]
    assert texts(figure)["Inside"][0] == "66.67%" and "Outside" not in texts(figure)


def test_nothing_to_draw_gives_no_figure():
    assert chart([hourly(None)], "Chart", labels=extremes([], str)) == ""
    assert chart([hourly(1)], "Chart", period=(at(1), at(2))) == ""


def test_extremes_stand_above_their_bars_and_are_not_repeated():
    assert extremes(hourly(3, -1, 7).spans, str) == [Label(at(1.5), 0, "-1"), Label(at(2.5), 7, "7")]
    assert extremes(hourly(3.1, 3.2).spans, "{:.0f}".format) == [Label(at(1.5), 3.2, "3")]
    assert texts(drawn(hourly(3, -1), labels=[Label(at(1.5), 0, "low")]))["low"] == ("75.0%", "75.0%")


@pytest.mark.parametrize(
    ("values_w", "unit", "levels"),
    [
        ((11_000,), "kW", ["0", "2", "4", "6", "8", "10"]),
        ((-3000, 9000), "kW", ["0", "5"]),
        ((0,), "kW", ["0.0", "0.2", "0.4", "0.6", "0.8", "1.0"]),
        ((1_990_000,), "kW", ["0", "500", "1,000", "1,500", "2,000"]),
        ((-2_000_000,), "MW", ["-2.0", "-1.5", "-1.0", "-0.5", "0.0"]),
    ],
)
def test_an_axis_has_round_levels_in_a_fitting_unit(values_w, unit, levels):
    series = hourly(*values_w)
    figure = drawn(series, axis=power_axis([series]))
    assert [text for text, (x, _) in texts(figure).items() if x == "-8"] == [*levels, unit]


def test_an_axis_leaves_a_twentieth_of_room_above():
    figure = drawn(hourly(20), axis=Axis("A"))
    assert paths(figure)[0][1] == "M0 4.8V4.8H100"
    assert [texts(figure)[level][1] for level in ("0", "10", "20")] == ["100.0%", "52.4%", "4.8%"]


def test_readouts_follow_the_legend_in_the_readers_language():
    band = Series("B", [Span(at(0.5), at(2), 2500, -40)], style="band")
    token = language.set("de")
    try:
        figure = drawn(hourly(1_234_560), hourly(1, label=""), band, axis=Axis("kW", 1000))
    finally:
        language.reset(token)
    assert json.loads(figure.get("data-readouts")) == [
        [0, "Mo. 02.03.2026 12:00", "1.234,6", ""],
        [25, "Mo. 02.03.2026 12:30", "1.234,6", "0,0 … 2,5"],
        [50, "Mo. 02.03.2026 13:00", "", "0,0 … 2,5"],
    ]
    assert drawn(band, axis=Axis("kW"), readouts=False).get("data-readouts") is None


@pytest.mark.parametrize(
    ("hours", "names"),
    [
        (1, ["12:15", "12:30", "12:45"]),
        (24, ["18:00", "Tue", "06:00"]),
        (30 * 24, ["9 Mar 2026", "16 Mar 2026", "23 Mar 2026", "30 Mar 2026"]),
    ],
)
def test_ticks_are_round_times_away_from_the_ends(hours, names):
    assert list(time_ticks(Scale(START, at(hours))).values()) == names


def test_ticks_stay_on_round_hours_when_the_clock_changes():
    midnight = datetime(2026, 3, 28, 23, tzinfo=UTC)
    ticks = time_ticks(Scale(midnight, midnight + 23 * HOUR))
    hours = {(moment - midnight) / HOUR: text for moment, text in ticks.items()}
    assert hours == {5: "06:00", 11: "12:00", 17: "18:00"}


def test_every_text_is_shown_as_text_and_the_chart_has_its_description():
    figure = drawn(
        hourly(1, 2, label="<li>"),
        description='"<chart>',
        ticks={at(1): "<tick>"},
        markers=[Marker(at(1), "<marker>")],
        labels=[Label(at(1), 1, "<label>")],
    )
    assert (figure[0].get("role"), figure[0].get("aria-label")) == ("img", '"<chart>')
    assert [*texts(figure), figure.find("ul/li").text] == ["<tick>", "<marker>", "<label>", "<li>"]
