"""A simulated treadmill test, as loggers and a cart would have it."""

import numpy as np

from ingest.block import Block
from simulators.instruments import Body
from simulators.wearer import Accelerometer, Wearer

SCRIPT = "stand 50, walk 70, run 90, stand 40, walk 50"


def motion(site="hip", from_s=0.0, script=SCRIPT, fs_hz=30, seed=0):
    """A logger that was switched on `from_s` into the test."""
    acc = Wearer(script, seed=seed).record(Accelerometer(site, fs_hz)).round(3)
    return Block(0.0, fs_hz, {"acc": acc[round(from_s * fs_hz) :]})


def breaths(from_s, script=SCRIPT, seed=0):
    """The times and VO₂ of a cart whose zero is `from_s` into the test."""
    wearer, body, rng, rows = Wearer(script), Body(), np.random.default_rng(seed), []
    for second in range(int(wearer.duration_s)):
        body.live_a_second(wearer.bout_at(second), 0.0)
        if second % 3 == 0 and second >= from_s:
            rows.append((second - from_s, round(70 * body.vo2 * rng.normal(1, 0.05))))
    return np.array(rows, float).T


def cart_csv(from_s):
    return "time_s,vo2_ml_min\n" + "".join(f"{t_s:g},{vo2:g}\n" for t_s, vo2 in breaths(from_s).T)
