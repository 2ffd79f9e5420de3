"""Compile the kernels ahead of the first run."""

from contextlib import suppress
from importlib import import_module
from pkgutil import walk_packages

from parskel.kernels.cache import cache_folder
from parskel.kernels.compile import KERNELS, Kernel
from parskel.kernels.sparse import addition, difference_product, product
from parskel.polynomials import monomials
from parskel.solvers.incomplete import substitution
from parskel.solvers.sweeps import inversion, sweep
from parskel.solvers.transfers import vertex_kernels

_USUAL_DEGREES = range(4)
# The coefficients that the vertices set on a face, and the number of these vertices: in 2D and 3D, for k = 0 and k > 0.
_TRANSFER_SHAPES = ((1, 2), (2, 2), (1, 3), (3, 3))
_PACKAGES_WITH_KERNELS = ("estimate", "io", "kernels", "mesh", "post", "system")
# The solvers' package cannot be imported whole where PETSc is missing.
_SOLVERS_WITH_KERNELS = ("patches",)


def usual_kernels() -> list[Kernel]:
    """Declare and return the kernels that runs up to degree 3 may call. Importing a module declares its kernels."""
    for name in _PACKAGES_WITH_KERNELS:
        package = import_module(f"parskel.{name}")
        for module in walk_packages(package.__path__, f"{package.__name__}."):
            import_module(module.name)
    for name in _SOLVERS_WITH_KERNELS:
        import_module(f"parskel.solvers.{name}")
    block_sizes = {monomials.size(face_dimension, k) for face_dimension in (1, 2) for k in _USUAL_DEGREES}
    for size in block_sizes:
        for rounded in True, False:
            sweep(size, rounded)
            inversion(size, rounded)
        substitution(size)
        product(size)
        difference_product(size, 1)
        addition(size)
    for shape in _TRANSFER_SHAPES:
        vertex_kernels(*shape)
    return list(KERNELS)


def compile_kernels() -> None:
    """Put the usual kernels into the cache."""
    if folder := cache_folder():
        with suppress(OSError):  # The disk is full, and runs will use the next folder.
            for kernel in usual_kernels():
                kernel.store_in(folder)
