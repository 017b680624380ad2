"""Sends a made-up walk to Kinelive. Put your own sensor in `read`.

    pip install paho-mqtt
    python publish.py [--host HOST] [--port PORT] [--sensor NAME] [--seconds N]

For a server started with --lan, put the sensor password in KINELIVE_PASSWORD.
"""

import argparse
import json
import math
import os
import queue
import sys
import time

from paho.mqtt.client import CallbackAPIVersion, Client

FS_HZ, SAMPLES = 100, 10


def read(t: float) -> list[float]:
    """x, y and z in g, with gravity."""
    return [0.0, 1 + 0.3 * math.sin(2 * math.pi * 1.8 * t), 0.0]


parser = argparse.ArgumentParser(description="Sends a made-up walk to Kinelive.")
parser.add_argument("--host", default="127.0.0.1")
parser.add_argument("--port", type=int, default=1883)
parser.add_argument("--sensor", default="example")
parser.add_argument("--seconds", type=float, default=60)
args = parser.parse_args()

client, answers = Client(CallbackAPIVersion.VERSION2), queue.SimpleQueue()
client.on_connect = lambda _client, _data, _flags, answer, _properties: answers.put(answer)
if password := os.environ.get("KINELIVE_PASSWORD"):
    client.username_pw_set("sensor", password)
try:
    client.connect(args.host, args.port)
    client.loop_start()  # reconnects by itself, and sends again what was not acknowledged
    if (answer := answers.get(timeout=30)).is_failure:
        sys.exit(f"The broker refused the login ({answer}): check KINELIVE_PASSWORD.")
except (OSError, queue.Empty):
    sys.exit(f"No MQTT broker answers at {args.host}:{args.port}: start Kinelive first.")

started = time.time()
for seq in range(max(round(args.seconds * FS_HZ / SAMPLES), 1)):
    t = seq * SAMPLES / FS_HZ
    time.sleep(max(started + t + SAMPLES / FS_HZ - time.time(), 0))
    packet = {"t": started + t, "fs": FS_HZ, "seq": seq, "acc": [read(t + i / FS_HZ) for i in range(SAMPLES)]}
    sent = client.publish(f"kinelive/in/{args.sensor}/raw", json.dumps(packet), qos=1)
sent.wait_for_publish(30)
client.disconnect()
