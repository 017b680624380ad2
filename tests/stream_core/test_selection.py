"""Chosen fields are those of a full run, to the last bit, and nothing else runs."""

from functools import cache

import numpy as np
import pytest

from ingest.block import Block
from ingest.channels import HEART, TREADMILL
from ingest.errors import InputError
from ingest.settings import Settings
from stream_core import selection
from stream_core.pipeline import SensorPipeline
from stream_core.processors import FLAGS_BY_TOPIC, PROCESSORS
from stream_core.results import TABLE_FIELDS, Results
from tests.readings import readings
from tests.signals import simulated

WEARERS = {
    "hip": {"site": "hip", "speed_kmh": 11},
    "wrist": {"site": "wrist", "cut_points": "montoye"},
    "ankle": {"site": "ankle"},
}
FIRST_FIELDS = [kind.FIELDS[0].key for kind in PROCESSORS.values()]


@cache
def analysed(wearer, fields=None):
    """With a heart rate, a treadmill, a gap, clipping and frozen values."""
    settings = Settings().changed(WEARERS[wearer])
    acc = simulated("stand 5, walk 15, run 25", settings.site, 50).clip(-3, 3)
    motion = Block(0.0, 50, {"acc": np.vstack([acc, np.tile(acc[-1], (500, 1))])})
    pipeline, rows = SensorPipeline(settings, windows=False, fields=fields), Results()
    others = readings(HEART, range(50), 150), readings(TREADMILL, range(30, 40), 12, 1)
    for block in (*others, motion.cut(0, 1300), motion.cut(1340)):
        rows += pipeline.push(block)
    return rows, pipeline.summary()


def cut(rows, table, keys):
    return [{key: row[key] for key in selection.columns(table, keys) if key != "flags"} for row in rows]


@pytest.mark.parametrize("wearer", WEARERS)
@pytest.mark.parametrize("name", ["days", *FIRST_FIELDS, "met_acsm", "kleg_kn_m", "step_length_m"])
def test_chosen_fields_and_totals_equal_those_of_a_full_run(wearer, name):
    keys = selection.chosen([name])
    (rows, summary), (whole, whole_summary) = analysed(wearer, keys), analysed(wearer)
    assert len(rows.epochs) == 11
    assert cut(rows.epochs, "epochs", keys) == cut(whole.epochs, "epochs", keys)
    if selection.columns("steps", keys):
        assert cut(rows.steps, "steps", keys) == cut(whole.steps, "steps", keys) != []
    totals = {key: summary[key] for key in summary.keys() - {"methods", "flagged_min"}}
    assert totals.items() <= whole_summary.items()
    assert summary["methods"].items() <= whole_summary["methods"].items()
    topics = {"signal", "clipping", *(TABLE_FIELDS["epochs"][key].topic for key in keys)} - {"gait"}
    kept = {flag for topic in topics for flag in FLAGS_BY_TOPIC[topic]}
    for row, full in zip(rows.epochs, whole.epochs, strict=True):
        assert kept.intersection(full["flags"]) <= set(row["flags"]) <= set(full["flags"])


def test_a_day_table_runs_no_other_metric(monkeypatch):
    for topic in ("counts", "mims", "marin", "indicators"):
        monkeypatch.setattr(PROCESSORS[topic], "update", lambda *_: pytest.fail("it was fed"))
    rows, summary = analysed.__wrapped__("hip", selection.chosen(["days"]))
    assert "mims" not in rows.epochs[0]
    assert {step["kvert_kn_m"] for step in rows.steps} == {None}
    assert "spans" not in summary


def test_totals_that_were_not_worked_out_are_absent():
    summary = analysed("hip", frozenset({"enmo_mg"}))[1]
    assert summary.keys().isdisjoint({"steps", "mvpa_min", "unclassified_min", "hr_mean_bpm", "distance_m"})
    assert summary["non_wear_min"] == 0


@pytest.mark.parametrize(
    ("names", "said"), [(["Steps"], "did you mean steps"), (["qqq"], "epochs.csv, or days"), ([], "no field")]
)
def test_a_bad_name_is_explained(names, said):
    with pytest.raises(InputError, match=said):
        selection.chosen(names)
