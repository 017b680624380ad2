"""Single metrics against the libraries that labs use. Those live in `.venv-peers`, and never beside ours."""

import subprocess
import tempfile
import time
import venv
from itertools import product
from pathlib import Path

import numpy as np

from benchmarks import targets
from benchmarks.hours import an_hour
from ingest.block import Floats
from ingest.compiled import compile_all
from ingest.settings import Settings
from stream_core.metrics.counts import Counts
from stream_core.metrics.magnitude import Magnitude
from stream_core.metrics.mims import Mims
from stream_core.processor import Processor, Span
from stream_core.quality.clipping import ClippingDetector
from validation.drive import placed

_ENVIRONMENT = Path(__file__).parents[1] / ".venv-peers"
_TURNS = 2  # of a second or more each, since a shared machine is slow for seconds at a time
_RACES = (
    ("Counts", Counts, "counts_x", "agcounts==0.2.6", 100),
    ("MIMS", Mims, "mims", "wristpy==0.2.10", 30),
    ("ENMO and MAD", Magnitude, "mad_mg", "scikit-digital-health==0.17.18", 1),
)


def run() -> None:
    """The best CPU time of each. Ours is fed epoch by epoch, and a peer gets the whole hour at once."""
    python, acc = _ENVIRONMENT / "bin" / "python", an_hour()
    if not python.exists():
        venv.create(_ENVIRONMENT, with_pip=True)
    pip = (python, "-m", "pip", "install", "--quiet", "--disable-pip-version-check")
    subprocess.run([*pip, *(race[3] for race in _RACES)], check=True)
    compile_all()
    with tempfile.TemporaryDirectory() as folder:
        np.save(source := Path(folder, "acc.npy"), acc)
        for (name, stage, field, peer, target), epoch_s in product(_RACES, (60, 5)):
            script, result = Path(__file__).with_name("peer_script.py"), Path(folder, "result.npz")
            tries, theirs = [], []
            for _ in range(_TURNS):
                tries += _tries(stage, field, acc, epoch_s)
                subprocess.run([python, "-I", script, field, str(epoch_s), source, result], check=True)
                theirs.append(dict(np.load(result)))
            (seconds, total), best = min(tries), min(theirs, key=lambda turn: turn["seconds"])
            difference = abs(total / best["values"].sum() - 1)
            measure, ratio = f"{name} against {peer}, {epoch_s} s epochs", float(best["seconds"]) / seconds
            print(f"{name}: {1000 * seconds:.0f} ms an hour; totals differ by {difference:.2%}")
            targets.at_least(measure, ratio, target)


def _tries(kind: type[Processor], field: str, acc: Floats, epoch_s: int) -> list[tuple[float, float]]:
    tries: list[tuple[float, float]] = []
    while sum(seconds for seconds, _ in tries) < 1:
        tries.append(_ours(kind, field, acc, epoch_s))
    return tries


def _ours(kind: type[Processor], field: str, acc: Floats, epoch_s: int) -> tuple[float, float]:
    """CPU seconds, and the field's total. Cutting the hour up is the pipeline's work, which all share."""
    settings, size, t_s, epochs = Settings(), 100 * epoch_s, np.arange(len(acc)) / 100, []
    for first in range(0, len(acc), size):
        part, start_s = acc[first : first + size], first // 100
        block = placed(t_s[first : first + size], 100, first, part)
        epochs.append((block, Span(start_s, start_s + epoch_s, epoch_s, 100, settings)))
    processor, detector, total, started = kind(epoch_s), ClippingDetector(), 0.0, time.process_time()
    for block, span in epochs:
        processor.update(detector.update(block) if kind is Mims else block, settings)  # MIMS repairs peaks
        total += processor.get(span).values[field]
    return time.process_time() - started, total
