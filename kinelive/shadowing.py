"""Keeps Kinelive working beside a user's module that has the name of one of its packages, such as `ingest`.

The user's module keeps the name. Our packages then load from their usual files as `kinelive.shadowing.ingest`
and so on, and our modules get an `__import__` that knows it. Unless a name is taken, none of this is in use.
"""

import builtins
import sys
from collections.abc import Sequence
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from importlib.util import find_spec
from pathlib import Path
from types import ModuleType, SimpleNamespace
from typing import Any

PACKAGES = ("dashboard", "ingest", "recordings", "simulators", "stream_core", "studies")
_ROOT = Path(__file__).parents[1]
# The functions that import by name without `__import__`.
_BY_NAME = {
    "importlib": "import_module",
    "importlib.resources": "files",
    "jinja2": "PackageLoader",
    "pkgutil": "resolve_name",
}


def guard() -> None:
    """Load our packages under this module from now on, if another module has the name of any."""
    if _PackageFinder not in sys.meta_path and any(map(_is_taken, PACKAGES)):
        globals()["__path__"] = [str(_ROOT)]
        sys.meta_path.insert(0, _PackageFinder)


def _is_taken(package: str) -> bool:
    spec = getattr(sys.modules[package], "__spec__", None) if package in sys.modules else find_spec(package)
    return spec is None or Path(spec.origin or "") != _ROOT / package / "__init__.py"


def _renamed(name: str) -> str:
    return f"{__name__}.{name}" if name.partition(":")[0].partition(".")[0] in PACKAGES else name


def _import(name: str, globals: Any = None, locals: Any = None, fromlist: Any = (), level: int = 0) -> object:
    if level == 0 and _renamed(name) != name:
        module = __import__(_renamed(name), fromlist=fromlist)
        return module if fromlist else sys.modules[_renamed(name.partition(".")[0])]
    module = __import__(name, globals, locals, fromlist, level)
    if (function := _BY_NAME.get(module.__name__)) is None:
        return module

    def by_name(target: str, *args: Any, **keywords: Any) -> object:
        return getattr(module, function)(_renamed(target), *args, **keywords)

    return SimpleNamespace(**vars(module) | {function: by_name})


class _Loader(SourceFileLoader):
    def exec_module(self, module: ModuleType) -> None:
        vars(module)["__builtins__"] = vars(builtins) | {"__import__": _import}
        super().exec_module(module)


class _PackageFinder:
    @staticmethod
    def find_spec(name: str, path: Sequence[str] | None, target: object = None) -> ModuleSpec | None:
        spec = PathFinder.find_spec(name, path) if name.startswith("kinelive.") else None
        if spec is not None and isinstance(spec.loader, SourceFileLoader):
            spec.loader = _Loader(name, spec.loader.path)
        return spec
