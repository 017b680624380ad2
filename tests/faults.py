"""Faults of the machine for one server alone: a disk that can be filled, and a clock that can be set."""

import errno
import os
import re
import shutil
import struct
import subprocess
import sys
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil

from ingest.transport import broker
from tests.servers import KINELIVE, gone, until


class Unsupported(Exception):
    """This machine cannot have that fault."""


class SmallDisk:
    """A tmpfs on a new folder. What it holds is left in that folder when it is unmounted."""

    def __init__(self, folder, megabytes=400):
        self._folder, self._size = folder, f"size={megabytes}m"

    def __enter__(self):
        if sys.platform != "linux":
            raise Unsupported("a tmpfs needs Linux")
        self._folder.mkdir(parents=True)
        command = ["mount", "-t", "tmpfs", "-o", self._size, "tmpfs", self._folder]
        if (mounted := subprocess.run(command, capture_output=True, text=True)).returncode:
            raise Unsupported(f"no tmpfs can be mounted ({' '.join(mounted.stderr.split())})")
        return self

    def __exit__(self, *_):
        try:
            kept = shutil.copytree(self._folder, self._folder.with_suffix(".kept"))
        finally:
            subprocess.run(["umount", "--lazy", self._folder], check=True)
        self._folder.rmdir()
        kept.rename(self._folder)

    @contextmanager
    def full(self):
        """To the last byte, and within moments, so that writes fail before any reserve is noticed."""
        filler = self._folder / "filler"
        try:
            with filler.open("wb", buffering=0) as file:
                os.posix_fallocate(file.fileno(), 0, max(shutil.disk_usage(self._folder).free - (4 << 20), 1))
                file.seek(0, os.SEEK_END)
                try:
                    while True:
                        file.write(bytes(1 << 20))
                except OSError as error:
                    if error.errno != errno.ENOSPC:
                        raise
            yield
        finally:
            filler.unlink()


_PYTHON_CLOCK = """
import mmap, struct, time
with open({path!r}, "rb") as file:
    offset, real_ns = mmap.mmap(file.fileno(), 4, access=mmap.ACCESS_READ), time.time_ns
time.time_ns = lambda: real_ns() + struct.unpack("<i", offset)[0] * 10**9
time.time = lambda: time.time_ns() / 1e9
"""
# Go's `time.now` on x86-64: it asks the vDSO for the time of day, after a check that there is a vDSO.
_GO_NOW = re.compile(
    rb"\xbf\0\0\0\0(\x48\x8d\x74\x24\x10\x48\x8b\x05)(....)\x48\x83\xf8\0\x74.\xff\xd0", re.S
)
_LOADED_AT = 0x400000


class SettableClock:
    """The time of day of a `Server` that is given this `program` and these `flags`.

    Python gets it from a `sitecustomize`. libfaketime cannot reach nats-server, a static Go program, whose
    times are the ones that matter most. So in a copy of that, the check for a vDSO gives way to an addition.
    """

    def __init__(self, folder):
        self._code = bytearray(broker.find_server().read_bytes())
        if sys.platform != "linux" or not (now := _GO_NOW.search(bytes(self._code))):
            raise Unsupported("the broker's clock can be set only in its build for Linux on x86-64")
        moved = struct.pack("<i", struct.unpack("<i", now[2])[0] + 3)
        # xor edi, edi; lea and mov as before; call rax; add [rsp + 16], offset
        self._code[now.start() : now.end()] = b"\x31\xff%b%b\xff\xd0\x48\x81\x44\x24\x10\0\0\0\0" % (
            now[1],
            moved,
        )
        self._at, self._broker, self._offset = now.end() - 4, folder / "nats-server", folder / "offset"
        folder.mkdir(parents=True)
        self._offset.write_bytes(bytes(4))
        (folder / "sitecustomize.py").write_text(_PYTHON_CLOCK.format(path=str(self._offset)))
        self._write_broker()
        self.program = ("env", f"PYTHONPATH={folder}{os.pathsep}{Path(__file__).parents[1]}", *KINELIVE)
        self.flags = ("--nats-server", self._broker)

    def set(self, server, offset_s):
        """To whole seconds from the true time, for all its processes at one moment."""
        self._code[self._at : self._at + 4] = packed = struct.pack("<i", offset_s)
        with asleep(server) as processes:
            self._write_broker()
            with self._offset.open("r+b") as file:
                file.write(packed)
            for process in processes:
                with suppress(psutil.NoSuchProcess, FileNotFoundError):
                    if process.name() == self._broker.name and not gone(process):
                        with Path(f"/proc/{process.pid}/mem").open("r+b", buffering=0) as memory:
                            os.pwrite(memory.fileno(), packed, _LOADED_AT + self._at)

    def _write_broker(self):
        (partial := self._broker.with_suffix(".partial")).write_bytes(self._code)
        partial.chmod(0o700)
        partial.replace(self._broker)


@contextmanager
def asleep(server):
    """Every process of a server stands still, as under a laptop's closed lid."""
    stopped = []
    try:
        while awake := [
            p for p in (psutil.Process(server.process.pid), *server.children()) if p not in stopped
        ]:
            for process in awake:
                stopped.append(process)
                with suppress(psutil.NoSuchProcess):
                    process.suspend()
            until(lambda: all(gone(p) or p.status() != psutil.STATUS_RUNNING for p in awake), every_s=0.005)
        yield stopped
    finally:
        for process in stopped:
            with suppress(psutil.NoSuchProcess):
                process.resume()
