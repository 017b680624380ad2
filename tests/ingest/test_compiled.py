import os
import subprocess
import sys

import pytest

PROGRAM = """
import math, sys, time
import numpy as np
from ingest.compiled import LOOPS, Matrix, Vector, Written, compiled, inlined

@inlined
def square(x: float) -> float:
    return x * x

@compiled
def add_lengths(rows: Matrix, total: Written[Vector], count: int) -> None:
    for i in range(count):
        total[0] += math.sqrt(square(rows[i, 0]) + square(rows[i, 1]))

def is_native():
    return hasattr(LOOPS[0].run, "signatures")

def total(count=1000):
    rows, result = np.random.default_rng(1).normal(size=(2, 1000)).T, np.zeros(1)
    rows.flags.writeable = False
    add_lengths(rows, result, count)
    return result[0]

def until_native():
    first = total()
    while not is_native():
        assert total() == first
    assert total() == first
    return sum(LOOPS[0].run.stats.cache_hits.values())
"""


@pytest.fixture
def run(tmp_path):
    (tmp_path / "loops.py").write_text(PROGRAM, encoding="utf-8")

    def printed(code):
        command = [sys.executable, "-c", f"from loops import *\n{code}"]
        env = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
        done = subprocess.run(command, cwd=tmp_path, env=env, capture_output=True, text=True, timeout=200)
        assert (done.returncode, done.stderr) == (0, "")
        return done.stdout.strip()

    return printed


def test_a_short_job_never_loads_numba(run):
    assert run("total(3); print('numba' in sys.modules)") == "False"


def test_a_loop_is_compiled_behind_its_results_once_and_again_after_damage(run, tmp_path):
    assert [run("print(until_native())") for _ in range(2)] == ["0", "1"]
    for file in (tmp_path / "cache").rglob("*.nb?"):
        file.write_bytes(file.read_bytes()[:40])
    assert [run("print(until_native())") for _ in range(3)] == ["0", "0", "1"]


@pytest.mark.parametrize(("between_s", "waits"), [(0.001, [1.66, 0.16]), (0.1, [])])
def test_only_a_caller_without_time_to_spare_waits_for_the_compiler(run, between_s, waits):
    """By a clock of its own, each call takes 20 ms."""
    code = f"""
import itertools, threading
time.perf_counter = itertools.accumulate(itertools.cycle([{between_s}, 0.02, 0])).__next__
threading.Thread.start = lambda _: None
threading.Thread.join = lambda _, seconds: print(seconds)
for _ in range(20): total(3)
"""
    assert [float(line) for line in run(code).split()] == pytest.approx(waits, abs=0.01)


def test_threads_can_share_a_loop_while_it_is_compiled(run):
    code = """
import threading
from concurrent.futures import ThreadPoolExecutor
start = threading.Thread.start
threading.Thread.start = lambda thread: (time.sleep(0.5 * (thread.name == "compiler")), start(thread))
with ThreadPoolExecutor(4) as pool:
    print([each.result() for each in [pool.submit(until_native) for _ in range(4)]])
"""
    assert run(code) == "[0, 0, 0, 0]"


def test_a_process_can_end_while_it_compiles(run):
    assert run("while 'numba' not in sys.modules: total()\nprint('done')") == "done"


def test_a_compiled_loop_cannot_leave_its_array(run):
    assert run("until_native()\ntry: total(1001)\nexcept IndexError: print('refused')") == "refused"


def test_without_numba_a_loop_gives_the_same(run):
    code = (
        "sys.modules['numba'] = None\nfirst = total()\nwhile LOOPS[0].run is not LOOPS[0].function: total()"
    )
    assert run(f"{code}\nprint(total() == first, first)") == run("until_native(); print(True, total())")
