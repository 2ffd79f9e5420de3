"""Call a compiled kernel without Numba's compiler and without LLVM, which would double a rank's start and its memory.

The code is what Numba has made, with its wrapper that converts Python's objects. That wrapper calls on three small
extension modules of Numba, which are loaded here without the package around them.
"""

import ctypes
import functools
import os
import pickle
import sys
import tempfile
from collections.abc import Callable
from contextlib import suppress
from importlib.machinery import EXTENSION_SUFFIXES
from importlib.util import find_spec, module_from_spec, spec_from_file_location
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

SLOT = "slot_of_"  # A function of Numba's runtime is called through a variable, whose name has this prefix.

_CONTIGUOUS = 0x1  # These three are the bits of an array's `flags.num`.
_ALIGNED = 0x100
_WRITEABLE = 0x400


class ArrayArgument(NamedTuple):
    """What a kernel takes for granted of one of its arguments."""

    position: int
    dtype: np.dtype
    ndim: int
    flags: int

    @classmethod
    def of(cls, position: int, dtype: np.dtype, ndim: int, contiguous: bool, writeable: bool) -> "ArrayArgument":
        return cls(position, dtype, ndim, _ALIGNED | contiguous * _CONTIGUOUS | writeable * _WRITEABLE)


class MachineCode(NamedTuple):
    """A compiled kernel, as the cache holds it."""

    binary: bytes  # a shared library or, from a machine without a linker, an object file
    is_linked: bool
    wrapper: str  # the function that Python calls
    environment: str  # the variable that points to the wrapper's `constants`
    constants: list[Any]
    runtime: list[str]  # the functions of Numba's runtime that the code calls
    arrays: list[ArrayArgument]

    def load(self, name: str) -> Callable[..., Any]:
        """Return the kernel as a function, which refuses arrays that it was not compiled for."""
        address_of = open_library(self.binary) if self.is_linked else _open_object(self.binary)
        closures = _extension("_dynfunc")
        environment = closures.Environment({})
        environment.consts.extend(self.constants)
        pointers = {SLOT + function: _runtime()[function] for function in self.runtime}
        for variable, value in (pointers | {self.environment: id(environment)}).items():
            ctypes.c_void_p.from_address(address_of(variable)).value = value
        run = closures.make_function(sys.modules[__name__], name, "", address_of(self.wrapper), environment, address_of)
        arrays = self.arrays

        def checked(*arguments: Any) -> Any:
            for position, dtype, ndim, flags in arrays:
                array = arguments[position]
                if array.dtype != dtype or array.ndim != ndim or array.flags.num & flags != flags:
                    raise TypeError(
                        f"argument {position} of the kernel {name} does not fit its signature: it is of {array.dtype} "
                        f"with the shape {array.shape}, the strides {array.strides} and the flags\n{array.flags}"
                    )
            return run(*arguments)

        return checked


@functools.cache
def numba_folder() -> Path:
    found = find_spec("numba")
    if found is None or found.origin is None:
        raise ModuleNotFoundError("No module named 'numba'")
    return Path(found.origin).parent


@functools.cache
def _extension(name: str) -> Any:
    """Return one of Numba's extension modules."""
    if module := sys.modules.get(f"numba.{name}"):
        return module
    files = (numba_folder() / (name.replace(".", "/") + suffix) for suffix in EXTENSION_SUFFIXES)
    found: Any = spec_from_file_location(f"numba.{name}", next(filter(Path.exists, files)))
    module = module_from_spec(found)
    found.loader.exec_module(module)
    sys.modules.pop(found.name, None)  # If Numba is imported later, it must bind the module to its package itself.
    return module


@ctypes.PYFUNCTYPE(ctypes.py_object, ctypes.c_void_p, ctypes.c_int, ctypes.c_void_p)
@functools.cache
def _unpickle(address: int, size: int, _hash: int) -> Any:
    """Return an object that the code holds, such as the class of its results. Numba's own function imports Numba."""
    return pickle.loads(ctypes.string_at(address, size))


@functools.cache
def _runtime() -> dict[str, int | None]:
    """Return the address of each function in Numba's runtime."""
    memory = _extension("core.runtime._nrt_python")
    memory.memsys_use_cpython_allocator()
    addresses = {name if name.startswith("_") else f"NRT_{name}": at for name, at in memory.c_helpers.items()}
    for module in "_helperlib", "_dynfunc":
        addresses |= {f"numba_{name}": at for name, at in _extension(module).c_helpers.items()}
    return addresses | {"numba_unpickle": ctypes.cast(_unpickle, ctypes.c_void_p).value}


def is_in_runtime(function: str) -> bool:
    return function in _runtime()


def open_library(binary: bytes) -> Callable[[str], int]:
    """Load a shared library, where possible without a file. Returns a function that finds its symbols."""
    library = None
    with suppress(AttributeError, OSError):
        descriptor = os.memfd_create("kernel")  # It stays open, since the loader tells libraries apart by their paths.
        os.write(descriptor, binary)
        library = ctypes.CDLL(f"/proc/self/fd/{descriptor}")
    if library is None:
        with tempfile.NamedTemporaryFile(suffix=".so", buffering=0) as file:
            file.write(binary)
            library = ctypes.CDLL(file.name)
    return lambda symbol: ctypes.addressof(ctypes.c_char.in_dll(library, symbol))


def _open_object(binary: bytes) -> Callable[[str], int]:
    """Do the same for an object file, with LLVM as the linker."""
    from llvmlite import binding

    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    target = binding.Target.from_default_triple().create_target_machine(jit=True)
    engine = binding.create_mcjit_compiler(binding.parse_assembly(""), target)
    engine.add_object_file(binding.ObjectFileRef.from_data(binary))
    engine.finalize_object()
    return engine.get_global_value_address
