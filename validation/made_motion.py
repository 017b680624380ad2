"""Signals that no reference data holds: a leg from its joints' angles, the side of the hip, and shaking."""

import numpy as np
from scipy import signal
from scipy.interpolate import CubicSpline

from ingest.block import GRAVITY_MS2, Floats

FS_HZ, SECONDS = 100, 11
_T_S = np.arange(FS_HZ * SECONDS) / FS_HZ
# Rough curves of ordinary gait, in degrees at each tenth of the stride from the foot strike.
_THIGH = {"walk": (22, 19, 9, -2, -11, -17, -10, 8, 21, 24), "run": (24, 19, 1, -16, -20, -11, 6, 25, 36, 32)}
_KNEE = {"walk": (4, 16, 15, 8, 5, 12, 38, 61, 48, 13), "run": (16, 38, 37, 18, 27, 62, 88, 84, 52, 19)}


def leg(rng: np.random.Generator, running: bool, lower: bool) -> Floats:
    """What a sensor on the thigh, or between mid-shin and shoe, feels. The leg hangs from a bouncing hip."""
    gait, effort = "run" if running else "walk", rng.random()
    stride_s = (0.82 - 0.2 * effort if running else 1.3 - 0.38 * effort) * rng.uniform(0.93, 1.07)
    phase = _T_S / stride_s + 0.02 * np.sin(_T_S + rng.uniform(0, 6))
    reach = 0.75 + 0.55 * effort if running else 0.85 + 0.25 * effort
    thigh, knee = (_curve(angles[gait], reach, phase, rng) for angles in (_THIGH, _KNEE))
    lean = thigh - knee * lower
    link_m = (rng.uniform(0.39, 0.47), rng.uniform(0.22, 0.46)) if lower else (rng.uniform(0.15, 0.35), 0.0)
    # Forward is real and up is imaginary, so a link that hangs straight down points to -i.
    place_m = -1j * (link_m[0] * np.exp(1j * thigh) + link_m[1] * np.exp(1j * lean))
    lowest, rise_m = (0.15, rng.uniform(0.03, 0.05)) if running else (0.05, rng.uniform(0.012, 0.025))
    place_m -= 1j * rise_m * np.cos(4 * np.pi * (phase - lowest))
    felt = np.gradient(np.gradient(place_m)) * FS_HZ**2 / GRAVITY_MS2 + 1j
    felt *= np.exp(-1j * lean)
    since_s = phase % 1 * stride_s
    ringing = np.exp(-since_s / rng.uniform(0.02, 0.06)) * np.sin(2 * np.pi * rng.uniform(6, 16) * since_s)
    impact = (
        ringing * rng.uniform(0.4, 1.4) * (0.5 + 0.5 * lower) * (4 + 6 * effort if running else 1 + effort)
    )
    felt += impact * (1j + rng.uniform(-1, 0.3))
    sideways = sum(rng.uniform(0, 0.25) * np.sin(2 * np.pi * (k * phase + rng.random())) for k in range(1, 6))
    sideways = sideways * felt.std() + rng.uniform(-0.5, 0.5) * impact
    return np.column_stack((felt.real, felt.imag, sideways)) + rng.normal(0, 0.03, (len(_T_S), 3))


def _curve(degrees: tuple[int, ...], reach: float, phase: Floats, rng: np.random.Generator) -> Floats:
    points = np.radians(np.array(degrees) * reach * rng.uniform(0.9, 1.1) + rng.normal(0, 1.0, len(degrees)))
    angle: Floats = CubicSpline(np.linspace(0, 1, 11), [*points, points[0]], bc_type="periodic")(phase % 1)
    return angle


def side_of_hip(acc: Floats, fs_hz: float, rng: np.random.Generator) -> Floats:
    """A real signal from the middle of the waist, with what a sensor over one leg adds once a stride.

    That is the rocking and turning of the pelvis, and the impact of the nearer foot.
    """
    up = acc.mean(axis=0) / np.linalg.norm(acc.mean(axis=0))
    hz, power = signal.welch(acc @ up, fs_hz, nperseg=min(len(acc), round(8 * fs_hz)))
    step_hz = hz[(power * (hz > 1.1) * (hz < 3.6)).argmax()]
    band = signal.butter(2, (0.75 * step_hz, 1.3 * step_hz), "bandpass", fs=fs_hz, output="sos")
    bounce = signal.hilbert(signal.sosfiltfilt(band, acc @ up))
    stride = np.unwrap(np.angle(bounce))[:, None] / 2
    sizes = {1: 0.16, 2: 0.15, 3: 0.35, 4: 0.15, 5: 0.25, 6: 0.1, 7: 0.12}  # by harmonic, over the bounce
    added = sum(
        size * rng.normal(size=3) * np.cos(k * stride + rng.uniform(0, 7, 3)) for k, size in sizes.items()
    )
    size_g = np.minimum(abs(bounce), 0.2 + 0.6 * abs(bounce))
    sided: Floats = acc + rng.uniform(0.4, 1.2) * size_g[:, None] * added
    return sided


def shaking(rng: np.random.Generator) -> Floats:
    """A machine or a hand that goes to and fro, or round, at one rate."""
    turn = 2 * np.pi * np.exp(rng.uniform(np.log(0.6), np.log(6))) * _T_S
    size_g = np.exp(rng.uniform(np.log(0.1), np.log(1.5))) * rng.random(3) ** 2
    acc: Floats = size_g * np.sin(turn[:, None] + rng.uniform(0, 2 * np.pi, 3) * rng.integers(2))
    return acc + np.eye(3)[1] + rng.normal(0, rng.uniform(0, 0.04), acc.shape)
