"""The demodulator's loops without numba, whose import takes as long as demodulating half a minute.

The first process has numba compile a loop as a C function, and keeps its object code. Later ones only link
that. Wherever this cannot be done, the loop is called through numba like any other.
"""

import ctypes
import hashlib
import os
import platform
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

Kind = type | tuple[np.dtype[Any], int]  # of an argument: a number's type, or an array's dtype and dimensions

_IS_TESTED_HERE = sys.platform == "linux" and platform.machine() == "x86_64"
_NUMBERS: dict[type, Any] = {bool: ctypes.c_bool, int: ctypes.c_int64, float: ctypes.c_double}
_ENTRY = "gvarrx_entry"
_SEAL_BYTES = hashlib.sha256().digest_size


class Linked:
    """Stands for a `compiled` loop that takes numbers and arrays, allocates nothing and raises nothing."""

    def __init__(self, module: str, name: str, result: type | None) -> None:
        self._module, self._name, self._result = module, name, result
        self._functions: dict[tuple[Kind, ...], Any] = {}

    def __call__(self, *arguments: Any) -> Any:
        kinds: list[Kind] = []
        values: list[Any] = []
        for argument in arguments:
            if isinstance(argument, np.ndarray) and argument.flags.c_contiguous and argument.flags.aligned:
                kinds.append((argument.dtype, argument.ndim))
                values += argument.ctypes.data, *argument.shape
            elif type(argument) in _NUMBERS:
                kinds.append(type(argument))
                values.append(argument)
            else:
                return self._loop()(*arguments)
        if (key := tuple(kinds)) not in self._functions:
            self._functions[key] = self._function(key)
        function = self._functions[key]
        return function(*values) if function else self._loop()(*arguments)

    def _loop(self) -> Any:
        return getattr(import_module(self._module), self._name)

    def _function(self, kinds: tuple[Kind, ...]) -> Any:
        source = _source_of(self._module)
        if not (_IS_TESTED_HERE and source.is_file() and (folder := _cache_folder(source))):
            return None
        result = _NUMBERS[self._result] if self._result else None
        prototype = ctypes.CFUNCTYPE(result, *(one for kind in kinds for one in _c_types(kind)))
        # Machines with different processors, and installations, may share the folder.
        variant = hashlib.sha256(repr((source, kinds, _processor())).encode()).hexdigest()[:16]
        path, origin = folder / f"{source.stem}.{self._name}-{variant}.o", _origin(source)
        if (code := _read(path, origin)) is None:
            code = _object_code(_as_c_function(self._loop(), kinds, self._result))
            _write(path, origin, code)
        return _link(code, prototype) if code else None


class _RadioLoops(NamedTuple):
    follow: Callable[..., int]
    quantise: Callable[..., None]


@cache
def radio_loops() -> _RadioLoops:
    return _RadioLoops(
        Linked("gvarrx.radio.loops", "follow", int), Linked("gvarrx.radio.loops", "quantise", None)
    )


def _c_types(kind: Kind) -> list[Any]:
    return [ctypes.c_void_p] + [ctypes.c_int64] * kind[1] if isinstance(kind, tuple) else [_NUMBERS[kind]]


def _source_of(module: str) -> Path:
    spec = find_spec(module)
    return Path((spec and spec.origin) or "")


def _origin(source: Path) -> bytes:
    """Changes with anything that the code is made from: the loop's folder, this file and the compiler."""
    ours = [*sorted(source.parent.glob("*.py")), Path(__file__), _source_of("gvarrx.compiled")]
    theirs = [_source_of(name).with_name("_version.py") for name in ("numba", "llvmlite")]
    return b"".join(path.read_bytes() for path in ours + theirs if path.is_file())


def _cache_folder(source: Path) -> Path | None:
    folder = Path(os.environ.get("NUMBA_CACHE_DIR") or source.parent / "__pycache__")
    with suppress(OSError):
        folder.mkdir(parents=True, exist_ok=True)
        return folder if os.access(folder, os.W_OK) else None
    return None


def _read(path: Path, origin: bytes) -> bytes | None:
    """None if the file is missing, out of date or damaged."""
    try:
        sealed = path.read_bytes()
    except OSError:
        return None
    code = sealed[_SEAL_BYTES:]
    return code if sealed[:_SEAL_BYTES] == hashlib.sha256(origin + code).digest() else None


def _write(path: Path, origin: bytes, code: bytes) -> None:
    """A reader that comes too soon finds the seal broken, and compiles for itself."""
    with suppress(OSError):
        path.write_bytes(hashlib.sha256(origin + code).digest() + code)


def _processor() -> tuple[str, str]:
    from llvmlite import binding as llvm

    return llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten()


def _machine() -> Any:
    from llvmlite import binding as llvm

    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    name, features = _processor()
    target = llvm.Target.from_triple(llvm.get_process_triple())
    return target.create_target_machine(name, features, opt=3, reloc="static", jit=True)


def _as_c_function(loop: Any, kinds: tuple[Kind, ...], result: type | None) -> Any:
    """It takes an array as its address and then its shape."""
    import numba

    # Only the outer function is called from outside, and numba compiles sooner for knowing that.
    options = loop.targetoptions | {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "_nrt": False}
    scope = {"loop": numba.jit(**options)(loop.py_func), "carray": numba.carray}
    parameters: dict[str, Any] = {}
    arguments = []
    for n, kind in enumerate(kinds):
        if isinstance(kind, tuple):
            scope[f"dtype{n}"], sizes = kind[0], [f"size{n}_{axis}" for axis in range(kind[1])]
            parameters |= {f"data{n}": numba.types.voidptr} | dict.fromkeys(sizes, numba.int64)
            arguments.append(f"carray(data{n}, ({', '.join(sizes)},), dtype{n})")
        else:
            parameters[f"number{n}"] = numba.typeof(kind())
            arguments.append(f"number{n}")
    outer = eval(f"lambda {', '.join(parameters)}: loop({', '.join(arguments)})", scope)
    return numba.cfunc(numba.typeof(result() if result else None)(*parameters.values()))(outer)


def _object_code(function: Any) -> bytes:
    """Empty if it calls for more than the C library has, which would end a process that linked it."""
    from llvmlite import binding as llvm

    module, machine = llvm.parse_assembly(function.inspect_llvm()), _machine()
    module.get_function(function.native_name).name = _ENTRY
    # Once LLVM knows every caller it sees that nothing is raised, and drops the calls into numba.
    for symbol in (*module.functions, *module.global_variables):
        if not symbol.is_declaration and symbol.name != _ENTRY:
            symbol.linkage = "internal"
    with suppress(AttributeError):  # an llvmlite without these passes
        passes = llvm.create_new_module_pass_manager()
        passes.add_ipsccp_pass()
        passes.add_simplify_cfg_pass()
        passes.add_global_dead_code_eliminate_pass()
        passes.run(module, llvm.create_pass_builder(machine, llvm.create_pipeline_tuning_options()))
    needed = [one.name for one in (*module.functions, *module.global_variables) if one.is_declaration]
    if not all(name.startswith("llvm.") or hasattr(ctypes.CDLL(None), name) for name in needed):
        return b""
    return bytes(machine.emit_object(module))


def _link(code: bytes, prototype: Any) -> Any:
    from llvmlite import binding as llvm

    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), _machine())
    engine.add_object_file(llvm.ObjectFileRef.from_data(code))
    engine.finalize_object()
    function = prototype(engine.get_function_address(_ENTRY))
    function.engine = engine  # which owns the code
    return function
