"""Recognises the program that wrote a table, for what its headings omit. Each is listed in `DIALECTS`."""

import re
from dataclasses import dataclass
from datetime import UTC, datetime

from ingest.files.names import normalised
from ingest.files.samples import PLAIN, SENSOR_LOGGER
from ingest.files.scales import checked_unit
from ingest.files.tables import cells, dates
from ingest.files.tables.head import Head, states_start_and_rate
from ingest.handedness import Axes

_TRIGNO_FRAME_S = 0.0135  # each of its rates is a whole number of samples in this


@dataclass(frozen=True)
class Dialect:
    """What is known of one program's tables."""

    name: str = PLAIN
    names: list[str] | None = None  # in place of the header's
    fs_hz: float | None = None
    unit: str | None = None
    usual_unit: str = "g"
    gyro_unit: str | None = None
    time: str = ""  # the normalised heading of the best time column
    ticks_s: tuple[float, ...] = ()  # of that column, if they are unusual
    counter: str = ""  # the normalised heading of a column that counts samples
    start: datetime | None = None
    date_order: str = ""
    zeros_are_missing: bool = False
    brand: str | None = None
    rates_in_headings: bool = False  # each column runs at its own
    holds_values: bool = False  # a row is written for any sensor, and repeats the others' values
    true_times: bool = False
    refusal: str = ""  # why it is not read, unless the user names the columns
    axes: Axes | None = None
    mirrored_in_g: bool = False


def detect(head: Head) -> Dialect:
    keys = [normalised(name) for name in head.names]
    return next((dialect for known in DIALECTS if (dialect := known(head, keys))), Dialect())


def actilife(head: Head, keys: list[str]) -> Dialect | None:
    if not re.search(r"(created by|actigraph).{0,80}acti(life|graph)", head.title, re.IGNORECASE):
        return None
    written = re.search(r"date format ([dMy]+)\W+([dMy]+)\W+([dMy]+)", head.title)
    order = "".join(part[0] for part in written.groups()).lower() if written else ""
    date, time = (re.search(rf"Start {word}\W*(.*)", head.title) for word in ("Date", "Time"))
    # Before version 6.12 the axes were numbered, the first being the vertical one.
    axes = {"axis1": "Y (Axis1)", "axis2": "X (Axis2)", "axis3": "Z (Axis3)"}
    return Dialect(
        "ActiLife CSV",
        [axes.get(key, name) for key, name in zip(keys, head.names, strict=True)],
        _stated_rate(head, r"\bat"),
        unit="g",
        gyro_unit="deg/s",
        start=dates.to_datetime(f"{date[1]} {time[1]}", order) if date and time else None,
        date_order=order,
        zeros_are_missing=True,
    )


def geneactiv(head: Head, keys: list[str]) -> Dialect | None:
    if not re.search(r"Device Type\W+GENEA", head.title, re.IGNORECASE):
        return None
    rate = _stated_rate(head, "Measurement Frequency")
    return Dialect("GENEActiv CSV", fs_hz=rate, unit="g", brand="GENEActiv")


def axivity(head: Head, keys: list[str]) -> Dialect | None:
    if keys[:2] == ["time", "accel_x_g"]:
        return Dialect("Axivity CSV")
    stamp = r".{6,20}\d:\d\d:\d\d[.,]\d{3}|1\d{9}[.,]\d{4}"
    if keys or not re.fullmatch(stamp, head.rows[0][0]) or (width := cells.width(head.rows[0])) not in (4, 7):
        return None
    # Light, temperature and battery can stand where the gyroscope does, but they do not go negative.
    gyroscope = width == 7 and (head.numbers([4, 5, 6]) < 0).any()
    more = ["Gyro X", "Gyro Y", "Gyro Z"] if gyroscope else [""] * (width - 4)
    return Dialect("Axivity CSV", ["Time", "X", "Y", "Z", *more], gyro_unit="deg/s")


