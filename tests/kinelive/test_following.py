"""`simulate --follow` against a real server."""

import subprocess

import psutil

from ingest.commands import StageCommand
from recordings.recorder import requests
from tests.servers import KINELIVE, Server, tell, until


def test_a_follower_does_the_stage_that_began_during_a_restart(tmp_path):
    stages = (StageCommand(name="Stand"), StageCommand(name="Run", speed_kmh=12))
    server = Server(tmp_path)
    flags = ("--broker", server.broker, "--sensor", "a", "--follow", "--script", "stand 60")
    simulator = None
    try:
        with server:
            simulator = psutil.Popen([*KINELIVE, "simulate", *flags], stdout=subprocess.DEVNULL)
            server.wait_for("a", live=True)
            recording = tell(server, requests.Start("Trial", sensors=("a",)))
            tell(server, requests.RunProtocol(recording, "P", stages, countdown_s=0, anyway=True))
            simulator.suspend()  # so that it is surely the last to be back
        with server:
            until(lambda: tell(server, requests.State())["open"][0]["protocol"]["index"] == 0)
            tell(server, requests.ControlProtocol(recording, "next"))
            simulator.resume()
            until(lambda: (server.wait_for("a")["latest"]["cadence_spm"] or 0) > 140)
    finally:
        if simulator is not None:
            simulator.kill()
            simulator.wait()
