"""Compile a kernel with Numba, and link it into a library of its own. Only a run that has to compile imports this."""

import subprocess
import sys
import tempfile
from collections.abc import Callable
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from typing import Any

import numba
import numpy as np
from llvmlite import binding
from numba.core.codegen import get_host_cpu_features

from parskel.kernels.machine_code import SLOT, ArrayArgument, MachineCode, is_in_runtime, open_library

_config: Any = numba.config
# Python's own functions are found when the library is loaded.
_LINKERS = (
    ("cc", "-shared", "-undefined", "dynamic_lookup") if sys.platform == "darwin" else ("cc", "-shared", "-s"),
    ("ld", "-shared", "-s"),
)


def dispatcher(function: Callable[..., Any], signature: str, fast: bool) -> Any:
    """Compile a function for this process alone."""
    import_module("parskel.kernels.block_products")  # Numba must know all intrinsics before it starts.
    options: Any = {"fastmath": {"contract", "reassoc", "nsz"} if fast else False, "no_cfunc_wrapper": True}
    return numba.njit(signature, error_model="numpy", **options)(function)


def machine_code(compiled: Any) -> MachineCode:
    """Turn what `dispatcher` has returned into code that any process on this kind of processor can load."""
    ((types, result),) = compiled.overloads.items()
    module = binding.parse_assembly(compiled.inspect_llvm(types))
    runtime = [each for each in module.functions if each.is_declaration and is_in_runtime(each.name)]
    names = [function.name for function in runtime]
    forwarders = binding.parse_assembly("\n".join(map(_forwarder, runtime)))
    forwarders.triple = module.triple
    forwarders.data_layout = module.data_layout
    module.link_in(forwarders)
    for name in names:
        module.get_function(name).linkage = "internal"
    target = binding.Target.from_default_triple().create_target_machine(
        cpu=_config.CPU_NAME or binding.get_host_cpu_name(),
        features=get_host_cpu_features() if _config.CPU_FEATURES is None else _config.CPU_FEATURES,
        opt=3,
        reloc="pic",
        codemodel="default",
    )
    binary = target.emit_object(module)
    library = _linked(binary)
    return MachineCode(
        binary=library or binary,
        is_linked=library is not None,
        wrapper=result.fndesc.llvm_cpython_wrapper_name,
        environment=result.fndesc.env_name,
        constants=list(result.environment.consts),
        runtime=names,
        arrays=[
            ArrayArgument.of(position, np.dtype(str(kind.dtype)), kind.ndim, kind.layout == "C", kind.mutable)
            for position, kind in enumerate(types)
            if isinstance(kind, numba.types.Array)
        ],
    )


def _forwarder(function: Any) -> str:
    """Define a function of Numba's runtime, which no linker can see, as a call through a variable."""
    result, *parameters = map(str, function.global_value_type.elements)
    arguments = ", ".join(f"{kind} %a{position}" for position, kind in enumerate(parameters))
    call = f"tail call {result} %target({arguments})"
    return f"""
        @{SLOT}{function.name} = global ptr null
        define {result} @{function.name}({arguments}) {{
            %target = load ptr, ptr @{SLOT}{function.name}
            {f"{call} ret void" if result == "void" else f"%result = {call} ret {result} %result"}
        }}"""


def _linked(binary: bytes) -> bytes | None:
    """Make a shared library of an object file, if this machine has a linker that makes one which loads."""
    for linker in _LINKERS:
        with suppress(OSError, subprocess.CalledProcessError), tempfile.TemporaryDirectory() as folder:
            Path(folder, "kernel.o").write_bytes(binary)
            subprocess.run([*linker, "-o", "kernel.so", "kernel.o"], cwd=folder, capture_output=True, check=True)
            library = Path(folder, "kernel.so").read_bytes()
            open_library(library)
            return library
    return None
