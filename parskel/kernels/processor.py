"""What the kernels need to know of the processor that Numba compiles for.

That is this one, unless `NUMBA_CPU_NAME` or `NUMBA_CPU_FEATURES` say otherwise.
"""

import os
import re
from itertools import takewhile

_TRAITS = ("vendor_id", "cpu family", "model", "flags", "CPU implementer", "CPU part", "Features", "cpu")


def _description() -> str:
    """Return the model and the features of this processor. LLVM is asked last, since loading it takes 45 MB."""
    try:
        with open("/proc/cpuinfo") as file:
            first_core = list(takewhile(str.strip, file))
    except OSError:
        first_core = []
    if traits := [line for line in first_core if line.partition(":")[0].strip() in _TRAITS]:
        return "".join(traits)
    from llvmlite import binding

    return f"{binding.get_host_cpu_name()} {binding.get_host_cpu_features().flatten()}"


_HOST = _description()
IDENTITY = (_HOST, *(os.environ.get(f"NUMBA_{name}") for name in ("CPU_NAME", "CPU_FEATURES", "ENABLE_AVX")))

# AVX-512 has 32 registers of eight doubles. AVX2 has 16 of four, in which a tile of 3 × 4 sums leaves four to spare.
_IS_WIDE = bool(re.search(r"[ +]avx512f\b", os.environ.get("NUMBA_CPU_FEATURES", _HOST)))
LANES = 8 if _IS_WIDE else 4
TILE_ROWS = 4 if _IS_WIDE else 3
