"""A few of the cases of `python -m validation.release`, among those that need no server."""

import pytest

from tests.releases.agreement import CORRECTIONS, assert_kept
from validation.release import DISORDERLY, Inputs, cases


@pytest.fixture(scope="module")
def every_case(data, release, tmp_path_factory):
    return cases(Inputs(data, tmp_path_factory.mktemp("inputs"), release))


@pytest.mark.parametrize(
    "name",
    [
        "analyze: gaps",
        "analyze: clipped",
        "analyze: runner01_25",
        "file: GGIRread__ax6_testfile.cwa",
        "file: actfast__geneactiv.bin",
        "file: sensorlogger__TotalAcceleration.csv",
        "python: Pipeline with a gyroscope",
        f"recording: sensor-logger-ios {DISORDERLY}",
    ],
)
def test_the_results_are_the_releases(every_case, release, today, name):
    assert_kept(*map(every_case[name], (release, today)), *CORRECTIONS)


def test_only_the_windows_in_which_a_real_sensor_turns_are_corrected(every_case, release, today):
    """The release took those for a signal without gravity."""
    both = [every_case["analyze: counts, gt3x"](version) for version in (release, today)]
    for number in (17, 16, 15, 6):
        tables = (results["windows.csv"] for results in both)
        was, now = (dict(zip(each.columns, each.rows.pop(number), strict=True)) for each in tables)
        assert (was["flags"], was["enmo_mg"]) == ("gravity_missing", "")
        assert "gravity_missing" not in now["flags"]
        assert now["enmo_mg"] > 0
    assert_kept(*both, *CORRECTIONS)
