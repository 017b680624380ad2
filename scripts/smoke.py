"""Use Kinelive once from end to end, in the Python that runs this, on any system. It needs no dev tools.

Its folders and files have names that no single code page holds.
"""

import csv
import json
import os
import subprocess
import sys
import tempfile
import urllib.request
from pathlib import Path
from urllib.error import HTTPError

import numpy as np
import psutil
from environment import ROOT

sys.path.insert(0, str(ROOT))

from ingest.transport import refusals
from recordings import jobs
from recordings.recorder import requests
from recordings.storage.reader import Recording
from recordings.storage.store import Store
from tests.servers import KINELIVE, Device, Server, answer, gone, listening, run_loop, tell, until

NAME, PERSON = "Müller", "Zoë Łoś 走"
# 0.5 g at 2 Hz on top of gravity. The positive half of a sine averages its amplitude over π.
ACC = np.outer(1 + 0.5 * np.sin(2 * np.pi * 2 * np.arange(2000) / 100), [0, 0, 1])
ENMO_MG, MAD_MG = 500 / np.pi, 1000 / np.pi
PATIENCE_S = 300


def kinelive(*args: object, code: int = 0) -> str:
    done = subprocess.run([*KINELIVE, *map(str, args)], stdin=subprocess.DEVNULL, capture_output=True)
    assert done.returncode == code, done.stderr.decode(errors="replace")
    return (done.stdout + done.stderr).decode("utf-8")


def check_epochs(text: str) -> list[dict[str, str]]:
    rows = list(csv.DictReader(text.splitlines()))
    assert len(rows) == 4, rows
    assert all(abs(float(row["mad_mg"]) - MAD_MG) < 1 for row in rows), rows
    assert all(abs(float(row["enmo_mg"]) - ENMO_MG) < 1 for row in rows), rows
    return rows


def fetch(server: Server, path: str, body: bytes | None = None) -> tuple[int, bytes]:
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    try:
        with direct.open(server.url + path, body, PATIENCE_S) as reply:
            return reply.status, reply.read()
    except HTTPError as error:
        return error.code, error.read()


def order(server: Server, what: str, *confirmed: str) -> int:
    return fetch(server, "/control", json.dumps({"order": what, "confirmed": confirmed}).encode())[0]


def start(server: Server) -> None:
    server.launch()
    until(lambda: server.process.poll() is not None or server.healthy(), PATIENCE_S, 0.5)
    assert server.process.poll() is None
    answer(server, requests.ask, requests.State())


def broker_of(server: Server) -> psutil.Process:
    """By its log, since Wine does not tell the names of processes."""
    return psutil.Process(int(refusals.last_lines(server.folder / "data")[-1][1:].partition("]")[0]))


def has_ended(process: psutil.Process) -> bool:
    return not process.is_running() if os.name == "nt" else bool(gone(process))


def until_ended(server: Server, processes: list[psutil.Process]) -> None:
    until(lambda: all(map(has_ended, processes)), every_s=0.5)
    assert not listening(server.port)
    assert not listening(server.mqtt_port)


def analyze(folder: Path) -> None:
    path, head = folder / f"{NAME}.csv", "acc_x,acc_y,acc_z,gyr_x,gyr_y,gyr_z"
    np.savetxt(path, np.hstack([ACC, 0 * ACC]), delimiter=",", header=head, comments="")
    kinelive("analyze", path, "--fs", 100, "--unit", "g", "--out", folder / "out")
    check_epochs((folder / "out" / "epochs.csv").read_text(encoding="utf-8"))
    assert NAME in str(json.loads((folder / "out" / "summary.json").read_bytes())["source"])
    assert PERSON in kinelive("analyze", folder / f"{PERSON}.csv", "--out", folder / "out", code=1)


def use(server: Server) -> None:
    store = Store(server.folder / "data" / "recordings")
    print("serve, stream, record", flush=True)
    start(server)
    assert b"Kinelive" in server.read("/")
    with Device(server.mqtt_port) as device:
        device.send("belt", "config", {"person": PERSON})
        device.stream("belt", ACC[:1000])
        assert abs(device.results("belt", "epoch", 1)[0]["mad_mg"] - MAD_MG) < 1
    server.wait_for("belt", samples=1000)
    recording = tell(server, requests.Start(NAME, sensors=("belt",)))

    print("kill the parent, restart", flush=True)
    processes = server.children()
    assert broker_of(server) in processes
    server.process.kill()
    until_ended(server, processes)
    start(server)
    with Device(server.mqtt_port) as device:
        device.stream("belt", ACC[1000:], t0=10.0)
    server.wait_for("belt", samples=2000)

    print("kill the broker's role", flush=True)
    broker = broker_of(server)
    broker.parent().kill()
    until(lambda: has_ended(broker))
    until(server.healthy, PATIENCE_S, 0.5)

    print("stop, export", flush=True)
    tell(server, requests.Stop(recording))
    path = until(lambda: store.find() and store.path(recording), PATIENCE_S)
    kinelive("export", path, "--out", server.folder / PERSON, "--format", "csv")
    rows = check_epochs(next((server.folder / PERSON).glob("*epochs.csv")).read_text(encoding="utf-8"))
    assert rows[0]["person"] == PERSON
    status, table = fetch(server, f"/recordings/{recording}/epochs.csv")
    assert status == 200, table
    assert check_epochs(table.decode()) == rows

    print("rename and delete a recording that is open", flush=True)
    with Recording(path) as opened:
        run_loop(jobs.run(jobs.Describe(str(path), PERSON, "")), subprocesses=True)
        assert [each.about.name for each in store.find()] == [PERSON]
        assert opened.about.name == NAME
        assert list(opened.messages())
    with Recording(path):
        store.delete(recording)
    assert not store.find()

    print("quit while recording", flush=True)
    recording, processes = tell(server, requests.Start(NAME, sensors=("belt",))), server.children()
    assert (order(server, "quit"), order(server, "quit", recording)) == (409, 200)
    assert server.process.wait(60) == 0
    until_ended(server, processes)
    assert [each.duration_s for each in store.find()] == [20]
    assert "Traceback" not in server.output()


def main() -> None:
    print(sys.version, sys.platform, "\nanalyze", flush=True)
    with tempfile.TemporaryDirectory(suffix=f" {PERSON}", ignore_cleanup_errors=True) as folder:
        analyze(Path(folder))
        server = Server(Path(folder, "server"))
        try:
            use(server)
        except BaseException:
            print(ascii(server.output()).replace("\\n", "\n"), file=sys.stderr)
            raise
        finally:
            server.process.kill()
    print("All is well.")


if __name__ == "__main__":
    main()
