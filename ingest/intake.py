"""One sensor's raw messages to blocks, in order and on one clock."""

from typing import Any

from ingest import packets
from ingest.block import Block
from ingest.settings import Settings


class Intake:
    patience_s: float | None = None

    def push(self, payload: bytes, arrived_s: float, settings: Settings) -> list[Block]:
        return [packets.decode(payload)]

    def flush(self) -> list[Block]:
        return []

    def status(self) -> dict[str, Any]:
        return {"format": "kinelive", "reordered": 0, "advice": []}
