"""Kinelive beside a user's own modules that have the names of its packages."""

import os
import subprocess
import sys
import tomllib
from pathlib import Path

import numpy as np
import pytest

import kinelive
from kinelive.shadowing import PACKAGES
from tests.recordings.made import VERSION_1
from tests.signals import simulated

ROOT = Path(__file__).parents[2]
USE = """
import pickle
import numpy as np
try:
    kinelive.analyze("absent.csv")
except kinelive.InputError as error:
    assert type(pickle.loads(pickle.dumps(error))) is kinelive.InputError
else:
    raise SystemExit("no error")
analysis, acc = kinelive.analyze("run.csv", fs_hz=50), np.loadtxt("run.csv", delimiter=",", skiprows=1)
live = kinelive.Pipeline(fs_hz=50)
first = live.push(acc[:333])
assert isinstance(first, kinelive.Results)
assert first.epochs + pickle.loads(pickle.dumps(live)).push(acc[333:]).epochs == analysis.epochs
assert kinelive.analyze("old.mcap", track="back").epochs
assert kinelive.analyze(kinelive.read("run.csv", fs_hz=50)) == analysis
assert analysis.to_pandas().attrs["units"]["met"] == kinelive.fields()["met"].unit
assert analysis.plot()._repr_html_() and kinelive.__version__
print(analysis.epochs)
"""
THEIRS = f"""
import {", ".join(PACKAGES)}
assert all(module.MINE for module in ({", ".join(PACKAGES)}))
from recordings.storage import MINE
"""


@pytest.fixture
def folder(tmp_path):
    np.savetxt(tmp_path / "run.csv", simulated("run 12", fs=50), delimiter=",", header="x,y,z", comments="")
    (tmp_path / "old.mcap").write_bytes(VERSION_1.read_bytes())
    return tmp_path


def shadow(folder, code):
    (folder / "recordings").mkdir()
    for name in ("recordings/__init__", "recordings/storage", *set(PACKAGES) - {"recordings"}):
        (folder / f"{name}.py").write_text(code)


def python(folder, *arguments):
    command, env = [sys.executable, *arguments], os.environ | {"PYTHONPATH": str(ROOT)}
    done = subprocess.run(command, cwd=folder, env=env, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


def expected(folder):
    return f"{kinelive.analyze(folder / 'run.csv', fs_hz=50).epochs}\n"


@pytest.mark.parametrize(
    "parts",
    [(THEIRS, "import kinelive", USE), ("import kinelive", THEIRS, USE), ("import kinelive", USE, THEIRS)],
    ids=["first", "between", "last"],
)
def test_each_side_gets_its_own_modules_whenever_the_user_imports_theirs(folder, parts):
    shadow(folder, "MINE = True")
    (folder / "script.py").write_text("\n".join(parts))
    assert python(folder, "script.py") == expected(folder)


@pytest.mark.parametrize("name", ["ingest", "stream_core"])
def test_the_script_itself_may_have_such_a_name(folder, name):
    (folder / f"{name}.py").write_text(f"assert __name__ == '__main__'\nimport kinelive\n{USE}")
    assert python(folder, f"{name}.py") == expected(folder)


def test_a_notebook_may_move_to_such_a_folder_after_the_import(folder):
    shadow(folder, "MINE = True")
    code = f"import os, kinelive\nos.chdir({folder.name!r})\n{USE}{THEIRS}"
    assert python(folder.parent, "-c", code) == expected(folder)


def test_the_commands_run_none_of_the_users_files(folder):
    shadow(folder, "raise SystemExit('it was run')")
    assert "steps: " in python(folder, "-m", "kinelive", "analyze", "run.csv", "--fs", "50", "--out", "out")
    assert python(folder, "-m", "kinelive", "report", "old.mcap", "--out", "a.html") == "Wrote a.html\n"


def test_loops_come_from_the_usual_cache_and_are_compiled_without_the_users_files(folder):
    code = "import sys, kinelive.api\n"
    code += "[loops] = [each for name, each in [*sys.modules.items()] if name.endswith('ingest.compiled')]\n"
    names = "print([(loop.file_name, loop.symbol) for loop in loops.LOOPS])"
    usual = python(folder, "-c", code + names)
    shadow(folder, "raise SystemExit('it was run')")
    assert python(folder, "-c", code + names) == usual
    one = """
import inspect, os
os.environ["KINELIVE_CACHE_DIR"] = "cache"
loops.LOOPS[:] = [min(loops.LOOPS, key=lambda loop: loop.size)]
loops.compile_all()
print(inspect.isbuiltin(loops.LOOPS[0].run), len(list(os.scandir("cache"))) > 0)
"""
    assert python(folder, "-c", code + one) == "True True\n"


def test_every_module_of_ours_loads_without_the_users_files(folder):
    shadow(folder, "raise SystemExit('it was run')")
    code = """
import importlib, pkgutil, kinelive
for module in pkgutil.walk_packages(kinelive.__path__, "kinelive."):
    module.name.endswith("__main__") or importlib.import_module(module.name)
for name in kinelive.shadowing.PACKAGES:
    package = importlib.import_module(f"kinelive.shadowing.{name}")
    for module in pkgutil.walk_packages(package.__path__, f"{package.__name__}."):
        module.name.endswith("__main__") or print(importlib.import_module(module.name).__name__)
"""
    assert "kinelive.shadowing.ingest.errors" in python(folder, "-c", code).split()


def test_nothing_changes_unless_a_name_is_taken(folder):
    (folder / "recordings").mkdir()  # a folder of data is no module
    code = "import sys\nbefore = sys.meta_path[:]\nimport kinelive\n"
    code += "print(kinelive.InputError.__module__, sys.meta_path == before)"
    assert python(folder, "-c", code) == "ingest.errors True\n"


def test_every_package_of_the_wheel_is_guarded():
    wheel = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["hatch"]["build"]["targets"]["wheel"]
    assert {*PACKAGES, "kinelive"} == set(wheel["packages"])
