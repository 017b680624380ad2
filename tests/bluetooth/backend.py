"""A bleak backend on bumble's host stack. Its adapter is a virtual controller, reached by HCI over TCP."""

import asyncio
import os
from contextlib import contextmanager

from bleak.backends.adapter import BaseBleakAdapter
from bleak.backends.characteristic import BleakGATTCharacteristic
from bleak.backends.client import BaseBleakClient
from bleak.backends.scanner import AdvertisementData, BaseBleakScanner
from bleak.backends.service import BleakGATTService, BleakGATTServiceCollection
from bleak.exc import (
    BleakBluetoothNotAvailableError,
    BleakBluetoothNotAvailableReason,
    BleakError,
    BleakGATTProtocolError,
)
from bumble.att import ATT_Error
from bumble.core import AdvertisingData
from bumble.device import Device, Peer
from bumble.hci import Address
from bumble.transport.common import PacketParser

PORT_VARIABLE = "KINELIVE_TEST_HCI_PORT"
_host = None
_clients = set()


class Wire(asyncio.Protocol):
    """HCI packets over a socket, as bumble's source and sink."""

    def __init__(self, on_lost):
        self.parser, self._on_lost = PacketParser(), on_lost
        self.set_packet_sink, self.data_received = self.parser.set_packet_sink, self.parser.feed_data

    def connection_made(self, transport):
        self.transport = transport

    def connection_lost(self, _):
        self._on_lost()

    def on_packet(self, packet):
        if not self.transport.is_closing():
            self.transport.write(packet)


def _switched_off():
    global _host
    _host = None
    for client in list(_clients):
        client.ended()


async def host():
    global _host
    if _host is None:
        try:
            address = "127.0.0.1", int(os.environ[PORT_VARIABLE])
            _, wire = await asyncio.get_running_loop().create_connection(
                lambda: Wire(_switched_off), *address
            )
        except OSError:
            reason = BleakBluetoothNotAvailableReason.POWERED_OFF
            raise BleakBluetoothNotAvailableError("The virtual adapter is off.", reason) from None
        device = Device.with_hci("Kinelive", Address.generate_static_address(), wire, wire)
        await device.power_on()
        _host = device
    return _host


def _text(uuid):
    digits = uuid.to_bytes(force_128=True)[::-1].hex()
    return "-".join((digits[:8], digits[8:12], digits[12:16], digits[16:20], digits[20:]))


@contextmanager
def _bleak_errors():
    try:
        yield
    except ATT_Error as error:
        raise BleakGATTProtocolError(error.error_code) from None
    except asyncio.CancelledError:
        if asyncio.current_task().cancelling():
            raise
        raise BleakError("disconnected") from None  # bumble cancels a request whose link has gone


class Adapter(BaseBleakAdapter):
    @classmethod
    async def get(cls, **_):
        return cls()

    async def get_connected_devices(self, service_uuids):
        return []  # this host ends with its process


class Scanner(BaseBleakScanner):
    def __init__(self, detection_callback, service_uuids, *_, **__):
        super().__init__(detection_callback, service_uuids)

    async def start(self):
        self._host = await host()
        self._host.on("advertisement", self._heard)
        await self._host.start_scanning()

    async def stop(self):
        self._host.remove_listener("advertisement", self._heard)
        if self._host is _host:
            await self._host.stop_scanning()

    def _heard(self, advertisement):
        content, address = advertisement.data, advertisement.address.to_string(with_type_qualifier=False)
        uuids = content.get(AdvertisingData.COMPLETE_LIST_OF_16_BIT_SERVICE_CLASS_UUIDS) or []
        services = {
            _text(uuid): data for uuid, data in content.get_all(AdvertisingData.SERVICE_DATA_16_BIT_UUID)
        }
        name = content.get(AdvertisingData.COMPLETE_LOCAL_NAME)
        data = AdvertisementData(name, {}, services, list(map(_text, uuids)), None, advertisement.rssi, ())
        self.call_detection_callbacks(self.create_or_update_device(address, address, name, None, data), data)


class Client(BaseBleakClient):
    name, mtu_size = "virtual", 247

    @property
    def is_connected(self):
        return self in _clients

    async def connect(self, pair, **_):
        with _bleak_errors():
            self._connection = await (await host()).connect(Address(self.address), timeout=self._timeout)
            _clients.add(self)
            self._connection.on("disconnection", self.ended)
            await (peer := Peer(self._connection)).request_mtu(self.mtu_size)
            self.services = BleakGATTServiceCollection()
            for found in await peer.discover_services():
                self.services.add_service(service := BleakGATTService(found, found.handle, _text(found.uuid)))
                for each in await found.discover_characteristics():
                    self.services.add_characteristic(
                        BleakGATTCharacteristic(each, each.handle, _text(each.uuid), [], lambda: 244, service)
                    )

    def ended(self, *_):
        if self.is_connected:
            _clients.remove(self)
            self._disconnected_callback()

    async def disconnect(self):
        if self.is_connected:
            with _bleak_errors():
                await self._connection.disconnect()

    async def pair(self):
        with _bleak_errors():
            await self._connection.pair()

    async def read_gatt_char(self, characteristic, **_):
        with _bleak_errors():
            return bytearray(await characteristic.obj.read_value())

    async def write_gatt_char(self, characteristic, data, response):
        with _bleak_errors():
            await characteristic.obj.write_value(bytes(data), with_response=response)

    async def start_notify(self, characteristic, callback, **_):
        with _bleak_errors():
            await characteristic.obj.subscribe(lambda value: callback(bytearray(value)))

    async def _unused(self, *_, **__):
        raise NotImplementedError

    unpair = stop_notify = read_gatt_descriptor = write_gatt_descriptor = _unused
