"""The scripts that the manual names."""

import subprocess
import sys
from pathlib import Path

import pytest

SCRIPTS = Path(__file__).parents[2] / "scripts"
_IN_THIS_ENVIRONMENT = """
import runpy, sys, environment
environment.install, environment._PYTHON = lambda *_: None, sys.executable
sys.argv.pop(0)
runpy.run_path(sys.argv[0])
"""


@pytest.mark.parametrize(
    ("script", "option"),
    [("demo.py", "--no-browser"), ("test.py", "--collect-only"), ("chaos.py", "--kills")],
)
def test_a_script_hands_its_options_to_its_command(script, option):
    command = sys.executable, "-c", _IN_THIS_ENVIRONMENT, script, "--help"
    done = subprocess.run(command, cwd=SCRIPTS, capture_output=True, text=True)
    assert option in done.stdout, done.stderr
