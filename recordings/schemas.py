"""JSON schemas for a recording's channels. Without them, PlotJuggler and Foxglove show nothing."""

from typing import Any

import msgspec

_TEXTS = {"activity", "recognised", "intensity", "gait", "orientation", "name", "group", "person", "site"}
_TEXTS |= {"text", "base64"}
_TYPES = {bool: "boolean", str: "string", int: "number", float: "number", list: "array", dict: "object"}
_INPUT = {"kind": "", "position": 0, "text": None, "base64": None}


def schema(kind: str, example: bytes) -> bytes:
    """The schema of a channel, from its first message. Any value can also be null, for unknown."""
    content = _INPUT if kind == "input" else msgspec.json.decode(example)
    return msgspec.json.encode({"title": f"kinelive.{kind}", **_described(kind, content)})


def _described(name: str, value: Any) -> dict[str, Any]:
    if value is None and name in ("value", "quantiles"):
        return {}
    described: dict[str, Any] = {"type": _TYPES.get(type(value), "string" if name in _TEXTS else "number")}
    if isinstance(value, dict) and name not in ("methods", "value"):
        described["properties"] = {key: _described(key, item) for key, item in value.items()}
    elif isinstance(value, list) and name != "value":
        described["items"] = _described("text", value[0] if value else None)
    return described
