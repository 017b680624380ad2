"""Runs the code of a commit, or of the working tree, in processes of its own."""

import json
import os
import pickle
import subprocess
import sys
import tempfile
from base64 import b64decode
from pathlib import Path

from mcap.reader import make_reader

from tests.releases.agreement import read
from tests.servers import KINELIVE, Device, Server, until

ROOT = Path(__file__).resolve().parents[2]
FIRST_RELEASE = "88ff440"
RESULTS = ("epoch", "window", "step", "alert", "span", "stage", "marker")
_LAST_MARKER, _LAST_TARGET_MIN = "The end", 31


def resolve(commit):
    """The commit's full name, or `None` if this copy of the project lacks it."""
    ask = ["git", "-C", ROOT, "rev-parse", "--verify", "--quiet", f"{commit}^{{commit}}"]
    try:
        return subprocess.run(ask, capture_output=True, text=True).stdout.strip() or None
    except FileNotFoundError:
        return None


def unpack(commit, folder):
    folder.mkdir(parents=True, exist_ok=True)
    archive = subprocess.run(["git", "-C", ROOT, "archive", commit], stdout=subprocess.PIPE, check=True)
    subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
    return folder


def messages(recording):
    """The text of each message by its topic, as the `mcap` library alone reads them."""
    found = {}
    with recording.open("rb") as file:
        for _, channel, message in make_reader(file).iter_messages(log_time_order=False):
            found.setdefault(channel.topic, []).append(message.data)
    return found


def packets(recording, track):
    """The `raw` messages that a track's sensor sent."""
    raw = (each for each in map(json.loads, messages(recording)[f"/{track}/input"]) if each["kind"] == "raw")
    return [each["text"].encode() if "text" in each else b64decode(each["base64"]) for each in raw]


def said(kind, /, **content):
    return kind, json.dumps(content).encode()


class Version:
    """The code in the folder `root`."""

    def __init__(self, root):
        self.root, self._process = root, None
        self.environment = {"PYTHONPATH": str(root), "OMP_NUM_THREADS": "1", "COLUMNS": "1000"}
        self.program = ("env", *(f"{name}={value}" for name, value in self.environment.items()), *KINELIVE)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        if self._process is not None:
            with self._process:
                self._process.kill()
            self._process = None

    def call(self, name, /, *args, **options):
        """The result of a function of `programs.py` or `makers.py`, named as in "programs.analyze"."""
        if self._process is None:
            self._process = subprocess.Popen(
                [sys.executable, Path(__file__).with_name("programs.py")],
                env=os.environ | self.environment,
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
            )
        try:
            pickle.dump((name, args, options), self._process.stdin)
            self._process.stdin.flush()
            result, failure = pickle.load(self._process.stdout)
        except BaseException:  # or else the next call would get this one's answer
            self.__exit__()
            raise
        assert failure is None, f"{name} failed under {self.root}:\n{failure}"
        return result

    def run(self, *args):
        """The output of a `kinelive` command, which must succeed."""
        code, output = self.call("programs.command", *args)
        assert code == 0, f"{args} ended with {code} under {self.root}:\n{output}"
        return output

    def written(self, *args, may_refuse=False):
        """What a command writes into the folder that it gets as `--out`, or the exit code of a refusal."""
        with tempfile.TemporaryDirectory() as folder:
            args = (*args, "--out", out := Path(folder, "out"))
            if not may_refuse:
                self.run(*args)
            elif code := self.call("programs.command", *args)[0]:
                return code
            return read(out)

    def server(self, folder, *flags):
        return Server(folder, program=self.program, flags=flags)

    def script(self, *args, folder=None):
        """What a Python program prints, which must succeed."""
        command, environment = [sys.executable, *map(str, args)], os.environ | self.environment
        done = subprocess.run(command, capture_output=True, text=True, cwd=folder, env=environment)
        assert done.returncode == 0, done.stderr
        return done.stdout


def published(server, sensor, send, login=None):
    """Every result on MQTT and the status that follow from `send(device)`.

    A sensor's messages are taken in order, so a last marker and a last setting show that all are through.
    """
    with Device(server.mqtt_port, login=login) as device:
        send(device)
        device.send(sensor, "config", {"target_min": _LAST_TARGET_MIN})
        device.send(sensor, "marker", {"text": _LAST_MARKER})
        rows = {kind: device.received[f"kinelive/out/{sensor}/{kind}"] for kind in RESULTS}
        until(lambda: any(marker["text"] == _LAST_MARKER for marker in rows["marker"]), 240)
    return rows | {"status": server.wait_for(sensor, target_min=_LAST_TARGET_MIN)}
