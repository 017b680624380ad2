"""The MicroPython example under CPython, with a mock of the board and its chip."""

import runpy
import struct
import sys
import time
from pathlib import Path
from types import SimpleNamespace
from unittest.mock import MagicMock

import numpy as np
import pytest

from tests.signals import simulated
from tests.streams import receive

TRUE_HZ, TICKS = 98, 2**30


def test_its_packets_give_the_chips_samples_at_their_true_rate(monkeypatch):
    acc, now, sent = simulated("run 20", fs=TRUE_HZ), SimpleNamespace(ms=0, read=0), []
    buffer = np.rint(acc * 4096).astype(">i2").tobytes()

    def read(_chip, register, size):
        if register == 0x72:
            return struct.pack(">H", now.ms * TRUE_HZ // 1000 * 6 - now.read)
        if (end := now.read + size) > len(buffer):
            raise OSError("unplugged")
        part, now.read = buffer[now.read : end], end
        return part

    machine, mqtt = MagicMock(), MagicMock()
    machine.I2C().readfrom_mem = read
    mqtt.MQTTClient().publish = lambda _topic, text, qos: sent.append((now.ms / 1000, text.encode()))
    for name, module in {
        "machine": machine,
        "network": MagicMock(),
        "umqtt": mqtt,
        "umqtt.simple": mqtt,
    }.items():
        monkeypatch.setitem(sys.modules, name, module)
    clock = {
        "sleep_ms": lambda ms: setattr(now, "ms", now.ms + ms),
        "ticks_ms": lambda: (now.ms - 12_000) % TICKS,
        "ticks_add": lambda ticks, ms: (ticks + ms) % TICKS,
    }
    for name, function in clock.items():
        monkeypatch.setattr(time, name, function, raising=False)
    runpy.run_path(Path(__file__).parents[2] / "examples/mpu6050.py")

    got = receive(sent)
    np.testing.assert_allclose(got.acc, acc, atol=7e-4)
    assert (got.timeline.grid.fs_hz, got.counts) == (pytest.approx(TRUE_HZ, abs=0.1), {})
    machine.reset.assert_called_once()
