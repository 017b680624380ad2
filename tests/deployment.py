"""Runs the commands of docker-compose.yml as processes, each service on a loopback address of its own."""

import base64
import os
import random
import re
import signal
import subprocess
from pathlib import Path

import yaml

from ingest.transport.broker import Nats
from tests import servers
from tests.servers import KINELIVE, Server

COMPOSE = Path(__file__).parents[1] / "docker-compose.yml"
PASSWORDS = {
    f"KINELIVE_{user}_PASSWORD": f"{user.lower()} p@ss/word" for user in ("NATS", "OPERATOR", "SENSOR")
}


class Deployment:
    def __init__(self, folder, only=None):
        self.folder, self.services = folder, yaml.safe_load(COMPOSE.read_text())["services"]
        self._first = only or [name for name, service in self.services.items() if "profiles" not in service]
        network = f"127.{random.SystemRandom().randint(1, 250)}.{os.getpid() % 250}"
        self.address = {name: f"{network}.{number}" for number, name in enumerate(self.services, 1)}
        self.url, self.processes = f"http://{self.address['dashboard']}:5006", {}

    def __enter__(self):
        for name in self._first:
            self.start(name)
        return self

    def __exit__(self, *_):
        for process in self.processes.values():
            process.terminate()
            process.send_signal(signal.SIGCONT)  # a test that failed may have left it stopped
        for process in self.processes.values():
            process.wait(30)
        assert "Traceback" not in self.output(), self.output()

    def start(self, name):
        service = self.services[name]
        volumes = {target: source for source, target in (v.split(":") for v in service.get("volumes", ()))}
        words = [str(self.folder / volumes[word]) if word in volumes else word for word in service["command"]]
        with (self.folder / "output").open("a") as output:
            options = {"env": self._environment(name), "stdout": output, "stderr": output}
            self.processes[name] = subprocess.Popen([*KINELIVE, *words], **options)

    def kill(self, name):
        self.processes[name].kill()
        self.processes.pop(name).wait()

    def is_well(self, name):
        kind, program, *words = self.services[name]["healthcheck"]["test"]
        assert (kind, program) == ("CMD", "kinelive")
        return (
            subprocess.run([*KINELIVE, *words], env=self._environment(name), capture_output=True).returncode
            == 0
        )

    def output(self):
        return (self.folder / "output").read_text()

    def get(self, path):
        login = base64.b64encode(f"operator:{PASSWORDS['KINELIVE_OPERATOR_PASSWORD']}".encode()).decode()
        return Server.get(self, path, Authorization=f"Basic {login}")

    read, sensors = Server.read, Server.sensors

    def ask(self, question, *args):
        host = next(self.address[name] for name in self.processes if name.startswith("nats"))
        return servers.ask(Nats(4222, PASSWORDS["KINELIVE_NATS_PASSWORD"], host), question, *args)

    def _environment(self, name):
        """What Docker would give it: its variables, its peers by name, an address and a /tmp of its own."""

        def resolved(text):
            text = re.sub(r"\b(nats\d):", lambda match: f"{self.address[match[1]]}:", text)
            return re.sub(r"\$\{(\w+):\?[^}]*\}", lambda match: PASSWORDS[match[1]], text)

        (own := self.folder / "tmp" / name).mkdir(parents=True, exist_ok=True)
        given = {key: resolved(value) for key, value in self.services[name]["environment"].items()}
        machine = {"KINELIVE_LISTEN": self.address[name], "TMPDIR": str(own), "XDG_DATA_HOME": str(own)}
        return os.environ | given | machine | {"OMP_NUM_THREADS": "1"}
