"""JSON schemas for a recording's channels. Without them, PlotJuggler and Foxglove show nothing.

Foxglove's parser takes one `type` per field, and no list of lists. Draft 7 ignores what stands beside a
`$ref`, so a field can give that parser its one type, and still tell a validator that it may be null.
"""

from collections.abc import Mapping
from typing import Any

import msgspec

from stream_core.fields import Field
from stream_core.results import FIELDS, TABLE_FIELDS

_TYPES = {bool: "boolean", str: "string", int: "number", float: "number"}
_OR_NULL = {name: {"type": [name, "null"]} for name in _TYPES.values()}
_INPUT = {"kind": "", "position": 0, "text": "", "base64": "", "answer": ""}
_ANY_SHAPE = ("value", "quantiles")


def schema(kind: str, example: bytes) -> bytes:
    """The schema of a channel, from the declared fields of its first message. It allows any other key too."""
    content = _INPUT if kind == "input" else msgspec.json.decode(example)
    head = {"$schema": "http://json-schema.org/draft-07/schema#", "title": f"kinelive.{kind}"}
    return msgspec.json.encode(
        head | _object(content, TABLE_FIELDS.get(f"{kind}s", FIELDS)) | {"definitions": _OR_NULL}
    )


def _object(content: dict[str, Any], declared: Mapping[str, Field]) -> dict[str, Any]:
    found = {key: _property(content[key], declared.get(key)) for key in content if key not in _ANY_SHAPE}
    return {"type": "object", "properties": {key: described for key, described in found.items() if described}}


def _property(value: Any, field: Field | None) -> dict[str, Any] | None:
    if isinstance(value, dict):
        return _object({key: item for key, item in value.items() if isinstance(item, int | float)}, {})
    if value is None and field and field.type in (dict, list):  # its first message does not show its shape
        return None
    if isinstance(value, list):
        return {"type": "array", "items": {"type": "string"}} if field else None
    kind = _TYPES.get(field.type if field and value is None else type(value), "number")
    title = {"title": f"{field.label}, {field.unit}".removesuffix(", ")} if field else {}
    return {"type": kind, "$ref": f"#/definitions/{kind}"} | title
