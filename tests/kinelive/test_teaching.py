"""Labels through the log of a real server."""

from itertools import count

from tests.servers import Device, Server, until
from tests.signals import simulated

FS = 25


class Worn:
    def __init__(self, server, device, sensor, person):
        self.server, self.device, self.sensor, self.clock = server, device, sensor, count(0, 15)
        device.send(sensor, "config", {"person": person, "site": "hip"})

    def do(self, activity):
        """The live label after 15 s."""
        before = self.server.sensors().get(self.sensor, {}).get("samples", 0)
        self.device.stream(self.sensor, simulated(f"{activity} 15", fs=FS), FS, next(self.clock), size=5 * FS)
        return self.server.wait_for(self.sensor, samples=before + 15 * FS, rejected=0)["latest"]["activity"]

    def label(self, **command):
        self.device.send(self.sensor, "label", command)

    def comes_to_know(self, known=True):
        """A stored lesson reaches a sensor through the log, a moment after its person is named."""
        until(lambda: (self.do("potter") == "sweeping") == known, every_s=0.5)


def test_a_lesson_stays_with_the_person_until_it_is_forgotten(tmp_path):
    with Server(tmp_path) as server, Device(server.mqtt_port) as device:
        belt = Worn(server, device, "belt", "Ann")
        assert [belt.do("walk"), belt.do("potter") == "sweeping"] == ["walking", False]
        belt.label(activity="sweeping")
        belt.do("potter")
        belt.do("potter")
        belt.label(activity=None)
        assert [belt.do("walk"), belt.do("potter")] == ["walking", "sweeping"]

        device.send("belt", "reset", {})
        server.wait_for("belt", samples=0)
        assert belt.do("potter") == "sweeping"

        Worn(server, device, "phone", "Ann").comes_to_know()
        device.send("belt", "config", {"person": "Bob"})
        assert belt.do("potter") != "sweeping"

    with Server(tmp_path) as server, Device(server.mqtt_port) as device:
        third, fourth = (Worn(server, device, sensor, "Ann") for sensor in ("third", "fourth"))
        third.comes_to_know()
        fourth.comes_to_know()
        third.label(forget=True)
        assert third.do("potter") != "sweeping"
        fourth.comes_to_know(known=False)
