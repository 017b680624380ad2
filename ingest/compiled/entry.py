"""Writes the function through which Python calls a loop, in LLVM's assembly language.

It checks and unpacks the arguments, calls what numba has made, and packs the result. Numba's own entry would
need numba loaded, which takes a second and 140 MB, and it takes as long to compile as the loop itself.
"""

from pathlib import Path
from typing import TypeAlias

import numpy as np

from ingest.compiled.source import ValueType

Returned: TypeAlias = "ValueType | list[Returned] | None"  # a list stands for a tuple

_SCALARS = {"float64": "double", "int64": "i64", "bool": "i8"}
_WRITEABLE = 0x400  # of NumPy's flags
_ENTRY = """
declare i32 @"{loop}"(ptr, ptr {parameters})
@format = constant [{format_size} x i8] c"{format}\\00"

define ptr @"{symbol}"(ptr %fail, ptr %arguments, i64 %count) {{
  %result = alloca {result_type}
  %exception = alloca ptr
  %complete = icmp eq i64 %count, {count}
  br i1 %complete, label %unpack, label %refuse
unpack:
  {unpack}
  %error = call ptr @PyErr_Occurred()
  %unpacked = icmp eq ptr %error, null
  br i1 %unpacked, label %run, label %failed
run:
  %status = call i32 @"{loop}"(ptr %result, ptr %exception {values})
  %raised = icmp sgt i32 %status, 0
  br i1 %raised, label %raise, label %pack
pack:
  {pack}
  %object = call ptr (ptr, ...) @Py_BuildValue(ptr @format {packed})
  ret ptr %object
raise:
  %pickled = load ptr, ptr %exception
  call ptr @raise(ptr %fail, ptr %pickled)
  br label %failed
refuse:
  call ptr (ptr, ...) @PyObject_CallFunctionObjArgs(ptr %fail, ptr null)
  br label %failed
failed:
  ret ptr null
}}
"""


class _Instructions:
    """Lines of assembly, and the typed values that they leave for the next call."""

    def __init__(self, prefix: str) -> None:
        self._prefix = prefix
        self.lines: list[str] = []
        self.values: list[str] = []

    def add(self, instruction: str) -> str:
        """Gives the name of its result."""
        self.lines.append(f"{(name := f'%{self._prefix}{len(self.lines)}')} = {instruction}")
        return name

    def item(self, kind: str, address: str, index: int) -> str:
        return self.add(f"load {kind}, ptr {self.add(f'getelementptr {kind}, ptr {address}, i64 {index}')}")

    def require(self, condition: str) -> None:
        label = f"checked{len(self.lines)}"
        self.lines.append(f"br i1 {condition}, label %{label}, label %refuse\n{label}:")


def assembly(symbol: str, loop: str, arguments: list[ValueType], returned: Returned) -> tuple[str, list[str]]:
    """The entry `symbol` with the runtime, and the types of the parameters that it takes `loop` to have."""
    unpack, pack = _Instructions("in"), _Instructions("out")
    for index, argument in enumerate(arguments):
        _unpack(unpack, unpack.item("ptr", "%arguments", index), argument)
    codes, parameters = _pack(pack, "%result", returned), [value.split()[0] for value in unpack.values]
    entry = _ENTRY.format(
        symbol=symbol,
        loop=loop,
        count=len(arguments),
        parameters=_continued(parameters),
        unpack="\n".join(unpack.lines),
        values=_continued(unpack.values),
        result_type=_stored(returned),
        pack="\n".join(pack.lines),
        packed=_continued(pack.values),
        format=codes,
        format_size=len(codes) + 1,
    )
    runtime = Path(__file__).with_name("runtime.ll").read_text(encoding="utf-8")
    return runtime + entry, ["ptr", "ptr", *parameters]


def _unpack(code: _Instructions, argument: str, wanted: ValueType) -> None:
    """Numba takes an array as its memory, parent, items, item size, data, shape and strides."""
    if not wanted.dimensions:
        kind = _SCALARS[wanted.dtype]
        code.values.append(f"{kind} {code.add(f'call {kind} @to_{wanted.dtype}(ptr {argument})')}")
        return
    dtype, flags = np.dtype(wanted.dtype), _WRITEABLE * wanted.written
    described = f"i32 {wanted.dimensions}, i8 {ord(dtype.kind)}, i64 {dtype.itemsize}, i32 {flags}"
    code.require(code.add(f"call i1 @is_array(ptr {argument}, {described})"))
    array = code.add(f"load %ndarray, ptr {argument}")
    data, *pointers = (code.add(f"extractvalue %ndarray {array}, {field}") for field in (2, 4, 5))
    shape, strides = ([code.item("i64", at, axis) for axis in range(wanted.dimensions)] for at in pointers)
    items = "1"
    for length in shape:
        items = code.add(f"mul i64 {items}, {length}")
    code.values += ["ptr null", "ptr null", f"i64 {items}", f"i64 {dtype.itemsize}", f"ptr {data}"]
    code.values += [f"i64 {number}" for number in shape + strides]


def _pack(code: _Instructions, address: str, returned: Returned) -> str:
    """Gives the format for `Py_BuildValue`."""
    if returned is None:
        return ""
    if isinstance(returned, list):
        member = f"getelementptr {_stored(returned)}, ptr {address}, i32 0, i32"
        codes = [_pack(code, code.add(f"{member} {index}"), each) for index, each in enumerate(returned)]
        return f"({''.join(codes)})"
    if returned.dimensions:
        described = f"i32 {returned.dimensions}, i32 {np.dtype(returned.dtype).num}"
        made = code.add(f"call ptr @to_ndarray(ptr {address}, {described})")
    elif returned.dtype == "bool":
        truth = code.add(f"and i8 {code.add(f'load i8, ptr {address}')}, 1")
        made = code.add(f"call ptr @PyBool_FromLong(i64 {code.add(f'zext i8 {truth} to i64')})")
    else:
        kind = _stored(returned)
        code.values.append(f"{kind} {code.add(f'load {kind}, ptr {address}')}")
        return "d" if kind == "double" else "L"
    code.values.append(f"ptr {made}")
    return "N"


def _stored(returned: Returned) -> str:
    if returned is None:
        return "ptr"
    if isinstance(returned, list):
        return f"{{ {', '.join(map(_stored, returned))} }}"
    return f"[{5 + 2 * returned.dimensions} x i64]" if returned.dimensions else _SCALARS[returned.dtype]


def _continued(items: list[str]) -> str:
    return "".join(f", {item}" for item in items)
