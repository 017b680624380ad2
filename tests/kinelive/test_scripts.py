"""The scripts that the manual names."""

import os
import shutil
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


def double_click(folder, *options, **environment):
    """A launcher of a copy that has no `.venv`, so that it could only install anew."""
    for name in ("scripts", "launchers"):
        shutil.copytree(SCRIPTS.parent / name, folder / "Zoë's Kinelive" / name, dirs_exist_ok=True)
    command = folder / "Zoë's Kinelive" / "launchers" / "Kinelive for Mac.command", *map(str, options)
    done = subprocess.run(command, input="\n", capture_output=True, text=True, env=os.environ | environment)
    assert not (folder / "Zoë's Kinelive" / ".venv").exists()
    return done


def test_a_second_double_click_opens_the_page_of_the_running_server(server, tmp_path):
    path = f"{Path(sys.executable).parent}:{os.environ['PATH']}"
    done = double_click(tmp_path, "--port", server.port, BROWSER="echo opened %s", PATH=path)
    assert (done.returncode, done.stdout.splitlines()[-1]) == (0, f"opened {server.url}")


def test_a_launcher_says_that_python_is_missing_and_waits(tmp_path):
    for name in ("python3", *(f"python3.{minor}" for minor in range(11, 15))):
        (tmp_path / name).symlink_to(shutil.which("false"))
    done = double_click(tmp_path, PATH=f"{tmp_path}:{os.environ['PATH']}")
    assert done.returncode == 1
    assert "needs Python 3.11" in done.stdout
    assert "Press Enter" in done.stdout
