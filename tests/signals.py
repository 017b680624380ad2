"""Signals for tests, and a short way to run them through a pipeline."""

import numpy as np

from ingest.block import checked_block
from ingest.settings import Settings
from simulators.wearer import Accelerometer, Wearer
from stream_core.pipeline import SensorPipeline


def simulated(script, site="hip", fs=100, **wearer):
    return Wearer(script, **wearer).record(Accelerometer(site, fs, (10, 30, -15), 0.005))


def still(seconds, pull=(0, 0, 1), fs=100, noise=0.003, seed=0):
    return np.array(pull) + np.random.default_rng(seed).normal(0, noise, (round(seconds * fs), 3))


def bouncing(seconds, mad_mg, fs=100):
    """A 2 Hz bounce along gravity. A sine's mean absolute value is 2/π of its amplitude."""
    t = np.arange(round(seconds * fs)) / fs
    return np.outer(1 + mad_mg / 1000 * np.pi / 2 * np.sin(2 * np.pi * 2 * t), [0, 0.8, 0.6])


def run(*parts, fs=100, epoch_s=5, **settings):
    """Epochs and summary. A part is an array of samples, or the seconds of a gap."""
    pipeline, t, epochs = SensorPipeline(Settings().changed(settings), epoch_s, windows=False), 0.0, []
    for part in parts:
        if isinstance(part, np.ndarray):
            epochs += pipeline.push(checked_block(t, fs, part)).epochs
        t += len(part) / fs if isinstance(part, np.ndarray) else part
    return epochs, pipeline.summary()
