"""Writes a known walk as lab systems and apps export it, after their real files and documentation."""

import io
from datetime import timedelta

import numpy as np
import xlwt

from tests.ingest.files.writers import START, G

UNIX = 1_772_618_400
TRIGNO_HZ, EMG_HZ = 2 / 0.0135, 17 / 0.0135


def walk(t_s):
    turn = 2 * np.pi * np.asarray(t_s)
    return np.c_[0.1 * np.sin(turn), 1 + 0.35 * np.sin(2 * turn), 0.15 * np.cos(2 * turn)]


def clock(fs_hz, seconds=4):
    return np.arange(round(fs_hz * seconds)) / fs_hz


def side_by_side(columns, mark=",", pad=""):
    """Columns of different lengths, each from the top."""
    rows = range(max(map(len, columns)))
    return "".join(mark.join(f"{c[i]:.7g}" if i < len(c) else pad for c in columns) + "\n" for i in rows)


def channels(gyro_hz=TRIGNO_HZ, seconds=4):
    """A Trigno sensor's: the name, unit, rate and values of each."""
    acc = walk(clock(TRIGNO_HZ, seconds))
    yield "EMG 1", "mV", EMG_HZ, 0.01 * np.sin(977 * clock(EMG_HZ, seconds))
    yield from ((f"ACC {axis}", "G", TRIGNO_HZ, acc[:, at]) for at, axis in enumerate("XYZ"))
    yield from ((f"GYRO {axis}", "deg/s", gyro_hz, 90 + 0 * clock(gyro_hz, seconds)) for axis in "XYZ")


def emgworks(sensors=1, pad="", title=False, **how):
    own = [
        (f"Avanti sensor {n}: {c[0].replace(' ', '.')} {n}", *c[2:])
        for n in range(1, sensors + 1)
        for c in channels(**how)
    ]
    labels = [
        f"Label: {name} Sampling frequency: {hz:e} Number of points: {len(v)} X start: 0\n"
        for name, hz, v in own
    ]
    columns = [column for _, hz, values in own for column in (np.arange(len(values)) / hz, values)]
    header = ",".join(f'X[s],"{name}"' for name, _, _ in own) + "\n"
    return "".join(labels) * title + header + side_by_side(columns, pad=pad)


def discover(version, sensors=("Hip (7501)",), **how):
    """Version 1.4 has rounded rates in its headings, 1.7 a row of rates, and 2 also times and markers."""
    rows, columns = [[] for _ in range(5)], []
    for sensor in sensors:
        for at, (name, unit, hz, values) in enumerate(channels(**how)):
            first = ["", ""] if at else [sensor, "sensor mode: 65"]
            heading = f"{name} ({hz:.0f}Hz)" if version == 1.4 else f"{name} ({unit})"
            own = [[*first, heading, f"{hz:.4f} Hz", f"{1 / hz:.6f} s"]]
            if version == 2:
                own = [[*first, f"{name} Time Series (s)", "", ""], ["", "", *own[0][2:]]]
            columns += [np.arange(len(values)) / hz, values][-len(own) :]
            rows = [row + list(more) for row, more in zip(rows, zip(*own, strict=True), strict=True)]
    title = f"Application:, Trigno Discover ({version}.0)\nDate/Time:, 3/14/2026 5:23:09 PM\n"
    title += "Collection Length (seconds):, 4\n"
    head = "\n".join(", ".join(row).rstrip(", ") for row in rows[: {1.4: 3, 1.7: 4, 2: 5}[version]])
    body = side_by_side(columns, ", ")
    if version == 2:
        head, body = head + ", , Type, Name, Time (s)", body.replace("\n", ", , General, Go, 1.5\n", 1)
    return f"{title}{head}\n{body}"


