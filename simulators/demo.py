"""The demo's wearers: a runner whose form slips, a walker and a class."""

import asyncio
from collections.abc import Mapping, Sequence
from functools import partial

from ingest.transport.mqtt import Broker
from simulators.devices import Device
from simulators.faults import Changes
from simulators.instruments import CHANNELS, MAX_BPM, REST_BPM
from simulators.script import Bout, parse_script
from simulators.steps import mean_timing
from simulators.wearer import Accelerometer, Wearer

RUNNER, WALKER, STUDENT = "Simulated runner", "Simulated walker", "Simulated student"
_CLASS = (  # mass, height, age, sex, and what they do in a lesson
    (44, 153, 12, "f", "run 50 at 9, walk 25 at 4.5, run 30 at 11, stand 15"),
    (51, 161, 13, "m", "walk 40 at 5, run 25 at 10, stand 30, walk 30 at 4"),
    (47, 157, 13, "f", "stand 35, walk 45 at 3.5, potter 30, run 15 at 8"),
    (40, 149, 12, "m", "run 35 at 12, stand 20, run 40 at 8, walk 20 at 5"),
)
_OTHERS_LATER_S = 3.0  # so that a page which chooses by itself shows the runner


def tired(bout: Bout, height_cm: float) -> Bout:
    """With longer contacts at almost the same cadence, which no change of pace would give."""
    step_s, contact_s = mean_timing(bout, height_cm)
    return Bout("run", bout.seconds, bout.speed_kmh, 1.09 * contact_s, 1.015 * step_s)


def demo_devices() -> list[Device]:
    slipping = [Bout("run", 140, 12), tired(Bout("run", 100, 12), 170)]
    rest = parse_script("run 50 at 12, run 45 at 15, walk 20 at 5, stand 10")
    runner = Wearer([*slipping, *rest], 62, 170, seed=1, repeat=True)
    walker = Wearer("walk 100 at 5, stand 20", 84, 182, seed=2, repeat=True)
    hers = {"person": RUNNER, "age_y": 29, "sex": "f", "grade_pct": 0}
    hers |= {"hr_rest_bpm": REST_BPM, "hr_max_bpm": MAX_BPM}
    his = {"person": WALKER, "age_y": 54, "sex": "m", "speed_kmh": 5, "grade_pct": 0}
    back, wrist = Accelerometer("lumbar", 200, (12, 0, -8)), Accelerometer("wrist", 50, (0, 40, 0))
    devices = [
        Device("sim-runner-lumbar", runner, back, hers, follow=True, channels=tuple(CHANNELS)),
        Device("sim-runner-wrist", runner, wrist, hers, binary=True, follow=True),
        Device("sim-walker-hip", walker, Accelerometer("hip", 100, (-20, 70, 10)), his, follow=True),
    ]
    for number, (mass_kg, height_cm, age_y, sex, script) in enumerate(_CLASS, 1):
        wearer = Wearer(script, mass_kg, height_cm, seed=10 + number, repeat=True)
        theirs, hip = {"person": f"{STUDENT} {number}", "age_y": age_y, "sex": sex}, Accelerometer("hip", 50)
        name = f"sim-student-{number}"
        devices.append(Device(name, wearer, hip, theirs, binary=True, follow=True, packets_per_s=2))
    return devices


async def play(devices: Sequence[Device], broker: Broker, on_server: Mapping[str, Changes]) -> None:
    """For ever. `on_server` has each known sensor's settings, and the caller keeps it up to date.

    A known sensor goes on as it is. A wearer goes at the speed that somebody enters for them.
    """

    def entered_kmh(device: Device) -> float | None:
        worn = (each for each in devices if each.wearer is device.wearer)
        speeds = (on_server.get(each.name, {}).get("speed_kmh") for each in worn)
        return next((kmh for kmh in speeds if kmh not in (None, device.settings.get("speed_kmh"))), None)

    async def wear(device: Device) -> None:
        await asyncio.sleep(_OTHERS_LATER_S * (device.settings["person"] != RUNNER))
        await device.publish(broker, 1.0, partial(entered_kmh, device), afresh=device.name not in on_server)

    await asyncio.gather(*map(wear, devices))
