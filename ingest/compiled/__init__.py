"""Hot loops, which numba compiles once, in other processes. Running them takes no numba.

A `@compiled` function loads its machine code from the cache when it is first called. If there is none, it
runs as plain Python until the compiler has made some, which starts once such functions have taken a while.

Both ways must give the same bits. So a loop uses only arithmetic, comparisons, `abs`, `min`, `max`, `math`'s
roots, rounding and C functions, and `np.empty` or `np.zeros`. It has no `**`, `sum`, `math.hypot` or NumPy
reduction, which Python works out differently, and it never divides by zero. In Python an array's element is a
NumPy scalar, so a result that reaches a row passes through `float`, `int` or `tolist`.

A loop belongs to a module that can be imported. What it calls is `@inlined`, and what else it names is a
constant. Arguments are positional, and their annotations are the signature.
"""

from collections.abc import Callable
from functools import wraps
from typing import Annotated, Any, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

from ingest.compiled.loops import COMPILER, INLINED, Loop
from ingest.compiled.loops import LOOPS as LOOPS
from ingest.compiled.source import WRITTEN, ValueType

_Function = TypeVar("_Function", bound=Callable[..., Any])
_Array = TypeVar("_Array")
_LOOP_OF: dict[object, Loop] = {}

Vector = Annotated[NDArray[np.float64], ValueType("float64", 1)]
Matrix = Annotated[NDArray[np.float64], ValueType("float64", 2)]
Cube = Annotated[NDArray[np.float64], ValueType("float64", 3)]
IntVector = Annotated[NDArray[np.int64], ValueType("int64", 1)]
IntMatrix = Annotated[NDArray[np.int64], ValueType("int64", 2)]
BoolVector = Annotated[NDArray[np.bool_], ValueType("bool", 1)]
BoolMatrix = Annotated[NDArray[np.bool_], ValueType("bool", 2)]
ByteVector = Annotated[NDArray[np.uint8], ValueType("uint8", 1)]
ByteMatrix = Annotated[NDArray[np.uint8], ValueType("uint8", 2)]
Written = Annotated[_Array, WRITTEN]
"""An array that the loop changes, as in `state: Written[Vector]`."""


def compiled(function: _Function) -> _Function:
    """Marks a loop to be compiled. It returns nothing, scalars, new arrays or tuples of those."""
    LOOPS.append(loop := Loop(function))

    @wraps(function)
    def call(*arguments: Any) -> Any:
        return loop.run(*arguments)

    _LOOP_OF[call] = loop
    return cast(_Function, call)


def inlined(function: _Function) -> _Function:
    """Marks a function that compiled loops call. Python may call it too, and runs it plainly."""
    INLINED.append(function)
    return function


def compile_all() -> None:
    """Loads or compiles every loop of the imported modules now, and raises what numba has against one."""
    COMPILER.finish()
    for loop in LOOPS:
        loop.settle()
    if faults := [loop.fault for loop in LOOPS if loop.fault]:
        raise RuntimeError("\n".join(faults))


def is_native(function: Callable[..., Any]) -> bool:
    """Whether a loop has machine code by now, for a caller with another way that beats plain Python."""
    return _LOOP_OF[function].is_native()


def is_compiling() -> bool:
    """Whether this process is slow for now, since its loops are still being compiled."""
    return COMPILER.is_busy()
