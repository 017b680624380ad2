"""Makes a snapshot from a checkpoint of the first release, which stored its totals only as a pickle.

Its signature covers code that is gone, so it cannot be trusted. Nothing that it names is imported or called:
each class becomes a stand-in that only holds data.
"""

import io
import pickle
from collections.abc import Mapping
from types import SimpleNamespace
from typing import Any, Self

import numpy as np

from ingest.block import Block, Grid
from ingest.commands import TREADMILL
from ingest.settings import Settings
from stream_core.persistent_state import Lesson
from stream_core.segment import Segment
from stream_core.snapshot.capture import named_defaults, runs, saved, set_aside
from stream_core.snapshot.format import SavedSensor, Snapshot, decode, decompress, encode

_SIGNATURE_BYTES, _SAMPLES_S = 32, 15
_ROOT = b"stream_core.session"
# These were pickled as the values of their fields, in this order.
_FIELDS = {
    "Settings": "person site mass_kg height_cm age_y sex speed_kmh grade_pct simulated range_g calibration "
    "autocalibrate counts_filter cut_points equation mapping cycling_met target_min",
    "Calibration": "offset_g gain",
    "OwnCutPoints": "metric light moderate vigorous name site",
    "OwnEquation": "metric intercept slope quadratic name site",
    "JsonMapping": "acc gyr unit gyr_unit time seq clock_hz fs_hz",
    "StageCommand": "name duration_s speed_kmh grade_pct activity trim_start_s trim_end_s met group again "
    "paused",
    "Take": "sensor after until first_position started_at heard_at duration_s person site simulated opening",
    "Lesson": "person site taught replaces format",
}


class _StandIn:
    """Holds what an object was made with, and its attributes."""

    args: tuple[Any, ...]
    state: Any = None

    def __new__(cls, *args: Any) -> Self:
        (made := super().__new__(cls)).args = args
        return made

    def __setstate__(self, state: Any) -> None:
        self.state = state

    def __getattr__(self, name: str) -> Any:
        if not isinstance(self.state, dict) or name not in self.state:
            raise AttributeError(name)
        return _plain(self.state[name])


class _InertUnpickler(pickle.Unpickler):
    def __init__(self, pickled: bytes, parts: Mapping[str, bytes]) -> None:
        super().__init__(io.BytesIO(pickled))
        self._parts = parts

    def find_class(self, module: str, name: str) -> Any:
        if (module, name) == ("collections", "deque"):
            return lambda *_: []
        if (module, name) in (("collections", "Counter"), ("collections", "defaultdict")):
            return lambda items=None: items if isinstance(items, dict) else {}
        return type(name, (_StandIn,), {})

    def persistent_load(self, name: Any) -> bytes:
        return self._parts[name]


def is_first_release(checkpoint: bytes) -> bool:
    return _ROOT in _pickled(checkpoint)[:512]


def part_names(checkpoint: bytes) -> list[str]:
    return checkpoint[_SIGNATURE_BYTES:].partition(b"\n")[0].decode(errors="replace").split()


def convert(checkpoint: bytes, parts: Mapping[str, bytes]) -> tuple[Snapshot, dict[str, bytes]]:
    """The snapshot and the lab defaults that it names. A damaged checkpoint can raise any exception."""
    _, mark, old = _InertUnpickler(_pickled(checkpoint), parts).load()
    state, timeline, sender = old.carried, old.pipeline._timeline, old.intake._sender
    defaults: dict[str, bytes] = {}
    last, in_seconds = timeline.last, sender is not None and sender.clock._hz <= 1
    snapshot = Snapshot(
        position=mark.args[0],
        logged_at=mark.args[1],
        sensor=saved(SavedSensor, _as_today(old)),
        segments=[named_defaults(Segment(**each), defaults) for each in old.takes],
        settings=Settings().changed(old.pipeline.settings).given(),
        lab_defaults=set_aside(state.offer.args[0], defaults),
        lesson=Lesson(**state.lesson),
        taught=None,
        label=state.label,
        learnt=[(Lesson(**lesson), learnt_at) for lesson, learnt_at in state.learnt.values()],
        reordered=old.intake._reordered + (sender.order.reordered if sender else 0),
        last_samples=runs(map(_placed, old.pipeline.trace._blocks), _SAMPLES_S),
        due_t=_block(last).end if last is not None and in_seconds else None,
    )
    return decode(encode(snapshot)), defaults  # which checks every type


