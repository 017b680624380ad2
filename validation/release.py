"""Compares the working tree's results on the real data with those of a release.

    python -m validation.release [COMMIT] [--cache DIR] [--only TEXT]

Each case runs under both, through the public surface alone. The exit code is 1 if any disagrees.
`tests/releases/agreement.py` says what may differ.
"""

import argparse
import hashlib
import json
import pickle
import re
import shlex
import sys
import tempfile
import traceback
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy.io import loadmat

from tests.releases.agreement import CORRECTIONS, Agreement, compare
from tests.releases.version import FIRST_RELEASE, ROOT, Version, packets, published, resolve, said, unpack
from tests.servers import Device, Server
from validation.data import data_dir

RUNNER = {"person": "R", "site": "hip", "mass_kg": 67, "height_cm": 180, "age_y": 30, "sex": "f"}
IMU_HZ = 2000 / 7
ACTIVITY_SETS = {  # the rate, and our site for each of theirs
    "dsads": (
        25,
        {"torso": "chest", "left_arm": "wrist", "right_arm": "wrist_dominant", "right_leg": "tibia"},
    ),
    "selfback": (100, {"wrist": "wrist", "thigh": "thigh"}),
    "sisfall": (200, {"waist": "hip"}),
    "motionsense": (50, {"pocket": "pocket"}),
    "wisdm": (20, {"wrist": "wrist"}),
}
FILE_OVERRIDES = {
    "impactr__test-data-no-header.csv": "--fs 100",
    "opensim-core__APDM_apdm_format7.csv": "--part lumbar",
    "MIMSunit__actigraph_timestamped.csv": "--time-column none --fs 50 --unit g --format text",
    "sensorlogger__TotalAcceleration.csv": "--timing even",
}
APPS = ("json", "binary", "sensor-logger-android", "sensor-logger-ios", "phyphox", "polar", "movesense")
APPS += ("sensorspot", "flat")
# What becomes of the first set does not hang on when each message arrives, so it can also go to a server.
LOSSY, DISORDERLY = "loss=0.02,duplicate", "reorder,jitter,drift,gap=4,burst,retained,reset=40"
CLOCK_FAULTS = {
    "json": ("rate", "no-time,loss", "resend=10", "clock=1000,wrap"),
    "binary": ("clock=1000000,wrap",),
    "movesense": ("wrap",),
    "flat": ("no-time",),
}


class Side(Version):
    """One of the two versions, with a server that starts when a case first needs it."""

    def __init__(self, root: Path, stack: ExitStack) -> None:
        super().__init__(root)
        self._stack = stack
        stack.enter_context(self)

    @cached_property
    def live(self) -> Server:
        folder = self._stack.enter_context(tempfile.TemporaryDirectory())
        return self._stack.enter_context(self.server(Path(folder)))