def sensor_logger(head: Head, keys: list[str]) -> Dialect | None:
    if not {"time", "seconds_elapsed"} <= set(keys):
        return None
    other = re.search(r"gyroscope|magnetometer|gravity", head.file.lower())
    wrong = "x" in keys and not re.search("acc|with|no.?grav", head.file.lower())
    # Headphones give gravity in one unit and acceleration in either, so the two cannot be added.
    names = [n if "gravity" not in n or "devicelocation" not in keys else "" for n in head.names]
    return Dialect(
        SENSOR_LOGGER,
        names,
        usual_unit="m/s2",
        gyro_unit="rad/s",
        time="seconds_elapsed",
        true_times=True,
        refusal=f"by its name it holds the {other[0]} alone: give the whole zip" if other and wrong else "",
        axes="right_handed" if "totalacc" in head.file.lower() else "unknown",  # only Android has that file
        mirrored_in_g=bool(re.search("uncalibrated|wrist", head.file.lower())),  # iOS changes both or neither
    )


def phyphox(head: Head, keys: list[str]) -> Dialect | None:
    axis = r"((linear_)?acceleration_|gyroscope_|gravity_|magnetic_field_)?x_(m_s_2|rad_s|μt)"
    if "time_s" not in keys or not any(re.fullmatch(axis, key) for key in keys):
        return None
    return Dialect("phyphox", true_times=True)


def polar(head: Head, keys: list[str]) -> Dialect | None:
    if not {"phone_timestamp", "sensor_timestamp_ns"} <= set(keys):
        return None
    gauss = "it holds the magnetometer: give the file that ends in ACC.txt" if "X [G]" in head.names else ""
    return Dialect("Polar Sensor Logger", time="sensor_timestamp_ns", refusal=gauss)


def apdm(head: Head, keys: list[str]) -> Dialect | None:
    if any(name.lower().endswith("/acceleration/x") for name in head.names):
        rate = _stated_rate(head, "Sample Rate")
        return Dialect("APDM", fs_hz=rate, usual_unit="m/s2", gyro_unit="rad/s")
    rows = [row + [""] * len(keys) for row in head.above if any(row)]
    at = next((i for i, row in enumerate(rows[:-2]) if row[0].lower().startswith("format=")), None)
    if at is None:
        return None
    # Three rows: each sensor's number and site, each group of columns, and the axes.
    sensors, groups, names, sensor, group = rows[at], rows[at + 1], [], "", ""
    for index, axis in enumerate(head.names):
        if groups[index].lower() == "accelerometer":
            sensor = " ".join(filter(None, sensors[index : index + 4]))
        group = groups[index] or group
        names.append(f"{sensor} {group} {axis}".strip())
    return Dialect("APDM", names, unit="m/s2", gyro_unit="rad/s")


def xsens(head: Head, keys: list[str]) -> Dialect | None:
    counter = next((key for key in keys if re.fullmatch("(packet_?)?counter", key)), "")
    fine = next((key for key in keys if key.replace("_", "") == "sampletimefine"), "")
    rate = _stated_rate(head, r"(?:Update|Sample|Output) ?Rate")
    if not ("packetcounter" in keys or fine or (counter and rate and "acc_x" in keys)):
        return None
    dot = re.search(r"DeviceTag|\bDOT\b", head.title) or "euler_x" in keys
    manager = re.search(r"Update Rate|Sample rate|MT Manager|DeviceId", head.title)
    return Dialect(
        "Xsens",
        fs_hz=rate,
        usual_unit="m/s2",
        gyro_unit="deg/s" if dot else "rad/s" if manager else None,
        time=fine or "sampletimefine",
        ticks_s=(1e-6,) if dot else (1e-4, 1e-6),
        counter=counter,
        zeros_are_missing=True,  # a DOT starts with such a row
    )


def mhealth(head: Head, keys: list[str]) -> Dialect | None:
    return Dialect("mHealth") if {"header_time_stamp", "header_timestamp"} & set(keys) else None


def empatica(head: Head, keys: list[str]) -> Dialect | None:
    rows = [row for row in head.above if any(row)][-2:]
    if keys or len(rows) < 2 or not states_start_and_rate(*rows):
        return None
    unix_s = cells.number(rows[0][0])
    start = datetime.fromtimestamp(unix_s, UTC) if unix_s else dates.to_datetime(rows[0][0])
    start = start and start.replace(tzinfo=start.tzinfo or UTC)
    return Dialect("Empatica E4", fs_hz=cells.number(rows[1][0]), unit=checked_unit(64), start=start)


