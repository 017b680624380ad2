"""Adds the faults of sensors' clocks and of networks to a stream. The same seed gives the same faults."""

from collections import deque
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self

import msgspec
import numpy as np

from ingest.block import Block
from ingest.errors import InputError
from ingest.packets import encode_readings
from simulators.formats import FORMATS, PacketContent
from simulators.script import check_range

Changes = Mapping[str, Any]
Item = Block | Changes | tuple[str, bytes]
"""Samples, changes of settings, or the kind and payload of any other message."""

FAULTS = {  # the default value, the least and the most
    "drift": (30.0, -1e5, 1e5),
    "rate": (1.03, 0.5, 2.0),
    "jitter": (0.003, 0.0, 1.0),
    "clock": (1e3, 1.0, 1e9),
    "reset": (20.0, 0.0, 1e6),
    "wrap": (20.0, 0.0, 3600.0),
    "no-time": (1.0, 1.0, 1.0),
    "loss": (0.02, 0.0, 0.9),
    "gap": (10.0, 0.0, 1e7),
    "burst": (1.0, 0.01, 60.0),
    "duplicate": (0.1, 0.0, 1.0),
    "retained": (5.0, 0.1, 1e6),
    "reorder": (0.1, 0.0, 1.0),
    "resend": (20.0, 0.0, 3600.0),
}
GAP_AT_S = 10.0
_NEWER_S = 1.0  # of new packets, which overtake those that are sent again


class TimedMessage(NamedTuple):
    """An MQTT message, and when it is sent."""

    at_s: float  # when it is sent, on the wearer's true clock
    kind: str
    payload: bytes
    samples: int = 0
    retain: bool = False


def other_message(at_s: float, item: Changes | tuple[str, bytes]) -> TimedMessage:
    kind, payload = item if isinstance(item, tuple) else ("config", msgspec.json.encode(item))
    return TimedMessage(at_s, kind, payload)


@dataclass(frozen=True)
class Wire:
    """A message format and the faults on its way. `docs/commands.md` says what each fault's value means."""

    format: str = "json"
    faults: Mapping[str, float] = field(default_factory=dict)
    seed: int = 0

    @classmethod
    def parse(cls, format: str, faults: Iterable[str], seed: int = 0) -> Self:
        """From texts such as `reorder` or `loss=0.1,jitter`."""
        if format not in FORMATS:
            raise InputError(f"unknown format {format[:30]!r}: use one of {', '.join(FORMATS)}")
        chosen = {}
        for text in filter(None, ",".join(faults).replace(" ", "").split(",")):
            name, _, value = text.partition("=")
            if name not in FAULTS:
                raise InputError(f"unknown fault {name[:30]!r}: use any of {', '.join(FAULTS)}")
            default, least, most = FAULTS[name]
            try:
                chosen[name] = float(value or default)
            except ValueError:
                raise InputError(f"the fault {name} takes a number, as in {name}={default:g}") from None
            check_range(f"the fault {name}", chosen[name], least, most)
        if "no-time" in chosen and format not in ("json", "flat"):
            raise InputError(f"{format} always has a time: use no-time with --format json or flat")
        if "wrap" in chosen and not FORMATS[format].free_clock and format != "movesense":
            raise InputError(f"{format}'s clock never wraps: use wrap with json, binary, flat or movesense")
        if "clock" in chosen and not FORMATS[format].free_clock:
            raise InputError(f"{format} has a fixed clock unit: use clock with --format json, binary or flat")
        return cls(format, chosen, seed)

    @property
    def packet_s(self) -> float:
        """The length of the blocks that `messages` should be given."""
        return FORMATS[self.format].packet_s or 0.1

    def messages(self, device: str, items: Iterable[Item], now_s: float) -> Iterator[TimedMessage]:
        """What arrives, in the order and at the times that it does. `now_s` is the time since 1970."""
        messages, rng = self._sent(device, items, now_s), np.random.default_rng([self.seed, 7])
        for name, fault in _NETWORK.items():
            if name in self.faults:
                messages = fault(messages, self.faults[name], rng)
        return messages

    def _sent(self, device: str, items: Iterable[Item], now_s: float) -> Iterator[TimedMessage]:
        form, faults, rng = FORMATS[self.format], self.faults, np.random.default_rng([self.seed, 6])
        clock_hz, zero_s, seq, at_s = faults.get("clock", form.clock_hz), form.zero_s(now_s), 0, 0.0
        period_s = 2**32 / (1e3 if clock_hz != 1e6 else 1e6)
        if "wrap" in faults:
            zero_s, seq = period_s - faults["wrap"], 2**16 - 50
        reset_s, jitter_s = faults.get("reset", np.inf), faults.get("jitter", 0.0)
        speed = 1 + faults.get("drift", 0.0) / 1e6
        for item in items:
            if not isinstance(item, Block):
                yield other_message(at_s, item)
                continue
            if item.own_channel is not None:
                turns = (zero_s + speed * item.t) // period_s if "wrap" in faults else 0
                own_zero_s = zero_s + (speed - 1) * item.t - turns * period_s
                yield TimedMessage(at_s, item.own_channel.name, encode_readings(item, own_zero_s))
                continue
            for block in [item] if form.packet_s else (item.cut(i, i + 1) for i in range(len(item))):
                if block.t >= reset_s - 1e-9:
                    zero_s, seq, reset_s = 0.5 - speed * block.t, 0, np.inf
                clock_s = zero_s + speed * (block.t + np.arange(len(block)) / block.fs_hz)
                clock_s += rng.uniform(-jitter_s, jitter_s, len(block))
                if "wrap" in faults:
                    clock_s, seq = clock_s % period_s, seq % 2**16
                stamps = None if "no-time" in faults else clock_s * clock_hz
                packet = PacketContent(device, seq, block.fs_hz * faults.get("rate", 1.0), stamps, block.acc)
                at_s, seq = block.end, seq + 1
                yield TimedMessage(at_s, "raw", form.encode(packet), len(block))


