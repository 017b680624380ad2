import os
import shutil
import subprocess
import sys
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import psutil
import pytest

from ingest.compiled.source import fingerprint
from kinelive.shadowing import PACKAGES
from tests.servers import gone, until

ROOT = Path(__file__).parents[2]
PROGRAM = """
import inspect, math, os, pickle, sys, time
import numpy as np
import psutil
from ingest.compiled import *
import constants

@inlined
def square(x: float) -> float:
    return x * x * constants.SCALE

@compiled
def add_lengths(rows: Matrix, total: Written[Vector], count: int) -> None:
    for i in range(count):
        total[0] += math.sqrt(square(rows[i, 0]) + square(rows[i, 1]))

def is_native():
    return inspect.isbuiltin(LOOPS[0].run)

def total(count=1000):
    rows, result = np.random.default_rng(1).normal(size=(2, 1000)).T, np.zeros(1)
    rows.flags.writeable = False
    add_lengths(rows, result, count)
    return result[0]

def until_native():
    first = total()
    was_cached = is_native()
    while not is_native():
        assert total() == first
    assert total() == first and "numba" not in sys.modules
    return was_cached

def refusal(function, *arguments):
    try:
        function(*arguments)
    except Exception as error:
        return type(error).__name__

def compiler():
    while not (children := psutil.Process().children()):
        total()
    return children[0]
"""
EVERY_TYPE = """
@compiled
def every(cube: Cube, flags: BoolVector, counts: IntMatrix, text: ByteVector, x: float, n: int, yes: bool):
    made, marks = np.zeros((n, 4)), np.empty(n, np.bool_)
    for i in range(n):
        scratch = np.empty(2)
        scratch[0] = math.atan2(cube[1, 0, 2], x) + math.log1p(i) + math.tanh(x) + math.sin(x) * math.cos(x)
        made[i, 1], marks[i] = scratch[0], flags[i % 2]
    return yes, (not yes, True), made[::2, 1:], (int(counts[1, 0]), x, marks), made, text[1:], n > 2

def call_every(n=3):
    cube = pickle.loads(pickle.dumps(np.arange(24.0).reshape(2, 3, 4)))[::-1]
    arrays = cube, np.array([True, False]), np.array([[1, 2], [-3, 4]]).T, np.frombuffer(b"abc", np.uint8)
    return every(*arrays, 0.5, n, True)
"""


class Program:
    """A module with one loop, and a cache of its own."""

    def __init__(self, folder):
        self.folder, self.cache = folder, folder / "cache"
        self.env = os.environ | {"KINELIVE_CACHE_DIR": str(self.cache), "PYTHONDONTWRITEBYTECODE": "1"}
        self.write("loops", PROGRAM)
        self.write("constants", "SCALE = 1.0")

    def write(self, module, text):
        (self.folder / f"{module}.py").write_text(text, encoding="utf-8")

    def start(self, code):
        command = [sys.executable, "-c", f"from loops import *\n{code}"]
        pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
        return subprocess.Popen(command, cwd=self.folder, env=self.env, encoding="utf-8", **pipes)

    def run(self, code, warning=""):
        with self.start(code) as process:
            try:
                printed, said = process.communicate(timeout=250)
            finally:
                process.kill()
        assert process.returncode == 0, said
        assert warning in said if warning else said == ""
        return printed.strip()


@pytest.fixture
def program(tmp_path):
    return Program(tmp_path)


def test_an_installation_compiles_the_loops_of_every_package():
    code = "import kinelive.loading as l, ingest.compiled as c; l.compile_loops(); print(len(c.LOOPS))"
    done = subprocess.run([sys.executable, "-c", code], cwd=ROOT, capture_output=True, check=True)
    sources = (path for package in (*PACKAGES, "kinelive") for path in (ROOT / package).rglob("*.py"))
    assert int(done.stdout) == sum(path.read_bytes().count(b"\n@compiled") for path in sources)


def test_a_short_job_starts_no_compiler(program):
    assert program.run("time.perf_counter = lambda: 0\ntotal(3); print(is_compiling())") == "False"


def test_a_loop_is_compiled_behind_its_results_once_and_again_after_damage(program):
    assert [program.run("print(until_native())") for _ in range(2)] == ["False", "True"]
    (file,) = program.cache.glob("loops.*")
    file.write_bytes(file.read_bytes()[:-40] + bytes(range(40)))
    assert [program.run("print(until_native())") for _ in range(2)] == ["False", "True"]


def test_a_constant_of_another_file_is_noticed_and_a_comment_is_not(program):
    first = float(program.run("compile_all(); print(total())"))
    program.write("loops", f"# a comment\n{PROGRAM}")
    assert program.run("print(until_native())") == "True"
    program.write("constants", "SCALE = 4.0")
    assert program.run("print(until_native(), total())") == f"False {2 * first}"


