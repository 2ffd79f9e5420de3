"""Refuse at once a run that cannot fit in memory or in PETSc's integers."""

import math
import operator
import os
import re
from contextlib import suppress
from pathlib import Path

import numpy as np

from parskel.base.errors import InputError
from parskel.base.runtime import petsc
from partition import Comm, collective, global_sum, on_node

# These are lower bounds on the memory that a run holds at its peak, since a refusal must be certain.
_MESH_BYTES_PER_SIDE = 130
_BYTES_PER_BLOCK = 40
_BYTES_PER_ENTRY = 10


def check_size(
    comm: Comm, name: str, dimension: int, cells: float, faces_per_cell: float, k: int | None = None
) -> None:
    """Refuse a mesh, or a solve of degree `k` on it, that certainly does not fit. Collective.

    With `k` None, the mesh alone is checked. `cells` counts this rank's, `faces_per_cell` is a mean, and `name` names
    the mesh in the message. Raises an `InputError` if a node has too little memory, or an index would overflow.
    """
    sides = cells * faces_per_cell
    block = math.comb((k or 0) + dimension - 1, dimension - 1)
    blocks = 0 if k is None else sides * faces_per_cell / 2
    needed = sides * _MESH_BYTES_PER_SIDE + blocks * (_BYTES_PER_BLOCK + _BYTES_PER_ENTRY * block**2)
    unknowns = global_sum(comm, sides) * block / 2
    task = f"mesh {name}" + ("" if k is None else f" with degree {k}")
    check_memory(comm, task, needed)
    with collective(comm):
        largest = np.iinfo(petsc().IntType if petsc() else np.int32).max
        if k is not None and unknowns > largest:
            raise InputError(
                f"{task} has about {unknowns:.2g} unknowns, and this PETSc counts to {largest:.2g}. "
                "Use a PETSc built with --with-64-bit-indices"
            )
        if blocks * block**2 > largest or blocks > np.iinfo(np.int32).max:
            raise InputError(
                f"{task} gives one rank {blocks * block**2:.2g} matrix entries, more than it can index. Use more ranks"
            )


def check_memory(comm: Comm, task: str, needed: float) -> None:
    """Refuse a `task` if a node has less memory than the bytes that are `needed` by its ranks. Collective."""
    needed_on_node = on_node(comm, needed)
    with collective(comm):
        if needed_on_node > (available := node_memory()):
            raise InputError(
                f"{task} needs at least {needed_on_node / 1e9:,.1f} GB on one node, "
                f"which has {available / 1e9:,.1f} GB. Use more nodes, a coarser mesh or a lower degree"
            )


def node_memory() -> float:
    """Return the bytes that this node has, or that a container or a batch system leaves us of them."""
    limits = [float("inf")]
    with suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    with suppress(OSError):
        control_groups = Path("/proc/self/cgroup").read_text()
        for controller, group in re.findall(r"^\d+:(|memory):/(.*)$", control_groups, re.MULTILINE):
            for folder in Path(group), *Path(group).parents:
                with suppress(OSError, ValueError):
                    file = "memory.limit_in_bytes" if controller else "memory.max"
                    limits.append(int(Path("/sys/fs/cgroup", controller, folder, file).read_text()))
    return min(limits)


def is_oversubscribed(comm: Comm) -> bool:
    """Tell whether any node has more ranks than cores for them. Collective."""
    cores = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else set(range(os.cpu_count() or 1))
    ranks_on_node = on_node(comm, 1)
    cores_on_node = on_node(comm, cores, operator.or_)
    return bool(global_sum(comm, ranks_on_node > len(cores_on_node)))
