"""What a user does in each app to reach a server. All text is plain, and needs escaping on a page."""

import base64
from dataclasses import dataclass, field
from xml.sax.saxutils import quoteattr

import msgspec
import zstandard

from ingest import topics

_PHYPHOX_CHANNELS = {"accelerometer": "acc", "gyroscope": "gyr"}
_BY_BLUETOOTH = "Near this computer it needs no app: press Scan for Bluetooth devices."
MOSQUITTO = "listener 1883\nallow_anonymous true\nmax_queued_messages 100000\npersistence true"
"""Mosquitto 2 hears only its own machine without a listener, and with one it refuses anonymous clients."""


@dataclass(frozen=True, kw_only=True)
class Target:
    """A server as a phone sees it. The URLs are whole, with any credential and sensor name in them."""

    host: str
    mqtt_port: int
    push_url: str = field(repr=False)  # takes HTTP pushes
    experiment_url: str = field(repr=False)  # serves `phyphox_experiment`
    phone_url: str = field(repr=False)  # opens the phone page
    user: str | None = None
    password: str | None = field(default=None, repr=False)
    tls: bool = False
    sensor: str | None = None  # without one, each device goes by its own id


@dataclass(frozen=True, kw_only=True)
class Guide:
    key: str
    name: str
    steps: list[str]
    dropout: str  # what the app does when the connection fails, by its own manual or source
    fields: list[tuple[str, str]] = field(repr=False)  # what to type, by the app's label
    link: str | None = field(default=None, repr=False)  # sets the app up, as a QR code or a deep link
    note: str | None = None


def guides(target: Target) -> list[Guide]:
    """One guide per app, the easiest first."""
    every = (_phone_page, _sensor_logger, _phyphox, _polar, _movesense, _sensorspot, _board)
    return [guide(target) for guide in every]


def phyphox_experiment(target: Target) -> bytes:
    """A `.phyphox` file. It pushes over HTTP, since older versions cannot log in to a broker without TLS."""
    buffers = [f"{short}_{part}" for short in _PHYPHOX_CHANNELS.values() for part in "txyz"]
    containers = "".join(f'<container size="0">{name}</container>' for name in buffers)
    sensors = "".join(
        f'<sensor type="{kind}" rate="100" ignoreUnavailable="true">'
        + "".join(f'<output component="{part}">{short}_{part}</output>' for part in "txyz")
        + "</sensor>"
        for kind, short in _PHYPHOX_CHANNELS.items()
    )
    sends = "".join(f'<send id="{name}" keep="false">{name}</send>' for name in buffers)
    address = quoteattr(target.push_url)
    about = quoteattr("/".join(target.push_url.split("/")[:3]))
    return f"""<?xml version="1.0" encoding="UTF-8"?>
<phyphox version="1.17">
<title>Kinelive</title>
<category>Kinelive</category>
<description>Sends acceleration and rotation to your own Kinelive server, and nowhere else.</description>
<data-containers>{containers}</data-containers>
<input>{sensors}</input>
<network>
<connection id="kinelive" service="http/post" address={address} privacy={about} conversion="none"
 autoConnect="true" interval="0.5">{sends}<send id="phyphox" type="meta">uniqueID</send>
<send id="phyphox_version" type="meta">version</send></connection>
</network>
<views><view label="Kinelive">
<info label="Press play, and keep the screen on."/>
<value label="Sent for" unit="s" precision="0"><input>acc_t</input></value>
</view></views>
</phyphox>
""".encode()


def _login(target: Target) -> list[tuple[str, str]]:
    rows = [("Broker", target.host), ("Port", str(target.mqtt_port)), ("TLS", "on" if target.tls else "off")]
    return rows + ([("Username", target.user), ("Password", target.password or "")] if target.user else [])


def _phone_page(target: Target) -> Guide:
    return Guide(
        key="phone",
        name="A phone, no app",
        steps=[
            "Join the same network as this computer, and scan the code with the phone's camera.",
            "Enter a name and where the phone is worn, and tap Start. An iPhone asks for motion: allow it.",
            "Put the phone in a belt on the lower back, with the page in front and the screen on.",
        ],
        dropout="The phone keeps up to an hour, and sends it when the network is back. "
        "While it is locked or shows another app it measures nothing, which stays a gap.",
        fields=[("Link", target.phone_url)],
        link=target.phone_url,
        note="The code lets a phone send its own motion, and nothing else. A whole group can scan it.",
    )


