"""A simulated runner's sensor, which notes when it sent each packet and how soon each result came."""

import json
import threading
import time

from simulators.wearer import Accelerometer, Wearer
from tests.servers import Device

FS_HZ, _PACKETS_PER_S = 100, 10


class Runner(Device):
    """`sent` has each packet's last sample time and when it left. `results` has each window's delay."""

    def __init__(self, port):
        super().__init__(port)
        self.acc = Wearer("run 300 at 12").record(Accelerometer("lumbar", FS_HZ)).round(3)[: 300 * FS_HZ]
        self.sent, self.results, self._stopped = [], [], threading.Event()
        self._client.message_callback_add("kinelive/out/runner/window", self._heard)
        self.send("runner", "config", {"site": "lumbar", "speed_kmh": 12})
        self._thread = threading.Thread(target=self._publish)
        self._thread.start()

    def __exit__(self, *_):
        self.stop()
        super().__exit__()

    def stop(self):
        self._stopped.set()
        self._thread.join()

    def time_at(self, wall_s):
        """The sensor's time at a moment of the wall clock."""
        return self.sent[0][0] + wall_s - self.sent[0][1]

    def _publish(self):
        size, began = FS_HZ // _PACKETS_PER_S, time.time()
        while not self._stopped.wait(began + len(self.sent) / _PACKETS_PER_S - time.time()):
            first = len(self.sent) * size
            self.sent.append(((first + size - 1) / FS_HZ, time.time()))
            self.stream("runner", self.acc[first % len(self.acc) :][:size], FS_HZ, first / FS_HZ, size)

    def _heard(self, _, __, message):
        completing = json.loads(message.payload)["end_s"] * _PACKETS_PER_S - 1
        self.results.append(time.time() - self.sent[completing][1])