class Inputs:
    """The real data, and the files that are made of it on first use. The first release makes recordings."""

    def __init__(self, data: Path, folder: Path, first_release: Version) -> None:
        self.data, self._folder, self._first_release = data, folder, first_release
        self.run_file = data / "outdoor_run" / "hip_100hz.csv"
        folder.mkdir(parents=True, exist_ok=True)

    @cached_property
    def run(self) -> np.ndarray:
        return np.loadtxt(self.run_file, delimiter=",", skiprows=1)

    @cached_property
    def imu(self) -> list[np.ndarray]:
        """A minute of acceleration in g, rotation and the magnetic field, from rest into fast turns."""
        found = loadmat(self.data / "orientation" / "fast_rotation.mat")
        acc, gyr, mag = (found[f"imu_{name}"][5000:23_000].astype(float) for name in ("acc", "gyr", "mag"))
        return [acc / 9.80665, gyr, mag]

    def table(self, name: str, rows: Callable[[], np.ndarray], header: str = "x,y,z") -> Path:
        return self._made(
            f"{name}.csv", lambda to: np.savetxt(to, rows(), "%.6f", ",", header=header, comments="")
        )

    def settings(self, name: str, **settings: Any) -> Path:
        return self._made(f"{name}.json", lambda to: to.write_text(json.dumps(settings)))

    def recording(self, name: str, maker: str, *args: Any, **options: Any) -> Path:
        return self._made(f"{name}.mcap", lambda to: self._first_release.call(maker, to, *args, **options))

    def _made(self, name: str, make: Callable[[Path], object]) -> Path:
        if not (path := self._folder / name).exists():
            with tempfile.TemporaryDirectory(dir=self._folder) as drafts:
                make(draft := Path(drafts, name))
                draft.replace(path)
        return path

    def gaps(self) -> Path:
        """Five minutes of the run, which lose from one sample to 40 s at a time."""
        lost = np.r_[3000, 5000:5005, 8000:8030, 11_000:11_300, 15_000:19_000, 22_000:23_000:7]
        rows = np.c_[np.arange(30_000) / 100, self.run[:30_000]]
        return self.table("gaps", lambda: np.delete(rows, lost, 0), "t,x,y,z")

    def clipped(self) -> Path:
        return self.table("clipped", lambda: self.run[30_000:42_000].clip(-2, 2))

    def turning(self) -> Path:
        units = {"acc": "g", "gyr": "rad/s", "mag": "uT"}
        header = ",".join(f"{name}_{axis} [{unit}]" for name, unit in units.items() for axis in "xyz")
        return self.table("turning", lambda: np.hstack(self.imu), header)

    def resting(self) -> Path:
        """An uncalibrated sensor that is laid on 14 sides, and then left for over an hour, at 20 Hz."""
        corners = np.array([(x, y, z) for x in (-1, 1) for y in (-1, 1) for z in (-1, 1)]) / 3**0.5
        pull = np.repeat(np.r_[np.eye(3), -np.eye(3), corners], [400] * 13 + [75_000], 0)
        noise = np.random.default_rng(0).normal(0, 0.003, pull.shape)
        return self.table("resting", lambda: pull * (1.02, 0.99, 1.01) + (0.03, -0.02, 0.01) + noise)

    def joined(self, file: Path, site: str, samples: int) -> Path:
        """The start of each of a person's activities, one after the other."""
        with np.load(file) as found:
            keys = [key for key in found.files if key.endswith(f"/{site}")]
            parts = [found[key][:samples] for key in keys if not re.search("_R0[2-9]", key)]  # no repeats
        return self.table(f"{file.parent.name}-{file.stem}-{site}", lambda: np.vstack(parts))

    def staged(self) -> Path:
        """A recording of the run with every kind of message, a refused one among them."""

        between = [
            said("stage", name="Out", speed_kmh=11, activity="running", trim_start_s=5),
            said("label", activity="striding"),
            said("label"),
            said("stage", paused=True),
            said("stage", paused=False),
            said("span", name="middle"),
            said("marker", text="=Lace undone"),
            said("stage", name="Back", speed_kmh=12, grade_pct=1, met=10),
            said("config", mass_kg=5),
            said("stage", name="Back", speed_kmh=12, again=True),
            said("span"),
            said("reset"),
        ]
        parts = np.split(self.run[: 2000 * len(between)], len(between))
        items = [item for message, acc in zip(between, parts, strict=True) for item in (message, [acc])]
        return self.recording("staged", "makers.recorded", 100, hip=[RUNNER, *items])

    def imported(self, source: Path, **overrides: Any) -> Path:
        return self.recording(source.stem, "makers.imported", source, {"site": "hip"}, **overrides)

    def faulty(self, app: str, faults: str) -> Path:
        return self.recording(f"{app} {faults}", "makers.faulty", app, faults)


Case = Callable[[Side], Any]
File = Path | Callable[[], Path]


def cases(inputs: Inputs) -> dict[str, Case]:
    """Each gives its results under one version."""
    groups = {"analyze": _signals, "file": _files, "python": _python, "recording": _recordings, "live": _live}
    return {f"{group}: {name}": case for group, each in groups.items() for name, case in each(inputs)}


def _words(*args: File | str) -> list[Path | str]:
    """A command's arguments. Text holds any number of them, and a function makes a file."""
    made = (arg() if callable(arg) else arg for arg in args)
    return [word for arg in made for word in (shlex.split(arg) if isinstance(arg, str) else [arg])]


def _analyze(*args: File | str, may_refuse: bool = False) -> Case:
    return lambda side: side.written("analyze", *_words(*args), "--windows", may_refuse=may_refuse)


