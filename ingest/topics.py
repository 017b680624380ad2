"""Sensor names, and the MQTT topics and NATS subjects that carry them."""

import re
from functools import lru_cache
from itertools import zip_longest
from typing import Literal, get_args

from ingest.errors import InputError

Kind = Literal["raw", "config", "reset", "span", "label", "stage", "marker", "wearer", "clock"]
KINDS: tuple[Kind, ...] = get_args(Kind)

CLOCK, FLUSH = "clock", "_flush"
# Only the server and operators may send these. Logs and recordings hold them, so their spelling is fixed.
LAB_DEFAULTS, LESSON, STILL_POINTS, CALIBRATE, JOIN = "_offer", "_lesson", "_still", "_calibrate", "_join"
LAID_STAGE = "_stage"  # a stage that was laid on a recording afterwards
PERSON, ERASE = "_person", "_erase"
SERVER_KINDS = LAB_DEFAULTS, LESSON, STILL_POINTS, CALIBRATE, JOIN, LAID_STAGE, PERSON, ERASE

ALL_INPUT = "kinelive/in/+/+"
MAX_SENSOR_CHARS = 64
_NAMES_KEPT = 4096  # since every packet's is checked
_UNUSABLE = r"[/+#*>\s\x00-\x1f\x7f]"  # MQTT's separator and wildcards, and what NATS cannot route


def input_topic(sensor: str, kind: str) -> str:
    return f"kinelive/in/{sensor}/{kind}"


def joined_kind(channel: str, device: str) -> str:
    """The kind of a joined device's message among a sensor's entries. No topic ending holds a slash."""
    return f"{channel}/{device}"


def split_joined(kind: str) -> tuple[str, str]:
    """The topic ending, and the device that it came from, or "" for the sensor itself."""
    ending, _, device = kind.partition("/")
    return ending, device


def protocol_topic(sensor: str) -> str:
    return f"kinelive/out/{sensor}/protocol"


@lru_cache(_NAMES_KEPT)
def check_sensor(sensor: str) -> str:
    if not 0 < len(sensor) <= MAX_SENSOR_CHARS or re.search(_UNUSABLE, sensor):
        raise InputError(
            f"{sensor!r} cannot name a sensor: use 1 to {MAX_SENSOR_CHARS} characters, "
            "without spaces or any of / + # * >"
        )
    return sensor


def sensor_from(text: str) -> str:
    """A usable sensor name close to any text, such as a file's name."""
    return re.sub(_UNUSABLE, "_", text)[:MAX_SENSOR_CHARS] or "sensor"


def to_token(level: str) -> str:
    """One level of an MQTT topic as one token of a NATS subject.

    The broker writes `.` as `//` and an empty level as `/`. What only another broker would let through
    is written as `/` and two hex digits, which no level can hold.
    """
    escaped = re.sub(r"[*>\x00-\x20\x7f]", lambda match: f"/{ord(match[0]):02x}", level)
    return escaped.replace(".", "//") or "/"


def from_token(token: str) -> str:
    if "/" not in token:
        return token
    if token == "/":
        return ""
    return re.sub(
        r"/(/|[0-9a-f]{2})", lambda match: "." if match[1] == "/" else chr(int(match[1], 16)), token
    )


def to_subject(topic: str) -> str:
    return ".".join(map(to_token, topic.split("/")))


def to_topic(subject: str) -> str:
    return "/".join(map(from_token, subject.split(".")))


def check_filter(mqtt_filter: str) -> str:
    """Check that an MQTT filter is well formed and matches none of Kinelive's own topics."""
    first, *middle = levels = mqtt_filter.split("/")
    plain = [level for level in levels if level not in ("+", "#")]
    wild = first in ("+", "#") or "#" in middle[:-1] or any(re.search(_UNUSABLE, level) for level in plain)
    if wild or not mqtt_filter or first == "kinelive" or first.startswith(("$", "_")):
        raise InputError(
            f"cannot listen on {mqtt_filter!r}: use a topic or a filter such as lab/+/acc or lab/#"
        )
    return mqtt_filter


def covers(wide: str, narrow: str) -> bool:
    """Whether every topic that one MQTT filter matches is matched by another."""
    for outer, inner in zip_longest(wide.split("/"), narrow.split("/")):
        if outer == "#":
            return True
        if inner in (None, "#") or outer not in ("+", inner):
            return False
    return True


def merged(one: str, other: str) -> str | None:
    """The narrowest MQTT filter that covers two, or `None` if no topic matches both.

    >>> merged("lab/+/acc", "lab/left/#"), merged("lab/+/acc", "lab/+/gyr")
    ('lab/+/#', None)
    """
    levels: list[str] = []
    for pair in zip_longest(one.split("/"), other.split("/")):
        if "#" in pair:
            return "/".join([*levels, "#"])
        if None in pair or (pair[0] != pair[1] and "+" not in pair):
            return None
        levels.append("+" if "+" in pair else pair[0])
    return "/".join(levels)


def to_subjects(mqtt_filter: str) -> list[str]:
    """The NATS subjects for an MQTT filter. `#` also matches no level at all, which needs a second one."""
    *tokens, last = ({"+": "*", "#": ">"}.get(level) or to_token(level) for level in mqtt_filter.split("/"))
    return [".".join([*tokens, last]), *([".".join(tokens)] if last == ">" else [])]
