"""Running trials with a force treadmill as their reference."""

import csv
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

import numpy as np
from scipy import signal

from ingest.block import GRAVITY_MS2, Floats
from stream_core.gait import column, spring
from stream_core.gait.trunk import TrunkSteps

THRESHOLD_N = 50.0


@dataclass(frozen=True, eq=False)
class Trial:
    runner: str
    acc: Floats
    fs_hz: float
    force_bw: Floats
    force_hz: float
    strike_s: Floats
    toe_off_s: Floats
    mass_kg: float
    height_cm: float
    speed_ms: float
    slope_deg: float = 0.0
    _steps: dict[float, Floats] = field(default_factory=dict, init=False, repr=False)

    def at(self, fs_hz: float) -> Floats:
        """The acceleration as a sensor with an anti-alias filter would give it at this rate."""
        return signal.resample_poly(self.acc, round(fs_hz), round(self.fs_hz), padtype="mean")

    def steps(self, fs_hz: float) -> Floats:
        """The table that the detector gives at this rate."""
        if fs_hz not in self._steps:
            self._steps[fs_hz] = TrunkSteps(0, fs_hz).update(self.at(fs_hz))
        return self._steps[fs_hz]

    @cached_property
    def truth(self) -> dict[str, float]:
        """Trial means from the force alone."""
        step_s, contact_s = np.diff(self.strike_s).mean(), (self.toe_off_s - self.strike_s).mean()
        edges = np.round(self.strike_s * self.force_hz).astype(int)
        steps = np.split(self.force_bw, edges)[1:-1]
        peak_bw = np.mean([step.max() for step in steps])
        paths_m = [self._height_m(step) for step in steps]
        times, leg_m = (
            (self.mass_kg, contact_s, step_s - contact_s),
            spring.LEG_PER_HEIGHT * self.height_cm / 100,
        )
        return {
            "step_s": step_s,
            "contact_s": contact_s,
            "flight_s": step_s - contact_s,
            "contact_eff_s": np.mean([(step > 1).sum() for step in steps]) / self.force_hz,
            "peak_force_bw": peak_bw,
            "oscillation_cm": 100 * np.mean([np.ptp(path) for path in paths_m]),
            "kvert_kn_m": spring.vertical_stiffness_kn_m(*times),
            "kvert_force": peak_bw
            * self.mass_kg
            * GRAVITY_MS2
            / np.mean([-path.min() for path in paths_m])
            / 1000,
            "kleg_kn_m": spring.leg_stiffness_kn_m(*times, self.speed_ms, leg_m),
        }

    def asymmetry_pct(self) -> float:
        contact_s = self.toe_off_s - self.strike_s
        return 100 * abs(contact_s[::2].mean() - contact_s[1::2].mean()) / contact_s.mean()

    def _height_m(self, step_bw: Floats) -> Floats:
        """The centre of mass over one step, which ends at the height and speed with which it began."""
        speed = np.cumsum(step_bw / step_bw.mean() - 1) * GRAVITY_MS2 / self.force_hz
        return np.cumsum(speed - speed.mean()) / self.force_hz


def with_stance(steps: Floats) -> Floats:
    """The running steps whose stance has been read."""
    return steps[~np.isnan(steps[:, column.MIDDLE_S])]


def virtual_sacrum(data: Path) -> list[Trial]:
    """Fukuchi et al. 2017. The acceleration is derived from pelvis markers."""
    trials = []
    for path in sorted((data / "running" / "virtual_sacrum").glob("*.npz")):
        with np.load(path) as file:
            mass_kg, height_cm, speed_ms = (float(file[key]) for key in ("mass_kg", "height_cm", "speed_ms"))
            acc, force_n, strike_s, toe_off_s = (
                file[key].astype(float) for key in ("acc_g", "force_n", "strike_s", "toe_off_s")
            )
        runner, force_bw = path.stem.split("_")[0], force_n / mass_kg / GRAVITY_MS2
        trials.append(
            Trial(runner, acc, 150, force_bw, 300, strike_s, toe_off_s, mass_kg, height_cm, speed_ms)
        )
    return trials


def real_sacrum(data: Path) -> list[Trial]:
    """Alcantara et al. 2022: one runner with a real sensor, of which two axes are published."""
    folder = data / "running" / "real_sacrum"
    with np.load(folder / "trials.npz") as file:
        signals = [file[key].astype(float) for key in ("acc_vertical_g", "acc_ap_g", "grf_bw")]
    rows = csv.DictReader((folder / "Sub_Info_one_sub.csv").read_text().splitlines())
    trials = []
    for row, vertical, forward, force_bw in zip(rows, *signals, strict=True):
        mass_kg, height_cm, speed_ms, slope_deg = (
            float(row[key]) for key in ("Mass", "Height", "Speed", "Slope")
        )
        changes = np.diff((force_bw * mass_kg * GRAVITY_MS2 > THRESHOLD_N).astype(int))
        strikes, offs = np.flatnonzero(changes > 0) + 1, np.flatnonzero(changes < 0) + 1
        offs = offs[offs > strikes[0]]
        contacts = np.column_stack((strikes[: len(offs)], offs)) / 500
        strike_s, toe_off_s = contacts[contacts[:, 1] - contacts[:, 0] > 0.1].T  # shorter ones are belt noise
        acc = np.column_stack((forward, vertical, np.zeros_like(vertical)))
        body = mass_kg, height_cm, speed_ms, slope_deg
        trials.append(Trial(row["Sub"], acc, 500, force_bw, 500, strike_s, toe_off_s, *body))
    return trials
