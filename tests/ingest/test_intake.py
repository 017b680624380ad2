"""Faults of clocks and networks, against the samples that were really taken."""

import json
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ingest import packets
from ingest.block import Block
from ingest.entry import Entry
from ingest.errors import InputError
from ingest.intake import Intake
from ingest.settings import Settings
from ingest.timing.timeline import Timeline
from simulators.formats import FORMATS
from stream_core.sensor import Sensor
from tests.signals import simulated, still
from tests.streams import NOW_S, arrivals, receive

FS = 50.0
ACC = simulated("walk 10, run 20", fs=FS)
SINGLE = ("sensorspot", "flat")
BATCHED = [name for name in FORMATS if name not in SINGLE]
HARMLESS = ["drift", "jitter=0.002", "wrap=12", "burst", "duplicate", "retained", "reorder=0.3", "resend=6"]


def sent(form, *faults, acc=ACC, seed=0):
    return arrivals(acc, form, *faults, fs=FS, seed=seed)


def assert_same(got, form, acc=ACC, slip_s=0.0):
    """Every sample once and in order, at its true time."""
    sign = -1 if form.endswith("ios") else 1
    np.testing.assert_allclose(sign * got.acc, acc, atol=6e-4)
    np.testing.assert_allclose(got.t_s, np.arange(len(acc)) / FS, atol=slip_s + 1e-9)


def native(t, samples=10, **more):
    return {
        "t": t,
        "fs": 100,
        "acc": (still(samples / 100, seed=round(abs(t) * 100) % 2**32)).tolist(),
    } | more


def results(messages):
    session, rows = Sensor("a", 0, windows=False), []
    entries = [(at_s, "raw", payload) for at_s, payload in messages] + [(messages[-1][0] + 10, "_flush", b"")]
    for position, (at_s, kind, payload) in enumerate(entries):
        rows.append(session.apply(Entry(position, at_s, "a", kind, payload)))
    epochs, steps = ([row for each in rows for row in getattr(each, kind)] for kind in ("epochs", "steps"))
    return epochs, steps, session.status(0)


@pytest.mark.parametrize("form", FORMATS)
def test_each_format_gives_the_samples_that_were_taken(form):
    got = receive(sent(form))
    assert_same(got, form)
    assert (got.counts, got.flushes, got.intake.status()["advice"]) == ({}, 0, [])


@settings(max_examples=30)
@given(st.sampled_from(BATCHED), st.sets(st.sampled_from(HARMLESS), min_size=1), st.integers(0, 99))
def test_any_mix_of_faults_that_loses_nothing_changes_nothing(form, faults, seed):
    if form not in ("json", "binary", "movesense"):  # only their clocks can wrap
        faults -= {"wrap=12"}
    got = receive(sent(form, *faults, seed=seed))
    assert_same(got, form, slip_s=0.1 * ("jitter=0.002" in faults))
    assert set(got.counts) <= {"duplicates"}


@pytest.mark.parametrize(
    ("form", "faults"),
    [
        ("sensorspot", "reorder,duplicate,burst,resend=4"),
        ("sensorspot", "jitter=0.03"),
        ("phyphox", "jitter=0.03"),
        ("flat", "clock=1e6,wrap=7,jitter"),
        ("flat", "clock=1e9"),
        ("flat", "no-time,burst"),
        ("json", "no-time,reorder,duplicate,burst=2,wrap"),
        ("json", "clock=1e3,wrap=7,reorder"),
        ("json", "clock=1e6,jitter=0.015"),
        ("binary", "clock=1e9"),
    ],
)
def test_rough_and_absent_clocks(form, faults):
    got = receive(sent(form, faults, acc=ACC[:750]))
    assert_same(got, form, ACC[:750], slip_s=0.1 * ("jitter" in faults))


def test_very_uneven_sampling_is_named():
    times = np.cumsum(np.random.default_rng(0).exponential(0.02, 500)).reshape(10, 50)
    got = receive([(t[-1], {"t": t.tolist(), "acc": ACC[:50].tolist()}) for t in times])
    assert (len(got.acc), "uneven" in got.intake.status()["advice"][0]) == (500, True)


def by_the_second(form):
    for second in range(4):
        rows, t_s = ACC[50 * second : 50 * second + 50], np.arange(50 * second, 50 * second + 50) / FS
        stamped = {"t": t_s.tolist(), "acc": rows.tolist(), "unit": "g"}
        yield {
            "numbered from 0": {"t": second, "fs": FS, "seq": second, "acc": rows.tolist()},
            "no clock": {"fs": FS, "seq": second, "acc": rows.tolist(), "unit": "g"},
            "stamped": stamped,
            "stamped and numbered": stamped | {"seq": second + 46},
        }[form]


def test_sensor_loggers_very_first_batch_can_be_put_back_too():
    (_, first), (at_s, second), *rest = sent("sensor-logger-ios")
    assert_same(receive([(at_s, second), (at_s, first), *rest]), "sensor-logger-ios")


