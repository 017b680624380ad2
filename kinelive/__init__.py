"""Kinelive: a live monitor of human movement.

The names in `__all__` are the whole public Python API. They need no broker. See `docs/python.md`.
"""

import sys
from importlib import import_module
from typing import TYPE_CHECKING, Any

from kinelive import shadowing

if TYPE_CHECKING:
    from kinelive.api import Analysis, InputError, Pipeline, Results, SensorData, analyze, fields, read, study
    from kinelive.papers import Findings, compare, fit, train

__all__ = [
    "Analysis",
    "Findings",
    "InputError",
    "Pipeline",
    "Results",
    "SensorData",
    "analyze",
    "compare",
    "fields",
    "fit",
    "read",
    "study",
    "train",
]
_OF_PAPERS = ("Findings", "compare", "fit", "train")

shadowing.guard()


def __getattr__(name: str) -> Any:
    # Loaded on first use, so that `kinelive --help` does not wait for NumPy.
    if name == "__version__":
        return import_module("importlib.metadata").version("kinelive")
    if name not in __all__:
        raise AttributeError(f"module 'kinelive' has no attribute {name!r}")
    module = "kinelive.papers" if name in _OF_PAPERS else "kinelive.api"
    if module not in sys.modules:
        shadowing.guard()  # a notebook may have changed its folder since the import
    return getattr(import_module(module), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