def _pickled(checkpoint: bytes) -> bytes:
    return decompress(checkpoint[_SIGNATURE_BYTES:].partition(b"\n")[2])


def _plain(value: Any) -> Any:
    """With arrays for the stand-ins of arrays, and dicts for those of settings and commands."""
    name = type(value).__name__
    if type(value) in (list, tuple):
        return type(value)(map(_plain, value))
    if type(value) is dict:
        return {key: _plain(each) for key, each in value.items()}
    if name in _FIELDS:
        return dict(zip(_FIELDS[name].split(), _plain(value.args), strict=True))
    if name == "_frombuffer":
        content, dtype, shape, order = value.args[:4]
        return _array(content, dtype).reshape(shape, order="F" if order == "F" else "C")
    if name == "_reconstruct":
        _, shape, dtype, by_column, content = value.state
        return _array(content, dtype).reshape(shape, order="F" if by_column else "C")
    return _array(value.args[1], value.args[0]).item() if name == "scalar" else value


def _array(content: bytes, dtype: _StandIn) -> np.ndarray:
    kind = np.dtype({"f8": np.float64, "i8": np.int64, "b1": np.bool_}[dtype.args[0]])
    return np.frombuffer(content, kind.newbyteorder(dtype.state[1]))


def _block(old: _StandIn) -> Block:
    t, fs_hz, acc, gyr, mag, _ = _plain(old.state)
    channels = {"acc": acc, "gyr": gyr, "mag": mag}
    return Block(t, fs_hz, {name: rows for name, rows in channels.items() if rows is not None})


def _placed(old: _StandIn) -> Block:
    samples, grid, index, continues = old.state
    block = _block(samples)
    block.grid, block.index, block.offset = Grid(*grid.state), index, int(continues)
    block.t = block.grid.origin_s + index / block.fs_hz
    return block


def _as_today(old: _StandIn) -> _StandIn:
    """The stand-in of a sensor, with the attributes that have come or been renamed since."""
    pipeline, monitor, table = old.pipeline, old.pipeline.monitor, old.pipeline.stage_table
    blocks = pipeline.trace._blocks
    now_s, stage = _placed(blocks[-1]).end if blocks else 0.0, table._running
    markers = [marker | {"id": f"#{number}"} for number, marker in enumerate(old._markers, 1)]
    old.state |= {"name": old.sensor, "_markers": markers, "_expected": {}, "_six_positions": None}
    monitor.auto.state["points"] = np.array(list(monitor.auto._cells.values()))
    table.state |= {"_recent": [], "_gaps": [], "_sampled_s": now_s, "_steered_s": 0.0}
    pipeline.state["_own_treadmill"] = {}
    if stage is not None:
        pipeline.state["_own_treadmill"] = {key: None for key in TREADMILL if stage.command[key] is not None}
        stage.state |= {"missing_s": 0.0, "real_time": False}
        stage.means.state["_sums"] = {"covered_s": stage.means._by_time.total}
        stage.means.state["_sums"] |= {} if stage.means._steps is None else {"steps": stage.means._steps}
    old.intake.state |= {
        "timeline": pipeline._timeline,
        "clocks": SimpleNamespace(zero_at=None, held_up_s=0.0, latest_at=old.arrived_at, set_back_s=0.0),
        "schedule": SimpleNamespace(waiting=[], now_s=now_s, held_up_s=0.0),
        "_overdue_at": None,
        "_markers": len(markers),
    }
    return old