def trigno_discover(head: Head, keys: list[str]) -> Dialect | None:
    rows = [row for row in head.above if any(row)]
    modes = next((i for i, row in enumerate(rows) if i and row[0].lower().startswith("sensor mode")), None)
    if modes is None or not keys:
        return None

    def exact(rate: re.Match[str]) -> str:  # version 1.4 rounds them
        hz = round(int(rate[1]) * _TRIGNO_FRAME_S) / _TRIGNO_FRAME_S
        return f"({hz:.4f} Hz)" if abs(hz - int(rate[1])) < 1 else rate[0]

    names = [
        re.sub(r"(?i)\((\d{1,5}) ?Hz\)", exact, name) for name in _in_groups(rows[modes - 1], head.names)
    ]
    names += [""] * (max(map(len, [*rows, *head.rows])) - len(names))  # markers are listed beside the samples
    written = re.search(r"Date/Time\W*(.*)", head.title)
    start = written and dates.to_datetime(written[1])
    return Dialect(
        "Delsys Trigno Discover",
        names,
        gyro_unit="deg/s",
        start=start,
        zeros_are_missing=True,
        rates_in_headings=True,
    )


def emgworks(head: Head, keys: list[str]) -> Dialect | None:
    if not any(re.fullmatch(r"x_s(_\d+)?", key) for key in keys):
        return None
    return Dialect("Delsys EMGworks", gyro_unit="deg/s", zeros_are_missing=True)


def vicon(head: Head, keys: list[str]) -> Dialect | None:
    """Above the header stand the rate, and then each device's name and output."""
    rows = [row for row in head.above if any(row)]
    if keys[:2] != ["frame", "sub_frame"] or (at := rows.index(head.names)) < 2:
        return None
    names = _in_groups(rows[at - 1], head.names)
    for index, unit in enumerate(head.units):  # a centre of pressure has an x, y and z too
        names[index] += " position" * (unit.strip() in ("mm", "m"))
    return Dialect("Vicon Nexus", names, cells.number(rows[at - 2][0]) or None, zeros_are_missing=True)


def capture_u(head: Head, keys: list[str]) -> Dialect | None:
    return Dialect("Vicon Capture.U", time="time_s") if any("ax_m_s_s" in key for key in keys) else None


def physics_toolbox(head: Head, keys: list[str]) -> Dialect | None:
    starts = [key.replace("g_f", "gf").partition("_")[0] for key in keys]
    if starts[1:5] == ["ax", "ay", "az", "at"]:  # its linear accelerometer, which must not pass for g
        return Dialect("Physics Toolbox", unit="m/s2", true_times=True, holds_values=True, axes="unknown")
    if not {"gfx", "gfy", "gfz"} <= set(starts):
        return None
    names = [
        f"linear acceleration {n}" if key in ("ax", "ay", "az") else n
        for key, n in zip(starts, head.names, strict=True)
    ]
    # Its files do not say whether they come from iOS.
    return Dialect(
        "Physics Toolbox", names, gyro_unit="rad/s", true_times=True, holds_values=True, axes="unknown"
    )


def _in_groups(groups: list[str], names: list[str]) -> list[str]:
    """Each name after that of its group, which a row above gives only at the group's first column."""
    named, last = [], ""
    for name, group in zip(names, groups + [""] * len(names), strict=False):
        last = group or last
        named.append(name and f"{last} {name}".strip())
    return named


def _stated_rate(head: Head, label: str) -> float | None:
    found = re.search(rf"{label}\W{{1,9}}(\d{{1,5}}(?:[.,]\d{{1,9}})?)\W*Hz", head.title, re.IGNORECASE)
    return (cells.number(found[1]) or None) if found else None


DIALECTS = (
    actilife,
    geneactiv,
    empatica,
    axivity,
    sensor_logger,
    phyphox,
    polar,
    apdm,
    xsens,
    mhealth,
    trigno_discover,
    emgworks,
    vicon,
    capture_u,
    physics_toolbox,
)
