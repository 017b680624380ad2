"""Works out some windows of a compact track, in a process of its own, since the dashboard runs no pipeline.

The pipeline starts shortly before the stretch, and so lacks what it had learnt by then. It may also be a
later release's. So a field is taken only where it gives the stored epochs on both sides, and a total only
where it grows as the stored ones do.
"""

import bisect
import math
import os
import pickle
import signal
import sys
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any, cast

import numpy as np

from ingest.block import Block, Grid
from ingest.errors import InputError
from ingest.settings import Settings
from recordings.storage.windows import WindowOrder, Worked, held
from stream_core.live_view.display import EPOCH_S
from stream_core.pipeline import SensorPipeline
from stream_core.processor import EPSILON_S, Row
from stream_core.processors import OTHER_CHANNELS, explain
from stream_core.results import Results, Window

_RELATIVE, _ABSOLUTE = 1e-4, 1e-6  # far below any digit that a page shows
_ON_GRID = 1e-3  # of a sample
_SAME_S = 1e-5  # times are stored in microseconds
_QUANTILES_REST_ON = "vm_rms_ms2", "va_rms_ms2"
_NO_SUMS = "samples", "duration_s", "stream"  # which the player has from the samples themselves

_Series = list[tuple[float, Row]]


def work_out(order: WindowOrder) -> dict[int, Worked]:
    """By the second at which each ends."""
    results, totals = _run(order)
    again = {row["t_s"] + EPOCH_S: row for row in results.epochs}
    differing = {end_s: _differing(row, again.get(end_s, {})) for end_s, row in order.epochs.items()}
    found = {}
    for window in results.windows:
        if order.from_s < (end_s := window["end_s"]) <= order.to_s:
            last_s = end_s - end_s % EPOCH_S
            doubted = differing.get(last_s, set())
            if last_s < end_s:
                doubted = doubted | differing.get(last_s + EPOCH_S, set())
            row = _checked(window, order.epochs.get(last_s), doubted)
            found[end_s] = Worked(row, explain(row["flags"]), _totals_at(end_s, order.statuses, totals))
    return found


def _checked(window: Window, epoch: Row | None, doubted: set[str]) -> Window:
    """With the last stored epoch's value for each field in doubt, and for all if the two end together."""
    end_s = window["end_s"]
    stored: Mapping[str, Any] = {"flags": [], "assumed": []} if epoch is None else held(epoch, end_s)
    own = stored if end_s % EPOCH_S == 0 else {key: stored.get(key) for key in doubted}
    quantiles = window["quantiles"] if doubted.isdisjoint(_QUANTILES_REST_ON) else None
    return cast(Window, {**window, **own, "quantiles": quantiles})


def _differing(stored: Row, again: Mapping[str, Any]) -> set[str]:
    return {key for key in stored.keys() | again.keys() if not _agree(stored.get(key), again.get(key))}


def _agree(one: object, other: object) -> bool:
    if isinstance(one, float) and isinstance(other, float):
        return math.isclose(one, other, rel_tol=_RELATIVE, abs_tol=_ABSOLUTE)
    return one == other


def _totals_at(t_s: float, stored: _Series, again: _Series) -> Row:
    def count(series: _Series, until_s: float) -> int:
        return bisect.bisect(series, until_s + _SAME_S, key=lambda each: each[0])

    if not 0 < (at := count(stored, t_s)) < len(stored):
        return {}
    (first_s, first), (last_s, last) = stored[at - 1 : at + 1]
    if not count(again, first_s):
        return {}
    worked = [again[count(again, each_s) - 1][1] for each_s in (first_s, t_s, last_s)]
    keys = (worked[1].keys() & first.keys()).difference(_NO_SUMS)
    return {key: _grown(first[key], last.get(key), *(each.get(key) for each in worked)) for key in keys}


def _grown(first: Any, last: Any, start: Any, now: Any, end: Any) -> Any:
    """A total that was stored as `first` and later as `last`, and worked out as `start`, `now` and `end`."""
    values = first, last, start, now, end
    if all(isinstance(each, dict) for each in values):
        parts = {key: _grown(*(each.get(key, 0.0) for each in values)) for key in first | now}
        return {key: part for key, part in parts.items() if part or key in first}
    if all(type(each) in (int, float) for each in values):
        return first + (now - start) if _agree(last - first, end - start) else first
    return now if (first, last) == (start, end) else first


def _run(order: WindowOrder) -> tuple[Results, _Series]:
    """The results, and the totals after each second."""
    pipeline, totals = SensorPipeline(Settings()), []
    methods, readings = order.methods[::-1], order.readings[::-1]
    for block in _placed(order.blocks):
        while methods and methods[-1][0] < block.t + EPSILON_S:
            pipeline.configure(_settings(methods.pop()[1]))
        while readings and readings[-1][1]["t_s"] < block.end:
            _feed(pipeline, _reading(*readings.pop()))
        _feed(pipeline, block)
        totals.append((block.end, dict(pipeline.totals())))
    return pipeline.pop_results(), totals


def _feed(pipeline: SensorPipeline, block: Block) -> None:
    for _ in pipeline.process(block):
        pass


def _settings(methods: Row) -> Row:
    """With the calibration that was in force, even if it was an automatic one."""
    applied = methods.get("calibration")
    calibration = applied and {key: applied[key] for key in ("offset_g", "gain")}
    given = {key: methods["settings"].get(key) for key in Settings.__struct_fields__}
    return given | {"calibration": calibration, "autocalibrate": False}


def _reading(name: str, row: Row) -> Block:
    channel = OTHER_CHANNELS[name]
    values = np.array([[row.get(column) for column in channel.columns]], float)
    return Block(row["t_s"], 0.0, {name: values}, own_channel=channel, t_s=np.array([row["t_s"]]))


def _placed(blocks: list[Block]) -> Iterator[Block]:
    """As a timeline would give them, but at the times that they have."""
    last = None
    for block in blocks:
        block.grid = Grid(block.t, block.fs_hz)
        if last is not None and last.fs_hz == block.fs_hz:
            place = (block.t - last.grid.origin_s) * block.fs_hz
            if abs(place - round(place)) < _ON_GRID:
                block.grid, block.index = last.grid, round(place)
                if block.index == last.index + len(last) and block.channels.keys() == last.channels.keys():
                    block.offset = last.offset + len(last)
        block.t_s = block.grid.times(block.index, len(block))
        yield (last := block)


def main() -> None:
    """Answer each stretch on standard input, until that closes."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)  # Ctrl+C reaches the whole group, and is no fault
    with suppress(EOFError, OSError, pickle.UnpicklingError):
        while True:
            order, found = pickle.load(sys.stdin.buffer), None
            with suppress(InputError, LookupError, TypeError, ValueError):  # a file can hold anything
                found = work_out(order)
            sys.stdout.buffer.write(pickle.dumps(found))
            sys.stdout.buffer.flush()
    os._exit(0)  # nobody may be left to flush to


if __name__ == "__main__":
    main()
