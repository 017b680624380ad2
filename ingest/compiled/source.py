"""What a loop's machine code is made from: its arguments' types, its bytecode, and all that it names."""

import hashlib
from collections.abc import Callable, Iterable, Iterator
from types import CodeType, FunctionType, ModuleType
from typing import Any, NamedTuple, get_args, get_type_hints

import numpy as np

WRITTEN = "written"
_PREFIX = __name__.removesuffix("ingest.compiled.source")


class ValueType(NamedTuple):
    """Of an array, or of a scalar, which has no dimensions."""

    dtype: str
    dimensions: int = 0
    written: bool = False


_SCALARS = {float: ValueType("float64"), int: ValueType("int64"), bool: ValueType("bool")}


def usual_name(module: str) -> str:
    """Beside a user's module such as `ingest`, our packages load under longer names."""
    return module.removeprefix(_PREFIX)


def argument_types(function: Callable[..., Any]) -> list[ValueType]:
    def annotated(hint: Any) -> ValueType:
        if hint in _SCALARS:
            return _SCALARS[hint]
        _, array, *marks = get_args(hint)
        return ValueType(array.dtype, array.dimensions, WRITTEN in marks)

    hints = get_type_hints(function, include_extras=True)
    return [annotated(hint) for name, hint in hints.items() if name != "return"]


def fingerprint(function: Callable[..., Any]) -> str:
    """Changes with whatever would change the machine code, in any file, and not with comments."""
    parts = [repr(argument_types(function)), *map(_described, _parts(function, set()))]
    return hashlib.sha256("\n".join(parts).encode()).hexdigest()


def bytecode_size(function: Callable[..., Any]) -> int:
    """With that of all it calls. Compiling takes about as long as this is large."""
    return sum(len(part.co_code) for part in _parts(function, set()) if isinstance(part, CodeType))


def _parts(value: object, seen: set[object]) -> Iterator[object]:
    """The value, and then all that it holds or names."""
    yield value
    inner: Iterable[object] = ()
    if isinstance(value, FunctionType) and value not in seen and not value.__module__.startswith("numpy"):
        seen.add(value)
        enclosed = [cell.cell_contents for cell in value.__closure__ or ()]
        named = _named(value.__globals__, list(_names(value.__code__)))
        inner = value.__code__, value.__defaults__, *enclosed, *named
    elif isinstance(value, CodeType):
        inner = (value.co_consts,)
    elif isinstance(value, tuple):
        inner = value
    for each in inner:
        yield from _parts(each, seen)


def _described(part: object) -> str:
    if isinstance(part, FunctionType):
        return f"{usual_name(part.__module__)}.{part.__qualname__}"
    if isinstance(part, CodeType):
        return f"{part.co_code.hex()} {part.co_names}"
    if isinstance(part, type) and issubclass(part, tuple):
        return f"{part.__name__} {getattr(part, '_fields', '')}"
    if isinstance(part, tuple):
        return f"{getattr(part, '_fields', len(part))}"
    if isinstance(part, np.ndarray):
        return f"{part.dtype.str} {part.shape} {part.tobytes().hex()}"
    return usual_name(getattr(part, "__name__", "")) or repr(part)


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)


def _named(namespace: dict[str, Any], names: list[str]) -> Iterator[object]:
    """The globals of those names, and of a module among them its attributes."""
    for value in (namespace[name] for name in names if name in namespace):
        yield value
        if isinstance(value, ModuleType):
            yield from (vars(value)[name] for name in names if name in vars(value))