def _signals(inputs: Inputs) -> Iterator[tuple[str, Case]]:
    data, body = inputs.data, "--mass 67 --height 180 --age 30 --sex f"
    start = partial(inputs.table, "start", lambda: inputs.run[:12_000])
    calibration = {"offset_g": [0.01, -0.02, 0.005], "gain": [1.01, 0.99, 1.0]}
    calibrated = partial(inputs.settings, "calibrated", calibration=calibration, target_min=10)
    yield "outdoor run", _analyze(inputs.run_file, f"--fs 100 --site hip {body} --speed 11 --span 60-300")
    yield "outdoor run by the minute", _analyze(inputs.run_file, "--fs 100 --epoch 60 --no-autocalibrate")
    yield "other cut-points", _analyze(start, "--fs 100 --cut-points hildebrand_hip --speed 11 --grade 2")
    yield "a child", _analyze(start, "--fs 100 --site hip --age 9 --mass 30 --height 135 --sex m --epoch 1")
    yield "calibrated", _analyze(start, "--fs 100 --settings", calibrated)
    yield "wrong unit", _analyze(start, "--fs 100 --unit m/s2")
    for site in ("lumbar", "ankle", "foot"):
        yield f"as if at the {site}", _analyze(start, f"--fs 100 --site {site} {body}")
    yield "clipped", _analyze(inputs.clipped, "--fs 100")
    yield "clipped, range given", _analyze(inputs.clipped, "--fs 100 --range 2")
    yield "gaps", _analyze(inputs.gaps, f"--site hip {body}")
    yield "gyroscope", _analyze(inputs.turning, f"--fs {IMU_HZ} --site wrist")
    yield "calibration and non-wear", _analyze(inputs.resting, "--fs 20 --site wrist")
    yield "counts, 100 Hz", _analyze(data / "counts/link_100hz.csv", "--fs 100")
    yield "counts, gt3x", _analyze(data / "counts/link_100hz.gt3x")
    yield "counts, 90 Hz", _analyze(data / "counts/link_90hz.csv", "--counts-filter low_frequency --epoch 1")
    yield "real sacrum", _analyze(data / "running/real_sacrum/Sample_test_data.csv", "--fs 512 --site lumbar")
    for file in sorted(data.glob("running/virtual_sacrum/*.npz"))[::7]:
        trial = dict(np.load(file))
        wearer = f"--mass {trial['mass_kg']} --height {trial['height_cm']} --speed {3.6 * trial['speed_ms']}"
        table = partial(inputs.table, file.stem, trial["acc_g"].copy)
        yield file.stem, _analyze(table, f"--fs 150 --site lumbar {wearer}")
    for name, (fs_hz, sites) in ACTIVITY_SETS.items():
        people = sorted(data.glob(f"activity/{name}/*.npz"))
        for file in people[0], people[-1]:
            for theirs, ours in sites.items():
                table = partial(inputs.joined, file, theirs, 25 * fs_hz)
                yield f"{name} {file.stem} {ours}", _analyze(table, f"--fs {fs_hz} --unit mg --site {ours}")
    fs_hz = np.load(treadmill := data / "treadmill/p1.npz")["fs"]
    for theirs, ours in ("waist", "hip"), ("wrist", "wrist"):
        table = partial(inputs.joined, treadmill, theirs, 25 * fs_hz)
        yield f"treadmill {ours}", _analyze(table, f"--fs {fs_hz} --unit mg --site {ours}")
    phone = dict(np.load(data / "steps/phone/user1_frontpocket.npz"))
    table = partial(inputs.table, "phone", lambda: np.c_[phone["t_s"], phone["acc_mg"]], "t,x,y,z")
    yield "a phone's stamps", _analyze(table, "--timing resample --site pocket")


def _files(inputs: Inputs) -> Iterator[tuple[str, Case]]:
    for file in sorted((inputs.data / "files").iterdir()):
        yield file.name, _analyze(file, "--epoch 1", may_refuse=True)  # most are only seconds long
        if flags := FILE_OVERRIDES.get(file.name):
            yield f"{file.name} {flags}", _analyze(file, f"--epoch 1 {flags}")


