"""MicroPython on an ESP32 with an MPU-6050. Fill in the settings, and copy it to the board as main.py.

The chip samples into its own buffer, so the Wi-Fi cannot disturb the spacing.
It needs `mpremote mip install umqtt.simple`. It has not been run on hardware.
"""

import json
import struct
import time

import machine
import network
from umqtt.simple import MQTTClient

WIFI, WIFI_PASSWORD = "my network", "its password"
HOST, PASSWORD, SENSOR = "192.168.1.20", "the sensor password", "board"  # from the Connect page

CHIP, FS_HZ, SAMPLES, STEPS_PER_G = 0x68, 100, 20, 4096
FIFO_BYTES = 1024


def stream():
    wifi = network.WLAN(network.STA_IF)
    wifi.active(True)
    wifi.connect(WIFI, WIFI_PASSWORD)
    while not wifi.isconnected():
        time.sleep_ms(100)
    client = MQTTClient(SENSOR, HOST, user="sensor", password=PASSWORD)
    client.connect()

    i2c = machine.I2C(0, scl=machine.Pin(22), sda=machine.Pin(21))
    # Wake; 1 kHz filtered at 44 Hz; divide to FS_HZ; ±8 g; buffer acceleration; empty and start the buffer.
    setup = (0x6B, 1), (0x1A, 3), (0x19, 1000 // FS_HZ - 1), (0x1C, 0x10), (0x23, 8), (0x6A, 4), (0x6A, 0x40)
    for register, value in setup:
        i2c.writeto_mem(CHIP, register, bytes([value]))

    seq = 0
    while True:
        (waiting,) = struct.unpack(">H", i2c.readfrom_mem(CHIP, 0x72, 2))
        if waiting >= FIFO_BYTES:
            raise OSError("the chip's buffer overflowed")
        if waiting < 6 * SAMPLES:
            time.sleep_ms(5)
            continue
        # Whole ms: Kinelive finds the unit, follows the wrap-around, and measures the chip's true rate.
        t = time.ticks_add(time.ticks_ms(), -(waiting // 6 * 1000 // FS_HZ))
        values = struct.unpack(f">{3 * SAMPLES}h", i2c.readfrom_mem(CHIP, 0x74, 6 * SAMPLES))
        mg = [round(value * 1000 / STEPS_PER_G) for value in values]
        acc = [mg[i : i + 3] for i in range(0, len(mg), 3)]
        packet = {"t": t, "fs": FS_HZ, "seq": seq, "unit": "mg", "acc": acc}
        client.publish(f"kinelive/in/{SENSOR}/raw", json.dumps(packet), qos=1)
        seq += 1


try:
    stream()
except OSError as error:
    print(error)
    time.sleep_ms(2000)
    machine.reset()
