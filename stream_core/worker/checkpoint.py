"""Sessions as bytes, so that a restart need not read the whole log again.

The log is the truth, and this is a cache. State is signed, and what other code or anyone without the
secret wrote is never loaded: it is rebuilt from the log instead.
"""

import hashlib
import hmac
import io
import pickle
import sys
from collections.abc import Mapping
from functools import cache, lru_cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

import zstandard

import ingest
import stream_core

_LARGE_BYTES = 64 << 10
_SIGNATURE_BYTES = 32


def dump(state: object, secret: str) -> tuple[bytes, dict[str, bytes]]:
    """The state, and apart from it its large parts by name. Those are models, which many sensors share."""
    parts: dict[str, bytes] = {}

    class Pickler(pickle.Pickler):
        def persistent_id(self, value: Any) -> str | None:
            if type(value) is not bytes or len(value) < _LARGE_BYTES:
                return None
            parts[name := _name(value)] = value
            return name

    # With protocol 4, NumPy's arrays would be bytes too.
    Pickler(pickled := io.BytesIO(), protocol=5).dump(state)
    content = " ".join(parts).encode() + b"\n" + zstandard.compress(pickled.getbuffer(), 1)
    return _signature(content, secret) + content, parts


def needs(signed: bytes, secret: str) -> list[str] | None:
    """The names of its large parts, or `None` if it must not be loaded."""
    signature, content = signed[:_SIGNATURE_BYTES], signed[_SIGNATURE_BYTES:]
    if not hmac.compare_digest(signature, _signature(content, secret)):
        return None
    return content.partition(b"\n")[0].decode().split()


def load(signed: bytes, secret: str, parts: Mapping[str, bytes]) -> Any:
    """The state, or `None` if it cannot be trusted or a part is missing."""
    names = needs(signed, secret)
    if names is None or any(_name(parts.get(name, b"")) != name for name in names):
        return None

    class Unpickler(pickle.Unpickler):
        def persistent_load(self, name: Any) -> bytes:
            return parts[name]

    return Unpickler(io.BytesIO(zstandard.decompress(signed[_SIGNATURE_BYTES:].partition(b"\n")[2]))).load()


@lru_cache(maxsize=16)
def _name(part: bytes) -> str:
    return hashlib.sha256(part).hexdigest()


def _signature(content: bytes, secret: str) -> bytes:
    return hmac.digest(_code_mark() + secret.encode(), content, "sha256")


@cache
def _code_mark() -> bytes:
    digest = hashlib.sha256(repr((sys.version, *map(version, ("numpy", "river", "scipy", "vqf")))).encode())
    for package in (ingest, stream_core):
        for source in sorted(Path(package.__path__[0]).rglob("*")):
            if source.suffix in (".py", ".npz"):  # the shipped models shape results too
                digest.update(source.read_bytes())
    return digest.digest()
