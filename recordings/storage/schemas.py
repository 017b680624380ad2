"""JSON schemas for a recording's channels. Without them, PlotJuggler and Foxglove show nothing.

Foxglove's parser takes one `type` per field, and no list of lists. Draft 7 ignores what stands beside a
`$ref`, so a field can give that parser its one type, and still tell a validator that it may be null.
"""

from typing import Any

import msgspec

TEXT_FIELDS = (
    *("name", "group", "activity", "recognised", "intensity", "gait", "orientation"),
    *("person", "site", "text", "base64"),
)
_TYPES = {bool: "boolean", str: "string", int: "number", float: "number"}
_OR_NULL = {name: {"type": [name, "null"]} for name in _TYPES.values()}
_INPUT = {"kind": "", "position": 0, "text": None, "base64": None}
_WORDS = ("flags", "assumed")
_ANY_SHAPE = ("value", "quantiles")


def schema(kind: str, example: bytes) -> bytes:
    """The schema of a channel, from its first message. It lists what can be plotted, and allows the rest."""
    content = _INPUT if kind == "input" else msgspec.json.decode(example)
    head = {"$schema": "http://json-schema.org/draft-07/schema#", "title": f"kinelive.{kind}"}
    return msgspec.json.encode(head | _object(content) | {"definitions": _OR_NULL})


def _object(content: dict[str, Any]) -> dict[str, Any]:
    fields = {name: _field(name, value) for name, value in content.items() if name not in _ANY_SHAPE}
    return {"type": "object", "properties": {name: field for name, field in fields.items() if field}}


def _field(name: str, value: Any) -> dict[str, Any] | None:
    if isinstance(value, dict):
        return _object({key: item for key, item in value.items() if isinstance(item, int | float)})
    if isinstance(value, list):
        return {"type": "array", "items": {"type": "string"}} if name in _WORDS else None
    kind = _TYPES.get(type(value), "string" if name in TEXT_FIELDS else "number")
    return {"type": kind, "$ref": f"#/definitions/{kind}"}
