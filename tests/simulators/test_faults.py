import json

import pytest

from ingest.block import Block
from ingest.errors import InputError
from simulators.faults import FAULTS, Wire
from tests.signals import still
from tests.streams import arrivals

ACC = still(45, fs=20)


@pytest.mark.parametrize("fault", FAULTS)
def test_each_fault_changes_the_stream_and_is_repeatable(fault):
    faulty = arrivals(ACC, "json", fault, fs=20)
    assert faulty == arrivals(ACC, "json", fault, fs=20) != arrivals(ACC, "json", fs=20)
    assert [at_s for at_s, _ in faulty] == sorted(at_s for at_s, _ in faulty)


def test_a_crash_sends_old_and_undelivered_packets_behind_newer_ones():
    numbers = [json.loads(payload)["seq"] for _, payload in arrivals(ACC[:200], "json", "resend=2", fs=20)]
    assert numbers == [*range(20), *range(40, 50), *range(40), *range(50, 100)]


def test_other_messages_keep_their_place():
    items = [
        {"speed_kmh": 5},
        Block(0, 20, {"acc": ACC[:2]}),
        ("stage", b"{}"),
        Block(0.1, 20, {"acc": ACC[2:4]}),
    ]
    kinds = [message.kind for message in Wire.parse("flat", []).messages("a", items, 0)]
    assert kinds == ["config", "raw", "raw", "stage", "raw", "raw"]


@pytest.mark.parametrize(
    ("form", "fault", "words"),
    [
        ("garmin", "", "unknown format"),
        ("json", "rain", "unknown fault"),
        ("json", "loss=some", "takes a number"),
        ("json", "loss=nan", "must be 0 to 0.9"),
        ("polar", "no-time", "always has a time"),
        ("polar", "wrap", "never wraps"),
        ("polar", "clock", "fixed clock unit"),
    ],
)
def test_a_mistake_is_named(form, fault, words):
    with pytest.raises(InputError, match=words):
        Wire.parse(form, [fault])
