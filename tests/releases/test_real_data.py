"""A few of the cases of `python -m validation.release`, among those that need no server."""

import pytest

from tests.releases.agreement import assert_kept
from validation.release import DISORDERLY, Inputs, cases


@pytest.fixture(scope="module")
def every_case(data, release, tmp_path_factory):
    return cases(Inputs(data, tmp_path_factory.mktemp("inputs"), release))


@pytest.mark.parametrize(
    "name",
    [
        "analyze: gaps",
        "analyze: clipped",
        "analyze: counts, gt3x",
        "analyze: runner01_25",
        "file: GGIRread__ax6_testfile.cwa",
        "file: actfast__geneactiv.bin",
        "file: sensorlogger__TotalAcceleration.csv",
        "python: Pipeline with a gyroscope",
        f"recording: sensor-logger-ios {DISORDERLY}",
    ],
)
def test_the_results_are_the_releases(every_case, release, today, name):
    assert_kept(*map(every_case[name], (release, today)))
