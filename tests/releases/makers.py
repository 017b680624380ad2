"""Makes what the first release makes only from its pages.

THIS FILE RUNS ONLY UNDER THE CODE OF 88ff440. Its imports name that commit's modules, and never follow a
renaming in the working tree.
"""

# isort: skip_file
import asyncio

from dashboard.views.targets import Targets
from ingest import protocol
from ingest.block import Block
from ingest.entry import Entry
from recordings import build, jobs
from recordings.format import About
from recordings.service import requests
from simulators.faults import Wire
from simulators.sensor import Sensor
from simulators.wearer import Wearer
from tests import servers

NOON = 1_766_232_000.0


def imported(path, source, settings, **overrides):
    """A recording of a file, as an upload gives."""
    asyncio.run(jobs.run(jobs.Import(str(path), str(source), path.stem, overrides, settings, NOON)))


def recorded(path, fs_hz, **sensors):
    """A recording. An item is settings, a message's kind and payload, or the arrays `acc`, `gyr`, `mag`."""

    def timed(items):
        sent = 0
        for item in items:
            if isinstance(item, list):
                item, sent = Block(sent / fs_hz, fs_hz, *item), sent + len(item[0])
            yield item

    build.build(path, About(name=path.stem, started_at=NOON), {k: timed(v) for k, v in sensors.items()})


def simulated(script, site, fs_hz, seed=0):
    return Wearer(script, seed=seed).record(Sensor(site, fs_hz, (10, 30, -15), 0.005)).round(4)


def faulty(path, app, faults, script="walk 20, run 40"):
    """A recording of a simulated app, whose messages arrive when the faults make them."""
    wire, acc = Wire.parse(app, [faults]), simulated(script, "lumbar", 50)
    size = round(wire.packet_s * 50)
    blocks = (Block(start / 50, 50, acc[start : start + size]) for start in range(0, len(acc), size))
    messages = wire.messages("phone", [{"site": "lumbar"}, *blocks], NOON)
    entries = [Entry(0, round(NOON + each.at_s, 6), "phone", each.kind, each.payload) for each in messages]
    entries.append(Entry(0, entries[-1].logged_at + 10, "phone", "_flush", b""))
    build.write(path, About(name=path.stem, started_at=NOON), [entries])


def tell(folder, request, *args, **options):
    """Presses a button of the recorder, in the running server that has this folder."""
    return servers.tell(servers.Server(folder), getattr(requests, request)(*args, **options))


def run_protocol(folder, recording, file):
    found = protocol.load(str(file))
    tell(folder, "Run", recording, found.name, found.stages, countdown_s=0, anyway=True)


def set_targets(data_folder, person, **bands):
    Targets(data_folder / "targets.json").set(person, bands)
