"""Speeds up a process's start."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path


@contextmanager
def gc_paused() -> Iterator[None]:
    """The garbage collector skips what is imported meanwhile, which lives as long as the process."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


def compile_loops() -> None:
    """Loads or compiles every loop now, those of modules that are imported on first use too."""
    from ingest.compiled import compile_all

    root = Path(__file__).parents[1]
    for path in (path for package in ("ingest", "stream_core") for path in (root / package).rglob("*.py")):
        if b"\n@compiled" in path.read_bytes():
            import_module(".".join(path.relative_to(root).with_suffix("").parts))
    compile_all()
