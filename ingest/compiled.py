"""Compiles hot loops with numba, behind the first results.

A `@compiled` function runs as plain Python at first, so a short job never loads numba. Once such functions
have taken a while, a thread loads them from numba's cache, or compiles them, and then they run natively.
A caller that does little else shares its time with that thread, which would otherwise starve for the GIL.

Both ways must give the same bits. So a loop uses only arithmetic, comparisons, `abs`, `min`, `max`, `math`'s
roots, rounding and C functions, and `np.empty` or `np.zeros`. It has no `**`, `sum`, `math.hypot` or NumPy
reduction, which Python works out differently, and it never divides by zero. In Python an array's element is a
NumPy scalar, so a result that reaches a row passes through `float`, `int` or `tolist`.

The cache notices changes to a loop's own file only. So what it calls is `@inlined` in that file, and a
constant from elsewhere is an argument. Arguments are positional, and their annotations are the signature.
"""

import atexit
import logging
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from functools import wraps
from importlib.util import find_spec
from typing import Annotated, Any, NamedTuple, TypeVar, cast, get_args, get_type_hints

import numpy as np
from numpy.typing import NDArray

_Function = TypeVar("_Function", bound=Callable[..., Any])
_Array = TypeVar("_Array")
_PATIENCE_S = 0.15  # in plain Python, before numba is worth loading
_LOADING_S = 1.5  # enough to load numba and cached loops
_SCALARS = {float: "float64", int: "int64", bool: "boolean"}
_WRITTEN = "written"


class _Shape(NamedTuple):
    dtype: str
    dimensions: int


Vector = Annotated[NDArray[np.float64], _Shape("float64", 1)]
Matrix = Annotated[NDArray[np.float64], _Shape("float64", 2)]
Cube = Annotated[NDArray[np.float64], _Shape("float64", 3)]
IntVector = Annotated[NDArray[np.int64], _Shape("int64", 1)]
IntMatrix = Annotated[NDArray[np.int64], _Shape("int64", 2)]
BoolVector = Annotated[NDArray[np.bool_], _Shape("boolean", 1)]
BoolMatrix = Annotated[NDArray[np.bool_], _Shape("boolean", 2)]
Written = Annotated[_Array, _WRITTEN]
"""An array that the loop changes, as in `state: Written[Vector]`."""


class Loop:
    """A function, and its machine code once there is any."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self.function = function
        self.run: Callable[..., Any] = self._interpret
        self.interpreted_s = 0.0

    def _interpret(self, *arguments: Any) -> Any:
        started = time.perf_counter()
        result = self.function(*arguments)
        _COMPILER.note(self, started, time.perf_counter() - started)
        return result

    def signature(self) -> tuple[Any, ...]:
        from numba import types

        def numba_type(hint: Any) -> Any:
            if hint in _SCALARS:
                return getattr(types, _SCALARS[hint])
            _, shape, *marks = get_args(hint)
            dtype = getattr(types, shape.dtype)
            return types.Array(dtype, shape.dimensions, "A", readonly=_WRITTEN not in marks)

        hints = get_type_hints(self.function, include_extras=True)
        return tuple(numba_type(hint) for name, hint in hints.items() if name != "return")


class _Compiler:
    """Compiles the loops that have been used, each once, and first the one that has taken longest."""

    def __init__(self) -> None:
        self.unregistered: list[Callable[..., Any]] = []  # inlined functions that numba has yet to be told of
        self._wanted: list[Loop] = []
        self._done: set[Loop] = set()
        self._interpreted_s = self._noted_at = 0.0
        self._busy_s, self._head_start_s = 0.0, _LOADING_S  # how far the loops outweigh all else, lately
        self._thread: threading.Thread | None = None
        self._noting, self._compiling, self._exiting = threading.Lock(), threading.Lock(), False
        atexit.register(self._finish)

    def note(self, loop: Loop, started: float, seconds: float) -> None:
        with self._noting:  # loops run in several threads
            loop.interpreted_s += seconds
            self._interpreted_s += seconds
            self._busy_s = max(self._busy_s - max(started - self._noted_at, 0.0), 0.0) + seconds
            if loop not in self._wanted:
                self._wanted.append(loop)
            if self._interpreted_s > _PATIENCE_S and not (self._thread and self._thread.is_alive()):
                self._thread = threading.Thread(target=self._compile_wanted, name="compiler", daemon=True)
                self._thread.start()
            thread, wait_s = self._thread, 0.0
            if thread and self._busy_s > _PATIENCE_S:
                wait_s, self._busy_s, self._head_start_s = self._busy_s + self._head_start_s, 0.0, 0.0
        if thread and wait_s:
            thread.join(wait_s)
        self._noted_at = time.perf_counter()

    def compile(self, loop: Loop) -> None:
        with self._compiling:
            if loop not in self._done and not self._exiting:
                self._done.add(loop)
                loop.run = loop.function  # for good, if there is no numba or it fails
                if find_spec("numba"):
                    loop.run = self._machine_code(loop)

    def _machine_code(self, loop: Loop) -> Any:
        import numba.extending

        while self.unregistered:
            numba.extending.register_jitable(boundscheck=True)(self.unregistered.pop())
        signatures = [loop.signature()]
        with suppress(Exception):  # a cache that is damaged, full or read-only fails in many ways
            return numba.njit(signatures, boundscheck=True, cache=True)(loop.function)
        with suppress(Exception):
            numba.njit(cache=True)(loop.function).recompile()  # empties the cache, for the next start
        return numba.njit(signatures, boundscheck=True)(loop.function)

    def _compile_wanted(self) -> None:
        while not self._exiting and (waiting := [loop for loop in self._wanted if loop not in self._done]):
            loop = max(waiting, key=lambda each: each.interpreted_s)
            try:
                self.compile(loop)
            except Exception as error:
                logging.getLogger(__name__).warning("%s stays slow: %s", loop.function.__name__, error)

    def _finish(self) -> None:
        """Lets the loop in hand reach the cache, since LLVM must not be running as the process ends."""
        self._exiting = True
        with self._compiling:
            pass


_COMPILER = _Compiler()
LOOPS: list[Loop] = []
"""Those of the modules that have been imported."""


def compiled(function: _Function) -> _Function:
    """Marks a loop to be compiled. It returns nothing, scalars, arrays or a tuple of those.

    >>> @compiled
    ... def accumulate(values: Vector, total: Written[Vector]) -> None:
    ...     for value in values:
    ...         total[0] += value
    >>> total = np.zeros(1)
    >>> accumulate(np.array([1.0, 2.0]), total), total.tolist()
    (None, [3.0])
    """
    LOOPS.append(loop := Loop(function))

    @wraps(function)
    def call(*arguments: Any) -> Any:
        return loop.run(*arguments)

    return cast(_Function, call)


def inlined(function: _Function) -> _Function:
    """Marks a function that compiled loops of its file call. Python may call it too, and runs it plainly."""
    _COMPILER.unregistered.append(function)
    return function


def compile_all() -> None:
    """Loads or compiles every loop of the imported modules now, and raises what numba has against one."""
    for loop in LOOPS:
        _COMPILER.compile(loop)
