"""What Windows and macOS need of the source, as far as Linux can check it. scripts/smoke.py runs the rest."""

import ast
import os
import re
import subprocess
import sys
from pathlib import Path

import psutil
import pytest

from tests.servers import KINELIVE, gone, until

ROOT = Path(__file__).parents[1]
FOLDERS = "dashboard examples ingest kinelive recordings scripts simulators stream_core studies".split()  # noqa: SIM905


def calls():
    """Each call in the source, with its place and the name that is called."""
    for path in (path for folder in FOLDERS for path in (ROOT / folder).rglob("*.py")):
        for node in ast.walk(ast.parse(path.read_bytes())):
            if isinstance(node, ast.Call):
                yield f"{path.relative_to(ROOT)}:{node.lineno}", ast.unparse(node.func), node


def uses_the_code_page(name, call):
    given = {each.arg for each in call.keywords}
    words = [each.value for each in call.args if isinstance(each, ast.Constant)]
    method = name.rpartition(".")[2]
    if "encoding" in given or "utf-8" in words:
        return False
    if method == "open":
        without_mode = len(call.args) == (name == "open") and re.fullmatch(r"(.*(path|\))\.)?open", name)
        return bool(without_mode) or any(word in ("r", "w", "a", "x") for word in words)
    return method in ("read_text", "write_text") or (name.startswith("subprocess.") and "text" in given)


def test_no_text_is_read_or_written_in_the_code_page():
    assert [place for place, name, call in calls() if uses_the_code_page(name, call)] == []


def test_files_are_replaced_only_by_replace_file():
    """Of all that is called `replace`, only a path's takes one argument."""
    found = [
        place
        for place, name, call in calls()
        if name == "os.replace"
        or (name.endswith(".replace") and len(call.args) == 1 and not call.keywords and "structs" not in name)
    ]
    assert {place.partition(":")[0] for place in found} == {"ingest/shared_files.py"}


def test_a_command_prints_utf8_whatever_the_code_page(tmp_path):
    command = *KINELIVE, "analyze", tmp_path / "Müller 走.csv", "--out", tmp_path
    done = subprocess.run(command, capture_output=True, env=os.environ | {"PYTHONIOENCODING": "cp1252"})
    assert "Müller 走.csv" in done.stderr.decode()


_ROLE = """
import os, subprocess, time
from kinelive.server import lifetime
orphaned = lifetime.watch_parent()
assert os.read(0, 1) == b"", "standard input must not be what the thread waits on"
lifetime.take_children_along()
print(subprocess.Popen(["sleep", "600"]).pid, flush=True)
time.sleep(600)
"""


@pytest.mark.parametrize("killed", ["the role", "its parent"])
def test_what_a_role_has_started_ends_with_it(killed):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", _ROLE], cwd=ROOT, start_new_session=True, **pipes) as role:
        started = psutil.Process(int(role.stdout.readline()))
        role.kill() if killed == "the role" else role.stdin.close()
        until(lambda: gone(started))
