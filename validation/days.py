"""A study's days against scikit-digital-health's, on a simulated weekend in which the clocks go forward.

The peer lives in `.venv-peers`, or in the environment that `KINELIVE_PEERS` names, and never beside ours.
"""

import io
import os
import subprocess
import tempfile
import venv
from datetime import datetime
from pathlib import Path

import pandas as pd

import kinelive
from simulators.study_files import ZONE, write_free_living
from validation.data import ROOT
from validation.markdown import table

_PEER, _FS_HZ, _IN_BED, _UP = "scikit-digital-health==0.17.18", 10, "23", "7"
_SAME = {
    "wear_min": "Wear Minutes",
    "sleep_min": "sleep sed 5s epoch [min]",
    **{
        f"{ours}_min": f"wake {theirs} 5s epoch [min]"
        for ours, theirs in (
            ("sedentary", "sed"),
            ("light", "light"),
            ("moderate", "mod"),
            ("vigorous", "vig"),
        )
    },
    **{f"mvpa_bout_{minutes}_min": f"wake MVPA {minutes}min bout [min]" for minutes in (1, 5, 10)},
}


def tables() -> dict[str, str]:
    with tempfile.TemporaryDirectory() as folder:
        for seed, (day, hour, hours) in enumerate([(28, 20, 14), (29, 11, 14)]):  # the logger is changed once
            start = datetime(2026, 3, day, hour, tzinfo=ZONE)
            write_free_living(Path(folder, f"{seed}.parquet"), start, hours, _FS_HZ, seed)
        theirs = _peer(Path(folder)).set_index("Date")
        options = {"person": "A", "site": "hip", "cut_points": "hildebrand_hip", "autocalibrate": False}
        days = kinelive.study(folder, timezone=ZONE.key, sleep_window=f"{_IN_BED}-{_UP}", **options).days
    ours = days.set_index("date")
    rows = (
        (f"`{key}`", *(f"{ours[key][day]:.1f} / {theirs[name][day]:.1f}" for day in ours.index))
        for key, name in _SAME.items()
    )
    heads = (f"{ours['weekday'][day]}, {ours['day_h'][day]:g} h" for day in ours.index)
    return {"days_peer": table(("Ours / theirs", *heads), rows)}


def _peer(folder: Path) -> pd.DataFrame:
    environment = Path(os.environ.get("KINELIVE_PEERS", ROOT / ".venv-peers"))
    if not (python := environment / "bin" / "python").exists():
        venv.create(environment, with_pip=True)
    subprocess.run(
        [python, "-m", "pip", "install", "--quiet", "--disable-pip-version-check", _PEER, "pyarrow"],
        check=True,
    )
    script = Path(__file__).with_name("days_peer.py")
    command = [python, "-I", script, folder, ZONE.key, str(_FS_HZ), _IN_BED, _UP]
    return pd.read_csv(io.BytesIO(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout))
