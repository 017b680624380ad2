"""Deletes entries from the log, and later removes their bytes from the embedded broker's files.

The broker only marks a message as deleted. Its own overwriting takes 12 ms a message, which is hours for one
person's samples. So the files are rewritten at its next start, while nothing else uses them.
"""

import asyncio
import math
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import NamedTuple

import msgspec
from nats.aio.client import Client
from nats.js import api

from ingest.shared_files import read_shared
from ingest.transport import filestore, inventory, log, pull
from ingest.transport.filestore import Record
from ingest.transport.inventory import Erased, Inventory

_AT_ONCE = 16


class LiveMessages(NamedTuple):
    """What a stream other than the log still holds."""

    first_position: int
    keys: set[bytes] | None  # of a bucket, which holds the last message of each


async def delete(client: Client, positions: Iterable[int]) -> None:
    waiting = iter(positions)

    async def one(position: int) -> None:
        request = msgspec.json.encode({"seq": position, "no_erase": True})
        subject = f"{api.DEFAULT_PREFIX}.STREAM.MSG.DELETE.{log.STREAM}"
        reply = msgspec.json.decode((await client.request(subject, request, timeout=pull.TIMEOUT_S)).data)
        if "error" in reply and await log.holds(client, position):
            raise TimeoutError

    async def some() -> None:
        for position in waiting:
            await pull.retry_forever(one, position)

    await asyncio.gather(*(some() for _ in range(_AT_ONCE)))


async def live_messages(client: Client) -> dict[str, LiveMessages]:
    """By stream."""
    streams, found = log.jetstream(client), {}
    for info in await streams.streams_info():
        if (name := info.config.name or "").startswith("KV_"):
            subjects = (await streams.stream_info(name, ">")).state.subjects or {}
            found[name] = LiveMessages(info.state.first_seq, {subject.encode() for subject in subjects})
        elif name != log.STREAM:
            found[name] = LiveMessages(info.state.first_seq, None)
    return found


def is_due(folder: Path) -> bool:
    return any(not each.is_scrubbed for each in inventory.erased(folder))


def scrub(folder: Path, others: Mapping[str, LiveMessages]) -> None:
    """Rewrite the block files without what is deleted. The broker must not be running."""
    erased = inventory.erased(folder)
    due = [each for each in erased if not each.is_scrubbed]
    _scrub_log(Inventory(folder, log.STREAM), due)
    for name, live in others.items():
        _scrub_other(Inventory(folder, name), live)
    inventory.note_erased(folder, [msgspec.structs.replace(each, is_scrubbed=True) for each in erased])


def _scrub_log(stream: Inventory, due: list[Erased]) -> None:
    """The broker writes a tombstone for each deletion, in the same file or a later one."""
    deleted: set[int] = set()
    tokens = {each.token.encode() for each in due}
    first = min((each.after for each in due if each.token), default=math.inf)
    for number in sorted(filestore.block_numbers(stream.stream), reverse=True):
        data = read_shared(filestore.block_path(stream.stream, number))
        records = filestore.chain(data)
        deleted.update(record.position for record in records if not record.subject)
        theirs = [each for each in records if each.subject and each.subject.split(b".")[2] in tokens]
        _rewrite(stream, number, data, [each for each in theirs if each.position in deleted])
        if any(record.subject and record.position <= first for record in records):
            return


def _scrub_other(stream: Inventory, live: LiveMessages) -> None:
    unseen = None if live.keys is None else set(live.keys)
    for number in sorted(filestore.block_numbers(stream.stream), reverse=True):
        data, dead = read_shared(filestore.block_path(stream.stream, number)), []
        for record in reversed(filestore.chain(data)):
            is_replaced = unseen is not None and record.subject not in unseen
            if record.subject and (record.position < live.first_position or is_replaced):
                dead.append(record)
            elif unseen is not None:
                unseen.discard(record.subject)
        _rewrite(stream, number, data, dead[::-1])


def _rewrite(stream: Inventory, number: int, data: bytes, dead: list[Record]) -> None:
    """An empty record takes the place of each, so that no position moves."""
    if not dead:
        return
    pieces, start = [], 0
    places = [(record.position, record.stored_at) for record in dead]
    for record, empty in zip(dead, filestore.placeholders(stream.name, number, places), strict=True):
        pieces += [data[start : record.start], empty]
        start = record.end
    stream.replace(number, b"".join([*pieces, data[start:]]))