@pytest.mark.parametrize("form", ["numbered from 0", "no clock", "stamped", "stamped and numbered"])
def test_the_first_and_the_last_second_are_put_back_in_place(form):
    messages = list(by_the_second(form))
    got = receive([(at_s, messages[i]) for at_s, i in [(2, 1), (2.1, 0), (4, 3), (4.1, 2)]])
    assert_same(got, form, ACC[:200])
    assert got.counts == {}


@pytest.mark.parametrize(("first_seq", "given_out"), [(0, [1, 1, 1]), (None, [1, 1, 1]), (1, [0, 2, 1])])
def test_a_first_packet_that_may_be_the_second_waits_only_for_the_next(first_seq, given_out):
    intake = Intake(Timeline(5))
    messages = [native(i, 100, seq=None if first_seq is None else first_seq + i) for i in range(3)]
    blocks = [intake.push(json.dumps(message).encode(), message["t"], Settings()) for message in messages]
    assert list(map(len, blocks)) == given_out


def test_a_first_packet_that_nothing_told_to_wait_for_is_counted_as_late():
    got = receive([(i / 10, native(t / 10)) for i, t in enumerate([1, 0, *range(2, 20)])])
    assert (len(got.acc), got.counts) == (190, {"late": 1})


def test_results_equal_the_clean_streams_bit_for_bit():
    epochs, steps, status = results(sent("json", *HARMLESS))
    clean_epochs, clean_steps, clean = results(sent("json"))
    for row in (*epochs, *clean_epochs):  # a clock that wraps around tells no time of day
        del row["time"]
    assert (epochs, steps, len(epochs)) == (clean_epochs, clean_steps, 6)
    assert [status[key] for key in ("samples", "steps", "kcal")] == [1500, clean["steps"], clean["kcal"]]
    assert min(status["stream"]["duplicates"], status["intake"]["reordered"], len(steps)) > 20


@given(st.sampled_from([0, 0.004, 0.04, 0.1]), st.sampled_from([1, 10, 100]), st.integers(0, 99))
@settings(max_examples=25)
def test_an_orderly_native_stream_passes_untouched_and_at_once(jitter_s, size, seed):
    intake, rng = Intake(Timeline(5)), np.random.default_rng(seed)
    for seq in range(80):
        t = NOW_S + seq * size / 100 + rng.uniform(-jitter_s, jitter_s) * (size > 1)
        acc = rng.normal(size=(size, 3))
        (block,) = intake.push(packets.encode_json(Block(t, 100, {"acc": acc}, seq=seq)), t, Settings())
        assert (block.index, block.fs_hz, block.seq, intake.flush_after_s) == (seq * size, 100, seq, None)
        assert intake.timeline.last.t == t
        assert (block.acc == acc).all()


@pytest.mark.parametrize("faults", ["rate=1.03", "rate=0.97,jitter=0.01", "rate=1.01"])
def test_a_wrong_stated_rate_is_corrected_from_the_second_epoch(faults):
    got = receive(sent("json", faults))
    assert_same(got, "json", slip_s=0.2)
    assert (got.timeline.grid.origin_s, got.counts) == (5, {})
    assert got.timeline.grid.fs_hz == pytest.approx(FS, rel=0.003)


def test_cadence_follows_the_true_rate():
    (*_, epoch), _, status = results(sent("json", "rate=1.03"))
    (*_, clean), _, _ = results(sent("json"))
    assert (epoch["cadence_spm"], status["samples"]) == (pytest.approx(clean["cadence_spm"], rel=0.01), 1500)


@pytest.mark.parametrize("true_hz", [100 / 1.03, 100 / 0.98])
def test_a_wrong_rate_is_found_though_it_is_off_by_whole_samples(true_hz):
    got = receive([(i, native(i * 100 / true_hz, 100)) for i in range(20)])
    assert got.timeline.grid.fs_hz == pytest.approx(true_hz, rel=0.0005)


def test_a_phone_that_changes_its_rate_loses_nothing():
    times = np.concatenate([np.arange(1000) / 100, 10 + np.arange(500) / 50])
    seconds = [times[np.floor(times + 1e-9) == second] for second in range(20)]
    got = receive([(t[-1], {"t": t.tolist(), "acc": still(len(t), fs=1).tolist()}) for t in seconds])
    assert (len(got.acc), got.timeline.grid.fs_hz, got.timeline.now_s, got.counts) == (1500, 50, 20, {})


@pytest.mark.parametrize(
    ("form", "fault"),
    [*((form, "gap=9") for form in ("json", "sensor-logger-ios", "movesense")), ("json", "gap=9,no-time")],
)
def test_a_gap_stays_a_gap(form, fault):
    got = receive(sent(form, fault))
    taken = np.rint(got.t_s * FS).astype(int)
    np.testing.assert_allclose(np.abs(got.acc), np.abs(ACC[taken]), atol=1e-9)
    assert (len(taken), got.counts) == (pytest.approx(1050, abs=4), {"gaps": 1})
    assert got.intake.status()["lost_pct"] == pytest.approx(30, abs=0.3)


