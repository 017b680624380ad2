"""What the history costs the recorder with 300 live sensors, and how large it grows."""

import tempfile
import time
from contextlib import closing
from itertools import count
from pathlib import Path

import numpy as np

import kinelive
from recordings.people import cutting, index, parts, recovery
from recordings.people.reader import HistoryReader
from simulators.wearer import Accelerometer, Wearer
from stream_core.worker.epoch_queue import EpochBatch

_SETTINGS = {"site": "lumbar", "mass_kg": 62, "speed_kmh": 10}
_SENSORS, _EARLIER, _ROUNDS, _COMMITS_A_ROUND = 300, 360, 6, 20  # epochs, epochs, and one each 0.25 s


def run() -> None:
    acc = np.vstack(
        [block.acc for block in Wearer("run 1830").blocks(Accelerometer("lumbar", 100), packet_s=5)]
    )
    epochs, positions = kinelive.analyze(acc, fs_hz=100, **_SETTINGS).epochs, count(1)
    zero_at = time.time() - 5 * _EARLIER

    def batch(number, rows):
        where = {"sensor": f"s{number}", "after": 0, "position": next(positions)}
        times = {"zero_at": zero_at, "logged_at": zero_at + rows[-1]["t_s"] + 5}
        return EpochBatch(**where, **times, person_id=f"p{number}", settings=_SETTINGS, epochs=rows)

    with tempfile.TemporaryDirectory() as name, closing(recovery.open_store(folder := Path(name))) as store:
        for number in range(_SENSORS):
            cutting.take(store, batch(number, epochs[:_EARLIER]))
        store.commit()
        began = time.process_time()
        for epoch in epochs[_EARLIER : _EARLIER + _ROUNDS]:
            for number in range(_SENSORS):
                cutting.take(store, batch(number, [epoch]))
                if number % (_SENSORS // _COMMITS_A_ROUND) == 0:
                    store.commit(everything=False)
            store.sync()
        share = (time.process_time() - began) / (5 * _ROUNDS)
        print(f"{_SENSORS} sensors, half an hour in: {share:.0%} of a core")
        store.commit()
        began = time.perf_counter()
        people = len(HistoryReader(folder).today())
        print(f"today's totals of {people} people: {1000 * (time.perf_counter() - began):.0f} ms")
        [part] = store.find("sensor = 's0'")
        store.rewrite(store.read(part))
        size = parts.path_of(folder, part.id).stat().st_size + index.path_of(folder).stat().st_size / _SENSORS
        print(f"an hour of running: {size * 720 / part.epochs / 1e6:.2f} MB")
