"""The instructions that kernels may use besides NumPy's. `simd.py` and `block_products.py` define and describe them."""

from functools import partial

from parskel.kernels.deferred import imported

_simd = partial(imported, "parskel.kernels.simd")
_blocks = partial(imported, "parskel.kernels.block_products")

at_address = _simd("at_address")
choose = _simd("choose")
load = _simd("load")
load_run = _simd("load_run")
prefetch = _simd("prefetch")
splat = _simd("splat")
sqrt = _simd("sqrt")
store = _simd("store")
store_run = _simd("store_run")

block_times = _blocks("block_times")
transpose_times = _blocks("transpose_times")

carray = imported("numba", "carray")
