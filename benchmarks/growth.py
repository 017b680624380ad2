"""Ten times the data, for `analyze` and `study`: a day against a tenth of one."""

import tempfile
from pathlib import Path

from benchmarks import targets
from benchmarks.first_release import TODAY, cost, fill_cache
from benchmarks.hours import FREE_LIVING, write_hours


def run(hours: float = 24) -> None:
    """A hundredth shows what start-up takes, which would hide a cost that grows faster than the data."""
    with tempfile.TemporaryDirectory() as folder:
        files = []
        for share in (0.01, 0.1, 1):
            Path(folder, str(share)).mkdir()
            files.append(
                write_hours(Path(folder, str(share), "A.csv"), share * hours, FREE_LIVING, dated=True)
            )
        fill_cache()
        for name, sources in (("analyze", files), ("study", [file.parent for file in files])):
            least, tenth, whole = (
                cost([*TODAY.program, name, source, "--site", "hip", "--out", f"{folder}/{name}-{number}"])
                for number, source in enumerate(sources)
            )
            later = (whole.cpu_s - tenth.cpu_s) / 0.9 / ((tenth.cpu_s - least.cpu_s) / 0.09)
            speed = 3600 * hours / whole.cpu_s
            print(
                f"{name} of {hours:g} h: {whole.cpu_s:.1f} s of CPU, {speed:,.0f} × real time, "
                f"{whole.peak_mb:.0f} MB. Start-up aside, a later hour costs {later:.2f} × an early one"
            )
            measure = f"`{name}` of {hours:g} h against a tenth"
            targets.at_most(f"{measure}, time", whole.cpu_s / tenth.cpu_s, 11)
            targets.at_most(f"{measure}, memory", whole.peak_mb / tenth.peak_mb, 1.1)