def _sensor_logger(target: Target) -> Guide:
    motion = {name: {"enabled": True, "speed": 10} for name in ("Accelerometer", "Gravity", "Gyroscope")}
    config = {"sensorState": motion, "http": {"enabled": True, "url": target.push_url, "batchPeriod": 1000}}
    code = base64.b64encode(zstandard.compress(msgspec.json.encode(config))).decode()
    topic = "sensor-logger" + (f"/{target.sensor}" if target.sensor else "")
    return Guide(
        key="sensor-logger",
        name="Sensor Logger",
        steps=[
            "Install Sensor Logger (iOS or Android), and join the same network as this computer.",
            "Scan the code with the phone's camera and accept the settings. It replaces the app's own.",
            "Or by hand: switch on Accelerometer and Gravity at 100 Hz. Under Settings, Data Streaming, "
            "switch on HTTP Push and enter the Push URL.",
            "Press Start Recording, and put the phone in a belt on the lower back.",
        ],
        dropout="The app never sends again what did not arrive, so that time stays a gap. "
        "It also records on the phone: export that as zipped CSV, and upload it under Recordings.",
        fields=[("Push URL", target.push_url), *_login(target), ("Connection type", "TCP"), ("Topic", topic)],
        link=f"sensorlogger://config/{code}",
        note="The Push URL is all that HTTP needs. The other values are for MQTT: use one, not both. "
        "If the app offers MQTT only over WebSocket, use HTTP.",
    )


def _phyphox(target: Target) -> Guide:
    return Guide(
        key="phyphox",
        name="phyphox",
        steps=[
            "Install phyphox (iOS or Android), and join the same network as this computer.",
            "In phyphox, press + and add an experiment from a QR code. Scan this one.",
            "Accept the notice about sending data, and press play.",
            "Put the phone in a belt on the lower back. phyphox stops when the screen goes off.",
        ],
        dropout="phyphox goes on by itself, but never sends again what did not arrive, which stays a gap.",
        fields=[("Experiment", target.experiment_url)],
        note="On iOS and Android, the sensor's name is an id that phyphox makes from the phone and this "
        "address. If the address or the password changes, scan again: the phone is then a new sensor.",
        link="phyphox://" + target.experiment_url.partition("://")[2],
    )


def _polar(target: Target) -> Guide:
    return Guide(
        key="polar",
        name="Polar H10 or Verity Sense",
        steps=[
            "Install Polar Recorder on a phone, and connect the sensor in it.",
            "Choose ACC at 50 Hz or more, with a range of 8 g: 2 g clips in running.",
            "Switch on MQTT with these values, and start recording.",
            "The sensor appears under its Polar id. For an H10, set the site to chest.",
        ],
        dropout="Polar Recorder neither reconnects nor sends again, also after a restart of Kinelive. "
        "Stop its recording, and start a new one.",
        note=_BY_BLUETOOTH,
        fields=[*_login(target), ("Topic prefix", "polar_recorder")],
    )


def _movesense(target: Target) -> Guide:
    return Guide(
        key="movesense",
        name="Movesense",
        steps=[
            "In your gateway or app, subscribe to /Meas/Acc/104 or /Meas/IMU6/104.",
            "Publish each notification's JSON as it is, with these values.",
        ],
        dropout="Unless your gateway or app reconnects and sends again, that time stays a gap.",
        fields=[*_login(target), ("Topic", f"movesense/{target.sensor or 'movesense'}")],
        note=f"Give each sensor a topic of its own: the last part is its name. {_BY_BLUETOOTH}",
    )


def _sensorspot(target: Target) -> Guide:
    return Guide(
        key="sensorspot",
        name="SensorSpot",
        steps=[
            "Run Mosquitto as below, and start Kinelive with --broker: the app speaks only MQTT 5.",
            "Enter these values in SensorSpot (Android), and set the sampling period to 10000 µs.",
            "Select the accelerometer, not linear acceleration. Leave dedicated topics off, and connect.",
        ],
        dropout="SensorSpot neither reconnects nor sends again. Connect again in the app.",
        fields=[*_login(target), ("Topic", "android/sensor")],
        note="Its messages do not say which phone they are from, so only one phone can use this topic.",
    )


def _board(target: Target) -> Guide:
    return Guide(
        key="board",
        name="Your own board or program",
        steps=[
            "Connect with MQTT 3.1.1 and these values. Keep dots and spaces out of the client id.",
            'Publish about ten packets a second, such as {"t": 12.3, "fs": 100, "acc": [[0, 0, 1], …]}.',
            'Flat JSON such as {"ax": 0.1, "ay": 0.2, "az": 9.8, "millis": 12300} works too.',
        ],
        dropout="To lose nothing, number the packets with seq, use QoS 1, reconnect and send them again.",
        fields=[*_login(target), ("Topic", topics.input_topic(target.sensor or "board", "raw"))],
        note="For other JSON, the mapping setting says where the values are.",
    )
