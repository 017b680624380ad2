"""Single metrics against the libraries that labs use. Those live in `.venv-peers`, and never beside ours."""

import subprocess
import tempfile
import time
import venv
from pathlib import Path

import numpy as np

from benchmarks.offline import an_hour
from stream_core.metrics.counts import Counts
from stream_core.metrics.magnitude import Magnitude
from stream_core.metrics.mims import Mims
from validation.drive import drive

_ENVIRONMENT = Path(__file__).parents[1] / ".venv-peers"
_RACES = (
    ("Counts", Counts, "counts_x", "agcounts==0.2.6", 50),
    ("MIMS", Mims, "mims", "wristpy==0.2.10", 10),
    ("ENMO and MAD", Magnitude, "mad_mg", "scikit-digital-health==0.17.18", 1),
)


def run() -> None:
    """The best of three each. Ours is fed epoch by epoch, and a peer gets the whole hour at once."""
    python, acc = _ENVIRONMENT / "bin" / "python", an_hour()
    if not python.exists():
        venv.create(_ENVIRONMENT, with_pip=True)
    pip = (python, "-m", "pip", "install", "--quiet", "--disable-pip-version-check")
    subprocess.run([*pip, *(race[3] for race in _RACES)], check=True)
    with tempfile.TemporaryDirectory() as folder:
        np.save(source := Path(folder, "acc.npy"), acc)
        for name, stage, field, peer, target in _RACES:
            script, result = Path(__file__).with_name("peer_script.py"), Path(folder, "result.npz")
            subprocess.run([python, "-I", script, field, source, result], check=True)
            theirs, seconds = np.load(result), []
            for _ in range(3):
                started = time.perf_counter()
                output = drive(stage, acc, 100)
                seconds.append(time.perf_counter() - started)
            difference = abs(np.nansum(output.column(field)) / theirs["values"].sum() - 1)
            print(
                f"{name}: {theirs['seconds'] / min(seconds):.1f} × {peer} (target {target}); "
                f"{1000 * min(seconds):.0f} ms an hour; totals differ by {difference:.2%}"
            )