def _python(inputs: Inputs) -> Iterator[tuple[str, Case]]:
    def small_packets(side: Side) -> Any:
        calls = [{"acc": acc} for acc in np.split(inputs.run[:60_000], 2400)]
        calls.insert(800, {"speed_kmh": 11, "mass_kg": None})
        return side.call("programs.stream", calls, fs_hz=100, **RUNNER)

    def gaps(side: Side) -> Any:
        starts = [start for start in range(0, 12_000, 40) if start % 1720 and not 6000 < start < 7000]
        calls = [{"acc": 1000 * inputs.run[i : i + 40], "t": 50 + i / 100} for i in [*starts, starts[-2]]]
        return side.call("programs.stream", calls, fs_hz=100, unit="mg", epoch_s=10)

    def gyroscope(side: Side) -> Any:
        packets = zip(*(np.split(channel, 180) for channel in inputs.imu), strict=True)
        calls = [{"acc": acc, "gyr": gyr, "mag": mag} for acc, gyr, mag in packets]
        return side.call("programs.stream", calls, fs_hz=IMU_HZ, site="wrist")

    def analyze(source: Callable[[], Any], **options: Any) -> Case:
        return lambda side: side.call("programs.analyze", source(), **options)

    yield "Pipeline", small_packets
    yield "Pipeline with gaps", gaps
    yield "Pipeline with a gyroscope", gyroscope
    yield "analyze an array", analyze(lambda: inputs.run, fs_hz=100, epoch_s=10, spans=[(5, 90)], **RUNNER)
    yield "analyze a file", analyze(inputs.gaps, time_column="t", columns="2,3,4", site="lumbar")
    yield "analyze a recording", analyze(inputs.staged, track="hip", mass_kg=80)


def _recordings(inputs: Inputs) -> Iterator[tuple[str, Case]]:
    def export(recording: File, flags: str) -> Case:
        return lambda side: side.written("export", *_words(recording, flags))

    def turning() -> Path:
        return inputs.imported(inputs.turning(), fs_hz=IMU_HZ)

    yield "outdoor run", _analyze(partial(inputs.imported, inputs.run_file, fs_hz=100))
    yield "gaps", _analyze(lambda: inputs.imported(inputs.gaps()))
    yield "AX6", _analyze(partial(inputs.imported, inputs.data / "files/GGIRread__ax6_testfile.cwa"))
    yield "gyroscope", _analyze(turning)
    yield "stages", _analyze(inputs.staged)
    yield "stages, other settings", _analyze(inputs.staged, "--track hip --mass 80 --speed 13 --epoch 10")
    for form in ("csv", "parquet"):
        yield f"stages as {form}", export(inputs.staged, f"--format {form}")
        yield f"gyroscope as {form}", export(turning, f"--format {form}")
    for app in APPS:
        for faults in (LOSSY, DISORDERLY, *CLOCK_FAULTS.get(app, ())):
            yield f"{app} {faults}", _analyze(partial(inputs.faulty, app, faults))


def _live(inputs: Inputs) -> Iterator[tuple[str, Case]]:
    def command(sensor: str, *args: File | str) -> tuple[str, Case]:
        def case(side: Side) -> Any:
            words = *_words(*args), "--sensor", sensor, "--pace", "max", "--broker", side.live.broker
            return published(side.live, sensor, lambda _: side.run(*words))

        return sensor, case

    def sent(sensor: str, payloads: Callable[[], list[bytes]]) -> tuple[str, Case]:
        def send(device: Device) -> None:
            for payload in payloads():
                device.send(sensor, "raw", payload)
            device.send(sensor, "reset", {})  # which gives out all that was held back

        return sensor, lambda side: published(side.live, sensor, send)

    def of_app(app: str) -> list[bytes]:
        return packets(inputs.faulty(app, LOSSY), "phone")

    def payload(file: Path) -> Case:
        return lambda side: published(
            side.live, file.stem, lambda device: device.send(file.stem, "raw", file.read_bytes())
        )

    yield command("replay-run", "replay", inputs.run_file, "--fs 100 --site hip --mass 67 --speed 11")
    yield command("replay-gaps", "replay", inputs.gaps)
    yield command("replay-clipped", "replay", inputs.clipped, "--fs 100 --range 2")
    yield command("replay-gyroscope", "replay", inputs.turning, f"--fs {IMU_HZ} --site wrist")
    yield command("replay-gt3x", "replay", inputs.data / "counts/link_100hz.gt3x")
    yield command("replay-cwa", "replay", inputs.data / "files/GGIRread__ax6_testfile.cwa")
    yield command("replay-recording", "replay", inputs.staged, "--track hip")
    for name in ("marin", "oliveira", "provot", "musa", "graded"):
        yield command(f"simulate-{name}", f"simulate --protocol {name} --open-stage 30 --fs 20 --binary")
    yield command("simulate-fatigue", "simulate --script 'run 600' --site lumbar --fatigue 0.15")
    for app in APPS:
        yield sent(f"lossy-{app}", partial(of_app, app))
    for file in sorted((inputs.data / "payloads").iterdir()):
        yield file.stem, payload(file)
        yield sent(f"{file.stem}-repeated", partial(_repeated, file))


