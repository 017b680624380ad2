"""The formats of phone apps and sensors."""

TOPICS = ("sensor-logger",)


def route(topic: str, payload: bytes, *, strict: bool = False) -> list[tuple[str, bytes]]:
    return []
