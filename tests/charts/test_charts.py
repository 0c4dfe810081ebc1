import re
from datetime import UTC, datetime

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from stream_igmm.charts.flying import Zoom, parameter_plot, track_plot
from stream_igmm.charts.panels import Chart, Panel, Stretch, Track, chart_of
from stream_igmm.charts.plot import Scale
from stream_igmm.charts.rates import rate_plot
from stream_igmm.console.wording import told_apart
from stream_igmm.flights.layout import Axis, Layout, Parameter
from stream_igmm.formatting import percent
from stream_igmm.statistics.rates import Bucket, Rate, Step


def plot_of(values, marked=(), zoom=None):
    panel = Panel("p", "kt", values, None, list(marked))
    chart = Chart([float(n) for n in range(len(values))], "s", [panel], None)
    return parameter_plot(chart, panel, zoom or Zoom())


def path(plot, style):
    return next(shape.path for shape in plot.shapes if shape.style == style)


def points(plot, style):
    return np.array(re.findall(r"[ML](\S+) ([-\d.]+)", path(plot, style)), float)


@given(
    st.lists(st.none() | st.floats(allow_nan=False, allow_infinity=False), min_size=2, max_size=6)
)
def test_any_readings_are_drawn_within_the_plot_on_a_labelled_axis(values):
    plot = plot_of(values)
    drawn = points(plot, "line subject")
    assert len(drawn) == sum(value is not None for value in values)
    assert ((drawn >= 0) & (drawn <= 100)).all()
    labels = [tick.label for tick in plot.y_ticks]
    assert 2 <= len(set(labels)) == len(labels) <= 7


def test_ticks_are_round_and_lie_at_their_values():
    assert Scale(-5, 45).ticks() == [(10, "0"), (30, "10"), (50, "20"), (70, "30"), (90, "40")]


def test_a_missing_value_is_a_gap_and_is_read_as_missing():
    plot = plot_of([1.0, 2.0, None, 4.0, 5.0])
    assert path(plot, "line subject").count("M") == 2
    assert plot.readings[2] == (50, "2 s\nmissing")


def test_a_finding_of_one_sample_is_marked_around_it_also_when_zoomed():
    values, finding = [0.0] * 11, [Stretch(5, 5)]
    assert path(plot_of(values, finding), "area marked") == "M45.0 0H55.0V100H45.0Z"
    assert path(plot_of(values, finding, Zoom(5, 10)), "area marked") == "M0.0 0H10.0V100H0.0Z"


def test_a_long_series_is_thinned_and_keeps_its_spike():
    values = np.zeros(5000)
    values[1234] = 1
    drawn = points(plot_of(values.tolist()), "line subject")
    assert len(drawn) < 400
    assert drawn[drawn[:, 1].argmin(), 0] == pytest.approx(100 * 1234 / 4999, abs=0.01)


def test_a_finding_on_a_stretched_track_is_given_as_a_share_of_it():
    layout = Layout((Parameter("p"),), (0.0, 20.0, 40.0, 60.0, 80.0), Axis.TRACK)
    chart = chart_of(layout, np.zeros(5), None)
    assert chart.when({"start": 20.0, "end": 60.0}) == "25 to 75% of the track"
    assert parameter_plot(chart, chart.panels[0], Zoom()).readings[1].text.startswith("25%")


def test_a_track_is_drawn_to_one_scale_in_distance():
    # At 60 degrees north, two degrees of longitude are as long as one of latitude.
    plot = track_plot(Track("lon", "lat", True, [10, 12], [59.5, 60.5], [], []))
    across, up = np.ptp(points(plot, "line subject"), axis=0)
    assert across * 4 == pytest.approx(up * 3, rel=1e-3)


def test_every_cluster_of_a_pattern_is_drawn():
    layout = Layout((Parameter("x"), Parameter("y")), (0.0, 1.0), Axis.TIME)
    largest, other = np.array([[0.0, 1, 0, 1], [0, -8, 0, 5]])
    chart = chart_of(layout, largest, None, others=[other])
    for plot in (track_plot(chart.track), parameter_plot(chart, chart.panels[0], Zoom())):
        drawn = points(plot, "line other")
        assert (drawn[0] == points(plot, "line subject")[0]).all()
        assert ((drawn >= 0) & (drawn <= 100)).all()


def test_nearly_all_is_not_written_as_all():
    assert [percent(share) for share in (0.061, 0.9996, 1.0)] == ["6.1%", "99.9%", "100%"]


def test_a_month_with_no_flights_is_a_gap_and_not_a_rate():
    rate = Rate(1, 100, 0.01, 0.0, 0.05)
    buckets = [Bucket(datetime(2025, month, 1, tzinfo=UTC), rate) for month in (1, 2, 4)]
    plot = rate_plot(buckets, Step.MONTH)
    assert path(plot, "line subject").count("M") == 2
    assert [tick.label[:3] for tick in plot.x_ticks] == ["Jan", "Feb", "Mar", "Apr"]


def test_a_lone_day_among_many_has_its_interval_drawn():
    rate = Rate(1, 100, 0.01, 0.0, 0.02)
    buckets = [Bucket(datetime(2025, 3, day, tzinfo=UTC), rate) for day in (1, 2, 15, 29, 30)]
    assert path(rate_plot(buckets, Step.DAY), "line interval").count("M") == 1


def test_close_values_get_enough_figures_to_differ():
    assert told_apart(33.6412, 33.6523) == ("33.641", "33.652")
    assert told_apart(141.26, 172.9) == ("141", "173")