def _repeated(file: Path) -> list[bytes]:
    """One message is too short for a result, so it comes again and again with later stamps."""
    text = file.read_text()
    stamps_ms = [int(stamp) for stamp in re.findall(r'"Timestamp": (\d+)', text)] or [0, 0]
    steps = {"messageId": 1, "time": 20_000_000, "timestamp": 20_000_000}
    steps["Timestamp"] = len(stamps_ms) * (stamps_ms[1] - stamps_ms[0])

    def later(times: int, part: dict[str, Any]) -> dict[str, Any]:
        return part | {key: part[key] + times * step for key, step in steps.items() if key in part}

    return [json.dumps(json.loads(text, object_hook=partial(later, times))).encode() for times in range(400)]


def _cached(path: Path, case: Case, side: Side) -> Any:
    if path.exists():
        return pickle.loads(path.read_bytes())
    result = case(side)
    path.parent.mkdir(parents=True, exist_ok=True)
    (draft := path.with_suffix(".partial")).write_bytes(pickle.dumps(result))
    draft.replace(path)
    return result


def _fingerprint() -> str:
    """Of all that shapes a cached result, besides the commit and the data."""
    helpers = (ROOT / f"tests/releases/{name}.py" for name in ("agreement", "makers", "programs", "version"))
    sources = b"".join(file.read_bytes() for file in (Path(__file__), *helpers))
    return hashlib.sha256(sources + f"{sys.version} {np.__version__}".encode()).hexdigest()[:12]


def _report(name: str, agreement: Agreement, note: str = "") -> None:
    verdict = "DIFFERS" if agreement.differences else "agrees"
    print(f"{verdict:8}{agreement.values:9} values  {agreement.largest:8.1e}  {name}{note}", flush=True)
    for line in str(agreement).splitlines():
        print(f"{'':12}{line}")


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m validation.release", description=__doc__.splitlines()[0])
    parser.add_argument("commit", nargs="?", default=FIRST_RELEASE, help=f"(default: {FIRST_RELEASE})")
    parser.add_argument("--cache", type=Path, metavar="DIR", help="keeps the release's results for next time")
    parser.add_argument("--only", default="", metavar="TEXT", help="the cases with this in their name")
    args = parser.parse_args()
    if not (commit := resolve(args.commit)) or not resolve(FIRST_RELEASE):
        parser.error(f"this needs a full clone, with the commits {args.commit} and {FIRST_RELEASE}")
    if not (data_dir() / "outdoor_run").is_dir():
        parser.error("the reference data is absent: set KINELIVE_DATA to its folder")
    with ExitStack() as stack:
        scratch = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        cache = (args.cache or scratch).resolve() / _fingerprint()
        first_release = Side(unpack(FIRST_RELEASE, scratch / "first"), stack)
        release, today = Side(unpack(commit, scratch / "release"), stack), Side(ROOT, stack)
        every = cases(Inputs(data_dir().resolve(), cache / "inputs", first_release))
        if not (chosen := {name: case for name, case in every.items() if args.only in name}):
            parser.error(f"no case has {args.only!r} in its name")
        agreements = []
        for name, case in chosen.items():
            released = _cached(cache / commit / hashlib.sha256(name.encode()).hexdigest(), case, release)
            try:
                agreements.append(compare(released, case(today), *CORRECTIONS))
            except Exception:
                agreements.append(Agreement(differences=[traceback.format_exc(-1)]))
            _report(name, agreements[-1], " (the release refuses it)" if isinstance(released, int) else "")
    failed = sum(bool(each.differences) for each in agreements)
    largest = max(each.largest for each in agreements)
    print(f"{failed} of {len(chosen)} cases differ from {args.commit}.", end=" ")
    print(f"The largest relative difference is {largest:.1e}.")
    return int(failed > 0)


if __name__ == "__main__":
    sys.exit(main())
