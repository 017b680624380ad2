"""What each person has taught, kept apart from the samples so that it outlasts them."""

import hashlib

import msgspec
from nats.aio.client import Client
from nats.js.errors import BucketNotFoundError, NotFoundError
from nats.js.kv import KeyValue

from ingest.settings import Site
from stream_core.carried import Lesson

BUCKET = "KINELIVE_LESSONS"


class _Stored(msgspec.Struct):
    lesson: Lesson
    learnt_at: float


class Lessons:
    def __init__(self, client: Client) -> None:
        self._client = client
        self._bucket: KeyValue | None = None

    async def get(self, person: str, site: Site) -> Lesson | None:
        stored = await self._read(person, site)
        return None if stored is None else stored.lesson

    async def put(self, person: str, lesson: Lesson, learnt_at: float) -> None:
        """A lesson that comes again, when the log is read anew, changes nothing."""
        stored = await self._read(person, lesson.site)
        if stored is None or stored.learnt_at < learnt_at:
            content = msgspec.json.encode(_Stored(lesson, learnt_at))
            await (await self._open()).put(_key(person, lesson.site), content)

    async def _read(self, person: str, site: Site) -> _Stored | None:
        try:
            found = await (await self._open()).get(_key(person, site))
        except NotFoundError:
            return None
        return msgspec.json.decode(found.value or b"", type=_Stored)

    async def _open(self) -> KeyValue:
        if self._bucket is None:
            try:
                self._bucket = await self._client.jetstream().key_value(BUCKET)
            except BucketNotFoundError:
                self._bucket = await self._client.jetstream().create_key_value(bucket=BUCKET)
        return self._bucket


def _key(person: str, site: Site) -> str:
    return f"{hashlib.sha256(person.encode()).hexdigest()[:32]}.{site}"
