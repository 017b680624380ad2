"""Makes a finished recording from journals. Each chunk holds one topic, which makes seeking fast."""

import secrets
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

import msgspec

from ingest.errors import InputError
from recordings.storage import format as fmt
from recordings.storage.container import Container
from recordings.storage.format import About, Message, TrackInfo

_CHUNK_BYTES, _CHUNK_MESSAGES = 256 << 10, 128  # a look-up parses a whole chunk


def pack(messages: Iterable[Message], tracks: Sequence[TrackInfo], path: Path, about: About) -> None:
    """Write those tracks' messages, with the tracks numbered afresh. `path` changes only if all goes well."""
    numbers: Counter[str] = Counter()
    renamed: dict[str, TrackInfo] = {}
    for track in tracks:
        numbers[track.sensor] += 1
        name = fmt.track_name(track.sensor, numbers[track.sensor])
        renamed[track.name] = msgspec.structs.replace(track, name=name)
    about = about.changed(started_at=min((track.started_at for track in tracks), default=about.started_at))
    partial = path.with_name(f".{secrets.token_hex(4)}.partial")
    try:
        container = Container(partial, about, list(renamed.values()))
        try:
            kept = (m._replace(track=renamed[m.track].name) for m in messages if m.track in renamed)
            _by_topic(kept, container.add, container.flush)
            container.finish()
        finally:
            container.abandon()
        partial.replace(path)
    except OSError as error:
        raise InputError(f"cannot write {path} ({error.strerror})") from None
    finally:
        partial.unlink(missing_ok=True)


def _by_topic(
    messages: Iterable[Message], add: Callable[[Message], None], end_chunk: Callable[[], None]
) -> None:
    waiting: defaultdict[tuple[str, str], list[Message]] = defaultdict(list)
    sizes: Counter[tuple[str, str]] = Counter()

    def write(topic: tuple[str, str]) -> None:
        for message in waiting.pop(topic):
            add(message)
        end_chunk()
        del sizes[topic]

    for message in messages:
        topic = message.track, message.kind
        waiting[topic].append(message)
        sizes[topic] += len(message.data)
        if sizes[topic] > _CHUNK_BYTES or len(waiting[topic]) >= _CHUNK_MESSAGES:
            write(topic)
    for topic in list(waiting):
        write(topic)
