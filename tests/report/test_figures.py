"""The figures show what their captions say."""

import re

import numpy as np
import pytest

from stream_igmm.report.bands import PERCENTILES, Bands, Overlay
from stream_igmm.report.canvas import OUTLIER, report_style
from stream_igmm.report.tracks import TrackMap
from tests.report.fleets import SAMPLES, assess, climbs, fitted, layout_of, svg


@pytest.fixture(scope="module")
def bands():
    return Bands(fitted(layout_of("airspeed", "ground_speed"), climbs(400)))


def outline(image, style):
    """The points of the one path that has this style; y runs downwards."""
    [path] = [p for p in svg(image).findall(".//{*}path") if style in p.get("style", "")]
    return np.array(re.findall(r"[-\d.]+", path.get("d")), dtype=float).reshape(-1, 2)


def test_bands_hold_their_share_of_new_flights(bands):
    below = climbs(2000, seed=9)[:, :, None] < bands.percentiles[0]
    assert 100 * below.mean(axis=(0, 1, 3)) == pytest.approx(PERCENTILES, abs=2)


def test_an_outlier_is_drawn_with_its_explained_stretch_marked(bands):
    flown = climbs(1, seed=9)
    flown[0, 1, 6:11] += 9
    [outlier] = assess(bands.model, flown).outliers
    with report_style():
        image = bands.draw(0, 1, Overlay(outlier.values, outlier.deviations), [0])
    line, mark = outline(image, f"stroke: {OUTLIER}"), outline(image, f"fill: {OUTLIER}")
    assert np.corrcoef(-line[:, 1], flown[0, 1])[0, 1] > 0.9999
    marked = (mark[:, 0].min() < line[:, 0]) & (line[:, 0] < mark[:, 0].max())
    assert np.flatnonzero(marked).tolist() == [6, 7, 8, 9, 10]


def test_a_gross_fault_is_drawn_over_the_procedure_that_was_flown():
    loose = 3 * climbs(200, seed=1) - 2 * climbs(400).mean(axis=0) + 25
    model = fitted(layout_of("airspeed", "ground_speed"), np.vstack([climbs(400), loose]), 2)
    flown = climbs(2, seed=9)
    flown[1, 0, 5:10] += 80
    assessment = assess(model, flown)
    tight, likeliest = assessment.scores.cluster
    assert likeliest != tight
    assert assessment.worst(tight).flight_id == "F1"
    assert assessment.members([assessment.model.state.mixture.cluster(likeliest)]) == []


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("value", [1e308, -1e308, np.nan, 0.0])
def test_absurd_and_missing_values_can_be_drawn(bands, value):
    overlay = Overlay(np.full((2, SAMPLES), value), ())
    with report_style():
        images = bands.draw(0, 0, overlay, [0]), TrackMap(bands, [0, 1], True).close_up(0, overlay)
    assert all(svg(image).findall(".//{*}path") for image in images)


@pytest.mark.parametrize(
    ("names", "position"),
    [
        (("Latitude", "height", "Longitude"), [2, 0]),
        (("lon_deg", "lat_deg"), [0, 1]),
        (("LONG", "LATP", "LONP"), [2, 1]),
        (("LONG", "LATG"), None),
        (("LatAc", "x"), None),
    ],
)
def test_positions_are_told_from_accelerations(names, position):
    plane = TrackMap.of(Bands(fitted(layout_of(*names), climbs(100, parameters=len(names)))))
    assert (plane and plane.position) == position
