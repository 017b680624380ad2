"""A cache of the worker's state, so that a restart need not read the whole log again.

The log is the truth. State that other code wrote is never loaded: it is rebuilt from the log instead.
"""

import hashlib
import json
import logging
import pickle
import sys
from dataclasses import dataclass, field
from functools import cache
from importlib.metadata import version
from pathlib import Path

import ingest
import stream_core
from stream_core.session import Session

logger = logging.getLogger(__name__)


@dataclass
class State:
    position: int = 0  # of the last log entry applied
    logged_at: float = 0.0
    turned_away: int = 0
    sessions: dict[str, Session] = field(default_factory=dict)
    offered: dict[str, int] = field(default_factory=dict)  # the CRC of the last offer in each sensor's log


@dataclass
class Saved:
    position: int
    logged_at: float
    state: State | None  # None if it must be rebuilt; results up to `position` are published all the same


def dump(state: State) -> bytes:
    header = {"code": _code_mark(), "position": state.position, "logged_at": state.logged_at}
    return json.dumps(header).encode() + b"\n" + pickle.dumps(state, pickle.HIGHEST_PROTOCOL)


def write(path: Path, content: bytes) -> None:
    partial = path.with_suffix(".partial")
    try:
        partial.write_bytes(content)
        partial.replace(path)
    except OSError as error:
        logger.warning("Cannot write %s (%s). The next start will take longer.", path, error.strerror)


def read(path: Path) -> Saved | None:
    try:
        with path.open("rb") as file:
            header = json.loads(file.readline())
            state = pickle.load(file) if header["code"] == _code_mark() else None
            return Saved(header["position"], header["logged_at"], state)
    except FileNotFoundError:
        return None
    except Exception:  # a torn pickle can raise anything
        logger.warning("%s is damaged. Results are being rebuilt from the log.", path)
        return None


@cache
def _code_mark() -> str:
    digest = hashlib.sha256(repr((sys.version, *map(version, ("numpy", "river", "scipy", "vqf")))).encode())
    for package in (ingest, stream_core):
        for source in sorted(Path(package.__path__[0]).rglob("*")):
            if source.suffix in (".py", ".npz"):  # the shipped models shape results too
                digest.update(source.read_bytes())
    return digest.hexdigest()
