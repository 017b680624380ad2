"""A simulated person who follows a script, with any number of accelerometers and a known truth."""

import bisect
import itertools
import math
import zlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from ingest.block import GRAVITY_MS2, Block, Floats, check_rate
from ingest.errors import InputError
from ingest.settings import Site
from simulators.motion import MODELS, Phase, body_acceleration
from simulators.script import STEPPING, Bout, check_range, parse_script
from simulators.steps import MAX_CONTACT_SHARE, Beat, beats, mean_timing

_CHUNK = 1024  # samples drawn at a time: fixed, so that no bit depends on the size of a packet


@dataclass(frozen=True, slots=True)
class Accelerometer:
    """A simulated sensor. Untilted on a standing wearer, x points forward, y up and z to the right.

    `tilt_deg` turns the sensor about the body's x, then y, then z. `noise_g` is the SD on each axis.
    """

    site: Site = "lumbar"
    fs_hz: float = 100.0
    tilt_deg: tuple[float, float, float] = (0.0, 0.0, 0.0)
    noise_g: float = 0.01

    def __post_init__(self) -> None:
        if self.site not in MODELS:
            raise InputError(f"cannot simulate the site {self.site[:20]!r}: use one of {', '.join(MODELS)}")
        check_rate(self.fs_hz)
        check_range("the noise", self.noise_g, 0, 1, "g")
        if len(self.tilt_deg) != 3 or not all(map(math.isfinite, self.tilt_deg)):
            raise InputError("the tilt must be three finite angles in degrees, such as (10, 0, -20)")

    def axes(self) -> Floats:
        """The sensor's axes in the body's frame, as columns: `body_acc @ axes` is what it reads."""
        (cx, cy, cz), (sx, sy, sz) = np.cos(np.radians(self.tilt_deg)), np.sin(np.radians(self.tilt_deg))
        about_x = np.array([[1, 0, 0], [0, cx, -sx], [0, sx, cx]])
        about_y = np.array([[cy, 0, sy], [0, 1, 0], [-sy, 0, cy]])
        about_z = np.array([[cz, -sz, 0], [sz, cz, 0], [0, 0, 1]])
        axes: Floats = about_z @ about_y @ about_x
        return axes


@dataclass(frozen=True, slots=True)
class TrueStep:
    """A step from its foot strike at `t_s`. Walking has no flight, peak force or stiffness."""

    t_s: float
    step_s: float
    contact_s: float
    flight_s: float | None
    peak_force_bw: float | None
    kvert_kn_m: float | None
    gait: Literal["walking", "running"]
    foot: Literal["left", "right"]


