"""A real server with virtual Bluetooth devices in reach.

with BluetoothServer(tmp_path, [strap := Strap(hr_bpm=142), treadmill := Treadmill()]) as server:
    sensor = server.pair(strap, person="Ann")
    server.do(strap.leave())
"""

import asyncio
import threading
from pathlib import Path

import msgspec
from bumble.controller import Controller
from bumble.link import LocalLink

from ingest import topics
from ingest.bluetooth import naming, requests
from ingest.transport import log
from stream_core.worker import queries
from tests.bluetooth import backend
from tests.servers import Server, answer, free_ports, until


class VirtualAir:
    """The link, the peripherals and the computer's controller, in a thread that outlasts any server."""

    def __init__(self, peripherals):
        self._peripherals, (self._port,) = list(peripherals), free_ports(1)
        self._loop, self._link, self._wires = asyncio.new_event_loop(), LocalLink(), []
        self.hosts = 0  # how often a program has opened the adapter
        self.environment = {
            "KINELIVE_BLEAK_BACKEND": backend.__name__,
            backend.PORT_VARIABLE: str(self._port),
            "PYTHONPATH": str(Path(__file__).parents[2]),
        }

    def __enter__(self):
        self._thread = threading.Thread(target=self._loop.run_forever, daemon=True)
        self._thread.start()
        for peripheral in self._peripherals:
            self.do(peripheral.start(self._link))
        self.do(self.switch_on())
        return self

    def __exit__(self, *_):
        self.do(self._end())
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()

    def do(self, work):
        """Run a coroutine of this object's or a peripheral's."""
        return asyncio.run_coroutine_threadsafe(work, self._loop).result(60)

    async def switch_on(self):
        self._listener = await self._loop.create_server(self._open_adapter, "127.0.0.1", self._port)

    async def switch_off(self):
        self._listener.close()
        for wire in self._wires:
            wire.transport.abort()

    async def _end(self):
        await self.switch_off()
        await asyncio.sleep(0.05)
        for task in (tasks := asyncio.all_tasks() - {asyncio.current_task()}):
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)

    def _open_adapter(self):
        def lost():  # each device notices that the computer has gone
            self._link.remove_controller(controller)
            for other in self._link.controllers:
                if connection := other.le_connections.get(controller.random_address):
                    other.on_le_disconnected(connection, 0x08)  # connection timeout

        self.hosts += 1
        self._wires.append(wire := backend.Wire(lost))
        controller = Controller("computer", wire, wire, self._link)
        return wire


class BluetoothServer(Server):
    """`stop` and `start` restart the server alone. Without `running`, only the page starts Bluetooth."""

    def __init__(self, folder, peripherals, running=True, **options):
        self.air = VirtualAir(peripherals)
        self.do = self.air.do
        super().__init__(folder, environment=self.air.environment, **options)
        if running:
            (folder / "data").mkdir(exist_ok=True)
            (folder / "data" / "bluetooth.json").write_text('{"format": 1, "devices": []}')

    def __enter__(self):
        self.air.__enter__()
        return self.start()

    def __exit__(self, *_):
        try:
            super().__exit__()
        finally:
            self.air.__exit__()

    def start(self):
        return super().__enter__()

    def bluetooth(self, request=None):
        payload = msgspec.json.encode(request or requests.BluetoothQuery())
        reply = answer(self, queries.ask, requests.SUBJECT, payload)
        return msgspec.json.decode(reply, type=requests.BluetoothState)

    def state_of(self, peripheral):
        return next(each for each in self.bluetooth().paired if each.address == peripheral.address)

    def pair(self, peripheral, profiles=None, **settings):
        """As on the Connect page, with those settings. Gives the sensor's name once values come."""

        def found():
            return [
                each for each in self.bluetooth(requests.Scan()).found if each.address == peripheral.address
            ]

        (device,) = until(found)
        used = profiles or naming.suggested(device.profiles)
        sensor = naming.paired_name(device.sensor, device.profiles, used)
        answer(self, log.append, topics.input_topic(sensor, "config"), msgspec.json.encode(settings))
        assert not self.bluetooth(requests.Pair(device.address, used)).refusal
        until(lambda: self.state_of(peripheral).latest)
        return sensor