def nexus(fs_hz=225, seconds=4, events=1):
    t_s = clock(fs_hz, seconds)
    outputs = [
        ("Plate - CoP", "mm", 300 + 0 * walk(t_s)),
        ("Tibia - accel", "mm/s²", 1000 * G * walk(t_s)),
        ("Tibia - gyro", "deg/s", 90 + 0 * walk(t_s)),
        ("Tibia - HighG", "mm/s²", 1000 * G * walk(t_s).round(1)),
    ]
    frames = np.divmod(np.arange(len(t_s)) + 300, 3)
    return (
        "\ufeffEvents\n75\nSubject,Context,Name,Time (s),Description\n"
        + "Bo,Left,Foot Strike,1.2,\n" * events
        + f"\nDevices\n{fs_hz}\n,,{''.join(f'{name},,,' for name, _, _ in outputs)}\n"
        + f"Frame,Sub Frame{',x,y,z' * 4}\n,{''.join(f',{unit}' * 3 for _, unit, _ in outputs)}\n"
        + side_by_side([*frames, *(column for _, _, values in outputs for column in values.T)])
        + "\nTrajectories\n75\n,,Bo:LASI,,,Bo:RASI,,,\nFrame,Sub Frame,X,Y,Z,X,Y,Z\n,,mm,mm,mm,mm,mm,mm\n"
        + "100,0,10,20,900,10,220,900\n" * 30
    )


def capture_u(fs_hz=1125, seconds=2, high_g=False):
    t_s = clock(fs_hz, seconds)
    names = [f"{a}_m/s/s" for a in ("ax", "ay", "az")] + [f"{g}_deg/s" for g in ("gx", "gy", "gz")]
    columns = [*(G * walk(t_s)).T, *[90 + 0 * t_s] * 3]
    if high_g:
        names, columns = (
            names + [f"highg_{name}" for name in names[:3]],
            [*columns, *(G * walk(t_s)).round().T],
        )
    rows = zip(t_s, side_by_side(columns).splitlines(), strict=True)
    lines = (f"{round((UNIX + t) * 1e6)},{t:.6f},{row}\n" for t, row in rows)
    return f"unix_timestamp_microsec,time_s,{','.join(names)}\n" + "".join(lines)


def empatica(start=f"{UNIX}.000000", seconds=8):
    counts = np.rint(64 * walk(clock(32, seconds)))
    return f"{start}, {start}, {start}\n32.000000, 32.000000, 32.000000\n" + side_by_side(counts.T)


def toolbox(fs_hz=50, seconds=6, stamp="{t:.6f}", nordic=False):
    """A row for each event of any sensor, with the others' last values, which start as zeros."""
    events = [
        (t, at) for at, hz in enumerate((fs_hz, 47, 100)) for t in clock(hz, seconds) + 0.004 * (2 - at)
    ]
    row, lines = np.zeros((3, 3)), []
    for t, sensor in sorted(events):
        row[sensor] = [walk([t - 0.008])[0], 3 * walk([t])[0] - [0, 3, 0.7], [np.pi / 2] * 3][sensor]
        at = START + timedelta(0, round(t, 3))
        time = stamp.format(t=t, at=at, ms=at.microsecond // 1000)
        lines.append(f"{time},{''.join(f'{value:.4f},' for value in row.ravel())}\n")
    text = "\ntime,gFx,gFy,gFz,ax,ay,az,wx,wy,wz,\n" + "".join(lines)
    return text.translate(str.maketrans(",.-", ";,−")) if nordic else text


def old_workbook(sheets):
    book = xlwt.Workbook()
    for name, rows in sheets.items():
        sheet = book.add_sheet(name)
        for line, row in enumerate(rows):
            for at, cell in enumerate(row):
                sheet.write(line, at, cell)
    book.save(content := io.BytesIO())
    return content.getvalue()


def phyphox_sheets(seconds=4):
    def sheet(name, unit, values):
        return [["Time (s)", *(f"{name} {axis} ({unit})" for axis in "xyz")], *np.c_[t_s, values].tolist()]

    t_s = clock(100, seconds)
    return {
        "Accelerometer": sheet("Acceleration", "m/s^2", G * walk(t_s)),
        "Gyroscope": sheet("Gyroscope", "rad/s", np.pi / 2 + 0 * walk(t_s)),
        "Linear Acceleration": sheet("Linear Acceleration", "m/s^2", G * (walk(t_s) - [0, 1, 0])),
        "Metadata Device": [["property", "value"], ["version", "1.1.16"], ["deviceModel", "A 1 2 3"]],
        "Metadata Time": [["event", "experiment time", "system time"], ["START", 0, UNIX + 0.25]],
    }
