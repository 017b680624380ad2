"""A builder's process: for each loop that is named on its input, it answers with machine code, or a fault.

Numba only translates a loop to LLVM's assembly. That is optimised here, once and with its entry, where numba
would optimise each inlined function several times over.
"""

import gc
import os
import pickle
import signal
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from importlib import import_module
from typing import Any

import llvmlite.binding as llvm
import numba
import psutil
from numba import types
from numba.extending import register_jitable

from ingest.compiled import entry, native
from ingest.compiled.loops import INLINED, LOOPS
from ingest.compiled.source import ValueType, argument_types

_OPTIONS: dict[str, Any] = {"boundscheck": True, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}


def machine_code(function: Callable[..., Any], symbol: str) -> bytes:
    """An object file, which needs only Python, NumPy and the C library."""
    while INLINED:
        register_jitable(**_OPTIONS)(INLINED.pop())
    arguments = argument_types(function)
    translated = numba.njit([signature := tuple(map(_numba_type, arguments))], **_OPTIONS)(function)
    module = llvm.parse_assembly(translated.inspect_llvm(signature))
    (loop,) = (f for f in module.functions if not f.is_declaration and f.linkage == llvm.Linkage.external)
    returned = _returned(translated.nopython_signatures[0].return_type)
    text, parameters = entry.assembly(symbol, loop.name, arguments, returned)
    if parameters != [str(parameter.type) for parameter in loop.arguments]:
        raise TypeError(f"numba {numba.__version__} passes arguments in an unknown way")
    glue = llvm.parse_assembly(text)
    glue.triple, glue.data_layout = module.triple, module.data_layout
    module.link_in(glue)
    machine = native.target_machine()
    _optimise(module, symbol, machine)
    _check_alone(module)
    return bytes(machine.emit_object(module))


def _numba_type(value: ValueType) -> Any:
    item = getattr(types, "boolean" if value.dtype == "bool" else value.dtype)
    return types.Array(item, value.dimensions, "A", readonly=not value.written) if value.dimensions else item


def _returned(kind: Any) -> entry.Returned:
    kind = getattr(kind, "literal_type", kind)
    if kind == types.none:
        return None
    if isinstance(kind, types.Array) and kind.ndim:
        return ValueType(str(kind.dtype), kind.ndim)
    if isinstance(kind, types.Tuple | types.UniTuple) and types.none not in list(kind):
        return [_returned(each) for each in kind]
    if kind in (types.float64, types.int64, types.boolean):
        return ValueType(str(kind))
    raise TypeError(f"a loop cannot return {kind}")


def _optimise(module: Any, symbol: str, machine: Any) -> None:
    for value in (*module.functions, *module.global_variables):
        if not value.is_declaration and value.name != symbol:
            value.linkage = "internal"
    module.verify()
    builder = llvm.create_pass_builder(machine, llvm.create_pipeline_tuning_options(speed_level=2))
    builder.getModulePassManager().run(module, builder)


def _check_alone(module: Any) -> None:
    """Refuses code that would reach into numba, which is absent where it runs."""
    for value in (*module.functions, *module.global_variables):
        outside = value.is_declaration and value.name.lower().startswith(("numba", "nrt_", "_numba"))
        if outside or value.name.startswith("numba.dynamic"):
            raise TypeError(f"it needs {value.name}, of numba's runtime")


def _answer(module: str, symbol: str) -> bytes | str:
    try:
        import_module(module)
        if not (found := [each for each in LOOPS if each.module == module and each.symbol == symbol]):
            return "it is not in its module, or has changed since it was imported"
        code = machine_code(found[0].function, symbol)
        native.load(code, symbol, symbol)  # LLVM ends a process that cannot, and this one can be spared
    except Exception as error:
        return f"{type(error).__name__}: {error}"
    return code


def _end_with(starter: int) -> None:
    """One that is killed cannot end this process, and a large loop takes many seconds."""
    with suppress(psutil.NoSuchProcess):
        psutil.Process(starter).wait()
    os._exit(0)


def serve(starter: int) -> None:
    threading.Thread(target=_end_with, args=(starter,), daemon=True).start()
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # in a notebook, that is meant for a cell
    gc.freeze()
    gc.set_threshold(100_000)
    answers, sys.stdout = sys.stdout.buffer, sys.stderr
    with suppress(EOFError, OSError):
        while True:
            pickle.dump(_answer(*pickle.load(sys.stdin.buffer)), answers)
            answers.flush()
    os._exit(0)  # tidying numba up takes long


if __name__ == "__main__":
    serve(int(sys.argv[1]))
