"""What every profile has: how a device that offers it is recognised, started and decoded."""

from abc import ABC, abstractmethod
from collections.abc import Awaitable, Callable, Mapping, Sequence
from typing import ClassVar, NamedTuple

from ingest.block import Floats
from ingest.channels import Channel
from ingest.errors import InputError

Values = dict[str, float | list[float]]
"""One message of a channel, by column."""

Write = Callable[[bytes], Awaitable[None]]


class Advertisement(NamedTuple):
    """What a device broadcasts before anybody connects."""

    name: str
    services: Sequence[str]
    service_data: Mapping[str, bytes]


class MotionFrame(NamedTuple):
    """Evenly spaced samples of acceleration, with one stamp on the device's own clock."""

    stamp_s: float
    acc_g: Floats
    nominal_hz: float
    stamps_last: bool  # whether that is the last sample's stamp, or the first's


class Profile(ABC):
    """One kind of data, for the length of one connection. Bad input raises `InputError`."""

    KEY: ClassVar[str]  # stored with remembered devices, so fixed
    LABEL: ClassVar[str]
    CHANNEL: ClassVar[Channel]
    SERVICE: ClassVar[str]
    DATA: ClassVar[str]  # the characteristic that notifies
    COMMANDS: ClassVar[str | None] = None  # the only characteristic that is ever written to
    REPLIES: ClassVar[str | None] = None  # where commands are answered, if not on `DATA`
    ESTIMATES: ClassVar[bool] = False  # then it gives way to a device of the same person that measures

    advice = ""  # why it has no values just now
    range_g: float | None = None

    @classmethod
    def is_offered(cls, advertisement: Advertisement) -> bool:
        return cls.SERVICE in advertisement.services

    async def start(self, write: Write) -> None:  # noqa: B027 - a standard service needs no command
        """Ask the device to send. `write` reaches `COMMANDS`."""

    def take_reply(self, reply: bytes) -> None:  # noqa: B027
        """A notification of `REPLIES`."""

    @abstractmethod
    def decode(self, frame: bytes) -> Values | MotionFrame | None:
        """A notification of `DATA`. `None` if it completes nothing."""


class FrameReader:
    """Takes little-endian fields off a frame, and says which one is cut short."""

    def __init__(self, frame: bytes) -> None:
        self._frame, self._place = frame, 0

    @property
    def left(self) -> int:
        return len(self._frame) - self._place

    def take(self, size: int, field: str) -> bytes:
        if size > self.left:
            raise InputError(f"the frame is too short for its {field}")
        self._place += size
        return self._frame[self._place - size : self._place]

    def number(self, size: int, field: str, *, signed: bool = False) -> int:
        return int.from_bytes(self.take(size, field), "little", signed=signed)


def assigned(number: int) -> str:
    """The UUID of a number that the Bluetooth SIG has assigned.

    >>> assigned(0x180D)
    '0000180d-0000-1000-8000-00805f9b34fb'
    """
    return f"{number:08x}-0000-1000-8000-00805f9b34fb"