class Wearer:
    """A simulated person. The same arguments always give the same steps, and every sensor sees them.

    `asymmetry` is how much longer right steps and contacts are than left ones, as a share of their mean.
    `fatigue` is the share by which contact lengthens in ten minutes of running; step time grows by a third
    of that. With `repeat` the script starts again for ever, each time with a fresh runner's form.

    >>> Wearer("stand 2, run 8 at 12").record(Accelerometer("hip", fs_hz=50)).shape
    (500, 3)
    """

    def __init__(
        self,
        script: str | Sequence[Bout],
        mass_kg: float = 70.0,
        height_cm: float = 175.0,
        seed: int = 0,
        asymmetry: float = 0.0,
        fatigue: float = 0.0,
        repeat: bool = False,
    ) -> None:
        self.script = parse_script(script) if isinstance(script, str) else tuple(script)
        if not self.script:
            raise InputError("the script is empty: give at least one bout")
        check_range("the mass", mass_kg, 10, 350, "kg")
        check_range("the height", height_cm, 70, 250, "cm")
        check_range("the asymmetry", asymmetry, -0.3, 0.3)
        check_range("the fatigue", fatigue, 0, 1)
        if seed < 0:
            raise InputError(f"the seed is {seed}: it must be 0 or more")
        for bout in self.script:
            if bout.contact_s or bout.step_s:
                _check_flight(*mean_timing(bout, height_cm))
        self.mass_kg, self.height_cm, self.seed = mass_kg, height_cm, seed
        self.asymmetry, self.fatigue, self.repeat = asymmetry, fatigue, repeat
        self._ends_s = list(itertools.accumulate(bout.seconds for bout in self.script))

    @property
    def duration_s(self) -> float:
        """The length of one pass through the script."""
        return self._ends_s[-1]

    def bout_at(self, t_s: float) -> Bout:
        """The bout in force `t_s` after the start. Outside a script that does not repeat, the nearest."""
        index = bisect.bisect_right(self._ends_s, t_s % self.duration_s if self.repeat else t_s)
        return self.script[min(index, len(self.script) - 1)]

    def true_steps(self) -> list[TrueStep]:
        """The steps that begin in the first pass through the script."""
        first_pass = itertools.takewhile(lambda beat: beat.t_s < self.duration_s, self._beats())
        return [self._truth(beat) for beat in first_pass if beat.activity in STEPPING]

    def record(self, sensor: Accelerometer) -> Floats:
        """The (n, 3) samples, in g, of the first pass through the script."""
        samples = self._samples(sensor)
        return np.concatenate(list(itertools.islice(self._chunks(sensor), samples // _CHUNK + 1)))[:samples]

    def blocks(self, sensor: Accelerometer, t0: float = 0.0, packet_s: float = 0.1) -> Iterator[Block]:
        """The samples as numbered packets, made as they are asked for. `t0` times the first sample."""
        check_range("the packet length", packet_s, 1e-4, 3600, "s")
        return self._blocks(sensor, t0, max(1, round(packet_s * sensor.fs_hz)))

    def _blocks(self, sensor: Accelerometer, t0: float, size: int) -> Iterator[Block]:
        chunks, ready, total = self._chunks(sensor), np.empty((0, 3)), self._samples(sensor)
        for seq, first in enumerate(itertools.count(0, size) if self.repeat else range(0, total, size)):
            wanted = size if self.repeat else min(size, total - first)
            if len(ready) < wanted:
                ready = np.concatenate([ready, *itertools.islice(chunks, wanted // _CHUNK + 1)])
            acc, ready = ready[:wanted].copy(), ready[wanted:]
            yield Block(t0 + first / sensor.fs_hz, float(sensor.fs_hz), {"acc": acc}, seq=seq)

    def _chunks(self, sensor: Accelerometer) -> Iterator[Floats]:
        mounting = np.array([sensor.fs_hz, *sensor.tilt_deg], dtype="<f8").tobytes()
        noise = np.random.default_rng([self.seed, 1, zlib.crc32(sensor.site.encode() + mounting)])
        axes, source = sensor.axes(), self._beats()
        near = [next(source)]
        for first in itertools.count(0, _CHUNK):
            t_s = np.arange(first, first + _CHUNK) / sensor.fs_hz
            while near[-1].t_s <= t_s[-1]:
                near.append(next(source))
            while len(near) > 2 and near[2].t_s <= t_s[0]:
                del near[0]
            body = body_acceleration(sensor.site, Phase.at(t_s, near))
            yield body @ axes + noise.normal(0, sensor.noise_g, body.shape)

    def _samples(self, sensor: Accelerometer) -> int:
        return round(self.duration_s * sensor.fs_hz)

    def _beats(self) -> Iterator[Beat]:
        return beats(self.script, self.height_cm, self.seed, self.asymmetry, self.fatigue, self.repeat)

    def _truth(self, beat: Beat) -> TrueStep:
        t_s, step_s, contact_s = beat[:3]
        foot: Literal["left", "right"] = "right" if beat.foot else "left"
        if beat.activity != "run":
            return TrueStep(t_s, step_s, contact_s, None, None, None, "walking", foot)
        peak_bw = math.pi / 2 * step_s / contact_s  # Morin et al. 2005
        sink_m = GRAVITY_MS2 * contact_s**2 * (peak_bw / math.pi**2 - 1 / 8)
        kvert_kn_m = peak_bw * self.mass_kg * GRAVITY_MS2 / sink_m / 1000
        return TrueStep(t_s, step_s, contact_s, step_s - contact_s, peak_bw, kvert_kn_m, "running", foot)


def _check_flight(step_s: float, contact_s: float) -> None:
    if contact_s > MAX_CONTACT_SHARE * step_s:
        raise InputError(
            f"a contact of {contact_s:.3f} s leaves no flight in a step of {step_s:.3f} s: "
            "shorten the contact or lengthen the step"
        )
