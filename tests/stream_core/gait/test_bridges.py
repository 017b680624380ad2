"""Steps across lost samples that were replaced by a straight line."""

import pickle
from itertools import pairwise

import numpy as np
import pytest

from ingest.settings import Settings
from simulators.wearer import Accelerometer, Wearer
from stream_core.gait.processor import Gait
from stream_core.processor import Span
from validation.drive import placed

SETTINGS = Settings(site="lumbar", speed_kmh=12)
MECHANICS = (
    "contact_s",
    "flight_s",
    "contact_eff_s",
    "peak_force_bw",
    "kvert_kn_m",
    "kleg_kn_m",
    "oscillation_cm",
)


def run(lost, every, fs_hz=100, cuts=()):
    """The steps, a reading of the last 10 s, and the times of the made-up samples."""
    acc = Wearer("run 20").record(Accelerometer("lumbar", fs_hz))
    index = np.arange(len(acc))
    made_up = index % every >= every - lost
    acc = np.column_stack([np.interp(index, index[~made_up], axis[~made_up]) for axis in acc.T])
    processor, rows = Gait(10), []
    for start, stop in pairwise(
        sorted({0, *(np.flatnonzero(np.diff(made_up)) + 1).tolist(), *cuts, len(acc)})
    ):
        part, t_s = acc[start:stop], index[start:stop] / fs_hz
        block = placed(t_s, fs_hz, start, part, bridge=bool(made_up[start]))
        rows += [event.row for event in processor.update(block, SETTINGS)]
        if start % 50 == 0:
            processor = pickle.loads(pickle.dumps(processor))
    return rows, processor.get(Span(10, 20, 10.0, fs_hz, SETTINGS)), index[made_up] / fs_hz


@pytest.mark.parametrize("lost", [3, 5, 10])
def test_a_stride_with_a_bridge_keeps_only_its_timing(lost):
    (intact, expected, _), (rows, reading, made_up_s) = run(0, 431), run(lost, 431)
    assert len(rows) == len(intact)
    for row, whole in zip(rows[2:], intact[2:], strict=True):
        after_s = made_up_s - whole["t_s"]
        if np.any((after_s > -whole["step_s"]) & (after_s < whole["contact_s"])):
            assert {row[name] for name in MECHANICS} == {None}
        elif row["contact_s"] is not None:
            assert row["contact_s"] == pytest.approx(whole["contact_s"], abs=0.005)
    assert {row["gait"] for row in rows} == {"running"}
    assert reading.flags == []
    assert reading.values["contact_s"] == pytest.approx(expected.values["contact_s"], abs=0.003)


@pytest.mark.parametrize(("lost", "every"), [(4, 60), (2, 10)], ids=["long", "many short"])
def test_a_span_left_without_mechanics_says_why(lost, every):
    reading = run(lost, every)[1]
    assert reading.flags == ["steps_bridged"]
    assert not set(MECHANICS) & set(reading.values)
    assert reading.values["cadence_spm"] == pytest.approx(run(0, every)[1].values["cadence_spm"], rel=0.01)


@pytest.mark.parametrize(("lost", "fs_hz"), [(2, 100), (1, 49.7), (10, 500)])
def test_a_bridge_of_20_ms_costs_nothing(lost, fs_hz):
    rows = run(lost, round(1.3 * fs_hz), fs_hz)[0]
    assert len(rows) > 50
    assert None not in [row["contact_s"] for row in rows]


@pytest.mark.parametrize(("lost", "every", "fs_hz"), [(3, 131, 100), (10, 157, 100), (20, 401, 285.71)])
def test_blocks_and_a_pickle_change_no_bit(lost, every, fs_hz):
    assert run(lost, every, fs_hz, range(int(19 * fs_hz)))[:2] == run(lost, every, fs_hz)[:2]
