"""Keeps the project installed in `.venv`, at the versions that it is tested with.

Run by itself, it tells by its exit code whether this Python suits.
"""

import hashlib
import os
import signal
import subprocess
import sys
import sysconfig
import venv
from importlib.util import find_spec
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
_VENV = ROOT / ".venv"
_PYTHON = _VENV / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
_COMPILE = "import kinelive.loading; kinelive.loading.compile_loops()"


def check_python() -> None:
    """Exit unless every dependency has a wheel for this Python."""
    if not (3, 11) <= sys.version_info < (3, 15):
        sys.exit(f"Kinelive needs Python 3.11 to 3.14, and this is {sys.version.split()[0]}.")
    if os.name == "nt" and sysconfig.get_platform() != "win-amd64":
        sys.exit("Kinelive needs the 64-bit (x86-64) Python for Windows, on an ARM computer too.")
    if sys.maxsize < 1 << 32 or sysconfig.get_config_var("Py_GIL_DISABLED"):
        sys.exit("Kinelive needs the usual 64-bit Python, and this one is 32-bit or free-threaded.")


def install(extras: str = "") -> None:
    """Does nothing, and so needs no network, while the dependencies are unchanged."""
    check_python()
    pins = ROOT / "constraints.txt"
    wanted = hashlib.sha256(
        bytes(ROOT) + (ROOT / "pyproject.toml").read_bytes() + pins.read_bytes()
    ).hexdigest()
    done = _VENV / f"installed{extras}"
    usable = any(_PYTHON.parent.glob("pip*")) and _starts()
    if usable and done.exists() and done.read_text(encoding="utf-8") == wanted:
        return
    print("Installing Kinelive into .venv. This takes a few minutes, once.", flush=True)
    if not usable:
        if find_spec("ensurepip") is None:
            sys.exit("This Python lacks its installer. Add the system's package python3-venv, and try again.")
        venv.create(_VENV, clear=not _starts(), with_pip=True, symlinks=os.name != "nt")
    pip = (_PYTHON, "-m", "pip", "install", "--quiet", "--disable-pip-version-check")
    if subprocess.call([*pip, "--constraint", pins.name, "--editable", f".{extras}"], cwd=ROOT):
        sys.exit("The installation failed: see the message above. It needs the internet, and 1 GB of disk.")
    print("Compiling its loops for this computer.", flush=True)
    subprocess.call([_PYTHON, "-P", "-c", _COMPILE])  # if this fails, the first long run compiles them
    done.write_text(wanted, encoding="utf-8")


def run(module: str, *args: str) -> int:
    """Run a module in `.venv`. Ctrl-C reaches it too, and it may take its time to stop."""
    signal.signal(signal.SIGINT, lambda *_: None)
    return subprocess.call([_PYTHON, "-P", "-m", module, *args])


def become(module: str, *args: str) -> None:
    """Hand this process over to a module in `.venv`, so that signals reach it directly."""
    if os.name == "nt":
        sys.exit(run(module, *args))
    os.execv(_PYTHON, [str(_PYTHON), "-P", "-m", module, *args])


def _starts() -> bool:
    """False too once the Python that `.venv` was made from has been removed."""
    try:
        return subprocess.run([_PYTHON, "-S", "-c", ""], capture_output=True).returncode == 0
    except OSError:
        return False


if __name__ == "__main__":
    check_python()
