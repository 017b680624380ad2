"""A day's CSV file to a table of days, beside scikit-digital-health. Each is timed as a whole command."""

import subprocess
import tempfile
import venv
from pathlib import Path

from benchmarks import targets
from benchmarks.first_release import TODAY, cost, fill_cache
from benchmarks.hours import FREE_LIVING, START, write_hours

_ENVIRONMENT, _PEER = Path(__file__).parents[1] / ".venv-peers", "scikit-digital-health==0.17.18"
_THEIRS = {
    "minutes": "wear, and minutes and bouts by intensity",
    "defaults": "wear, and its default measures of activity",
}


def run(hours: float = 24) -> None:
    """Our table also has the activity, steps and energy of each epoch, which its intensity depends on."""
    if not (python := _ENVIRONMENT / "bin" / "python").exists():
        venv.create(_ENVIRONMENT, with_pip=True)
    subprocess.run(
        [python, "-m", "pip", "install", "--quiet", "--disable-pip-version-check", _PEER], check=True
    )
    with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryDirectory() as out:
        file = write_hours(Path(folder, "A.csv"), hours, FREE_LIVING, dated=True)

        def timed(name: str, *command: object) -> float:
            cpu_s, _, peak_mb = cost(command, {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"})
            print(f"{name}: {3600 * hours / cpu_s:,.0f} × real time, {peak_mb:.0f} MB", flush=True)
            return cpu_s

        analyze = *TODAY.program, "analyze", file, "--site", "hip", "--out", out, "--fields"
        fill_cache()
        timed("analyze --fields enmo_mg", *analyze, "enmo_mg")
        days_s = timed("analyze --fields days", *analyze, "days")
        study_s = timed(
            "study", *TODAY.program, "study", folder, "--site", "hip", "--out", Path(out, "study")
        )
        script = python, "-I", Path(__file__).with_name("days_script.py"), file, START
        theirs = {work: timed(f"{_PEER}, {said}", *script, work) for work, said in _THEIRS.items()}
    targets.at_least("`analyze --fields days`", 3600 * hours / days_s, 20_000, "× real time")
    for work, said in _THEIRS.items():
        targets.at_least(f"`study` against scikit-digital-health's {said}", theirs[work] / study_s, 2.5)
