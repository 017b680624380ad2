"""A small file that unpacks to something huge is refused by its cause, in bounded memory."""

import json
import re
import subprocess
import sys
from functools import cache

import pytest

from tests import bombs

MOST_MB = 500
# A process inherits its parent's peak memory, so a small one in between starts the one that is measured.
_RELAY = "import subprocess, sys; sys.exit(subprocess.call(sys.argv[1:]))"
_TRY_EACH = """
import json, sys, time
from pathlib import Path
import psutil
from ingest.errors import InputError
{reader}
def peak_mb():
    if sys.platform == "win32":
        return psutil.Process().memory_info().peak_wset / 1e6
    import resource
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
for path in sorted(Path(sys.argv[1]).iterdir()):
    started, refusal = time.process_time(), "it was opened"
    try:
        read(path)
    except InputError as error:
        refusal = str(error)
    print(json.dumps([path.name, refusal, peak_mb(), time.process_time() - started]))
"""
_FILE = """
from ingest.files import open_file
def read(path):
    list(open_file(path, fs_hz=50).blocks())
"""
_UPLOAD = """
from recordings import jobs
from recordings.jobs.runner import do
from recordings.storage.reader import Recording
def read(path):
    do(jobs.Import(str(out := path.with_name("out")), str(path), "A"))
    with Recording(out) as recording:
        recording.tracks[0].summary
"""
_COMMAND = """
from kinelive.cli import parser
def read(path):
    args = parser().parse_args(["report", str(path), "--out", str(path.with_name("out.html"))])
    args.run(args)
"""
_MODEL = """
from stream_core.activity.model import load
def read(path):
    load(path.read_bytes())
"""
KINDS = {
    "samples": (bombs.FILES, _FILE),
    "readings": (bombs.READINGS, "from ingest.files.readings.formats import read_readings as read"),
    "sheets": (bombs.SHEETS, "from ingest.files.sheet import read_rows as read"),
    "uploaded recordings": (bombs.RECORDINGS, _UPLOAD),
    "recordings by command": (bombs.RECORDINGS, _COMMAND),
    "models": (bombs.MODELS, _MODEL),
}


@cache
def made(make):
    return make()


@pytest.mark.parametrize(("cases", "reader"), KINDS.values(), ids=KINDS)
def test_each_is_refused(tmp_path, cases, reader):
    for name, (_, make) in cases.items():
        (tmp_path / name).write_bytes(made(make))
    command = [sys.executable, "-c", _RELAY, sys.executable, "-c", _TRY_EACH.format(reader=reader), tmp_path]
    printed = subprocess.run(command, stdout=subprocess.PIPE, text=True, check=True).stdout
    print(printed)  # `pytest -s` shows each one's refusal, the peak so far in MB, and its CPU seconds
    results = [json.loads(line) for line in printed.splitlines()]
    assert len(results) == len(cases)
    for name, refusal, peak_mb, _ in results:
        assert re.search(cases[name][0], refusal), name
        assert peak_mb < MOST_MB, name
