"""One input message, as the log and a recording hold it."""

from typing import NamedTuple

from ingest.block import Block


class Entry(NamedTuple):
    position: int
    logged_at: float  # seconds since 1970 on the broker's clock, in whole microseconds
    sensor: str
    kind: str
    payload: bytes
    behind: int = 0  # entries after this one that were already in the log
    block: Block | None = None  # what the payload decodes to, where its maker has that at hand
    answer: bytes | None = None  # the roster's word on the person whom it names
