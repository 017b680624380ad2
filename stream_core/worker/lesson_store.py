"""What each person has taught, kept apart from the samples so that it outlasts them."""

import msgspec
from nats.js.kv import KeyValue

from ingest.settings import Site
from stream_core.persistent_state import Lesson
from stream_core.worker import buckets


class _StoredLesson(msgspec.Struct):
    lesson: Lesson
    learnt_at: float


class LessonStore:
    def __init__(self, bucket: KeyValue) -> None:
        self._bucket = bucket

    async def get(self, person: str, site: Site) -> Lesson | None:
        stored = await self._read(person, site)
        return None if stored is None else stored.lesson

    async def put(self, person: str, lesson: Lesson, learnt_at: float) -> None:
        """A lesson that comes again, when the log is read anew, changes nothing."""
        stored = await self._read(person, lesson.site)
        if stored is None or stored.learnt_at < learnt_at:
            await self._bucket.put(
                _key(person, lesson.site), msgspec.json.encode(_StoredLesson(lesson, learnt_at))
            )

    async def _read(self, person: str, site: Site) -> _StoredLesson | None:
        found = await buckets.read(self._bucket, _key(person, site))
        return None if found is None else msgspec.json.decode(found, type=_StoredLesson)


def _key(person: str, site: Site) -> str:
    return f"{buckets.key_for(person)}.{site}"
