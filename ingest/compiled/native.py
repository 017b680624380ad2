"""Loads machine code as a built-in function. That takes llvmlite, and nothing of numba."""

import ctypes
import hashlib
import math
import pickle
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial
from pathlib import Path
from typing import Any, NoReturn

import llvmlite
import llvmlite.binding as llvm
from numpy._core import multiarray

_FASTCALL = 0x80  # METH_FASTCALL


class _MethodDef(ctypes.Structure):
    _fields_ = (
        ("name", ctypes.c_char_p),
        ("address", ctypes.c_void_p),
        ("flags", ctypes.c_int),
        ("doc", ctypes.c_char_p),
    )


def target_machine() -> Any:
    """With the options of numba's own, which are what llvmlite is tested with on each system."""
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    target, (cpu, features) = llvm.Target.from_triple(llvm.get_process_triple()), _processor()
    reloc = "static" if target.name.startswith("x86") else "default"
    return target.create_target_machine(cpu, features, opt=2, reloc=reloc, codemodel="jitdefault", jit=True)


@cache
def platform_tag() -> str:
    """Differs wherever machine code might not run, as on another computer that shares the folder."""
    parts = llvm.get_process_triple(), _processor(), sys.implementation.cache_tag
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:12]


@cache
def compiler_tag() -> str:
    """Changes with LLVM, and with the way in which machine code is made."""
    sources = (Path(__file__).with_name(name).read_bytes() for name in ("build.py", "entry.py", "runtime.ll"))
    return hashlib.sha256(llvmlite.__version__.encode() + b"".join(sources)).hexdigest()


def load(code: bytes, symbol: str, name: str) -> Callable[..., Any]:
    """The function `symbol` of an object file. It stays in memory for good."""
    engine = _engine()
    engine.add_object_file(llvm.ObjectFileRef.from_data(code))
    engine.finalize_object()
    if not (address := engine.get_function_address(symbol)):
        raise LookupError("its machine code has no entry")
    definition = _MethodDef(name.encode(), address, _FASTCALL)
    _python_api("Py_IncRef", None, ctypes.py_object)(definition)
    new = _python_api(
        "PyCFunction_NewEx", ctypes.py_object, ctypes.c_void_p, ctypes.py_object, ctypes.c_void_p
    )
    function: Callable[..., Any] = new(ctypes.addressof(definition), partial(_fail, name), None)
    return function


def _fail(name: str, pickled: bytes | None = None) -> NoReturn:
    """Machine code calls this with the exception of its loop, or without one to refuse its arguments."""
    if pickled is None:
        raise TypeError(f"the arguments of {name} differ from its annotations")
    kind, arguments, _ = pickle.loads(pickled)
    raise kind(*arguments or ())


@cache
def _processor() -> tuple[str, str]:
    with suppress(RuntimeError):  # not every system tells the features
        return llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten()
    return "", ""


@cache
def _engine() -> Any:
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), target_machine())
    _python_api("Py_IncRef", None, ctypes.py_object)(engine)  # a thread may run a loop while Python ends
    pointer_in = _python_api("PyCapsule_GetPointer", ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)
    llvm.add_symbol("kinelive_numpy_api", pointer_in(vars(multiarray)["_ARRAY_API"], None))
    if sys.platform == "win32":  # which may have several C libraries loaded, whose last bits differ
        library = ctypes.CDLL("ucrtbase")
        for name in ("malloc", "free", *dir(math)):
            if function := getattr(library, name, None) if name[0] != "_" else None:
                llvm.add_symbol(name, ctypes.cast(function, ctypes.c_void_p).value)
    return engine


@cache
def _python_api(name: str, result: Any, *arguments: Any) -> Any:
    return ctypes.PYFUNCTYPE(result, *arguments)((name, ctypes.pythonapi))