_Messages = Iterator[TimedMessage]


def _loss(messages: _Messages, share: float, rng: np.random.Generator) -> _Messages:
    return (each for each in messages if not each.samples or rng.random() >= share)


def _gap(messages: _Messages, seconds: float, _: np.random.Generator) -> _Messages:
    return (each for each in messages if not (each.samples and 1e-6 < each.at_s - GAP_AT_S <= seconds + 1e-6))


def _reorder(messages: _Messages, share: float, rng: np.random.Generator) -> _Messages:
    """The first packet keeps its place: in most formats, nothing tells a receiver to wait for it."""
    held, started = None, False
    for each in messages:
        if each.samples and started and held is None and rng.random() < share:
            held = each
            continue
        yield each
        if each.samples and held is not None:
            yield held._replace(at_s=each.at_s)
            held = None
        started |= bool(each.samples)
    if held is not None:
        yield held


def _resend(messages: _Messages, seconds: float, _: np.random.Generator) -> _Messages:
    """One crash. What came for a while before it is unacknowledged, and as much again waits to be sent."""
    again, back_s = [], 2 * seconds + _NEWER_S
    for each in messages:
        if each.samples and each.at_s <= back_s - _NEWER_S:
            again.append(each if each.at_s > seconds else each._replace(samples=0))
            if each.at_s > seconds:
                continue
        if again and each.at_s > back_s:
            yield from (old._replace(at_s=each.at_s) for old in again)
            again = []
        yield each
    yield from (old._replace(at_s=back_s) for old in again)


def _duplicate(messages: _Messages, share: float, rng: np.random.Generator) -> _Messages:
    recent: deque[TimedMessage] = deque(maxlen=5)
    for each in messages:
        yield each
        if each.samples:
            recent.append(each)
            if rng.random() < share:
                yield recent[rng.integers(len(recent))]._replace(at_s=each.at_s, samples=0)


def _retained(messages: _Messages, every_s: float, _: np.random.Generator) -> _Messages:
    """The first packet is retained, and comes again as it does after each reconnection."""
    first, due_s = None, every_s
    for each in messages:
        if first is None and each.samples:
            first = each = each._replace(retain=True)
        yield each
        if first is not None and each.at_s >= due_s:
            yield first._replace(at_s=each.at_s, samples=0)
            due_s = each.at_s + every_s


def _burst(messages: _Messages, every_s: float, _: np.random.Generator) -> _Messages:
    return (each._replace(at_s=float(np.ceil(each.at_s / every_s - 1e-9)) * every_s) for each in messages)


_NETWORK = {
    "loss": _loss,
    "gap": _gap,
    "reorder": _reorder,
    "resend": _resend,
    "duplicate": _duplicate,
    "retained": _retained,
    "burst": _burst,
}
