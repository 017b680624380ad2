"""A recording's file: as other programs see it, torn, damaged, and in the store."""

import json
import tracemalloc
from contextlib import suppress

import jsonschema
import pytest
from mcap.reader import make_reader
from mcap.writer import Writer

from ingest.errors import InputError
from recordings.storage import build
from recordings.storage import format as fmt
from recordings.storage.container import Container, read_through
from recordings.storage.reader import Recording
from recordings.storage.store import Store
from tests.recordings.made import VERSION_1, record, said, samples


@pytest.fixture(scope="module")
def small(tmp_path_factory):
    items = [{"person": "Zoë", "site": "hip"}, samples("walk 2", fs_hz=20)]
    return record(tmp_path_factory.mktemp("files") / "small.mcap", ("a.b", 0, items), notes="New shoes")


def test_the_stock_reader_opens_it_and_every_message_fits_its_schema(tmp_path):
    items = [samples("stand 5"), said("stage", name="Go"), ("raw", b"\xff"), {"site": "lumbar"}]
    items += [said("span", name="lap"), samples("run 11", t0=5), said("span"), said("marker", text="!")]
    kinds, checkers = set(), {}
    with record(tmp_path / "a.mcap", ("a", 0, [*items, said("stage")])).open("rb") as file:
        for schema, channel, message in make_reader(file, validate_crcs=True).iter_messages():
            assert (schema.encoding, channel.message_encoding) == ("jsonschema", "json")
            if channel.id not in checkers:
                jsonschema.Draft7Validator.check_schema(described := json.loads(schema.data))
                checkers[channel.id] = jsonschema.Draft7Validator(described)
                assert all(isinstance(field["type"], str) for field in described["properties"].values())
            checkers[channel.id].validate(json.loads(message.data))
            kinds.add(channel.topic)
            if channel.topic == "/a/epoch":
                assert not checkers[channel.id].is_valid({"contact_s": "long"})
    promised = "input samples epoch window step span stage marker status summary shown/methods"
    assert kinds >= {f"/a/{kind}" for kind in promised.split()}


def test_a_file_torn_at_any_byte_gives_a_start_of_its_inputs(small, tmp_path):
    """Every cut of a short journal, as a crash leaves it. Repairing is tested once for each outcome."""
    inputs = [message for message in read_through(small) if message.kind == fmt.INPUT]
    container = Container(journal := tmp_path / "journal.mcap", fmt.About(name="A"))
    for message in inputs:
        container.add([message])
        container.flush()
    container.close()
    content, torn, outcomes = journal.read_bytes(), tmp_path / "torn.mcap", {}
    for size in range(len(content) + 1):
        torn.write_bytes(content[:size])
        left = list(read_through(torn))
        assert left == inputs[: len(left)]
        outcomes.setdefault(len(left), size)
    assert list(outcomes) == [0, 1, 2, 3, 4]
    for count, size in outcomes.items():
        torn.write_bytes(content[:size])
        if count < 2:
            with pytest.raises(InputError, match=r"^torn.mcap (is not a recording|was cut short)"):
                build.opened(torn).__enter__()
            continue
        with build.opened(torn) as recording:
            assert recording.tracks[0].summary["samples"] == 20 * min(count - 1, 2)
            assert "cut short" in recording.about.warnings[0]
        assert torn.read_bytes() == content[:size]


def test_a_torn_finished_file_is_repaired_or_refused(small, tmp_path):
    content, torn, outcomes = small.read_bytes(), tmp_path / "torn.mcap", set()
    for size in (*range(0, 40, 4), *range(40, len(content), len(content) // 12), len(content) - 1):
        torn.write_bytes(content[:size])
        try:
            with build.opened(torn) as recording:
                outcomes.add((recording.tracks[0].summary["samples"], recording.about.notes))
        except InputError as error:
            outcomes.add(str(error).split()[0])
    assert outcomes == {"torn.mcap", (40, "New shoes")}


def test_repair_gives_the_stored_results_of_every_track(tmp_path):
    items = [said("stage", name="A"), samples("walk 7"), said("reset"), samples("run 6", t0=7)]
    whole = record(tmp_path / "a.mcap", ("a", 0, items))
    (torn := tmp_path / "torn.mcap").write_bytes(whole.read_bytes()[:-1])
    with Recording(whole) as stored, build.opened(torn) as repaired:
        assert [track.info for track in repaired.tracks] == [track.info for track in stored.tracks]
        assert [track.summary for track in repaired.tracks] == [track.summary for track in stored.tracks]


def test_a_changed_byte_is_noticed_or_changes_no_result(small, tmp_path):
    def read(path):
        with Recording(path) as recording:
            tracks = [
                (t.info, t.summary, list(t.rows("window")), list(t.entries())) for t in recording.tracks
            ]
            return recording.about, tracks

    content, damaged, expected, refused = small.read_bytes(), tmp_path / "a.mcap", read(small), 0
    for at in (places := range(3, len(content), 97)):
        damaged.write_bytes(content[:at] + bytes([content[at] ^ 1]) + content[at + 1 :])
        refused += 1
        with suppress(InputError):
            assert read(damaged) == expected, at
            refused -= 1
    assert refused > len(places) / 4


def test_rows_are_read_a_chunk_at_a_time():
    with Recording(VERSION_1) as recording:
        tracemalloc.start()
        next(recording.messages())
        _, peak_bytes = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        assert peak_bytes < 0.7 * sum(len(message.data) for message in recording.messages())


@pytest.mark.parametrize(("metadata", "words"), [(None, "not a recording of"), ({"format": "3"}, "upgrade")])
def test_foreign_and_newer_files_are_refused(tmp_path, metadata, words):
    with (path := tmp_path / "other.mcap").open("wb") as file:
        (writer := Writer(file)).start()
        if metadata:
            writer.add_metadata("kinelive", metadata)
        writer.finish()
    with pytest.raises(InputError, match=words):
        Recording(path)


def test_the_store_lists_searches_and_deletes(small, tmp_path):
    store = Store(tmp_path / "kept")
    (first := store.new_path()).write_bytes(small.read_bytes())
    store.new_path().write_bytes(VERSION_1.read_bytes())
    (store.folder / "broken.mcap").write_bytes(b"no")
    assert [bool(listed.problem) for listed in store.find()].count(True) == 1
    assert [listed.id for listed in store.find() if listed.matches("ZOË shoes a.b")] == [first.stem]
    with pytest.raises(InputError, match="no such recording"):
        store.path(f"../kept/{first.stem}")
    store.delete(first.stem)
    assert len(store.find()) == 2
