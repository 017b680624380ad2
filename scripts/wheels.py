"""Check that a default install needs no compiler, on each system and in each Python that we allow.

It asks the package index through `uv`, for the newest versions and for those of constraints.txt.
"""

import subprocess
import sys
import tomllib
from concurrent.futures import ThreadPoolExecutor
from itertools import product

from environment import ROOT
from packaging.specifiers import SpecifierSet

# pyarrow and river have no wheels for Windows on ARM, which runs the x86-64 Python instead.
SYSTEMS = (
    *("x86_64-manylinux_2_28", "aarch64-manylinux_2_28"),
    *("x86_64-apple-darwin", "aarch64-apple-darwin", "x86_64-pc-windows-msvc"),
)


def problem(system: str, python: str, pinned: bool) -> str:
    command = [sys.executable, "-m", "uv", "pip", "compile", "pyproject.toml", "--quiet"]
    command += ["--only-binary", ":all:", "--python-platform", system, "--python-version", python]
    command += ["--constraint", "constraints.txt"] if pinned else []
    done = subprocess.run(command, cwd=ROOT, capture_output=True, encoding="utf-8")
    return done.stderr if done.returncode else ""


def main() -> int:
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    pythons = SpecifierSet(project["requires-python"]).filter(f"3.{minor}" for minor in range(30))
    cases = list(product(sys.argv[1:] or SYSTEMS, pythons, (True, False)))
    with ThreadPoolExecutor(4) as pool:
        problems = list(pool.map(lambda case: problem(*case), cases))
    for (system, python, pinned), found in zip(cases, problems, strict=True):
        print(system, python, "pinned" if pinned else "newest", found or "ok")
    return int(any(problems))


if __name__ == "__main__":
    sys.exit(main())