def test_the_order_of_a_named_tuples_fields_is_noticed():
    def loop_with(*fields):
        pair = NamedTuple("pair", [(name, float) for name in fields])

        def loop(first: float, second: float) -> float:
            return pair(first, second).low

        return fingerprint(loop)

    assert loop_with("low", "high") == loop_with("low", "high") != loop_with("high", "low")


def test_a_source_that_changes_under_a_process_leaves_its_results_alone(program):
    code = """
first = total()
with open("constants.py", "w") as file: file.write("SCALE = 4.0")
print(refusal(compile_all), total() == first)
"""
    assert program.run(f"time.perf_counter = lambda: 0\n{code}", "has changed") == "RuntimeError True"


def test_every_type_passes_as_in_plain_python_and_no_memory_is_left(program):
    program.write("loops", PROGRAM + EVERY_TYPE)
    code = """
np.set_printoptions(floatmode="unique")
time.perf_counter = lambda: 0
plain = repr(call_every())
compile_all()
assert inspect.isbuiltin(LOOPS[1].run) and repr(call_every()) == plain, (plain, call_every())
before = psutil.Process().memory_info().rss
for _ in range(2000): call_every(5000)
print((psutil.Process().memory_info().rss - before) // 30_000_000)
"""
    assert int(program.run(code)) <= 0


def test_a_compiled_loop_cannot_leave_its_array_and_refuses_other_types(program):
    code = """
compile_all()
rows, out, fixed = np.ones((4, 2)), np.zeros(1), np.broadcast_to(0.0, 1)
print(refusal(add_lengths, rows, out, 4), refusal(add_lengths, rows, out, 5))
wrong = [(each, out, 1) for each in (rows[0], rows.tolist(), None, *map(rows.astype, ("f4", "i8", ">f8")))]
wrong += [(rows, fixed, 1), (rows, out, None), (rows, out), (rows, out, 1, 1)]
print(*{refusal(add_lengths, *arguments) for arguments in wrong})
"""
    assert program.run(code).split() == ["None", "IndexError", "TypeError"]


def test_a_loop_that_cannot_be_compiled_says_so_and_goes_on(program):
    program.write("loops", f"{PROGRAM}\n@compiled\ndef bad(x: float) -> int:\n    return os.getpid()")
    code = "print(refusal(compile_all), bad(1.0) == os.getpid(), is_native())"
    assert program.run(code, "loops.bad stays slow") == "RuntimeError True True"


def test_threads_can_share_a_loop_while_it_is_compiled(program):
    code = """
from concurrent.futures import ThreadPoolExecutor
with ThreadPoolExecutor(4) as pool:
    print(len([each.result() for each in [pool.submit(until_native) for _ in range(4)]]))
"""
    assert program.run(code) == "4"


def test_of_several_processes_one_compiles(program):
    code = """
started = []
sys.addaudithook(lambda event, _: event == "subprocess.Popen" and started.append(1))
until_native()
print(len(started))
"""
    processes = [program.start(code) for _ in range(3)]
    assert sorted(process.communicate()[0].strip() for process in processes) == ["0", "0", "1"]


@pytest.mark.parametrize("killed", [False, True])
def test_the_compiler_ends_with_its_starter(program, killed):
    with program.start("print(compiler().pid, flush=True); sys.stdin.read()") as process:
        pid = int(process.stdout.readline())
        process.kill() if killed else None
        assert process.communicate() == ("", "")
    with suppress(psutil.NoSuchProcess):
        compiler = psutil.Process(pid)
        until(lambda: gone(compiler), 200)


def test_a_compiler_that_is_killed_costs_only_speed(program):
    code = """
import subprocess
start = subprocess.Popen
subprocess.Popen = lambda *words, **options: ((process := start(*words, **options)).kill(), process)[1]
first = total()
while LOOPS[0].run is not LOOPS[0].function: total()
print(total() == first)
"""
    assert program.run(code, "the compiler has stopped") == "True"


def test_an_install_that_cannot_be_written_uses_the_users_cache_and_does_without_any(program, tmp_path):
    shutil.copytree(ROOT / "ingest", tmp_path / "ingest", ignore=shutil.ignore_patterns("__pycache__"))
    (tmp_path / "ingest/compiled/__pycache__").touch()  # which stops root too
    del program.env["KINELIVE_CACHE_DIR"]
    program.env |= {"XDG_CACHE_HOME": str(program.cache), "HOME": str(program.cache)}
    assert [program.run("print(until_native())") for _ in range(2)] == ["False", "True"]
    shutil.rmtree(program.cache)
    program.cache.touch()
    assert program.run("print(until_native())") == "False"


def test_without_numba_a_loop_gives_the_same(program):
    code = "sys.modules['numba'] = None\nfirst = total()\nprint(LOOPS[0].run is LOOPS[0].function, first)"
    assert program.run(code) == program.run("until_native(); print(True, total())")