def test_without_a_clock_or_numbers_a_silence_is_a_gap_unless_a_burst_makes_up_for_it():
    parts = [(NOW_S + (i + 1) / 10, {"fs": FS, "acc": ACC[5 * i : 5 * i + 5].tolist()}) for i in range(300)]
    stalled = [(max(at_s, NOW_S + 14) if at_s > NOW_S + 10 else at_s, packet) for at_s, packet in parts]
    assert_same(receive(stalled), "json")
    got = receive(parts[:100] + parts[140:])
    assert (len(got.acc), got.counts, got.timeline.now_s) == (1300, {"gaps": 1}, pytest.approx(30))


@pytest.mark.parametrize("pace", [1, 1000])
@pytest.mark.parametrize(("form", "at_s"), [("json", 5), ("json", 12), ("phyphox", 12), ("polar", 18)])
def test_a_restarted_clock_loses_no_sample(form, at_s, pace):
    messages = sent(form, f"reset={at_s}")
    got = receive([(arrived_s / pace, payload) for arrived_s, payload in messages])
    np.testing.assert_allclose(got.acc, ACC, atol=6e-4)
    assert got.counts == {"clock_resets": 1}


@pytest.mark.parametrize(("numbered", "pace"), [(True, 1000), (False, 1)])
def test_a_board_that_reboots_after_seconds_loses_no_sample(numbered, pace):
    numbers = [*range(60), *range(150)]
    packet = [native(n / 10, seq=n if numbered else None) for n in numbers]
    for i, each in enumerate(packet):
        each["acc"][0][0] = i / 1000
    got = receive([(i / 10 / pace, each) for i, each in enumerate(packet)])
    assert (len(got.acc), got.counts) == (2100, {"clock_resets": 1})


def test_thousands_of_packets_sent_again_behind_newer_ones_count_once():
    acc = still(610, fs=FS)
    got = receive(sent("binary", "resend=300", acc=acc))
    assert_same(got, "binary", acc)
    assert got.counts == {"duplicates": 3000}


def test_packets_that_come_after_their_gap_was_given_up_are_late_and_no_restart():
    packet = sent("json")
    order = (
        packet[:20] + packet[30:200] + [(packet[199][0], each) for _, each in packet[20:30]] + packet[200:]
    )
    got = receive(order)
    assert (got.counts, got.timeline.now_s, len(got.acc)) == ({"gaps": 1, "late": 10}, 30, 1450)


@pytest.mark.parametrize("off_s", [-3600, 3600])
def test_one_wild_stamp_costs_only_its_own_packet(off_s):
    got = receive([(i / 10, native(5000 + i / 10 + off_s * (i == 20))) for i in range(100)])
    assert (got.counts, got.timeline.now_s) == ({"gaps": 1, "late": 1}, 10)


def test_a_first_gap_of_a_thousand_packets_is_not_a_clock_in_ms():
    got = receive([(0, native(0)), (0, native(100)), (0, native(100.1))])
    assert got.timeline.now_s == pytest.approx(100.2)


def test_delay_shows():
    messages = [(at_s + 1.5 * (i > 250), payload) for i, (at_s, payload) in enumerate(sent("json"))]
    assert receive(messages).intake.status()["delay_s"] == pytest.approx(1.5, abs=0.05)
    assert receive(messages[:250]).intake.status()["delay_s"] == pytest.approx(0, abs=1e-3)


@pytest.mark.parametrize("form", ["json", "sensor-logger-android", "movesense"])
def test_a_snapshot_or_a_bad_message_in_between_changes_nothing(form):
    steady, restored = Intake(Timeline(5)), Intake(Timeline(5))
    for arrived_s, payload in sent(form, "reorder=0.3,loss,jitter", acc=ACC[:400]):
        restored = pickle.loads(pickle.dumps(restored))
        with pytest.raises(InputError):
            restored.push(payload[:-2], arrived_s, Settings())
        one, other = (intake.push(payload, arrived_s, Settings()) for intake in (steady, restored))
        assert [(b.t, b.fs_hz, b.acc.tolist()) for b in one] == [
            (b.t, b.fs_hz, b.acc.tolist()) for b in other
        ]
    assert steady.status() == restored.status()


def test_memory_stays_small_over_many_packets_and_gaps_of_days():
    intake = Intake(Timeline(5))
    for i in range(9000):
        packet = {"t": i / 10 + i // 100 * 86_400, "fs": 20, "seq": i, "acc": [[0, 0, 1]] * 2}
        intake.push(json.dumps(packet).encode(), i / 10, Settings())
    assert len(pickle.dumps(intake)) < 80_000
