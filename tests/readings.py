"""Runs motion and other channels' readings through a pipeline."""

import numpy as np

from ingest.block import Block
from ingest.settings import Settings
from simulators.wearer import Accelerometer, Wearer
from stream_core.pipeline import SensorPipeline
from stream_core.results import Results

NAN = float("nan")


def readings(channel, t_s, *columns):
    """A number stands for a column of it, and a column that is left out is unknown."""
    t_s = np.array(t_s, float)
    rows = [np.broadcast_to(column, t_s.shape) for column in (*columns, NAN)[: len(channel.columns)]]
    return Block(0.0, 0.0, {channel.name: np.column_stack(rows).astype(float)}, own_channel=channel, t_s=t_s)


def motion(script, site="lumbar", fs_hz=50):
    return Block(0.0, fs_hz, {"acc": Wearer(script).record(Accelerometer(site, fs_hz))})


def analysed(*items, windows=False, **settings):
    """The pipeline and its results. An item is a block, or a stage's command with its time."""
    pipeline, results = (
        SensorPipeline(Settings().changed({"site": "lumbar"} | settings), windows=windows),
        Results(),
    )
    for item in items:
        if isinstance(item, Block):
            results += pipeline.push(item)
        else:
            pipeline.steer(*item)
    return pipeline, results


def column(rows, key):
    return [row[key] for row in rows]


def flagged(rows, flag):
    """When each row with a flag starts."""
    return [row["t_s"] for row in rows if flag in row["flags"]]
