"""The file of paired devices in the data folder. Who uses each is a setting, and so is in the log."""

import os
from pathlib import Path

import msgspec

from ingest import topics
from ingest.errors import InputError
from ingest.shared_files import read_shared, replace_file

FILE = "bluetooth.json"
_FORMAT = 1


class RememberedDevice(msgspec.Struct, frozen=True):
    """A paired device. On macOS its address is an id that only this computer knows."""

    address: str
    name: str
    sensor: str
    profiles: list[str]

    def __post_init__(self) -> None:
        topics.check_sensor(self.sensor)


class _DeviceFile(msgspec.Struct):
    format: int
    devices: msgspec.Raw


def exists(folder: Path) -> bool:
    """There is no file without a device."""
    return (folder / FILE).exists()


def read(folder: Path) -> list[RememberedDevice]:
    try:
        content = msgspec.json.decode(read_shared(folder / FILE), type=_DeviceFile)
        if content.format <= _FORMAT:
            return msgspec.json.decode(content.devices, type=list[RememberedDevice])
        cause = "was written by a newer Kinelive"
    except FileNotFoundError:
        return []
    except OSError as error:
        cause = f"cannot be read ({error.strerror})"
    except (ValueError, msgspec.DecodeError):
        cause = "is damaged"
    raise InputError(f"the list of paired devices, {FILE}, {cause}")


def write(folder: Path, devices: list[RememberedDevice]) -> None:
    try:
        if not devices:
            return (folder / FILE).unlink(missing_ok=True)
        with (partial := folder / f"{FILE}.partial").open("wb") as file:
            file.write(msgspec.json.format(msgspec.json.encode({"format": _FORMAT, "devices": devices})))
            file.flush()
            os.fsync(file.fileno())
        return replace_file(partial, folder / FILE)
    except OSError as error:
        raise InputError(f"the list of paired devices cannot be saved ({error.strerror})") from None
